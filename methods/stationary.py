"""The stationary distribution of the slow coordinate under mutation.

The reduced diffusion has no flux there. With the drift term M and the variance 2 b(z) z(1 - z) its density is
(Wright 1931)

    z**(up - 1) (1 - z)**(down - 1) exp(Phi(z))          up = M(0)/b(0),  down = -M(1)/b(1)

where Phi is smooth. M and b are those of the model's own rates on the slow manifold, at any strength of selection.
An allele that is nearly lethal has no smooth Phi near its fixation. It never gets there, so that end is left out.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.integrate import quad, simpson
from scipy.special import expit, logit

from ..model import initial_state
from ..model.caching import cached_property
from ..model.description import Description
from ..model.entries import Floats, Integers
from ..model.errors import NoDiffusion
from ..numeric.simulator.estimates import SampleMean
from ..symbolic.reduction.slow_diffusion import needs_mutation
from .calibration import STATIONARY_DISPLACEMENT_WEIGHT
from .reduction.reduced import ReducedModel
from .unexpanded.manifold import ManifoldInCounts
from .unexpanded.rates import Increments, OwnRates

_FEWEST_RUNS = 5  # in a group, for its spread to be known well enough
_STANDARD_ERRORS = 4
_CONVERGED = 1e-8  # the relative size of the last terms of a series
_ROUGH = "the reduced drift and variance of the model's own rates are not smooth enough for a stationary density"
_DOMAINS = ((0.0, 1.0), (0.0, 0.75), (0.25, 1.0))  # of z, tried in turn
_NEVER = -20  # the logarithm of the density, over its largest, at which it may be cut

Domain = tuple[float, float]


class _Rough(NoDiffusion):
    """No series fits the whole of a domain."""


class Summary(NamedTuple):
    """A distribution of z in brief: the probability of each bin, the mean, and the mean of 2z(1 - z)."""

    shares: Floats
    mean: float
    heterozygosity: float
    mean_se: float | None = None
    heterozygosity_se: float | None = None


def _heterozygosity(z: Floats) -> Floats:
    return 2 * z * (1 - z)


def _binned(z: Floats, probability: Floats, edges: Floats) -> Floats:
    """Return the probability of each bin. A state on the edge between two bins counts half in each."""
    below, above = (np.histogram(np.clip(z + shift, 0, 1), edges, weights=probability)[0] for shift in (-1e-12, 1e-12))
    return np.asarray((below + above) / 2)


def of_states(z: Floats, probability: Floats, edges: Floats) -> Summary:
    """Return the summary of states with these frequencies z and probabilities."""
    return Summary(_binned(z, probability, edges), float(probability @ z), float(probability @ _heterozygosity(z)))


def of_samples(z: Floats, edges: Floats) -> Summary:
    """Return the summary of z [run, time]. Only the runs are independent, so the errors are those of their means."""
    means, heterozygosities = z.mean(axis=1), _heterozygosity(z).mean(axis=1)
    fractions = _binned(z.ravel(), np.full(z.size, 1 / z.size), edges)
    return Summary(
        fractions,
        float(means.mean()),
        float(heterozygosities.mean()),
        SampleMean.of(means).error,
        SampleMean.of(heterozygosities).error,
    )


def depend_on_initial_states(from_loss: Floats, from_fixation: Floats) -> bool:
    """Return whether two groups of runs, as z [run, time], differ significantly in their means."""
    if min(len(from_loss), len(from_fixation)) < _FEWEST_RUNS:
        return False
    low, high = from_loss.mean(axis=1), from_fixation.mean(axis=1)
    variance_of_the_gap = low.var(ddof=1) / len(low) + high.var(ddof=1) / len(high)
    return bool(abs(high.mean() - low.mean()) > _STANDARD_ERRORS * math.sqrt(variance_of_the_gap))


@dataclass(frozen=True)
class Density:
    """The stationary density of z, with the exponents and the Phi of this module's heading.

    Attributes:
        barriers: The frequencies that part its basins.
        gains: [basin]: what is added to Phi there.
        mutation: The sum of its rates to A and to B, in the unit of lambda2.
    """

    up: float
    down: float
    Phi: Chebyshev
    barriers: Floats
    gains: Floats
    mutation: float

    def summary(self, edges: Floats) -> Summary:
        cuts = np.unique(np.r_[edges, self.barriers, self._cuts].clip(*self.Phi.domain))

        def integrals(function: Callable[[Floats], Floats]) -> Floats:
            return np.array([self._integral(function, a, b) for a, b in pairwise(cuts)])

        mass = integrals(np.ones_like)
        bins = np.searchsorted(edges, cuts[:-1], side="right") - 1
        mean, spread = (float(integrals(function).sum() / mass.sum()) for function in (np.asarray, _heterozygosity))
        return Summary(np.bincount(bins, mass, len(edges) - 1) / mass.sum(), mean, spread)

    @cached_property
    def _cuts(self) -> Floats:
        """Points that halve their distance to both ends and to every turning point, so that no peak is missed."""
        z = self.Phi.identity(self.Phi.domain, self.Phi.window)
        slope = self.Phi.deriv() * z * (1 - z) + self.up * (1 - z) - self.down * z
        steps = 2.0 ** -np.arange(1, 40)
        near = (np.r_[0, 1, _zeros(slope)][:, None] + np.r_[-steps, steps]).ravel()
        return _within(near, self.Phi)

    def is_negligible_at(self, z: float) -> bool:
        return bool(self._log(np.asarray(z)) - self._log_unit < _NEVER)

    def _exponent(self, z: Floats) -> Floats:
        return np.asarray(self.Phi(z) + self.gains[np.searchsorted(self.barriers, z)])

    def _log(self, z: Floats) -> Floats:
        return np.asarray(self._exponent(z) + (self.up - 1) * np.log(z) + (self.down - 1) * np.log1p(-z))

    @cached_property
    def _log_unit(self) -> float:
        """About the logarithm of the largest mass between two cuts. Integrals are in that unit."""
        return float(np.max(self._log(self._cuts) + np.log(self._cuts * (1 - self._cuts))))

    def _integral(self, function: Callable[[Floats], Floats], a: float, b: float) -> float:
        if a > 0 and b < 1:
            # With the full output, quad does not warn of pieces that are too small to matter.
            result = quad(lambda z: function(z) * math.exp(self._log(z) - self._log_unit), a, b, full_output=True)
            return float(result[0])
        # A piece at an end is so short that only the power of that end varies on it.
        middle = np.asarray((a + b) / 2)
        if a == 0:
            log_mass = self.up * math.log(b) - math.log(self.up) + (self.down - 1) * np.log1p(-middle)
        else:
            log_mass = self.down * math.log(1 - a) - math.log(self.down) + (self.up - 1) * np.log(middle)
        return float(function(middle) * math.exp(log_mass + self._exponent(middle) - self._log_unit))


def density(reduced: ReducedModel) -> Density:
    """Return the density, or raise NoDiffusion if the model's own rates have none."""
    for domain in _DOMAINS:
        with suppress(_Rough):
            own = _MutationCoefficients(reduced, domain)
            candidate = _density(own)
            if all(candidate.is_negligible_at(cut) and own.returns_from(cut) for cut in set(domain) - {0, 1}):
                return candidate
    raise NoDiffusion(_ROUGH)


