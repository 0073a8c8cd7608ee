"""Every equation of a document, evaluated at a point and compared with `plain`. None may go unchecked."""

import re
import runpy
from dataclasses import replace

import numpy as np
import plain
import pytest
import reference
import sympy as sp
from quadrature import numerically
from sympy.core.function import AppliedUndef

import skerry as sk
from skerry.app.verbs.derivation import steps_of
from skerry.codegen.document import document
from skerry.codegen.document.document import equations_of
from skerry.codegen.document.outline import COLUMN, IDENTITY, NEIGHBOURS, ONES, ROW, Outline

s, z, z0, N, D, i, j = sp.symbols("s z z0 N D i j")
Z, Z0 = 0.37, 0.21


def close(value, tolerance=1e-10):
    return pytest.approx(value, rel=tolerance, abs=1e-14)


class Page:
    """The equations of a document by label, with the names gamma written out. Each is handed out once."""

    def __init__(self, family, point, refined=False, order=2):
        d = sk.derive(family, order)
        outline = Outline(steps_of(d), document.printer_for(steps_of(d), None))
        self.equations, self.names = {}, {}
        for equation in (each for item in document.items(outline, refined) for each in equations_of(item)):
            right = self.written_out(equation.right)
            assert "gamma" not in str(right.atoms(sp.Symbol, AppliedUndef)), "a name is used before its definition"
            if equation.label.startswith("gamma"):  # checked through the results that use them
                self.names[equation.label] = right
            else:
                assert equation.label not in self.equations
                self.equations[equation.label] = replace(equation, right=right)
        self.values = {sp.Symbol(name): sp.nsimplify(value) for name, value in point.items()}
        self.values |= {z: sp.nsimplify(Z), z0: sp.nsimplify(Z0)}
        self.tables = {}

    def written_out(self, expr):
        for name, value in self.names.items():
            expr = expr.xreplace({sp.Symbol(name): value})
            if value.has(z):
                expr = expr.replace(sp.Function(name), sp.Lambda(z, value))
        return expr

    def take(self, label):
        return self.equations.pop(label).right

    def value(self, expr, **indices):
        indices = {sp.Symbol(name): sp.S(value) for name, value in indices.items()}
        expr = sp.S(expr)
        expr = expr.xreplace(self.values | {base: base for base in expr.atoms(sp.IndexedBase)})
        expr = expr.subs(indices).replace(lambda part: isinstance(part, sp.Sum), lambda part: part.doit())
        expr = expr.replace(sp.Indexed, lambda base, *k: sp.S(self.tables[base.name][tuple(int(n) - 1 for n in k)]))
        return expr if isinstance(expr, sp.logic.boolalg.BooleanAtom) else float(numerically(expr))

    def __call__(self, label, **indices):
        return self.value(self.take(label), **indices)

    def define(self, label, expected=None, name=None):
        """Check the value of a symbol, and know it from now on."""
        self.values[sp.Symbol(name or label)] = value = sp.Float(self(label), 17)
        assert expected is None or float(value) == close(expected), label

    def vector(self, label, classes):
        """With an entry for each deme. One equation may stand for all classes."""
        first = self(f"{label}-1")
        is_listed = f"{label}-2" in self.equations
        by_class = [first, *(self(f"{label}-{a}") if is_listed else first for a in range(2, len(classes) + 1))]
        return np.repeat(by_class, list(map(len, classes)))

    def matrix(self, label, classes):
        """With a row for each deme, from blocks on the classes."""
        blocks = self.take(label)
        blocks = blocks if isinstance(blocks, sp.MatrixBase) else sp.Matrix([blocks])

        def block(a, b):
            ones, identity = np.ones((len(classes[a]), len(classes[b]))), np.eye(len(classes[a]), len(classes[b]))
            ring = np.roll(identity, 1, 0) + np.roll(identity, -1, 0)
            shapes = {IDENTITY: identity, COLUMN: ones, ROW: ones, ONES: ones, NEIGHBOURS: ring, 1: ones}
            terms = (term.args_cnc() for term in sp.Add.make_args(sp.expand(blocks[a, b].xreplace(self.values))))
            return sum(float(sp.Mul(*number)) * shapes[sp.Mul(*shape)] for number, shape in terms)

        return np.block([[block(a, b) for b in range(len(classes))] for a in range(len(classes))])


