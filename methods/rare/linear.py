"""The factorings that branching processes need."""

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array, diags_array, eye_array, sparray
from scipy.sparse.linalg import splu

from ...model.entries import Floats
from .lineages import Solve

_DENSE = 60  # equations, up to which a sparse factoring is the slower


def is_dense(matrix: sparray) -> bool:
    return bool(matrix.shape[0] <= _DENSE or matrix.nnz > matrix.shape[0] ** 2 / 20)


def factored(matrix: sparray | Floats) -> Solve:
    """Of any matrix over the demes."""
    if isinstance(matrix, np.ndarray) or is_dense(matrix):
        lu, pivots, _ = lapack.dgetrf(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())

        def dense(b: Floats, transposed: bool = False) -> Floats:
            return np.asarray(lapack.dgetrs(lu, pivots, b, trans=int(transposed))[0])

        return dense
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def sparse(b: Floats, transposed: bool = False) -> Floats:
        return np.asarray(factors.solve(b, "T" if transposed else "N"))

    return sparse


def identity_less(scale: Floats, matrix: sparray | Floats) -> sparray | Floats:
    """1 - diag(scale) matrix."""
    if isinstance(matrix, np.ndarray):
        return np.eye(len(scale)) - scale[:, None] * matrix
    return eye_array(len(scale)) - diags_array(scale) @ matrix


class Band:
    """A matrix R with entries near its diagonal only, as the moves within many demes are."""

    def __init__(self, matrix: csr_array) -> None:
        self.matrix = matrix
        listed = matrix.tocoo()
        self.width = int(abs(listed.row - listed.col).max(initial=1))
        self._band = np.zeros((2 * self.width + 1, matrix.shape[0]))  # as LAPACK stores it, column by column
        self._band[self.width + listed.row - listed.col, listed.col] = listed.data

    def factored(self, diagonal: Floats, scale: Floats | None = None) -> Solve:
        """Of diag(diagonal) - diag(scale) R."""
        width, size = self.width, len(diagonal)
        band = -self._band
        if scale is not None:  # the entry of row r of the band in column j is in the row j + r - width of the matrix
            band *= np.lib.stride_tricks.sliding_window_view(np.pad(scale, width), size)
        band[width] += diagonal
        if width == 1 and size > 2:
            *factors, _ = lapack.dgttrf(band[2, :-1], band[1], band[0, 1:])

            def tridiagonal(b: Floats, transposed: bool = False) -> Floats:
                return np.asarray(lapack.dgttrs(*factors, b, trans="T" if transposed else "N")[0])

            return tridiagonal
        lu, pivots, _ = lapack.dgbtrf(np.vstack([np.zeros((width, size)), band]), width, width)

        def banded(b: Floats, transposed: bool = False) -> Floats:
            return np.asarray(lapack.dgbtrs(lu, width, width, b, pivots, trans=int(transposed))[0])

        return banded
