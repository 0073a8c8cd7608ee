"""Rational functions in a form that a person would write: factored, and collected inside each factor."""

from collections.abc import Collection
from typing import NamedTuple

import sympy as sp
from flint import fmpq

from .field import Field, Polynomial, Ratio

_SEARCHED = 400  # terms; a longer factor is left expanded


class _Expansion(NamedTuple):
    """A polynomial in powers of v - centre, where v is the field's variable at this place."""

    place: int
    centre: int  # 0 or 1
    coefficients: dict[int, Polynomial]  # by power; none is zero


class Tidier:
    """Turns the elements of one field into SymPy expressions.

    The `large` symbols are taken to exceed 1, and the others to lie between 0 and 1. That affects only the form.
    """

    def __init__(self, field: Field, large: Collection[sp.Symbol]) -> None:
        self.field = field
        self.large = large
        self._collected: dict[str, sp.Expr] = {}  # by the text of a polynomial, which is not hashable itself

    def __call__(self, value: Ratio) -> sp.Expr:
        over_a_monomial = len(value.den) == 1 and not value.den.is_one()
        if over_a_monomial and len(value.num) > 1:
            return min(self._spread(value), self._quotient(value), key=size)
        return self._quotient(value)

    def _spread(self, value: Ratio) -> sp.Expr:
        """A sum of quotients, one for each part of a monomial denominator that does not cancel."""
        ring = self.field.ring
        groups: dict[str, list[Polynomial]] = {}
        for powers, coefficient in value.num.terms():
            term = ring.from_dict({powers: coefficient})
            cancelling = term.gcd(value.den)
            groups.setdefault(str(cancelling), []).append(term)
        numerators = (sum(terms, ring.constant(0)) for terms in groups.values())
        parts = (self.field.of(numerator) / self.field.of(value.den) for numerator in numerators)
        return sp.Add(*map(self._quotient, parts))

    def _quotient(self, value: Ratio) -> sp.Expr:
        """One quotient, factored above and below."""
        above = self._factors(value.num)
        below = self._factors(value.den)
        return _product([*above, *(1 / factor for factor in below)])

    def _factors(self, polynomial: Polynomial) -> list[sp.Expr]:
        """A number, and then the power of each irreducible factor."""
        if polynomial.is_constant():
            return [self.field.expression(polynomial)]
        constant, factors = polynomial.factor()
        found = []
        for factor, power in factors:
            if factor(*self._typical()) < 0:
                factor = -factor
                constant *= (-1) ** power
            key = str(factor)
            if key not in self._collected:
                self._collected[key] = self._collect(factor)
            found.append(self._collected[key] ** int(power))
        return [self.field.expression(self.field.ring.constant(constant)), *found]

    def _typical(self) -> list[fmpq]:
        """Values at which factors are made positive, so that they read 1 - v, or v - 1 for a large v."""
        values = [fmpq(7) if atom in self.large else fmpq(5, 8) for atom in self.field.variables]
        spare = self.field.ring.nvars() - len(values)
        values += [fmpq(0)] * spare
        # No two are equal, so that a difference of variables has a sign too.
        return [value - fmpq(k, 10_007) for k, value in enumerate(values)]

    def _collect(self, polynomial: Polynomial) -> sp.Expr:
        """An irreducible polynomial in powers of the variable v, or of 1 - v, that makes it shortest."""
        plain = self.field.expression(polynomial)
        if polynomial.total_degree() == 1 or len(polynomial) > _SEARCHED:
            return plain
        present = [k for k, degree in enumerate(polynomial.degrees()) if degree > 0]
        expansions = [_expansion(polynomial, k, centre) for k in present for centre in (0, 1)]
        shortest = min(expansions, key=self._length)
        return min(self._written(shortest), plain, key=size)

    def _written(self, expansion: _Expansion) -> sp.Expr:
        """In powers of v, of 1 - v, or of v - 1 for a large v."""
        atom = self.field.variables[expansion.place]
        sign = -1 if expansion.centre == 1 and atom not in self.large else 1
        base = sign * (atom - expansion.centre)
        terms = [
            _product([sp.Integer(sign**power), base**power, *self._factors(coefficient)])
            for power, coefficient in expansion.coefficients.items()
        ]
        return sp.Add(*terms)

    def _length(self, expansion: _Expansion) -> float:
        """About how many symbols an expansion takes to write."""
        if expansion.centre == 0:
            base_length = 1.0
        elif self.field.variables[expansion.place] in self.large:
            base_length = 1.9  # wins a tie, as v - 1 has a meaning where v is a count: all but one
        else:
            base_length = 2.0
        return sum(
            _factored_length(coefficient) + (base_length if power > 0 else 0)
            for power, coefficient in expansion.coefficients.items()
        )


def tidied(expr: sp.Expr, large: Collection[sp.Symbol] = ()) -> sp.Expr:
    """One rational function, in a field of its own."""
    field = Field([expr], 20_000)
    return Tidier(field, large)(field(expr))


def size(expr: sp.Expr) -> int:
    """The number of symbols and numbers that a reader has to take in. Exponents and minus signs are free."""
    if expr.is_Pow:
        return size(expr.base)
    if not expr.args:
        return 1
    if expr.is_Mul:
        return sum(size(factor) for factor in expr.args if factor != -1)
    return sum(map(size, expr.args))


def square_root(expr: sp.Expr) -> sp.Expr:
    """A square root of a product, with its even powers taken out as if their bases were positive."""
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(expr)]
    outside = sp.Mul(*(base ** (power / 2) for base, power in powers if power.is_even))
    return outside * sp.sqrt(expr / outside**2)


def _expansion(polynomial: Polynomial, place: int, centre: int) -> _Expansion:
    """Taylor's series of a polynomial in one variable, about a centre."""
    coefficients = {}
    for power in range(int(polynomial.degrees()[place]) + 1):
        coefficient = polynomial.subs({place: centre})
        if not coefficient.is_zero():
            coefficients[power] = coefficient
        polynomial = polynomial.derivative(place) / (power + 1)
    return _Expansion(place, centre, coefficients)


def _factored_length(polynomial: Polynomial) -> int:
    """The number of variables written in all the terms of all the factors. A constant term counts as one."""
    _, factors = polynomial.factor()
    length = 0
    for factor, _ in factors:
        for powers in factor.monoms():
            variables = sum(map(bool, powers))
            length += max(1, variables)
    return length


def _product(factors: list[sp.Expr]) -> sp.Expr:
    """SymPy would multiply a number into a sum, if they met alone."""
    number = sp.Mul(*(factor for factor in factors if factor.is_Rational))
    rest = sp.Mul(*(factor for factor in factors if not factor.is_Rational))
    return number * rest
