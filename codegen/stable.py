"""Q and T of the reduced diffusion on arrays of parameters, in doubles or in mpmath.

A quantity is "Q", "T", "T_fixation" or "T_loss", with "log_" before it for its natural logarithm. The
drift is z(1 - z)(p[0] + p[1] z + ...), and the noise 2 b1 z(1 - z), times a polynomial if one is given.
"""

from collections.abc import Sequence
from math import prod
from typing import Any

import mpmath
import numpy as np

from ..model.errors import SkerryError
from . import targets

MAX_DIGITS = 200
MAX_EXPONENT = 1e100

OUTCOMES = {"Q": -1, "T": 0, "T_fixation": 1, "T_loss": 2}
_INTERPRETED = {"Q": 20_000, "T": 40}  # points; more are worth numba's start-up


def doubles(quantity: str, z: Any, N: Any, b1: Any, *p: Any, noise: Sequence[float] = (1.0,), jit: bool = False) -> Any:
    """The quantity, broadcast over all arguments."""
    logarithm, outcome = quantity.startswith("log_"), OUTCOMES[quantity.removeprefix("log_")]
    z, N, b1, *rest = (np.asarray(x, np.float64) for x in (z, N, b1, *p, *[0.0] * (2 - len(p))))
    scale = _checked(z, N, b1, rest)
    shape = np.broadcast_shapes(z.shape, scale.shape, *(x.shape for x in rest))
    out = np.empty(prod(shape))
    quadratic = outcome < 0 and len(rest) == 2
    jit = jit or len(out) > _INTERPRETED["Q" if quadratic else "T"]
    code = targets.compiled() if jit else targets.interpreted()

    def flat(values: Any) -> Any:
        values = np.broadcast_to(values, shape).reshape(-1)
        return values if jit else values.tolist()

    if quadratic:
        code.odds_loop(flat(z), flat(scale), *map(flat, rest), logarithm, out)
        return out.reshape(shape)[()]
    c = np.zeros((len(out), len(rest) + 1))
    for k, value in enumerate(rest, 1):
        c[:, k] = flat(scale * value / k)
    b = np.array(noise, np.float64)
    code.general_loop(flat(z), c if jit else c.tolist(), b if jit else b.tolist(), outcome, out)
    with np.errstate(over="ignore", under="ignore"):
        logs = -np.logaddexp(0, out.reshape(shape)) if outcome < 0 else out.reshape(shape) + np.log(N) + np.log(scale)
        return (logs if logarithm else np.exp(logs))[()]


def _checked(z: Any, N: Any, b1: Any, p: Sequence[Any]) -> Any:
    """N/b1, if all arguments are in range. Written with min and max, which NaN fails, to be quick."""
    for name, values, rule, low, high in (
        ("z0", z, "it is a frequency, from 0 to 1", 0.0, 1.0),
        ("N", N, "it must be positive and finite", 1e-300, 1e300),
        ("b1", b1, "it must be positive and finite", 1e-300, 1e300),
    ):
        if values.size and not (low <= values.min() and values.max() <= high):
            raise SkerryError(f"{name} is {values[~((values >= low) & (values <= high))].flat[0]}; {rule}")
    with np.errstate(all="ignore"):
        scale = N / b1
        for values in p:
            if values.size and scale.size and not scale.max() * max(values.max(), -values.min()) < MAX_EXPONENT:
                raise SkerryError(f"N s a / b1 must be finite and below {MAX_EXPONENT:g}; check s and the coefficients")
    return scale


def precise(quantity: str, z: Any, N: Any, b1: Any, *p: Any, noise: Sequence[Any] = (1,), digits: int) -> Any:
    """The quantity at one point given in mpmath numbers, to `digits` significant digits."""
    outcome = OUTCOMES[quantity.removeprefix("log_")]
    rough = [np.asarray(float(x)) for x in (z, N, b1, *p)]
    _checked(rough[0], rough[1], rough[2], rough[3:])
    # Phi and log(T) can be large, and each of their digits before the point costs one after it.
    extra = int(mpmath.log10(1 + N / b1 * sum(map(abs, p))))
    code = targets.precise(digits + 2)
    with mpmath.workdps(digits + extra + 10):
        c = [mpmath.mpf(0), *(N / b1 * value / k for k, value in enumerate((*p, *[0] * (2 - len(p))), 1))]
        if outcome < 0:
            value = -code.softplus(code.log_odds(+z, c, len(c) - 1))
        else:
            value = code.log_time(+z, c, len(c) - 1, noise, len(noise) - 1, outcome) + mpmath.log(N * N / b1)
        return value if quantity.startswith("log_") else mpmath.exp(value)


def in_kind(quantity: str, *args: Any) -> Any:
    """In mpmath, at its working precision, if an argument is one of its numbers; and otherwise in doubles."""
    if any(isinstance(arg, mpmath.mpf) for arg in args):
        return precise(quantity, *map(mpmath.mpf, args), digits=max(mpmath.mp.dps - 15, 15))
    return doubles(quantity, *args)
