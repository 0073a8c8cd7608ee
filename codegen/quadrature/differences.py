"""Partial derivatives of Q and T in numbers, by central differences of values that have many digits.

The derivatives of the closed forms are 0/0 where a coefficient of Phi' vanishes, and lose all their digits near
there. The stable formulas for Q and T have no such points, so their differences have none.

A point is z, c_0, c_1, ..., and `orders` holds the order of the derivative in each of them.
"""

import math
from collections.abc import Callable, Sequence
from itertools import product

import mpmath
from mpmath import mpf

from ...model import precision

_GUARD = 20  # digits; the stable formulas give 15 fewer than the working precision

Function = Callable[..., mpf]  # of z, c_0, c_1, ..., where Phi' = c_0 + c_1 z + ...


def of_time(time: Function, orders: Sequence[int], point: Sequence[mpf], digits: int) -> mpf:
    """Return a derivative of a time; NaN for one in z at an end, where the times are singular."""
    if orders[0] and point[0] in (0, 1):
        return mpmath.nan
    return _derivative(time, orders, point, digits)


def of_probability(Q: Function, orders: Sequence[int], point: Sequence[mpf], digits: int) -> mpf:
    """Return a derivative of Q.

    Close to 1 the digits of Q say little about its changes, so there the probability of loss is differenced.
    """

    def minus_loss(z: mpf, *c: mpf) -> mpf:
        """Return Q - 1. The probability of loss is Q with the alleles exchanged."""
        return -Q(1 - z, *_mirrored(c))

    z, *c = point
    with precision.digits(2 * digits + _GUARD):
        if orders[0] and z in (0, 1):  # Q is smooth there, so a point just inside will do
            inset = mpf(10) ** -digits / _steepness(c)
            z = abs(z - inset)
        function = Q if Q(z, *c) < 0.5 or not any(orders) else minus_loss
    return _derivative(function, orders, [z, *c], digits)


def _mirrored(c: Sequence[mpf]) -> list[mpf]:
    """Return the coefficients of -Phi'(1 - z), which is Phi' with the alleles exchanged.

    That of z**m is -(-1)**m times the sum of binomial(k, m) c_k over k >= m.
    """
    mirrored = []
    for m in range(len(c)):
        total = sum(math.comb(k, m) * c[k] for k in range(m, len(c)))
        mirrored.append(-((-1) ** m) * total)
    return mirrored


def _steepness(c: Sequence[mpf]) -> mpf:
    """Return a bound on 1 + |Phi'|. The solutions change over distances in z of one over it."""
    return 1 + sum(map(abs, c))


def _derivative(function: Function, orders: Sequence[int], point: Sequence[mpf], digits: int) -> mpf:
    """Return a derivative to so many digits, by a central difference.

    Its error is the step squared, and each order cancels the step's digits. A small derivative cancels more, and is
    tried again with spare digits. If it never shows, it is taken as zero.
    """
    z, *c = point
    step = mpf(10) ** -(digits // 2 + 1)
    step_in_z = step * min(z, 1 - z, 1 / _steepness(c))
    steps = [step_in_z] + [step] * len(c)
    denominator = math.prod(h**n for h, n in zip(steps, orders, strict=True))
    cancelled = 10 * math.ceil(-mpmath.log10(denominator) / 10)  # few precisions, as each has its own quadrature rule
    for spare in (0, digits, 4 * digits):
        with precision.digits(digits + cancelled + spare + _GUARD):
            terms = _difference_terms(function, orders, point, steps)
            total = mpmath.fsum(terms)
            least_trusted = max(map(abs, terms)) * mpf(10) ** -(cancelled + spare + 5)
            if abs(total) >= least_trusted:
                return total / denominator
    return mpf(0)


def _difference_terms(
    function: Function, orders: Sequence[int], point: Sequence[mpf], steps: Sequence[mpf]
) -> list[mpf]:
    """Return the terms of a central difference.

    In each variable they are (-1)**k binomial(n, k) f(x + (n/2 - k) h), for k from 0 to n.
    """
    terms = []
    for ks in product(*(range(n + 1) for n in orders)):
        weight = math.prod((-1) ** k * math.comb(n, k) for n, k in zip(orders, ks, strict=True))
        moved = [x + h * (mpf(n) / 2 - k) for x, h, n, k in zip(point, steps, orders, ks, strict=True)]
        terms.append(weight * function(*moved))
    return terms
