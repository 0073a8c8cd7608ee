"""Gillespie's direct method on WIDTH runs at once, for networks with few links.

Every event recomputes all rates, in vectors across runs and without a branch. A run that has ended has
no rate left and stands still, until its lane takes the next run at the end of a block of steps.
"""

from typing import Any

import numpy as np

from ...model.entries import Floats, Integers
from ...model.model import Model
from . import streams, tables
from .lanes import WIDTH, fma, load, store, where
from .streams import advance, inline, minus_log, one_to_two, seeded
from .tables import FIXED, LOST, UNFINISHED, Links, Runs

BLOCK = 32  # steps


class Direct:
    """One thread's lanes."""

    lanes = WIDTH

    def __init__(self, shared: tuple[Any, ...], n0: Integers, key: Any, max_time: float) -> None:
        demes = len(n0)
        self.running = np.full(WIDTH, -1)
        self.arguments = (*shared, n0.astype(float), key, max_time, self.running, _rows(4).view(np.uint64))
        self.n, self.clock = _rows(demes), _rows(2)
        self.scratch = (_rows(2 * demes), _rows(2 * demes), _rows(2 * BLOCK))
        self.blocks = max(1, 300_000 // (len(shared[0].to) + 4 * demes + 8) // BLOCK * 8)

    @staticmethod
    def prepare(model: Model, links: Links) -> tuple[Any, ...]:
        return links, links.size.astype(float), tables.fitness(model)

    def advance(self, runs: Runs, todo: Integers) -> None:
        """Work for some milliseconds, or until the runs from todo[0] up to todo[1] have all begun."""
        _advance(*self.arguments, self.n, self.clock, *self.scratch, runs, todo, self.blocks)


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
def _step(
    links: Links,
    size: Floats,
    fitness: Floats,
    n: Any,
    clock: Any,
    parent: Any,
    sums: Any,
    draws: Any,
    step: int,
) -> None:
    for j in range(len(size)):
        count = load(n, j)
        a, b = count * fitness[j], size[j] - count
        scale = 1.0 / (a + b)
        store(parent, 2 * j, a * scale)
        store(parent, 2 * j + 1, b * scale)
    total = zero = load(draws, 0) * 0.0
    for i in range(len(size)):
        gain = loss = zero
        for link in range(np.uint64(links.first[i]), np.uint64(links.first[i + 1])):
            gain = fma(load(parent, 2 * links.source[link]), links.weight[link], gain)
            loss = fma(load(parent, 2 * links.source[link] + 1), links.weight[link], loss)
        count = load(n, i)
        total = fma(size[i] - count, gain, total)
        store(sums, 2 * i, total)
        total = fma(count, loss, total)
        store(sums, 2 * i + 1, total)
    pick = (load(draws, 2 * step) - 1.0) * total
    before = zero
    for i in range(len(size)):
        after, change = load(sums, 2 * i + 1), where(pick < load(sums, 2 * i), 1.0, -1.0)
        # Always a sum: a choice between old and new values would become a masked store, which is slow to read back.
        store(n, i, load(n, i) + where(pick < before, 0.0, where(pick < after, change, 0.0)))
        before = after
    # Nothing waits for the clock, so its arithmetic fills the gaps in the next step's chain of dependent results.
    wait = minus_log(2.0 - load(draws, 2 * step + 1)) / total
    store(clock, 0, load(clock, 0) + where(zero < total, wait, 0.0))
    store(clock, 1, load(clock, 1) + where(zero < total, 1.0, 0.0))


@inline
def _refill(
    n0: Floats,
    key: Any,
    running: Integers,
    random: Any,
    n: Floats,
    clock: Floats,
    offset: int,
    todo: Integers,
) -> int:
    """Start the next runs in the free lanes. Returns how many stay free."""
    free = 0
    for lane in range(WIDTH):
        if running[lane] < 0 and todo[0] < todo[1]:
            running[lane], todo[0] = todo[0], todo[0] + 1
            random[0, lane], random[1, lane], random[2, lane], random[3, lane] = seeded(
                key, offset + running[lane]
            )
            for i in range(len(n0)):
                n[i, lane] = n0[i]
            clock[0, lane] = clock[1, lane] = 0.0
        elif running[lane] < 0:
            free += 1
    return free


@inline
def _record(runs: Runs, run: int, outcome: int, clock: Floats, lane: int, max_time: float) -> None:
    runs.outcome[run], runs.time[run], runs.events[run] = (
        outcome,
        min(clock[0, lane], max_time),
        clock[1, lane],
    )


@inline
def _retire(
    size: Floats, max_time: float, running: Integers, n: Floats, clock: Floats, sums: Floats, runs: Runs
) -> None:
    count, everyone = load(n, 0), size[0]
    for i in range(1, len(size)):
        count, everyone = count + load(n, i), everyone + size[i]
    store(sums, 0, count * (everyone - count))
    for lane in range(WIDTH):
        late = clock[0, lane] > max_time
        if (late | (sums[0, lane] == 0)) & (running[lane] >= 0):
            outcome = FIXED if n[0, lane] > 0 else LOST
            _record(runs, running[lane], UNFINISHED if late else outcome, clock, lane, max_time)
            running[lane] = -1


def _build(stamp: str) -> Any:
    def advance_lanes(
        links: Links, size: Floats, fitness: Floats, n0: Floats, key: Any, max_time: float, running: Integers,
        random: Any, n: Floats, clock: Floats, parent: Floats, sums: Floats, draws: Floats, runs: Runs,
        todo: Integers, blocks: int,
    ) -> str:  # fmt: skip
        for _ in range(blocks):
            free = _refill(n0, key, running, random, n, clock, runs.offset, todo)
            if free == WIDTH or (free > 0 and todo[2] > 0):
                break
            _draw(random, draws)
            for step in range(BLOCK):
                _step(links, size, fitness, n, clock, parent, sums, draws, step)
            _retire(size, max_time, running, n, clock, sums, runs)
        for lane in range(WIDTH):
            if running[lane] >= 0:
                _record(runs, running[lane], UNFINISHED, clock, lane, max_time)
        return stamp

    return streams.kernel(advance_lanes)


_advance = _build(streams.STAMP)
