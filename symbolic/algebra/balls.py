"""Evaluation of a closed form in ball arithmetic, which tracks how many digits survive cancellation."""

import math
from collections.abc import Callable, Mapping

import mpmath
import sympy as sp
from flint import arb

from ...model import precision

_DOUBLINGS = 6  # of the precision, before giving up
_GUARD = 64  # bits beyond those requested, at the first attempt

_CONSTANTS: dict[sp.Expr, Callable[[], arb]] = {sp.pi: arb.pi, sp.E: arb.const_e, sp.EulerGamma: arb.const_euler}
_FUNCTIONS = {sp.exp: arb.exp, sp.log: arb.log, sp.erfc: arb.erfc, sp.erfi: arb.erfi, sp.Ei: arb.ei}


def value(form: sp.Expr, point: Mapping[sp.Symbol, mpmath.mpf], bits: int) -> mpmath.mpf | None:
    """Return the form's value at a point to this many bits, or None where it is 0/0 or cancels to almost nothing."""
    for doubling in range(_DOUBLINGS):
        with precision.bits((bits + _GUARD) * 2**doubling):
            ball = _ball(form, {symbol: arb(number) for symbol, number in point.items()})
            if ball.is_finite() and ball.rel_accuracy_bits() >= bits:
                return mpmath.mpf(ball.mid(), prec=bits)
    return None


def _ball(expr: sp.Expr, known: dict[sp.Expr, arb]) -> arb:
    """Return a ball around the expression's value. `known` caches the parts, since a derivative repeats them."""
    if expr in known:
        return known[expr]
    args = [_ball(arg, known) for arg in expr.args]
    if expr.is_Rational:
        known[expr] = arb(expr.p) / expr.q
    elif expr.is_Add:
        known[expr] = sum(args, arb(0))
    elif expr.is_Mul:
        known[expr] = math.prod(args, start=arb(1))
    elif expr.is_Pow:
        known[expr] = args[0] ** args[1]
    elif args:
        known[expr] = _FUNCTIONS[expr.func](*args)
    else:
        known[expr] = _CONSTANTS[expr]()
    return known[expr]
