"""The Kramers-Moyal expansion in 1/N and s.

With x_i = n_i / (beta_i N), the master equation is a series whose n-th term holds N**-n times the
n-th moment of the jumps in x. The first moment is the drift A and the second the diffusion matrix B.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from math import prod

import sympy as sp

from ..model.errors import SkerryError
from .rates import SIZE, STRENGTH, Placement, Rule, System

Z = sp.Symbol("z")

Indices = tuple[int, ...]


@cache
def large_N(rule: Rule) -> tuple[Rule, Rule]:
    """The rule at leading order in 1/N, and the neutral rates of the next order as a slow rule."""
    small = sp.Dummy("epsilon", positive=True)
    rates = [sp.cancel(rate.xreplace({SIZE: 1 / small})) if rate.has(SIZE) else rate for _, rate in rule.transitions]
    try:
        power = min((rate.leadterm(small)[1] for rate in rates if rate != 0), default=0)
    except (ValueError, NotImplementedError, sp.PoleError):
        raise SkerryError("the rates have no expansion in 1/N; write them in frequencies n/N and powers of N") from None
    scaled = [sp.cancel(rate / small**power) if power else rate for rate in rates]
    first = [rate.subs(small, 0) for rate in scaled]
    second = [rate.subs(STRENGTH, 0).diff(small).subs(small, 0) / SIZE for rate in scaled]
    jumps = [jump for jump, _ in rule.transitions]
    leading, following = (
        tuple((jump, _finite(rate, "1/N") / SIZE**power) for jump, rate in zip(jumps, order, strict=True))
        for order in (first, second)
    )
    return Rule(rule.variables, leading, rule.slow), Rule(rule.variables, following, slow=True)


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