def _density(own: "_MutationCoefficients") -> Density:
    p, b, (to_A, to_B) = own.p, own.b, own.mutation
    up, down = own.mutation / b(b.domain)

    def slope(z: Floats) -> Floats:
        """Return Phi': the derivative of log(exp(int 2M/V)/V), less those of the two powers."""
        return np.asarray((p(z) + to_A / z - to_B / (1 - z) - b.deriv()(z)) / b(z) - up / z + down / (1 - z))

    Phi = _series(slope, own.domain, floor=1 + up + down).integ()
    return Density(up, down, Phi, *own.basins(), mutation=(to_A + to_B) * float(own.model.clock.drift_time))


class _MutationCoefficients:
    """The drift term M = to_A (1 - z) - to_B z + z(1 - z) p, and the variance 2 b z(1 - z).

    `mutation` is (to_A, to_B).
    """

    def __init__(self, reduced: ReducedModel, domain: Domain) -> None:
        self.slow, self.model, self.domain = ManifoldInCounts(reduced), reduced.model, domain
        ends = np.array([0.0, 1.0])
        at_the_ends, is_reached = _increments(self.slow, ends), ends == domain
        has_offspring = at_the_ends.weight[is_reached].any(axis=(1, 2))
        if self.model.clock.is_discrete and not np.all(has_offspring):
            raise _Rough(_ROUGH)
        to_A, to_B = self.mutation = is_reached * at_the_ends.mean * [1, -1]
        if not (self.mutation[is_reached] > 0).all():
            raise NoDiffusion(needs_mutation(self.model, "distribution"))
        self._steps = np.divide(at_the_ends.variance, self.mutation, out=np.zeros(2), where=is_reached)
        genetic_drift = 1 / (float(self.model.N) * float(self.model.clock.drift_time))
        self.p = _series(self._p, domain, floor=to_A + to_B + genetic_drift)
        z = Chebyshev.identity(domain=domain)
        self.M = to_A * (1 - z) - to_B * z + z * (1 - z) * self.p
        self.b = _series(self._b, domain, floor=0.0)
        if not (self.b(np.linspace(*domain, 201)) > 0).all():
            raise _Rough(_ROUGH)

    def returns_from(self, cut: float) -> bool:
        """Return whether the drift term leads back to the domain from everywhere beyond this cut."""
        beyond = np.linspace(cut, round(cut), 50, endpoint=False)
        return bool((_increments(self.slow, beyond).mean * (cut - 1 / 2) < 0).all())

    def _p(self, z: Floats) -> Floats:
        to_A, to_B = self.mutation
        own = (_increments(self.slow, z).mean - to_A * (1 - z) + to_B * z) / (z * (1 - z))
        return np.asarray(own + self.slow.induced_drift(z))

    def _b(self, z: Floats) -> Floats:
        """Return b. A multiple of M takes away the variance that mutation has at the ends, and changes no peak."""
        change, (step_to_A, step_to_B) = _increments(self.slow, z), self._steps
        variance = change.variance - change.mean * (step_to_A * (1 - z) - step_to_B * z)
        return np.asarray(variance / (2 * z * (1 - z) * self._in_generations(z)))

    def _in_generations(self, z: Floats) -> Floats | float:
        """Return 1 + M'/2 in generations: a recursion has the variance of a diffusion whose V is divided by that."""
        return np.asarray(1 + self.M.deriv()(z).clip(min=-1) / 2) if self.model.clock.is_discrete else 1.0

    def basins(self) -> tuple[Floats, Floats]:
        """Return the unstable zeros of M, and what each basin between them gains in its log weight.

        On the way from one peak to the next, 2M/V gives way to the exponent that holds under strong selection.
        """
        zeros, one_copy = _zeros(self.M), self.slow.one_copy
        gains = [0.0]
        for peak, following in pairwise(zeros[::2].clip(one_copy, 1 - one_copy)):
            z = expit(np.linspace(logit(peak), logit(following), 129))
            change = _increments(self.slow, z)
            with np.errstate(all="ignore"):
                lacking = change.exponent() * self._in_generations(z) - change.mean / (self.b(z) * z * (1 - z))
            gains.append(gains[-1] + float(simpson(np.nan_to_num(lacking), x=z)))
        return zeros[1::2][: len(gains) - 1], np.array(gains)


