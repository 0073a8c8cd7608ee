"""Any model as the flat arrays and the rate code that the two Gillespie kernels read.

Instances are numbered placement by placement. A list that differs in length from item to item is stored end to end,
with an array `first` of where each item's part starts.
"""

from typing import NamedTuple

import numpy as np

from ....model.entries import Floats, Integers
from ....model.expressions import FREQUENCY, evaluate
from ....model.parts.placements import Placement
from ...rates import faults
from ...rates.rates import RatesByDeme
from .. import rate_code
from ..rate_code import RateCode, offsets
from . import replacement

_ROUNDING = 1e-12  # a rate below this fraction of its rule's largest is taken for zero, where it should be zero


class DemeArrays(NamedTuple):
    """The arrays that have an entry for each deme."""

    size: Integers
    gain_of_A: Integers  # in copies, when the count rises by one
    gain_of_B: Integers
    traits: Floats  # [row, trait]
    trait_row: Integers  # for a count of 0
    trait_step: int  # 1 if each count has a row of its own, as in a game; otherwise 0
    first_reader: Integers
    readers: Integers  # the instances whose rates depend on the deme


class InstanceArrays(NamedTuple):
    """The arrays that have an entry for each instance, and then three arguments of the rate code."""

    rule: Integers
    weight: Floats
    first_rate: Integers
    first_read: Integers
    deme: Integers
    link_weight: Floats
    same: Floats


class TransitionArrays(NamedTuple):
    """The jumps of all transitions, rule by rule. A jump is a list of steps, each in one slot."""

    first_transition: Integers
    first_step: Integers
    slot: Integers
    step: Integers


class GillespieTables(NamedTuple):
    """All the arrays of a model."""

    demes: DemeArrays
    instances: InstanceArrays
    transitions: TransitionArrays
    first_constant: Integers  # [rule], as in the RateCode
    constants: Floats
    copies_at_zero: tuple[int, int]  # of A and of B, where all counts are 0
    ends_absorb: bool  # False under mutation
    changes_after_absorption: bool  # the counts go on changing once an allele is lost, which a trajectory has to show


class _Reads(NamedTuple):
    """The demes that each instance reads, in order of the instances."""

    instance: Integers
    deme: Integers
    weight: Floats
    same: Floats


def tables_and_code(demes: RatesByDeme, simd: bool) -> tuple[GillespieTables, RateCode]:
    """Return a model's tables, and its rate code for one run or for a SIMD batch."""
    placements, types = demes.model.placements_in_doubles, demes.types
    code = rate_code.generate(demes.model, [(each.rule, _rounding(demes, each)) for each in placements], simd)
    first_instance = offsets([len(placement) for placement in placements])
    reads = _joined([_reads(each, first, len(types)) for each, first in zip(placements, first_instance, strict=False)])
    tables = GillespieTables(
        demes=_deme_arrays(demes, reads),
        instances=_instances(placements, reads),
        transitions=_transitions(placements),
        first_constant=code.first_constant,
        constants=code.constants,
        copies_at_zero=(int(types.A.rest @ demes.sizes), int(types.B.rest @ demes.sizes)),
        ends_absorb=not faults.mutates(demes),
        changes_after_absorption=not types.bounded,
    )
    return tables, code


def _rounding(demes: RatesByDeme, placement: Placement) -> float:
    """Return the size up to which a rate of this rule may be only rounding."""
    if placement.rule.built_in:  # its rates are probabilities
        return _ROUNDING
    if not demes.types.bounded:  # there is no largest rate
        return 0.0
    read, rates = demes.rates(next(placement.instances()))
    states = faults.sample_of_states(demes.sizes)[:, read]
    return _ROUNDING * max(float(abs(rate.as_simulated(states)).max()) for rate in rates)


