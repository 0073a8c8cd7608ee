"""The exact chain as a method of prediction, where it takes a second or a few."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from ....model import conservation, entries
from ....model.description import Description
from ....model.entries import Floats, Integers
from ....model.errors import SkerryError
from ....numeric.arithmetic import DOUBLES
from ....numeric.chain import solution, truncation
from ....numeric.chain.multinomial import MAX_STATES
from ....numeric.chain.solution import ChainSolution
from ....numeric.chain.state_space import StateSpace
from ....numeric.chain.truncation import ChainRequirements
from ...diffusion.diffusions import Fate

_QUICK, _QUICK_IN_GENERATIONS = 60_000, 2_500  # states
_NARROW = 300_000  # states of up to two free counts, which are worth solving in the place of a simulation
_DENSE = 4_500  # the same under Wright-Fisher generations, with any number of counts
_MOST_COUNTS = 400_000  # states times types, in a quick chain
_LEEWAY = math.log(200)  # by which the rough number of states may be too large
_MOST_DEMES = 200


class SolvedChain(NamedTuple):
    """An exact chain with its solution, which was found for the initial counts `state`."""

    model: Description
    chain: StateSpace
    result: ChainSolution
    state: Integers
    notes: tuple[str, ...]

    def _index(self, state: Integers) -> int | None:
        """Return the state's place. The chain of reactions holds only those reached from its own counts."""
        index = min(self.chain.index(state), self.chain.count - 1)
        return index if self.model.types.bounded or (self.chain.counts[index] == state).all() else None

    def fate(self, state: Integers, with_log_Q: bool = True) -> Fate | None:
        """Return the values from any state of the chain. A Q below the range of doubles takes another solve."""
        index, result = self._index(state), self.result
        if index is None:
            return None
        Q = float(result.every_start.Q[index])
        log_Q = math.log(Q) if Q else -math.inf
        if (state == self.state).all():
            log_Q = math.nan if result.log_Q is None else float(result.log_Q)
        elif with_log_Q and Q < np.finfo(float).tiny and self.chain.is_polymorphic[index]:
            return self._replace(result=solution.in_doubles(self.chain, index), state=state).fate(state)
        _, T, T_fixation, T_loss, _ = result.every_start.at(index)
        assert T is not None
        return Fate(Q, log_Q, T, math.log(T) if T else -math.inf, T_fixation, T_loss)

    def Q(self, states: list[Integers]) -> Floats:
        """Return Q from each of these states; NaN where it is not in the chain."""
        places = map(self._index, states)
        return np.array([math.nan if index is None else self.result.every_start.Q[index] for index in places], float)


def quick_states(model: Description) -> int:
    """Return the most states that are solved before theory has been tried."""
    most = _QUICK_IN_GENERATIONS if model.clock.is_discrete else _QUICK
    return min(most, _MOST_COUNTS // (int(model.D) * model.types.per_node))


def narrow_states(model: Description) -> int:
    """Return the most that are solved once theory has failed. A cut chain is solved three times or more."""
    if model.clock.is_discrete:
        return _DENSE
    if model.D > 2 or _free_counts(model) > 2:
        return 0
    return _NARROW if model.types.bounded or _free_counts(model) == 1 else _NARROW // 3


def _free_counts(model: Description) -> int:
    """Return the number of counts in all demes that no conserved total determines."""
    laws = conservation.conserved(model)
    return int(model.D) * (model.types.per_node - len(laws.in_each_deme)) - len(laws.over_all)


def solved(model: Description, state: Integers, most: int) -> SolvedChain | None:
    """Return the solution from these counts; None if the chain has more than `most` states, or is refused."""

    def solve(chain: StateSpace) -> ChainSolution:
        return solution.in_doubles(chain, chain.index(state))

    with suppress(SkerryError):
        if most and _log_of_states(model, state) <= math.log(most) + _LEEWAY:
            if model.types.bounded and truncation.bounded_states(model).count > most:
                return None
            chain, result, notes = truncation.solved(
                model,
                state,
                ChainRequirements(most=most),
                solve,
                lambda chain, result: result.every_start.at(chain.index(state))[:4],
            )
            return SolvedChain(model, chain, result, state, notes)
    return None


def is_in_reach(model: Description, state: Integers) -> bool:
    """Return whether `exact` would take these initial counts."""
    most = MAX_STATES if model.clock.is_discrete else DOUBLES.max_states
    return _log_of_states(model, state, spare=2) <= math.log(most)


def _log_of_states(model: Description, state: Integers, spare: float = 1) -> float:
    """Return the size of the chain, roughly, with the demes of a class as one.

    Reactions have their initial totals, times `spare` for their fluctuations, divided among their free counts.
    """
    if model.D > _MOST_DEMES:
        return math.inf
    types = model.types
    if not types.bounded:
        free = types.per_node - len(conservation.conserved(model).in_each_deme)
        sizes = model.by_deme.types.by_node(state).astype(float)
        if spare > 1:
            sizes = spare * np.fmax(sizes, entries.floats(model.sizes))
        return sum(_log_of_choices(size, free) for size in sizes.tolist())
    sizes = entries.floats(types.of_nodes(types.beta) * model.N)
    is_lumped, total = not (model.clock.is_discrete or types.torus), 0.0
    for size, demes in zip(sizes.tolist(), types.of_nodes(types.demes(entries.floats)).tolist(), strict=True):
        own = _log_of_choices(size, types.per_node)
        total += _log_of_choices(math.exp(own) - 1, demes) if is_lumped else demes * own
    return total


def _log_of_choices(n: float, k: float) -> float:
    """Return the logarithm of the binomial coefficient of n + k and k."""
    return -math.log(n + k + 1) - float(betaln(n + 1, k + 1))
