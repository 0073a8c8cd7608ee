"""Placements: where each rule applies, and with what weight. An *instance* is a rule in one deme, or on one link."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..entries import Booleans, Entries, Integers
from .rules import Rule


class Links(NamedTuple):
    """Arrays with an entry for each link. On classes, `weight` is summed over the demes of the source."""

    to: Integers
    source: Integers
    weight: Entries
    home: Booleans  # the link leads from a deme to itself, and not just to another of its class

    def where(self, chosen: Booleans) -> "Links":
        return Links(self.to[chosen], self.source[chosen], self.weight[chosen], self.home[chosen])


class Source(NamedTuple):
    """One of the links over which a copy of a rule takes its means. `type` is the first at its source."""

    type: int
    weight: sp.Expr
    home: bool


class Instance(NamedTuple):
    """One copy of a rule: a row of its placement."""

    rule: Rule
    types: tuple[int, ...]
    weight: sp.Expr
    home: bool
    sources: tuple[Source, ...]


@dataclass(frozen=True, eq=False)
class Placement:
    """Copies of one rule. On classes, a copy is what happens to one deme of the type in its first slot.

    Attributes:
        types: [copy, slot]: the type that fills each slot.
        weight: [copy]: the factor by which the rule's rates are multiplied.
        home: [copy]: for a rule along links, whether both slots are one and the same deme.
        sources: For a rule with means, the links that they are taken over. Their weights sum to 1 for each
            destination, and a copy takes those that lead to the type in its first slot. Both ends of a link are
            given by their first types.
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
        """One by one, for the stages that work exactly."""
        sources: dict[int, list[Source]] = {}
        if self.sources is not None:
            for to, *source in zip(*(column.tolist() for column in self.sources), strict=True):
                sources.setdefault(to, []).append(Source(*source))
        at_home = np.zeros(len(self), bool) if self.home is None else self.home
        for types, weight, home in zip(self.types.tolist(), self.weight.tolist(), at_home.tolist(), strict=True):
            yield Instance(self.rule, tuple(types), weight, home, tuple(sources.get(types[0], ())))
