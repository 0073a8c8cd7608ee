"""The reduced drift and diffusion coefficients along a slow manifold, as Chebyshev series in z.

Selection moves the state to x = g + s h_1 + s**2 h_2 + ..., with u . h_k = 0, and gives z the drift term
s A_1 + s**2 A_2 + ... With F_k for the order s**k of the drift term of x, apart from J h_k,

    A_k = u . F_k + sum_j A_(k - j) u' . h_j            J h_k = g' A_k + G_k - F_k            G_k = sum_j A_(k - j) h_j'

In generations, G_k also has the higher derivatives of each h_j, as z moves by a whole step. These are the equations of
`symbolic/reduction/projection.py`. Every coefficient vanishes at both ends, so the series are of each over z(1 - z).
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import Chebyshev

from ...model.caching import cached_property
from ...model.entries import Floats
from ...model.errors import NoDiffusion
from . import series
from .manifold import SlowManifold
from .series import SeriesInS

CONVERGED = 1e-10  # the last coefficients of a series, over the scale of its function
DEGREES = (6, 14, 30, 62, 126)  # tried in turn, where the functions are no polynomials. Each has the nodes before.

_NEGLIGIBLE = 1e-12  # a coefficient over that scale
_ROUNDING = 1e-14  # of a sum, over the sizes of its terms


def profile_of(manifold: SlowManifold) -> "Profile":
    """Return the profile of the lowest degree at which its series have converged, or else of the highest."""
    for degree in DEGREES:
        profile = Profile(manifold, degree)
        if not profile.unresolved:
            break
    return profile


@dataclass(eq=False)
class Profile:
    """The reduced variance 2 z(1 - z) b, and drift term z(1 - z) (induced + slow + the orders of selection).

    A series has this `degree` unless the manifold knows it for a polynomial. Each is fitted when first asked for.
    """

    manifold: SlowManifold
    degree: int
    _forcings: dict[int, Floats] = field(default_factory=dict)  # F_k over z(1 - z), as [node, type]
    _drifts: dict[int, Chebyshev] = field(default_factory=dict)  # A_k over z(1 - z)
    _displacements: dict[int, Floats] = field(default_factory=dict)  # h_k over z(1 - z), as [coefficient, type]

    def _nodes(self, order: int) -> Floats:
        known = self.manifold.degree(order)
        return series.nodes(self.degree if known is None else known)

    @property
    def is_polynomial(self) -> bool:
        return self.manifold.degree(0) is not None

    # Without selection

    @cached_property
    def _neutral(self) -> dict[str, Chebyshev]:
        """The series of b, and of the induced and the slow parts of the drift term."""
        z, values = self._nodes(0), []
        for point in map(self.manifold.at, z.tolist()):
            if not point.variance > 0:
                raise NoDiffusion(
                    "the slow coordinate has no variance at leading order in 1/N; check that every rate grows with N"
                )
            values.append([point.variance / 2, point.induced_drift, point.slow_drift])
        b, induced, slow = (series.scalar(row / (z * (1 - z))) for row in np.transpose(values))
        return {"b": b, "induced": induced, "slow": slow}

    @cached_property
    def b(self) -> Chebyshev:
        return self._trimmed("b")

    @cached_property
    def induced(self) -> Chebyshev:
        return self._trimmed("induced")

    @cached_property
    def slow(self) -> Chebyshev:
        return self._trimmed("slow")

    # Selection, order by order

    def drift(self, s: float, order: int) -> Chebyshev:
        """Return the whole drift term over z(1 - z), to this order in s."""
        return self.selection(s, order) + self.induced + self.slow

    def selection(self, s: float, order: int) -> Chebyshev:
        """Return the part of it that is of order 1 in N."""
        return sum((s**k * self.of_order(k) for k in range(1, order + 1)), 0 * self.b)

    def of_order(self, k: int) -> Chebyshev:
        """Return A_k over z(1 - z)."""
        return self._drift(k) if self.is_polynomial else self._trimmed(f"order {k}")

    def displacement(self, z: Floats, order: int = 1) -> Floats:
        """Return h_k over z(1 - z), as [z, type]. For k = 1 that is the y of the paper."""
        if order not in self._displacements:
            nodes = self._nodes(order)
            forces = self._forcing(order) - self._advance(order, nodes)
            points = map(self.manifold.at, nodes.tolist())
            relaxed = [point.relaxed(force) for point, force in zip(points, forces, strict=True)]
            self._displacements[order] = series.fitted(np.array(relaxed))
        return series.values_at(self._displacements[order], z)

    def forcing_at(self, z: Floats, k: int) -> Floats:
        """Return F_k over z(1 - z), as [z, type]."""
        spread = (z * (1 - z))[:, None]
        on_the_manifold = np.array([self.manifold.at(each).x for each in z.tolist()])
        return (
            self.manifold.forcing([on_the_manifold, *(spread * self.displacement(z, j) for j in range(1, k))]) / spread
        )

    def _forcing(self, k: int) -> Floats:
        if k not in self._forcings:
            self._forcings[k] = self.forcing_at(self._nodes(k), k)
        return self._forcings[k]

    def _drift(self, k: int) -> Chebyshev:
        if k not in self._drifts:
            self._drifts[k] = series.scalar(self._projected(self._nodes(k), k, self._forcing(k)))
        return self._drifts[k]

    def _projected(self, z: Floats, k: int, forcing: Floats) -> Floats:
        """Return A_k over z(1 - z), from that forcing [z, type]. A sum that is only rounding is 0."""
        values = np.empty(len(z))
        for row, point in enumerate(map(self.manifold.at, z.tolist())):
            total = point.u @ forcing[row]
            values[row] = total if abs(total) > _ROUNDING * (abs(point.u) @ abs(forcing[row])) else 0.0
            for j in range(1, k) if point.du_dz is not None else ():
                h = point.z * (1 - point.z) * self.displacement(z[row : row + 1], j)[0]
                values[row] += self._drift(k - j)(point.z) * (h @ point.du_dz)
        return values

    def _advance(self, k: int, z: Floats) -> Floats | float:
        """Return G_k over z(1 - z): each h_j' A, and in generations each m-th derivative of h_j times A**m/m!."""
        spread = (z * (1 - z))[:, None]
        drift = SeriesInS([0 * spread, *(spread * self._drift(j)(z)[:, None] for j in range(1, k))])
        advance: Floats | float = 0.0
        for j in range(1, k):
            for m in range(1, k - j + 1 if self.manifold.model.clock.is_discrete else 2):
                advance += self._derivative(j, m, z) * (drift**m).orders[k - j] / (math.factorial(m) * spread)
        return advance

    def _derivative(self, j: int, m: int, z: Floats) -> Floats:
        """Return the m-th derivative of h_j = z(1 - z) y_j, by Leibniz's rule."""
        of_the_spread: list[Floats | int] = [(z * (1 - z))[:, None], m * (1 - 2 * z)[:, None], -m * (m - 1)]
        terms = (
            part * series.values_at(self._displacements[j], z, m - n) for n, part in enumerate(of_the_spread[: m + 1])
        )
        return np.asarray(sum(terms))

    # The paper's coefficients

    @cached_property
    def a2_and_a3(self) -> tuple[float, float]:
        """The second order, if it is a2 z + a3 (1 - 2z). Weak migration makes a3 huge, so a2 is found at z = 1/2."""
        middle = np.array([0.5])
        a2, a3 = 2 * float(self._projected(middle, 2, self.forcing_at(middle, 2))[0]), float(self.of_order(2)(0))
        return a2, a3 if abs(a3) > 10 * _ROUNDING * abs(a2) else 0.0

    @cached_property
    def rounding(self) -> float:
        """A bound on the rounding error of the second order, over its size."""
        bound = self.manifold.rounding()
        return bound and bound / (sum(map(abs, self.a2_and_a3)) or math.ulp(0))

    @property
    def rounding_in_log_Q(self) -> float:
        """The effect of rounding the terms of A_1, which N s/b multiplies even where those terms cancel."""
        z, model = self._nodes(1), self.manifold.model
        points = map(self.manifold.at, z.tolist())
        terms = np.array([abs(point.u) @ abs(force) for point, force in zip(points, self._forcing(1), strict=True)])
        return float(math.ulp(1) * abs(float(model.N * model.s)) * (terms / self.b(z)).max())

    # Convergence

    @cached_property
    def _series(self) -> dict[str, tuple[Chebyshev, float]]:
        """The three neutral series and the first two orders, each with the scale on which it is judged.

        A part of the drift term is judged beside itself and beside genetic drift. The second order is from differences.
        """
        z, parts = self._nodes(0), self._neutral | {"order 1": self._drift(1), "order 2": self._drift(2)}
        b, induced, slow, first, second = (float(abs(part(z)).max()) for part in parts.values())
        weak = b / float(self.manifold.model.N)
        scales = [float(parts["b"](z).min()), induced + weak, slow + weak, first + weak, 1e3 * (second + first + weak)]
        return {name: (parts[name], scale) for name, scale in zip(parts, scales, strict=True)}

    def _trimmed(self, name: str) -> Chebyshev:
        if self.is_polynomial:
            return self._neutral[name]
        untrimmed, scale = self._series[name]
        return untrimmed.trim(_NEGLIGIBLE * scale)

    @cached_property
    def unresolved(self) -> float:
        """The relative error of the series, where that is above CONVERGED; otherwise 0."""
        if self.is_polynomial:
            return 0.0
        tail = max(float(np.abs(part.coef[-2:]).max()) / scale for part, scale in self._series.values())
        return tail if tail > CONVERGED else 0.0
