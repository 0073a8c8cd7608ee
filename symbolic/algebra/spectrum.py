"""Eigenvalues and biorthonormal eigenvectors of a small matrix, without a general eigensolver.

The characteristic polynomial of the matrix M is factored over the parameters. For a factor f, the vectors
f(M)/(M - lambda) b with f(M) b = 0 are eigenvectors whichever root lambda is, so all the work stays
rational and the roots go in last.
"""

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp
from flint import fmpq

from ...model.caching import cached_property
from ...model.errors import SkerryError
from . import linear
from .field import Field, Ratio, dot
from .linear import Matrix
from .naming import Names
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
    """An irreducible factor f of the characteristic polynomial."""

    coefficients: list[Ratio]  # monic, constant term first
    multiplicity: int
    roots: list[sp.Expr]

    @property
    def degree(self) -> int:
        return len(self.roots)


class Spectrum:
    """The spectrum of a square matrix M. `variable` is the field's symbol for an eigenvalue.

    Entry k of a vector stands for `counts[k]` equal entries of a longer one, so the product of a left vector u and
    a right vector v is the sum of counts[k] u[k] v[k].
    """

    def __init__(self, matrix: Matrix, counts: list[Ratio], variable: sp.Symbol, tidy: Tidy, names: Names) -> None:
        self.matrix = matrix
        self.counts = counts
        self.variable = variable
        self.tidy = tidy
        self.names = names
        self.field: Field = matrix[0][0].field

    @cached_property
    def factors(self) -> list[_Factor]:
        """The irreducible factors of the characteristic polynomial, that of the eigenvalue 0 first."""
        _, irreducibles = self._characteristic().num.factor()
        found = []
        for polynomial, multiplicity in irreducibles:
            coefficients = self._coefficients(self.field.of(polynomial))
            if len(coefficients) > 1:  # otherwise it holds only parameters
                monic = [value / coefficients[-1] for value in coefficients]
                found.append((monic, int(multiplicity)))
        found.sort(key=lambda pair: _sort_key(pair[0]))
        return [_Factor(monic, multiplicity, self._roots(monic)) for monic, multiplicity in found]

    def _characteristic(self) -> Ratio:
        """det(lambda - M), by the Faddeev-LeVerrier recursion.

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
                P = linear.multiplied(self.matrix, _plus_identity(P, coefficient), self.field)
        return polynomial

    def _coefficients(self, polynomial: Ratio) -> list[Ratio]:
        """Of a polynomial in lambda, constant term first."""
        by_power = polynomial.coefficients([self.variable])
        degree = max((power for (power,) in by_power), default=0)
        return [by_power.get((power,), self.field.zero) for power in range(degree + 1)]

    def _written(self, monic: list[Ratio]) -> sp.Expr:
        return sp.Add(*(self.tidy(value) * self.variable**k for k, value in enumerate(monic)))

    @property
    def polynomial(self) -> sp.Expr:
        """The characteristic polynomial, factored."""
        return sp.Mul(*(self._written(factor.coefficients) ** factor.multiplicity for factor in self.factors))

    @property
    def closed(self) -> bool:
        """Whether every eigenvalue is written in radicals."""
        return all(factor.degree <= 2 for factor in self.factors)

    def _roots(self, monic: list[Ratio]) -> list[sp.Expr]:
        """In radicals up to degree 2. Beyond that they are `CRootOf`s, or mere names if they depend on parameters."""
        degree = len(monic) - 1
        if degree == 1:
            return [self.tidy(-monic[0])]
        if degree == 2:
            return self._quadratic_roots(b=monic[1], c=monic[0])
        if all(value.is_number for value in monic):
            polynomial = self._written(monic).xreplace({self.variable: sp.Symbol("x")})
            return [sp.CRootOf(polynomial, k) for k in reversed(range(degree))]
        return [self.names.numbered("root") for _ in range(degree)]

    def _quadratic_roots(self, b: Ratio, c: Ratio) -> list[sp.Expr]:
        """Of lambda**2 + b lambda + c: -b/2 +- sqrt(b**2/4 - c), with the shorter of two forms of the square root."""
        middle = self.tidy(-b / 2)
        # Squares may leave the root whatever their sign, since both signs are taken.
        factored = square_root(self.tidy(b**2 / 4 - c))
        unfactored = sp.sqrt(middle**2 - self.tidy(c))
        root = min(factored, unfactored, key=sp.count_ops)
        return [middle + root, middle - root]

    @property
    def eigenvalues(self) -> list[tuple[sp.Expr, int]]:
        """Each with its multiplicity."""
        return [(root, factor.multiplicity) for factor in self.factors for root in factor.roots]

    @cached_property
    def defective(self) -> bool:
        """Whether there is no basis of eigenvectors."""
        return any(self._lacks_eigenvectors(factor) for factor in self.factors if factor.multiplicity > 1)

    def _lacks_eigenvectors(self, factor: _Factor) -> bool:
        """The eigenvectors of the roots of f span the null space of f(M)."""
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

    def _biorthonormal(self, factor: _Factor) -> tuple[Matrix, Matrix]:
        """Left and right eigenvectors of M for any root lambda of f, each with shape (multiplicity, size).

        The right ones set the scale for the eigenvalue 0, and the left ones for the others.
        """
        left = self._eigenvectors(linear.transposed(self.matrix), factor)
        right = self._eigenvectors(self.matrix, factor)
        if not factor.coefficients[0]:
            return self._dual(left, right, factor), right
        left = [self._times_last_count(vector) for vector in left]
        return left, self._dual(right, left, factor)

    def _times_last_count(self, vector: list[Ratio]) -> list[Ratio]:
        """Scaled so that dividing by the counts leaves the last non-zero entry as it was."""
        last = max(k for k, entry in enumerate(vector) if entry)
        return [entry * self.counts[last] for entry in vector]

    def _at(self, vector: list[Ratio], root: sp.Expr) -> tuple[sp.Expr, ...]:
        """A vector with a root in the place of lambda."""
        return tuple(self.tidy(entry).xreplace({self.variable: root}) for entry in vector)

    def _divided(self, matrix: Matrix, factor: _Factor) -> tuple[list[Matrix], Matrix]:
        """By Horner's rule: the coefficients of f(M)/(M - lambda), from the highest power of lambda down; and f(M)."""
        zeros = [[self.field.zero] * len(matrix) for _ in matrix]
        steps = [_plus_identity(zeros, self.field.one)]
        for coefficient in reversed(factor.coefficients[:-1]):
            steps.append(_plus_identity(linear.multiplied(matrix, steps[-1], self.field), coefficient))
        return steps[:-1], steps[-1]

    def _eigenvectors(self, matrix: Matrix, factor: _Factor) -> Matrix:
        """Independent vectors f(M)/(M - lambda) b with f(M) b = 0, as rows whose entries are polynomials in lambda."""
        quotient, f_of_M = self._divided(matrix, factor)
        powers = [self.field(self.variable) ** k for k in reversed(range(factor.degree))]
        vectors: Matrix = []
        span: Matrix = []  # of b, M b, M**2 b, ... for each b so far; a b within it would give nothing new
        for b in linear.null_space(f_of_M, self.field):
            if span and linear.rank([*span, b]) <= len(span):
                continue
            orbit = [[dot(row, b, self.field) for row in coefficient] for coefficient in quotient]
            span += orbit
            vectors.append([dot(powers, column, self.field) for column in linear.transposed(orbit)])
            if len(vectors) == factor.multiplicity:
                break
        return vectors

    def _dual(self, vectors: Matrix, others: Matrix, factor: _Factor) -> Matrix:
        """The combinations of `vectors` whose products with `others` are the identity matrix."""
        gram = [[self._remainder(dot(v, u, self.field), factor) for u in others] for v in vectors]
        return linear.transposed([linear.solve(gram, column) for column in linear.transposed(vectors)])

    def _remainder(self, polynomial: Ratio, factor: _Factor) -> Ratio:
        """Of a polynomial in lambda, on long division by f. At a root of f the two are equal."""
        terms = self._coefficients(polynomial)
        while len(terms) > factor.degree:
            leading = terms.pop()
            shift = len(terms) - factor.degree
            for k, coefficient in enumerate(factor.coefficients[:-1]):
                terms[shift + k] -= leading * coefficient
        powers = [self.field(self.variable) ** k for k in range(len(terms))]
        return dot(terms, powers, self.field)


def _sort_key(monic: list[Ratio]) -> tuple[bool, int, fmpq]:
    """Puts the factor lambda first, and the others by degree, then by their constant term where it is a number."""
    constant = monic[0]
    return bool(constant), len(monic), constant.number if constant.is_number else fmpq(0)


def _plus_identity(matrix: Matrix, value: Ratio) -> Matrix:
    """The matrix with a value added along its diagonal."""
    return [[entry + value if i == j else entry for j, entry in enumerate(row)] for i, row in enumerate(matrix)]
