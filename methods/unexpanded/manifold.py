"""The slow manifold of a reduction in counts, and how far the model's own rates move the state from it.

At s = 0 the counts rest at n = g(z), and one individual of each type adds its reproductive value v(z) to z. The
model's own drift term F need not vanish there. To first order its fast part displaces the counts by h, where

    J h = -(F - g' v . F),      v . h = 0,

and J is the neutral Jacobian. All three are known at Chebyshev points in z, and are interpolated between them.
"""

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from ...model import entries
from ...model.caching import cached_property
from ...model.entries import Floats
from ...model.errors import NoDiffusion
from ..reduction import series
from ..reduction.curved import MAX_TYPES
from ..reduction.profile import DEGREES
from ..reduction.reduced import ReducedModel
from .rates import OwnRates


class ManifoldInCounts:
    """The slow manifold in counts, as arrays [point, type] at the frequencies `z` [point], which include 0 and 1.

    Attributes:
        points: Those of the reduction's manifold.
        counts: g.
        values: v.
        displacement: h.
        demes: The number of demes that each type stands for.
    """

    def __init__(self, reduced: ReducedModel) -> None:
        if reduced.manifold is None:
            raise NoDiffusion(f"the model's own rates are followed for up to {MAX_TYPES:,} counts in all demes")
        if reduced.is_too_steep:
            raise NoDiffusion("the slow manifold bends too sharply to be followed in numbers; use exact or simulate")
        self.reduced, self.manifold, self.model = reduced, reduced.manifold, reduced.manifold.model
        types, scale = self.model.types, self.manifold.counts_per_x
        self.z = np.r_[0.0, series.nodes(reduced.profile.degree if reduced.profile else DEGREES[0]), 1.0]
        self.points = [self.manifold.at(z) for z in self.z.tolist()]
        self.demes = types.demes(entries.floats)
        self.counts = np.maximum([point.x for point in self.points], 0.0) * scale
        self.counts[0, types.A.counted > 0] = self.counts[-1, types.B.counted > 0] = 0.0
        self.values = np.array([point.least_values(point.u) for point in self.points]) / (scale * self.demes)
        # A fitness may be infinite where its allele is absent, and then changes nothing.
        drift = np.nan_to_num(OwnRates(self.model, self.counts).drift, nan=0.0, posinf=0.0, neginf=0.0)
        forces = drift / scale * float(self.model.clock.drift_time)
        self.displacement = np.array([point.relaxed(F) for point, F in zip(self.points, forces, strict=True)]) * scale

    def at(self, z: Floats, displaced: bool) -> tuple[Floats, Floats]:
        """Return the counts and the reproductive values [z, type]."""
        counts = self.counts + self.displacement if displaced else self.counts
        weights = self._interpolation(z)
        return np.maximum(weights @ counts, 0.0), weights @ self.values

    def induced_drift(self, z: Floats) -> Floats:
        """Return the noise-induced drift over z(1 - z), which is taken from the reduction."""
        return np.asarray(self.reduced.profile.induced(z)) if self.reduced.profile else np.zeros(np.shape(z))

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
    def copies(self) -> float:
        """The number of gene copies of both alleles in all demes, at z = 1/2."""
        return float(self.model.N) * self.manifold.copies(self.manifold.at(0.5).x)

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

    @cached_property
    def variation(self) -> float:
        """The relative variance of the counts. If the reduction has none, each deme's decays at the slowest rate."""
        if self.manifold.variation is not None or self.manifold.lambda2 is None:
            return self.manifold.variation or 0.0
        middle = [len(self.z) // 2]
        of_z = float(OwnRates(self.model, self.counts[middle], s=0.0).increments(self.values[middle]).variance[0])
        of_a_deme = int(self.model.D) * of_z * float(self.model.clock.drift_time)
        return of_a_deme / (2 * -self.manifold.lambda2) / (1 / 4)  # over z(1 - z), at z = 1/2

    @property
    def F_ST(self) -> float:
        return self.variation / (1 + self.variation) if self.manifold.F_ST is None else self.manifold.F_ST
