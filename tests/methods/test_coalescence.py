import branching as plain
import numpy as np
import pytest

import skerry as sk
from skerry.methods.finite_size import coalescence
from skerry.numeric.linalg.lyapunov import Lyapunov

MIGRATION, SIZES = [[0.7, 0.1, 0.05], [0.2, 0.8, 0.15], [0.1, 0.1, 0.8]], [10, 20, 15]


def test_moran_times():
    found = sk.coalescence(sk.Model(MIGRATION, sizes=SIZES, alpha="a", mutation_to_A=0.01))
    times = plain.moran_coalescence(MIGRATION, SIZES)
    assert found.times == pytest.approx(times / 45, rel=1e-9)
    assert found.F_ST[0, 2] == pytest.approx(1 - (times[0, 0] + times[2, 2]) / (2 * times[0, 2]), rel=1e-8)


@pytest.mark.parametrize("cloning", [[0, 0, 0], [0.3, 0.9, 1]])
def test_diploid_times_with_selfing_and_cloning(cloning):
    selfing = [0.5, 0, 0.2]
    model = sk.Model(MIGRATION, sizes=SIZES, cycle="wright-fisher", ploidy=2, selfing=selfing, cloning=cloning)
    times = plain.diploid_coalescence(MIGRATION, SIZES, np.array(selfing), np.array(cloning))
    assert sk.coalescence(model).times == pytest.approx(times)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"cycle": "wright-fisher"}, {"cycle": "wright-fisher", "ploidy": 2}])
def test_Ne_is_the_closed_form(more):
    assert sk.coalescence(sk.one_deme(N=7, **more)).Ne == pytest.approx(7)
    model = sk.Model(MIGRATION, sizes=SIZES, **more)
    assert sk.coalescence(model).Ne == pytest.approx(float(sk.derive(model).refined.Ne), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"cycle": "wright-fisher", "ploidy": 2}])
def test_a_long_line_of_small_demes_takes_fewer_solves_with_the_preconditioner(monkeypatch, more):
    model = sk.Model(sk.line(D=200, theta=0.5).migration, sizes=[2 + k % 3 for k in range(200)], **more)
    solves, solve = [], Lyapunov.solve
    monkeypatch.setattr(Lyapunov, "solve", lambda *arguments: solves.append(1) or solve(*arguments))
    times, aided = sk.coalescence(model).times, len(solves)
    monkeypatch.setattr(coalescence, "_UNAIDED_STEPS", 201)
    assert times == pytest.approx(sk.coalescence(model).times, rel=1e-7)
    assert aided < len(solves) - aided


def test_the_preconditioner_is_near_the_inverse_of_the_equations(monkeypatch):
    products, gmres = [], coalescence.gmres

    def noted(operator, wanted, M=None, **options):
        if M is not None:
            products.append(np.column_stack([M @ (operator @ unit) for unit in np.eye(len(wanted))]))
        return gmres(operator, wanted, M=M, **options)

    monkeypatch.setattr(coalescence, "gmres", noted)
    monkeypatch.setattr(coalescence, "_UNAIDED_STEPS", 1)
    sk.coalescence(sk.Model(sk.line(D=40, theta=0.5).migration, sizes=[2 + k % 3 for k in range(40)]))
    assert abs(np.linalg.eigvals(products[0]) - 1).max() < 1


@pytest.mark.slow
def test_F_ST_agrees_with_msprime():
    """Its generations are of diploids whose copies migrate apart, so a deme of n is one of 2n haploids here."""
    msprime = pytest.importorskip("msprime")
    model = sk.Model(
        [[0.97, 0.005, 0], [0.03, 0.98, 0.04], [0, 0.015, 0.96]], sizes=[40, 100, 60], cycle="wright-fisher"
    )
    G = np.array(model.G, float)
    demography = msprime.Demography.isolated_model([20, 50, 30])
    demography.migration_matrix = G / G.sum(axis=1, keepdims=True) * (1 - np.eye(3))
    samples = [msprime.SampleSet(3, population=k, ploidy=1) for k in range(3)]
    sets, pairs = np.arange(9).reshape(3, 3), [(i, j) for i in range(3) for j in range(3)]
    runs = msprime.sim_ancestry(samples, demography=demography, model="dtwf", num_replicates=4000, random_seed=1)
    times = (
        np.array([run.divergence(sets, pairs, mode="branch") / 2 for run in runs]).reshape(20, -1, 3, 3).mean(axis=1)
    )
    within = np.diagonal(times, axis1=1, axis2=2)
    F_ST = 1 - (within[:, :, None] + within[:, None, :]) / (2 * times)
    found = sk.coalescence(model)
    for ours, batches in ((found.times, times), (found.F_ST, F_ST)):
        assert (abs(ours - batches.mean(axis=0)) <= 4 * batches.std(axis=0, ddof=1) / 20**0.5).all()


def test_the_command_and_what_it_refuses(skerry):
    printed = skerry("coalescence ring D=12 theta=0.9 N=10 --csv pairs.csv").stdout
    with open("pairs.csv") as file:
        assert (len(file.readlines()), "most apart of 66 pairs" in printed) == (79, True)
    assert "no value for theta" in skerry("coalescence island D=3 N=10", status=2).stderr
    assert "up to 2,000 demes" in skerry("coalescence island D=3000 N=10 theta=0.9", status=2).stderr


def test_a_deme_of_one_has_no_pair():
    found = sk.coalescence(sk.Model([[0.9, 0.2], [0.1, 0.8]], sizes=[1, 5], cycle="wright-fisher"))
    assert np.isnan(found.times[0, 0])
    assert "holds no pair" in found.notes[-1]
