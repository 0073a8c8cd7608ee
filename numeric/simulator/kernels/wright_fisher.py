"""The simulator for rules that draw whole generations, on WIDTH runs at once.

In each generation, generated code computes the probability of each genotype for an offspring of each deme. Each deme
then mixes those probabilities over the demes of its parents, and draws its multinomial as one binomial for each
genotype but the last, which is not counted. An event of a run is a generation.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....codegen.jit.compilation import inline
from ....codegen.jit.lanes import WIDTH, Mask, anywhere, fma, load, store, where, zeros
from ....model import entries
from ....model.entries import Floats, Integers
from ....model.errors import SkerryError
from ...rates import offspring
from ...rates.rates import RatesByDeme
from .. import rate_code, streams
from ..binomial import binomial
from ..rate_code import SIZE, RateCode
from ..runs import FIXED, LOST, UNFINISHED, Kernel, Price, Record, Runs, RunSettings
from ..streams import RandomState
from . import simd_batch
from .bookkeeping import kernel_loop, record_counts
from .simd_batch import SimdBatch

_WORK = 1_000_000  # links, or their like in cost, in all the generations between returns to Python
_COST_OF_A_DRAW = 100  # in links
_SMALL_DEME = 50  # individuals, up to which a binomial number is about twice as quick to draw


class WrightFisherTables(NamedTuple):
    """The arrays of a model. The links into deme i start at `first_link[i]`.

    Demes whose alpha is the same formula share a `rule`.
    """

    fields: Floats  # [type, field], as in `rate_code`
    types: Integers  # [deme, genotype]
    copies_of_A: Integers  # [genotype]
    all_copies: int
    first_link: Integers
    source: Integers
    weight: Floats
    rule: Integers
    first_constant: Integers
    constants: Floats
    ends_absorb: bool


class WrightFisherState(NamedTuple):
    """The working arrays of one thread."""

    lanes: SimdBatch
    samples: Integers  # [lane]: of the trajectory, so far
    offspring: Floats  # a row for the probability of each genotype, deme by deme
    mixed: Floats  # a row for each genotype
    addresses: Integers  # of each rule's code


class WrightFisher(Kernel):
    """This kernel simulates discrete generations in SIMD batches."""

    lanes = WIDTH

    def __init__(self, demes: RatesByDeme) -> None:
        model, types = demes.model, demes.types
        self.names = types.names
        rule_of, self.code = _offspring_code(demes)
        links = offspring.parents(model, entries.floats)
        order = np.argsort(links.to, kind="stable")
        self.tables = WrightFisherTables(
            fields=rate_code.deme_fields(demes.sizes, rate_code.constant_traits(model)),
            types=np.arange(len(types)).reshape(-1, types.per_node),
            copies_of_A=np.array(types.A.counted[: types.per_node]),
            all_copies=types.ploidy * int(types.of_nodes(demes.sizes).sum()),
            first_link=np.searchsorted(links.to[order], np.arange(len(types.names) + 1)).astype(np.int64),
            source=links.source[order].astype(np.int64),
            weight=links.weight[order],
            rule=rule_of,
            first_constant=self.code.first_constant,
            constants=self.code.constants,
            ends_absorb=not model.has_mutation,
        )
        per_binomial = 7 if demes.sizes.max() <= _SMALL_DEME else 16
        self.price = Price(12 + per_binomial * len(types) + 0.1 * model.rate_count, per_run=30, idle_lanes=8)
        self.generations = max(1, _WORK // (len(order) + _COST_OF_A_DRAW * len(types)))

    def new_state(self) -> WrightFisherState:
        demes, counted = self.tables.types.shape
        lanes, (probabilities, mixed) = simd_batch.allocate(demes * counted, demes * (counted + 1), counted + 1)
        return WrightFisherState(lanes, np.zeros(WIDTH, np.int64), probabilities, mixed, self.code.addresses())

    def advance(self, state: WrightFisherState, settings: RunSettings, runs: Runs, batch: Record) -> bool:
        invalid_deme = _advance(self.tables, settings, state, runs, batch, self.generations)
        if invalid_deme >= 0:
            raise SkerryError(offspring.invalid_probabilities_message(self.names[invalid_deme]))
        return state.lanes.is_busy


def _offspring_code(demes: RatesByDeme) -> tuple[Integers, RateCode]:
    """Return the number of each deme's rule, and their code. Only a frequency-dependent alpha needs several."""
    model, types = demes.model, demes.types
    rule = offspring.genotype_rule(model)
    # An offspring needs no room in the deme of its parents.
    rule = replace(
        rule, transitions=tuple(genotype._replace(jump=(0,) * len(genotype.jump)) for genotype in rule.transitions)
    )
    rule_of, rules = np.zeros(len(types.names), np.int64), [rule]
    if types.frequency_dependent:
        alphas = types.of_nodes(types.traits[0]).tolist()
        numbers = {alpha: k for k, alpha in enumerate(dict.fromkeys(alphas))}
        rule_of[:] = [numbers[alpha] for alpha in alphas]
        rules = [offspring.with_alpha(rule, types, alpha) for alpha in numbers]
    return rule_of, rate_code.generate(model, [(each, 0.0) for each in rules], simd=True)


