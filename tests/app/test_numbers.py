"""Every number that a verb or a derivation reports, against `plain`, on a network without any symmetry."""

import math

import mpmath
import numpy as np
import plain
import pytest
import reference
import sympy as sp
from quadrature import numerically
from scipy.linalg import null_space, solve_continuous_lyapunov
from scipy.stats import binomtest

import skerry as sk
from skerry.app.verbs.exact import solved
from skerry.methods.reduction.profile import Profile
from skerry.model.builders.definition import description_of

s, z, z0 = sp.symbols("s z z0")
MODEL = reference.three_demes(N=4, s=0.15)
TWIN, N0 = plain.of(MODEL), [1, 5, 2]
Z0, TOTAL = TWIN.u @ (N0 / TWIN.sizes), 18
R_N = 1 / (TWIN.b1**0.5 * 4.5)


def close(value, tolerance=1e-11):
    return pytest.approx(value, rel=tolerance, abs=0)


def numbers(record, keys):
    return {key: float(record[key]) for key in keys}


def wide_network(N=40):
    """Too many demes to derive, so that `predict` takes it by sparse solves."""
    rng = np.random.default_rng(3)
    matrix = rng.random((14, 14)) ** 4 + 3 * np.eye(14)
    return sk.Model(matrix / matrix.sum(axis=0), rng.integers(1, 4, 14), rng.uniform(-1, 1, 14), N, 0.4 / N)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "digits"), [(MODEL, None), (MODEL, 15), (wide_network(), None)])
def test_a_prediction(model, digits):
    twin = plain.of(model)
    x0 = np.linspace(0.1, 0.8, len(twin.u))
    found, initial, diffusion = sk.predict(model, x0, method="paper", digits=digits), twin.u @ x0, twin.reduced()
    Q, T, r_N = diffusion.Q(initial), diffusion.T(initial), 1 / (twin.b1**0.5 * twin.beta.sum())
    expected = {"z0": initial, "Q": Q, "log_Q": math.log(Q), "T": T, "log_T": math.log(T)}
    expected |= {f"T_{outcome}": diffusion.T(initial, outcome) for outcome in ("fixation", "loss")}
    expected |= {"generations": T / twin.sizes.sum(), "Ne": r_N**2 * twin.sizes.sum()}
    expected["lambda2"] = np.sort(np.linalg.eigvals(twin.H).real)[-2]
    assert numbers(found, expected) == close(expected)
    coefficients = {name: getattr(twin, name) for name in ("a1", "a2", "a3", "b1")} | {"r_N": r_N}
    assert numbers(found.coefficients, coefficients) == close(coefficients)
    assert found.u.astype(float) == close(twin.u)
    assert found.Q_mutant.astype(float) == close([diffusion.Q(x) for x in twin.u / twin.sizes])
    fastest = abs(diffusion.Phi.deriv()(np.array([0, 1]))).max() * twin.b1 / twin.N
    assert found.validity.separation == close(-expected["lambda2"] / (2 * twin.b1 / twin.N + fastest))
    assert found.validity.displacement == pytest.approx(twin.s * abs(twin.y).max(), abs=1e-12)


@pytest.mark.parametrize(("N", "strength", "holds"), [(200, 0.05, True), (20, 0.05, False), (200, -0.2, False)])
def test_the_papers_rule(N, strength, holds):
    found = sk.predict(reference.three_demes(N=N, s=strength), 0.5, method="paper")
    assert 200**-0.5 < -found.lambda2 < 0.2
    assert found.validity.paper_rule == holds


def variance_between_demes(twin):
    """The mean of (x_i - z)**2 with the weights u, over z(1 - z), from the linear noise about the slow subspace."""
    fast = np.eye(len(twin.u)) - twin.u
    diffusion = fast @ np.diag(twin.noise(np.full(len(twin.u), 0.5)) * 4) @ fast.T / twin.N
    return twin.u @ np.diag(solve_continuous_lyapunov(twin.H - twin.u, -diffusion))


