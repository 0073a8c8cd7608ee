"""Placements: where each rule applies, and with what weight. An *instance* is a rule in one deme, or on one link."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..entries import Booleans, Entries, Integers
from .rules import Rule


class Links(NamedTuple):
    """Weighted links, as arrays with an entry for each. On classes, `weight` sums over the demes of the source."""

    to: Integers
    source: Integers
    weight: Entries
    home: Booleans  # the link leads from a deme to itself, and not just to another of its class

    def where(self, chosen: Booleans) -> "Links":
        """Return only the chosen links."""
        return Links(self.to[chosen], self.source[chosen], self.weight[chosen], self.home[chosen])


class Source(NamedTuple):
    """One of the links over which an instance takes its means. `type` is the first type of the link's source."""

    type: int
    weight: sp.Expr
    home: bool


class Instance(NamedTuple):
    """A rule in one deme or on one link: a row of its placement."""

    rule: Rule
    types: tuple[int, ...]
    weight: sp.Expr
    home: bool
    sources: tuple[Source, ...]


@dataclass(frozen=True, eq=False)
class Placement:
    """All the instances of one rule. On classes, an instance is what happens to one deme of its first slot's node.

    Attributes:
        types: [instance, slot]: the type that fills each slot.
        weight: [instance]: the factor by which the rule's rates are multiplied.
        home: [instance]: for a rule along links, whether both ends are one and the same deme.
        sources: For a rule with means, the links that they are taken over. Their weights sum to 1 for each destination,
            and an instance takes those that lead to the type in its first slot. Both ends of a link are given by their
            first types.
    """

    rule: Rule
    types: Integers
    weight: Entries
    home: Booleans | None = None
    sources: Links | None = None

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def links(self) -> Links | None:
        """The links that the rule acts along or takes its means over, if any."""
        if self.home is None:
            return self.sources
        return Links(self.types[:, 0], self.types[:, 1], self.weight, self.home)

    def instances(self) -> Iterator[Instance]:
        """Yield the instances one by one, for the stages that work exactly."""
        sources: dict[int, list[Source]] = {}
        if self.sources is not None:
            for to, *source in zip(*(column.tolist() for column in self.sources), strict=True):
                sources.setdefault(to, []).append(Source(*source))
        at_home = np.zeros(len(self), bool) if self.home is None else self.home
        for types, weight, home in zip(self.types.tolist(), self.weight.tolist(), at_home.tolist(), strict=True):
            yield Instance(self.rule, tuple(types), weight, home, tuple(sources.get(types[0], ())))
