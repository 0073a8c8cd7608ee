"""Solves with A = diag(exits + row sums of R) - R in doubles, keeping the relative accuracy of each entry.

Sparse LU, or algebraic multigrid where LU would fill in, is tried first. Its answer is refined with
residuals in extended precision, and accepted only if every entry settles. Where it does not, as for a
long-lived polymorphism, the slower elimination without subtraction takes over.
"""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import bicgstab, splu

from ..model.entries import Floats
from ..model.errors import SkerryError
from .elimination import Elimination, Rates, inverse, levels, pattern

DENSE = 600  # states
MAX_DIRECT = 700  # states in a cross-section, for sparse LU
MAX_ELIMINATED = 6_000  # the same, for the elimination without subtraction

_SETTLED, _ACCEPTED = 1e-11, 1e-10  # estimated relative error of the worst entry
_TINY = 1e-290


class Solver:
    """`rates` is a sparse array with an empty diagonal."""

    def __init__(self, rates: Any, exits: Floats) -> None:
        self.rates, self.exits = csr_array(rates), exits
        self._trusted = True
        self._multigrids: dict[bool, Any] = {}

    @cached_property
    def _entries(self) -> Rates:
        listed = self.rates.tocoo()
        return Rates(listed.row, listed.col, listed.data)

    @cached_property
    def width(self) -> int:
        """The size of the largest cross-section, which sets the cost of a direct solve."""
        graph = pattern(self._entries, len(self.exits))
        linked = np.diff(graph.indptr) > 0
        return int(np.bincount(levels(graph[linked][:, linked]))[1:].max(initial=1)) if linked.any() else 1

    @cached_property
    def inverse(self) -> Floats:
        return inverse(self.rates.toarray(), self.exits)

    @cached_property
    def _exact(self) -> Any:
        """A, with its diagonal summed in extended precision."""
        rates = self.rates.astype(np.longdouble)
        return (diags_array(rates @ np.ones(len(self.exits), np.longdouble) + self.exits) - rates).tocsr()

    @cached_property
    def _lu(self) -> Any:
        options = {"SymmetricMode": True}
        return splu(self._exact.astype(np.float64).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)

    @cached_property
    def _elimination(self) -> Elimination:
        if self.width > MAX_ELIMINATED:
            raise SkerryError(
                f"this system of {len(self.exits):,} equations is too ill-conditioned to iterate and too large to "
                "eliminate; use smaller demes or weaker selection, or fewer demes"
            )
        return Elimination(self._entries, self.exits)

    def solve(self, b: Floats, transposed: bool = False, guess: Floats | None = None) -> Floats:
        """Where b has both signs, the accuracy is relative to the largest entry."""
        with np.errstate(all="ignore"):
            if len(b) <= DENSE:
                return (self.inverse.T if transposed else self.inverse) @ b
            if self._trusted and (x := self._refined(b, transposed, guess)) is not None:
                return x
            self._trusted = False
            return self._elimination.solve(b, transposed)

    def roughly(self, b: Floats, transposed: bool = False, tolerance: float = 1e-7) -> Floats:
        """One solve, without refinement."""
        if len(b) <= DENSE or not self._trusted:
            return self.solve(b, transposed)
        if self.width <= MAX_DIRECT:
            return np.asarray(self._lu.solve(b, "T" if transposed else "N"))
        matrix, scale, cycle = self._multigrid(transposed)
        size = abs(b * scale).max() or 1.0
        return np.asarray(bicgstab(matrix, b * scale / size, rtol=tolerance, maxiter=150, M=cycle)[0] * size)

    def _multigrid(self, transposed: bool) -> Any:
        import pyamg

        if transposed not in self._multigrids:
            matrix = (self._exact.T if transposed else self._exact).astype(np.float64)
            scale = 1 / matrix.diagonal()
            matrix = csr_array(diags_array(scale) @ matrix)
            matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
            sweeps = [("gauss_seidel", {"sweep": way}) for way in ("forward", "backward")]
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                grids = pyamg.ruge_stuben_solver(matrix, presmoother=sweeps[0], postsmoother=sweeps[1], max_coarse=300)
            self._multigrids[transposed] = matrix, scale, grids.aspreconditioner()
        return self._multigrids[transposed]

    def _refined(self, b: Floats, transposed: bool, guess: Floats | None) -> Floats | None:
        if not b.any():
            return np.zeros(len(b))
        matrix, signed = self._exact.T if transposed else self._exact, bool((b < 0).any())
        links = self.rates if transposed else self.rates.T
        reached = np.isfinite(dijkstra(links, indices=np.flatnonzero(b), unweighted=True, min_only=True))
        diagonal, rounding = matrix.diagonal(), 4 * np.finfo(np.longdouble).eps
        x = np.zeros(len(b), np.longdouble) + (0 if guess is None else guess * reached)
        residual, error, before = b - matrix @ x, 1.0 if guess is None else 1e-9, 1.0
        best, stalled = (len(b) + 1, np.inf), 0
        while stalled < 2:
            tolerance = float(np.clip(_SETTLED / error / 10, 1e-7, 1e-3))
            try:
                step = self.roughly(residual.astype(np.float64), transposed, tolerance) * reached
            except RuntimeError:  # LU met a pivot that had cancelled to zero
                return None
            x += step
            size = abs(x).max() if signed else abs(x) + _TINY
            residual = b - matrix @ x
            backward = abs(residual) / (diagonal * size)
            # What is only rounding would drown the residuals of small entries in the next round.
            residual[backward < rounding] = 0
            change = abs(step) / size
            # The error that remains is the last change, shrunk once more as the changes have been shrinking.
            shrinking = min(1.0, max(change.max() / before, tolerance))
            error, before = float(max(change.max() * shrinking, 100 * backward.max())), change.max() + _TINY
            if error < _SETTLED or not residual.any():
                return x.astype(np.float64)
            unsettled = int(np.count_nonzero(~(np.maximum(change, backward) < 1e-3)))
            stalled = 0 if unsettled < 0.98 * best[0] or error < best[1] / 10 else stalled + 1
            best, error = (min(best[0], unsettled), min(best[1], error)), error if error < 1 else 1.0
        return x.astype(np.float64) if error < _ACCEPTED else None


