"""The solvers for the matrices of Markov chains, against dense or exact linear algebra on asymmetric rates."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.sparse import csr_array, diags_array, eye_array, kron

from skerry.numeric.linalg import solver
from skerry.numeric.linalg.elimination import Elimination, SparseEntries
from skerry.numeric.linalg.factors import factored
from skerry.numeric.linalg.residual import residual

both_orientations = pytest.mark.parametrize("transposed", [False, True])


def grid(side):
    """Return random whole rates between the neighbours on a square grid, random exits, and their dense matrix A."""
    rng, path = np.random.default_rng(side), diags_array([1.0, 1.0], offsets=[1, -1], shape=(side, side))
    rates = csr_array(kron(path, eye_array(side)) + kron(eye_array(side), path))
    rates.data = rng.integers(1, 10, rates.nnz).astype(float)
    exits = (rng.random(side**2) < 0.2) + np.eye(1, side**2)[0]
    return rates, exits, np.diag(rates.sum(axis=1) + exits) - rates.toarray()


@both_orientations
def test_elimination_in_fractions_is_exact(transposed):
    rates, exits, A = grid(7)
    listed, fractions = rates.tocoo(), np.frompyfunc(Fraction, 1, 1)
    b = fractions(np.arange(len(A), dtype=float))
    elimination = Elimination(SparseEntries(listed.row, listed.col, fractions(listed.data)), fractions(exits))
    assert list(fractions(A.T if transposed else A) @ elimination.solve(b, transposed)) == list(b)


@both_orientations
@pytest.mark.parametrize("method", ["dense", "LU", "multigrid", "elimination"])
def test_each_method_solves_by_itself(method, transposed, monkeypatch):
    """Elimination is ruled out for the others, as it would otherwise take over from a refinement that failed."""
    if method == "elimination":
        monkeypatch.setattr(solver.Solver, "condition", np.inf)
    else:
        monkeypatch.setattr(solver, "MAX_ELIMINATED", 0)
    if method == "multigrid":
        monkeypatch.setattr(solver, "MAX_DIRECT", 0)
    rates, exits, A = grid(9 if method == "dense" else 26)
    system, b = solver.Solver(rates, exits), np.random.default_rng(0).random(len(A))
    expected = np.linalg.solve(A.T if transposed else A, b)
    assert system.solve(b, transposed) == pytest.approx(expected, rel=1e-10)
    assert system.roughly(b, transposed) == pytest.approx(expected, rel=1e-4)
    assert not system.solve(0 * b, transposed).any()


@both_orientations
def test_refinement_reaches_the_states_on_the_right_side_of_a_one_way_chain(transposed, monkeypatch):
    """Each state is left for the next at the rate 1, so each state on the way is visited for a mean time of 1."""
    monkeypatch.setattr(solver, "MAX_ELIMINATED", 0)
    states = np.arange(1_000)
    system = solver.Solver(eye_array(1_000, k=1), 1.0 * (states == 999))
    expected = states >= 300 if transposed else states <= 300
    assert system.solve(1.0 * (states == 300), transposed) == pytest.approx(1.0 * expected, rel=1e-12, abs=0)


@both_orientations
def test_an_ergodic_generator_has_its_null_vector_and_its_group_inverse(transposed):
    rates, exits, A = grid(5)
    generator, minus_L = solver.ErgodicGenerator(rates, np.arange(len(A))), A - np.diag(exits)
    (null,) = null_space(minus_L.T).T
    assert generator.stationary == pytest.approx(null / null.sum(), rel=1e-11)
    projection, b = np.outer(np.ones(len(A)), null / null.sum()), np.random.default_rng(0).random(len(A))
    inverse = np.linalg.inv(minus_L + projection) - projection
    assert generator.relaxed(b, transposed) == pytest.approx((inverse.T if transposed else inverse) @ b, abs=1e-12)


@both_orientations
@pytest.mark.parametrize("pivoting", [False, True])
@pytest.mark.parametrize("side", [4, 15], ids=["dense", "sparse"])
def test_factors_solve_with_a_matrix_and_with_its_transpose(side, pivoting, transposed):
    _, _, A = grid(side)
    b = np.random.default_rng(0).random(len(A))
    x = factored(csr_array(A), pivoting)(b, transposed)
    assert (A.T if transposed else A) @ x == pytest.approx(b, abs=1e-11)


@pytest.mark.parametrize("size", [4, 200], ids=["dense", "sparse"])
def test_with_pivoting_a_singular_matrix_gives_no_finite_solution(size):
    solve = factored(csr_array(np.diag(np.arange(size, dtype=float))), pivoting=True)
    assert not np.isfinite(solve(np.ones(size))).all()


def walk(size, tilt=1.0):
    """Return the solver of a walk along a line, with an exit at each end. A tilt above 1 pushes towards the middle."""
    up = np.where(np.arange(size) < size // 2, tilt, 1.0)
    down = up[::-1]
    exits = np.r_[down[0], np.zeros(size - 2), up[-1]]
    return solver.Solver(diags_array([up[:-1], down[1:]], offsets=[1, -1]), exits)


def test_the_condition_bounds_the_number_of_jumps():
    assert 500**2 <= walk(999).condition < 500**2 * (1 + 1e-9)  # a fair walk from k takes k (size + 1 - k) steps
    assert walk(1000, 1.5).condition == np.inf


def test_residuals_are_those_of_exact_arithmetic():
    rng = np.random.default_rng(0)
    dense = rng.standard_normal((300, 300)) * (rng.random((300, 300)) < 0.3) + np.eye(300)
    x = rng.standard_normal(300) * 10.0 ** rng.integers(-3, 3, 300)
    b = dense @ x
    terms = [[Fraction(a) * Fraction(y) for a, y in zip(row, x, strict=True) if a] for row in dense]
    expected = [float(Fraction(value) - sum(row)) for value, row in zip(b, terms, strict=True)]
    assert residual(csr_array(dense), x, b) == pytest.approx(expected, rel=1e-9, abs=0)
