"""Any slow manifold, in doubles: found by following the neutral flow, and then continued by Newton's method.

This is for demes that count several local types: reactions, and diploids. Newton's method solves the bordered systems
of `projection.py`, and comes to rest only where there is a manifold.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

from ...model import conservation, entries
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Floats
from ...model.errors import NoDiffusion, SkerryError
from ...numeric.linalg.factors import dense
from ...symbolic.expansion import fokker_planck
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.reduction import attraction, no_manifold
from . import series
from .manifold import Displacement, SlowManifold
from .profile import DEGREES
from .projection import CurvedPoint, NeutralFlow

MAX_TYPES = 1_500  # since the covariance of the fast modes is dense

_SEARCHED = 12  # types, up to which a second manifold is looked for
_NEWTON_STEPS = 12
_SMALLEST_STEP = 1e-5  # in z
_AT_REST = 1e-9  # the drift term that may be left, over the terms that cancel in it
_FIRST_SIZES = (1, 10, 100, 1e4, 0.1, 0.01)  # of a deme, over beta N; a small one may die out, and a large one explode
_GENERATIONS = 60  # in which genotypes come near enough to their proportions for Newton's method
_MOST_EVALUATIONS = 20_000  # of the drift term in one stretch of the flow; more are needed only on a limit cycle
_LONGEST = 12  # the flow is followed for up to 10**this times its quickest scale
_DIFFERENCE = 1e-5  # the step in x of a central difference


class CurvedManifold(SlowManifold):
    """The manifold to which the initial `state` leads, with its conserved totals, if a state is given."""

    highest_order = 2
    resolution = 1e-13

    def __init__(self, model: Description, state: Floats | None = None) -> None:
        if len(model.types) > MAX_TYPES:
            raise SkerryError(
                f"this model has {len(model.types):,} counts in all its demes, and the limit for its slow manifold is "
                f"{MAX_TYPES:,}; use a family, fewer demes, or simulate with n0"
            )
        super().__init__(model)
        self._stated, self._state = self._stated_point(0.5), state
        self.flow = NeutralFlow(
            self, conservation.laws(model, entries.floats, self._stated if state is None else state)
        )
        self.moments = self.flow.moments
        self._known: dict[float, CurvedPoint] = {}

    def forcing(self, path: Sequence[Floats]) -> Floats:
        return np.array([self._forcing(*terms) for terms in zip(*path, strict=True)])

    def _forcing(self, x: Floats, h: Floats | None = None) -> Floats:
        """Return F_1; or with h_1, F_2. In a game the traits change with x, so the slope of A_1 is a difference."""
        drift = self.moments.drift
        if h is None:
            return drift(x, 1)
        if not h.any():
            return drift(x, 2)
        step = _DIFFERENCE * abs(x).max() / abs(h).max()
        slope: Floats = (drift(x + step * h, 1) - drift(x - step * h, 1)) / (2 * step)
        if self.model.clock.is_discrete:  # u . f is linear, so the curvature of f has no part in A_2
            return drift(x, 2) + slope
        return drift(x, 2) + slope + self.moments.curvature(x).along(h) / 2

    @cached_property
    def notes(self) -> list[str]:
        notes = fokker_planck.notes_on_own_rates(self.moments.rules)
        if self.model.types.bounded or not self._has_a_second_manifold():
            return notes
        copies = float(self.model.N) * self.copies(self.at(0.5).x)
        return [no_manifold.several(f"the one with {copies:.4g} copies at z = 1/2"), *notes]

    # How far the state strays

    @cached_property
    def samples(self) -> list[CurvedPoint]:
        """The middle, and where the fast modes change along the manifold, a point near each end."""
        z = series.nodes(DEGREES[0]).tolist()
        points = [self.at(each) for each in ([0.5] if self.model.clock.is_discrete else [0.5, z[1], z[-2]])]
        for point in points:
            self.moments.require_rates(point.x)
        return points

    @property
    def lambda2(self) -> float | None:
        rates = (point.fast_modes.slowest for point in self.samples)
        return max((rate for rate in rates if rate is not None), default=None)

    @cached_property
    def F_ST(self) -> float:
        return max(map(_F_ST, self.samples))

    @cached_property
    def variation(self) -> float:
        return float(np.mean(list(map(_variation, self.samples))))

    @cached_property
    def largest_variation(self) -> float:
        return max(map(_variation, self.samples))

    def relative_displacement(self, y: Displacement) -> float:
        """Return the largest relative change in the counts of the carriers of A and B, in a typical deme."""
        return max(_displacement(point, y(np.array([point.z]))[0]) for point in self.samples)

    # Following the manifold

    def at(self, z: float) -> CurvedPoint:
        """Return a point, by steps from the nearest that is known. They are halved where Newton's method fails."""
        if not self._known:
            first = self._first_point()
            self._known[first.z] = first
        step = 0.25
        while z not in self._known:
            near = self._known[min(self._known, key=lambda known: abs(known - z))]
            target = z if abs(z - near.z) <= step else near.z + np.copysign(step, z - near.z)
            point = self._corrected(target, near.x + (target - near.z) * near.tangent, near.tangent)
            if point and self._is_at_rest(point.x, point.rate):
                self._known[target], step = point, 2 * step
            elif step < _SMALLEST_STEP:
                raise no_manifold.none() if point else no_manifold.ends(near.z)
            else:
                step = abs(target - near.z) / 2
        return self._known[z]

    def _corrected(self, z: float, x: Floats, across: Floats) -> CurvedPoint | None:
        """Return the limit of Newton's method from x; None unless that is a state without negative counts."""
        before = np.inf
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                point = CurvedPoint(self.flow, z, x, across)
                change = point.solve(-self.moments.drift(x), self.copies(x) * (z - self.frequency(x)))
                size = abs(change).max() / self._scale(x)
                if size < 1e-14 or 1e-8 > size > before / 2:  # all that is left is rounding
                    return point if x.min() > -1e-8 * self._scale(x) and self.copies(x) > 1e-9 * x.max() else None
                if not size < 0.5:
                    return None
                x, before = x + change, size
        return None

    def _is_at_rest(self, x: Floats, rate: float, tolerance: float = _AT_REST) -> bool:
        return bool(abs(self.moments.drift(x)).max() <= tolerance * rate * self._scale(x))

    def _scale(self, x: Floats) -> float:
        return 1.0 if self.model.types.bounded else float(abs(x).max())

    def _quickest_rate(self, x: Floats) -> float:
        return float(abs(self.moments.jacobian(x)).max()) or 1.0

    # Finding it

    def _stated_point(self, z: float) -> Floats | None:
        """Return the point of the manifold that the user has stated, if there is one."""
        if self.model.manifold is None:
            return None
        values = np.array([complex(x.xreplace({Z: sp.Rational(z)})) for x in self.model.manifold])
        if values.imag.any() or not (np.isfinite(values).all() and values.real.min() >= 0 and values.real.any()):
            raise no_manifold.not_the_manifold(f"at z = {z:g} its counts are not all positive numbers")
        return np.asarray(values.real)

    def _verify_the_stated_manifold(self, middle: Floats) -> None:
        for z in (0.125, 0.5, 0.875):
            x = self._stated_point(z)
            assert x is not None
            if abs(self.frequency(x) - z) > 1e-9:
                fault = f"at z = {z:g} the frequency of A among all copies is {self.frequency(x):.6g}"
                raise no_manifold.not_the_manifold(fault)
            if not self._is_at_rest(x, self._quickest_rate(x)):
                drift = self.moments.drift(x)
                k = int(np.argmax(abs(drift)))
                change = f"{self.model.types.labels[k]} over N changes at the rate {drift[k]:.6g}"
                raise no_manifold.not_the_manifold(f"on it at s = 0 and z = {z:g}, {change}")
            if not np.allclose(self.flow.laws.rows @ x, self.flow.laws.rows @ middle, rtol=1e-9):
                raise no_manifold.not_the_manifold("a total that no reaction changes differs along it")

    def _guesses(self) -> Iterator[Floats]:
        """Yield states from which the neutral flow may lead to the manifold, the likeliest first."""
        types = self.model.types
        if types.bounded:
            x = np.full(len(types), 1 / (types.per_node + 1))
            for _ in range(_GENERATIONS):
                x = x + self.moments.drift(x)
            yield x
        elif self._stated is not None:
            self._verify_the_stated_manifold(self._stated)
            yield self._with_the_totals(self._stated)
        else:
            if self._state is not None and self.copies(self._state) > 0:
                yield self._state
            for size in _FIRST_SIZES:
                yield self._with_the_totals(size * entries.floats(types.beta) / types.per_node)

    def _with_the_totals(self, x: Floats) -> Floats:
        """Return x scaled as far as that helps, which keeps it positive, and then moved by the least that is needed."""
        for row, total in zip(*self.flow.laws, strict=True):
            if row.min() >= 0 and row @ x > 0:
                x = np.where(row > 0, x * total / (row @ x), x)
        return self.flow.laws.nearest(x)

    def _first_point(self) -> CurvedPoint:
        """Return a point that attracts. A guess may repel, as at an Allee threshold, so others are tried too."""
        refusals = []
        for guess in self._guesses():
            x = guess if self.model.types.bounded else self._settled(guess)
            if x is not None:
                try:
                    return self._attracting_point(x)
                except NoDiffusion as refusal:
                    refusals.append(refusal)
        raise refusals[0] if refusals else no_manifold.no_population()

    def _has_a_second_manifold(self) -> bool:
        """Return whether another attracts too, where nothing says which is meant. Only small models are searched."""
        if self._stated is not None or self._state is not None or len(self.model.types) > _SEARCHED:
            return False
        for guess in self._guesses():
            with suppress(NoDiffusion):
                x = self._settled(guess)
                if x is not None and not self.contains(self._attracting_point(x).x):
                    return True
        return False

    def _attracting_point(self, x: Floats) -> CurvedPoint:
        """Return the point at a state that has come to rest, or raise NoDiffusion with the cause."""
        z = self.frequency(x)
        across = self.flow.raised(np.linalg.svd(self._free_jacobian(x))[0][:, -1])
        point = self._corrected(z, x, across)
        if not (point and self._is_at_rest(point.x, point.rate) and np.isfinite(point.u).all()):
            self._require_one_free_direction(x)
            raise no_manifold.none()
        self._require_one_free_direction(point.x)
        attraction.slowest_decay(point.free_jacobian, z, self.model.clock.is_discrete)
        return point

    def _free_jacobian(self, x: Floats) -> Floats:
        return self.flow.lowered(dense(self.moments.jacobian(x)))

    def _require_one_free_direction(self, x: Floats) -> None:
        """Weak migration is told from none by rounding alone, so a surface is looked for among the singular values."""
        if self.model.types.bounded:
            return
        values = np.linalg.svd(self._free_jacobian(x), compute_uv=False) / self._quickest_rate(x)
        free = int(np.count_nonzero(values < 1e-11))
        if free > 1:
            raise no_manifold.surface(free)
        if free == 0 and values[-1] > 1e-8:
            raise no_manifold.none()

    # The fast flow

    def _settled(self, x: Floats) -> Floats | None:
        """Return where the neutral flow leads; None if the population dies out, explodes, or does not come to rest."""
        first, rate = float(abs(x).max()), self._quickest_rate(x)
        for power in range(1, _LONGEST + 1):
            later = self._flowed(x, 10.0**power / rate, first)
            if later is None or not self.copies(later) > 1e-9 * first:
                return None
            if abs(later - x).max() <= 1e-9 * abs(later).max() or self._is_at_rest(later, rate, tolerance=1e-15):
                return later
            x = later
        return None

    def _flowed(self, x: Floats, time: float, scale: float) -> Floats | None:
        """Return the state after this time; None if it grows to 1e12 times the scale, or cannot be followed."""

        def explodes(_: float, state: Floats) -> float:
            return float(1e12 * scale - abs(state).max())

        explodes.terminal = True  # type: ignore[attr-defined]
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                flow = solve_ivp(
                    lambda _, state: self.moments.drift(state),
                    (0, time),
                    x,
                    "LSODA",
                    jac=lambda _, state: dense(self.moments.jacobian(state)),
                    events=explodes,
                    rtol=1e-10,
                    atol=1e-16 * scale,
                )
        except ValueError:  # a rate is no longer finite
            return None
        if flow.status != 0:
            return None
        if flow.nfev > _MOST_EVALUATIONS:
            raise no_manifold.restless()
        return np.asarray(flow.y[:, -1])

    def slow_coordinate(self, x: Floats) -> float:
        if not self.copies(x):
            raise NoDiffusion("the initial state holds neither allele; give some individuals that carry A or B")
        if self.frequency(x) in (0, 1):
            return self.frequency(x)
        end = self._settled(x)
        if end is None:
            raise NoDiffusion(
                "from this initial state the population does not come to the slow manifold: it dies out, or grows "
                "without bound; use exact or simulate"
            )
        if not self.contains(end):
            raise NoDiffusion(
                "this initial state leads to another equilibrium than those of the slow manifold; use exact or simulate"
            )
        return min(max(self.frequency(end), 0.0), 1.0)


