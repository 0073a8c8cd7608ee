"""Gillespie's (1977) direct method for any rules on WIDTH runs at once, on rate code that is generated from them.

It serves models with few rates. Every event recomputes them all, in vectors across runs and without a branch. A run
stands still once an allele is lost or its rates fail, until the end of a block of steps.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....codegen.jit.compilation import inline
from ....codegen.jit.lane_functions import smaller
from ....codegen.jit.lanes import WIDTH, Vector, fma, load, store, where, zeros
from ....model.entries import Floats, Integers
from ...rates.rates import RatesByDeme
from .. import rate_code
from ..runs import Halted, Kernel, Price, Record, Runs, RunSettings
from . import gillespie_tables, simd_batch
from .bookkeeping import kernel_loop
from .gillespie_tables import GillespieTables
from .simd_batch import BLOCK, SimdBatch

_WORK = 30_000  # rates, in all the blocks between returns to Python


class JumpArrays(NamedTuple):
    """The transitions of all instances in one list, in the order of their rates, each with its `weight`.

    Along that list, the step in a deme's count is constant in stretches. Those of one deme start at `first_stretch`,
    and go from the last to the first. A stretch has its `last` transition, and its `step`.
    """

    weight: Floats
    first_stretch: NDArray[np.uint64]
    last: Integers
    step: Floats
    gain_of_A: Floats  # [deme], as in `gillespie_tables`
    gain_of_B: Floats


class GillespieSimdState(NamedTuple):
    """The working arrays of one thread."""

    lanes: SimdBatch
    sums: Floats  # a row for each transition: its rate, and then the running sum of all rates up to it
    last_rate: Floats  # one row: the total rate in the last step, or 0 if that had no event
    draws: Floats  # two rows for each step of a block
    fields: Floats  # [deme, field], as in `rate_code`
    addresses: Integers  # of each rule's rate code


class GillespieSimd(Kernel):
    """This kernel simulates any rules in SIMD batches, unless their traits depend on the counts."""

    lanes = WIDTH

    def __init__(self, demes: RatesByDeme) -> None:
        self.tables, self.code = gillespie_tables.tables_and_code(demes, simd=True)
        self.jumps = _jumps(self.tables)
        self.price = Price(per_event=2 + 0.35 * demes.model.rate_count, per_run=100, idle_lanes=32)
        self.blocks = max(1, _WORK // (len(self.jumps.weight) + 4))

    def new_state(self) -> GillespieSimdState:
        fields = rate_code.deme_fields(self.tables.demes.size, self.tables.demes.traits)
        lanes, (sums, last_rate, draws) = simd_batch.allocate(len(fields), len(self.jumps.weight), 1, 2 * BLOCK)
        return GillespieSimdState(lanes, sums, last_rate, draws, fields, self.code.addresses())

    def advance(self, state: GillespieSimdState, settings: RunSettings, runs: Runs, batch: Record) -> bool:
        halted_lane = _advance(self.tables, self.jumps, settings, state, runs, batch, self.blocks)
        if halted_lane >= 0:
            raise Halted(state.lanes.counts[:, halted_lane].astype(np.int64))
        return state.lanes.is_busy


def _jumps(tables: GillespieTables) -> JumpArrays:
    steps = _steps(tables)
    # After the last transition the step is 0: a pick that lies beyond them all changes nothing.
    ends_a_stretch = np.diff(steps, append=0) != 0
    deme, from_the_end = np.nonzero(ends_a_stretch[:, ::-1])
    last = steps.shape[1] - 1 - from_the_end
    return JumpArrays(
        weight=np.repeat(tables.instances.weight, np.diff(tables.instances.first_rate)),
        first_stretch=np.searchsorted(deme, np.arange(len(steps) + 1)).astype(np.uint64),
        last=last.astype(np.int64),
        step=steps[deme, last],
        gain_of_A=tables.demes.gain_of_A.astype(float),
        gain_of_B=tables.demes.gain_of_B.astype(float),
    )


def _steps(tables: GillespieTables) -> Floats:
    """Return the step [deme, transition] in each count: each rule's jumps, on the demes of each of its instances."""
    instances, transitions = tables.instances, tables.transitions
    steps = np.zeros((len(tables.demes.size), instances.first_rate[-1]))
    for instance, rule in enumerate(instances.rule):
        own_transitions = range(transitions.first_transition[rule], transitions.first_transition[rule + 1])
        for place, transition in enumerate(own_transitions, instances.first_rate[instance]):
            for k in range(transitions.first_step[transition], transitions.first_step[transition + 1]):
                steps[instances.deme[instances.first_read[instance] + transitions.slot[k]], place] += transitions.step[
                    k
                ]
    return steps


