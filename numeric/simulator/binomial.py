"""Binomial random numbers, drawn exactly, for a vector of runs.

Each method goes on until all the lanes that it serves have their number. A lane that has one takes no more from its
stream, so what it draws does not depend on the other lanes.
"""

import math

import numpy as np

from ...codegen.jit.compilation import inline
from ...codegen.jit.lane_functions import exp, log, log1p, polynomial, smaller
from ...codegen.jit.lanes import Mask, Vector, anywhere, where, zeros
from .streams import RandomState, uniform_where

_FEW = 10  # successes on average, below which inversion is quicker, and the rejection method does not hold

# log(k!) is (k + 1/2) log(k + 1) - (k + 1) + log(2 pi)/2, and a correction. From k = 10 on, Stirling's series gives
# that to 1e-15: these are its coefficients in 1/(k + 1)**2, the highest first. Below, it is listed.
_STIRLING = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_CORRECTIONS = np.array(
    [math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + (k + 1) - math.log(2 * math.pi) / 2 for k in range(10)]
)


@inline
def _by_inversion(trials: Vector, p: Vector, pending: Mask, random: RandomState) -> tuple[Vector, RandomState]:
    """Draw by inversion, walking up the distribution from 0, and return the next state too.

    Rounding may leave a little of the distribution unused. A lane that lands there draws again.
    """
    odds = p / (1.0 - p)
    probability_of_none = where(pending, exp(trials * log1p(-p)), 0.0)
    variates = zeros()
    while anywhere(pending):
        remainder, random = uniform_where(pending, random)
        successes, term, k = zeros(), probability_of_none, 0.0
        remainder = where(pending, remainder - term, -1.0)
        while anywhere((0.0 <= remainder) & (0.0 < term)):
            successes = successes + where(0.0 <= remainder, 1.0, 0.0)
            term = term * (odds * (trials - k) * (1 / (k + 1)))
            remainder = remainder - term
            k += 1
        variates = where(pending, successes, variates)
        pending = 0.0 <= remainder
    return variates, random


@inline
def _correction(k: Vector) -> Vector:
    """Return the correction to Stirling's formula for log(k!)."""
    reciprocal = 1.0 / (k + 1.0)
    correction = polynomial(_STIRLING, reciprocal * reciprocal) * reciprocal
    if anywhere(k < len(_CORRECTIONS)):
        for small in range(len(_CORRECTIONS) - 1, -1, -1):
            correction = where(k <= small, _CORRECTIONS[small], correction)
    return correction


@inline
def log_ratio(trials: Vector, odds: Vector, k: Vector, mode: Vector) -> Vector:
    """Return log(P(k)/P(mode)) of a binomial distribution, by Stirling's formula for the four factorials."""
    over_successes, over_failures = 1.0 / (k + 1.0), 1.0 / (trials - k + 1.0)
    of_successes = (mode + 0.5) * log((mode + 1.0) * over_successes)
    of_failures = (trials - mode + 0.5) * log((trials - mode + 1.0) * over_failures)
    of_odds = (k - mode) * log(odds * (trials - k + 1.0) * over_successes)
    corrections = (_correction(mode) + _correction(trials - mode)) - (_correction(k) + _correction(trials - k))
    return of_successes + of_failures + of_odds + corrections


@inline
def _by_rejection(trials: Vector, p: Vector, pending: Mask, random: RandomState) -> tuple[Vector, RandomState]:
    """Draw by transformed rejection with a squeeze, and return the next state too.

    This is the algorithm BTRS of Hormann (1993), with its constants and its letters.
    """
    deviation = math.sqrt(trials * p * (1.0 - p))
    b = 1.15 + 2.53 * deviation
    a = -0.0873 + 0.0248 * b + 0.01 * p
    c = trials * p + 0.5
    alpha = (2.83 + 5.1 / b) * deviation
    squeeze = 0.92 - 4.2 / b
    odds, mode = p / (1.0 - p), np.floor((trials + 1.0) * p)
    variates = zeros()
    while anywhere(pending):
        u, random = uniform_where(pending, random)
        v, random = uniform_where(pending, random)
        u, v = u - 0.5, 1.0 - v
        to_the_edge = 0.5 - abs(u)
        slope = a / to_the_edge
        k = np.floor((2.0 * slope + b) * u + c)
        possible = pending & (0.0 <= k) & (k <= trials)
        accepted = possible & (0.07 <= to_the_edge) & (v <= squeeze)
        if anywhere(possible & ~accepted):
            log_hat = log(v * alpha * to_the_edge / (slope + b * to_the_edge))
            accepted = accepted | (possible & (log_hat <= log_ratio(trials, odds, where(possible, k, mode), mode)))
        variates = where(accepted, k, variates)
        pending = pending & ~accepted
    return variates, random


@inline
def binomial(trials: Vector, success: Vector, failure: Vector, random: RandomState) -> tuple[Vector, RandomState]:
    """Return the number of successes at the odds `success` to `failure`, and the next state.

    It is the rarer outcome that is drawn.
    """
    p = smaller(success, failure) / (success + failure)
    mean = trials * p
    few, many = (0.0 < mean) & (mean < _FEW), _FEW <= mean
    rarer = zeros()
    if anywhere(few):
        rarer, random = _by_inversion(trials, p, few, random)
    if anywhere(many):
        drawn, random = _by_rejection(trials, p, many, random)
        rarer = where(many, drawn, rarer)
    return where(failure < success, trials - rarer, rarer), random
