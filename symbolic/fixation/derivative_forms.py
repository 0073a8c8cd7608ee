"""Closed forms of the partial derivatives of Q and T, where Phi' = c0 + c1 z + ...

`orders` are those of the derivative in z, c0, c1, ..., and the results are in the symbols that `blanks` gives.
"""

from functools import cache

import sympy as sp

from ..algebra.taylor import Orders
from . import backward

_X, _Y = sp.symbols("x y", cls=sp.Dummy)


@cache
def blanks(count: int) -> tuple[sp.Symbol, ...]:
    """Return the placeholder symbols for z and for this many coefficients."""
    return sp.Dummy("z"), *(sp.Dummy(f"c{k}", real=True) for k in range(count))


def _differentiated(form: sp.Expr, orders: Orders) -> sp.Expr:
    return form.diff(*zip(blanks(len(orders) - 1), orders, strict=True))


def _in_integrals(orders: Orders) -> tuple[sp.Symbol, sp.Lambda, sp.Lambda]:
    """Return z, Phi and Q, with as many coefficients as there are orders for."""
    z, *c = blanks(len(orders) - 1)
    Phi = sp.Lambda(_Y, backward.potential(_Y, N=sp.S.One, b1=sp.S.One, p=c))
    return z, Phi, sp.Lambda(_Y, backward.integral_probability(_Y, Phi, _X))


@cache
def time_derivative(orders: Orders, outcome: str) -> sp.Expr:
    """Return a derivative of T, or of the time given "fixation" or "loss", in integrals that hold for all c."""
    z, Phi, Q = _in_integrals(orders)
    return _differentiated(backward.integral_time(z, Phi, Q, _Y, outcome), orders)


@cache
def linear_time_derivative(orders: Orders) -> sp.Expr:
    """Return a derivative of T, where c0 is the only coefficient and is not zero."""
    z, c0 = blanks(1)
    # SymPy would differentiate |c0| to sign(c0), and that to a delta function.
    form = backward.linear_time(z, c0).replace(sp.Abs, lambda size: sp.sqrt(size**2, evaluate=False))
    return _differentiated(form, orders)


@cache
def probability_derivative(orders: Orders) -> sp.Expr:
    """Return a derivative of Q, in integrals."""
    z, _, Q = _in_integrals(orders)
    return _differentiated(Q(z), orders)


@cache
def linear_derivative(orders: Orders) -> sp.Expr:
    """Return a derivative of Q where c0 alone is not zero. The integrands are then powers of x times exp(-c0 x)."""
    _z, _c0, *higher = blanks(len(orders) - 1)
    return probability_derivative(orders).xreplace(dict.fromkeys(higher, 0)).doit(conds="none")


@cache
def quadratic_derivative(orders: Orders, sign: int) -> sp.Expr:
    """Return a derivative of Q where c1 is not zero: in erfi if c1 is negative (sign 1), and otherwise in erfc."""
    z, c0, c1 = blanks(2)
    argument = backward.completed_square(_Y, N=sp.S.One, b1=sp.S.One, s=sp.S.One, k1=c0, k2=-c1, sign=sign)
    return _differentiated(backward.quadratic_probability(z, sp.Lambda(_Y, argument), sign), orders)
