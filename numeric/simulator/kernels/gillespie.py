"""Gillespie's (1977) direct method for any rules, one run at a time, on rate code that is generated from them.

A tree of sums has a leaf for each copy of a rule. After an event, only the copies that read a changed deme are worked
out again. The kernel itself is compiled once, and calls each rule's code through its address.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....codegen.jit.compilation import compiled, inline
from ....model.entries import Floats, Integers
from ...rates.rates import RatesByDeme
from .. import rate_code, streams
from ..rate_code import COUNT, REST, SIZE, TRAITS
from ..runs import EXTINCT, FIXED, LOST, UNFINISHED, Halted, Price, Record, Runs, Start, record
from ..streams import Generator, seeded, uniform
from . import gillespie_tables, sum_tree
from .gillespie_tables import Shared, Tables

_WORK = 1_000_000  # rates, between returns to Python

_PROGRESS = np.dtype(
    [
        ("run", np.int64),  # its number, or -1 between runs
        ("time", np.float64),
        ("outcome", np.int64),
        ("end", np.float64),  # the time of the outcome
        ("A", np.int64),  # copies of it, in all demes
        ("B", np.int64),
        ("events", np.int64),
        ("samples", np.int64),  # of the trajectory, so far
        ("work", np.int64),
        ("halted", np.bool_),  # the rates are at fault in this state
    ],
    align=True,
)


class State(NamedTuple):
    """Of the run that is going."""

    progress: Record
    demes: Floats  # [deme, field]
    rates: Floats  # of each transition of each copy, without the copy's weight
    tree: Floats
    random: NDArray[np.uint64]  # the generator, between calls
    code: NDArray[np.intp]  # the address of each rule's rate code


class General:
    """One thread's run."""

    lanes = 1

    def __init__(self, shared: Shared, start: Start) -> None:
        self.tables, self.start = shared.tables, start
        population, copies = self.tables.population, self.tables.copies
        progress = np.zeros(1, _PROGRESS)
        progress["run"] = -1
        demes = np.zeros((len(population.size), TRAITS + population.traits.shape[1]))
        demes[:, SIZE] = population.size
        demes[:, COUNT] = -1  # so that the first run sets every deme
        self.state = State(
            progress=progress,
            demes=demes,
            rates=np.zeros(copies.first_rate[-1]),
            tree=np.zeros(2 * len(copies.rule)),
            random=np.zeros(4, np.uint64),
            code=np.array([rate_code.address(source) for source in shared.sources], np.intp),
        )

    @staticmethod
    def price(demes: RatesByDeme, shared: object) -> Price:
        """An event works out the rates of its deme and its links. Those of a dense network outgrow the cache."""
        counts, rates = len(demes.sizes), demes.model.rates_in_all / int(demes.model.D)
        return Price(per_event=60 + 15 * math.log2(counts) + 8 * rates + rates**2 / 25, per_run=100 + counts)

    @staticmethod
    def prepare(demes: RatesByDeme) -> Shared:
        return gillespie_tables.shared(demes)

    @property
    def busy(self) -> bool:
        return bool(self.state.progress["run"][0] >= 0)

    def advance(self, runs: Runs, batch: Record) -> None:
        _advance(self.tables, self.start, self.state, runs, batch)
        if self.state.progress["halted"][0]:
            raise Halted(self.state.demes[:, COUNT].astype(np.int64))


@inline
def _work_out(tables: Tables, state: State, copy: int) -> None:
    """The rates of one copy, and its leaf."""
    copies, rules = tables.copies, tables.rules
    rule, first = copies.rule[copy], copies.first_read[copy]
    demes_read = copies.first_read[copy + 1] - first
    arguments = (
        (state.demes, 0),
        (copies.deme, first),
        (copies.link_weight, first),
        (copies.same, first),
        demes_read,
        (rules.constants, rules.first_constant[rule]),
        (state.rates, copies.first_rate[copy]),
    )
    sum_tree.set_leaf(state.tree, copy, copies.weight[copy] * rate_code.call(state.code[rule], arguments))
    state.progress[0].work += copies.first_rate[copy + 1] - copies.first_rate[copy] + demes_read


@inline
def _set_count(tables: Tables, state: State, deme: int, count: int) -> None:
    population = tables.population
    state.demes[deme, COUNT] = count
    state.demes[deme, REST] = population.size[deme] - count
    row = population.trait_row[deme] + population.trait_step * count
    for trait in range(population.traits.shape[1]):
        state.demes[deme, TRAITS + trait] = population.traits[row, trait]


@inline
def _changed(tables: Tables, state: State, deme: int) -> None:
    """Work out the copies that read a deme. Where they are a good part of all, the whole tree is summed at once."""
    population = tables.population
    readers = range(population.first_reader[deme], population.first_reader[deme + 1])
    few = 4 * len(readers) < len(tables.copies.rule)
    for k in readers:
        _work_out(tables, state, population.readers[k])
        if few:
            sum_tree.mend_above(state.tree, population.readers[k])
    if not few:
        sum_tree.mend_all(state.tree)


