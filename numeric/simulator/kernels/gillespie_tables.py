"""Any model as the flat arrays and the rate code that the general kernel reads.

Copies are numbered placement by placement. A list that differs in length from item to item is stored end to end,
with an array `first` of where each item's part starts.
"""

from typing import NamedTuple

import numpy as np

from ....model import entries
from ....model.entries import Floats, Integers
from ....model.expressions import FREQUENCY, evaluate
from ....model.parts.placements import Placement
from ...rates import faults
from ...rates.rates import RatesByDeme
from .. import rate_code
from ..rate_code import TRAITS
from . import replacement

_ROUNDING = 1e-12  # a rate below this share of its rule's largest is taken for zero, where it should be zero


class Population(NamedTuple):
    """Arrays have an entry for each deme."""

    size: Integers
    gain_of_A: Integers  # in copies, when the count rises by one
    gain_of_B: Integers
    traits: Floats  # [row, trait]
    trait_row: Integers  # for a count of 0
    trait_step: int  # 1 if each count has a row of its own, as in a game; otherwise 0
    first_reader: Integers
    readers: Integers  # the copies whose rates depend on the deme


class Copies(NamedTuple):
    """Arrays have an entry for each copy, but for the last three: the arguments of the rate code."""

    rule: Integers
    weight: Floats
    first_rate: Integers
    first_read: Integers
    deme: Integers
    link_weight: Floats
    same: Floats


class Rules(NamedTuple):
    """Transitions are numbered rule by rule. A jump is a list of steps, each in one slot."""

    first_constant: Integers
    constants: Floats
    first_transition: Integers
    first_step: Integers
    slot: Integers
    step: Integers


class Tables(NamedTuple):
    """`copies_at_zero` are those of A and B where all counts are 0.

    `stops_at_the_ends` is False under mutation. `changes_at_the_ends` says that counts go on changing once an allele
    is lost, which a trajectory has to show.
    """

    population: Population
    copies: Copies
    rules: Rules
    copies_at_zero: tuple[int, int]
    stops_at_the_ends: bool
    changes_at_the_ends: bool


class Shared(NamedTuple):
    tables: Tables
    sources: tuple[str, ...]  # the rate code of each rule


class _Reads(NamedTuple):
    """Each deme that a copy reads, in order of the copies."""

    copy: Integers
    deme: Integers
    weight: Floats
    same: Floats


def shared(demes: RatesByDeme, in_lanes: bool = False) -> Shared:
    model, types = demes.model, demes.types
    placements = model.placements_in_doubles
    fields = TRAITS + len(types.traits)
    codes = [rate_code.written(p.rule, fields, model, _rounding(demes, p), in_lanes) for p in placements]
    reads = _all_reads(placements, len(types))
    tables = Tables(
        population=_population(demes, reads),
        copies=_copies(placements, reads),
        rules=_rules(placements, codes),
        copies_at_zero=(int(types.A.rest @ demes.sizes), int(types.B.rest @ demes.sizes)),
        stops_at_the_ends=not faults.mutates(demes),
        changes_at_the_ends=not types.bounded,
    )
    return Shared(tables, tuple(code.source for code in codes))


