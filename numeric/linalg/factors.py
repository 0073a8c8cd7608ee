"""Matrices that are dense when small or full and otherwise sparse, and their LU factors."""

from typing import Protocol, TypeAlias

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array, sparray
from scipy.sparse.linalg import splu

from ...model.entries import Floats, Integers
from .solver import sparse_lu

_DENSE = 60  # equations, up to which a sparse factoring is the slower

Matrix: TypeAlias = Floats | sparray


class Solve(Protocol):
    """A function that solves linear equations with one matrix, or with its transpose."""

    def __call__(self, b: Floats, transposed: bool = False) -> Floats: ...


def is_dense(matrix: sparray) -> bool:
    """Return whether a sparse matrix is better held as a dense one."""
    return bool(matrix.shape[0] <= _DENSE or matrix.nnz > matrix.shape[0] ** 2 / 20)


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def assembled(rows: Integers, columns: Integers, values: Floats, size: int) -> Matrix:
    """Return the square matrix with these entries, whose repeats are summed."""
    if size <= _DENSE or len(values) > size**2 / 2:
        return np.bincount(rows * size + columns, values, size * size).reshape(size, size).astype(float)
    return csr_array((values, (rows, columns)), shape=(size, size))


def factored(matrix: Matrix, pivoting: bool = False) -> Solve:
    """Return the solver of a matrix. Without `pivoting`, its diagonal must dominate.

    With it, a singular matrix gives solutions that are not finite.
    """
    if isinstance(matrix, np.ndarray) or is_dense(matrix):
        lu, pivots, _ = lapack.dgetrf(dense(matrix))
        return lambda b, transposed=False: np.asarray(lapack.dgetrs(lu, pivots, b, trans=int(transposed))[0])
    try:
        factors = splu(matrix.tocsc()) if pivoting else sparse_lu(matrix)
    except RuntimeError:
        if not pivoting:
            raise
        return lambda b, transposed=False: np.full(len(b), np.nan)
    return lambda b, transposed=False: np.asarray(factors.solve(b, "T" if transposed else "N"))
