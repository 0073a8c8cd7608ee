"""The sign of a rational function whose variables lie in known ranges.

A variable v between `low` and `high` is (low + high t)/(1 + t) for some t > 0. A polynomial in such t cannot be
negative if none of its coefficients can, which is the argument of Bernstein's basis. Failing to prove a sign is safe.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import sympy as sp
from flint import fmpq

from .field import Field, Polynomial, TooLarge

_MAX_TERMS = 400
_MAX_DEGREE = 12


class Range(NamedTuple):
    """The closed interval in which a variable lies."""

    low: sp.Expr = -sp.oo
    high: sp.Expr = sp.oo


Ranges = Mapping[sp.Symbol, Range]


def ranges_where_not_negative(expressions: Iterable[sp.Expr]) -> dict[sp.Symbol, Range]:
    """Return the ranges in which those expressions that are linear in one symbol are not negative."""
    ranges: dict[sp.Symbol, Range] = {}
    for expr in set(expressions):
        if len(expr.free_symbols) != 1:
            continue
        (symbol,) = expr.free_symbols
        slope, at_zero = expr.diff(symbol), expr.xreplace({symbol: sp.S.Zero})
        if slope.is_Rational and slope != 0 and at_zero.is_Rational:
            low, high = ranges.get(symbol, Range())
            root = -at_zero / slope
            ranges[symbol] = Range(max(low, root), high) if slope > 0 else Range(low, min(high, root))
    return ranges


def sign(expr: sp.Expr, ranges: Ranges) -> int | None:
    """Return 1 for an expression that is never negative, -1 if never positive, 0 if zero, and None without a proof."""
    if expr.is_number:
        return int(sp.sign(expr)) if expr.is_comparable else None
    if expr.is_Mul:
        signs = [sign(factor, ranges) for factor in expr.args]
        return None if None in signs else int(sp.prod(signs))
    if expr.is_Pow and expr.exp.is_even:
        return 1
    try:
        field = Field([expr], _MAX_TERMS)
        value = field(expr)
    except (TooLarge, ZeroDivisionError):
        return None
    if not value:
        return 0
    bounds = {place: _range_of(atom, ranges) for place, atom in enumerate(field.variables)}
    return _sign_of_product(
        value.num * value.den, {place: limits for place, limits in bounds.items() if limits != Range()}
    )


def _range_of(atom: sp.Expr, ranges: Ranges) -> Range:
    is_positive = isinstance(atom, sp.exp) or atom.is_positive or (atom.is_Pow and atom.exp == sp.S.Half)
    return ranges.get(atom, Range(low=sp.S.Zero) if is_positive else Range())


def _sign_of_product(polynomial: Polynomial, bounds: Mapping[int, Range]) -> int | None:
    """Return the sign of a polynomial from those of its factors. `bounds` are keyed by the variables' indices."""
    constant, factors = polynomial.factor()
    total = 1 if constant > 0 else -1
    for factor, power in factors:
        factor_sign = 1 if power % 2 == 0 else _sign_of_factor(factor, bounds)
        if factor_sign is None:
            return None
        total *= factor_sign
    return total


def _sign_of_factor(factor: Polynomial, bounds: Mapping[int, Range]) -> int | None:
    """Return the sign of an irreducible factor, by eliminating its bounded variables one at a time."""
    present = {place: limits for place, limits in bounds.items() if factor.degrees()[place] > 0}
    if not present:
        return _sign_without_bounds(factor)
    place = min(present)
    if factor.degrees()[place] > _MAX_DEGREE:
        return None
    others = {other: limits for other, limits in present.items() if other != place}
    signs = set()
    for coefficient in _coefficients_in_t(factor, place, present[place]):
        signs.add(_sign_of_product(coefficient, others))
        if None in signs or len(signs) > 1:
            return None
    return signs.pop()


def _coefficients_in_t(polynomial: Polynomial, place: int, limits: Range) -> list[Polynomial]:
    """Return the non-zero coefficients in t, once the variable v at this index is written in a t > 0.

    With v = above/below, the sum of c_j v**j has the sign of the sum of c_j above**j below**(degree - j). So for v
    in [0, 1], c_0 + c_1 v becomes c_0 + (c_0 + c_1) t, whose coefficients are its values at 0 and at 1.
    """
    t = polynomial.context().gen(place)  # it takes the place of v
    above, below = _in_t(limits, t)
    in_v = in_powers_of(polynomial, place)
    degree = max(in_v)
    total = polynomial.context().constant(0)
    for power, coefficient in in_v.items():
        total += coefficient * above**power * below ** (degree - power)
    return list(in_powers_of(total, place).values())


def _in_t(limits: Range, t: Polynomial) -> tuple[Polynomial, Polynomial]:
    """Return a fraction with a positive denominator that runs through the range as t runs from 0 to infinity."""
    one = t.context().constant(1)
    low, high = (fmpq(end.p, end.q) if end.is_Rational else None for end in limits)
    if low is not None and high is not None:
        return low + high * t, 1 + t
    if low is not None:
        return low + t, one
    assert high is not None
    return high - t, one


def in_powers_of(polynomial: Polynomial, place: int, centre: int = 0) -> dict[int, Polynomial]:
    """Return the non-zero Taylor coefficients of a polynomial in one variable about a centre, by power."""
    coefficients = {}
    for power in range(int(polynomial.degrees()[place]) + 1):
        coefficient = polynomial.subs({place: centre})
        if not coefficient.is_zero():
            coefficients[power] = coefficient
        polynomial = polynomial.derivative(place) / (power + 1)
    return coefficients


def _sign_without_bounds(factor: Polynomial) -> int | None:
    """Return the sign of a sum of squares of monomials or of a semidefinite quadratic form, and otherwise None."""
    signs = {1 if coefficient > 0 else -1 for coefficient in factor.coeffs()}
    if len(signs) == 1 and all(power % 2 == 0 for powers in factor.monoms() for power in powers):
        return signs.pop()
    if any(sum(powers) != 2 for powers in factor.monoms()):
        return None
    places = [place for place, degree in enumerate(factor.degrees()) if degree > 0]
    hessian = sp.Matrix([[_rational(factor.derivative(i).derivative(j)) for j in places] for i in places])
    return next((direction for direction in (1, -1) if (direction * hessian).is_positive_semidefinite), None)


def _rational(constant: Polynomial) -> sp.Rational:
    value = fmpq(0) if constant.is_zero() else constant.leading_coefficient()
    return sp.Rational(int(value.p), int(value.q))
