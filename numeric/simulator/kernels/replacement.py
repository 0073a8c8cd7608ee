"""The form of rule that the two hand-tuned kernels take, and their tables, all read from the rule itself.

In a *replacement*, an offspring from the source of a link takes the place of someone in its destination:

    gain = per_individual * (B here) * parent_is_A        loss = per_individual * (A here) * parent_is_B

`per_individual` depends on no count. The probabilities `parent_is_A` and `parent_is_B` sum to 1, and depend only on the
source. Where their ratio is a constant times the odds of A there, the constant is the `fitness`. The Moran model is of
this form.

A mutation has a constant rate for each B, or for each A. It is then a replacement too, from one of two sources that
stand after the demes: the first sends only A, and the second only B.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from ....model.entries import Floats, Integers
from ....model.errors import SkerryError
from ....model.expressions import evaluate
from ....model.parts.rules import SAME, SIZE, STRENGTH, Rule
from ...rates.rates import RatesByDeme

MAX_TABLE = 100_000_000  # entries: one for each count of each distinct habitat


class MutationRule(NamedTuple):
    """A mutation to A or to B, with its rate for each individual that can mutate."""

    to_A: bool
    per_individual: sp.Expr


class Replacement(NamedTuple):
    """The factors of a replacement. `mutations` has one for each placement after the first."""

    per_individual: sp.Expr
    parent_is_A: sp.Expr
    parent_is_B: sp.Expr
    fitness: sp.Expr | None
    mutations: tuple[MutationRule, ...] = ()


class SortedLinks(NamedTuple):
    """The links in order of their destination. Those into deme i start at `first[i]`.

    `size` has an entry for each deme, and a 0 for each source of mutants. `weight` includes `per_individual`.
    """

    size: Integers
    first: Integers
    to: Integers
    source: Integers
    weight: Floats


def of(demes: RatesByDeme) -> Replacement | None:
    """Return the model's factors, or None unless it is one replacement along links, with any mutations."""
    births, *others = demes.model.placements_in_doubles
    if births.home is None or not demes.types.counts_haploids_of_A:
        return None
    form = _factors(births.rule)
    mutations = tuple(filter(None, (_mutation(placement.rule) for placement in others)))
    if form is None or len(mutations) < len(others):
        return None
    return form._replace(mutations=mutations)


def _mutation(rule: Rule) -> MutationRule | None:
    if [transition.jump for transition in rule.transitions] not in ([(1,)], [(-1,)]):
        return None
    (here,), (transition,) = rule.slots, rule.transitions
    to_A = transition.jump == (1,)
    per_individual = transition.rate / (here.rest if to_A else here.count)
    return MutationRule(to_A, per_individual) if per_individual.free_symbols <= {here.size} else None


@cache
def _factors(rule: Rule) -> Replacement | None:
    here, there = rule.slots
    rates = {transition.jump: transition.rate for transition in rule.transitions}
    if len(rule.transitions) != 2 or rates.keys() != {(1, 0), (-1, 0)}:
        return None
    for_each_B, for_each_A = rates[1, 0] / here.rest, rates[-1, 0] / here.count
    per_individual = sp.factor(for_each_B + for_each_A)
    if not per_individual.free_symbols <= {here.size, there.size, SAME}:
        return None
    parent_is_A, parent_is_B = for_each_B / per_individual, for_each_A / per_individual
    if not (parent_is_A.free_symbols | parent_is_B.free_symbols) <= {*there.symbols, SIZE, STRENGTH}:
        return None
    if parent_is_A.xreplace({there.count: 0}) != 0 or parent_is_B.xreplace({there.rest: 0}) != 0:
        return None
    fitness = sp.cancel(parent_is_A / parent_is_B * there.rest / there.count)
    constant = fitness.free_symbols <= {*there.traits, SIZE, STRENGTH}
    return Replacement(per_individual, parent_is_A, parent_is_B, fitness if constant else None)


