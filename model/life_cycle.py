"""What a life cycle is written with, and how its rule is placed on a network.

A `Cycle` says what one event, a birth with a death, does to the deme where the death is. Its file in `cycles/` holds
only that. Mutation is the same for all of these, and is added here. `generations.py` has the other kind of life cycle,
in which whole generations replace each other.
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

# Each individual mutates at a constant rate, so a deme does so in proportion to its share of the other allele.
MUTATION_RULES = (
    Rule((HERE,), (Transition((+1,), HERE.rest / HERE.size, "mutation to A"),), slow=True, built_in=True),
    Rule((HERE,), (Transition((-1,), HERE.count / HERE.size, "mutation to B"),), slow=True, built_in=True),
)


class Deme(NamedTuple):
    """A deme of `size` individuals, `A` and `B` of either allele. A has this `fitness` there, and B has 1."""

    A: sp.Expr
    B: sp.Expr
    size: sp.Expr
    fitness: sp.Expr


@dataclass(frozen=True, kw_only=True)
class Cycle:
    """A life cycle in which each event is one birth and one death.

    Attributes:
        chances: Of the deme where the death is, and the deme of the parent: the chances that an event adds an A to
            the first, and that it removes one.
        per: With "link", an event picks the link from j to i with chance G_ij. With "deme", it picks deme i in
            proportion to its size. The parent's deme may then occur only inside `Mean`, which averages over all j
            with the weights G_ij / sum_j G_ij.
        story: One or two plain sentences on what happens, for the LaTeX document.
        smallest_deme: The fewest individuals for which the chances make sense.
    """

    chances: Callable[[Deme, Deme], tuple[sp.Expr, sp.Expr]]
    per: Literal["link", "deme"]
    story: str
    smallest_deme: int = 2

    @cached_property
    def rule(self) -> Rule:
        gain, loss = map(sp.S, self.chances(_deme(HERE), _deme(THERE)))
        self._require_chances(gain, loss)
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

    def _require_chances(self, gain: sp.Expr, loss: sp.Expr) -> None:
        """Tried without selection, in two demes of 20 A and 30 B."""
        sample = {SAME: 0, STRENGTH: 0}
        for slot in (HERE, THERE):
            sample |= {slot.count: 20, slot.rest: 30, slot.size: 50} | dict.fromkeys(slot.traits, 0)
        both = sp.Tuple(gain, loss)
        self._require(both.free_symbols <= sample.keys(), "it cannot have parameters of its own; use a Process")
        values = both.replace(Mean, sp.Id).xreplace(sample)
        are_chances = all(value.is_nonnegative for value in values) and sum(values) <= 1
        self._require(are_chances, "its two results must be chances, with a sum of at most 1; divide counts by sizes")

    def _require(self, holds: bool, remedy: str) -> None:
        if not holds:
            raise SkerryError(f"the life cycle in {self.chances.__module__} cannot be placed: {remedy}")


def _deme(slot: Slot) -> Deme:
    (alpha,) = slot.traits
    return Deme(A=slot.count, B=slot.rest, size=slot.size, fitness=1 + STRENGTH * alpha)


class Setting(NamedTuple):
    """A life cycle on a network."""

    network: Network
    cycle: Cycle | Generations

    @property
    def types(self) -> Types:
        return self.cycle.types_on(self.network) if isinstance(self.cycle, Generations) else self.network.types

    @property
    def rule(self) -> Rule:
        """Without mutation."""
        if isinstance(self.cycle, Generations):
            return self.cycle.rules_on(self.network)[0]
        return self.cycle.rule

    def place(self, convert: Convert) -> tuple[Placement, ...]:
        if isinstance(self.cycle, Generations):
            return self.cycle.place(self.network, convert)
        return (self._events(self.cycle, convert), *self._mutations(convert))

    def _events(self, cycle: Cycle, convert: Convert) -> Placement:
        """The rates are per birth."""
        if cycle.per == "link":
            G = self.network.flows(convert)
            return Placement(cycle.rule, np.column_stack([G.to, G.source]), G.weight, home=G.home)
        nodes = np.arange(len(self.network))[:, None]
        parents = self.network.parents(convert)
        return Placement(cycle.rule, nodes, self._shares_of_individuals(convert), sources=parents)

    def _mutations(self, convert: Convert) -> list[Placement]:
        """A generation is one birth for each individual, so per birth a deme mutates at its share of the rate."""
        if self.network.mutation is None:
            return []
        shares = self._shares_of_individuals(convert)
        placements = []
        for rule, rates in zip(MUTATION_RULES, self.network.mutation, strict=True):
            nodes = np.flatnonzero(rates != 0)
            placements.append(Placement(rule, nodes[:, None], convert(rates[nodes]) * shares[nodes]))
        return placements

    def _shares_of_individuals(self, convert: Convert) -> Entries:
        """Of one deme of each node."""
        return np.asarray(convert(self.network.beta) / self.network.total_size(convert))
