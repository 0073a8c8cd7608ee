"""Exact linear algebra over a field of rational functions."""

from collections.abc import Callable, Sequence

from flint import fmpq, fmpq_mat

from .field import Field, Ratio, TooLarge, by_monomial, common_denominator, dot

MAX_BITS = 300_000  # of a determinant; this many take about a minute

Matrix = list[list[Ratio]]  # a list of rows
Shorten = Callable[[Ratio], Ratio]


def _unchanged(value: Ratio) -> Ratio:
    return value


def transposed(matrix: Sequence[Sequence[Ratio]]) -> Matrix:
    return [list(column) for column in zip(*matrix, strict=True)]


def zeros(field: Field, size: int) -> Matrix:
    return [[field.zero] * size for _ in range(size)]


def plus_identity(matrix: Matrix, value: Ratio | int) -> Matrix:
    """Return the matrix with a value added along its diagonal."""
    return [[entry + value if i == j else entry for j, entry in enumerate(row)] for i, row in enumerate(matrix)]


def multiplied(left: Matrix, right: Matrix) -> Matrix:
    columns = transposed(right)
    return [applied(columns, row) for row in left]


def product(first: Matrix, second: Matrix, third: Matrix) -> Matrix:
    return multiplied(first, multiplied(second, third))


def applied(matrix: Matrix, vector: Sequence[Ratio]) -> list[Ratio]:
    return [dot(row, vector, vector[0].field) for row in matrix]


def solve(matrix: Matrix, vector: Sequence[Ratio], shorten: Shorten = _unchanged) -> list[Ratio]:
    """Solve a square system, or raise ZeroDivisionError. `shorten` may name intermediate results."""
    if matrix and all(entry.is_number for row in matrix for entry in row):
        return _solve_numbers(matrix, vector)
    augmented = [[*row, side] for row, side in zip(matrix, vector, strict=True)]
    rows, pivots = _echelon(augmented, shorten)
    if pivots != list(range(len(matrix))):
        raise ZeroDivisionError
    solution: list[Ratio] = []  # from the last unknown backwards
    for k in reversed(pivots):
        pivot, *later, side = rows[k][k:]
        known = dot(later, solution, pivot.field)
        solution.insert(0, shorten((side - known) / pivot))
    return solution


def rank(matrix: Matrix) -> int:
    _, pivots = _echelon(matrix)
    return len(pivots)


def null_space(matrix: Matrix, field: Field) -> Matrix:
    """Return a basis of the vectors that the matrix sends to zero. The last non-zero entry of each is 1."""
    rows, pivots = _echelon(matrix)
    columns = range(len(matrix[0]))
    basis = []
    for free in sorted(set(columns) - set(pivots)):
        vector = [field.one if k == free else field.zero for k in columns]
        for row, pivot in reversed(list(zip(rows, pivots, strict=False))):
            vector[pivot] = -dot(row, vector, field) / row[pivot]
        basis.append(vector)
    return basis


def _echelon(matrix: Matrix, shorten: Shorten = _unchanged) -> tuple[Matrix, list[int]]:
    """Return the rows after Gaussian elimination, and the column of each pivot.

    It prefers the diagonal, where the pivots of a diagonally dominant matrix keep their sign.
    """
    if not matrix:
        return [], []
    rows = [list(row) for row in matrix]
    pivots: list[int] = []
    for column in range(len(rows[0])):
        top = len(pivots)
        pivot_row = next((k for k in range(top, len(rows)) if rows[k][column]), None)
        if pivot_row is None:
            continue
        rows[top], rows[pivot_row] = rows[pivot_row], rows[top]
        rows[top] = [shorten(entry) for entry in rows[top]]
        for k in range(top + 1, len(rows)):
            if rows[k][column]:
                factor = shorten(rows[k][column]) / rows[top][column]
                rows[k] = [a - factor * b if b else a for a, b in zip(rows[k], rows[top], strict=True)]
                rows[k][column] = factor.field.zero
        pivots.append(column)
    return rows, pivots


def _solve_numbers(matrix: Matrix, vector: Sequence[Ratio]) -> list[Ratio]:
    """Solve a system whose matrix is numeric by FLINT's p-adic solver, for each monomial of the vector."""
    field = vector[0].field
    numbers = [[entry.number for entry in row] for row in matrix]
    if sum(map(_denominator_bits, numbers)) > MAX_BITS:
        raise TooLarge
    common = common_denominator(vector)
    monomials, sides = by_monomial([entry * common for entry in vector])
    if not monomials:
        return [field.zero] * len(vector)
    solutions = fmpq_mat(numbers).solve(sides, algorithm="dixon")  # type: ignore[call-arg]  # missing from the stubs
    numerators = (field.ring.from_dict(dict(zip(monomials, row, strict=True))) for row in solutions.tolist())
    return [field.of(numerator) / common for numerator in numerators]


def _denominator_bits(row: list[fmpq]) -> int:
    """Return the number of bits in a row's common denominator."""
    _, denominator = fmpq_mat([row]).numer_denom()
    return denominator.bit_length()
