"""The one description of a model that every stage reads: types, rules, and the placements of those rules.

`Model`, `Process` and `reactions` only build it. The expansion, the sparse reduction, the exact chain and the
simulator start from it, and never ask what built it.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
import sympy as sp

from . import entries
from .caching import cached_property
from .entries import Booleans, Convert, Entries, Integers
from .errors import SkerryError, listing, quoted
from .rules import Rule
from .types import Types

if TYPE_CHECKING:
    from .life_cycle import Setting
    from .network import Network
    from .scheme import Scheme

Number = TypeVar("Number", float, sp.Expr)

_ROUNDING_OF_SIZES = sp.Rational(1, 10**11)  # relative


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


class Copy(NamedTuple):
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

    def copies(self) -> Iterator[Copy]:
        """One by one, for the stages that work exactly."""
        sources: dict[int, list[Source]] = {}
        if self.sources is not None:
            for to, *source in zip(*(column.tolist() for column in self.sources), strict=True):
                sources.setdefault(to, []).append(Source(*source))
        at_home = np.zeros(len(self), bool) if self.home is None else self.home
        for types, weight, home in zip(self.types.tolist(), self.weight.tolist(), at_home.tolist(), strict=True):
            yield Copy(self.rule, tuple(types), weight, home, tuple(sources.get(types[0], ())))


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
        counts_births: A unit of time is one birth, with one death. Otherwise it is a generation if the rules draw
            those, or else the unit of the rates.
        per_head: The rules act on every individual at a rate of order 1, so the drift is per unit of time. Otherwise,
            as in the paper, it is per N units.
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
    counts_births: bool = False
    per_head: bool = False
    manifold: tuple[sp.Expr, ...] | None = None
    has_slow_rules: bool = False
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

    def copies(self) -> Iterator[Copy]:
        for placement in self.placements:
            yield from placement.copies()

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
    def written_kinds(self) -> tuple[str, ...]:
        """The kinds that a user may name in a start. Reactions may name some that `types` does not count."""
        return self.scheme.written_kinds if self.scheme else self.types.kinds

    @property
    def counts_generations(self) -> bool:
        return self.per_head and self.placements_in_doubles[0].rule.draws

    @property
    def time_unit(self) -> str:
        if self.counts_births:
            return "births"
        return "generations" if self.counts_generations else "the unit of the rates"

    @property
    def drift_time(self) -> sp.Expr:
        """The drift's unit of time, in that of T."""
        return sp.S.One if self.per_head else self.N

    def timed(self, N: Number, noise: Number) -> tuple[Number | int, Number]:
        """N and the noise, or b1, as the formulas for T take them: those count N units of time to one of the drift."""
        return (1, noise / N) if self.per_head else (N, noise)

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
        counts = () if self.setting else self.types.kinds or self.types.names
        for name in self.parameters:
            for count in get_close_matches(name, counts, n=1):
                return f". Or did you mean the count {quoted(count)} by {name}?"
        return ""

    def require_fixation(self) -> None:
        """Q and T exist only without mutation."""
        if self.has_slow_rules and self.scheme:
            raise SkerryError(
                f"{self.scheme.mutation[0]}: its rate goes on when an allele is lost, and brings that back, so there "
                "is no fixation. Write the whole rate, with the count of the parent; or if this is mutation, ask for "
                "the stationary distribution (skerry stationary, sk.stationary)"
            )
        if self.has_slow_rules:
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