def links(demes: RatesByDeme, replacement: Replacement) -> SortedLinks:
    """Return the links of a replacement with their weights, and those from the sources of mutants."""
    births, *others = demes.model.placements_in_doubles
    assert births.links
    to, source, weight, home = births.links
    here, there = births.rule.slots
    size = demes.sizes
    arrays = {here.size: 1.0 * size[to], there.size: 1.0 * size[source], SAME: 1.0 * home}
    weight = weight * evaluate(replacement.per_individual, arrays, float)
    for placement, mutation in zip(others, replacement.mutations, strict=True):
        mutating = placement.types[:, 0]
        per_individual = evaluate(mutation.per_individual, {placement.rule.slots[0].size: 1.0 * size[mutating]}, float)
        mutant_source = len(size) if mutation.to_A else len(size) + 1
        to = np.append(to, mutating)
        source = np.append(source, np.full(len(mutating), mutant_source))
        weight = np.append(weight, placement.weight * per_individual)
    if replacement.mutations:
        size = np.append(size, [0, 0])
    order = np.lexsort((source, to))
    order = order[weight[order] > 0]
    first = np.searchsorted(to[order], np.arange(len(size) + 1))
    return SortedLinks(size, first, to[order], source[order], weight[order])


def _in_deme(formula: sp.Expr, demes: RatesByDeme, deme: int) -> sp.Expr:
    """Return a formula with the traits and the size of this deme as the source, and the model's N and s."""
    there = demes.model.placements_in_doubles[0].rule.slots[1]
    meanings = demes.habitat(deme).meanings(there, there.count, there.rest)
    return formula.xreplace({**meanings, SIZE: demes.model.N, STRENGTH: demes.model.weakened_s})


def fitness(demes: RatesByDeme, replacement: Replacement) -> Floats:
    """Return the fitness [deme] of A."""
    examples, habitat_of = demes.distinct_habitats()
    return np.array([float(_in_deme(replacement.fitness, demes, deme)) for deme in examples])[habitat_of]


def parent_probabilities(demes: RatesByDeme, replacement: Replacement) -> tuple[Floats, Integers]:
    """Return the probabilities [row, allele] that a parent is A and B, and each deme's first row.

    A deme has a row for each count from 0 upwards.
    """
    there = demes.model.placements_in_doubles[0].rule.slots[1]
    examples, habitat_of = demes.distinct_habitats()
    first_rows = rows_for_every_count(demes.sizes[examples])
    tables = []
    for deme in examples:
        counts = np.arange(demes.sizes[deme] + 1.0)
        arrays = {there.count: counts, there.rest: counts[::-1]}
        formulas = (_in_deme(formula, demes, deme) for formula in (replacement.parent_is_A, replacement.parent_is_B))
        with np.errstate(all="ignore"):
            table = np.column_stack([evaluate(formula, arrays, float) for formula in formulas])
        table[0], table[-1] = (0, 1), (1, 0)  # whatever the fitness is where one allele is absent
        bad = ~(np.isfinite(table) & (table >= 0)).all(axis=1)
        if bad.any():
            raise SkerryError(
                f"with {np.argmax(bad)} of A in deme {demes.types.names[deme]}, the probability that a parent is A is "
                "not between 0 and 1; the fitness must be finite and not negative, so change alpha or lower |s|"
            )
        tables.append(table)
    table, rows = np.concatenate(tables), first_rows[habitat_of]
    if replacement.mutations:
        only_A_and_only_B = np.eye(2)
        return np.vstack([table, only_A_and_only_B]), np.append(rows, [len(table), len(table) + 1])
    return table, rows


def rows_for_every_count(sizes: Integers) -> Integers:
    """Return the first row of each of these demes, in a table with a row for each count of each."""
    ends = np.cumsum(sizes + 1)
    if ends[-1] > MAX_TABLE:
        raise SkerryError(
            f"the simulator needs a table of {ends[-1]:,} counts, and the limit is {MAX_TABLE:,}; use smaller demes"
        )
    return ends - (sizes + 1)
