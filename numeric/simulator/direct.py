"""Gillespie's direct method on WIDTH runs at once: a hand-tuned kernel for a replacement with constant fitness.

It serves networks with few links. Every event recomputes all rates, in vectors across runs and without a branch. A
run that has ended has no rate left and stands still, until its lane takes the next run at the end of a block of steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.compilation import compiled
from ...model.entries import Floats, Integers
from ..chain.rates import Demes
from . import replacement, streams
from .lanes import WIDTH, fma, load, store, where, zeros
from .replacement import Links
from .runs import FIXED, LOST, UNFINISHED, Record, Runs, Start
from .streams import advance, inline, one_to_two, seeded, waiting_time

BLOCK = 32  # steps
_WORK = 80_000  # links, or their like in cost, in all the blocks between returns to Python


class Shared(NamedTuple):
    """`size` and `fitness` have an entry for each deme."""

    links: Links
    size: Floats
    fitness: Floats


class State(NamedTuple):
    """Of the runs in all lanes. Each array has the shape [row, lane]."""

    time: Floats  # one row
    events: Floats  # one row
    counts: Floats  # a row for each deme
    parents: Floats  # two rows for each deme: the chances that a parent there is A, and B
    sums: Floats  # two rows for each deme: the running sum of all rates up to its gain, and up to its loss
    going: Floats  # one row: zero where the run has ended
    draws: Floats  # two rows for each step of a block
    random: NDArray[np.uint64]  # the four words of each lane's generator


class Direct:
    """One thread's lanes."""

    lanes = WIDTH

    def __init__(self, shared: Shared, start: Start) -> None:
        demes = len(start.n0)
        self.shared, self.start = shared, start
        self.running = np.full(WIDTH, -1)  # the number of each lane's run, or -1
        self.blocks = max(1, _WORK // (len(shared.links.to) + 4 * demes + 8))
        self.state = State(
            time=_rows(1),
            events=_rows(1),
            counts=_rows(demes),
            parents=_rows(2 * demes),
            sums=_rows(2 * demes),
            going=_rows(1),
            draws=_rows(2 * BLOCK),
            random=_rows(4).view(np.uint64),
        )

    @staticmethod
    def prepare(demes: Demes) -> Shared:
        form = replacement.of(demes)
        assert form
        return Shared(replacement.links(demes, form), demes.sizes.astype(float), replacement.fitness(demes, form))

    @property
    def busy(self) -> bool:
        return bool((self.running >= 0).any())

    def advance(self, runs: Runs, batch: Record) -> None:
        _advance(self.shared, self.start, self.state, self.running, runs, batch, self.blocks)


def _rows(count: int) -> Floats:
    """Zeros, aligned to cache lines of 64 bytes."""
    block = np.zeros(count * WIDTH + 8)
    skipped = -block.ctypes.data % 64 // 8
    return block[skipped : skipped + count * WIDTH].reshape(count, WIDTH)


@inline
def _draw(random: NDArray[np.uint64], draws: Floats) -> None:
    """For each step of a block, two uniform numbers in [1, 2)."""
    generator = load(random, 0), load(random, 1), load(random, 2), load(random, 3)
    for row in range(2 * BLOCK):
        bits, generator = advance(generator)
        store(draws, row, one_to_two(bits))
    for k in range(4):
        store(random, k, generator[k])


@inline
def _choose_parents(shared: Shared, state: State) -> None:
    for j in range(len(shared.size)):
        count = load(state.counts, j)
        weight_of_A = count * shared.fitness[j]
        weight_of_B = shared.size[j] - count
        scale = 1.0 / (weight_of_A + weight_of_B)
        store(state.parents, 2 * j, weight_of_A * scale)
        store(state.parents, 2 * j + 1, weight_of_B * scale)


@inline
def _step(shared: Shared, state: State, step: int) -> None:
    """One event in every lane."""
    links, size = shared.links, shared.size
    _choose_parents(shared, state)

    total = zero = zeros()
    for i in range(len(size)):
        arrivals_of_A = arrivals_of_B = zero
        for link in range(np.uint64(links.first[i]), np.uint64(links.first[i + 1])):
            row, weight = 2 * links.source[link], links.weight[link]
            arrivals_of_A = fma(load(state.parents, row), weight, arrivals_of_A)
            arrivals_of_B = fma(load(state.parents, row + 1), weight, arrivals_of_B)
        count = load(state.counts, i)
        total = fma(size[i] - count, arrivals_of_A, total)
        store(state.sums, 2 * i, total)
        total = fma(count, arrivals_of_B, total)
        store(state.sums, 2 * i + 1, total)

    # The event is the first whose running sum exceeds the pick. `passed` is 1 once that deme lies behind.
    pick = (load(state.draws, 2 * step) - 1.0) * total
    passed = zero
    for i in range(len(size)):
        # Always a sum: a choice between old and new counts would become a masked store, which is slow to read back.
        reached = where(pick < load(state.sums, 2 * i + 1), 1.0, 0.0)
        change = where(pick < load(state.sums, 2 * i), 1.0 - passed, 0.0 - reached)
        store(state.counts, i, load(state.counts, i) + change)
        passed = reached

    # Nothing waits for the clock, so its arithmetic fills the gaps in the next step's chain of dependent results.
    wait = waiting_time(2.0 - load(state.draws, 2 * step + 1), total)
    store(state.time, 0, load(state.time, 0) + where(zero < total, wait, 0.0))
    store(state.events, 0, load(state.events, 0) + passed)


@inline
def _refill(start: Start, state: State, running: Integers, offset: int, batch: Record) -> int:
    """Start the next runs in the free lanes. Returns how many stay free."""
    todo, free = batch[0], 0
    for lane in range(WIDTH):
        if running[lane] >= 0:
            continue
        if todo.next == todo.end:
            free += 1
            continue
        running[lane] = todo.next
        todo.next += 1
        generator = seeded(start.key, offset + running[lane])
        for k in range(4):
            state.random[k, lane] = generator[k]
        for i in range(len(start.n0)):
            state.counts[i, lane] = start.n0[i]
        state.time[0, lane] = state.events[0, lane] = 0.0
    return free


@inline
def _record(runs: Runs, run: int, outcome: int, state: State, lane: int, max_time: float) -> None:
    runs.outcome[run] = outcome
    runs.time[run] = min(state.time[0, lane], max_time)
    runs.events[run] = state.events[0, lane]


@inline
def _retire(size: Floats, max_time: float, state: State, running: Integers, runs: Runs) -> None:
    """Record the runs that have ended, and free their lanes."""
    count, everyone = zeros(), 0.0
    for i in range(len(size)):
        count = count + load(state.counts, i)
        everyone += size[i]
    store(state.going, 0, where(max_time < load(state.time, 0), 0.0, count * (everyone - count)))
    for lane in range(WIDTH):
        if state.going[0, lane] == 0 and running[lane] >= 0:
            outcome = FIXED if state.counts[0, lane] > 0 else LOST
            if state.time[0, lane] > max_time:
                outcome = UNFINISHED
            _record(runs, running[lane], outcome, state, lane, max_time)
            running[lane] = -1


def _build(stamp: str) -> Callable[..., str]:
    def advance_lanes(
        shared: Shared, start: Start, state: State, running: Integers, runs: Runs, batch: Record, blocks: int
    ) -> str:
        for _ in range(blocks):
            free = _refill(start, state, running, runs.offset, batch)
            if free == WIDTH or (free > 0 and batch[0].more):
                break
            _draw(state.random, state.draws)
            for step in range(BLOCK):
                _step(shared, state, step)
            _retire(shared.size, start.max_time, state, running, runs)
        for lane in range(WIDTH):
            if running[lane] >= 0:
                _record(runs, running[lane], UNFINISHED, state, lane, start.max_time)
        return stamp

    kernel: Callable[..., str] = compiled(advance_lanes)
    return kernel


_advance = _build(streams.STAMP)
