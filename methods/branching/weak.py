"""The branching processes at first order in s, and what their independence misses at that order.

With h = c v, where v is the reproductive value, F(h) = 0 gives c = (the growth rate)/(half the variance): Haldane's
(1927) formula, for the whole population. It holds for either sign, and so says how each allele fares when it is rare
even where it cannot invade.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ...model import entries
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Floats
from ...model.errors import SkerryError
from ..finite_size import pairs
from ..lineages import events
from ..reduction import network
from ..reduction.profile import profile_of
from ..reduction.straight import StraightManifold
from .populations import Population

_SMALL = 1e-6  # of s, in the difference that stands for a derivative
_LEAST = 1e-9  # s in that difference, which rounding must not swamp


class FirstOrder:
    """Of one allele. `exponent` is the c above. `moved` [type] is what selection adds to its neutral `shares`."""

    def __init__(self, population: Population, name: str, chains: bool = True) -> None:
        self.neutral, s = population.allele(name, s=0.0, chains=chains), float(population.model.s)
        process, v = self.neutral.process, self.neutral.shares
        share = max(_SMALL, _LEAST / abs(s)) if s else 1.0
        nearby = population.nearly_neutral(name, share * s, chains).process
        self._selected = (nearby.linear(v) - process.linear(v)) / share
        self._bend = process.bend(v)
        numbers = process.stable_numbers
        self.exponent = float(numbers @ self._selected / (numbers @ self._bend))

    @cached_property
    def moved(self) -> Floats:
        """The next order of h/c solves -J w = selected - c bend, and -log(1 - h)/c adds c v**2/2."""
        process, v = self.neutral.process, self.neutral.shares
        solve = process.solver(np.zeros(process.size), 1e-12 * process.quickest)
        moved = solve(self._selected - self.exponent * self._bend) + self.exponent * v**2 / 2
        return np.asarray(moved - v * (self.neutral.whole @ moved))


def in_place(population: Population, name: str) -> float:
    """The c of single carriers at the model's own s, if selection did not move them between demes or genotypes.

    With the neutral v, it is the c for which exp(-c v) has no change on average. In one deme that is exact.
    """
    neutral, process = population.allele(name, s=0.0, chains=False), population.allele(name, chains=False).process
    v, numbers = neutral.shares, neutral.process.stable_numbers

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


class ExactFirstOrder(NamedTuple):
    """The refined method's first order: the slow coordinate is z + x'S(1 - x), and the exponent N s kappa."""

    exponent: float
    S: Floats

    def moved(self, x: Floats) -> Floats:
        """For frequencies [start, deme]."""
        return np.asarray(((x @ self.S) * (1 - x)).sum(axis=1))

    def moved_by_mutants(self, one: Floats) -> Floats:
        """`one` [deme] is the frequency of a mutant there."""
        return np.asarray(one * (self.S.sum(axis=1) - one * np.diag(self.S)))


def exact(model: Description) -> ExactFirstOrder | None:
    """For haploids under constant selection."""
    if model.types.frequency_dependent or not network.applies(model):
        return None
    with suppress(SkerryError):
        manifold, N, s = StraightManifold(model.by_deme), float(model.N), float(model.s)
        if pairs.applies(manifold.network):
            found = pairs.matched(manifold.network, profile_of(manifold))
            return ExactFirstOrder(N * s * float(found.kappa[1][0]), s * found.S)
    return None


def returns(model: Description, u: Floats) -> float:
    """The chance that a line of ancestors is back in its deme after two migrations, weighted by u [deme].

    The branching of demes treats such a return as a fresh start, so this is the size of what it leaves out.
    """
    links, kinds = model.placements_in_doubles[0].links, model.types.per_node
    assert links
    links = events.away(links._replace(to=links.to // kinds, source=links.source // kinds))
    nodes, demes = len(model.types.names), model.types.of_nodes(model.types.demes(entries.floats))
    chance = links.weight / np.bincount(links.to, links.weight, nodes)[links.to]
    from_one = chance / events.sources_per_link(model, links, demes)
    out, back = (events.by_node(links._replace(weight=weight), nodes) for weight in (chance, from_one))
    return float(u @ out.multiply(back.T).sum(axis=1)[model.types.of_deme])


def mixing(population: Population, everywhere: bool = False) -> float:
    """Roughly the slowest rate at which a neutral allele evens out, by inverse iteration; infinite if it is even."""
    process, types = population.allele("A", s=0.0, chains=False, everywhere=everywhere).process, population.model.types
    slowest = math.inf
    if types.torus and population.is_a_life_cycle:  # its demes are one node, so the waves along it are not seen below
        leaving = _leaving(population)
        slowest = 2 * leaving * math.sin(math.pi / float(max(types.torus))) ** 2 / len(types.torus)
    if process.size > 1:
        (rate, value), numbers = process.growth, process.stable_numbers
        solve = process.solver(np.zeros(process.size), rate + 1e-12 * process.quickest)
        mode = np.random.default_rng(0).standard_normal(process.size)
        for _ in range(12):
            mode = mode / np.linalg.norm(mode)
            mode = solve(mode - value * (numbers @ mode))
            mode -= value * (numbers @ mode)
        slowest = min(slowest, 1 / float(np.linalg.norm(mode)))
    return slowest


def _leaving(population: Population) -> float:
    """The rate at which a line of ancestors leaves a deme of the only node."""
    model = population.model
    links = model.placements_in_doubles[0].links
    assert links
    share = links.weight[~links.home].sum() / links.weight.sum()
    return float(share if model.clock.is_discrete else share / entries.floats(model.sizes).sum())