def check_the_model(page, twin, classes, x):
    """`classes` lists the demes of each class, from 0."""
    n = x * twin.sizes
    page.tables = {"G": twin.G, "beta": twin.beta, "alpha": twin.alpha, "x": x, "n": n}
    page.tables |= {"mutation_to_A": twin.to_A * np.ones(len(x)), "mutation_to_B": twin.to_B * np.ones(len(x))}
    page.values[D] = sp.Integer(len(x))
    gain, loss = replace(twin, to_A=0, to_B=0).rates(n)
    for label, expected in {"gain": gain, "loss": loss, "general-A": twin.drift(x), "general-B": twin.noise(x)}.items():
        formula = page.take(label)
        assert [page.value(formula, i=k + 1) for k in range(len(x))] == close(list(expected)), label
    vectors = {"beta": twin.beta, "alpha": twin.alpha, "f": twin.birth, "u": twin.u, "y": twin.y}
    vectors |= {"to-A": page.tables["mutation_to_A"], "to-B": page.tables["mutation_to_B"]}
    for name, vector in vectors.items():
        page.values |= {sp.Symbol(f"{name}{a}"): vector[demes[0]] for a, demes in enumerate(classes, 1) if name in "uy"}
        if f"{name}-1" in page.equations:
            assert page.vector(name, classes) == close(vector), name
    assert page.matrix("m", classes) == close(twin.migration)
    assert page.matrix("H", classes) == close(twin.H)


def check_the_box(page, twin, classes):
    """Kimura's formula in Ne and s_e is the first order of the reduction, and the series is that of the formula."""
    generation = twin.beta.sum()
    page.define("result-Ne", twin.N / (twin.b1 * generation), name="Ne")
    page.define("result-selection", twin.s * twin.a1 * generation, name="s_e")
    first = plain.Diffusion(twin.N, twin.b1, [twin.s * twin.a1])
    assert page("result-Q") == close(first.Q(Z0))
    starts = twin.u / twin.sizes
    assert page.vector("result-start", classes) == close(starts)
    page.tables["z"] = starts
    assert page("result-mutant", i=2) == close(first.Q(starts[1]))
    c = twin.N * twin.s * twin.a1 / twin.b1
    assert page("result-series", i=2) == close(starts[1] + c * starts[1] * (1 - starts[1]) / 2)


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


def check_the_coefficients(page, twin):
    for name in ("a1", "a2", "a3", "b1"):
        page.define(name, getattr(twin, name))
    r_N = 1 / (np.sqrt(twin.b1) * twin.beta.sum())
    assert [page("r_N"), page("r_N-definition"), page("Ne")] == close([r_N, r_N, r_N**2 * twin.sizes.sum()])
    assert page("Ne-in-b1") == close(r_N**2 * twin.sizes.sum())
    drift = Z * (1 - Z) * twin.s * (twin.a1 + twin.s * (twin.a2 * Z + twin.a3 * (1 - 2 * Z)))
    assert [page("drift"), page("noise")] == close([drift, 2 * twin.b1 * Z * (1 - Z)])


