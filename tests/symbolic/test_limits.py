"""Closed forms where the reduction fails: a rare allele, rare migration, and many small demes."""

import numpy as np
import pytest
import reference
import sympy as sp

import skerry as sk
from skerry.app.verbs.derivation import steps_of

s, N, D, alpha, theta, h, sigma, M = sp.symbols("s N D alpha theta h sigma M")
GENERATIONS = {"cycle": "wright-fisher"}
DIPLOIDS = GENERATIONS | {"ploidy": 2}
HUB = {"D": 4, "beta1": 2, "beta2": 1, "omega1": 0.8, "omega2": 0.9, "alpha1": 1, "alpha2": 0.3}


def at(formula, **values):
    return formula.subs({name: sp.nsimplify(value) for name, value in values.items()})


def test_one_deme_has_the_classical_series():
    assert sp.expand(sk.derive(sk.one_deme(alpha=1), 3).establishment[0]) == s - s**2 + s**3
    haldane = sk.derive(sk.one_deme(alpha=1, **GENERATIONS), 3)
    assert sp.expand(haldane.establishment[0]) == 2 * s - 8 * s**2 / 3 + 28 * s**3 / 9
    assert haldane.growth_A == sp.log(1 + s)
    selfing = sk.derive(sk.one_deme(alpha=1, dominance="h", selfing="sigma", **DIPLOIDS), 1).establishment[0]
    F = sigma / (2 - sigma)  # Caballero and Hill (1992)
    assert sp.cancel(selfing - 2 * s * (F + (1 - F) * h) / (1 + F)) == 0


@pytest.mark.slow
def test_reactions_invade_the_residents_own_equilibrium():
    d, (r1, r2) = sk.derive(reference.gallery("race"), 2), sp.symbols("r1 r2")
    assert (d.growth_A, d.growth_B, sp.expand(d.establishment[0])) == (2 * r1 * s, -2 * r2 * s, s - s**2)
    result = sk.predict(reference.gallery("race", r1=1, r2=3, N=50, s=0.1), 0.5, method="branching")
    assert [result.growth_A, result.growth_B, result.establishment[0]] == pytest.approx([0.2, -0.6, 0.1 / 1.1])


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, GENERATIONS, DIPLOIDS | {"dominance": 0.2}])
def test_the_hub_against_its_numbers(more):
    d = sk.derive(sk.hub(**more))

    def numbers(strength):
        return sk.predict(sk.hub(**HUB, N=10**9, s=strength, **more), 0.5, method="branching")

    growth = [float(at(rate, **HUB, s=0.3)) for rate in (d.growth_A, d.growth_B)]
    assert growth == pytest.approx([numbers(0.3).growth_A, numbers(0.3).growth_B], rel=1e-7)
    gaps = [
        numbers(x).establishment[:2] - np.array(at(d.establishment, **HUB, s=x), float).ravel() for x in (0.004, 0.002)
    ]
    assert list(np.log2(gaps[0] / gaps[1]).round()) == [3, 3]


def test_establishment_starts_at_second_order_where_selection_cancels():
    d = sk.derive(sk.two_deme(alpha1=1, alpha2=-1))
    assert sp.cancel(d.establishment[0] - s**2 * (2 * theta - 1) / (2 * (1 - theta))) == 0


@pytest.mark.slow
def test_protection_is_where_both_growth_rates_are_positive():
    family = sk.Model([["1 - a", "b"], ["a", "1 - b"]], [1, 2], [1, "c"])
    d, rng, seen = sk.derive(family), np.random.default_rng(0), set()
    for a, b, c, strength in rng.uniform([0.01, 0.01, -1.5, 0.01], [0.3, 0.3, 0.3, 0.5], (30, 4)).round(2):
        values = {"a": a, "b": b, "c": c, "s": strength}
        is_protected = all(at(rate, **values) > 0 for rate in (d.growth_A, d.growth_B))
        assert bool(at(d.protected_polymorphism, **values)) == is_protected
        seen.add(is_protected)
    assert seen == {True, False}


def test_each_allele_may_be_protected_by_a_deme_downstream():
    condition = sk.derive(sk.Model([[0.98, 0, 0], [0.01, 1, 0], [0.01, 0, 1]], alpha=[0, 1, -1])).protected_polymorphism
    assert at(condition, s=0.1)
    assert not at(condition, s=0.001)


@pytest.mark.parametrize(
    "family",
    [
        sk.two_deme(theta="1 - m", alpha1=1, alpha2=-0.4),
        sk.island(D=4, theta="1 - m", alpha=1),
        sk.hub(**HUB).subs(omega1="1 - 3*m", omega2="1 - m", alpha1=0, alpha2=0),
        sk.island(D=3, theta="1 - m", alpha="2*x - 0.4"),
        sk.hub(**HUB).subs(omega1="1 - 3*m", omega2="1 - m", alpha2=-0.2),
    ],
)
def test_rare_migration_is_the_limit_of_the_chain(family):
    result = at(sk.derive(family).Q_rare_migration, N=4, s=0.3, m=1e-9).doit()
    for k, name in enumerate(family.names[:2]):
        assert float(result[k]) == pytest.approx(sk.exact(family.subs(N=4, s=0.3, m=1e-9), mutant_in=name).Q, rel=1e-6)


