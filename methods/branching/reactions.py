"""What happens to the carriers of a rare allele under reactions, as N grows.

The residents are at their equilibrium under the model's own s. A carrier's rates are the slopes in its count.
A reaction that changes the carriers cannot happen without them, so its slopes are not negative. Those of the other
reactions may be, as where carriers take births from the residents, and play no part in the branching process.
"""

import numpy as np
import sympy as sp
from scipy.sparse import csr_array

from ...model.description import Description
from ...model.entries import Booleans, Floats, Integers
from ...model.errors import SkerryError
from ...model.parts.rules import SIZE, STRENGTH, Rule
from ..lineages.individuals import Happenings
from ..reduction.initial_states import residents
from ..reduction.manifold import SlowManifold
from ..reduction.moments import RateEquations

_ROUNDING = 1e-12  # of the largest slope
_HUGE_N = sp.Float("1e40", 100)  # with enough digits to see one carrier among so many


def carrying(manifold: SlowManifold, allele: str) -> Booleans:
    """[type]."""
    return np.asarray(getattr(manifold.model.types, allele).counted > 0)


def happenings(manifold: SlowManifold, allele: str, s: float) -> Happenings:
    """Their types are those that are `carrying` it."""
    flow, is_carrier = RateEquations(manifold.model, s), carrying(manifold, allele)
    x = residents(manifold, "B" if allele == "A" else "A", s)
    place = np.cumsum(is_carrier) - 1
    parents, rates, changes = [], [], []
    for parent, rate, types, jumps in flow.slopes(x):
        changes_carriers = (is_carrier[types] & (jumps != 0)).any(axis=1)
        counts = is_carrier[parent] & changes_carriers & (rate != 0)
        parents.append(place[parent[counts]])
        rates.append(rate[counts])
        changes.append(_changes(types[counts], jumps[counts], len(x))[:, np.flatnonzero(is_carrier)].tocoo())
    offsets = np.cumsum([0, *map(len, rates)])
    rows = np.concatenate([part.row + offset for part, offset in zip(changes, offsets, strict=False)])
    steps, columns = (np.concatenate([getattr(part, name) for part in changes]) for name in ("data", "col"))
    change = csr_array((steps, (rows, columns)), shape=(offsets[-1], int(is_carrier.sum())))
    slopes = np.concatenate(rates)
    is_rounding = (slopes < 0) & (slopes > -_ROUNDING * slopes.max(initial=0))
    return Happenings(np.concatenate(parents), np.where(is_rounding, 0.0, slopes), change)


def require_independent_carriers(model: Description) -> None:
    """Refuse a model in which a few carriers affect each other's rates however large N is, as in a/(a + 50)."""
    for placement in model.placements_in_doubles:
        for allele in "AB":
            is_carrier = getattr(model.types, allele).counted[placement.types[:1]].ravel() > 0
            for transition in placement.rule.transitions:
                changes_carriers = is_carrier.size and np.array(transition.jump)[is_carrier].any()
                if changes_carriers and not _is_linear(transition.rate, placement.rule, is_carrier):
                    raise SkerryError(
                        f"while {allele} is rare, the rate of {transition.name} is not in proportion to its carriers, "
                        "so their lineages are not independent as the branching method needs; use exact or simulate"
                    )


def _is_linear(rate: sp.Expr, rule: Rule, is_carrier: Booleans) -> bool:
    """Return whether a few carriers [slot] together have the sum of their single rates, at one arbitrary state."""

    def among_residents(carriers: Floats) -> sp.Expr:
        values = {SIZE: _HUGE_N, STRENGTH: sp.Rational(1, 7)}
        for k, slot in enumerate(rule.slots):
            count = sp.Float(float(carriers[k]), 100) if is_carrier[k] else _HUGE_N / (k + 3)
            values |= {slot.count: count, slot.size: _HUGE_N, slot.rest: _HUGE_N - count}
            values |= dict.fromkeys(slot.traits, sp.Rational(1, k + 2))
        return rate.xreplace(values).evalf(100)

    few, one = np.arange(2, len(rule.slots) + 2, dtype=float), np.eye(len(rule.slots))
    together = among_residents(few)
    singly = sp.Add(*(int(few[k]) * among_residents(one[k]) for k in np.flatnonzero(is_carrier)))
    per_common_carrier = among_residents(float(_HUGE_N) / (few + 9)) / _HUGE_N
    gap, size = abs(together - singly), abs(together) + abs(per_common_carrier)
    return bool(gap.is_finite and size.is_finite and gap <= 1e-15 * size)


def _changes(types: Integers, jumps: Floats, size: int) -> csr_array:
    """Return the change [instance, type] in each count, from the types and their jumps [instance, slot]."""
    rows = np.repeat(np.arange(len(types)), types.shape[1])
    return csr_array((jumps.ravel(), (rows, types.ravel())), shape=(len(types), size))