class Generator:
    """The generator with these rates, and one closed class of states, of which `closed` lists some."""

    def __init__(self, rates: Any, closed: Any) -> None:
        self.rates = csr_array(rates)
        self.out = np.asarray(self.rates.sum(axis=1))
        guess, rate = np.ones(len(self.out)), np.where(self.out > 0, self.out, 1.0)
        for _ in range(40):
            guess = (guess + (guess / rate) @ self.rates) / 2
        self._ground(int(closed[np.argmax((guess / rate)[closed])]))
        # Solves are best conditioned when the ground is the likeliest state.
        while not self.stationary[self.ground] > 1e-3 * self.stationary.max():
            self._ground(int(np.argmax(np.nan_to_num(self._weights, nan=0.0))))

    def _ground(self, state: int) -> None:
        self.ground, self.rest = state, np.arange(len(self.out)) != state
        others = self.rates[self.rest]
        self.solver = Solver(others[:, self.rest], others[:, [state]].toarray().ravel())
        self._weights = np.ones(len(self.out))
        self._weights[self.rest] = self.solver.solve(self.rates[[state]].toarray().ravel()[self.rest], True)
        with np.errstate(all="ignore"):
            self.stationary: Floats = self._weights / self._weights.sum()
        if not np.isfinite(self.stationary).all() and np.nanmax(self._weights) <= 1:
            raise SkerryError("the rates span more orders of magnitude than doubles hold; drop the weakest links")

    def relaxed(self, b: Floats, transposed: bool = False, roughly: bool = False) -> Floats:
        """Minus the group inverse of the generator, or of its transpose, times b."""
        u, x = self.stationary, np.zeros(len(b))
        side = b - u * b.sum() if transposed else b - u @ b
        x[self.rest] = (self.solver.roughly if roughly else self.solver.solve)(side[self.rest], transposed)
        return x - u * x.sum() if transposed else x - u @ x
