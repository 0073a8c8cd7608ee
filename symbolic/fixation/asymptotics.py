"""Q and T in the limits of weak and of strong selection, where Phi' = c_0 + c_1 z + ...

Weak selection gives their Taylor coefficients about neutrality, as functions of the initial frequency. The probability
h of an outcome, and the time t counted only over it, solve

    h'' + Phi' h' = 0        t'' + Phi' t' = -h/(z(1 - z)),   t(0) = t(1) = 0

in units of N**2/b1. The coefficient of each monomial in the c's follows from lower ones by integrating twice.

Selection outgrows genetic drift when N grows at a fixed s, for example. Q is the integral of exp(-Phi) from 0 to z over
that from 0 to 1. If c_0 grows without bound, and Phi stays above a multiple of c_0 z, both integrals come from close to
0 (Laplace's method). Then Q ~ 1 - exp(-c_0 z) for all z at once, which gives Haldane's limit for one mutant.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import sympy as sp

from ..expansion.kramers_moyal import Z

Powers = tuple[int, ...]  # of c_0, c_1, ...

_ZERO = sp.Poly(0, Z, domain=sp.QQ)
_ONE = sp.Poly(1, Z, domain=sp.QQ)
_Z = sp.Poly(Z, Z, domain=sp.QQ)
_ONE_MINUS_Z = _ONE - _Z

_OUTCOME_OF_TIME = {"T": "either", "T_fixation": "fixation", "T_loss": "loss"}
_NEUTRAL_PROBABILITY = {"either": _ONE, "fixation": _Z, "loss": _ONE_MINUS_Z}


class _LogPolynomial(NamedTuple):
    """The function plain + left log(z) + right log(1 - z), for three polynomials."""

    plain: sp.Poly = _ZERO
    left: sp.Poly = _ZERO
    right: sp.Poly = _ZERO

    def plus(self, other: "_LogPolynomial", factor: sp.Poly) -> "_LogPolynomial":
        """Return self + factor * other."""
        return _LogPolynomial(*(mine + factor * theirs for mine, theirs in zip(self, other, strict=True)))

    def integral(self) -> "_LogPolynomial":
        """Integrate by parts.

        Each logarithm's factor then vanishes where it is singular, so only `plain` is left at the ends.
        """
        left = self.left.integrate()
        right = self.right.integrate()
        right -= right(1)
        integrand = self.plain - left.quo(_Z) + right.quo(_ONE_MINUS_Z)
        return _LogPolynomial(integrand.integrate(), left, right)

    def expression(self, divisor: sp.Expr = sp.S.One) -> sp.Expr:
        """Return self/divisor as an expression in z."""
        plain, left, right = (sp.factor(part.as_expr() / divisor) for part in self)
        return plain + left * sp.log(Z) + right * sp.log(1 - Z)


class _SeriesTerm(NamedTuple):
    """A function of z, and its derivative."""

    value: _LogPolynomial
    derivative: _LogPolynomial


def coefficient(quantity: str, powers: Powers) -> sp.Expr:
    """Return the coefficient of a monomial of the c's in "Q", "T", "T_fixation" or "T_loss", as a function of z."""
    if quantity == "Q":
        return _probability("fixation", powers).value.expression()
    outcome = _OUTCOME_OF_TIME[quantity]
    return _scaled_time_given(outcome, powers).expression(divisor=_NEUTRAL_PROBABILITY[outcome].as_expr())


@cache
def _probability(outcome: str, powers: Powers) -> _SeriesTerm:
    """Return the coefficient of a monomial in h. It is a polynomial in z."""
    if not any(powers):
        neutral = _NEUTRAL_PROBABILITY[outcome]
        return _SeriesTerm(_LogPolynomial(neutral), _LogPolynomial(neutral.diff()))
    lower = {k: _probability(outcome, rest) for k, rest in _lowered(powers)}
    return _solved(_LogPolynomial(), lower)


@cache
def _time(outcome: str, powers: Powers) -> _SeriesTerm:
    """Return the coefficient of a monomial in t."""
    # In partial fractions, h/(z(1 - z)) is h(0)/z + h(1)/(1 - z) and a polynomial.
    h = _probability(outcome, powers).value.plain
    polynomial = (h - h(0) * _ONE_MINUS_Z - h(1) * _Z).quo(_Z * _ONE_MINUS_Z)
    integrated_source = _LogPolynomial(plain=-polynomial.integrate(), left=-h(0) * _ONE, right=h(1) * _ONE)
    lower = {k: _time(outcome, rest) for k, rest in _lowered(powers)}
    return _solved(integrated_source, lower)


@cache
def _scaled_time_given(outcome: str, powers: Powers) -> _LogPolynomial:
    """Return a coefficient of t/h by long division, times the neutral h, which divides every coefficient of h."""
    remainder = _time(outcome, powers).value
    for lower in product(*(range(power + 1) for power in powers)):
        if lower != powers:
            complement = tuple(a - b for a, b in zip(powers, lower, strict=True))
            h = _probability(outcome, complement).value.plain
            remainder = remainder.plus(_scaled_time_given(outcome, lower), -h.quo(_NEUTRAL_PROBABILITY[outcome]))
    return remainder


def _lowered(powers: Powers) -> list[tuple[int, Powers]]:
    """Return each k whose c_k divides the monomial, with the monomial that is left."""
    return [(k, (*powers[:k], power - 1, *powers[k + 1 :])) for k, power in enumerate(powers) if power]


def _solved(integrated_source: _LogPolynomial, lower: dict[int, _SeriesTerm]) -> _SeriesTerm:
    """Return the f with f'' = source - (the sum over k of z**k lower[k]'), and f = 0 at both ends."""
    derivative = integrated_source
    for k, solution in lower.items():
        derivative = derivative.plus(_LogPolynomial().plus(solution.derivative, _Z**k).integral(), -_ONE)
    value = derivative.integral()
    # The two constants of integration take away the straight line through the values at the ends.
    at_zero = value.plain(0)
    rise = value.plain(1) - at_zero
    return _SeriesTerm(
        value=value._replace(plain=value.plain - at_zero - rise * _Z),
        derivative=derivative._replace(plain=derivative.plain - rise),
    )


# Strong selection


def leading_term(point: Sequence[sp.Expr], x: sp.Symbol) -> sp.Expr | None:
    """Return the leading term of Q at the point (z, c0, c1, ...) as x falls to 0.

    It is None unless c0 is known to grow, and Phi to stay positive, as Laplace's method needs.
    """
    z, *c = point
    if c[0].limit(x, 0) != sp.oo:
        return None
    ratios = [(value / c[0]).limit(x, 0) for value in c]
    if not _stays_positive(ratios):
        return None
    exponent = (c[0] * z).limit(x, 0)
    if exponent == 0:
        return (c[0] * z).as_leading_term(x)
    if exponent == sp.oo:
        return sp.S.One
    if exponent.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.Limit):
        return None
    return 1 - sp.exp(-exponent)


def _stays_positive(ratios: Sequence[sp.Expr]) -> bool:
    """Return whether Phi/(c0 z), which is 1 at z = 0, has no root up to z = 1. `ratios` are the limits of c_k/c0."""
    if all(ratio.is_nonnegative for ratio in ratios):
        return True
    if not all(ratio.is_number and ratio.is_real for ratio in ratios):
        return False
    terms = (sp.Rational(ratio.evalf(30)) * Z**k / (k + 1) for k, ratio in enumerate(ratios))
    return bool(sp.Poly(sp.Add(*terms), Z).count_roots(0, 1) == 0)
