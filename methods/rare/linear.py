"""The factorings that branching processes need."""

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import diags_array, sparray
from scipy.sparse.linalg import splu

from ...model.entries import Floats
from .lineages import Solve

_DENSE = 60  # equations, up to which a sparse factoring is the slower
_NOTHING = 1e-30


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


def diagonal_less(diagonal: Floats, scale: Floats, matrix: sparray | Floats) -> sparray | Floats:
    """diag(diagonal) - diag(scale) matrix."""
    if isinstance(matrix, np.ndarray):
        return np.diag(diagonal) - scale[:, None] * matrix
    return diags_array(diagonal) - diags_array(scale) @ matrix


class Band:
    """A matrix R with entries near its diagonal only, as the moves within many demes are, and none on it.

    `diagonals[k][i]` is the entry in row i and column i + k.
    """

    def __init__(self, diagonals: dict[int, Floats]) -> None:
        self.diagonals, self.width = diagonals, max(map(abs, diagonals))

    @classmethod
    def of_blocks(cls, blocks: Floats) -> "Band":
        """From square blocks [block, row, column] along the diagonal. Far diagonals that hold nothing are left out."""
        diagonals = {}
        for k in (k for k in range(1 - blocks.shape[1], blocks.shape[1]) if k):
            entries = np.diagonal(blocks, k, axis1=1, axis2=2)
            if entries.max() > _NOTHING:
                diagonals[k] = np.pad(entries, ((0, 0), (max(-k, 0), max(k, 0)))).ravel()
        return cls(diagonals or {1: np.zeros(blocks.shape[0] * blocks.shape[1])})

    def times(self, x: Floats) -> Floats:
        product = np.zeros(len(x))
        for k, entries in self.diagonals.items():
            rows, columns = _places(k, len(x))
            product[rows] += entries[rows] * x[columns]
        return product

    def factored(self, diagonal: Floats, scale: Floats | float = 1.0) -> Solve:
        """Of diag(diagonal) - diag(scale) R."""
        width, size = self.width, len(diagonal)
        if self.diagonals.keys() == {-1, 1} and size > 2:
            below, above = (-scale * self.diagonals[k] for k in (-1, 1))
            *factors, _ = lapack.dgttrf(below[1:], diagonal, above[:-1], True, False, True)

            def tridiagonal(b: Floats, transposed: bool = False) -> Floats:
                return np.asarray(lapack.dgttrs(*factors, b, trans="T" if transposed else "N")[0])

            return tridiagonal
        band = np.zeros((3 * width + 1, size), order="F")  # as LAPACK stores it, with room for the pivoting
        band[2 * width] = diagonal
        for k, entries in self.diagonals.items():
            rows, columns = _places(k, size)
            band[2 * width - k, columns] = -(scale * entries)[rows]
        lu, pivots, _ = lapack.dgbtrf(band, width, width, overwrite_ab=True)

        def banded(b: Floats, transposed: bool = False) -> Floats:
            return np.asarray(lapack.dgbtrs(lu, width, width, b, pivots, trans=int(transposed))[0])

        return banded


def _places(k: int, size: int) -> tuple[slice, slice]:
    """The rows and the columns of a diagonal."""
    return slice(max(-k, 0), size - max(k, 0)), slice(max(k, 0), size - max(-k, 0))