def test_rare_migration_in_generations_and_where_it_has_no_form():
    model = sk.Model([["1 - m", "3*m"], ["m", "1 - 3*m"]], [1, 2], [1, 0.3], N=15, s=0.02, **GENERATIONS).subs(m=1e-8)
    assert float(sk.derive(model).Q_rare_migration[0]) == pytest.approx(sk.exact(model, n0=[1, 0]).Q, rel=0.01)
    opposed = sk.two_deme(theta="1 - m", alpha1=1, alpha2=-1, N=10, s=0.02, **GENERATIONS).subs(m=1e-8)
    assert float(sk.derive(opposed).Q_rare_migration[0]) == pytest.approx(sk.exact(opposed, n0=[1, 0]).Q, rel=0.01)
    with pytest.raises(sk.SkerryError, match="one class of demes, or two"):
        _ = sk.derive(reference.three_demes()).Q_rare_migration


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "n0"),
    [
        (sk.hub(**HUB | {"D": "D"}, N=3), [1, 0, 2, 3]),
        (sk.hub(**HUB | {"D": "D"}, N=3).subs(alpha1="x", alpha2="1 - 3*x"), [5, 0, 2, 1]),
        (sk.hub(**HUB | {"D": "D"}, N=3, **GENERATIONS).subs(alpha1="x"), [1, 0, 2, 3]),
        (sk.hub(**HUB | {"D": "D"}, N=2, dominance=0.1, selfing=0.3, **DIPLOIDS), [3, 1, 1]),
    ],
)
def test_the_slope_on_classes_is_the_chains(family, n0):
    d, model, step = sk.derive(family), family.subs(D=len(n0)), 1e-5
    x = [sp.Rational(n, model.ploidy * beta * model.N) for n, beta in zip(n0, model.beta, strict=True)]
    if model.ploidy == 2:  # the copies are in heterozygotes, and the satellites are alike
        result = d.refined.slope.subs(dict(zip(d.x, [0, 2 * x[0], 0, 2 * x[1]], strict=True))).subs(D, len(n0))
        n0 = {"AA": 0, "Aa": n0}
        assert sk.predict(model.subs(s=0.01), n0=n0, method="refined").slope == pytest.approx(float(result))
    else:
        result = d.refined.slope.subs(D, len(n0)).doit().subs({d.x[k]: value for k, value in enumerate(x, 1)})
    up, down = (sk.exact(model.subs(s=strength), n0=n0).Q for strength in (step, -step))
    assert float(result) == pytest.approx((up - down) / (2 * step), rel=1e-6)


@pytest.mark.parametrize("more", [{}, GENERATIONS])
def test_one_deme_is_its_own_effective_deme(more):
    refined = sk.derive(sk.one_deme(**more)).refined
    assert (refined.Ne, refined.F_ST, refined.effective_selection, 2 * refined.effective_dominance) == (
        N,
        0,
        alpha * s,
        1,
    )


@pytest.mark.slow
def test_the_island_model_of_whitlock_and_of_cherry_and_wakeley():
    """Many diploid demes with M = 4 N m: Ne = N D/(1 - F), s_e = s (1 - F), and h_e = h + (1 - 2h) F/(1 + F)."""
    d, F = sk.derive(sk.island(alpha=1, dominance="h", **DIPLOIDS)), 1 / (1 + M)

    def in_the_limit(result):
        among_many = steps_of(d).small_demes.among_many(result)
        return sp.limit(sp.cancel(among_many.subs(theta, 1 - M / (4 * N))), N, sp.oo)

    refined = d.refined
    result = map(in_the_limit, (refined.F_ST, refined.Ne / N, refined.effective_selection, refined.effective_dominance))
    expected = (F, D / (1 - F), s * (1 - F), h + (1 - 2 * h) * F / (1 + F))
    assert [sp.cancel(a - b) for a, b in zip(result, expected, strict=True)] == [0] * 4
    assert r"\label{skerry:effective-dominance-many}" in sk.latex(d, refined=True)


def test_wrights_F_ST_for_many_haploid_demes():
    F_ST = sk.derive(sk.island(**GENERATIONS)).refined.F_ST
    assert sp.cancel(sp.limit(F_ST, D, sp.oo) - 1 / (N - (N - 1) * theta**2)) == 0


def test_the_refined_method_takes_any_number_of_demes_in_classes():
    model = sk.island(D=100_000, theta=0.9, alpha=1, N=10, s=1e-6)
    refined, result = sk.derive(model).refined, sk.predict(model, 0.3, method="refined")
    c = float(refined.Ne * refined.effective_selection)
    assert result.Q == pytest.approx(np.expm1(-0.3 * c) / np.expm1(-c), rel=1e-6)


@pytest.mark.slow
def test_residents_on_a_network_are_at_their_equilibrium_for_this_s():
    """Residents settle at N (1 + s) in each deme, so an invader is born at the rate 1 + 3 s and dies at 1 + s."""
    births = ["a -> a + a': (1 + 3*s)*a", "b -> b + b': (1 + s)*b"]
    deaths = ["a -> : a*(a + b)/N", "b -> : b*(a + b)/N"]
    d = sk.derive(sk.reactions(births + deaths, A="a", B="b", on=sk.island(D=3, theta=0.8)), 1)
    assert (sp.expand(d.growth_A), sp.expand(d.growth_B)) == (2 * s, -2 * s)
