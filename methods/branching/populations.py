"""A model as its branching processes see it: a life cycle, a user's process, or reactions."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp
from scipy.sparse import csr_array, vstack

from ...model import entries, initial_state
from ...model.description import Description
from ...model.entries import Booleans, Floats, Integers
from ...model.errors import NoDiffusion, SkerryError
from ...model.initial_state import InitialState
from ...model.parts.rules import SIZE, STRENGTH, Rule
from ...symbolic.expansion import frequencies
from ..calibration import LASTING_EXPONENT, MANY_IMMIGRANTS
from ..lineages import levels
from ..lineages.carriers import are_local, migrant_fractions
from ..lineages.individuals import CarrierEvents, GeneralLineages
from ..reduction import initial_states
from ..reduction.initial_states import residents
from ..reduction.manifold import SlowManifold
from ..reduction.moments import RateEquations
from ..reduction.reduced import ReducedModel
from .allele import Allele, carriers_in, in_demes, source_nodes

MOST_MOVES = 5_000_000  # between the levels of all the demes' own chains
_FEW_NODES, _FEW_IMMIGRANTS = (
    10_000,
    25,
)  # among more nodes the chains are costly, and are kept only below these immigrants
_LARGEST_N, _LEAST_S = 1e14, 1e-10  # beyond which doubles lose one carrier, and its advantage

PROTECTED_POLYMORPHISM = "each allele invades the other, so the polymorphism is protected"
LASTING_POLYMORPHISM = (
    f"{PROTECTED_POLYMORPHISM}; it ends only by a rare accident, so fixation is no useful question. Use establishment"
)


class Population(ABC):
    """A model with the branching processes of its two alleles, each of which is built once.

    Attributes:
        has_chains: Whether each deme can keep its own chain.
        coarseness: That of the levels of those chains, as in `lineages/levels.py`.
        sources: [node]: whether its offspring can reach all demes. Only those decide what fixes.
    """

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
        """Return an allele's process, at the model's own s unless another is given.

        It is that of whole demes where `chains` asks for it and that is possible. It holds only the sources, unless it
        is asked for `everywhere`.
        """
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
        return all(each.invades for each in both) and all(each.exponent > LASTING_EXPONENT for each in both)

    def nearly_neutral(self, name: str, s: float, chains: bool) -> Allele:
        """Return an allele's process in the sources, without keeping it for later."""
        return self._allele(name, s, chains and self.has_chains, bool(self.sources.all()))

    @abstractmethod
    def _allele(self, name: str, s: float, chains: bool, everywhere: bool) -> Allele: ...

    @abstractmethod
    def carriers(self, name: str, states: list[InitialState]) -> Floats:
        """Return the numbers of an allele's carriers [initial state, deme, genotype]."""


class FixedDemes(Population):
    """A population in demes of fixed size. `u` [deme] has the reproductive values of its reduction, if it has one."""

    def __init__(self, model: Description, u: Floats | None) -> None:
        super().__init__(model)
        self._u, types = u, model.types
        self.is_a_life_cycle = are_local(model)
        if self.is_a_life_cycle:
            self.sources = source_nodes(model)
            copies = types.ploidy * float(model.N) * entries.floats(types.of_nodes(types.beta))
            moves = len(copies) * levels.most(copies) ** (2 if model.clock.is_discrete else 1)
            has_emigrants = np.count_nonzero(self.sources[types.of_deme]) > 1
            enough = MANY_IMMIGRANTS if len(copies) <= _FEW_NODES else _FEW_IMMIGRANTS
            self.has_chains = bool(has_emigrants and moves <= MOST_MOVES and immigrants(model).min() < enough)
            self.coarseness = levels.coarseness(copies)
        elif model.placements_in_doubles[0].rule.built_in:
            raise SkerryError("the branching method takes a life cycle that is one rule over links; use simulate")
        else:
            self.sources = np.ones(len(types), bool) if u is None else u > 0

    def _allele(self, name: str, s: float, chains: bool, everywhere: bool) -> Allele:
        model = replace(self.model, s=sp.Float(s, 17))
        vars(model)["placements_in_doubles"] = self.model.placements_in_doubles  # they hold no s
        built = in_demes(model, name, chains, self.sources | everywhere)
        if self._u is not None:
            built.guess_value(self._u)
        return built

    def carriers(self, name: str, states: list[InitialState]) -> Floats:
        return np.array([carriers_in(self.model, name, initial) for initial in states])


def immigrants(model: Description) -> Floats:
    """Return the number of immigrants [node] that a deme of a life cycle gets in a generation."""
    return np.asarray(
        migrant_fractions(model) * entries.floats(model.types.of_nodes(model.types.beta)) * float(model.N)
    )


