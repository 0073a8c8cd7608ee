"""Partial derivatives of Q and T in numbers, by central differences of values that have many digits.

The derivatives of the closed forms are 0/0 where a coefficient of Phi' vanishes, and lose all their digits near
there. The stable formulas for Q and T have no such points, so their differences have none.
"""

import math
from collections.abc import Callable, Sequence
from itertools import product

import mpmath
from mpmath import mpf

_GUARD = 20  # digits; the stable formulas give 15 fewer than the working precision

Function = Callable[..., mpf]  # of z, c_0, c_1, ..., where Phi' = c_0 + c_1 z + ...


def of_time(time: Function, orders: Sequence[int], point: Sequence[mpf], digits: int) -> mpf:
    """NaN for a derivative in z at an end, where the times are singular."""
    if orders[0] and point[0] in (0, 1):
        return mpmath.nan
    return _derivative(time, orders, point, digits)


def of_probability(Q: Function, orders: Sequence[int], point: Sequence[mpf], digits: int) -> mpf:
    """Where Q is close to 1 its digits say little about its changes, so the chance of loss is differenced."""

    def minus_loss(z: mpf, *c: mpf) -> mpf:
        """With the alleles exchanged, Phi'(z) becomes -Phi'(1 - z)."""
        mirrored = [-((-1) ** m) * sum(math.comb(k, m) * c[k] for k in range(m, len(c))) for m in range(len(c))]
        return -Q(1 - z, *mirrored)

    z, *c = point
    with mpmath.workdps(2 * digits + _GUARD):
        if orders[0] and z in (0, 1):  # Q is smooth there, so a point just inside will do
            z = abs(z - mpf(10) ** -digits / (1 + sum(map(abs, c))))
        function = Q if Q(z, *c) < 0.5 or not any(orders) else minus_loss
    return _derivative(function, orders, [z, *c], digits)


def _derivative(function: Function, orders: Sequence[int], point: Sequence[mpf], digits: int) -> mpf:
    """The error of a central difference is its step squared, and each order cancels the step's digits."""
    z, *c = point
    step = mpf(10) ** -(digits // 2 + 1)
    steps = [step * min(z, 1 - z, 1 / (1 + sum(map(abs, c)))), *[step] * len(c)]
    scale = math.prod(h**n for h, n in zip(steps, orders, strict=True))
    cancelled = 10 * math.ceil(-mpmath.log10(scale) / 10)  # few precisions, as each has its own quadrature rule
    for spare in (0, digits, 4 * digits):
        with mpmath.workdps(digits + cancelled + spare + _GUARD):
            terms = []
            for ks in product(*(range(n + 1) for n in orders)):
                weight = math.prod((-1) ** k * math.comb(n, k) for n, k in zip(orders, ks, strict=True))
                moved = (x + h * (mpf(n) / 2 - k) for x, h, n, k in zip(point, steps, orders, ks, strict=True))
                terms.append(weight * function(*moved))
            total = mpmath.fsum(terms)
            if abs(total) >= max(map(abs, terms)) * mpf(10) ** -(cancelled + spare + 5):
                return total / scale
    return mpf(0)
