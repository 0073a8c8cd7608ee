"""One run at a time, for large networks, games, mutation and trajectories.

While most births change something, they are drawn one by one from an alias table over the links, at a
cost that does not grow with the network. Births come at a constant rate, so the time that a block of
them takes is one Gamma variate. When few births change anything, as under weak migration or with most
demes fixed, the run goes over to the direct method on a tree of sums, and back when that pays again.
Both are exact, and the choice depends only on the run's own past.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...model.compilation import compiled
from ...model.entries import Floats, Integers
from ...model.model import Model
from . import streams, tables
from .streams import gamma, inline, seeded, uniform
from .tables import FIXED, LOST, UNFINISHED, Links, Runs

_WORK = 2_000_000  # births, or their like in cost, between returns to Python
_BATCH = 256  # births drawn at once
RUN, COUNT, EVENTS, THINNING, STALE, SAMPLES = range(6)


class Shared(NamedTuple):
    links: Links
    chance: Floats
    row: Integers  # of `chance`, for no A in each deme
    cut: Floats  # the alias table: link k is kept with this chance, as alias[2k + 1], or else alias[2k] is taken
    alias: Any
    others: Floats  # the individuals that an offspring may replace
    leaving: Integers  # the links in order of their source, and where each source starts
    first: Integers
    rate: float  # of all births
    threshold: float  # the share of births that must change something for thinning to pay


class Drawn(NamedTuple):
    to: Any
    source: Any
    test: Floats  # uniform, up to the number of individuals that the offspring may replace


class Adaptive:
    """One thread's run."""

    lanes = 1

    def __init__(self, shared: Shared, n0: Integers, key: Any, max_time: float) -> None:
        self.state = np.array([-1, 0, 0, 0, 1, 0])
        self.running = self.state[:1]
        tree = np.zeros(2 * len(shared.cut))
        self.arguments = (shared, n0, key, max_time, np.zeros(len(n0) + 2, np.int64), tree, self.state)
        self.random, self.clock = np.zeros(4, np.uint64), np.zeros(1)
        self.drawn = Drawn(np.zeros(_BATCH, np.uint32), np.zeros(_BATCH, np.uint32), np.zeros(_BATCH))

    @staticmethod
    def prepare(model: Model, links: Links) -> Shared:
        demes = len(links.size)
        others = links.size[links.to] - (links.to == links.source)
        births = links.weight * others
        leaving = np.argsort(links.source, kind="stable")
        first = np.searchsorted(links.source[leaving], np.arange(demes + 1))
        touched = (np.diff(links.first) + np.diff(first))[links.to] @ births / births.sum()
        threshold = math.inf if model._network.mutation else 1 / (5 + touched * math.log2(2 * len(births)) / 3)
        cut, alias = _alias(births * (len(births) / births.sum()))
        alias = np.column_stack([alias, np.arange(len(alias))]).ravel().astype(np.uint32)
        chance, row = tables.chances(model, links.size)
        return Shared(links, chance, row, cut, alias, 1.0 * others, leaving, first, births.sum(), threshold)

    def advance(self, runs: Runs, todo: Integers) -> None:
        """Work for some milliseconds, or until the runs from todo[0] up to todo[1] are done."""
        _advance(*self.arguments, self.random, self.clock, self.drawn, runs, todo)


@compiled
def _alias(cut: Floats) -> tuple[Floats, Integers]:
    """Walker's table, for weights with mean 1."""
    alias = np.arange(len(cut))
    small, large = list(np.flatnonzero(cut < 1)), list(np.flatnonzero(cut >= 1))
    while small and large:
        k = small.pop()
        alias[k] = large[-1]
        cut[alias[k]] -= 1 - cut[k]
        if cut[alias[k]] < 1:
            small.append(large.pop())
    return cut, alias


@inline
def _between(shared: Shared, n: Integers, i: Any, j: Any) -> tuple[float, float]:
    """The rates of a gain and of a loss in deme i from parents in deme j, over the weight of that link."""
    row = np.uint64(shared.row[j] + n[j])
    return (shared.links.size[i] - n[i]) * shared.chance[row, 0], n[i] * shared.chance[row, 1]


@inline
def _rates(shared: Shared, n: Integers, link: int) -> Any:
    k = np.uint64(link)
    return _between(shared, n, np.uint64(shared.links.to[k]), np.uint64(shared.links.source[k]))


@inline
def _propose(shared: Shared, drawn: Drawn, random: Any) -> Any:
    """The links of the next births. They do not depend on the counts, so the processor can run ahead."""
    links = len(shared.cut)
    for birth in range(_BATCH):
        pick, random = uniform(random)
        test, random = uniform(random)
        k = np.uint64(np.int64(pick * links))
        # An index, not a choice: the compiler would turn a choice into a branch that no processor can predict.
        link = shared.alias[k + k + np.uint64(pick * links - np.int64(k) < shared.cut[k])]
        drawn.to[birth], drawn.source[birth] = shared.links.to[link], shared.links.source[link]
        drawn.test[birth] = test * shared.others[link]
    return random