def check_fixation(page, twin):
    second, S, b1 = twin.reduced(), twin.s, twin.b1
    k1, k2 = twin.a1 + S * twin.a3, 2 * twin.a3 - twin.a2
    known = {"Abar": lambda y: y * (1 - y) * S * (k1 - S * k2 * y), "Bbar": lambda y: 2 * b1 * y * (1 - y)}
    known |= {"Phi": second.Phi, "Q": second.Q}

    def value(label, **functions):
        return float(numerically(page.take(label).xreplace(page.values), known | functions))

    page.values[sp.Symbol("S")] = sp.Float(value("S"))
    assert [value("Phi"), value("Q"), value("T")] == close([second.Phi(Z), second.Q(Z0), second.T(Z0)])
    page.define("k1", k1)
    page.define("k2", k2)
    assert page("drift-in-k") == close(known["Abar"](Z))
    first, neutral = plain.Diffusion(twin.N, b1, [S * twin.a1]), plain.Diffusion(twin.N, b1, [0])
    assert [page("Q-first-order"), page("T-neutral")] == close([first.Q(Z0), neutral.T(Z0)])
    page.define("c", twin.N * S * twin.a1 / b1)
    F = {0: page("F-0"), 1: page("F-1"), Z0: page.value(page.take("F-z").xreplace({z: z0}))}
    assert value("T-first-order", F=F.get, Q=first.Q) == close(first.T(Z0))

    line, has_cases = page.take("l"), "Q-k2-zero" in page.equations
    if has_cases:
        assert page("Q-k2-zero") == close(plain.Diffusion(twin.N, b1, [S * k1]).Q(Z0))
    for label, sign in (("Q-erfc", -1), ("Q-erfi", 1)):
        if has_cases or sign * k2 > 0:
            assert page.equations[label].condition == (f"k_{{2}} {'<' if sign < 0 else '>'} 0" if has_cases else "")
            here = page.values | {sp.Symbol("k2"): sign * abs(k2)}
            found = value(label, l=lambda at, here=here: float(line.xreplace(here | {z: at})))
            assert found == close(plain.Diffusion(twin.N, b1, [S * k1, -sign * S**2 * abs(k2)]).Q(Z0))

    # The asymptotic form is that of the paper, with chi = exp(-Phi)/(1 - s z k2/k1).
    chi = {at: np.exp(-second.Phi(at)) / (1 - S * at * k2 / k1) for at in (Z, Z0, 1)}
    assert [value("chi"), value("Q-large-argument", chi=chi.get)] == close([chi[Z], (1 - chi[Z0]) / (1 - chi[1])])

    if "exists" not in page.equations:
        return
    place = page("equilibrium")
    assert known["Abar"](place) == pytest.approx(0, abs=1e-12 * max(1, abs(place) ** 3))
    assert page("slope") == close((known["Abar"](place + 1e-20j)).imag * 1e20)
    exists, stable = page.take("exists"), page.take("stable") if has_cases else sp.Symbol("k2") > 0
    for one, two in ((1, 30), (1, 3), (-1, -30), (-1, 30)):
        here = {s: 0.1, sp.Symbol("k1"): one, sp.Symbol("k2"): two}
        assert bool(exists.subs(here)) == (0 < one / (0.1 * two) < 1)
        assert bool(stable.subs(here)) == (two > 0)


def check_the_refinement(page, twin, x, symbols):
    """phi is conserved to first order, up to the drift of z; and b2 is the order s of the noise along it."""
    for label in [label for label in page.equations if re.fullmatch(r"w-\d|q\d", label)]:
        page.define(label, name=label.replace("-", ""))
    phi = page.take("phi").xreplace(symbols).xreplace({z: sp.Add(*(twin.u * sp.symbols(f"x1:{len(x) + 1}")))})
    variables = sp.symbols(f"x1:{len(x) + 1}")
    first = sp.expand(phi.xreplace({k: v for k, v in page.values.items() if k != s})).coeff(s, 1)
    gradient = sp.lambdify([variables], [first.diff(variable) for variable in variables])
    selected, here = twin.u @ twin.K @ (twin.alpha * x * (1 - x)), twin.u @ x
    assert gradient(x) @ twin.H @ x + selected == close(twin.a1 * here * (1 - here))
    assert float(first.xreplace(dict.fromkeys(variables, Z))) == pytest.approx(0, abs=1e-13)

    step = 1e-20j  # a derivative in s, by a complex step
    on_subspace = Z + step * Z * (1 - Z) * twin.y
    parents = on_subspace + step * twin.alpha * Z * (1 - Z)
    B = ((1 - on_subspace) * (twin.G @ parents) + on_subspace * (twin.G @ (1 - parents))) / twin.beta**2
    b2 = (B @ (twin.u + step * np.array(gradient(on_subspace.real))) ** 2).imag * 1e20 / (2 * Z * (1 - Z) * (1 - 2 * Z))
    page.define("b2", b2)
    assert page("refined-noise") == close(2 * Z * (1 - Z) * (twin.b1 + twin.s * b2 * (1 - 2 * Z)))
    assert page("refined-a3") == close(twin.a3 - twin.a1 * b2 / twin.b1)


def check_the_eigenvalues(page, twin, counts):
    found = [0, *(complex(page.take(f"lambda-{k}").xreplace(page.values)) for k in range(2, len(counts) + 1))]
    expected = np.linalg.eigvals(twin.H)
    assert np.sort_complex(np.repeat(found, counts).round(13)) == close(np.sort_complex(expected.round(13)))
    return found


