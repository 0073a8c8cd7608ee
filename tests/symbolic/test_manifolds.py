"""The reduction to a slow manifold. Expected formulas were worked out apart from Skerry."""

import re
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp
from reference import LOPSIDED, RACE, RACE_ON_A_NETWORK, gallery, reactions

import skerry as sk
from skerry.app.verbs.derivation import steps_of
from skerry.codegen.document import document
from skerry.codegen.document.outline import Outline

z, z0, N, s, r1, r2, c, h, sigma = sp.symbols("z z0 N s r1 r2 c h sigma")
R, F, VARIANCE = r1 * z + r2 * (1 - z), sigma / (2 - sigma), z * (1 - z)
WITH_SELFING = s * VARIANCE * (F + (1 - F) * (h + (1 - 2 * h) * z))


def assert_same(derived, expected):
    assert sp.cancel(sp.together(derived - expected)) == 0


def moran_diploids():
    """An offspring replaces any individual, so their number is conserved."""
    weights = {"AA": "(1 + s)*AA", "Aa": "(1 + h*s)*Aa", "aa": "aa"}
    total = " + ".join(weights.values())
    AA, Aa, aa = (f"{weight}/({total})" for weight in weights.values())
    born = {
        "AA": f"sigma*({AA} + {Aa}/4) + (1 - sigma)*({AA} + {Aa}/2)**2",
        "Aa": f"sigma*{Aa}/2 + (1 - sigma)*2*({AA} + {Aa}/2)*({aa} + {Aa}/2)",
        "aa": f"sigma*({aa} + {Aa}/4) + (1 - sigma)*({aa} + {Aa}/2)**2",
    }
    lines = [f"{dies} -> {new}: {dies}*({born[new]})" for dies in born for new in born if new != dies]
    return sk.reactions(lines, A={"AA": 2, "Aa": 1}, B={"aa": 2, "Aa": 1})


def test_the_race():
    d = sk.derive(reactions(RACE))
    assert dict(d.manifold) == {"a": z, "b": 1 - z}
    assert_same(d.noise_induced_drift, 2 * r1 * r2 * VARIANCE * (r2 - r1) / (N * R**2))
    assert_same(d.reduced_drift, 2 * r1 * r2 * VARIANCE * (s / R + (r2 - r1) / (N * R**2)))
    assert_same(d.reduced_diffusion, 4 * r1 * r2 * VARIANCE / R)
    polynomial = z0 + z0 * (1 - z0) * (r2 - r1) / (r1 + r2)
    for Q in (d.Q.subs(s, 0).doit(), d.Q.doit().subs(s, 0), sk.derive(reactions(RACE).subs(s=0)).Q.expand()):
        assert_same(Q, polynomial)


def test_the_public_good():
    d = sk.derive(gallery("public_good"))
    assert_same(sum(d.manifold.values()), 1 / (1 - c * z))
    assert_same(d.reduced_drift, -s * VARIANCE)
    assert_same(d.reduced_diffusion, 2 * VARIANCE * (2 - c * z))


@pytest.mark.slow
@pytest.mark.parametrize("model", [moran_diploids, lambda: gallery("selfing")])
def test_selfing_diploids(model):
    d = sk.derive(model())
    assert_same(d.manifold["Aa"], 2 * VARIANCE * (1 - F))
    assert_same(d.reduced_drift, WITH_SELFING)
    assert_same(d.reduced_diffusion, (1 + F) * VARIANCE)


def test_the_other_formulas_of_the_gallery():
    g1, g2, R0, K = sp.symbols("g1 g2 R0 K")
    G, P = g1 * z + g2 * (1 - z), 1 - 1 / R0
    expected = {
        "lotka_volterra": (s * (g1 - (g1 + g2) * z), 4),
        "two_strains": (g1 * g2 * (s / G + (g2 - g1) / (N * P * G**2)), 2 * g1 * g2 / (P * G)),
        "dormancy": (s / (1 + K), 2 / (1 + K) ** 2),
    }
    for name, (drift, diffusion) in expected.items():
        d = sk.derive(gallery(name))
        assert_same(d.reduced_drift, drift * VARIANCE)
        assert_same(d.reduced_diffusion, diffusion * VARIANCE)


