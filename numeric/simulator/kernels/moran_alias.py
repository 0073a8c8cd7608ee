"""One run at a time: a hand-tuned kernel for a replacement on a large network, or with a game or mutation.

While most births change something, they are drawn one by one from an alias table over the links, at a
cost that does not grow with the network. Births come at a constant rate, so the time that a block of
them takes is one Gamma variate. When few births change anything, as under weak migration or with most
demes fixed, the run goes over to the direct method on a tree of sums, and back when that pays again.
Both are exact, and the choice depends only on the run's own past. A trajectory needs the time of each
event, so it always takes the direct method.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....codegen.jit.compilation import compiled, inline
from ....model.entries import Floats, Integers
from ...rates.rates import RatesByDeme
from .. import streams
from ..runs import FIXED, LOST, UNFINISHED, Price, Record, Runs, Start, record
from ..streams import Generator, gamma, seeded, uniform
from . import replacement, sum_tree, thinning
from .replacement import Links

_WORK = 2_000_000  # births, or their like in cost, between returns to Python
_OF_A_BIRTH = 2.8  # its price in `budget.py`
_BIRTHS = 2_048  # in a block, at the least

_PROGRESS = np.dtype(
    [
        ("run", np.int64),  # its number, or -1 between runs
        ("time", np.float64),
        ("total", np.int64),  # of A in all demes
        ("events", np.int64),
        ("samples", np.int64),  # of the trajectory, so far
        ("thinning", np.bool_),  # births are drawn one by one
        ("stocked", np.bool_),  # the streams for those are this run's own
        ("stale", np.bool_),  # the tree does not match the counts
    ],
    align=True,
)


class Shared(NamedTuple):
    links: Links
    chance: Floats  # [row, allele]: that a parent is A, and B
    row: Integers  # [deme]: of `chance`, for a count of 0
    births: thinning.Births
    leaving: Integers  # the links in order of their source
    first_leaving: Integers  # [deme]: where its links start among those
    rate: float  # of all births
    threshold: float  # the share of births that must change something for thinning to pay
    mutates: bool


class State(NamedTuple):
    """Of the run that is going."""

    progress: Record
    counts: Integers
    tree: Floats  # a leaf for each link
    random: NDArray[np.uint64]  # the generator, between calls
    stock: thinning.Stock


class Adaptive:
    """One thread's run."""

    lanes = 1

    def __init__(self, shared: Shared, start: Start) -> None:
        self.shared, self.start = shared, start
        progress = np.zeros(1, _PROGRESS)
        progress["run"], progress["stale"] = -1, True
        self.state = State(
            progress=progress,
            counts=np.zeros(len(shared.links.size), np.int64),
            tree=np.zeros(2 * len(shared.leaving)),
            random=np.zeros(4, np.uint64),
            stock=thinning.Stock.empty(),
        )

    @staticmethod
    def price(demes: RatesByDeme, shared: Shared) -> Price:
        return Price(
            per_event=20 + min(len(demes.sizes) / 5, 100),
            per_run=50 + len(demes.sizes),
            per_time=_OF_A_BIRTH * shared.rate,
            dearest_event=2 * _OF_A_BIRTH / shared.threshold,  # thinning goes on down to half of the threshold
        )

    @staticmethod
    def prepare(demes: RatesByDeme) -> Shared:
        form = replacement.of(demes)
        assert form
        links = replacement.links(demes, form)
        chance, row = replacement.chances(demes, form)
        others = links.size[links.to] - (links.to == links.source)
        births = links.weight * others
        leaving = np.argsort(links.source, kind="stable")
        first_leaving = np.searchsorted(links.source[leaving], np.arange(len(links.size) + 1))

        # An event of the direct method costs about eight births, and half of one for each sum that it mends.
        links_of_deme = np.diff(links.first) + np.diff(first_leaving)
        mended = links_of_deme[links.to] @ births / births.sum() * math.log2(2 * len(births))
        return Shared(
            links=links,
            chance=chance,
            row=row,
            births=thinning.births(links, others, chance, row),
            leaving=leaving,
            first_leaving=first_leaving,
            rate=births.sum(),
            threshold=math.inf if form.mutations else 1 / (8 + mended / 2),  # thinning stops at fixation
            mutates=bool(form.mutations),
        )

    @property
    def busy(self) -> bool:
        return bool(self.state.progress["run"][0] >= 0)

    def advance(self, runs: Runs, batch: Record) -> None:
        _advance(self.shared, self.start, self.state, runs, batch)


# Unsigned indices spare numba its test for negative ones.


@inline
def _along(shared: Shared, counts: Integers, link: int) -> tuple[float, float]:
    """The rates of a gain and of a loss along a link, over its weight."""
    k = np.uint64(link)
    to, source = np.uint64(shared.links.to[k]), np.uint64(shared.links.source[k])
    row = np.uint64(shared.row[source] + counts[source])
    gain = (shared.links.size[to] - counts[to]) * shared.chance[row, 0]
    loss = counts[to] * shared.chance[row, 1]
    return gain, loss


