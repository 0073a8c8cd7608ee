"""Runs within a budget of events, which ends at the same run on any machine and with any number of threads.

No clock is read. Each kernel has a fixed price for an event, and the runs are charged in the order of their numbers.
The prices are nanoseconds on one core of an AMD Zen 5, and held to within a factor of two or three on all models tried.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...model.entries import Floats
from . import runner
from .runner import Job
from .runs import Price, Runs


class Paid(NamedTuple):
    """The first runs of a batch that the budget pays for.

    Attributes:
        runs: Their number.
        spent: Their price.
        longest: The price of the longest run so far.
        is_endless: The next run was cut short, though it was far longer than any before.
    """

    runs: int
    spent: float
    longest: float
    is_endless: bool


class _Spent(Exception):
    """The runs that the budget pays for are done."""


def fill(job: Job, runs: Runs, left: float, longest: float, threads: int) -> Paid:
    """Do the runs that `left` pays for. `longest` is the price of the longest run in earlier batches."""
    price = job.price

    def look(_: float) -> None:
        count = _affordable(price.of_events(runs), price, left, longest)
        if count < len(runs.outcome) and (runs.outcome[:count] >= 0).all():
            raise _Spent

    with suppress(_Spent):
        runner.fill(job, runs, threads, look)
    of_events = price.of_events(runs)
    count = _affordable(of_events, price, left, longest)
    longest = max(longest, float(of_events[:count].max(initial=0)))
    spent = price.per_run * count + float(of_events[:count].sum())
    is_endless = count < len(runs.outcome) and _charges(np.array([2 * longest]), price, longest)[0] <= left - spent
    return Paid(count, spent, longest, bool(is_endless))


def _affordable(of_events: Floats, price: Price, left: float, longest: float) -> int:
    """Return the number of runs, from the first, whose charges together are within what is left."""
    at_most = of_events.sum() + price.idle_lanes * max(longest, of_events.max())
    if at_most + price.per_run * len(of_events) <= left:
        return len(of_events)
    return int(np.searchsorted(_charges(of_events, price, longest), left, side="right"))


def _charges(of_events: Floats, price: Price, longest: float) -> Floats:
    """Return the price of the first 1, 2, ... runs. While the longest goes on alone, the other lanes stand idle."""
    idle = price.idle_lanes * np.maximum(np.maximum.accumulate(of_events), longest)
    return np.asarray(np.cumsum(of_events) + idle + price.per_run * np.arange(1, len(of_events) + 1))