def check_a_rare_allele(page, twin, classes):
    """Per generation, by a complex step in the full drift; summed over each class, from a carrier in one deme."""
    neutral = page.take("means-neutral") if "means-neutral" in page.equations else sp.zeros(len(classes))
    for allele, resident, direction in (("A", 0, 1), ("B", 1, -1)):
        L = np.array((neutral + page.take(f"means-{allele}")).xreplace(page.values), float)
        for a, demes in enumerate(classes):
            x = resident + direction * 1e-20j * (np.arange(len(twin.beta)) == demes[0]) / twin.beta
            weight = (1 + twin.s * twin.alpha) * x
            drift = twin.K @ (weight / (weight + 1 - x)) - twin.K.sum(axis=1) * x
            carriers = direction * drift.imag * 1e20 * twin.beta * twin.beta.sum()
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


def test_three_unequal_demes():
    point, x = {"N": 10, "s": 0.15}, np.array([0.2, 0.65, 0.4])
    page, twin = Page(reference.three_demes(), point, refined=True), plain.of(reference.three_demes(**point))
    check_the_model(page, twin, [[0], [1], [2]], x)
    check_the_fokker_planck_equation(page)
    check_the_eigenvalues(page, twin, [1, 1, 1])
    check_the_coefficients(page, twin)
    check_fixation(page, twin)
    check_the_refinement(page, twin, x, {})
    check_the_box(page, twin, [[0], [1], [2]])
    check_a_rare_allele(page, twin, [[0], [1], [2]])
    check_the_other_limits(page, reference.three_demes(**point))
    assert list(page.equations) == []


def test_the_hub_for_any_number_of_demes():
    point, x = reference.HUB | {"D": 4, "N": 8, "s": 0.15}, np.array([0.2, 0.65, 0.4, 0.9])
    page, twin = Page(sk.hub(), point, refined=True), plain.of(sk.hub(**point))
    check_the_model(page, twin, [[0], [1, 2, 3]], x)
    check_the_fokker_planck_equation(page)
    assert page.equations["lambda-3"].condition == r"\text{multiplicity } \mathcal{D} - 2"
    _, second, _ = np.real(check_the_eigenvalues(page, twin, [1, 1, 2]))
    left, right = (np.array([page(f"{side}2-1"), *[page(f"{side}2-2")] * 3]) for side in "uv")
    assert [*(left @ twin.H), *(twin.H @ right), left @ right] == close([*(second * left), *(second * right), 1])
    check_the_coefficients(page, twin)
    check_fixation(page, twin)
    satellites = sp.symbols("x2:5")
    mean = sum(satellites) / 3
    summaries = {"xbar2": mean, "V2": sum((one - mean) ** 2 for one in satellites) / 3}
    check_the_refinement(page, twin, x, {sp.Symbol(name): value for name, value in summaries.items()})
    check_the_box(page, twin, [[0], [1, 2, 3]])
    check_a_rare_allele(page, twin, [[0], [1, 2, 3]])
    check_the_other_limits(page, sk.hub(**point))
    assert list(page.equations) == []


def test_the_ring_in_fourier_modes():
    point, x = {"D": 5, "theta": 0.7, "alpha": 0.8, "N": 10, "s": 0.1}, np.array([0.2, 0.65, 0.4, 0.9, 0.1])
    page, twin = Page(sk.ring(), point, refined=True), plain.of(sk.ring(**point))
    eigenvalue = page.take("lambda-2")
    values = np.array([page.value(eigenvalue, k=k) for k in range(5)])
    assert np.sort(values) == close(np.linalg.eigvalsh(twin.H))
    check_the_model(page, twin, [range(5)], x)
    assert page("result-mixing") == close(-5 * np.sort(values)[-2])
    variables = sp.symbols("x1:6")
    waves = np.exp(-2j * np.pi * np.outer(range(5), range(5)) / 5) / 5
    form = sum(np.outer(waves[k], waves[k].conj()).real / values[k] for k in range(1, 5))
    check_the_box(page, twin, [range(5)])
    page.tables = {"beta": twin.beta, "xhat": (waves @ x)[1:], "lamda": values[1:]}
    assert page("V") == close(x @ form @ x)
    check_the_coefficients(page, twin)
    check_fixation(page, twin)
    check_the_refinement(page, twin, x, {sp.Symbol("V1"): sp.S(variables @ form @ variables)})