@pytest.mark.parametrize(
    "model",
    [
        sk.Model([[0.9, 0.15, 0], [0.1, 0.6, 0.05], [0, 0.25, 0.95]], beta=[1, 2, 1.5], N=50, s=0),
        sk.hub(D=5, **reference.HUB, N=50, s=0),
        sk.lattice(rows=3, columns=4, theta=0.7, alpha=1, N=50, s=0),
    ],
)
def test_F_ST(model):
    F = variance_between_demes(plain.of(model))
    assert sk.predict(model, 0.5, method="paper").validity.F_ST == close(F / (1 + F))


@pytest.mark.slow
def test_F_ST_is_what_the_individuals_show_as_the_demes_grow():
    """Late in a neutral run, the state has the chain's quasi-stationary distribution."""
    gaps = []
    for N in (12, 36):
        model = sk.Model([[0.9, 0.15], [0.1, 0.85]], beta=[1, 1.5], N=N, s=0)
        twin = plain.of(model)
        states, L = twin.generator()
        inverse, probability = np.linalg.inv(-L[1:-1, 1:-1]), np.ones(len(L) - 2)
        for _ in range(30):
            probability = probability @ inverse / (probability @ inverse).sum()
        x = np.array(states[1:-1]) / twin.sizes
        mean = x @ twin.u
        F_ST = probability @ ((x - mean[:, None]) ** 2 @ twin.u) / (probability @ (mean * (1 - mean)))
        gaps.append(abs(sk.predict(model, 0.5, method="paper").validity.F_ST / F_ST - 1))
    assert gaps[1] < gaps[0] / 2


@pytest.mark.parametrize("options", [{}, {"digits": 15}])
def test_the_exact_chain(options):
    found, expected = sk.exact(MODEL, n0=N0, **options), TWIN.absorption(N0)
    del expected["spread"]
    expected |= {"log_Q": math.log(expected["Q"]), "generations": expected["T"] / TOTAL}
    assert numbers(found, expected) == close(expected)
    assert (found.states, list(found.n0)) == (5 * 9 * 7, N0)


def test_the_exact_chain_in_fractions():
    model = reference.model("asymmetric", N=2, s=0.25)
    found, expected = sk.exact(model, n0=[1, 1], rational=True), plain.of(model).absorption([1, 1])
    del expected["spread"]
    expected |= {"log_Q": math.log(expected["Q"]), "generations": expected["T"] / 6}
    assert numbers(found, expected) == close(expected)


def test_a_simulations_summary_is_that_of_its_runs():
    found = sk.simulate(MODEL, n0=N0, runs=500, seed=1)
    fixed = found.outcomes == 1
    expected = {"Q": fixed.mean(), "Q_se": fixed.std() / 500**0.5, "generations": found.times.mean() / TOTAL}
    for key, times in {"T": found.times, "T_fixation": found.times[fixed], "T_loss": found.times[~fixed]}.items():
        expected |= {key: times.mean(), f"{key}_se": times.std(ddof=1) / len(times) ** 0.5}
    assert numbers(found, expected) == close(expected)
    assert found.Q_interval == close(tuple(binomtest(int(fixed.sum()), 500).proportion_ci(method="wilson")))


def test_a_check():
    found, truth = sk.check(MODEL, n0=N0, runs=4000, seed=1), TWIN.absorption(N0)
    theory = {"Q": TWIN.reduced().Q(Z0), "T": TWIN.reduced().T(Z0)}
    assert dict(found.mpmath) == close(theory)
    assert found.gaps["paper"] == close({key: theory[key] / truth[key] - 1 for key in "QT"}, 1e-9)
    run = found.simulate
    errors = {"Q": (truth["Q"] * (1 - truth["Q"]) / 4000) ** 0.5, "T": max(truth["spread"] / 4000**0.5, run.T_se)}
    assert [verdict.gap for verdict in found.agreement[-2:]] == close(
        [abs(run[key] - truth[key]) / errors[key] for key in "QT"], 1e-8
    )
    assert solved(description_of(MODEL), found.exact.n0, with_spread=True)[1] == close(truth["spread"])


