"""Gillespie's (1977) direct method for any rules, one run at a time, on rate code that is generated from them.

A tree of sums has a leaf for each instance of a rule. After an event, only the instances that read a changed deme are
computed again. The kernel itself is compiled once, and calls each rule's code through its address.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....codegen.jit.compilation import inline
from ....model.entries import Floats, Integers
from ...rates.rates import RatesByDeme
from .. import rate_code
from ..rate_code import COUNT, REST, TRAITS
from ..runs import UNFINISHED, Halted, Kernel, Price, Record, Runs, RunSettings
from ..streams import RandomState, uniform
from . import gillespie_tables, sum_tree
from .bookkeeping import begin_next, kernel_loop, new_progress, outcome_of, record_counts, record_run
from .gillespie_tables import GillespieTables

_WORK = 1_000_000  # rates, between returns to Python

_PROGRESS = [
    ("outcome", np.int64),
    ("end", np.float64),  # the time of the outcome
    ("A", np.int64),  # copies of it, in all demes
    ("B", np.int64),
    ("work", np.int64),
    ("halted", np.bool_),  # the rates are invalid in this state, or all 0
]


class GillespieState(NamedTuple):
    """The working arrays of one thread."""

    progress: Record
    fields: Floats  # [deme, field], as in `rate_code`
    rates: Floats  # of each transition of each instance, without the instance's weight
    tree: Floats
    random: NDArray[np.uint64]  # the random state, between calls
    addresses: Integers  # of each rule's rate code


class Gillespie(Kernel):
    """This kernel simulates any rules, one run at a time."""

    def __init__(self, demes: RatesByDeme) -> None:
        self.tables, self.code = gillespie_tables.tables_and_code(demes, simd=False)
        # An event computes the rates of its deme and its links. Those of a dense network outgrow the cache.
        counts, rates = len(demes.sizes), demes.model.rate_count / int(demes.model.D)
        self.price = Price(per_event=60 + 15 * math.log2(counts) + 8 * rates + rates**2 / 25, per_run=100 + counts)

    def new_state(self) -> GillespieState:
        demes, instances = self.tables.demes, self.tables.instances
        fields = rate_code.deme_fields(demes.size, demes.traits[demes.trait_row])
        fields[:, COUNT] = -1  # so that the first run sets every deme
        return GillespieState(
            progress=new_progress(*_PROGRESS),
            fields=fields,
            rates=np.zeros(instances.first_rate[-1]),
            tree=np.zeros(2 * len(instances.rule)),
            random=np.zeros(4, np.uint64),
            addresses=self.code.addresses(),
        )

    def advance(self, state: GillespieState, settings: RunSettings, runs: Runs, batch: Record) -> bool:
        _advance(self.tables, settings, state, runs, batch)
        if state.progress["halted"][0]:
            raise Halted(state.fields[:, COUNT].astype(np.int64))
        return bool(state.progress["run"][0] >= 0)


@inline
def _compute_rates(tables: GillespieTables, state: GillespieState, instance: int) -> None:
    """Compute the rates of one instance, and set its leaf."""
    instances = tables.instances
    rule, first = instances.rule[instance], instances.first_read[instance]
    demes_read = instances.first_read[instance + 1] - first
    arguments = (
        (state.fields, 0),
        (instances.deme, first),
        (instances.link_weight, first),
        (instances.same, first),
        demes_read,
        (tables.constants, tables.first_constant[rule]),
        (state.rates, instances.first_rate[instance]),
    )
    sum_tree.set_leaf(
        state.tree, instance, instances.weight[instance] * rate_code.call(state.addresses[rule], arguments)
    )
    state.progress[0].work += instances.first_rate[instance + 1] - instances.first_rate[instance] + demes_read


@inline
def _set_count(tables: GillespieTables, state: GillespieState, deme: int, count: int) -> None:
    demes = tables.demes
    state.fields[deme, COUNT] = count
    state.fields[deme, REST] = demes.size[deme] - count
    row = demes.trait_row[deme] + demes.trait_step * count
    for trait in range(demes.traits.shape[1]):
        state.fields[deme, TRAITS + trait] = demes.traits[row, trait]


@inline
def _update_readers(tables: GillespieTables, state: GillespieState, deme: int) -> None:
    """Update the instances that read a deme. If they are a good part of all, the whole tree is summed."""
    demes = tables.demes
    readers = range(demes.first_reader[deme], demes.first_reader[deme + 1])
    few = 4 * len(readers) < len(tables.instances.rule)
    for k in readers:
        _compute_rates(tables, state, demes.readers[k])
        if few:
            sum_tree.update_above(state.tree, demes.readers[k])
    if not few:
        sum_tree.update_all(state.tree)


@inline
def _begin(tables: GillespieTables, n0: Integers, state: GillespieState) -> None:
    """Set the initial state. After the loss of a rare allele, rates are computed only where that allele starts."""
    demes, progress = tables.demes, state.progress[0]
    progress.outcome = UNFINISHED
    progress.work += len(n0)
    progress.A, progress.B = tables.copies_at_zero
    differing = 0
    for deme in range(len(n0)):
        progress.A += demes.gain_of_A[deme] * n0[deme]
        progress.B += demes.gain_of_B[deme] * n0[deme]
        differing += state.fields[deme, COUNT] != n0[deme]
    few = 8 * differing < len(n0)
    for deme in range(len(n0)):
        if state.fields[deme, COUNT] != n0[deme]:
            _set_count(tables, state, deme, n0[deme])
            if few:
                _update_readers(tables, state, deme)
    if not few:
        for instance in range(len(tables.instances.rule)):
            _compute_rates(tables, state, instance)
        sum_tree.update_all(state.tree)


@inline
def _pick_transition(tables: GillespieTables, state: GillespieState, instance: int, uniform: float) -> int:
    """Draw a transition of an instance, and return its number among those of all rules.

    Rounding never leads to one whose rate is zero.
    """
    instances = tables.instances
    first = instances.first_rate[instance]
    remainder = uniform * state.tree[len(instances.rule) + instance] / instances.weight[instance]
    chosen = first
    for k in range(first, instances.first_rate[instance + 1]):
        if state.rates[k] > 0:
            chosen = k
            remainder -= state.rates[k]
            if remainder < 0:
                break
    return int(tables.transitions.first_transition[instances.rule[instance]] + chosen - first)


@inline
def _jump(tables: GillespieTables, state: GillespieState, random: RandomState) -> RandomState:
    demes, instances, transitions = tables.demes, tables.instances, tables.transitions
    progress = state.progress[0]
    pick, random = uniform(random)
    instance = sum_tree.pick_leaf(state.tree, pick)
    pick, random = uniform(random)
    transition = _pick_transition(tables, state, instance, pick)
    steps = range(transitions.first_step[transition], transitions.first_step[transition + 1])
    for k in steps:
        deme, step = instances.deme[instances.first_read[instance] + transitions.slot[k]], transitions.step[k]
        _set_count(tables, state, deme, np.int64(state.fields[deme, COUNT]) + step)
        progress.A += demes.gain_of_A[deme] * step
        progress.B += demes.gain_of_B[deme] * step
    for k in steps:
        _update_readers(tables, state, instances.deme[instances.first_read[instance] + transitions.slot[k]])
    progress.events += 1
    return random


@inline
def _record(state: GillespieState, runs: Runs, now: float) -> None:
    """Record the outcome so far, and its time."""
    progress = state.progress[0]
    time = now if progress.outcome == UNFINISHED else progress.end
    record_run(runs, progress.run, progress.outcome, time, progress.events)


@inline
def _step(
    tables: GillespieTables, state: GillespieState, runs: Runs, max_time: float, random: RandomState
) -> RandomState:
    """Carry out the next event, or end the run."""
    progress, rate = state.progress[0], state.tree[1]
    is_monomorphic = progress.A == 0 or progress.B == 0
    if progress.outcome == UNFINISHED and is_monomorphic and (tables.ends_absorb or rate == 0):
        progress.outcome = outcome_of(progress.A, progress.B)
        progress.end = progress.time
    has_more_to_show = tables.changes_after_absorption and rate != 0 and progress.samples < len(runs.grid)
    is_over = progress.outcome != UNFINISHED and not has_more_to_show
    if is_over:
        progress.time = math.inf  # the counts stay as they are for the rest of the grid
    elif 0 < rate < math.inf:
        wait, random = uniform(random)
        progress.time -= math.log(1 - wait) / rate
    else:
        progress.halted = True
        return random
    progress.samples = record_counts(runs, progress.run, progress.samples, state.fields[:, COUNT], progress.time)
    if is_over or progress.time > max_time:
        _record(state, runs, max_time)
        progress.run = -1
    else:
        random = _jump(tables, state, random)
    return random


@kernel_loop
def _advance(tables: GillespieTables, settings: RunSettings, state: GillespieState, runs: Runs, batch: Record) -> None:
    progress, todo = state.progress[0], batch[0]
    random = state.random[0], state.random[1], state.random[2], state.random[3]
    progress.work = 0
    while progress.work < _WORK and not progress.halted:
        if progress.run >= 0:
            random = _step(tables, state, runs, settings.max_time, random)
        elif todo.next < todo.end:
            random = begin_next(progress, settings, runs, batch)
            _begin(tables, settings.n0, state)
        else:
            break
    if progress.run >= 0:
        _record(state, runs, progress.time)
    state.random[0], state.random[1], state.random[2], state.random[3] = random
