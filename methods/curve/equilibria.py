"""The curve x = g(z) of equilibria at s = 0, in doubles: found by following the flow, and then continued.

On it the Jacobian J is singular, and z is the share of A among all copies. So each linear system has a border: one
more equation, for that share, and one more unknown, the part of the right side that lies along the curve. Newton's
method leaves that part at zero only where there is a curve.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve, null_space

from ...model import conservation, entries
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Floats
from ...model.errors import NoDiffusion, SkerryError
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.reduction import attraction, no_manifold
from .moments import Moments

MAX_TYPES = 1_500

_SEARCHED = 12  # types, up to which a second curve is looked for
_NEWTON_STEPS = 12
_SMALLEST_STEP = 1e-5  # in z
_ON_THE_CURVE = 1e-9  # the drift that may be left, as a share of the terms that cancel in it
_FIRST_SIZES = (1, 10, 100, 1e4, 0.1, 0.01)  # of a deme, over beta N; a small one may die out, and a large one explode
_GENERATIONS = 60  # in which genotypes come near enough to their proportions for Newton's method
_MOST_EVALUATIONS = 20_000  # of the drift in one stretch of the flow; more are needed only on a cycle
_LONGEST = 12  # the flow is followed for up to 10**this times its quickest scale


class Point:
    """A state x near the curve, with the linear algebra there. `across` is a direction that J cannot produce."""

    def __init__(self, curve: "Equilibria", z: float, x: Floats, across: Floats) -> None:
        self.curve, self.z, self.x = curve, z, x
        self.jacobian = curve.moments.jacobian(x)
        self.gradient = curve.of_A - z * curve.of_both  # of the excess of A over its share z
        free = curve.free
        self.within_the_laws = self.jacobian if free is None else free.T @ self.jacobian @ free
        self.rate = float(abs(self.jacobian).max()) or 1.0
        column, row = (self.rate * curve.lowered(side)[:, None] for side in (across, self.gradient))
        bordered = np.block([[self.within_the_laws, column], [row.T, np.zeros((1, 1))]])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LinAlgWarning)  # a singular matrix gives results that are not finite
            self._factors = lu_factor(bordered, check_finite=False)

    def solve(self, side: Floats | float, excess: float, transposed: bool = False) -> Floats:
        """The y for which J y is the side, but for a part `across`, and which changes the excess of A by so much."""
        whole = np.r_[self.curve.lowered(side + np.zeros(len(self.x))), self.rate * excess]
        return self.curve.raised(lu_solve(self._factors, whole, int(transposed), check_finite=False)[:-1])

    @cached_property
    def tangent(self) -> Floats:
        """g'."""
        return self.solve(0.0, self.curve.copies(self.x))

    @cached_property
    def u(self) -> Floats:
        """The left null vector of J, with u . g' = 1."""
        u = self.solve(0.0, 1.0, transposed=True)
        return np.asarray(u / (u @ self.tangent))


