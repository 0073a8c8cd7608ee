"""The weak-selection range in vectors, blocks on threads, and the elementary functions that the vectors use."""

import threading

import mpmath
import numpy as np
import pytest
import sympy as sp
from numba import njit

import skerry as sk
from skerry.codegen.jit import blocks, lane_functions, lanes
from skerry.codegen.program import NUMBA, program
from skerry.codegen.quadrature import stable, targets, vectorised


def in_lanes(function, x):
    @njit
    def apply(rows):
        for row in range(len(rows)):
            lanes.store(rows, row, function(lanes.load(rows, row)))

    result = x.copy()
    apply(result.reshape(-1, lanes.WIDTH))
    return result


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("exp", np.r_[np.linspace(-700, 700, 3200), np.linspace(-1, 1, 320)]),
        ("log", np.r_[np.geomspace(1e-307, 1e307, 3200), np.linspace(0.5, 2, 320)]),
        ("log1p", np.r_[-np.geomspace(1e-300, 0.999, 3200), np.geomspace(1e-20, 1e20, 320)]),
    ],
)
def test_the_vector_functions_have_double_precision(name, x):
    assert in_lanes(getattr(lane_functions, name), x) == pytest.approx(getattr(np, name)(x), rel=1e-15, abs=0)


def diffusions(degree, count):
    """Return z up to 1e-15 from either end, and drift terms from none to beyond the weak-selection range."""
    rng = np.random.default_rng(degree)
    p = rng.choice([-1, 0, 1], (degree, count), p=[0.45, 0.1, 0.45]) * 10 ** rng.uniform(-2, 2.5, (degree, count))
    z = np.where(rng.random(count) < 0.5, rng.random(count), 10 ** rng.uniform(-15, 0, count))
    return np.where(rng.random(count) < 0.5, z, 1 - z), p


