"""The reduced diffusion of the model's own rates, and what its errors are made of.

The rates are taken on the displaced slow manifold, from one gene copy in a deme to all but one, and projected with
the reproductive values as in the reduction. The ratio of drift to variance is the exponent of `Increments`, which
holds at any strength of selection. So nothing is lost that a series in s or 1/N drops: selection that acts through
the variance, a high power of s, or a rate that saturates in a count.

What is left out is the next order in the separation of timescales. Its relative size is the sum of

    variation      how far genetic drift carries the counts from the manifold, as a relative variance
    displacement   how far selection moves them
    lag            how far z moves while the slowest fast mode decays
    1/copies       the size of one step

The diffusion is solved again with its ratio changed by that much, and by the terms that `fluctuations.py` computes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit, logit

from ...model.caching import cached_property
from ...model.entries import Floats
from ...model.errors import NoDiffusion
from ...model.initial_state import InitialState
from ..curve.reduced import OnCurve
from ..diffusions import gaps, in_the_times, of_a_delay
from ..reduction.reduced import Reduced
from . import fluctuations, manifold, tabulated
from .rates import Rates
from .tabulated import GRID_ERROR, Tabulated

_MOST_EVALUATIONS = 500_000  # of a rate, in one table
_TABLE_SIZES = (257, 129, 65, 33, 17)

_NO_DIFFUSION = (
    "at some frequency the model's own rates are undefined, or move z one way only, so no diffusion describes them; "
    "use exact or simulate"
)


class Table(NamedTuple):
    """The model's own coefficients at the nodes of the grid. The variance is 2 b z(1 - z).

    Attributes:
        c: The ratio 2M/V, or under strong selection the exponent that stands for it.
        b: So that the drift is c b z(1 - z).
        unresolved: The error in c from interpolating between the states at which the rates were worked out.
        gross: What c would be if selection had the same sign in all demes.
    """

    c: Floats
    b: Floats
    unresolved: Floats
    gross: Floats


class OwnRates:
    """Each part is worked out when it is first asked for, and raises NoDiffusion if it cannot be."""

    def __init__(self, reduced: Reduced | OnCurve) -> None:
        self.reduced, self.manifold = reduced, manifold.of(reduced)
        self.model = self.manifold.model
        self.t = tabulated.grid(self.manifold.copies)
        self.z = expit(self.t)

    # The diffusion

    @cached_property
    def sampled(self) -> Floats:
        """The frequencies at which the rates are worked out: evenly in log odds, from one copy in each deme."""
        cost = self.model.rates_in_all
        size = next((size for size in _TABLE_SIZES if size * cost <= _MOST_EVALUATIONS), _TABLE_SIZES[-1])
        return np.asarray(expit(np.linspace(1, -1, size) * logit(self.manifold.one_copy)))

    def on_the_grid(self, values: Floats, every: int = 1) -> Floats:
        """Return values [sampled] at the nodes of the grid. They are constant beyond the first and the last."""
        t = logit(self.sampled[::every])
        return np.asarray(CubicSpline(t, values[::every])(np.clip(self.t, t[0], t[-1])))

    def _table(self, displaced: bool, s: float | None = None) -> Table:
        z = self.sampled
        counts, values = self.manifold.at(z, displaced)
        with np.errstate(all="ignore"):
            rates = Rates(self.model, counts, s)
            change = rates.increments(values)
            c, ratio = change.exponent(), 2 * change.mean / change.variance
            variance = change.variance * np.where(c == ratio, 1.0, ratio / c)
            by_deme = self.model.types.by_node(values * rates.drift * self.manifold.demes)
            gross = 2 * abs(by_deme).sum(axis=1) / variance
        if not (np.isfinite(c + variance + gross).all() and (variance > 0).all()):
            raise NoDiffusion(_NO_DIFFUSION)
        fine, coarse = self.on_the_grid(c), self.on_the_grid(c, every=2)
        b = np.exp(self.on_the_grid(np.log(variance / (2 * z * (1 - z)))))
        return Table(fine, b, unresolved=abs(fine - coarse), gross=abs(self.on_the_grid(gross)))

    @cached_property
    def undisplaced(self) -> Table:
        """On the neutral manifold itself, where every deme has the same frequency."""
        return self._table(displaced=False)

    @cached_property
    def table(self) -> Table:
        """A displacement as large as the counts is no guide to them. The errors are then infinite in any case."""
        return self._table(displaced=True) if self.manifold.relative_displacement < 1 else self.undisplaced

    @cached_property
    def induced(self) -> Floats:
        """The drift over z(1 - z) that the curvature of the neutral flow induces, at the nodes of the grid."""
        profile = self.reduced.profile if isinstance(self.reduced, OnCurve) else None
        return np.asarray(profile.induced(self.z)) if profile else np.zeros(len(self.z))

    @cached_property
    def diffusion(self) -> Tabulated:
        return Tabulated(self.t, self.table.c + self.induced / self.table.b, self.table.b)

    # What the branching method is checked with

    @cached_property
    def ratio_undisplaced(self) -> Floats:
        """The whole ratio where all demes have the frequency z, at the nodes of the grid."""
        return np.asarray(self.undisplaced.c + self.induced / self.undisplaced.b)

    @cached_property
    def change_in_the_variance(self) -> Floats:
        """The factor by which the model's own rates change b from that of s = 0, at the nodes of the grid."""
        averaged = 1 + abs(self._between_points(self._fluctuations.in_the_variance))
        return np.asarray(self.undisplaced.b / self._neutral.b * averaged)

    @cached_property
    def from_the_environment(self) -> Floats:
        """The error in the ratio from the fluctuations of types that carry no allele, which selection may follow."""
        z, environmental = self._fluctuations.z, self._fluctuations.environmental
        induced = abs(np.gradient(np.log1p(environmental), z)) + abs(self._fluctuations.in_the_ratio)
        return self._between_points(environmental) * abs(self.undisplaced.c) + self._between_points(induced)

    @cached_property
    def _neutral(self) -> Table:
        return self._table(displaced=False, s=0.0)

    # Its errors

    @cached_property
    def _fluctuations(self) -> fluctuations.Fluctuations:
        return fluctuations.of(self.manifold)

    def _between_points(self, values: Floats) -> Floats:
        return np.asarray(np.interp(self.z, self._fluctuations.z, values))

    @cached_property
    def _return_time(self) -> float:
        """The time in which the slowest fast mode decays, in the unit of T. A generation is the shortest there is."""
        slowest = self.reduced.lambda2
        time = 0.0 if slowest is None else float(self.model.clock.drift_time) / -slowest
        return max(time, 1.0) if self.model.clock.is_discrete else time

    @cached_property
    def _next_order(self) -> float:
        """The relative size of the terms that are left out, as in this module's heading."""
        c, b, *_ = self.table
        lag = self._return_time * float((b * (1 + abs(c) / 2)).max())
        in_the_variance = float(abs(self._fluctuations.in_the_variance).max())
        strays = self.manifold.variation + self.manifold.relative_displacement + in_the_variance
        return strays + lag + 1 / self.manifold.copies

    @cached_property
    def _revaluation(self) -> float:
        """The relative change that selection makes to the reproductive values. On a line, the displacement's size."""
        in_the_values = float(self._fluctuations.in_the_values.max())
        return in_the_values if self.manifold.points else self.manifold.relative_displacement

    @cached_property
    def _in_the_ratio(self) -> Floats:
        """The estimated error in c, at the nodes of the grid."""
        c, b, unresolved, gross = self.table
        revalued = self._between_points(self._fluctuations.revalued)
        return np.asarray(
            (self._next_order + abs(revalued)) * abs(c)
            + 2 * (self._next_order + self._of_small_types) * abs(self.induced / b)
            + self.manifold.F_ST * (gross - abs(c)).clip(min=0)
            + abs(self._from_inbreeding())
            + abs(self._between_points(self._fluctuations.in_the_ratio))
            + self._induced_by_selection()
            + unresolved
        )

    @property
    def _of_small_types(self) -> float:
        """The largest relative variance of a type that carries neither allele, were it Poisson."""
        types, middle = self.model.types, self.manifold.counts[len(self.manifold.z) // 2]
        others = middle[(types.A.counted == 0) & (types.B.counted == 0) & (middle > 1e-9)]
        return float(1 / others.min(initial=math.inf))

    def _from_inbreeding(self) -> Floats:
        """Return the change in c when M and V are averaged over frequencies with the variance F_ST z(1 - z).

        Two frequencies have that mean and variance: z (1 - r) with the probability 1 - z, and z + r (1 - z) with the
        probability z, where r**2 = F_ST. Constant selection is unchanged, as Maruyama found.
        """
        (c, b, *_), z, r = self.table, self.z, math.sqrt(self.manifold.F_ST)
        variance = b * z * expit(-self.t)

        def averaged(values: Floats) -> Floats:
            return np.asarray((1 - z) * np.interp(z * (1 - r), z, values) + z * np.interp(z + r * (1 - z), z, values))

        return averaged(c * variance) / averaged(variance) - c

    def _induced_by_selection(self) -> Floats | float:
        """Return the size of the ratio that is induced where s changes the variance, which `induced` has only at s = 0.

        A change of coordinate that gives the variance a factor f(z) adds about f'/f to the ratio, by Ito's formula.
        """
        if not self.manifold.points:
            return 0.0
        z, revalued = self._fluctuations.z, self._fluctuations.revalued
        factor = np.interp(z, self.z, self.table.b / self._neutral.b) * (1 + revalued)
        return self._between_points(abs(np.gradient(np.log(factor), z)))

    @cached_property
    def _changed(self) -> list[Tabulated]:
        return self.diffusion.changed_by(self._in_the_ratio)

    def errors(self, z0: Floats, is_on_the_manifold: bool) -> Floats:
        """Return the estimated errors in the logarithms [(Q, T, T_fixation, T_loss), start] of `diffusion`."""
        is_open = (z0 > 0) & (z0 < 1)
        if not (self._next_order < 1 and np.isfinite(self._in_the_ratio).all()):
            return np.tile(np.where(is_open, math.inf, 0.0), (4, 1))
        predicted = self.diffusion.logs(z0)
        errors = np.max([gaps(predicted, changed.logs(z0)) for changed in self._changed], axis=0)
        in_the_variance = self._next_order + float(abs(self._fluctuations.revalued).max()) + GRID_ERROR
        errors += in_the_times(in_the_variance)[:, None]
        if not is_on_the_manifold:
            in_the_odds = self._revaluation + self.manifold.relative_displacement + self.manifold.variation
            moved = (self.diffusion.logs(expit(logit(z0) + sign * in_the_odds)) for sign in (1, -1))
            errors += np.max([gaps(predicted, logs) for logs in moved], axis=0)
        errors += of_a_delay(self._early_time(z0, is_on_the_manifold), predicted)
        return np.where(is_open, errors, 0.0)

    def _early_time(self, z0: Floats, is_on_the_manifold: bool) -> Floats:
        """Return the time [start] that no diffusion has: a rare allele's first lifetimes, and the other's last.

        One individual's time falls short of the diffusion's by 1 - 0.577 lifetimes. A start off the manifold takes
        time to reach it, and where an allele has several stages its last copies linger in the slowest.
        """
        copies, types = self.manifold.copies, self.model.types
        lifetime = 1 / (float(self.table.b.mean()) * copies)
        early = np.full(len(z0), (1 - np.euler_gamma) * lifetime)
        if not is_on_the_manifold:
            early += self._return_time * np.minimum(1.0, z0 * copies / 4)
        A, B = (allele.counted[: types.per_node] for allele in (types.A, types.B))
        if not types.bounded and np.count_nonzero((A > 0) & (B == 0)) > 1:
            early += self.manifold.variation * copies * lifetime * math.log1p(copies) / 3
        return early


def is_on_the_manifold(given: InitialState) -> bool:
    """Return whether a start has one frequency in all demes, and nothing else was chosen."""
    return given.x0 is not None and given.counts is None and len(set(given.x0)) == 1