class ReactingPopulation(Population):
    """A population of reactions. The carriers of a fixed allele are extrapolated along the manifold's tangent."""

    def __init__(self, reduced: ReducedModel) -> None:
        if reduced.manifold is None:
            raise SkerryError("the branching method takes reactions with up to 1,500 counts; use the paper's method")
        super().__init__(reduced.manifold.model)
        _require_independent_carriers(self.model)
        self.reduced, self.manifold, self.sources = reduced, reduced.manifold, reduced.u > 0

    def _of_carriers(self, name: str, x: Floats) -> Floats:
        """Return the numbers of carriers [deme, genotype] in the state x."""
        return np.asarray(float(self.model.N) * x[_carrying(self.manifold, name)].reshape(len(self.sources), -1))

    def _allele(self, name: str, s: float, chains: bool, everywhere: bool) -> Allele:
        tangent = self.manifold.at(float(name == "B")).tangent
        fixed = self._of_carriers(name, tangent if name == "A" else -tangent).clip(min=0)
        kept = self.sources | everywhere
        events = _events_of_reactions(self.manifold, name, s).among(np.repeat(kept, fixed.shape[1]))
        is_carrier = _carrying(self.manifold, name)[: self.model.types.per_node]
        one = initial_state.mutant_step(self.model)[is_carrier].clip(min=0).astype(float)
        copies = getattr(self.model.types, name).counted[: len(is_carrier)][is_carrier]
        return Allele(GeneralLineages(events), np.cumsum(kept) - 1, kept, fixed, one, copies.astype(float))

    def carriers(self, name: str, states: list[InitialState]) -> Floats:
        return np.array([self._of_carriers(name, initial_states.of_reactions(self.manifold, each)) for each in states])


def is_lasting(population: Population) -> bool:
    """Return `population.is_lasting`, or False if its branching processes cannot be solved."""
    with suppress(SkerryError):
        return population.is_lasting
    return False


_ROUNDING = 1e-12  # of the largest slope
_HUGE_N = sp.Float("1e40", 100)  # with enough digits to see one carrier among so many


def _carrying(manifold: SlowManifold, allele: str) -> Booleans:
    """Return whether each type carries the allele."""
    return np.asarray(getattr(manifold.model.types, allele).counted > 0)


def _events_of_reactions(manifold: SlowManifold, allele: str, s: float) -> CarrierEvents:
    """Return the events of the carriers of a rare allele under reactions, as N grows.

    The residents are at their equilibrium at this s. A carrier's rates are the derivatives in its count. A reaction
    that changes the carriers cannot happen without them, so its derivatives are not negative. Those of the other
    reactions may be, as where carriers take births from the residents, and play no part in the branching process.
    """
    flow, is_carrier = RateEquations(manifold.model, s), _carrying(manifold, allele)
    x = residents(manifold, "B" if allele == "A" else "A", s)
    place = np.cumsum(is_carrier) - 1
    parents, rates, changes = [], [], []
    for parent, rate, types, jumps in flow.slopes(x):
        changes_carriers = (is_carrier[types] & (jumps != 0)).any(axis=1)
        is_event = is_carrier[parent] & changes_carriers & (rate != 0)
        parents.append(place[parent[is_event]])
        rates.append(rate[is_event])
        changes.append(_changes(types[is_event], jumps[is_event], len(x))[:, np.flatnonzero(is_carrier)])
    change = csr_array(vstack(changes, format="csr"))
    slopes = np.concatenate(rates)
    is_rounding = (slopes < 0) & (slopes > -_ROUNDING * slopes.max(initial=0))
    return CarrierEvents(np.concatenate(parents), np.where(is_rounding, 0.0, slopes), change)


def _require_independent_carriers(model: Description) -> None:
    """Refuse a model in which a few carriers affect each other's rates however large N is, as in a/(a + 50)."""
    for placement in model.placements_in_doubles:
        for allele in "AB":
            is_carrier = getattr(model.types, allele).counted[placement.types[:1]].ravel() > 0
            for transition in placement.rule.transitions:
                changes_carriers = is_carrier.size and np.array(transition.jump)[is_carrier].any()
                if changes_carriers and not _is_linear(transition.rate, placement.rule, is_carrier):
                    raise SkerryError(
                        f"while {allele} is rare, the rate of {transition.name} is not in proportion to its carriers, "
                        "so their lineages are not independent as the branching method needs; use exact or simulate"
                    )


def _is_linear(rate: sp.Expr, rule: Rule, is_carrier: Booleans) -> bool:
    """Return whether a few carriers [slot] together have the sum of their single rates, at one arbitrary state."""

    def among_residents(carriers: Floats) -> sp.Expr:
        values = {SIZE: _HUGE_N, STRENGTH: sp.Rational(1, 7)}
        for k, slot in enumerate(rule.slots):
            count = sp.Float(float(carriers[k]), 100) if is_carrier[k] else _HUGE_N / (k + 3)
            values |= {slot.count: count, slot.size: _HUGE_N, slot.rest: _HUGE_N - count}
            values |= dict.fromkeys(slot.traits, sp.Rational(1, k + 2))
        return rate.xreplace(values).evalf(100)

    few, one = np.arange(2, len(rule.slots) + 2, dtype=float), np.eye(len(rule.slots))
    together = among_residents(few)
    singly = sp.Add(*(int(few[k]) * among_residents(one[k]) for k in np.flatnonzero(is_carrier)))
    per_common_carrier = among_residents(float(_HUGE_N) / (few + 9)) / _HUGE_N
    gap, size = abs(together - singly), abs(together) + abs(per_common_carrier)
    return bool(gap.is_finite and size.is_finite and gap <= 1e-15 * size)


def _changes(types: Integers, jumps: Floats, size: int) -> csr_array:
    """Return the change [instance, type] in each count, from the types and their jumps [instance, slot]."""
    rows = np.repeat(np.arange(len(types)), types.shape[1])
    return csr_array((jumps.ravel(), (rows, types.ravel())), shape=(len(types), size))
