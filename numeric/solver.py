"""Solves with A = diag(out) - R in doubles, keeping the relative accuracy of each entry.

R holds the rates between states, and `out` their row sums plus the rates of `exits` from the system.

Sparse LU, or algebraic multigrid where LU would fill in, gives a rough answer, which is then refined. A small
residual alone proves nothing: under a long-lived polymorphism a wrong answer has one too. The error is the
residual times the condition of A, which is the mean number of jumps before an exit. So an answer is accepted only
where that number has been bounded and the product is small. Otherwise the elimination without subtraction takes
over, which is slower and needs no such bound.
"""

import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import bicgstab, splu

from ..model.entries import Floats
from ..model.errors import SkerryError
from .elimination import Elimination, Rates, inverse, levels, pattern, reaching, with_short_indices
from .residual import exact_sums, residual

DENSE = 600  # states
MAX_DIRECT = 700  # states in a cross-section, for sparse LU
MAX_ELIMINATED = 6_000  # the same, for the elimination without subtraction

ACCURACY = 1e-10  # the bound on the relative error of every entry
TINY = 1e-280  # an entry below this is accurate only in relation to this
_ROUGH_CONDITION = 1e11  # up to here, a solve without refinement has about five digits
_SETTLED = 0.01  # of ACCURACY: an entry settles with room to spare, so that it stays so
_PATIENCE = 3  # rounds of refinement without progress


