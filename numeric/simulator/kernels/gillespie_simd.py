"""Gillespie's (1977) direct method for any rules on WIDTH runs at once, on rate code that is generated from them.

It serves models with few rates. Every event recomputes them all, in vectors across runs and without a branch. A run
stands still once an allele is lost or its rates fail, until the end of a block of steps.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....codegen.jit.compilation import compiled, inline
from ....codegen.jit.lane_functions import smaller
from ....codegen.jit.lanes import WIDTH, Vector, fma, load, store, where, zeros
from ....model.entries import Floats, Integers
from ...rates.rates import RatesByDeme
from .. import rate_code, streams
from ..rate_code import SIZE, TRAITS
from ..runs import EXTINCT, FIXED, LOST, UNFINISHED, Halted, Price, Record, Runs, Start
from . import gillespie_tables, simd_batch
from .gillespie_tables import Shared, Tables
from .simd_batch import BLOCK, Abreast, Seats

_WORK = 30_000  # rates, in all the blocks between returns to Python
_A, _B, _RATE = range(3)  # the rows of `State.ending`


class Jumps(NamedTuple):
    """The transitions of all copies stand in one line, in the order of their rates, each with its `weight`.

    Along that line, the step in a deme's count is constant in stretches. Those of one deme start at `first_stretch`,
    and go from the last to the first. A stretch has its `last` transition, and its `step`.
    """

    weight: Floats
    first_stretch: NDArray[np.uint64]
    last: Integers
    step: Floats
    gain_of_A: Floats  # [deme], as in `general_tables`
    gain_of_B: Floats


class State(NamedTuple):
    """Of the runs in all lanes."""

    seats: Seats
    fields: Floats  # [deme, field], as in `rate_code`
    sums: Floats  # a row for each transition: its rate, and then the running sum of all rates up to it
    ending: Floats  # of a block: a row each for the copies of A and of B, and for the rate, or 0, in its last step
    draws: Floats  # two rows for each step of a block
    halted: Integers  # one entry: the lane whose rates have failed, or -1
    code: NDArray[np.intp]  # the address of each rule's rate code


class GeneralLanes(Abreast):
    """One thread's lanes."""

    def __init__(self, shared: Shared, start: Start) -> None:
        self.tables, self.jumps = shared.tables, _jumps(shared.tables)
        population, transitions = self.tables.population, len(self.jumps.weight)
        super().__init__(start, transitions, 3, 2 * BLOCK)
        sums, ending, draws = self.own_rows
        self.blocks = max(1, _WORK // (transitions + 4))
        fields = np.zeros((len(population.size), TRAITS + population.traits.shape[1]))
        fields[:, SIZE] = population.size
        fields[:, TRAITS:] = population.traits
        self.state = State(
            seats=self.seats,
            fields=fields,
            sums=sums,
            ending=ending,
            draws=draws,
            halted=np.array([-1], np.int64),
            code=np.array([rate_code.address(source) for source in shared.sources], np.intp),
        )

    @staticmethod
    def price(demes: RatesByDeme, shared: object) -> Price:
        return Price(per_event=2 + 0.35 * demes.model.rates_in_all, per_run=100, idle_lanes=32)

    @staticmethod
    def prepare(demes: RatesByDeme) -> Shared:
        return gillespie_tables.shared(demes, in_lanes=True)

    def advance(self, runs: Runs, batch: Record) -> None:
        _advance(self.tables, self.jumps, self.start, self.state, runs, batch, self.blocks)
        lane = self.state.halted[0]
        if lane >= 0:
            raise Halted(self.seats.counts[:, lane].astype(np.int64))


def _jumps(tables: Tables) -> Jumps:
    steps = _steps(tables)
    # After the last transition the step is 0: a pick that lies beyond them all changes nothing.
    ends_a_stretch = np.diff(steps, append=0) != 0
    deme, from_the_end = np.nonzero(ends_a_stretch[:, ::-1])
    last = steps.shape[1] - 1 - from_the_end
    return Jumps(
        weight=np.repeat(tables.copies.weight, np.diff(tables.copies.first_rate)),
        first_stretch=np.searchsorted(deme, np.arange(len(steps) + 1)).astype(np.uint64),
        last=last.astype(np.int64),
        step=steps[deme, last],
        gain_of_A=tables.population.gain_of_A.astype(float),
        gain_of_B=tables.population.gain_of_B.astype(float),
    )


def _steps(tables: Tables) -> Floats:
    """[deme, transition]: each rule's jumps, placed on the demes of each of its copies."""
    copies, rules = tables.copies, tables.rules
    steps = np.zeros((len(tables.population.size), copies.first_rate[-1]))
    for copy, rule in enumerate(copies.rule):
        of_the_rule = range(rules.first_transition[rule], rules.first_transition[rule + 1])
        for place, transition in enumerate(of_the_rule, copies.first_rate[copy]):
            for k in range(rules.first_step[transition], rules.first_step[transition + 1]):
                steps[copies.deme[copies.first_read[copy] + rules.slot[k]], place] += rules.step[k]
    return steps


@inline
def _total_rate(tables: Tables, jumps: Jumps, state: State) -> Vector:
    """Works out all rates, and leaves their running sums."""
    copies, rules = tables.copies, tables.rules
    for copy in range(len(copies.rule)):
        rule, first = np.uint64(copies.rule[copy]), copies.first_read[copy]
        arguments = (
            (state.seats.counts, 0),
            (state.fields, 0),
            (copies.deme, first),
            (copies.link_weight, first),
            (copies.same, first),
            copies.first_read[copy + 1] - first,
            (rules.constants, rules.first_constant[rule]),
            (state.sums, copies.first_rate[copy] * WIDTH),
        )
        rate_code.call(state.code[rule], arguments)
    total = zeros()
    for transition in range(len(jumps.weight)):
        total = fma(load(state.sums, transition), jumps.weight[transition], total)
        store(state.sums, transition, total)
    return total


@inline
def _jump(tables: Tables, jumps: Jumps, state: State, pick: Vector) -> tuple[Vector, Vector]:
    """The event is the first whose running sum exceeds the pick, if any. Returns the copies of A and of B after it."""
    counts, zero = state.seats.counts, zeros()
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
def _block(tables: Tables, jumps: Jumps, state: State, max_time: float) -> None:
    """BLOCK events in every lane, or as many as its run has left."""
    simd_batch.draw(state.seats, state.draws)
    A, B = _jump(tables, jumps, state, zeros() + math.inf)  # only counts them
    for step in range(BLOCK):
        total = _total_rate(tables, jumps, state)
        rate = where(0.0 < smaller(A, B), total, 0.0)
        rate = where(rate < math.inf, rate, 0.0)
        A, B = _jump(tables, jumps, state, where(0.0 < rate, simd_batch.pick(state.draws, step, total), math.inf))
        simd_batch.add_wait(state.seats, state.draws, step, rate, max_time)
        store(state.ending, _RATE, rate)
    store(state.ending, _A, A)
    store(state.ending, _B, B)


@inline
def _retire(state: State, runs: Runs, max_time: float) -> None:
    """Record the runs that have ended, and free their lanes."""
    seats, A, B = state.seats, state.ending[_A], state.ending[_B]
    for lane in range(WIDTH):
        if seats.run[lane] < 0:
            continue
        if seats.time[0, lane] > max_time:
            simd_batch.finish(seats, lane, runs, UNFINISHED, max_time)
        elif A[lane] == 0:
            simd_batch.finish(seats, lane, runs, LOST if B[lane] else EXTINCT, max_time)
        elif B[lane] == 0:
            simd_batch.finish(seats, lane, runs, FIXED, max_time)
        elif state.ending[_RATE, lane] == 0:
            state.halted[0] = lane


def _build(stamp: str) -> Callable[..., str]:
    def advance_lanes(
        tables: Tables, jumps: Jumps, start: Start, state: State, runs: Runs, batch: Record, blocks: int
    ) -> str:
        for _ in range(blocks):
            if state.halted[0] >= 0 or not simd_batch.refill(state.seats, start, runs, batch):
                break
            _block(tables, jumps, state, start.max_time)
            _retire(state, runs, start.max_time)
        simd_batch.note_unfinished(state.seats, runs, start.max_time)
        return stamp

    kernel: Callable[..., str] = compiled(advance_lanes)
    return kernel


_advance = _build(streams.STAMP)
