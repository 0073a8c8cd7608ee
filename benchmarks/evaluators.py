"""Generated evaluators, beside lambdify and the paper's formulas as printed."""

from harness import fastest, header, heading, row, timed  # isort: skip

import numpy as np
import sympy as sp
from scipy.integrate import quad
from scipy.special import erfc, erfi, xlogy

import skerry as sk

POINTS = 1_000_000


def printed_Q(z0, N, s, a1, a2, a3, b1):
    k1, k2 = a1 + s * a3, 2 * a3 - a2
    scale, Q = np.sqrt(N / (2 * b1 * abs(k2))), np.empty(len(z0))
    for where, function in ((k2 < 0, erfc), (k2 > 0, erfi)):
        start, here, end = (function((scale * (s * k2 * z - k1))[where]) for z in (0, z0, 1))
        Q[where] = (1 - here / start) / (1 - end / start)
    return Q


def printed_T(z0, N, s, a1, a2, a3, b1):
    """The last formula of appendix C, without its stray integral sign."""
    k1, M = a1 + s * a3, N / b1**0.5
    rate, bend = N * s * k1 / b1, s * (2 * a3 - a2) / k1

    def weight(y):
        return np.exp(-rate * y * (1 - bend * y / 2))

    def inner(y):
        return quad(lambda x: (1 - bend * x) / weight(x) * np.log(x / (1 - x)), 0, y)[0]

    c3 = quad(lambda y: weight(y) * inner(y), 0, 1)[0] / quad(weight, 0, 1)[0]
    return M**2 * (rate * quad(lambda y: weight(y) * (inner(y) - c3), 0, z0)[0] - xlogy(z0, z0) - xlogy(1 - z0, 1 - z0))


def coefficients(rng):
    d = sk.derive(sk.hub())
    outputs = {name: getattr(d, name) for name in ("a1", "a2", "a3", "b1")}
    ours = sk.evaluator(outputs, "numba")
    theirs = sp.lambdify(sp.symbols(ours.parameters), list(outputs.values()), cse=True)
    values = {name: rng.uniform(0.5, 0.95, POINTS) for name in ours.parameters}
    values["D"] = rng.integers(2, 50, POINTS).astype(float)
    assert np.allclose(list(ours(**values).values()), theirs(**values), rtol=1e-9)
    times = [1e9 * fastest(lambda f=f: f(**values)) / POINTS for f in (ours, theirs)]
    row("the hub's four coefficients", times[0], "`lambdify(cse=True)`", times[1], times[1] / times[0])


def fixation(rng):
    """Mild parameters, as the printed formulas fail at others."""
    ranges = {"z0": (0.01, 0.99), "N": (50, 300), "s": (0.001, 0.02), "a1": (-0.5, 0.5)}
    ranges |= {"a2": (-0.5, 0), "a3": (-0.5, 0.5), "b1": (0.2, 1)}
    values = {name: rng.uniform(*span, POINTS) for name, span in ranges.items()}
    with np.errstate(all="ignore"):
        times = [1e9 * fastest(lambda f=f: f(**values)) / POINTS for f in (sk.fixation_probability, printed_Q)]
        wrong = np.mean(~np.isclose(printed_Q(**values), sk.fixation_probability(**values), rtol=1e-6))
    row("Q", times[0], f"the printed formula ({wrong:.0%} NaN or wrong)", times[1], times[1] / times[0])
    some = {name: x[:20_000] for name, x in values.items()}
    ours = 1e9 * fastest(lambda: sk.fixation_time(**some), 3) / 20_000
    seconds, found = timed(lambda: [printed_T(*point) for point in zip(*(x[:40] for x in some.values()), strict=True)])
    assert np.allclose(found, sk.fixation_time(**some)[:40], rtol=1e-4)
    theirs = 1e9 * seconds / 40
    row("T", f"{ours:,.0f}", "`quad` of the printed integrals", f"{theirs:,.0f}", theirs / ours)


if __name__ == "__main__":
    heading("Evaluators")
    header("quantity", "Skerry, ns a point", "compared with", "ns a point", "ratio")
    coefficients(np.random.default_rng(1))
    fixation(np.random.default_rng(2))
