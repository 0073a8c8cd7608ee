"""Estimates of Q and the absorption times from a sample of runs, with their standard errors."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.entries import Booleans, Floats
from .runs import EXTINCT, FIXED, LOST, UNFINISHED

_AT_ONCE = 1_000_000  # runs
_NORMAL_95 = 1.959963984540054  # the 97.5th percentile of the standard normal distribution


class SampleMean(NamedTuple):
    """An estimate with its standard error. Either is None where there are too few values."""

    value: float | None
    error: float | None

    @classmethod
    def of(cls, values: Floats, chosen: Booleans | None = None) -> "SampleMean":
        """Return the mean of the chosen values, or of all, in parts: a copy of them might not fit in memory."""
        if chosen is None:
            chosen = np.ones(len(values), bool)
        count = int(np.count_nonzero(chosen))
        if not count:
            return cls(None, None)
        parts = [slice(first, first + _AT_ONCE) for first in range(0, len(values), _AT_ONCE)]
        mean = math.fsum(values[part][chosen[part]].sum() for part in parts) / count
        if count == 1:
            return cls(mean, None)
        squares = math.fsum(np.square(values[part][chosen[part]] - mean).sum() for part in parts)
        return cls(mean, math.sqrt(squares / (count - 1) / count))


class RunSample:
    """The outcome and the time of each run that has begun. Estimates are over the finished runs."""

    def __init__(self, outcome: NDArray[np.int8], time: Floats) -> None:
        self.outcome, self.time = outcome, time
        self.total = len(outcome)
        self.fixed = int(np.sum(outcome == FIXED))
        self.extinct = int(np.sum(outcome == EXTINCT))
        self.finished = int(np.sum(outcome != UNFINISHED))
        self.unfinished = self.total - self.finished
        self.T = SampleMean.of(time, outcome != UNFINISHED)
        self.T_fixation = SampleMean.of(time, outcome == FIXED)
        self.T_loss = SampleMean.of(time, outcome == LOST)

    @property
    def Q(self) -> SampleMean:
        """Return the fixation probability, with a standard error that allows for the unfinished runs.

        The binomial error is combined with the most by which the unfinished runs could move Q. Where all runs end
        alike, the binomial error is 0. Wilson's interval at one standard error then has the length 1/(finished + 1),
        which stands in for it, unless the initial state itself decided the outcome.
        """
        if not self.finished:
            return SampleMean(None, None)
        Q = self.fixed / self.finished
        if 0 < Q < 1 or not self.time.any():
            sampling = math.sqrt(Q * (1 - Q) / self.finished)
        else:
            sampling = 1 / (self.finished + 1)
        return SampleMean(Q, math.hypot(sampling, max(Q, 1 - Q) * self.unfinished / self.total))

    @property
    def extinction(self) -> SampleMean:
        """Return the fraction of finished runs that lost both alleles at once, with its binomial error."""
        if not self.finished:
            return SampleMean(None, None)
        fraction = self.extinct / self.finished
        return SampleMean(fraction, math.sqrt(fraction * (1 - fraction) / self.finished))

    @property
    def Q_interval(self) -> tuple[float, float] | None:
        """Return a 95% interval for Q that holds whichever way the unfinished runs would have ended."""
        if not self.finished:
            return None
        return _wilson_interval(self.fixed, self.total)[0], _wilson_interval(self.fixed + self.unfinished, self.total)[
            1
        ]

    def shortfall(self, precision: float) -> float:
        """Return the larger of the relative sampling errors of Q and T, divided by the wanted precision."""
        Q, T = self.Q.value, self.T
        if Q is None or not T.value:
            return 0.0
        if Q == 0 or T.error is None:
            return 2.0
        sampling = math.sqrt(Q * (1 - Q) / self.finished)
        return max(sampling / Q, T.error / T.value) / precision

    def more_runs_for(self, precision: float) -> int:
        """Return the number of further runs that should reach a precision.

        Errors shrink as the root of the number of runs. It aims a tenth beyond that, and grows the sample at most
        eightfold.
        """
        shortfall = self.shortfall(precision)
        if shortfall <= 1:
            return 0
        return math.ceil(self.total * float(np.clip(1.1 * shortfall**2 - 1, 0.1, 7)))


def _wilson_interval(successes: int, total: int) -> tuple[float, float]:
    """Return Wilson's (1927) 95% score interval for a binomial probability.

    scipy.stats has it too, but importing that would add a quarter of a second to every command that simulates.
    """
    z = _NORMAL_95
    middle = successes + z * z / 2
    half = z * math.sqrt(successes * (total - successes) / total + z * z / 4)
    low = (middle - half) / (total + z * z) if successes else 0.0
    high = (middle + half) / (total + z * z) if successes < total else 1.0
    return low, high
