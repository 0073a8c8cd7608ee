"""Partial derivatives of Q and of the absorption times in z and in the coefficients of Phi' = c0 + c1 z + ...

`quantity` is "Q", "T", "T_fixation" or "T_loss", and the times are in units of N**2/b1. A `point` is (z, c0, c1, ...),
and `orders` says how often to differentiate in each.
"""

from collections.abc import Sequence
from math import factorial, prod

import mpmath
import sympy as sp
from mpmath import mpf

from ...model.entries import Real
from ...symbolic.algebra import balls
from ...symbolic.algebra.taylor import Orders
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.fixation import asymptotics, derivative_forms
from ..quadrature import differences, stable


def boundary(z: sp.Expr) -> int | None:
    """Return 0 or 1 if the frequency is that number, exact or as a float, and otherwise None."""
    return int(z) if z.is_Number and (z.is_zero or (z - 1).is_zero) else None


def is_elementary(quantity: str, coefficients: int) -> bool:
    """Return whether a solution with so many coefficients, and so each derivative, can be written without integrals."""
    return coefficients <= {"Q": 2, "T": 1}.get(quantity, 0)


def linear_form(quantity: str, orders: Orders) -> sp.Expr:
    """Return the derivative where Phi = c0 z, in the placeholders of `derivative_forms`."""
    if quantity == "Q":
        return derivative_forms.linear_derivative(orders)
    return derivative_forms.linear_time_derivative(orders)


def at_neutrality(quantity: str, orders: Orders, z: sp.Expr) -> sp.Expr:
    """Return the derivative at c = 0: m0! m1! ... times the coefficient of c0**m0 c1**m1 ... in the series."""
    order_in_z, *orders_in_c = orders
    coefficient = asymptotics.coefficient(quantity, tuple(orders_in_c))
    derivative = (coefficient * prod(map(factorial, orders_in_c))).diff(Z, order_in_z)
    if (end := boundary(z)) is not None:
        from_inside = "-" if end else "+"
        return derivative.limit(Z, end, from_inside)
    return derivative.xreplace({Z: z})


def value(quantity: str, orders: Orders, point: Sequence[Real]) -> mpf:
    """Return the derivative at mpmath's precision: from its closed form where that serves, or else by differences."""
    numbers = [x if isinstance(x, mpf) else mpf(float(x)) for x in point]
    closed = _from_closed_form(quantity, orders, numbers)
    if closed is not None:
        return closed

    def function(z: mpf, *c: mpf) -> mpf:
        return stable.in_matching_precision(quantity, z, 1, 1, *c)

    method = differences.of_probability if quantity == "Q" else differences.of_time
    return method(function, orders, numbers, mpmath.mp.dps)


def _from_closed_form(quantity: str, orders: Orders, point: Sequence[mpf]) -> mpf | None:
    """Return the derivative by ball arithmetic; None if it has no elementary form here, or the balls give no value."""
    z, *c = point
    if not (any(c) and is_elementary(quantity, len(c)) and 0 <= z <= 1):
        return None
    if any(c[1:]):
        sign = 1 if c[1] < 0 else -1
        form = derivative_forms.quadratic_derivative(orders, sign)
    else:
        form = linear_form(quantity, orders)
    return balls.value(form, dict(zip(derivative_forms.blanks(len(c)), point, strict=True)), mpmath.mp.prec)
