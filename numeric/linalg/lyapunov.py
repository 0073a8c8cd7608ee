"""Lyapunov's equation H'S + SH = C for a dense H, and Stein's, M'SM - S = C with M = 1 + H.

Both are solved in Schur's form. With R = 1 + H/2, Stein's left side is H'SR + R'SH. So it
is Lyapunov's equation for H/R, whose right side is C divided by R on either side.
"""

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsyl

from ...model.entries import Entries, Floats


class Lyapunov:
    """A solver of either equation, for an H with one zero eigenvalue.

    `projection` is the projection on that mode, whose eigenvalue is moved to -`shift`, out of the way.
    """

    def __init__(self, H: Floats, projection: Floats, shift: float, is_discrete: bool) -> None:
        self._over_R = np.linalg.inv(np.eye(len(H)) + H / 2) if is_discrete else None
        flow = H if self._over_R is None else H @ self._over_R
        self._T, self._V = schur(flow - shift * projection)
        self._shift = shift

    def solve(self, C: Floats) -> Floats:
        """Return the solution S for the right side C."""
        V = self._V if self._over_R is None else self._over_R @ self._V
        return np.asarray(self._V @ _sylvester(self._T, self._T, V.T @ C @ V) @ self._V.T)

    @property
    def eigenvalues(self) -> Entries:
        """The eigenvalues of H, but for the zero."""
        T = self._T
        values = np.diag(T).astype(complex)
        for k in np.flatnonzero(np.diag(T, -1)):
            values[k : k + 2] = np.linalg.eigvals(T[k : k + 2, k : k + 2])
        values = np.delete(values, np.argmin(abs(values + self._shift)))
        return values if self._over_R is None else values / (1 - values / 2)


def _sylvester(A: Floats, B: Floats, C: Floats) -> Floats:
    """Solve A'X + XB = C for quasi-triangular A and B, by halves, so that the work is matrix products."""
    if max(C.shape) <= 48:
        X, scale, _ = dtrsyl(A, B, C, trana="T")
        return np.asarray(X / scale)
    if len(A) < len(B):
        return _sylvester(B, A, C.T).T
    half = len(A) // 2
    if A[half, half - 1] != 0:  # a pair of complex eigenvalues stays together
        half += 1
    top = _sylvester(A[:half, :half], B, C[:half])
    bottom = _sylvester(A[half:, half:], B, C[half:] - A[:half, half:].T @ top)
    return np.vstack([top, bottom])
