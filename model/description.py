"""The one description of a model that every stage reads: types, rules, and the placements of those rules.

`Model`, `Process` and `reactions` only build it. The expansion, the sparse reduction, the exact chain and the
simulator start from it, and never ask what built it.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from . import entries
from .caching import cached_property
from .entries import Convert, Entries
from .errors import SkerryError, listing, quoted
from .life_cycle import Setting
from .parts.clock import Clock
from .parts.network import Network
from .parts.placements import Instance, Placement
from .parts.scheme import Scheme
from .parts.types import Types

_ROUNDING_OF_SIZES = sp.Rational(1, 10**11)  # relative


class Change(NamedTuple):
    """An event of a demographic history, so many generations after the time of the model."""

    generations: float
    what: str

    def __str__(self) -> str:
        return f"{self.what} after {self.generations:,.6g} generations" if self.generations else self.what


@dataclass(frozen=True, eq=False, kw_only=True)
class Description:
    """A model with some or all of its values.

    Attributes:
        place: Gives the placements, with weights that are exact or doubles as its argument converts them. Exact
            weights for a million links would take minutes, so neither kind is made before it is needed.
        unfold: Where types stand for classes, gives the same model with a type for each deme.
        N: The value of `rules.SIZE`.
        s: The value of `rules.STRENGTH`.
        parameters: The names of the parameters that have no value yet.
        title: The model in one line.
        notes: How its input was read.
        changes: What its input says will change, in order of time, though the model stays as it is.
        aliases: Other names that its input has for demes.
        clock: Its unit of time.
        manifold: For each type, x as a function of z on the curve of equilibria, if the user gave that.
        has_slow_rules: Mutation is among the rules.
        positive_factors: Every factor of a result is positive, as in the named families.
        setting: The network and the life cycle that the rules came from, if any. No number depends on it.
            It is drawn, written in index notation, and used for limits and the wording of errors.
        scheme: The same for reactions.
    """

    types: Types
    place: Callable[[Convert], tuple[Placement, ...]]
    unfold: Callable[[], "Description"] | None = None
    N: sp.Expr
    s: sp.Expr
    parameters: tuple[str, ...] = ()
    title: str
    notes: tuple[str, ...] = ()
    changes: tuple[Change, ...] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    clock: Clock
    manifold: tuple[sp.Expr, ...] | None = None
    has_mutation: bool = False
    positive_factors: bool = False
    setting: "Setting | None" = None
    scheme: "Scheme | None" = None

    @cached_property
    def placements(self) -> tuple[Placement, ...]:
        """With exact weights."""
        return self.place(entries.exact)

    @cached_property
    def placements_in_doubles(self) -> tuple[Placement, ...]:
        return self.place(entries.floats)

    @property
    def rates_in_all(self) -> int:
        """The number of rates in all demes, with the terms of their means: the cost of working them all out."""
        count = 0
        for placement in self.placements_in_doubles:
            count += len(placement) * len(placement.rule.transitions)
            if placement.sources:
                count += len(placement.sources.to)
        return count

    def warnings_within(self, generations: float) -> tuple[str, ...]:
        """A warning that names the changes which come within so many generations, if any do."""
        near = [change for change in self.changes if change.generations <= generations]
        if not near:
            return ()
        return (
            f"the model stays as it is at the chosen time, but in its file {listing(near)}; the results do not hold "
            "beyond the first of those changes",
        )

    def warnings_before_fixation(self, T: Any, T_fixation: Any, generation: Any) -> tuple[str, ...]:
        """The same within the longer of two times, in whose unit a generation is so long. Any may be unknown."""
        if not self.changes:
            return ()
        times = [sp.S(time) / sp.S(generation) for time in (T, T_fixation) if time is not None and generation]
        return self.warnings_within(max((float(x) for x in times if x.is_number and x.is_finite), default=np.inf))

    def instances(self) -> Iterator[Instance]:
        for placement in self.placements:
            yield from placement.instances()

    @cached_property
    def by_deme(self) -> "Description":
        """The same model with a type for each deme."""
        return self if self.unfold is None else self.unfold()

    @property
    def D(self) -> sp.Expr:
        """The number of demes."""
        return self.types.D

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each deme."""
        return self.types.deme_names

    @cached_property
    def sizes(self) -> Entries:
        """The exact number of individuals in each deme."""
        by_node = entries.each(
            lambda beta: _whole_if_meant(beta * self.N), entries.exact(self.types.of_nodes(self.types.beta))
        )
        return by_node[self.types.of_deme]

    @property
    def network(self) -> "Network | None":
        """That the rules were placed on, if any."""
        origin = self.setting or self.scheme
        return origin.network if origin else None

    @property
    def weakened_s(self) -> sp.Expr:
        """s for work in doubles. Under a life cycle it is closer to zero than the model's, by 1 part in 1e13.

        A fitness of 0 is then positive, even after rounding. So a deme in which everyone has that fitness still has
        parents, as in the exact chain.
        """
        return self.s * (1 - sp.Rational(1, 10**13)) if self.setting else self.s

    @property
    def written_types(self) -> tuple[str, ...]:
        """The kinds that a user may name in a start. Reactions may name some that `types` does not count."""
        return self.scheme.written_types if self.scheme else self.types.local_names

    @property
    def default_order(self) -> int:
        """In s. For reactions, the order s**2 is as small as the terms in s/N and 1/N**2 that the method drops."""
        return 2 if self.types.bounded else 1

    def require_values(self) -> None:
        """Numerical work needs a value for every parameter."""
        if self.parameters:
            example = " ".join(f"{name}=..." for name in self.parameters[:8])
            raise SkerryError(
                f"no value for {listing(self.parameters, 30)}; numbers need every parameter, so add {example} "
                f"(in Python, model.subs){self._misspelt_count()}"
            )

    def _misspelt_count(self) -> str:
        """In a user's rates, a slip in the name of a count reads as a new parameter."""
        counts = () if self.setting else self.types.local_names or self.types.names
        for name in self.parameters:
            for count in get_close_matches(name, counts, n=1):
                return f". Or did you mean the count {quoted(count)} by {name}?"
        return ""

    def require_fixation(self) -> None:
        """Q and T exist only without mutation."""
        if self.has_mutation and self.scheme:
            raise SkerryError(
                f"{self.scheme.mutation[0]}: its rate goes on when an allele is lost, and brings that back, so there "
                "is no fixation. Write the whole rate, with the count of the parent; or if this is mutation, ask for "
                "the stationary distribution (skerry stationary, sk.stationary)"
            )
        if self.has_mutation:
            raise SkerryError(
                "with mutation a lost allele comes back, so there is no fixation probability or time; ask for the "
                "stationary distribution instead (skerry stationary, sk.stationary), or set the mutation rates to 0"
            )


def _whole_if_meant(size: sp.Expr) -> sp.Expr:
    """A program writes beta = 4/3 as 1.3333333333333333, and 300 times that is meant to be 400."""
    if not size.is_Rational or size.is_Integer:
        return size
    whole = (2 * size.p + size.q) // (2 * size.q)
    return sp.Integer(whole) if abs(size - whole) < _ROUNDING_OF_SIZES * whole else size
