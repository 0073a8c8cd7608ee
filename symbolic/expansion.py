"""The Kramers-Moyal expansion in 1/N and s.

With x_i = n_i / (beta_i N), the master equation is a series whose n-th term holds N**-n times the
n-th moment of the jumps in x. The first moment is the drift A and the second the diffusion matrix B.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from math import prod
from typing import NamedTuple

import sympy as sp

from ..model.errors import SkerryError
from .rates import SCALED_STRENGTH, SIZE, STRENGTH, Placement, Rule, System

Z = sp.Symbol("z")
_SMALL = sp.Dummy("epsilon", positive=True)  # 1/N

Indices = tuple[int, ...]


class LargeN(NamedTuple):
    """A rule at leading order in 1/N, and the next order as a slow rule."""

    leading: Rule
    following: Rule


@cache
def large_N(rule: Rule) -> LargeN:
    """Where selection acts at leading order, s is small, and the next order is taken at s = 0. Where it comes only
    as s/N, it is as strong as the noise, and the next order keeps it whole."""
    jumps = [jump for jump, _ in rule.transitions]
    power, scaled = _in_small(rule)
    first = [rate.subs(_SMALL, 0) for rate in scaled]
    second = [
        rate.subs(STRENGTH, SCALED_STRENGTH if whole else 0).diff(_SMALL).subs(_SMALL, 0) / SIZE
        for rate, whole in zip(scaled, _keeps_s_whole(rule), strict=True)
    ]
    leading, following = (
        tuple((jump, _finite(rate, "1/N") / SIZE**power) for jump, rate in zip(jumps, order, strict=True))
        for order in (first, second)
    )
    return LargeN(Rule(rule.variables, leading, rule.slow), Rule(rule.variables, following, slow=True))


@cache
def _in_small(rule: Rule) -> tuple[sp.Expr, list[sp.Expr]]:
    """The lowest power of 1/N in a rule, and its rates over that power as functions of 1/N."""
    rates = [sp.cancel(rate.xreplace({SIZE: 1 / _SMALL})) if rate.has(SIZE) else rate for _, rate in rule.transitions]
    try:
        power = min((rate.leadterm(_SMALL)[1] for rate in rates if rate != 0), default=0)
    except (ValueError, NotImplementedError, sp.PoleError):
        raise SkerryError("the rates have no expansion in 1/N; write them in frequencies n/N and powers of N") from None
    return power, [sp.cancel(rate / _SMALL**power) if power else rate for rate in rates]


def _keeps_s_whole(rule: Rule) -> list[bool]:
    """For each rate, whether s is absent at leading order: from that rate, or from the drift as a whole."""
    scaled = _in_small(rule)[1]
    first = [rate.subs(_SMALL, 0) for rate in scaled]
    if any(rate.has(_SMALL) for rate in scaled) and not _drift_has(rule, first, STRENGTH):
        return [True] * len(first)
    return [not rate.has(STRENGTH) for rate in first]


def _drift_has(rule: Rule, rates: Sequence[sp.Expr], symbol: sp.Symbol) -> bool:
    """Whether the drift that these rates would give to the rule's jumps depends on a symbol."""
    for slot in range(len(rule.variables)):
        drift = sp.Add(*(jump[slot] * rate for (jump, _), rate in zip(rule.transitions, rates, strict=True)))
        if drift.has(symbol) and not _vanishes(drift.diff(symbol)):
            return True
    return False


def _vanishes(expr: sp.Expr) -> bool:
    """One point settles most cases, without multiplying out."""
    symbols = sorted(expr.free_symbols, key=sp.default_sort_key)
    sample = expr.xreplace({symbol: sp.Rational(k + 3, 10 * k + 37) for k, symbol in enumerate(symbols)})
    return not (sample.is_Rational and sample != 0) and bool(sp.cancel(expr) == 0)


def has_scaled_selection(rule: Rule) -> bool:
    """Whether the drift has selection of order s/N, which `large_N` keeps whole."""
    return _drift_has(rule, [rate for _, rate in large_N(rule).following.transitions], SCALED_STRENGTH)


def left_out(rule: Rule) -> list[str]:
    """The orders of the drift, relative to the leading one, that a rule has and `large_N` drops."""
    scaled = _in_small(rule)[1]
    slopes = [rate.diff(_SMALL) for rate in scaled]
    at_s_zero = [
        sp.S.Zero if whole else slope.subs(_SMALL, 0) for slope, whole in zip(slopes, _keeps_s_whole(rule), strict=True)
    ]
    found = []
    if _drift_has(rule, at_s_zero, STRENGTH):
        found.append("s/N")
    if _drift_has(rule, slopes, _SMALL):
        found.append("1/N**2")
    return found


