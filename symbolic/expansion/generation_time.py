"""How long a generation lasts, in the unit of a model's times.

A generation is as many deaths as there are individuals. A life cycle counts generations, or births with their deaths.
A user's rules list only the events that change the counts, in any unit of time. But while A is rare, every A that dies
is replaced by a B, so the rate at which one A is then lost is the death rate per head.
"""

from typing import NamedTuple

import sympy as sp

from ...model.description import Description
from ...model.expressions import shown
from ...model.parts.clock import Number
from ...model.parts.rules import STRENGTH
from . import frequencies, large_N
from .frequencies import ScaledRule


class Generation(NamedTuple):
    """The length of a generation in the unit of T, or None where the rates do not tell, and any notes on it."""

    length: sp.Expr | None
    notes: tuple[str, ...] = ()


def generation_of(model: Description) -> Generation:
    """Return the length of a model's generation."""
    types = model.types
    if model.clock.is_discrete:
        return Generation(sp.S.One)
    if not types.bounded:  # the life of an individual may change with z, and with its type
        return Generation(None)
    individuals = model.N * types.total_size
    if model.clock.counts_births:
        return Generation(individuals)
    deaths = _deaths(model)
    if deaths is None:
        return Generation(None, ("times are in the unit of the rates, which do not show how long a generation is",))
    generation = sp.factor(individuals / deaths)
    if deaths == 1:
        return Generation(generation)
    note = (
        f"times are in the unit of the rates. A generation, the mean life of an individual while A is rare, "
        f"lasts {shown(generation)} in that unit"
    )
    return Generation(generation, (note,))


def effective_size(model: Description, N: Number, b1: Number, generation: Number) -> Number:
    """Return the size of the one deme in which z would gain as much variance in a generation.

    z gains 2 b1 z(1 - z)/N in the drift's unit of time. A Wright-Fisher deme of Ne individuals that mate at random
    gains z(1 - z)/(ploidy Ne) in a generation, and is the measure for its own cycle. A Moran deme gains 2 z(1 - z)/Ne.
    """
    if model.clock.is_discrete:
        return N / (2 * model.types.ploidy * b1)
    return N**2 / (b1 * generation)


def size_with_memory(model: Description, memory: Number) -> Number:
    """Return the size of the one deme whose heterozygosity lasts for so many generations, exactly at finite N.

    A Wright-Fisher deme loses the fraction 1/(ploidy Ne) in a generation. A Moran deme, in which no offspring replaces
    its parent, loses 2/(Ne - 1).
    """
    return memory / model.types.ploidy if model.clock.is_discrete else 2 * memory + 1


def _deaths(model: Description) -> sp.Expr | None:
    """Return the deaths per unit of time in the whole population, at s = 0 and at leading order in 1/N."""
    if frequencies.obstacle(model) or any(size.is_number and size < 2 for size in model.sizes):
        return None  # in so small a deme, one A is not rare
    total = sp.S.Zero
    for instance in frequencies.system(model).instances:
        deaths = _deaths_by_rule(large_N.with_mutation_apart(instance.rule)[0])
        if deaths is None:
            return None
        total += instance.weight * instance.local(deaths)
    total = sp.cancel(total)
    if not large_N.is_finite(total) or total.is_positive is False:
        return None
    return total


def _deaths_by_rule(rule: ScaledRule) -> sp.Expr | None:
    """Return the sum over a rule's demes of N_i times the death rate per head.

    As n_i = N_i x_i, each term is the derivative in x_i of the rate at which A is lost, where there is no A.
    """
    losses = sp.Add(*(-sum(jump) * rate for jump, rate in zip(rule.jumps, rule.rates, strict=True) if sum(jump) < 0))
    derivatives = sp.Add(*(losses.diff(x) for x in rule.variables))
    without_A = derivatives.subs(STRENGTH, 0).subs(dict.fromkeys(rule.variables, 0))
    return large_N.leading_term(without_A) if large_N.is_finite(without_A) else None
