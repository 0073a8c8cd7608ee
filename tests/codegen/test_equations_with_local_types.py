"""The equations of a document for reactions and for diploids, evaluated at a point."""

import numpy as np
import pytest
import reference
import sympy as sp
from equations import Z0, Page, Z, close
from quadrature import numerically

import skerry as sk

s, z, z0 = sp.symbols("s z z0")


def test_the_reduction_of_the_race():
    """The fast flow keeps x_a**r2/x_b**r1 constant, which gives z(x), and so u and W by implicit differentiation."""
    r1, r2, N, strength = 1.5, 0.4, 500, 0.01
    a, b = x = sp.symbols("x_a x_b")
    point = {"r1": r1, "r2": r2, "N": N, "s": strength, "x_a": Z, "x_b": 1 - Z}
    page = Page(sk.load(reference.ROOT / "examples/race.toml"), point, order=1)
    births = sp.Matrix([2 * r1 * (1 + s) * a, 2 * r2 * b])
    deaths = sp.Matrix([r1 * a, r2 * b]) * (1 + a + b)
    A, B = births - deaths, sp.diag(*(births + deaths))

    invariant = r2 * sp.log(a / z) - r1 * sp.log(b / (1 - z))
    u = -sp.Matrix([invariant.diff(each) for each in x]) / invariant.diff(z)
    W = u.jacobian(x) + u.diff(z) * u.T

    def at(matrix, **changes):
        return np.array(matrix.subs(changes).subs(page.values), float)

    assert [page("g-1"), page("g-2")] == close([Z, 1 - Z])
    assert [page("A-1"), page("A-2")] == close(at(A).ravel())
    assert [page("u-1"), page("u-2")] == close(at(u).ravel())
    for label, matrix in {"B": B, "J": A.jacobian(x), "W": W}.items():
        assert at(page.take(label)) == close(at(matrix, s=0)), label
    assert page("lambda-2") == close(np.trace(at(A.jacobian(x), s=0)))
    induced, first_order = np.trace(at(B * W, s=0)) / (2 * N), at(u.T * A.diff(s)).item()
    assert [page("induced"), page("A1"), page("noise")] == close([induced, first_order, at(u.T * B * u, s=0).item()])
    drift = page.take("drift").xreplace({sp.Function("Abar_n")(z): induced, sp.Function("Abar_1")(z): first_order})
    assert page.value(drift) == close(induced + strength * first_order)


def test_the_box_of_the_race():
    """Q solves the backward equation of Ne(z) and s_e(z), and those are the derivation's two moments."""
    race, point = sk.load(reference.ROOT / "examples/race.toml"), {"r1": 1.5, "r2": 0.4, "N": 500, "s": 1e-5}
    page, d = Page(race, point, order=1), sk.derive(race.subs(**point))
    variance = Z * (1 - Z)
    assert page("result-selection") * variance == close(float(d.reduced_drift.subs(z, Z)))
    assert variance / page("result-Ne") == close(float(d.reduced_diffusion.subs(z, Z)) / 500)
    F = sp.Lambda(z, page.take("result-F"))
    assert page.value(page.take("result-Q").replace(sp.Function("F"), F)) == close(float(d.Q.subs(z0, Z0)), 1e-8)
    assert page("result-start-1") == close(1 / 500)
    # The series is to leading order in the initial frequency, so each of its terms is right to about 1/N.
    series, Q = page.take("result-series").xreplace({k: v for k, v in page.values.items() if k != s}), d.Q_mutant[0]
    neutral = sk.derive(race.subs(**point | {"s": 0})).Q_mutant[0]
    assert [float(series.subs(s, 0)), float(series.diff(s))] == close([float(neutral), float(Q - neutral) / 1e-5], 0.02)


@pytest.mark.slow
def test_the_box_and_the_offspring_of_diploids():
    """Ne, s_e and h_e under selfing are those of Caballero and Hill, in Wright's F = sigma/(2 - sigma)."""
    model = sk.island(cycle="wright-fisher", ploidy=2, dominance="h", selfing="sigma")
    point = {"D": 7, "theta": 0.6, "N": 900, "s": 1e-7, "alpha": 0.7, "h": 0.2, "sigma": 0.3}
    page, F = Page(model, point), 0.3 / 1.7
    page.define("result-Ne", 6300 / (1 + F), name="Ne")
    page.define("result-selection", 0.7e-7 * (1 + F), name="s_e")
    page.define("result-dominance", (0.2 + F * 0.8) / (1 + F), name="h_e")
    first = sk.derive(model.subs(**point), 1)
    Phi = sp.lambdify(z, page.take("result-Phi").xreplace({k: v for k, v in page.values.items() if k != z}))
    Q = numerically(page.take("result-Q").xreplace(page.values), {"Phi": Phi})
    assert float(Q) == close(float(first.Q.subs(z0, Z0)))
    frequency = page("result-start-1")
    assert [frequency, page("result-series") - frequency] == close(
        [1 / 12600, float(first.Q_mutant[0]) - frequency], 1e-3
    )

    AA, Aa, aa = 0.2 * 1.35, 0.5 * 1.07, 0.3
    page.values |= dict(zip(sp.symbols("x_AA x_Aa s dominance selfing"), (0.2, 0.5, 0.5, 0.2, 0.3), strict=True))
    page.define("wbar", AA + Aa + aa)
    page.define("q_AA")
    page.define("q_Aa")
    AA, Aa = AA / (AA + Aa + aa), Aa / (AA + Aa + aa)
    p = AA + Aa / 2
    expected = [0.3 * (AA + Aa / 4) + 0.7 * p**2, 0.3 * Aa / 2 + 0.7 * 2 * p * (1 - p)]
    assert [page("offspring-AA"), page("offspring-Aa")] == close(expected)


@pytest.mark.slow
def test_the_second_order_and_the_rare_allele_of_diploids():
    """Against the derivation with values, whose own tests are in the folder symbolic."""
    model = sk.island(cycle="wright-fisher", ploidy=2, dominance="h", selfing="sigma")
    point = {"D": 7, "theta": 0.6, "N": 90, "s": 0.25, "alpha": 0.7, "h": 0.2, "sigma": 0.3}
    page, d = Page(model, point), sk.derive(model.subs(**point))
    for power in range(4):
        page.define(f"c2{power}")
    assert 0.25 * page("A1") + 0.25**2 * page("A2") == close(float(d.reduced_drift.subs(z, Z)))
    for allele, growth in (("A", d.growth_A), ("B", d.growth_B)):
        L = np.array(page.take(f"means-{allele}").xreplace(page.values), float)
        assert np.log(np.linalg.eigvals(L).max()) == close(float(growth))
        assert page(f"determinant-{allele}") == close(np.linalg.det(L - np.eye(2)))
