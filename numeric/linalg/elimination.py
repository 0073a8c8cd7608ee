"""Gaussian elimination without subtraction, for the matrix A = diag(exits + row sums of R) - R.

R holds the rates between states, and `exits` the rates out of the system. A pivot is always formed
as a sum of rates (Grassmann, Taksar and Heyman 1985), so every entry of a solution keeps its relative
accuracy however small the exits are. The states are ordered by nested dissection and eliminated in
dense blocks. The entries may be doubles, or objects: FLINT's reals, rationals, rational functions.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.sparse import coo_array, csr_array, sparray
from scipy.sparse.csgraph import connected_components, dijkstra

from ...model.entries import Booleans, Entries, Floats, Integers

_LEAF_OF_DOUBLES = 64  # states in a block that is not dissected further
_LEAF_OF_OBJECTS = 12


Indices = NDArray[np.signedinteger]  # of 32 bits where there are many


class SparseEntries(NamedTuple):
    """A sparse matrix in any arithmetic. An entry may be repeated; none is on the diagonal."""

    rows: Indices
    columns: Indices
    values: Entries

    def matrix(self, size: int) -> csr_array:
        return csr_array((self.values, (self.rows, self.columns)), shape=(size, size))


class _Front(NamedTuple):
    """One block of states, the pivots, as it was eliminated. States are numbered in the order of elimination."""

    pivots: slice
    rest: Integers  # the later states that are linked with a pivot
    inverse: Entries  # (pivots, pivots): of the pivots' block of A
    inward: Entries  # (rest, pivots): the rates from the rest to the pivots
    onward: Entries  # (pivots, rest): the probabilities that a pivot leaves to each of the rest


class _Detours(NamedTuple):
    """The rates between some states by way of others, which have been eliminated."""

    states: Integers
    rates: Entries  # (states, states)


def inverted(rates: Entries, exits: Entries) -> Entries:
    """Overwrite dense rates [state, state], whose diagonal is ignored, with the inverse of A, and return it.

    The states are halved. With F the inverse for the first half alone, and S that for the second half once the
    first is eliminated, the inverse is

        F + F R12 S R21 F     F R12 S
        S R21 F               S
    """
    size = len(exits)
    if size < 2:
        rates[:] = 1 / exits
        return rates
    one, two = slice(0, size // 2), slice(size // 2, size)
    F = inverted(rates[one, one], exits[one] + rates[one, two].sum(axis=1))
    onward = F @ rates[one, two]
    back = rates[two, one] @ F
    rates[two, two] += rates[two, one] @ onward
    S = inverted(rates[two, two], exits[two] + back @ exits[one])
    rates[two, one] = S @ back
    rates[one, two] = onward @ S
    rates[one, one] += onward @ rates[two, one]
    return rates


def with_short_indices(matrix: sparray) -> csr_array:
    """Return the matrix with 32-bit indices, the only ones that pyamg and the graph routines of SciPy 1.14 take."""
    rows = csr_array(matrix)
    indices, starts = (part.astype(np.int32, copy=False) for part in (rows.indices, rows.indptr))
    return csr_array((rows.data, indices, starts), shape=rows.shape)


def reaching(rates: sparray, targets: Integers) -> Booleans:
    """Return whether each state has a path to one of the targets, which are distinct."""
    if len(targets) == rates.shape[0]:
        return np.ones(len(targets), bool)
    return np.asarray(np.isfinite(steps_to(rates, targets)))


def steps_to(rates: sparray, targets: Integers) -> Floats:
    """Return the fewest jumps from each state to one of the targets; inf where there is no path."""
    return np.asarray(dijkstra(with_short_indices(rates.T), indices=targets, unweighted=True, min_only=True))


def pattern(rates: SparseEntries, size: int) -> csr_array:
    """Return the undirected graph of the non-zero rates."""
    links = coo_array((np.ones(len(rates.rows), np.float32), (rates.rows, rates.columns)), shape=(size, size))
    return with_short_indices(links + links.T)


def levels(graph: csr_array) -> Integers:
    """Return the distances from a node on the edge of a connected graph. Each level cuts the graph in two."""
    farthest = int(np.argmax(_distances(graph, 0)))
    return _distances(graph, farthest)


def _distances(graph: csr_array, node: int) -> Integers:
    """Return the fewest links from one node to each; 0 where there is no path."""
    distance = dijkstra(graph, indices=node, unweighted=True)
    return np.asarray(np.nan_to_num(distance, posinf=0), np.int64)


def _dissected(graph: csr_array, nodes: Integers, leaf: int) -> Iterator[Integers]:
    """Yield blocks of nodes, each separator after the parts that it separates. `nodes` names the graph's rows."""
    parts = _two_parts(graph) if len(nodes) > leaf else None
    if parts is None:
        yield nodes
        return
    for part in map(np.flatnonzero, parts):
        if len(part) > leaf:
            yield from _dissected(graph[part][:, part], nodes[part], leaf)
        else:
            yield nodes[part]
    first, second = parts
    separator = nodes[~(first | second)]
    if len(separator):
        yield separator


