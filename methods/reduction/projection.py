"""The linear algebra at one point of a curved slow manifold, and the drift that genetic drift induces there.

J is singular, and z is the frequency of A among all gene copies. So each linear system has a border: one more equation
for that frequency, and one more unknown, the part of the right side that lies along the manifold. Each conserved total
adds another of both.

The noise-induced drift is tr(B W)/(2N), where W is the Hessian of the slow coordinate (Parsons and Rogers 2017). W is
never formed. With P = 1 - g'u, K for the Hessian of u . f, and w = W g' = du/dz,

    tr(B W) = tr(K S) + 2 w . P B u + (g' . w) u . B u,          where J S + S J' = -P B P'.

S is N times the covariance of the fast modes, which also shows how far the state strays from the manifold.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.sparse import block_array, csr_array

from ...model import conservation, entries
from ...model.caching import cached_property
from ...model.entries import Floats
from ...numeric.linalg.factors import dense, factored
from ...numeric.linalg.lyapunov import Lyapunov
from ...symbolic.reduction import attraction
from .manifold import ManifoldPoint, SlowManifold
from .moments import Moments


class NeutralFlow:
    """The neutral drift term of a manifold's model, within the totals that it conserves.

    Attributes:
        free: An orthonormal basis [type, direction] of the changes that keep the totals; None if all do.
    """

    def __init__(self, manifold: SlowManifold, laws: conservation.Laws) -> None:
        self.manifold, self.laws, self.moments = manifold, laws, Moments(manifold.model)
        self.free = null_space(laws.rows) if len(laws.rows) else None

    def lowered(self, array: Floats) -> Floats:
        """Return a vector or a matrix in the free directions."""
        if self.free is None:
            return array
        return np.asarray(array @ self.free if array.ndim == 1 else self.free.T @ array @ self.free)

    def raised(self, array: Floats) -> Floats:
        """Return a vector or a matrix of the free directions in all types."""
        if self.free is None:
            return array
        return np.asarray(self.free @ array if array.ndim == 1 else self.free @ array @ self.free.T)

    @cached_property
    def mutation(self) -> tuple[float, float]:
        """The rates to A and to B, which add to_A (1 - z) - to_B z to the drift term of z."""
        if not self.manifold.model.has_mutation:
            return 0.0, 0.0
        at_zero, at_one = (end.u @ self.moments.drift(end.x, slow=True) for end in map(self.manifold.at, (0.0, 1.0)))
        return float(at_zero), -float(at_one)


class FastModes(NamedTuple):
    """What the fast modes do at one point.

    Attributes:
        slowest: The largest real part of their eigenvalues; None if there are none.
        covariance: The blocks [node, local type, local type] of S.
        induced_drift: tr(B W)/(2N).
    """

    slowest: float | None
    covariance: Floats
    induced_drift: float


class CurvedPoint(ManifoldPoint):
    """A state x on or near the manifold. `across` is a direction that J cannot produce."""

    def __init__(self, flow: NeutralFlow, z: float, x: Floats, across: Floats) -> None:
        self.flow, self.z, self.x, self._model = flow, z, x, flow.manifold.model
        self.jacobian = flow.moments.jacobian(x)
        self.rate = float(abs(self.jacobian).max()) or 1.0
        gradient = flow.manifold.of_A - z * flow.manifold.of_both  # of the excess of A over the frequency z
        columns, rows = (self.rate * np.vstack([side, flow.laws.rows]) for side in (across, gradient))
        blocks = [[self.jacobian, columns.T], [rows, np.zeros((len(rows), len(rows)))]]
        is_dense = isinstance(self.jacobian, np.ndarray)
        bordered = np.block(blocks) if is_dense else block_array([list(map(csr_array, row)) for row in blocks])
        self._solve = factored(bordered, pivoting=True)

    def solve(self, side: Floats | float, excess: float, transposed: bool = False) -> Floats:
        """Return the y for which J y is the side, but for a part `across`, and which adds this to the excess of A."""
        bordered = np.zeros(len(self.x) + 1 + len(self.flow.laws.rows))
        bordered[: len(self.x)], bordered[len(self.x)] = side, self.rate * excess
        return self._solve(bordered, transposed)[: len(self.x)]

    @property
    def free_jacobian(self) -> Floats:
        """J in the directions that keep the conserved totals, as a dense matrix."""
        return self.flow.lowered(dense(self.jacobian))

    @cached_property
    def tangent(self) -> Floats:
        return self.solve(0.0, self.flow.manifold.copies(self.x))

    @cached_property
    def u(self) -> Floats:
        u = self.solve(0.0, 1.0, transposed=True)
        return np.asarray(u / (u @ self.tangent))

    def relaxed(self, force: Floats, transposed: bool = False) -> Floats:
        left, right = (self.tangent, self.u) if transposed else (self.u, self.tangent)
        h = self.solve(right * (left @ force) - force, 0.0, transposed)
        return np.asarray(h - (left @ h) * right)

    def least_values(self, values: Floats) -> Floats:
        """Return the least values, among all that differ by multiples of the conserved totals.

        They give none to the residents of a rare allele.
        """
        rows = self.flow.laws.rows
        if not len(rows):
            return values
        weight = np.sqrt(np.maximum(self.x, 0.0) / self._model.types.demes(entries.floats))
        multiples = np.linalg.lstsq((rows * weight).T, values * weight, rcond=None)[0]
        return np.asarray(values - multiples @ rows)

    @cached_property
    def variance(self) -> float:
        return float(self.u @ self.flow.moments.covariance(self.x) @ self.u)

    @cached_property
    def slow_drift(self) -> float:
        to_A, to_B = self.flow.mutation
        return float(self.u @ self.flow.moments.drift(self.x, slow=True)) - (to_A * (1 - self.z) - to_B * self.z)

    @property
    def induced_drift(self) -> float:
        """The noise-induced drift. In generations the mean frequency of a neutral allele is linear in x, so it is 0."""
        return 0.0 if self._model.clock.is_discrete else self.fast_modes.induced_drift

    @cached_property
    def du_dz(self) -> Floats | None:
        """The change w in u along the manifold, which solves J'w = -K g' with g' . w = -u . g''."""
        if self._model.clock.is_discrete:
            return None
        curvature = self.flow.moments.curvature(self.x)
        second_derivative = self.solve(
            -curvature.along(self.tangent), 2 * float(self.flow.manifold.of_both @ self.tangent)
        )
        w = self.solve(-(curvature.hessian(self.u) @ self.tangent), 0.0, transposed=True)
        return np.asarray(w - (self.u @ second_derivative + self.tangent @ w) * self.u)

    @cached_property
    def fast_modes(self) -> FastModes:
        """The fast modes; NoDiffusion is raised unless all decay. Only this needs dense matrices, and it keeps none."""
        flow, types, is_discrete = self.flow, self._model.types, self._model.clock.is_discrete
        projection = np.outer(flow.lowered(self.u), flow.lowered(self.tangent))
        lyapunov = Lyapunov(self.free_jacobian.T, projection, self.rate, is_discrete)
        slowest = attraction.slowest_of(lyapunov.eigenvalues, self.rate, self.z, is_discrete, zeros=0)
        B = dense(flow.moments.covariance(self.x))
        PB = B - np.outer(self.tangent, self.u @ B)
        PBP = PB - np.outer(PB @ self.u, self.tangent)
        S = 0 * B if slowest is None else flow.raised(lyapunov.solve(-flow.lowered(PBP)))
        blocks = np.einsum("iaib->iab", S.reshape(len(types.names), types.per_node, -1, types.per_node)).copy()
        return FastModes(slowest, blocks, self._induced_drift(B, S))

    def _induced_drift(self, B: Floats, S: Floats) -> float:
        w = self.du_dz
        if w is None:
            return 0.0
        KS, Bu = dense(self.flow.moments.curvature(self.x).hessian(self.u)) * S, B @ self.u
        trace = KS.sum() + 2 * w @ Bu - (w @ self.tangent) * self.variance
        magnitude = abs(KS).sum() + 2 * abs(w) @ abs(Bu) + self.variance
        return 0.0 if abs(trace) < 1e-11 * magnitude else float(trace) / (2 * float(self._model.N))
