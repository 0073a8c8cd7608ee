"""Q and T against the paper's formulas, and substituted into their backward equations."""

import mpmath
import pytest
import reference
import sympy as sp

import skerry as sk
from skerry.symbolic.fixation import asymptotics, backward, closed_forms, partial_fractions

z0, z, s, N, a1, b1, k1, k2 = sp.symbols("z0 z s N a1 b1 k1 k2")
FORMS = closed_forms.closed_forms(N, s, a1, k1, k2, b1)
P = {"neutral": 0, "first_order": s * a1, "k2_zero": s * k1}
POINT = {N: 40, s: sp.Rational(1, 9), a1: sp.Rational(-3, 7), b1: sp.Rational(2, 7), k1: sp.Rational(1, 11)}


def generator(f, p):  # BFPQ_z
    return z0 * (1 - z0) * (p * f.diff(z0) / N + b1 * f.diff(z0, 2) / N**2)


@pytest.mark.parametrize("name", ["neutral", "first_order", "k2_zero", "erfc", "erfi"])
def test_Q_solves_its_equation(name):
    Q = FORMS[f"Q_{name}"]
    assert sp.simplify(generator(Q, P.get(name, s * (k1 - s * k2 * z0)))) == 0
    assert [sp.simplify(Q.subs(z0, end)) for end in (0, 1)] == [0, 1]


@pytest.mark.parametrize(("name", "f", "size"), [("erfc", sp.erfc, -k2), ("erfi", sp.erfi, k2)])
def test_Q_is_the_papers(name, f, size):  # Q_s_N, with the appendix's signs of k2
    def chi(at):
        return f(sp.sqrt(N / (2 * b1 * size)) * (s * k2 * at - k1)) / f(-sp.sqrt(N / (2 * b1 * size)) * k1)

    assert sp.simplify(FORMS[f"Q_{name}"].doit() - (1 - chi(z0)) / (1 - chi(1))) == 0


def test_the_large_argument_form_is_the_papers():
    def chi(at):
        return sp.exp(-k1 / b1 * s * N * at + k2 / (2 * b1) * s**2 * N * at**2) / (1 - k2 / k1 * s * at)

    assert sp.simplify(FORMS["Q_large_argument"] - (1 - chi(z0)) / (1 - chi(1))) == 0


def test_k1_and_k2():
    a2, a3 = sp.symbols("a2 a3")
    assert closed_forms.compact(s, a1, a2, a3) == (a1 + s * a3, 2 * a3 - a2)


@pytest.mark.parametrize("name", ["neutral", "first_order"])
def test_T_solves_its_equation(name):
    T = FORMS[f"T_{name}"]
    assert sp.cancel(sp.expand(generator(T, P[name]))) == -1
    for sign in (1, -1):
        for end in (sp.Rational(1, 10**30), 1 - sp.Rational(1, 10**30)):
            assert abs(T.subs(POINT | {z0: end, a1: sign}).evalf(50)) < 1e-22


def test_T_as_integrals_solves_its_equation():
    y, Phi, Q = sp.Symbol("y"), sp.Function("Phi"), sp.Function("Q")
    T, total = backward.integral_time(z0, Phi, Q, y), sp.Integral(sp.exp(-Phi(y)), (y, 0, 1))
    first = T.diff(z0).subs(Q(z0).diff(z0), sp.exp(-Phi(z0)) / total)
    residual = first.diff(z0).subs(Q(z0).diff(z0), sp.exp(-Phi(z0)) / total) + Phi(z0).diff(z0) * first
    blanks = {integral: sp.Dummy() for integral in residual.atoms(sp.Integral)}
    assert sp.simplify(residual.xreplace(blanks) * z0 * (1 - z0)) == -1


def test_first_order_T_is_the_papers_integral():  # T_linear_in_s, c_2
    M2, rate = (float(x.subs(POINT)) for x in (N**2 / b1, N * s * a1 / b1))

    def integral(end):
        return mpmath.quad(lambda x: mpmath.exp(rate * x) * mpmath.log(x / (1 - x)), [0, end])

    c2 = M2 * mpmath.exp(-rate) / (1 - mpmath.exp(-rate)) * integral(1)
    paper = c2 * (1 - mpmath.exp(-rate * 0.3)) - M2 * mpmath.exp(-rate * 0.3) * integral(0.3)
    assert float(FORMS["T_first_order"].subs(POINT | {z0: 0.3})) == pytest.approx(float(paper), rel=1e-12)


