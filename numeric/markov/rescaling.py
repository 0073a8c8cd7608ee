"""Absorption probabilities that are too small for doubles, solved again layer by layer, each in a smaller unit."""

from dataclasses import dataclass

import numpy as np

from ...model.entries import Booleans, Entries, Floats, Integers
from ..linalg.elimination import steps_to
from ..linalg.solver import TINY, Solver

MAX_RESCALED = 10_000_000  # states solved again, in all, to reach the initial state
_MAX_RESCALED_ELSEWHERE = 200_000  # the limit on those, once only other states are left


@dataclass(frozen=True)
class Outcome:
    """The probability of one outcome from each state, and the mean time counted only over it, both over 2**exponent.

    The exponent is 0 unless the probability is too small for a double. Where it is `out_of_reach`, both values are
    right only beside those of likelier states, so their ratio and their logarithms mean nothing.
    """

    probability: Entries
    time: Entries
    exponent: Integers
    out_of_reach: Booleans


def rescaled(solver: Solver, exits: Floats, outcome: Outcome, floor: float, initial: int | None) -> Outcome:
    """Return the outcome with its probabilities below `floor` solved again, as far as that is affordable.

    The states below the floor are a chain of their own, which ends on entering any other state. There the probability
    and the time are known already, so they are its boundary values. The arrays of `outcome` are overwritten.
    """
    probability, time, exponent = outcome.probability, outcome.time, outcome.exponent
    steps = steps_to(solver.rates, np.flatnonzero(exits))
    possible = np.isfinite(steps)
    waiting = possible & (probability < floor)
    gained = int(np.count_nonzero(possible & ~waiting))
    while gained and waiting.any() and _is_affordable(waiting, steps, gained, initial):
        outward = solver.rates[waiting]
        border = np.zeros(len(probability), bool)
        border[outward.indices] = True
        border &= ~waiting
        into_border = outward[:, border]
        # The new unit is the largest probability that the layer can step to.
        direct = exits[waiting]
        sizes = (np.frexp(probability)[1] + exponent)[border & possible]
        unit = 0 if direct.any() else int(sizes.max())
        known_probability, known_time = (np.ldexp(x[border], exponent[border] - unit) for x in (probability, time))
        layer = Solver(outward[:, waiting], solver.exits[waiting] + into_border.sum(axis=1))
        probability[waiting] = layer.solve(direct + into_border @ known_probability)
        time[waiting] = layer.solve(probability[waiting] + into_border @ known_time)
        exponent[waiting] = unit
        gained = int(np.count_nonzero(probability[waiting] >= floor))
        waiting &= probability < floor
    probability[waiting & (probability < TINY)] = 0
    return Outcome(probability, time, exponent, waiting)


def _is_affordable(waiting: Booleans, steps: Floats, gained: int, initial: int | None) -> bool:
    """Return whether the layers still needed are affordable, if each settles `gained` states, the nearest first.

    They are needed up to the initial state, or else for all states. Each solves again all the states that still wait.
    """
    count = np.count_nonzero(waiting)
    if initial is not None and waiting[initial]:
        needed, most = np.count_nonzero(waiting & (steps <= steps[initial])), MAX_RESCALED
    else:
        needed, most = count, _MAX_RESCALED_ELSEWHERE
    layers = needed / gained
    return bool(layers * (count - needed / 2) <= most)
