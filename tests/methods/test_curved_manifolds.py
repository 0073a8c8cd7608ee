"""Predictions for reactions and under Wright-Fisher generations."""

from fractions import Fraction

import numpy as np
import pytest
import reference
from reference import LOPSIDED, RACE, RACE_ON_A_NETWORK, gallery, reactions

import skerry as sk

HUB = {"D": 4, "beta1": 2, "beta2": 1, "omega1": 0.6, "omega2": 0.8, "alpha1": 1, "alpha2": -0.5}
THREE = [[0.7, 0.1, 0.2], [0.3, 0.6, 0], [0, 0.3, 0.8]]
BOTH_ROUTES = {
    "race": lambda: gallery("race", r1=1, r2=3),
    "public good": lambda: gallery("public_good", c=0.4),
    "conserved hosts": lambda: gallery("two_strains", R0=3, g1=1, g2=2),
    "island": lambda: reactions(RACE_ON_A_NETWORK, on=sk.island(D=3, theta=0.6, alpha=1)).subs(m=1, r=2),
    "named sizes": lambda: gallery("metapopulation", D=3, m=0.5),
    "diploid hub": lambda: sk.hub(**HUB, cycle="wright-fisher", ploidy=2, dominance=0.2, selfing=0.3),
    "diploid game": lambda: sk.one_deme(alpha="1 - 3*x", cycle="wright-fisher", ploidy=2, dominance=0.2),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BOTH_ROUTES)
def test_numbers_alone_give_what_is_derived(name):
    model = BOTH_ROUTES[name]().subs(N=50, s=0.05)
    found, derived = sk.predict(model, 0.3, order=2), sk.predict(model, 0.3, order=2, digits=12)
    for key in ("Q", "T", "T_fixation", "T_loss", "u", "Q_mutant"):
        assert found[key] == pytest.approx(np.array(derived[key], float), rel=1e-8), key


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "values", "strength", "N"),
    [
        ("race", {"r1": 1, "r2": 3}, "0.5", 40),
        ("lotka_volterra", {"g1": 3, "g2": -1}, "1", 40),
        ("public_good", {"c": 0.3}, "1", 30),
        ("two_strains", {"R0": 3, "g1": 1, "g2": 2}, "0.75", 75),
        ("dormancy", {"K": 2, "c": 0.5}, "0.8", 40),
    ],
)
def test_the_gap_from_the_chain_halves_as_N_doubles(name, values, strength, N):
    gaps, estimates = [], []
    for size in (N, 2 * N):
        model = gallery(name, **values, N=size, s=Fraction(strength) / size)
        chain = sk.exact(model, 0.3)
        found = sk.predict(model, n0=chain.n0, method="paper")
        gaps.append([found.Q / chain.Q - 1, found.T / chain.T - 1])
        estimates.append([found.validity.Q_error, found.validity.T_error])
    for first, second in (gaps, estimates):
        assert np.divide(first, second) == pytest.approx([2, 2], rel=0.2)
    ratios = np.divide(estimates, np.abs(gaps))
    assert ((ratios > 0.5) & (ratios < 20)).all()


def test_a_state_off_the_manifold_is_carried_to_it():
    """Without selection the race keeps a**r2/b**r1, and ends where a + b = N."""
    z = sk.predict(reactions(RACE).subs(r1=1, r2=3, N=1000, s=0), n0={"a": 100, "b": 50}, method="paper").z0
    assert z**3 / (1 - z) == pytest.approx(0.1**3 / 0.05, rel=1e-7)


def test_the_initial_state_sets_a_conserved_total():
    model = gallery("two_strains", R0=3, g1=1, g2=1, N=300, s=0)
    T = [
        sk.predict(model, n0={"S": 100, "a": infected / 2, "b": infected / 2}, method="paper").T
        for infected in (200, 400)
    ]
    assert T[1] == pytest.approx(2 * T[0], rel=1e-9)
    assert sk.exact(model.subs(N=30), mutant_in="1").n0.tolist() == [10, 1, 19]