def test_the_stationary_distribution():
    to_A, to_B = np.array([0.3, 0.1, 0.2]), np.array([0.4, 0.1, 0.5])
    found = sk.stationary(MODEL.subs(mutation_to_A=to_A, mutation_to_B=to_B), bins=3)
    twin = plain.of(MODEL, to_A=to_A, to_B=to_B)
    states, L = twin.generator()
    probability, slow = null_space(L.T)[:, 0], np.array(states) / twin.sizes @ twin.u
    probability /= probability.sum()
    assert [found.exact.mean, found.exact.heterozygosity] == close(
        [probability @ slow, probability @ (2 * slow * (1 - slow))]
    )
    below = [probability @ np.heaviside(np.round(edge - slow, 10), 0.5) for edge in (1 / 3, 2 / 3)]  # half on an edge
    assert found.exact.shares == close(np.diff([0, *below, 1]))

    up, down = (twin.u @ rates / 4.5 * 4 / twin.b1 for rates in (to_A, to_B))
    Phi = twin.reduced().Phi

    mass = plain.integral(lambda y: y ** (up - 1) * (1 - y) ** (down - 1) * np.exp(Phi(y)), 0, 1)
    density = sk.derive(MODEL.subs(mutation_to_A=to_A, mutation_to_B=to_B)).stationary_density
    assert float(numerically(density.subs(z, 0.3))) == close(
        0.3 ** (up - 1) * 0.7 ** (down - 1) * np.exp(Phi(0.3)) / mass, 1e-8
    )


def test_a_narrow_stationary_density_sits_at_the_zero_of_the_drift_term():
    model = reference.three_demes(N=10**12, s=0.02, mutation_to_A=0.003, mutation_to_B=0.005)
    (stable,) = (point.x for point in sk.fixed_points(model) if point.physical and point.stable)
    rest = plain.of(model.subs(N=10)).u @ stable
    assert sk.stationary(model).predict.mean == close(rest, 0.02**2)  # the manifold is displaced to first order in s


@pytest.mark.slow
def test_a_derivations_solutions():
    d, second = sk.derive(MODEL), TWIN.reduced()
    first, neutral = plain.Diffusion(4, TWIN.b1, [0.15 * TWIN.a1]), plain.Diffusion(4, TWIN.b1, [0])
    solutions = {"Q": second.Q(0.3), "T": second.T(0.3)}
    solutions |= {f"T_{outcome}": second.T(0.3, outcome) for outcome in ("fixation", "loss")}
    for name, expected in solutions.items():
        solution = getattr(d, name).subs(z0, sp.Rational(3, 10))
        assert [float(solution), float(numerically(solution.doit()))] == close([expected] * 2, 1e-9), name
    assert list(map(float, d.Q_mutant)) == close([second.Q(x) for x in TWIN.u / TWIN.sizes])
    assert [float(d.Ne), float(d.r_N)] == close([R_N**2 * TOTAL, R_N])
    forms = {"Q_neutral": 0.3, "Q_first_order": first.Q(0.3), "Q_erfi": second.Q(0.3), "T_neutral": neutral.T(0.3)}
    forms |= {"T_first_order": first.T(0.3), "T_second_order": second.T(0.3)}
    forms["Q_k2_zero"] = plain.Diffusion(4, TWIN.b1, [0.15 * (TWIN.a1 + 0.15 * TWIN.a3)]).Q(0.3)
    assert {name: float(numerically(d.closed_forms[name].subs(z0, 0.3))) for name in forms} == close(forms, 1e-9)