@pytest.mark.slow
@pytest.mark.parametrize("quantity", stable.OUTCOMES)
@pytest.mark.parametrize("degree", [2, 5])
def test_the_weak_selection_range_agrees_with_the_formulas_for_the_whole_range(quantity, degree):
    z, p = diffusions(degree, 1_500)
    c, outcome = p / np.arange(1, degree + 1)[:, None], stable.OUTCOMES[quantity]
    result, logs = vectorised.solved(z[:, None], c, outcome)[:, 0], np.empty(len(z))
    targets.compiled().general_loop(z, np.column_stack([0 * z, *c]), np.ones(1), outcome, logs)
    is_weak = ~np.isnan(result)
    assert 0.5 < is_weak.mean() < 1
    assert np.log(result[is_weak]) == pytest.approx(logs[is_weak], rel=0, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("quantity", [*stable.OUTCOMES, "log_Q"])
@pytest.mark.parametrize(("z", "p"), [(1e-12, (3.9, 0)), (0.97, (-250, 0)), (0.2, (20, -40)), (1 - 1e-9, (-17.9, 0))])
def test_the_steepest_panels_of_the_weak_selection_range_agree_with_mpmath(quantity, z, p):
    assert not np.isnan(vectorised.solved(np.array([[z]]), np.array([[p[0]], [p[1] / 2]]), 0))
    expected = stable.precise(quantity, *map(mpmath.mpf, (z, 7, 7, *p)), digits=18)
    assert stable.doubles(quantity, z, 7, 7, *p, jit=True) == pytest.approx(float(expected), rel=1e-13, abs=0)


@pytest.mark.parametrize("function", [sk.fixation_probability, sk.fixation_time])
def test_a_value_depends_on_neither_its_neighbours_nor_the_threads(function, monkeypatch):
    """z0 lies along the middle axis, and has both ends. The largest N s is beyond the weak-selection range."""
    monkeypatch.setattr(blocks, "LIGHT", 1_000)
    z0, s, N = np.linspace(0, 1, 701)[:, None], np.linspace(-0.05, 0.1, 15), np.array([50, 3_000])[:, None, None]
    fixed = {"a1": 1, "a2": -0.7, "a3": 0.2, "b1": 1, "log": True}
    shared = function(z0, s=s, N=N, threads=1, **fixed)
    apart = dict(zip(("z0", "s", "N"), np.broadcast_arrays(z0, s, N), strict=True))
    assert np.array_equal(function(**apart, threads=3, **fixed), shared)
    for index in [(0, 0, 3), (0, 1, 0), (1, 350, 14), (1, 699, 2), (0, 700, 9), (1, 123, 7)]:
        alone = function(**{name: x[index] for name, x in apart.items()}, **fixed)
        assert shared[index] == pytest.approx(alone, rel=1e-11, abs=0)


def test_the_initial_frequencies_of_one_diffusion_share_its_work(monkeypatch):
    shapes, solved = [], vectorised.solved
    monkeypatch.setattr(vectorised, "solved", lambda z, *rest: shapes.append(z.shape) or solved(z, *rest))
    sk.fixation_time(np.linspace(0.1, 0.9, 50)[:, None], N=100, s=[0.01, 0.02, 0.03], a1=1, b1=1)
    assert shapes == [(3, 50)]


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_large_arrays_are_whole_whatever_their_shape_and_strides(backend):
    x, y, w = sp.symbols("x y w")
    f = sk.evaluator({"ratio": (x + w) / y, "product": x * y}, backend, threads=2)
    rng = np.random.default_rng(1)
    values = {"x": rng.random((7, 1, 3)), "y": 1 + rng.random((3, 40_001)).T, "w": 0.5}
    result = f(**values)
    assert np.allclose(result["ratio"], (values["x"] + 0.5) / values["y"], rtol=1e-15, atol=0)
    assert np.array_equal(result["product"], values["x"] * values["y"])
    values["y"][-1, -1] = 0
    with pytest.raises(sk.SkerryError, match=r"undefined.*y=0"):
        f(**values)


@pytest.mark.parametrize("threads", [1, 3])
def test_blocks_take_as_many_threads_as_are_asked_for(threads):
    all_there, seen = threading.Barrier(threads, timeout=60), set()

    def work(part):
        all_there.wait()
        seen.add(threading.get_ident())
        part += 1

    counts = np.zeros((2, 30))
    with blocks.on_threads(threads):
        blocks.each(work, [counts], 10)
    assert (len(seen), set(counts.flat)) == (threads, {1})


def test_the_first_bad_value_of_a_large_array_is_named():
    z0 = np.full(300_000, 0.5)
    z0[[100_000, 299_999]] = 2, 3
    with pytest.raises(sk.SkerryError, match=r"z0 is 2\.0"):
        sk.fixation_probability(z0, N=100, s=0.01, a1=1, b1=1)


@pytest.mark.parametrize("threads", [0, 1.5, "all"])
def test_a_bad_number_of_threads_is_refused(threads):
    with pytest.raises(sk.SkerryError, match="threads"):
        sk.evaluator("x", threads=threads)
    with pytest.raises(sk.SkerryError, match="threads"):
        sk.fixation_time(0.5, N=100, s=0.01, a1=1, b1=1, threads=threads)


def test_extreme_points_among_ordinary_ones_raise_nothing():
    half = np.full(50, 0.5)
    times = sk.fixation_time(np.r_[1e-322, half], N=100, s=0.01, a1=1, a2=-1, b1=1)
    assert 0 <= times[0] < 1e-310
    with np.errstate(all="raise"):
        assert not sk.fixation_time(half, N=1e-300, s=1e-10, a1=1, a2=-1, b1=1).any()
        assert not sk.fixation_time(half, N=1e-300, s=0.01, a1=1, a2=-1, b1=1e300).any()


def test_a_compiled_loop_multiplies_each_pair_once():
    a, b, c, d = symbols = sp.symbols("a b c d")
    products = [a * b * c, a * b * d + a**2, a * b * c * d]
    steps = program(products, {symbol: symbol.name for symbol in symbols}, NUMBA).steps
    assert sum(code.count("*") for _, code in steps) == 5
    assert sk.evaluator(sp.Matrix(products), "numba")(a=2, b=3, c=5, d=7).tolist() == [30, 46, 210]


def test_threads_given_to_a_call_are_sent_to_the_evaluator():
    with pytest.warns(UserWarning, match="when you make the evaluator"):
        sk.evaluator("2*a")(a=1, threads=1)
