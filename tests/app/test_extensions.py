"""Mutation, frequency-dependent selection and the user's own process."""

import runpy

import mpmath
import numpy as np
import pytest
import reference
import sympy as sp
from pdflatex import compile_cleanly, needs_tex

import skerry as sk

z, z0, s, N, n1, n2 = sp.symbols("z z0 s N n1 n2")
DEATH_BIRTH = runpy.run_path(str(reference.ROOT / "examples/death_birth.py"))["process"]


def mutating(size):
    rates = {"mutation_to_A": [f"0.3/{size}", f"0.1/{size}"], "mutation_to_B": f"0.4/{size}"}
    return reference.model("asymmetric", N=size, s=f"1/{size}", **rates)


@pytest.mark.slow
def test_the_stationary_density_has_no_flux_and_is_normalised():
    d = sk.derive(sk.two_deme(mutation_to_A="nu", mutation_to_B="mu"), 1)
    p = d.stationary_density
    assert sp.simplify((d.reduced_drift * p - (d.reduced_diffusion * p).diff(z) / (2 * N)) / p) == 0
    for order in (1, 2):
        density = sk.derive(mutating(20), order).stationary_density
        density = sp.lambdify(z, density.xreplace({i: i.evalf() for i in density.atoms(sp.Integral)}), "mpmath")
        assert mpmath.quad(density, [0, 1]) == pytest.approx(1, abs=1e-6)
    of_own_rates = sk.stationary(mutating(20)).predict.mean  # which differs by terms of order 1/N
    assert mpmath.quad(lambda x: x * density(x), [0, 1]) == pytest.approx(of_own_rates, rel=1 / 20)


@pytest.mark.slow
def test_the_stationary_density_approaches_the_exact_chain():
    results = [sk.stationary(mutating(size), bins=4) for size in (20, 60, 180)]
    for key in ("mean", "heterozygosity"):
        gaps = [abs(result.predict[key] / result.exact[key] - 1) for result in results]
        assert gaps[2] < gaps[1] / 2 < gaps[0] / 4
        assert gaps[2] < 0.01
    assert results[2].predict.shares == pytest.approx(results[2].exact.shares, abs=0.001)


def test_the_simulator_samples_the_stationary_distribution():
    result = sk.stationary(mutating(6), runs=400, seed=1)
    for key in ("mean", "heterozygosity"):
        assert abs(result.simulate[key] - result.exact[key]) < 4 * result.simulate[f"{key}_se"]


@pytest.mark.parametrize("verb", [sk.predict, sk.exact, sk.simulate, sk.check, lambda m, _: sk.derive(m).Q])
def test_fixation_under_mutation_is_explained(verb):
    with pytest.raises(sk.SkerryError, match="stationary"):
        verb(mutating(10), 0.5)


def gaps(models, method="paper"):
    pairs = [(sk.predict(model, 0.2, method=method), sk.exact(model, 0.2)) for model in models]
    return np.array([[abs(found[key] / truth[key] - 1) for key in "QT"] for found, truth in pairs])


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [["2 - 3*x", "1 - 4*x"], ["exp(-2*x)", "1/(1 + x) - 1"]])
def test_a_game_approaches_the_exact_chain(alpha):
    found = gaps([reference.model("asymmetric", alpha=alpha, N=size, s=f"1/{size}") for size in (20, 80)])
    assert (found[1] < found[0] / 2).all()
    assert (found[1] < 0.02).all()


def test_a_game_goes_through_every_stage():
    family = sk.one_deme(alpha="b - c*x")
    d, model = sk.derive(family), family.subs(b=1, c=3, N=30, s=0.1)
    assert d.a1 == sp.Symbol("b") - sp.Symbol("c") * z
    assert sk.evaluator(d.Q)(b=1, c=3, N=30, s=0.1, z0=0.2) == pytest.approx(
        sk.predict(model, 0.2, method="paper").Q, rel=1e-12
    )
    result = sk.check(model, 0.2, seed=1)
    assert result.ok
    assert abs(result.gaps["refined"]["Q"]) < abs(result.gaps["paper"]["Q"]) / 10


def test_a_game_that_is_no_polynomial_has_an_evaluator():
    family = reference.model("asymmetric", alpha=["exp(-c*x)", -1])
    d, expected = sk.derive(family, 1), sk.predict(family.subs(c=2, N=30, s=0.1), 0.2, order=1)
    found = sk.evaluator({"Q": d.Q, "log T": sp.log(d.T), "b1": d.b1})(c=2, N=30, s=0.1, z0=[0.2, 0.5])
    assert [found["Q"][0], found["log T"][0]] == pytest.approx([expected.Q, expected.log_T], rel=1e-12)
    assert found["b1"].dtype == float
    assert sk.latex(d.Q).count(r"\int") == 3  # two in Q, and one in Phi


