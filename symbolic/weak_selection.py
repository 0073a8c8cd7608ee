"""The Taylor coefficients of Q and T about neutrality, as functions of the start.

With Phi' = c_0 + c_1 z + ..., the chance h of an outcome and the time t counted only over it solve

    h'' + Phi' h' = 0        t'' + Phi' t' = -h/(z(1 - z)),   t(0) = t(1) = 0

in units of N**2/b1. The coefficient of each monomial in the c's follows from lower ones by integrating twice.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import sympy as sp

from .expansion import Z

Powers = tuple[int, ...]  # of c_0, c_1, ...

_NOTHING, _Z, _REST = (sp.Poly(x, Z, domain=sp.QQ) for x in (0, Z, 1 - Z))


class _Logs(NamedTuple):
    """plain + left log(z) + right log(1 - z), for three polynomials."""

    plain: sp.Poly = _NOTHING
    left: sp.Poly = _NOTHING
    right: sp.Poly = _NOTHING

    def plus(self, other: "_Logs", factor: sp.Poly) -> "_Logs":
        return _Logs(*(mine + factor * theirs for mine, theirs in zip(self, other, strict=True)))

    def integral(self) -> "_Logs":
        """By parts. Each logarithm's factor vanishes where it is singular, so only `plain` is left at the ends."""
        left, right = self.left.integrate(), self.right.integrate()
        right -= right(1)
        return _Logs((self.plain - left.quo(_Z) + right.quo(_REST)).integrate(), left, right)

    def written(self, divisor: sp.Expr = sp.S.One) -> sp.Expr:
        plain, left, right = (sp.factor(part.as_expr() / divisor) for part in self)
        return plain + left * sp.log(Z) + right * sp.log(1 - Z)


class _Solution(NamedTuple):
    value: _Logs
    slope: _Logs


def coefficient(quantity: str, powers: Powers) -> sp.Expr:
    """The coefficient of a monomial of the c's in "Q", "T", "T_fixation" or "T_loss", as a function of z."""
    if quantity == "Q":
        return _chance("fixation", powers).value.written()
    outcome = quantity.removeprefix("T").removeprefix("_") or "either"
    neutral_chance = _chance(outcome, (0,) * len(powers)).value.plain
    return _scaled_time_given(outcome, powers).written(neutral_chance.as_expr())


@cache
def _chance(outcome: str, powers: Powers) -> _Solution:
    if any(powers):
        return _solved(_Logs(), [(k, _chance(outcome, lower)) for k, lower in _lowered(powers)])
    neutral = {"fixation": _Z, "loss": _REST, "either": _Z + _REST}[outcome]
    return _Solution(_Logs(neutral), _Logs(neutral.diff()))


@cache
def _time(outcome: str, powers: Powers) -> _Solution:
    # In partial fractions, h/(z(1 - z)) is h(0)/z + h(1)/(1 - z) and a polynomial.
    h = _chance(outcome, powers).value.plain
    polynomial = (h - h(0) * _REST - h(1) * _Z).quo(_Z * _REST)
    source = _Logs(-polynomial.integrate(), _NOTHING - h(0), _NOTHING + h(1))
    return _solved(source, [(k, _time(outcome, lower)) for k, lower in _lowered(powers)])


@cache
def _scaled_time_given(outcome: str, powers: Powers) -> _Logs:
    """t/h, by long division of the two series; times the neutral h, which divides every coefficient of h."""
    neutral_chance = _chance(outcome, (0,) * len(powers)).value.plain
    rest = _time(outcome, powers).value
    for lower in product(*(range(power + 1) for power in powers)):
        if lower != powers:
            h = _chance(outcome, tuple(a - b for a, b in zip(powers, lower, strict=True))).value.plain
            rest = rest.plus(_scaled_time_given(outcome, lower), -h.quo(neutral_chance))
    return rest


def _lowered(powers: Powers) -> list[tuple[int, Powers]]:
    """Each k whose c_k divides the monomial, with the monomial that is left."""
    return [(k, (*powers[:k], power - 1, *powers[k + 1 :])) for k, power in enumerate(powers) if power]


def _solved(integrated_source: _Logs, lower: list[tuple[int, _Solution]]) -> _Solution:
    """f'' = source - (the sum of z**k f' over the lower coefficients), with f = 0 at both ends."""
    slope = integrated_source
    for k, solution in lower:
        slope = slope.plus(_Logs().plus(solution.slope, _Z**k).integral(), _NOTHING - 1)
    value = slope.integral()
    start, rise = value.plain(0), value.plain(1) - value.plain(0)
    return _Solution(value._replace(plain=value.plain - start - rise * _Z), slope._replace(plain=slope.plain - rise))
