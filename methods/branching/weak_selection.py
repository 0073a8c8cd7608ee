"""What the branching method takes from weak selection: the shape of the ratio 2M/V, the variance, and the neutral z.

With h = c v, where v is the reproductive value, F(h) = 0 gives c = (the growth rate)/(half the variance) at first order
in s: Haldane's (1927) formula, for the whole population. It holds for either sign, and so says how each allele fares
when it is rare even where it cannot invade. The refined method's first order shows what independent lineages miss at
that order.
"""

import math
from contextlib import suppress

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.optimize import brentq

from ...model import entries
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Floats
from ...model.errors import SkerryError
from ...model.initial_state import InitialState
from ..diffusion.diffusions import Diffusion, SeriesDiffusion
from ..finite_size import coalescence, pairs
from ..lineages.carriers import away_from_home, link_matrix, migrant_fractions, node_links, sources_per_link
from ..reduction import network
from ..reduction.profile import profile_of
from ..reduction.reduced import ReducedModel
from ..reduction.straight import StraightManifold
from .populations import Population

_SMALL = 1e-6  # of s, in the difference that stands for a derivative
_LEAST = 1e-9  # s in that difference, which rounding must not swamp


class _FirstOrder:
    """One allele's process at first order in s. `exponent` is the c of Haldane's formula."""

    def __init__(self, population: Population, name: str, chains: bool = True) -> None:
        self.neutral, s = population.allele(name, s=0.0, chains=chains), float(population.model.s)
        process, v = self.neutral.process, self.neutral.reproductive_values
        fraction = max(_SMALL, _LEAST / abs(s)) if s else 1.0
        nearby = population.nearly_neutral(name, fraction * s, chains).process
        self._selected = (nearby.linear(v) - process.linear(v)) / fraction
        self._curvature = process.curvature(v)
        numbers = process.stable_numbers
        self.exponent = float(numbers @ self._selected / (numbers @ self._curvature))

    @cached_property
    def shift(self) -> Floats:
        """What selection adds to the neutral reproductive values [type].

        The next order of h/c solves -J w = selected - c curvature, and -log(1 - h)/c adds c v**2/2.
        """
        process, v = self.neutral.process, self.neutral.reproductive_values
        solve = process.solver(np.zeros(process.size), 1e-12 * process.fastest_rate)
        shift = solve(self._selected - self.exponent * self._curvature) + self.exponent * v**2 / 2
        return np.asarray(shift - v * (self.neutral.fixed_census @ shift))


def _exponent_in_place(population: Population, name: str) -> float:
    """Return the c of single carriers at the model's own s, if selection did not move them between demes or genotypes.

    With the neutral v, it is the c for which exp(-c v) has no change on average. In one deme that is exact.
    """
    neutral, process = population.allele(name, s=0.0, chains=False), population.allele(name, chains=False).process
    v, numbers = neutral.reproductive_values, neutral.process.stable_numbers

    def mean_change(c: float) -> float:
        with np.errstate(over="ignore"):  # far beyond the root, where only the sign matters
            change = process.change(-np.expm1(-c * v)).clip(min=-1e200)
        return float(numbers @ (change * np.exp(c * v))) / c

    nearest = math.copysign(1e-13 / v.max(), numbers @ process.linear(v))
    if mean_change(nearest) * nearest <= 0:
        return 0.0
    furthest = 2 * nearest
    while mean_change(furthest) * nearest > 0:
        furthest *= 4
        if abs(furthest) * v.max() > 20:
            return furthest
    return float(brentq(mean_change, nearest, furthest, rtol=1e-12))


def exact_first_order(model: Description) -> pairs.Matched | None:
    """Return the refined method's first order, if the model is of haploids under constant selection."""
    if model.types.frequency_dependent or not network.applies(model):
        return None
    with suppress(SkerryError):
        manifold = StraightManifold(model.by_deme)
        if pairs.applies(manifold.network):
            return pairs.matched(manifold.network, profile_of(manifold))
    return None


