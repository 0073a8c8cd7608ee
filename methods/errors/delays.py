"""The times that no diffusion of z has: while a rare allele is still local, and while a sweep crosses the network."""

import math
from collections.abc import Callable

import numpy as np

from ...model.entries import Floats
from ..calibration import EARLY_TIME_UNCERTAINTY, LOW_REPRODUCTIVE_VALUE, SECOND_ORDER_IN_F, SWEEP_CROSSING_WEIGHT
from ..reduction.manifold import weighted
from ..reduction.network import NeutralNetwork
from ..reduction.reduced import ReducedModel
from .logs import in_the_times, of_a_delay


def with_delays(
    reduced: ReducedModel, x: Floats, predicted: Floats, of_the_series: Callable[[Floats], Floats]
) -> Floats:
    """Return the errors in the predicted logarithms [quantity] of a haploid life cycle, from the frequencies x [deme].

    `of_the_series` gives those from cutting the series in s, once it is told what the early phase adds to each.
    """
    network = reduced.network
    assert network
    if not 0 < x.mean() < 1:
        return of_the_series(np.zeros(4))
    early, uncertainty = early_phase(network, x, predicted[1])
    early_time = math.expm1(min(abs(early) + uncertainty, 100)) * math.exp(min(predicted[1], 600))
    errors = of_the_series(np.array([0, early, 0, 0])) + in_the_times(SECOND_ORDER_IN_F * network.variation**2)
    errors += np.r_[0, uncertainty, of_a_delay(early_time, predicted)[2:]]
    return np.asarray(np.maximum(errors, of_a_delay(_time_to_cross(reduced, network, x, predicted), predicted)))


def early_phase(network: NeutralNetwork, x: Floats, log_T: float) -> tuple[float, float]:
    """Return what the diffusion misses of log T while the rarer allele is still local, and the uncertainty in that.

    Until it spreads, a lineage lasts as its individuals' lifetimes allow, not as its reproductive value suggests. And
    in any one deme a single individual's time falls short of the diffusion's by 1 - 0.577 lifetimes.
    """
    N, nodes = float(network.model.N), network.model.types.of_deme
    rare = x if network.u[nodes] @ x <= 0.5 else 1 - x
    individuals = rare * N * network.beta[nodes]
    unit = float(network.model.clock.drift_time)
    lifetime = unit / (network.b * network.beta)[nodes]
    by_value = (network.u * unit / (network.beta * network.b1))[nodes]  # the lifetime that the diffusion allows
    all_lifetimes = float(individuals @ lifetime) or 1.0
    until_it_spreads = np.log1p(unit * network.sojourn[nodes] / all_lifetimes)

    over_T = math.exp(min(-log_T, 600))
    local = float(individuals * (lifetime - by_value) @ until_it_spreads) * over_T
    single = (1 - np.euler_gamma) * all_lifetimes / max(individuals.sum(), 1) * over_T
    early = local - single
    return math.copysign(math.log1p(abs(early)), early), EARLY_TIME_UNCERTAINTY * math.log1p(abs(local) + single)


def crossing(mixing: float, rate: float, Q: Floats | float, z: Floats | float) -> Floats:
    """Return what a diffusion may miss of T, T_fixation and T_loss while the winning allele crosses the network.

    A sweep at the `rate` r crosses as Fisher's wave in about 1/sqrt(r m), where m is the slowest rate of `mixing`.
    """
    time = SWEEP_CROSSING_WEIGHT / (mixing + math.sqrt(mixing * rate)) if math.isfinite(mixing) else 0.0
    return time * _parts_of_a_crossing(Q, z)


def _parts_of_a_crossing(Q: Floats | float, z: Floats | float) -> Floats:
    """Return the parts of a crossing that count in T, T_fixation and T_loss. The rarer the winner starts, the more."""
    return np.array([np.minimum(Q + (1 - Q) * z, 1 - Q + Q * (1 - z)), 1 - z, z])


def _time_to_cross(reduced: ReducedModel, network: NeutralNetwork, x: Floats, predicted: Floats) -> Floats:
    """Return `crossing` for an initial state. A sweep need not cross if it takes hold in every deme at once."""
    if reduced.lambda2 is None or reduced.pace is None:
        return np.zeros(3)
    u, unit, Q = np.asarray(reduced.u, float), float(reduced.model.clock.drift_time), math.exp(predicted[0])
    z = weighted(u, x)
    selection, genetic_drift = (float(rate(z)) for rate in reduced.pace)
    favoured = x if selection > 0 else 1 - x
    established = 2 * abs(selection) / genetic_drift * float((u * favoured).min())
    times = crossing(-reduced.lambda2 / unit, abs(selection) / unit, Q, z)
    times[[0, 1 if selection > 0 else 2]] *= math.exp(-established)
    return times + unit * _time_downstream(network) * _parts_of_a_crossing(Q, z)


def _time_downstream(network: NeutralNetwork) -> float:
    """Return the longest mean time that an ancestral lineage spends in demes of little reproductive value.

    Those follow the others with that delay, which no eigenvalue shows where they lie in a row, as down a river.
    """
    is_downstream = network.u / network.beta * (network.counts @ network.beta) < LOW_REPRODUCTIVE_VALUE
    return float(network.generator.relaxed(is_downstream.astype(float)).max()) if is_downstream.any() else 0.0
