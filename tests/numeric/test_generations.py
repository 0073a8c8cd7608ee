"""The chain and the simulator of Wright-Fisher generations."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from numba import njit
from reference import LOPSIDED
from references import life_cycles
from scipy import stats

import skerry as sk
from skerry.codegen.jit import lanes
from skerry.model import cycles
from skerry.numeric.simulator import binomial

HAPLOID = sk.Model(LOPSIDED, [1, 1.5], [1, -0.5], N=24, s=0.04, cycle="wright-fisher")
DIPLOID = sk.Model(
    LOPSIDED, sizes=[2, 4], alpha=[1, -0.5], s=0.3, cycle="wright-fisher", ploidy=2, dominance=0.2, selfing=[0.1, 0.7]
)
BIOLOGY = (LOPSIDED, [2, 4], [0.3, -0.15], 0.2, [0.1, 0.7])


def assert_simulated(model, n0, Q, T):
    result = sk.simulate(model, n0=n0, runs=40_000, seed=1)
    assert abs(result.Q - Q) < 4 * result.Q_se
    assert abs(result.T - T) < 4 * result.T_se
    assert result.generations == result.T


@pytest.mark.parametrize(
    ("n0", "Q", "T"),
    [
        ([1, 0], 0.012480301806, 8.0983367647),
        ([0, 1], 0.016820543666, 10.032774244),
        ([12, 18], 0.47065964409, 79.664040946),
    ],
)
def test_haploids_have_the_reference_values(n0, Q, T):
    result = sk.exact(HAPLOID, n0=n0)
    assert (result.Q, result.T, result.generations) == pytest.approx((Q, T, T), rel=1e-9)
    assert_simulated(HAPLOID, n0, Q, T)


@pytest.mark.parametrize(
    ("dominance", "selfing", "Q", "T"),
    [
        (0.5, 0, 0.049943010671, 11.792413607),
        (0.1, 0, 0.035174316641, 9.5903042185),
        (0.1, 0.8, 0.045034811768, 6.9119530397),
    ],
)
def test_diploids_have_the_reference_values(dominance, selfing, Q, T):
    model = sk.one_deme(alpha=1, N=30, s=0.05, cycle="wright-fisher", ploidy=2, dominance=dominance, selfing=selfing)
    result = sk.exact(model, mutant_in="1")
    assert (result.Q, result.T) == pytest.approx((Q, T), rel=1e-9)
    assert_simulated(model, [1], Q, T)


@pytest.mark.parametrize(("n0", "genotypes"), [([1, 0], ((0, 1, 1), (0, 0, 4))), ([3, 5], ((1, 1, 0), (2, 1, 1)))])
def test_diploids_on_unequal_demes_follow_their_biology(n0, genotypes):
    Q, T = life_cycles.diploid_fixation(genotypes, *BIOLOGY)
    result = sk.exact(DIPLOID, n0=n0)
    assert (result.Q, result.T) == pytest.approx((Q, T), rel=1e-11)
    assert float(sk.exact(DIPLOID, n0=n0, digits=20).Q) == pytest.approx(Q, rel=1e-11)
    assert_simulated(DIPLOID, n0, Q, T)


def test_mutation_acts_on_gametes():
    states, step = life_cycles.diploid_step(*BIOLOGY, to_A=0.02, to_B=0.05)
    probabilities = np.linalg.matrix_power(step, 4096)[0]
    model = DIPLOID.subs(mutation_to_A=0.02, mutation_to_B=0.05)
    z = np.array([[(2 * AA + Aa) / (2 * (AA + Aa + aa)) for AA, Aa, aa in state] for state in states])
    mean = probabilities @ z @ sk.predict(DIPLOID, 0.5, method="paper").u
    result = sk.stationary(model, runs=200, seed=1)
    assert result.exact.mean == pytest.approx(mean, rel=1e-9)
    assert abs(result.simulate.mean - mean) < 4 * result.simulate.mean_se


def test_a_small_chain_is_solved_in_symbols():
    s = sp.Symbol("s")
    result = sk.exact(sk.one_deme(alpha=1, N=2, cycle="wright-fisher"), n0=[1], rational=True)
    assert sp.cancel(result.Q - (1 + s) ** 2 / ((1 + s) ** 2 + 1)) == 0


@pytest.mark.parametrize(
    ("size", "copies"), [(20, 3), (21, 10), (1_000, 4), (1_000, 11), (1_000, 400), (1_000, 997), (10**8, 3 * 10**7)]
)
def test_one_generation_is_binomial(size, copies):
    model = sk.one_deme(alpha=1, N=size, s=0, cycle="wright-fisher")
    drawn = sk.simulate(model, n0=[copies], runs=400_000, seed=1, grid=[1], max_time=1).trajectories[:, 0, 0]
    law = stats.binom(size, copies / size)
    edges = np.unique(law.ppf(np.r_[0.0005, np.linspace(0.02, 0.98, 25), 0.9995]))
    edges = edges[edges < size]
    expected = len(drawn) * np.diff(np.r_[0, law.cdf(edges), 1])
    assert stats.chisquare(np.bincount(np.searchsorted(edges, drawn)), expected).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("trials", "probability"), [(31, 0.4), (5_000, 0.003)])
def test_the_rejection_method_has_the_binomial_probabilities_to_rounding(trials, probability):
    @njit
    def log_ratios(k, mode):
        zero = lanes.zeros()
        lanes.store(
            k,
            0,
            binomial.log_ratio(zero + trials, zero + probability / (1 - probability), lanes.load(k, 0), zero + mode),
        )

    k, mode = np.arange(lanes.WIDTH, dtype=float), int((trials + 1) * probability)
    expected = np.log(stats.binom.pmf(k, trials, probability) / stats.binom.pmf(mode, trials, probability))
    log_ratios(k.reshape(1, -1), mode)
    assert k == pytest.approx(expected, rel=0, abs=5e-12)


def test_trajectories_of_diploids_count_copies():
    result = sk.simulate(DIPLOID, n0=[3, 5], runs=50, seed=1, grid=[0, 1000])
    assert (result.trajectories[:, 0] == [3, 5]).all()
    assert (result.trajectories[:, 1] == np.outer(result.outcomes, [4, 8])).all()


def test_a_large_dense_chain_is_refused():
    with pytest.raises(sk.SkerryError, match=r"limit is 6,000.*simulate"):
        sk.exact(HAPLOID.subs(N=100), x0=0.5)


def test_a_trajectory_holds_more_copies_than_32_bits_count():
    model = sk.one_deme(alpha=1, N=2 * 10**9, s=0, cycle="wright-fisher", ploidy=2)
    paths = sk.simulate(model, 0.75, runs=2, seed=1, grid=[0, 1, 5], max_time=1).trajectories[:, :, 0]
    assert paths[:, :2] == pytest.approx(3e9, rel=1e-4)
    assert (paths[:, 2] == -1).all()


@pytest.mark.parametrize("fitness", ["1e-16", "1e-30"], ids=["the sum underflows", "every step underflows"])
def test_a_probability_below_the_range_of_doubles_has_its_logarithm(fitness):
    model = sk.one_deme(alpha=1, N=20, s=f"-1 + {fitness}", cycle="wright-fisher")
    result, precise = sk.exact(model, n0=[1]), sk.exact(model, n0=[1], digits=30)
    assert precise.log_Q < np.log(np.finfo(float).tiny)
    assert (result.log_Q, result.T_fixation) == pytest.approx((float(precise.log_Q), float(precise.T_fixation)))


def test_a_game_whose_last_steps_underflow_has_its_log_Q():
    model = sk.one_deme(alpha="(1 + x)/10**30 - 1", N=20, s=1, cycle="wright-fisher")
    precise = sk.exact(model, n0=[1], digits=30)
    assert -np.inf < precise.log_Q < np.log(np.finfo(float).tiny)
    assert sk.exact(model, n0=[1]).log_Q == pytest.approx(float(precise.log_Q))


def test_fixation_across_a_valley_of_fitness_is_not_called_impossible():
    result = sk.exact(sk.one_deme(alpha="-3.99*x*(1 - x)", N=1000, s=1, cycle="wright-fisher"), n0=[1])
    assert (result.log_Q, "too far below" in result.warnings[0]) == (None, True)


def test_an_impossible_outcome_is_told_from_one_that_is_out_of_reach():
    lethal, nearly = (sk.exact(sk.one_deme(alpha=1, N=500, s=s, cycle="wright-fisher"), 0.5) for s in (-1, -0.9999))
    assert (lethal.log_Q, lethal.warnings) == (-np.inf, ())
    assert (nearly.log_Q, "too far below" in nearly.warnings[0]) == (None, True)


@pytest.mark.parametrize("verb", [sk.exact, sk.simulate])
def test_offspring_probabilities_outside_their_range_are_refused(verb, monkeypatch):
    def haploid(parents):
        x = parents.A / (parents.A + parents.B)
        change = 9 * (parents.fitness - 1) * x * (1 - x)
        return x + change, 1 - x - change

    cycle = replace(cycles.named("wright-fisher"), haploid=haploid)
    monkeypatch.setattr(cycles, "named", lambda _: cycle)
    with pytest.raises(sk.SkerryError, match=r'deme "1".*genotype is not between 0 and 1.*lower \|s\|'):
        verb(sk.one_deme(alpha=1, N=6, s=0.5, cycle="wright-fisher"), n0=[3])
