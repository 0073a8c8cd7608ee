"""One reduction: its fast path against its general route, and what it prepares once for all values."""

import numpy as np
import pytest
import reference
import sympy as sp
from scipy.special import gammainc

import skerry as sk
from skerry.methods.reduction.curved import CurvedManifold
from skerry.methods.reduction.profile import profile_of
from skerry.methods.reduction.straight import StraightManifold
from skerry.model.builders.definition import description_of

Z = np.array([0.1, 0.45, 0.8])


def lopsided_ring(demes, **values):
    rng = np.random.default_rng(demes)
    forward, back = rng.uniform(0.1, 0.3, demes), rng.uniform(0.01, 0.1, demes)
    migration = np.diag(1 - forward - back) + np.roll(np.diag(forward), 1, 0) + np.roll(np.diag(back), -1, 0)
    return sk.Model(migration, rng.integers(1, 4, demes), rng.normal(0.2, 1, demes), N=500, s=0.001).subs(values)


@pytest.mark.parametrize(("demes", "alpha"), [(3, {}), (3, {"alpha": "1 - 3*x"}), (80, {})], ids=str)
def test_the_fast_path_gives_what_the_general_route_gives(demes, alpha):
    """With 80 demes the general route factors sparse matrices, and with 3 dense ones."""
    model = description_of(lopsided_ring(demes, cycle="wright-fisher", **alpha))
    fast, general = (profile_of(manifold(model)) for manifold in (StraightManifold, CurvedManifold))
    assert general.manifold.at(0.3).u == pytest.approx(fast.manifold.at(0.3).u, rel=1e-9)
    x = np.linspace(0.1, 0.9, demes)
    assert general.manifold.slow_coordinate(x) == pytest.approx(fast.manifold.slow_coordinate(x), rel=1e-6)
    assert general.b(Z) == pytest.approx(fast.b(Z), rel=1e-9)
    assert general.displacement(Z) == pytest.approx(fast.displacement(Z), rel=1e-7)
    for order in (1, 2):
        assert general.of_order(order)(Z) == pytest.approx(fast.of_order(order)(Z), rel=1e-7)


def test_sparse_factors_keep_the_conserved_totals():
    """The Moran model as reactions has a total in each deme, and the selection and the variance of the life cycle."""
    network = lopsided_ring(35, alpha=1)
    lines = ["a + b' -> a + a': (1 + s)*a*b'/(beta'*N)", "b + a' -> b + b': b*a'/(beta'*N)"]
    reactions, cycle = (
        sk.predict(model, 0.3, order=1) for model in (sk.reactions(lines, A="a", B="b", on=network), network)
    )
    assert reactions.u == pytest.approx(cycle.u, rel=1e-9)
    assert reactions.Q == pytest.approx(cycle.Q, rel=1e-9)


@pytest.mark.parametrize("leaving", ["1e-3", "1e-9", "1e-14"])
def test_a_small_network_keeps_its_digits_however_weak_its_links(leaving):
    migration = [[f"1 - {leaving}", f"3*{leaving}", 0], [leaving, f"0.7 - 3*{leaving}", 0.2], [0, 0.3, 0.8]]
    model = sk.Model(migration, [1, 2, 1], [1, 1.000001, 1], N=100, s=1e-18)
    derived, found = sk.derive(model), sk.predict(model, 0.3, method="paper")
    assert found.coefficients.a2 == pytest.approx(float(derived.a2), rel=1e-10)
    assert found.coefficients.a3 == pytest.approx(float(derived.a3), abs=1e-9 * abs(float(derived.a2)), rel=1e-9)


def test_a_coefficient_that_cancels_is_zero_and_not_rounding():
    balanced = sk.predict(sk.two_deme(theta=0.7, alpha1=0.3, alpha2=-0.3, N=100, s=0.01), 0.3, method="paper")
    even = sk.predict(reference.three_demes(alpha=0.7, N=100, s=0.01, cycle="wright-fisher"), 0.3, method="paper")
    assert (balanced.coefficients.a1, even.coefficients.a3, even.z0) == (0, 0, 0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lopsided_ring(3).subs,
        lopsided_ring(2, cycle="wright-fisher", ploidy=2).subs,
        reference.gallery("race", r1=1, r2=3).subs,
    ],
    ids=["haploids", "diploids", "reactions"],
)
def test_new_values_of_N_and_s_need_no_new_algebra(build, monkeypatch):
    first = sk.predict(build(N=400, s=0.002), 0.3, method="paper")
    second = build(N=300, s=0.001)
    for name in ("lambdify", "factor", "Poly", "degree"):
        monkeypatch.setattr(sp, name, lambda *_, name=name, **__: pytest.fail(f"sympy.{name} was called again"))
    assert sk.predict(second, 0.3, method="paper").Q != first.Q


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "x0"),
    [
        (sk.one_deme(alpha="x**4", N=10**12, s=0.1), 0.001),
        (sk.two_deme(theta=0.8, alpha1=1, alpha2="-1 + 1e-15", N=10**18, s=0.01), 0.3),
    ],
)
def test_rounding_in_the_drift_term_does_not_reach_Q(model, x0):
    Q = sk.derive(model, 1).Q.subs("z0", sp.nsimplify(x0)).evalf(15)
    assert sk.predict(model, x0, order=1).Q == pytest.approx(float(Q), rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("demes", [1, 15])
def test_a_game_of_high_degree_under_very_strong_selection(demes):
    """With 2M/V = c z**8, Q is the regularised incomplete gamma function P(1/9, c z0**9/9)."""
    migration = 0.5 * np.eye(demes) + 0.5 * np.roll(np.eye(demes), 1, axis=0)
    model = sk.Model(migration, [1] * demes, "x**8", N=10**9 // demes, s=0.1)
    c = float(model.N) * demes * 0.1
    assert sk.predict(model, 0.05, order=1).Q == pytest.approx(gammainc(1 / 9, c * 0.05**9 / 9), rel=1e-6)
