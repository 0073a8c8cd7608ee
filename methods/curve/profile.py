"""The reduced diffusion along the whole curve, as Chebyshev series in z.

Each point costs a Lyapunov equation, so the points are those of Fejer's second rule: none is at an end, and each set
holds the one before. They are doubled until the series have converged.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from ...model.entries import Floats
from ...model.errors import NoDiffusion
from .equilibria import Equilibria
from .projection import Projection

CONVERGED = 1e-10  # the last coefficients, as a share of the function's scale
_INTERVALS = (8, 16, 32, 64, 128)


class _Sample(NamedTuple):
    """All over z(1 - z), as in `Profile`."""

    b: float
    induced: float
    slow: float
    first: float
    second: float


class Straying(NamedTuple):
    """How far the state is from the curve, at one z.

    Attributes:
        variation: The variance of the counts of the carriers of A and B, over their squares, in a typical deme.
        F_ST: The same for the share of A in a deme, over z(1 - z).
        displacement: The relative change that selection makes to those counts.
        slowest: The largest real part of an eigenvalue of a fast mode.
        copies: Of both alleles, in all demes.
    """

    variation: float
    F_ST: float
    displacement: float
    slowest: float | None
    copies: float


@dataclass(frozen=True)
class Profile:
    """The noise is 2 z(1 - z) b. The drift is z(1 - z) (induced + slow + s first + s**2 second), and mutation.

    Attributes:
        mutation: Its rates to A and to B, which add to_A (1 - z) - to_B z.
        straying: At z = 1/2, and where the fast modes change along the curve, near both ends too.
        unresolved: The relative error of the series, where that is above CONVERGED; otherwise 0.
        points: The frequencies at which the series were fitted.
    """

    b: Chebyshev
    induced: Chebyshev
    slow: Chebyshev
    first: Chebyshev
    second: Chebyshev
    mutation: tuple[float, float]
    straying: list[Straying]
    unresolved: float
    points: list[float]

    def selection(self, s: float, order: int) -> Chebyshev:
        """Without the parts of order 1/N."""
        return (order >= 1) * s * self.first + (order >= 2) * s**2 * self.second


def of(curve: Equilibria) -> Profile:
    model = curve.model
    N, s = float(model.N), float(model.s)
    to_A, to_B = _mutation(curve)
    curve.moments.require_rates(curve.at(0.5).x)
    samples: dict[float, _Sample] = {}
    straying = []
    for intervals in _INTERVALS:
        points = [0.5 - np.sin(np.pi * (0.5 - k / intervals)) / 2 for k in range(1, intervals)]
        for z in points:
            if z not in samples:
                here = Projection(curve.at(z))
                if z == 0.5 or (intervals == _INTERVALS[0] and z in points[1::4] and not here.is_discrete):
                    curve.moments.require_rates(here.x)
                    straying.append(_straying(here))
                samples[z] = _sample(here, to_A * (1 - z) - to_B * z)
        values = np.array([samples[z] for z in points]).T
        series = [Chebyshev.fit(points, row, len(points) - 1, domain=(0, 1)) for row in values]
        scales = _scales(values, N, s)
        tail = max(np.abs(each.coef[-2:]).max() / scale for each, scale in zip(series, scales, strict=True))
        if tail <= CONVERGED:
            break
    trimmed = (_trimmed(each, 1e-12 * scale) for each, scale in zip(series, scales, strict=True))
    b, induced, slow, first, second = trimmed
    unresolved = 0.0 if tail <= CONVERGED else float(tail)
    return Profile(b, induced, slow, first, second, (to_A, to_B), straying, unresolved, points)


def _mutation(curve: Equilibria) -> tuple[float, float]:
    if not curve.model.has_mutation:
        return 0.0, 0.0
    return Projection(curve.at(0.0)).slow, -Projection(curve.at(1.0)).slow


def _sample(here: Projection, mutation: float) -> _Sample:
    spread = here.point.z * (1 - here.point.z)
    if not here.noise > 0:
        raise NoDiffusion(
            "the slow coordinate has no noise at leading order in 1/N; check that every rate grows with N"
        )
    parts = (here.noise / 2, here.induced, here.slow - mutation, here.first_order, here.second_order)
    return _Sample(*(part / spread for part in parts))


def _scales(values: Floats, N: float, s: float) -> list[float]:
    """A part of the drift is judged beside itself, and beside the noise. The second order is from differences."""
    b, induced, slow, first, second = abs(values).max(axis=1)
    weak = b / N
    return [values[0].min(), induced + weak, slow + weak, first + weak, 1e3 * (second + first + weak)]


def _trimmed(series: Chebyshev, negligible: float) -> Chebyshev:
    return Chebyshev(series.trim(negligible).coef, domain=(0, 1))


def _straying(here: Projection) -> Straying:
    """Demes are weighted by their parts in u . g' = 1."""
    curve, types, z = here.point.curve, here.model.types, here.point.z
    N, kinds = float(here.model.N), types.per_node
    weights = abs(types.by_node(here.u * here.tangent))
    is_carrier = (types.A.counted > 0) | (types.B.counted > 0)
    x = np.where(is_carrier & (here.x > 1e-12 * here.x.max()), here.x, np.inf)
    carriers = np.ones(len(weights)) if types.bounded else types.by_node(np.where(is_carrier, here.x, 0))
    per_carrier = np.divide(weights / weights.sum(), carriers, out=np.zeros(len(weights)), where=carriers > 0)
    variation = per_carrier @ types.by_node(np.diag(here.covariance) / x) / N
    displacement = abs(float(here.model.s)) * per_carrier @ types.by_node(abs(here.shape) * is_carrier)

    # The excess of A in each deme over the share that it has on the curve.
    sizes = types.by_node(curve.of_both * here.x) + curve.in_the_rest
    sizes = np.where(sizes > 0, sizes, np.inf)
    local = types.by_node(curve.of_A * here.x) / sizes
    gradient = ((curve.of_A - np.repeat(local, kinds) * curve.of_both) / np.repeat(sizes, kinds)).reshape(-1, kinds)
    blocks = np.einsum("iaib->iab", here.covariance.reshape(len(sizes), kinds, len(sizes), kinds))
    F = weights @ np.einsum("ia,iab,ib->i", gradient, blocks, gradient) / (weights.sum() * N * z * (1 - z))
    F = max(float(F), 0.0) if len(sizes) > 1 else 0.0
    return Straying(float(variation), F / (1 + F), float(displacement), here.slowest, N * curve.copies(here.x))
