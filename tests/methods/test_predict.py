import networkx
import numpy as np
import pyamg
import pytest
import reference
from scipy.sparse import csr_array, diags_array, random_array

import skerry as sk
from skerry.methods.reduction import network
from skerry.numeric.linalg import solver


@pytest.mark.slow
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize(
    "model",
    [
        reference.model("defective"),
        reference.three_demes(),
        reference.three_demes(alpha=["1 - 2*x", "x**2", -1]),
        sk.load(reference.ROOT / "examples/two_habitats.toml", m=3, n=4, q=0.2),
    ],
)
def test_sparse_solves_agree_with_the_derivation(model, order):
    reference.assert_the_reductions_agree(model.subs(N=100, s=0.1), order)


@pytest.mark.parametrize(
    "family",
    [
        sk.hub(D=7, **reference.HUB),
        sk.lattice(rows=4, columns=6, theta=0.7, alpha=1),
        reference.model("complex spectrum"),
    ],
)
def test_lambda2_and_F_ST_do_not_depend_on_how_a_network_is_held(family):
    model = family.subs(N=100, s=0.01)
    found, listed = (
        sk.predict(model, 0.1, method="paper"),
        sk.predict(model.subs(alpha=list(model.alpha)), 0.1, method="paper"),
    )
    values = np.sort(np.linalg.eigvals(np.array(sk.derive(model).H, float)).real)
    assert [found.lambda2, listed.lambda2] == pytest.approx([values[-2]] * 2, rel=1e-12)
    measures, own = dict(listed.validity), dict(found.validity)
    for key in ("Q_error", "Q_mutant_error"):  # they hold a difference quotient in s
        assert own.pop(key) == pytest.approx(measures.pop(key), rel=1e-6)
    assert own == pytest.approx(measures, rel=1e-10)


def random_network(size, seed):
    rng = np.random.default_rng(seed)
    links = random_array((size, size), density=6 / size, random_state=rng) + diags_array(
        [1, 0.1, 0.1], offsets=[0, 1, 1 - size], shape=(size, size)
    )
    return sk.Model(csr_array(links / links.sum(axis=0)), rng.uniform(1, 3, size), rng.uniform(-1, 1, size), 500, 0.001)


@pytest.mark.parametrize("direct", [0, 10**6])
def test_large_networks_agree_with_dense_solves(direct, monkeypatch):
    model = random_network(300, 1)
    dense = sk.predict(model, 0.1, method="paper")
    for module in (solver, network):
        monkeypatch.setattr(module, "DENSE", 10)
        monkeypatch.setattr(module, "MAX_DIRECT", direct)
    found = sk.predict(model, 0.1, method="paper")
    assert found.u == pytest.approx(dense.u, rel=1e-10)
    assert dict(found.coefficients) == pytest.approx(dict(dense.coefficients), rel=1e-10)
    assert found.lambda2 == pytest.approx(dense.lambda2, rel=1e-7)
    assert found.validity.F_ST == pytest.approx(dense.validity.F_ST, rel=0.05)  # an estimate from random probes


@pytest.mark.parametrize("size", [200, 3000])
def test_u_keeps_its_relative_accuracy_over_twenty_orders(size):
    ratio = 10 ** (20 / (size - 1))
    matrix = diags_array([0.2 * ratio, 0.2], offsets=[-1, 1], shape=(size, size))
    result = sk.predict(
        sk.Model(csr_array(matrix + diags_array(1 - matrix.sum(axis=0))), N=100, s=0), 0.5, method="paper"
    )
    assert result.u / result.u[0] == pytest.approx(ratio ** -np.arange(size, dtype=float), rel=1e-10, abs=0)


def test_an_ill_conditioned_network_brings_a_warning():
    block = np.full((10, 10), 0.1)
    matrix = np.kron(np.eye(2), block)
    matrix[0, 10] = matrix[10, 0] = 1e-15
    result = sk.predict(sk.Model(matrix, alpha=np.tile(np.linspace(-1, 2, 10), 2), N=100, s=0.001), 0.1, method="paper")
    assert any("ill-conditioned" in warning for warning in result.warnings)


