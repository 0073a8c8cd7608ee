"""The carriers of a rare allele among the residents of the other, and what the rules say of them.

In a bounded deme, a carrier takes the place of a resident. Haploids have one genotype of carrier. Diploids have two,
the heterozygote and then the homozygote. A *level* is one of the numbers of carriers at which a deme is evaluated.

A life cycle's rule changes only the deme where the death is. So while only one deme holds the rare allele, that deme
gains and loses carriers, and it sends emigrants to the others. Rates are for one deme of each node.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.sparse import csr_array

from ...model import entries
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Floats, Integers
from ...model.errors import SkerryError
from ...model.expressions import FREQUENCY, evaluate
from ...model.parts.placements import Links
from ...model.parts.rules import SAME, SIZE, STRENGTH, Mean, Rule, Slot
from ...numeric.rates import offspring

State = list[Floats]  # the count of each local type, the size and the traits; each is [node, level], or [node, 1]
Values = dict[sp.Symbol, Floats | float]

_LEAST_FITNESS = 1e-10


class Carriers:
    """The carriers of the allele "A" or "B", in a model with values whose demes are bounded.

    Attributes:
        resident: [local type]: the counts that one resident adds to its deme.
        steps: [genotype, local type]: the change in the counts when a carrier replaces it.
        copies: [genotype]: the copies of the rare allele in a carrier.
        sizes: [node]: the individuals in one deme.
        demes: [node]: the demes that it stands for.
    """

    def __init__(self, model: Description, allele: str) -> None:
        types = self.types = model.types
        self.model, self.allele = model, allele
        self.resident, self.steps, self.copies = types.carriers(allele)
        self.sizes = entries.floats(types.of_nodes(types.beta)) * float(model.N)
        self.demes = types.of_nodes(types.demes(entries.floats))
        self.constants: Values = {SIZE: float(model.N), STRENGTH: float(model.s)}

    @cached_property
    def _traits(self) -> list[tuple[list[sp.Expr], Integers] | Floats]:
        """Each trait as numbers [node]; or in a game, as its distinct formulas and the index of each node's."""
        traits: list[tuple[list[sp.Expr], Integers] | Floats] = []
        for values in map(self.types.of_nodes, self.types.traits):
            if FREQUENCY in entries.symbols(values):
                places: dict[sp.Expr, int] = {}
                place = np.array([places.setdefault(value, len(places)) for value in values])
                traits.append((list(places), place))
            else:
                traits.append(entries.floats(values))
        return traits

    def state(self, numbers: Floats) -> State:
        """Return the state of demes that hold these numbers of carriers [node, level, genotype]."""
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

    def uniform_state(self, number: float) -> State:
        """Return the state in which every deme holds this number of carriers of each genotype."""
        return self.state(np.full((len(self.sizes), 1, len(self.copies)), number, float))

    @cached_property
    def without(self) -> State:
        return self.uniform_state(0)

    def symbol_values(self, slots: Sequence[Slot], state: State) -> Values:
        """Return the values of the symbols of one deme's slots, in a state."""
        size, *traits = state[len(slots) :]
        values: Values = {}
        for slot, count in zip(slots, state, strict=False):
            values |= {slot.count: count, slot.rest: size - count, slot.size: size}
            values |= dict.fromkeys(slot.traits, 0.0) | dict(zip(slot.traits, traits, strict=False))
        return values

    def offspring(self, numbers: Floats) -> Floats:
        """Return the probability of each genotype of carrier in the offspring of a deme that holds these numbers.

        Both arrays are [node, level, genotype]. The model draws whole generations.
        """
        rule = offspring.genotype_rule(self.model)
        values = self.symbol_values(rule.slots, self.state(numbers)) | self.constants
        by_genotype = [on_arrays(_rate_of(rule, self.resident + step), values) for step in self.steps]
        probabilities = np.stack(by_genotype, axis=-1)
        is_valid = ((probabilities > -1e-12) & (probabilities < 1 + 1e-12)).all(axis=(1, 2))
        if not is_valid.all():
            raise SkerryError(offspring.invalid_probabilities_message(self.types.names[int(np.argmin(is_valid))]))
        return probabilities.clip(0, 1)


