"""Evaluators, beside the best that a user would write with numba, SciPy and NumPy."""

from harness import header, heading, in_turns, row, verdict  # isort: skip

from functools import partial

import numpy as np
import sympy as sp
from numba import njit
from numpy.polynomial import legendre
from scipy.special import erfc, erfi

import skerry as sk

POINTS = 1_000_000
FOR_T = 200_000
NODES = 48

# Selection is weak, as the printed formulas fail where it is not.
RANGES = {"z0": (0.01, 0.99), "N": (50, 300), "s": (0.001, 0.02), "a1": (-0.5, 0.5)}
RANGES |= {"a2": (-0.5, 0), "a3": (-0.5, 0.5), "b1": (0.2, 1)}


def printed_Q(z0, N, s, a1, a2, a3, b1):
    k1, k2 = a1 + s * a3, 2 * a3 - a2
    scale, Q = np.sqrt(N / (2 * b1 * abs(k2))), np.empty(len(z0))
    with np.errstate(all="ignore"):
        for where, function in ((k2 < 0, erfc), (k2 > 0, erfi)):
            start, here, end = (function((scale * (s * k2 * z - k1))[where]) for z in (0, z0, 1))
            Q[where] = (1 - here / start) / (1 - end / start)
    return Q


x, w = legendre.leggauss(NODES)
T_NODES, T_WEIGHTS = (x + 1) / 2, w / 2
CUMULATIVE = legendre.legval(x, legendre.legint(np.linalg.inv(legendre.legvander(x, NODES - 1)), lbnd=-1)) / 2


def gauss_legendre_T(z0, N, s, a1, a2, a3, b1, nested):
    """Return T from the Green's function, with NODES nodes on each side of z0.

    The integral of psi up to each node is either a rule of its own, or a product with a matrix of weights.
    """
    c1, c2 = N / b1 * s * (a1 + s * a3), N / b1 * s * s * (a2 - 2 * a3) / 2

    def psi(y):
        """Return the scale density. The last axis of y is the point."""
        return np.exp(-y * (c1 + c2 * y))

    def side(end, length):
        """Return the integrals of psi, and of the scale function over psi y (1 - y), between an end and z0."""
        t, direction = np.outer(T_NODES, length), 1 - 2 * end
        values = psi(end + direction * t)
        if nested:
            scale = t * np.tensordot(T_WEIGHTS, psi(end + direction * T_NODES[:, None, None] * t), 1)
        else:
            scale = length * (CUMULATIVE.T @ values)
        return length * (T_WEIGHTS @ values), length * (T_WEIGHTS @ (scale / (values * t * (1 - t))))

    (L, below), (R, above) = side(0, z0), side(1, 1 - z0)
    return N * N / b1 * (R * below + L * above) / (L + R)


def in_chunks(values, size, **options):
    """Return T chunk by chunk, so that the arrays of the quadrature stay in the cache."""
    cuts = [slice(first, first + size) for first in range(0, len(values["z0"]), size)]
    return np.concatenate([gauss_legendre_T(**{k: v[cut] for k, v in values.items()}, **options) for cut in cuts])


def in_one_loop(at_a_point, inputs, outputs):
    """Return a function of arrays from one of numbers. NumPy makes the results: its new memory is cheaper."""
    names, results = [f"a{k}" for k in range(inputs)], [f"out{k}" for k in range(outputs)]
    source = f"""
def loop({", ".join(names + results)}):
    for i in range(len(a0)):
        {", ".join(f"{out}[i]" for out in results)}, = point({", ".join(f"{name}[i]" for name in names)})
"""
    namespace = {"point": njit(at_a_point, error_model="numpy", inline="always")}
    exec(source, namespace)
    loop = njit(namespace["loop"], error_model="numpy")

    def on_arrays(*arrays):
        values = [np.empty(len(arrays[0])) for _ in range(outputs)]
        loop(*arrays, *values)
        return values

    return on_arrays


def traffic(values, outputs):
    """Return a call that does next to nothing but read these arrays, and write so many new ones."""
    total = sp.Add(*sp.symbols(list(values)))
    sums = {
        threads: sk.evaluator({k: total + k for k in range(outputs)}, "numba", threads=threads) for threads in (1, 2)
    }
    return lambda threads: sums[threads](**values)