def test_the_solutions_of_a_drift_term_that_is_no_polynomial_are_their_integrals():
    d = sk.derive(sk.one_deme(alpha="1/(1 + x)", N=10, s=0.2), 1)  # exp(-Phi) is (1 + z)**-2
    Q = sp.Rational(6, 13)
    assert sp.simplify(d.Q.doit().doit().subs(z0, sp.Rational(3, 10)) - Q) == 0
    below = plain.integral(lambda y: 2 * (1 + y) / (1 - y), 0, 0.3)
    above = plain.integral(lambda y: (1 + y) / y, 0.3, 1)
    T = 100 / 2 * ((1 - float(Q)) * below + float(Q) * above)
    assert sk.evaluator(d.T)(z0=0.3) == close(T)
    closed = (
        d.T.doit()
        .subs(z0, 0.3)
        .replace(
            lambda part: isinstance(part, sp.Integral) and part.function.is_rational_function(),
            lambda part: part.doit(),
        )
    )
    assert float(numerically(closed)) == close(T, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_refined_Q_of_one_mutant_is_exact_to_its_order(order):
    errors = []
    for strength in (0.004, 0.002):
        model = MODEL.subs(s=strength)
        truth = [plain.of(model).absorption(n0)["Q"] for n0 in np.eye(3, dtype=int)]
        errors.append(sk.predict(model, n0=N0, method="refined", order=order).Q_mutant - truth)
    assert list(np.log2(errors[0] / errors[1]).round()) == [order + 1] * 3


def test_the_refined_slope_and_time():
    step = 1e-4
    up, down = (plain.of(MODEL.subs(s=x)).absorption(N0)["Q"] for x in (step, -step))
    for order in (1, 2):
        assert sk.predict(MODEL, n0=N0, method="refined", order=order).slope == close((up - down) / (2 * step), 1e-7)
    model = reference.model("asymmetric", N=120, s=0.02)
    found = sk.predict(model, 0.5, method="refined", order=3)
    assert found.T == close(sk.exact(model, 0.5).T, 3e-3)


def drift_over_diffusion(Q):
    _, _, b1, *p = Q.args
    return sp.expand(sum(value * z**k for k, value in enumerate(p)) / b1)


def test_the_refined_Q_is_that_of_the_refined_coefficients_to_second_order():
    d = sk.derive(reference.three_demes())
    expected = sp.cancel(2 * d.reduced_drift / d.refined.reduced_diffusion).series(s, 0, 3).removeO()
    assert sp.expand(drift_over_diffusion(d.refined.Q) - expected) == 0
    assert drift_over_diffusion(sk.derive(sk.one_deme(alpha=1)).refined.Q) == s - s**2 / 2  # log(1 + s)
    assert d.refined.b3 == 0


def test_where_a1_vanishes_the_refined_closed_forms_are_the_normal_forms_as_N_grows():
    family = reference.three_demes(alpha=[1, "q", 0.25], N=10**9)
    d = sk.derive(family.subs(q=sp.solve(sk.derive(family).a1)[0]))
    form = d.refined.normal_form(2)
    pairs = [(drift_over_diffusion(d.refined.Q), form.kappa), (d.refined.reduced_diffusion, form.reduced_diffusion)]
    pairs.append((d.refined.slow_coordinate, form.slow_coordinate.series(s, 0, 2).removeO()))
    point = dict(zip([z, s, *d.x], [0.3, 0.2, 0.1, 0.7, 0.4], strict=True))
    assert [float(closed.subs(point)) for closed, _ in pairs] == close([float(x.subs(point)) for _, x in pairs], 1e-6)


@pytest.mark.slow
def test_a_checks_mpmath_solution_has_all_the_digits_that_it_shows():
    model = sk.one_deme(alpha=1, N=10, s=0.5)
    found = sk.check(model, 0.3, order=1, digits=30, runs=10, seed=1)
    with mpmath.workdps(40):
        assert abs(found.mpmath.Q * mpmath.expm1(-5) / mpmath.expm1(-1.5) - 1) < 1e-30


@pytest.mark.slow
@pytest.mark.parametrize("unit", [sp.Rational(1, 10**6), 10**6])
def test_a_check_judges_an_a1_that_cancels_by_the_size_of_alpha(unit, monkeypatch):
    family = reference.three_demes(alpha=[unit, "q", unit / sp.S(4)], N=2, s=1 / sp.S(100 * unit))
    model = family.subs(q=sp.solve(sk.derive(family).a1)[0])

    def coefficients_agree():
        return sk.check(model, n0=[1, 1, 1], runs=10, seed=1).agreement[2].ok

    assert coefficients_agree()
    of_order = Profile.of_order
    monkeypatch.setattr(Profile, "of_order", lambda self, k: of_order(self, k) + (k == 1) * 1e-8 * float(unit))
    assert not coefficients_agree()
