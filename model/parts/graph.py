"""Who can reach whom along the links of a network."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ..entries import Integers
from ..errors import listing, quoted


def strong_components(size: int, to: Integers, source: Integers) -> Integers:
    """A label for each node, shared by the nodes that can all reach each other."""
    graph = coo_array((np.ones(len(to)), (source, to)), shape=(size, size))
    return np.asarray(connected_components(graph, connection="strong")[1], dtype=np.int64)


def members(label: Integers) -> list[Integers]:
    """The nodes that share each label, the largest group first."""
    groups = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    return sorted(groups, key=lambda group: (-len(group), group[0]))


def source_groups(size: int, to: Integers, source: Integers) -> list[Integers]:
    """The groups of nodes that receive nothing from outside themselves."""
    label = strong_components(size, to, source)
    crossing = label[to] != label[source]
    fed = set(label[to[crossing]].tolist())
    return [group for group in members(label) if label[group[0]] not in fed]


def period(size: int, to: Integers, source: Integers, group: Integers) -> int:
    """The greatest common divisor of the lengths of the closed paths in a group of nodes that all reach each other."""
    graph = coo_array((np.ones(len(to)), (source.astype(np.int32), to.astype(np.int32))), shape=(size, size))
    order, before = breadth_first_order(graph.tocsr(), int(group[0]))
    steps = np.zeros(size, np.int64)
    for node in order[1:]:
        steps[node] = steps[before[node]] + 1
    inside = np.isin(to, group)
    return int(np.gcd.reduce(steps[source[inside]] + 1 - steps[to[inside]]))


def named_groups(names: Sequence[str], groups: Sequence[Integers]) -> str:
    return listing(["{" + listing([quoted(names[k]) for k in group], 4) + "}" for group in groups], 10)
