"""What a life cycle's events do while only one deme holds the rare allele, read from its rule.

The rule changes only the deme where the death is. So that deme gains and loses carriers, and it sends emigrants to the
others, which hold only residents. Rates are for one deme of each node.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.sparse import csr_array

from ...model.description import Description, Links
from ...model.entries import Floats, Integers
from ...model.rules import SAME, Mean
from .carriers import Carriers, Values, on_arrays


class Events(NamedTuple):
    """`gain` and `loss` are for each node. `emigration` is for each link away from home, to all its demes."""

    gain: Floats
    loss: Floats
    emigration: Floats


def are_local(model: Description) -> bool:
    """Whether the model is a life cycle's one rule over links."""
    (placement, *others) = model.placements_in_doubles
    return model.types.bounded and not others and placement.links is not None and placement.rule.vetted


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
        self.rule, self.nodes = self.placement.rule, np.arange(len(carriers.sizes))
        self.all_links = self.placement.links
        assert self.all_links
        self.links = away(self.all_links)
        # A link's weight is what reaches one deme from all those of its source.
        self._from_one_to_all = carriers.demes[self.links.to] / carriers.demes[self.links.source]
        sign = int(carriers.steps[0, 0])
        self.gain, self.loss = (
            sp.Add(*(step.rate for step in self.rule.transitions if step.jump[0] == change)) for change in (sign, -sign)
        )

    def with_carriers(self, numbers: Floats) -> Events:
        """Where the one deme holds so many, for each node that it may be of."""
        state = self.carriers.state(numbers[:, None])
        return self._by_means(state) if self.rule.source else self._by_links(state)

    def _on_links(self, links: Links, here: list[Floats], there: list[Floats]) -> Values:
        """`there` is the state at the source of a link, unless that is its destination too."""
        carriers, far_end = self.carriers, (self.rule.source or self.rule.slots)[-1]
        values = carriers.seen(self.rule.slots[:1], here, links.to) | carriers.seen([far_end], there, links.source)
        return values | carriers.constants | {SAME: links.home.astype(float)}

    def _into_the_deme(self, terms: list[sp.Expr], state: list[Floats]) -> list[Floats]:
        """[node]: the weighted sum of each term over the links into the deme."""
        assert self.all_links
        home = self.all_links.where(self.all_links.home)
        sums = [np.zeros(len(self.nodes)) for _ in terms]
        for links, there in ((home, state), (self.links, self.carriers.without)):
            values = self._on_links(links, state, there)
            for total, term in zip(sums, terms, strict=True):
                total += np.bincount(links.to, links.weight * on_arrays(term, values, len(links.to)), len(total))
        return sums

    def _by_links(self, state: list[Floats]) -> Events:
        gain, loss = self._into_the_deme([self.gain, self.loss], state)
        values = self._on_links(self.links, self.carriers.without, state)
        chance = on_arrays(self.gain, values, len(self.links.to))
        return Events(gain, loss, self.links.weight * self._from_one_to_all * chance)

    @cached_property
    def _means(self) -> list[sp.Expr]:
        return list(sp.ordered(sp.Tuple(self.gain, self.loss).atoms(Mean)))

    def _rate(self, formula: sp.Expr, state: list[Floats], means: list[Floats], nodes: Integers) -> Floats:
        values = self.carriers.seen(self.rule.slots, state, nodes) | self.carriers.constants
        values |= dict(zip(self._means, means, strict=True))
        return np.asarray(self.placement.weight[nodes] * on_arrays(formula, values, len(nodes)))

    def _by_means(self, state: list[Floats]) -> Events:
        """Each mean at the end of a link changes by the share of one source in it."""
        links, without, terms = self.links, self.carriers.without, [mean.args[0] for mean in self._means]
        here = self._into_the_deme(terms, state)
        gain, loss = (self._rate(formula, state, here, self.nodes) for formula in (self.gain, self.loss))

        sources = sources_per_link(self.carriers.model, links, self.carriers.demes)
        with_it, without_it = (self._on_links(links, without, there) for there in (state, without))
        there = []
        for term, mean in zip(terms, self._into_the_deme(terms, without), strict=True):
            change = on_arrays(term, with_it, len(links.to)) - on_arrays(term, without_it, len(links.to))
            there.append(mean[links.to] + links.weight / sources * change)
        return Events(gain, loss, self._rate(self.gain, without, there, links.to) * sources * self._from_one_to_all)
