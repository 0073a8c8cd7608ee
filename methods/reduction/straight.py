"""The fast path of the reduction: the straight slow manifold x_i = z of haploids in demes of fixed size.

The Jacobian is the same matrix H at every z, so one factoring serves all points. The reproductive values are constant,
no drift is induced, and each order in s is a polynomial in z, which a few points determine exactly.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...model import entries
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Floats
from ...symbolic.derivation import Steps
from .manifold import ManifoldPoint, SlowManifold
from .network import NeutralNetwork
from .series import SeriesInS


@dataclass(eq=False)
class StraightPoint(ManifoldPoint):
    """A point x_i = z. `solve` applies minus the group inverse of H, and the variance is 2 b1 z(1 - z)."""

    z: float
    u: Floats
    solve: Callable[[Floats, bool], Floats]
    b1: float

    def __post_init__(self) -> None:
        self.x, self.tangent = np.broadcast_to(self.z, len(self.u)), np.broadcast_to(1.0, len(self.u))

    def relaxed(self, force: Floats, transposed: bool = False) -> Floats:
        return self.solve(force, transposed)

    @property
    def variance(self) -> float:
        return 2 * self.b1 * self.z * (1 - self.z)


class StraightManifold(SlowManifold):
    """The slow manifold of a life cycle on a network of any size, by sparse solves."""

    network: NeutralNetwork

    def __init__(self, model: Description) -> None:
        super().__init__(model)
        self.network = NeutralNetwork(model)
        self._rule = self.network.rule
        self.highest_order = math.inf if self._rule.has_polynomial_traits else -1

    def at(self, z: float) -> ManifoldPoint:
        return StraightPoint(z, self.network.weights, self.network.generator.relaxed, self.network.b1)

    def forcing(self, path: Sequence[Floats]) -> Floats:
        """Return F_k. The neutral drift term is linear, so only the orders A_m from m = 1 have a part in it."""
        k = len(path)
        parts = (self._rule.moment(1, m).at(SeriesInS(path[: k - m + 1])).orders[-1] for m in range(1, k + 1))
        return np.asarray(sum(parts))

    def degree(self, order: int) -> int:
        """Return the degree of F_k. A term A_m of the degree d in x raises it by d - 1 for every m orders in s."""
        per_order = max(((self._rule.moment(1, m).degree - 1) / m for m in range(1, order + 1)), default=0)
        of_traits = max(map(len, self._rule.traits)) - 1 if order else 0
        return max(math.ceil(order * (per_order + of_traits)) - 1, 0)

    def rounding(self) -> float:
        """Return the sum that the displacement y is a difference of, times the machine precision."""
        generator = self.network.generator
        bounds = [abs(trait).sum(axis=0, keepdims=True) for trait in self._rule.traits]
        sizes = 4 * abs(self._rule.moment(1, 1).at(np.full(self._rule.size, 0.5), bounds))
        mean = self.network.weights @ sizes
        relaxed = generator.solver.roughly((sizes + mean)[generator.rest])
        return float(1e-16 * mean * abs(relaxed).max(initial=0))

    @property
    def lambda2(self) -> float | None:
        return self.network.lambda2

    @property
    def variation(self) -> float:
        return self.network.variation

    @property
    def F_ST(self) -> float:
        return self.variation / (1 + self.variation)


class DerivedManifold(SlowManifold):
    """The slow manifold of any other haploid rules, such as a user's process, with H and u from the derivation."""

    def __init__(self, steps: Steps) -> None:
        super().__init__(steps.model)
        self._steps = steps

    @cached_property
    def _H(self) -> Floats:
        return np.array(self._steps.modes.H.tolist(), float)

    @cached_property
    def _u(self) -> Floats:
        slow = self._steps.slow
        return np.asarray(np.array(list(map(slow.full, slow.weights)), float) * self.model.types.demes(entries.floats))

    def _solve(self, force: Floats, transposed: bool) -> Floats:
        projection = np.outer(np.ones(len(force)), self._u)
        projection, H = (projection.T, self._H.T) if transposed else (projection, self._H)
        return np.asarray(np.linalg.solve(projection - H, force - projection @ force), float)

    def at(self, z: float) -> ManifoldPoint:
        return StraightPoint(z, self._u, self._solve, b1=math.nan)

    @cached_property
    def lambda2(self) -> float | None:
        fast = sorted(np.linalg.eigvals(self._H), key=abs)[1:]
        return max((float(value.real) for value in fast), default=None)