def test_the_weak_selection_series_solves_the_backward_equations():
    """With Phi' = c0 + c1 z, the coefficient of c_k has the second derivative -z**k times the neutral derivative."""
    for quantity in ("Q", "T"):
        neutral = asymptotics.coefficient(quantity, (0, 0))
        for k, powers in enumerate([(1, 0), (0, 1)]):
            assert sp.simplify(asymptotics.coefficient(quantity, powers).diff(z, 2) + z**k * neutral.diff(z)) == 0
    assert sp.simplify(asymptotics.coefficient("T", (0, 0)).diff(z, 2) * z * (1 - z)) == -1


@pytest.mark.parametrize("ratio", [-2 / (1 + 3 * z), 5 + 1 / (2 - z), 1 / (2 + 2 * z)])
def test_Q_by_partial_fractions_solves_its_equation(ratio):
    Q = partial_fractions.probability(ratio, z)
    assert sp.simplify(Q.diff(z, 2) + ratio * Q.diff(z)) == 0
    assert [sp.simplify(Q.subs(z, end)) for end in (0, 1)] == [0, 1]


def test_the_stationary_density_has_no_flux():
    d = sk.derive(sk.one_deme(mutation_to_A="mu", mutation_to_B="nu"), 1)
    diffusive_flux = d.reduced_diffusion * d.stationary_density / (2 * N)
    assert sp.simplify(diffusive_flux.diff(z) / d.stationary_density - d.reduced_drift) == 0


@pytest.mark.parametrize("alpha", [[1, -1], [-1, 2], [0, 0]])
def test_a_derivations_Q_is_its_closed_form(alpha):
    d = sk.derive(reference.model("asymmetric", alpha=alpha))
    point = {N: 50, s: sp.Rational(1, 20), z0: sp.Rational(1, 5)}
    value = d.Q.subs(point).evalf(30)
    assert abs(d.Q.doit().subs(point).evalf(30) - value) < 1e-27
    assert sp.lambdify(list(point), d.Q)(50, 0.05, 0.2) == pytest.approx(float(value), rel=1e-13)
    residual = d.reduced_drift.subs(z, z0) * d.Q.diff(z0) + d.reduced_diffusion.subs(z, z0) * d.Q.diff(z0, 2) / (2 * N)
    assert abs(residual.subs(point).evalf(30)) < 1e-25


def test_balance_of_two_demes():
    balance = sk.derive(reference.model("two demes", s=0.14)).balance
    assert (balance.exists, balance.location, balance.stable) == (True, sp.Rational(3, 8), True)
    assert balance.eigenvalue == -(sp.Rational(14, 100) ** 2) * 2 * sp.Rational(15, 64)
    assert not sk.derive(reference.model("asymmetric", s=0.01)).balance.exists


def test_two_demes_have_nine_fixed_points_and_trajectories_reach_the_stable_one():
    model = reference.model("two demes", s=0.14)
    points = sk.fixed_points(model, order=2)
    assert [(p.physical, p.stable) for p in points[:3]] == [(True, False), (True, True), (True, False)]
    assert (len(points), sum(p.physical for p in points)) == (9, 3)
    assert sk.trajectory(model, [0.9, 0.1], [0, 1e4], order=2)[-1] == pytest.approx(points[1].x, abs=1e-10)


def test_fixed_points_of_three_demes_are_zeros_of_the_drift():
    model = reference.three_demes(s=0.1)
    d, points = sk.derive(model), sk.fixed_points(model, order=2)
    drift = sp.lambdify(list(d.x), d.drift)
    assert len(points) == 27
    assert max(abs(drift(*p.x)).max() / (1 + abs(p.x).max()) for p in points) < 1e-12


def test_stability_regions():
    family = sk.Model([[0.95, 0.1], [0.05, 0.9]], beta=[1, 2], alpha=["p", "q"], s=0.3)
    over = {"p": [-1, 1], "q": [-1, -0.2, 1]}
    regions = sk.stability_regions(family, over)
    for i, p in enumerate(over["p"]):
        for j, q in enumerate(over["q"]):
            end = sk.trajectory(family.subs(p=p, q=q), 0.5, [1e5])[0, 0]
            assert regions[i, j] == ("B" if end < 1e-6 else "A" if end > 1 - 1e-6 else "polymorphic")
    assert set(regions.ravel()) == {"A", "B", "polymorphic"}


@pytest.mark.parametrize(("k2", "forms"), [(1, {"Q_erfi"}), (-1, {"Q_erfc"}), (0, set())])
def test_only_the_error_function_for_the_sign_of_k2_is_offered(k2, forms):
    rates = [({"n": 1}, f"(1 + s - ({k2})*s**2*n/N)*n*(N - n)/N**2"), ({"n": -1}, "n*(N - n)/N**2")]
    assert sk.derive(sk.Process({"n": "N"}, rates)).closed_forms.keys() & {"Q_erfc", "Q_erfi"} == forms