def test_mutation():
    rates = {"mutation_to_A": [0.03, 0.01, 0.02], "mutation_to_B": [0.04, 0, 0.05]}
    point, x = {"N": 10, "s": 0.15}, np.array([0.2, 0.65, 0.4])
    to_A, to_B = map(np.array, rates.values())
    page, twin = (
        Page(reference.three_demes(**rates), point),
        plain.of(reference.three_demes(**point), to_A=to_A, to_B=to_B),
    )
    check_the_model(page, twin, [[0], [1], [2]], x)
    check_the_fokker_planck_equation(page)
    check_the_eigenvalues(page, twin, [1, 1, 1])
    check_the_coefficients(page, twin)
    up, down = twin.u @ to_A / twin.beta.sum(), twin.u @ to_B / twin.beta.sum()
    assert [page("to-A"), page("to-B"), page("slow-drift")] == close([up, down, up * (1 - Z) - down * Z])
    page.values |= {sp.Symbol("nubar"): up, sp.Symbol("mubar"): down}
    power = twin.N / twin.b1
    assert page("density") == close(
        Z ** (power * up - 1) * (1 - Z) ** (power * down - 1) * np.exp(twin.reduced().Phi(Z))
    )
    page.define("result-Ne", power / twin.beta.sum(), name="Ne")
    page.define("result-selection", twin.s * twin.a1 * twin.beta.sum(), name="s_e")
    page.define("result-mu_up", twin.u @ to_A, name="mu_up")
    page.define("result-mu_down", twin.u @ to_B, name="mu_down")
    assert page("result-density") == close(
        Z ** (power * up - 1) * (1 - Z) ** (power * down - 1) * np.exp(power * twin.s * twin.a1 * Z)
    )
    assert list(page.equations) == []


def test_higher_orders_keep_the_subspace_invariant():
    """The printed h and p of order 3 leave a defect of order s**4 in the drift to third order."""
    family = reference.three_demes()
    page, twin = Page(family, {}, order=3), plain.of(family.subs(N=10, s=0))
    del page.values[z]
    x = sp.Matrix([z + s * z * (1 - z) * page.take(f"y-{a}") for a in (1, 2, 3)])
    x += sp.Matrix([sum(s**k * page.take(f"h{k}-{a}") for k in (2, 3)) for a in (1, 2, 3)])
    coefficients = {sp.Symbol(name): page.take(name) for name in ("a1", "a2", "a3")}
    reduced = page.take("drift").xreplace(coefficients) + s**3 * z * (1 - z) * page.take("p3")
    at = sp.lambdify(s, [part.xreplace(page.values).subs(z, Z) for part in (x, x.diff(z) * reduced)])

    def defect(strength):
        state, along = (part.ravel() for part in at(strength))
        weight = (1 + strength * twin.alpha) * state
        return twin.K @ (weight / (weight + 1 - state)) - twin.K.sum(axis=1) * state - along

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


def test_b2_in_parts_has_the_skew_of_whole_generations():
    """With values the parts are not needed, and b2 comes from the reduction itself."""
    point = reference.HUB | {"D": 4, "N": 8, "s": 0.15}
    page = Page(sk.hub(cycle="wright-fisher"), point, refined=True)
    for letter in "uyw":
        for a in (1, 2):
            page.define(f"{letter}-{a}", name=f"{letter}{a}")
    assert page.equations["b2"].right.has(sp.Symbol("w1"))
    assert page("b2") == close(float(sk.derive(sk.hub(cycle="wright-fisher", **point)).refined.b2))


