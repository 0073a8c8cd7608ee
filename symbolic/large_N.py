"""A rule as N grows: its leading order in 1/N, the next order, and what of it is mutation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import sympy as sp

from ..model.errors import NoDiffusion
from ..model.rules import SIZE, STRENGTH, Mean
from .frequencies import SCALED_STRENGTH, ScaledRule

_SMALL = sp.Dummy("epsilon", positive=True)  # 1/N


class LargeN(NamedTuple):
    """A rule at leading order in 1/N, and the next order as a slow rule."""

    leading: ScaledRule
    following: ScaledRule


class _InSmall(NamedTuple):
    """The lowest power of 1/N in a rule, and its rates over that power as functions of 1/N."""

    power: sp.Expr
    rates: list[sp.Expr]


@cache
def large_N(rule: ScaledRule) -> LargeN:
    """Where selection acts at leading order, s is small, and the next order is taken at s = 0.

    Where it comes only as s/N, it is as strong as the noise, and the next order keeps it whole.
    """
    power, rates = _in_small(rule)
    leading, following = [], []
    for rate, whole in zip(rates, _keeps_s_whole(rule), strict=True):
        slope = rate.subs(STRENGTH, SCALED_STRENGTH if whole else 0).diff(_SMALL)
        leading.append(smooth(rate.subs(_SMALL, 0), "1/N") / SIZE**power)
        following.append(smooth(slope.subs(_SMALL, 0) / SIZE, "1/N") / SIZE**power)
    return LargeN(replace(rule, rates=tuple(leading)), replace(rule, rates=tuple(following), slow=True))


def smooth(expr: sp.Expr, small: str) -> sp.Expr:
    """A coefficient of a series, which must be finite."""
    if not is_finite(expr) or any(logarithm.has(SIZE) for logarithm in expr.atoms(sp.log)):
        raise NoDiffusion(f"the rates are not power series in {small}; write them so that they are smooth at 0")
    return expr


def is_finite(expr: sp.Expr) -> bool:
    return not expr.has(sp.nan, sp.zoo, sp.oo, -sp.oo)


@cache
def _in_small(rule: ScaledRule) -> _InSmall:
    try:
        rates = [_as_function_of_small(rate) for rate in rule.rates]
        power = min((_lowest_power(rate) for rate in rates if rate != 0), default=sp.S.Zero)
    except (ValueError, NotImplementedError, sp.PoleError):
        raise NoDiffusion("the rates have no expansion in 1/N; write them in frequencies n/N and powers of N") from None
    return _InSmall(power, [sp.cancel(rate / _SMALL**power) if power else rate for rate in rates])


def _as_function_of_small(rate: sp.Expr) -> sp.Expr:
    """Each mean gives up its lowest power, so that it is finite at 1/N = 0."""

    def regular(term: sp.Expr) -> sp.Expr:
        power = _lowest_power(sp.cancel(term))
        return _SMALL**power * Mean(sp.cancel(term / _SMALL**power))

    if not rate.has(SIZE):
        return rate
    return sp.cancel(rate.xreplace({SIZE: 1 / _SMALL}).replace(Mean, regular))


def _lowest_power(rate: sp.Expr) -> sp.Expr:
    return rate.replace(Mean, lambda term: Mean(term.subs(_SMALL, 0))).leadterm(_SMALL)[1]


def leading_term(expr: sp.Expr) -> sp.Expr | None:
    """Of any function of N, as N grows; None if it has none."""
    try:
        return sp.cancel(expr.xreplace({SIZE: 1 / _SMALL})).as_leading_term(_SMALL).xreplace({_SMALL: 1 / SIZE})
    except (ValueError, NotImplementedError, sp.PoleError):
        return None


def _keeps_s_whole(rule: ScaledRule) -> list[bool]:
    """For each rate, whether s is absent at leading order: from that rate, or from the drift as a whole."""
    rates = _in_small(rule).rates
    leading = [rate.subs(_SMALL, 0) for rate in rates]
    if any(rate.has(_SMALL) for rate in rates) and not _drift_has(rule, leading, STRENGTH):
        return [True] * len(rates)
    return [not rate.has(STRENGTH) for rate in leading]


def _drift_has(rule: ScaledRule, rates: Sequence[sp.Expr], symbol: sp.Symbol) -> bool:
    """Whether the drift that these rates would give to the rule's jumps depends on a symbol."""
    for slot in range(len(rule.variables)):
        drift = sp.Add(*(jump[slot] * rate for jump, rate in zip(rule.jumps, rates, strict=True)))
        if drift.has(symbol) and not _vanishes(drift.diff(symbol)):
            return True
    return False


def _vanishes(expr: sp.Expr) -> bool:
    """One point settles most cases, without multiplying out."""
    symbols = sorted(expr.free_symbols, key=sp.default_sort_key)
    sample = expr.xreplace({symbol: sp.Rational(k + 3, 10 * k + 37) for k, symbol in enumerate(symbols)})
    if sample.is_Rational and sample != 0:
        return False
    return bool(sp.cancel(expr) == 0)


def has_scaled_selection(rule: ScaledRule) -> bool:
    """Whether the drift has selection of order s/N, which `large_N` keeps whole."""
    return _drift_has(rule, large_N(rule).following.rates, SCALED_STRENGTH)


def left_out(rule: ScaledRule) -> list[str]:
    """The orders of the drift, relative to the leading one, that a rule has and `large_N` drops."""
    slopes = [rate.diff(_SMALL) for rate in _in_small(rule).rates]
    taken_at_s_zero = [
        sp.S.Zero if whole else slope.subs(_SMALL, 0) for slope, whole in zip(slopes, _keeps_s_whole(rule), strict=True)
    ]
    found = []
    if _drift_has(rule, taken_at_s_zero, STRENGTH):
        found.append("s/N")
    if _drift_has(rule, slopes, _SMALL):
        found.append("1/N**2")
    return found


@cache
def with_mutation_apart(rule: ScaledRule) -> tuple[ScaledRule, ...]:
    """A user's rule, and as a slow rule of its own whatever part of it goes on once an allele is fixed.

    A gain that has the rate r where there is no A holds the mutation r (1 - x), and a loss that has the rate r where
    there is no B holds r x. That is so whether the user wrote mutation as a transition or into the births.
    """
    if rule.vetted:
        return (rule,)
    mutation = tuple(_mutation_in(rule, jump, rate) for jump, rate in zip(rule.jumps, rule.rates, strict=True))
    if all(rate == 0 for rate in mutation):
        return (rule,)
    rest = tuple(sp.cancel(rate - part) if part != 0 else rate for rate, part in zip(rule.rates, mutation, strict=True))
    return replace(rule, rates=rest), replace(rule, rates=mutation, slow=True)


def _mutation_in(rule: ScaledRule, jump: tuple[int, ...], rate: sp.Expr) -> sp.Expr:
    is_gain = sum(jump) > 0
    at_the_end = rate.xreplace(dict.fromkeys(rule.variables, sp.Integer(not is_gain)))
    neutral = at_the_end.subs(STRENGTH, 0)
    if not is_finite(neutral) or _vanishes(neutral):
        return sp.S.Zero
    moved = [x for x, step in zip(rule.variables, jump, strict=True) if step]
    return at_the_end * sp.Mul(*(1 - x if is_gain else x for x in moved))