@pytest.mark.slow
def test_death_birth_approaches_the_exact_chain():
    models = [DEATH_BIRTH.subs(N=size, s=f"1/{size}", m=0.3) for size in (20, 80)]
    found = gaps(models)
    assert (found[1] < found[0] / 2).all()
    assert (found[1] < 0.02).all()
    assert gaps(models[:1], method="refined")[0, 0] < 1e-5
    result = sk.check(models[0], 0.2, seed=1)
    assert (result.ok, result.simulate.runs) == (True, 2000)
    assert sk.evaluator(sk.derive(DEATH_BIRTH).Q)(N=20, s=0.05, m=0.3, z0=0.2) == pytest.approx(
        result.predict.Q, rel=1e-12
    )


@pytest.mark.parametrize("digits", [None, 20])
def test_rounding_does_not_open_the_fixed_states(digits):
    wins = (1 + s) * (n1 / N) / (1 + s * n1 / N)
    process = sk.Process({n1: N}, [({n1: 1}, (1 - n1 / N) * wins), ({n1: -1}, n1 / N * (1 - wins))])
    for size in (7, 49, 50):
        Q = sk.exact(process.subs(N=size, s=-0.05), n0=[1], digits=digits).Q
        assert Q == pytest.approx((1 - 1 / 0.95) / (1 - 0.95**-size), rel=1e-12)


@needs_tex
def test_a_process_has_a_document(tmp_path):
    compile_cleanly(sk.latex(sk.derive(DEATH_BIRTH)), tmp_path)


def test_the_moran_model_as_a_process_gives_the_same_results():
    model, sizes, transitions = reference.model("asymmetric"), {n1: N, n2: 2 * N}, []
    for i, here in enumerate(sizes):
        for j, there in enumerate(sizes):
            weight = (1 + s * model.alpha[j]) * there
            A, rate = weight / (weight + sizes[there] - there), model.G[i, j] / (sizes[here] - int(i == j))
            transitions += [({here: 1}, rate * (sizes[here] - here) * A), ({here: -1}, rate * here * (1 - A))]
    process = sk.Process(sizes, transitions)
    assert dict(sk.derive(process).coefficients) == dict(sk.derive(model).coefficients)
    assert sk.exact(process.subs(N=3, s=0.1), n0=[1, 0]).Q == pytest.approx(0.04240817039, rel=1e-10)
    assert sk.exact(process.subs(N=3, s=0), n0=[1, 0], rational=True).Q == sp.Rational(1, 21)
    assert float(sk.exact(process.subs(N=3, s=0), n0=[1, 0], digits=20).T) == pytest.approx(15.22367127, rel=1e-10)


def test_rates_per_individual_and_selection_of_order_one_over_N():
    process = sk.Process({"n": "N"}, [({"n": 1}, "(1 + 2/N)*n*(N - n)/N"), ({"n": -1}, "n*(N - n)/N")]).subs(N=400)
    found, truth = sk.predict(process, 0.2, method="paper"), sk.exact(process, 0.2)
    assert [found.Q, found.T] == pytest.approx([truth.Q, truth.T], rel=0.01)


def test_a_nonlinear_fast_part_is_expanded_and_not_reduced():
    x = n1 / N
    d = sk.derive(sk.Process({n1: N}, [({n1: 1}, x**2 * (1 - x)), ({n1: -1}, x * (1 - x) ** 2)]))
    assert sp.expand(d.drift[0].subs(d.x[0], z) - z * (1 - z) * (2 * z - 1)) == 0
    assert "not linear" in sk.latex(d)
    with pytest.raises(sk.SkerryError, match="not linear"):
        _ = d.a1


def test_joint_jumps_give_a_full_diffusion_matrix():
    x, y = n1 / N, n2 / N
    d = sk.derive(sk.Process({n1: N, n2: N}, [({n1: 1, n2: -1}, (1 - x) * y), ({n1: -1, n2: 1}, x * (1 - y))]))
    assert sp.expand(d.diffusion[0, 1] + d.diffusion[0, 0]) == 0 != d.diffusion[0, 1]


@pytest.mark.parametrize("options", [{}, {"digits": 20}, {"rational": True}])
@pytest.mark.parametrize(
    ("step", "rate", "message"),
    [
        (1, "1", "leaves the demes, at n=5"),
        (2, "n*(N - n)", "leaves the demes, at n=4"),
        (2, "n*(N - n)*(N - 1 - n + 1e-14)", "leaves the demes, at n=4"),
        (1, "-n*(N - n)", "negative at n=1"),
        (1, "n*(N - n)*(n - 1 - 1e-15)**3", "negative at n=1"),
        (1, "n*(N - n)/(n - 2)**2", "undefined at n=2"),
        (1, "N - n", "no fixation"),
    ],
)
def test_faulty_rates_are_named(step, rate, message, options):
    process = sk.Process({"n": "N"}, [({"n": step}, rate), ({"n": -1}, "n*(N - n)")]).subs(N=5)
    with pytest.raises(sk.SkerryError, match=message):
        sk.exact(process, n0=[1], **options)
