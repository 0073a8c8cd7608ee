"""A model as its branching processes see it: a life cycle, a user's process, or reactions."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from ...model import entries, initial_state
from ...model.description import Description
from ...model.entries import Booleans, Floats
from ...model.errors import NoDiffusion, SkerryError
from ...model.initial_state import InitialState
from ...symbolic.expansion import frequencies
from ..lineages import events, levels
from ..lineages.individuals import Jumping
from ..reduction import initial_states
from ..reduction.reduced import ReducedModel
from . import allele, reactions
from .allele import Allele

MOST_MOVES = 5_000_000  # between the levels of all the demes' own chains
_MANY = 500  # immigrants in a generation, which leave a deme no part of its own in drift
_FEW_NODES, _ENOUGH = 10_000, 25  # among more nodes the chains are costly, and are kept only below these immigrants
_LARGEST_N, _LEAST_S = 1e14, 1e-10  # beyond which doubles lose one carrier, and its advantage
LASTING = 10  # where the c of both alleles is above this, fixation waits on a rare accident

PROTECTED_POLYMORPHISM = "each allele invades the other, so the polymorphism is protected"
LASTING_POLYMORPHISM = (
    f"{PROTECTED_POLYMORPHISM}; it ends only by a rare accident, so fixation is no useful question. Use establishment"
)


class Population(ABC):
    """`has_chains` says whether each deme can keep its own chain. `sources` [node] have a say in what fixes."""

    model: Description
    has_chains = is_a_life_cycle = False
    coarseness = 0.0  # of their levels
    sources: Booleans

    def __init__(self, model: Description) -> None:
        if model.types.unscaled:
            raise NoDiffusion(frequencies.obstacle(model))
        if float(model.N) > _LARGEST_N or 0 < abs(float(model.s)) < _LEAST_S:
            raise SkerryError(
                f"the branching method takes N up to {_LARGEST_N:g} and |s| from {_LEAST_S:g}, as it works in doubles; "
                "use the paper's method"
            )
        self.model = model
        self._known: dict[tuple[str, float, bool, bool], Allele] = {}

    def allele(self, name: str, *, s: float | None = None, chains: bool = True, everywhere: bool = False) -> Allele:
        """By whole demes where that is possible and asked for, and in the sources alone unless `everywhere`."""
        key = (
            name,
            float(self.model.s) if s is None else s,
            chains and self.has_chains,
            everywhere or bool(self.sources.all()),
        )
        if key[1] == 0 and self.is_a_life_cycle:  # its alleles are then alike
            key = ("A", *key[1:])
        if key not in self._known:
            self._known[key] = self._allele(*key)
        return self._known[key]

    @property
    def is_lasting(self) -> bool:
        """Whether both alleles persist for so long that the method has nothing to say of fixation."""
        both = [self.allele(name) for name in "AB"]
        return all(each.invades for each in both) and all(each.exponent > LASTING for each in both)

    def nearly_neutral(self, name: str, s: float, chains: bool) -> Allele:
        """As `allele`, but not kept."""
        return self._allele(name, s, chains and self.has_chains, bool(self.sources.all()))

    @abstractmethod
    def _allele(self, name: str, s: float, chains: bool, everywhere: bool) -> Allele: ...

    @abstractmethod
    def carriers(self, name: str, starts: list[InitialState]) -> Floats:
        """[start, deme, kind of carrier]."""


class FixedDemes(Population):
    """Demes of fixed size."""

    def __init__(self, model: Description, u: Floats | None) -> None:
        """`u` [deme] is the paper's, where it is known."""
        super().__init__(model)
        self._u, types = u, model.types
        self.is_a_life_cycle = events.are_local(model)
        if self.is_a_life_cycle:
            self.sources = allele.sources(model)
            copies = types.ploidy * float(model.N) * entries.floats(types.of_nodes(types.beta))
            moves = len(copies) * levels.most(copies) ** (2 if model.clock.is_discrete else 1)
            has_emigrants = np.count_nonzero(self.sources[types.of_deme]) > 1
            enough = _MANY if len(copies) <= _FEW_NODES else _ENOUGH
            self.has_chains = bool(has_emigrants and moves <= MOST_MOVES and immigrants(model).min() < enough)
            self.coarseness = levels.coarseness(copies)
        elif model.placements_in_doubles[0].rule.built_in:
            raise SkerryError("the branching method takes a life cycle that is one rule over links; use simulate")
        else:
            self.sources = np.ones(len(types), bool) if u is None else u > 0

    def _allele(self, name: str, s: float, chains: bool, everywhere: bool) -> Allele:
        model = replace(self.model, s=sp.Float(s, 17))
        vars(model)["placements_in_doubles"] = self.model.placements_in_doubles  # they hold no s
        found = allele.in_demes(model, name, chains, None if everywhere else self.sources)
        if self._u is not None:
            found.guess_value(self._u)
        return found

    def carriers(self, name: str, starts: list[InitialState]) -> Floats:
        return np.array([allele.carriers_in(self.model, name, given) for given in starts])


def immigrants(model: Description) -> Floats:
    """[node]: that a deme of a life cycle gets in a generation."""
    links, types = model.placements_in_doubles[0].links, model.types
    assert links
    nodes, to = len(types.names), links.to // types.per_node
    share = np.bincount(to, links.weight * ~links.home, nodes) / np.bincount(to, links.weight, nodes)
    return np.asarray(share * entries.floats(types.of_nodes(types.beta)) * float(model.N))


class ReactingPopulation(Population):
    """Counts without a bound. Where an allele is fixed, its carriers are what the curve's tangent makes of z = 1."""

    def __init__(self, reduced: ReducedModel) -> None:
        if reduced.manifold is None:
            raise SkerryError("the branching method takes reactions with up to 1,500 counts; use the paper's method")
        super().__init__(reduced.manifold.model)
        reactions.require_independent_carriers(self.model)
        self.reduced, self.manifold, self.sources = reduced, reduced.manifold, reduced.u > 0

    def _of_carriers(self, name: str, x: Floats) -> Floats:
        """[deme, kind of carrier], in numbers."""
        return np.asarray(
            float(self.model.N) * x[reactions.carrying(self.manifold, name)].reshape(len(self.sources), -1)
        )

    def _allele(self, name: str, s: float, chains: bool, everywhere: bool) -> Allele:
        tangent = self.manifold.at(float(name == "B")).tangent
        fixed = self._of_carriers(name, tangent if name == "A" else -tangent).clip(min=0)
        kept = self.sources | everywhere
        happenings = reactions.happenings(self.manifold, name, s).among(np.repeat(kept, fixed.shape[1]))
        is_carrier = reactions.carrying(self.manifold, name)[: self.model.types.per_node]
        one = initial_state.of_a_mutant(self.model)[is_carrier].clip(min=0).astype(float)
        copies = getattr(self.model.types, name).counted[: len(is_carrier)][is_carrier]
        return Allele(Jumping(happenings), np.cumsum(kept) - 1, kept, fixed, one, copies.astype(float))

    def carriers(self, name: str, starts: list[InitialState]) -> Floats:
        return np.array([self._of_carriers(name, initial_states.of_reactions(self.manifold, each)) for each in starts])


def is_lasting(population: Population) -> bool:
    """Return `population.is_lasting`, or False if its branching processes cannot be solved."""
    with suppress(SkerryError):
        return population.is_lasting
    return False
