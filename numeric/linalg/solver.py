"""Solves with A = diag(out) - R in doubles, keeping the relative accuracy of each entry.

R holds the rates between states, and `out` their row sums plus the rates of `exits` from the system.

Sparse LU, or algebraic multigrid where LU would fill in, gives a rough answer, which is then refined. A small
residual alone proves nothing: where the chain takes long to exit, a wrong answer has one too. The error is the
residual times the condition of A, which is the mean number of jumps before an exit. So an answer is accepted only
where that number has been bounded and the product is small. Otherwise the elimination without subtraction takes
over, which is slower and needs no such bound.
"""

import math
import warnings

import numpy as np
from scipy.sparse import csr_array, diags_array, sparray
from scipy.sparse.linalg import LinearOperator, SuperLU, bicgstab, splu

from ...model.caching import cached_property
from ...model.entries import Floats, Integers
from ...model.errors import SkerryError
from .elimination import Elimination, SparseEntries, inverted, levels, pattern, reaching, with_short_indices
from .residual import exact_sums, residual

DENSE = 600  # states
MAX_DIRECT = 700  # states in a cross-section, for sparse LU
MAX_ELIMINATED = 6_000  # states in a cross-section, for the elimination without subtraction

ACCURACY = 1e-10  # the bound on the relative error of every entry
TINY = 1e-280  # an entry below this is accurate only in relation to this
_ROUGH_CONDITION = 1e11  # up to here, a solve without refinement has about five digits
_SETTLED = 0.01  # of ACCURACY: an entry settles with room to spare, so that it stays so
_PATIENCE = 3  # rounds of refinement without progress

_LARGE, _MANY_NEIGHBOURS = 5_000_000, 9  # entries of a matrix, in all and in a row, from which multigrid is put off
_ITERATIONS_ALONE = 500


def cross_sections(graph: csr_array) -> Integers:
    """Return the number of nodes at each distance from a node on the edge of an undirected graph.

    Each is a cut through the graph. Sparse LU makes a dense block of about the size of the largest.
    """
    linked = np.diff(graph.indptr) > 0
    if not linked.any():
        return np.zeros(0, np.int64)
    on_level = np.bincount(levels(graph if linked.all() else graph[linked][:, linked]))
    return on_level[1:]  # level 0 also holds whatever cannot be reached


def sparse_lu(matrix: sparray) -> SuperLU:
    """Factor a matrix whose diagonal dominates, so that the pivots can be chosen to keep the factors sparse."""
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


