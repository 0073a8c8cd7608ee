"""How long a generation lasts, in the unit of a model's times.

A generation is as many deaths as there are individuals. Under a life cycle, time counts births, each with one death.
A user's rules list only the events that change the counts, in any unit of time. But while A is rare, every A that dies
is replaced by a B, so the rate at which one A is then lost is the death rate per head.
"""

from typing import NamedTuple

import sympy as sp

from ..model import entries
from ..model.description import Description
from ..model.rules import STRENGTH
from ..model.validation import shown
from . import frequencies, large_N
from .frequencies import ScaledRule


class Clock(NamedTuple):
    """`generation` is its length in the unit of T, or None where the rates do not tell."""

    generation: sp.Expr | None
    notes: tuple[str, ...] = ()


def clock(model: Description) -> Clock:
    types = model.types
    individuals = model.N * sp.Add(*(types.demes(entries.exact) * entries.exact(types.beta)))
    if model.counts_births:
        return Clock(individuals)
    deaths = _deaths(model)
    if deaths is None:
        return Clock(None, ("times are in the unit of the rates, which do not show how long a generation is",))
    generation = sp.factor(individuals / deaths)
    if deaths == 1:
        return Clock(generation)
    note = (
        f"times are in the unit of the rates. A generation, the mean life of an individual while A is rare, "
        f"lasts {shown(generation)} in that unit"
    )
    return Clock(generation, (note,))


def _deaths(model: Description) -> sp.Expr | None:
    """Deaths per unit of time in the whole population, at s = 0 and at leading order in 1/N."""
    if frequencies.obstacle(model) or (model.N.is_number and model.N * min(model.types.beta) < 2):
        return None  # in so small a deme, one A is not rare
    total = sp.S.Zero
    for copy in frequencies.system(model).placed:
        deaths = _deaths_by_rule(large_N.with_mutation_apart(copy.rule)[0])
        if deaths is None:
            return None
        total += copy.weight * copy.local(deaths)
    total = sp.cancel(total)
    if not large_N.is_finite(total) or total.is_positive is False:
        return None
    return total


def _deaths_by_rule(rule: ScaledRule) -> sp.Expr | None:
    """The sum over demes of N_i times the death rate per head.

    As n_i = N_i x_i, each term is the derivative in x_i of the rate at which A is lost, where there is no A.
    """
    losses = sp.Add(*(-sum(jump) * rate for jump, rate in zip(rule.jumps, rule.rates, strict=True) if sum(jump) < 0))
    slopes = sp.Add(*(losses.diff(x) for x in rule.variables))
    without_A = slopes.subs(STRENGTH, 0).subs(dict.fromkeys(rule.variables, 0))
    return large_N.leading_term(without_A) if large_N.is_finite(without_A) else None
