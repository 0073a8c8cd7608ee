"""What a life cycle's events do while only one deme holds the rare allele, read from its rule.

The rule changes only the deme where the death is. So that deme gains and loses carriers, and it sends emigrants to the
others, which hold only residents. Rates are for one deme of each node.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.sparse import csr_array

from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Floats
from ...model.parts.placements import Links
from ...model.parts.rules import SAME, Mean, Slot
from .carriers import Carriers, State, on_arrays


class Events(NamedTuple):
    """Rates [node, level]; and for the first level, that of emigrants along each link, to all the demes at its end."""

    gain: Floats
    loss: Floats
    emigrants: Floats
    on_links: Floats


def are_local(model: Description) -> bool:
    """Whether the model is a life cycle's one rule over links."""
    (placement, *others) = model.placements_in_doubles
    return model.types.bounded and not others and placement.links is not None and placement.rule.built_in


def away(links: Links) -> Links:
    return links.where(~links.home)


def by_node(links: Links, nodes: int) -> csr_array:
    """[destination, source]."""
    return csr_array((links.weight, (links.to, links.source)), shape=(nodes, nodes))


def sources_per_link(model: Description, links: Links, demes: Floats) -> Floats:
    """How many demes of its source each link away from home stands for."""
    if model.types.torus:
        return np.full(len(links.to), float(sum(min(int(side) - 1, 2) for side in model.types.torus)))
    return np.asarray(demes[links.source] - (links.to == links.source))


class LocalEvents:
    """For haploids. `links` are those away from home."""

    def __init__(self, carriers: Carriers) -> None:
        self.carriers, (self.placement,) = carriers, carriers.model.placements_in_doubles
        self.rule, self.nodes = self.placement.rule, len(carriers.sizes)
        self.here, self.there = self.rule.slots[0], (self.rule.source or self.rule.slots)[-1]
        all_links = self.placement.links
        assert all_links
        self.links = away(all_links)
        self._at_home = np.bincount(all_links.to[all_links.home], all_links.weight[all_links.home], self.nodes)[:, None]
        # A link's weight is what reaches one deme from all those of its source.
        self._from_one_to_all = carriers.demes[self.links.to] / carriers.demes[self.links.source]
        sign = int(carriers.steps[0, 0])
        self.gain, self.loss = (
            sp.Add(*(step.rate for step in self.rule.transitions if step.jump[0] == change)) for change in (sign, -sign)
        )

    def with_carriers(self, numbers: Floats) -> Events:
        """Where the one deme holds so many, [node, level]."""
        state = self.carriers.state(numbers[..., None])
        if self.rule.source:
            return self._by_means(state)
        gain, loss = (self._into_the_deme(rate, state) for rate in (self.gain, self.loss))
        weights, without = self.links.weight * self._from_one_to_all, self.carriers.without
        emigrants = self._over_links(self.gain, without, state, weights, by_source=True)
        on_links = weights * self._on_links(self.gain, without, _at_level(state, 0))
        return Events(gain, loss, emigrants, on_links)

    def _value(self, term: sp.Expr, here: State, there: State, same: bool = False) -> Floats:
        carriers = self.carriers
        values = carriers.seen([self.here], here) | carriers.seen([self.there], there) | carriers.constants
        return on_arrays(term, values | {SAME: float(same)})

    def _on_links(self, term: sp.Expr, here: State, there: State) -> Floats:
        """[link], for states of one level."""
        near, far = [part[self.links.to] for part in here], [part[self.links.source] for part in there]
        return np.broadcast_to(self._value(term, near, far), (len(self.links.to), 1))[:, 0]

    def _over_links(self, term: sp.Expr, here: State, there: State, weights: Floats, by_source: bool = False) -> Floats:
        """[node, level]: the weighted sum over the links into each node, or out of it.

        A term is mostly a product of one factor for each end, and its sum then needs no value for each link.
        """
        shape = np.broadcast_shapes(here[0].shape, there[0].shape)
        of_here, of_there = _factors(term, self.here)
        if of_here.has(*self.there.symbols):
            ends = self.links.source if by_source else self.links.to
            levels = (self._on_links(term, _at_level(here, k), _at_level(there, k)) for k in range(shape[1]))
            return np.column_stack([np.bincount(ends, weights * values, self.nodes) for values in levels])
        near, far = (self._value(factor, here, there) + np.zeros((self.nodes, 1)) for factor in (of_here, of_there))
        matrix = by_node(self.links._replace(weight=weights), self.nodes)
        return np.broadcast_to(far * (matrix.T @ near) if by_source else near * (matrix @ far), shape)

    def _into_the_deme(self, term: sp.Expr, state: State) -> Floats:
        """The weighted sum of a term over all the links into the one deme, that from itself among them."""
        from_home = np.where(self._at_home > 0, self._value(term, state, state, same=True), 0)
        return np.asarray(
            self._at_home * from_home + self._over_links(term, state, self.carriers.without, self.links.weight)
        )

    @cached_property
    def _means(self) -> list[sp.Expr]:
        return list(sp.ordered(sp.Tuple(self.gain, self.loss).atoms(Mean)))

    def _rate(self, formula: sp.Expr, state: State, means: list[Floats]) -> Floats:
        values = self.carriers.seen([self.here], state) | self.carriers.constants
        return on_arrays(formula, values | dict(zip(self._means, means, strict=True)))

    def _by_means(self, state: State) -> Events:
        """Each mean at the end of a link changes by the share of one source in it."""
        links, without, terms = self.links, self.carriers.without, [mean.args[0] for mean in self._means]
        means, weight = [self._into_the_deme(term, state) for term in terms], self.placement.weight
        gain, loss = (weight[:, None] * self._rate(formula, state, means) for formula in (self.gain, self.loss))

        sources = sources_per_link(self.carriers.model, links, self.carriers.demes)
        share, at_the_ends = links.weight / sources, [part[links.to, 0] for part in without]
        of_the_others = [
            self._into_the_deme(term, without)[links.to, 0] - share * self._on_links(term, without, without)
            for term in terms
        ]

        def on_links(level: int) -> Floats:
            own = (share * self._on_links(term, without, _at_level(state, level)) for term in terms)
            chance = self._rate(self.gain, at_the_ends, [a + b for a, b in zip(of_the_others, own, strict=True)])
            return np.asarray(weight[links.to] * chance * sources * self._from_one_to_all)

        emigrants = [np.bincount(links.source, on_links(level), self.nodes) for level in range(gain.shape[1])]
        return Events(gain, loss, np.column_stack(emigrants).astype(float), on_links(0))


def _at_level(state: State, level: int) -> State:
    return [part[:, [min(level, part.shape[1] - 1)]] for part in state]


@cache
def _factors(term: sp.Expr, here: Slot) -> tuple[sp.Expr, sp.Expr]:
    """Of a term away from home: the factors that read the deme of the death, and the others."""
    others, own = term.xreplace({SAME: sp.S.Zero}).as_independent(*here.symbols, as_Add=False)
    return own, others
