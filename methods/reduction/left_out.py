"""What the paper's diffusion leaves out, as errors in the logarithms of Q and the times, under constant selection.

The first corrections in s and in F = F_ST/(1 - F_ST) take two sparse solves. They are those of the refined method's
first order (`pairs.py`), with each deme's variance taken from its sojourn time alone, which holds to order 1/D.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...model.entries import Floats
from ..diffusions import Diffusion, gaps, log_chances, logs
from . import series
from .reduced import solved_diffusion, weighted
from .selection import Selection, linear_gradient
from .sparse import SparseNetwork

_HOPELESS = 100  # a displacement beyond which the higher orders only grow, and may overflow
_DOUBT = 0.2  # the share of the early correction to T that is taken as uncertain


class Starts(NamedTuple):
    """The frequencies `x` [start, deme] of some starts, and their slow coordinates `z` [start]."""

    x: csr_array
    z: Floats


def errors(selection: Selection, x: Floats, predicted: Floats, F: float, displacement: float) -> Floats:
    """Return the errors in the predicted logarithms [quantity], from the frequencies x [deme]."""
    z = weighted(selection.network.u[selection.network.model.types.of_deme], x)
    starts = Starts(csr_array(x[None]), np.array([z]))
    return _errors(selection, starts, predicted[:, None], logs, F, displacement)[:, 0]


def errors_of_mutants(selection: Selection, log_Q: Floats, F: float, displacement: float) -> Floats:
    """Return the errors in the predicted log Q [deme] of one mutant."""
    network = selection.network
    nodes = network.model.types.of_deme
    one = network.model.types.mutant_size / (network.beta[nodes] * float(network.model.N))
    starts = Starts(csr_array(diags_array(one)), network.u[nodes] * one)
    return _errors(selection, starts, log_Q, log_chances, F, displacement)


def _errors(
    selection: Selection,
    starts: Starts,
    predicted: Floats,
    solved: Callable[[Diffusion, Floats], Floats],
    F: float,
    displacement: float,
) -> Floats:
    """Return the first corrections to the predicted logarithms, plus the size of the next ones."""
    if displacement > _HOPELESS:
        return np.where((starts.z > 0) & (starts.z < 1), math.inf, np.zeros(predicted.shape))
    paper = solved_diffusion(selection, 2)
    second, third, fourth = (solved(solved_diffusion(selection, order), starts.z) for order in (2, 3, 4))
    higher_orders = gaps(second, third) + gaps(third, fourth)

    strength = abs(float(selection.network.model.s)) * selection.largest_trait
    noise_change = displacement + strength / 2  # the size of the first correction to the noise
    # Its second correction rescales the drift over the noise, which matters where a balance has built a deep well.
    rescaled = replace(paper, p=[coefficient * (1 + strength * noise_change) for coefficient in paper.p])
    following = higher_orders + gaps(second, solved(rescaled, starts.z))
    return np.asarray(gaps(predicted, solved(*corrected(selection, starts, F))) + following)


def _at_finite_N(network: SparseNetwork, starts: Starts) -> Floats:
    """Return z [start] with the reproductive values at this N."""
    change = network.generator_at_finite_N.stationary / network.counts - network.u
    z = starts.z + starts.x @ change[network.model.types.of_deme]
    return np.where((starts.z > 0) & (starts.z < 1), z.clip(0, 1), starts.z)


class _Coordinate(NamedTuple):
    """The slow coordinate gains s times gradient(z) . (x - z) - bend . (x - z)**2. Each has a column for each node."""

    gradient: Floats  # a polynomial in z
    bend: Floats


def corrected(selection: Selection, starts: Starts, F: float) -> tuple[Diffusion, Floats]:
    """The diffusion and its starts with the first corrections, where a1, a2 and a3 are constants."""
    network = selection.network
    N, s = float(network.model.N), float(network.model.s)
    kappa = float(selection.drift(1)[0][0]) / network.b1
    coordinate = _coordinate(selection, kappa)
    second, tilt = selection.second_order(coordinate.gradient, kappa)

    # The variance between the demes takes from the order s of selection.
    kappa -= 2 * float(coordinate.bend @ network.noise) / (N * network.b1 * (1 + F))
    b1 = _noise_at_finite_N(network, F)
    drift = [b1 * coefficient for coefficient in series.summed([[0.0], [kappa], second], s)]

    # The noise gains the factor 1 + s tilt(z), here kept from 1/2 to 3/2.
    at_zero, at_one = np.clip([s * tilt[0], s * tilt.sum()], -0.5, 0.5)
    diffusion = Diffusion(*network.model.clock.timed(N, b1), drift, (1 + at_zero, at_one - at_zero))
    return diffusion, _moved_starts(network, coordinate, starts.x, _at_finite_N(network, starts))


def _coordinate(selection: Selection, kappa: float) -> _Coordinate:
    """It makes up for the part of u . A_1 - (kappa/2) u B_0 u that varies between the demes.

    The gradient of that forcing is odd (1 - 2z) + even. So in one deme alone it is odd x(1 - x), but for a linear term.
    """
    network = selection.network
    forcing = linear_gradient(selection.placed.moment(1, 1), network.weights)
    forcing -= kappa / 2 * linear_gradient(network.neutral_noise, network.squares)
    odd = -forcing[1] / 2
    even = forcing[0] - odd
    w, v = (network.generator.relaxed(part, transposed=True) if part.any() else part for part in (odd, even))
    return _Coordinate(np.array([w + v, -2 * w]), odd * network.sojourn / 2)


def _moved_starts(network: SparseNetwork, coordinate: _Coordinate, x: csr_array, z: Floats) -> Floats:
    """Return the corrected slow coordinates. The change is made to the odds, which keeps them between 0 and 1."""
    nodes = network.model.types.of_deme
    at_zero, per_z, bend = ((part / network.counts)[nodes] for part in (*coordinate.gradient, coordinate.bend))
    linear = x @ at_zero - z * at_zero.sum() + z * (x @ per_z - z * per_z.sum())
    quadratic = x.power(2) @ bend - 2 * z * (x @ bend) + z**2 * bend.sum()
    spread = np.where((z > 0) & (z < 1), z * (1 - z), np.inf)
    log_odds_change = np.clip(float(network.model.s) * (linear - quadratic) / spread, -30, 30)
    return np.asarray(z / (z + (1 - z) * np.exp(-log_odds_change)))


def _noise_at_finite_N(network: SparseNetwork, F: float) -> float:
    """b1 from the rule's own noise at this N, less what births at home lose to local inbreeding."""
    placed, (to, _, _, home) = network.placed, network.placed.links
    noise = 2 * placed.moment(2, 0, finite_N=True).at(np.full(placed.size, 0.5))
    from_home = np.bincount(to[home], network.neutral_noise.slopes(0).on_links[home], placed.size).astype(float)
    if network.model.clock.is_discrete:  # the noise goes with p(1 - p), where p is the mean over the parents
        from_home = network.noise * network.at_home**2
    inbreeding = network.noise * network.sojourn / (placed.N * (1 + F))
    return max(float(network.squares @ (noise - from_home * inbreeding)), network.b1 / (1 + 2 * F))


