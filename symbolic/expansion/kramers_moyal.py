"""The Kramers-Moyal expansion in 1/N and s.

With x_i = n_i / (beta_i N), the master equation is a series whose n-th term holds N**-n times the
n-th moment of the jumps in x. The first moment is the drift coefficient A and the second the diffusion matrix B.

Where a generation is drawn at once, A is the mean change that it makes, and the higher terms are its cumulants.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from math import comb, prod
from typing import NamedTuple

import sympy as sp

from ...model.parts.rules import STRENGTH, Mean
from ..algebra.field import with_plain_arguments
from .frequencies import ScaledInstance, ScaledRule, System
from .large_N import leading_order, next_order, smooth

Z = sp.Symbol("z")

Indices = tuple[int, ...]


@cache
def in_s(expr: sp.Expr, order: int) -> sp.Expr:
    """Return the coefficient of s**order in the power series of an expression."""
    constant, varying = expr.as_independent(STRENGTH, as_Add=False)
    if expr.is_Mul and 1 not in (constant, varying):
        return in_s(constant, 0) * in_s(varying, order)
    above, below = expr.as_numer_denom()
    if order == 0 or not below.has(STRENGTH) or in_s(below, 0) == 0:
        derivative = smooth(expr.diff(STRENGTH, order).xreplace({STRENGTH: sp.S.Zero}), "s")
        return sp.factor(derivative.replace(Mean, _by_terms) / sp.factorial(order))
    # Long division: the derivatives of a quotient swell.
    known = sp.Add(*(in_s(below, k) * in_s(expr, order - k) for k in range(1, order + 1)))
    return sp.factor((in_s(above, order) - known) / in_s(below, 0))


def _by_terms(inside: sp.Expr) -> sp.Expr:
    """Split a mean term by term, as it is linear and that of 1 is 1. Mean(x) + Mean(1 - x) then cancels to 1."""
    terms = (term.as_coeff_Mul() for term in sp.Add.make_args(sp.expand(inside)))
    return sp.Add(*(number * Mean(rest) for number, rest in terms))


@cache
def moment(rule: ScaledRule, slots: Indices, order: int) -> sp.Expr:
    """Return the order s**order of a moment of the jumps, factored. `slots` names the variable of each factor."""
    return factored(summed_moment(rule, slots, order))


def summed_moment(rule: ScaledRule, slots: Indices, order: int) -> sp.Expr:
    """Return the order s**order of a moment of the jumps, as the plain sum over the transitions."""
    if rule.draws:
        return _generation_cumulant(rule, slots, order)
    terms = (
        prod(jump[k] for k in slots) * in_s(rate, order) for jump, rate in zip(rule.jumps, rule.rates, strict=True)
    )
    return sp.Add(*terms)


def _generation_cumulant(rule: ScaledRule, slots: Indices, order: int) -> sp.Expr:
    """Return a cumulant of one offspring. The mean has x subtracted, as the offspring replaces an individual."""
    if rule.slow:
        return _offspring_moment(rule, slots, order)
    cumulant = _cumulant(rule, tuple(sorted(slots)), order)
    return cumulant - rule.variables[slots[0]] if (len(slots), order) == (1, 0) else cumulant


@cache
def _offspring_moment(rule: ScaledRule, slots: Indices, order: int) -> sp.Expr:
    """Return the order s**order of the mean of a product of one offspring's counts."""
    terms = (
        prod(jump[k] for k in slots) * in_s(probability.args[0], order)
        for jump, probability in zip(rule.jumps, rule.rates, strict=True)
        if probability != 0 and all(jump[k] for k in slots)
    )
    number, rest = factored(sp.Add(*terms)).as_coeff_Mul()
    return number * Mean(rest)


@cache
def _cumulant(rule: ScaledRule, slots: Indices, order: int) -> sp.Expr:
    """Return the order s**order of a joint cumulant of one offspring's counts.

    A moment is the sum, over each subset of the factors that holds the first, of its cumulant times the moment of the
    rest.
    """
    first, others = slots[0], Counter(slots[1:])
    total = _offspring_moment(rule, slots, order)
    for taken in product(*(range(number + 1) for number in others.values())):
        subset = Counter(dict(zip(others, taken, strict=True)))
        rest = tuple((others - subset).elements())
        if rest:
            ways = prod(map(comb, others.values(), taken))
            for k in range(order + 1):
                part = _cumulant(rule, (first, *subset.elements()), k)
                total -= ways * part * _offspring_moment(rule, rest, order - k)
    return total