def _in_a_game(formulas: list[sp.Expr], place: Integers, x: Floats) -> Floats:
    """Return the trait at the frequencies x. Where one allele is absent it has no effect, so 0 stands for infinity."""
    values = np.empty(x.shape)
    for k, formula in enumerate(formulas):
        values[place == k] = on_arrays(formula, {FREQUENCY: x[place == k]})
    return np.where(np.isfinite(values) | ((x > 0) & (x < 1)), values, 0.0)


def on_arrays(formula: sp.Expr, values: Values) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(evaluate(formula, values, float), float)


def _rate_of(rule: Rule, jump: Integers) -> sp.Expr:
    """Return the total rate of the transitions whose jumps begin with these changes."""
    return sp.Add(*(each.rate for each in rule.transitions if each.jump[: len(jump)] == tuple(jump)))


class DemeRates(NamedTuple):
    """The rates [node, level] at which a deme gains and loses carriers, and sends them out.

    `on_links` [link] is the rate of emigrants at the first level, to all the demes at the end of each link.
    """

    gain: Floats
    loss: Floats
    emigrants: Floats
    on_links: Floats


def are_local(model: Description) -> bool:
    """Return whether the model is a life cycle's one rule over links."""
    (placement, *others) = model.placements_in_doubles
    return model.types.bounded and not others and placement.links is not None and placement.rule.built_in


