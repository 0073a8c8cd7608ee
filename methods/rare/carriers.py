"""The carriers of a rare allele among the residents of the other, and what the rules say of them.

In a bounded deme, a carrier takes the place of a resident. A haploid is the only kind of carrier. Diploids have two,
the heterozygote and then the homozygote.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from ...model import entries
from ...model.description import Description
from ...model.entries import Floats, Integers
from ...model.expressions import FREQUENCY, evaluate
from ...model.rules import SIZE, STRENGTH, Slot

Values = dict[sp.Symbol, Floats | float]


class Carriers:
    """Of the allele "A" or "B", in a model with values whose demes are bounded.

    Attributes:
        resident: [kind]: the counts that one resident adds to its deme.
        steps: [carrier, kind]: the change in the counts when a carrier replaces it.
        copies: [carrier]: of the rare allele.
        sizes: [node]: the individuals in one deme.
        demes: [node]: the demes that it stands for.
    """

    def __init__(self, model: Description, allele: str) -> None:
        types = self.types = model.types
        self.model, self.allele = model, allele
        self.resident, self.steps, self.copies = types.carriers(allele)
        self.sizes = entries.floats(types.of_nodes(types.beta)) * float(model.N)
        self.demes = types.of_nodes(types.demes(entries.floats))

    @property
    def constants(self) -> Values:
        return {SIZE: float(self.model.N), STRENGTH: float(self.model.s)}

    @cached_property
    def _traits(self) -> list[tuple[list[sp.Expr], Integers] | Floats]:
        """Each as numbers [node]; or in a game, as its distinct formulas and the place of each node's among them."""
        found: list[tuple[list[sp.Expr], Integers] | Floats] = []
        for values in map(self.types.of_nodes, self.types.traits):
            if FREQUENCY in entries.symbols(values):
                places: dict[sp.Expr, int] = {}
                place = np.array([places.setdefault(value, len(places)) for value in values])
                found.append((list(places), place))
            else:
                found.append(entries.floats(values))
        return found

    def state(self, numbers: Floats) -> list[Floats]:
        """From the numbers [node, carrier]: the count of each kind, the size and the traits, each for every node."""
        counts = self.sizes[:, None] * self.resident + numbers @ self.steps
        x = counts @ self.types.A.counted[: self.types.per_node] / (self.types.ploidy * self.sizes)
        traits = []
        for trait in self._traits:
            if isinstance(trait, tuple):
                formulas, place = trait
                trait = np.empty(len(x))
                for k, formula in enumerate(formulas):
                    trait[place == k] = evaluate(formula, {FREQUENCY: x[place == k]}, float)
            traits.append(trait)
        return [*counts.T, self.sizes, *traits]

    @cached_property
    def without(self) -> list[Floats]:
        """The state of demes that hold only residents."""
        return self.state(np.zeros((len(self.sizes), len(self.copies))))

    def with_one(self, carrier: int) -> list[Floats]:
        return self.state(np.broadcast_to(np.eye(len(self.copies))[carrier], (len(self.sizes), len(self.copies))))

    def seen(self, slots: Sequence[Slot], state: list[Floats], nodes: Integers) -> Values:
        """What the symbols of one deme's slots stand for, where these nodes fill them."""
        size, *traits = (part[nodes] for part in state[len(slots) :])
        values: Values = {}
        for slot, counts in zip(slots, state, strict=False):
            count = counts[nodes]
            values |= {slot.count: count, slot.rest: size - count, slot.size: size}
            values |= dict.fromkeys(slot.traits, 0.0) | dict(zip(slot.traits, traits, strict=False))
        return values


def on_arrays(formula: sp.Expr, values: Values, length: int) -> Floats:
    with np.errstate(all="ignore"):
        return np.broadcast_to(np.asarray(evaluate(formula, values, float), float), length)