def test_wright_fisher_diploids():
    d = sk.derive(sk.one_deme(alpha=1, cycle="wright-fisher", ploidy=2, dominance="h", selfing="sigma"), 1)
    assert_same(d.reduced_drift, WITH_SELFING)
    assert_same(d.reduced_diffusion, (1 + F) * VARIANCE / 2)
    assert_same(d.Ne, N / (1 + F))


@pytest.mark.slow
@pytest.mark.parametrize("ploidy", [1, 2])
def test_wright_fisher_with_any_number_of_demes(ploidy):
    values = {"D": 4, "beta1": 3, "beta2": 1, "omega1": "5/8", "omega2": "3/4", "alpha1": 1, "alpha2": "-1/3"}
    d, listed = sk.derive(sk.hub(cycle="wright-fisher", ploidy=ploidy), 1), sk.hub(**values)
    M = sp.diag(*(listed.G * sp.ones(4, 1))).inv() * listed.G
    (u,) = (M.T - sp.eye(4)).nullspace()
    u /= sum(u)
    variance = sum(weight**2 / (ploidy * beta) for weight, beta in zip(u, listed.beta, strict=True))
    point = {sp.Symbol(name): sp.S(value) for name, value in values.items()}
    assert_same(d.reduced_drift.xreplace(point), s * VARIANCE * u.dot(listed.alpha) / ploidy)
    assert_same(d.reduced_diffusion.xreplace(point), VARIANCE * variance)
    assert_same(d.Ne.xreplace(point), N / (ploidy * variance))


def test_the_papers_model_as_reactions_gives_the_papers_diffusion():
    """A unit of time is then a generation: 3N births, or three of the paper's units."""
    network = sk.Model(LOPSIDED, [1, 2], [1, -1])
    total = "((1 + s*alpha)*a + b)"
    lines = [
        f"b' -> a': beta*(1 + s*alpha)*a/{total}*b'/beta'",
        f"a' -> b': beta*b/{total}*a'/beta'",
    ]
    derived, paper = sk.derive(reactions(lines, on=network), 2), sk.derive(network)
    assert derived.noise_induced_drift == 0
    assert_same(derived.reduced_drift, 3 * paper.reduced_drift)
    assert_same(derived.reduced_diffusion, 3 * paper.reduced_diffusion)


def test_selection_of_order_s_over_N():
    lines = [line.replace("(1 + s)", "(1 + s/N)") for line in RACE]
    assert_same(sk.derive(reactions(lines)).reduced_drift, sk.derive(reactions(RACE)).reduced_drift.subs(s, s / N))


def test_named_sizes_are_solved_for_with_symbolic_D():
    family = gallery("metapopulation")
    d, point = sk.derive(family), {"D": 5, "m": 0.7, "N": 50, "s": 0.004}
    assert list(map(str, d.equilibria)) == ["K1", "K2"]
    derived = sk.evaluator({"Q": d.Q, "T": d.T, "mutants": d.Q_mutant})(**point | {"D": [3, 5]}, z0=0.3)
    listed = sk.predict(family.subs(point), 0.3, method="paper")
    assert [derived["Q"][1], derived["T"][1]] == pytest.approx([listed.Q, listed.T], rel=1e-9)
    assert derived["mutants"][1] == pytest.approx(listed.Q_mutant[:2], rel=1e-9)


@pytest.mark.slow
def test_the_modes_of_a_ring_are_summed_with_symbolic_D():
    family = reactions(RACE_ON_A_NETWORK, on=sk.ring(theta=0.5, alpha=1)).subs(m=1, r=2)
    derived = sk.evaluator(sk.derive(family).Q)(D=np.array([3, 6]), N=40, s=0.001, z0=0.3)
    assert derived == pytest.approx(
        [sk.predict(family.subs(D=D, N=40, s=0.001), 0.3, method="paper").Q for D in (3, 6)], rel=1e-9
    )