def return_probability(model: Description, u: Floats) -> float:
    """Return the probability that an ancestral lineage is back in its deme after two migrations, weighted by u [deme].

    The branching of demes treats such a return as a new colony, so this is the size of what it leaves out.
    """
    links, types = away_from_home(node_links(model)), model.types
    nodes, demes = len(types.names), types.of_nodes(types.demes(entries.floats))
    to_any = links.weight / np.bincount(links.to, links.weight, nodes)[links.to]
    to_one = to_any / sources_per_link(model, links, demes)
    there_and_back = link_matrix(links, to_any, nodes).multiply(link_matrix(links, to_one, nodes).T)
    return float(u @ there_and_back.sum(axis=1)[types.of_deme])


def mixing_rate(population: Population, everywhere: bool = False) -> float:
    """Return roughly the slowest rate at which a neutral allele evens out, by inverse iteration; inf in one deme."""
    process, types = population.allele("A", s=0.0, chains=False, everywhere=everywhere).process, population.model.types
    slowest = math.inf
    if types.torus and population.is_a_life_cycle:  # its demes are one node, so the waves along it are not seen below
        leaving = float(migrant_fractions(population.model)[0])  # the rate at which an ancestral lineage moves
        if not process.is_discrete:
            leaving /= float(entries.floats(population.model.sizes).sum())
        slowest = 2 * leaving * math.sin(math.pi / float(max(types.torus))) ** 2 / len(types.torus)
    if process.size > 1:
        (rate, value), numbers = process.growth, process.stable_numbers
        solve = process.solver(np.zeros(process.size), rate + 1e-12 * process.fastest_rate)
        mode = np.random.default_rng(0).standard_normal(process.size)
        for _ in range(12):
            mode = mode / np.linalg.norm(mode)
            mode = solve(mode - value * (numbers @ mode))
            mode -= value * (numbers @ mode)
        slowest = min(slowest, 1 / float(np.linalg.norm(mode)))
    return slowest


Z = Chebyshev.identity(domain=(0, 1))

_QUICKLY_PAIRED, _MOST_PAIRED = 100, 400  # demes
_STRONG = 20  # a ratio 2M/V, above which the pairs are solved for only where that is quick


class Shape:
    """The diffusion of z under weak selection. `F_ST` is that of the model's reduction, if it has one.

    Attributes:
        ratio: 2M/V, where selection does not move the allele between demes.
        ends: The parts of it at z = 0 and z = 1 that the branching processes see.
        at_first_order: The mean ratio of the branching processes, at first order in s.
        b: The variance that z gains in a unit of T, over 2 z(1 - z).
        nonlinear: The part of the ratio that is only the reduction's, and so lacks the effects of small demes.
        by_the_chains: The part of it that the demes' own chains add to what single carriers give.
    """

    ratio: Chebyshev
    ends: tuple[float, float]
    at_first_order = 0.0
    b: Chebyshev
    nonlinear = by_the_chains = 0 * Z
    most_paired = _MOST_PAIRED

    def __init__(self, population: Population, F_ST: float | None) -> None:
        self.population, self.neutral, self._F_ST = population, population.allele("A", s=0.0), F_ST

    @cached_property
    def u(self) -> Floats:
        """The neutral reproductive value of each deme, which is its weight in z."""
        return self.neutral.of_whole_demes(self.neutral.reproductive_values)

    @cached_property
    def mixing(self) -> float:
        return mixing_rate(self.population)

    @cached_property
    def relatedness(self) -> float:
        """The probability that a carrier meets its kin: F_ST, plus one over the number of individuals."""
        F = self._F_ST
        if F is None:  # as in the island model, whose F is 1/(N m)
            F = len(self.u) * self.neutral.variance / (2 * self.mixing)
        return F + 1 / float(self.neutral.fixed.sum())

    @property
    def needs_pairs(self) -> bool:
        """Whether to solve for all pairs of demes: where that is quick, or selection is weak and it is affordable."""
        is_weak = abs(sum(self.ends)) / 2 < _STRONG
        return bool(self.population.model.D <= (self.most_paired if is_weak else _QUICKLY_PAIRED))

    @property
    def unseen(self) -> Chebyshev:
        """The linear function of z through what the branching processes do not see of the ratio at its ends."""
        return (self.ratio(0) - self.ends[0]) * (1 - Z) + (self.ratio(1) - self.ends[1]) * Z

    @cached_property
    def strength(self) -> float:
        """The growth that weak selection gives at its strongest, in one lifetime."""
        process = self.population.allele("A", s=0.0, chains=False).process
        return max(map(abs, self.ends)) * self.neutral.variance / (2 * process.turnover)

    def neutral_z(self, states: list[InitialState], census: Floats) -> Floats:
        """Return the neutral z of initial states that have this census [state, type] of A."""
        is_fixed = [each.x0 is not None and all(x == 1 for x in each.x0[self.neutral.counted]) for each in states]
        return np.where(is_fixed, 1.0, census @ self.neutral.reproductive_values)

    @property
    def neutral_mutants(self) -> Floats:
        return self.neutral.of_mutants(self.neutral.reproductive_values)

    def shift(self, name: str) -> Floats | None:
        """Return what the first order in s adds to an allele's reproductive values [type], if that is known."""
        return None


