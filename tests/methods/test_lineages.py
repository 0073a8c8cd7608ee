"""The parts that the branching method and the coalescence times are built from, each against plain linear algebra."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from scipy.sparse import coo_array, csr_array, eye_array
from scipy.special import logit

import skerry as sk
from skerry.methods.branching.fixation import with_other_odds
from skerry.methods.branching.populations import FixedDemes
from skerry.methods.branching.weak_selection import mixing_rate, return_probability
from skerry.methods.finite_size.pairs import PairEquation
from skerry.methods.lineages import linear
from skerry.model.builders.definition import description_of
from skerry.numeric.linalg.solver import ErgodicGenerator

THREE = [[0.9, 0.02, 0.01], [0.06, 0.95, 0.02], [0.04, 0.03, 0.97]]


def random_migration(demes=1_000):
    """Each deme sends a quarter of its offspring along four links, so that the factors of this matrix fill in."""
    sources = np.arange(demes)
    to = np.column_stack([(sources + 1) % demes, np.random.default_rng(1).integers(demes, size=(demes, 3))])
    links = coo_array((np.full(4 * demes, 1 / 16), (to.ravel(), sources.repeat(4))), shape=(demes, demes))
    return csr_array(links + 0.75 * eye_array(demes))


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("breaks_down", [False, True])
def test_a_random_network_is_solved_by_iteration_unless_that_fails(transposed, breaks_down, monkeypatch):
    migration = random_migration()
    matrix, b = csr_array(1.001 * eye_array(1_000) - migration), np.geomspace(1e-6, 1, 1_000)
    if breaks_down:
        monkeypatch.setattr(linear.Multigrid, "solve", lambda _, side, tolerance: np.nan * side)
    systems = linear.NetworkSystems(migration)
    expected = np.linalg.solve((matrix.T if transposed else matrix).toarray(), b)
    assert systems.solver(matrix)(b, transposed) == pytest.approx(expected, rel=1e-9)
    assert systems.iterates != breaks_down


@pytest.mark.parametrize("s", [0.1, -0.1])
def test_iteration_and_factoring_give_the_same_establishment(s, monkeypatch):
    model = description_of(sk.Model(random_migration(), alpha=np.linspace(0, 1, 1_000), N=5, s=s))
    iterated = FixedDemes(model, None).allele("A")
    monkeypatch.setattr(linear, "fills_in", lambda _: False)
    factored = FixedDemes(model, None).allele("A")
    assert iterated.exponents == pytest.approx(factored.exponents, rel=1e-7)
    assert (iterated.invades, iterated.process.systems.iterates) == (s > 0, True)


def ancestry(model):
    """The probability [deme, source] that an offspring has its parent in the source."""
    G = np.array(model.G, float)
    return G / G.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("cycle", ["moran", "wright-fisher"])
@pytest.mark.parametrize(("family", "size"), [(sk.ring, {"D": 7}), (sk.lattice, {"rows": 3, "columns": 5})])
def test_a_ring_or_a_lattice_mixes_at_the_rate_of_its_longest_wave(family, size, cycle):
    model = family(**size, theta=0.8, alpha=1, N=10, s=0.01, cycle=cycle)
    per_generation = 1 - np.sort(np.linalg.eigvals(ancestry(model)).real)[-2]
    generation = 10 * int(model.D) if cycle == "moran" else 1
    assert mixing_rate(FixedDemes(description_of(model), None)) == pytest.approx(per_generation / generation)


@pytest.mark.parametrize(
    "model",
    [sk.Model(THREE, [1, 2, 1]), sk.ring(D=5, theta=0.8, alpha=1), sk.island(D=4, theta=0.8, alpha=1)],
    ids=["listed", "ring", "islands"],
)
def test_a_lineage_returns_as_two_steps_of_its_walk_say(model):
    model, u = model.subs(N=10, s=0), np.linspace(1, 2, int(model.D))
    moves = ancestry(model) * (1 - np.eye(len(u)))
    moves /= moves.sum(axis=1, keepdims=True)
    assert return_probability(description_of(model), u) == pytest.approx(u @ np.diag(moves @ moves))


def test_the_odds_of_fixation_change_by_what_is_asked():
    z, change = np.array([0.01, 0.3, 0.8]), np.array([0.5, -1, 0])
    moved = with_other_odds(Chebyshev([3.0], domain=(0, 1)), z, change)
    before, after = (logit(np.expm1(-3 * z0) / np.expm1(-3)) for z0 in (z, moved))
    assert after - before == pytest.approx(change, abs=1e-6)


@pytest.mark.parametrize("is_discrete", [False, True])
@pytest.mark.parametrize("transposed", [False, True])
def test_the_equation_for_pairs_is_solved_although_it_is_singular(is_discrete, transposed):
    rates = np.array(THREE) * (1 - np.eye(3))
    H = rates - np.diag(rates.sum(axis=1))
    H = H.T if transposed else H

    def left_side(X):
        return H @ X + X @ H.T + is_discrete * H @ X @ H.T

    C = left_side(np.random.default_rng(1).random((3, 3)))
    equation = PairEquation(ErgodicGenerator(csr_array(rates), np.arange(3)), is_discrete, transposed)
    assert left_side(equation.solve(C)) == pytest.approx(C, abs=1e-13)
