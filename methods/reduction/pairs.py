"""The first order of the refined reduction at finite N, for up to a few thousand demes.

The neutral chain maps quadratic functions f = sum_ij S_ij x_i (1 - x_j) to quadratic functions. The
slow coordinate z + s f and the rate kappa solve

    L f + (the drift of z at order s) = (kappa/2) sum_i u_i**2 B_ii,        sum_ij S_ij = 0

which is a Lyapunov equation for S whose right side depends on the diagonal of S. That diagonal is found
by GMRES. Then dQ/ds at s = 0 is exactly f + N kappa z(1 - z)/2 (compare McAvoy and Allen 2021).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsyl
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, gmres

from ...model.entries import Floats
from ...model.errors import SkerryError
from .sparse import SparseNetwork

MAX_DEMES = 3_000


@dataclass(frozen=True)
class Matched:
    """phi = z + s x'S(1 - x); kappa(z) and the noise over 2z(1 - z) as coefficients of s**k z**m."""

    S: Floats
    kappa: Floats
    noise: Floats


def matched(network: SparseNetwork, N: float) -> Matched:
    """For a network of single demes with constant alpha."""
    pairs, u, alpha = _Pairs(network, N), network.u, network.alpha[:, 0]
    S, kappa = pairs.solve(np.diag((u * network.beta) @ pairs.spread * alpha))
    _, inverse_noise = pairs.solve(np.outer(u, u))
    second, tilt = network.second_order(S.sum(axis=1), kappa)
    return Matched(S, np.array([[0, 0], [kappa, 0], second]), np.array([[1, 0], tilt]) / inverse_noise)


class _Pairs:
    def __init__(self, network: SparseNetwork, N: float) -> None:
        self.network, self.N, size = network, N, len(network.u)
        to, source, rate, home = network.flows
        sizes = network.beta[to] * N
        self.spread = csr_array((rate * sizes / (sizes - home) / network.beta[to] ** 2, (to, source)), (size, size))
        self.noise = self.spread.sum(axis=1)
        self.shift = network.generator.out.mean() or 1.0  # moves the zero mode out of the way
        self.T, self.V = schur(network.H.toarray() - self.shift * network.u)

    def solve(self, forcing: Floats) -> tuple[Floats, float]:
        """S and kappa, for the forcing x' F (1 - x)."""
        size = len(forcing)
        S, kappa = self._step(np.zeros(size), forcing)
        operator = LinearOperator((size, size), lambda d: d - np.diag(self._step(d, 0.0)[0]), dtype=float)
        diagonal, failed = gmres(operator, np.diag(S), rtol=1e-11, restart=min(size, 60), maxiter=2)
        if failed and np.linalg.norm(operator @ diagonal - np.diag(S)) > 1e-6 * np.linalg.norm(np.diag(S)):
            raise SkerryError("migration is too weak for the refined method to converge; use exact or simulate")
        return self._step(diagonal, forcing) if diagonal.any() else (S, kappa)

    def _step(self, diagonal: Floats, forcing: Any) -> tuple[Floats, float]:
        u, V = self.network.u, self.V
        kappa = float((np.sum(forcing) - 2 * diagonal @ self.noise / self.N) / (u**2 @ self.noise))
        half = self.spread.multiply((diagonal / self.N + kappa * u**2 / 2)[:, None]).toarray()
        S = V @ _sylvester(self.T, self.T, V.T @ (half + half.T - forcing) @ V) @ V.T
        v = self.network.generator.relaxed(self.shift * S.sum(axis=1), transposed=True)
        return S + np.outer(u, v) + np.outer(v, u), kappa


def _sylvester(A: Floats, B: Floats, C: Floats) -> Floats:
    """Solve A'X + XB = C for quasi-triangular A and B, by halves, so that the work is matrix products."""
    if max(C.shape) <= 48:
        X, scale, _ = dtrsyl(A, B, C, trana="T")
        return np.asarray(X / scale)
    if len(A) < len(B):
        return _sylvester(B, A, C.T).T
    h = len(A) // 2
    h += int(A[h, h - 1] != 0)
    top = _sylvester(A[:h, :h], B, C[:h])
    return np.vstack([top, _sylvester(A[h:, h:], B, C[h:] - A[:h, h:].T @ top)])
