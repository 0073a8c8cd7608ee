"""Q and T straight from the paper's coefficients, and evaluators that take any diffusion."""

from collections.abc import Sequence
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp

from ...codegen.evaluator import Evaluator, to_mpmath
from ...codegen.quadrature import stable
from ...model import precision
from ...model.entries import Entries, Floats
from ...model.errors import SkerryError
from ...symbolic.fixation.closed_forms import compact
from .diffusions import GUARD_DIGITS, FormulaDiffusion


def evaluator(
    expressions: object, backend: str = "numpy", digits: int | None = None, threads: int | None = None
) -> Evaluator:
    """Return an evaluator of expressions, which turns to the mpmath solver where a diffusion has no stable formula."""
    return Evaluator(expressions, backend, digits, _by_the_solver, threads)


def _by_the_solver(quantity: str, args: Sequence[sp.Expr], digits: int) -> mpmath.mpf:
    z0, N, variance, drift = args
    if not (0 <= z0 <= 1 and N > 0):
        raise SkerryError(f"z0 is {z0} and N is {N}; give a frequency from 0 to 1, and a positive N")
    working = digits + GUARD_DIGITS
    with precision.digits(working):
        diffusion = FormulaDiffusion(to_mpmath(N, working), drift.expr, variance.expr, digits)
        value = diffusion.value(quantity.removeprefix("log_"), to_mpmath(z0, working))
        if value is None:
            raise SkerryError("this diffusion has no conditional time at z0 = 0 or 1; give a z0 between them")
        return mpmath.log(value) if quantity.startswith("log_") else value


class Arguments(NamedTuple):
    """The paper's coefficients, as arrays that broadcast.

    The drift term over z(1 - z) is s (a1 + s a3) + s**2 (a2 - 2 a3) z.
    """

    z0: Entries
    N: Entries
    b1: Entries
    s: Entries
    a1: Entries
    a2: Entries
    a3: Entries


def in_doubles(quantity: str, arguments: Arguments) -> Floats | np.float64:
    return stable.doubles(quantity, *arguments, drift=_drift)


def _drift(s: Floats, a1: Floats, a2: Floats, a3: Floats) -> tuple[Floats, Floats]:
    return s * (a1 + s * a3), s * s * (a2 - 2 * a3)


def in_digits(quantity: str, arguments: Arguments, digits: int) -> Entries:
    """Return a quantity in mpmath to these digits, from arguments that are exact numbers."""

    def one(z0: sp.Expr, N: sp.Expr, b1: sp.Expr, s: sp.Expr, *a: sp.Expr) -> mpmath.mpf:
        k1, k2 = compact(s, *a)
        numbers = (to_mpmath(value, digits + GUARD_DIGITS) for value in (z0, N, b1, s * k1, -(s**2) * k2))
        return stable.precise(quantity, *numbers, digits=digits)

    values: Entries = np.frompyfunc(one, len(arguments), 1)(*arguments)
    return values
