"""Runs within a budget of events, which ends at the same run on any machine and with any number of threads.

No clock is read. Each kernel has a fixed price for an event, and the runs are charged in the order of their numbers.
The prices are nanoseconds on one core of an AMD Zen 5, and held to within a factor of two or three on all models tried.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...model.entries import Floats, Integers
from . import runner
from .runner import Job
from .runs import Price, Runs


class Paid(NamedTuple):
    """The first runs of a batch that the budget pays for.

    Attributes:
        runs: Their number.
        spent: Their price.
        longest: The events in the longest run so far.
        is_endless: The next run was cut short, though it was far longer than any before.
    """

    runs: int
    spent: float
    longest: int
    is_endless: bool


class _Spent(Exception):
    """The runs that the budget pays for are done."""


def fill(job: Job, runs: Runs, left: float, longest: int, threads: int) -> Paid:
    """Do the runs that `left` pays for. `longest` has the events of the longest run in earlier batches."""

    def look(_: float) -> None:
        count = _affordable(runs.events, job.price, left, longest)
        if count < len(runs.outcome) and (runs.outcome[:count] >= 0).all():
            raise _Spent

    with suppress(_Spent):
        runner.fill(job, runs, threads, look)
    count = _affordable(runs.events, job.price, left, longest)
    events = runs.events[:count]
    longest = max(longest, int(events.max(initial=0)))
    spent = job.price.per_run * count + job.price.per_event * float(events.sum())
    is_endless = count < len(runs.outcome) and _charges(np.array([2 * longest]), job.price, longest)[0] <= left - spent
    return Paid(count, spent, longest, bool(is_endless))


def _affordable(events: Integers, price: Price, left: float, longest: int) -> int:
    """Return the number of runs, from the first, whose charges together are within what is left."""
    at_most = price.per_event * (events.sum() + price.idle_lanes * max(longest, events.max()))
    if at_most + price.per_run * len(events) <= left:
        return len(events)
    return int(np.searchsorted(_charges(events, price, longest), left, side="right"))


def _charges(events: Integers, price: Price, longest: int) -> Floats:
    """Return the price of the first 1, 2, ... runs. While the longest goes on alone, the other lanes stand idle."""
    idle = price.idle_lanes * np.maximum(np.maximum.accumulate(events), longest)
    return np.asarray(price.per_event * (np.cumsum(events) + idle) + price.per_run * np.arange(1, len(events) + 1))