def compare(work, peer_name, target, ours, peer, limit, points=POINTS, peer_points=POINTS):
    """Print a row, and return the ratio on two threads. `ours` and `limit` take the number of threads."""
    calls = [partial(call, threads) for call in (ours, limit) for threads in (1, 2)]
    *seconds, theirs = in_turns(*calls, peer, repeats=9)
    one, two, limit_on_one, limit_on_two = (1e9 * took / points for took in seconds)
    theirs *= 1e9 / peer_points
    fractions = f"{limit_on_one / one:.0%}, {limit_on_two / two:.0%}"
    row(work, one, peer_name, theirs, theirs / one, verdict(theirs / one, target), theirs / two, fractions)
    return theirs / two


def coefficients(rng):
    d = sk.derive(sk.hub())
    outputs = {name: getattr(d, name) for name in ("a1", "a2", "a3", "b1")}
    ours = {threads: sk.evaluator(outputs, "numba", threads=threads) for threads in (1, 2)}
    values = {name: rng.uniform(0.5, 0.95, POINTS) for name in ours[1].parameters}
    values["D"] = rng.integers(2, 50, POINTS).astype(float)
    at_a_point = sp.lambdify(sp.symbols(list(values)), tuple(outputs.values()), "math", cse=True)
    peer = in_one_loop(at_a_point, len(values), len(outputs))
    assert np.allclose(list(ours[1](**values).values()), peer(*values.values()), rtol=1e-9)
    return compare(
        "the hub's four coefficients",
        "`lambdify(cse=True)` under `numba.njit`, in one loop",
        1,
        lambda threads: ours[threads](**values),
        lambda: peer(*values.values()),
        traffic(values, len(outputs)),
    )


def probability(values):
    wrong = np.mean(~np.isclose(printed_Q(**values), sk.fixation_probability(**values), rtol=1e-6))
    compare(
        "Q",
        f"the printed formula in SciPy ({wrong:.0%} NaN or off by 1e-6)",
        3,
        lambda threads: sk.fixation_probability(**values, threads=threads),
        lambda: printed_Q(**values),
        traffic(values, 1),
    )


def time(values, nested, peer_points, chunk, target):
    values = {name: column[:FOR_T] for name, column in values.items()}
    few = {name: column[:peer_points] for name, column in values.items()}
    error = abs(in_chunks(few, chunk, nested=nested) / sk.fixation_time(**few) - 1).max()
    compare(
        "T",
        f"Gauss-Legendre in NumPy, {'nested' if nested else 'cumulative'} (off by up to {error:.0e})",
        target,
        lambda threads: sk.fixation_time(**values, threads=threads),
        lambda: in_chunks(few, chunk, nested=nested),
        traffic(values, 1),
        FOR_T,
        peer_points,
    )


def by_strength(rng):
    """Print the costs as selection grows past the weak-selection range, where the stable formulas take over."""
    header("N s a1/b1", "Q, ns a point", "T, ns a point", "T from many z0 of one model, ns each")
    for strength in (1, 10, 100, 1000):
        points = FOR_T if strength <= 100 else FOR_T // 8
        z0, fixed = rng.random(points), {"N": 1e5, "a1": 1, "a2": -1, "b1": 1, "threads": 1}
        each, shared = fixed | {"s": np.full(points, strength / 1e5)}, fixed | {"s": strength / 1e5}
        calls = [(sk.fixation_probability, each), (sk.fixation_time, each), (sk.fixation_time, shared)]
        seconds = in_turns(*(lambda f=f, given=given, z0=z0: f(z0, **given) for f, given in calls), repeats=3)
        row(strength, *(f"{1e9 * took / points:,.0f}" for took in seconds))


if __name__ == "__main__":
    heading("Evaluators")
    header(
        "work",
        "Skerry, ns",
        "peer",
        "ns",
        "ratio",
        "target",
        "on two threads",
        "fraction of memory's limit, on one and two",
    )
    on_two_threads = coefficients(np.random.default_rng(1))
    rng = np.random.default_rng(2)
    weak_selection = {name: rng.uniform(*span, POINTS) for name, span in RANGES.items()}
    probability(weak_selection)
    time(weak_selection, nested=True, peer_points=4_000, chunk=16, target=10)
    time(weak_selection, nested=False, peer_points=50_000, chunk=256, target=10)
    print("\nThe target for the coefficients on two threads:", verdict(on_two_threads, 1.7), "\n")
    by_strength(rng)
