"""A rule as N grows: its leading order in 1/N, the next order, and what of it is mutation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import sympy as sp

from ...model.errors import NoDiffusion
from ...model.parts.rules import SIZE, STRENGTH, Mean
from .frequencies import SCALED_STRENGTH, ScaledInstance, ScaledRule, System

UNEXPANDED_S = sp.Dummy("s_unexpanded")

_EPSILON = sp.Dummy("epsilon", positive=True)  # 1/N
_AT_THE_LIMIT = {_EPSILON: sp.S.Zero}


class _RatesInEpsilon(NamedTuple):
    """The lowest power of 1/N in a rule, and its rates over that power as functions of 1/N."""

    power: sp.Expr
    rates: list[sp.Expr]


@cache
def leading_order(rule: ScaledRule) -> ScaledRule:
    """Return the rule at leading order in 1/N."""
    power, rates = _in_epsilon(rule)
    limits = (smooth(rate.xreplace(_AT_THE_LIMIT), "1/N") / SIZE**power for rate in rates)
    return replace(rule, rates=tuple(limits))


def leading_rates(instance: ScaledInstance, x: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return an instance's rates in the state x, at leading order in 1/N and without expanding in s."""
    return [instance.at(rate, x) for rate in leading_order(instance.rule).rates]


def leading_drift(system: System, x: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return beta_i A_i for each node in the state x, at leading order in 1/N and without expanding in s."""
    drift = [sp.S.Zero] * len(x)
    for instance in system.instances:
        for jump, rate in zip(instance.rule.jumps, leading_rates(instance, x), strict=True):
            for node, step in zip(instance.nodes, jump, strict=True):
                drift[node] += step * system.per_deme(instance, node) * rate
    return drift


@cache
def next_order(rule: ScaledRule) -> ScaledRule:
    """Return the first correction in 1/N, as a slow rule.

    Where selection acts at leading order, s is small, and this is taken at s = 0. Where it comes only as s/N, it is as
    strong as genetic drift, and is not expanded in s.
    """
    power, rates = _in_epsilon(rule)
    corrections = []
    for rate, is_scaled in zip(rates, _has_only_scaled_s(rule), strict=True):
        derivative = rate.xreplace({STRENGTH: SCALED_STRENGTH if is_scaled else sp.S.Zero}).diff(_EPSILON)
        corrections.append(smooth(derivative.xreplace(_AT_THE_LIMIT) / SIZE, "1/N") / SIZE**power)
    return replace(rule, rates=tuple(corrections), slow=True)


def unexpanded(rule: ScaledRule) -> tuple[ScaledRule, ScaledRule]:
    """Return both orders in 1/N, with `UNEXPANDED_S` in the place of s. Their order 0 in s is then the whole rate."""
    leading = leading_order(rule)
    rates = tuple(rate.xreplace({STRENGTH: UNEXPANDED_S}) for rate in leading.rates)
    return replace(leading, rates=rates), next_order(rule)


def smooth(expr: sp.Expr, small: str) -> sp.Expr:
    """Return a coefficient of a series in `small`, or raise NoDiffusion if it is not finite."""
    if not is_finite(expr) or any(logarithm.has(SIZE) for logarithm in expr.atoms(sp.log)):
        raise NoDiffusion(f"the rates are not power series in {small}; write them so that they are smooth at 0")
    return expr


def is_finite(expr: sp.Expr) -> bool:
    return not expr.has(sp.nan, sp.zoo, sp.oo, -sp.oo)


@cache
def _in_epsilon(rule: ScaledRule) -> _RatesInEpsilon:
    """Write a rule's rates as functions of 1/N, with their lowest power taken out."""
    parts = [_with_size_apart(rate, rule.variables) for rate in rule.rates]
    try:
        varying = [_as_function_of_epsilon(with_size) for _, with_size in parts]
        powers = [_lowest_power(part) for rate, part in zip(rule.rates, varying, strict=True) if 0 not in (rate, part)]
    except (ValueError, NotImplementedError, sp.PoleError):
        raise NoDiffusion("the rates have no expansion in 1/N; write them in frequencies n/N and powers of N") from None
    power = min(powers, default=sp.S.Zero)
    if power:
        varying = [_cancelled(part / _EPSILON**power) for part in varying]
    varying = [_with_roots_as_constants(part) for part in varying]
    return _RatesInEpsilon(power, [rest * part for (rest, _), part in zip(parts, varying, strict=True)])


def _with_roots_as_constants(rate: sp.Expr) -> sp.Expr:
    """Leave only whole powers of 1/N: in s/sqrt(N), the root is a constant factor of s, like an alpha."""
    roots = (power for power in rate.atoms(sp.Pow) if power.base == _EPSILON and not power.exp.is_Integer)
    return rate.xreplace({root: _EPSILON ** sp.floor(root.exp) / SIZE ** (root.exp % 1) for root in roots})


def _cancelled(expr: sp.Expr) -> sp.Expr:
    """Bring an expression to lowest terms, and also each exponent that holds 1/N.

    SymPy's `cancel` alone would split an exponent such as s (n - 1)/(N - 1) into terms that are infinite at 1/N = 0.
    """
    names = {power: sp.Dummy(positive=True) for power in sp.ordered(expr.atoms(sp.exp)) if power.has(_EPSILON)}
    substitutions = {name: sp.exp(_cancelled(power.exp)) for power, name in names.items()}
    return sp.cancel(expr.xreplace(names)).xreplace(substitutions)


def _with_size_apart(rate: sp.Expr, variables: Sequence[sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    """Split a rate into two factors, of which only the second holds N.

    Where that is a constant, the first need not be multiplied out.
    """
    rest, with_size = rate.as_independent(SIZE, as_Add=False)
    if with_size.has(STRENGTH, Mean, *variables):
        return sp.S.One, rate
    return rest, with_size


def _as_function_of_epsilon(rate: sp.Expr) -> sp.Expr:
    """Write a rate in 1/N. Each mean gives up its lowest power, so that it is finite at 1/N = 0."""

    def regular(term: sp.Expr) -> sp.Expr:
        power = _lowest_power(_cancelled(term))
        return _EPSILON**power * Mean(_cancelled(term / _EPSILON**power))

    if not rate.has(SIZE):
        return rate
    return _cancelled(rate.xreplace({SIZE: 1 / _EPSILON}).replace(Mean, regular))


def _lowest_power(rate: sp.Expr) -> sp.Expr:
    with_plain_means = rate.replace(Mean, lambda term: Mean(term.xreplace(_AT_THE_LIMIT)))
    return with_plain_means.replace(sp.exp, _about_its_limit).leadterm(_EPSILON)[1]


def _about_its_limit(exponent: sp.Expr) -> sp.Expr:
    """Write exp(exponent) as its limit times a factor that tends to 1, which SymPy's `leadterm` needs."""
    limit = exponent.xreplace(_AT_THE_LIMIT)
    if not is_finite(limit):
        return sp.exp(exponent)
    return sp.exp(limit) * sp.exp(sp.factor(exponent - limit))


def leading_term(expr: sp.Expr) -> sp.Expr | None:
    """Return the leading term of any function of N as N grows, or None if it has none."""
    try:
        return _cancelled(expr.xreplace({SIZE: 1 / _EPSILON})).as_leading_term(_EPSILON).xreplace({_EPSILON: 1 / SIZE})
    except (ValueError, NotImplementedError, sp.PoleError):
        return None


def _has_only_scaled_s(rule: ScaledRule) -> list[bool]:
    """Return, for each rate, whether s is absent at leading order: from that rate, or from the drift term."""
    rates = _in_epsilon(rule).rates
    leading = [rate.xreplace(_AT_THE_LIMIT) for rate in rates]
    if any(rate.has(_EPSILON) for rate in rates) and not _drift_has(rule, leading, STRENGTH):
        return [True] * len(rates)
    return [not rate.has(STRENGTH) for rate in leading]


def _drift_has(rule: ScaledRule, rates: Sequence[sp.Expr], symbol: sp.Symbol) -> bool:
    """Return whether the drift term that these rates would give to the rule's jumps depends on a symbol."""
    for slot in range(len(rule.variables)):
        drift = sp.Add(*(jump[slot] * rate for jump, rate in zip(rule.jumps, rates, strict=True)))
        if drift.has(symbol) and _depends_on(drift, symbol):
            return True
    return False


def _at_a_sample(expr: sp.Expr, apart: sp.Symbol | None = None) -> sp.Expr:
    """Give all symbols but one arbitrary values, which settles most questions without multiplying out."""
    symbols = sorted(expr.free_symbols - {apart}, key=str)
    return expr.xreplace({symbol: sp.Rational(k + 3, 10 * k + 37) for k, symbol in enumerate(symbols)})


def vanishes(expr: sp.Expr) -> bool:
    """Return whether an expression is zero for all values of its symbols."""
    sample = _at_a_sample(expr)
    if sample.is_Rational and sample != 0:
        return False
    return bool(sp.cancel(expr) == 0)


def _depends_on(expr: sp.Expr, symbol: sp.Symbol) -> bool:
    sample = _at_a_sample(expr, apart=symbol)
    first, second = (sample.xreplace({symbol: sp.Rational(1, k)}) for k in (7, 11))
    if first.is_Rational and second.is_Rational and first != second:
        return True
    return not vanishes(expr.diff(symbol))


def has_scaled_selection(rule: ScaledRule) -> bool:
    """Return whether the drift term has selection of order s/N, which is not expanded in s."""
    return _drift_has(rule, next_order(rule).rates, SCALED_STRENGTH)


def left_out(rule: ScaledRule) -> list[str]:
    """Return the orders of the drift term, relative to the leading one, that a rule has and the expansion drops."""
    derivatives = [rate.diff(_EPSILON) for rate in _in_epsilon(rule).rates]
    taken_at_s_zero = [
        sp.S.Zero if is_scaled else derivative.xreplace(_AT_THE_LIMIT)
        for derivative, is_scaled in zip(derivatives, _has_only_scaled_s(rule), strict=True)
    ]
    is_present = {"s/N": _drift_has(rule, taken_at_s_zero, STRENGTH), "1/N**2": _drift_has(rule, derivatives, _EPSILON)}
    return [order for order in is_present if is_present[order]]


@cache
def with_mutation_apart(rule: ScaledRule) -> tuple[ScaledRule, ...]:
    """Split a user's rule into the rest and, as a slow rule, any part that goes on once an allele is fixed.

    A gain that has the rate r where there is no A holds the mutation r (1 - x), and a loss that has the rate r where
    there is no B holds r x. That is so whether the user wrote mutation as a transition or into the births.
    """
    if rule.built_in:
        return (rule,)
    mutation = tuple(_mutation_in(rule, jump, rate) for jump, rate in zip(rule.jumps, rule.rates, strict=True))
    if all(rate == 0 for rate in mutation):
        return (rule,)
    rest = tuple(sp.cancel(rate - part) if part != 0 else rate for rate, part in zip(rule.rates, mutation, strict=True))
    return replace(rule, rates=rest), replace(rule, rates=mutation, slow=True)


def _mutation_in(rule: ScaledRule, jump: tuple[int, ...], rate: sp.Expr) -> sp.Expr:
    if rule.alleles:
        return _mutation_in_a_reaction(rule, jump, rate)
    is_gain = sum(jump) > 0
    at_the_end = rate.xreplace(dict.fromkeys(rule.variables, sp.Integer(not is_gain)))
    neutral = at_the_end.subs(STRENGTH, 0)
    if not is_finite(neutral) or vanishes(neutral):
        return sp.S.Zero
    moved = [x for x, step in zip(rule.variables, jump, strict=True) if step]
    return at_the_end * sp.Mul(*(1 - x if is_gain else x for x in moved))


def _mutation_in_a_reaction(rule: ScaledRule, jump: tuple[int, ...], rate: sp.Expr) -> sp.Expr:
    """Return the rate at which a reaction makes copies of an allele where there are none."""
    for copies in rule.alleles:
        if sum(number * step for number, step in zip(copies, jump, strict=True)) > 0:
            without = rate.xreplace({x: sp.S.Zero for x, number in zip(rule.variables, copies, strict=True) if number})
            if is_finite(without) and not vanishes(without):
                return without
    return sp.S.Zero
