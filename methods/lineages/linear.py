"""The linear systems of branching processes: between the demes of a network, and within each deme's own chain.

Their matrices have no positive entry off the diagonal, and many are singular but for a shift of the order of rounding.
They are factored, unless the factors would fill in, as they do on a random network. Such a network mixes quickly, so
iteration serves it well.
"""

from functools import cache, partial

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array, dia_array, sparray

from ...model.entries import Floats
from ...numeric.linalg.elimination import SparseEntries, pattern
from ...numeric.linalg.factors import Solve, factored, is_dense
from ...numeric.linalg.solver import TINY, Multigrid, cross_sections

_NEGLIGIBLE = 1e-18  # a probability that is lost in rounding beside 1
_FILL_IN = 300  # the ratio of costs in `fills_in`, from which iteration was measured to be the quicker
_BACKWARD_ERROR = 1e-13  # of an iterated solution
_ROUNDS = 12  # of its refinement, at most


def fills_in(links: sparray) -> bool:
    """Return whether factoring a matrix with these links would cost much more than iterating with it.

    Factoring costs the cube of the largest cross-section. Iterating costs the number of links, times a number of steps
    that grows with the diameter. A tree has wide cross-sections and yet no fill-in, so no more nodes of one are counted
    than the graph has independent cycles.
    """
    if is_dense(links):
        return False
    listed, nodes = links.tocoo(), links.shape[0]
    apart = listed.row != listed.col
    graph = pattern(SparseEntries(listed.row[apart], listed.col[apart], listed.data[apart]), nodes)
    sections, cycles = cross_sections(graph), graph.nnz // 2 - nodes + 1
    width = min(int(sections.max(initial=1)), cycles)
    return bool(width**3 > _FILL_IN * len(sections) * graph.nnz)


class NetworkSystems:
    """A source of solvers for matrices with these links. It `iterates` where they fill in, until that once fails."""

    def __init__(self, links: sparray) -> None:
        self.iterates = fills_in(links)

    def solver(self, matrix: sparray | Floats) -> Solve:
        if not self.iterates:
            return factored(matrix)
        factors = cache(partial(factored, matrix))

        def solve(b: Floats, transposed: bool = False) -> Floats:
            x = _iterated(csr_array(matrix.T if transposed else matrix), b) if self.iterates else None
            if x is None:
                self.iterates = False
                return factors()(b, transposed)
            return x

        return solve


def _iterated(A: csr_array, b: Floats) -> Floats | None:
    """Solve A x = b by iterative refinement, until |b - A x| <= epsilon (|A| |x| + |b|) in each row; None if it fails.

    Then x is exact for entries of A and b that differ from the given ones by the fraction epsilon (Oettli and Prager
    1964). That is what a factoring gives too: it keeps the digits of small entries, and can be met however nearly
    singular A is.
    """
    iteration, magnitudes = Multigrid(A, mixes_quickly=True), abs(A)
    x = np.zeros(len(b))
    for _ in range(_ROUNDS):
        residual = b - A @ x
        excess = abs(residual) / (_BACKWARD_ERROR * (magnitudes @ abs(x) + abs(b)) + TINY)
        if excess.max() <= 1:
            return x
        # The rounding in rows that are settled would drown the residuals of the small entries.
        unsettled = np.where(excess > 0.03, residual, 0.0)
        with np.errstate(all="ignore"):
            x = x + iteration.solve(unsettled, tolerance=max(0.01 / excess.max(), 1e-10))
        if not np.isfinite(x).all():
            break
    return None


def diagonal_less(diagonal: Floats, scale: Floats, matrix: csr_array | Floats) -> csr_array | Floats:
    """Return diag(diagonal) - diag(scale) matrix, which is dense or sparse as the matrix is."""
    if isinstance(matrix, np.ndarray):
        return np.diag(diagonal) - scale[:, None] * matrix
    places = np.arange(len(diagonal) + 1)
    return csr_array((diagonal, places[:-1], places)) - with_rows_scaled(scale, matrix)


def with_rows_scaled(scale: Floats, matrix: csr_array) -> csr_array:
    """Return diag(scale) matrix, several times as quickly as SciPy's product does."""
    scaled = np.repeat(scale, np.diff(matrix.indptr)) * matrix.data
    return csr_array((scaled, matrix.indices, matrix.indptr), shape=matrix.shape)


class Band:
    """A matrix R with entries near its diagonal only, as the moves within many demes are, and none on it.

    As SciPy and LAPACK store a band, `diagonals[above + i - j, j]` is the entry in row i and column j.
    """

    def __init__(self, diagonals: Floats, above: int) -> None:
        count, size = diagonals.shape
        self.above, self.below = above, count - 1 - above
        self._matrix = dia_array((diagonals, above - np.arange(count)), shape=(size, size))

    @classmethod
    def of_steps(cls, down: Floats, up: Floats) -> "Band":
        """Return the tridiagonal matrix with these entries to the left and to the right of each row's diagonal."""
        return cls(np.array([np.roll(up, 1), np.zeros(len(up)), np.roll(down, -1)]), above=1)

    @classmethod
    def of_blocks(cls, blocks: Floats) -> "Band":
        """Return the matrix with the blocks [block, row, column] along its diagonal, less any empty far diagonals."""
        count, length, _ = blocks.shape
        rows, columns = np.nonzero(blocks.max(axis=0) > _NEGLIGIBLE)
        above, below = (int(distances.max(initial=0)) for distances in (columns - rows, rows - columns))
        diagonals = np.zeros((above + 1 + below, count, length))
        for k in (*range(-below, 0), *range(1, above + 1)):
            diagonals[above - k, :, max(k, 0) : length + min(k, 0)] = np.diagonal(blocks, k, axis1=1, axis2=2)
        return cls(diagonals.reshape(len(diagonals), -1), above)

    def times(self, x: Floats) -> Floats:
        return np.asarray(self._matrix @ x)

    def factored(self, diagonal: Floats) -> Solve:
        """Return a function that solves with diag(diagonal) - R."""
        below, above, size = self.below, self.above, len(diagonal)
        if below == above == 1 and size > 2:
            upper, _, lower = self._matrix.data
            *factors, _ = lapack.dgttrf(-lower[:-1], diagonal, -upper[1:], True, False, True)

            def tridiagonal(b: Floats, transposed: bool = False) -> Floats:
                return np.asarray(lapack.dgttrs(*factors, b, trans="T" if transposed else "N")[0])

            return tridiagonal
        band = np.zeros((2 * below + above + 1, size), order="F")  # the first rows are room for the pivoting
        np.negative(self._matrix.data, out=band[below:])
        band[below + above] = diagonal
        lu, pivots, _ = lapack.dgbtrf(band, below, above, overwrite_ab=True)

        def banded(b: Floats, transposed: bool = False) -> Floats:
            return np.asarray(lapack.dgbtrs(lu, below, above, b, pivots, trans=int(transposed))[0])

        return banded