@inline
def _offspring_probabilities(tables: WrightFisherTables, state: WrightFisherState, going: Mask) -> int:
    """Compute the probabilities of the genotypes from each deme. Returns a deme where they are invalid, or -1."""
    invalid_deme = -1
    demes, counted = tables.types.shape
    for deme in range(demes):
        rule, first = tables.rule[deme], deme * (counted + 1)
        arguments = (
            (state.lanes.counts, 0),
            (tables.fields, 0),
            (tables.types, deme * counted),
            (tables.weight, 0),  # the code of a rule without means does not use this, or the next
            (tables.weight, 0),
            counted,
            (tables.constants, tables.first_constant[rule]),
            (state.offspring, first * WIDTH),
        )
        rate_code.call(state.addresses[rule], arguments)
        total = zeros()
        for genotype in range(counted + 1):
            total = total + load(state.offspring, first + genotype)
        if anywhere(going & ~((0.0 < total) & (total < math.inf))):
            invalid_deme = deme
    return invalid_deme


@inline
def _draw(
    tables: WrightFisherTables, state: WrightFisherState, deme: int, going: Mask, random: RandomState
) -> RandomState:
    """Draw the next generation of one deme. The lanes that are not going draw nobody."""
    genotypes, mixed = len(state.mixed), state.mixed
    for genotype in range(genotypes):
        probability = zeros()
        for link in range(tables.first_link[deme], tables.first_link[deme + 1]):
            probability = fma(
                load(state.offspring, tables.source[link] * genotypes + genotype), tables.weight[link], probability
            )
        store(mixed, genotype, probability)
    undrawn = where(going, tables.fields[tables.types[deme, 0], SIZE], 0.0)
    for genotype in range(genotypes - 1):
        later = zeros()
        for other in range(genotype + 1, genotypes):
            later = later + load(mixed, other)
        count, random = binomial(undrawn, load(mixed, genotype), later, random)
        store(state.lanes.counts, tables.types[deme, genotype], count)
        undrawn = undrawn - count
    return random


@inline
def _generation(tables: WrightFisherTables, state: WrightFisherState, going: Mask) -> None:
    lanes = state.lanes
    random = streams.load_state(lanes.random)
    for deme in range(tables.types.shape[0]):
        random = _draw(tables, state, deme, going, random)
    streams.store_state(lanes.random, random)
    generation = load(lanes.events, 0) + 1.0
    store(lanes.events, 0, generation)
    store(lanes.time, 0, generation)


@inline
def _retire(tables: WrightFisherTables, state: WrightFisherState, runs: Runs, max_time: float) -> None:
    """Sample the trajectories, record the runs that have ended, and mark the others as going."""
    lanes, copies = state.lanes, zeros()
    for deme in range(tables.types.shape[0]):
        for genotype in range(tables.types.shape[1]):
            copies = fma(load(lanes.counts, tables.types[deme, genotype]), tables.copies_of_A[genotype], copies)
    store(lanes.copies, 0, copies)
    for lane in range(WIDTH):
        run, A = lanes.run[lane], lanes.copies[0, lane]
        lanes.going[0, lane] = 0.0
        if run < 0:
            continue
        is_over = tables.ends_absorb and (A == 0 or A == tables.all_copies)
        until = math.inf if is_over else lanes.time[0, lane] + 1.0
        done = state.samples[lane] if lanes.time[0, lane] > 0 else 0
        state.samples[lane] = record_counts(runs, run, done, lanes.counts[:, lane], until)
        if is_over:
            simd_batch.finish(lanes, lane, runs, FIXED if A else LOST, max_time)
        elif until > max_time:
            lanes.time[0, lane] = max_time
            simd_batch.finish(lanes, lane, runs, UNFINISHED, max_time)
        else:
            lanes.going[0, lane] = 1.0


@kernel_loop
def _advance(
    tables: WrightFisherTables,
    settings: RunSettings,
    state: WrightFisherState,
    runs: Runs,
    batch: Record,
    generations: int,
) -> int:
    """Work on so many generations. Returns a deme whose offspring have invalid probabilities, or -1."""
    invalid_deme = -1
    for _ in range(generations):
        if not simd_batch.refill(state.lanes, settings, runs, batch):
            break
        _retire(tables, state, runs, settings.max_time)
        going = 0.0 < load(state.lanes.going, 0)
        invalid_deme = _offspring_probabilities(tables, state, going)
        if invalid_deme >= 0:
            break
        _generation(tables, state, going)
    simd_batch.record_unfinished(state.lanes, runs, settings.max_time)
    return invalid_deme
