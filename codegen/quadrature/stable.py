"""Q and T of the reduced diffusion on arrays of parameters, in doubles or in mpmath.

A quantity is "Q", "T", "T_fixation" or "T_loss", with "log_" before it for its natural logarithm. The
drift is z(1 - z)(p[0] + p[1] z + ...), and the noise 2 b1 z(1 - z), times a polynomial if one is given.

On a large array, the points at which the diffusion is mild take the quick quadrature of `mild`.
"""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any, NamedTuple

import mpmath
import numpy as np
from mpmath import mpf
from numpy.typing import ArrayLike

from ...model import precision
from ...model.entries import Booleans, Floats, Real
from ...model.errors import SkerryError
from ..jit import blocks
from ..jit.blocks import Shape
from . import targets

MAX_DIGITS = 200
MAX_EXPONENT = 1e100

OUTCOMES = {"Q": -1, "T": 0, "T_fixation": 1, "T_loss": 2}  # as `kernels.log_time` numbers them; Q is no time

# More points than these are worth numba's start-up.
_INTERPRETED_QUADRATIC = 20_000  # of Q for a quadratic Phi
_INTERPRETED_GENERAL = 40  # of anything else, which takes a quadrature
_NEAR_UNDERFLOW = 1e-315

Drift = Callable[..., tuple[Floats, Floats]]  # p[0] and p[1], from other arrays


def doubles(
    quantity: str,
    z: ArrayLike,
    N: ArrayLike,
    b1: ArrayLike,
    *p: ArrayLike,
    noise: Sequence[float] = (1.0,),
    jit: bool = False,
    drift: Drift | None = None,
) -> Floats | np.float64:
    """The quantity, broadcast over all arguments. `jit` asks for numba however few the points are.

    With a `drift`, p stands for its arguments. It is called block by block, so its results stay in the cache.
    """
    request = _Request(OUTCOMES[quantity.removeprefix("log_")], quantity.startswith("log_"), noise, jit, drift)
    arguments = [np.asarray(x, np.float64) for x in (z, N, b1, *_at_least_two(p))]
    out = np.empty(np.broadcast_shapes(*(x.shape for x in arguments)))
    if out.size and tuple(noise) == (1,) and request.is_compiled(out.size, 2 if drift else len(p)):
        _fill_mild(request, out, *arguments)
        others = np.isnan(out)
        if others.any():
            out[others] = _anywhere(request._replace(jit=False), *(_picked(x, others) for x in arguments))
        return out[()]
    return _anywhere(request, *arguments)[()]


class _Request(NamedTuple):
    outcome: int
    logarithm: bool
    noise: Sequence[float]
    jit: bool
    drift: Drift | None

    def coefficients(self, p: tuple[Floats, ...]) -> tuple[Floats, ...]:
        with np.errstate(all="ignore"):
            return tuple(map(np.asarray, self.drift(*p))) if self.drift else p

    def is_quadratic_Q(self, coefficients: int) -> bool:
        """Which needs no quadrature."""
        return self.outcome < 0 and coefficients <= 2

    def is_compiled(self, points: int, coefficients: int) -> bool:
        most = _INTERPRETED_QUADRATIC if self.is_quadratic_Q(coefficients) else _INTERPRETED_GENERAL
        return self.jit or points > most

    def from_logarithms(self, found: Floats, N: Floats, scale: Floats) -> Floats:
        """`found` is log(R/L), or that of a time in units of N**2/b1. Q is 1/(1 + R/L), and `scale` is N/b1."""
        with np.errstate(over="ignore", under="ignore", divide="ignore"):
            logs: Floats = -np.logaddexp(0, found) if self.outcome < 0 else found + np.log(N) + np.log(scale)
            return logs if self.logarithm else np.exp(logs)


def _at_least_two(p: Sequence[ArrayLike | mpf]) -> list[ArrayLike | mpf]:
    """The coefficients of the drift, with zeros to make up p0 and p1: the quickest formulas are for a quadratic Phi."""
    padded = list(p)
    while len(padded) < 2:
        padded.append(0)
    return padded


