"""A network of demes, or of classes of exchangeable demes, held sparsely.

A node stands for `counts` identical demes. An offspring born in node j settles in node i with the probability m_ij,
evenly among that node's demes; m_jj is the probability that it stays in the very deme of its birth. With f_j for the
fraction of all births that are in node j, G_ij = m_ij f_j.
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
DIPLOID = {"dominance": sp.S.Half, "selfing": sp.S.Zero, "cloning": sp.S.Zero}  # what diploids add, with the defaults
TRAITS = ("alpha", *MUTATION, *DIPLOID)  # of a deme under a life cycle, in the order of `Types.traits`
_ENTRIES = ("fractions", "beta", "birth", "counts", "within", *LOCAL, *DIPLOID)


class _Block(NamedTuple):
    """Links between single demes that all have one fraction."""

    to: Integers
    source: Integers
    fraction: sp.Expr


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """A migration matrix with the sizes and traits of its nodes. Arrays are by node, unless they are by link.

    Attributes:
        to: [link]: the node i at which a link ends.
        source: [link]: the node j from which it leads.
        fractions: [link]: m_ij.
        beta: The size of a deme, over N.
        alpha: The factor of s in the fitness of A, 1 + s*alpha. It may depend on x, the local frequency of A.
        birth: f_j. None means in proportion to size.
        counts: The number of demes in each node. None means one each.
        within: The probability that an offspring moves to another deme of the same node.
        torus: If given, side lengths. Those other demes are then the nearest neighbours on a torus, and otherwise all
            the rest.
        dominance: Given only for diploids, which then have a `selfing` and a `cloning` too.
        mutant_size: The number of individuals that stand for one mutant; see `Types`.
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
        """Return the arrays that may hold parameters, by name."""
        by_name = {name: getattr(self, name) for name in _ENTRIES}
        return {name: values for name, values in by_name.items() if values is not None}

    @cached_property
    def types(self) -> Types:
        """The types that most life cycles count: the haploids of A in each deme."""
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
        by_name = {name: entries.symbols(values) for name, values in self._entries().items()}
        by_name["alpha"].discard(FREQUENCY)
        return frozenset().union(*by_name.values())

    @property
    def structure_symbols(self) -> set[sp.Symbol]:
        """The parameters of migration and of the sizes, on which the Jacobian H of the neutral drift term depends."""
        structure = (values for name, values in self._entries().items() if name not in (*LOCAL, *DIPLOID))
        return set().union(*map(entries.symbols, structure))

    @property
    def fitnesses(self) -> dict[str, Entries]:
        """The formula for the fitness of A, or of AA and of Aa, each with the factor [node] of s*alpha in it."""
        of_A = {"1 + s*alpha": np.ones(len(self))}
        return of_A if self.dominance is None else {**of_A, "1 + dominance*s*alpha": self.dominance}

    @property
    def mutation(self) -> tuple[Entries, Entries] | None:
        """The mutation rates to A and to B, per individual and generation; None where all are zero."""
        to_A, to_B = (np.zeros(len(self)) if x is None else x for x in (self.mutation_to_A, self.mutation_to_B))
        if np.any(to_A != 0) or np.any(to_B != 0):
            return to_A, to_B
        return None

    @property
    def has_clones(self) -> bool:
        return self.cloning is not None and bool(np.any(self.cloning != 0))

    def total_size(self, convert: Convert) -> sp.Expr | float:
        """Return the sum of beta over all demes."""
        by_node = self.types.demes(convert) * convert(self.beta)
        return sp.Add(*by_node) if by_node.dtype == object else float(by_node.sum())

    def births(self, convert: Convert) -> Entries:
        """Return f, each node's fraction of all births."""
        if self.birth is not None:
            return convert(self.birth)
        return np.asarray(self.types.demes(convert) * convert(self.beta) / self.total_size(convert))

    def flows(self, convert: Convert) -> Links:
        """Return the non-zero entries of G: what reaches one deme of `to` from all the demes of `source`."""
        to, source, fractions, home = self.moves(convert)
        G = fractions * self.births(convert)[source]
        if self.counts is not None:
            G = G / convert(self.counts)[to]
        used = G != 0
        return Links(to[used], source[used], G[used], home[used])

    def parents(self, convert: Convert) -> Links:
        """Return the backward migration matrix M_ij = G_ij / sum_j G_ij: where the parents of each deme lived."""
        G = self.flows(convert)
        fractions = G.weight / entries.totals(G.to, G.weight, len(self))[G.to]
        return G._replace(weight=entries.each(sp.factor, fractions) if fractions.dtype == object else fractions)

    def moves(self, convert: Convert) -> Links:
        """Return the non-zero entries of m: what leaves one deme of `source` for all the demes of `to`."""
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
        """Return the network with named parameters replaced."""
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
        per_deme = ("beta", *LOCAL, *DIPLOID)
        by_deme = {name: values[node] for name, values in self._entries().items() if name in per_deme}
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
        """Yield the links between single demes, where each node has so many `members`."""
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
    """Return the links from each source to each target, but for those from a deme to itself."""
    to, source = np.repeat(targets, len(sources)), np.tile(sources, len(targets))
    apart = to != source
    return _Block(to[apart], source[apart], fraction)


def _neighbours(grid: Integers, fraction: sp.Expr) -> Iterator[_Block]:
    """Yield the links between neighbours on a torus. `grid` holds the index of the deme at each of its sites."""
    for axis, side in enumerate(grid.shape):
        steps = (1,) if side == 2 else (1, -1)  # round a side of two, both ways lead to one deme
        for step in steps:
            yield _Block(np.roll(grid, step, axis).ravel(), grid.ravel(), fraction / (grid.ndim * len(steps)))