@inline
def _thin(shared: Shared, n: Integers, drawn: Drawn, state: Integers, random: Any, everyone: int) -> Any:
    """A block of births. Returns the time that it took and their number."""
    count, events, births = state[COUNT], np.int64(0), 0
    while births < max(8 * _BATCH, len(shared.cut)) and 0 < count < everyone:
        random = _propose(shared, drawn, random)
        for birth in range(_BATCH):
            gain, loss = _between(shared, n, drawn.to[birth], drawn.source[birth])
            up, moved = np.int64(drawn.test[birth] < gain), np.int64(drawn.test[birth] < gain + loss)
            n[drawn.to[birth]] += 2 * up - moved
            count, events, births = count + 2 * up - moved, events + moved, births + 1
            if np.uint64(count - 1) >= np.uint64(everyone - 1):
                break
    state[COUNT], state[EVENTS], state[STALE] = count, state[EVENTS] + events, 1
    state[THINNING] = events > births * shared.threshold / 2
    time, random = gamma(births, random)
    return time / shared.rate, births, random


@inline
def _update(shared: Shared, n: Integers, tree: Floats, link: int, climb: bool) -> None:
    """Sums are formed afresh, never adjusted, so a rate of 1e-15 is not lost in the rounding of others."""
    gain, loss = _rates(shared, n, link)
    node = np.uint64(len(shared.cut) + link)
    tree[node] = shared.links.weight[link] * (gain + loss)
    while climb and node > 1:
        tree[node >> np.uint64(1)] = tree[node] + tree[node ^ np.uint64(1)]
        node >>= np.uint64(1)


@inline
def _changed(shared: Shared, n: Integers, tree: Floats, deme: int) -> int:
    first, last = shared.links.first[deme], shared.links.first[deme + 1]
    for k in range(first - shared.first[deme + 1] + shared.first[deme], last):
        _update(shared, n, tree, k if k >= first else shared.leaving[shared.first[deme + 1] + k - first], True)
    return int(last - first + shared.first[deme + 1] - shared.first[deme])


@inline
def _jump(shared: Shared, n: Integers, tree: Floats, state: Integers, random: Any) -> Any:
    """One event of the direct method."""
    pick, random = uniform(random)
    pick, node = pick * tree[1], 1
    while node < len(shared.cut):
        node *= 2
        if pick >= tree[node] and tree[node + 1] > 0:
            pick, node = pick - tree[node], node + 1
    link = node - len(shared.cut)
    gain, loss = _rates(shared, n, link)
    test, random = uniform(random)
    step = 1 if test * (gain + loss) < gain else -1
    n[shared.links.to[link]] += step
    state[COUNT], state[EVENTS] = state[COUNT] + step, state[EVENTS] + 1
    return _changed(shared, n, tree, shared.links.to[link]), random


@inline
def _rebuild(shared: Shared, n: Integers, tree: Floats, state: Integers) -> None:
    for link in range(len(shared.cut)):
        _update(shared, n, tree, link, False)
    for node in range(len(shared.cut) - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    state[STALE] = 0


@inline
def _begin(shared: Shared, n0: Integers, n: Integers, tree: Floats, state: Integers) -> None:
    """After the loss of a rare allele, the tree needs mending only where that allele starts."""
    count = work = 0
    for deme in range(len(n0)):
        count += n0[deme]
        if n[deme] != n0[deme]:
            n[deme] = n0[deme]
            if not state[STALE]:
                work += _changed(shared, n, tree, deme)
                state[STALE] = 8 * work > len(shared.cut)
    state[COUNT], state[EVENTS], state[THINNING], state[SAMPLES] = count, 0, 0, 0


def _build(stamp: str) -> Any:
    def advance_run(
        shared: Shared, n0: Integers, key: Any, max_time: float, n: Integers, tree: Floats, state: Integers,
        saved: Any, clock: Floats, drawn: Drawn, runs: Runs, todo: Integers,
    ) -> str:  # fmt: skip
        everyone, time, work = shared.links.size.sum(), clock[0], 0
        threshold = math.inf if len(runs.grid) else shared.threshold * shared.rate
        random = saved[0], saved[1], saved[2], saved[3]
        while work < _WORK and (state[RUN] >= 0 or todo[0] < todo[1]):
            if state[RUN] < 0:
                state[RUN], todo[0], time, work = todo[0], todo[0] + 1, 0.0, work + len(n0)
                random = seeded(key, runs.offset + state[RUN])
                _begin(shared, n0, n, tree, state)
            run, ended = state[RUN], False
            if state[THINNING]:
                wait, cost, random = _thin(shared, n, drawn, state, random, everyone)
                time, work, ended = time + wait, work + cost, not 0 < state[COUNT] < everyone
            else:
                if state[STALE]:
                    _rebuild(shared, n, tree, state)
                    work += len(tree)
                state[THINNING], ended = tree[1] > threshold, tree[1] == 0
                if not state[THINNING]:
                    wait, random = uniform(random)
                    following = math.inf if ended else time - math.log(1 - wait) / tree[1]
                    while state[SAMPLES] < len(runs.grid) and runs.grid[state[SAMPLES]] < following:
                        for deme in range(len(n0)):
                            runs.path[run, state[SAMPLES], deme] = n[deme]
                        state[SAMPLES] += 1
                    if not ended:
                        time = following
                        if time <= max_time:
                            cost, random = _jump(shared, n, tree, state, random)
                            work += 4 * cost
            if ended or time > max_time:
                runs.outcome[run] = UNFINISHED if time > max_time else FIXED if state[COUNT] else LOST
                runs.time[run], runs.events[run], state[RUN] = min(time, max_time), state[EVENTS], -1
        run = state[RUN]
        if run >= 0:
            runs.outcome[run], runs.time[run], runs.events[run] = UNFINISHED, time, state[EVENTS]
        saved[0], saved[1], saved[2], saved[3] = random
        clock[0] = time
        return stamp

    return compiled(advance_run)


_advance = _build(streams.STAMP)