def _deme_weights(point: CurvedPoint) -> Floats:
    """Return each deme's weight in the measures of how far the state strays: its part in u . g' = 1."""
    weights = abs(point.flow.manifold.model.types.by_node(point.u * point.tangent))
    return np.asarray(weights / weights.sum())


def _per_carrier(point: CurvedPoint, values: Floats) -> float:
    """Return the mean of a deme's sum of values [type] over its carriers of A and B, divided by their number."""
    types = point.flow.manifold.model.types
    is_carrier = ~types.carries_nothing
    carriers = np.ones(len(types.names)) if types.bounded else types.by_node(point.x * is_carrier)
    return float(_deme_weights(point) @ (types.by_node(values * is_carrier) / np.where(carriers > 0, carriers, np.inf)))


def _variation(point: CurvedPoint) -> float:
    """Return the variance of a typical deme's counts of carriers, over their squares."""
    variances = np.einsum("iaa->ia", point.fast_modes.covariance).ravel() / float(point.flow.manifold.model.N)
    return _per_carrier(point, variances / np.where(point.x > 1e-12 * point.x.max(), point.x, np.inf))


def _displacement(point: CurvedPoint, y: Floats) -> float:
    """Return the relative change in a typical deme's counts of carriers, if x moves by z(1 - z) y."""
    return _per_carrier(point, point.z * (1 - point.z) * abs(y))


def _F_ST(point: CurvedPoint) -> float:
    """Return F/(1 + F), where F z(1 - z) is the variance of the frequency of A in a deme about its equilibrium."""
    manifold, types = point.flow.manifold, point.flow.manifold.model.types
    if len(types.names) == 1:
        return 0.0
    sizes = types.by_node(manifold.of_both * point.x) + manifold.in_the_rest
    sizes = np.where(sizes > 0, sizes, np.inf)[:, None]
    of_A, of_both = (copies.reshape(-1, types.per_node) for copies in (manifold.of_A, manifold.of_both))
    frequencies = types.by_node(manifold.of_A * point.x)[:, None] / sizes
    gradient = (of_A - frequencies * of_both) / sizes
    variance = _deme_weights(point) @ np.einsum("ia,iab,ib->i", gradient, point.fast_modes.covariance, gradient)
    F = max(float(variance) / (float(manifold.model.N) * point.z * (1 - point.z)), 0.0)
    return F / (1 + F)
