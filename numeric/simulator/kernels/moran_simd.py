"""Gillespie's direct method on WIDTH runs at once: a hand-tuned kernel for a replacement with constant fitness.

It serves networks with few links. Every event recomputes all rates, in vectors across runs and without a branch. A
run that has ended has no rate left and stands still, until its lane takes the next run at the end of a block of steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....codegen.jit.compilation import compiled, inline
from ....codegen.jit.lanes import WIDTH, Vector, fma, load, store, where, zeros
from ....model.entries import Floats
from ...rates.rates import RatesByDeme
from .. import streams
from ..runs import FIXED, LOST, UNFINISHED, Price, Record, Runs, Start
from . import replacement, simd_batch
from .replacement import Links
from .simd_batch import BLOCK, Abreast, Seats

_WORK = 80_000  # links, or their like in cost, in all the blocks between returns to Python


class Shared(NamedTuple):
    """`size` and `fitness` have an entry for each deme."""

    links: Links
    size: Floats
    fitness: Floats


class State(NamedTuple):
    """Of the runs in all lanes. Each array has the shape [row, lane]."""

    seats: Seats
    parents: Floats  # two rows for each deme: the chances that a parent there is A, and B
    sums: Floats  # two rows for each deme: the running sum of all rates up to its gain, and up to its loss
    going: Floats  # one row: zero where the run has ended
    draws: Floats  # two rows for each step of a block


class Direct(Abreast):
    """One thread's lanes."""

    def __init__(self, shared: Shared, start: Start) -> None:
        demes = len(start.n0)
        super().__init__(start, 2 * demes, 2 * demes, 1, 2 * BLOCK)
        self.shared, self.state = shared, State(self.seats, *self.own_rows)
        self.blocks = max(1, _WORK // (len(shared.links.to) + 4 * demes + 8))

    @staticmethod
    def price(demes: RatesByDeme, shared: object) -> Price:
        links = len(demes.model.placements_in_doubles[0])
        return Price(per_event=1.5 + 0.05 * (links + 4 * len(demes.sizes)), per_run=100, idle_lanes=32)

    @staticmethod
    def prepare(demes: RatesByDeme) -> Shared:
        form = replacement.of(demes)
        assert form
        return Shared(replacement.links(demes, form), demes.sizes.astype(float), replacement.fitness(demes, form))

    def advance(self, runs: Runs, batch: Record) -> None:
        _advance(self.shared, self.start, self.state, runs, batch, self.blocks)


@inline
def _set_count(shared: Shared, state: State, deme: int, count: Vector) -> None:
    weight_of_B = shared.size[deme] - count
    scale = 1.0 / fma(count, shared.fitness[deme], weight_of_B)
    store(state.seats.counts, deme, count)
    store(state.parents, 2 * deme, count * shared.fitness[deme] * scale)
    store(state.parents, 2 * deme + 1, weight_of_B * scale)


@inline
def _total_rate(shared: Shared, state: State) -> Vector:
    """Works out all rates, and leaves their running sums."""
    links, size = shared.links, shared.size
    total = zero = zeros()
    for i in range(len(size)):
        arrivals_of_A = arrivals_of_B = zero
        for link in range(np.uint64(links.first[i]), np.uint64(links.first[i + 1])):
            row, weight = 2 * links.source[link], links.weight[link]
            arrivals_of_A = fma(load(state.parents, row), weight, arrivals_of_A)
            arrivals_of_B = fma(load(state.parents, row + 1), weight, arrivals_of_B)
        count = load(state.seats.counts, i)
        total = fma(size[i] - count, arrivals_of_A, total)
        store(state.sums, 2 * i, total)
        total = fma(count, arrivals_of_B, total)
        store(state.sums, 2 * i + 1, total)
    return total


@inline
def _jump(shared: Shared, state: State, pick: Vector) -> None:
    """The event is the first whose running sum exceeds the pick. `passed` is 1 once its deme lies behind."""
    passed = zeros()
    for i in range(len(shared.size)):
        # Always a sum: a choice between old and new counts would become a masked store, which is slow to read back.
        reached = where(pick < load(state.sums, 2 * i + 1), 1.0, 0.0)
        change = where(pick < load(state.sums, 2 * i), 1.0 - passed, 0.0 - reached)
        _set_count(shared, state, i, load(state.seats.counts, i) + change)
        passed = reached


@inline
def _block(shared: Shared, state: State, max_time: float) -> None:
    """BLOCK events in every lane, or as many as its run has left."""
    seats = state.seats
    for i in range(len(shared.size)):  # for the runs that are new
        _set_count(shared, state, i, load(seats.counts, i))
    simd_batch.draw(seats, state.draws)
    for step in range(BLOCK):
        total = _total_rate(shared, state)
        _jump(shared, state, simd_batch.pick(state.draws, step, total))
        simd_batch.add_wait(seats, state.draws, step, total, max_time)


@inline
def _retire(size: Floats, max_time: float, state: State, runs: Runs) -> None:
    """Record the runs that have ended, and free their lanes."""
    seats, count, everyone = state.seats, zeros(), 0.0
    for i in range(len(size)):
        count = count + load(seats.counts, i)
        everyone += size[i]
    store(state.going, 0, where(max_time < load(seats.time, 0), 0.0, count * (everyone - count)))
    for lane in range(WIDTH):
        if state.going[0, lane] == 0 and seats.run[lane] >= 0:
            outcome = FIXED if seats.counts[0, lane] > 0 else LOST
            if seats.time[0, lane] > max_time:
                outcome = UNFINISHED
            simd_batch.finish(seats, lane, runs, outcome, max_time)


def _build(stamp: str) -> Callable[..., str]:
    def advance_lanes(shared: Shared, start: Start, state: State, runs: Runs, batch: Record, blocks: int) -> str:
        for _ in range(blocks):
            if not simd_batch.refill(state.seats, start, runs, batch):
                break
            _block(shared, state, start.max_time)
            _retire(shared.size, start.max_time, state, runs)
        simd_batch.note_unfinished(state.seats, runs, start.max_time)
        return stamp

    kernel: Callable[..., str] = compiled(advance_lanes)
    return kernel


_advance = _build(streams.STAMP)
