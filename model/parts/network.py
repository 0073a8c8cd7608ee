"""A network of demes, or of classes of exchangeable demes, held sparsely.

A node stands for `counts` identical demes. An offspring born in node j settles in node i with
chance `fractions`, evenly among that node's demes; the diagonal is the chance to stay in the very deme
of its birth, and `within` the chance to move to another deme of the same node. Where `torus` gives
side lengths, those other demes are the nearest neighbours on it; otherwise they are all the rest.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from .. import entries
from ..caching import cached_property
from ..entries import Convert, Entries, Integers
from ..errors import SkerryError
from ..expressions import FREQUENCY
from .placements import Links
from .types import Types, haploids_of_A

MAX_LINKS = 20_000_000

MUTATION = ("mutation_to_A", "mutation_to_B")
LOCAL = ("alpha", *MUTATION)  # what may be set deme by deme in any network
DIPLOID = {"dominance": sp.S.Half, "selfing": sp.S.Zero, "cloning": sp.S.Zero}  # the same, with the defaults
TRAITS = ("alpha", *MUTATION, *DIPLOID)  # of a deme under a life cycle, in the order of `Types.traits`
_ENTRIES = ("fractions", "beta", "birth", "counts", "within", *LOCAL, *DIPLOID)


class _Block(NamedTuple):
    """Links between single demes that all have one fraction."""

    to: Integers
    source: Integers
    fraction: sp.Expr


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """`to`, `source` and `fractions` have an entry for each link, and the other arrays one for each node.

    `birth` is each node's fraction of all births; None means by size. `mutant_size` is as in `Types`. Individuals are
    diploid where there is a `dominance`, and then there are a `selfing` and a `cloning` too.
    """

    names: tuple[str, ...]
    to: Integers
    source: Integers
    fractions: Entries
    beta: Entries
    alpha: Entries
    birth: Entries | None = None
    counts: Entries | None = None
    within: Entries | None = None
    torus: tuple[sp.Expr, ...] = ()
    mutation_to_A: Entries | None = None
    mutation_to_B: Entries | None = None
    dominance: Entries | None = None
    selfing: Entries | None = None
    cloning: Entries | None = None
    mutant_size: int = 1

    def __post_init__(self) -> None:
        for values in (self.to, self.source, *self._entries().values()):
            values.setflags(write=False)

    def __len__(self) -> int:
        return len(self.names)

    def _entries(self) -> dict[str, Entries]:
        """The arrays that may hold parameters, by name."""
        found = {name: getattr(self, name) for name in _ENTRIES}
        return {name: values for name, values in found.items() if values is not None}

    @cached_property
    def types(self) -> Types:
        """The haploids of A in each deme, which is what most life cycles count."""
        A, B = haploids_of_A(len(self))
        return Types(
            names=self.names,
            beta=self.beta,
            A=A,
            B=B,
            traits=(self.alpha,),
            multiplicity=self.counts,
            torus=self.torus,
            mutant_size=self.mutant_size,
        )

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        """The parameters, among which the local frequency in alpha does not count."""
        found = {name: entries.symbols(values) for name, values in self._entries().items()}
        found["alpha"].discard(FREQUENCY)
        return frozenset().union(*found.values())

    @property
    def structure_symbols(self) -> set[sp.Symbol]:
        """The parameters that H depends on."""
        structure = (values for name, values in self._entries().items() if name not in (*LOCAL, *DIPLOID))
        return set().union(*map(entries.symbols, structure))

    @property
    def fitnesses(self) -> dict[str, Entries]:
        """For A, or for AA and for Aa: the formula of its fitness, and by node the factor of s*alpha in that."""
        found = {"1 + s*alpha": np.ones(len(self))}
        return found if self.dominance is None else {**found, "1 + dominance*s*alpha": self.dominance}

    @property
    def mutation(self) -> tuple[Entries, Entries] | None:
        """The rates to A and to B, per individual and generation; None where all are zero."""
        to_A, to_B = (np.zeros(len(self)) if x is None else x for x in (self.mutation_to_A, self.mutation_to_B))
        if np.any(to_A != 0) or np.any(to_B != 0):
            return to_A, to_B
        return None

    @property
    def has_clones(self) -> bool:
        return self.cloning is not None and bool(np.any(self.cloning != 0))

    def total_size(self, convert: Convert) -> sp.Expr | float:
        """The sum of beta over all demes."""
        by_node = self.types.demes(convert) * convert(self.beta)
        return sp.Add(*by_node) if by_node.dtype == object else float(by_node.sum())

    def births(self, convert: Convert) -> Entries:
        """Each node's fraction of all births."""
        if self.birth is not None:
            return convert(self.birth)
        return np.asarray(self.types.demes(convert) * convert(self.beta) / self.total_size(convert))

    def flows(self, convert: Convert) -> Links:
        """The entries of G = m f that are not zero: what reaches one deme of `to` from all the demes of `source`."""
        to, source, fractions, home = self.moves(convert)
        G = fractions * self.births(convert)[source]
        if self.counts is not None:
            G = G / convert(self.counts)[to]
        used = G != 0
        return Links(to[used], source[used], G[used], home[used])

    def parents(self, convert: Convert) -> Links:
        """The fraction of each link among all that lead into its destination: M_ij = G_ij / sum_j G_ij."""
        G = self.flows(convert)
        fractions = G.weight / entries.totals(G.to, G.weight, len(self))[G.to]
        return G._replace(weight=entries.each(sp.factor, fractions) if fractions.dtype == object else fractions)

    def moves(self, convert: Convert) -> Links:
        """The entries of m that are not zero: what leaves one deme of `source` for all the demes of `to`."""
        to, source, fractions = self.to, self.source, convert(self.fractions)
        home = to == source
        if self.within is not None:
            nodes = np.arange(len(self))
            to, source = np.r_[to, nodes], np.r_[source, nodes]
            fractions = np.r_[fractions, convert(self.within)]
            home = np.r_[home, np.zeros(len(self), bool)]
        used = fractions != 0
        return Links(to[used], source[used], fractions[used], home[used])

    def subs(self, values: Mapping[str, sp.Expr]) -> "Network":
        """The network with named parameters replaced."""
        if not values.keys() & {symbol.name for symbol in self.symbols}:
            return self
        changed = {
            name: entries.substituted(array, values, "migration" if name == "fractions" else name)
            for name, array in self._entries().items()
        }
        torus = tuple(entries.substituted(entries.objects(self.torus), values, "the side of the lattice"))
        return replace(self, torus=torus, **changed)  # type: ignore[arg-type]

    @cached_property
    def expanded(self) -> "Network":
        """The same network with one node per deme."""
        if self.counts is None:
            return self
        node = self.types.of_deme
        members = np.bincount(node)
        self._require_few_links(members)
        blocks = list(self._blocks(members))
        fractions = entries.objects(block.fraction for block in blocks)
        own = ("beta", *LOCAL, *DIPLOID)
        by_deme = {name: values[node] for name, values in self._entries().items() if name in own}
        if self.birth is not None:
            by_deme["birth"] = (entries.exact(self.birth) / entries.exact(self.counts))[node]
        return Network(
            names=self.types.deme_names,
            to=np.concatenate([block.to for block in blocks]),
            source=np.concatenate([block.source for block in blocks]),
            fractions=np.repeat(fractions, [len(block.to) for block in blocks]),
            mutant_size=self.mutant_size,
            **by_deme,  # type: ignore[arg-type]
        )

    @property
    def _exact_within(self) -> Entries:
        return entries.exact(np.zeros(len(self)) if self.within is None else self.within)

    def _require_few_links(self, members: Integers) -> None:
        apart = self.to != self.source
        links = np.sum(members[self.to[apart]] * members[self.source[apart]])
        if not self.torus:
            links += np.sum(members[self._exact_within != 0] ** 2)
        if links > MAX_LINKS:
            raise SkerryError(
                f"this network has more than {MAX_LINKS:,} links between single demes; "
                "use fewer demes, or derive and predict, which do not list them"
            )

    def _blocks(self, members: Integers) -> Iterator[_Block]:
        """The links between single demes, where each node has so many members."""
        demes_of = np.split(np.arange(members.sum()), np.cumsum(members)[:-1])
        for i, j, fraction in zip(self.to, self.source, entries.exact(self.fractions), strict=True):
            if i == j:
                yield _Block(demes_of[i], demes_of[i], fraction)
            else:
                yield _all_pairs(demes_of[i], demes_of[j], fraction / int(members[i]))
        for demes, fraction in zip(demes_of, self._exact_within, strict=True):
            if fraction == 0:
                continue
            if self.torus:
                yield from _neighbours(demes.reshape([int(side) for side in self.torus]), fraction)
            else:
                yield _all_pairs(demes, demes, fraction / (len(demes) - 1))


def _all_pairs(targets: Integers, sources: Integers, fraction: sp.Expr) -> _Block:
    """But for those of a deme with itself."""
    to, source = np.repeat(targets, len(sources)), np.tile(sources, len(targets))
    apart = to != source
    return _Block(to[apart], source[apart], fraction)


def _neighbours(grid: Integers, fraction: sp.Expr) -> Iterator[_Block]:
    """`grid` holds the number of the deme at each place of a torus."""
    for axis, side in enumerate(grid.shape):
        steps = (1,) if side == 2 else (1, -1)  # round a side of two, both ways lead to one deme
        for step in steps:
            yield _Block(np.roll(grid, step, axis).ravel(), grid.ravel(), fraction / (grid.ndim * len(steps)))
