"""The simulator for rules that draw whole generations, one run at a time.

In each generation, generated code works out what an offspring of each deme would be. Each deme then mixes those
chances over the demes of its parents, and draws its multinomial as one binomial for each kind.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model import entries
from ...model.compilation import compiled
from ...model.entries import Floats, Integers
from ...model.errors import SkerryError
from .. import offspring
from ..chain.rates import Demes
from . import calls, paths, rate_code, streams
from .binomial import binomial
from .general_tables import COUNT, REST, SIZE, TRAITS
from .runs import FIXED, LOST, UNFINISHED, Record, Runs, Start
from .streams import Generator, inline, seeded

_WORK = 1_000_000  # links and demes, between returns to Python

_PROGRESS = np.dtype(
    [
        ("run", np.int64),  # its number, or -1 between runs
        ("generation", np.int64),
        ("A", np.int64),  # copies of it, in all demes
        ("samples", np.int64),  # of the trajectory, so far
        ("at_fault", np.int64),  # the deme whose chances are no chances, or -1
    ],
    align=True,
)


class Tables(NamedTuple):
    """The links into deme i start at `first_link[i]`. Demes whose alpha is the same formula share a `rule`."""

    fields: Floats  # [type, field], as in `general_tables`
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
    """Of the run that is going."""

    progress: Record
    fields: Floats
    offspring: Floats  # the chance of each kind, deme by deme
    mixed: Floats  # [kind]
    random: NDArray[np.uint64]
    code: NDArray[np.intp]


class Drawing:
    """One thread's run."""

    lanes = 1

    def __init__(self, shared: Shared, start: Start) -> None:
        self.tables, self.names, self.start = shared.tables, shared.names, start
        demes, counted = self.tables.types.shape
        progress = np.zeros(1, _PROGRESS)
        progress["run"] = progress["at_fault"] = -1
        self.state = State(
            progress=progress,
            fields=self.tables.fields.copy(),
            offspring=np.zeros(demes * (counted + 1)),
            mixed=np.zeros(counted + 1),
            random=np.zeros(4, np.uint64),
            code=np.array([rate_code.address(source) for source in shared.sources], np.intp),
        )

    @staticmethod
    def prepare(demes: Demes) -> Shared:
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
            stops_at_the_ends=not model.has_slow_rules,
        )
        return Shared(tables, tuple(code.source for code in codes), types.names)

    @property
    def busy(self) -> bool:
        return bool(self.state.progress["run"][0] >= 0)

    def advance(self, runs: Runs, batch: Record) -> None:
        _advance(self.tables, self.start, self.state, runs, batch)
        at_fault = self.state.progress["at_fault"][0]
        if at_fault >= 0:
            raise SkerryError(offspring.not_chances(self.names[at_fault]))


def _codes(demes: Demes, fields: int) -> tuple[Integers, list[rate_code.RateCode]]:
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
    return rule_of, [rate_code.written(each, fields, model.N, model.s, rounding=0.0) for each in rules]


@inline
def _set_count(tables: Tables, state: State, deme: int, kind: int, count: int) -> None:
    fields = state.fields[tables.types[deme, kind]]
    fields[COUNT] = count
    fields[REST] = fields[SIZE] - count
    state.progress[0].A += tables.copies_of_A[kind] * count


@inline
def _begin(tables: Tables, n0: Integers, state: State, run: int) -> None:
    progress = state.progress[0]
    progress.run = run
    progress.generation = progress.samples = progress.A = 0
    for deme in range(tables.types.shape[0]):
        for kind in range(tables.types.shape[1]):
            _set_count(tables, state, deme, kind, n0[tables.types[deme, kind]])


@inline
def _work_out_offspring(tables: Tables, state: State) -> None:
    demes, counted = tables.types.shape
    for deme in range(demes):
        rule = tables.rule[deme]
        arguments = (
            (state.fields, 0),
            (tables.types, deme * counted),
            (tables.weight, 0),  # the code of a rule without means does not use this, or the next
            (tables.weight, 0),
            counted,
            (tables.constants, tables.first_constant[rule]),
            (state.offspring, deme * (counted + 1)),
        )
        if not calls.call(state.code[rule], arguments) > 0:
            state.progress[0].at_fault = deme


@inline
def _draw(tables: Tables, state: State, deme: int, random: Generator) -> Generator:
    kinds, mixed = len(state.mixed), state.mixed
    for kind in range(kinds):
        chance = 0.0
        for link in range(tables.first_link[deme], tables.first_link[deme + 1]):
            chance += tables.weight[link] * state.offspring[tables.source[link] * kinds + kind]
        mixed[kind] = chance
    left = int(state.fields[tables.types[deme, 0], SIZE])
    for kind in range(kinds - 1):
        later = 0.0
        for other in range(kind + 1, kinds):
            later += mixed[other]
        count, random = binomial(left, mixed[kind], later, random)
        _set_count(tables, state, deme, kind, count)
        left -= count
    return random


@inline
def _note(state: State, runs: Runs, outcome: int, time: float) -> None:
    progress = state.progress[0]
    runs.outcome[progress.run] = outcome
    runs.time[progress.run] = time
    runs.events[progress.run] = progress.generation


@inline
def _step(tables: Tables, state: State, runs: Runs, max_time: float, random: Generator) -> Generator:
    """The next generation, or the end of the run."""
    progress = state.progress[0]
    is_over = tables.stops_at_the_ends and (progress.A == 0 or progress.A == tables.all_copies)
    until = math.inf if is_over else progress.generation + 1.0
    progress.samples = paths.record(runs, progress.run, progress.samples, state.fields[:, COUNT], until)
    if is_over:
        _note(state, runs, FIXED if progress.A else LOST, progress.generation)
        progress.run = -1
    elif until > max_time:
        _note(state, runs, UNFINISHED, max_time)
        progress.run = -1
    else:
        _work_out_offspring(tables, state)
        progress.generation += 1
        progress.A = 0
        for deme in range(tables.types.shape[0]):
            random = _draw(tables, state, deme, random)
    return random


def _build(stamp: str) -> Callable[..., str]:
    def advance_generations(tables: Tables, start: Start, state: State, runs: Runs, batch: Record) -> str:
        progress, todo = state.progress[0], batch[0]
        random = state.random[0], state.random[1], state.random[2], state.random[3]
        work = 0
        while work < _WORK and progress.at_fault < 0:
            work += len(tables.source) + 10 * len(tables.rule)
            if progress.run >= 0:
                random = _step(tables, state, runs, start.max_time, random)
            elif todo.next < todo.end:
                _begin(tables, start.n0, state, todo.next)
                random = seeded(start.key, runs.offset + todo.next)
                todo.next += 1
            else:
                break
        if progress.run >= 0:
            _note(state, runs, UNFINISHED, progress.generation)
        for k in range(4):
            state.random[k] = random[k]
        return stamp

    kernel: Callable[..., str] = compiled(advance_generations)
    return kernel


_advance = _build(streams.STAMP)
