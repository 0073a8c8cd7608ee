"""A network of demes, or of classes of exchangeable demes, held sparsely.

A node stands for `counts` identical demes. An offspring born in node j settles in node i with
chance `shares`, evenly among that node's demes; the diagonal is the chance to stay in the very deme
of its birth, and `within` the chance to move to another deme of the same node. Where `torus` gives
side lengths, those other demes are the nearest neighbours on it; otherwise they are all the rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from . import entries
from .entries import Convert, Entries, Integers
from .errors import SkerryError
from .expressions import FREQUENCY

MAX_DEMES = 2_000_000
MAX_LINKS = 20_000_000

MUTATION = ("mutation_to_A", "mutation_to_B")
LOCAL = ("alpha", *MUTATION)  # what may be set deme by deme in any network

_VALUES = ("shares", "beta", "birth", "counts", "within", *LOCAL)


class Flows(NamedTuple):
    """G summed over source demes: `rate` reaches one deme of node `to` from the demes of node `source`."""

    to: Integers
    source: Integers
    rate: Entries
    home: Entries  # True where parent and offspring share a deme


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """The structure of a model. `birth` is each node's share of all births; None means by size.

    `mutant_size` is the number of individuals that stand for one mutant: 2 where the demes were doubled to match
    the drift of a Wright-Fisher model, so that a mutant keeps its frequency.
    """

    names: tuple[str, ...]
    to: Integers
    source: Integers
    shares: Entries
    beta: Entries
    alpha: Entries
    birth: Entries | None = None
    counts: Entries | None = None
    within: Entries | None = None
    torus: tuple[sp.Expr, ...] = ()
    mutation_to_A: Entries | None = None
    mutation_to_B: Entries | None = None
    mutant_size: int = 1

    def __post_init__(self) -> None:
        for values in (self.to, self.source, *self._values().values()):
            values.setflags(write=False)

    def __len__(self) -> int:
        return len(self.names)

    def _values(self) -> dict[str, Entries]:
        return {name: values for name in _VALUES if (values := getattr(self, name)) is not None}

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        """The parameters, among which the local frequency in alpha does not count."""
        found = {name: entries.symbols(values) for name, values in self._values().items()}
        found["alpha"].discard(FREQUENCY)
        return frozenset().union(*found.values())

    @property
    def structure_symbols(self) -> set[sp.Symbol]:
        """The parameters that H depends on."""
        return set().union(*(entries.symbols(x) for name, x in self._values().items() if name not in LOCAL))

    @cached_property
    def frequency_dependent(self) -> bool:
        return FREQUENCY in entries.symbols(self.alpha)

    @property
    def mutation(self) -> tuple[Entries, Entries] | None:
        """The rates to A and to B, per individual and generation; None where all are zero."""
        to_A, to_B = (np.zeros(len(self)) if x is None else x for x in (self.mutation_to_A, self.mutation_to_B))
        return (to_A, to_B) if np.any(to_A != 0) or np.any(to_B != 0) else None

    @property
    def demes(self) -> sp.Expr:
        """The number of demes, D."""
        return sp.Integer(len(self)) if self.counts is None else sp.Add(*entries.exact(self.counts))

    def multiplicity(self, convert: Convert) -> Entries:
        """The number of demes in each node."""
        return convert(np.ones(len(self)) if self.counts is None else self.counts)

    def births(self, convert: Convert) -> Entries:
        """Each node's share of all births."""
        if self.birth is not None:
            return convert(self.birth)
        mass = self.multiplicity(convert) * convert(self.beta)
        return np.asarray(mass / (sp.Add(*mass) if mass.dtype == object else mass.sum()))

    def flows(self, convert: Convert) -> Flows:
        """The non-zero entries of G = m f, exactly or in doubles according to `convert`."""
        to, source, shares, home = self.to, self.source, convert(self.shares), self.to == self.source
        if self.within is not None:
            nodes = np.arange(len(self))
            to, source = np.r_[to, nodes], np.r_[source, nodes]
            shares, home = np.r_[shares, convert(self.within)], np.r_[home, np.zeros(len(self), bool)]
        rate = shares * self.births(convert)[source]
        if self.counts is not None:
            rate = rate / convert(self.counts)[to]
        keep = rate != 0
        return Flows(to[keep], source[keep], rate[keep], home[keep])

    def subs(self, values: Mapping[str, sp.Expr]) -> "Network":
        """The network with named parameters replaced."""
        if not values.keys() & {symbol.name for symbol in self.symbols}:
            return self
        changed = {
            name: entries.substituted(array, values, "migration" if name == "shares" else name)
            for name, array in self._values().items()
        }
        torus = tuple(entries.substituted(entries.objects(self.torus), values, "the side of the lattice"))
        return replace(self, torus=torus, **changed)  # type: ignore[arg-type]

    @cached_property
    def node_of_deme(self) -> Integers:
        """The node that each deme belongs to; demes are numbered node by node."""
        if not self.demes.is_Integer:
            raise SkerryError(f"the number of demes is {self.demes}; give it a value to list the demes")
        if self.demes > MAX_DEMES:
            raise SkerryError(f"{int(self.demes):,} demes are too many to list; the limit is {MAX_DEMES:,}")
        return np.repeat(np.arange(len(self)), self.multiplicity(entries.floats).astype(np.int64))

    @cached_property
    def deme_names(self) -> tuple[str, ...]:
        """A name for each deme: members of a class are numbered after it, or just numbered if it is alone."""
        counts = np.bincount(self.node_of_deme).tolist()
        if len(self) == 1 < counts[0]:
            return tuple(str(k + 1) for k in range(counts[0]))
        return tuple(
            name if count == 1 else f"{name}{'.' if name[-1].isdigit() else ''}{k + 1}"
            for name, count in zip(self.names, counts, strict=True)
            for k in range(count)
        )

    @cached_property
    def expanded(self) -> "Network":
        """The same network with one node per deme."""
        if self.counts is None:
            return self
        node = self.node_of_deme
        to, source, shares = self._links(np.bincount(node))
        birth = None if self.birth is None else (entries.exact(self.birth) / entries.exact(self.counts))[node]
        return Network(
            names=self.deme_names,
            to=to,
            source=source,
            shares=shares,
            birth=birth,
            mutant_size=self.mutant_size,
            **{name: values[node] for name, values in self._values().items() if name in ("beta", *LOCAL)},  # type: ignore[arg-type]
        )

    def _links(self, counts: Integers) -> tuple[Integers, Integers, Entries]:
        members = np.split(np.arange(counts.sum()), np.cumsum(counts)[:-1])
        within = entries.exact(np.zeros(len(self)) if self.within is None else self.within)
        apart = self.to != self.source
        size = np.sum(counts[self.to[apart]] * counts[self.source[apart]])
        if size + (0 if self.torus else np.sum(counts[within != 0] ** 2)) > MAX_LINKS:
            raise SkerryError(
                f"this network has more than {MAX_LINKS:,} links between single demes; "
                "use fewer demes, or derive and predict, which do not list them"
            )
        blocks = []
        for i, j, share in zip(self.to, self.source, entries.exact(self.shares), strict=True):
            if i == j:
                blocks.append((members[i], members[i], share))
            else:
                blocks.append((*_pairs(members[i], members[j]), share / int(counts[i])))
        for demes, share in zip(members, within, strict=True):
            if share != 0 and self.torus:
                blocks += _neighbours(demes.reshape([int(side) for side in self.torus]), share)
            elif share != 0:
                blocks.append((*_pairs(demes, demes), share / (len(demes) - 1)))
        to, source, shares = zip(*blocks, strict=True)
        return (np.concatenate(to), np.concatenate(source), np.repeat(entries.objects(shares), list(map(len, to))))


def _pairs(targets: Integers, sources: Integers) -> tuple[Integers, Integers]:
    to, source = np.repeat(targets, len(sources)), np.tile(sources, len(targets))
    return to[to != source], source[to != source]


def _neighbours(grid: Integers, share: sp.Expr) -> list[tuple[Integers, Integers, sp.Expr]]:
    blocks = []
    for axis, side in enumerate(grid.shape):
        steps = (1,) if side == 2 else (1, -1)  # round a side of two, both ways lead to one deme
        for step in steps:
            blocks.append((np.roll(grid, step, axis).ravel(), grid.ravel(), share / (grid.ndim * len(steps))))
    return blocks
