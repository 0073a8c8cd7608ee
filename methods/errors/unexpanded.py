"""The errors of the diffusion of the model's own rates.

What it leaves out is the next order in the separation of timescales. Its relative size is the sum of

    variation      how far genetic drift carries the counts from the manifold, as a relative variance
    displacement   how far selection moves them
    lag            how far z moves while the slowest fast mode decays
    1/copies       the size of one step

The diffusion is solved again with its ratio changed by that much, and by what the fast fluctuations of the counts do.

The reduction takes every count to be at its mean, with the reproductive values of s = 0. That fails for a type whose
count stays small, such as the state of the weather, and where selection changes those values. So each count is moved
up and down by its Poisson standard deviation, with and without selection, and the rates are worked out there.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ...model import initial_state
from ...model.caching import cached_property
from ...model.entries import Floats
from ...model.initial_state import InitialState
from .. import calibration
from ..diffusion.tabulated import Tabulated
from ..unexpanded.coefficients import UnexpandedDiffusion
from ..unexpanded.manifold import ManifoldInCounts
from ..unexpanded.rates import OwnRates
from . import transient
from .logs import gaps, in_the_times, of_a_delay
from .measures import TOLERATED

_MOST_POINTS = 7


class Fluctuations(NamedTuple):
    """The effects of the fluctuations, as arrays with an entry for each frequency `z`.

    Attributes:
        in_the_ratio: The change in 2M/V when selection's part of M is averaged over the fluctuations.
        in_the_variance: The relative change in V from that average.
        revalued: The relative change in V when the reproductive values are those under selection.
        in_the_values: The relative change in those values.
        environmental: The variance, over V, that z gains from the types that carry no allele, once they have a value.
    """

    z: Floats
    in_the_ratio: Floats
    in_the_variance: Floats
    revalued: Floats
    in_the_values: Floats
    environmental: Floats


def of(manifold: ManifoldInCounts) -> Fluctuations:
    """Return the effects of the fluctuations at a few points of the manifold.

    Where a deme counts only its haploids of A, F_ST already measures their fluctuations, and the change in the
    reproductive values is taken to be as large as the displacement.
    """
    inner = np.unique(np.linspace(1, len(manifold.z) - 2, _MOST_POINTS).round().astype(int))
    if not manifold.model.types.local_names:
        none = np.zeros(len(inner))
        return Fluctuations(manifold.z[inner], none, none, none, none + manifold.relative_displacement, none)
    return Fluctuations(manifold.z[inner], *np.array([_at(manifold, k) for k in inner.tolist()]).T)


def _at(manifold: ManifoldInCounts, k: int) -> tuple[float, ...]:
    """Return the fields of `Fluctuations`, but for z, at the point k of the manifold."""
    model, counts, values, point = manifold.model, manifold.counts[k], manifold.values[k], manifold.points[k]
    types = model.types
    scale = manifold.manifold.counts_per_x
    room = np.repeat(types.of_nodes(scale) - types.by_node(counts), types.per_node) if types.bounded else np.inf
    steps = np.minimum(np.sqrt(counts), np.minimum(counts, room))
    states = counts + np.vstack([np.zeros(len(counts)), np.diag(steps), -np.diag(steps)])
    in_all_states = np.broadcast_to(values, states.shape)
    own, neutral = (OwnRates(model, states, s).increments(in_all_states) for s in (None, 0.0))
    selection, variance = own.mean - neutral.mean, own.variance

    def averaged(quantity: Floats) -> float:
        """Return the sum of the half second differences, which the average adds to the value at the mean."""
        return float((quantity[1:] - quantity[0]).sum() / 2)

    # The reproductive values gain v1, where J' v1 is minus the gradient of selection across the manifold.
    up, down = selection[1:].reshape(2, -1)
    gradient = np.divide(up - down, 2 * steps, out=np.zeros(len(steps)), where=steps > 0) * scale
    gained = point.least_values(point.relaxed(gradient, transposed=True)) / scale
    other_values = np.array([values + gained, gained * types.carries_nothing])
    revalued, environmental = OwnRates(model, np.array([counts, counts])).increments(other_values).variance
    return (
        2 * averaged(selection) / variance[0],
        averaged(variance) / variance[0],
        revalued / variance[0] - 1,
        float(abs(gained) @ counts / (abs(values) @ counts)),
        environmental / variance[0],
    )


FAR_FROM_THE_MANIFOLD = (
    "the initial state is far from the slow manifold, and selection and genetic drift act on the way there"
)


class UnexpandedValues(NamedTuple):
    """The logarithms [quantity] from one initial state, and log Q [deme] of one mutant; each with its errors.

    `in_the_transient` is the part of `errors` that arises before the state has reached the slow manifold.
    """

    logs: Floats
    errors: Floats
    in_the_transient: Floats
    mutants: Floats
    errors_of_mutants: Floats

    @property
    def is_far_from_the_manifold(self) -> bool:
        return bool(self.in_the_transient[:2].max() > TOLERATED)


class UnexpandedErrors:
    """The errors of one model's diffusion, from any initial state. Arrays have an entry for each node of its grid."""

    def __init__(self, own: UnexpandedDiffusion) -> None:
        self.own, self.manifold, self.model = own, own.manifold, own.model
        self._known: tuple[InitialState, UnexpandedValues] | None = None

    def values(self, initial: InitialState) -> UnexpandedValues:
        """Return the values with their errors, or raise NoDiffusion. The last are kept, as several predictors ask."""
        if self._known is None or self._known[0] is not initial:
            self._known = initial, self._values(initial)
        return self._known[1]

    def _values(self, initial: InitialState) -> UnexpandedValues:
        z0 = np.array([float(self.manifold.reduced.z_of(initial))])
        errors = self._errors(z0, is_on_the_manifold=initial.is_uniform and initial.counts is None)[:, 0]
        if z0[0] in (0, 1) and self._has_both_alleles(initial):  # one is only in demes where it cannot fix
            errors += in_the_times(math.inf)
        in_the_transient = np.zeros(4)
        if initial.counts is not None and not self.model.types.bounded:
            in_the_transient = transient.errors(self.own, initial.counts.astype(float), float(z0[0]))
        logs = self.own.diffusion.logs(z0)[:, 0]
        return UnexpandedValues(logs, errors + in_the_transient, in_the_transient, *self._of_mutants)

    @cached_property
    def _of_mutants(self) -> tuple[Floats, Floats]:
        z = np.asarray(self.manifold.reduced.z_of_mutants, float)
        is_one_deme = self.model.D == 1 and self.model.types.bounded
        return self.own.diffusion.logs(z)[0], self._errors(z, is_on_the_manifold=is_one_deme)[0]

    def _has_both_alleles(self, initial: InitialState) -> bool:
        if initial.x0 is not None:
            return set(initial.x0.tolist()) not in ({0}, {1})
        return initial.counts is None or all(initial_state.gene_copies(self.model, initial.counts))

    def cause(self, values: UnexpandedValues) -> str | None:
        """Return a cause of large errors that only the model's own rates show, if there is one."""
        if values.is_far_from_the_manifold:
            return FAR_FROM_THE_MANIFOLD
        variation = 0.0 if self.model.types.bounded else self.manifold.variation - self.manifold.F_ST
        if variation <= TOLERATED / 10:
            return None
        return f"the counts vary by {math.sqrt(variation):.0%} at this N, or selection is strong, or the allele is rare"

    # What the branching method is checked with

    @cached_property
    def change_in_the_variance(self) -> Floats:
        """The factor by which the model's own rates change b from that of s = 0."""
        averaged = 1 + abs(self._on_the_grid(self._fluctuations.in_the_variance))
        return np.asarray(self.own.undisplaced.b / self.own.neutral.b * averaged)

    @cached_property
    def from_the_environment(self) -> Floats:
        """The error in the ratio from the fluctuations of types that carry no allele, which selection may follow."""
        z, environmental = self._fluctuations.z, self._fluctuations.environmental
        induced = abs(np.gradient(np.log1p(environmental), z)) + abs(self._fluctuations.in_the_ratio)
        return self._on_the_grid(environmental) * abs(self.own.undisplaced.c) + self._on_the_grid(induced)

    # The parts of the errors

    @cached_property
    def _fluctuations(self) -> Fluctuations:
        return of(self.manifold)

    def _on_the_grid(self, values: Floats) -> Floats:
        return np.asarray(np.interp(self.own.z, self._fluctuations.z, values))

    @cached_property
    def _return_time(self) -> float:
        """The time in which the slowest fast mode decays, in the unit of T. A generation is the shortest there is."""
        slowest = self.manifold.reduced.lambda2
        time = 0.0 if slowest is None else float(self.model.clock.drift_time) / -slowest
        return max(time, 1.0) if self.model.clock.is_discrete else time

    @cached_property
    def _next_order(self) -> float:
        """The relative size of the terms that are left out, as in this module's heading."""
        c, b, *_ = self.own.table
        lag = self._return_time * float((b * (1 + calibration.SELECTION_IN_LAG * abs(c))).max())
        in_the_variance = float(abs(self._fluctuations.in_the_variance).max())
        departure = self.manifold.variation + self.manifold.relative_displacement + in_the_variance
        return departure + lag + 1 / self.manifold.copies

    @cached_property
    def _in_the_ratio(self) -> Floats:
        """The estimated error in c."""
        c, b, unresolved, gross = self.own.table
        revalued = self._on_the_grid(self._fluctuations.revalued)
        return np.asarray(
            (self._next_order + abs(revalued)) * abs(c)
            + calibration.INDUCED_DRIFT_WEIGHT * (self._next_order + self._of_small_types) * abs(self.own.induced / b)
            + self.manifold.F_ST * (gross - abs(c)).clip(min=0)
            + abs(self._from_inbreeding())
            + abs(self._on_the_grid(self._fluctuations.in_the_ratio))
            + self._induced_by_selection()
            + unresolved
        )

    @property
    def _of_small_types(self) -> float:
        """The largest relative variance of a type that carries neither allele, were it Poisson."""
        middle = self.manifold.counts[len(self.manifold.z) // 2]
        return float(1 / middle[self.model.types.carries_nothing & (middle > 1e-9)].min(initial=math.inf))

    def _from_inbreeding(self) -> Floats:
        """Return the change in c when M and V are averaged over frequencies with the variance F_ST z(1 - z).

        Two frequencies have that mean and variance: z (1 - r) with the probability 1 - z, and z + r (1 - z) with the
        probability z, where r**2 = F_ST. Constant selection is unchanged, as Maruyama found.
        """
        (c, b, *_), z, r = self.own.table, self.own.z, math.sqrt(self.manifold.F_ST)
        variance = b * z * expit(-self.own.t)

        def averaged(values: Floats) -> Floats:
            return np.asarray((1 - z) * np.interp(z * (1 - r), z, values) + z * np.interp(z + r * (1 - z), z, values))

        return averaged(c * variance) / averaged(variance) - c

    def _induced_by_selection(self) -> Floats | float:
        """Return the size of the ratio that is induced where s changes the variance, which the reduction lacks.

        A change of coordinate that gives the variance a factor f(z) adds about f'/f to the ratio, by Ito's formula.
        With one type in a deme no drift is induced.
        """
        if not self.model.types.local_names:
            return 0.0
        z, revalued = self._fluctuations.z, self._fluctuations.revalued
        factor = np.interp(z, self.own.z, self.own.table.b / self.own.neutral.b) * (1 + revalued)
        return self._on_the_grid(abs(np.gradient(np.log(factor), z)))

    @cached_property
    def _variants(self) -> list[Tabulated]:
        return self.own.diffusion.changed_by(self._in_the_ratio)

    def _errors(self, z0: Floats, is_on_the_manifold: bool) -> Floats:
        """Return the estimated errors in the logarithms [quantity, initial state]."""
        is_open, diffusion = (z0 > 0) & (z0 < 1), self.own.diffusion
        if not (self._next_order < 1 and np.isfinite(self._in_the_ratio).all()):
            return np.tile(np.where(is_open, math.inf, 0.0), (4, 1))
        predicted = diffusion.logs(z0)
        errors = np.max([gaps(predicted, variant.logs(z0)) for variant in self._variants], axis=0)
        in_the_variance = self._next_order + float(abs(self._fluctuations.revalued).max()) + calibration.GRID_ERROR
        errors += in_the_times(in_the_variance)[:, None]
        if not is_on_the_manifold:
            revaluation = float(self._fluctuations.in_the_values.max())
            in_the_odds = revaluation + self.manifold.relative_displacement + self.manifold.variation
            moved = (diffusion.logs(expit(logit(z0) + sign * in_the_odds)) for sign in (1, -1))
            errors += np.max([gaps(predicted, logs) for logs in moved], axis=0)
        errors += of_a_delay(self._early_time(z0, is_on_the_manifold), predicted)
        return np.where(is_open, errors, 0.0)

    def _early_time(self, z0: Floats, is_on_the_manifold: bool) -> Floats:
        """Return the time that no diffusion has: a rare allele's first lifetimes, and the other's last.

        One individual's time falls short of the diffusion's by 1 - 0.577 lifetimes. A state off the manifold takes
        time to reach it, and where an allele has several stages its last copies linger in the slowest.
        """
        copies, types = self.manifold.copies, self.model.types
        lifetime = 1 / (float(self.own.table.b.mean()) * copies)
        early = np.full(len(z0), (1 - np.euler_gamma) * lifetime)
        if not is_on_the_manifold:
            early += self._return_time * np.minimum(1.0, z0 * copies / calibration.COPIES_FOR_FULL_DELAY)
        A, B = (allele.counted[: types.per_node] for allele in (types.A, types.B))
        if not types.bounded and np.count_nonzero((A > 0) & (B == 0)) > 1:
            lingering = self.manifold.variation * copies * lifetime * math.log1p(copies)
            early += calibration.LINGERING_STAGES_WEIGHT * lingering
        return early
