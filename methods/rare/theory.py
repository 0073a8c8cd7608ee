"""The branching method for one model, from any number of starts: Q, T and their estimated errors."""

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from ...model.description import Description
from ...model.entries import Floats
from ...model.errors import NoDiffusion
from ...model.start import Start
from .. import diffusions
from ..curve.reduced import OnCurve
from ..diffusions import AnyDiffusion, chances
from ..reduction.reduced import Reduced
from . import shape, times
from .fixation import Branching, Starts
from .populations import InDemes, Population, Reacting
from .shape import Shape
from .times import Missed


class Chances(NamedTuple):
    """For each start: its z, log Q, and the estimated error in that."""

    z: Floats
    log_Q: Floats
    error: Floats


class Durations(NamedTuple):
    """For each start: what the diffusion misses of T, and the estimated error in log T; None if too costly."""

    missed: Missed | None
    error: Floats | None


class Theory:
    """`reduced` is the paper's reduction, where the model has one, and `F_ST` is its measure."""

    def __init__(self, model: Description, reduced: Reduced | OnCurve | None, F_ST: float | None) -> None:
        self.model, self.reduced, self.F_ST = model, reduced, F_ST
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
        return shape.OfALifeCycle(self.population, self.F_ST, self._papers if in_a_game else None)

    @property
    def _papers(self) -> AnyDiffusion | None:
        """At first order in s."""
        with suppress(NoDiffusion):
            return (OnCurve if self.model.types.kinds else Reduced)(self.model, 1).diffusion
        return None

    @cached_property
    def branching(self) -> Branching:
        return Branching(self.population, self.shape)

    @cached_property
    def diffusion(self) -> AnyDiffusion:
        return _with_slope(self.branching.slope, self.shape.noise)

    # Q

    def chances(self, given: list[Start]) -> Chances:
        starts = self.branching.starts(given)
        z = self.branching.z(starts)
        return Chances(z, _log_Q(self.branching.slope, z), self._error_in_Q(starts))

    def _error_in_Q(self, starts: Starts) -> Floats:
        found = _log_Q(self.branching.slope, self.branching.z(starts))
        gaps = (rival.weight * _gaps(_log_Q(rival.slope, rival.z), found) for rival in self.branching.rivals(starts))
        return np.asarray(sum(gaps))

    @cached_property
    def Q_mutant(self) -> Floats:
        return chances(_with_slope(self.branching.slope, _ONE), self.branching.z(self.branching.mutants))

    @cached_property
    def error_of_mutants(self) -> float:
        """In log Q: the mean over some demes, from the worst for a mutant to the best, weighted by its chance."""
        order = np.argsort(self.Q_mutant)
        some = order[np.unique(np.linspace(0, len(order) - 1, 16).round().astype(int))]
        errors = self._error_in_Q(Starts(*(column[some] for column in self.branching.mutants)))
        return float(np.average(errors, weights=self.Q_mutant[some] + 1e-300))

    # T

    def missed_by(self, diffusion: AnyDiffusion, given: list[Start], z: Floats) -> Missed | None:
        """Of T, by this diffusion or that of another method."""
        if not times.are_affordable(self.population):
            return None
        return times.missed(self.population, given, diffusion, z, self.shape.unseen)

    def durations(self, given: list[Start]) -> Durations:
        starts = self.branching.starts(given)
        z = self.branching.z(starts)
        missed = self.missed_by(self.diffusion, given, z)
        if missed is None:
            return Durations(None, None)
        log_T = self.diffusion.value("log_T", z)
        errors = sum(
            rival.weight * _gaps(_with_slope(rival.slope, self.shape.noise).value("log_T", rival.z), log_T)
            for rival in self.branching.rivals(starts)
        )
        return Durations(missed, errors + self.doubt_in_T(self.diffusion, z, missed))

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
            doubt = np.where(
                (T > 0) & np.isfinite(missed.total),
                np.log1p((missed.doubt + _OF_A_CROSSING * crossing) / T + _OF_THE_STEPS),
                np.inf,
            )
        return np.where(((z > 0) & (z < 1)) | (missed.total != 0), np.nan_to_num(doubt, nan=np.inf), 0.0)


_ONE = 0 * shape.Z + 1
_OF_A_CROSSING = 0.5  # the share of it that the diffusion is taken to miss
_OF_THE_STEPS = 0.005  # the relative error of the steps in time


def _with_slope(slope: Chebyshev, noise: Chebyshev) -> AnyDiffusion:
    return diffusions.of_series(slope * noise, noise)


def _log_Q(slope: Chebyshev, z: Floats) -> Floats:
    return np.asarray(_with_slope(slope, _ONE).value("log_Q", z))


def _gaps(a: Floats, b: Floats) -> Floats:
    return diffusions.gaps(a.tolist(), b.tolist())
