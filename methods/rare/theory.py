"""The branching method for one model, from any number of starts: Q, T and their estimated errors."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.special import exprel, logit

from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Floats
from ...model.errors import NoDiffusion, SkerryError
from ...model.initial_state import InitialState
from .. import diffusions
from ..curve.reduced import OnCurve
from ..diffusions import AnyDiffusion, chances, gaps
from ..reduction import validity
from ..reduction.reduced import Reduced
from . import flips, shape, times, weak
from .fixation import Branching, Starts, log_Q, with_other_odds
from .flips import Flips
from .populations import InDemes, Population, Reacting
from .shape import Shape
from .times import Missed

_APART = 0.2  # the F_ST from which the limit of rare migration is worked out
_SMALL = -30  # a log Q
_OF_THE_STEPS = 0.005  # the relative error of the steps in time


class Chances(NamedTuple):
    """For each start: its z, log Q, and the estimated error in that."""

    z: Floats
    log_Q: Floats
    error: Floats


class Durations(NamedTuple):
    """For each start: what the diffusion misses of T, and the errors [quantity, start]; None if too costly.

    The times are then multiplied by `factor`.
    """

    missed: Missed | None
    error: Floats | None
    factor: Floats


class _Limit(NamedTuple):
    """The same network as its migration vanishes, by this method and exactly. `F_ST` is that of the true network."""

    theory: "Theory"
    flips: Flips
    neutral_flips: Flips
    F_ST: float

    @property
    def weight(self) -> float:
        """Of the limit in T and in the errors: about the chance that two demes are both fixed, as they are there."""
        return self.F_ST**2

    @property
    def weight_in_Q(self) -> float:
        """The chance that one deme is fixed. It sets in gradually, so that Q does not jump."""
        return min(self.F_ST, 3 * (self.F_ST - _APART))

    def error_in_Q(self, given: list[InitialState] | None) -> Floats:
        """The exact log odds of fixation less this method's, from these starts or from a mutant in each deme.

        Each is taken from its own neutral value, as the two differ a little by the migration that is left.
        """
        theory, chains = self.theory, (self.flips, self.neutral_flips)
        if given is None:
            found, neutral = theory.Q_mutant, theory.branching.mutants.neutral
            exact, exactly_neutral = (chain.Q_mutant for chain in chains)
        else:
            found, neutral = np.exp(theory.chances(given).log_Q), theory.branching.starts(given).neutral
            exact, exactly_neutral = (chain.Q(given) for chain in chains)
        with np.errstate(all="ignore"):
            error = (logit(exact) - logit(exactly_neutral)) - (logit(found) - logit(neutral))
        return np.asarray(np.where((exact > 0) & (exact < 1 - 1e-6), np.nan_to_num(error), 0).clip(-3, 3))

    def error_in_T(self, given: list[InitialState]) -> Floats:
        """The logarithm of the exact T over this method's, once Q is mended."""
        theory = self.theory
        z = with_other_odds(theory.branching.slope, theory.chances(given).z, self.error_in_Q(given))
        missed = theory.missed_by(theory.diffusion, given, z)
        assert missed
        with np.errstate(all="ignore"):
            ratio = self.flips.T(given) / (theory.diffusion.value("T", z) + missed.total)
            return np.asarray(np.nan_to_num(np.log(ratio), nan=0, posinf=0, neginf=0).clip(-3, 3))

    def left(self, error: Floats, of_the_limit: Floats) -> Floats:
        """Of an error, after the mending."""
        return np.asarray((1 - self.weight) * (error + self.weight * abs(of_the_limit)))


