"""Series in s whose coefficients are polynomials in z, for all demes at once.

A polynomial is an array [power of z, deme]. One that is the same in all demes may have a single column.
"""

from collections.abc import Sequence
from functools import reduce
from operator import mul

import numpy as np
from scipy.sparse import csr_array

from ...model.entries import Floats, Real

Z = np.array([[0.0], [1.0]])
SPREAD = np.array([[0.0], [1.0], [-1.0]])  # z(1 - z)


def plus(a: Floats, b: Floats) -> Floats:
    total = np.zeros((max(len(a), len(b)), max(a.shape[1], b.shape[1])))
    total[: len(a)] = a
    total[: len(b)] += b
    return total


def times(a: Floats, b: Floats) -> Floats:
    product = np.zeros((len(a) + len(b) - 1, max(a.shape[1], b.shape[1])))
    for power, coefficient in enumerate(b):
        product[power : power + len(a)] += a * coefficient
    return product


def derivative(a: Floats) -> Floats:
    return a[1:] * np.arange(1.0, len(a))[:, None]


def over_spread(a: Floats) -> Floats:
    """a/(z(1 - z)), for a polynomial that vanishes at both ends. Dividing by 1 - z sums the coefficients."""
    if len(a) < len(SPREAD):
        return np.zeros((1, a.shape[1]))
    return np.cumsum(a[1:-1], axis=0)


def summed(orders: Sequence[Sequence[Real] | Floats], s: Real) -> list[Real]:
    """At this s, the one polynomial whose coefficient of s**k z**m is `orders[k][m]`."""
    total: list[Real] = [0] * max(map(len, orders))
    for k, order in enumerate(orders):
        for power, coefficient in enumerate(order):
            total[power] += s**k * coefficient
    while len(total) > 1 and not total[-1]:
        total.pop()
    return total


class Series:
    """`orders[k]` is the polynomial at s**k. Series combine with numbers, and with arrays [deme]."""

    __array_ufunc__ = None  # so that NumPy leaves `array * series` to us

    def __init__(self, orders: Sequence[Floats]) -> None:
        self.orders = list(orders)

    def __add__(self, other: "Series | Floats | float") -> "Series":
        if isinstance(other, Series):
            return Series([plus(a, b) for a, b in zip(self.orders, other.orders, strict=True)])
        first, *rest = self.orders
        return Series([plus(first, np.reshape(other, (1, -1))), *rest])

    def __mul__(self, other: "Series | Floats | float") -> "Series":
        if not isinstance(other, Series):
            return Series([order * other for order in self.orders])
        orders = []
        for k in range(len(self.orders)):
            terms = (times(self.orders[k - j], other.orders[j]) for j in range(k + 1))
            orders.append(reduce(plus, terms))
        return Series(orders)

    __radd__ = __add__
    __rmul__ = __mul__

    def __pow__(self, power: int) -> "Series":
        return reduce(mul, [self] * power)

    def mapped(self, matrix: csr_array) -> "Series":
        """The matrix times the vector over the demes."""
        columns = (np.broadcast_to(order, (len(order), matrix.shape[1])).T for order in self.orders)
        return Series([(matrix @ column).T for column in columns])
