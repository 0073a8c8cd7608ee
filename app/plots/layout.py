"""Where to draw each deme, so that linked demes are near each other."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree
from scipy.spatial.distance import cdist

from ...model import entries
from ...model.entries import Floats
from ...model.parts.network import Network
from ...numeric.linalg.elimination import with_short_indices

if TYPE_CHECKING:
    from networkx import DiGraph

_MOST_BY_DISTANCE = 150  # demes, for Kamada and Kawai's layout, which fits the distance of every pair
_MOST_BY_SPRINGS = 400  # demes, for Fruchterman and Reingold's, in which every pair repels
_PIVOTS = 60  # demes, whose distances from all others give a larger network its first layout
_STEPS = 40  # that improve on it


def centres(graph: "DiGraph", network: Network, torus: Sequence[sp.Expr]) -> Floats:
    """An (x, y) for each deme. The graph has the links that are drawn, and `torus` the sides of any lattice."""
    import networkx

    if len(graph) > _MOST_BY_SPRINGS and len(torus) == 2:  # in the plane, a torus would lie over itself
        row, column = np.divmod(np.arange(len(graph)), int(torus[1]))
        return np.column_stack([column, -row]).astype(float)
    if len(graph) > _MOST_BY_SPRINGS:
        return _by_majorisation(graph, network)
    undirected = graph.to_undirected()
    if 2 < len(graph) <= _MOST_BY_DISTANCE and networkx.is_connected(undirected):
        found = networkx.kamada_kawai_layout(undirected)
    else:
        found = networkx.spring_layout(undirected, seed=1)
    return np.array([found[deme] for deme in graph])


def _by_majorisation(graph: "DiGraph", network: Network) -> Floats:
    """Fits the distance of every pair by de Leeuw's (1977) steps, each of which lowers the squared error."""
    wanted = _links_between(graph, network)
    found = _by_pivots(wanted)
    # Demes that the pivots cannot tell apart start on one point, and only move apart once they are nudged.
    found += np.random.default_rng(1).normal(0, 1e-3, found.shape)
    for _ in range(_STEPS):
        stretch = cdist(found, found)
        np.divide(wanted, stretch, out=stretch, where=stretch > 0)
        found = (stretch.sum(axis=1, keepdims=True) * found - stretch @ found) / len(found)
    found[:, np.ptp(found, axis=0) < 0.1] = 0  # across a line, only the nudges are left
    return np.asarray(found)


def _links_between(graph: "DiGraph", network: Network) -> Floats:
    """[deme, deme]: the number along the shortest path."""
    shape = (len(graph), len(graph))
    links = with_short_indices(coo_array((np.ones(graph.number_of_edges()), np.array(graph.edges).T), shape))
    if connected_components(links, directed=False)[0] > 1:  # the strongest links of a spanning tree join the groups
        weakness = coo_array((2 - entries.floats(network.fractions), (network.to, network.source)), shape)
        links = with_short_indices(links + minimum_spanning_tree(with_short_indices(weakness)))
    return np.asarray(dijkstra(links, directed=False, unweighted=True))


def _by_pivots(distances: Floats) -> Floats:
    """Classical scaling of the distances to a few demes (Brandes and Pich 2007), which gives the rough shape."""
    squares = distances[:, :: len(distances) // _PIVOTS] ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    return np.asarray(axes[:, :2] * np.sqrt(sizes[:2]))
