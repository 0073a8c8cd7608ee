"""The chain and the simulator read only the description, whatever built it."""

import math
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest
import reference
from scipy.stats import ks_2samp

import skerry as sk
from skerry.app.verbs.exact import solved
from skerry.app.verbs.simulate import simulated
from skerry.model.builders.definition import description_of
from skerry.numeric.simulator import runner
from skerry.numeric.simulator.kernels import sum_tree
from skerry.numeric.simulator.kernels.gillespie import Gillespie
from skerry.numeric.simulator.kernels.gillespie_simd import GillespieSimd
from skerry.numeric.simulator.kernels.moran_alias import MoranAlias
from skerry.numeric.simulator.kernels.moran_simd import MoranSimd

MODEL, N0 = reference.three_demes(N=4, s=0.3), np.array([1, 3, 0])


def assert_alike(first, second):
    assert ks_2samp(first.time, second.time).pvalue > 1e-4
    for a, b in ((first.outcome, second.outcome), (first.events, second.events)):
        assert abs(a.mean() - b.mean()) < 4 * math.sqrt((a.var() + b.var()) / len(a))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tuned", "model"),
    [(MoranSimd, MODEL), (MoranAlias, MODEL), (MoranAlias, MODEL.subs(alpha=["1 - 2*x", "exp(x)", -1]))],
    ids=["moran_simd", "moran_alias", "game"],
)
def test_the_hand_tuned_kernels_agree_with_the_generated_one(tuned, model):
    jobs = (
        runner.job(model, N0, seed, math.inf, np.zeros(0), kernel) for seed, kernel in enumerate((tuned, Gillespie))
    )
    assert_alike(*(runner.chunk(job, 0, 40_000) for job in jobs))


ODD_RATES = [
    "a -> 2 a: a*exp(-(a + b)/N)*sqrt(1 + b)/2",
    "a -> : a*log(2 + b)/(1 + a/N)**2",
    "b -> 3 b: b*(1 + a)**(1/3)*exp(-b/N)",
    "2 b -> : b*(b - 1)*((a + b)/N)**5/3",
    "a + b -> 2 a: a*b/N",
    "b -> : b/2",
]


@pytest.mark.parametrize(
    ("model", "n0"),
    [
        (reference.reactions(ODD_RATES, N=6), [3, 3]),
        (
            reference.reactions([*reference.RACE, "a -> a': a", "b -> b': 2*b"], on=MODEL, r1=1, r2=2),
            [2, 0, 1, 3, 0, 1],
        ),
    ],
    ids=["functions and powers", "on a network"],
)
def test_generated_code_gives_the_same_process_in_lanes_as_for_one_run(model, n0):
    jobs = (
        runner.job(model, np.array(n0), k, math.inf, np.zeros(0), kernel)
        for k, kernel in enumerate((GillespieSimd, Gillespie))
    )
    assert_alike(*(runner.chunk(job, 0, 20_000) for job in jobs))


@pytest.mark.parametrize("kernel", [Gillespie, GillespieSimd])
@pytest.mark.parametrize(("rate", "message"), [("a*(4.5 - a)", "negative"), ("a/(a - 4)**2", "undefined")])
def test_a_run_that_comes_to_a_faulty_rate_names_it(kernel, rate, message):
    model = reference.reactions([f"a -> 2 a: {rate}", "b -> : b/100"])
    with pytest.raises(sk.SkerryError, match=message):
        simulated(model, np.array([3, 50]), runs=40, seed=1, kernel=kernel)


@pytest.mark.parametrize(
    ("mutation", "n0"),
    [
        ({}, N0),
        ({"mutation_to_A": [0.3, 0, 0.1], "mutation_to_B": [0, 0.05, 0.4]}, 0 * N0),
        ({"mutation_to_B": 0.1}, N0),
        ({"mutation_to_B": 0.1}, 0 * N0),
    ],
    ids=["no mutation", "both ways", "one way", "nothing can happen"],
)
def test_the_tuned_trajectories_agree_with_the_generated_ones(mutation, n0):
    count, grid = 10_000, np.array([0, 5, 40, 200.0])
    jobs = (
        runner.job(MODEL.subs(mutation), n0, k, grid[-1], grid, kernel)
        for k, kernel in enumerate((MoranAlias, Gillespie))
    )
    first, second = (runner.chunk(job, 0, count) for job in jobs)
    for key in ("path", "outcome", "time", "events"):
        a, b = getattr(first, key), getattr(second, key)
        error = np.sqrt((a.var(axis=0) + b.var(axis=0)) / count)
        assert (abs(a.mean(axis=0) - b.mean(axis=0)) <= 4 * error).all()


@pytest.mark.parametrize("leaves", [1, 2, 5, 8, 11])
def test_the_sums_above_any_range_of_leaves_are_updated_whatever_their_depths(leaves):
    for first, end in combinations_with_replacement(range(leaves + 1), 2):
        tree = np.zeros(2 * leaves)
        tree[leaves + first : leaves + end] = 2.0 ** np.arange(first, end)
        sum_tree.update_above_range(tree, first, end)
        assert tree[1] == 2**end - 2**first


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
        return runner.job(process, np.array([3]), 1, math.inf, np.zeros(0), Gillespie).kernel.code.sources

    assert source("speed", 0.25) == source("lambda", 17)