def _reads(placement: Placement, offset: int, demes: int) -> _Reads:
    count, slots = placement.types.shape
    instance = np.repeat(np.arange(count), slots)
    at_home = np.zeros(count) if placement.home is None else placement.home.astype(float)
    reads = _Reads(instance + offset, placement.types.ravel(), np.zeros(len(instance)), at_home[instance])
    if placement.sources is None:
        return reads
    links = placement.sources
    instance_in = np.full(demes, -1)
    instance_in[placement.types[:, 0]] = np.arange(count)
    sources = _Reads(instance_in[links.to] + offset, links.source, links.weight, links.home.astype(float))
    both = _joined([reads, sources])
    order = np.argsort(both.instance, kind="stable")  # so an instance's slots stay before its links
    return _Reads(both.instance[order], both.deme[order], both.weight[order], both.same[order])


def _joined(parts: list[_Reads]) -> _Reads:
    columns = zip(*parts, strict=True)
    return _Reads(*map(np.concatenate, columns))


def _instances(placements: tuple[Placement, ...], reads: _Reads) -> InstanceArrays:
    rule = np.repeat(np.arange(len(placements)), [len(placement) for placement in placements])
    transitions = np.array([len(placement.rule.transitions) for placement in placements])
    return InstanceArrays(
        rule=rule,
        weight=np.concatenate([placement.weight for placement in placements]),
        first_rate=offsets(transitions[rule]),
        first_read=offsets(np.bincount(reads.instance)),
        deme=reads.deme.astype(np.int64),
        link_weight=reads.weight,
        same=reads.same,
    )


def _transitions(placements: tuple[Placement, ...]) -> TransitionArrays:
    jumps = [transition.jump for placement in placements for transition in placement.rule.transitions]
    steps = [(slot, step) for jump in jumps for slot, step in enumerate(jump) if step]
    return TransitionArrays(
        first_transition=offsets([len(placement.rule.transitions) for placement in placements]),
        first_step=offsets([int(np.count_nonzero(jump)) for jump in jumps]),
        slot=np.array([slot for slot, _ in steps], np.int64),
        step=np.array([step for _, step in steps], np.int64),
    )


def _deme_arrays(demes: RatesByDeme, reads: _Reads) -> DemeArrays:
    types = demes.types
    instances = int(reads.instance[-1]) + 1
    # Each pair of a deme and an instance that reads it, once, and sorted by deme. As one number, a pair sorts faster.
    pairs = np.unique(reads.deme * instances + reads.instance)
    read_deme, reader = np.divmod(pairs, instances)
    if types.frequency_dependent:
        traits, trait_row = _traits_by_count(demes)
    else:
        traits, trait_row = rate_code.constant_traits(demes.model), np.arange(len(types))
    return DemeArrays(
        size=demes.sizes,
        gain_of_A=types.A.counted - types.A.rest,
        gain_of_B=types.B.counted - types.B.rest,
        traits=traits,
        trait_row=trait_row,
        trait_step=int(types.frequency_dependent),
        first_reader=offsets(np.bincount(read_deme, minlength=len(types))),
        readers=reader,
    )


def _traits_by_count(demes: RatesByDeme) -> tuple[Floats, Integers]:
    """Return the traits [row, trait] at each count of each distinct habitat, and each deme's first row."""
    examples, habitat_of = demes.distinct_habitats()
    first_rows = replacement.rows_for_every_count(demes.sizes[examples])
    tables = []
    for habitat in map(demes.habitat, examples):
        table = np.empty((habitat.size + 1, len(habitat.traits)))
        for k, formula in enumerate(habitat.traits):
            with np.errstate(all="ignore"):
                table[:, k] = evaluate(formula, {FREQUENCY: np.arange(habitat.size + 1) / habitat.size}, float)
        ends = [0, habitat.size]  # where one allele is absent, alpha need not be defined
        table[ends] = np.where(np.isfinite(table[ends]), table[ends], 0.0)
        tables.append(table)
    return np.concatenate(tables), first_rows[habitat_of]
