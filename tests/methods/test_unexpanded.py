"""Effects that a series in s and 1/N drops: the default must have them, and every method's estimate must see them."""

import math

import numpy as np
import pytest
from scipy.special import logsumexp

import skerry as sk
from skerry.methods.predictors.auto import auto

THEORIES = ("paper", "branching", "unexpanded")


@pytest.fixture(autouse=True)
def short_simulations(monkeypatch):
    monkeypatch.setattr(auto, "BUDGET", 2e8)


def swaps(gain, loss, **values):
    """One deme of N, in which an A replaces a B and the reverse at these multiples of a b/N."""
    return sk.reactions([f"a + b -> 2 a: ({gain})*a*b/N", f"a + b -> 2 b: ({loss})*a*b/N"], A="a", B="b", **values)


def of_a_birth_death_chain(gain, loss, N, n0):
    """Q, for those multiples as functions of the count of A (Ewens 2004, section 2.12)."""
    a = np.arange(1, N)
    log_products = np.r_[0, np.cumsum(np.log(loss(a) / gain(a)))]
    return math.exp(logsumexp(log_products[:n0]) - logsumexp(log_products))


def is_covered(found, truth, key="Q"):
    return abs(math.log(found[key] / truth)) <= 2 * math.log1p(found.validity[f"{key}_error"]) + 1e-9


