"""The reduced drift and noise at one point of the curve: `symbolic/reduction/`, in doubles.

The whole Hessian W of the slow coordinate is never formed. With P = 1 - g'u, and K the Hessian of u . f,

    tr(B W) = tr(K S) + 2 w . P B u + (g' . w) u . B u          J S + S J' = -P B P'          w = W g'

where S is N times the covariance of the fast modes. That covariance also shows how far the state strays.
"""

import numpy as np

from ...model.caching import cached_property
from ...model.entries import Floats
from ...numeric.linalg.lyapunov import Lyapunov
from ...symbolic.reduction import attraction
from .equilibria import Point

_STEP = 1e-5  # of x, for a central difference


class Projection:
    """Each part is worked out when it is first asked for."""

    def __init__(self, point: Point) -> None:
        self.point, self.x, self.u, self.tangent = point, point.x, point.u, point.tangent
        self.moments, self.model = point.curve.moments, point.curve.model
        self.is_discrete = self.model.clock.is_discrete

    @cached_property
    def B(self) -> Floats:
        return self.moments.noise(self.x)

    @cached_property
    def noise(self) -> float:
        return float(self.u @ self.B @ self.u)

    # The fast modes

    @cached_property
    def _lyapunov(self) -> Lyapunov:
        """For the transpose of J, within the conserved totals."""
        lowered = self.point.curve.lowered
        projection = np.outer(lowered(self.u), lowered(self.tangent))
        return Lyapunov(self.point.within_the_laws.T, projection, self.point.rate, self.is_discrete)

    @cached_property
    def slowest(self) -> float | None:
        """The largest real part of an eigenvalue of a fast mode. It raises unless they all decay."""
        return attraction.slowest_of(
            self._lyapunov.eigenvalues, self.point.rate, self.point.z, self.is_discrete, zeros=0
        )

    @cached_property
    def covariance(self) -> Floats:
        """S."""
        if self.slowest is None:
            return np.zeros_like(self.B)
        half = self.B - np.outer(self.tangent, self.u @ self.B)
        fast = half - np.outer(half @ self.u, self.tangent)
        free = self.point.curve.free
        if free is None:
            return self._lyapunov.solve(-fast)
        return np.asarray(free @ self._lyapunov.solve(-free.T @ fast @ free) @ free.T)

    # The curvature

    @cached_property
    def _second_derivatives(self) -> tuple[Floats, Floats]:
        """K, and w from J'w = -K g' with g' . w = -u . g''."""
        point, curvature = self.point, self.moments.curvature(self.x)
        K = curvature.of(self.u)
        bend = point.solve(-curvature.along(self.tangent), 2 * float(point.curve.of_both @ self.tangent))
        w = point.solve(-K @ self.tangent, 0.0, transposed=True)
        return K, w - (self.u @ bend + self.tangent @ w) * self.u

    @cached_property
    def induced(self) -> float:
        """tr(B W)/(2N). Where generations are drawn, u is constant, and so W is zero."""
        if self.is_discrete:
            return 0.0
        K, w = self._second_derivatives
        pull = self.B @ self.u
        terms = np.array([np.sum(K * self.covariance), 2 * w @ pull, -(w @ self.tangent) * self.noise])
        magnitude = np.sum(abs(K * self.covariance)) + 2 * abs(w) @ abs(pull) + self.noise
        is_rounding = abs(terms.sum()) < 1e-11 * magnitude
        return 0.0 if is_rounding else float(terms.sum()) / (2 * float(self.model.N))

    # Selection

    @cached_property
    def slow(self) -> float:
        """What mutation and the terms of order 1/N add to the drift."""
        return float(self.u @ self.moments.drift(self.x, slow=True))

    @cached_property
    def _push(self) -> Floats:
        return self.moments.drift(self.x, 1)

    @cached_property
    def first_order(self) -> float:
        """Abar_1."""
        return float(self.u @ self._push)

    @cached_property
    def shape(self) -> Floats:
        """h_1, from J h_1 = g' Abar_1 - F_1 with u . h_1 = 0."""
        h = self.point.solve(self.tangent * self.first_order - self._push, 0.0)
        return np.asarray(h - (self.u @ h) * self.tangent)

    @cached_property
    def second_order(self) -> float:
        """Abar_2 = u . F_2 - Abar_1 u . h_1', where u . h_1' is -w . h_1."""
        h, drift = self.shape, self.moments.drift
        total = self.u @ drift(self.x, 2)
        if h.any():
            step = _STEP * abs(self.x).max() / abs(h).max()
            total += self.u @ (drift(self.x + step * h, 1) - drift(self.x - step * h, 1)) / (2 * step)
        if not self.is_discrete:
            K, w = self._second_derivatives
            total += h @ K @ h / 2 + self.first_order * w @ h
        return float(total)