class LifeCycleShape(Shape):
    """A life cycle's shape, with the ends of its branching processes. A game bends it as it does the reduction's."""

    def __init__(
        self, population: Population, F_ST: float | None, first_order: Diffusion | None, is_quick: bool
    ) -> None:
        super().__init__(population, F_ST)
        self.most_paired = _QUICKLY_PAIRED if is_quick else _MOST_PAIRED
        self._first = {name: _FirstOrder(population, name) for name in "AB"}
        self.at_first_order = (self._first["A"].exponent - self._first["B"].exponent) / 2
        A, B = (self._first[name].exponent - _FirstOrder(population, name, chains=False).exponent for name in "AB")
        self.by_the_chains = A * (1 - Z) - B * Z
        self.ends = at_zero, at_one = A + _exponent_in_place(population, "A"), -B - _exponent_in_place(population, "B")
        if first_order:
            ratio, _ = first_order.series
            self.nonlinear = (ratio - ratio(0) * (1 - Z) - ratio(1) * Z).trim(1e-10 * float(np.abs(ratio.coef).max()))
        self.ratio = at_zero * (1 - Z) + at_one * Z + self.nonlinear

    def shift(self, name: str) -> Floats:
        return self._first[name].shift

    @cached_property
    def b(self) -> Chebyshev:
        """The variance from the coalescence times, where those are quick; otherwise that of a rare allele."""
        variance, model = self.neutral.variance, self.population.model
        if self.needs_pairs:
            with suppress(SkerryError):
                variance = 1 / coalescence.times(model).of_the_whole
        return 0 * Z + variance / 2


class ProcessShape(Shape):
    """The shape of a user's process: its reduction's, if it has one. Its branching processes see its terms in 1/N."""

    def __init__(self, population: Population, first_order: Diffusion | None) -> None:
        super().__init__(population, None)
        self.ratio, self.b = first_order.series if first_order else (0 * Z, 0 * Z + self.neutral.variance / 2)
        self.ends = float(self.ratio(0)), float(self.ratio(1))


class ReactionsShape(Shape):
    """The shape of the reduction of reactions. Their branching processes lack its noise-induced drift."""

    def __init__(self, population: Population, reduced: ReducedModel) -> None:
        if reduced.profile is None:
            raise SkerryError("this diffusion is too steep for the branching method; use the paper's, or exact")
        profile, s = reduced.profile, float(reduced.model.s)
        super().__init__(population, profile.manifold.largest_variation)
        self.reduced, self.b, selection = reduced, profile.b / float(reduced.N), profile.selection(s, 1)
        self.ratio, _ = SeriesDiffusion(profile.drift(s, 1), self.b).series
        self.ends = float(selection(0) / self.b(0)), float(selection(1) / self.b(1))

    def neutral_z(self, states: list[InitialState], census: Floats) -> Floats:
        return np.array([self.reduced.z_of(each) for each in states], float)

    @property
    def neutral_mutants(self) -> Floats:
        return np.asarray(self.reduced.z_of_mutants, float)
