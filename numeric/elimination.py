"""Gaussian elimination without subtraction, for the matrix A = diag(exits + row sums of R) - R.

R holds the rates between states, and `exits` the rates out of the system. A pivot is always formed
as a sum of rates (Grassmann, Taksar and Heyman 1985), so every entry of a solution keeps its relative
accuracy however small the exits are. The states are ordered by nested dissection and eliminated in
dense blocks. The entries may be doubles, or objects: FLINT's reals, rationals, rational functions.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array, sparray
from scipy.sparse.csgraph import connected_components, dijkstra

from ..model.entries import Entries, Floats, Integers


class Rates(NamedTuple):
    """A sparse matrix of any kind of number. An entry may be repeated; none is on the diagonal."""

    rows: Integers
    columns: Integers
    values: Entries


class _Front(NamedTuple):
    pivots: slice
    rest: Integers
    inverse: Entries
    inward: Entries  # the rates from the rest to the pivots
    onward: Entries  # the chances that a pivot leaves to each of the rest


def inverse(rates: Entries, exits: Entries) -> Entries:
    """The inverse of A, for dense rates whose diagonal is ignored."""
    size = len(exits)
    if size < 2:
        return 1 / exits.reshape(size, size)
    h = size // 2
    first = inverse(rates[:h, :h], exits[:h] + rates[:h, h:].sum(axis=1))
    onward, back = first @ rates[:h, h:], rates[h:, :h] @ first
    result = np.empty_like(rates)
    result[h:, h:] = second = inverse(rates[h:, h:] + rates[h:, :h] @ onward, exits[h:] + back @ exits[:h])
    result[h:, :h], result[:h, h:] = second @ back, onward @ second
    result[:h, :h] = first + onward @ result[h:, :h]
    return result


def with_short_indices(matrix: sparray) -> csr_array:
    """The matrix with 32-bit indices, the only kind that pyamg and the graph routines of SciPy 1.14 take."""
    rows = csr_array(matrix)
    indices, starts = (part.astype(np.int32, copy=False) for part in (rows.indices, rows.indptr))
    return csr_array((rows.data, indices, starts), shape=rows.shape)


def reaching(rates: sparray, targets: Integers) -> NDArray[np.bool_]:
    """Whether each state has a path to one of the targets."""
    return np.asarray(np.isfinite(steps_to(rates, targets)))


def steps_to(rates: sparray, targets: Integers) -> Floats:
    """The fewest jumps from each state to one of the targets; inf where there is no path."""
    return np.asarray(dijkstra(with_short_indices(rates.T), indices=targets, unweighted=True, min_only=True))


def pattern(rates: Rates, size: int) -> csr_array:
    """The links, without their direction."""
    links = coo_array((np.ones(len(rates.rows), np.float32), (rates.rows, rates.columns)), shape=(size, size))
    return with_short_indices(links + links.T)


def levels(graph: Any) -> Integers:
    """Distances from a node on the edge of a connected graph. Each level cuts the graph in two."""
    distance = dijkstra(graph, indices=0, unweighted=True)
    distance = dijkstra(graph, indices=int(np.argmax(np.nan_to_num(distance, posinf=0))), unweighted=True)
    return np.asarray(np.nan_to_num(distance, posinf=0), np.int64)


def _dissected(graph: Any, nodes: Integers, leaf: int) -> Iterator[Integers]:
    """Blocks of nodes; each separator comes after the parts that it separates."""
    if len(nodes) <= leaf:
        yield nodes
        return
    count, label = connected_components(graph, directed=False)
    if count > 1:
        half = np.searchsorted(np.cumsum(np.bincount(label)), len(nodes) / 2)
        parts, separator = [label < max(half, 1), label >= max(half, 1)], nodes[:0]
    else:
        level = levels(graph)
        sizes = np.bincount(level)
        below = np.cumsum(sizes) - sizes
        cut = np.argmax(np.minimum(below, len(nodes) - below - sizes) / sizes)
        if cut == 0:
            yield nodes
            return
        parts, separator = [level < cut, level > cut], nodes[level == cut]
    for part in map(np.flatnonzero, parts):
        yield from _dissected(graph[part][:, part] if len(part) > leaf else None, nodes[part], leaf)
    if len(separator):
        yield separator


class Elimination:
    """The factors of A."""

    def __init__(self, rates: Rates, exits: Entries) -> None:
        size = len(exits)
        blocks = list(_dissected(pattern(rates, size), np.arange(size), 12 if exits.dtype == object else 64))
        self.order = np.concatenate(blocks)
        place = np.argsort(self.order)
        rows, columns = place[rates.rows], place[rates.columns]
        ends = np.cumsum([len(block) for block in blocks])
        owner = np.searchsorted(ends, np.minimum(rows, columns), side="right")
        entries = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner, minlength=len(ends)))[:-1])
        exits = exits[self.order]
        waiting: dict[int, list[tuple[Integers, Entries]]] = {}
        self.fronts = []
        for k, own in enumerate(entries):
            count, updates = len(blocks[k]), waiting.pop(k, [])
            pivots = slice(ends[k] - count, ends[k])
            nodes = np.unique(np.concatenate([np.r_[pivots], rows[own], columns[own], *(i for i, _ in updates)]))
            dense = np.zeros((len(nodes), len(nodes)), exits.dtype)
            np.add.at(
                dense, (np.searchsorted(nodes, rows[own]), np.searchsorted(nodes, columns[own])), rates.values[own]
            )
            for indices, update in updates:
                dense[np.ix_(*[np.searchsorted(nodes, indices)] * 2)] += update
            rest, out, inward = nodes[count:], dense[:count, count:], dense[count:, :count].copy()
            block = inverse(dense[:count, :count], exits[pivots] + out.sum(axis=1))
            self.fronts.append(front := _Front(pivots, rest, block, inward, block @ out))
            if len(rest):
                exits[rest] += inward @ (block @ exits[pivots])
                parent = int(np.searchsorted(ends, rest[0], side="right"))
                waiting.setdefault(parent, []).append((rest, dense[count:, count:] + inward @ front.onward))

    def solve(self, b: Entries, transposed: bool = False) -> Entries:
        x = b[self.order]
        for front in self.fronts:
            if not transposed:
                x[front.pivots] = front.inverse @ x[front.pivots]
            if len(front.rest):
                x[front.rest] += (front.onward.T if transposed else front.inward) @ x[front.pivots]
        for front in reversed(self.fronts):
            if len(front.rest):
                x[front.pivots] += (front.inward.T if transposed else front.onward) @ x[front.rest]
            if transposed:
                x[front.pivots] = front.inverse.T @ x[front.pivots]
        result = np.empty_like(x)
        result[self.order] = x
        return result
