"""A branching process of one allele, with the census that turns a state of the population into its types."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ...model import entries, initial_state
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Booleans, Convert, Floats, Integers
from ...model.initial_state import InitialState
from ...model.parts import graph
from ...model.parts.placements import Links, Placement
from ...model.parts.types import Copies
from ..lineages import demes, individuals
from ..lineages.carriers import Carriers, node_links
from ..lineages.process import Lineages

_LEAST_VALUE = 1e-100  # of a guess, whose products must not underflow


@dataclass(frozen=True)
class Allele:
    """The branching process of one allele, with what is needed to count a population in its types.

    A state is an array [deme, genotype] of the numbers of carriers, and its *census* is the number of each type.

    Attributes:
        nodes: [deme]: its node in the process.
        counted: [deme]: whether it is part of the process.
        fixed: The state in which the allele is fixed.
        one: [genotype]: the carriers that stand for one mutant.
        copies: [genotype]: the copies of the allele in a carrier.
    """

    process: Lineages
    nodes: Integers
    counted: Booleans
    fixed: Floats
    one: Floats
    copies: Floats

    def _by_deme(self, state: Floats) -> csr_array:
        """Return the census [counted deme, type] of one state."""
        nodes, state = self.nodes[self.counted], state[self.counted]
        if isinstance(self.process, demes.DemeLineages):
            return self.process.census(nodes, state @ self.copies)
        genotypes = state.shape[1]
        rows, types = (
            np.repeat(np.arange(len(nodes)), genotypes),
            (genotypes * nodes[:, None] + np.arange(genotypes)).ravel(),
        )
        return csr_array((state.ravel(), (rows, types)), shape=(len(nodes), self.process.size))

    def census(self, states: Floats) -> Floats:
        """Return the census [state, type] of each state."""
        return np.array([self._by_deme(state).sum(axis=0) for state in states])

    @cached_property
    def fixed_census(self) -> Floats:
        """The census [type] where the allele is fixed."""
        return np.asarray(self.census(self.fixed[None])[0])

    def of_mutants(self, values: Floats) -> Floats:
        """Return, for each deme, the sum of values [type] over the census of one mutant there."""
        return self.in_each_deme(np.broadcast_to(self.one, self.fixed.shape), values)

    def of_whole_demes(self, values: Floats) -> Floats:
        """Return each deme's sum of values [type] where the allele is fixed."""
        return self.in_each_deme(self.fixed, values)

    def less_one_mutant(self, values: Floats) -> Floats:
        """Return what each deme's sum of values [type] loses where the allele is fixed, if one mutant arises there."""
        but_one = self.fixed.copy()
        but_one[:, -1] -= self.one.sum()
        but_one[:, :-1] += self.one.sum()  # a diploid keeps its other copy
        return self.of_whole_demes(values) - self.in_each_deme(but_one.clip(min=0), values)

    def in_each_deme(self, state: Floats, values: Floats) -> Floats:
        """Return each deme's sum of values [type] over its part of the census of one state."""
        sums = np.zeros(len(state))
        sums[self.counted] = self._by_deme(state) @ values
        return sums

    def guess_value(self, u: Floats) -> None:
        """Begin the search for the reproductive values from the neutral ones, of which u [deme] is each deme's sum."""
        process, per_copy = self.process, np.zeros(self.nodes.max() + 1)
        per_copy[self.nodes[self.counted]] = (u / (self.fixed @ self.copies))[self.counted]
        copies = process.levels if isinstance(process, demes.DemeLineages) else self.copies
        if per_copy.min() > _LEAST_VALUE:
            process.rough_value = (per_copy[:, None] * copies).ravel()

    @cached_property
    def exponents(self) -> Floats:
        """Minus the logarithm of the probability [type] that a lineage dies out."""
        return self.process.exponents(self.process.survival) if self.invades else np.zeros(self.process.size)

    @property
    def invades(self) -> bool:
        return self.process.grows

    @cached_property
    def exponent(self) -> float:
        """The sum c of the `exponents` where the allele is fixed. In one Moran deme it is N log(1 + s)."""
        return float(self.fixed_census @ self.exponents)

    @cached_property
    def reproductive_values(self) -> Floats:
        """The reproductive value [type], over that of the whole population. Without selection a census sums it to z."""
        value = self.process.growth.value
        return np.asarray(value / (self.fixed_census @ value))

    @cached_property
    def variance(self) -> float:
        """The variance that the total reproductive value of a lineage gains in a unit of time, over that total."""
        numbers, values = self.process.stable_numbers, self.reproductive_values
        return float(2 * numbers @ self.process.curvature(values) / (numbers @ values))


