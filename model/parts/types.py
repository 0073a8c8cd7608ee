"""Types: what a model counts, the bound on each count, and the copies of A and B that it stands for.

A *node* is one deme, or a whole class of exchangeable demes. The *local types* are what one deme counts. Most models
have only one, the haploids of A; diploids have AA and Aa, and reactions name their own. A *type* is one local type in
one node. Types are numbered node by node, and arrays have an entry for each type unless they say otherwise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from .. import entries
from ..caching import cached_property
from ..entries import Booleans, Convert, Entries, Floats, Integers
from ..errors import SkerryError
from ..expressions import FREQUENCY, evaluate

MAX_DEMES = 2_000_000

_MOST_SUMMED_EXACTLY = 1_000  # sizes that are doubles


class Copies(NamedTuple):
    """The copies of one allele in each individual that a type counts, and in each of the rest of its deme."""

    counted: Integers
    rest: Integers

    def held(self, counts: Integers, sizes: Integers) -> Integers:
        """Return the copies in the whole population, for counts [..., type] in demes of these sizes [type]."""
        total = np.full(counts.shape[:-1], self.rest @ sizes)
        for k, change in enumerate(self.counted - self.rest):
            total += change * counts[..., k]
        return total

    def none_left(self, sizes: Integers) -> Integers:
        """Return the counts of a state without this allele, in demes of these sizes [type]."""
        return np.where(self.rest > 0, sizes, 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Types:
    """The types of a model. Each count runs from 0 to the size of its deme, which is `beta` times N.

    Attributes:
        names: The names of the nodes.
        local_names: The names of the local types. It is empty where a node has a single count.
        bounded: If False, counts have no bound and there is no rest. `beta` then only says how large a deme is meant to
            be, and the theory's x is the count over N.
        ploidy: The gene copies in each individual of a bounded deme.
        A: The copies of A. It is lost in the states that hold none.
        B: The copies of B. A is fixed in the states that hold none.
        traits: For each trait of a rule's slots, its values. A value may depend on x, the frequency of A there.
        multiplicity: The number of demes that each type stands for. None means one each.
        torus: Where the demes of the only node lie on a ring or a lattice, its side lengths.
        unscaled: The names of the types whose size does not grow with N. No diffusion approximates those.
        mutant_size: The individuals that stand for one mutant: 2 where the demes were doubled to match the genetic
            drift of a Wright-Fisher model, so that a mutant keeps its frequency.
    """

    names: tuple[str, ...]
    local_names: tuple[str, ...] = ()
    bounded: bool = True
    ploidy: int = 1
    beta: Entries
    A: Copies
    B: Copies
    traits: tuple[Entries, ...] = ()
    multiplicity: Entries | None = None
    torus: tuple[sp.Expr, ...] = ()
    unscaled: tuple[str, ...] = ()
    mutant_size: int = 1

    def __len__(self) -> int:
        return len(self.names) * self.per_node

    @property
    def per_node(self) -> int:
        """The number of local types."""
        return len(self.local_names) or 1

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The name of each type."""
        if not self.local_names:
            return self.names
        if len(self.names) == 1:
            return self.local_names
        return tuple(f"{local}[{name}]" for name in self.names for local in self.local_names)

    def of_nodes(self, values: Entries) -> Entries:
        """Return one value for each node, from values [type] that are equal within each node."""
        return values[:: self.per_node]

    def of_node(self, node: int) -> range:
        """Return the indices of a node's types."""
        return range(node * self.per_node, (node + 1) * self.per_node)

    def by_node(self, values: Entries) -> Entries:
        """Return the sums [..., node] of values [..., type] over each node."""
        return np.asarray(
            values.reshape(*values.shape[:-1], values.shape[-1] // self.per_node, self.per_node).sum(axis=-1)
        )

    def frequency(self, fractions: Sequence[sp.Expr]) -> sp.Expr:
        """Return the frequency of A in a bounded deme, from the fraction of each local type in it."""
        copies = self.A.counted[: self.per_node].tolist()
        return sp.Add(*(count * fraction for count, fraction in zip(copies, fractions, strict=True))) / self.ploidy

    def carriers(self, allele: str) -> tuple[Integers, Integers, Integers]:
        """Return how the carriers of a rare allele, "A" or "B", change the counts of a bounded deme.

        The three arrays are the counts [local type] that one resident adds; the change in them [carrier, local type]
        when a carrier takes its place; and each carrier's copies of the allele, the fewest first.
        """
        individuals = np.vstack([np.eye(self.per_node, dtype=np.int64), np.zeros(self.per_node, np.int64)])
        of_A = individuals @ self.A.counted[: self.per_node]
        copies = of_A if allele == "A" else self.ploidy - of_A
        resident, *others = individuals[np.argsort(copies)]
        return resident, np.array(others) - resident, np.sort(copies)[1:]

    @cached_property
    def counts_haploids_of_A(self) -> bool:
        """Whether every count is that of the haploids of A, among others of B."""
        pairs = zip((*self.A, *self.B), (1, 0, 0, 1), strict=True)
        return all((copies == expected).all() for copies, expected in pairs)

    @cached_property
    def carries_nothing(self) -> Booleans:
        """Whether each type has neither allele, like a host or a resource."""
        return np.asarray((self.A.counted == 0) & (self.B.counted == 0))

    @cached_property
    def frequency_dependent(self) -> bool:
        """Whether any trait depends on the local frequency of A, as in a game."""
        return any(FREQUENCY in entries.symbols(values) for values in self.traits)

    def traits_at(self, x: Floats) -> list[Floats]:
        """Return each trait in doubles, as [type]; or in a game as [..., type], where types have the fractions x."""
        if not self.frequency_dependent:
            return self._constant_traits
        local = np.repeat(self.by_node(self.A.counted * x) / self.ploidy, self.per_node, axis=-1)
        traits = [np.empty(x.shape) for _ in self.traits]
        for values, formulas in zip(traits, self._traits_by_formula, strict=True):
            for formula, types in formulas.items():
                with np.errstate(all="ignore"):
                    values[..., types] = evaluate(formula, {FREQUENCY: local[..., types]}, float)
        return traits

    @cached_property
    def _constant_traits(self) -> list[Floats]:
        return list(map(entries.floats, self.traits))

    @cached_property
    def _traits_by_formula(self) -> list[dict[sp.Expr, list[int]]]:
        """For each trait, the types that have each of its formulas."""
        by_formula: list[dict[sp.Expr, list[int]]] = [{} for _ in self.traits]
        for types, formulas in zip(by_formula, self.traits, strict=True):
            for k, formula in enumerate(entries.exact(formulas)):
                types.setdefault(formula, []).append(k)
        return by_formula

    @cached_property
    def D(self) -> sp.Expr:
        """The number of demes."""
        if self.multiplicity is None:
            return sp.Integer(len(self.names))
        return sp.Add(*entries.exact(self.of_nodes(self.multiplicity)))

    @cached_property
    def total_size(self) -> sp.Expr:
        """The sum of beta over all demes. It is exact, but for many doubles, whose exact sum would take long."""
        beta = self.of_nodes(self.beta)
        if self.multiplicity is not None:
            beta = entries.exact(self.of_nodes(self.multiplicity)) * entries.exact(beta)
        is_exact = beta.dtype == object or len(beta) <= _MOST_SUMMED_EXACTLY
        return entries.exact_sum(beta) if is_exact else sp.Float(beta.sum())

    def demes(self, convert: Convert) -> Entries:
        """Return the number of demes that each type stands for."""
        return convert(np.ones(len(self)) if self.multiplicity is None else self.multiplicity)

    @cached_property
    def of_deme(self) -> Integers:
        """The node of each deme. Demes are numbered node by node."""
        if not self.D.is_Integer:
            raise SkerryError(f"the number of demes is {self.D}; give it a value to list the demes")
        if self.D > MAX_DEMES:
            raise SkerryError(f"{int(self.D):,} demes are too many to list; the limit is {MAX_DEMES:,}")
        return np.repeat(np.arange(len(self.names)), self.of_nodes(self.demes(entries.floats)).astype(np.int64))

    @cached_property
    def deme_names(self) -> tuple[str, ...]:
        """The name of each deme.

        The members of a class are numbered after its name, or just numbered if there is no other class.
        """
        members = np.bincount(self.of_deme).tolist()
        if len(self.names) == 1 and members[0] > 1:
            return tuple(str(k + 1) for k in range(members[0]))
        names = []
        for name, count in zip(self.names, members, strict=True):
            if count == 1:
                names.append(name)
            else:
                stem = f"{name}." if name[-1].isdigit() else name
                names += [f"{stem}{k + 1}" for k in range(count)]
        return tuple(names)


def haploids_of_A(length: int) -> tuple[Copies, Copies]:
    """Return the copies of A and of B, where each of so many types counts haploids of A among others of B."""
    none, one = (np.broadcast_to(np.int64(copies), length) for copies in (0, 1))
    return Copies(counted=one, rest=none), Copies(counted=none, rest=one)


def genotypes(nodes: int) -> tuple[Copies, Copies]:
    """Return the copies of A and of B, where each of so many nodes counts AA and Aa. The rest of a deme is aa.

    The copies of B in a deme are two for each individual, less two for each AA and one for each Aa. The first type of a
    node holds that whole sum but for the last term.
    """
    A = Copies(counted=np.tile([2, 1], nodes), rest=np.zeros(2 * nodes, np.int64))
    B = Copies(counted=np.tile([0, -1], nodes), rest=np.tile([2, 0], nodes))
    return A, B
