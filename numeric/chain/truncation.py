"""The choice of a model's chain, and its truncation where counts have no bound.

Such a chain is cut at a number of individuals in each deme, and the cut is raised until the answer settles.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ...model import entries
from ...model.description import Description
from ...model.entries import Integers, Real
from ...model.errors import SkerryError
from ...model.initial_state import MAX_INDIVIDUALS
from ..arithmetic import DOUBLES, Arithmetic
from ..markov.operators import TooManyStates
from .lumped import LumpedStates
from .multinomial import MultinomialStates
from .reachable import PopulationBounds, ReachableStates
from .state_space import StateSpace

_SETTLED = 1e-8  # in doubles, the relative change up to which a higher cut has made no difference
_LARGE_CHANGE = 1e-2  # after a larger change, the cut was still within the bulk of the population's sizes
_MOST_CUTS = 40

Answer = TypeVar("Answer")


class ChainRequirements(NamedTuple):
    """The accuracy that is asked of a chain, and the limits on its size.

    Attributes:
        arithmetic: The number system. Only its limit matters here, and its signs of rates that hold symbols.
        tolerance: The relative effect that a cut may have; None where the answer must be exact.
        most: A limit on the states, beside that of the arithmetic.
        is_recurrent: For a stationary distribution: the chain goes on when an allele is lost, and never dies out.
    """

    arithmetic: Arithmetic = DOUBLES
    tolerance: Real | None = _SETTLED
    most: int = DOUBLES.max_states
    is_recurrent: bool = False


def bounded_states(model: Description) -> StateSpace:
    """Return the state space of a model whose demes have fixed sizes."""
    return MultinomialStates(model) if model.clock.is_discrete else LumpedStates(model)


def solved(
    model: Description,
    initial: Integers,
    demand: ChainRequirements,
    solve: Callable[[StateSpace], Answer],
    values: Callable[[StateSpace, Answer], Sequence[Real | None]],
) -> tuple[StateSpace, Answer, tuple[str, ...]]:
    """Return a model's state space, the answer that `solve` gives on it, and a note on the cut if there is one.

    The cut is raised until the `values` of the answer settle. Reactions reach their states from the `initial` counts.
    """
    if model.types.bounded:
        chain = bounded_states(model)
        if chain.count > demand.most and demand.most < chain.max_states(demand.arithmetic):
            size = f"{chain.count:,}" if chain.count < 1e15 else "over 1e15"
            raise TooManyStates(f"the exact chain has {size} states, and is left out above {demand.most:,}")
        return chain, solve(chain), ()
    population = PopulationBounds(model, initial)
    gain = _largest_gain(model, population)
    cut = _first_cut(model, population) + gain - 1
    previous: Sequence[Real | None] | None = None
    changes: list[Real] = []
    for _ in range(_MOST_CUTS):
        try:
            reachable = ReachableStates(population, cut, demand.arithmetic, demand.most, demand.is_recurrent)
        except TooManyStates as error:
            if demand.tolerance is None:
                raise TooManyStates(f"{error}. Exact fractions need counts that the rates keep bounded") from None
            raise error if previous is None else _unsettled(cut, str(error)) from None
        if not reachable.is_cut:
            return reachable, solve(reachable), ()
        if demand.tolerance is None:
            cut = _raised(cut, gain, far=True)
            continue
        answer = solve(reachable)
        latest = values(reachable, answer)
        if previous is not None:
            changes.append(max(map(_relative_change, previous, latest)))
            if changes[-1] <= demand.tolerance:
                return reachable, answer, (_note(cut, changes[-1]),)
        is_stalled = len(changes) > 1 and changes[-1] > changes[-2] / 2
        is_far = is_stalled or (len(changes) > 0 and changes[-1] > _LARGE_CHANGE)
        if changes and changes[-1] > _LARGE_CHANGE:
            cut = np.maximum(cut, _room_to_grow(population, reachable, is_stalled))
        cut, previous = _raised(cut, gain, far=is_far), latest
    raise _unsettled(cut, "the counts may grow without end; check that deaths limit them")


def _first_cut(model: Description, population: PopulationBounds) -> Integers:
    """Return a cut [deme] at four standard deviations above each size n, which varies by about sqrt(n)."""
    totals = population.sizes(population.initial)
    nominal = entries.floats(model.sizes)
    sizes = np.fmax(totals, np.where(nominal <= 10 * totals.sum(), nominal, 0))  # N may be only a scale of the rates
    return np.asarray(sizes + 4 * np.sqrt(sizes) + 4, np.int64)


def _largest_gain(model: Description, population: PopulationBounds) -> int:
    """Return the most that one jump adds to the size of a deme, and at least 1."""
    steps = (step for placement in model.placements_in_doubles for step in placement.rule.transitions)
    return max(1, *(int(population.sizes(np.array(step.jump)).max()) for step in steps))


def _room_to_grow(population: PopulationBounds, chain: StateSpace, is_stalled: bool) -> Integers:
    """Return the sizes that the next cut must allow, or refuse a population that grows without bound.

    Its mean growth is followed from the largest polymorphic state that is most like the initial one. An allele may be
    lost long before the peak, so that counts only if the answer `is_stalled`, or if both alleles grow without bound.
    """
    counts = chain.counts[chain.is_polymorphic] if chain.is_polymorphic.any() else chain.counts
    sizes = population.sizes(counts).sum(axis=1)
    largest = counts[sizes == sizes.max()]
    alignment = largest @ population.initial / np.linalg.norm(largest, axis=1)
    first = largest[np.argmax(alignment)]
    peak, types = population.peak(first), population.demes.types
    both_grow = all(allele.counted @ (peak - first) > 1 for allele in (types.A, types.B))
    if peak.max() > MAX_INDIVIDUALS and (both_grow or is_stalled):
        raise TooManyStates(
            "the population grows without bound, so no finite chain holds it; make deaths rise or births fall with "
            'its size, as in "a -> : a*(1 + (a + b)/N)", or simulate up to a max_time'
        )
    return population.sizes(peak if is_stalled else first).astype(np.int64)


def _raised(cut: Integers, gain: int, far: bool) -> Integers:
    """Return the next cut, which is higher by the `gain` of a whole jump at least.

    Two cuts that both prevent that jump would agree, and both be wrong.
    """
    near = 1.5 * np.sqrt(cut) + gain
    return np.asarray(cut + (np.maximum(cut / 2, near) if far else near), np.int64)


def _relative_change(before: Real | None, after: Real | None) -> Real:
    if before == after:
        return 0.0
    if before is None or after is None:
        return 1.0
    return abs(after - before) / max(abs(after), abs(before))


def _note(cut: Integers, change: Real) -> str:
    where = f"{cut[0]:,} individuals" if len(cut) == 1 else f"up to {cut.max():,} individuals in a deme"
    return f"the chain is cut off at {where}; the last increase of that changed the results by {float(change):.1g}"


def _unsettled(cut: Integers, cause: str) -> SkerryError:
    return TooManyStates(
        f"the counts have no bound, and the answer had not settled below a cut at {cut.max():,} individuals: {cause}"
    )
