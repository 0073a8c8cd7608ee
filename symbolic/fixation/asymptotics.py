"""The Taylor coefficients of Q and T about neutrality, as functions of the start.

With Phi' = c_0 + c_1 z + ..., the chance h of an outcome and the time t counted only over it solve

    h'' + Phi' h' = 0        t'' + Phi' t' = -h/(z(1 - z)),   t(0) = t(1) = 0

in units of N**2/b1. The coefficient of each monomial in the c's follows from lower ones by integrating twice.

Q where selection outgrows drift, as when N grows at a fixed s. This gives Haldane's limit for one mutant.

Q is the integral of exp(-Phi) from 0 to z over that from 0 to 1, with Phi' = c0 + c1 z + ... If c0 grows without
bound, and Phi stays above a multiple of c0 z, both integrals come from close to 0 (Laplace's method). Then

    Q ~ 1 - exp(-c0 z),   for all z at once.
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
_NEUTRAL_CHANCE = {"either": _ONE, "fixation": _Z, "loss": _ONE_MINUS_Z}


class _Logs(NamedTuple):
    """plain + left log(z) + right log(1 - z), for three polynomials."""

    plain: sp.Poly = _ZERO
    left: sp.Poly = _ZERO
    right: sp.Poly = _ZERO

    def plus(self, other: "_Logs", factor: sp.Poly) -> "_Logs":
        """self + factor * other."""
        return _Logs(*(mine + factor * theirs for mine, theirs in zip(self, other, strict=True)))

    def times(self, factor: sp.Poly) -> "_Logs":
        return _Logs(*(factor * part for part in self))

    def integral(self) -> "_Logs":
        """By parts. Each logarithm's factor vanishes where it is singular, so only `plain` is left at the ends."""
        left = self.left.integrate()
        right = self.right.integrate()
        right -= right(1)
        integrand = self.plain - left.quo(_Z) + right.quo(_ONE_MINUS_Z)
        return _Logs(integrand.integrate(), left, right)

    def written(self, divisor: sp.Expr = sp.S.One) -> sp.Expr:
        """self/divisor, as an expression in z."""
        plain, left, right = (sp.factor(part.as_expr() / divisor) for part in self)
        return plain + left * sp.log(Z) + right * sp.log(1 - Z)


class _Solution(NamedTuple):
    """A function of z, and its derivative."""

    value: _Logs
    slope: _Logs


def coefficient(quantity: str, powers: Powers) -> sp.Expr:
    """The coefficient of a monomial of the c's in "Q", "T", "T_fixation" or "T_loss", as a function of z."""
    if quantity == "Q":
        return _chance("fixation", powers).value.written()
    outcome = _OUTCOME_OF_TIME[quantity]
    return _scaled_time_given(outcome, powers).written(divisor=_NEUTRAL_CHANCE[outcome].as_expr())


@cache
def _chance(outcome: str, powers: Powers) -> _Solution:
    """The coefficient of a monomial in h. It is a polynomial in z."""
    if not any(powers):
        neutral = _NEUTRAL_CHANCE[outcome]
        return _Solution(_Logs(neutral), _Logs(neutral.diff()))
    lower = {k: _chance(outcome, rest) for k, rest in _lowered(powers)}
    return _solved(_Logs(), lower)


@cache
def _time(outcome: str, powers: Powers) -> _Solution:
    """The coefficient of a monomial in t."""
    # In partial fractions, h/(z(1 - z)) is h(0)/z + h(1)/(1 - z) and a polynomial.
    h = _chance(outcome, powers).value.plain
    polynomial = (h - h(0) * _ONE_MINUS_Z - h(1) * _Z).quo(_Z * _ONE_MINUS_Z)
    integrated_source = _Logs(plain=-polynomial.integrate(), left=-h(0) * _ONE, right=h(1) * _ONE)
    lower = {k: _time(outcome, rest) for k, rest in _lowered(powers)}
    return _solved(integrated_source, lower)


@cache
def _scaled_time_given(outcome: str, powers: Powers) -> _Logs:
    """t/h, by long division of the two series; times the neutral h, which divides every coefficient of h."""
    remainder = _time(outcome, powers).value
    for lower in product(*(range(power + 1) for power in powers)):
        if lower != powers:
            complement = tuple(a - b for a, b in zip(powers, lower, strict=True))
            h = _chance(outcome, complement).value.plain
            remainder = remainder.plus(_scaled_time_given(outcome, lower), -h.quo(_NEUTRAL_CHANCE[outcome]))
    return remainder


def _lowered(powers: Powers) -> list[tuple[int, Powers]]:
    """Each k whose c_k divides the monomial, with the monomial that is left."""
    return [(k, (*powers[:k], power - 1, *powers[k + 1 :])) for k, power in enumerate(powers) if power]


def _solved(integrated_source: _Logs, lower: dict[int, _Solution]) -> _Solution:
    """The f with f'' = source - (the sum over k of z**k lower[k]'), and f = 0 at both ends."""
    slope = integrated_source
    for k, solution in lower.items():
        slope = slope.plus(solution.slope.times(_Z**k).integral(), -_ONE)
    value = slope.integral()
    # The two constants of integration take away the straight line through the values at the ends.
    start = value.plain(0)
    rise = value.plain(1) - start
    return _Solution(
        value=value._replace(plain=value.plain - start - rise * _Z),
        slope=slope._replace(plain=slope.plain - rise),
    )


_Y = sp.Dummy("y")


def leading_term(point: Sequence[sp.Expr], x: sp.Symbol) -> sp.Expr | None:
    """Of Q at the point z, c0, c1, ..., as x falls to 0; None unless A is known to be favoured in that way."""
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
    """Whether Phi/(c0 y), which is 1 at y = 0, has no root up to y = 1. `ratios` are the limits of c_k/c0."""
    if all(ratio.is_nonnegative for ratio in ratios):
        return True
    if not all(ratio.is_number and ratio.is_real for ratio in ratios):
        return False
    terms = (sp.Rational(ratio.evalf(30)) * _Y**k / (k + 1) for k, ratio in enumerate(ratios))
    return bool(sp.Poly(sp.Add(*terms), _Y).count_roots(0, 1) == 0)
