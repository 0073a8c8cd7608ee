"""What happens to the frequency of A on the way from an initial state of reactions to the slow manifold.

The reduction has the neutral flow carry the state there at once. But a population that must first grow, or shrink, may
spend long on the way, under other selection and other genetic drift than on the manifold. So the model's own flow is
followed until the densities have settled, and two sums are kept beside what the diffusion would do in that time:

    selection        the change in the log odds of z
    genetic drift    the loss of heterozygosity, the integral of the variance of the frequency p over p(1 - p)

The initial frequency is then given their excess, as Wright's beta distribution with that mean and F, to average Q and T
over. None of this holds if fluctuations may keep the population from the manifold altogether, as near an Allee
threshold, or where the last few predators may die.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.integrate import LSODA
from scipy.special import betainc, expit, logit, logsumexp

from ...model.entries import Floats
from ..calibration import MOST_EARLY_FLUCTUATION, SETTLED_DISTANCE, TRANSIENT_DELAY_WEIGHT
from ..unexpanded.coefficients import UnexpandedDiffusion
from ..unexpanded.rates import OwnRates
from .logs import gaps, of_a_delay

_LONGEST, _MOST_STEPS = 1e3, 2_000  # return times, and steps; the way ends within these, or is not followed


def errors(own: UnexpandedDiffusion, counts: Floats, z0: float) -> Floats:
    """Return the errors in the logarithms [quantity] that arise on the way from the initial counts."""
    transient, slowest = _Transient(own), own.manifold.reduced.lambda2
    if not 0 < z0 < 1 or slowest is None or transient.distance(counts) <= SETTLED_DISTANCE:
        return np.zeros(4)
    longest = _LONGEST / -slowest
    end = transient.followed(counts, longest)
    if end is None or not all(transient.arrives(other, longest) for other in transient.perturbed(counts, time=end[0])):
        return np.full(4, math.inf)
    time, z, selection, genetic_drift = end
    predicted = own.diffusion.logs(np.array([z0]))
    selected = float(expit(logit(z) - selection))
    in_the_mean = gaps(predicted, own.diffusion.logs(np.array([selected])))
    by_genetic_drift = gaps(predicted[:, 0], _averaged(own, z0, F=-math.expm1(-abs(genetic_drift))))
    delay = of_a_delay(
        np.array([TRANSIENT_DELAY_WEIGHT * time * min(abs(genetic_drift) / min(z0, 1 - z0), 1.0)]), predicted
    )
    return np.asarray((in_the_mean + delay)[:, 0] + by_genetic_drift)


class _Transient:
    """The deterministic flow of the counts [type] under the model's own rates."""

    def __init__(self, own: UnexpandedDiffusion) -> None:
        self.own, self.types = own, own.model.types
        self.of_A, self.of_both = self.types.A.counted, self.types.A.counted + self.types.B.counted

    def _frequency(self, counts: Floats) -> float:
        return float(np.clip(counts @ self.of_A / (counts @ self.of_both), 1e-300, 1 - 1e-16))

    def _on_the_manifold(self, p: float) -> Floats:
        return np.asarray(self.own.manifold.at(np.array([p]), displaced=True)[0][0])

    def distance(self, counts: Floats) -> float:
        """Return how far the densities are from the manifold: each deme's gene copies, and each type that has none.

        A gap of up to one standard deviation does not count, as genetic drift makes those all the time.
        """

        def densities(state: Floats) -> Floats:
            return np.concatenate([self.types.by_node(state * self.of_both), state[self.types.carries_nothing]])

        here, there = densities(counts), densities(self._on_the_manifold(self._frequency(counts)))
        allowed = self.own.manifold.relative_displacement**2 * there + np.sqrt(there)  # h is of first order only
        return float(((abs(here - there) - allowed) / np.maximum(there, 1)).max())

    def _velocity(self, _: float, state: Floats) -> Floats:
        """Return the rates of change of the counts, of the diffusion's selection, and of the excess genetic drift."""
        counts = np.maximum(state[:-2], 0.0)
        p, own = self._frequency(counts), self.own
        both = np.array([counts, self._on_the_manifold(p)])
        rates = OwnRates(own.model, both)
        gradient_of_p = (self.of_A - p * self.of_both) / (both @ self.of_both)[:, None]
        here, there = rates.increments(gradient_of_p).variance / (p * (1 - p))
        return np.append(rates.drift[0], [np.interp(p, own.z, own.table.c * own.table.b), here - there])

    def perturbed(self, counts: Floats, time: float) -> Iterator[Floats]:
        """Yield the counts as their initial fluctuations may move them in this time, by one standard deviation.

        The gene copies go down and up, by a limited fraction. Each local type that has none, such as a predator, goes
        down.
        """
        most = MOST_EARLY_FLUCTUATION * float(counts @ self.of_both)
        yield from (self._moved(counts, 1.0 * self.of_both, time, sign, at_most=most) for sign in (-1, 1))
        local_types = np.arange(len(counts)) % self.types.per_node
        for local in np.unique(local_types[self.types.carries_nothing]):
            yield self._moved(counts, 1.0 * (local_types == local), time, sign=-1, at_most=math.inf)

    def _moved(self, counts: Floats, weights: Floats, time: float, sign: int, at_most: float) -> Floats:
        """Return the counts, each moved as it covaries with their weighted sum. That keeps any conserved totals."""
        rates = OwnRates(self.own.model, counts[None])
        variance = float(rates.increments(weights[None]).variance[0])
        if variance <= 0:
            return counts
        deviation = min(math.sqrt(variance * time), at_most)
        regression = rates.covariance(weights[None])[0] / variance
        return np.asarray(np.maximum(counts + sign * deviation * regression, 0.0))

    def arrives(self, counts: Floats, longest: float) -> bool:
        return self.distance(counts) <= SETTLED_DISTANCE or self.followed(counts, longest) is not None

    def followed(self, counts: Floats, longest: float) -> tuple[float, float, float, float] | None:
        """Return the time taken, z at the end, and the two sums; None if the densities do not settle."""
        tolerances = np.r_[np.full(len(counts), 1e-6), 1e-6, 1e-9]
        flow = LSODA(self._velocity, 0, np.r_[counts, 0, 0], longest, rtol=1e-4, atol=tolerances)
        for _ in range(_MOST_STEPS):
            with np.errstate(all="ignore"):
                flow.step()
            end, (selection, genetic_drift) = np.maximum(flow.y[:-2], 0.0), flow.y[-2:]
            has_died_out = end @ self.of_both < 1 / 2
            if flow.status != "running" or has_died_out or not np.isfinite(flow.y).all():
                return None
            if self.distance(end) <= SETTLED_DISTANCE:
                break
        else:
            return None
        p = self._frequency(end)
        (neutral,), (values,) = self.own.manifold.at(np.array([p]), displaced=False)
        z = p + float(values @ (end - neutral))
        return float(flow.t), min(max(z, p / 2), (1 + p) / 2), selection, genetic_drift


def _averaged(own: UnexpandedDiffusion, z0: float, F: float) -> Floats:
    """Return the four logarithms, averaged over initial frequencies with the mean z0 and the variance F z0 (1 - z0)."""
    concentration = 1 / min(max(F, 1e-9), 1 - 1e-9) - 1
    below = betainc(concentration * z0, concentration * (1 - z0), own.z)
    weights = np.diff(below, prepend=0.0, append=1.0).clip(min=0)
    midpoints = np.r_[0, expit(own.t[:-1] + np.diff(own.t) / 2), 1]
    log_Q, log_T, log_T_fixation, log_T_loss = own.diffusion.logs(midpoints)
    with np.errstate(all="ignore"):
        log_loss = np.log(-np.expm1(log_Q))
        Q, T, loss, fixing, losing = (
            logsumexp(logs, b=weights)
            for logs in (log_Q, log_T, log_loss, log_Q + log_T_fixation, log_loss + log_T_loss)
        )
        return np.array([Q, T, fixing - Q, losing - loss])
