"""The first order of the refined reduction at finite N, for up to a few thousand demes.

The neutral chain maps quadratic functions f = x' S (1 - x) to quadratic functions. The slow coordinate z + s f and
the rate kappa solve

    L f + (the drift of z at order s) = (kappa/2) sum_i u_i**2 B_ii,        sum_ij S_ij = 0

which is a Lyapunov equation for S whose right side depends on the diagonal of S. That diagonal is found
by GMRES. Then dQ/ds at s = 0 is exactly f + N kappa z(1 - z)/2 (compare McAvoy and Allen 2021).
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, gmres

from ...model.entries import Floats
from ...model.errors import SkerryError
from ...numeric.linalg.lyapunov import Lyapunov
from ..reduction.network import NeutralNetwork
from ..reduction.pooled_moments import PooledRule
from ..reduction.profile import Profile
from .slow_coordinate import second_order

MAX_DEMES = 3_000


@dataclass(frozen=True)
class Matched:
    """phi = u . x + s x'S(1 - x). kappa(z), and the noise over 2z(1 - z), are polynomials for each order in s."""

    u: Floats
    S: Floats
    kappa: list[Floats]
    noise: list[Floats]


def applies(network: NeutralNetwork) -> bool:
    """Whether at finite N too the neutral drift is linear, and its noise and the drift of order s are quadratic."""
    degrees = {(1, 0): 1, (2, 0): 2, (1, 1): 2}
    return network.has_constant_selection and all(
        network.rule.moment(*key, finite_N=True).degree <= most for key, most in degrees.items()
    )


def matched(network: NeutralNetwork, profile: Profile) -> Matched:
    """For a network of single demes."""
    pairs = _Pairs(network)
    u = pairs.u
    S, kappa = pairs.solve(pairs.selection())
    _, inverse_noise = pairs.solve(np.outer(u, u))  # the forcing z(1 - z)
    rows, columns = S.sum(axis=1), S.sum(axis=0)
    gradient = np.array([rows, -rows - columns])  # of f, where all frequencies equal z
    second, tilt = second_order(network, profile, gradient, kappa)
    return Matched(
        u, S, [np.zeros(1), np.array([kappa]), second], [np.array([1 / inverse_noise]), tilt / inverse_noise]
    )


def spread_of(rule: PooledRule) -> csr_array:
    """The matrix in the neutral noise of `_Pairs`."""
    noise = rule.moment(2, 0, finite_N=True)
    # At x = 0, the slope of B_ii in x_j is spread_ij, and in x_i also the sum of row i.
    slopes = noise.slopes(0)
    jacobian = rule.by_node(slopes.on_links) + diags_array(slopes.own)
    spread = csr_array(jacobian - diags_array(jacobian.sum(axis=1) / 2))
    x = np.random.default_rng(0).random(rule.size)
    if not np.allclose(noise.at(x), x * (spread @ (1 - x)) + (1 - x) * (spread @ x), 1e-9, 0):
        raise SkerryError("this life cycle's noise is not that of pairs of individuals; use the paper's method")
    return spread


class _Pairs:
    """The neutral chain at finite N, on quadratic functions.

    Its noise is B_ii = sum_j spread_ij [x_i (1 - x_j) + x_j (1 - x_i)]: i takes an offspring from j, and they differ.
    Where generations are drawn, it is p_i (1 - p_i)/beta_i instead, with p = Mx and M = 1 + H.
    """

    def __init__(self, network: NeutralNetwork) -> None:
        self.rule, self.N = network.rule, float(network.model.N)
        self.generator, self.is_discrete = network.generator_at_finite_N, network.model.clock.is_discrete
        self.u = self.generator.stationary
        H = self.generator.rates.toarray() - np.diag(self.generator.out)
        if self.is_discrete:
            self.noise, self.M = network.b, self.rule.by_node(self.rule.links.weight)
        else:
            self.spread = spread_of(self.rule)
            self.noise = self.spread.sum(axis=1)
        self.shift = self.generator.out.mean() or 1.0  # moves the zero mode out of the way
        self.lyapunov = Lyapunov(H, self.u, self.shift, self.is_discrete)

    def selection(self) -> Floats:
        """The F for which u . A_1 = x' F (1 - x).

        Its symmetric part is minus half the Hessian. The rest only has to give the gradient d at x = 1/2.
        """
        drift, u = self.rule.moment(1, 1, finite_N=True), self.u
        d = drift.gradient(u, 0.5)
        return np.asarray(-drift.hessian(u, 0.5) / 2 + np.outer(d, u) - np.outer(u, d))

    def solve(self, forcing: Floats) -> tuple[Floats, float]:
        """S and kappa, for the forcing x' F (1 - x)."""
        size = len(forcing)
        S, kappa = self._step(np.zeros(size), forcing)

        def unexplained(diagonal: Floats) -> Floats:
            return diagonal - np.diag(self._step(diagonal, np.zeros(()))[0])

        operator, wanted = LinearOperator((size, size), unexplained, dtype=float), np.diag(S)
        diagonal, failed = gmres(operator, wanted, rtol=1e-11, restart=min(size, 60), maxiter=2)
        if failed and np.linalg.norm(unexplained(diagonal) - wanted) > 1e-6 * np.linalg.norm(wanted):
            raise SkerryError("migration is too weak for the refined method to converge; use the auto method")
        return self._step(diagonal, forcing) if diagonal.any() else (S, kappa)

    def _step(self, diagonal: Floats, forcing: Floats) -> tuple[Floats, float]:
        """Solve H'S + SH = C - F, or M'SM - S = C - F, where x'C(1 - x) = sum_i B_ii (diagonal_i/N + kappa u_i**2/2).

        The right side must sum to zero, which sets kappa.
        """
        u = self.u
        kappa = float((np.sum(forcing) - 2 * diagonal @ self.noise / self.N) / (u**2 @ self.noise))
        S = self.lyapunov.solve(self._sum_of_noises(diagonal / self.N + kappa * u**2 / 2) - forcing)
        left, right = (self._unshifted(self.shift * S.sum(axis=axis)) for axis in (1, 0))
        return S + np.outer(left, u) + np.outer(u, right), kappa

    def _sum_of_noises(self, weights: Floats) -> Floats:
        """C."""
        if self.is_discrete:
            return np.asarray((self.M.T @ self.M.multiply((2 * self.noise * weights)[:, None])).toarray())
        half = self.spread.multiply(weights[:, None]).toarray()
        return np.asarray(half + half.T)

    def _unshifted(self, sums: Floats) -> Floats:
        """S was for the shifted H, and terms along u undo the shift. In steps, 1/H gives way to 1/H + 1/2."""
        relaxed = self.generator.relaxed(sums, transposed=True)
        return relaxed - (sums - self.u * sums.sum()) / 2 if self.is_discrete else relaxed
