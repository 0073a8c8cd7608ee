"""The branching method for one model, from any number of starts: Q, T and their estimated errors."""

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.special import logit

from ...model.description import Description
from ...model.entries import Floats
from ...model.errors import NoDiffusion, SkerryError
from ...model.start import Start
from .. import diffusions
from ..curve.reduced import OnCurve
from ..diffusions import AnyDiffusion, Fixation, chances
from ..reduction.reduced import Reduced
from . import flips, shape, times, weak
from .fixation import Branching, Starts, log_Q, with_other_odds
from .flips import Flips
from .populations import InDemes, Population, Reacting
from .shape import Shape
from .times import Missed

_APART = 0.2  # the F_ST from which the limit of rare migration is worked out
_OF_A_CROSSING = 0.5  # the share of its time that the diffusion is taken to miss
_OF_THE_STEPS = 0.005  # the relative error of the steps in time


class Chances(NamedTuple):
    """For each start: its z, log Q, and the estimated error in that."""

    z: Floats
    log_Q: Floats
    error: Floats


class Durations(NamedTuple):
    """For each start: what the diffusion misses of T, and the estimated error in log T; None if too costly.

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

    def error_in_Q(self, given: list[Start] | None) -> Floats:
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

    def error_in_T(self, given: list[Start]) -> Floats:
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
            return (OnCurve if self.model.types.kinds else Reduced)(self.model, 1).diffusion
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

    def chances(self, given: list[Start]) -> Chances:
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
        found = log_Q(self.branching.slope, self.branching.z(starts))
        gaps = (rival.weight * _gaps(log_Q(rival.slope, rival.z), found) for rival in self.branching.rivals(starts))
        return np.asarray(sum(gaps))

    @cached_property
    def _limit_for_mutants(self) -> Floats | None:
        return self._limit.error_in_Q(None) if self._limit else None

    @cached_property
    def Q_mutant(self) -> Floats:
        return chances(self.diffusion, self._z(self.branching.mutants, self._limit_for_mutants))

    @cached_property
    def error_of_mutants(self) -> float:
        """In log Q: the mean over some demes, from the worst for a mutant to the best, weighted by its chance."""
        order, of_the_limit = np.argsort(self.Q_mutant), self._limit_for_mutants
        some = order[np.unique(np.linspace(0, len(order) - 1, 16).round().astype(int))]
        starts = Starts(*(column[some] for column in self.branching.mutants))
        errors = self._chances(starts, None if of_the_limit is None else of_the_limit[some]).error
        return float(np.average(errors, weights=self.Q_mutant[some] + 1e-300))

    # T

    def missed_by(self, diffusion: AnyDiffusion, given: list[Start], z: Floats) -> Missed | None:
        """Of T, by this diffusion or that of another method."""
        if not times.are_affordable(self.population):
            return None
        return times.missed(self.population, given, diffusion, z, self.shape.unseen)

    def durations(self, given: list[Start], z: Floats) -> Durations:
        """From the z of `chances`."""
        missed = self.missed_by(self.diffusion, given, z)
        if missed is None:
            return Durations(None, None, np.ones(len(z)))
        starts = self.branching.starts(given)
        log_T = self.diffusion.value("log_T", self.branching.z(starts))
        errors = self.doubt_in_T(self.diffusion, z, missed) + sum(
            rival.weight * _gaps(_with_slope(rival.slope, self.shape.noise).value("log_T", rival.z), log_T)
            for rival in self.branching.rivals(starts)
        )
        errors = errors + self.branching.unseen_barrier / 2 * ((z > 0) & (z < 1))
        with suppress(SkerryError):
            if self._limit:
                of_the_limit = self._limit.error_in_T(given)
                factor = np.exp(self._limit.weight * of_the_limit)
                return Durations(missed, self._limit.left(errors, of_the_limit), factor)
        return Durations(missed, errors, np.ones(len(z)))

    def doubt_in_T(self, diffusion: AnyDiffusion, z: Floats, missed: Missed) -> Floats:
        """In log T, for any diffusion: from what it misses, and from the time that a sweep takes to cross the network.

        A sweep at the rate r crosses as Fisher's wave in about 1/sqrt(r m), where m is the slowest rate of mixing.
        """
        slope, noise = diffusions.as_series(diffusion)
        rate, mixing = float(abs(slope(0.5) * noise(0.5))), self.shape.mixing
        Q = diffusion.value("Q", z)
        crosses = np.minimum(Q + (1 - Q) * z, 1 - Q + Q * (1 - z))
        crossing = crosses / (mixing + math.sqrt(mixing * rate)) if math.isfinite(mixing) else 0
        with np.errstate(all="ignore"):
            T = diffusion.value("T", z) + missed.total
            in_sinks = abs(missed.total) * self._crowding_in_sinks
            share = (missed.doubt + in_sinks + _OF_A_CROSSING * crossing) / T + _OF_THE_STEPS
            doubt = np.where((T > 0) & np.isfinite(missed.total), np.log1p(share), np.inf)
        return np.where(((z > 0) & (z < 1)) | (missed.total != 0), np.nan_to_num(doubt, nan=np.inf), 0.0)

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

    def roughly(self, fixation: Fixation) -> Fixation:
        """With a guess for a log Q or log T that no method gave. It serves only to say if a simulation would finish."""
        A, B = (self.population.allele(name) for name in "AB")
        held = max(min(A.exponent, B.exponent), times.lingering(self.population))
        guesses = {
            "log_Q": -math.log(self.shape.neutral.fixed.sum()),
            "log_T": held - math.log(self.shape.neutral.variance),
        }
        return fixation._replace(**{key: guess for key, guess in guesses.items() if math.isnan(getattr(fixation, key))})


def _with_slope(slope: Chebyshev, noise: Chebyshev) -> AnyDiffusion:
    return diffusions.of_series(slope * noise, noise)


def _gaps(a: Floats, b: Floats) -> Floats:
    return diffusions.gaps(a.tolist(), b.tolist())