def factored(expr: sp.Expr) -> sp.Expr:
    """Factor an expression, with 1 - x in place of SymPy's x - 1."""
    factors = []
    for factor in sp.Mul.make_args(sp.factor(expr)):
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_Integer and base.as_coeff_Add()[0] < 0:
            factors += [(-1) ** power, (-base) ** power]
        else:
            factors.append(factor)
    return sp.Mul(*factors)


@cache
def taylor(
    expr: sp.Expr, variables: tuple[sp.Symbol, ...], centre: tuple[sp.Expr, ...], degree: int
) -> dict[Indices, sp.Expr]:
    """Return the non-zero Taylor coefficients about a point. A key lists a monomial's variables, in rising order."""
    at_z = dict(zip(variables, centre, strict=True))
    level: dict[Indices, sp.Expr] = {(): expr}
    terms: dict[Indices, sp.Expr] = {(): expr.xreplace(at_z)}
    for _ in range(degree):
        level = dict(_next_degree(level, variables))
        terms |= {key: term.xreplace(at_z) for key, term in level.items()}
    return {key: with_plain_arguments(term) for key, term in terms.items() if term != 0}


def _next_degree(level: dict[Indices, sp.Expr], variables: Sequence[sp.Symbol]) -> Iterator[tuple[Indices, sp.Expr]]:
    """Yield the derivatives of one more order, each over the factorials of its powers."""
    for key, term in level.items():
        for k in range(max(key, default=0), len(variables)):
            derivative = term.diff(variables[k])
            if derivative != 0:
                yield (*key, k), derivative / (key.count(k) + 1)


@cache
def _moving(rule: ScaledRule, rank: int) -> list[Indices]:
    """Return the choices of `rank` variables that one jump moves together."""
    if rule.draws:
        return list(product(range(len(rule.variables)), repeat=rank))
    moved = [[k for k, step in enumerate(jump) if step] for jump in rule.jumps]
    return sorted({slots for variables in moved for slots in product(variables, repeat=rank)})


class MomentTerm(NamedTuple):
    """The term that one instance adds to the moment of the jumps in `nodes`, without the instance's weight."""

    instance: ScaledInstance
    nodes: Indices
    term: sp.Expr


def moments(system: System, rank: int, order: int, slow: bool = False) -> Iterator[MomentTerm]:
    """Yield the terms of the moments of one rank at one order in s, from the fast rules or from the slow ones."""
    for instance in system.instances:
        for slots, term in moments_of_rule(instance.rule, rank, order, slow):
            yield MomentTerm(instance, tuple(instance.nodes[k] for k in slots), term)


@cache
def moments_of_rule(rule: ScaledRule, rank: int, order: int, slow: bool) -> list[tuple[Indices, sp.Expr]]:
    """Return a rule's non-zero moments of one rank at one order in s, each with its slots."""
    parts = (part for part in (leading_order(rule), next_order(rule)) if part.slow == slow)
    terms = [(slots, moment(part, slots, order)) for part in parts for slots in _moving(part, rank)]
    return [(slots, term) for slots, term in terms if term != 0]


def orders_of(rank: int, order: int) -> list[tuple[int, bool]]:
    """Return each power of s in a Kramers-Moyal coefficient, and whether it comes from the slow rules.

    Only the drift coefficient has those.
    """
    fast = [(k, False) for k in range(order + 1)]
    return [*fast, (0, True)] if rank == 1 else fast


def coefficients(system: System, x: Sequence[sp.Expr], rank: int, order: int) -> dict[Indices, sp.Expr]:
    """Return the non-zero Kramers-Moyal coefficients of one rank, up to s**order, keyed by their demes."""
    by_order: dict[Indices, list[sp.Expr]] = {}
    for k, slow in orders_of(rank, order):
        for nodes, term in at_one_order(system, x, rank, k, slow).items():
            by_order.setdefault(nodes, []).append(system.s**k * term)
    return {nodes: sp.Add(*group) for nodes, group in by_order.items()}


def at_one_order(system: System, x: Sequence[sp.Expr], rank: int, order: int, slow: bool) -> dict[Indices, sp.Expr]:
    """Return the terms in s**order of the Kramers-Moyal coefficients of one rank, keyed by their demes.

    On classes they are those of the mean of x over each class, whose demes are alike.
    """
    terms: dict[Indices, list[sp.Expr]] = {}
    for instance, nodes, term in moments(system, rank, order, slow):
        sizes = [system.beta[node] for node in nodes] + [system.counts[node] for node in nodes[1:]]
        weight = system.per_deme(instance, nodes[0]) / sp.Mul(*sizes)
        terms.setdefault(nodes, []).append(sp.Mul(weight, instance.at(term, x)))
    return {nodes: sp.Add(*group) for nodes, group in terms.items()}