N = 1_000_000  # too many for the chain that the default would solve
HIDDEN = {  # the gain as text and as a function, s, and the initial count of A
    "a high power of s": ("1 + 2*s**3", lambda a, s: 1 + 2 * s**3 + 0 * a, 0.01, 250_000),
    "a rate that saturates": ("1 + s*a/(a + 4000)", lambda a, s: 1 + s * a / (a + 4000), 2e-4, 1_000),
    "a threshold at s = 1": (
        "(1 + 0.8*s)*(1 - 0.6*s*(1 - a/N))",
        lambda a, s: (1 + 0.8 * s) * (1 - 0.6 * s * (1 - a / N)),
        1,
        259_000,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HIDDEN)
def test_selection_that_the_expansion_hides(name):
    text, gain, s, n = HIDDEN[name]
    model, n0 = swaps(text, "1", N=N, s=s), {"a": n, "b": N - n}
    truth = of_a_birth_death_chain(lambda a: gain(a, s), np.ones_like, N, n)
    assert sk.predict(model, n0=n0).Q == pytest.approx(truth, rel=0.01)
    paper = sk.predict(model, n0=n0, method="paper")
    assert abs(paper.Q / truth - 1) > 0.1
    assert is_covered(paper, truth)


def test_a_Q_near_one_is_uncertain_where_weaker_selection_would_lower_it():
    text, gain, s, _ = HIDDEN["a threshold at s = 1"]
    truth = of_a_birth_death_chain(lambda a: gain(a, s), np.ones_like, N, 257_000)
    for method in THEORIES:
        assert is_covered(sk.predict(swaps(text, "1", N=N, s=s), 0.257, method=method), truth), method


@pytest.mark.slow
def test_selection_that_acts_through_the_variance():
    lines = ["a -> 2 a: 3*(1 + s)*a", "a -> : (1 + s)*a*(2 + (a + b)/N)", "b -> 2 b: 3*b", "b -> : b*(2 + (a + b)/N)"]
    model = sk.reactions(lines, A="a", B="b", N=60, s=0.7)
    truth = sk.exact(model, 0.4)
    assert truth.Q < 0.37
    assert sk.predict(model, 0.4).Q == pytest.approx(truth.Q, rel=1e-6)
    for method in THEORIES:
        assert is_covered(sk.predict(model, 0.4, method=method), truth.Q), method


def test_a_type_whose_count_stays_small():
    lines = [
        "a + b -> 2 a: (1 + s*(wet - dry)/(wet + dry))*a*b/N",
        "a + b -> 2 b: a*b/N",
        "wet -> dry: 0.04*wet",
        "dry -> wet: 0.04*dry",
    ]
    model, n0 = sk.reactions(lines, A="a", B="b", N=400, s=0.08), {"a": 30, "b": 370, "wet": 1, "dry": 0}
    found, truth = sk.predict(model, n0=n0), sk.exact(model, n0=n0)
    assert found.Q == pytest.approx(truth.Q, rel=1e-9)
    mutants = [sk.exact(model, n0={"a": 1, "b": 399, "wet": wet, "dry": 1 - wet}).Q for wet in (0, 1)]
    assert min(abs(found.Q_mutant[0] / np.array(mutants) - 1)) < 1e-9  # with the initial state of the weather
    for method in THEORIES:
        assert is_covered(sk.predict(model, n0=n0, method=method), truth.Q), method


@pytest.mark.slow
def test_loss_on_the_way_to_the_slow_manifold():
    """While the population grows, one A escapes early loss with the probability 1 - 1/1.1 at most."""
    lines = [
        "a -> 2 a: 1.1*(1 + s)*a",
        "b -> 2 b: 1.1*b",
        "a -> : a*(1 + (a + b)/(10*N))",
        "b -> : b*(1 + (a + b)/(10*N))",
    ]
    model, n0 = sk.reactions(lines, A="a", B="b", N=200_000, s=0.002), {"a": 1, "b": 500}
    at_most = 1 - 1 / (1.1 * 1.002)
    for method in THEORIES:
        found = sk.predict(model, n0=n0, method=method)
        assert found.Q > 3 * at_most
        assert is_covered(found, at_most), method
    found = sk.predict(model, n0=n0)
    assert found.Q is None
    assert "far from the slow manifold" in found.warnings[0]


@pytest.mark.slow
def test_a_game_that_acts_only_while_A_is_rare():
    size, s = 50_000, 0.003
    truth = of_a_birth_death_chain(lambda a: 1 + s * np.exp(-150 * a / size), np.ones_like, size, size // 4)
    found = sk.predict(sk.one_deme(alpha="exp(-150*x)", N=size, s=s), 0.25)
    assert found.Q == pytest.approx(truth, rel=1e-4)


@pytest.mark.slow
def test_a_first_correction_that_is_small_by_accident_among_selfers():
    model = sk.Model(
        [[0.96, 0.4], [0.04, 0.6]],
        [1, 3],
        [-0.3, 1],
        N=70,
        s=0.1,
        cycle="wright-fisher",
        ploidy=2,
        dominance=[0.2, 0],
        selfing=0.9,
    )
    truth = sk.simulate(model, mutant_in="1", runs=500_000, seed=1)
    for method in (*THEORIES, "refined"):
        assert is_covered(sk.predict(model, mutant_in="1", method=method), truth.Q), method


def test_a_conserved_total_does_not_pass_for_a_displacement():
    lines = ["S + a -> 2 a: 2*(1 + s)*S*a/N", "S + b -> 2 b: 6*S*b/N", "a -> S: a", "b -> S: 3*b"]
    found = sk.predict(sk.reactions(lines, A="a", B="b", N=10**5, s=1e-5), 0.3)
    assert found.validity.Q_error < 1e-3


@pytest.mark.parametrize(("s", "u"), [(0.7, 2e-3), (3, 0.05)])
def test_the_stationary_mean_is_Haldanes_balance_at_any_strength(s, u):
    model = sk.one_deme(alpha=1, N=10**6, s=s, cycle="wright-fisher", mutation_to_B=u, mutation_to_A=1e-9)
    assert 1 - sk.stationary(model).predict.mean == pytest.approx(u * (1 + s) / s, rel=1e-4)


@pytest.mark.parametrize("cycle", ["moran", "wright-fisher"])
def test_the_stationary_density_under_strong_mutation(cycle):
    found = sk.stationary(sk.one_deme(alpha=1, N=400, s=0.2, cycle=cycle, mutation_to_B=0.15, mutation_to_A=0.003))
    assert found.predict.mean == pytest.approx(found.exact.mean, rel=2e-3)
    assert found.predict.shares == pytest.approx(found.exact.shares, abs=0.01)


def test_two_basins_have_their_weights_under_strong_selection():
    game = sk.one_deme(alpha="2*x - 0.9", N=500, s=0.7, mutation_to_A=0.01, mutation_to_B=0.01)
    found = sk.stationary(game, bins=2)
    assert 0.05 < found.exact.shares[0] < 0.95
    assert found.predict.shares == pytest.approx(found.exact.shares, abs=0.02)


def test_a_finite_chain_without_a_reduction_has_its_stationary_distribution():
    """By detailed balance, the probability of a + 1 over that of a is a (N - a)/(2 (a + 1) a)."""
    model = sk.reactions(["a + b -> 2 a: a*b/N", "2 a -> a + b: 2*a*(a - 1)/N"], A="a", B="b", N=30, s=0)
    a = np.arange(1, 30)
    weights = np.r_[1, np.cumprod((30 - a) / (2 * (a + 1)))]
    found = sk.stationary(model)
    assert (found.predict, found.exact.mean) == (None, pytest.approx(weights @ np.arange(1, 31) / weights.sum() / 30))


@pytest.mark.parametrize("s", [1, 0.99])
def test_the_stationary_mean_of_a_recessive_lethal(s):
    model = sk.one_deme(alpha=-1, s=s, cycle="wright-fisher", ploidy=2, dominance=0, mutation_to_A=1e-4)
    found = sk.stationary(model.subs(N=1e7, mutation_to_B=1e-6))
    assert found.predict.mean == pytest.approx(math.sqrt(1e-4 / s), rel=2e-3)  # Haldane (1927)


def test_no_stationary_density_is_given_where_demes_barely_mix():
    model = sk.two_deme(theta=0.999, alpha1=1, alpha2=-0.5, N=30, s=0.2, mutation_to_A=0.002, mutation_to_B=0.003)
    found = sk.stationary(model)
    assert (found.predict, found.warnings[0][:13]) == (None, "no prediction")
    assert found.exact.mean == pytest.approx(0.5, abs=0.05)


ALLEE = [
    "a -> 2 a: 3*(1 + s)*a*(a + b)/N",
    "b -> 2 b: 3*b*(a + b)/N",
    "a -> : a*(1 + 2*((a + b)/N)**2)",
    "b -> : b*(1 + 2*((a + b)/N)**2)",
]


@pytest.mark.slow
@pytest.mark.parametrize("method", THEORIES)
def test_a_state_that_fluctuations_may_take_below_an_allee_threshold(method):
    model = sk.reactions(ALLEE, A="a", B="b", N=4000, s=1e-4)  # the threshold is 2,000
    near, far = (sk.predict(model, n0={"a": 700, "b": b}, method=method).validity.T_error for b in (1330, 2300))
    assert near > 0.25 > 0.05 > far


def test_a_state_whose_few_predators_may_die():
    lines = ["a -> 2 a: (1 + s)*a", "b -> 2 b: b", "a -> : a*(a + b)/(3*N)", "b -> : b*(a + b)/(3*N)"]
    predation = ["a + p -> 2 p: a*p/N", "b + p -> 2 p: b*p/N", "p -> : p"]
    model = sk.reactions(lines + predation, A="a", B="b", N=10_000, s=1e-4)
    few, many = (sk.predict(model, n0={"a": 4000, "b": 8000, "p": p}, method="unexpanded") for p in (2, 5000))
    assert few.validity.Q_error > 0.25 > 0.03 > many.validity.Q_error
