"""Forecasts of how long a simulation will take, from a pilot: the runs of its first seconds.

The predicted T is no guide where the reduction fails, and the cost of a birth varies a millionfold between models.
So the pace is measured. Theory is asked only when the pilot's runs do not end, and believed only where it is valid.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..methods.predictors.paper import Paper
from ..methods.predictors.theories import Theories
from ..methods.reduction.reduced import ReducedModel
from ..model import initial_state
from ..model.description import Description
from ..model.entries import Integers
from ..model.errors import SkerryError
from ..numeric.rates import faults
from ..numeric.rates.rates import RatesByDeme
from ..numeric.simulator.runs import UNFINISHED, WAITING, Runs
from .progress import reporter

FIRST_LOOK = 0.5  # seconds; each later look waits twice as long
LONG = 3_600  # seconds; a simulation that will take longer says so

_REMEDIES = {
    "simulation": "use fewer runs, a max_time or predict, or stop it with Ctrl-C, which keeps the runs that are done",
    "sweep": "use fewer points or an evaluator, or stop it with Ctrl-C, which keeps the points that are done",
}


class Forecast(NamedTuple):
    """A duration in seconds. `at_worst` exceeds `likely` only where runs have not ended and theory is invalid."""

    likely: float
    at_worst: float

    def times(self, factor: float) -> "Forecast":
        return Forecast(self.likely * factor, self.at_worst * factor)


class MeanTime(NamedTuple):
    """The mean absorption time T, and whether it is good to a factor of two."""

    value: float
    trusted: bool


@dataclass(frozen=True)
class Pilot:
    """The state of the runs after `elapsed` seconds."""

    runs: Runs
    max_time: float
    elapsed: float
    predicted: Callable[[], MeanTime]

    def forecast(self, known: MeanTime | None = None) -> Forecast:
        """Return the duration of all the runs. A `known` T takes the place of the predicted one."""
        outcome, time = self.runs.outcome.copy(), self.runs.time
        begun = outcome != WAITING
        going = (outcome == UNFINISHED) & (time < self.max_time)
        if time[going].sum() <= time.sum() / 2:  # most of the work went into runs that have ended
            measured = self.elapsed * len(outcome) / max(int(np.count_nonzero(begun & ~going)), 1)
            return Forecast(measured, measured)
        at_least = self.elapsed * len(outcome) / int(np.count_nonzero(begun))
        T = known or self.predicted()
        time_per_second = float(time.sum()) / self.elapsed
        by_theory = max(at_least, len(outcome) * min(T.value, self.max_time) / time_per_second)
        return Forecast(by_theory if T.trusted else at_least, by_theory)


Watch = Callable[[Pilot], None]


def predicted_time(model: Description, n0: Integers) -> MeanTime:
    """Return T by the Constable-McKane reduction. It is infinite under mutation, and where there is no diffusion."""
    if faults.mutates(RatesByDeme(model)):  # every run lasts until it is stopped
        return MeanTime(math.inf, True)
    with suppress(SkerryError):
        initial = initial_state.from_counts(model, n0)
        estimate = Paper(Theories(model, ReducedModel(model, initial))).estimate(initial)
        T, error = math.exp(min(estimate.fate.log_T, 600)), estimate.measures.T_error
        return MeanTime(T, trusted=error is not None and error < 1)
    return MeanTime(math.inf, False)


class DurationWarner:
    """An observer that warns the user, once, if the work will be long."""

    def __init__(self) -> None:
        self.said = False

    def watch(self, pilot: Pilot, repeats: int = 1) -> None:
        if not self.said:
            self.consider(pilot.forecast().times(repeats))

    def consider(self, forecast: Forecast, work: str = "simulation") -> None:
        if self.said or forecast.at_worst <= LONG:
            return
        self.said = True
        reporter.get().say(f"at its pace so far, this {work} will take {in_words(forecast)}; {_REMEDIES[work]}")


def in_words(forecast: Forecast) -> str:
    words = f"about {_duration(forecast.likely)}"
    if forecast.at_worst > 2 * forecast.likely:
        words += " at the least, and perhaps far longer, as some runs show no sign of ending"
    return words


def _duration(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.3g} {unit}"
    return f"{seconds:.3g} s"
