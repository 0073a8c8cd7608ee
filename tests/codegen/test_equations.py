"""Every equation of a document, evaluated at a point and compared with `plain`. None may go unchecked."""

import re
import runpy
from dataclasses import replace

import numpy as np
import plain
import pytest
import reference
import sympy as sp
from equations import Z0, Page, Z, close
from quadrature import numerically

import skerry as sk

s, z, z0, N, D, i, j = sp.symbols("s z z0 N D i j")


def check_the_model(page, oracle, classes, x):
    """`classes` lists the demes of each class, from 0."""
    n = x * oracle.sizes
    page.tables = {"G": oracle.G, "beta": oracle.beta, "alpha": oracle.alpha, "x": x, "n": n}
    page.tables |= {"mutation_to_A": oracle.to_A * np.ones(len(x)), "mutation_to_B": oracle.to_B * np.ones(len(x))}
    page.values[D] = sp.Integer(len(x))
    gain, loss = replace(oracle, to_A=0, to_B=0).rates(n)
    for label, expected in {
        "gain": gain,
        "loss": loss,
        "general-A": oracle.drift(x),
        "general-B": oracle.noise(x),
    }.items():
        formula = page.take(label)
        assert [page.value(formula, i=k + 1) for k in range(len(x))] == close(list(expected)), label
    vectors = {"beta": oracle.beta, "alpha": oracle.alpha, "f": oracle.birth, "u": oracle.u, "y": oracle.y}
    vectors |= {"to-A": page.tables["mutation_to_A"], "to-B": page.tables["mutation_to_B"]}
    for name, vector in vectors.items():
        page.values |= {sp.Symbol(f"{name}{a}"): vector[demes[0]] for a, demes in enumerate(classes, 1) if name in "uy"}
        if f"{name}-1" in page.equations:
            assert page.vector(name, classes) == close(vector), name
    assert page.matrix("m", classes) == close(oracle.migration)
    assert page.matrix("H", classes) == close(oracle.H)


def check_the_box(page, oracle, classes):
    """Kimura's formula in Ne and s_e is the first order of the reduction, and the series is that of the formula."""
    generation = oracle.beta.sum()
    page.define("result-Ne", oracle.N / (oracle.b1 * generation), name="Ne")
    page.define("result-selection", oracle.s * oracle.a1 * generation, name="s_e")
    first = plain.Diffusion(oracle.N, oracle.b1, [oracle.s * oracle.a1])
    assert page("result-Q") == close(first.Q(Z0))
    frequencies = oracle.u / oracle.sizes
    assert page.vector("result-start", classes) == close(frequencies)
    page.tables["z"] = frequencies
    assert page("result-mutant", i=2) == close(first.Q(frequencies[1]))
    c = oracle.N * oracle.s * oracle.a1 / oracle.b1
    assert page("result-series", i=2) == close(frequencies[1] + c * frequencies[1] * (1 - frequencies[1]) / 2)


def check_the_fokker_planck_equation(page):
    """For dx = -x dt/N + noise, Gaussians keep their form: the variance v grows at the rate -2v/N + B/N**2."""
    x, B = sp.symbols("x1 x2"), sp.Matrix([[3, 1], [1, 2]])
    v = sp.Matrix([[2, 1], [1, 5]])
    t = sp.Symbol("t")
    moving = v + t * (-2 * v / N + B / N**2)
    p = sp.exp(-(sp.Matrix([x]) * moving.inv() * sp.Matrix(x))[0] / 2) / sp.sqrt(moving.det())
    tables = {"x": lambda k: x[k - 1], "A": lambda k: -x[k - 1], "B": lambda k, m: B[k - 1, m - 1]}

    def summed(total):
        indices = [(a, b) for a in (1, 2) for b in (1, 2)][:: 3 if len(total.limits) == 1 else 1]
        terms = []
        for a, b in indices:
            inner, *variables = (
                part.subs({i: a, j: b}).replace(sp.Indexed, lambda base, *k: tables[base.name](*k))
                for part in (total.function.expr, *total.function.variables)
            )
            terms.append(inner.subs(*inner.atoms(sp.Dummy), p.subs(t, 0)).diff(*variables))
        return sp.Add(*terms)

    right = page.take("Fokker-Planck").replace(lambda part: isinstance(part, sp.Sum), summed)
    at = {x[0]: 0.3, x[1]: -0.8, N: 7, t: 0}
    assert float(right.subs(at)) == close(float(p.diff(t).subs(at)))