@pytest.mark.parametrize(
    ("name", "values"),
    [("race", {"r1": 1, "r2": 3}), ("public_good", {"c": "3/10"}), ("two_strains", {"R0": 3, "g1": 2, "g2": 1})],
)
def test_closed_forms_have_the_values_of_the_integrals(name, values):
    d = sk.derive(gallery(name))
    for solution, strength in ((d.Q, "1/50"), (d.Q, 0), (d.T, 0)):
        point = {sp.Symbol(key): sp.S(value) for key, value in (values | {"N": 70, "z0": "3/10"}).items()}
        closed = solution.subs(s, sp.S(strength)).doit()
        assert not closed.has(sp.Integral)
        assert float(closed.subs(point)) == pytest.approx(
            float(solution.subs(s, sp.S(strength)).subs(point)), rel=1e-12
        )


def test_a_manifold_is_verified():
    assert_same(sk.derive(reactions(RACE, manifold={"a": "z", "b": "1 - z"})).b1, 2 * r1 * r2 / R)
    for manifold, fault in (
        ({"a": "2*z", "b": "2 - 2*z"}, "changes at"),
        ({"a": "z**2", "b": "1 - z**2"}, "of A among all copies"),
    ):
        model = reactions(RACE, manifold=manifold).subs(r1=1, r2=3, N=10, s=0)
        with pytest.raises(sk.SkerryError, match=f"manifold is wrong.*{fault}"):
            _ = sk.derive(model).b1
        with pytest.raises(sk.SkerryError, match=f"manifold is wrong.*{fault}"):
            sk.predict(model, 0.3, method="paper")


NO_MANIFOLD = {
    "no slow manifold": ["a -> 2 a: 3*a", "b -> 2 b: 2*b", "a -> : a*(a + b)/N", "b -> : b*(a + b)/N"],
    "surface": [f"{x} -> 2 {x}: {x}" for x in "abc"] + [f"{x} -> : {x}*(a + b + c)/N" for x in "abc"],
    "does not attract|dies out": ["a -> 2 a: a*(a + b)/N", "b -> 2 b: b*(a + b)/N", "a -> : a", "b -> : b"],
}


@pytest.mark.slow
@pytest.mark.parametrize("cause", NO_MANIFOLD)
def test_without_a_slow_manifold_the_message_names_the_verbs_that_work(cause):
    model = reactions(NO_MANIFOLD[cause]).subs(N=5)
    for attempt in (
        lambda: sk.derive(model).reduced_drift,
        lambda: sk.predict(model, n0={"a": 2, "b": 3}, method="paper"),
    ):
        with pytest.raises(sk.SkerryError, match=f"({cause}).*exact, simulate and check still work"):
            attempt()
    assert sk.simulate(model, n0={"a": 1, "b": 1}, runs=5, max_time=0.1).runs == 5


