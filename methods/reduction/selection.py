"""Selection on a numeric network: the equations of `symbolic/reduction/projection.py`, in doubles.

A_k and B_k are the orders s**k of the drift and the noise. Polynomials in z are arrays [power] or [power, node].
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from ...model.caching import cached_property
from ...model.entries import Floats
from . import series
from .moments import Moment
from .series import SPREAD, Series, Z, over_spread, plus, times
from .sparse import SparseNetwork


class Selection:
    """Orders in s are worked out as far as they are asked for."""

    def __init__(self, network: SparseNetwork) -> None:
        self.network, self.placed = network, network.placed
        self._forcings: list[Floats] = []  # F_k/(z(1 - z)), from k = 1
        self._shapes: list[Floats] = []  # h_k/(z(1 - z)), from k = 1

    def drift(self, order: int) -> list[Floats]:
        """For each order in s from 1, the reduced drift over z(1 - z): Abar_k = u . F_k."""
        return [self._forcing(k) @ self.network.weights for k in range(1, order + 1)]

    @property
    def displacement(self) -> Floats:
        """y: the slow subspace is x = z + s z(1 - z) y."""
        return self._shape(1)

    def _forcing(self, k: int) -> Floats:
        """The order s**k of the drift on the slow subspace, apart from H h_k."""
        while len(self._forcings) < k:
            order = len(self._forcings) + 1
            x = [Z, *(times(self._shape(j), SPREAD) for j in range(1, order))]
            parts = (self.placed.moment(1, m).at(Series(x[: order - m + 1])) for m in range(1, order + 1))
            self._forcings.append(over_spread(reduce(plus, (part.orders[-1] for part in parts))))
        return self._forcings[k - 1]

    def _shape(self, k: int) -> Floats:
        """From H h_k = Abar_k + G_k - F_k, with one solve for each power of z."""
        while len(self._shapes) < k:
            order = len(self._shapes) + 1
            side = reduce(plus, (-term for term in self._advance(order)), self._forcing(order))
            self._shapes.append(np.array([self.network.generator.relaxed(row) for row in side]))
        return self._shapes[k - 1]

    def _advance(self, k: int) -> Iterator[Floats]:
        """The terms of G_k over z(1 - z): each h_j' Abar, and in generations each m-th derivative times Abar**m/m!."""
        over_spread = Series([np.zeros((1, 1)), *(part[:, None] for part in self.drift(k))])
        drift = Series([times(part, SPREAD) for part in over_spread.orders])
        for j in range(1, k):
            derivative, power = times(self._shape(j), SPREAD), over_spread
            for m in range(1, k - j + 1 if self.placed.rule.draws else 2):
                derivative = series.derivative(derivative) / m
                if len(derivative):
                    yield times(derivative, power.orders[k - j])
                power = power * drift

    def _on_the_line(self, moment: Moment) -> Floats:
        """A moment over z(1 - z), where all frequencies equal z."""
        return over_spread(moment.at(Series([Z])).orders[0])

    @cached_property
    def is_standard(self) -> bool:
        """Whether a1, a2 and a3 are constants, because A_1 is quadratic and A_2 cubic in the frequencies."""
        if self.network.model.types.frequency_dependent:
            return False
        return all(self.placed.moment(1, k).degree <= k + 1 for k in (1, 2))

    def coefficients(self) -> tuple[float, float, float]:
        """a1, a2 and a3, if they are constants.

        The second order is a2 z + a3 (1 - 2z), so a2 is the sum of its values at both ends. Under weak migration a3
        is huge, and that sum would lose a2. So it is taken term by term, without the part of grad(u . A_1) that is
        odd about z = 1/2, which cancels in it.
        """
        weights, (first, second) = self.network.weights, self.drift(2)
        direct = self._on_the_line(self.placed.moment(1, 2)) @ weights
        even = self.placed.moment(1, 1).gradient(weights, 0.5)
        a2 = direct[0] + direct.sum() + 2 * even @ self.displacement[0]
        return float(first[0]), float(a2), float(second[0])

    def second_order(self, gradient: Floats, kappa: float) -> tuple[Floats, Floats]:
        """For a slow coordinate z + s gradient(z) . (x - z), as N grows, where `kappa` is a1/b1.

        With g for the gradient, and the moments taken where all frequencies equal z, the noise of that coordinate
        gains s C, where C = 2 u B_0 g + u B_1 u. The results are polynomials:

            the order s**2 of drift over noise:     (g . A_1 + u . A_2 - kappa C/2) / (b1 z(1 - z))
            the order s of the noise, over its first:   (C + grad(u B_0 u) . h_1) / (2 b1 z(1 - z))
        """
        network, moment = self.network, self.placed.moment

        def total(by_node: Floats) -> Floats:
            return np.asarray(by_node.sum(axis=1, keepdims=True))

        through_the_gradient = 4 * gradient * network.u * network.noise
        gained = total(plus(through_the_gradient, self._on_the_line(moment(2, 1)) * network.squares))
        if (
            self.placed.rule.draws
        ):  # the skew of a generation, as in `Draws.noise` of symbolic/finite_size/generators.py
            gained = plus(gained, -kappa / 3 * total(self._on_the_line(moment(3, 0)) * network.squares * network.u))
        drift = plus(times(gradient, self._forcing(1)), self._on_the_line(moment(1, 2)) * network.weights)
        second = plus(total(drift), -kappa * gained / 2)
        slope = linear_gradient(network.neutral_noise, network.squares)
        tilt = plus(gained, total(times(slope, self.displacement))) / 2
        return second[:, 0] / network.b1, tilt[:, 0] / network.b1

    @property
    def largest_trait(self) -> float:
        """A bound on |alpha|."""
        return max(float(abs(trait).sum(axis=0).max()) for trait in self.placed.traits)

    def rounding(self) -> float:
        """A bound on the rounding error of a3: the sum that y is a difference of, times the machine precision."""
        generator = self.network.generator
        bounds = [abs(trait).sum(axis=0, keepdims=True) for trait in self.placed.traits]
        sizes = 4 * abs(self.placed.moment(1, 1).at(np.full(self.placed.size, 0.5), bounds))
        mean = self.network.weights @ sizes
        relaxed = generator.solver.roughly((sizes + mean)[generator.rest])
        return float(1e-16 * mean * abs(relaxed).max(initial=0))


def linear_gradient(moment: Moment, weights: Floats) -> Floats:
    """[power of z, node]: the gradient of the sum of weights_i M_i, for a moment that is quadratic."""
    at_zero, in_the_middle = moment.gradient(weights, 0.0), moment.gradient(weights, 0.5)
    return np.array([at_zero, 2 * (in_the_middle - at_zero)])