@cache
def in_s(expr: sp.Expr, order: int) -> sp.Expr:
    """The coefficient of s**order."""
    above, below = expr.as_numer_denom()
    if order == 0 or not below.has(STRENGTH) or in_s(below, 0) == 0:
        return sp.factor(_finite(expr.diff(STRENGTH, order).subs(STRENGTH, 0), "s") / sp.factorial(order))
    # Long division: the derivatives of a quotient swell.
    known = sp.Add(*(in_s(below, k) * in_s(expr, order - k) for k in range(1, order + 1)))
    return sp.factor((in_s(above, order) - known) / in_s(below, 0))


def _finite(expr: sp.Expr, small: str) -> sp.Expr:
    if expr.has(sp.nan, sp.zoo, sp.oo) or any(f.has(SIZE) for f in expr.atoms(sp.log)):
        raise SkerryError(f"the rates are not power series in {small}; write them so that they are smooth at 0")
    return expr


@cache
def moment(rule: Rule, slots: Indices, order: int) -> sp.Expr:
    """The part of order s**order of a moment of the jumps; `slots` names the variable of each factor."""
    terms = (prod(jump[k] for k in slots) * in_s(rate, order) for jump, rate in rule.transitions)
    return factored(sp.Add(*terms))


def factored(expr: sp.Expr) -> sp.Expr:
    """Factored, with 1 - x in place of SymPy's x - 1."""
    factors = []
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(sp.factor(expr))):
        flip = base.is_Add and power.is_Integer and base.as_coeff_Add()[0] < 0
        factors += [(-1) ** power, (-base) ** power] if flip else [base**power]
    return sp.Mul(*factors)


@cache
def taylor(expr: sp.Expr, variables: tuple[sp.Symbol, ...], degree: int) -> dict[Indices, sp.Expr]:
    """The non-zero Taylor coefficients about x = z, keyed by the variables of each monomial."""
    level: dict[Indices, sp.Expr] = {(): expr}
    found: dict[Indices, sp.Expr] = {}
    for _ in range(degree + 1):
        found |= {key: term.xreplace(dict.fromkeys(variables, Z)) for key, term in level.items()}
        level = {
            (*key, k): change / (key.count(k) + 1)
            for key, term in level.items()
            for k in range(max(key, default=0), len(variables))
            if len(key) < degree and (change := term.diff(variables[k])) != 0
        }
    return {key: term for key, term in found.items() if term != 0}


@cache
def _slots(rule: Rule, rank: int) -> list[Indices]:
    moved = [[k for k, step in enumerate(jump) if step] for jump, _ in rule.transitions]
    return sorted({slots for variables in moved for slots in product(variables, repeat=rank)})


def moments(system: System, rank: int, order: int, slow: bool = False) -> Iterator[tuple[Placement, Indices, sp.Expr]]:
    """Each placement's part in the moments of one rank: the nodes that jump, and the rule's own moment."""
    for placement in system.placements:
        for rule in large_N(placement.rule):
            if rule.slow == slow:
                for slots in _slots(rule, rank):
                    if (term := moment(rule, slots, order)) != 0:
                        yield placement, tuple(placement.nodes[k] for k in slots), term


def coefficients(system: System, x: Sequence[sp.Expr], rank: int, order: int) -> dict[Indices, sp.Expr]:
    """The non-zero Kramers-Moyal coefficients of one rank, up to s**order, keyed by their demes."""
    parts: dict[Indices, list[sp.Expr]] = {}
    stages = [(k, False) for k in range(order + 1)] + [(0, True)] * (rank == 1)
    for k, slow in stages:
        terms: dict[Indices, list[sp.Expr]] = {}
        for placement, nodes, term in moments(system, rank, k, slow):
            local = {v: x[node] for v, node in zip(placement.rule.variables, placement.nodes, strict=True)}
            weight = placement.weight / sp.Mul(*(system.beta[node] for node in nodes))
            terms.setdefault(nodes, []).append(sp.Mul(weight, system.bound(term.xreplace(local), placement)))
        for nodes, group in terms.items():
            parts.setdefault(nodes, []).append(system.s**k * sp.Add(*group))
    return {nodes: sp.Add(*group) for nodes, group in parts.items()}
