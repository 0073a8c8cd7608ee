"""Errors as differences of logarithms, which add up, and are relative errors while they are small."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...model.entries import Floats
from ..calibration import CROSS_CHECK_FACTOR


def gaps(a: ArrayLike, b: ArrayLike) -> Floats:
    """Return the absolute differences of logarithms. Two that are the same infinity have none."""
    first, second = np.asarray(a, float), np.asarray(b, float)
    with np.errstate(invalid="ignore"):
        return np.where(first == second, 0.0, abs(first - second))


def significant_gaps(logs: Floats, others: Floats, errors_of_the_others: Floats) -> Floats:
    """Return the gaps between two theories, or 0 where the errors of the second may explain them."""
    gap = gaps(logs, others)
    return np.where(gap > CROSS_CHECK_FACTOR * errors_of_the_others, gap, 0.0)


def relative(errors: Floats) -> Floats:
    """Return the relative errors that errors in logarithms stand for."""
    return np.where(errors == math.inf, math.inf, np.expm1(np.minimum(errors, 700)))


def in_the_times(error: float) -> Floats:
    """Return errors [quantity] that are the same in all the times, with none in Q."""
    return np.array([0.0, error, error, error])


def of_a_delay(delay: Floats | float, predicted: Floats) -> Floats:
    """Return the errors [quantity, ...] in the predicted logarithms, if the times may be off by a delay.

    The delay is broadcast against the three times.
    """
    in_times = np.log1p(delay * np.exp(np.minimum(-predicted[1:], 600)))
    return np.concatenate([np.zeros_like(in_times[:1]), in_times])
