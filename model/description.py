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
    """An event of a demographic history, which comes `generations` after the time of the model."""

    generations: float
    what: str

    def __str__(self) -> str:
        return f"{self.what} after {self.generations:,.6g} generations" if self.generations else self.what


@dataclass(frozen=True, eq=False, kw_only=True)
class Description:
    """A model with some or all of its values.

    Attributes:
        types: What is counted in each deme, and the copies of A and of B that each count stands for.
        place: Returns the placements, with weights that are exact or doubles as its argument converts them. Exact
            weights for a million links would take minutes, so neither form is made before it is needed.
        unfold: Where nodes stand for classes of demes, returns the same model with a node for each deme.
        N: The value of `rules.SIZE`, the unit of deme size.
        s: The value of `rules.STRENGTH`, the strength of selection.
        parameters: The names of the parameters that have no value yet.
        title: The model in one line.
        notes: How its input was read.
        changes: What its input says will change, in order of time, though the model stays as it is.
        aliases: Other names that its input has for demes.
        clock: Its unit of time.
        manifold: For each type, x as a function of z on the slow manifold, if the user gave that.
        has_mutation: Mutation is among the rules.
        positive_factors: Every factor of a result is positive, as in the named families.
        setting: The network and the life cycle that the rules came from, if any. It is drawn, written in index
            notation, and used for limits, for `weakened_s` and for the wording of errors.
        scheme: The reactions that the rules came from, if any, with their network.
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
    setting: Setting | None = None
    scheme: Scheme | None = None

    @cached_property
    def placements(self) -> tuple[Placement, ...]:
        """The placements of the rules, with exact weights."""
        return self.place(entries.exact)

    @cached_property
    def placements_in_doubles(self) -> tuple[Placement, ...]:
        """The placements of the rules, with weights in doubles."""
        return self.place(entries.floats)

    @property
    def rate_count(self) -> int:
        """The number of rates in all demes, with the terms of their means: the cost of evaluating them all."""
        count = 0
        for placement in self.placements_in_doubles:
            count += len(placement) * len(placement.rule.transitions)
            if placement.sources:
                count += len(placement.sources.to)
        return count

    def warnings_within(self, generations: float) -> tuple[str, ...]:
        """Return a warning that names the changes which come within so many generations, if any do."""
        upcoming = [change for change in self.changes if change.generations <= generations]
        if not upcoming:
            return ()
        return (
            f"the model stays as it is at the chosen time, but in its file {listing(upcoming)}; the results do not "
            "hold beyond the first of those changes",
        )

    def warnings_before_fixation(self, T: Any, T_fixation: Any, generation: Any) -> tuple[str, ...]:
        """Return a warning that names the changes which come within the longer of the times T and T_fixation.

        `generation` is the length of a generation in their unit. Any of the three may be unknown; without a known time,
        all changes are named.
        """
        if not self.changes:
            return ()
        times = [sp.S(time) / sp.S(generation) for time in (T, T_fixation) if time is not None and generation]
        return self.warnings_within(max((float(x) for x in times if x.is_number and x.is_finite), default=np.inf))

    def instances(self) -> Iterator[Instance]:
        """Yield every instance of every rule, with its exact weight."""
        for placement in self.placements:
            yield from placement.instances()

    @cached_property
    def by_deme(self) -> "Description":
        """The same model with a node for each deme, and no classes."""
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
        betas = entries.exact(self.types.of_nodes(self.types.beta))
        return entries.each(lambda beta: _snapped_to_integer(beta * self.N), betas)[self.types.of_deme]

    @property
    def network(self) -> Network | None:
        """The network that the rules were placed on, if any."""
        origin = self.setting or self.scheme
        return origin.network if origin else None

    @property
    def weakened_s(self) -> sp.Expr:
        """The s for work in doubles. Under a life cycle it is closer to zero than the model's, by 1 part in 1e13.

        A fitness of 0 is then positive, even after rounding. So a deme in which everyone has that fitness still has
        parents, as in the exact chain.
        """
        return self.s * (1 - sp.Rational(1, 10**13)) if self.setting else self.s

    @property
    def written_types(self) -> tuple[str, ...]:
        """The local types that an initial state may name. Reactions may name some that `types` does not count."""
        return self.scheme.written_types if self.scheme else self.types.local_names

    @property
    def default_order(self) -> int:
        """The order in s to which the model is expanded by default.

        For reactions it is 1, since the order s**2 is as small as the terms in s/N and 1/N**2 that the reduction drops.
        """
        return 2 if self.types.bounded else 1

    def require_values(self) -> None:
        """Refuse a model with a parameter that has no value, as numerical work must."""
        if self.parameters:
            example = " ".join(f"{name}=..." for name in self.parameters[:8])
            raise SkerryError(
                f"no value for {listing(self.parameters, 30)}; numbers need every parameter, so add {example} "
                f"(in Python, model.subs){self._misspelt_count()}"
            )

    def _misspelt_count(self) -> str:
        """Return a hint if a parameter is spelt nearly like a count: in a user's rates, a slip makes a parameter."""
        counts = () if self.setting else self.types.local_names or self.types.names
        for name in self.parameters:
            for count in get_close_matches(name, counts, n=1):
                return f". Or did you mean the count {quoted(count)} by {name}?"
        return ""

    def require_fixation(self) -> None:
        """Refuse a model with mutation, for which Q and T do not exist."""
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


def _snapped_to_integer(size: sp.Expr) -> sp.Expr:
    """Return a deme size as an integer if only rounding keeps it from being one.

    A program writes beta = 4/3 as 1.3333333333333333, and 300 times that is meant to be 400.
    """
    if not size.is_Rational or size.is_Integer:
        return size
    nearest = (2 * size.p + size.q) // (2 * size.q)
    return sp.Integer(nearest) if abs(size - nearest) < _ROUNDING_OF_SIZES * nearest else size
