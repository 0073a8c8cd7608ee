"""What the paper's diffusion leaves out under constant selection, as errors in the logarithms of Q and the times.

The first corrections in s and in F = F_ST/(1 - F_ST) take two sparse solves. They are those of the refined method's
first order (`finite_size/pairs.py`), with each deme's variance taken from its sojourn time alone, which holds to order
1/D. The next orders in s of the drift term are added.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...model import entries
from ...model.caching import cached_property
from ...model.entries import Floats
from ..calibration import MOST_CHANGE_IN_VARIANCE, MOST_INBREEDING
from ..diffusion.diffusions import Diffusion, PolynomialDiffusion, log_of
from ..finite_size.pairs import second_order
from ..reduction import series
from ..reduction.manifold import weighted
from ..reduction.reduced import ReducedModel
from .logs import gaps

_HOPELESS = 100  # a displacement beyond which the higher orders only grow, and may overflow


class NextOrder:
    """The corrections to a reduction that `has_constant_selection`. They are found once, for all initial states.

    The slow coordinate gains s times gradient(z) . (x - z) - curvature . (x - z)**2. That makes up for the part of
    u . A_1 - (kappa/2) u B_0 u that varies between the demes, where kappa = a1/b1.
    """

    def __init__(self, reduced: ReducedModel) -> None:
        assert reduced.network
        assert reduced.profile
        self.reduced, self.network, self.profile = reduced, reduced.network, reduced.profile
        self.N, self.s = float(reduced.N), float(reduced.model.s)
        self.nodes = reduced.model.types.of_deme
        self.kappa = float(self.profile.of_order(1).coef[0]) / self.network.b1

    def errors(self, x: Floats, predicted: Floats) -> Floats:
        """Return the errors in the predicted logarithms [quantity], from the frequencies x [deme]."""
        z = np.array([weighted(self.network.u[self.nodes], x)])
        return self._errors(csr_array(x[None]), z, predicted[:, None], Diffusion.logs)[:, 0]

    def errors_of_mutants(self, log_Q: Floats) -> Floats:
        """Return the errors in the predicted log Q [deme] of one mutant."""
        one = self.reduced.model.types.mutant_size / (self.network.beta[self.nodes] * self.N)
        z = self.network.u[self.nodes] * one
        return self._errors(csr_array(diags_array(one)), z, log_Q, lambda diffusion, z0: log_of(diffusion.Q(z0)))

    def _errors(
        self, x: csr_array, z: Floats, predicted: Floats, solved: Callable[[Diffusion, Floats], Floats]
    ) -> Floats:
        """Return the first corrections plus the size of the next ones, for the states x [state, deme] at z [state]."""
        if (self.reduced.displacement or 0) > _HOPELESS:
            return np.where((z > 0) & (z < 1), math.inf, np.zeros(predicted.shape))
        second, third, fourth, rescaled = (solved(diffusion, z) for diffusion in self._variants)
        corrected = solved(self.diffusion, self._corrected_z(x, z))
        return np.asarray(
            gaps(predicted, corrected) + gaps(second, third) + gaps(third, fourth) + gaps(second, rescaled)
        )

    @cached_property
    def _variants(self) -> list[Diffusion]:
        """The diffusions to the orders 2, 3 and 4 in s; and the first of those with its drift term rescaled.

        The second correction to the variance rescales it so, which matters where a balance has built a deep well.
        """
        by_order = [self.reduced.diffusion_in_doubles(order) for order in (2, 3, 4)]
        paper = by_order[0]
        assert isinstance(paper, PolynomialDiffusion)
        strength = abs(self.s) * max(float(abs(trait).max()) for trait in self.network.rule.traits)
        first_correction = (self.reduced.displacement or 0) + strength / 2
        return [*by_order, replace(paper, p=[value * (1 + strength * first_correction) for value in paper.p])]

    @cached_property
    def _coordinate(self) -> tuple[Floats, Floats]:
        """The gradient [power of z, node], and the curvature [node].

        The gradient of the forcing is odd (1 - 2z) + even. So in one deme it is odd x(1 - x), but for a linear term.
        """
        network = self.network
        forcing = network.rule.moment(1, 1).linear_gradient(network.weights)
        forcing -= self.kappa / 2 * network.neutral_variance.linear_gradient(network.squares)
        odd = -forcing[1] / 2
        even = forcing[0] - odd
        w, v = (network.generator.relaxed(part, transposed=True) if part.any() else part for part in (odd, even))
        return np.array([w + v, -2 * w]), odd * network.sojourn / 2

    @cached_property
    def diffusion(self) -> PolynomialDiffusion:
        """The diffusion of the corrected slow coordinate."""
        network, (gradient, curvature), b1 = self.network, self._coordinate, self._b1_at_finite_N()
        second, tilt = second_order(network, self.profile, gradient, self.kappa)
        # The variance between the demes takes from the order s of selection.
        kappa = self.kappa - 2 * float(curvature @ network.b) / (self.N * network.b1 * (1 + network.variation))
        drift = [b1 * coefficient for coefficient in series.summed([[0.0], [kappa], second], self.s)]
        # The variance gains the factor 1 + s tilt(z).
        at_zero, at_one = np.clip(
            [self.s * tilt[0], self.s * tilt.sum()], -MOST_CHANGE_IN_VARIANCE, MOST_CHANGE_IN_VARIANCE
        )
        return PolynomialDiffusion(
            *network.model.clock.for_time_formulas(self.N, b1), drift, (1 + at_zero, at_one - at_zero)
        )

    def _b1_at_finite_N(self) -> float:
        """Return b1 from the rule's own variance at this N, less what births at home lose to local inbreeding."""
        network, rule, F = self.network, self.network.rule, self.network.variation
        b = 2 * rule.moment(2, 0, finite_N=True).at(np.full(rule.size, 0.5))
        if network.model.clock.is_discrete:  # the variance goes with p(1 - p), where p is the mean over the parents
            from_home = network.b * network.at_home**2
        else:
            to, _, _, home = rule.links
            from_home = entries.totals(to[home], network.neutral_variance.slopes(0).on_links[home], rule.size)
        inbreeding = network.b * network.sojourn / (self.N * (1 + F))
        return max(float(network.squares @ (b - from_home * inbreeding)), network.b1 / (1 + MOST_INBREEDING * F))

    def _corrected_z(self, x: csr_array, z: Floats) -> Floats:
        """Return the corrected slow coordinates. The change in s is made to the odds, which keeps them in range."""
        network, (gradient, curvature), is_inside = self.network, self._coordinate, (z > 0) & (z < 1)
        at_finite_N = network.generator_at_finite_N.stationary / network.counts - network.u
        z = np.where(is_inside, (z + x @ at_finite_N[self.nodes]).clip(0, 1), z)
        at_zero, per_z, curvature = ((part / network.counts)[self.nodes] for part in (*gradient, curvature))
        linear = x @ at_zero - z * at_zero.sum() + z * (x @ per_z - z * per_z.sum())
        quadratic = x.power(2) @ curvature - 2 * z * (x @ curvature) + z**2 * curvature.sum()
        spread = np.where((z > 0) & (z < 1), z * (1 - z), np.inf)
        log_odds_change = np.clip(self.s * (linear - quadratic) / spread, -30, 30)
        return np.asarray(z / (z + (1 - z) * np.exp(-log_odds_change)))