def check_the_coefficients(page, oracle):
    for name in ("a1", "a2", "a3", "b1"):
        page.define(name, getattr(oracle, name))
    r_N = 1 / (np.sqrt(oracle.b1) * oracle.beta.sum())
    assert [page("r_N"), page("r_N-definition"), page("Ne")] == close([r_N, r_N, r_N**2 * oracle.sizes.sum()])
    assert page("Ne-in-b1") == close(r_N**2 * oracle.sizes.sum())
    drift = Z * (1 - Z) * oracle.s * (oracle.a1 + oracle.s * (oracle.a2 * Z + oracle.a3 * (1 - 2 * Z)))
    assert [page("drift"), page("noise")] == close([drift, 2 * oracle.b1 * Z * (1 - Z)])


def check_fixation(page, oracle):
    second, S, b1 = oracle.reduced(), oracle.s, oracle.b1
    k1, k2 = oracle.a1 + S * oracle.a3, 2 * oracle.a3 - oracle.a2
    known = {"Abar": lambda y: y * (1 - y) * S * (k1 - S * k2 * y), "Bbar": lambda y: 2 * b1 * y * (1 - y)}
    known |= {"Phi": second.Phi, "Q": second.Q}

    def value(label, **functions):
        return float(numerically(page.take(label).xreplace(page.values), known | functions))

    page.values[sp.Symbol("S")] = sp.Float(value("S"))
    assert [value("Phi"), value("Q"), value("T")] == close([second.Phi(Z), second.Q(Z0), second.T(Z0)])
    page.define("k1", k1)
    page.define("k2", k2)
    assert page("drift-in-k") == close(known["Abar"](Z))
    first, neutral = plain.Diffusion(oracle.N, b1, [S * oracle.a1]), plain.Diffusion(oracle.N, b1, [0])
    assert [page("Q-first-order"), page("T-neutral")] == close([first.Q(Z0), neutral.T(Z0)])
    page.define("c", oracle.N * S * oracle.a1 / b1)
    F = {0: page("F-0"), 1: page("F-1"), Z0: page.value(page.take("F-z").xreplace({z: z0}))}
    assert value("T-first-order", F=F.get, Q=first.Q) == close(first.T(Z0))

    line, has_cases = page.take("l"), "Q-k2-zero" in page.equations
    if has_cases:
        assert page("Q-k2-zero") == close(plain.Diffusion(oracle.N, b1, [S * k1]).Q(Z0))
    for label, sign in (("Q-erfc", -1), ("Q-erfi", 1)):
        if has_cases or sign * k2 > 0:
            assert page.equations[label].condition == (f"k_{{2}} {'<' if sign < 0 else '>'} 0" if has_cases else "")
            here = page.values | {sp.Symbol("k2"): sign * abs(k2)}
            actual = value(label, l=lambda at, here=here: float(line.xreplace(here | {z: at})))
            assert actual == close(plain.Diffusion(oracle.N, b1, [S * k1, -sign * S**2 * abs(k2)]).Q(Z0))

    # The asymptotic form is that of the paper, with chi = exp(-Phi)/(1 - s z k2/k1).
    chi = {at: np.exp(-second.Phi(at)) / (1 - S * at * k2 / k1) for at in (Z, Z0, 1)}
    assert [value("chi"), value("Q-large-argument", chi=chi.get)] == close([chi[Z], (1 - chi[Z0]) / (1 - chi[1])])

    if "exists" not in page.equations:
        return
    equilibrium = page("equilibrium")
    assert known["Abar"](equilibrium) == pytest.approx(0, abs=1e-12 * max(1, abs(equilibrium) ** 3))
    assert page("slope") == close((known["Abar"](equilibrium + 1e-20j)).imag * 1e20)
    exists, stable = page.take("exists"), page.take("stable") if has_cases else sp.Symbol("k2") > 0
    for one, two in ((1, 30), (1, 3), (-1, -30), (-1, 30)):
        here = {s: 0.1, sp.Symbol("k1"): one, sp.Symbol("k2"): two}
        assert bool(exists.subs(here)) == (0 < one / (0.1 * two) < 1)
        assert bool(stable.subs(here)) == (two > 0)


