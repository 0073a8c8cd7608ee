"""Q and T straight from the coefficients, and evaluators for any expressions."""

from typing import Any

import numpy as np

from ...codegen.evaluator import Evaluator, as_array
from ...codegen.jit import blocks
from ...codegen.quadrature.stable import MAX_DIGITS
from ...methods.diffusion import evaluation
from ...model.errors import SkerryError, unknown, whole_number

_TIME_GIVEN = {None: "T", "fixation": "T_fixation", "loss": "T_loss"}


def evaluator(
    expressions: object, backend: str = "numpy", *, digits: int | None = None, threads: int | None = None
) -> Evaluator:
    """Return a function of the parameters, by name, that broadcasts over arrays.

    Args:
        expressions: A dict of SymPy expressions or matrices, which gives a dict of results; or just one.
            A derivation's Q and T, and `sympy.log` of them, are computed by stable formulas. With one of them among
            the expressions, values outside the range of its model are refused.
        backend: "numpy"; "numba", which compiles once and is faster on large arrays; or "mpmath".
        digits: For mpmath. Default 30.
        threads: For large arrays of doubles. Default: all cores.
    """
    return evaluation.evaluator(expressions, backend, digits, threads)


def fixation_probability(
    z0: object,
    *,
    N: object,
    s: object,
    a1: object,
    a2: object = 0,
    a3: object = 0,
    b1: object,
    log: bool = False,
    digits: int | None = None,
    threads: int | None = None,
) -> Any:
    """Return the fixation probability Q of the reduced diffusion, or its logarithm.

    Arguments broadcast, and large arrays use all cores unless `threads` is given. `digits` works in mpmath.
    """
    return _value("Q", log, digits, threads, z0=z0, N=N, b1=b1, s=s, a1=a1, a2=a2, a3=a3)


def fixation_time(
    z0: object,
    *,
    N: object,
    s: object,
    a1: object,
    a2: object = 0,
    a3: object = 0,
    b1: object,
    given: str | None = None,
    log: bool = False,
    digits: int | None = None,
    threads: int | None = None,
) -> Any:
    """Return the mean absorption time in births, or its logarithm. `given` conditions it on "fixation" or "loss".

    Arguments broadcast, and large arrays use all cores unless `threads` is given. `digits` works in mpmath.
    A time beyond the range of doubles is inf, and its logarithm finite.
    """
    if given not in _TIME_GIVEN:
        raise unknown("outcome", given, ["fixation", "loss"])
    return _value(_TIME_GIVEN[given], log, digits, threads, z0=z0, N=N, b1=b1, s=s, a1=a1, a2=a2, a3=a3)


def _value(quantity: str, log: bool, digits: int | None, threads: int | None, **named: object) -> Any:
    arrays = {name: as_array(value, name, exact=digits is not None) for name, value in named.items()}
    try:
        np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        raise SkerryError("the shapes of the arguments do not broadcast; give arrays of one shape") from None
    arguments = evaluation.Arguments(**arrays)
    if log:
        quantity = f"log_{quantity}"
    with blocks.on_threads(threads):
        if digits is None:
            return evaluation.in_doubles(quantity, arguments)
        return evaluation.in_digits(quantity, arguments, whole_number(digits, "digits", 1, MAX_DIGITS))
