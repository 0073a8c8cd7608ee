"""The first order of the refined reduction at finite N, for up to a few thousand demes.

The neutral chain maps quadratic functions f = x' S (1 - x) to quadratic functions. The slow coordinate z + s f and the
rate kappa solve

    L f + (the drift term of z at order s) = (kappa/2) sum_i u_i**2 B_ii,        sum_ij S_ij = 0

which is a Lyapunov equation for S whose right side depends on the diagonal of S. That diagonal is found by GMRES. Then
dQ/ds at s = 0 is exactly f + N kappa z(1 - z)/2 (compare McAvoy and Allen 2021). The second order in s is added in its
limit for large N.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, gmres

from ...model.entries import Floats
from ...model.errors import SkerryError
from ...numeric.linalg.lyapunov import Lyapunov
from ...numeric.linalg.solver import ErgodicGenerator
from ..reduction import series
from ..reduction.network import NeutralNetwork
from ..reduction.pooled_moments import PooledRule
from ..reduction.profile import Profile

MAX_DEMES = 3_000


@dataclass(frozen=True)
class Matched:
    """The slow coordinate u . x + s x'S(1 - x) of the first order, with the diffusion that it follows.

    `kappa` and `b`, the variance over 2z(1 - z), hold the coefficients of a polynomial in z for each order in s.
    """

    u: Floats
    S: Floats
    kappa: list[Floats]
    b: list[Floats]

    def correction(self, x: Floats) -> Floats:
        """Return x'S(1 - x), for frequencies [..., deme]."""
        return np.asarray(((x @ self.S) * (1 - x)).sum(axis=-1))

    def correction_of_mutants(self, frequency: Floats) -> Floats:
        """Return x'S(1 - x) for one mutant in each deme, which has this frequency [deme] there."""
        return np.asarray(frequency * (self.S.sum(axis=1) - frequency * np.diag(self.S)))


def applies(network: NeutralNetwork) -> bool:
    """Return whether at finite N too the neutral drift term is linear, and B and the order s are quadratic."""
    degrees = {(1, 0): 1, (2, 0): 2, (1, 1): 2}
    return network.has_constant_selection and all(
        network.rule.moment(*key, finite_N=True).degree <= most for key, most in degrees.items()
    )


def matched(network: NeutralNetwork, profile: Profile) -> Matched:
    """Return the first order for a network of single demes."""
    pairs = _Pairs(network)
    u = pairs.u
    S, kappa = pairs.solve(pairs.selection())
    _, inverse_b = pairs.solve(np.outer(u, u))  # the forcing z(1 - z)
    rows, columns = S.sum(axis=1), S.sum(axis=0)
    gradient = np.array([rows, -rows - columns])  # of f, where all frequencies equal z
    second, tilt = second_order(network, profile, gradient, kappa)
    return Matched(u, S, [np.zeros(1), np.array([kappa]), second], [np.array([1 / inverse_b]), tilt / inverse_b])


def spread_of(rule: PooledRule) -> csr_array:
    """Return the matrix `spread` of the neutral diffusion coefficient, as `_Pairs` defines it."""
    variance = rule.moment(2, 0, finite_N=True)
    # At x = 0, the slope of B_ii in x_j is spread_ij, and in x_i also the sum of row i.
    slopes = variance.slopes(0)
    jacobian = rule.by_node(slopes.on_links) + diags_array(slopes.own)
    spread = csr_array(jacobian - diags_array(jacobian.sum(axis=1) / 2))
    x = np.random.default_rng(0).random(rule.size)
    if not np.allclose(variance.at(x), x * (spread @ (1 - x)) + (1 - x) * (spread @ x), 1e-9, 0):
        raise SkerryError(
            "this life cycle's diffusion coefficient is not that of pairs of individuals; use the paper's method"
        )
    return spread