class Solver:
    """A solver of A x = b and of its transpose, which chooses its method by the size and the condition of A.

    `rates` is sparse, of shape (states, states), with an empty diagonal. Every vector has shape (states,).
    """

    def __init__(self, rates: csr_array, exits: Floats) -> None:
        self.rates = csr_array(rates)
        self.exits = exits
        self.out: Floats = self.rates @ np.ones(len(exits)) + exits
        self._iterating = True
        self._multigrids: dict[bool, Multigrid] = {}  # by whether A is transposed

    @property
    def _entries(self) -> SparseEntries:
        listed = self.rates.tocoo()
        return SparseEntries(listed.row, listed.col, listed.data)

    @cached_property
    def width(self) -> int:
        """The size of the largest cross-section, which sets the cost of a direct solve."""
        return int(cross_sections(pattern(self._entries, len(self.exits))).max(initial=1))

    @cached_property
    def inverse(self) -> Floats:
        """The inverse of A, as a dense array of shape (states, states)."""
        return inverted(self.rates.toarray(), self.exits)

    @cached_property
    def _matrix(self) -> csr_array:
        """The matrix A, with its diagonal rounded to doubles."""
        return with_short_indices(diags_array(self.out) - self.rates)

    @cached_property
    def _transpose(self) -> csr_array:
        return csr_array(self._matrix.T)

    @cached_property
    def _out_rounding(self) -> Floats:
        """The rounding error of the diagonal of `_matrix`. It may exceed the exits, to which the true rows sum."""
        return residual(self._matrix, np.ones(len(self.exits)), self.exits)

    @cached_property
    def _lu(self) -> SuperLU:
        return sparse_lu(self._matrix)

    @cached_property
    def _elimination(self) -> Elimination:
        if self.width > MAX_ELIMINATED:
            raise SkerryError(
                f"this system of {len(self.exits):,} equations is too ill-conditioned to iterate and too large to "
                "eliminate; use smaller demes or weaker selection, or fewer demes"
            )
        return Elimination(self._entries, self.exits)

    def solve(self, b: Floats, transposed: bool = False, guess: Floats | None = None) -> Floats:
        """Solve with A or its transpose. Where b has both signs, the accuracy is relative to the largest entry."""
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
        """Solve with A or its transpose, to a few digits of the largest entry."""
        if len(b) > DENSE and self._iterating and self.condition < _ROUGH_CONDITION:
            return self._step(b, transposed, tolerance=1e-7)
        return self.solve(b, transposed)

    @cached_property
    def condition(self) -> float:
        """An upper bound on the mean number of jumps before an exit, from any state; inf if none is found.

        Those numbers solve A v = out. The inverse of A has no negative entry, so any v at all that has
        A v >= (1 - shortfall) out bounds them by v / (1 - shortfall), however it was found.
        """
        jumps = np.zeros(len(self.out))
        residuals = self.out
        with np.errstate(all="ignore"):
            for _ in range(4):
                jumps = jumps + self._step(residuals, transposed=False, tolerance=1e-3)
                residuals = self._residual(self.out, jumps, x_rounding=np.zeros(len(jumps)), transposed=False)
                shortfall = float(np.max(residuals / self.out))
                if shortfall < 0.5:
                    return float(jumps.max()) / (1 - shortfall)
        return math.inf

    def _step(self, b: Floats, transposed: bool, tolerance: float) -> Floats:
        """Return one solve by LU or multigrid, without any check; NaN where the method breaks down."""
        if self.width <= MAX_DIRECT:
            try:
                return np.asarray(self._lu.solve(b, "T" if transposed else "N"))
            except RuntimeError:  # LU met a pivot that had cancelled to zero
                return np.full(len(b), np.nan)
        if transposed not in self._multigrids:
            self._multigrids[transposed] = Multigrid(self._transpose if transposed else self._matrix)
        return self._multigrids[transposed].solve(b, tolerance)

    def _residual(self, b: Floats, x: Floats, x_rounding: Floats, transposed: bool) -> Floats:
        """Return b - A (x + x_rounding), for the true A or its transpose."""
        matrix = self._transpose if transposed else self._matrix
        return np.asarray(residual(matrix, x, b) - matrix @ x_rounding - self._out_rounding * x)

    def _refined(self, b: Floats, transposed: bool, guess: Floats | None) -> Floats | None:
        """Return the solution by iterative refinement; None if its error cannot be brought under ACCURACY.

        The solution is held as the sum of two doubles, as one double's rounding would already leave too large a
        residual. Multigrid settles the large entries first, and about seven more orders of magnitude each round.
        """
        if not b.any():
            return np.zeros(len(b))
        signed = bool((b < 0).any())
        # The solution is exactly zero in the states that this leaves out.
        reached = reaching(self.rates.T if transposed else self.rates, np.flatnonzero(b))
        x = np.zeros(len(b)) if guess is None else guess * reached
        x_rounding = np.zeros(len(b))
        unsettled = np.ones(len(b), bool)
        progress = _Progress(len(b))
        while progress.stalled < _PATIENCE:
            residuals = self._residual(b, x, x_rounding, transposed) if x.any() else b
            excess = self._error_bound(x, residuals, signed) / ACCURACY
            if not np.isfinite(excess).all():
                return None
            if excess.max() <= 1:
                return x

            # What is left in settled entries would drown the residuals of the small ones.
            unsettled = np.where(unsettled, excess > _SETTLED, excess > 1)
            residuals = np.where(unsettled, residuals, 0.0)
            progress.record(
                largest_residual=float(abs(residuals / self.out).max()),
                unsettled=int(np.count_nonzero(unsettled)),
                started=bool(x.any()),
            )

            tolerance = float(np.clip(_SETTLED / excess.max(), 1e-7, 1e-2))
            correction = self._step(residuals, transposed, tolerance) * reached
            x, x_rounding = exact_sums(x, x_rounding + correction)
        return None

    def _error_bound(self, x: Floats, residuals: Floats, signed: bool) -> Floats:
        """Return each entry's relative residual, times the number of jumps over which such residuals add up."""
        size = abs(x).max() + TINY if signed else abs(x) + TINY
        # Paths that end in a small entry are longer than most, by at most the logarithm of its smallness.
        longest = self.condition * (1 + np.log(np.max(size)) - np.log(np.min(size)))
        return np.asarray(np.minimum(abs(residuals) / (self.out * size), 1) * longest)


class _Progress:
    """The best that a refinement has reached, and the number of rounds for which it has `stalled`."""

    def __init__(self, size: int) -> None:
        self.least_residual = math.inf
        self.fewest_unsettled = size
        self.stalled = 0

    def record(self, largest_residual: float, unsettled: int, started: bool) -> None:
        """Record a round. It makes progress if the residual is four times smaller, or 1% of the entries settle."""
        if largest_residual < self.least_residual / 4 or unsettled < 0.99 * self.fewest_unsettled:
            self.stalled = 0
        else:
            self.stalled += 1
        self.least_residual = min(self.least_residual, largest_residual)
        if started:  # until then the solution is all zeros, which have no residual yet, however wrong
            self.fewest_unsettled = min(self.fewest_unsettled, unsettled)