class Solver:
    """`rates` is a sparse array with an empty diagonal."""

    def __init__(self, rates: csr_array, exits: Floats) -> None:
        self.rates, self.exits = csr_array(rates), exits
        self.out: Floats = self.rates @ np.ones(len(exits)) + exits
        self._iterating = True
        self._multigrids: dict[bool, _Multigrid] = {}

    @property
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
    def _matrix(self) -> csr_array:
        """A, with its diagonal rounded to doubles."""
        return with_short_indices(diags_array(self.out) - self.rates)

    @cached_property
    def _transpose(self) -> csr_array:
        return csr_array(self._matrix.T)

    @cached_property
    def _out_rounding(self) -> Floats:
        """What the diagonal of `_matrix` lacks. It may exceed the exits, and the true rows sum to those."""
        return residual(self._matrix, np.ones(len(self.exits)), self.exits)

    @cached_property
    def _lu(self) -> Any:
        return splu(self._matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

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
            if self._iterating and self.condition < math.inf:
                x = self._refined(b, transposed, guess)
                if x is not None:
                    return x
            self._iterating = False
            return self._elimination.solve(b, transposed)

    def roughly(self, b: Floats, transposed: bool = False) -> Floats:
        """A solve to a few digits of its largest entry."""
        if len(b) > DENSE and self._iterating and self.condition < _ROUGH_CONDITION:
            return self._step(b, transposed, 1e-7)
        return self.solve(b, transposed)

    @cached_property
    def condition(self) -> float:
        """An upper bound on the mean number of jumps before an exit, from any state; inf if none is found.

        Those numbers solve A v = out. The inverse of A has no negative entry, so any v at all that has
        A v >= (1 - shortfall) out bounds them by v / (1 - shortfall), however it was found.
        """
        jumps, left = np.zeros(len(self.out)), self.out
        with np.errstate(all="ignore"):
            for _ in range(4):
                jumps = jumps + self._step(left, False, 1e-3)
                left = self._residual(self.out, jumps, np.zeros(len(jumps)), False)
                shortfall = float(np.max(left / self.out))
                if shortfall < 0.5:
                    return float(jumps.max()) / (1 - shortfall)
        return math.inf

    def _step(self, b: Floats, transposed: bool, tolerance: float) -> Floats:
        """One solve, without any check; NaN where the method breaks down."""
        if self.width <= MAX_DIRECT:
            try:
                return np.asarray(self._lu.solve(b, "T" if transposed else "N"))
            except RuntimeError:  # LU met a pivot that had cancelled to zero
                return np.full(len(b), np.nan)
        if transposed not in self._multigrids:
            self._multigrids[transposed] = _Multigrid(self._transpose if transposed else self._matrix)
        return self._multigrids[transposed].solve(b, tolerance)

    def _residual(self, b: Floats, x: Floats, x_rounding: Floats, transposed: bool) -> Floats:
        """b - A (x + x_rounding), for the true A."""
        matrix = self._transpose if transposed else self._matrix
        return np.asarray(residual(matrix, x, b) - matrix @ x_rounding - self._out_rounding * x)

    def _refined(self, b: Floats, transposed: bool, guess: Floats | None) -> Floats | None:
        """Iterative refinement; None if the error cannot be brought under ACCURACY.

        The solution is held as the sum of two doubles, as one double's rounding would already leave too large a
        residual. Multigrid settles the large entries first, and about seven more orders of magnitude each round.
        """
        if not b.any():
            return np.zeros(len(b))
        signed = bool((b < 0).any())
        reached = reaching(self.rates.T if transposed else self.rates, np.flatnonzero(b))
        x, x_rounding = np.zeros(len(b)) if guess is None else guess * reached, np.zeros(len(b))
        unsettled = np.ones(len(b), bool)
        least_residual, fewest_unsettled, stalled = math.inf, len(b), 0
        while stalled < _PATIENCE:
            left = self._residual(b, x, x_rounding, transposed) if x.any() else b
            excess = self._error_bound(x, left, signed) / ACCURACY
            if not np.isfinite(excess).all():
                return None
            if excess.max() <= 1:
                return x

            # What is left in settled entries would drown the residuals of the small ones.
            unsettled = np.where(unsettled, excess > _SETTLED, excess > 1)
            left = np.where(unsettled, left, 0.0)

            # Progress is a residual four times smaller, or one in a hundred of the entries settled.
            largest, count = float(abs(left / self.out).max()), int(np.count_nonzero(unsettled))
            progress = largest < least_residual / 4 or count < 0.99 * fewest_unsettled
            stalled = 0 if progress else stalled + 1
            least_residual = min(least_residual, largest)
            if x.any():  # zeros have no residual yet, however wrong
                fewest_unsettled = min(fewest_unsettled, count)

            tolerance = float(np.clip(_SETTLED / excess.max(), 1e-7, 1e-2))
            correction = self._step(left, transposed, tolerance) * reached
            x, x_rounding = exact_sums(x, x_rounding + correction)
        return None

    def _error_bound(self, x: Floats, left: Floats, signed: bool) -> Floats:
        """Each entry's relative residual, times the number of jumps over which such residuals add up."""
        size = abs(x).max() + TINY if signed else abs(x) + TINY
        # Paths that end in a small entry are longer than most, by at most the logarithm of its smallness.
        longest = self.condition * (1 + np.log(np.max(size)) - np.log(np.min(size)))
        return np.asarray(np.minimum(abs(left) / (self.out * size), 1) * longest)


class _Multigrid:
    """BiCGSTAB, with a cycle of algebraic multigrid as its preconditioner."""

    def __init__(self, matrix: csr_array) -> None:
        self.scale = 1 / matrix.diagonal()
        self.matrix = with_short_indices(diags_array(self.scale) @ matrix)
        self.cycle = self._cycle()

    def _cycle(self) -> Callable[[Floats], Floats] | None:
        """None if the coarse grids break down. BiCGSTAB then runs alone, which serves networks that mix quickly."""
        import pyamg

        forward, backward = (("gauss_seidel", {"sweep": way}) for way in ("forward", "backward"))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Classical interpolation divides by zero on irregular graphs, and reports it on standard output.
            grids = pyamg.ruge_stuben_solver(
                self.matrix, interpolation="direct", presmoother=forward, postsmoother=backward, max_coarse=300
            )
        if not all(np.isfinite(level.A.data).all() for level in grids.levels):
            return None
        return grids.aspreconditioner()  # type: ignore[no-any-return]

    def solve(self, b: Floats, tolerance: float) -> Floats:
        size = abs(b * self.scale).max() or 1.0
        most = 150 if self.cycle else 3_000
        solution, _ = bicgstab(self.matrix, b * self.scale / size, rtol=tolerance, maxiter=most, M=self.cycle)
        return np.asarray(solution * size)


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
