"""Life cycles of whole generations: what they are written with, and how their rule is placed on a network.

Each generation replaces every deme. An offspring of deme i takes its parents from one deme j, with the probability
M_ij = G_ij / sum_j G_ij. The cycle's file in `cycles/` says only which genotypes the offspring of those parents have.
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

_HAPLOID_JUMPS = {"A": (1,), "B": (0,)}  # what an offspring of each genotype adds to the counts
_DIPLOID_JUMPS = {"AA": (1, 0), "Aa": (0, 1), "aa": (0, 0)}


class Mutation(NamedTuple):
    """The probabilities that a gamete of B mutates to A, and that one of A mutates to B."""

    to_A: sp.Expr
    to_B: sp.Expr


class Haploids(NamedTuple):
    """A deme of haploid parents: the numbers of A and of B, and the fitness of A. B has the fitness 1."""

    A: sp.Expr
    B: sp.Expr
    fitness: sp.Expr
    mutation: Mutation


class Diploids(NamedTuple):
    """A deme of diploid parents: the number and the fitness of each genotype, in the order AA, Aa, aa.

    `cloning` is the fraction of offspring that are clones, and `selfing` the fraction of the others that are selfed.
    """

    numbers: tuple[sp.Expr, sp.Expr, sp.Expr]
    fitness: tuple[sp.Expr, sp.Expr, sp.Expr]
    selfing: sp.Expr
    mutation: Mutation
    cloning: sp.Expr


@dataclass(frozen=True, kw_only=True)
class Generations:
    """A life cycle in which every individual of a generation is drawn independently from the one before.

    Attributes:
        haploid: A function of a deme of parents. It returns the probabilities that their offspring is A, and B.
        diploid: A function of a deme of parents. It returns the probabilities that their offspring is AA, Aa and aa.
        stories: For haploids and for diploids, a sentence or two on what happens, for the LaTeX document.
        smallest_deme: The fewest individuals for which the probabilities make sense.
    """

    haploid: Callable[[Haploids], tuple[sp.Expr, ...]]
    diploid: Callable[[Diploids], tuple[sp.Expr, ...]]
    stories: tuple[str, str]
    smallest_deme: int = 1

    def types_on(self, network: Network) -> Types:
        """Return the types that this cycle counts on a network. Their traits are the first so many of TRAITS."""
        zeros = np.zeros(len(network))
        mutation = network.mutation or (zeros, zeros)
        if network.dominance is None:
            return replace(network.types, traits=(network.alpha, *(network.mutation or ())))
        traits = [network.alpha, *mutation, network.dominance, network.selfing]
        if network.has_clones:
            traits.append(network.cloning)

        def per_type(values: Entries | None) -> Entries:
            assert values is not None
            return np.repeat(values, 2)

        A, B = genotypes(len(network))
        return replace(
            network.types,
            local_names=("AA", "Aa"),
            ploidy=2,
            beta=per_type(network.beta),
            A=A,
            B=B,
            traits=tuple(map(per_type, traits)),
            multiplicity=None if network.counts is None else per_type(network.counts),
        )

    def rules_on(self, network: Network) -> tuple[Rule, ...]:
        """Return the rule without mutation; and with mutation also the change that it makes to the probabilities."""
        rules = _rules(self, network.dominance is not None, network.has_clones)
        return rules if network.mutation else rules[:1]

    def place(self, network: Network, convert: Convert) -> tuple[Placement, ...]:
        """Return the placements of the rules. A deme has the weight beta, as it draws beta N offspring."""
        rules = self.rules_on(network)
        per_node = len(rules[0].slots)
        types = np.arange(per_node * len(network)).reshape(-1, per_node)
        parents = network.parents(convert)
        parents = parents._replace(to=per_node * parents.to, source=per_node * parents.source)
        return tuple(Placement(rule, types, convert(network.beta), sources=parents) for rule in rules)


@cache
def _rules(cycle: Generations, is_diploid: bool, has_clones: bool) -> tuple[Rule, Rule]:
    """Return the rule without mutation, and the slow rule that adds mutation to it.

    The rules of a model without clones have no term for them, which keeps its formulas and its code short.
    """
    jumps = _DIPLOID_JUMPS if is_diploid else _HAPLOID_JUMPS
    counted = list(jumps)[:-1]
    here, there = (tuple(Slot.named(f"{genotype}_{end}", TRAITS) for genotype in counted) for end in ("here", "there"))
    alpha, to_A, to_B, dominance, selfing, cloning = there[0].traits

    def probabilities(mutation: Mutation) -> tuple[sp.Expr, ...]:
        fitness = 1 + STRENGTH * alpha
        if not is_diploid:
            return cycle.haploid(Haploids(there[0].count, there[0].rest, fitness, mutation))
        AA, Aa = there
        numbers = (AA.count, Aa.count, AA.rest - Aa.count)
        fitnesses = (fitness, 1 + dominance * STRENGTH * alpha, sp.S.One)
        return cycle.diploid(Diploids(numbers, fitnesses, selfing, mutation, cloning if has_clones else sp.S.Zero))

    def rule(terms: list[sp.Expr], slow: bool) -> Rule:
        offspring = zip(jumps.items(), terms, strict=True)
        transitions = tuple(Transition(jump, Mean(term), genotype) for (genotype, jump), term in offspring)
        return Rule(here, transitions, source=there, draws=True, slow=slow, built_in=True)

    unmutated, mutated = probabilities(Mutation(sp.S.Zero, sp.S.Zero)), probabilities(Mutation(to_A, to_B))
    changes = [with_it - without for with_it, without in zip(mutated, unmutated, strict=True)]
    return rule(list(unmutated), slow=False), rule(changes, slow=True)
