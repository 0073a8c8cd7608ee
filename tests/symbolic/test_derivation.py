"""The paper's equations, typed in and compared exactly. Each is marked with its label in the paper's source."""

import pickle

import numpy as np
import pytest
import reference
import sympy as sp
from papers_sums import papers_sums, random_values

import skerry as sk
from skerry.symbolic.algebra.field import Field

s, z, z0, N, D = sp.symbols("s z z0 N D")
COEFFICIENTS = ("a1", "a2", "a3", "b1")


def same(a, b):
    return all(sp.cancel(x) == 0 for x in sp.Matrix([a]) - sp.Matrix([b]))


@pytest.fixture(scope="module")
def generic():
    model = sk.generic(D=3)
    return sk.derive(model), model.G.applyfunc(sp.cancel), model.beta, model.alpha, sp.symbols("x1:4")


def test_drift_and_diffusion(generic):  # generalSelectionDrift, generalSelectionDiff
    d, G, beta, alpha, x = generic
    for i in range(3):
        A = sum(
            G[i, j] * (x[j] - x[i] + s * alpha[j] * x[j] * (1 - x[j]) - s**2 * alpha[j] ** 2 * x[j] ** 2 * (1 - x[j]))
            for j in range(3)
        )
        B = sum(G[i, j] * (x[i] + x[j] - 2 * x[i] * x[j]) for j in range(3))
        assert sp.expand(d.drift[i] - A / beta[i]) == 0
        assert sp.expand(d.diffusion[i, i] - B / beta[i] ** 2) == 0
    assert d.diffusion.is_diagonal()


def test_index_notation_and_higher_moments(generic):
    d, G, beta, alpha, x = generic
    bases = {"x": x, "beta": beta, "alpha": alpha}

    def listed(expr):
        expr = expr.subs({D: 3, sp.Symbol("i"): 2}).doit()
        return expr.replace(
            sp.Indexed, lambda base, *k: G[k[0] - 1, k[1] - 1] if len(k) == 2 else bases[base.name][k[0] - 1]
        )

    assert sp.expand(listed(d.index_drift) - d.drift[1]) == 0
    assert sp.expand(listed(d.index_diffusion) - d.diffusion[1, 1]) == 0
    # Jumps are of one individual, so odd moments repeat the first and even ones the second.
    assert sp.expand(d.kramers_moyal(3, 2)[1] * beta[1] ** 2 - d.drift[1]) == 0
    assert sp.expand(d.kramers_moyal(4)[1] * beta[1] ** 2 - d.diffusion[1, 1]) == 0


def test_H(generic):  # defineH
    d, G, beta, *_ = generic
    assert same(d.H, sp.Matrix(3, 3, lambda i, j: (G[i, j] - int(i == j) * sum(G[i, :])) / beta[i]))


@pytest.mark.parametrize("name", reference.COEFFICIENTS)
def test_reference_coefficients(name):
    d, (*_, u, values) = sk.derive(reference.model(name)), reference.COEFFICIENTS[name]
    assert list(d.u) == list(map(sp.Rational, u.split()))
    assert [getattr(d, key) for key in COEFFICIENTS] == list(map(sp.Rational, values.split()))
    assert d.r_N**2 == 1 / (d.b1 * sum(d.model.beta) ** 2)
    assert d.z0 == d.u.dot(d.x)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["asymmetric", "complex spectrum", "r_N above one"])
def test_a3_is_also_the_papers_sum_over_modes(name):  # definea3, orthonormal
    d = sk.derive(reference.model(name))
    values = [value for value, count in d.eigenvalues.items() for _ in range(count)]
    left, right, modes = (m.evalf(40) for m in (d.left, d.right, sp.diag(*values)))
    assert (left * right - sp.eye(len(values))).expand().norm() < 1e-30
    assert (left * d.H * right - modes).expand().norm() < 1e-30
    K, alpha = sp.diag(*d.model.beta).inv() * d.model.G, sp.Matrix(d.model.alpha)
    fast = sum((right[:, a] * left[a, :] / modes[a, a] for a in range(1, len(values))), sp.zeros(len(values)))
    assert abs(sp.expand(-(d.u.T * K * sp.diag(*alpha) * fast * K * alpha)[0]) - d.a3) < 1e-30


