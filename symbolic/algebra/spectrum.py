"""Eigenvalues and biorthonormal eigenvectors of a small matrix, without a general eigensolver.

The characteristic polynomial is factored over the parameters. For a factor f, the vectors
f(H)/(H - lambda) b with f(H) b = 0 are eigenvectors whichever root lambda is, so all the work stays
rational and the roots go in last.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ...model.errors import SkerryError
from . import linear
from .field import Field, Ratio, dot
from .linear import Matrix
from .names import Names
from .tidy import square_root

Tidy = Callable[[Ratio], sp.Expr]


@dataclass(frozen=True)
class Mode:
    """An eigenvalue with one left and one right eigenvector, whose product is 1."""

    value: sp.Expr
    left: tuple[sp.Expr, ...]
    right: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class _Factor:
    coefficients: list[Ratio]  # monic, constant term first
    multiplicity: int
    roots: list[sp.Expr]


class Spectrum:
    """The spectrum of H on classes with `counts` demes. `variable` is the field's symbol for an eigenvalue."""

    def __init__(self, H: Matrix, counts: list[Ratio], variable: sp.Symbol, tidy: Tidy, names: Names) -> None:
        self.H, self.counts, self.variable, self.tidy, self.names = H, counts, variable, tidy, names
        self.field: Field = H[0][0].field

    @cached_property
    def factors(self) -> list[_Factor]:
        """The irreducible factors of the characteristic polynomial, that of the zero mode first."""
        found = []
        for factor, multiplicity in self._characteristic().num.factor()[1]:
            parts = self.field.of(factor).coefficients([self.variable])
            if degree := max(parts)[0]:
                monic = [parts.get((k,), self.field.zero) / parts[(degree,)] for k in range(degree + 1)]
                found.append((monic, int(multiplicity)))
        found.sort(key=lambda f: (bool(f[0][0]), len(f[0]), f[0][0].number if f[0][0].is_number else 0))
        return [_Factor(monic, multiplicity, self._roots(monic)) for monic, multiplicity in found]

    def _characteristic(self) -> Ratio:
        """By the Faddeev-LeVerrier recursion."""
        size, polynomial = len(self.H), self.field.one
        power = self.H
        for k in range(1, size + 1):
            coefficient = -sum((power[i][i] for i in range(size)), self.field.zero) / k
            polynomial = polynomial * self.field(self.variable) + coefficient
            if k < size:
                power = linear.multiplied(self.H, _plus_identity(power, coefficient), self.field)
        return polynomial

    def _written(self, monic: list[Ratio]) -> sp.Expr:
        return sp.Add(*(self.tidy(value) * self.variable**k for k, value in enumerate(monic)))

    @property
    def polynomial(self) -> sp.Expr:
        return sp.Mul(*(self._written(f.coefficients) ** f.multiplicity for f in self.factors))

    @property
    def closed(self) -> bool:
        """Whether every eigenvalue is written in radicals."""
        return all(len(factor.roots) <= 2 for factor in self.factors)

    def _roots(self, monic: list[Ratio]) -> list[sp.Expr]:
        if len(monic) == 2:
            return [self.tidy(-monic[0])]
        if len(monic) == 3:
            middle, square = self.tidy(-monic[1] / 2), monic[1] ** 2 / 4 - monic[0]
            # Squares may leave the root whatever their sign, since both signs are taken.
            root = min(square_root(self.tidy(square)), sp.sqrt(middle**2 - self.tidy(monic[0])), key=sp.count_ops)
            return [middle + root, middle - root]
        if all(value.is_number for value in monic):
            polynomial = self._written(monic).xreplace({self.variable: sp.Symbol("x")})
            return [sp.CRootOf(polynomial, k) for k in reversed(range(len(monic) - 1))]
        return [self.names.numbered("root") for _ in monic[1:]]

    @property
    def eigenvalues(self) -> list[tuple[sp.Expr, int]]:
        return [(root, factor.multiplicity) for factor in self.factors for root in factor.roots]

    @cached_property
    def defective(self) -> bool:
        repeated = (factor for factor in self.factors if factor.multiplicity > 1)
        return any(
            len(self.H) - linear.rank(self._horner(self.H, f)[-1]) < len(f.roots) * f.multiplicity for f in repeated
        )

    @cached_property
    def modes(self) -> list[Mode]:
        """Left vectors are per deme, so that each product sums over demes, not classes."""
        if self.defective:
            raise SkerryError(
                "H is defective, so it has no basis of eigenvectors; the coefficients do not need one, "
                "and u and characteristic_polynomial are available"
            )
        modes = []
        for factor in self.factors:
            left, right = (self._eigenvectors(matrix, factor) for matrix in (linear.transposed(self.H), self.H))
            if factor.coefficients[0]:
                left = [[x * self.counts[max(k for k, y in enumerate(row) if y)] for x in row] for row in left]
                right = self._dual(right, left, factor)
            else:
                left = self._dual(left, right, factor)
            for root in factor.roots:
                for u, v in zip(left, right, strict=True):
                    per_deme = [x / count for x, count in zip(u, self.counts, strict=True)]
                    modes.append(Mode(root, self._at(per_deme, root), self._at(v, root)))
        return modes

    def _at(self, vector: list[Ratio], root: sp.Expr) -> tuple[sp.Expr, ...]:
        return tuple(self.tidy(entry).xreplace({self.variable: root}) for entry in vector)

    def _horner(self, matrix: Matrix, factor: _Factor) -> list[Matrix]:
        """The coefficients of f(H)/(H - lambda), from the highest power of lambda down, and then f(H)."""
        steps = [_plus_identity([[self.field.zero] * len(matrix) for _ in matrix], self.field.one)]
        for coefficient in reversed(factor.coefficients[:-1]):
            steps.append(_plus_identity(linear.multiplied(matrix, steps[-1], self.field), coefficient))
        return steps

    def _eigenvectors(self, matrix: Matrix, factor: _Factor) -> Matrix:
        *steps, value = self._horner(matrix, factor)
        powers = [self.field(self.variable) ** k for k in reversed(range(len(steps)))]
        vectors: Matrix = []
        span: Matrix = []
        for seed in linear.null_space(value, self.field):
            if len(vectors) < factor.multiplicity and (not span or linear.rank([*span, seed]) > len(span)):
                orbit = [[dot(row, seed, self.field) for row in step] for step in steps]
                span += orbit
                vectors.append([dot(powers, column, self.field) for column in linear.transposed(orbit)])
        return vectors

    def _dual(self, vectors: Matrix, others: Matrix, factor: _Factor) -> Matrix:
        """The combinations of `vectors` whose products with `others` are the identity matrix."""
        gram = [[self._remainder(dot(v, u, self.field), factor) for u in others] for v in vectors]
        return linear.transposed([linear.solve(gram, column) for column in linear.transposed(vectors)])

    def _remainder(self, value: Ratio, factor: _Factor) -> Ratio:
        parts, variable = value.coefficients([self.variable]), self.field(self.variable)
        terms = [parts.get((k,), self.field.zero) for k in range(max(parts, default=(0,))[0] + 1)]
        degree = len(factor.roots)
        while len(terms) > degree:
            top = terms.pop()
            terms[-degree:] = [t - top * c for t, c in zip(terms[-degree:], factor.coefficients, strict=False)]
        return dot(terms, [variable**k for k in range(len(terms))], self.field)


def _plus_identity(matrix: Matrix, value: Ratio) -> Matrix:
    return [[entry + value if i == j else entry for j, entry in enumerate(row)] for i, row in enumerate(matrix)]