def _picked(values: Floats, chosen: Booleans) -> Floats:
    picked: Floats = np.broadcast_to(values, chosen.shape)[chosen]
    return picked


def _potential(scale: Floats, p: Sequence[Floats], shape: Shape) -> Floats:
    """[k - 1, point]: the coefficient of z**k in Phi, which is N/b1 p[k - 1]/k."""
    c = np.empty((len(p), *shape))
    for k, value in enumerate(p):
        with np.errstate(under="ignore"):
            np.multiply(scale, value, out=c[k, ...])
            if k:
                c[k, ...] /= k + 1
    return c.reshape(len(p), -1)


def _fill_mild(request: _Request, out: Floats, z: Floats, *parameters: Floats) -> None:
    """The values at the mild points, and NaN at the others. The parameters are N, b1 and p."""
    from . import vectorised

    def fill(out: Floats, z: Floats, N: Floats, b1: Floats, *p: Floats) -> None:
        p = request.coefficients(p)
        scale = _checked_scale(z, N, b1, p)
        c = _potential(scale, p, np.broadcast_shapes(scale.shape, *(value.shape for value in p)))
        starts = np.broadcast_to(z, out.shape).reshape(c.shape[1], -1)
        found = vectorised.solved(starts, c, request.outcome).reshape(out.shape)
        if request.outcome >= 0:
            out[...] = request.from_logarithms(np.log(found), N, scale)
        else:
            out[...] = -np.log1p(found) if request.logarithm else 1 / (1 + found)

    # The axes along which only the start varies go last, so that the starts of one diffusion lie side by side.
    arrays = [blocks.with_axes(x, out.ndim) for x in (out, z, *parameters)]
    of_diffusions = np.broadcast_shapes(*(x.shape for x in arrays[2:]))
    order = sorted(range(out.ndim), key=lambda axis: of_diffusions[axis] == 1)
    blocks.each(fill, [x.transpose(order) for x in arrays], blocks.LIGHT)


def _anywhere(request: _Request, z: Floats, N: Floats, b1: Floats, *p: Floats) -> Floats:
    """By the formulas of `kernels`, which hold over the whole range."""
    p = request.coefficients(p)
    scale = _checked_scale(z, N, b1, p)
    shape = np.broadcast_shapes(z.shape, scale.shape, *(value.shape for value in p))
    out = np.empty(prod(shape))
    # The interpreter raises an error where a node of the quadrature underflows to 0.
    is_compiled = request.is_compiled(len(out), len(p)) or bool(((z > 0) & (z < _NEAR_UNDERFLOW)).any())
    code = targets.compiled() if is_compiled else targets.interpreted()

    def given(values: Floats) -> Any:
        """The interpreter is quicker on lists."""
        return values if is_compiled else values.tolist()

    def fill_quadratic(out: Floats, *columns: Floats) -> None:
        code.odds_loop(*map(given, columns), request.logarithm, out)

    def fill_general(out: Floats, z: Floats, scale: Floats, *p: Floats) -> None:
        c = np.zeros((len(out), len(p) + 1))
        c[:, 1:] = _potential(scale, p, out.shape).T
        code.general_loop(given(z), given(c), given(np.array(request.noise, np.float64)), request.outcome, out)

    columns = [out, *(_column(values, shape) for values in (z, scale, *p))]
    if request.is_quadratic_Q(len(p)):
        blocks.each(fill_quadratic, columns, blocks.LIGHT)
        return out.reshape(shape)
    blocks.each(fill_general, columns, blocks.HEAVY)
    return np.asarray(request.from_logarithms(out.reshape(shape), N, scale))


def _column(values: Floats, shape: Shape) -> Floats:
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
    extra = int(np.log10(1 + rough_N / rough_b1 * sum(map(abs, rough_p))))
    code = targets.precise(digits + 2)
    with precision.digits(digits + extra + 10):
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
        with precision.unchanged():
            return precise(quantity, *map(mpf, args), digits=max(mpmath.mp.dps - 15, 15))
    return doubles(quantity, *args)
