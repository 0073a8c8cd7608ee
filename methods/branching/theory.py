"""The branching method for one model: Q and T from any number of initial states.

For a few demes with little migration, the method is run again on the same network as its migration vanishes. The exact
answer is known there (`low_migration.py`), and a part of the gap between the two corrects the result.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Floats
from ...model.errors import NoDiffusion, SkerryError
from ...model.initial_state import InitialState
from ..calibration import (
    LARGEST_LOW_MIGRATION_CORRECTION,
    LOW_MIGRATION_MIN_FST,
    LOW_MIGRATION_ONSET,
    LOW_MIGRATION_POWER,
)
from ..diffusion.diffusions import Diffusion, of_series
from ..reduction.reduced import ReducedModel
from . import duration, low_migration
from .duration import MissedTime
from .fixation import EffectiveSelection, InitialOdds, log_Q, with_other_odds
from .low_migration import LowMigrationChain
from .populations import FixedDemes, Population, ReactingPopulation
from .weak_selection import LifeCycleShape, ProcessShape, ReactionsShape, Shape


class Origins(NamedTuple):
    """The initial frequencies of the diffusion, for several initial states.

    Attributes:
        odds: What the branching processes make of each state.
        limit_error: The exact log odds of fixation less the method's, in the low-migration limit; 0 without that limit.
        z: The initial frequency, with the correction from that limit.
    """

    odds: InitialOdds
    limit_error: Floats
    z: Floats


class Durations(NamedTuple):
    """The corrections to the diffusion's T from several initial states.

    Attributes:
        missed: What is added to it; None if that is too costly to find.
        limit_error: The logarithm of the exact T over the method's, in the low-migration limit; None without that.
        factor: By which the sum is then multiplied.
    """

    missed: MissedTime | None
    limit_error: Floats | None
    factor: Floats


class LowMigrationLimit(NamedTuple):
    """The same network as its migration vanishes, by this method and exactly. `F_ST` is that of the true network."""

    theory: "BranchingTheory"
    chain: LowMigrationChain
    neutral_chain: LowMigrationChain
    F_ST: float

    @property
    def weight(self) -> float:
        """Its weight in T and in the errors: about the probability that two demes are both fixed, as they are there."""
        return float(self.F_ST**LOW_MIGRATION_POWER)

    @property
    def weight_in_Q(self) -> float:
        """The probability that one deme is fixed. It sets in gradually, so that Q does not jump."""
        return min(self.F_ST, LOW_MIGRATION_ONSET * (self.F_ST - LOW_MIGRATION_MIN_FST))

    def error_in_Q(self, states: list[InitialState] | None) -> Floats:
        """Return the exact log odds of fixation less this method's, from these states or from a mutant in each deme.

        Each is taken from its own neutral value, as the two differ a little by the migration that is left.
        """
        theory, chains = self.theory, (self.chain, self.neutral_chain)
        origins = theory.mutants if states is None else theory.origins(states)
        exact, exactly_neutral = (chain.Q_mutant if states is None else chain.Q(states) for chain in chains)
        predicted = np.exp(log_Q(theory.selection.ratio, origins.z))
        with np.errstate(all="ignore"):
            error = (logit(exact) - logit(exactly_neutral)) - (logit(predicted) - logit(origins.odds.neutral))
        is_resolved = (exact > 0) & (exact < 1 - 1e-6)
        return _limited(np.where(is_resolved, np.nan_to_num(error), 0))

    def error_in_T(self, states: list[InitialState], error_in_Q: Floats) -> Floats:
        """Return the logarithm of the exact T over this method's, once its Q is corrected."""
        theory = self.theory
        z = with_other_odds(theory.selection.ratio, theory.origins(states).z, error_in_Q)
        missed = theory.missed_by(theory.diffusion, states, z)
        assert missed
        with np.errstate(all="ignore"):
            error = np.log(self.chain.T(states) / (theory.diffusion.value("T", z) + missed.total))
        return _limited(np.nan_to_num(error, nan=0, posinf=0, neginf=0))


def _limited(error: Floats) -> Floats:
    return error.clip(-LARGEST_LOW_MIGRATION_CORRECTION, LARGEST_LOW_MIGRATION_CORRECTION)


