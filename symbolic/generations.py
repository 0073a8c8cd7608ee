"""How long a generation lasts, in the unit of a model's times.

A generation is as many deaths as there are individuals. A `Model` counts time in births, each with one death. A
`Process` lists only the events that change its counts, in any unit of time. But while A is rare, every A that dies
is replaced by a B, so the rate at which one A is then lost is the death rate per head.
"""

from typing import NamedTuple

import sympy as sp

from ..model import entries
from ..model.model import Model
from ..model.process import Process
from ..model.validation import shown
from . import rates


class Clock(NamedTuple):
    """`generation` is its length in the unit of T, or None where the rates do not tell."""

    generation: sp.Expr | None
    notes: tuple[str, ...] = ()


def clock(model: Model | Process) -> Clock:
    if isinstance(model, Model):
        return Clock(model.N * _relative_size(model))
    deaths = _deaths(model)
    if deaths is None:
        return Clock(None, ("times are in the unit of the rates, which do not show how long a generation is",))
    generation = sp.factor(sp.Add(*model._sizes()) / deaths)
    if deaths == 1:
        return Clock(generation)
    note = (
        f"times are in the unit of the rates. A generation, the mean life of an individual while A is rare, "
        f"lasts {shown(generation)} in that unit"
    )
    return Clock(generation, (note,))


def _relative_size(model: Model) -> sp.Expr:
    """The sum of beta over all demes."""
    network = model._network
    return sp.Add(*(network.multiplicity(entries.exact) * entries.exact(network.beta)))


def _deaths(process: Process) -> sp.Expr | None:
    """Deaths per unit of time in the whole population, at s = 0 and at leading order in 1/N.

    With n_i = N_i x_i, the sum over demes of N_i times the death rate per head is the sum over demes of the
    derivative in x_i of the rate at which A is lost, where there is no A.
    """
    system = rates.system(process)
    (placement,) = system.placements
    rule = placement.rule
    losses = sp.Add(*(-sum(jump) * rate for jump, rate in rule.transitions if sum(jump) < 0))
    slopes = sp.Add(*(losses.diff(x) for x in rule.variables))
    without_A = slopes.subs(rates.STRENGTH, 0).subs(dict.fromkeys(rule.variables, 0))
    if without_A.has(sp.nan, sp.zoo, sp.oo):
        return None
    small = sp.Dummy("epsilon", positive=True)  # 1/N
    try:
        leading = sp.cancel(without_A.xreplace({rates.SIZE: 1 / small})).as_leading_term(small)
    except (ValueError, NotImplementedError, sp.PoleError):
        return None
    deaths = sp.cancel(system.bound(leading.xreplace({small: 1 / rates.SIZE}), placement))
    if deaths.has(sp.nan, sp.zoo, sp.oo) or deaths.is_positive is False:
        return None
    return deaths
