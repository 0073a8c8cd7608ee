"""Eigenvalues and biorthonormal eigenvectors of a small matrix, without a general eigensolver.

The characteristic polynomial of the matrix M is factored over the parameters. For a factor f, the vectors
f(M)/(M - lambda) b with f(M) b = 0 are eigenvectors whichever root lambda is, so all the work stays
rational and the roots go in last.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import sympy as sp
from flint import fmpq

from ...model.caching import cached_property
from ...model.errors import SkerryError
from . import linear
from .field import Field, Ratio, dot
from .linear import Matrix
from .naming import Names
from .simplify import Simplifier, square_root

_MAX_TERMS = 20_000


@dataclass(frozen=True)
class Mode:
    """An eigenvalue with one left and one right eigenvector, whose product is 1."""

    value: sp.Expr
    left: tuple[sp.Expr, ...]
    right: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class _CharacteristicFactor:
    """An irreducible factor f of the characteristic polynomial."""

    coefficients: list[Ratio]  # monic, constant term first
    multiplicity: int
    roots: list[sp.Expr]

    @property
    def degree(self) -> int:
        return len(self.roots)


class Spectrum:
    """The spectrum of a square matrix M. `variable` stands for an eigenvalue, and `large` is for the `Simplifier`.

    Entry k of a vector stands for `counts[k]` equal entries of a longer one, so the product of a left vector u and
    a right vector v is the sum of counts[k] u[k] v[k].
    """

    def __init__(
        self,
        matrix: Sequence[Sequence[sp.Expr]],
        counts: Sequence[sp.Expr],
        variable: sp.Symbol,
        large: Collection[sp.Symbol],
        names: Names,
    ) -> None:
        self.variable, self.names = variable, names
        self.field = Field([variable, *counts, *(entry for row in matrix for entry in row)], _MAX_TERMS)
        self.matrix = [list(map(self.field, row)) for row in matrix]
        self.counts = list(map(self.field, counts))
        self.simplify = Simplifier(self.field, large)

    @cached_property
    def factors(self) -> list[_CharacteristicFactor]:
        """The irreducible factors of the characteristic polynomial, that of the eigenvalue 0 first."""
        _, irreducibles = self._characteristic().num.factor()
        monic_factors = []
        for polynomial, multiplicity in irreducibles:
            coefficients = self.field.of(polynomial).in_powers(self.variable)
            if len(coefficients) > 1:  # otherwise it holds only parameters
                monic = [value / coefficients[-1] for value in coefficients]
                monic_factors.append((monic, int(multiplicity)))
        monic_factors.sort(key=lambda pair: _sort_key(pair[0]))
        return [_CharacteristicFactor(monic, multiplicity, self._roots(monic)) for monic, multiplicity in monic_factors]

    def _characteristic(self) -> Ratio:
        """Return det(lambda - M), by the Faddeev-LeVerrier recursion.

        The coefficient of lambda**(size - k) is c_k = -trace(P_k)/k, where P_1 = M and P_(k+1) = M (P_k + c_k).
        """
        size = len(self.matrix)
        polynomial = self.field.one
        P = self.matrix
        for k in range(1, size + 1):
            trace = sum((P[i][i] for i in range(size)), self.field.zero)
            coefficient = -trace / k
            polynomial = polynomial * self.field(self.variable) + coefficient
            if k < size:
                P = linear.multiplied(self.matrix, linear.plus_identity(P, coefficient))
        return polynomial

    def _expression(self, monic: list[Ratio]) -> sp.Expr:
        return sp.Add(*(self.simplify(value) * self.variable**k for k, value in enumerate(monic)))

    @property
    def polynomial(self) -> sp.Expr:
        """The characteristic polynomial, factored."""
        return sp.Mul(*(self._expression(factor.coefficients) ** factor.multiplicity for factor in self.factors))

    @property
    def closed(self) -> bool:
        """Whether every eigenvalue is written in radicals."""
        return all(factor.degree <= 2 for factor in self.factors)

    def _roots(self, monic: list[Ratio]) -> list[sp.Expr]:
        """Return the roots of a factor, in radicals up to degree 2.

        Beyond that they are `CRootOf`s, or mere names if they depend on parameters.
        """
        degree = len(monic) - 1
        if degree == 1:
            return [self.simplify(-monic[0])]
        if degree == 2:
            return self._quadratic_roots(b=monic[1], c=monic[0])
        if all(value.is_number for value in monic):
            polynomial = self._expression(monic).xreplace({self.variable: sp.Symbol("x")})
            return [sp.CRootOf(polynomial, k) for k in reversed(range(degree))]
        return [self.names.numbered("root") for _ in range(degree)]

    def _quadratic_roots(self, b: Ratio, c: Ratio) -> list[sp.Expr]:
        """Return the roots -b/2 +- sqrt(b**2/4 - c) of lambda**2 + b lambda + c, in the shorter of two forms."""
        middle = self.simplify(-b / 2)
        # Squares may leave the root whatever their sign, since both signs are taken.
        factored = square_root(self.simplify(b**2 / 4 - c))
        unfactored = sp.sqrt(middle**2 - self.simplify(c))
        root = min(factored, unfactored, key=sp.count_ops)
        return [middle + root, middle - root]

    @property
    def eigenvalues(self) -> list[tuple[sp.Expr, int]]:
        """The eigenvalues, each with its multiplicity."""
        return [(root, factor.multiplicity) for factor in self.factors for root in factor.roots]

    @cached_property
    def defective(self) -> bool:
        """Whether there is no basis of eigenvectors."""
        return any(self._lacks_eigenvectors(factor) for factor in self.factors if factor.multiplicity > 1)

    def _lacks_eigenvectors(self, factor: _CharacteristicFactor) -> bool:
        """Return whether the null space of f(M), which the eigenvectors of the roots of f span, is too small."""
        _, f_of_M = self._divided(self.matrix, factor)
        nullity = len(self.matrix) - linear.rank(f_of_M)
        return nullity < factor.degree * factor.multiplicity

    @cached_property
    def modes(self) -> list[Mode]:
        """A basis of eigenvectors, in the order of the eigenvalues."""
        if self.defective:
            raise SkerryError(
                "H is defective, so it has no basis of eigenvectors; the coefficients do not need one, "
                "and u and characteristic_polynomial are available"
            )
        modes = []
        for factor in self.factors:
            left, right = self._biorthonormal(factor)
            for root in factor.roots:
                for u, v in zip(left, right, strict=True):
                    per_entry = [total / count for total, count in zip(u, self.counts, strict=True)]
                    modes.append(Mode(root, self._at(per_entry, root), self._at(v, root)))
        return modes

    def _biorthonormal(self, factor: _CharacteristicFactor) -> tuple[Matrix, Matrix]:
        """Return left and right eigenvectors of M for any root lambda of f, each with shape (multiplicity, size).

        The right ones set the scale for the eigenvalue 0, and the left ones for the others.
        """
        left = self._eigenvectors(linear.transposed(self.matrix), factor)
        right = self._eigenvectors(self.matrix, factor)
        if not factor.coefficients[0]:
            return self._dual(left, right, factor), right
        left = [self._times_last_count(vector) for vector in left]
        return left, self._dual(right, left, factor)

    def _times_last_count(self, vector: list[Ratio]) -> list[Ratio]:
        """Scale a vector so that dividing it by the counts leaves its last non-zero entry as it was."""
        last = max(k for k, entry in enumerate(vector) if entry)
        return [entry * self.counts[last] for entry in vector]

    def _at(self, vector: list[Ratio], root: sp.Expr) -> tuple[sp.Expr, ...]:
        """Return a vector with a root in the place of lambda."""
        return tuple(self.simplify(entry).xreplace({self.variable: root}) for entry in vector)

    def _divided(self, matrix: Matrix, factor: _CharacteristicFactor) -> tuple[list[Matrix], Matrix]:
        """Return the coefficients of f(M)/(M - lambda), the highest power first, and f(M), by Horner's rule."""
        steps = [linear.plus_identity(linear.zeros(self.field, len(matrix)), 1)]
        for coefficient in reversed(factor.coefficients[:-1]):
            steps.append(linear.plus_identity(linear.multiplied(matrix, steps[-1]), coefficient))
        return steps[:-1], steps[-1]

    def _eigenvectors(self, matrix: Matrix, factor: _CharacteristicFactor) -> Matrix:
        """Return independent vectors f(M)/(M - lambda) b with f(M) b = 0, as rows of polynomials in lambda."""
        quotient, f_of_M = self._divided(matrix, factor)
        powers = [self.field(self.variable) ** k for k in reversed(range(factor.degree))]
        vectors: Matrix = []
        span: Matrix = []  # of b, M b, M**2 b, ... for each b so far; a b within it would give nothing new
        for b in linear.null_space(f_of_M, self.field):
            if span and linear.rank([*span, b]) <= len(span):
                continue
            orbit = [linear.applied(coefficient, b) for coefficient in quotient]
            span += orbit
            vectors.append(linear.applied(linear.transposed(orbit), powers))
            if len(vectors) == factor.multiplicity:
                break
        return vectors

    def _dual(self, vectors: Matrix, others: Matrix, factor: _CharacteristicFactor) -> Matrix:
        """Return the combinations of `vectors` whose products with `others` are the identity matrix."""
        gram = [[self._remainder(dot(v, u, self.field), factor) for u in others] for v in vectors]
        return linear.transposed([linear.solve(gram, column) for column in linear.transposed(vectors)])

    def _remainder(self, polynomial: Ratio, factor: _CharacteristicFactor) -> Ratio:
        """Return the remainder of a polynomial in lambda on division by f. At a root of f the two are equal."""
        terms = polynomial.in_powers(self.variable)
        while len(terms) > factor.degree:
            leading = terms.pop()
            shift = len(terms) - factor.degree
            for k, coefficient in enumerate(factor.coefficients[:-1]):
                terms[shift + k] -= leading * coefficient
        powers = [self.field(self.variable) ** k for k in range(len(terms))]
        return dot(terms, powers, self.field)


def _sort_key(monic: list[Ratio]) -> tuple[bool, int, fmpq]:
    """Order the factor lambda first, and the others by degree, then by their constant term where it is a number."""
    constant = monic[0]
    return bool(constant), len(monic), constant.number if constant.is_number else fmpq(0)
