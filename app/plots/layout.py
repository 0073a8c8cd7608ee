"""Where to draw each deme, so that linked demes are near each other."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

from ...model import entries
from ...model.entries import Floats
from ...model.network import Network
from ...numeric.elimination import with_short_indices

if TYPE_CHECKING:
    from networkx import DiGraph

_MOST_BY_DISTANCE = 150  # demes, for Kamada and Kawai's layout, which fits the distance of every pair
_MOST_BY_SPRINGS = 400  # demes, for Fruchterman and Reingold's, in which every pair repels
_PIVOTS = 60  # demes, whose distances from all others are fitted in a larger network


def centres(graph: "DiGraph", network: Network, torus: Sequence[sp.Expr]) -> Floats:
    """An (x, y) for each deme. The graph has the links that are drawn, and `torus` the sides of any lattice."""
    import networkx

    if len(graph) > _MOST_BY_SPRINGS and len(torus) == 2:  # in the plane, a torus would lie over itself
        row, column = np.divmod(np.arange(len(graph)), int(torus[1]))
        return np.column_stack([column, -row]).astype(float)
    if len(graph) > _MOST_BY_SPRINGS:
        return _by_pivots(graph, network)
    undirected = graph.to_undirected()
    if 2 < len(graph) <= _MOST_BY_DISTANCE and networkx.is_connected(undirected):
        found = networkx.kamada_kawai_layout(undirected)
    else:
        found = networkx.spring_layout(undirected, seed=1)
    return np.array([found[deme] for deme in graph])


def _by_pivots(graph: "DiGraph", network: Network) -> Floats:
    """Classical scaling of the distances to a few demes that lie far apart (Brandes and Pich 2007)."""
    shape = (len(graph), len(graph))
    # The drawn links may leave groups apart, which the strongest links of a spanning tree then join.
    weakness = coo_array((2 - entries.floats(network.shares), (network.to, network.source)), shape)
    drawn = coo_array((np.ones(graph.number_of_edges()), np.array(graph.edges).T), shape)
    links = with_short_indices(drawn + minimum_spanning_tree(with_short_indices(weakness)))

    distances = [dijkstra(links, directed=False, indices=0, unweighted=True)]
    for _ in range(_PIVOTS - 1):
        farthest = int(np.argmax(np.min(distances, axis=0)))
        distances.append(dijkstra(links, directed=False, indices=farthest, unweighted=True))
    squares = np.square(distances).T
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    found = axes[:, :2] * np.sqrt(sizes[:2])
    found[abs(found) < 1e-6 * abs(found).max()] = 0  # the second axis of a line is only rounding
    return np.asarray(found / abs(found).max())