def test_repeated_irrational_eigenvalues_get_a_dual_basis():
    d = sk.derive(sk.Model(sk.ring(D=5, theta=0.5).migration))
    assert sorted(d.eigenvalues.values()) == [1, 2, 2]
    assert (d.left * d.right).applyfunc(sp.radsimp).expand() == sp.eye(5)


def test_a_defective_H_is_explained():
    d = sk.derive(reference.model("defective"))
    assert list(d.eigenvalues.values()) == [1, 2]
    assert "defective" in d.notes[0]
    with pytest.raises(sk.SkerryError, match="defective"):
        _ = d.left


def test_without_closed_forms_there_is_the_characteristic_polynomial():
    d, point = sk.derive(sk.generic(D=4)), random_values(sk.generic(D=4), 1)
    variable = sp.Symbol("lamda")
    assert same(d.characteristic_polynomial.xreplace(point), d.H.xreplace(point).charpoly(variable).as_expr())
    assert "no useful closed form" in d.notes[0]


def test_the_hubs_modes():  # hubEigenvalues to hubRight2
    d = sk.derive(sk.hub())
    b1, b2, w1, w2 = sp.symbols("beta1 beta2 omega1 omega2")
    g1, g2 = b1**2 * (1 - w1), (D - 1) * b2**2 * (1 - w2)
    g3, g4 = g1 + (D - 1) * g2, (D - 1) * b1 * b2 * (b1 + (D - 1) * b2)
    assert same(list(d.eigenvalues), [0, -g3 / g4, -g1 / g4])
    assert list(d.eigenvalues.values()) == [1, 1, D - 2]
    assert same([d.left[0, 0], d.left[0, 1], d.left[1, 0], d.left[1, 1]], [g1 / g3, g2 / g3, 1 - D, 1])
    assert same([d.right[0, 0], d.right[0, 1], d.right[1, 1]], [1, -g2 / g3, g1 / ((D - 1) * g3)])
    left, right = (side.subs(D, 6).as_explicit() for side in (d.left, d.right))
    for j in range(3, 7):
        u = [int(i == j) - sp.Rational(int(2 <= i < j), j - 2) for i in range(1, 7)]
        assert list(left[j - 1, :]) == u
        assert list(right[:, j - 1]) == [sp.Rational(j - 2, j - 1) * x for x in u]


FAMILIES = [
    (sk.one_deme(), [{}]),
    (sk.two_deme(), [{}]),
    (sk.hub(), [{"D": 2}, {"D": 3}, {"D": 6}]),
    (sk.island(), [{"D": 2}, {"D": 5}]),
    (sk.bipartite(), [{"D1": 1, "D2": 3}, {"D1": 3, "D2": 2}]),
    (sk.ring(), [{"D": 2}, {"D": 3}, {"D": 6}]),
    (sk.lattice(), [{"rows": 2, "columns": 3}, {"rows": 3, "columns": 3}]),
    (sk.line(D=3), [{}]),
    (sk.line(D=5), [{}]),
    (sk.generic(D=2), [{}]),
    (sk.generic(D=3), [{}]),
    (sk.load(reference.ROOT / "examples/two_habitats.toml"), [{"m": 2, "n": 3, "q": sp.Rational(2, 7)}]),
]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "sizes"), FAMILIES, ids=lambda x: getattr(x, "_title", ""))
def test_closed_forms_equal_the_explicit_matrix_computation(family, sizes):
    d = sk.derive(family)
    for seed, size in enumerate(sizes):
        point = random_values(family, seed, **size)
        model = family.subs(point)
        H, u, y, values = papers_sums(model)
        assert [getattr(d, key).xreplace(point) for key in COEFFICIENTS] == values
        explicit = sk.derive(model, 1)
        assert (explicit.H, explicit.u) == (H, u)
        assert same(explicit.slow_subspace, sp.ones(len(u), 1) * z + s * z * (1 - z) * y)
        general = [sp.Matrix(m.subs(point).as_explicit()) for m in (d.H, d.left, d.right)]
        assert general[0] == H
        left, right = (m.evalf(30) for m in general[1:])
        assert (left * right - sp.eye(len(u))).expand().norm() < 1e-25
        modes = (left * H * right).expand()
        assert (modes - sp.diag(*modes.diagonal())).norm() < 1e-25
        claimed = sorted(complex(x).real for x, count in explicit.eigenvalues.items() for _ in range(count))
        assert claimed == pytest.approx(sorted(complex(x).real for x in modes.diagonal()), abs=1e-13)


