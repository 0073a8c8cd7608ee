"""What a diffusion misses of T while an allele is rare: the first generations of a lineage, and the last of the other.

For each allele, the time for which it is rare in the branching process replaces that in the diffusion. `duration.py`
has both. What counts as rare is a choice, so two are made: their mean is used, and half their gap is its doubt.
"""

import math
from typing import NamedTuple

import mpmath
import numpy as np
from mpmath import mpf
from numpy.polynomial import Chebyshev

from ...model.entries import Booleans, Floats, Real
from ...model.initial_state import InitialState
from .. import calibration
from ..diffusion.diffusions import UNKNOWN_FATE, Diffusion, Fate
from . import duration
from .allele import Allele
from .populations import Population

MOST_NODES = 1_000
MOST_TYPES = 50_000

_KAPPAS = np.array(calibration.RARITY_SCALES)
_UNSEEN = 1e-6  # a chance of loss below which the rounding of the branching process hides that outcome's part


class MissedTime(NamedTuple):
    """Arrays with an entry for each start: the parts of T from the runs in which A fixes and is lost; and the doubt."""

    fixing: Floats
    losing: Floats
    uncertainty: Floats

    @property
    def total(self) -> Floats:
        return self.fixing + self.losing


def are_affordable(population: Population) -> bool:
    """Each of several hundred steps takes a factoring."""
    process = population.allele("A", everywhere=True).process
    return len(population.sources) <= MOST_NODES and process.size <= MOST_TYPES


def lingering(population: Population) -> float:
    """The larger c of the two alleles in the demes downstream, where one may persist though it can never fix."""
    return 0.0 if population.sources.all() else max(_downstream(population, name) for name in "AB")


def _downstream(population: Population, name: str) -> float:
    allele = population.allele(name, everywhere=True)
    return float(allele.whole @ (allele.logs * ~_in_a_source(population, allele)))


def _in_a_source(population: Population, allele: Allele) -> Booleans:
    """[type]."""
    return np.repeat(population.sources, allele.process.size // len(population.sources))


def missed(
    population: Population, given: list[InitialState], diffusion: Diffusion, z: Floats, unseen: Chebyshev
) -> MissedTime:
    """By this diffusion, from its starts z. `unseen` is a part of its slope that no branching process has."""
    Q, (slope, noise) = np.asarray(diffusion.value("Q", z), float), diffusion.series
    slope = slope - unseen
    lost_A, kept_A, doubt_A = _while_rare(population, "A", given, _End(z, 1 - Q, slope(0), 2 * noise(0)))
    lost_B, kept_B, doubt_B = _while_rare(population, "B", given, _End(1 - z, Q, -slope(1), 2 * noise(1)))
    return MissedTime(fixing=kept_A + lost_B, losing=lost_A + kept_B, uncertainty=doubt_A + doubt_B)


class _End(NamedTuple):
    """The diffusion as one allele sees it: its share, its chance to be lost, and its Feller diffusion."""

    z: Floats
    lost: Floats
    exponent: float
    variance: float


def _while_rare(
    population: Population, name: str, given: list[InitialState], end: _End
) -> tuple[Floats, Floats, Floats]:
    """The time that is missed in the runs that lose this allele, in those that keep it, and the doubt in their sum."""
    allele, neutral = population.allele(name, everywhere=True), population.allele(name, s=0.0, everywhere=True)
    census = allele.census(population.carriers(name, given))
    may_linger = (end.lost > 0) & census.any(axis=1)
    for_ever = np.where(may_linger, np.inf, 0), np.zeros(len(given)), np.zeros(len(given))
    if _downstream(population, name):
        return for_ever
    # A last weight, with the chance of loss in it, picks out the lineages that are lost.
    shares = neutral.shares * _in_a_source(population, allele)
    weights = np.vstack([np.outer(_KAPPAS, shares), _KAPPAS[0] * shares + allele.logs])
    thetas = np.r_[_KAPPAS, _KAPPAS[0] + max(end.exponent, 0)]
    drift_rate = _KAPPAS[0] * neutral.variance / 2
    if allele.invades:
        gained = duration.in_branching(allele.process, census, weights, drift_rate)
    else:  # every lineage is lost, so the last weight is the first again
        gained = duration.in_branching(allele.process, census, weights[:-1], drift_rate)[:, [0, 1, 0]]
    if not np.isfinite(gained).all():
        return for_ever
    in_the_diffusion = duration.in_a_diffusion(end.z, end.exponent, end.variance, thetas)
    gained -= in_the_diffusion
    widely_rare, narrowly_rare, when_lost = gained.T

    # From a common start, the allele becomes rare only as often as the diffusion loses it.
    dies_out = np.exp(-census @ allele.logs)
    visits = np.minimum(end.lost / np.maximum(dies_out, 1e-300), 1)
    visits = np.where(dies_out > _UNSEEN, visits, 1 - end.z)
    whole = visits * (widely_rare + narrowly_rare) / 2
    spread = visits * abs(widely_rare - narrowly_rare) / 2
    kept = visits * (widely_rare - when_lost)
    # An allele that escapes early loss may yet be lost, as a harmful recessive is.
    escapes = np.maximum(1 - dies_out, -np.expm1(-max(end.exponent, 0) * end.z))
    kept *= np.minimum(np.divide(1 - end.lost, escapes, out=np.ones(len(escapes)), where=escapes > 0), 1)
    lost = np.where(dies_out > _UNSEEN, whole - kept, 0)

    # All of this is believed of a rare start. Of a common one, only a large gain in an allele that declines.
    rarity = np.exp(-((end.z / calibration.RARE_FREQUENCY) ** calibration.RARE_FREQUENCY_POWER))
    believed = rarity
    if not allele.invades:
        unsure = (
            visits
            * (abs(end.variance / neutral.variance - 1) + calibration.COMMON_ALLELE_UNCERTAINTY)
            * in_the_diffusion[:, :2].mean(axis=1)
        )
        believed = rarity + (1 - rarity) * _beyond(whole, unsure)
    return (
        believed * lost,
        believed * (whole - lost),
        spread + calibration.COMMON_START_WEIGHT * abs(whole) * (1 - rarity),
    )


def _beyond(gained: Floats, unsure: Floats) -> Floats:
    """The share of its gain in time that is believed of an allele that starts common.

    Its lineages are not independent, so a small gain or any loss is only a doubt. A large gain in a declining allele
    is real: it lingers in a slow corner of the network.
    """
    return np.divide(gained - unsure, gained, out=np.zeros(len(gained)), where=gained > unsure)


def with_missed(fate: Fate, missed: MissedTime | None) -> Fate:
    """For one start. A time that would not stay positive and finite is NaN, as the theory has then failed."""
    if missed is None or not missed.total[0]:
        return fate

    def given_the_outcome(time: Real | None, part: float, chance: Real) -> Real | None:
        return _positive(time + part / chance) if time is not None and chance > _UNSEEN**2 else time

    if missed.total[0] == math.inf:
        return UNKNOWN_FATE._replace(Q=fate.Q, log_Q=fate.log_Q)
    T = _positive(fate.T + float(missed.total[0]))
    log = mpmath.log if isinstance(T, mpf) else math.log
    return fate._replace(
        T=T,
        log_T=fate.log_T if fate.T == math.inf else log(T),
        T_fixation=given_the_outcome(fate.T_fixation, float(missed.fixing[0]), fate.Q),
        T_loss=given_the_outcome(fate.T_loss, float(missed.losing[0]), 1 - fate.Q),
    )


def _positive(time: Real) -> Real:
    return time if time > 0 else math.nan