DOCUMENTS = {
    "race": (
        lambda: gallery("race"),
        "rate-1 A-1 B g-1 J u-1 W induced noise Phi-closed Q-closed T-closed",
    ),
    "hub": (lambda: gallery("metapopulation"), "m size-K1 u-1 a1 Q-first-order T-first-order"),
    "diploids": (
        lambda: sk.two_deme(cycle="wright-fisher", ploidy=2, dominance="h"),
        "M offspring-Aa g-1 A2 Ne Q T",
    ),
    "haploids": (lambda: sk.hub(cycle="wright-fisher"), "M offspring general-A H a3 Ne Q-erfc T-neutral"),
    "no slow manifold": (lambda: reactions(NO_MANIFOLD["no slow manifold"]), "rate-1 A-1"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DOCUMENTS)
def test_the_document_shows_every_step(name, tmp_path):
    model, steps = DOCUMENTS[name]
    source = sk.latex(sk.derive(model()))
    labels = re.findall(r"\\label\{skerry:(.*?)\}", source)
    assert (set(steps.split()) - set(labels), len(labels)) == (set(), len(set(labels)))
    if shutil.which("pdflatex"):
        (tmp_path / "it.tex").write_text(source)
        log = subprocess.run(["pdflatex", "-halt-on-error", "it.tex"], cwd=tmp_path, capture_output=True, check=True)
        assert b"Overfull" not in log.stdout


@pytest.mark.parametrize(("strength", "form"), [(3, "Q-erfi"), (-3, "Q-erfc")])
def test_the_error_functions_of_the_document_give_Q(strength, form):
    model = gallery("lotka_volterra", g1=2, g2=1, N=100, s=sp.Rational(strength, 100))
    steps = steps_of(sk.derive(model))
    items = document.items(Outline(steps, document.printer_for(steps, None)), refined=False)
    right = {equation.label: equation.right for item in items if isinstance(item, list) for equation in item}
    argument = right["l"].subs({name: right[name] for name in ("k1", "k2") if name in right})
    assert {"Q-erfi", "Q-erfc"} & right.keys() == {form}
    Q = right[form].replace(sp.Function("l"), sp.Lambda(z, argument)).subs(z0, sp.Rational(3, 10))
    assert float(Q) == pytest.approx(sk.predict(model, 0.3, method="paper").Q, rel=1e-10)


def notes_of_dropped_selection(model, order=1):
    return [note for note in sk.derive(model, order).notes if "those of s = 0" in note]


def test_a_derivation_says_when_it_drops_all_selection():
    pace = ["a -> 2 a: 3*(1 + 2*s)*a", "a -> : (1 + 2*s)*a*(2 + (a + b)/N)"]
    (note,) = notes_of_dropped_selection(reactions([*pace, "b -> 2 b: 3*b", "b -> : b*(2 + (a + b)/N)"]))
    assert "only through the diffusion coefficient" in note

    quadratic = reactions(["a + b -> 2 a: a*b/N", "a + b -> 2 b: (1 + 3*s**2)*a*b/N"])
    (note,) = notes_of_dropped_selection(quadratic)
    assert "larger order" in note
    assert not notes_of_dropped_selection(quadratic, order=2)

    for model in (reactions(RACE), quadratic.subs(s=0), sk.one_deme(alpha=0), sk.two_deme()):
        assert not notes_of_dropped_selection(model)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "sides"), [(sk.ring, {"D": 5}), (sk.lattice, {"rows": 3, "columns": 4})])
def test_the_sum_over_fourier_modes_is_the_induced_drift_of_the_listed_demes(family, sides):
    values = {"r": 3, "m": 0.5, "N": 200, "s": 0.001}
    in_symbols = sk.derive(reactions(RACE_ON_A_NETWORK, on=family(theta=0.6, alpha=1), **values))
    network = sk.Model(family(theta=0.6, **sides).migration.tolist(), alpha=1)
    listed = sk.predict(reactions(RACE_ON_A_NETWORK, on=network, **values), 0.3, method="paper")
    assert sk.evaluator(in_symbols.Q)(z0=0.3, **sides) == pytest.approx(listed.Q, rel=1e-9)
    with_numbers = sk.derive(reactions(RACE_ON_A_NETWORK, on=family(theta=0.6, alpha=1, **sides), **values))
    assert float(with_numbers.Q.subs(z0, 0.3).evalf()) == pytest.approx(listed.Q, rel=1e-9)


def test_the_stationary_density_has_no_flux_where_the_variance_is_not_binomial():
    derivation = sk.derive(reactions([*RACE, "a -> b: a/N", "b -> a: 2*b/N"], r1=1, r2=3, N=50, s=0.01))
    density, drift, diffusion = derivation.stationary_density, derivation.reduced_drift, derivation.reduced_diffusion
    flux_over_density = drift - (diffusion * density).diff(z) / (2 * 50 * density)
    inner = dict.fromkeys(flux_over_density.atoms(sp.Integral), 1)
    assert float(flux_over_density.xreplace(inner).subs(z, 0.3)) == pytest.approx(0, abs=1e-14)


def test_the_slow_coordinate_off_a_flat_manifold_is_conserved():
    derivation = sk.derive(moran_diploids())
    change = sum(derivation.z0.diff(x) * drift for x, drift in zip(derivation.x, derivation.drift, strict=True))
    assert_same(change.subs(s, 0), 0)
    assert_same(derivation.z0.subs(zip(derivation.x, derivation.manifold.values(), strict=True)), z)