def transient(network: SparseNetwork, x: Floats, log_T: float) -> tuple[float, float]:
    """What the diffusion misses of log T while the rarer allele is still local; and the doubt in that.

    Until it spreads, a lineage lasts as its individuals' lifetimes allow, not as its weight u suggests. And
    in any one deme a single individual's time falls short of the diffusion's by 1 - 0.577 lifetimes.
    """
    N, nodes = float(network.model.N), network.model.types.of_deme
    rare = x if network.u[nodes] @ x <= 0.5 else 1 - x
    individuals = rare * N * network.beta[nodes]
    unit = float(network.model.clock.drift_time)
    lifetime = unit / (network.noise * network.beta)[nodes]
    by_weight = (network.u * unit / (network.beta * network.b1))[nodes]  # the lifetime that the diffusion allows
    all_lifetimes = float(individuals @ lifetime) or 1.0
    until_it_spreads = np.log1p(unit * network.sojourn[nodes] / all_lifetimes)

    over_T = math.exp(min(-log_T, 600))
    local = float(individuals * (lifetime - by_weight) @ until_it_spreads) * over_T
    single = (1 - np.euler_gamma) * all_lifetimes / max(individuals.sum(), 1) * over_T
    early = local - single
    return math.copysign(math.log1p(abs(early)), early), _DOUBT * math.log1p(abs(local) + single)
