"""The slow manifold of a reduction in counts, and how far the model's own rates move the state from it.

At s = 0 the counts rest at n = g(z), and one individual of each type adds its reproductive value v(z) to z. The
model's own drift F need not vanish there. To first order its fast part displaces the counts by h, where

    J h = -(F - g' v . F),      v . h = 0,

and J is the neutral Jacobian. All three are known at Chebyshev points in z, and are interpolated between them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from ...model import entries
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Floats
from ...model.errors import NoDiffusion
from ..curve.equilibria import MAX_TYPES, Point
from ..curve.reduced import OnCurve
from ..reduction.reduced import Reduced
from .rates import Rates

_ON_A_LINE = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2


@dataclass(frozen=True)
class Manifold:
    """Arrays are [point, type], at the frequencies `z` [point], which include 0 and 1.

    Attributes:
        counts: g.
        values: v.
        displacement: h.
        points: The linear algebra at each z, where the manifold is a curve.
        F_ST: The fraction of z(1 - z) that lies between demes.
        variation: The same, plus the relative variance of a deme's number of carriers.
    """

    model: Description
    z: Floats
    counts: Floats
    values: Floats
    displacement: Floats
    points: list[Point]
    F_ST: float
    variation: float

    def at(self, z: Floats, displaced: bool) -> tuple[Floats, Floats]:
        """Return the counts and the reproductive values [z, type]."""
        counts = self.counts + self.displacement if displaced else self.counts
        weights = self._interpolation(z)
        return np.maximum(weights @ counts, 0.0), weights @ self.values

    def displacement_by_selection(self, z: Floats) -> Floats:
        """Return h [z, type], less the straight line between its ends, which only mutation gives it."""
        by_mutation = np.outer(1 - z, self.displacement[0]) + np.outer(z, self.displacement[-1])
        return np.asarray(self._interpolation(z) @ self.displacement - by_mutation)

    @cached_property
    def _interpolation(self) -> BarycentricInterpolator:
        """The weight of each point in the value at any z. The barycentric weights are those of Chebyshev's extrema."""
        barycentric = (-1.0) ** np.arange(len(self.z)) * np.r_[0.5, np.ones(len(self.z) - 2), 0.5]
        return BarycentricInterpolator(self.z, np.eye(len(self.z)), wi=barycentric)

    @cached_property
    def demes(self) -> Floats:
        """[type]: the number of demes that it stands for."""
        return self.model.types.demes(entries.floats)

    @cached_property
    def copies(self) -> float:
        """The number of gene copies of both alleles in all demes, at z = 1/2."""
        types = self.model.types
        if types.bounded:
            return float(types.ploidy * entries.floats(self.model.sizes).sum())
        return float(self.counts[len(self.z) // 2] @ (types.A.counted + types.B.counted))

    @property
    def one_copy(self) -> float:
        """The frequency of one copy in a deme, below which no count is whole."""
        return min(int(self.model.D) / self.copies, 1 / 4)

    @cached_property
    def relative_displacement(self) -> float:
        """The largest relative change that h makes to the carriers, weighted by value, or to any other type."""
        inner, others = slice(1, -1), self.model.types.carries_nothing
        z, moved = self.z[inner], abs(self.displacement[inner])
        of_carriers = (abs(self.values[inner]) * moved) @ self.demes / (z * (1 - z))
        of_others = moved[:, others] / np.maximum(self.counts[inner][:, others], 1)
        return float(max(of_carriers.max(), of_others.max(initial=0)))


def of(reduced: Reduced | OnCurve) -> Manifold:
    return _on_a_curve(reduced) if isinstance(reduced, OnCurve) else _on_a_line(reduced)


def counts_per_x(model: Description) -> Floats:
    """Return the count [type] for which the theory's x is 1."""
    types = model.types
    return np.asarray(float(model.N) * (entries.floats(types.beta) if types.bounded else np.ones(len(types))))


def _drift(model: Description, counts: Floats) -> Floats:
    """Return F. A fitness may be infinite where its allele is absent, and then changes nothing."""
    return np.nan_to_num(Rates(model, counts).drift, nan=0.0, posinf=0.0, neginf=0.0)


def _on_a_line(reduced: Reduced) -> Manifold:
    """Every deme has the frequency z, and the Jacobian is the paper's H."""
    model, z = reduced.model, _ON_A_LINE
    sizes = entries.floats(model.types.beta) * float(model.N)
    u = np.empty(len(sizes))
    u[model.types.of_deme] = np.asarray(reduced.u, float)
    counts, values = np.outer(z, sizes), np.tile(u / sizes, (len(z), 1))
    relaxed = _relaxation(reduced, u)
    in_frequencies = _drift(model, counts) / sizes * float(model.clock.drift_time)
    displacement = np.array([relaxed(drift) for drift in in_frequencies]) * sizes
    F = _inbreeding(reduced, counts[len(z) // 2], values[0])
    return Manifold(model, z, counts, values, displacement, [], F_ST=F / (1 + F), variation=F)


def _relaxation(reduced: Reduced, u: Floats) -> Callable[[Floats], Floats]:
    """Return the function that takes F to h, in frequencies."""
    if reduced.network:
        return reduced.network.generator.relaxed
    assert reduced.steps
    along_the_line = np.outer(np.ones(len(u)), u)
    H = np.array(reduced.steps.modes.H.tolist(), float)
    return lambda drift: np.linalg.solve(along_the_line - H, drift - along_the_line @ drift)


def _inbreeding(reduced: Reduced, counts: Floats, values: Floats) -> float:
    """Return F_ST/(1 - F_ST). Without the sojourn times, each deme's variance is taken to decay at the slowest rate."""
    if reduced.network:
        return reduced.network.variation(float(reduced.N))
    if reduced.lambda2 is None:
        return 0.0
    model = reduced.model
    of_z = float(Rates(model, counts[None], s=0.0).increments(values[None]).variance[0])
    of_a_deme = int(model.D) * of_z * float(model.clock.drift_time)
    return of_a_deme / (2 * -reduced.lambda2) / (1 / 4)  # over z(1 - z), at z = 1/2


def least(point: Point, values: Floats) -> Floats:
    """Return the reproductive values [type] with the least mean square, among all that give the same changes in z.

    They differ by multiples of the conserved totals. This choice gives no value to the residents of a rare allele.
    """
    rows, x = point.curve.laws.rows, np.maximum(point.x, 0.0)
    if not len(rows):
        return values
    weight = np.sqrt(x / point.curve.model.types.demes(entries.floats))
    multiples = np.linalg.lstsq((rows * weight).T, values * weight, rcond=None)[0]
    return np.asarray(values - multiples @ rows)


def _on_a_curve(reduced: OnCurve) -> Manifold:
    curve, profile = reduced.curve, reduced.profile
    if curve is None:
        raise NoDiffusion(f"the model's own rates are followed for up to {MAX_TYPES:,} counts in all demes")
    if profile is None:
        raise NoDiffusion("the slow manifold bends too sharply to be followed in numbers; use exact or simulate")
    model, z = curve.model, np.r_[0.0, profile.points, 1.0]
    types, points = model.types, [curve.at(frequency) for frequency in z.tolist()]
    scale = counts_per_x(model)
    counts = np.maximum([point.x for point in points], 0.0) * scale
    counts[0, types.A.counted > 0] = counts[-1, types.B.counted > 0] = 0.0
    displacement = []
    for point, drift in zip(points, _drift(model, counts) / scale, strict=True):
        h = point.solve(point.tangent * (point.u @ drift) - drift, 0.0)
        displacement.append((h - (point.u @ h) * point.tangent) * scale)
    return Manifold(
        model,
        z,
        counts,
        values=np.array([least(point, point.u) for point in points]) / scale,
        displacement=np.array(displacement),
        points=points,
        F_ST=max(each.F_ST for each in profile.straying),
        variation=float(np.mean([each.variation for each in profile.straying])),
    )
