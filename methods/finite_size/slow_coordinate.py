"""The second order in s of a haploid life cycle, for a slow coordinate that is corrected at first order.

The coordinate is z + s g(z) . (x - z). With the moments taken where all frequencies equal z, its variance gains s C,
where C = 2 u B_0 g + u B_1 u. As N grows, and with kappa = a1/b1,

    the order s**2 of the drift term over the variance is    (g . A_1 + u . A_2 - kappa C/2) / (b1 z(1 - z))
    the order s of the variance, over its first, is          (C + grad(u B_0 u) . h_1) / (2 b1 z(1 - z))
"""

import numpy as np

from ...model.entries import Floats
from ..reduction import series
from ..reduction.network import NeutralNetwork
from ..reduction.profile import Profile


def second_order(network: NeutralNetwork, profile: Profile, gradient: Floats, kappa: float) -> tuple[Floats, Floats]:
    """Return those two polynomials in z under constant selection, for the linear g with these [power, node]."""
    moment, draws = network.rule.moment, network.model.clock.is_discrete
    z = series.nodes(max(1, moment(2, 1).degree - 2, moment(3, 0).degree - 2 if draws else 0))
    g, slope = (part[0] + z[:, None] * part[1] for part in (gradient, moment(2, 0).linear_gradient(network.squares)))
    C = 4 * g @ (network.u * network.b) + moment(2, 1).over_spread(z) @ network.squares
    if draws:  # the skew of a generation, as in `symbolic/finite_size/generators.py`
        C -= kappa / 3 * moment(3, 0).over_spread(z) @ (network.squares * network.u)
    drift = np.sum(g * moment(1, 1).over_spread(z), axis=1) + moment(1, 2).over_spread(z) @ network.weights
    second = drift - kappa * C / 2
    tilt = (C + np.sum(slope * profile.displacement(z), axis=1)) / 2
    return series.powers_of_z(series.scalar(second / network.b1)), series.powers_of_z(series.scalar(tilt / network.b1))