@pytest.mark.slow
def test_generic_four_demes_in_stages():
    family = sk.generic(D=4)
    d, point = sk.derive(family), random_values(family, 5)
    expected = papers_sums(family.subs(point))[-1]
    assert [getattr(d, key).xreplace(point) for key in COEFFICIENTS] == expected
    for name, value in d.definitions.items():
        point[name] = value.xreplace(point)
    assert [d.coefficients[key].xreplace(point) for key in COEFFICIENTS] == expected


def test_the_drift_of_classes_in_index_form():
    family = sk.load(reference.ROOT / "examples/two_habitats.toml")
    listed = sk.derive(family.subs(m=2, n=3))
    for row, deme in zip(sk.derive(family).drift, (1, 3, 5), strict=True):
        row = row.subs({"m": 2, "n": 3, "i": deme}).doit().replace(sp.Indexed, lambda _, k: listed.x[k - 1])
        assert sp.expand(row - listed.drift[deme - 1]) == 0


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [[1, -0.5, 0.25], ["1 - 2*x", "x**2", -1]])
def test_the_slow_subspace_is_invariant_to_fourth_order(alpha):
    d = sk.derive(reference.three_demes(alpha=alpha), 4)
    field = Field([z, s, *d.x], 10**6)
    for drift, x in zip(d.drift, d.slow_subspace, strict=True):
        along = drift.xreplace(dict(zip(d.x, d.slow_subspace, strict=True)))
        assert min(field(along - x.diff(z) * d.reduced_drift).coefficients([s])) == (5,)
    assert sp.expand(d.u.dot(d.slow_subspace)) == z


@pytest.mark.slow
def test_higher_orders_of_the_hub_equal_those_of_its_matrix():
    point = random_values(sk.hub(), 3, D=4)
    model = sk.hub().subs(point)
    explicit = sk.derive(sk.Model(model.migration, model.beta, model.alpha), 4)
    assert sp.expand(sk.derive(sk.hub(), 4).reduced_drift.xreplace(point) - explicit.reduced_drift) == 0


def test_large_derivations_are_refused_with_the_numeric_route():
    for model in (sk.line(D=500), sk.generic(D=9)):
        with pytest.raises(sk.SkerryError, match=r"too large.*predict"):
            sk.derive(model)


@pytest.mark.slow
def test_a_used_derivation_can_be_pickled():
    d = sk.derive(sk.hub(alpha1=1), 3)
    used = (d.a3, d.eigenvalues, d.Q, d.refined.b2, sk.latex(d))
    copy, refined = pickle.loads(pickle.dumps((d, d.refined)))
    assert (copy.a3, copy.eigenvalues, copy.Q, refined.b2, sk.latex(copy)) == used


def test_eigenvalues_without_radicals_are_all_there():
    migration = [[0.7, 0.1, 0, 0.05], [0.3, 0.6, 0.2, 0], [0, 0.3, 0.5, 0.15], [0, 0, 0.3, 0.8]]
    d = sk.derive(sk.Model(migration, beta=[1, 2, 1.5, 3]))
    derived = [complex(value.evalf()) for value in d.eigenvalues]
    expected = np.linalg.eigvals(np.array(d.H, float))
    assert np.sort_complex(derived) == pytest.approx(np.sort_complex(expected), abs=1e-13)


@pytest.mark.parametrize(("family", "sides"), [(sk.ring, {"D": 5}), (sk.lattice, {"rows": 3, "columns": 4})])
def test_the_characteristic_polynomial_of_a_torus_of_any_size(family, sides):
    in_symbols = sk.derive(family(theta=0.6)).characteristic_polynomial.subs(sides | {"lamda": 0.3}).doit()
    H = np.array(sk.derive(family(theta=0.6, **sides)).H, float)
    assert float(in_symbols) == pytest.approx(np.linalg.det(0.3 * np.eye(len(H)) - H))