@inline
def _thin(shared: Shared, state: State, random: Generator, everyone: int) -> tuple[int, Generator]:
    """A block of births. Returns their number."""
    progress = state.progress[0]
    if not progress.stocked:
        random = thinning.seed(state.stock, random)
        progress.stocked = True
    least = max(_BIRTHS, len(shared.leaving))
    births, events, total = thinning.block(shared.births, state.stock, state.counts, progress.total, everyone, least)
    wait, random = gamma(births, random)
    progress.time += wait / shared.rate
    progress.total = total
    progress.events += events
    progress.stale = True
    progress.thinning = events > births * shared.threshold / 2
    return births, random


# The direct method


@inline
def _set_rate(shared: Shared, state: State, link: int) -> None:
    gain, loss = _along(shared, state.counts, link)
    sum_tree.set_leaf(state.tree, link, shared.links.weight[link] * (gain + loss))


@inline
def _rebuild(shared: Shared, state: State) -> None:
    for link in range(len(shared.leaving)):
        _set_rate(shared, state, link)
    sum_tree.mend_all(state.tree)
    state.progress[0].stale = False


@inline
def _changed(shared: Shared, state: State, deme: int) -> int:
    """Mend the tree for the links into and out of a deme. Returns their number."""
    arriving = range(shared.links.first[deme], shared.links.first[deme + 1])
    for link in arriving:
        _set_rate(shared, state, link)
    sum_tree.mend_above_range(state.tree, shared.links.first[deme], shared.links.first[deme + 1])
    leaving = range(shared.first_leaving[deme], shared.first_leaving[deme + 1])
    for k in leaving:
        _set_rate(shared, state, shared.leaving[k])
        sum_tree.mend_above(state.tree, shared.leaving[k])
    return len(arriving) + len(leaving)


@inline
def _jump(shared: Shared, state: State, random: Generator) -> tuple[int, Generator]:
    """One event. Returns the number of links that it touched."""
    pick, random = uniform(random)
    test, random = uniform(random)
    link = sum_tree.pick_leaf(state.tree, pick)
    gain, loss = _along(shared, state.counts, link)
    step = 1 if test * (gain + loss) < gain else -1
    state.counts[shared.links.to[link]] += step
    state.progress[0].total += step
    state.progress[0].events += 1
    return _changed(shared, state, shared.links.to[link]), random


@inline
def _sample(state: State, runs: Runs, until: float) -> None:
    progress = state.progress[0]
    progress.samples = record(runs, progress.run, progress.samples, state.counts, until)


@inline
def _step_directly(
    shared: Shared, state: State, runs: Runs, random: Generator, max_time: float
) -> tuple[int, Generator]:
    """One event, unless thinning would pay. Returns the work done, in births."""
    progress, work = state.progress[0], 0
    if progress.stale:
        _rebuild(shared, state)
        work = len(state.tree)
    rate = state.tree[1]
    progress.thinning = rate > shared.threshold * shared.rate and len(runs.grid) == 0
    if progress.thinning:
        return work, random
    wait, random = uniform(random)
    progress.time -= math.log(1 - wait) / rate
    _sample(state, runs, progress.time)
    if not progress.time <= max_time or rate == 0:
        return work + 1, random
    touched, random = _jump(shared, state, random)
    return work + 4 * touched, random


@inline
def _begin(shared: Shared, n0: Integers, state: State, run: int) -> None:
    """After the loss of a rare allele, the tree needs mending only where that allele starts."""
    progress = state.progress[0]
    total = touched = 0
    for deme in range(len(n0)):
        total += n0[deme]
        if state.counts[deme] != n0[deme]:
            state.counts[deme] = n0[deme]
            if not progress.stale:
                touched += _changed(shared, state, deme)
                progress.stale = 8 * touched > len(shared.leaving)
    if shared.mutates and progress.stale:
        _rebuild(shared, state)
    progress.run = run
    progress.time = 0.0
    progress.total = total
    progress.events = progress.samples = 0
    progress.thinning = progress.stocked = False


@inline
def _is_absorbed(shared: Shared, state: State, everyone: int) -> bool:
    """Whether one allele is fixed, and no mutation can bring the other back."""
    at_an_end = not 0 < state.progress[0].total < everyone
    return bool(at_an_end and (not shared.mutates or state.tree[1] == 0))


def _build(stamp: str) -> Callable[..., str]:
    def advance_run(shared: Shared, start: Start, state: State, runs: Runs, batch: Record) -> str:
        progress, todo = state.progress[0], batch[0]
        everyone = shared.links.size.sum()
        random = state.random[0], state.random[1], state.random[2], state.random[3]
        work = 0
        while work < _WORK and (progress.run >= 0 or todo.next < todo.end):
            if progress.run < 0:
                _begin(shared, start.n0, state, todo.next)
                random = seeded(start.key, runs.offset + todo.next)
                todo.next += 1
                cost = len(start.n0)
            elif progress.thinning:
                cost, random = _thin(shared, state, random, everyone)
            else:
                cost, random = _step_directly(shared, state, runs, random, start.max_time)
            work += cost

            run = progress.run
            runs.outcome[run] = UNFINISHED
            runs.time[run] = min(progress.time, start.max_time)
            runs.events[run] = progress.events
            if progress.time > start.max_time:
                progress.run = -1
            elif _is_absorbed(shared, state, everyone):
                _sample(state, runs, math.inf)
                runs.outcome[run] = FIXED if progress.total else LOST
                progress.run = -1
        for k in range(4):
            state.random[k] = random[k]
        return stamp

    kernel: Callable[..., str] = compiled(advance_run)
    return kernel


_advance = _build(streams.STAMP)
