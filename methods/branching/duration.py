"""What a diffusion misses of T while an allele is rare: the first generations of a lineage, and the last of the other.

For each allele, the time for which it is rare in the branching process replaces that in the Feller diffusion that
stands for it. What counts as rare is a choice, so two are made: their mean is used, and half their gap is its
uncertainty.

That time is the integral of the probability that the allele is present, each state weighted by exp(-kappa z). The
weight has no sharp edge, and so it is the difference of two solutions of the branching process's own equation: the
probability w(t) that a lineage is alive, and the v(t) that begins at 1 - exp(-kappa z). Lineages that are lost count
for their whole lives, and those that spread until they are common. The sum is finite even without selection.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import mpmath
import numpy as np
from mpmath import mpf
from numpy.polynomial import Chebyshev
from scipy.integrate import simpson
from scipy.special import exprel

from ...model.entries import Booleans, Floats, Real
from ...model.initial_state import InitialState
from .. import calibration
from ..diffusion.diffusions import UNKNOWN_FATE, Diffusion, Fate
from ..lineages.process import ALMOST_ONE, Lineages
from .allele import Allele
from .populations import Population

MOST_NODES = 1_000
MOST_TYPES = 50_000

_KAPPAS = np.array(calibration.RARITY_SCALES)
_UNSEEN = 1e-6  # a probability of loss below which the rounding of the branching process hides that outcome's part


class MissedTime(NamedTuple):
    """What a diffusion misses of T from each initial state: in the runs that fix A and lose it, and the uncertainty."""

    fixing: Floats
    losing: Floats
    uncertainty: Floats

    @property
    def total(self) -> Floats:
        return self.fixing + self.losing


def are_affordable(population: Population) -> bool:
    """Return whether the process is small enough to follow in time. Each of several hundred steps takes a factoring."""
    process = population.allele("A", everywhere=True).process
    return len(population.sources) <= MOST_NODES and process.size <= MOST_TYPES


def lingering(population: Population) -> float:
    """Return the larger c of the two alleles in the demes downstream, where one may persist though it can never fix."""
    return 0.0 if population.sources.all() else max(_downstream(population, name) for name in "AB")


def _downstream(population: Population, name: str) -> float:
    allele = population.allele(name, everywhere=True)
    return float(allele.fixed_census @ (allele.exponents * ~_in_a_source(population, allele)))


def _in_a_source(population: Population, allele: Allele) -> Booleans:
    """Return whether each type of the allele's process lies in a source deme."""
    return np.repeat(population.sources, allele.process.size // len(population.sources))


def missed(
    population: Population, states: list[InitialState], diffusion: Diffusion, z: Floats, unseen: Chebyshev
) -> MissedTime:
    """Return what a diffusion misses from these z. No branching process has the part `unseen` of its ratio."""
    Q, (ratio, b) = np.asarray(diffusion.value("Q", z), float), diffusion.series
    ratio = ratio - unseen
    lost_A, kept_A, uncertainty_A = _while_rare(population, "A", states, _End(z, 1 - Q, ratio(0), 2 * b(0)))
    lost_B, kept_B, uncertainty_B = _while_rare(population, "B", states, _End(1 - z, Q, -ratio(1), 2 * b(1)))
    return MissedTime(fixing=kept_A + lost_B, losing=lost_A + kept_B, uncertainty=uncertainty_A + uncertainty_B)


class _End(NamedTuple):
    """The diffusion as one allele sees it: its frequency, its probability of loss, and its Feller diffusion."""

    z: Floats
    lost: Floats
    exponent: float
    variance: float


def _while_rare(
    population: Population, name: str, states: list[InitialState], end: _End
) -> tuple[Floats, Floats, Floats]:
    """Return the time that is missed in the runs that lose this allele, in those that keep it, and the uncertainty."""
    allele, neutral = population.allele(name, everywhere=True), population.allele(name, s=0.0, everywhere=True)
    census = allele.census(population.carriers(name, states))
    may_linger = (end.lost > 0) & census.any(axis=1)
    for_ever = np.where(may_linger, np.inf, 0), np.zeros(len(states)), np.zeros(len(states))
    if _downstream(population, name):
        return for_ever
    # A last weight, with the probability of loss in it, picks out the lineages that are lost.
    values = neutral.reproductive_values * _in_a_source(population, allele)
    weights = np.vstack([np.outer(_KAPPAS, values), _KAPPAS[0] * values + allele.exponents])
    thetas = np.r_[_KAPPAS, _KAPPAS[0] + max(end.exponent, 0)]
    drift_rate = _KAPPAS[0] * neutral.variance / 2
    if allele.invades:
        gained = in_branching(allele.process, census, weights, drift_rate)
    else:  # every lineage is lost, so the last weight is the first again
        gained = in_branching(allele.process, census, weights[:-1], drift_rate)[:, [0, 1, 0]]
    if not np.isfinite(gained).all():
        return for_ever
    in_the_diffusion = in_a_diffusion(end.z, end.exponent, end.variance, thetas)
    gained -= in_the_diffusion
    widely_rare, narrowly_rare, when_lost = gained.T

    # From a high frequency, the allele becomes rare only as often as the diffusion loses it.
    dies_out = np.exp(-census @ allele.exponents)
    visits = np.minimum(end.lost / np.maximum(dies_out, 1e-300), 1)
    visits = np.where(dies_out > _UNSEEN, visits, 1 - end.z)
    total = visits * (widely_rare + narrowly_rare) / 2
    spread = visits * abs(widely_rare - narrowly_rare) / 2
    kept = visits * (widely_rare - when_lost)
    # An allele that escapes early loss may yet be lost, as a harmful recessive is.
    escapes = np.maximum(1 - dies_out, -np.expm1(-max(end.exponent, 0) * end.z))
    kept *= np.minimum(np.divide(1 - end.lost, escapes, out=np.ones(len(escapes)), where=escapes > 0), 1)
    lost = np.where(dies_out > _UNSEEN, total - kept, 0)

    # All of this is believed of a rare allele. Of a common one, only a large gain in an allele that declines.
    rarity = np.exp(-((end.z / calibration.RARE_FREQUENCY) ** calibration.RARE_FREQUENCY_POWER))
    believed = rarity
    if not allele.invades:
        relative = abs(end.variance / neutral.variance - 1) + calibration.COMMON_ALLELE_UNCERTAINTY
        believed = rarity + (1 - rarity) * _believed_fraction(
            total, visits * relative * in_the_diffusion[:, :2].mean(axis=1)
        )
    uncertainty = spread + calibration.COMMON_TIME_WEIGHT * abs(total) * (1 - rarity)
    return believed * lost, believed * (total - lost), uncertainty


def _believed_fraction(gained: Floats, uncertainty: Floats) -> Floats:
    """Return the fraction of its gain in time that is believed of an allele that is common at first.

    Its lineages are not independent, so a small gain or any loss is only an uncertainty. A large gain in a declining
    allele is real: it lingers in weakly connected demes.
    """
    return np.divide(gained - uncertainty, gained, out=np.zeros(len(gained)), where=gained > uncertainty)


def with_missed(fate: Fate, missed: MissedTime | None) -> Fate:
    """Return the values of one initial state with the missed time added.

    A time that would not stay positive and finite is NaN, as the theory has then failed.
    """
    if missed is None or not missed.total[0]:
        return fate

    def given_the_outcome(time: Real | None, part: float, probability: Real) -> Real | None:
        return _positive(time + part / probability) if time is not None and probability > _UNSEEN**2 else time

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


_GENERATIONS = 200  # that are taken one by one; after those the steps are so small that a flow stands for them
_FINE, _COARSE = 0.3, 0.55  # the growth from each step to the next: for few types, and for many
_FEW_TYPES, _FEW_NODES = 5_000, 100
_NEGLIGIBLE = 1e-3  # of the integral
_MOST_STEPS = 300
_DAMPED_EVERY, _DAMPING = 5, 0.05  # steps, and the fraction of one that damps


def in_branching(process: Lineages, census: Floats, weights: Floats, drift_rate: float) -> Floats:
    """Return the time [state, weight] for which a census [state, type] is rare; infinite if it stays so for ever.

    `weights` [weight, type] are the exponents that v begins with. `drift_rate` is the rate at which the slowest of
    those falls without selection.
    """

    def gap(h: Floats) -> Floats:
        """Return the weighted probability that the allele is present. Row 0 of h is w, and the others are the v."""
        gone = np.exp(census @ np.log1p(-h).T)
        return np.asarray(gone[:, 1:] - gone[:, :1])

    h = np.vstack([np.full(process.size, ALMOST_ONE), np.minimum(-np.expm1(-weights), ALMOST_ONE)])
    total, elapsed = np.zeros((len(census), len(weights))), _GENERATIONS if process.is_discrete else 0
    for _ in range(elapsed):
        total += gap(h)
        h = np.clip(h + np.array(list(map(process.change, h))), 0, ALMOST_ONE)
    if process.is_discrete:
        total += gap(h) / 2  # Euler and Maclaurin's term between a sum and its integral
    settling = 3 / max(abs(process.growth.rate), drift_rate)
    times, gaps = [], []
    for time, later in _flowing(process, h, elapsed):
        times.append(time)
        gaps.append(gap(later))
        if time > settling and len(times) > 2:
            integral = total + _integral(np.array(times) - elapsed, np.array(gaps), _pace(process))
            if (abs(gaps[-1]) * time <= _NEGLIGIBLE * abs(integral).max(axis=1, keepdims=True)).all():
                return np.asarray(integral + _tail(times, gaps))
    return np.full(total.shape, math.inf)


def _pace(process: Lineages) -> float:
    """Return the growth of each step over the last. The error of the time is about its square over 25."""
    return _FINE if process.size <= _FEW_TYPES and process.nodes <= _FEW_NODES else _COARSE


def _integral(times: Floats, gaps: Floats, pace: float) -> Floats:
    """Integrate from the time 0, by Simpson's rule in the logarithm of a shifted time, where steps are nearly even."""
    shifted = times + times[1] / pace
    return np.asarray(simpson(gaps * shifted[:, None, None], x=np.log(shifted), axis=0))


def _tail(times: list[float], gaps: list[Floats]) -> Floats:
    """Return the integral beyond the last time, where the gaps fall as a power of it."""
    is_falling = (0 < gaps[-1]) & (gaps[-1] < gaps[-2])
    fall = np.divide(gaps[-2], gaps[-1], out=np.ones(gaps[-1].shape), where=is_falling)
    power = np.log(fall) / math.log(times[-1] / times[-2])
    return np.asarray(is_falling * gaps[-1] * times[-1] / np.maximum(power - 1, 1))


def _flowing(process: Lineages, h: Floats, time: float) -> Iterator[tuple[float, Floats]]:
    """Yield the times and h. Steps grow with the time, but not past that of growth, until the v have come to w."""
    pace = _pace(process)
    step = time * pace if time else min(0.1 / process.turnover, 1 / process.fastest_rate)
    growth = process.growth
    for count in range(1, _MOST_STEPS + 1):
        yield time, h
        sizes = h @ process.stable_numbers
        if growth.rate < 0 or (growth.rate > 0 and sizes.min() < (1 - _NEGLIGIBLE) * sizes[0]):
            step = min(step, 1.3 * pace / abs(growth.rate))
        damping = _DAMPING * step if count % _DAMPED_EVERY == 0 else 0.0
        h = np.array([_stepped(process, row, step - damping, implicit=0.5) for row in h])
        if damping:
            h = np.array([_stepped(process, row, damping, implicit=1.0) for row in h])
        time, step = time + step, step * (1 + pace)


def _stepped(process: Lineages, h: Floats, step: float, implicit: float) -> Floats:
    """Return h one step later. Half implicit, this is Kahan's method, which is exact for a neutral h' = -h**2.

    That leaves fast modes ringing, so now and then a short step is wholly implicit, and damps them.
    """
    change = process.solver(h, 1 / (implicit * step))(process.change(h)) / implicit
    return np.asarray(np.clip(h + change, 0, ALMOST_ONE))


def in_a_diffusion(z: Floats, exponent: float, variance: float, weights: Floats) -> Floats:
    """Return the same time [state, weight] in a Feller diffusion from the frequencies z.

    There z gains the variance `variance` z, and the mean `exponent` times half of that. The exponents are theta z, from
    the `weights` as theta, and theta' = (variance/2) theta (exponent - theta).
    """
    shortest = min(z[z > 0].min(initial=1), 1 / (abs(exponent) + weights.max()))
    t = np.geomspace(1e-5 * shortest, 1e5, 1_500)[:, None, None]  # in units of 2/variance
    with np.errstate(over="ignore", under="ignore"):
        of_w = t * exprel(-exponent * t)  # 1/theta
        gaps = np.exp(-z[:, None] / (of_w + np.exp(-exponent * t) / weights)) - np.exp(-z[:, None] / of_w)
    return np.asarray(simpson(gaps * t, x=np.log(t.ravel()), axis=0) * 2 / variance)