def check_the_refinement(page, oracle, x, symbols):
    """Check that phi is conserved to first order but for the drift term of z, and b2 against the variance of phi."""
    for label in [label for label in page.equations if re.fullmatch(r"w-\d|q\d", label)]:
        page.define(label, name=label.replace("-", ""))
    phi = page.take("phi").xreplace(symbols).xreplace({z: sp.Add(*(oracle.u * sp.symbols(f"x1:{len(x) + 1}")))})
    variables = sp.symbols(f"x1:{len(x) + 1}")
    first = sp.expand(phi.xreplace({k: v for k, v in page.values.items() if k != s})).coeff(s, 1)
    gradient = sp.lambdify([variables], [first.diff(variable) for variable in variables])
    selected, here = oracle.u @ oracle.K @ (oracle.alpha * x * (1 - x)), oracle.u @ x
    assert gradient(x) @ oracle.H @ x + selected == close(oracle.a1 * here * (1 - here))
    assert float(first.xreplace(dict.fromkeys(variables, Z))) == pytest.approx(0, abs=1e-13)

    step = 1e-20j  # a derivative in s, by a complex step
    on_subspace = Z + step * Z * (1 - Z) * oracle.y
    parents = on_subspace + step * oracle.alpha * Z * (1 - Z)
    B = ((1 - on_subspace) * (oracle.G @ parents) + on_subspace * (oracle.G @ (1 - parents))) / oracle.beta**2
    b2 = (
        (B @ (oracle.u + step * np.array(gradient(on_subspace.real))) ** 2).imag
        * 1e20
        / (2 * Z * (1 - Z) * (1 - 2 * Z))
    )
    page.define("b2", b2)
    assert page("refined-noise") == close(2 * Z * (1 - Z) * (oracle.b1 + oracle.s * b2 * (1 - 2 * Z)))
    assert page("refined-a3") == close(oracle.a3 - oracle.a1 * b2 / oracle.b1)


def check_the_eigenvalues(page, oracle, counts):
    actual = [0, *(complex(page.take(f"lambda-{k}").xreplace(page.values)) for k in range(2, len(counts) + 1))]
    expected = np.linalg.eigvals(oracle.H)
    assert np.sort_complex(np.repeat(actual, counts).round(13)) == close(np.sort_complex(expected.round(13)))
    return actual


def check_a_rare_allele(page, oracle, classes):
    """Per generation, by a complex step in the full drift term; summed over each class, from a carrier in one deme."""
    neutral = page.take("means-neutral") if "means-neutral" in page.equations else sp.zeros(len(classes))
    for allele, resident, direction in (("A", 0, 1), ("B", 1, -1)):
        L = np.array((neutral + page.take(f"means-{allele}")).xreplace(page.values), float)
        for a, demes in enumerate(classes):
            x = resident + direction * 1e-20j * (np.arange(len(oracle.beta)) == demes[0]) / oracle.beta
            weight = (1 + oracle.s * oracle.alpha) * x
            drift = oracle.K @ (weight / (weight + 1 - x)) - oracle.K.sum(axis=1) * x
            carriers = direction * drift.imag * 1e20 * oracle.beta * oracle.beta.sum()
            assert L[a] == close([carriers[own].sum() for own in classes])
    if len(classes) == 2:
        entries = {sp.Symbol(f"L{a + 1}{b + 1}"): value for (a, b), value in np.ndenumerate(L)}
        assert float(page.take("growth").xreplace(entries)) == close(np.linalg.eigvals(L).max())


