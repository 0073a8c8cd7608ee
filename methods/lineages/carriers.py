"""The carriers of a rare allele among the residents of the other, and what the rules say of them.

In a bounded deme, a carrier takes the place of a resident. A haploid is the only kind of carrier. Diploids have two,
the heterozygote and then the homozygote.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ...model import entries
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Floats, Integers
from ...model.expressions import FREQUENCY, evaluate
from ...model.parts.rules import SIZE, STRENGTH, Slot

State = list[Floats]  # the count of each kind, the size and the traits; each is [node, level], or has a single level
Values = dict[sp.Symbol, Floats | float]

_LEAST_FITNESS = 1e-10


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

    def state(self, numbers: Floats) -> State:
        """Of demes that hold these numbers [node, level, carrier]."""
        sizes = self.sizes[:, None]
        counts = [sizes * resident + numbers @ step for resident, step in zip(self.resident, self.steps.T, strict=True)]
        traits = []
        for trait in self._traits:
            if isinstance(trait, tuple):
                copies = sum(count * held for count, held in zip(counts, self.types.A.counted, strict=False))
                traits.append(_in_a_game(*trait, copies / (self.types.ploidy * sizes)))
            else:
                traits.append(trait[:, None])
        if traits:
            traits[0] = self._barely_viable(traits[0], counts)
        return [*counts, sizes, *traits]

    def _barely_viable(self, alpha: Floats, counts: State) -> Floats:
        """Return alpha, with a tiny fitness for a lethal A where all carry it. A parent's probability is 0/0 there."""
        is_lethal = abs(1 + float(self.model.s) * alpha) < _LEAST_FITNESS
        if not is_lethal.any():
            return alpha
        carrying_A = sum(count for count, held in zip(counts, self.types.A.counted, strict=False) if held)
        all_carry_A = carrying_A > (1 - 1e-12) * self.sizes[:, None]
        return np.where(is_lethal & all_carry_A, alpha * (1 - _LEAST_FITNESS), alpha)

    def with_the_same(self, numbers: ArrayLike) -> State:
        """Of demes that each hold these numbers [carrier]."""
        return self.state(np.broadcast_to(np.asarray(numbers, float), (len(self.sizes), 1, len(self.copies))))

    @cached_property
    def without(self) -> State:
        return self.with_the_same(0)

    def seen(self, slots: Sequence[Slot], state: State) -> Values:
        """What the symbols of one deme's slots stand for."""
        size, *traits = state[len(slots) :]
        values: Values = {}
        for slot, count in zip(slots, state, strict=False):
            values |= {slot.count: count, slot.rest: size - count, slot.size: size}
            values |= dict.fromkeys(slot.traits, 0.0) | dict(zip(slot.traits, traits, strict=False))
        return values


def _in_a_game(formulas: list[sp.Expr], place: Integers, x: Floats) -> Floats:
    """Return the trait at the frequencies x. Where one allele is absent it has no effect, so 0 stands for infinity."""
    values = np.empty(x.shape)
    for k, formula in enumerate(formulas):
        values[place == k] = on_arrays(formula, {FREQUENCY: x[place == k]})
    return np.where(np.isfinite(values) | ((x > 0) & (x < 1)), values, 0.0)


def on_arrays(formula: sp.Expr, values: Values) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(evaluate(formula, values, float), float)
