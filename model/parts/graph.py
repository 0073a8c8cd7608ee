"""Connectivity of a directed graph with `size` nodes, whose k-th link leads from `source[k]` to `to[k]`."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from ..entries import Integers
from ..errors import listing, quoted


def strong_components(size: int, to: Integers, source: Integers) -> Integers:
    """Return a label for each node, which the nodes that can all reach each other have in common."""
    graph = coo_array((np.ones(len(to)), (source, to)), shape=(size, size))
    return np.asarray(connected_components(graph, connection="strong")[1], dtype=np.int64)


def members(label: Integers) -> list[Integers]:
    """Return the nodes that have each label, the largest group first."""
    groups = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    return sorted(groups, key=lambda group: (-len(group), group[0]))


def source_groups(size: int, to: Integers, source: Integers) -> list[Integers]:
    """Return the strongly connected groups of nodes that receive nothing from outside themselves."""
    label = strong_components(size, to, source)
    crossing = label[to] != label[source]
    fed = set(label[to[crossing]].tolist())
    return [group for group in members(label) if label[group[0]] not in fed]


def period(size: int, to: Integers, source: Integers, group: Integers) -> int:
    """Return the greatest common divisor of the lengths of the closed paths in one of the `source_groups`."""
    graph = coo_array((np.ones(len(to)), (source.astype(np.int32), to.astype(np.int32))), shape=(size, size))
    steps = dijkstra(graph.tocsr(), indices=int(group[0]), unweighted=True)
    inside = np.isin(to, group)
    detours = steps[source[inside]] + 1 - steps[to[inside]]
    return int(np.gcd.reduce(detours.astype(np.int64)))


def named_groups(names: Sequence[str], groups: Sequence[Integers]) -> str:
    """Return groups of nodes as text for a message, each in braces."""
    return listing(["{" + listing([quoted(names[k]) for k in group], 4) + "}" for group in groups], 10)