def check_the_other_limits(page, model):
    """Against the derivation with values, whose own tests are in symbolic/test_limits.py."""
    d = sk.derive(model)
    for label in [label for label in page.equations if re.fullmatch(r"(rho|eta|xi)\d", label)]:
        page.define(label)
    expected = {"finite-Ne": d.refined.Ne, "F_ST": d.refined.F_ST, "effective-selection": d.refined.effective_selection}
    order = 2 if sp.degree(page.equations["establishment-1"].right, s) == 2 else 1
    for a in (1, 2, 3):
        expected[f"establishment-{a}"] = sk.derive(model, order).establishment[a - 1]
        if f"rare-migration-{a}" in page.equations:
            expected[f"rare-migration-{a}"] = d.Q_rare_migration[a - 1]
    for label in expected.keys() & page.equations.keys():
        assert page(label) == close(float(expected[label])), label


@pytest.mark.slow
def test_three_unequal_demes():
    point, x = {"N": 10, "s": 0.15}, np.array([0.2, 0.65, 0.4])
    page, oracle = Page(reference.three_demes(), point, refined=True), plain.of(reference.three_demes(**point))
    check_the_model(page, oracle, [[0], [1], [2]], x)
    check_the_fokker_planck_equation(page)
    check_the_eigenvalues(page, oracle, [1, 1, 1])
    check_the_coefficients(page, oracle)
    check_fixation(page, oracle)
    check_the_refinement(page, oracle, x, {})
    check_the_box(page, oracle, [[0], [1], [2]])
    check_a_rare_allele(page, oracle, [[0], [1], [2]])
    check_the_other_limits(page, reference.three_demes(**point))
    assert list(page.equations) == []


@pytest.mark.slow
def test_the_hub_for_any_number_of_demes():
    point, x = reference.HUB | {"D": 4, "N": 8, "s": 0.15}, np.array([0.2, 0.65, 0.4, 0.9])
    page, oracle = Page(sk.hub(), point, refined=True), plain.of(sk.hub(**point))
    check_the_model(page, oracle, [[0], [1, 2, 3]], x)
    check_the_fokker_planck_equation(page)
    assert page.equations["lambda-3"].condition == r"\text{multiplicity } \mathcal{D} - 2"
    _, second, _ = np.real(check_the_eigenvalues(page, oracle, [1, 1, 2]))
    left, right = (np.array([page(f"{side}2-1"), *[page(f"{side}2-2")] * 3]) for side in "uv")
    assert [*(left @ oracle.H), *(oracle.H @ right), left @ right] == close([*(second * left), *(second * right), 1])
    check_the_coefficients(page, oracle)
    check_fixation(page, oracle)
    satellites = sp.symbols("x2:5")
    mean = sum(satellites) / 3
    summaries = {"xbar2": mean, "V2": sum((one - mean) ** 2 for one in satellites) / 3}
    check_the_refinement(page, oracle, x, {sp.Symbol(name): value for name, value in summaries.items()})
    check_the_box(page, oracle, [[0], [1, 2, 3]])
    check_a_rare_allele(page, oracle, [[0], [1, 2, 3]])
    check_the_other_limits(page, sk.hub(**point))
    assert list(page.equations) == []


