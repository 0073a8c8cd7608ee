"""Q and T straight from the coefficients, and evaluators for any expressions."""

from collections.abc import Sequence
from typing import Any

import mpmath
import numpy as np

from ..codegen import stable
from ..codegen.evaluator import Evaluator, as_array, to_mpmath
from ..methods.reduction.reduced import General
from ..model.errors import SkerryError, unknown, whole_number
from ..symbolic.closed_forms import compact

_GIVEN = {None: "T", "fixation": "T_fixation", "loss": "T_loss"}


def evaluator(expressions: Any, backend: str = "numpy", *, digits: int | None = None) -> Evaluator:
    """A function of the parameters, by name, that broadcasts over arrays.

    Args:
        expressions: A dict of SymPy expressions or matrices, which gives a dict of results; or just one.
            A derivation's Q and T, and `sympy.log` of them, are computed by stable formulas.
        backend: "numpy"; "numba", which compiles once and is faster on large arrays; or "mpmath".
        digits: For mpmath. Default 30.
    """
    return Evaluator(expressions, backend, digits, _solved)


def _solved(quantity: str, args: Sequence[Any], digits: int) -> Any:
    z0, N, noise, drift = args
    if not (0 <= z0 <= 1 and N > 0):
        raise SkerryError(f"z0 is {z0} and N is {N}; give a frequency from 0 to 1, and a positive N")
    with mpmath.workdps(digits + 30):
        diffusion = General(to_mpmath(N, digits + 30), drift.expr, noise.expr, digits)
        value = diffusion.value(quantity.removeprefix("log_"), to_mpmath(z0, digits + 30))
        if value is None:
            raise SkerryError("this drift has no conditional time at z0 = 0 or 1; start between them")
        return mpmath.log(value) if quantity.startswith("log_") else value


def fixation_probability(
    z0: Any, *, N: Any, s: Any, a1: Any, a2: Any = 0, a3: Any = 0, b1: Any, log: bool = False, digits: int | None = None
) -> Any:
    """Q of the reduced diffusion, or its logarithm. Arguments broadcast; `digits` works in mpmath."""
    return _value("log_" * log + "Q", digits, z0=z0, N=N, b1=b1, s=s, a1=a1, a2=a2, a3=a3)


def fixation_time(
    z0: Any,
    *,
    N: Any,
    s: Any,
    a1: Any,
    a2: Any = 0,
    a3: Any = 0,
    b1: Any,
    given: str | None = None,
    log: bool = False,
    digits: int | None = None,
) -> Any:
    """The mean number of births until either allele fixes, or its logarithm; or that `given` "fixation" or "loss".

    Arguments broadcast; `digits` works in mpmath. A time beyond the range of doubles is inf, and its logarithm finite.
    """
    if given not in _GIVEN:
        raise unknown("outcome", given, ["fixation", "loss"])
    return _value("log_" * log + _GIVEN[given], digits, z0=z0, N=N, b1=b1, s=s, a1=a1, a2=a2, a3=a3)


def _value(quantity: str, digits: int | None, **named: Any) -> Any:
    arrays = [as_array(value, name, exact=digits is not None) for name, value in named.items()]
    try:
        np.broadcast_shapes(*(x.shape for x in arrays))
    except ValueError:
        raise SkerryError("the shapes of the arguments do not broadcast; give arrays of one shape") from None
    if digits is None:
        z0, N, b1, s, a1, a2, a3 = arrays
        with np.errstate(all="ignore"):
            return stable.doubles(quantity, z0, N, b1, s * (a1 + s * a3), s * s * (a2 - 2 * a3))
    count = whole_number(digits, "digits", 1, stable.MAX_DIGITS)

    def one(z0: Any, N: Any, b1: Any, s: Any, *a: Any) -> mpmath.mpf:
        k1, k2 = compact(s, *a)
        exact = (z0, N, b1, s * k1, -(s**2) * k2)
        return stable.precise(quantity, *(to_mpmath(x, count + 30) for x in exact), digits=count)

    return np.frompyfunc(one, len(arrays), 1)(*arrays)
