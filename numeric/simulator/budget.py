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


class PaidRuns(NamedTuple):
    """The first runs of a batch, as far as the budget pays for them.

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


class _BudgetSpent(Exception):
    """The runs that the budget pays for are done."""


def fill(job: Job, runs: Runs, remaining: float, longest: float, threads: int) -> PaidRuns:
    """Do the runs that `remaining` pays for. `longest` is the price of the longest run in earlier batches."""
    price = job.price

    def stop_if_spent(_: float) -> None:
        count = _affordable(price.of_events(runs), price, remaining, longest)
        if count < len(runs.outcome) and (runs.outcome[:count] >= 0).all():
            raise _BudgetSpent

    with suppress(_BudgetSpent):
        runner.fill(job, runs, threads, stop_if_spent)
    event_prices = price.of_events(runs)
    count = _affordable(event_prices, price, remaining, longest)
    longest = max(longest, float(event_prices[:count].max(initial=0)))
    spent = price.per_run * count + float(event_prices[:count].sum())
    is_endless = count < len(runs.outcome) and _charges(np.array([2 * longest]), price, longest)[0] <= remaining - spent
    return PaidRuns(count, spent, longest, bool(is_endless))


def _affordable(event_prices: Floats, price: Price, remaining: float, longest: float) -> int:
    """Return the number of runs, from the first, whose charges together are within the remaining budget."""
    at_most = event_prices.sum() + price.idle_lanes * max(longest, event_prices.max())
    if at_most + price.per_run * len(event_prices) <= remaining:
        return len(event_prices)
    return int(np.searchsorted(_charges(event_prices, price, longest), remaining, side="right"))


def _charges(event_prices: Floats, price: Price, longest: float) -> Floats:
    """Return the price of the first 1, 2, ... runs. While the longest goes on alone, the other lanes stand idle."""
    idle = price.idle_lanes * np.maximum(np.maximum.accumulate(event_prices), longest)
    return np.asarray(np.cumsum(event_prices) + idle + price.per_run * np.arange(1, len(event_prices) + 1))
