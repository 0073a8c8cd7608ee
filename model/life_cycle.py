"""Life cycles of single events: what they are written with, and how their rule is placed on a network.

A `Cycle` says what one event, a birth with a death, does to the deme where the death is. Its file in `cycles/` holds
only that. Mutation is the same for all such cycles, and is added here. Life cycles in which whole generations replace
each other are in `generations.py`.

G_ij is the probability that the next offspring is born in deme j and settles in deme i.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import sympy as sp

from .caching import cached_property
from .entries import Convert, Entries
from .errors import SkerryError
from .generations import Generations
from .parts.network import Network
from .parts.placements import Placement
from .parts.rules import SAME, STRENGTH, Mean, Rule, Slot, Transition
from .parts.types import Types

__all__ = ["HERE", "MUTATION_RULES", "SAME", "THERE", "Cycle", "Deme", "Mean", "Setting"]

HERE = Slot.named("here", traits=("alpha",))  # the deme whose count changes
THERE = Slot.named("there", traits=("alpha",))  # the deme of the parent

# Each individual mutates at a constant rate, so a deme does so in proportion to its frequency of the other allele.
MUTATION_RULES = (
    Rule((HERE,), (Transition((+1,), HERE.rest / HERE.size, "mutation to A"),), slow=True, built_in=True),
    Rule((HERE,), (Transition((-1,), HERE.count / HERE.size, "mutation to B"),), slow=True, built_in=True),
)


class Deme(NamedTuple):
    """A deme of `size` individuals, of which `A` and `B` carry either allele. A has this `fitness`, and B has 1."""

    A: sp.Expr
    B: sp.Expr
    size: sp.Expr
    fitness: sp.Expr


@dataclass(frozen=True, kw_only=True)
class Cycle:
    """A life cycle in which each event is one birth and one death.

    Attributes:
        chances: A function of the deme where the death is and the deme of the parent. It returns the probability that
            an event adds an A to the first, and the probability that it removes one.
        per: With "link", an event picks the link from j to i with probability G_ij. With "deme", it picks deme i in
            proportion to its size. The parent's deme may then occur only inside `Mean`, which averages over all j with
            the weights G_ij / sum_j G_ij.
        story: One or two plain sentences on what happens, for the LaTeX document.
        smallest_deme: The fewest individuals for which the probabilities make sense.
    """

    chances: Callable[[Deme, Deme], tuple[sp.Expr, sp.Expr]]
    per: Literal["link", "deme"]
    story: str
    smallest_deme: int = 2

    @cached_property
    def rule(self) -> Rule:
        """The rule of one event, with a transition for the gain of an A and one for its loss."""
        gain, loss = map(sp.S, self.chances(_deme(HERE), _deme(THERE)))
        self._require_probabilities(gain, loss)
        names = ("a gain of an A", "a loss of an A")
        if self.per == "link":
            self._require(not (gain + loss).has(Mean), 'a Mean needs per="deme"')
            transitions = (Transition((+1, 0), gain, names[0]), Transition((-1, 0), loss, names[1]))
            return Rule((HERE, THERE), transitions, built_in=True)
        self._require(self.per == "deme", 'per must be "link" or "deme"')
        outside_means = sp.Tuple(gain, loss).replace(Mean, lambda _: sp.Dummy())
        self._require(not outside_means.has(*THERE.symbols, SAME), "the parent's deme and SAME belong inside a Mean")
        transitions = (Transition((+1,), gain, names[0]), Transition((-1,), loss, names[1]))
        return Rule((HERE,), transitions, source=(THERE,), built_in=True)

    def types_on(self, network: Network) -> Types:
        """Return the types that this cycle counts on a network: the haploids of A in each deme."""
        return network.types

    def rules_on(self, network: Network) -> tuple[Rule, ...]:
        """Return the cycle's own rules: only that of an event, since `MUTATION_RULES` are the same for all."""
        return (self.rule,)

    def place(self, network: Network, convert: Convert) -> tuple[Placement, ...]:
        """Return the placements of the rules on a network, with weights that make their rates per birth.

        A generation is one birth for each individual. So per birth, a deme mutates at the rate per generation times
        its fraction of all individuals.
        """
        if self.per == "link":
            G = network.flows(convert)
            placements = [Placement(self.rule, np.column_stack([G.to, G.source]), G.weight, home=G.home)]
        else:
            nodes, parents = np.arange(len(network)), network.parents(convert)
            placements = [Placement(self.rule, nodes[:, None], _size_fractions(network, convert), sources=parents)]
        for rule, rates in zip(MUTATION_RULES, network.mutation or (), strict=False):
            nodes = np.flatnonzero(rates != 0)
            weights = convert(rates[nodes]) * _size_fractions(network, convert)[nodes]
            placements.append(Placement(rule, nodes[:, None], weights))
        return tuple(placements)

    def _require_probabilities(self, gain: sp.Expr, loss: sp.Expr) -> None:
        """Refuse results that are not probabilities, as tried without selection in two demes of 20 A and 30 B."""
        sample = {SAME: 0, STRENGTH: 0}
        for slot in (HERE, THERE):
            sample |= {slot.count: 20, slot.rest: 30, slot.size: 50} | dict.fromkeys(slot.traits, 0)
        both = sp.Tuple(gain, loss)
        self._require(both.free_symbols <= sample.keys(), "it cannot have parameters of its own; use a Process")
        values = both.replace(Mean, sp.Id).xreplace(sample)
        self._require(
            all(value.is_nonnegative for value in values) and sum(values) <= 1,
            "its two results must be probabilities, with a sum of at most 1; divide counts by sizes",
        )

    def _require(self, holds: bool, remedy: str) -> None:
        if not holds:
            raise SkerryError(f"the life cycle in {self.chances.__module__} cannot be placed: {remedy}")


def _deme(slot: Slot) -> Deme:
    (alpha,) = slot.traits
    return Deme(A=slot.count, B=slot.rest, size=slot.size, fitness=1 + STRENGTH * alpha)


def _size_fractions(network: Network, convert: Convert) -> Entries:
    """Return the fraction of all individuals that live in one deme of each node."""
    return np.asarray(convert(network.beta) / network.total_size(convert))


class Setting(NamedTuple):
    """A life cycle on a network, with the name by which users choose it."""

    network: Network
    cycle: Cycle | Generations
    cycle_name: str

    @property
    def types(self) -> Types:
        return self.cycle.types_on(self.network)

    @property
    def rule(self) -> Rule:
        """The rule of the life cycle, without mutation."""
        return self.cycle.rules_on(self.network)[0]

    def place(self, convert: Convert) -> tuple[Placement, ...]:
        """Return the placements of the life cycle and of mutation, with weights as `convert` makes them."""
        return self.cycle.place(self.network, convert)