def _two_parts(graph: csr_array) -> tuple[Booleans, Booleans] | None:
    """Return two sets of nodes with no link between them, and few nodes in neither; None if there is no such cut."""
    size = graph.shape[0]
    count, component = connected_components(graph, directed=False)
    if count > 1:
        middle = np.searchsorted(np.cumsum(np.bincount(component)), size / 2)
        in_first = component < max(middle, 1)
        return in_first, ~in_first
    level = levels(graph)
    on_level = np.bincount(level)
    below = np.cumsum(on_level) - on_level
    above = size - below - on_level
    cut = np.argmax(np.minimum(below, above) / on_level)  # the most nodes cut off, for each node of the separator
    if cut == 0:
        return None
    return level < cut, level > cut


def _entries_by_block(rows: Integers, columns: Integers, ends: Integers) -> list[Integers]:
    """Return for each block the entries whose earlier state is in it. Block k ends just before state ends[k]."""
    block = np.searchsorted(ends, np.minimum(rows, columns), side="right")
    counts = np.bincount(block, minlength=len(ends))
    return np.split(np.argsort(block, kind="stable"), np.cumsum(counts)[:-1])


def _assembled(
    pivots: slice, rates: SparseEntries, own: Integers, detours: list[_Detours], dtype: DTypeLike
) -> tuple[Integers, Entries]:
    """Return the states of a front in order, so with the pivots first, and the dense matrix of rates between them.

    `own` lists the entries of `rates` that belong to this front.
    """
    earlier_rests = [detour.states for detour in detours]
    states = np.unique(np.concatenate([np.r_[pivots], rates.rows[own], rates.columns[own], *earlier_rests]))
    dense = np.zeros((len(states), len(states)), dtype)
    rows = np.searchsorted(states, rates.rows[own])
    columns = np.searchsorted(states, rates.columns[own])
    np.add.at(dense, (rows, columns), rates.values[own])
    for detour in detours:
        places = np.searchsorted(states, detour.states)
        dense[np.ix_(places, places)] += detour.rates
    return states, dense


def _eliminated(pivots: slice, states: Integers, dense: Entries, exits: Entries) -> tuple[_Front, _Detours]:
    """Eliminate the pivots of an assembled front. The exits of the rest gain, in place, those by way of the pivots."""
    count = pivots.stop - pivots.start
    rest = states[count:]
    outward = dense[:count, count:]
    inward = dense[count:, :count].copy()  # a view would keep the whole of `dense` in memory
    block_inverse = inverted(dense[:count, :count].copy(), exits[pivots] + outward.sum(axis=1))
    onward = block_inverse @ outward
    between_rest = dense[count:, count:]
    if len(rest):
        exits[rest] += inward @ (block_inverse @ exits[pivots])
        between_rest = between_rest + inward @ onward
    return _Front(pivots, rest, block_inverse, inward, onward), _Detours(rest, between_rest)


def _fronts(rates: SparseEntries, exits: Entries, ends: Integers) -> list[_Front]:
    """Eliminate block after block, for states that are numbered in that order. `exits` is overwritten."""
    fronts = []
    waiting: dict[int, list[_Detours]] = {}  # by the block of their first state
    start = 0
    for block, own in enumerate(_entries_by_block(rates.rows, rates.columns, ends)):
        pivots = slice(start, ends[block])
        states, dense = _assembled(pivots, rates, own, waiting.pop(block, []), exits.dtype)
        front, detours = _eliminated(pivots, states, dense, exits)
        fronts.append(front)
        if len(front.rest):
            next_block = int(np.searchsorted(ends, front.rest[0], side="right"))
            waiting.setdefault(next_block, []).append(detours)
        start = pivots.stop
    return fronts


class Elimination:
    """The factors of A. `order` lists the states in the order of their elimination."""

    def __init__(self, rates: SparseEntries, exits: Entries) -> None:
        size = len(exits)
        leaf = _LEAF_OF_OBJECTS if exits.dtype == object else _LEAF_OF_DOUBLES
        blocks = list(_dissected(pattern(rates, size), np.arange(size), leaf))
        self.order = np.concatenate(blocks)
        place = np.argsort(self.order)
        renumbered = SparseEntries(place[rates.rows], place[rates.columns], rates.values)
        ends = np.cumsum([len(block) for block in blocks])
        self.fronts = _fronts(renumbered, exits[self.order], ends)

    def solve(self, b: Entries, transposed: bool = False) -> Entries:
        """Return the x with A x = b, or with the transpose of A. The first axis of b and of x runs over the states."""
        x = b[self.order]
        if transposed:
            self._substitute_transposed(x)
        else:
            self._substitute(x)
        result = np.empty_like(x)
        result[self.order] = x
        return result

    def _substitute(self, x: Entries) -> None:
        """Substitute forwards and then backwards, which turns the right-hand side into the solution in place."""
        for front in self.fronts:
            x[front.pivots] = front.inverse @ x[front.pivots]
            if len(front.rest):
                x[front.rest] += front.inward @ x[front.pivots]
        for front in reversed(self.fronts):
            if len(front.rest):
                x[front.pivots] += front.onward @ x[front.rest]

    def _substitute_transposed(self, x: Entries) -> None:
        """Apply the transpose of each step of `_substitute`, in the opposite order."""
        for front in self.fronts:
            if len(front.rest):
                x[front.rest] += front.onward.T @ x[front.pivots]
        for front in reversed(self.fronts):
            if len(front.rest):
                x[front.pivots] += front.inward.T @ x[front.rest]
            x[front.pivots] = front.inverse.T @ x[front.pivots]