def in_demes(model: Description, name: str, own_chains: bool, kept: Booleans) -> Allele:
    """Return an allele in bounded demes. `kept` [node] chooses some that receive no migrants from the others."""
    everywhere = Carriers(model, name)
    process: Lineages
    if model.placements_in_doubles[0].rule.built_in:
        carriers = everywhere if kept.all() else Carriers(_restricted(model, kept), name)
        process = demes.of(carriers) if own_chains else individuals.of(carriers)
        process.is_critical = bool(model.s.is_zero)
    else:
        process = individuals.GeneralLineages(individuals.of_any_rules(everywhere).among(kept))
    nodes, genotypes = model.types.of_deme, np.eye(len(everywhere.copies))
    return Allele(
        process,
        nodes=(np.cumsum(kept) - 1)[nodes],
        counted=kept[nodes],
        fixed=np.outer(everywhere.sizes[nodes], genotypes[-1]),
        one=model.types.mutant_size * genotypes[0],
        copies=everywhere.copies.astype(float),
    )


def carriers_in(model: Description, name: str, initial: InitialState) -> Floats:
    """Return the carriers [deme, genotype] of an initial state in bounded demes."""
    sizes = entries.floats(model.sizes)
    if model.types.ploidy == 2:
        AA, Aa = initial_state.genotype_counts(model, initial).T
        return np.column_stack([Aa, AA if name == "A" else (sizes - AA - Aa).clip(min=0)])
    assert initial.x0 is not None
    x0 = entries.floats(initial.x0)
    return np.asarray(sizes * (x0 if name == "A" else 1 - x0))[:, None]


def source_nodes(model: Description) -> Booleans:
    """Return whether each node's offspring can reach all demes, under a life cycle. Only those decide what fixes."""
    links, nodes = node_links(model), len(model.types.names)
    return np.isin(np.arange(nodes), graph.source_groups(nodes, links.to, links.source)[0])


def _restricted(model: Description, kept: Booleans) -> Description:
    """Return a life cycle on some of its nodes, which receive nothing from the others."""
    types, of_types = model.types, np.repeat(kept, model.types.per_node)
    index = np.cumsum(of_types) - 1

    def place_kept(convert: Convert) -> tuple[Placement, ...]:
        (placement,) = model.place(convert)
        rows, links = of_types[placement.types[:, 0]], placement.sources
        if links:
            to, source, weight, home = links.where(of_types[links.to])
            links = Links(index[to], index[source], weight, home)
        at_home = None if placement.home is None else placement.home[rows]
        return (Placement(placement.rule, index[placement.types[rows]], placement.weight[rows], at_home, links),)

    A, B = (Copies(*(part[of_types] for part in allele)) for allele in (types.A, types.B))
    part = replace(
        types,
        names=tuple(name for name, is_kept in zip(types.names, kept, strict=True) if is_kept),
        beta=types.beta[of_types],
        A=A,
        B=B,
        traits=tuple(values[of_types] for values in types.traits),
        multiplicity=None if types.multiplicity is None else types.multiplicity[of_types],
    )
    return replace(model, types=part, place=place_kept, unfold=None)