class PairEquation:
    """The equation H X + X H' = C for two independent ancestral lineages with the generator H.

    In generations it is M X M' - X = C, with M = 1 + H. If it is `transposed`, H' takes the place of H. As H is
    singular, C must have no part in its zero mode, and X is free by a multiple of that.
    """

    def __init__(self, generator: ErgodicGenerator, is_discrete: bool, transposed: bool) -> None:
        self._generator, self._is_discrete, self._transposed = generator, is_discrete, transposed
        self.H = generator.rates.toarray() - np.diag(generator.out)
        self.shift = generator.out.mean() or 1.0  # moves the zero mode out of the way
        u, ones = generator.stationary, np.ones(len(self.H))
        self._left: Floats = ones if transposed else u  # the two null vectors
        self._right: Floats = u if transposed else ones
        if transposed:
            self._lyapunov = Lyapunov(self.H, u, self.shift, is_discrete)
        else:
            self._lyapunov = Lyapunov(self.H.T, u[:, None], self.shift, is_discrete)

    def solve(self, C: Floats) -> Floats:
        """Return X. It is found for the shifted H, and terms along the zero mode then undo the shift."""
        X = self._lyapunov.solve(C)
        rows, columns = self._unshifted(X @ self._left), self._unshifted(self._left @ X)
        return np.asarray(X + np.outer(rows, self._right) + np.outer(self._right, columns))

    def _unshifted(self, sums: Floats) -> Floats:
        """Return the shift times minus the group inverse of H, on these sums. In generations 1/H becomes 1/H + 1/2."""
        relaxed = self._generator.relaxed(sums, self._transposed)
        if self._is_discrete:
            relaxed = relaxed - (sums - self._right * (self._left @ sums)) / 2
        return np.asarray(self.shift * relaxed)


class _Pairs:
    """The neutral chain at finite N, on quadratic functions.

    Its diffusion coefficient is B_ii = sum_j spread_ij [x_i (1 - x_j) + x_j (1 - x_i)]: i takes an offspring from j,
    and they differ. Where generations are drawn, it is p_i (1 - p_i)/beta_i instead, with p = Mx and M = 1 + H.
    """

    def __init__(self, network: NeutralNetwork) -> None:
        self.rule, self.N = network.rule, float(network.model.N)
        self.u, self.is_discrete = network.generator_at_finite_N.stationary, network.model.clock.is_discrete
        if self.is_discrete:
            self.b, self.M = network.b, self.rule.by_node(self.rule.links.weight)
        else:
            self.spread = spread_of(self.rule)
            self.b = self.spread.sum(axis=1)
        self.equation = PairEquation(network.generator_at_finite_N, self.is_discrete, transposed=True)

    def selection(self) -> Floats:
        """Return the F for which u . A_1 = x' F (1 - x).

        Its symmetric part is minus half the Hessian. The rest only has to give the gradient d at x = 1/2.
        """
        drift, u = self.rule.moment(1, 1, finite_N=True), self.u
        d = drift.gradient(u, 0.5)
        return np.asarray(-drift.hessian(u, 0.5) / 2 + np.outer(d, u) - np.outer(u, d))

    def solve(self, forcing: Floats) -> tuple[Floats, float]:
        """Return S and kappa, for the forcing x' F (1 - x)."""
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
        kappa = float((np.sum(forcing) - 2 * diagonal @ self.b / self.N) / (u**2 @ self.b))
        return self.equation.solve(self._sum_of_variances(diagonal / self.N + kappa * u**2 / 2) - forcing), kappa

    def _sum_of_variances(self, weights: Floats) -> Floats:
        """Return the C for which x'C(1 - x) is the sum of weights_i B_ii."""
        if self.is_discrete:
            return np.asarray((self.M.T @ self.M.multiply((2 * self.b * weights)[:, None])).toarray())
        half = self.spread.multiply(weights[:, None]).toarray()
        return np.asarray(half + half.T)


def second_order(network: NeutralNetwork, profile: Profile, gradient: Floats, kappa: float) -> tuple[Floats, Floats]:
    """Return the second order in s under constant selection, for a slow coordinate that is corrected at first order.

    The coordinate is z + s g(z) . (x - z), where g is linear with the coefficients `gradient` [power, node]. With the
    moments taken where all frequencies equal z, its variance gains s C, where C = 2 u B_0 g + u B_1 u. As N grows, and
    with kappa = a1/b1, the two polynomials in z that are returned are

        the order s**2 of the drift term over the variance    (g . A_1 + u . A_2 - kappa C/2) / (b1 z(1 - z))
        the order s of the variance, over its first           (C + grad(u B_0 u) . h_1) / (2 b1 z(1 - z))
    """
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