class Equilibria:
    """`state` sets the conserved totals, if it is given, and the curve is the one that it leads to.

    Attributes:
        of_A: The copies of A that each x adds, over N.
        of_both: The same for both alleles.
        in_the_rest: [deme]: the copies that it holds where all x are zero.
        free: [type, direction]: an orthonormal basis of the changes that keep the totals; None if all do.
    """

    def __init__(self, model: Description, state: Floats | None = None) -> None:
        types = model.types
        if len(types) > MAX_TYPES:
            raise SkerryError(
                f"this model has {len(types):,} counts in all its demes, and the limit for its curve of equilibria is "
                f"{MAX_TYPES:,}; use a family, fewer demes, or simulate with n0"
            )
        self.model, self.moments = model, Moments(model)
        sizes = types.demes(entries.floats) * (entries.floats(types.beta) if types.bounded else 1)
        self.of_A, of_B = (sizes * (allele.counted - allele.rest) for allele in (types.A, types.B))
        self.of_both, self.in_the_rest = self.of_A + of_B, types.by_node(sizes * types.B.rest)
        self._given, self._state = self._users_point(0.5), state
        self.laws = conservation.laws(model, entries.floats, self._given if state is None else state)
        self.free = null_space(self.laws.rows) if len(self.laws.rows) else None
        self._known: dict[float, Point] = {}

    def lowered(self, vector: Floats) -> Floats:
        return vector if self.free is None else vector @ self.free

    def raised(self, vector: Floats) -> Floats:
        return vector if self.free is None else self.free @ vector

    def copies(self, x: Floats) -> float:
        """Of both alleles, over N."""
        return float(self.of_both @ x + self.in_the_rest.sum())

    def share(self, x: Floats) -> float:
        return float(self.of_A @ x) / self.copies(x)

    # Following the curve

    def at(self, z: float) -> Point:
        """By steps from the nearest point that is known, which are halved where Newton's method fails."""
        if not self._known:
            first = self._first_point()
            self._known[first.z] = first
        step = 0.25
        while z not in self._known:
            near = self._known[min(self._known, key=lambda known: abs(known - z))]
            target = z if abs(z - near.z) <= step else near.z + np.copysign(step, z - near.z)
            found = self._corrected(target, near.x + (target - near.z) * near.tangent, near.tangent)
            if found and self._is_at_rest(found):
                self._known[target], step = found, 2 * step
            elif step < _SMALLEST_STEP:
                raise no_manifold.none() if found else no_manifold.ends(near.z)
            else:
                step = abs(target - near.z) / 2
        self._forget_all_but(z)
        return self._known[z]

    def _forget_all_but(self, z: float) -> None:
        """Each point holds its matrices."""
        if len(self._known) * self.moments.size**2 > 2e7:
            self._known = {z: self._known[z]}

    def _corrected(self, z: float, x: Floats, across: Floats) -> Point | None:
        """By Newton's method; None unless that leads to a state without negative counts."""
        before = np.inf
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                point = Point(self, z, x, across)
                change = point.solve(-self.moments.drift(x), self.copies(x) * (z - self.share(x)))
                size = abs(change).max() / self._scale(x)
                if size < 1e-14 or 1e-8 > size > before / 2:  # all that is left is rounding
                    return point if x.min() > -1e-8 * self._scale(x) and self.copies(x) > 1e-9 * x.max() else None
                if not size < 0.5:
                    return None
                x, before = x + change, size
        return None

    def _is_at_rest(self, point: Point) -> bool:
        return bool(abs(self.moments.drift(point.x)).max() <= _ON_THE_CURVE * self._speed(point.x, point.rate))

    def _scale(self, x: Floats) -> float:
        return 1.0 if self.model.types.bounded else float(abs(x).max())

    def _speed(self, x: Floats, rate: float) -> float:
        return rate * self._scale(x)

    # Finding it

    def _users_point(self, z: float) -> Floats | None:
        if self.model.manifold is None:
            return None
        values = np.array([complex(x.xreplace({Z: sp.Rational(z)})) for x in self.model.manifold])
        if values.imag.any() or not (np.isfinite(values).all() and values.real.min() >= 0 and values.real.any()):
            raise no_manifold.not_the_manifold(f"at z = {z:g} its counts are not all positive numbers")
        return np.asarray(values.real)

    def _verify_the_users_curve(self) -> None:
        for z in (0.125, 0.5, 0.875):
            x = self._users_point(z)
            assert x is not None
            if abs(self.share(x) - z) > 1e-9:
                raise no_manifold.not_the_manifold(
                    f"at z = {z:g} the share of A among all copies is {self.share(x):.6g}"
                )
            drift = self.moments.drift(x)
            if abs(drift).max() > _ON_THE_CURVE * self._speed(x, abs(self.moments.jacobian(x)).max() or 1.0):
                k = int(np.argmax(abs(drift)))
                change = f"{self.model.types.labels[k]} over N changes at the rate {drift[k]:.6g}"
                raise no_manifold.not_the_manifold(f"on it at s = 0 and z = {z:g}, {change}")
            assert self._given is not None
            if not np.allclose(self.laws.rows @ x, self.laws.rows @ self._given, rtol=1e-9):
                raise no_manifold.not_the_manifold("a total that no reaction changes differs along it")

    def _guesses(self) -> Iterator[Floats]:
        types = self.model.types
        if types.bounded:
            x = np.full(len(types), 1 / (types.per_node + 1))
            for _ in range(_GENERATIONS):
                x = x + self.moments.drift(x)
            yield x
            return
        if self._given is not None:
            self._verify_the_users_curve()
            yield self._with_the_totals(self._given)
            return
        if self._state is not None and self.copies(self._state) > 0:
            yield self._state
        for size in _FIRST_SIZES:
            yield self._with_the_totals(size * entries.floats(types.beta) / types.per_node)

    def _with_the_totals(self, x: Floats) -> Floats:
        """Scaled as far as that helps, which keeps it positive, and then moved by the least that is needed."""
        rows, totals = self.laws
        if not len(rows):
            return x
        for row, total in zip(rows, totals, strict=True):
            if row.min() >= 0 and row @ x > 0:
                x = np.where(row > 0, x * total / (row @ x), x)
        return np.asarray(x + np.linalg.lstsq(rows, totals - rows @ x, rcond=None)[0])

    def _first_point(self) -> Point:
        """A guess may lie on a curve that repels, as at the threshold of an Allee effect, so others are tried too."""
        refusals = []
        for guess in self._guesses():
            x = guess if self.model.types.bounded else self.settled(guess)
            if x is not None:
                try:
                    return self._attracting_point(x)
                except NoDiffusion as refusal:
                    refusals.append(refusal)
        raise refusals[0] if refusals else no_manifold.no_population()

    def has_a_rival(self) -> bool:
        """Whether another curve attracts too, where nothing says which is meant. Only small models are searched."""
        if self._given is not None or self._state is not None or self.moments.size > _SEARCHED:
            return False
        for guess in self._guesses():
            with suppress(NoDiffusion):
                x = self.settled(guess)
                if x is not None and self.is_off_the_curve(self._attracting_point(x).x):
                    return True
        return False

    def is_off_the_curve(self, x: Floats) -> bool:
        z = min(max(self.share(x), 0.0), 1.0)
        return bool(abs(self.at(z).x - x).max() > 1e-5 * self._scale(x))

    def _attracting_point(self, x: Floats) -> Point:
        """From a state that has come to rest."""
        z = self.share(x)
        across = self.raised(np.linalg.svd(Point(self, z, x, x).within_the_laws)[0][:, -1])
        found = self._corrected(z, x, across)
        if not (found and self._is_at_rest(found) and np.isfinite(found.u).all()):
            self._require_one_free_direction(Point(self, z, x, across))
            raise no_manifold.none()
        self._require_one_free_direction(found)
        attraction.slowest_decay(found.within_the_laws, z, self.model.clock.is_discrete)
        return found

    def _require_one_free_direction(self, point: Point) -> None:
        """Weak migration is told from none by rounding alone, so a surface is looked for among the singular values."""
        if self.model.types.bounded:
            return
        values = np.linalg.svd(point.within_the_laws, compute_uv=False)
        free = int(np.count_nonzero(values < 1e-11 * point.rate))
        if free > 1:
            raise no_manifold.surface(free)
        if free == 0 and values[-1] > 1e-8 * point.rate:
            raise no_manifold.none()

    # The fast flow

    def settled(self, x: Floats) -> Floats | None:
        """Where the neutral flow leads; None if the population dies out, explodes, or does not come to rest."""
        first, rate = float(abs(x).max()), float(abs(self.moments.jacobian(x)).max()) or 1.0
        for power in range(1, _LONGEST + 1):
            later = self._flowed(x, 10.0**power / rate, first)
            if later is None or not self.copies(later) > 1e-9 * first:
                return None
            if abs(later - x).max() <= 1e-9 * abs(later).max() or self._has_stopped(later, rate):
                return later
            x = later
        return None

    def _flowed(self, x: Floats, time: float, scale: float) -> Floats | None:
        """The state after this time; None if it grows to 1e12 times the scale, or cannot be followed."""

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
                    jac=lambda _, state: self.moments.jacobian(state),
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

    def _has_stopped(self, x: Floats, rate: float) -> bool:
        return bool(abs(self.moments.drift(x)).max() <= 1e-15 * self._speed(x, rate))

    def start_of(self, x: Floats) -> float:
        """The z to which the fast flow carries a state."""
        if self.model.types.bounded or self.of_A @ x == 0 or self.of_A @ x == self.copies(x):
            return self._without_flow(x)
        end = self.settled(x)
        if end is None:
            raise NoDiffusion(
                "from this start the population does not come to the curve of equilibria: it dies out, or grows "
                "without bound; use exact or simulate"
            )
        if self.is_off_the_curve(end):
            raise NoDiffusion("this start leads to another equilibrium than those of the curve; use exact or simulate")
        return min(max(self.share(end), 0.0), 1.0)

    def _without_flow(self, x: Floats) -> float:
        """Where generations are drawn, the mean frequency of a neutral allele is linear in x. So u is constant."""
        if not self.copies(x):
            raise NoDiffusion("the start holds neither allele; give some individuals that carry A or B")
        if self.share(x) in (0, 1):
            return self.share(x)
        return min(max(float(self.at(0.5).u @ x), 0.0), 1.0)
