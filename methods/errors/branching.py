"""The errors of the branching method, from sensitivity variants: each takes one of its assumptions the other way."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.special import exprel

from ...model.caching import cached_property
from ...model.entries import Floats
from .. import calibration
from ..branching.duration import MissedTime
from ..branching.fixation import InitialOdds, log_Q
from ..branching.theory import BranchingTheory, Durations, Origins
from ..branching.weak_selection import Z, mixing_rate
from ..diffusion.diffusions import Diffusion, of_series
from .delays import crossing
from .logs import gaps

_SMALL = -30  # a log Q


class Variant(NamedTuple):
    """Another ratio 2M/V and initial frequency. Its gap from the prediction counts with this `weight` in the error."""

    ratio: Chebyshev
    z: Floats
    weight: Floats | float = 1


class BranchingErrors:
    """The estimated errors of a theory, in logarithms, from any initial states."""

    def __init__(self, theory: BranchingTheory) -> None:
        self.theory = theory

    def in_Q(self, origins: Origins) -> Floats:
        """Return the errors in log Q. They are summed in log Psi, where Q = 1 - exp(-Psi), which has no ceiling."""
        selection = self.theory.selection
        log_Psi = _log_Psi(log_Q(selection.ratio, selection.z(origins.odds)))
        variants = self._variants(origins.odds)
        error = sum(each.weight * gaps(_log_Psi(log_Q(each.ratio, each.z)), log_Psi) for each in variants)
        errors = gaps(_log_Q_of(log_Psi), _log_Q_of(log_Psi - error))
        if self.theory.limit is None:
            return errors
        loss = -np.expm1(log_Q(selection.ratio, origins.z))  # an error in the log odds is less in log Q, as Q nears 1
        return self._residual_error(errors, origins.limit_error * loss)

    @cached_property
    def of_mutants(self) -> Floats:
        """The errors in log Q [deme] of one mutant."""
        return self.in_Q(self.theory.mutants)

    def in_T(self, origins: Origins, durations: Durations) -> Floats:
        """Return the errors [time, initial state] in the logarithms of the three times; NaN if they are not known."""
        theory, b, z = self.theory, self.theory.shape.b, origins.z
        if durations.missed is None:
            return np.full((3, len(z)), np.nan)
        predicted = theory.diffusion.logs(theory.selection.z(origins.odds))
        errors = self.of_the_missed_time(theory.diffusion, z, durations.missed)
        for variant in self._variants(origins.odds):
            errors += variant.weight * gaps(of_series(variant.ratio * b, b).logs(variant.z), predicted)[1:]
        errors += calibration.UNSEEN_BARRIER_WEIGHT * self._unseen_barrier * ((z > 0) & (z < 1))
        return errors if durations.limit_error is None else self._residual_error(errors, durations.limit_error)

    def _residual_error(self, error: Floats, limit_error: Floats) -> Floats:
        """Return the error that remains after the low-migration correction: (1 - w)(error + w abs(limit_error))."""
        assert self.theory.limit
        weight = self.theory.limit.weight
        return np.asarray((1 - weight) * (error + weight * abs(limit_error)))

    def of_the_missed_time(self, diffusion: Diffusion, z: Floats, missed: MissedTime) -> Floats:
        """Return the errors [time, initial state] in the logarithms of any diffusion's times, once `missed` is added.

        They are the uncertainty in what it misses, and the time that a sweep takes to cross the network. All of that
        may lie in the runs that have one outcome, which are counted as no rarer than they would be without selection.
        """
        (ratio, b), logs = diffusion.series, diffusion.logs(z)
        Q, rarer = np.exp(logs[0]), np.minimum(z, 1 - z)
        to_cross = crossing(self.theory.shape.mixing, float(abs(ratio(0.5) * b(0.5))), Q, z)
        uncertainty = missed.uncertainty + abs(missed.total) * self._relatedness_in_sinks
        with np.errstate(all="ignore"):
            probabilities = np.maximum([np.ones(len(z)), Q, 1 - Q], rarer)
            times = np.exp(logs[1:]) + np.array([missed.total, missed.fixing, missed.losing]) / probabilities
            fraction = (uncertainty / probabilities + to_cross) / times + calibration.TIME_STEP_ERROR
            errors = np.where((times > 0) & np.isfinite(missed.total), np.log1p(fraction), np.inf)
        return np.where((rarer > 0) | (missed.total != 0), np.nan_to_num(errors, nan=np.inf, posinf=np.inf), 0.0)

    @cached_property
    def _relatedness_in_sinks(self) -> float:
        """One over the fewest immigrants that a sink gets in a lifetime, where its carriers count as independent."""
        population = self.theory.population
        if population.has_chains or population.sources.all():
            return 0.0
        neutral = population.allele("A", s=0.0, everywhere=True)
        sizes = neutral.fixed.sum(axis=1)[~self.theory.shape.neutral.counted]
        rate = mixing_rate(population, everywhere=True) / neutral.process.turnover
        return float(1 / (rate * max(sizes.min(), 1)))

    @property
    def _unseen_barrier(self) -> float:
        """By how much log T may be too small where both invade: the weaker can hold out for a time of order exp(c)."""
        selection = self.theory.selection
        weaker = min(selection.A.exponent, selection.B.exponent)
        Phi = selection.ratio.integ(lbnd=0)(np.linspace(0, 1, 101))
        in_the_diffusion = Phi.max() - max(Phi[0], Phi[-1])
        return float(max(weaker - in_the_diffusion, 0) * (1 - 1 / exprel(min(weaker, 700))))

    def _variants(self, odds: InitialOdds) -> Iterator[Variant]:
        selection, shape, population = self.theory.selection, self.theory.shape, self.theory.population
        z, ratio, correction = selection.z(odds), selection.ratio, selection.weight * selection.missed
        both_invade, relatedness = selection.A.invades and selection.B.invades, min(shape.relatedness, 1)
        # That the surplus lasts to the far end, as under strong selection, or reverses, as at second order.
        yield Variant(selection.ratio_with(selection.carried + (-1 if selection.carried > 0 else 1)) + correction, z)
        if both_invade:  # that they contest all demes alike
            yield Variant(selection.ratio_of_the_stronger, odds.z(0.0), calibration.BOTH_INVADE_WEIGHT)
            yield Variant(ratio, odds.z(0.0), calibration.BOTH_INVADE_WEIGHT)
        # That the shape is as weak selection has it.
        varying = shape.ratio - shape.ratio.integ(lbnd=0)(1)
        yield Variant(ratio + shape.strength * varying + shape.relatedness * shape.nonlinear, z)
        # That the demes of a common allele count as they would among residents.
        as_if_rare = odds._replace(shift=odds.shift * (1 - odds.common))
        yield Variant(ratio, selection.z(as_if_rare), calibration.COMMON_ALLELE_WEIGHT)
        if not population.has_chains:  # that a carrier never meets another
            yield Variant(ratio * (1 + relatedness), z)
            yield Variant(ratio, odds.z(-relatedness * odds.shift))
            return
        # That demes are full or empty after all. This c matters to an allele that must overcome the other's.
        in_full_demes = ratio - selection.mixing_gain["A"] * (1 - Z) + selection.mixing_gain["B"] * Z
        yield Variant(in_full_demes, z, calibration.FULL_DEMES_WEIGHT * (1 if both_invade else odds.common))
        # That a large deme's chain has a level for every number of copies.
        yield Variant(ratio * (1 + population.coarseness * relatedness), z)
        if self.theory.model.types.ploidy > 1:  # that genotypes are in their neutral proportions
            yield Variant(ratio * (1 + shape.strength), z)
        # That lineages never return to a deme, and that the exact first order corrects this only as far as its weight.
        with_returns = odds._replace(shift=odds.shift * (1 - selection.returns))
        yield Variant(ratio, selection.z(with_returns), calibration.RETURNS_WEIGHT)
        if selection.exact_first_order:
            yield Variant(ratio - correction + selection.missed, z, calibration.FIRST_ORDER_WEIGHT)
            yield Variant(ratio - correction, odds.z(0.0), calibration.FIRST_ORDER_WEIGHT)
        else:
            yield Variant(ratio + selection.returns * shape.by_the_chains, z)
            yield Variant(ratio, odds.z(np.tanh(selection.weight * selection.returns * odds.weak_shift)))


def _log_Psi(log_Q: Floats) -> Floats:
    """Return the logarithm of Psi = -log(1 - Q), which is Q itself while that is small."""
    with np.errstate(divide="ignore"):
        Q = np.exp(log_Q).clip(max=1 - np.finfo(float).eps)
        return np.where(log_Q < _SMALL, log_Q, np.log(-np.log1p(-Q)))


def _log_Q_of(log_Psi: Floats) -> Floats:
    return np.asarray(log_Psi + np.log(exprel(-np.exp(log_Psi))))
