"""The chain and the simulator read only the description, whatever built it."""

import math
from dataclasses import replace

import numpy as np
import pytest
import reference
from scipy.stats import ks_2samp

import skerry as sk
from skerry.app.exact import solved
from skerry.app.simulate import simulated
from skerry.model.definition import description_of
from skerry.numeric.chain.rates import Demes
from skerry.numeric.simulator import general_tables, runner
from skerry.numeric.simulator.adaptive import Adaptive
from skerry.numeric.simulator.direct import Direct
from skerry.numeric.simulator.general import General

MODEL, N0 = reference.three_demes(N=4, s=0.3), np.array([1, 3, 0])


@pytest.mark.parametrize(
    ("tuned", "model"),
    [(Direct, MODEL), (Adaptive, MODEL), (Adaptive, MODEL.subs(alpha=["1 - 2*x", "exp(x)", -1]))],
    ids=["direct", "adaptive", "game"],
)
def test_the_hand_tuned_kernels_agree_with_the_generated_one(tuned, model):
    count = 40_000
    jobs = (runner.job(model, N0, seed, math.inf, np.zeros(0), kind) for seed, kind in enumerate((tuned, General)))
    first, second = (runner.chunk(job, 0, count) for job in jobs)
    assert ks_2samp(first.time, second.time).pvalue > 1e-4
    for a, b in ((first.outcome, second.outcome), (first.events, second.events)):
        assert abs(a.mean() - b.mean()) < 4 * math.sqrt((a.var() + b.var()) / count)


def test_the_description_says_which_states_are_loss_and_fixation():
    """With the copies of A and B exchanged, fixation is what was loss."""
    usual = description_of(MODEL)
    mirrored = replace(usual, types=replace(usual.types, A=usual.types.B, B=usual.types.A))
    truth, (chain, _) = sk.exact(MODEL, n0=N0), solved(mirrored, N0)
    assert (chain.Q, chain.T_fixation) == pytest.approx((1 - truth.Q, truth.T_loss), rel=1e-10)
    runs = simulated(mirrored, N0, runs=10_000, seed=1)
    assert abs(runs.Q - chain.Q) < 4 * runs.Q_se


def test_rate_code_holds_no_name_or_number_of_the_users():
    def source(name, value):
        rate = f"{name}*n*(7 - n)/(3 + n)"
        process = sk.Process({"n": 7}, [({"n": 1}, rate), ({"n": -1}, rate)]).subs({name: value})
        return general_tables.shared(Demes(description_of(process))).sources

    assert source("speed", 0.25) == source("lambda", 17)
