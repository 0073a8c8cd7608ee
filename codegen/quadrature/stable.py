"""Q and T of the reduced diffusion on arrays of parameters, in doubles or in mpmath.

A quantity is "Q", "T", "T_fixation" or "T_loss", with "log_" before it for its natural logarithm. The diffusion has

    the drift term               z(1 - z)(p[0] + p[1] z + ...)
    the diffusion coefficient    2 b1 z(1 - z) b(z), where the argument `b` holds the polynomial b

On a large array, the points in the weak-selection range (N p/b1 below about 250) take the quick quadrature of
`vectorised.py`.
"""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any, NamedTuple, TypeVar

import mpmath
import numpy as np
from mpmath import mpf
from numpy.typing import ArrayLike

from ...model import precision
from ...model.entries import Floats, Real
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
Coefficient = TypeVar("Coefficient")


def outcome_of(quantity: str) -> int:
    return OUTCOMES[quantity.removeprefix("log_")]


def from_logarithms(quantity: str, logs: Floats) -> Floats:
    """Return a quantity from the logarithm of its time, or for Q = 1/(1 + R/L) from log(R/L)."""
    with np.errstate(over="ignore", under="ignore"):
        if outcome_of(quantity) < 0:
            logs = -np.logaddexp(0, logs)
        return logs if quantity.startswith("log_") else np.exp(logs)


def doubles(
    quantity: str,
    z: ArrayLike,
    N: ArrayLike,
    b1: ArrayLike,
    *p: ArrayLike,
    b: Sequence[float] = (1.0,),
    jit: bool = False,
    drift: Drift | None = None,
) -> Floats | np.float64:
    """Return the quantity, broadcast over all arguments. `jit` asks for numba however few the points are.

    With a `drift`, p stands for its arguments. It is called block by block, so its results stay in the cache.
    """
    request = _QuantityRequest(quantity, outcome_of(quantity), b, jit, drift)
    arguments = [np.asarray(x, np.float64) for x in (z, N, b1, *padded(p, 0))]
    out = np.empty(blocks.common_shape(arguments))
    if out.size and tuple(b) == (1,) and request.is_compiled(out.size, 2 if drift else len(p)):
        _fill_vectorised(request, out, *arguments)
        others = np.isnan(out)
        if others.any():
            remaining = (np.broadcast_to(x, out.shape)[others] for x in arguments)
            out[others] = _by_stable_formulas(request._replace(jit=False), *remaining)
        return out[()]
    return _by_stable_formulas(request, *arguments)[()]


class _QuantityRequest(NamedTuple):
    """The arguments of `doubles` that hold for all points."""

    quantity: str
    outcome: int
    b: Sequence[float]
    jit: bool
    drift: Drift | None

    def coefficients(self, p: tuple[Floats, ...]) -> tuple[Floats, ...]:
        with np.errstate(all="ignore"):
            return tuple(map(np.asarray, self.drift(*p))) if self.drift else p

    def is_quadratic_Q(self, coefficients: int) -> bool:
        """Return whether the quantity is Q for a quadratic Phi, which needs no quadrature."""
        return self.outcome < 0 and coefficients <= 2

    def is_compiled(self, points: int, coefficients: int) -> bool:
        most = _INTERPRETED_QUADRATIC if self.is_quadratic_Q(coefficients) else _INTERPRETED_GENERAL
        return self.jit or points > most

    def result(self, logs: Floats, N: Floats, scale: Floats) -> Floats:
        """Return the quantity from log(R/L), or from the log of a time in units of N**2/b1. `scale` is N/b1."""
        with np.errstate(divide="ignore"):
            return from_logarithms(self.quantity, logs if self.outcome < 0 else logs + np.log(N) + np.log(scale))


def padded(p: Sequence[Coefficient], zero: Coefficient) -> list[Coefficient]:
    """Return the coefficients p with zeros to make up two, as the quickest formulas are for a quadratic Phi."""
    return [*p, *[zero] * (2 - len(p))]


def _potential(scale: Floats, p: Sequence[Floats], shape: Shape) -> Floats:
    """Return the coefficients [k - 1, point] of z**k in Phi, which are N/b1 p[k - 1]/k."""
    c = np.empty((len(p), *shape))
    for k, value in enumerate(p):
        with np.errstate(under="ignore"):
            np.multiply(scale, value, out=c[k, ...])
            if k:
                c[k, ...] /= k + 1
    return c.reshape(len(p), -1)


