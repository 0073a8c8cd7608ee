"""Q and T of the reduced diffusion on arrays of parameters, in doubles or in mpmath.

A quantity is "Q", "T", "T_fixation" or "T_loss", with "log_" before it for its natural logarithm. The
drift is z(1 - z)(p[0] + p[1] z + ...), and the noise 2 b1 z(1 - z), times a polynomial if one is given.
"""

from collections.abc import Sequence
from math import prod

import mpmath
import numpy as np
from mpmath import mpf
from numpy.typing import ArrayLike

from ..model.entries import Floats, Real
from ..model.errors import SkerryError
from . import targets

MAX_DIGITS = 200
MAX_EXPONENT = 1e100

OUTCOMES = {"Q": -1, "T": 0, "T_fixation": 1, "T_loss": 2}  # as `kernels.log_time` numbers them; Q is no time

# More points than these are worth numba's start-up.
_INTERPRETED_QUADRATIC = 20_000  # of Q for a quadratic Phi
_INTERPRETED_GENERAL = 40  # of anything else, which takes a quadrature


def doubles(
    quantity: str,
    z: ArrayLike,
    N: ArrayLike,
    b1: ArrayLike,
    *p: ArrayLike,
    noise: Sequence[float] = (1.0,),
    jit: bool = False,
) -> Floats | np.float64:
    """The quantity, broadcast over all arguments. `jit` asks for numba however few the points are."""
    logarithm = quantity.startswith("log_")
    outcome = OUTCOMES[quantity.removeprefix("log_")]
    z, N, b1 = (np.asarray(x, np.float64) for x in (z, N, b1))
    drift = [np.asarray(value, np.float64) for value in _at_least_two(p)]
    scale = _checked_scale(z, N, b1, drift)
    shape = np.broadcast_shapes(z.shape, scale.shape, *(value.shape for value in drift))

    if outcome < 0 and len(drift) == 2:
        return _quadratic_probability([z, scale, *drift], shape, logarithm, jit)[()]
    found = _general(z, scale, drift, noise, outcome, shape, jit)
    with np.errstate(over="ignore", under="ignore"):
        # Q is 1/(1 + R/L), and the unit of a time is N**2/b1.
        logs: Floats = -np.logaddexp(0, found) if outcome < 0 else found + np.log(N) + np.log(scale)
        return (logs if logarithm else np.exp(logs))[()]


def _at_least_two(p: Sequence[ArrayLike | mpf]) -> list[ArrayLike | mpf]:
    """The coefficients of the drift, with zeros to make up p0 and p1: the quickest formulas are for a quadratic Phi."""
    padded = list(p)
    while len(padded) < 2:
        padded.append(0)
    return padded


def _quadratic_probability(arguments: Sequence[Floats], shape: tuple[int, ...], logarithm: bool, jit: bool) -> Floats:
    """Q or its logarithm, from z, N/b1, p0 and p1, which broadcast to this shape."""
    out = np.empty(prod(shape))
    columns = [_column(values, shape) for values in arguments]
    if jit or len(out) > _INTERPRETED_QUADRATIC:
        targets.compiled().odds_loop(*columns, logarithm, out)
    else:
        targets.interpreted().odds_loop(*(column.tolist() for column in columns), logarithm, out)
    return out.reshape(shape)


def _general(
    z: Floats,
    scale: Floats,
    p: Sequence[Floats],
    noise: Sequence[float],
    outcome: int,
    shape: tuple[int, ...],
    jit: bool,
) -> Floats:
    """log(R/L) for Q, or the logarithm of a time in units of N**2/b1. z, scale = N/b1 and p broadcast to this shape."""
    out = np.empty(prod(shape))
    c = np.zeros((len(out), len(p) + 1))  # Phi at each point: c[k] = N/b1 p[k - 1]/k
    for k, value in enumerate(p, 1):
        c[:, k] = _column(scale * value / k, shape)
    starts = _column(z, shape)
    b = np.array(noise, np.float64)
    if jit or len(out) > _INTERPRETED_GENERAL:
        targets.compiled().general_loop(starts, c, b, outcome, out)
    else:
        targets.interpreted().general_loop(starts.tolist(), c.tolist(), b.tolist(), outcome, out)
    return out.reshape(shape)


def _column(values: Floats, shape: tuple[int, ...]) -> Floats:
    """One value for each point of this shape, in one dimension."""
    return np.broadcast_to(values, shape).reshape(-1)


def _checked_scale(z: Floats, N: Floats, b1: Floats, p: Sequence[Floats]) -> Floats:
    """N/b1, if all arguments are in range. Written with min and max, which NaN fails, to be quick."""
    require_frequencies(z)
    require_sizes(N)
    _require_between("b1", b1, 1e-300, 1e300, "it must be positive and finite")
    with np.errstate(all="ignore"):
        scale = N / b1
        for values in p:
            if values.size == 0 or scale.size == 0:
                continue
            largest = scale.max() * max(values.max(), -values.min())
            if not largest < MAX_EXPONENT:
                raise SkerryError(f"N s a / b1 must be finite and below {MAX_EXPONENT:g}; check s and the coefficients")
    return scale


def require_frequencies(z: Floats) -> None:
    _require_between("z0", z, 0.0, 1.0, "it is a frequency, from 0 to 1")


def require_sizes(N: Floats) -> None:
    _require_between("N", N, 1e-300, 1e300, "it must be positive and finite")


def _require_between(name: str, values: Floats, low: float, high: float, rule: str) -> None:
    if values.size == 0 or (low <= values.min() and values.max() <= high):
        return
    inside = (values >= low) & (values <= high)
    raise SkerryError(f"{name} is {values[~inside].flat[0]}; {rule}")


def precise(quantity: str, z: mpf, N: mpf, b1: mpf, *p: mpf, noise: Sequence[Real] = (1,), digits: int) -> mpf:
    """The quantity at one point given in mpmath numbers, to `digits` significant digits."""
    outcome = OUTCOMES[quantity.removeprefix("log_")]
    rough_z, rough_N, rough_b1, *rough_p = (np.asarray(float(x)) for x in (z, N, b1, *p))
    _checked_scale(rough_z, rough_N, rough_b1, rough_p)
    # Phi and log(T) can be large, and each of their digits before the point costs one after it.
    extra = int(mpmath.log10(1 + N / b1 * sum(map(abs, p))))
    code = targets.precise(digits + 2)
    with mpmath.workdps(digits + extra + 10):
        start = +z  # rounded to the working precision
        c = [mpf(0), *(N / b1 * value / k for k, value in enumerate(_at_least_two(p), 1))]
        degree = len(c) - 1
        if outcome < 0:
            log_value = -code.softplus(code.log_odds(start, c, degree))
        else:
            log_value = code.log_time(start, c, degree, noise, len(noise) - 1, outcome) + mpmath.log(N * N / b1)
        return log_value if quantity.startswith("log_") else mpmath.exp(log_value)


def in_kind(quantity: str, *args: Real | Floats) -> Real | Floats:
    """In mpmath, at its working precision, if an argument is one of its numbers; and otherwise in doubles."""
    if any(isinstance(arg, mpf) for arg in args):
        return precise(quantity, *map(mpf, args), digits=max(mpmath.mp.dps - 15, 15))
    return doubles(quantity, *args)
