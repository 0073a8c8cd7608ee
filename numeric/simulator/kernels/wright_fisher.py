"""The simulator for rules that draw whole generations, on WIDTH runs at once.

In each generation, generated code works out what an offspring of each deme would be. Each deme then mixes those
chances over the demes of its parents, and draws its multinomial as one binomial for each kind.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....codegen.jit.compilation import compiled, inline
from ....codegen.jit.lanes import WIDTH, Mask, anywhere, fma, load, rows, store, where, zeros
from ....model import entries
from ....model.entries import Floats, Integers
from ....model.errors import SkerryError
from ...rates import offspring
from ...rates.rates import RatesByDeme
from .. import rate_code, streams
from ..binomial import binomial
from ..rate_code import SIZE, TRAITS
from ..runs import FIXED, LOST, UNFINISHED, Price, Record, Runs, Start, record
from ..streams import Generator
from . import simd_batch
from .simd_batch import Abreast, Seats

_WORK = 1_000_000  # links, or their like in cost, in all the generations between returns to Python
_COST_OF_A_DRAW = 100  # in links
_SMALL_DEME = 50  # individuals, up to which a binomial number is about twice as quick to draw


class Tables(NamedTuple):
    """The links into deme i start at `first_link[i]`. Demes whose alpha is the same formula share a `rule`."""

    fields: Floats  # [type, field], as in `rate_code`
    types: Integers  # [deme, kind]
    copies_of_A: Integers  # [kind]
    all_copies: int
    first_link: Integers
    source: Integers
    weight: Floats
    rule: Integers
    first_constant: Integers
    constants: Floats
    stops_at_the_ends: bool


class Shared(NamedTuple):
    tables: Tables
    sources: tuple[str, ...]  # the code of each rule
    names: tuple[str, ...]


class State(NamedTuple):
    """Of the runs in all lanes. An event of a run is a generation."""

    seats: Seats
    samples: Integers  # [lane]: of the trajectory, so far
    going: Floats  # one row: 1 where a run has another generation to come, and otherwise 0
    offspring: Floats  # a row for the chance of each kind, deme by deme
    mixed: Floats  # a row for each kind
    at_fault: Integers  # one entry: the deme whose chances are no chances, or -1
    code: NDArray[np.intp]


class Drawing(Abreast):
    """One thread's lanes."""

    def __init__(self, shared: Shared, start: Start) -> None:
        super().__init__(start)
        self.tables, self.names = shared.tables, shared.names
        demes, counted = self.tables.types.shape
        self.generations = max(1, _WORK // (len(self.tables.source) + _COST_OF_A_DRAW * demes * counted))
        self.state = State(
            seats=self.seats,
            samples=np.zeros(WIDTH, np.int64),
            going=rows(1),
            offspring=rows(demes * (counted + 1)),
            mixed=rows(counted + 1),
            at_fault=np.array([-1], np.int64),
            code=np.array([rate_code.address(source) for source in shared.sources], np.intp),
        )

    @staticmethod
    def price(demes: RatesByDeme, shared: object) -> Price:
        per_binomial = 7 if demes.sizes.max() <= _SMALL_DEME else 16
        per_event = 12 + per_binomial * len(demes.sizes) + 0.1 * demes.model.rates_in_all
        return Price(per_event, per_run=30, idle_lanes=8)

    @staticmethod
    def prepare(demes: RatesByDeme) -> Shared:
        model, types = demes.model, demes.types
        fields = np.zeros((len(types), TRAITS + len(types.traits)))
        fields[:, SIZE] = demes.sizes
        fields[:, TRAITS:] = np.column_stack([entries.floats(values) for values in types.traits])
        rule_of, codes = _codes(demes, fields.shape[1])
        links = offspring.parents(model, entries.floats)
        order = np.argsort(links.to, kind="stable")
        tables = Tables(
            fields=fields,
            types=np.arange(len(types)).reshape(-1, types.per_node),
            copies_of_A=np.array(types.A.counted[: types.per_node]),
            all_copies=types.ploidy * int(types.of_nodes(demes.sizes).sum()),
            first_link=np.searchsorted(links.to[order], np.arange(len(types.names) + 1)).astype(np.int64),
            source=links.source[order].astype(np.int64),
            weight=links.weight[order],
            rule=rule_of,
            first_constant=np.cumsum([0, *(len(code.constants) for code in codes)], dtype=np.int64),
            constants=np.concatenate([code.constants for code in codes]),
            stops_at_the_ends=not model.has_mutation,
        )
        return Shared(tables, tuple(code.source for code in codes), types.names)

    def advance(self, runs: Runs, batch: Record) -> None:
        _advance(self.tables, self.start, self.state, runs, batch, self.generations)
        at_fault = self.state.at_fault[0]
        if at_fault >= 0:
            raise SkerryError(offspring.not_probabilities(self.names[at_fault]))


def _codes(demes: RatesByDeme, fields: int) -> tuple[Integers, list[rate_code.RateCode]]:
    """The number of each deme's code, and the codes. There is only one, unless alpha depends on the frequency."""
    model, types = demes.model, demes.types
    rule = offspring.of_one_deme(model)
    # An offspring needs no room in the deme of its parents.
    rule = replace(rule, transitions=tuple(kind._replace(jump=(0,) * len(kind.jump)) for kind in rule.transitions))
    rule_of, rules = np.zeros(len(types.names), np.int64), [rule]
    if types.frequency_dependent:
        alphas = types.of_nodes(types.traits[0]).tolist()
        numbers = {alpha: k for k, alpha in enumerate(dict.fromkeys(alphas))}
        rule_of[:] = [numbers[alpha] for alpha in alphas]
        rules = [offspring.with_alpha(rule, types, alpha) for alpha in numbers]
    return rule_of, [rate_code.written(each, fields, model, rounding=0.0, in_lanes=True) for each in rules]


@inline
def _work_out_offspring(tables: Tables, state: State, going: Mask) -> None:
    demes, counted = tables.types.shape
    for deme in range(demes):
        rule, first = tables.rule[deme], deme * (counted + 1)
        arguments = (
            (state.seats.counts, 0),
            (tables.fields, 0),
            (tables.types, deme * counted),
            (tables.weight, 0),  # the code of a rule without means does not use this, or the next
            (tables.weight, 0),
            counted,
            (tables.constants, tables.first_constant[rule]),
            (state.offspring, first * WIDTH),
        )
        rate_code.call(state.code[rule], arguments)
        total = zeros()
        for kind in range(counted + 1):
            total = total + load(state.offspring, first + kind)
        if anywhere(going & ~((0.0 < total) & (total < math.inf))):
            state.at_fault[0] = deme


@inline
def _draw(tables: Tables, state: State, deme: int, going: Mask, random: Generator) -> Generator:
    """The next generation of one deme. The other lanes draw nobody."""
    kinds, mixed = len(state.mixed), state.mixed
    for kind in range(kinds):
        chance = zeros()
        for link in range(tables.first_link[deme], tables.first_link[deme + 1]):
            chance = fma(load(state.offspring, tables.source[link] * kinds + kind), tables.weight[link], chance)
        store(mixed, kind, chance)
    left = where(going, tables.fields[tables.types[deme, 0], SIZE], 0.0)
    for kind in range(kinds - 1):
        later = zeros()
        for other in range(kind + 1, kinds):
            later = later + load(mixed, other)
        count, random = binomial(left, load(mixed, kind), later, random)
        store(state.seats.counts, tables.types[deme, kind], count)
        left = left - count
    return random


@inline
def _generation(tables: Tables, state: State) -> None:
    seats, going = state.seats, 0.0 < load(state.going, 0)
    _work_out_offspring(tables, state, going)
    if state.at_fault[0] >= 0:
        return
    random = streams.loaded(seats.random)
    for deme in range(tables.types.shape[0]):
        random = _draw(tables, state, deme, going, random)
    streams.keep(seats.random, random)
    generation = load(seats.events, 0) + 1.0
    store(seats.events, 0, generation)
    store(seats.time, 0, generation)


@inline
def _retire(tables: Tables, state: State, runs: Runs, max_time: float) -> None:
    """Sample the trajectories, record the runs that have ended, and mark the others as going."""
    seats, copies = state.seats, zeros()
    for deme in range(tables.types.shape[0]):
        for kind in range(tables.types.shape[1]):
            copies = fma(load(seats.counts, tables.types[deme, kind]), tables.copies_of_A[kind], copies)
    store(state.going, 0, copies)
    for lane in range(WIDTH):
        run, A = seats.run[lane], state.going[0, lane]
        state.going[0, lane] = 0.0
        if run < 0:
            continue
        is_over = tables.stops_at_the_ends and (A == 0 or A == tables.all_copies)
        until = math.inf if is_over else seats.time[0, lane] + 1.0
        done = state.samples[lane] if seats.time[0, lane] > 0 else 0
        state.samples[lane] = record(runs, run, done, seats.counts[:, lane], until)
        if is_over:
            simd_batch.finish(seats, lane, runs, FIXED if A else LOST, max_time)
        elif until > max_time:
            seats.time[0, lane] = max_time
            simd_batch.finish(seats, lane, runs, UNFINISHED, max_time)
        else:
            state.going[0, lane] = 1.0


def _build(stamp: str) -> Callable[..., str]:
    def advance_generations(
        tables: Tables, start: Start, state: State, runs: Runs, batch: Record, generations: int
    ) -> str:
        for _ in range(generations):
            if state.at_fault[0] >= 0 or not simd_batch.refill(state.seats, start, runs, batch):
                break
            _retire(tables, state, runs, start.max_time)
            _generation(tables, state)
        simd_batch.note_unfinished(state.seats, runs, start.max_time)
        return stamp

    kernel: Callable[..., str] = compiled(advance_generations)
    return kernel


_advance = _build(streams.STAMP)
