"""One run at a time: a hand-tuned kernel for a replacement on a large network, or with a game or mutation.

While most births change something, they are drawn one by one from an alias table over the links, at a
cost that does not grow with the network. Births come at a constant rate, so the time that a block of
them takes is one Gamma variate. When few births change anything, as under weak migration or with most
demes fixed, the run goes over to the direct method on a tree of sums, and back when that pays again.
Both are exact, and the choice depends only on the run's own past. A trajectory needs the time of each
event, so it always takes the direct method.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....codegen.jit.compilation import inline
from ....model.entries import Floats, Integers
from ...rates.rates import RatesByDeme
from ..runs import FIXED, LOST, UNFINISHED, Kernel, Price, Record, Runs, RunSettings
from ..streams import RandomState, gamma, uniform
from . import replacement, sum_tree, thinning
from .bookkeeping import begin_next, kernel_loop, new_progress, record_counts, record_run
from .replacement import SortedLinks

_WORK = 2_000_000  # births, or their like in cost, between returns to Python
_PRICE_OF_A_BIRTH = 2.8  # in the unit of `budget.py`
_BIRTHS = 2_048  # in a block, at the least

_PROGRESS = [
    ("total", np.int64),  # of A in all demes
    ("thinning", np.bool_),  # births are drawn one by one
    ("seeded", np.bool_),  # the streams for those are this run's own
    ("stale", np.bool_),  # the tree does not match the counts
]


class MoranAliasTables(NamedTuple):
    """The arrays of a replacement, for thinning and for the direct method."""

    links: SortedLinks
    parent: Floats  # [row, allele]: the probability that a parent is A, and B
    row: Integers  # [deme]: of `parent`, for a count of 0
    births: thinning.BirthTables
    leaving: Integers  # the links in order of their source
    first_leaving: Integers  # [deme]: where its links start among those
    rate: float  # of all births
    threshold: float  # the fraction of births that must change something for thinning to pay
    mutates: bool


class MoranAliasState(NamedTuple):
    """The working arrays of one thread."""

    progress: Record
    counts: Integers
    tree: Floats  # a leaf for each link
    random: NDArray[np.uint64]  # the random state, between calls
    buffer: thinning.RandomWords


class MoranAlias(Kernel):
    """This kernel simulates a replacement one run at a time, by thinning or by the direct method."""

    def __init__(self, demes: RatesByDeme) -> None:
        form = replacement.of(demes)
        assert form
        links = replacement.links(demes, form)
        parent, row = replacement.parent_probabilities(demes, form)
        replaceable = links.size[links.to] - (links.to == links.source)
        births = links.weight * replaceable
        leaving = np.argsort(links.source, kind="stable")
        first_leaving = np.searchsorted(links.source[leaving], np.arange(len(links.size) + 1))

        # An event of the direct method costs about eight births, and half of one for each sum that it updates.
        links_of_deme = np.diff(links.first) + np.diff(first_leaving)
        updated = links_of_deme[links.to] @ births / births.sum() * math.log2(2 * len(births))
        self.tables = MoranAliasTables(
            links=links,
            parent=parent,
            row=row,
            births=thinning.birth_tables(links, replaceable, parent, row),
            leaving=leaving,
            first_leaving=first_leaving,
            rate=births.sum(),
            threshold=math.inf if form.mutations else 1 / (8 + updated / 2),  # thinning stops at fixation
            mutates=bool(form.mutations),
        )
        self.price = Price(
            per_event=20 + min(len(demes.sizes) / 5, 100),
            per_run=50 + len(demes.sizes),
            per_time=_PRICE_OF_A_BIRTH * self.tables.rate,
            dearest_event=2 * _PRICE_OF_A_BIRTH / self.tables.threshold,  # thinning goes on down to half the threshold
        )

    def new_state(self) -> MoranAliasState:
        progress = new_progress(*_PROGRESS)
        progress["stale"] = True
        return MoranAliasState(
            progress=progress,
            counts=np.zeros(len(self.tables.links.size), np.int64),
            tree=np.zeros(2 * len(self.tables.leaving)),
            random=np.zeros(4, np.uint64),
            buffer=thinning.RandomWords.empty(),
        )

    def advance(self, state: MoranAliasState, settings: RunSettings, runs: Runs, batch: Record) -> bool:
        _advance(self.tables, settings, state, runs, batch)
        return bool(state.progress["run"][0] >= 0)


@inline
def _link_rates(tables: MoranAliasTables, counts: Integers, link: int) -> tuple[float, float]:
    """Return the rates of a gain and of a loss along a link, over its weight.

    Unsigned indices spare numba its test for negative ones.
    """
    k = np.uint64(link)
    to, source = np.uint64(tables.links.to[k]), np.uint64(tables.links.source[k])
    row = np.uint64(tables.row[source] + counts[source])
    gain = (tables.links.size[to] - counts[to]) * tables.parent[row, 0]
    loss = counts[to] * tables.parent[row, 1]
    return gain, loss


@inline
def _thin(
    tables: MoranAliasTables, state: MoranAliasState, random: RandomState, population: int
) -> tuple[int, RandomState]:
    """Carry out a block of births, and return their number and the next random state."""
    progress = state.progress[0]
    if not progress.seeded:
        random = thinning.seed(state.buffer, random)
        progress.seeded = True
    least = max(_BIRTHS, len(tables.leaving))
    births, events, total = thinning.block(tables.births, state.buffer, state.counts, progress.total, population, least)
    wait, random = gamma(births, random)
    progress.time += wait / tables.rate
    progress.total = total
    progress.events += events
    progress.stale = True
    progress.thinning = events > births * tables.threshold / 2
    return births, random


# The direct method


@inline
def _set_rate(tables: MoranAliasTables, state: MoranAliasState, link: int) -> None:
    gain, loss = _link_rates(tables, state.counts, link)
    sum_tree.set_leaf(state.tree, link, tables.links.weight[link] * (gain + loss))


@inline
def _rebuild(tables: MoranAliasTables, state: MoranAliasState) -> None:
    for link in range(len(tables.leaving)):
        _set_rate(tables, state, link)
    sum_tree.update_all(state.tree)
    state.progress[0].stale = False


@inline
def _update_links(tables: MoranAliasTables, state: MoranAliasState, deme: int) -> int:
    """Update the tree for the links into and out of a deme, and return their number."""
    arriving = range(tables.links.first[deme], tables.links.first[deme + 1])
    for link in arriving:
        _set_rate(tables, state, link)
    sum_tree.update_above_range(state.tree, tables.links.first[deme], tables.links.first[deme + 1])
    leaving = range(tables.first_leaving[deme], tables.first_leaving[deme + 1])
    for k in leaving:
        _set_rate(tables, state, tables.leaving[k])
        sum_tree.update_above(state.tree, tables.leaving[k])
    return len(arriving) + len(leaving)


@inline
def _jump(tables: MoranAliasTables, state: MoranAliasState, random: RandomState) -> tuple[int, RandomState]:
    """Carry out one event, and return the number of links that it touched and the next random state."""
    pick, random = uniform(random)
    test, random = uniform(random)
    link = sum_tree.pick_leaf(state.tree, pick)
    gain, loss = _link_rates(tables, state.counts, link)
    step = 1 if test * (gain + loss) < gain else -1
    state.counts[tables.links.to[link]] += step
    state.progress[0].total += step
    state.progress[0].events += 1
    return _update_links(tables, state, tables.links.to[link]), random


@inline
def _step_directly(
    tables: MoranAliasTables, state: MoranAliasState, runs: Runs, random: RandomState, max_time: float
) -> tuple[int, RandomState]:
    """Carry out one event, unless thinning would pay. Returns the work, in births, and the random state."""
    progress, work = state.progress[0], 0
    if progress.stale:
        _rebuild(tables, state)
        work = len(state.tree)
    rate = state.tree[1]
    progress.thinning = rate > tables.threshold * tables.rate and len(runs.grid) == 0
    if progress.thinning:
        return work, random
    wait, random = uniform(random)
    progress.time -= math.log(1 - wait) / rate
    progress.samples = record_counts(runs, progress.run, progress.samples, state.counts, progress.time)
    if not progress.time <= max_time or rate == 0:
        return work + 1, random
    touched, random = _jump(tables, state, random)
    return work + 4 * touched, random


@inline
def _begin(tables: MoranAliasTables, n0: Integers, state: MoranAliasState) -> None:
    """Set the initial state. After the loss of a rare allele, the tree is updated only where that allele starts."""
    progress = state.progress[0]
    total = touched = 0
    for deme in range(len(n0)):
        total += n0[deme]
        if state.counts[deme] != n0[deme]:
            state.counts[deme] = n0[deme]
            if not progress.stale:
                touched += _update_links(tables, state, deme)
                progress.stale = 8 * touched > len(tables.leaving)
    if tables.mutates and progress.stale:
        _rebuild(tables, state)
    progress.total = total
    progress.thinning = progress.seeded = False


@inline
def _is_absorbed(tables: MoranAliasTables, state: MoranAliasState, population: int) -> bool:
    """Return whether one allele is fixed, and no mutation can bring the other back."""
    is_monomorphic = not 0 < state.progress[0].total < population
    return bool(is_monomorphic and (not tables.mutates or state.tree[1] == 0))


@kernel_loop
def _advance(
    tables: MoranAliasTables, settings: RunSettings, state: MoranAliasState, runs: Runs, batch: Record
) -> None:
    progress, todo = state.progress[0], batch[0]
    population = tables.links.size.sum()
    random = state.random[0], state.random[1], state.random[2], state.random[3]
    work = 0
    while work < _WORK and (progress.run >= 0 or todo.next < todo.end):
        if progress.run < 0:
            random = begin_next(progress, settings, runs, batch)
            _begin(tables, settings.n0, state)
            cost = len(settings.n0)
        elif progress.thinning:
            cost, random = _thin(tables, state, random, population)
        else:
            cost, random = _step_directly(tables, state, runs, random, settings.max_time)
        work += cost

        record_run(runs, progress.run, UNFINISHED, min(progress.time, settings.max_time), progress.events)
        if progress.time > settings.max_time:
            progress.run = -1
        elif _is_absorbed(tables, state, population):
            record_counts(runs, progress.run, progress.samples, state.counts, math.inf)
            runs.outcome[progress.run] = FIXED if progress.total else LOST
            progress.run = -1
    state.random[0], state.random[1], state.random[2], state.random[3] = random