def _zeros(series: Chebyshev) -> Floats:
    """Return the real zeros of a series within its domain, in order."""
    roots = np.asarray(series.trim().roots(), complex)
    return np.sort(_within(roots.real[abs(roots.imag) < 1e-9], series))


def _within(z: Floats, series: Chebyshev) -> Floats:
    low, high = series.domain
    return np.asarray(z[(z > low) & (z < high)])


def _increments(slow: ManifoldInCounts, z: Floats) -> Increments:
    """Return the changes of z where selection has displaced the manifold. Mutation's own displacement is left out."""
    counts, values = slow.at(z, displaced=False)
    if slow.relative_displacement < 1:
        counts = counts + slow.displacement_by_selection(z)
    with np.errstate(all="ignore"):
        return OwnRates(slow.model, counts).increments(values)


def _series(function: Callable[[Floats], Floats], domain: Domain, floor: float) -> Chebyshev:
    """Return a function's series. Terms are negligible beside the largest, or beside `floor`."""
    for degree in (8, 16, 32, 64, 128, 256):
        with np.errstate(all="ignore"):
            series = Chebyshev.interpolate(function, degree, domain=domain)
        sizes = abs(np.array(series.coef, float))
        negligible = _CONVERGED * (floor + sizes.max())
        if sizes[-4:].max() < negligible:
            return series.trim(negligible / 100)
    raise _Rough(_ROUGH)


def neglected(reduced: ReducedModel, distribution: Density) -> float:
    """Return the largest of the terms that should be small: genetic drift, selection and mutation, each over mixing."""
    assert reduced.manifold
    sizes = [reduced.manifold.largest_variation or 0.0, STATIONARY_DISPLACEMENT_WEIGHT * (reduced.displacement or 0.0)]
    return max(*sizes, 0.0 if reduced.lambda2 is None else distribution.mutation / -reduced.lambda2)


def slow_coordinate(model: Description, u: Floats, counts: Integers) -> Floats:
    """Return z from counts [..., type] and the reproductive values u [deme].

    For counts without a bound it is the frequency of A among all copies, or NaN if there are none.
    """
    types = model.by_deme.types
    if types.bounded:
        return np.asarray(
            types.by_node(counts * types.A.counted) @ (u / (initial_state.deme_sizes(model) * types.ploidy))
        )
    return initial_state.frequency_of_A(model, counts)