@pytest.mark.slow
def test_a_listed_network_of_many_demes_gives_what_its_family_does():
    family = reactions(RACE_ON_A_NETWORK, on=sk.island(theta=0.6, alpha=1)).subs(m=1, r=2, N=50, s=0.0001)
    Q = sk.evaluator(sk.derive(family).Q)(D=[60, 2000], z0=0.3)
    listed, by_class = (sk.predict(family.subs(D=D), 0.3, method="paper") for D in (60, 2000))
    assert [listed.Q, by_class.Q] == pytest.approx(Q, rel=1e-8)
    assert by_class.validity.Q_error is None


def test_neutral_diploids_fix_with_their_reproductive_values():
    model = sk.Model(LOPSIDED, sizes=[3, 5], s=0, cycle="wright-fisher", ploidy=2, selfing=[0.9, 0.2])
    assert sk.predict(model, n0=[4, 1], method="paper").Q == pytest.approx(sk.exact(model, n0=[4, 1]).Q, rel=1e-11)


@pytest.mark.slow
def test_the_stationary_distribution_on_a_curved_manifold():
    lines = [*RACE, "a -> b: 0.01*a", "b -> a: 0.02*b"]
    diploids = sk.one_deme(alpha=1, cycle="wright-fisher", ploidy=2, mutation_to_A=0.004, mutation_to_B=0.008)
    for model in (reactions(lines).subs(r1=1, r2=2, N=50, s=0.01), diploids.subs(N=40, s=0.02, dominance=0.1)):
        found = sk.stationary(model, runs=40, seed=1)
        assert found.predict.mean == pytest.approx(found.exact.mean, abs=1 / float(model.N))
        assert abs(found.simulate.mean - found.exact.mean) < 4 * found.simulate.mean_se


# Haploids under Wright-Fisher generations


def haploids(**values):
    return sk.Model(THREE, [1, 2, 1], [1, -0.5, 0.3], cycle="wright-fisher", **values)


@pytest.mark.slow
@pytest.mark.parametrize(("n0", "Q"), [([1, 0], 0.012480301806), ([0, 1], 0.016820543666)])
def test_the_refined_Q_of_one_mutant(n0, Q):
    model = sk.Model(LOPSIDED, [1, 1.5], [1, -0.5], N=24, s=0.04, cycle="wright-fisher")
    assert sk.predict(model, n0=n0, method="refined").Q == pytest.approx(Q, rel=1e-6)


@pytest.mark.slow
def test_sparse_solves_give_what_is_derived():
    reference.assert_the_reductions_agree(haploids(N=50, s=0.3), order=5)


def test_the_first_order_for_many_demes_has_the_exact_slope():
    model, step = haploids(N=4), 1e-5
    above, below = (sk.exact(model.subs(s=s), n0=[1, 3, 0]).Q for s in (step, -step))
    found = sk.predict(model.subs(s=0.01), n0=[1, 3, 0], method="refined", order=1)
    assert found.slope == pytest.approx((above - below) / (2 * step), rel=1e-7)


def test_its_terms_for_large_N_are_those_of_the_normal_form():
    model = haploids(N=10**6, s=0.01)
    first, second = (sk.predict(model, 0.3, method="refined", order=order)._diffusion for order in (1, 2))
    assert first.p == pytest.approx(second.p, rel=1e-3)
    assert first.b == pytest.approx(second.b, rel=1e-3)


def test_the_refined_method_says_what_it_is_for():
    with pytest.raises(sk.SkerryError, match="haploids in demes of fixed size"):
        sk.predict(gallery("race", r1=1, r2=3, N=50, s=0), 0.3, method="refined")


# Where the slow manifold is hard to find, or the initial state far from it

LOGISTIC = ["a -> 2 a: 2*(1 + s)*a", "b -> 2 b: 2*b", "a -> : a*(1 + (a + b)/N)", "b -> : b*(1 + (a + b)/N)"]


def by_density(birth, death, **values):
    """Both are per head, in the total n over N."""
    birth, death = (rate.replace("n", "((a + b)/N)") for rate in (birth, death))
    lines = [f"a -> 2 a: (1 + s)*a*({birth})", f"b -> 2 b: b*({birth})", f"a -> : a*({death})", f"b -> : b*({death})"]
    return reactions(lines, **values)