class BranchingTheory:
    """The method for a model, with its reduction if it has one. Reactions need that.

    One that `is_a_cross_check` of another method leaves out the costlier solves for pairs of demes. One that is the
    low-migration `limit_of` another has an F_ST of 1.
    """

    def __init__(
        self,
        model: Description,
        reduced: ReducedModel | None,
        is_a_cross_check: bool = False,
        limit_of: "BranchingTheory | None" = None,
    ) -> None:
        self.model, self.reduced = model, reduced
        self.F_ST: float | None = None
        if limit_of:
            self.F_ST = 1.0
        elif reduced:
            self.F_ST = reduced.F_ST
        self._limit_of, self._is_a_cross_check = limit_of, is_a_cross_check
        self.population: Population
        if model.types.bounded:
            self.population = FixedDemes(model, None if reduced is None else np.asarray(reduced.u, float))
        else:
            assert reduced
            self.population = ReactingPopulation(reduced)

    @cached_property
    def shape(self) -> Shape:
        if isinstance(self.population, ReactingPopulation):
            return ReactionsShape(self.population, self.population.reduced)
        if not self.population.is_a_life_cycle:
            return ProcessShape(self.population, self.first_order)
        of_a_game = self.first_order if self.model.types.frequency_dependent else None
        return LifeCycleShape(self.population, self.F_ST, of_a_game, self._is_a_cross_check)

    @cached_property
    def first_order(self) -> Diffusion | None:
        """The paper's diffusion at first order in s, if there is one. Its shape does not change as migration slows."""
        if self._limit_of:
            return self._limit_of.first_order
        with suppress(NoDiffusion):
            return (self.reduced or ReducedModel(self.model, order=1)).diffusion_in_doubles(1)
        return None

    @cached_property
    def selection(self) -> EffectiveSelection:
        return EffectiveSelection(self.population, self.shape)

    @cached_property
    def diffusion(self) -> Diffusion:
        return of_series(self.selection.ratio * self.shape.b, self.shape.b)

    @cached_property
    def limit(self) -> LowMigrationLimit | None:
        """The low-migration limit, for a few haploid demes that are far enough apart for it to matter."""
        model, population, F_ST = self.model, self.population, self.F_ST or 0.0
        applies = population.has_chains and population.sources.all() and model.types.ploidy == 1
        if not applies or self._limit_of or model.D > low_migration.MOST_DEMES or F_ST <= LOW_MIGRATION_MIN_FST:
            return None
        with suppress(SkerryError):
            theory = BranchingTheory(low_migration.with_rare_migration(model), None, limit_of=self)
            if theory.population.has_chains and not theory.population.is_lasting:
                selected, neutral = LowMigrationChain(theory.population), LowMigrationChain(theory.population, s=0.0)
                return LowMigrationLimit(theory, selected, neutral, F_ST)
        return None

    # Q

    def origins(self, states: list[InitialState]) -> Origins:
        return self._origins(self.selection.initial_odds(states), states)

    @cached_property
    def mutants(self) -> Origins:
        """The origins of one mutant in each deme."""
        return self._origins(self.selection.odds_of_mutants, None)

    def _origins(self, odds: InitialOdds, states: list[InitialState] | None) -> Origins:
        z = self.selection.z(odds)
        if self.limit is None:
            return Origins(odds, 0 * z, z)
        error = self.limit.error_in_Q(states)
        return Origins(odds, error, with_other_odds(self.selection.ratio, z, self.limit.weight_in_Q * error))

    @cached_property
    def Q_mutant(self) -> Floats:
        return self.diffusion.Q(self.mutants.z)

    # T

    def missed_by(self, diffusion: Diffusion, states: list[InitialState], z: Floats) -> MissedTime | None:
        """Return what this method's diffusion, or another's, misses of T; None if that is too costly."""
        if not duration.are_affordable(self.population):
            return None
        return duration.missed(self.population, states, diffusion, z, self.shape.unseen)

    def durations(self, states: list[InitialState], origins: Origins) -> Durations:
        missed = self.missed_by(self.diffusion, states, origins.z)
        with suppress(SkerryError):
            if missed and self.limit:
                error = self.limit.error_in_T(states, origins.limit_error)
                return Durations(missed, error, np.exp(self.limit.weight * error))
        return Durations(missed, None, np.ones(len(states)))
