import runpy

import numpy as np
import pytest
import reference
import sympy as sp
from papers_sums import papers_sums, random_values

import skerry as sk
from skerry.methods.finite_size import pairs

s, z = sp.symbols("s z")
networks = runpy.run_path(str(reference.ROOT / "benchmarks/networks.py"))


@pytest.mark.slow
@pytest.mark.parametrize("strength", reference.TWO_DEMES)
def test_the_reference_cases(strength):
    model = reference.model("two demes", N=300, s=strength)
    for n0, Q, T in reference.TWO_DEMES[strength]:
        found = sk.predict(model, n0=n0, method="refined")
        assert [found.order, found.Q] == [6, pytest.approx(Q, rel=0.003)]
        assert sum(n0) == 1 or found.T == pytest.approx(T, rel=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("strength", reference.TWO_DEMES)
def test_the_papers_method_warns_where_it_fails_its_own_cases(strength):
    for n0, *exact in reference.TWO_DEMES[strength]:
        found = sk.predict(reference.model("two demes", N=300, s=strength), n0=n0, method="paper")
        for key, value in zip("QT", exact, strict=True):
            error, warned = abs(found[key] / value - 1), any(warning.startswith(key) for warning in found.warnings)
            assert 0.01 < error < 0.05 or warned == (error >= 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_error_falls_at_the_expected_order(order):
    """Exact to s**order at finite N, so halving s divides the error by 2**(order + 1)."""
    errors = []
    for strength in ("1/2000", "1/4000"):
        model = reference.model("asymmetric", N=6, s=strength)
        found = sk.predict(model, n0=[1, 7], method="refined", order=order, digits=30)
        errors.append(found.Q - sk.exact(model, n0=[1, 7], digits=30).Q)
    assert float(errors[0] / errors[1]) == pytest.approx(2 ** (order + 1), rel=1e-3)


def test_the_slope_is_exact():
    model = reference.model("asymmetric", N=3, s=0.01)
    d = sk.derive(model)
    assert d.refined.slope.subs(dict(zip(d.x, [sp.Rational(1, 3), 0], strict=True))) == sp.Rational(-701, 17073)
    for order in (1, 2):
        assert sk.predict(model, n0=[1, 0], method="refined", order=order).slope == pytest.approx(
            -701 / 17073, rel=1e-12
        )


def test_the_pair_equations_serve_many_demes():
    model = sk.hub(D=60, **reference.HUB, N=2, s=0).subs(beta1=2)
    step = 1e-6
    up, down = (sk.exact(model.subs(s=x), mutant_in="satellite3").Q for x in (step, -step))
    found = sk.predict(model, mutant_in="satellite3", method="refined")
    assert (found.order, found.slope) == (1, pytest.approx((up - down) / (2 * step), rel=1e-6))


def test_first_order_matching_has_the_normal_forms_second_order_as_N_grows():
    model = reference.three_demes(N=10**7, s=0.05)
    matched, normal = (sk.predict(model, 0.3, method="refined", order=order)._diffusion for order in (1, 2))
    assert [*matched.p, *matched.b] == pytest.approx([*normal.p, *normal.b], rel=1e-6)


def test_one_deme():
    refined, alpha = sk.derive(sk.one_deme()).refined, sp.Symbol("alpha")
    assert refined.b2 == alpha / 2
    assert sp.expand(refined.normal_form(4).kappa - sp.log(1 + s * alpha).series(s, 0, 5).removeO()) == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "size"),
    [(sk.hub(), {"D": 4}), (sk.bipartite(), {"D1": 2, "D2": 3}), (sk.island(), {"D": 3}), (sk.ring(), {"D": 4}),
     (sk.lattice(), {"rows": 2, "columns": 3}), (sk.generic(D=3), {})],
)  # fmt: skip
def test_the_first_correction_in_closed_form(family, size):
    point = random_values(family, 7, **size)
    model, refined = family.subs(point), sk.derive(family).refined
    (H, u, y, (a1, *_)), d, D = papers_sums(model), sk.derive(model, 1), int(model.D)
    P, G, beta, alpha = sp.ones(D, 1) * u.T, model.G, model.beta, model.alpha
    w = -((H + P).inv() - P).T * sp.diag(*alpha) * (u.T * sp.diag(*beta).inv() * G).T
    b2 = sum(
        G[i, j] / beta[i] ** 2 * (2 * u[i] * w[i] + u[i] ** 2 * (y[i] + y[j] + alpha[j]) / 2)
        for i in range(D)
        for j in range(D)
    )
    assert refined.b2.xreplace(point) == b2
    phi = sp.expand(refined.slow_coordinate.xreplace(point).doit().replace(sp.Indexed, lambda _, k: d.x[k - 1]))
    flow = sp.expand(sum(A * phi.diff(x) for A, x in zip(d.drift, d.x, strict=True)))
    assert (flow.coeff(s, 0), sp.expand(flow.coeff(s, 1) - a1 * d.z0 * (1 - d.z0))) == (0, 0)
    assert phi.xreplace(dict.fromkeys(d.x, z)) == z


@pytest.mark.slow
def test_on_random_networks_it_is_far_better_and_warnings_are_deserved():
    """A small sample of what benchmarks/accuracy.py measures."""
    cases = [
        case for name in ("WELL_CONNECTED", "WEAKLY_CONNECTED") for case in networks["sample"](11, 5, networks[name])
    ]
    paper = [sk.predict(case.model, n0=case.n0, method="paper") for case in cases]
    strong = slice(len(cases) // 2)
    refined = [sk.predict(case.model, n0=case.n0, method="refined", order=3) for case in cases[strong]]
    errors = [
        [abs(p.Q / case.Q - 1) for p, case in zip(found, cases[strong], strict=False)] for found in (paper, refined)
    ]
    assert (np.percentile(errors[0], [50, 90]) > [10, 4] * np.percentile(errors[1], [50, 90])).all()
    judged = np.array([
        (abs(p[key] / getattr(case, key) - 1), any(warning.startswith(key) for warning in p.warnings))
        for p, case in zip(paper, cases, strict=True) for key in "QT"
    ])  # fmt: skip
    assert judged[judged[:, 0] > 0.05, 1].mean() >= 0.95


def test_an_order_out_of_reach_is_refused():
    with pytest.raises(sk.SkerryError, match="cannot reach order 3"):
        sk.predict(sk.island(D=30, theta=0.5, alpha=1, N=100, s=0.01), 0.1, method="refined", order=3)


def test_the_pair_equations_are_judged_by_their_residual_and_not_by_the_solvers_flag(monkeypatch):
    model, solve = reference.three_demes(N=4, s=0), pairs.gmres
    slope = sk.predict(model, 0.25, method="refined", order=1).slope
    monkeypatch.setattr(pairs, "gmres", lambda *args, **options: (solve(*args, **options)[0], 1))
    assert sk.predict(model, 0.25, method="refined", order=1).slope == slope
    monkeypatch.setattr(pairs, "gmres", lambda _, wanted, **options: (0 * wanted, 1))
    with pytest.raises(sk.SkerryError, match="to converge"):
        sk.predict(model, 0.25, method="refined", order=1)
