"""Gillespie's direct method on WIDTH runs at once: a hand-tuned kernel for a replacement with constant fitness.

It serves networks with few links. Every event recomputes all rates, in vectors across runs and without a branch. A
run that has ended has no rate left and stands still, until its lane takes the next run at the end of a block of steps.
"""

from typing import NamedTuple

import numpy as np

from ....codegen.jit.compilation import inline
from ....codegen.jit.lanes import WIDTH, Vector, fma, load, store, where, zeros
from ....model.entries import Floats
from ...rates.rates import RatesByDeme
from ..runs import Kernel, Price, Record, Runs, RunSettings
from . import replacement, simd_batch
from .bookkeeping import kernel_loop
from .replacement import SortedLinks
from .simd_batch import BLOCK, SimdBatch

_WORK = 80_000  # links, or their like in cost, in all the blocks between returns to Python


class MoranSimdTables(NamedTuple):
    """The links, and the size and the fitness of A in each deme."""

    links: SortedLinks
    size: Floats
    fitness: Floats


class MoranSimdState(NamedTuple):
    """The working arrays of one thread. Each has the shape [row, lane]."""

    lanes: SimdBatch
    parents: Floats  # two rows for each deme: the probabilities that a parent there is A, and B
    sums: Floats  # two rows for each deme: the running sum of all rates up to its gain, and up to its loss
    draws: Floats  # two rows for each step of a block


class MoranSimd(Kernel):
    """This kernel simulates a replacement with constant fitness in SIMD batches."""

    lanes = WIDTH

    def __init__(self, demes: RatesByDeme) -> None:
        form = replacement.of(demes)
        assert form
        links = replacement.links(demes, form)
        self.tables = MoranSimdTables(links, demes.sizes.astype(float), replacement.fitness(demes, form))
        cost = len(demes.model.placements_in_doubles[0]) + 4 * len(demes.sizes)
        self.price = Price(per_event=1.5 + 0.05 * cost, per_run=100, idle_lanes=32)
        self.blocks = max(1, _WORK // (cost + 8))

    def new_state(self) -> MoranSimdState:
        demes = len(self.tables.size)
        lanes, own_rows = simd_batch.allocate(demes, 2 * demes, 2 * demes, 2 * BLOCK)
        return MoranSimdState(lanes, *own_rows)

    def advance(self, state: MoranSimdState, settings: RunSettings, runs: Runs, batch: Record) -> bool:
        _advance(self.tables, settings, state, runs, batch, self.blocks)
        return state.lanes.is_busy


@inline
def _set_count(tables: MoranSimdTables, state: MoranSimdState, deme: int, count: Vector) -> None:
    weight_of_B = tables.size[deme] - count
    scale = 1.0 / fma(count, tables.fitness[deme], weight_of_B)
    store(state.lanes.counts, deme, count)
    store(state.parents, 2 * deme, count * tables.fitness[deme] * scale)
    store(state.parents, 2 * deme + 1, weight_of_B * scale)


@inline
def _total_rate(tables: MoranSimdTables, state: MoranSimdState) -> Vector:
    """Return the sum of all rates, and leave their running sums in the state."""
    links, size = tables.links, tables.size
    total = zero = zeros()
    for i in range(len(size)):
        arrivals_of_A = arrivals_of_B = zero
        for link in range(np.uint64(links.first[i]), np.uint64(links.first[i + 1])):
            row, weight = 2 * links.source[link], links.weight[link]
            arrivals_of_A = fma(load(state.parents, row), weight, arrivals_of_A)
            arrivals_of_B = fma(load(state.parents, row + 1), weight, arrivals_of_B)
        count = load(state.lanes.counts, i)
        total = fma(size[i] - count, arrivals_of_A, total)
        store(state.sums, 2 * i, total)
        total = fma(count, arrivals_of_B, total)
        store(state.sums, 2 * i + 1, total)
    return total


@inline
def _jump(tables: MoranSimdTables, state: MoranSimdState, pick: Vector) -> None:
    """Carry out the first event whose running sum exceeds the pick. `passed` is 1 once its deme lies behind."""
    passed = zeros()
    for i in range(len(tables.size)):
        # Always a sum: a choice between old and new counts would become a masked store, which is slow to read back.
        reached = where(pick < load(state.sums, 2 * i + 1), 1.0, 0.0)
        change = where(pick < load(state.sums, 2 * i), 1.0 - passed, 0.0 - reached)
        _set_count(tables, state, i, load(state.lanes.counts, i) + change)
        passed = reached


@inline
def _block(tables: MoranSimdTables, state: MoranSimdState, runs: Runs, max_time: float) -> None:
    """Carry out BLOCK events in every lane, or as many as its run has left, and retire the runs that have ended."""
    lanes = state.lanes
    for i in range(len(tables.size)):  # for the runs that are new
        _set_count(tables, state, i, load(lanes.counts, i))
    simd_batch.draw(lanes, state.draws)
    for step in range(BLOCK):
        total = _total_rate(tables, state)
        _jump(tables, state, simd_batch.pick(state.draws, step, total))
        simd_batch.add_wait(lanes, state.draws, step, total, max_time)
    A, population = zeros(), 0.0
    for i in range(len(tables.size)):
        A = A + load(lanes.counts, i)
        population += tables.size[i]
    simd_batch.retire(lanes, A, population - A, runs, max_time)


@kernel_loop
def _advance(
    tables: MoranSimdTables, settings: RunSettings, state: MoranSimdState, runs: Runs, batch: Record, blocks: int
) -> None:
    for _ in range(blocks):
        if not simd_batch.refill(state.lanes, settings, runs, batch):
            break
        _block(tables, state, runs, settings.max_time)
    simd_batch.record_unfinished(state.lanes, runs, settings.max_time)
