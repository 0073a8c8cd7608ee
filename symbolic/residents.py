"""The equilibrium of one allele of reactions on its own, at any s."""

import sympy as sp

from ..model.description import Description
from ..model.errors import SkerryError
from ..model.rules import STRENGTH
from . import large_N
from .expansion import Z
from .frequencies import System
from .manifold import Curve

_MAX_UNKNOWNS = 3


def alone(model: Description, system: System, curve: Curve, other: str) -> list[sp.Expr]:
    """x for each type, where the allele `other` is absent. It is the end of the neutral curve, unless s moves that."""
    end = [curve.with_roots(x).xreplace({Z: sp.Integer(other == "B")}) for x in curve.point]
    is_absent = (getattr(model.types, other).counted > 0).tolist()
    x = [sp.S.Zero if absent else sp.Dummy(f"x{k}", positive=True) for k, absent in enumerate(is_absent)]
    drift = _drift(system, x)
    if not any(change.has(STRENGTH) for change in drift):
        return [sp.S.Zero if absent else value for absent, value in zip(is_absent, end, strict=True)]

    unknowns = [symbol for symbol in x if symbol != 0]
    totals = [sp.Add(*(c * (now - before) for c, now, before in zip(law, x, end, strict=True))) for law in curve.laws]
    equations = [sp.numer(sp.together(each)) for each in (*drift, *totals) if each != 0]
    if len(unknowns) <= _MAX_UNKNOWNS and not curve.sizes and all(_is_quadratic(each, unknowns) for each in equations):
        for solution in sp.solve(equations, unknowns, dict=True, check=False):
            found = [sp.factor(value.xreplace(solution)) for value in x]
            if all(large_N.vanishes(now.subs(STRENGTH, 0) - before) for now, before in zip(found, end, strict=True)):
                return found
    raise SkerryError(
        f"the equilibrium that {other} invades has no closed form at this s; predict with the branching method"
    )


def _drift(system: System, x: list[sp.Expr]) -> list[sp.Expr]:
    drift = [sp.S.Zero] * len(x)
    for copy in system.placed:
        rule, state = large_N.leading_order(copy.rule), {symbol: x[node] for symbol, node in copy.node_of.items()}
        for jump, rate in zip(rule.jumps, rule.rates, strict=True):
            for node, step in zip(copy.nodes, jump, strict=True):
                drift[node] += step * system.per_deme(copy, node) * copy.local(rate).xreplace(state)
    return list(map(sp.factor, drift))


def _is_quadratic(equation: sp.Expr, unknowns: list[sp.Symbol]) -> bool:
    """In each of its factors."""
    factors = (factor.as_base_exp()[0] for factor in sp.Mul.make_args(equation))
    return all(each.is_polynomial(*unknowns) and sp.Poly(each, *unknowns).total_degree() <= 2 for each in factors)