def _firsts(lengths: list[int] | Integers) -> Integers:
    """Where each part starts, and where the last ends."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def _rounding(demes: RatesByDeme, placement: Placement) -> float:
    if placement.rule.built_in:  # its rates are chances
        return _ROUNDING
    if not demes.types.bounded:  # there is no largest rate
        return 0.0
    read, rates = demes.rates(next(placement.instances()))
    states = faults.sample_of_states(demes.sizes)[:, read]
    return _ROUNDING * max(float(abs(rate.as_simulated(states)).max()) for rate in rates)


def _all_reads(placements: tuple[Placement, ...], demes: int) -> _Reads:
    offsets = _firsts([len(placement) for placement in placements])
    parts = [_reads(placement, offset, demes) for placement, offset in zip(placements, offsets, strict=False)]
    return _joined(parts)


def _reads(placement: Placement, offset: int, demes: int) -> _Reads:
    count, slots = placement.types.shape
    copy = np.repeat(np.arange(count), slots)
    at_home = np.zeros(count) if placement.home is None else placement.home.astype(float)
    reads = _Reads(copy + offset, placement.types.ravel(), np.zeros(len(copy)), at_home[copy])
    if placement.sources is None:
        return reads
    links = placement.sources
    copy_in = np.full(demes, -1)
    copy_in[placement.types[:, 0]] = np.arange(count)
    of_means = _Reads(copy_in[links.to] + offset, links.source, links.weight, links.home.astype(float))
    both = _joined([reads, of_means])
    by_copy = np.argsort(both.copy, kind="stable")  # so a copy's slots stay before its links
    return _Reads(both.copy[by_copy], both.deme[by_copy], both.weight[by_copy], both.same[by_copy])


def _joined(parts: list[_Reads]) -> _Reads:
    columns = zip(*parts, strict=True)
    return _Reads(*map(np.concatenate, columns))


def _copies(placements: tuple[Placement, ...], reads: _Reads) -> Copies:
    rule = np.repeat(np.arange(len(placements)), [len(placement) for placement in placements])
    transitions = np.array([len(placement.rule.transitions) for placement in placements])
    return Copies(
        rule=rule,
        weight=np.concatenate([placement.weight for placement in placements]),
        first_rate=_firsts(transitions[rule]),
        first_read=_firsts(np.bincount(reads.copy)),
        deme=reads.deme.astype(np.int64),
        link_weight=reads.weight,
        same=reads.same,
    )


def _rules(placements: tuple[Placement, ...], codes: list[rate_code.RateCode]) -> Rules:
    jumps = [transition.jump for placement in placements for transition in placement.rule.transitions]
    steps = [(slot, step) for jump in jumps for slot, step in enumerate(jump) if step]
    return Rules(
        first_constant=_firsts([len(code.constants) for code in codes]),
        constants=np.concatenate([code.constants for code in codes]),
        first_transition=_firsts([len(placement.rule.transitions) for placement in placements]),
        first_step=_firsts([int(np.count_nonzero(jump)) for jump in jumps]),
        slot=np.array([slot for slot, _ in steps], np.int64),
        step=np.array([step for _, step in steps], np.int64),
    )


def _population(demes: RatesByDeme, reads: _Reads) -> Population:
    types = demes.types
    copies = int(reads.copy[-1]) + 1
    # Each pair of a deme and a copy that reads it, once, and sorted by deme. As one number, a pair sorts faster.
    pairs = np.unique(reads.deme * copies + reads.copy)
    read_deme, reader = np.divmod(pairs, copies)
    traits, trait_row = _traits_by_count(demes) if types.frequency_dependent else _constant_traits(demes)
    return Population(
        size=demes.sizes,
        gain_of_A=types.A.counted - types.A.rest,
        gain_of_B=types.B.counted - types.B.rest,
        traits=traits,
        trait_row=trait_row,
        trait_step=int(types.frequency_dependent),
        first_reader=_firsts(np.bincount(read_deme, minlength=len(types))),
        readers=reader,
    )


def _constant_traits(demes: RatesByDeme) -> tuple[Floats, Integers]:
    table = np.empty((len(demes.sizes), len(demes.types.traits)))
    for k, values in enumerate(demes.types.traits):
        table[:, k] = entries.floats(values)
    return table, np.arange(len(table))


def _traits_by_count(demes: RatesByDeme) -> tuple[Floats, Integers]:
    examples, kind_of = demes.distinct_habitats()
    first_rows = replacement.rows_for_every_count(demes.sizes[examples])
    tables = []
    for kind in map(demes.habitat, examples):
        table = np.empty((kind.size + 1, len(kind.traits)))
        for k, formula in enumerate(kind.traits):
            with np.errstate(all="ignore"):
                table[:, k] = evaluate(formula, {FREQUENCY: np.arange(kind.size + 1) / kind.size}, float)
        ends = [0, kind.size]  # where one allele is absent, alpha need not be defined
        table[ends] = np.where(np.isfinite(table[ends]), table[ends], 0.0)
        tables.append(table)
    return np.concatenate(tables), first_rows[kind_of]