@inline
def _begin(tables: Tables, n0: Integers, state: State, run: int) -> None:
    """After the loss of a rare allele, the rates need working out only where that allele starts."""
    population, progress = tables.population, state.progress[0]
    progress.run = run
    progress.time = 0.0
    progress.outcome = UNFINISHED
    progress.events = progress.samples = 0
    progress.work += len(n0)
    progress.A, progress.B = tables.copies_at_zero
    differing = 0
    for deme in range(len(n0)):
        progress.A += population.gain_of_A[deme] * n0[deme]
        progress.B += population.gain_of_B[deme] * n0[deme]
        differing += state.demes[deme, COUNT] != n0[deme]
    few = 8 * differing < len(n0)
    for deme in range(len(n0)):
        if state.demes[deme, COUNT] != n0[deme]:
            _set_count(tables, state, deme, n0[deme])
            if few:
                _changed(tables, state, deme)
    if not few:
        for copy in range(len(tables.copies.rule)):
            _work_out(tables, state, copy)
        sum_tree.mend_all(state.tree)


@inline
def _pick_transition(tables: Tables, state: State, copy: int, uniform: float) -> int:
    """Its number among all rules' transitions. Rounding never leads to one whose rate is zero."""
    copies = tables.copies
    first = copies.first_rate[copy]
    left = uniform * state.tree[len(copies.rule) + copy] / copies.weight[copy]
    chosen = first
    for k in range(first, copies.first_rate[copy + 1]):
        if state.rates[k] > 0:
            chosen = k
            left -= state.rates[k]
            if left < 0:
                break
    return int(tables.rules.first_transition[copies.rule[copy]] + chosen - first)


@inline
def _jump(tables: Tables, state: State, random: Generator) -> Generator:
    population, copies, rules = tables.population, tables.copies, tables.rules
    progress = state.progress[0]
    pick, random = uniform(random)
    copy = sum_tree.pick_leaf(state.tree, pick)
    pick, random = uniform(random)
    transition = _pick_transition(tables, state, copy, pick)
    steps = range(rules.first_step[transition], rules.first_step[transition + 1])
    for k in steps:
        deme, step = copies.deme[copies.first_read[copy] + rules.slot[k]], rules.step[k]
        _set_count(tables, state, deme, np.int64(state.demes[deme, COUNT]) + step)
        progress.A += population.gain_of_A[deme] * step
        progress.B += population.gain_of_B[deme] * step
    for k in steps:
        _changed(tables, state, copies.deme[copies.first_read[copy] + rules.slot[k]])
    progress.events += 1
    return random


@inline
def _sample(state: State, runs: Runs, until: float) -> None:
    progress = state.progress[0]
    progress.samples = record(runs, progress.run, progress.samples, state.demes[:, COUNT], until)


@inline
def _note(state: State, runs: Runs, now: float) -> None:
    """The outcome so far, and its time."""
    progress = state.progress[0]
    runs.outcome[progress.run] = progress.outcome
    runs.time[progress.run] = now if progress.outcome == UNFINISHED else progress.end
    runs.events[progress.run] = progress.events


@inline
def _finish(state: State, runs: Runs, now: float) -> None:
    _note(state, runs, now)
    state.progress[0].run = -1


@inline
def _step(tables: Tables, state: State, runs: Runs, max_time: float, random: Generator) -> Generator:
    """The next event, or the end of the run."""
    progress, rate = state.progress[0], state.tree[1]
    at_an_end = progress.A == 0 or progress.B == 0
    if progress.outcome == UNFINISHED and at_an_end and (tables.stops_at_the_ends or rate == 0):
        if progress.A:
            progress.outcome = FIXED
        else:
            progress.outcome = LOST if progress.B else EXTINCT
        progress.end = progress.time
    has_more_to_show = tables.changes_at_the_ends and rate != 0 and progress.samples < len(runs.grid)
    if progress.outcome != UNFINISHED and not has_more_to_show:
        _sample(state, runs, math.inf)
        _finish(state, runs, progress.time)
    elif not 0 < rate < math.inf:
        progress.halted = True
    else:
        wait, random = uniform(random)
        progress.time -= math.log(1 - wait) / rate
        _sample(state, runs, progress.time)
        if progress.time > max_time:
            _finish(state, runs, max_time)
        else:
            random = _jump(tables, state, random)
    return random


def _build(stamp: str) -> Callable[..., str]:
    def advance_run(tables: Tables, start: Start, state: State, runs: Runs, batch: Record) -> str:
        progress, todo = state.progress[0], batch[0]
        random = state.random[0], state.random[1], state.random[2], state.random[3]
        progress.work = 0
        while progress.work < _WORK and not progress.halted:
            if progress.run >= 0:
                random = _step(tables, state, runs, start.max_time, random)
            elif todo.next < todo.end:
                _begin(tables, start.n0, state, todo.next)
                random = seeded(start.key, runs.offset + todo.next)
                todo.next += 1
            else:
                break
        if progress.run >= 0:
            _note(state, runs, progress.time)
        for k in range(4):
            state.random[k] = random[k]
        return stamp

    kernel: Callable[..., str] = compiled(advance_run)
    return kernel


_advance = _build(streams.STAMP)
