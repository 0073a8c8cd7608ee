"""Absorption and the stationary distribution are the same calls on a rate matrix and on a step matrix."""

import numpy as np
import pytest

from skerry import SkerryError
from skerry.numeric.linalg.elimination import SparseEntries
from skerry.numeric.markov.absorption import absorption
from skerry.numeric.markov.operators import RateMatrix, StepMatrix

SIZE = 9
STOPPING_SETS = {"first": np.arange(SIZE) == 0, "second": np.arange(SIZE) == 3, "others": np.arange(SIZE) > 6}
TRANSIENT = ~np.any(list(STOPPING_SETS.values()), axis=0)


def both_operators(moving):
    """Return a random step matrix in which only these states move, and its operators. Steps have the rate 1."""
    step = np.random.default_rng(1).random((SIZE, SIZE)) ** 3
    step = np.where(moving[:, None], step / step.sum(axis=1, keepdims=True), np.eye(SIZE))
    rows, columns = np.nonzero(step * (1 - np.eye(SIZE)))
    return step, [StepMatrix(step, step > 0), RateMatrix(SparseEntries(rows, columns, step[rows, columns]), SIZE)]


@pytest.mark.parametrize("moving", [TRANSIENT, np.ones(SIZE, bool)], ids=["absorbing", "with ways out"])
def test_any_named_stopping_sets_are_solved_as_by_the_fundamental_matrix(moving):
    step, operators = both_operators(moving)
    fundamental = np.linalg.inv(np.eye(TRANSIENT.sum()) - step[np.ix_(TRANSIENT, TRANSIENT)])
    for operator in operators:
        solved = absorption(operator, STOPPING_SETS, initial=1)
        for name, members in STOPPING_SETS.items():
            probability = fundamental @ step[np.ix_(TRANSIENT, members)].sum(axis=1)
            assert solved.outcomes[name].probability[TRANSIENT] == pytest.approx(probability, rel=1e-12)
            assert solved.outcomes[name].time[TRANSIENT] == pytest.approx(fundamental @ probability, rel=1e-12)
            assert (solved.outcomes[name].probability[~TRANSIENT] == members[~TRANSIENT]).all()


def test_exponential_waits_add_the_mean_to_the_variance_of_the_number_of_steps():
    step, operators = both_operators(TRANSIENT)
    survival = [np.linalg.matrix_power(step, t)[1, TRANSIENT].sum() for t in range(200)]
    mean = sum(survival)
    variance = sum((2 * t + 1) * alive for t, alive in enumerate(survival)) - mean**2
    deviations = []
    for operator in operators:
        solved = absorption(operator, STOPPING_SETS, initial=1)
        deviations.append(solved.time_deviation(sum(outcome.time for outcome in solved.outcomes.values()), 1))
    assert np.square(deviations) == pytest.approx([variance, variance + mean], rel=1e-10)


def test_the_stationary_distribution_is_the_limit_of_the_steps():
    step, operators = both_operators(np.ones(SIZE, bool))
    for operator in operators:
        assert operator.stationary() == pytest.approx(np.linalg.matrix_power(step, 200)[0], rel=1e-12)


def rate_matrix(rates):
    rows, columns = np.nonzero(rates)
    return RateMatrix(SparseEntries(rows, columns, np.array(rates, float)[rows, columns]), len(rates))


def test_a_state_that_nothing_leads_to_has_no_part_in_the_long_run():
    assert rate_matrix([[0, 0, 0], [0, 0, 1], [0, 3, 0]]).stationary() == pytest.approx([0, 0.75, 0.25])


def test_two_closed_classes_are_refused():
    forked = rate_matrix([[0, 0, 0], [1, 0, 1], [0, 0, 0]])
    with pytest.raises(SkerryError, match="no single stationary distribution"):
        forked.stationary()
    with pytest.raises(SkerryError, match="never absorbed"):
        absorption(forked, {"first": np.arange(3) == 0}, initial=1)