def _fill_vectorised(request: _QuantityRequest, out: Floats, z: Floats, *parameters: Floats) -> None:
    """Write the values in the weak-selection range, and NaN elsewhere. The parameters are N, b1 and p."""
    from . import vectorised

    def fill(out: Floats, z: Floats, N: Floats, b1: Floats, *p: Floats) -> None:
        p = request.coefficients(p)
        scale = _checked_scale(z, N, b1, p)
        c = _potential(scale, p, blocks.common_shape([scale, *p]))
        frequencies = np.broadcast_to(z, out.shape).reshape(c.shape[1], -1)
        values = vectorised.solved(frequencies, c, request.outcome).reshape(out.shape)
        if request.outcome >= 0:
            out[...] = request.result(np.log(values), N, scale)
        else:
            out[...] = -np.log1p(values) if request.quantity == "log_Q" else 1 / (1 + values)

    # The axes along which only z varies go last, so that the initial frequencies of one diffusion lie side by side.
    arrays = [blocks.with_axes(x, out.ndim) for x in (out, z, *parameters)]
    parameter_shape = blocks.common_shape(arrays[2:])
    order = sorted(range(out.ndim), key=lambda axis: parameter_shape[axis] == 1)
    blocks.each(fill, [x.transpose(order) for x in arrays], blocks.LIGHT)


def _by_stable_formulas(request: _QuantityRequest, z: Floats, N: Floats, b1: Floats, *p: Floats) -> Floats:
    """Return the quantity by the formulas of `kernels.py`, which hold over the whole range."""
    p = request.coefficients(p)
    scale = _checked_scale(z, N, b1, p)
    shape = blocks.common_shape([z, scale, *p])
    out = np.empty(prod(shape))
    # The interpreter raises an error where a node of the quadrature underflows to 0.
    is_compiled = request.is_compiled(len(out), len(p)) or bool(((z > 0) & (z < _NEAR_UNDERFLOW)).any())
    code = targets.compiled() if is_compiled else targets.interpreted()

    def argument(values: Floats) -> Any:
        """Return an array as the code takes it: the interpreter is quicker on lists."""
        return values if is_compiled else values.tolist()

    def fill_quadratic(out: Floats, *columns: Floats) -> None:
        code.odds_loop(*map(argument, columns), request.quantity == "log_Q", out)

    def fill_general(out: Floats, z: Floats, scale: Floats, *p: Floats) -> None:
        c = np.zeros((len(out), len(p) + 1))
        c[:, 1:] = _potential(scale, p, out.shape).T
        code.general_loop(argument(z), argument(c), argument(np.array(request.b, np.float64)), request.outcome, out)

    columns = [out, *(np.broadcast_to(values, shape).reshape(-1) for values in (z, scale, *p))]
    if request.is_quadratic_Q(len(p)):
        blocks.each(fill_quadratic, columns, blocks.LIGHT)
        return out.reshape(shape)
    blocks.each(fill_general, columns, blocks.HEAVY)
    return np.asarray(request.result(out.reshape(shape), N, scale))


def _checked_scale(z: Floats, N: Floats, b1: Floats, p: Sequence[Floats]) -> Floats:
    """Return N/b1, if all arguments are in range. The checks use min and max, which are quick and NaN fails."""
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


def precise(quantity: str, z: mpf, N: mpf, b1: mpf, *p: mpf, b: Sequence[Real] = (1,), digits: int) -> mpf:
    """Return the quantity at one point, given in mpmath numbers, to `digits` significant digits."""
    outcome = outcome_of(quantity)
    rough_z, rough_N, rough_b1, *rough_p = (np.asarray(float(x)) for x in (z, N, b1, *p))
    _checked_scale(rough_z, rough_N, rough_b1, rough_p)
    # Phi and log(T) can be large, and each of their digits before the point costs one after it.
    extra = int(np.log10(1 + rough_N / rough_b1 * sum(map(abs, rough_p))))
    code = targets.precise(digits + 2)
    with precision.digits(digits + extra + 10):
        z0 = +z  # rounded to the working precision
        c = [mpf(0), *(N / b1 * value / k for k, value in enumerate(padded(p, 0), 1))]
        degree = len(c) - 1
        if outcome < 0:
            log_value = -code.softplus(code.log_odds(z0, c, degree))
        else:
            log_value = code.log_time(z0, c, degree, b, len(b) - 1, outcome) + mpmath.log(N * N / b1)
        return log_value if quantity.startswith("log_") else mpmath.exp(log_value)


def in_matching_precision(quantity: str, *args: Real | Floats) -> Real | Floats:
    """Return the quantity in mpmath's working precision if an argument is an mpf, and otherwise in doubles."""
    if any(isinstance(arg, mpf) for arg in args):
        with precision.unchanged():
            return precise(quantity, *map(mpf, args), digits=max(mpmath.mp.dps - 15, 15))
    return doubles(quantity, *args)
