"""Forecasts of a simulation's duration. None of these tests depends on how fast the machine is."""

import math
import warnings

import numpy as np
import pytest
import reference

import skerry as sk
from skerry.app import forecast
from skerry.app.forecast import DurationWarner, Forecast, MeanTime, Pilot
from skerry.app.verbs import check
from skerry.model.builders.definition import description_of
from skerry.numeric.simulator.runs import FIXED, UNFINISHED, Runs

WEAK = sk.Model([[0.9999, 0.0002, 0], [0.0001, 0.9997, 0.0001], [0, 0.0001, 0.9999]], alpha=[1, -0.5, 0.2], N=6, s=0.2)


def pilot(ended, going, T, max_time=math.inf):
    """Of 1,000 runs after two seconds; `ended` and `going` are their times so far."""
    runs = Runs.empty(0, 1000, np.zeros(0), 1)
    runs.outcome[: len(ended) + len(going)] = [FIXED] * len(ended) + [UNFINISHED] * len(going)
    runs.time[: len(ended) + len(going)] = [*ended, *going]
    return Pilot(runs, max_time, 2.0, lambda: T)


def test_runs_that_end_set_the_pace_whatever_theory_says():
    assert pilot([10] * 100, [5] * 10, MeanTime(1e60, True)).forecast() == (20, 20)
    assert pilot([], [10] * 100, MeanTime(1e60, True), max_time=10).forecast() == (20, 20)


def test_where_runs_do_not_end_theory_is_believed_only_if_valid():
    assert pilot([], [50] * 40, MeanTime(7000, True)).forecast() == (7000, 7000)
    assert pilot([], [50] * 40, MeanTime(7000, False)).forecast() == (50, 7000)
    assert pilot([], [50] * 40, MeanTime(7000, False), max_time=300).forecast() == (50, 300)
    assert pilot([], [50] * 40, MeanTime(1e60, False)).forecast(MeanTime(80, True)) == (80, 80)


def test_the_predicted_time_is_trusted_only_where_the_reduction_holds():
    model = reference.three_demes(N=100, s=0.001)
    found = forecast.predicted_time(description_of(model), np.array([50, 100, 75]))
    assert found == (pytest.approx(sk.predict(model, 0.5, method="paper").T, rel=1e-12), True)
    assert not forecast.predicted_time(description_of(WEAK), np.array([6, 0, 0])).trusted


@pytest.mark.parametrize(
    ("seconds", "words"),
    [((9000, 9000), "about 2.5 hours;"), ((300, 1e60), "about 5 minutes at the least, and perhaps")],
)
def test_long_work_is_announced_once(seconds, words):
    warner = DurationWarner()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for each in ((100, 3000), seconds, seconds):
            warner.consider(Forecast(*each))
    assert [(words in str(warning.message), warning.filename) for warning in said] == [(True, __file__)]


@pytest.mark.slow
def test_an_invalid_T_neither_alarms_nor_keeps_check_from_simulating():
    assert sk.predict(WEAK, n0=[6, 0, 0], method="paper").T > 1e50
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        found = sk.check(WEAK, n0=[6, 0, 0], seed=1)
    assert (found.simulate.runs, found.ok, len(found.agreement)) == (2000, True, 5)


@pytest.mark.slow
def test_check_leaves_out_runs_that_never_end(monkeypatch):
    monkeypatch.setattr(check, "MAX_PILOT", 0)
    monkeypatch.setattr(check, "MAX_REFINED", 0)
    found = sk.check(reference.model("two demes", N=3000, s=0.2), n0=[1, 0], seed=1)
    assert found.simulate is None
    assert "no sign of ending; --runs forces it" in found.notes[-1]