def test_the_box_of_the_race():
    """Q solves the backward equation of Ne(z) and s_e(z), and those are the drift and the noise of the derivation."""
    race, point = sk.load(reference.ROOT / "examples/race.toml"), {"r1": 1.5, "r2": 0.4, "N": 500, "s": 1e-5}
    page, d = Page(race, point, order=1), sk.derive(race.subs(**point))
    spread = Z * (1 - Z)
    assert page("result-selection") * spread == close(float(d.reduced_drift.subs(z, Z)))
    assert spread / page("result-Ne") == close(float(d.reduced_diffusion.subs(z, Z)) / 500)
    F = sp.Lambda(z, page.take("result-F"))
    assert page.value(page.take("result-Q").replace(sp.Function("F"), F)) == close(float(d.Q.subs(z0, Z0)), 1e-8)
    assert page("result-start-1") == close(1 / 500)
    # The series is to leading order in the start, so each of its terms is right to about 1/N.
    series, Q = page.take("result-series").xreplace({k: v for k, v in page.values.items() if k != s}), d.Q_mutant[0]
    neutral = sk.derive(race.subs(**point | {"s": 0})).Q_mutant[0]
    assert [float(series.subs(s, 0)), float(series.diff(s))] == close([float(neutral), float(Q - neutral) / 1e-5], 0.02)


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
    start = page("result-start-1")
    assert [start, page("result-series") - start] == close([1 / 12600, float(first.Q_mutant[0]) - start], 1e-3)

    AA, Aa, aa = 0.2 * 1.35, 0.5 * 1.07, 0.3
    page.values |= dict(zip(sp.symbols("x_AA x_Aa s dominance selfing"), (0.2, 0.5, 0.5, 0.2, 0.3), strict=True))
    page.define("wbar", AA + Aa + aa)
    page.define("q_AA")
    page.define("q_Aa")
    AA, Aa = AA / (AA + Aa + aa), Aa / (AA + Aa + aa)
    p = AA + Aa / 2
    expected = [0.3 * (AA + Aa / 4) + 0.7 * p**2, 0.3 * Aa / 2 + 0.7 * 2 * p * (1 - p)]
    assert [page("offspring-AA"), page("offspring-Aa")] == close(expected)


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


def test_where_selection_cancels_the_box_is_of_second_order():
    point = {"theta": 0.8, "N": 3000, "s": 0.001}
    page, twin = Page(sk.two_deme(alpha1=1, alpha2=-1), point), plain.of(sk.two_deme(alpha1=1, alpha2=-1, **point))
    assert page("result-selection") * 6000 == close(twin.reduced().Phi.deriv()(Z))
    Q = page.take("result-Q").replace(sp.Function("l"), sp.Lambda(z, page.take("result-l")))
    assert page.value(Q) == close(twin.reduced().Q(Z0))
    assert page("result-series") - 1 / 6000 == close(twin.reduced().Q(1 / 6000) - 1 / 6000, 0.02)


def test_the_terminal_prints_the_same_equations(skerry):
    point = reference.HUB | {"D": 4, "N": 8, "s": 0.15}
    twin, printed = plain.of(sk.hub(**point)), skerry("derive hub --method refined").stdout
    formulas = dict(re.findall(r"(?:^|,)  +([\w()]+) = (.*?)(?=,  |   if|$)", printed, re.MULTILINE)[::-1])
    known = {name: sp.S(value) for name, value in (point | {"z": Z, "z0": Z0}).items()}

    def value(name, **more):
        for other in re.findall(r"[A-Za-z]\w*", formulas[name]):
            if other in formulas and other not in known:
                known[other] = value(other)
        return sp.sympify(formulas[name], known | more)

    erfi = re.search(r"Q = (.*)   if k2 > 0", printed)[1]
    found = sp.sympify(erfi, known | {"l": lambda at: value("l(z)", z=at)})
    assert float(found) == close(twin.reduced().Q(Z0))
    b2 = sk.derive(sk.hub(**point)).refined.b2
    drift = Z * (1 - Z) * twin.reduced().Phi.deriv()(Z) * twin.b1 / twin.N
    expected = [drift, float(2 * Z * (1 - Z) * (twin.b1 + twin.s * b2 * (1 - 2 * Z))), 8 / (twin.b1 * 6)]
    assert [float(value(name)) for name in ("drift", "noise", "Ne")] == close(expected)


def test_the_terminal_leaves_out_a_case_that_cannot_occur(skerry):
    printed = skerry("derive two-deme").stdout
    assert ("erfi" in printed, "erfc" in printed) == (True, False)


def test_the_text_defines_G_as_the_rates_use_it():
    twin = plain.of(reference.three_demes(N=10, s=0.1))
    definition = re.search(r"\$G_\{(\w\w)\} = m_\{(\w\w)\} f_(\w)\$", sk.latex(sk.derive(reference.three_demes())))
    left, shares, births = definition.groups()
    assert np.einsum(f"{shares},{births}->{left}", twin.migration, twin.birth) == close(twin.G)
