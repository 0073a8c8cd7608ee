"""Exact linear algebra over a field of rational functions."""

from collections.abc import Callable, Sequence
from typing import Any

from flint import fmpq_mat

from .field import Field, Ratio, TooLarge, by_monomial, common_denominator, dot

MAX_BITS = 300_000  # of a determinant; this many take about a minute

Matrix = list[list[Ratio]]
Shorten = Callable[[Ratio], Ratio]


def transposed(matrix: Sequence[Sequence[Ratio]]) -> Matrix:
    return [list(column) for column in zip(*matrix, strict=True)]


def multiplied(left: Matrix, right: Matrix, field: Field) -> Matrix:
    columns = transposed(right)
    return [[dot(row, column, field) for column in columns] for row in left]


def solve(matrix: Matrix, vector: Sequence[Ratio], shorten: Shorten = lambda value: value) -> list[Ratio]:
    """Solve a square system, or raise ZeroDivisionError. `shorten` may name intermediate results."""
    if matrix and all(entry.is_number for row in matrix for entry in row):
        return _solve_numbers(matrix, vector)
    rows, pivots = _echelon([[*row, b] for row, b in zip(matrix, vector, strict=True)], shorten)
    if pivots != list(range(len(matrix))):
        raise ZeroDivisionError
    solution: list[Ratio] = []
    for k in reversed(pivots):
        known = dot(rows[k][k + 1 : -1], solution, rows[k][k].field)
        solution.insert(0, shorten((rows[k][-1] - known) / rows[k][k]))
    return solution


def rank(matrix: Matrix) -> int:
    return len(_echelon(matrix)[1])


def null_space(matrix: Matrix, field: Field) -> Matrix:
    """A basis of the vectors that the matrix sends to zero; the last non-zero entry of each is 1."""
    rows, pivots = _echelon(matrix)
    basis = []
    for free in sorted(set(range(len(matrix[0]))) - set(pivots)):
        vector = [field.constant(int(k == free)) for k in range(len(matrix[0]))]
        for row, pivot in reversed(list(zip(rows, pivots, strict=False))):
            vector[pivot] = -dot(row, vector, field) / row[pivot]
        basis.append(vector)
    return basis


def _echelon(matrix: Matrix, shorten: Shorten = lambda value: value) -> tuple[Matrix, list[int]]:
    """Gaussian elimination. It prefers the diagonal, where the pivots of H keep their sign."""
    rows = [list(row) for row in matrix]
    pivots: list[int] = []
    for column in range(len(rows[0]) if rows else 0):
        top = len(pivots)
        found = next((k for k in range(top, len(rows)) if rows[k][column]), None)
        if found is None:
            continue
        rows[top], rows[found] = rows[found], rows[top]
        rows[top] = [shorten(entry) for entry in rows[top]]
        for k in range(top + 1, len(rows)):
            if rows[k][column]:
                factor = shorten(rows[k][column]) / rows[top][column]
                rows[k] = [a - factor * b if b else a for a, b in zip(rows[k], rows[top], strict=True)]
                rows[k][column] = factor.field.zero
        pivots.append(column)
    return rows, pivots


def _solve_numbers(matrix: Matrix, vector: Sequence[Ratio]) -> list[Ratio]:
    """FLINT's p-adic solver, with one right-hand side for each monomial of the vector."""
    field, numbers = vector[0].field, [[entry.number for entry in row] for row in matrix]
    if sum(fmpq_mat([row]).numer_denom()[1].bit_length() for row in numbers) > MAX_BITS:
        raise TooLarge
    common = common_denominator(vector)
    monomials, sides = by_monomial([entry * common for entry in vector])
    system: Any = fmpq_mat(numbers)  # its stubs lack `algorithm`
    rows = system.solve(sides, algorithm="dixon").tolist() if monomials else [[]] * len(vector)
    return [field.of(field.ring.from_dict(dict(zip(monomials, row, strict=True)))) / common for row in rows]
