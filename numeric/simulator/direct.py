"""Gillespie's direct method on WIDTH runs at once, for networks with few links.

Every event recomputes all rates, in vectors across runs and without a branch. A run that has ended has
no rate left and stands still, until its lane takes the next run at the end of a block of steps.
"""

from typing import Any

import numpy as np

from ...model.compilation import compiled
from ...model.entries import Floats, Integers
from ...model.model import Model
from . import streams, tables
from .lanes import WIDTH, fma, load, store, where, zeros
from .streams import advance, inline, one_to_two, seeded, waiting_time
from .tables import FIXED, LOST, UNFINISHED, Links, Runs

BLOCK = 32  # steps
TIME, EVENTS, COUNTS = range(3)  # rows of the state


class Direct:
    """One thread's lanes."""

    lanes = WIDTH

    def __init__(self, shared: tuple[Any, ...], n0: Integers, key: Any, max_time: float) -> None:
        links, demes = shared[0], len(n0)
        self.running = np.full(WIDTH, -1)
        work = (_rows(4).view(np.uint64), _rows(COUNTS + 5 * demes), _rows(2 * BLOCK))
        self.arguments = (*shared, n0.astype(float), key, max_time, self.running, *work)
        self.blocks = max(1, 80_000 // (len(links.to) + 4 * demes + 8))

    @staticmethod
    def prepare(model: Model, links: Links) -> tuple[Any, ...]:
        return links, links.size.astype(float), tables.fitness(model)

    def advance(self, runs: Runs, todo: Integers) -> None:
        """Work for some milliseconds, or until the runs from todo[0] up to todo[1] have all begun."""
        _advance(*self.arguments, runs, todo, self.blocks)


def _rows(count: int) -> Floats:
    """Zeros, aligned to cache lines."""
    block = np.zeros(count * WIDTH + 8)
    return block[-block.ctypes.data % 64 // 8 :][: count * WIDTH].reshape(count, WIDTH)


@inline
def _draw(random: Any, draws: Floats) -> None:
    """For each step of a block, two uniform numbers in [1, 2)."""
    state = load(random, 0), load(random, 1), load(random, 2), load(random, 3)
    for row in range(2 * BLOCK):
        bits, state = advance(state)
        store(draws, row, one_to_two(bits))
    for k in range(4):
        store(random, k, state[k])


@inline
def _step(links: Links, size: Floats, fitness: Floats, state: Floats, draws: Floats, step: int) -> None:
    """One event in every lane. The rows after the counts hold the parents' chances, then the running sums of rates."""
    demes, first, source, weight = len(size), links.first, links.source, links.weight
    parents, sums = COUNTS + demes, COUNTS + 3 * demes
    for j in range(demes):
        count = load(state, COUNTS + j)
        a, b = count * fitness[j], size[j] - count
        scale = 1.0 / (a + b)
        store(state, parents + 2 * j, a * scale)
        store(state, parents + 2 * j + 1, b * scale)
    total = zero = zeros()
    for i in range(demes):
        gain = loss = zero
        for link in range(np.uint64(first[i]), np.uint64(first[i + 1])):
            gain = fma(load(state, parents + 2 * source[link]), weight[link], gain)
            loss = fma(load(state, parents + 2 * source[link] + 1), weight[link], loss)
        count = load(state, COUNTS + i)
        total = fma(size[i] - count, gain, total)
        store(state, sums + 2 * i, total)
        total = fma(count, loss, total)
        store(state, sums + 2 * i + 1, total)
    pick, passed = (load(draws, 2 * step) - 1.0) * total, zero
    for i in range(demes):
        # Always a sum: a choice between old and new counts would become a masked store, which is slow to read back.
        reached = where(pick < load(state, sums + 2 * i + 1), 1.0, 0.0)
        change = where(pick < load(state, sums + 2 * i), 1.0 - passed, 0.0 - reached)
        store(state, COUNTS + i, load(state, COUNTS + i) + change)
        passed = reached
    # Nothing waits for the clock, so its arithmetic fills the gaps in the next step's chain of dependent results.
    wait = waiting_time(2.0 - load(draws, 2 * step + 1), total)
    store(state, TIME, load(state, TIME) + where(zero < total, wait, 0.0))
    store(state, EVENTS, load(state, EVENTS) + passed)


@inline
def _refill(n0: Floats, key: Any, running: Integers, random: Any, state: Floats, offset: int, todo: Integers) -> int:
    """Start the next runs in the free lanes. Returns how many stay free."""
    free = 0
    for lane in range(WIDTH):
        if running[lane] < 0 and todo[0] < todo[1]:
            running[lane], todo[0] = todo[0], todo[0] + 1
            random[0, lane], random[1, lane], random[2, lane], random[3, lane] = seeded(key, offset + running[lane])
            for i in range(len(n0)):
                state[COUNTS + i, lane] = n0[i]
            state[TIME, lane] = state[EVENTS, lane] = 0.0
        elif running[lane] < 0:
            free += 1
    return free


@inline
def _record(runs: Runs, run: int, outcome: int, state: Floats, lane: int, max_time: float) -> None:
    runs.outcome[run], runs.time[run] = outcome, min(state[TIME, lane], max_time)
    runs.events[run] = state[EVENTS, lane]


@inline
def _retire(size: Floats, max_time: float, running: Integers, state: Floats, runs: Runs) -> None:
    count, everyone, spare = zeros(), 0.0, COUNTS + len(size)
    for i in range(len(size)):
        count, everyone = count + load(state, COUNTS + i), everyone + size[i]
    store(state, spare, where(max_time < load(state, TIME), 0.0, count * (everyone - count)))
    for lane in range(WIDTH):
        if state[spare, lane] == 0 and running[lane] >= 0:
            outcome = FIXED if state[COUNTS, lane] > 0 else LOST
            _record(runs, running[lane], UNFINISHED if state[TIME, lane] > max_time else outcome, state, lane, max_time)
            running[lane] = -1


def _build(stamp: str) -> Any:
    def advance_lanes(
        links: Links, size: Floats, fitness: Floats, n0: Floats, key: Any, max_time: float, running: Integers,
        random: Any, state: Floats, draws: Floats, runs: Runs, todo: Integers, blocks: int,
    ) -> str:  # fmt: skip
        for _ in range(blocks):
            free = _refill(n0, key, running, random, state, runs.offset, todo)
            if free == WIDTH or (free > 0 and todo[2] > 0):
                break
            _draw(random, draws)
            for step in range(BLOCK):
                _step(links, size, fitness, state, draws, step)
            _retire(size, max_time, running, state, runs)
        for lane in range(WIDTH):
            if running[lane] >= 0:
                _record(runs, running[lane], UNFINISHED, state, lane, max_time)
        return stamp

    return compiled(advance_lanes)


_advance = _build(streams.STAMP)
