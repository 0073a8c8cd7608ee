"""Rational functions in a form that a person would write: factored, and collected inside each factor."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx

from .field import Field, Polynomial, Ratio, TooLarge
from .signs import in_powers_of

_MAX_TERMS = 20_000
_MAX_COLLECTED = 400  # terms; a longer factor is left expanded
_FEW_TERMS = 8  # in a factor for which more forms are tried
_CANDIDATE_FORMS = 3  # how many of those forms are compared
_MAX_SIMPLIFIED = 250  # symbols; a longer expression is left as it is


class _Expansion(NamedTuple):
    """A polynomial as a sum of multiples of v**j (v - 1)**k, where v is the field's variable at the index `place`."""

    place: int
    coefficients: dict[tuple[int, int], Polynomial]  # by j and k; none is zero


class Simplifier:
    """A callable that turns the elements of one field into short SymPy expressions.

    The `large` symbols are taken to exceed 1, and the others to lie between 0 and 1. That affects only the form.
    """

    def __init__(self, field: Field, large: Collection[sp.Symbol]) -> None:
        self.field = field
        self.large = large
        self._collected: dict[str, sp.Expr] = {}  # by the text of a polynomial, which is not hashable itself

    def __call__(self, value: Ratio) -> sp.Expr:
        over_a_monomial = len(value.den) == 1 and not value.den.is_one()
        if over_a_monomial and len(value.num) > 1:
            return min(self._sum_of_quotients(value), self.quotient(value), key=size)
        return self.quotient(value)

    def _sum_of_quotients(self, value: Ratio) -> sp.Expr:
        """Return a sum of quotients, one for each part of a monomial denominator that does not cancel."""
        ring = self.field.ring
        groups: dict[str, list[Polynomial]] = {}
        for powers, coefficient in value.num.terms():
            term = ring.from_dict({powers: coefficient})
            cancelling = term.gcd(value.den)
            groups.setdefault(str(cancelling), []).append(term)
        numerators = (sum(terms, ring.constant(0)) for terms in groups.values())
        parts = (self.field.of(numerator) / self.field.of(value.den) for numerator in numerators)
        return sp.Add(*map(self.quotient, parts))

    def quotient(self, value: Ratio) -> sp.Expr:
        """Return a single quotient, with its numerator and its denominator factored."""
        above = self._factors(value.num)
        below = self._factors(value.den)
        return _product([*above, *(1 / factor for factor in below)])

    def _factors(self, polynomial: Polynomial) -> list[sp.Expr]:
        """Return a polynomial's numerical factor, and then the power of each irreducible factor."""
        if polynomial.is_constant():
            return [self.field.expression(polynomial)]
        constant, factors = polynomial.factor()
        powers = []
        for factor, power in factors:
            if factor(*self._typical_point()) < 0:
                factor = -factor
                constant *= (-1) ** power
            key = str(factor)
            if key not in self._collected:
                self._collected[key] = self._collect(factor)
            powers.append(self._collected[key] ** int(power))
        return [self.field.expression(self.field.ring.constant(constant)), *powers]

    def _typical_point(self) -> list[fmpq]:
        """Return values at which factors are made positive, so that they read 1 - v, or v - 1 for a large v."""
        values = [fmpq(7) if atom in self.large else fmpq(5, 8) for atom in self.field.variables]
        spare = self.field.ring.nvars() - len(values)
        values += [fmpq(0)] * spare
        # No two are equal, so that a difference of variables has a sign too.
        return [value - fmpq(k, 10_007) for k, value in enumerate(values)]

    def _collect(self, polynomial: Polynomial) -> sp.Expr:
        """Collect an irreducible polynomial in the variable v, or in 1 - v, that makes it shortest.

        A form without minus signs may be one symbol longer: a z + b (1 - z) reads better than b + z (a - b).
        """
        plain = self.field.expression(polynomial)
        if polynomial.total_degree() == 1 or len(polynomial) > _MAX_COLLECTED:
            return plain
        present = [k for k, degree in enumerate(polynomial.degrees()) if degree > 0]
        expansions = sorted((each for k in present for each in _expansions(polynomial, k)), key=self._length)
        shortest = min(self._expression(expansions[0]), plain, key=size)
        if len(polynomial) <= _FEW_TERMS and _has_minus_sign(shortest):
            for form in map(self._expression, expansions[1:_CANDIDATE_FORMS]):
                if size(form) <= size(shortest) + 1 and not _has_minus_sign(form):
                    return form
        return shortest

    def _expression(self, expansion: _Expansion) -> sp.Expr:
        """Write an expansion in powers of v and of 1 - v, or of v - 1 for a large v."""
        v = self.field.variables[expansion.place]
        sign = 1 if v in self.large else -1
        terms = [
            _product([sp.Integer(sign**k), v**j, (sign * (v - 1)) ** k, *self._factors(coefficient)])
            for (j, k), coefficient in expansion.coefficients.items()
        ]
        return sp.Add(*terms)

    def _length(self, expansion: _Expansion) -> float:
        """Estimate how many symbols an expansion takes to write."""
        # v - 1 wins a tie, as it has a meaning where v is a count: all but one.
        bracket_length = 1.9 if self.field.variables[expansion.place] in self.large else 2.0
        return sum(
            _factored_length(coefficient) + bool(j) + bool(k) * bracket_length
            for (j, k), coefficient in expansion.coefficients.items()
        )