def test_the_ring_in_fourier_modes():
    point, x = {"D": 5, "theta": 0.7, "alpha": 0.8, "N": 10, "s": 0.1}, np.array([0.2, 0.65, 0.4, 0.9, 0.1])
    page, oracle = Page(sk.ring(), point, refined=True), plain.of(sk.ring(**point))
    eigenvalue = page.take("lambda-2")
    values = np.array([page.value(eigenvalue, k=k) for k in range(5)])
    assert np.sort(values) == close(np.linalg.eigvalsh(oracle.H))
    check_the_model(page, oracle, [range(5)], x)
    assert page("result-mixing") == close(-5 * np.sort(values)[-2])
    variables = sp.symbols("x1:6")
    waves = np.exp(-2j * np.pi * np.outer(range(5), range(5)) / 5) / 5
    form = sum(np.outer(waves[k], waves[k].conj()).real / values[k] for k in range(1, 5))
    check_the_box(page, oracle, [range(5)])
    page.tables = {"beta": oracle.beta, "xhat": (waves @ x)[1:], "lamda": values[1:]}
    assert page("V") == close(x @ form @ x)
    check_the_coefficients(page, oracle)
    check_fixation(page, oracle)
    check_the_refinement(page, oracle, x, {sp.Symbol("V1"): sp.S(variables @ form @ variables)})


def test_mutation():
    rates = {"mutation_to_A": [0.03, 0.01, 0.02], "mutation_to_B": [0.04, 0, 0.05]}
    point, x = {"N": 10, "s": 0.15}, np.array([0.2, 0.65, 0.4])
    to_A, to_B = map(np.array, rates.values())
    page, oracle = (
        Page(reference.three_demes(**rates), point),
        plain.of(reference.three_demes(**point), to_A=to_A, to_B=to_B),
    )
    check_the_model(page, oracle, [[0], [1], [2]], x)
    check_the_fokker_planck_equation(page)
    check_the_eigenvalues(page, oracle, [1, 1, 1])
    check_the_coefficients(page, oracle)
    up, down = oracle.u @ to_A / oracle.beta.sum(), oracle.u @ to_B / oracle.beta.sum()
    assert [page("to-A"), page("to-B"), page("slow-drift")] == close([up, down, up * (1 - Z) - down * Z])
    page.values |= {sp.Symbol("nubar"): up, sp.Symbol("mubar"): down}
    power = oracle.N / oracle.b1
    assert page("density") == close(
        Z ** (power * up - 1) * (1 - Z) ** (power * down - 1) * np.exp(oracle.reduced().Phi(Z))
    )
    page.define("result-Ne", power / oracle.beta.sum(), name="Ne")
    page.define("result-selection", oracle.s * oracle.a1 * oracle.beta.sum(), name="s_e")
    page.define("result-mu_up", oracle.u @ to_A, name="mu_up")
    page.define("result-mu_down", oracle.u @ to_B, name="mu_down")
    assert page("result-density") == close(
        Z ** (power * up - 1) * (1 - Z) ** (power * down - 1) * np.exp(power * oracle.s * oracle.a1 * Z)
    )
    assert list(page.equations) == []


def test_higher_orders_keep_the_subspace_invariant():
    """The printed h and p of order 3 leave a defect of order s**4 in the drift term to third order."""
    family = reference.three_demes()
    page, oracle = Page(family, {}, order=3), plain.of(family.subs(N=10, s=0))
    del page.values[z]
    x = sp.Matrix([z + s * z * (1 - z) * page.take(f"y-{a}") for a in (1, 2, 3)])
    x += sp.Matrix([sum(s**k * page.take(f"h{k}-{a}") for k in (2, 3)) for a in (1, 2, 3)])
    coefficients = {sp.Symbol(name): page.take(name) for name in ("a1", "a2", "a3")}
    reduced = page.take("drift").xreplace(coefficients) + s**3 * z * (1 - z) * page.take("p3")
    at = sp.lambdify(s, [part.xreplace(page.values).subs(z, Z) for part in (x, x.diff(z) * reduced)])

    def defect(strength):
        state, along = (part.ravel() for part in at(strength))
        weight = (1 + strength * oracle.alpha) * state
        return oracle.K @ (weight / (weight + 1 - state)) - oracle.K.sum(axis=1) * state - along

    assert list(np.log2(defect(0.004) / defect(0.002)).round()) == [4] * 3