class Multigrid:
    """An iterative solver: BiCGSTAB, with a cycle of algebraic multigrid as its preconditioner.

    On a graph that `mixes_quickly` it needs few iterations without one, and so is first tried alone.
    """

    def __init__(self, matrix: csr_array, mixes_quickly: bool = False) -> None:
        self.scale = 1 / matrix.diagonal()
        self._unscaled = matrix
        # Where each state has many neighbours, the coarse grids fill in and take several times the matrix's memory.
        self._tries_alone = mixes_quickly or matrix.nnz > max(_LARGE, _MANY_NEIGHBOURS * matrix.shape[0])

    @cached_property
    def matrix(self) -> csr_array:
        """The matrix with its rows scaled to have ones on the diagonal."""
        return with_short_indices(diags_array(self.scale) @ self._unscaled)

    @cached_property
    def _cycle(self) -> LinearOperator | None:
        """The preconditioner; None if the coarse grids break down.

        BiCGSTAB then runs alone, which serves graphs that mix quickly.
        """
        import pyamg

        forward = ("gauss_seidel", {"sweep": "forward"})
        backward = ("gauss_seidel", {"sweep": "backward"})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Classical interpolation divides by zero on irregular graphs, and reports it on standard output.
            grids = pyamg.ruge_stuben_solver(
                self.matrix, interpolation="direct", presmoother=forward, postsmoother=backward, max_coarse=300
            )
        if not all(np.isfinite(level.A.data).all() for level in grids.levels):
            return None
        return grids.aspreconditioner()

    def solve(self, b: Floats, tolerance: float) -> Floats:
        """Return a solution that aims at this relative residual, without a check that it was reached."""
        size = abs(b * self.scale).max() or 1.0
        side = b * self.scale / size
        if self._tries_alone:
            scaled = LinearOperator(self._unscaled.shape, lambda x: self.scale * (self._unscaled @ x), dtype=float)
            solution, failure = bicgstab(scaled, side, rtol=tolerance, maxiter=_ITERATIONS_ALONE)
            if not failure:
                return np.asarray(solution * size)
            self._tries_alone = False
        iterations = 150 if self._cycle else 3_000
        solution, _ = bicgstab(self.matrix, side, rtol=tolerance, maxiter=iterations, M=self._cycle)
        return np.asarray(solution * size)


class ErgodicGenerator:
    """The generator with these rates, and one closed class of states, of which `closed` lists some.

    A generator is singular. So one state of the class, the `ground`, is made the exit, and `solver` solves on the
    `rest`. `stationary` is the stationary distribution. Every vector has shape (states,).
    """

    def __init__(self, rates: sparray, closed: Integers) -> None:
        self.rates = csr_array(rates)
        self.out = np.asarray(self.rates.sum(axis=1))
        # Solves are best conditioned when the ground is the likeliest state.
        likeliest = closed[np.argmax(self._rough_weights()[closed])]
        self._ground(int(likeliest))
        while not self.stationary[self.ground] > 1e-3 * self.stationary.max():  # NaN fails this test too
            likeliest = np.argmax(np.nan_to_num(self._weights, nan=0.0))
            self._ground(int(likeliest))

    def _rough_weights(self) -> Floats:
        """Return rough stationary weights: the visits of a lazy chain of jumps, times the mean length of a visit."""
        rate = np.where(self.out > 0, self.out, 1.0)
        visits = np.ones(len(self.out))
        for _ in range(40):
            visits = (visits + (visits / rate) @ self.rates) / 2
        return np.asarray(visits / rate)

    def _ground(self, state: int) -> None:
        """Make this state the ground, and find the stationary weights of the others in relation to it."""
        self.ground = state
        self.rest = np.arange(len(self.out)) != state
        from_rest = self.rates[self.rest]
        into_ground = from_rest[:, [state]].toarray().ravel()
        from_ground = self.rates[[state]].toarray().ravel()[self.rest]
        self.solver = Solver(from_rest[:, self.rest], into_ground)
        self._weights = np.ones(len(self.out))
        self._weights[self.rest] = self.solver.solve(from_ground, transposed=True)
        with np.errstate(all="ignore"):
            self.stationary: Floats = self._weights / self._weights.sum()
        if not np.isfinite(self.stationary).all() and np.nanmax(self._weights) <= 1:
            raise SkerryError("the rates span more orders of magnitude than doubles hold; drop the weakest links")

    def relaxed(self, b: Floats, transposed: bool = False, roughly: bool = False) -> Floats:
        """Return minus the group inverse of the generator, or of its transpose, times b."""
        solve = self.solver.roughly if roughly else self.solver.solve
        side = self._without_zero_mode(b, transposed)
        x = np.zeros(len(b))
        x[self.rest] = solve(side[self.rest], transposed)
        return self._without_zero_mode(x, transposed)

    def _without_zero_mode(self, x: Floats, transposed: bool) -> Floats:
        """Return (I - 1 u) x, or the transpose of that projection times x, for the stationary distribution u."""
        u = self.stationary
        zero_mode = u * x.sum() if transposed else u @ x
        return np.asarray(x - zero_mode)