def node_links(model: Description) -> Links:
    """Return the links of a life cycle, with nodes for their ends."""
    links, per_node = model.placements_in_doubles[0].links, model.types.per_node
    assert links
    return links._replace(to=links.to // per_node, source=links.source // per_node)


def migrant_fractions(model: Description) -> Floats:
    """Return the fraction [node] of a deme's offspring whose parents live in other demes, under a life cycle."""
    to, _, weight, home = node_links(model)
    return np.asarray(np.bincount(to, weight * ~home) / np.bincount(to, weight))


def away_from_home(links: Links) -> Links:
    return links.where(~links.home)


def link_matrix(links: Links, values: Floats, nodes: int) -> csr_array:
    """Return values on the links as a matrix [destination, source]."""
    return csr_array((values, (links.to, links.source)), shape=(nodes, nodes))


def sources_per_link(model: Description, links: Links, demes: Floats) -> Floats:
    """Return how many demes of its source each link away from home stands for."""
    if model.types.torus:
        return np.full(len(links.to), float(sum(min(int(side) - 1, 2) for side in model.types.torus)))
    return np.asarray(demes[links.source] - (links.to == links.source))


class LocalEvents:
    """The births and deaths of haploid carriers while only one deme holds any. `links` are those away from home."""

    def __init__(self, carriers: Carriers) -> None:
        self.carriers, (self.placement,) = carriers, carriers.model.placements_in_doubles
        self.rule, self.nodes = self.placement.rule, len(carriers.sizes)
        self.here, self.there = self.rule.slots[0], (self.rule.source or self.rule.slots)[-1]
        all_links = node_links(carriers.model)
        self.links = away_from_home(all_links)
        self._at_home = np.bincount(all_links.to[all_links.home], all_links.weight[all_links.home], self.nodes)[:, None]
        # A link's weight is what reaches one deme from all those of its source.
        self._from_one_to_all = carriers.demes[self.links.to] / carriers.demes[self.links.source]
        self.gain, self.loss = _rate_of(self.rule, carriers.steps[0]), _rate_of(self.rule, -carriers.steps[0])
        self._means = list(sp.ordered(sp.Tuple(self.gain, self.loss).atoms(Mean)))

    def with_carriers(self, numbers: Floats) -> DemeRates:
        """Return the rates where the one deme holds these numbers of carriers [node, level]."""
        state = self.carriers.state(numbers[..., None])
        if self.rule.source:
            return self._by_means(state)
        gain, loss = (self._into_the_deme(rate, state) for rate in (self.gain, self.loss))
        weights, without = self.links.weight * self._from_one_to_all, self.carriers.without
        emigrants = self._over_links(self.gain, without, state, weights, by_source=True)
        on_links = weights * self._on_links(self.gain, without, _at_level(state, 0))
        return DemeRates(gain, loss, emigrants, on_links)

    def _value(self, term: sp.Expr, here: State, there: State, same: bool = False) -> Floats:
        carriers = self.carriers
        values = (
            carriers.symbol_values([self.here], here) | carriers.symbol_values([self.there], there) | carriers.constants
        )
        return on_arrays(term, values | {SAME: float(same)})

    def _on_links(self, term: sp.Expr, here: State, there: State) -> Floats:
        """Return a term [link], for the states of one level at the destinations and at the sources."""
        near, far = [part[self.links.to] for part in here], [part[self.links.source] for part in there]
        return np.broadcast_to(self._value(term, near, far), (len(self.links.to), 1))[:, 0]

    def _over_links(self, term: sp.Expr, here: State, there: State, weights: Floats, by_source: bool = False) -> Floats:
        """Return the weighted sum [node, level] of a term over the links into each node, or out of it.

        A term is mostly a product of one factor for each end, and its sum then needs no value for each link.
        """
        shape = np.broadcast_shapes(here[0].shape, there[0].shape)
        of_here, of_there = _factors(term, self.here)
        if of_here.has(*self.there.symbols):
            ends = self.links.source if by_source else self.links.to
            levels = (self._on_links(term, _at_level(here, k), _at_level(there, k)) for k in range(shape[1]))
            return np.column_stack([np.bincount(ends, weights * values, self.nodes) for values in levels])
        near, far = (self._value(factor, here, there) + np.zeros((self.nodes, 1)) for factor in (of_here, of_there))
        matrix = link_matrix(self.links, weights, self.nodes)
        return np.broadcast_to(far * (matrix.T @ near) if by_source else near * (matrix @ far), shape)

    def _into_the_deme(self, term: sp.Expr, state: State) -> Floats:
        """Return the weighted sum of a term over all the links into the one deme, that from itself among them."""
        from_home = np.where(self._at_home > 0, self._value(term, state, state, same=True), 0)
        return np.asarray(
            self._at_home * from_home + self._over_links(term, state, self.carriers.without, self.links.weight)
        )

    def _rate(self, formula: sp.Expr, state: State, means: list[Floats]) -> Floats:
        values = self.carriers.symbol_values([self.here], state) | self.carriers.constants
        return on_arrays(formula, values | dict(zip(self._means, means, strict=True)))

    def _by_means(self, state: State) -> DemeRates:
        """Return the rates of a rule with means. Each mean at the end of a link changes by one source's part in it."""
        links, without, terms = self.links, self.carriers.without, [mean.args[0] for mean in self._means]
        means, weight = [self._into_the_deme(term, state) for term in terms], self.placement.weight
        gain, loss = (weight[:, None] * self._rate(formula, state, means) for formula in (self.gain, self.loss))

        sources = sources_per_link(self.carriers.model, links, self.carriers.demes)
        of_one_source, at_the_ends = links.weight / sources, [part[links.to, 0] for part in without]
        of_the_others = [
            self._into_the_deme(term, without)[links.to, 0] - of_one_source * self._on_links(term, without, without)
            for term in terms
        ]

        def on_links(level: int) -> Floats:
            own = (of_one_source * self._on_links(term, without, _at_level(state, level)) for term in terms)
            probability = self._rate(self.gain, at_the_ends, [a + b for a, b in zip(of_the_others, own, strict=True)])
            return np.asarray(weight[links.to] * probability * sources * self._from_one_to_all)

        emigrants = [np.bincount(links.source, on_links(level), self.nodes) for level in range(gain.shape[1])]
        return DemeRates(gain, loss, np.column_stack(emigrants).astype(float), on_links(0))


def _at_level(state: State, level: int) -> State:
    return [part[:, [min(level, part.shape[1] - 1)]] for part in state]


@cache
def _factors(term: sp.Expr, here: Slot) -> tuple[sp.Expr, sp.Expr]:
    """Split a term away from home into the factors that read the deme of the death, and the others."""
    others, own = term.xreplace({SAME: sp.S.Zero}).as_independent(*here.symbols, as_Add=False)
    return own, others
