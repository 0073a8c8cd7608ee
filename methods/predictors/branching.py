"""The branching method. It needs no separation of timescales, and is best where selection outruns genetic drift."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np

from ...model.description import Description
from ...model.entries import Floats
from ...model.errors import NoDiffusion, SkerryError
from ...model.initial_state import InitialState
from ...symbolic.expansion import generation_time
from ..branching.duration import with_missed
from ..branching.populations import LASTING_POLYMORPHISM, PROTECTED_POLYMORPHISM
from ..branching.theory import BranchingTheory
from ..calibration import NOTICEABLE_IN_ESTABLISHMENT, SMALL_DEMES_MIN_FST
from ..diffusion.diffusions import UNKNOWN_FATE, Diffusion
from ..errors import cross_checks
from ..errors.cross_checks import ShownErrors
from ..errors.measures import TRY_AUTO
from ..reduction.reduced import ReducedModel
from .base import Estimate, Invasion, Predictor, uniform_states
from .theories import Theories

WITH_DRIFT = "establishment allows for genetic drift within the demes, as they are small or their migration is weak"
UNDONE_BY_DRIFT = "establishment is 0: A would invade large demes, but genetic drift within these undoes its advantage"

_BOTH_INVADE = "both alleles can invade"
_NO_TIME = "an allele lingers where it cannot fix, or for far longer or shorter than the diffusion allows"
_MOST_GENOTYPES = 120  # counts in all diploid demes, up to which the reduction is worked out beside


class Branching(Predictor):
    name = "branching"

    @classmethod
    def prepared(cls, model: Description, first: InitialState | None, order: int | None, digits: int | None) -> Self:
        """Return it with the reduction, which reactions need. In fixed demes that is used only where it is quick."""
        if not model.types.bounded or (model.types.ploidy == 2 and 2 * model.D <= _MOST_GENOTYPES):
            return super().prepared(model, first, order, digits)
        with suppress(NoDiffusion):
            if model.types.ploidy == 1:
                reduced = ReducedModel(model)
                _ = reduced.u  # a process shows here whether it has a reduction
                return cls(Theories(model, reduced), is_alone=True)
        return cls(Theories(model, None), is_alone=True)

    @property
    def is_worth_trying(self) -> bool:
        return self.theories.reduced is not None or self.model.types.bounded

    @property
    def _theory(self) -> BranchingTheory:
        return self.theories.branching.theory

    def estimate(self, initial: InitialState) -> Estimate:
        invasion = invasion_of(self._theory) if self.is_alone else None
        estimate = self._if_lasting(initial) if self._theory.population.is_lasting else self._if_absorbed(initial)
        return replace(estimate, invasion=invasion, notes=invasion.notes) if invasion else estimate

    def along(self, quantity: str, z0: Floats, diffusion: Diffusion | None) -> Floats:
        theory, states = self._theory, uniform_states(self.model, z0)
        if theory.population.is_lasting:
            raise SkerryError(LASTING_POLYMORPHISM)
        origins = theory.origins(states)
        values = np.asarray(theory.diffusion.value(quantity, origins.z))
        if quantity == "Q":
            return values
        missed, _, factor = theory.durations(states, origins)
        return values if missed is None else (values + missed.total) * factor

    @property
    def _u(self) -> Floats:
        reduced = self.theories.reduced
        return self._theory.shape.u if reduced is None else np.asarray(reduced.u, float)

    def _if_lasting(self, initial: InitialState) -> Estimate:
        """Return no values for a polymorphism that lasts, unless one allele is absent from the initial state."""
        u, measures = self._u, self.theories.measures
        estimate = Estimate(
            z0=math.nan,
            u=u,
            fate=UNKNOWN_FATE,
            Q_mutant=np.full(len(u), math.nan),
            measures=measures,
            cause=_BOTH_INVADE,
            warnings=(LASTING_POLYMORPHISM,),
        )
        if initial.x0 is None or set(initial.x0.tolist()) not in ({0}, {1}):
            return estimate
        z0, diffusion, no_errors = float(initial.x0[0]), self._theory.diffusion, measures.with_errors(np.zeros(4), None)
        return replace(estimate, z0=z0, fate=diffusion.fate(z0), measures=no_errors, diffusion=diffusion)

    def _if_absorbed(self, initial: InitialState) -> Estimate:
        theory, of_the_theory = self._theory, self.theories.branching
        origins = theory.origins([initial])
        durations, z0 = theory.durations([initial], origins), float(origins.z[0])
        fate = with_missed(theory.diffusion.fate(z0), durations.missed).slower(float(durations.factor[0]))
        errors = np.r_[of_the_theory.in_Q(origins), of_the_theory.in_T(origins, durations)[:, 0]]
        shown = self._shown_by_own_rates(initial, np.r_[z0, theory.mutants.z])
        measures = self.theories.measures.with_errors(
            errors + shown.errors, of_the_theory.of_mutants + shown.of_mutants
        )
        cause = shown.cause if shown.errors[:2].sum() > np.nansum(errors[:2]) else self._cause
        warnings = measures.warnings(cause)
        if math.isnan(fate.T):
            measures, cause = measures._replace(T_error=None, T_fixation_error=None, T_loss_error=None), _NO_TIME
            warnings = [*(each for each in warnings if each.startswith("Q")), f"no value for T: {_NO_TIME}{TRY_AUTO}"]
        return Estimate(
            z0=z0,
            u=self._u,
            fate=fate,
            Q_mutant=theory.Q_mutant,
            measures=measures,
            diffusion=theory.diffusion,
            cause=cause,
            warnings=tuple(warnings),
        )

    def _shown_by_own_rates(self, initial: InitialState, z: Floats) -> ShownErrors:
        reduced = self.theories.reduced
        if reduced.has_constant_selection if reduced else self._theory.population.is_a_life_cycle:
            return ShownErrors(np.zeros(4), np.zeros(len(z) - 1))
        with suppress(NoDiffusion):
            if reduced:
                return cross_checks.by_own_rates(self._theory, self.theories.unexpanded, initial, z)
        return ShownErrors.unknown(z)

    @property
    def _cause(self) -> str:
        if self._theory.selection.A.invades and self._theory.selection.B.invades:
            return _BOTH_INVADE
        return "lineages compete before they are established, or the allele is slow to cross the network"


def invasion_of(theory: BranchingTheory) -> Invasion:
    """Return the growth rates of single carriers, and their establishment unless small demes change that."""
    population, notes = theory.population, []
    A, B = (population.allele(name, chains=False, everywhere=True) for name in "AB")
    establishment = -np.expm1(-A.of_mutants(A.exponents))
    if (
        population.has_chains
        and (theory.shape.relatedness if theory.F_ST is None else theory.F_ST) > SMALL_DEMES_MIN_FST
    ):
        in_demes = population.allele("A", everywhere=True)
        by_chains = -np.expm1(-in_demes.of_mutants(in_demes.exponents))
        if abs(by_chains - establishment).max() > NOTICEABLE_IN_ESTABLISHMENT * establishment.max():
            establishment = by_chains
            notes.append(WITH_DRIFT if by_chains.any() else UNDONE_BY_DRIFT)
    growth_A, growth_B = (_per_generation(theory.model, allele.process.growth.rate) for allele in (A, B))
    if growth_A > 0 and growth_B > 0 and not population.is_lasting:
        notes.append(f"{PROTECTED_POLYMORPHISM} in large demes; in these, genetic drift ends it")
    return Invasion(growth_A, growth_B, establishment, tuple(notes))


def _per_generation(model: Description, rate: float) -> float:
    """Return a growth rate as the r of exp(r t), for t in generations. Rates that show none keep their own unit."""
    if model.clock.is_discrete:
        return math.log1p(rate) if rate > -1 else -math.inf
    return rate * float(generation_time.generation_of(model).length or 1)
