"""Life cycles of whole generations: what they are written with, and how their rule is placed on a network.

Each generation replaces every deme. An offspring of deme i takes its parents from one deme j, with the chance
M_ij = G_ij / sum_j G_ij. The cycle's file in `cycles/` says only what an offspring of that deme is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from .entries import Convert, Entries
from .parts.network import TRAITS, Network
from .parts.placements import Placement
from .parts.rules import STRENGTH, Mean, Rule, Slot, Transition
from .parts.types import Types, genotypes

_HAPLOID_KINDS = {"A": (1,), "B": (0,)}  # what an offspring of each kind adds to the counts
_DIPLOID_KINDS = {"AA": (1, 0), "Aa": (0, 1), "aa": (0, 0)}


class Mutation(NamedTuple):
    """The chances that a gamete of B turns into A, and one of A into B."""

    to_A: sp.Expr
    to_B: sp.Expr


class Haploids(NamedTuple):
    """A deme of parents: the numbers of A and of B, and the fitness of A. B has 1."""

    A: sp.Expr
    B: sp.Expr
    fitness: sp.Expr
    mutation: Mutation


class Diploids(NamedTuple):
    """A deme of parents: the number and the fitness of each genotype, in the order AA, Aa, aa."""

    numbers: tuple[sp.Expr, sp.Expr, sp.Expr]
    fitness: tuple[sp.Expr, sp.Expr, sp.Expr]
    selfing: sp.Expr
    mutation: Mutation
    cloning: sp.Expr


@dataclass(frozen=True, kw_only=True)
class Generations:
    """A life cycle in which every individual of a generation is drawn independently from the one before.

    Attributes:
        haploid: Of a deme of parents: the chances that their offspring is A, and B.
        diploid: The same for AA, Aa and aa.
        stories: For haploids and for diploids, a sentence or two on what happens, for the LaTeX document.
    """

    haploid: Callable[[Haploids], tuple[sp.Expr, ...]]
    diploid: Callable[[Diploids], tuple[sp.Expr, ...]]
    stories: tuple[str, str]
    smallest_deme: int = 1

    def types_on(self, network: Network) -> Types:
        """The traits are the first so many of TRAITS."""
        none = np.zeros(len(network))
        mutation = network.mutation or (none, none)
        if network.dominance is None:
            return replace(network.types, traits=(network.alpha, *(network.mutation or ())))
        traits = [network.alpha, *mutation, network.dominance, network.selfing]
        if network.has_clones:
            traits.append(network.cloning)

        def for_both(values: Entries | None) -> Entries:
            assert values is not None
            return np.repeat(values, 2)

        A, B = genotypes(len(network))
        return replace(
            network.types,
            local_names=("AA", "Aa"),
            ploidy=2,
            beta=for_both(network.beta),
            A=A,
            B=B,
            traits=tuple(map(for_both, traits)),
            multiplicity=None if network.counts is None else for_both(network.counts),
        )

    def rules_on(self, network: Network) -> tuple[Rule, ...]:
        """The rule without mutation, and then the change that mutation makes to its chances, if there is any."""
        plain, change = _rules(self, network.dominance is not None, network.has_clones)
        return (plain, change) if network.mutation else (plain,)

    def place(self, network: Network, convert: Convert) -> tuple[Placement, ...]:
        """The weight of a deme is its relative size: it draws that many offspring, over N."""
        rules = self.rules_on(network)
        kinds = len(rules[0].slots)
        types = np.arange(kinds * len(network)).reshape(-1, kinds)
        parents = network.parents(convert)
        parents = parents._replace(to=kinds * parents.to, source=kinds * parents.source)
        return tuple(Placement(rule, types, convert(network.beta), sources=parents) for rule in rules)


@cache
def _rules(cycle: Generations, is_diploid: bool, has_clones: bool) -> tuple[Rule, Rule]:
    """The rule of a model without clones has no term for them, which keeps its formulas and its code short."""
    kinds = _DIPLOID_KINDS if is_diploid else _HAPLOID_KINDS
    counted = list(kinds)[:-1]
    here, there = (tuple(Slot.named(f"{kind}_{end}", TRAITS) for kind in counted) for end in ("here", "there"))
    alpha, to_A, to_B, dominance, selfing, cloning = there[0].traits

    def chances(mutation: Mutation) -> tuple[sp.Expr, ...]:
        fitness = 1 + STRENGTH * alpha
        if not is_diploid:
            return cycle.haploid(Haploids(there[0].count, there[0].rest, fitness, mutation))
        AA, Aa = there
        numbers = (AA.count, Aa.count, AA.rest - Aa.count)
        fitnesses = (fitness, 1 + dominance * STRENGTH * alpha, sp.S.One)
        return cycle.diploid(Diploids(numbers, fitnesses, selfing, mutation, cloning if has_clones else sp.S.Zero))

    def rule(terms: list[sp.Expr], slow: bool) -> Rule:
        offspring = zip(kinds.items(), terms, strict=True)
        transitions = tuple(Transition(jump, Mean(term), kind) for (kind, jump), term in offspring)
        return Rule(here, transitions, source=there, draws=True, slow=slow, built_in=True)

    plain, mutated = chances(Mutation(sp.S.Zero, sp.S.Zero)), chances(Mutation(to_A, to_B))
    changes = [with_it - without for with_it, without in zip(mutated, plain, strict=True)]
    return rule(list(plain), slow=False), rule(changes, slow=True)