def test_demes_that_only_receive_have_no_reproductive_value():
    result = sk.predict(
        sk.Model([[0.8, 0], [0.2, 1]], N=300, s=0.01, names=["up", "down"]), mutant_in="down", method="paper"
    )
    assert (list(result.u), result.Q) == ([1, 0], 0)
    assert '"down"' in result.notes[0]
    assert any(warning.startswith("T may be off") for warning in result.warnings)


@pytest.mark.slow
def test_digits():
    result = sk.predict(reference.model("two demes", N=300, s=0.057), 0.5, digits=20).to_dict()
    assert (result["Q"], result["T"]) == (reference.DIFFUSIONS[0]["Q"], reference.DIFFUSIONS[0]["T"])


def test_underflow_and_overflow_are_explained():
    result = sk.predict(reference.model("two demes", N=10**6, s=0.11), 0.1, method="paper")
    assert (result.Q, result.T, result.to_dict()["T"]) == (0, np.inf, None)
    assert np.isfinite([result.log_Q, result.log_T]).all()
    assert "log_Q" in result.notes[0]
    assert "log_T" in result.warnings[-1]


def test_many_well_connected_islands_get_no_warning():
    result = sk.predict(sk.island(D=1000, theta=0.8, alpha=1, N=1000, s=1e-5), 0.1, method="paper")
    assert (result.warnings, result.validity.paper_rule) == ((), False)


def test_results_are_frozen_and_show_names_as_text():
    result = sk.predict(sk.Model([[1]], N=10, s=0, names=["<b>"]), 0.1, method="paper")
    with pytest.raises(AttributeError):
        result.Q = 1
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<b>" in repr(result)


def irregular(graph):
    """A neutral walk on a graph has u in proportion to 1/degree."""
    found = sk.predict(sk.load(graph, theta=0.8, N=100, s=0), 0.1, method="paper")
    weights = 1 / np.array([degree for _, degree in graph.degree()])
    return found.u, weights / weights.sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    "graph",
    [networkx.barabasi_albert_graph(3000, 2, seed=1), networkx.watts_strogatz_graph(3000, 4, 0.5, seed=1)],
    ids=["scale-free", "small-world"],
)
def test_irregular_graphs_go_through_multigrid_in_silence(graph, monkeypatch, capfd):
    monkeypatch.setattr(solver, "MAX_ELIMINATED", 0)
    monkeypatch.setattr(solver, "MAX_DIRECT", 0)
    found, expected = irregular(graph)
    assert (found, capfd.readouterr().out) == (pytest.approx(expected, rel=1e-10), "")


def test_where_multigrid_breaks_down_the_iteration_goes_on_without_it(monkeypatch):
    build = pyamg.ruge_stuben_solver

    def broken(*args, **options):
        grids = build(*args, **options)
        grids.levels[-1].A.data[0] = np.nan
        return grids

    monkeypatch.setattr(pyamg, "ruge_stuben_solver", broken)
    monkeypatch.setattr(solver, "MAX_ELIMINATED", 0)
    found, expected = irregular(networkx.barabasi_albert_graph(3000, 2, seed=1))
    assert found == pytest.approx(expected, rel=1e-10)


def test_a_long_line():
    found = sk.predict(sk.line(D=700, theta=0.8, alpha=1, N=100, s=0), 0.1, method="paper")
    assert found.u == pytest.approx(np.r_[2, np.ones(698), 2] / 702, rel=1e-10)


def test_each_mutants_Q_in_a_large_network_is_that_of_its_own_frequency():
    found = sk.predict(random_network(300, 2), 0.1, method="paper")
    z0 = found.u / (500 * np.array(random_network(300, 2).beta))
    assert found.Q_mutant == pytest.approx(found._diffusion.value("Q", z0), rel=1e-13)
