"""Gillespie's (1977) direct method for any rules on WIDTH runs at once, on rate code that is generated from them.

It serves models with few rates. Every event recomputes them all, in vectors across runs and without a branch. A run
stands still once an allele is lost, its time is up or its rates fail, until the end of a block of steps.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.compilation import compiled, inline
from ...model.entries import Floats, Integers
from ...model.lane_functions import smaller
from ...model.lanes import WIDTH, Vector, fma, load, store, where, zeros
from ..chain.rates import Demes
from . import abreast, calls, general_tables, rate_code, streams
from .abreast import BLOCK, Abreast, Seats
from .general_tables import Shared, Tables
from .rate_code import SIZE, TRAITS
from .runs import EXTINCT, FIXED, LOST, UNFINISHED, Halted, Record, Runs, Start

_WORK = 30_000  # rates, in all the blocks between returns to Python
_A, _B, _MOVED = range(3)  # the rows of `State.marks`


class Jumps(NamedTuple):
    """The transitions of all copies, in the order of their rates. The steps of one start at `first_step`."""

    weight: Floats
    first_step: Integers
    deme: Integers  # [step]
    step: Floats  # [step]


class State(NamedTuple):
    """Of the runs in all lanes."""

    seats: Seats
    fields: Floats  # [deme, field], as in `rate_code`
    sums: Floats  # a row for each transition: its rate, and then the running sum of all rates up to it
    marks: Floats  # a row each for the copies of A and of B, and one that is positive where the last step moved
    draws: Floats  # two rows for each step of a block
    halted: Integers  # one entry: the lane whose rates have failed, or -1
    code: NDArray[np.intp]  # the address of each rule's rate code


class GeneralLanes(Abreast):
    """One thread's lanes."""

    def __init__(self, shared: Shared, start: Start) -> None:
        self.tables, self.jumps = shared.tables, _jumps(shared.tables)
        population, transitions = self.tables.population, len(self.jumps.weight)
        super().__init__(start, transitions, 3, 2 * BLOCK)
        sums, marks, draws = self.own_rows
        self.blocks = max(1, _WORK // (transitions + 4))
        fields = np.zeros((len(population.size), TRAITS + population.traits.shape[1]))
        fields[:, SIZE] = population.size
        fields[:, TRAITS:] = population.traits
        self.state = State(
            seats=self.seats,
            fields=fields,
            sums=sums,
            marks=marks,
            draws=draws,
            halted=np.array([-1], np.int64),
            code=np.array([rate_code.address(source) for source in shared.sources], np.intp),
        )

    @staticmethod
    def prepare(demes: Demes) -> Shared:
        return general_tables.shared(demes, in_lanes=True)

    def advance(self, runs: Runs, batch: Record) -> None:
        _advance(self.tables, self.jumps, self.start, self.state, runs, batch, self.blocks)
        lane = self.state.halted[0]
        if lane >= 0:
            raise Halted(self.seats.counts[:, lane].astype(np.int64))


def _jumps(tables: Tables) -> Jumps:
    """Each rule's jumps, placed on the demes of each of its copies."""
    copies, rules = tables.copies, tables.rules
    weight, first_step, demes, steps = [], [0], [], []
    for copy, rule in enumerate(copies.rule):
        for transition in range(rules.first_transition[rule], rules.first_transition[rule + 1]):
            own = slice(rules.first_step[transition], rules.first_step[transition + 1])
            demes += copies.deme[copies.first_read[copy] + rules.slot[own]].tolist()
            steps += rules.step[own].tolist()
            weight.append(copies.weight[copy])
            first_step.append(len(steps))
    return Jumps(
        weight=np.array(weight, float),
        first_step=np.array(first_step, np.int64),
        deme=np.array(demes, np.int64),
        step=np.array(steps, float),
    )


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
        calls.call(state.code[rule], arguments)
    total = zeros()
    for transition in range(len(jumps.weight)):
        total = fma(load(state.sums, transition), jumps.weight[transition], total)
        store(state.sums, transition, total)
    return total


@inline
def _copies_of_alleles(tables: Tables, counts: Floats) -> tuple[Vector, Vector]:
    population = tables.population
    A, B = zeros() + tables.copies_at_zero[0], zeros() + tables.copies_at_zero[1]
    for deme in range(len(counts)):
        A = fma(load(counts, deme), population.gain_of_A[deme], A)
        B = fma(load(counts, deme), population.gain_of_B[deme], B)
    return A, B


@inline
def _jump(jumps: Jumps, state: State, pick: Vector) -> None:
    """The event is the first whose running sum exceeds the pick. `passed` is 1 once that lies behind."""
    counts, passed = state.seats.counts, zeros()
    for transition in range(len(jumps.weight)):
        reached = where(pick < load(state.sums, transition), 1.0, 0.0)
        chosen = reached - passed
        for k in range(np.uint64(jumps.first_step[transition]), np.uint64(jumps.first_step[transition + 1])):
            store(counts, jumps.deme[k], fma(chosen, jumps.step[k], load(counts, jumps.deme[k])))
        passed = reached


@inline
def _step(tables: Tables, jumps: Jumps, state: State, step: int, max_time: float) -> None:
    """One event in every lane whose run goes on."""
    seats = state.seats
    total = _total_rate(tables, jumps, state)
    A, B = _copies_of_alleles(tables, seats.counts)
    time = load(seats.time, 0)
    # The conditions are joined as numbers that must all be positive: joining masks is slow without AVX-512.
    is_open = where(time <= max_time, smaller(A, B), 0.0)
    can_move = where(total < math.inf, smaller(total, is_open), 0.0)
    store(state.marks, _MOVED, can_move)
    moves = 0.0 < can_move
    _jump(jumps, state, where(moves, abreast.pick(state.draws, step, total), math.inf))

    time = time + where(moves, abreast.wait(state.draws, step, total), 0.0)
    store(seats.time, 0, time)
    store(seats.events, 0, load(seats.events, 0) + where(moves, 1.0, 0.0))


@inline
def _retire(tables: Tables, state: State, runs: Runs, max_time: float) -> None:
    """Record the runs that have ended, and free their lanes."""
    seats, marks = state.seats, state.marks
    A, B = _copies_of_alleles(tables, seats.counts)
    store(marks, _A, A)
    store(marks, _B, B)
    for lane in range(WIDTH):
        if seats.run[lane] < 0:
            continue
        if seats.time[0, lane] > max_time:
            abreast.finish(seats, lane, runs, UNFINISHED, max_time)
        elif marks[_A, lane] == 0:
            abreast.finish(seats, lane, runs, LOST if marks[_B, lane] else EXTINCT, max_time)
        elif marks[_B, lane] == 0:
            abreast.finish(seats, lane, runs, FIXED, max_time)
        elif not marks[_MOVED, lane] > 0:
            state.halted[0] = lane


def _build(stamp: str) -> Callable[..., str]:
    def advance_lanes(
        tables: Tables, jumps: Jumps, start: Start, state: State, runs: Runs, batch: Record, blocks: int
    ) -> str:
        for _ in range(blocks):
            if state.halted[0] >= 0 or not abreast.refill(state.seats, start, runs, batch):
                break
            abreast.draw(state.seats.random, state.draws)
            for step in range(BLOCK):
                _step(tables, jumps, state, step, start.max_time)
            _retire(tables, state, runs, start.max_time)
        abreast.note_unfinished(state.seats, runs, start.max_time)
        return stamp

    kernel: Callable[..., str] = compiled(advance_lanes)
    return kernel


_advance = _build(streams.STAMP)