@inline
def _total_rate(tables: GillespieTables, jumps: JumpArrays, state: GillespieSimdState) -> Vector:
    """Return the sum of all rates, and leave their running sums in the state."""
    instances = tables.instances
    for instance in range(len(instances.rule)):
        rule, first = np.uint64(instances.rule[instance]), instances.first_read[instance]
        arguments = (
            (state.lanes.counts, 0),
            (state.fields, 0),
            (instances.deme, first),
            (instances.link_weight, first),
            (instances.same, first),
            instances.first_read[instance + 1] - first,
            (tables.constants, tables.first_constant[rule]),
            (state.sums, instances.first_rate[instance] * WIDTH),
        )
        rate_code.call(state.addresses[rule], arguments)
    total = zeros()
    for transition in range(len(jumps.weight)):
        total = fma(load(state.sums, transition), jumps.weight[transition], total)
        store(state.sums, transition, total)
    return total


@inline
def _jump(tables: GillespieTables, jumps: JumpArrays, state: GillespieSimdState, pick: Vector) -> tuple[Vector, Vector]:
    """Carry out the first event whose running sum exceeds the pick, if any, and return the copies of A and of B."""
    counts, zero = state.lanes.counts, zeros()
    A, B = zero + tables.copies_at_zero[0], zero + tables.copies_at_zero[1]
    for deme in range(len(counts)):
        step = zero
        for stretch in range(jumps.first_stretch[deme], jumps.first_stretch[deme + 1]):
            step = where(pick < load(state.sums, jumps.last[stretch]), jumps.step[stretch], step)
        count = load(counts, deme) + step
        store(counts, deme, count)
        A = fma(count, jumps.gain_of_A[deme], A)
        B = fma(count, jumps.gain_of_B[deme], B)
    return A, B


@inline
def _block(tables: GillespieTables, jumps: JumpArrays, state: GillespieSimdState, runs: Runs, max_time: float) -> None:
    """Carry out BLOCK events in every lane, or as many as its run has left, and retire the runs that have ended."""
    simd_batch.draw(state.lanes, state.draws)
    A, B = _jump(tables, jumps, state, zeros() + math.inf)  # only counts them
    for step in range(BLOCK):
        total = _total_rate(tables, jumps, state)
        rate = where(0.0 < smaller(A, B), total, 0.0)
        rate = where(rate < math.inf, rate, 0.0)
        A, B = _jump(tables, jumps, state, where(0.0 < rate, simd_batch.pick(state.draws, step, total), math.inf))
        simd_batch.add_wait(state.lanes, state.draws, step, rate, max_time)
        store(state.last_rate, 0, rate)
    simd_batch.retire(state.lanes, A, B, runs, max_time)


@kernel_loop
def _advance(
    tables: GillespieTables,
    jumps: JumpArrays,
    settings: RunSettings,
    state: GillespieSimdState,
    runs: Runs,
    batch: Record,
    blocks: int,
) -> int:
    """Work on so many blocks. Returns a lane whose run has come to invalid rates or to none, or -1."""
    halted_lane = -1
    for _ in range(blocks):
        if halted_lane >= 0 or not simd_batch.refill(state.lanes, settings, runs, batch):
            break
        _block(tables, jumps, state, runs, settings.max_time)
        for lane in range(WIDTH):
            if state.last_rate[0, lane] == 0 and state.lanes.run[lane] >= 0:
                halted_lane = lane
    simd_batch.record_unfinished(state.lanes, runs, settings.max_time)
    return halted_lane