def simplified(expr: sp.Expr, large: Collection[sp.Symbol] = (), most_terms: int = _MAX_TERMS) -> sp.Expr:
    """Simplify one rational function in a field of its own. `large` is as for `Simplifier`."""
    field = Field([expr], most_terms)
    return Simplifier(field, large)(field(expr))


def as_one_fraction(expr: sp.Expr, large: Collection[sp.Symbol] = ()) -> sp.Expr:
    """Simplify a rational function to a single quotient, and never to a sum of fractions."""
    field = Field([expr], _MAX_TERMS)
    return Simplifier(field, large).quotient(field(expr))


def common_factor(products: Sequence[sp.Expr]) -> sp.Expr:
    """Return the integer powers that all the numerators, or all the denominators, have in common.

    Numbers are left aside.
    """
    powers = [dict(factor.as_base_exp() for factor in sp.Mul.make_args(product)) for product in products]
    shared = []
    for base, first in powers[0].items():
        exponents = [own.get(base, sp.S.Zero) for own in powers]
        if base.is_commutative and not base.is_Number and all(k.is_Integer and k * first > 0 for k in exponents):
            shared.append(base ** min(exponents, key=abs))
    return sp.Mul(*shared)


def shortened(expr: sp.Expr, large: Collection[sp.Symbol] = ()) -> sp.Expr:
    """Simplify an expression, where that is quick and makes it no longer."""
    if not expr.args or size(expr) > _MAX_SIMPLIFIED or expr.has(sp.Float):
        return expr
    try:
        return min(simplified(expr, large, _MAX_COLLECTED), expr, key=size)
    except (TooLarge, ZeroDivisionError):
        return expr


def by_orders(expr: sp.Expr, x: sp.Expr, large: Collection[sp.Symbol] = ()) -> sp.Expr:
    """Collect a sum in powers of x, and simplify each coefficient; or the whole sum, if x is not a symbol."""
    if not x.is_Symbol:
        return shortened(expr, large)
    coefficients: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(expr):
        coefficient, power = term.as_independent(x, as_Add=False)
        coefficients[power] = coefficients.get(power, sp.S.Zero) + coefficient
    return sp.Add(*(power * shortened(coefficient, large) for power, coefficient in coefficients.items()))


def size(expr: sp.Expr) -> int:
    """Return the number of symbols and numbers that a reader has to take in. Exponents and minus signs are free."""
    if expr.is_Pow:
        return size(expr.base)
    if not expr.args:
        return 1
    if expr.is_Mul:
        return sum(size(factor) for factor in expr.args if factor != -1)
    return sum(map(size, expr.args))


def square_root(expr: sp.Expr) -> sp.Expr:
    """Return a square root of a product, with its even powers taken out as if their bases were positive."""
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(expr)]
    outside = sp.Mul(*(base ** (power / 2) for base, power in powers if power.is_even))
    return outside * sp.sqrt(expr / outside**2)


def _expansions(polynomial: Polynomial, place: int) -> list[_Expansion]:
    """Return a polynomial's expansions in powers of one variable v, and of v - 1.

    One that is short and linear in v is also written as a weighted mean of its values at 0 and at 1.
    """
    expansions = []
    for centre in (0, 1):
        by_power = in_powers_of(polynomial, place, centre).items()
        terms = {(0, power) if centre else (power, 0): coefficient for power, coefficient in by_power}
        expansions.append(_Expansion(place, terms))
    if polynomial.degrees()[place] == 1 and len(polynomial) <= _FEW_TERMS:
        at_zero, at_one = (polynomial.subs({place: end}) for end in (0, 1))
        expansions.append(_Expansion(place, {(1, 0): at_one, (0, 1): -at_zero}))
    return expansions


def _has_minus_sign(expr: sp.Expr) -> bool:
    """Return whether a minus sign occurs other than in a bracket 1 - v, which a reader takes in as one thing."""
    if expr.is_Add and (1 - expr).is_Symbol:
        return False
    if expr.is_Pow:
        return expr.exp.is_odd is not False and _has_minus_sign(expr.base)
    return bool(expr.is_Number and expr < 0) or any(map(_has_minus_sign, expr.args))


def _factored_length(polynomial: Polynomial) -> int:
    """Count the variables written in all the terms of all the factors. A constant term counts as one."""
    # FLINT slows down with every variable of the ring, and only a few of them occur.
    places = [k for k, degree in enumerate(polynomial.degrees()) if degree > 0]
    if not places:
        return 0
    own_ring = fmpq_mpoly_ctx.get(("v", len(places)), "lex")
    _, factors = polynomial.project_to_context(own_ring, {place: k for k, place in enumerate(places)}).factor()
    return sum(max(1, sum(map(bool, powers))) for factor, _ in factors for powers in factor.monoms())


def _product(factors: list[sp.Expr]) -> sp.Expr:
    """Multiply the numbers in last. SymPy would distribute a number over a sum, if they met alone."""
    number = sp.Mul(*(factor for factor in factors if factor.is_Rational))
    rest = sp.Mul(*(factor for factor in factors if not factor.is_Rational))
    return number * rest