class Theory:
    """`reduced` is the paper's reduction, where the model has one, and `F_ST` is its measure.

    One that is only a witness for another method leaves out the costlier solves for pairs of demes.
    """

    def __init__(
        self,
        model: Description,
        reduced: Reduced | OnCurve | None,
        F_ST: float | None,
        limit_of: "Theory | None" = None,
        is_a_witness: bool = False,
    ) -> None:
        self.model, self.reduced, self.F_ST = model, reduced, F_ST
        self._limit_of, self._is_a_witness = limit_of, is_a_witness
        self.population: Population
        if model.types.bounded:
            self.population = InDemes(model, None if reduced is None else np.asarray(reduced.u, float))
        else:
            assert isinstance(reduced, OnCurve)
            self.population = Reacting(reduced)

    @cached_property
    def shape(self) -> Shape:
        if isinstance(self.population, Reacting):
            return shape.OfReactions(self.population, self.population.reduced)
        if not self.population.is_a_life_cycle:
            return shape.OfAProcess(self.population, self._papers)
        in_a_game = self.model.types.frequency_dependent
        return shape.OfALifeCycle(self.population, self.F_ST, self._papers if in_a_game else None, self._is_a_witness)

    @cached_property
    def _papers(self) -> AnyDiffusion | None:
        """At first order in s. Its shape does not change as all migration slows."""
        if self._limit_of:
            return self._limit_of._papers  # noqa: SLF001
        with suppress(NoDiffusion):
            return (OnCurve if self.model.types.local_names else Reduced)(self.model, 1).diffusion
        return None

    @cached_property
    def branching(self) -> Branching:
        return Branching(self.population, self.shape)

    @cached_property
    def diffusion(self) -> AnyDiffusion:
        return _with_slope(self.branching.slope, self.shape.noise)

    # The limit of rare migration

    @cached_property
    def _limit(self) -> "_Limit | None":
        """For a few haploid demes that are far enough apart for it to matter."""
        model, population = self.model, self.population
        applies = population.has_chains and population.sources.all() and model.types.ploidy == 1
        if not (applies and self._limit_of is None and model.D <= flips.MOST_DEMES and (self.F_ST or 0) > _APART):
            return None
        with suppress(SkerryError):
            theory = Theory(flips.with_rare_migration(model), None, 1.0, limit_of=self)
            if theory.population.has_chains and not theory.population.is_lasting:
                selected, neutral = Flips(theory.population), Flips(theory.population, s=0.0)
                return _Limit(theory, selected, neutral, float(self.F_ST or 0))
        return None

    # Q

    def chances(self, given: list[InitialState]) -> Chances:
        starts = self.branching.starts(given)
        return self._chances(starts, self._limit.error_in_Q(given) if self._limit else None)

    def _chances(self, starts: Starts, of_the_limit: Floats | None) -> Chances:
        z, error = self._z(starts, of_the_limit), self._error_in_Q(starts)
        found = log_Q(self.branching.slope, z)
        if self._limit and of_the_limit is not None:  # an error in the log odds is less in log Q, as Q nears 1
            error = self._limit.left(error, of_the_limit * -np.expm1(found))
        return Chances(z, found, error)

    def _z(self, starts: Starts, of_the_limit: Floats | None) -> Floats:
        z = self.branching.z(starts)
        if self._limit is None or of_the_limit is None:
            return z
        return with_other_odds(self.branching.slope, z, self._limit.weight_in_Q * of_the_limit)

    def _error_in_Q(self, starts: Starts) -> Floats:
        """Return the error in log Q. It is summed as one in log Psi, where Q = 1 - exp(-Psi), which has no ceiling."""
        found = _log_Psi(log_Q(self.branching.slope, self.branching.z(starts)))
        rivals = self.branching.rivals(starts)
        error = sum(rival.weight * gaps(_log_Psi(log_Q(rival.slope, rival.z)), found) for rival in rivals)
        return gaps(_log_Q_of(found), _log_Q_of(found - error))

    @cached_property
    def _limit_for_mutants(self) -> Floats | None:
        return self._limit.error_in_Q(None) if self._limit else None

    @cached_property
    def mutant_starts(self) -> Floats:
        """[deme]: z of one mutant."""
        return self._z(self.branching.mutants, self._limit_for_mutants)

    @cached_property
    def Q_mutant(self) -> Floats:
        return chances(self.diffusion, self.mutant_starts)

    @cached_property
    def errors_of_mutants(self) -> Floats:
        """[deme]: in log Q."""
        return self._chances(self.branching.mutants, self._limit_for_mutants).error

    # T

    def missed_by(self, diffusion: AnyDiffusion, given: list[InitialState], z: Floats) -> Missed | None:
        """Of T, by this diffusion or that of another method."""
        if not times.are_affordable(self.population):
            return None
        return times.missed(self.population, given, diffusion, z, self.shape.unseen)

    def durations(self, given: list[InitialState], z: Floats) -> Durations:
        """From the z of `chances`."""
        missed = self.missed_by(self.diffusion, given, z)
        if missed is None:
            return Durations(None, None, np.ones(len(z)))
        starts = self.branching.starts(given)
        predicted = diffusions.logs(self.diffusion, self.branching.z(starts))
        errors = self.errors_in_the_times(self.diffusion, z, missed)
        for rival in self.branching.rivals(starts):
            other = diffusions.logs(_with_slope(rival.slope, self.shape.noise), rival.z)
            errors[1:] += rival.weight * gaps(other, predicted)[1:]
        errors[1:] += self.branching.unseen_barrier / 2 * ((z > 0) & (z < 1))
        with suppress(SkerryError):
            if self._limit:
                of_the_limit = self._limit.error_in_T(given)
                errors[1:] = self._limit.left(errors[1:], of_the_limit)
                return Durations(missed, errors, np.exp(self._limit.weight * of_the_limit))
        return Durations(missed, errors, np.ones(len(z)))

    def errors_in_the_times(self, diffusion: AnyDiffusion, z: Floats, missed: Missed) -> Floats:
        """Return the errors [quantity, start] in the logarithms of any diffusion's times, once `missed` is added.

        They are the doubt in what it misses, and the time that a sweep takes to cross the network. All of that doubt
        may lie in the runs that have one outcome, which are counted as no rarer than they would be without selection.
        """
        slope, noise = diffusions.as_series(diffusion)
        logs = diffusions.logs(diffusion, z)
        Q, rarer = np.exp(logs[0]), np.minimum(z, 1 - z)
        crossing = validity.crossing(self.shape.mixing, float(abs(slope(0.5) * noise(0.5))), Q, z)
        doubt = missed.doubt + abs(missed.total) * self._crowding_in_sinks
        with np.errstate(all="ignore"):
            probabilities = np.maximum([np.ones(len(z)), Q, 1 - Q], rarer)
            times = np.exp(logs[1:]) + np.array([missed.total, missed.fixing, missed.losing]) / probabilities
            fraction = (doubt / probabilities + crossing) / times + _OF_THE_STEPS
            errors = np.where((times > 0) & np.isfinite(missed.total), np.log1p(fraction), np.inf)
        errors = np.where((rarer > 0) | (missed.total != 0), np.nan_to_num(errors, nan=np.inf, posinf=np.inf), 0.0)
        return np.vstack([np.zeros(len(z)), errors])

    @cached_property
    def _crowding_in_sinks(self) -> float:
        """One over their immigrants in a lifetime, at worst, where their carriers had to be taken as independent."""
        population = self.population
        if population.has_chains or population.sources.all():
            return 0.0
        neutral = population.allele("A", s=0.0, everywhere=True)
        sizes = neutral.fixed.sum(axis=1)[~self.shape.neutral.counted]
        rate = weak.mixing(population, everywhere=True) / neutral.process.turnover
        return float(1 / (rate * max(sizes.min(), 1)))


def _log_Psi(log_Q: Floats) -> Floats:
    """Return the logarithm of Psi = -log(1 - Q), which is Q itself while that is small."""
    with np.errstate(divide="ignore"):
        Q = np.exp(log_Q).clip(max=1 - np.finfo(float).eps)
        return np.where(log_Q < _SMALL, log_Q, np.log(-np.log1p(-Q)))


def _log_Q_of(log_Psi: Floats) -> Floats:
    return np.asarray(log_Psi + np.log(exprel(-np.exp(log_Psi))))


def _with_slope(slope: Chebyshev, noise: Chebyshev) -> AnyDiffusion:
    return diffusions.of_series(slope * noise, noise)
