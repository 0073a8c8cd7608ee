"""How long an allele stays rare: in its branching process, and in the Feller diffusion that stands for that in theory.

The time is the integral of the chance that the allele is present, each state weighted by exp(-kappa z). The weight has
no sharp edge, and so it is the difference of two solutions of the branching process's own equation: the chance w(t)
that a lineage is alive, and the v(t) that starts from 1 - exp(-kappa z). Lineages that are lost count for their whole
lives, and those that spread until they are common. The sum is finite even without selection.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.integrate import simpson
from scipy.special import exprel

from ...model.entries import Floats
from ..lineages.process import ALMOST_ONE, Lineages

_GENERATIONS = 200  # that are taken one by one; after those the steps are so small that a flow stands for them
_FINE, _COARSE = 0.3, 0.55  # the growth from each step to the next: for few types, and for many
_FEW_TYPES, _FEW_NODES = 5_000, 100
_NEGLIGIBLE = 1e-3  # of the integral
_MOST_STEPS = 300
_DAMPED_EVERY, _DAMPING = 5, 0.05  # steps, and the share of one that damps


def in_branching(process: Lineages, census: Floats, weights: Floats, drift_rate: float) -> Floats:
    """[start, weight], for the census [start, type]; infinite where lineages stay rare for ever.

    `weights` [weight, type] are the logarithms that v starts from. `drift_rate` is that at which the slowest of those
    falls without selection.
    """

    def gap(h: Floats) -> Floats:
        """Row 0 of h is w, and the others are the v."""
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
            found = total + _integral(np.array(times) - elapsed, np.array(gaps), _pace(process))
            if (abs(gaps[-1]) * time <= _NEGLIGIBLE * abs(found).max(axis=1, keepdims=True)).all():
                return np.asarray(found + _tail(times, gaps))
    return np.full(total.shape, math.inf)


def _pace(process: Lineages) -> float:
    """The error of the time is about its square over 25."""
    return _FINE if process.size <= _FEW_TYPES and process.nodes <= _FEW_NODES else _COARSE


def _integral(times: Floats, gaps: Floats, pace: float) -> Floats:
    """From the time 0, by Simpson's rule in the logarithm of a shifted time, in which the steps are nearly even."""
    shifted = times + times[1] / pace
    return np.asarray(simpson(gaps * shifted[:, None, None], x=np.log(shifted), axis=0))


def _tail(times: list[float], gaps: list[Floats]) -> Floats:
    """Beyond the last time, as a power of it."""
    is_falling = (0 < gaps[-1]) & (gaps[-1] < gaps[-2])
    fall = np.divide(gaps[-2], gaps[-1], out=np.ones(gaps[-1].shape), where=is_falling)
    power = np.log(fall) / math.log(times[-1] / times[-2])
    return np.asarray(is_falling * gaps[-1] * times[-1] / np.maximum(power - 1, 1))


def _flowing(process: Lineages, h: Floats, time: float) -> Iterator[tuple[float, Floats]]:
    """Steps grow with the time, but not past that of the growth rate, until the v have come to w."""
    pace = _pace(process)
    step = time * pace if time else min(0.1 / process.turnover, 1 / process.quickest)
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
    """Half implicit, this is Kahan's method, which is exact for the h' = -h**2 that a neutral lineage long follows.

    That leaves fast modes ringing, so now and then a short step is wholly implicit, and damps them.
    """
    change = process.solver(h, 1 / (implicit * step))(process.change(h)) / implicit
    return np.asarray(np.clip(h + change, 0, ALMOST_ONE))


def in_a_diffusion(z: Floats, exponent: float, variance: float, weights: Floats) -> Floats:
    """The same, where z gains the variance `variance` z, and the mean `exponent` times half of that.

    There the logarithms are theta z, from the `weights` as theta, and theta' = (variance/2) theta (exponent - theta).
    """
    shortest = min(z[z > 0].min(initial=1), 1 / (abs(exponent) + weights.max()))
    t = np.geomspace(1e-5 * shortest, 1e5, 1_500)[:, None, None]  # in units of 2/variance
    with np.errstate(over="ignore", under="ignore"):
        of_w = t * exprel(-exponent * t)  # 1/theta
        gaps = np.exp(-z[:, None] / (of_w + np.exp(-exponent * t) / weights)) - np.exp(-z[:, None] / of_w)
    return np.asarray(simpson(gaps * t, x=np.log(t.ravel()), axis=0) * 2 / variance)
