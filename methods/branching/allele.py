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
from ..lineages.carriers import Carriers
from ..lineages.process import Lineages

_LEAST_VALUE = 1e-100  # of a guess, whose products must not underflow


@dataclass(frozen=True)
class Allele:
    """States are arrays [start, deme, kind of carrier]. Demes outside `counted` are left out of the process.

    Attributes:
        nodes: [deme]: its node in the process.
        counted: [deme].
        fixed: [deme, kind of carrier]: the state in which the allele is fixed.
        one: [kind of carrier]: the carriers that stand for one mutant.
        copies: [kind of carrier]: of the allele in each.
    """

    process: Lineages
    nodes: Integers
    counted: Booleans
    fixed: Floats
    one: Floats
    copies: Floats

    def _by_deme(self, state: Floats) -> csr_array:
        """[counted deme, type], for one state."""
        nodes, state = self.nodes[self.counted], state[self.counted]
        if isinstance(self.process, demes.DemeLineages):
            return self.process.census(nodes, state @ self.copies)
        kinds = state.shape[1]
        rows, types = np.repeat(np.arange(len(nodes)), kinds), (kinds * nodes[:, None] + np.arange(kinds)).ravel()
        return csr_array((state.ravel(), (rows, types)), shape=(len(nodes), self.process.size))

    def census(self, states: Floats) -> Floats:
        """[start, type]: how many of each type a state holds."""
        return np.array([self._by_deme(state).sum(axis=0) for state in states])

    @cached_property
    def whole(self) -> Floats:
        """[type]: the census where the allele is fixed."""
        return np.asarray(self.census(self.fixed[None])[0])

    def of_mutants(self, values: Floats) -> Floats:
        """[deme]: the sum of values [type] over the census of one mutant there."""
        return self.in_each_deme(np.broadcast_to(self.one, self.fixed.shape), values)

    def of_whole_demes(self, values: Floats) -> Floats:
        """[deme]: the same where the allele is fixed."""
        return self.in_each_deme(self.fixed, values)

    def less_one_mutant(self, values: Floats) -> Floats:
        """[deme]: what that sum loses where the allele is fixed, if one mutant of the other arises there."""
        but_one = self.fixed.copy()
        but_one[:, -1] -= self.one.sum()
        but_one[:, :-1] += self.one.sum()  # a diploid keeps its other copy
        return self.of_whole_demes(values) - self.in_each_deme(but_one.clip(min=0), values)

    def in_each_deme(self, state: Floats, values: Floats) -> Floats:
        """[deme]: the sum of values [type] over its part of the census of one state."""
        sums = np.zeros(len(state))
        sums[self.counted] = self._by_deme(state) @ values
        return sums

    def guess_value(self, u: Floats) -> None:
        """Start the search for the reproductive values from the neutral ones, of which u [deme] is each deme's sum."""
        process, per_copy = self.process, np.zeros(self.nodes.max() + 1)
        per_copy[self.nodes[self.counted]] = (u / (self.fixed @ self.copies))[self.counted]
        copies = process.levels if isinstance(process, demes.DemeLineages) else self.copies
        if per_copy.min() > _LEAST_VALUE:
            process.rough_value = (per_copy[:, None] * copies).ravel()

    @cached_property
    def logs(self) -> Floats:
        """[type]: -log of the chance that its lineage dies out."""
        return self.process.logs(self.process.survival) if self.invades else np.zeros(self.process.size)

    @property
    def invades(self) -> bool:
        return self.process.grows

    @cached_property
    def exponent(self) -> float:
        """The sum of `logs` where the allele is fixed. In one Moran deme it is N log(1 + s)."""
        return float(self.whole @ self.logs)

    @cached_property
    def shares(self) -> Floats:
        """[type]: its part in the reproductive value of the whole population. Without selection their sum is z."""
        value = self.process.growth.value
        return np.asarray(value / (self.whole @ value))

    @cached_property
    def variance(self) -> float:
        """That the sum of `shares` gains in a unit of time, over that sum."""
        numbers = self.process.stable_numbers
        return float(2 * numbers @ self.process.bend(self.shares) / (numbers @ self.shares))


def in_demes(model: Description, name: str, own_chains: bool, kept: Booleans | None = None) -> Allele:
    """For bounded demes. `kept` [node] chooses some that receive no migrants from the others."""
    whole = Carriers(model, name)
    kept = np.ones(len(whole.sizes), bool) if kept is None else kept
    process: Lineages
    if model.placements_in_doubles[0].rule.built_in:
        carriers = whole if kept.all() else Carriers(_part(model, kept), name)
        process = demes.of(carriers) if own_chains else individuals.of(carriers)
        process.is_critical = bool(model.s.is_zero)
    else:
        process = individuals.Jumping(individuals.of_any_rules(whole).among(kept))
    nodes, kinds = model.types.of_deme, np.eye(len(whole.copies))
    return Allele(
        process,
        nodes=(np.cumsum(kept) - 1)[nodes],
        counted=kept[nodes],
        fixed=np.outer(whole.sizes[nodes], kinds[-1]),
        one=model.types.mutant_size * kinds[0],
        copies=whole.copies.astype(float),
    )


def carriers_in(model: Description, name: str, given: InitialState) -> Floats:
    """Return the carriers [deme, kind of carrier] in a start in bounded demes."""
    sizes = entries.floats(model.sizes)
    if model.types.ploidy == 2:
        AA, Aa = initial_state.genotype_counts(model, given).T
        return np.column_stack([Aa, AA if name == "A" else (sizes - AA - Aa).clip(min=0)])
    assert given.x0 is not None
    x0 = entries.floats(given.x0)
    return np.asarray(sizes * (x0 if name == "A" else 1 - x0))[:, None]


def sources(model: Description) -> Booleans:
    """[node]: those of a life cycle whose offspring can reach all demes. The others have no say in what fixes."""
    links, kinds = model.placements_in_doubles[0].links, model.types.per_node
    assert links
    nodes = len(model.types.names)
    return np.isin(np.arange(nodes), graph.source_groups(nodes, links.to // kinds, links.source // kinds)[0])


def _part(model: Description, kept: Booleans) -> Description:
    """A life cycle on some of its nodes, which receive nothing from the others."""
    types, of_types = model.types, np.repeat(kept, model.types.per_node)
    place = np.cumsum(of_types) - 1

    def placed(convert: Convert) -> tuple[Placement, ...]:
        (whole,) = model.place(convert)
        rows, links = of_types[whole.types[:, 0]], whole.sources
        if links:
            to, source, weight, home = links.where(of_types[links.to])
            links = Links(place[to], place[source], weight, home)
        at_home = None if whole.home is None else whole.home[rows]
        return (Placement(whole.rule, place[whole.types[rows]], whole.weight[rows], at_home, links),)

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
    return replace(model, types=part, place=placed, unfold=None)