def test_a_process():
    process = runpy.run_path(str(reference.ROOT / "examples/death_birth.py"))["process"]
    page = Page(process, {"N": 10, "s": 0.1, "m": 0.3, "n1": 2, "n2": 13, "x1": 0.2, "x2": 0.65})
    B = page.matrix("B", [[0], [1]])
    for deme, (x, other, size, alpha) in enumerate([(0.2, 0.65, 10, 1), (0.65, 0.2, 20, -0.25)], 1):
        parents = 0.7 * x + 0.3 * other
        wins = (1 + 0.1 * alpha) * parents / (1 + 0.1 * alpha * parents)
        rates = [page(f"rate-{2 * deme - 1}"), page(f"rate-{2 * deme}")]
        assert rates == close([size / 30 * (1 - x) * wins, size / 30 * x * (1 - wins)])
        selection = 0.1 * alpha * parents * (1 - parents) * (1 - 0.1 * alpha * parents)
        assert page(f"A-{deme}") == close((parents - x + selection) / 3)
        assert B[deme - 1, deme - 1] == close((parents + x - 2 * x * parents) * 10 / size / 3)
    assert page("Ne") == close(1 / (0.25 / 10 + 0.25 / 20))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "point", "classes"),
    [
        (sk.hub, reference.HUB | {"D": 4}, [[0], [1, 2, 3]]),
        (sk.ring, {"D": 5, "theta": 0.7, "alpha": 1}, [range(5)]),
    ],
)
def test_the_backward_migration_matrix(family, point, classes):
    G = plain.of(family(**point, N=8, s=0)).G
    assert Page(family(cycle="wright-fisher"), point).matrix("M", classes) == close(G / G.sum(axis=1, keepdims=True))


@pytest.mark.slow
def test_b2_in_parts_has_the_skew_of_whole_generations():
    """With values the parts are not needed, and b2 comes from the reduction itself."""
    point = reference.HUB | {"D": 4, "N": 8, "s": 0.15}
    page = Page(sk.hub(cycle="wright-fisher"), point, refined=True)
    for letter in "uyw":
        for a in (1, 2):
            page.define(f"{letter}-{a}", name=f"{letter}{a}")
    assert page.equations["b2"].right.has(sp.Symbol("w1"))
    assert page("b2") == close(float(sk.derive(sk.hub(cycle="wright-fisher", **point)).refined.b2))


def test_where_selection_cancels_the_box_is_of_second_order():
    point = {"theta": 0.8, "N": 3000, "s": 0.001}
    page, oracle = Page(sk.two_deme(alpha1=1, alpha2=-1), point), plain.of(sk.two_deme(alpha1=1, alpha2=-1, **point))
    assert page("result-selection") * 6000 == close(oracle.reduced().Phi.deriv()(Z))
    Q = page.take("result-Q").replace(sp.Function("l"), sp.Lambda(z, page.take("result-l")))
    assert page.value(Q) == close(oracle.reduced().Q(Z0))
    assert page("result-series") - 1 / 6000 == close(oracle.reduced().Q(1 / 6000) - 1 / 6000, 0.02)


def test_the_text_defines_G_as_the_rates_use_it():
    oracle = plain.of(reference.three_demes(N=10, s=0.1))
    definition = re.search(r"\$G_\{(\w\w)\} = m_\{(\w\w)\} f_(\w)\$", sk.latex(sk.derive(reference.three_demes())))
    left, fractions, births = definition.groups()
    assert np.einsum(f"{fractions},{births}->{left}", oracle.migration, oracle.birth) == close(oracle.G)
