"""Chebyshev series in z on the unit interval, and truncated Taylor series in s."""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from operator import mul

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.chebyshev import chebder, chebvander

from ...model.entries import Floats, Real


def nodes(degree: int) -> Floats:
    """Return the frequencies at which a series of this degree is fitted: Chebyshev's extrema, without the two ends.

    They are the nodes of Fejer's second rule. Those of the degree 2 d + 2 include those of the degree d.
    """
    return 0.5 - np.sin(np.pi * (0.5 - np.arange(1, degree + 2) / (degree + 2))) / 2


@cache
def _fitting(degree: int) -> Floats:
    return np.asarray(np.linalg.inv(chebvander(2 * nodes(degree) - 1, degree)))


def fitted(values: Floats) -> Floats:
    """Return the Chebyshev coefficients [degree, ...] of a function with these values [node, ...]."""
    return _fitting(len(values) - 1) @ values


def values_at(coefficients: Floats, z: Floats, derivative: int = 0) -> Floats:
    """Return the values [z, ...] of a series, or of one of its derivatives in z."""
    if derivative:
        coefficients = np.asarray(chebder(coefficients, derivative, scl=2), float)
    return np.asarray(chebvander(2 * z - 1, len(coefficients) - 1) @ coefficients)


def scalar(values: Floats) -> Chebyshev:
    """Return the series of a scalar function with these values at the nodes."""
    return Chebyshev(fitted(values), domain=(0, 1))


def powers_of_z(series: Chebyshev) -> Floats:
    """Return the coefficients of 1, z, z**2 and so on."""
    return np.asarray(series.convert(kind=Polynomial).coef, float)


def summed(orders: Sequence[Sequence[Real] | Floats], s: Real) -> list[Real]:
    """Return the polynomial in z whose coefficient of s**k z**m is `orders[k][m]`, at this s."""
    total: list[Real] = [0] * max(map(len, orders))
    for k, order in enumerate(orders):
        for power, coefficient in enumerate(order):
            total[power] += s**k * coefficient
    while len(total) > 1 and not total[-1]:
        total.pop()
    return total


class SeriesInS:
    """A Taylor series whose coefficient of s**k is the array `orders[k]`. It combines with numbers and with arrays."""

    __array_ufunc__ = None  # so that NumPy leaves `array * series` to this class

    def __init__(self, orders: Sequence[Floats]) -> None:
        self.orders = list(orders)

    def __add__(self, other: "SeriesInS | Floats | float") -> "SeriesInS":
        if isinstance(other, SeriesInS):
            return SeriesInS([a + b for a, b in zip(self.orders, other.orders, strict=True)])
        return SeriesInS([self.orders[0] + other, *self.orders[1:]])

    def __mul__(self, other: "SeriesInS | Floats | float") -> "SeriesInS":
        if not isinstance(other, SeriesInS):
            return self.mapped(lambda order: order * other)
        products = ([self.orders[k - j] * other.orders[j] for j in range(k + 1)] for k in range(len(self.orders)))
        return SeriesInS([reduce(np.add, terms) for terms in products])

    __radd__ = __add__
    __rmul__ = __mul__

    def __pow__(self, power: int) -> "SeriesInS":
        return reduce(mul, [self] * power)

    def mapped(self, linear: Callable[[Floats], Floats]) -> "SeriesInS":
        """Return the image of the series under a linear function."""
        return SeriesInS(list(map(linear, self.orders)))
