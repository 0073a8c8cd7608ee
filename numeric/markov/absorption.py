"""Absorption in named stopping sets, from every state at once, for any Markov operator.

With A as in `operators.py`, the probability h of an outcome solves A h = (the rates into it). The mean time counted
only over that outcome solves A t = h, and so the time given the outcome is t/h (Ewens 2004, section 2.12).
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ...model.entries import Booleans, Entries, Floats
from ...model.errors import SkerryError
from ..arithmetic import DOUBLES
from .operators import MarkovOperator, StoppingSets, TransientChain, transient_states
from .rescaling import Outcome

_HIGHEST_FLOOR = 1e-10  # for the probabilities that a solve in doubles gets right with their times


class Overflow(SkerryError):
    """The error for a chain whose times are too long for doubles."""


@dataclass(frozen=True)
class Absorption:
    """The outcomes of a chain by name, on all its states. `chain` is None if it has no transient state."""

    outcomes: dict[str, Outcome]
    transient: Booleans
    chain: TransientChain | None
    is_discrete: bool

    def time_deviation(self, T: Floats, state: int) -> float | None:
        """Return the standard deviation of the absorption time from a state, given its mean T from every state.

        The second moment is twice the time integral of T; in generations, less T.
        """
        if not (self.chain and self.transient[state]) or T.max() >= 1e150:
            return None
        integral = self.chain.solve(T[self.transient])[np.count_nonzero(self.transient[:state])]
        second_moment = 2 * integral - self.is_discrete * T[state]
        return math.sqrt(max(second_moment - T[state] ** 2, 0))


def absorption(
    operator: MarkovOperator, stopping_sets: StoppingSets, initial: int, however_small: Collection[str] = ()
) -> Absorption:
    """Return the probability and the mean time of each outcome, from every state.

    The outcomes named in `however_small` are followed below the range of doubles, first of all for the `initial` state.
    """
    transient = transient_states(stopping_sets)
    chain = operator.stopped_at(stopping_sets) if transient.any() else None
    solved = _solved(chain) if chain else {}
    if chain and operator.arithmetic is DOUBLES:
        floor = chain.floor(float(np.max(sum(outcome.time for outcome in solved.values()))))
        if not floor < _HIGHEST_FLOOR:
            raise Overflow("the absorption time is beyond double precision; use smaller demes and digits")
        place = int(np.count_nonzero(transient[:initial])) if transient[initial] else None
        for name in however_small:
            if solved[name].probability.min() < floor:
                solved[name] = chain.below_floor(solved[name], name, floor, place)

    outcomes = {}
    for name, members in stopping_sets.items():
        outcomes[name] = _unscaled(*map(operator.arithmetic.array, (1 * members, 0 * members)))
        for field, values in vars(solved[name]).items() if chain else ():
            getattr(outcomes[name], field)[transient] = values
    return Absorption(outcomes, transient, chain, operator.is_discrete)


def _solved(chain: TransientChain) -> dict[str, Outcome]:
    """Return the outcomes on the transient states. What the others leave is a close guess for the last one."""
    outcomes: dict[str, Outcome] = {}
    for name, exits in chain.exits.items():
        probability = time = exits
        if any(rate and rate != 0 for rate in exits):
            is_last = len(outcomes) == len(chain.exits) - 1 and exits.dtype != object
            guess = 1 - np.sum([each.probability for each in outcomes.values()], axis=0) if is_last else None
            probability = chain.solve(exits, guess)
            time = chain.solve(probability)
        outcomes[name] = _unscaled(probability, time)
    return outcomes


def _unscaled(probability: Entries, time: Entries) -> Outcome:
    """Return an outcome whose exponents are all 0, and which is nowhere out of reach."""
    return Outcome(probability, time, np.zeros(len(time), np.int64), np.zeros(len(time), bool))
