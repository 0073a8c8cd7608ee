"""The simulator as the last resort of a prediction: with a fixed seed, and within a fixed budget of events.

Runs are added in batches, while some number is not yet precise and the budget could make it better than theory's. So
one call gives one answer on every machine.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....model import initial_state
from ....model.caching import cached_property
from ....model.description import Description
from ....model.entries import Booleans, Floats, Integers
from ....model.errors import SkerryError
from ....numeric.rates import faults
from ....numeric.rates.rates import RatesByDeme
from ....numeric.simulator import budget, runner
from ....numeric.simulator.estimates import RunSample, SampleMean
from ....numeric.simulator.runs import LOST, UNFINISHED, Halted
from ...diffusion.diffusions import UNKNOWN_FATE, Fate
from ...reduction import initial_states
from ...unexpanded.rates import OwnRates
from .choice import USELESS

BUDGET = 8e9  # in the prices of `budget.py`: eight seconds of events, beside what is lost between batches
PRECISION = 0.015  # the relative standard error that is aimed at
SEED = 2014

_FIRST_RUNS, _MOST_RUNS = 64, 20_000_000
_FEWEST = 10  # runs with an outcome, for their standard error to be known
_OF_CONDITIONAL_TIMES = 1 / 4  # of the budget, beyond which only Q and T call for more runs
_PATIENCE = 1_000  # budgets: a simulation of the user's own that needs no more is worth naming
_ACTIVITY = 0.1  # a low figure for the mean rate of events in a sweep, over that at z = 1/2


class Guide(NamedTuple):
    """What theory knows beforehand.

    Attributes:
        fate: Its values where they are within a factor of two, and otherwise NaN.
        highest_Q: A high figure for Q, or NaN.
        z0: The slow coordinate of the initial state, or NaN.
        to_beat: The errors [quantity] that a simulation must improve on; 0 for a number that is not wanted.
    """

    fate: Fate
    highest_Q: float
    z0: float
    to_beat: Floats


class SimulatedFate(NamedTuple):
    """The values of a simulation, which are NaN where it has none.

    Attributes:
        errors: Their relative standard errors [quantity].
        is_in_reach: [quantity]: whether a longer simulation would give it.
        spent: What it cost, in the unit of BUDGET.
    """

    fate: Fate
    errors: Floats
    is_in_reach: Booleans
    runs: int = 0
    spent: float = 0.0


class Simulator:
    """The runs of one model. It raises SkerryError if the rates cannot be simulated."""

    def __init__(self, model: Description, state: Integers, threads: int) -> None:
        self.model, self.threads = model, threads
        self.job = runner.job(model, state, SEED, math.inf, np.zeros(0))

    def sampled(self, state: Integers, guide: Guide, allowed: float) -> SimulatedFate:
        """Return the values from the counts `state`, for at most the price `allowed`. The seed depends on the state."""
        needed = self._least_price(guide)
        if needed > allowed:
            return SimulatedFate(UNKNOWN_FATE, np.full(4, math.inf), np.full(4, needed <= _PATIENCE * BUDGET))
        job = replace(self.job, n0=state, key=runner.key_of([SEED, *state.tolist()]))
        outcomes: list[NDArray[np.int8]] = []
        times: list[Floats] = []
        count, spent, longest = _FIRST_RUNS, 0.0, 0.0
        while count:
            runs = job.blank(sum(map(len, times)), count)
            try:
                paid = budget.fill(job, runs, allowed - spent, longest, self.threads)
            except Halted as halt:
                raise faults.error_in_state(RatesByDeme(self.model), halt.counts) from None
            outcomes += [runs.outcome[: paid.runs], np.full(int(paid.is_endless), UNFINISHED, np.int8)]
            times += [runs.time[: paid.runs], np.zeros(int(paid.is_endless))]
            sample = RunSample(np.concatenate(outcomes), np.concatenate(times))
            spent, longest = spent + paid.spent, paid.longest
            fate, errors = _values(sample, guide)
            expected = _expected_errors(sample, errors, guide)
            if paid.runs < count:  # the rest has gone to the run that was cut short
                spent = allowed
                break
            count = _more_runs(sample.total, expected, guide, spent / allowed)
        is_in_reach = (expected < USELESS * math.sqrt(_PATIENCE)) & (_outcomes(sample) > 0) & (not sample.unfinished)
        return SimulatedFate(fate, errors, is_in_reach, sample.total, spent)

    def _least_price(self, guide: Guide) -> float:
        """Return a low forecast for the fewest runs that could tell anything; 0 where theory has no times.

        Those are the runs of the dearer outcome, unless it is too rare to have a part in T.
        """
        Q, _, T, _, T_fixation, T_loss = guide.fate
        price, events = self.job.price, 0.0
        for probability, time, distance in ((Q, T_fixation, 1 - guide.z0), (1 - Q, T_loss, guide.z0)):
            if time is not None and probability * time > PRECISION * T:
                events = np.fmax(events, time * self._rate_of_events(distance))
        if T > 0 and self.model.clock.is_discrete:
            events = max(events, T)
        return float(price.per_event * events * (_FEWEST + price.idle_lanes))

    def _rate_of_events(self, distance: float) -> float:
        """Return a low figure for the events in a unit of time, while z goes so far."""
        return 1.0 if self.model.clock.is_discrete else _ACTIVITY * distance * self._rate_in_the_middle

    @cached_property
    def _rate_in_the_middle(self) -> float:
        with suppress(SkerryError):
            n0, _ = initial_states.counts(self.model, initial_state.from_arguments(self.model, x0=0.5))
            return float(OwnRates(self.model.by_deme, n0[None].astype(float)).total[0])
        return 0.0


def _outcomes(sample: RunSample) -> Integers:
    """Return the number of runs [quantity] that each estimate rests on."""
    return np.array([sample.fixed, sample.finished, sample.fixed, np.count_nonzero(sample.outcome == LOST)])


def _values(sample: RunSample, guide: Guide) -> tuple[Fate, Floats]:
    """Return the values and their relative standard errors [quantity]. No time is known if a run has not ended."""
    means = [sample.Q, sample.T, sample.T_fixation, sample.T_loss]
    if sample.unfinished:
        means[1:] = [SampleMean(None, None)] * 3
    is_decided = sample.finished > 0 and not sample.time.any()  # the initial state has only one allele
    values, errors = np.array(means, float).T
    with np.errstate(invalid="ignore", divide="ignore"):
        errors = np.where(_outcomes(sample) >= _FEWEST, errors / values, math.inf)
    Q, T, T_fixation, T_loss = values.tolist()
    if is_decided:
        fixed, lost = Fate(1.0, 0.0, 0.0, -math.inf, 0.0, None), Fate(0.0, -math.inf, 0.0, -math.inf, None, 0.0)
        return fixed if Q else lost, np.zeros(4)
    # An outcome that no run has had may yet have a part in T.
    for count, time in zip(_outcomes(sample)[2:], guide.fate[4:], strict=True):
        if not count and time is not None and time > 0 and T > 0:
            errors[1] = math.hypot(errors[1], time / (sample.total * T))
    log_Q, log_T = (math.log(value) if value else -math.inf for value in (Q, T))
    return Fate(Q, log_Q, T, log_T, T_fixation, T_loss), np.nan_to_num(errors, nan=math.inf, posinf=math.inf)


def _expected_errors(sample: RunSample, errors: Floats, guide: Guide) -> Floats:
    """Return the errors [quantity], with a hopeful figure for each whose outcome has been too rare to give one.

    Such an outcome is expected in up to three more runs than have had it, unless theory makes it rarer.
    """
    seen, loss = _outcomes(sample), 2 * (1 - guide.fate.Q)
    by_theory = sample.total * np.array([guide.highest_Q, 1, guide.highest_Q, loss])
    expected_runs = np.maximum(np.fmin(seen + 3, by_theory), seen)
    with np.errstate(divide="ignore"):
        return np.where(np.isfinite(errors), errors, expected_runs**-0.5)


def _more_runs(done: int, errors: Floats, guide: Guide, part_spent: float) -> int:
    """Return the size of the next batch. Errors shrink as the root of the number of runs."""
    parts = np.array([1, 1, _OF_CONDITIONAL_TIMES, _OF_CONDITIONAL_TIMES])
    affordable = np.minimum(parts / part_spent, _MOST_RUNS / done)  # as multiples of the runs so far
    of_theory = np.minimum(2 * guide.to_beat, USELESS)  # which may be off by twice its estimate
    is_worth_it = (guide.to_beat > PRECISION) & (errors / np.sqrt(affordable) < of_theory)
    growth = np.minimum((errors / PRECISION) ** 2, affordable)[is_worth_it].max(initial=0)
    if growth <= 1:
        return 0
    return min(math.ceil(done * float(np.clip(1.1 * growth - 1, 0.1, 7))), _MOST_RUNS - done)