@pytest.mark.slow
def test_the_threshold_of_an_Allee_effect_is_not_taken_for_the_manifold():
    model = by_density("4*n", "3 + n**2", N=20, s=0.01)
    assert sk.simulate(model, 0.3, runs=1).n0.tolist() == [18, 42]
    assert sk.predict(model, 0.3, method="paper").Q == pytest.approx(
        float(sk.derive(model).Q.subs("z0", 0.3)), rel=1e-9
    )
    found, truth = sk.predict(model, n0=[6, 15], method="paper"), sk.exact(model, n0=[6, 15])  # just above it
    assert 0.3 < abs(found.T / truth.T - 1) < 2 * found.validity.T_error


def test_of_two_manifolds_the_initial_state_chooses():
    model = by_density("6 + 6*n**2", "11*n + n**3", N=200, s=0.001)
    assert any("more than one slow manifold" in note for note in sk.predict(model, 0.3, method="paper").notes)
    assert any("more than one slow manifold" in note for note in sk.derive(model).notes)
    for total in (1, 3):
        chosen = by_density(
            "6 + 6*n**2", "11*n + n**3", N=200, s=0.001, manifold={"a": f"{total}*z", "b": f"{total}*(1 - z)"}
        )
        assert sk.predict(model, n0=[60 * total, 140 * total], method="paper").Q == pytest.approx(
            sk.predict(chosen, 0.3, method="paper").Q, rel=1e-8
        )
    with pytest.raises(sk.SkerryError, match="another slow manifold"):
        sk.predict(model, n0=[60, 140], digits=10)


@pytest.mark.slow
def test_a_small_initial_population_is_uncertain_as_genetic_drift_acts_on_the_way():
    model = reactions(LOGISTIC, N=1000, s=0.002)
    small, large = (sk.predict(model, n0=[n, n], method="paper") for n in (1, 200))
    truth = sk.simulate(model, n0=[1, 1], runs=1_000, seed=1)
    assert 0.2 < abs(small.Q / truth.Q - 1) < 2 * small.validity.Q_error
    assert ("far from the slow manifold" in small.warnings[0], large.warnings) == (True, ())


@pytest.mark.slow
@pytest.mark.parametrize("network", [sk.island(D=3, theta=0.1), sk.ring(D=1000, theta=0.1)])
def test_demes_that_draw_apart_have_no_reduction(network):
    lines = [*LOGISTIC[:2], "a -> : a", "b -> : b", "a -> : a*(a' + b')/N", "b -> : b*(a' + b')/N"]
    model = reactions([*lines, "a -> a': a/20", "b -> b': b/20"], on=network, N=100, s=0.001)
    for attempt in (lambda: sk.derive(model).Q, lambda: sk.predict(model, 0.3, method="paper")):
        with pytest.raises(sk.SkerryError, match="does not attract"):
            attempt()


def test_faulty_rates_are_named():
    with pytest.raises(sk.SkerryError, match=r"reaction 1.*negative on the slow manifold"):
        sk.predict(reactions(["a -> 2 a: -a", "a -> 2 a: a", *LOGISTIC], N=100, s=0), 0.3, method="paper")
    with pytest.raises(sk.SkerryError, match=r"reaction 1.*count of the parent"):
        sk.predict(reactions(["a -> 2 a: 2*(1 + s)", *LOGISTIC[1:]], N=100, s=0), 0.3, method="paper")


def test_a_diffusion_too_steep_for_a_series_is_derived():
    found = sk.predict(gallery("race", r1=1, r2=1000, N=10**6, s=0), 0.3, method="paper")
    assert found.Q == pytest.approx(0.3 + 0.21 * 999 / 1001, rel=1e-11)


@pytest.mark.slow
def test_counts_that_cycle_are_said_not_to_rest():
    prey = ["a -> 2 a: a*(1 - (a + b)/(10*N))", "b -> 2 b: b*(1 - (a + b)/(10*N))"]
    eaten = [f"{prey_type} + P -> 2 P: 2*{prey_type}*P/(N + a + b)" for prey_type in "ab"]
    with pytest.raises(sk.SkerryError, match="do not come to rest"):
        sk.predict(reactions([*prey, *eaten, "P -> : P"], N=100), 0.3, method="paper")
