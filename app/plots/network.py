"""A drawing of the demes and the migration between them, laid out so that linked demes are near each other."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree
from scipy.spatial.distance import cdist

from ...methods.reduction.network import NeutralNetwork
from ...model import entries
from ...model.builders.definition import AnyModel, description_of
from ...model.entries import Entries, Floats, Integers
from ...model.errors import SkerryError, listing, unknown
from ...model.parts.network import Network
from ...numeric.linalg.elimination import with_short_indices
from ..verbs.predict import predict
from . import drawing
from .labels import Lettering

if TYPE_CHECKING:
    from networkx import DiGraph

MAX_DRAWN = 5_000  # demes
_MOST_LINKS_PER_DEME = 6  # on average
_MOST_ARROWS = 150  # more links than this are drawn as faint lines
_CROWD = 400  # demes, beyond which discs have no rims and links grow thinner, so that the colours still show
_SMALL_AREA = 7  # in square points
_ALL_NAMED, _BEST_NAMED = 30, 5  # demes
_NAME_EXTENT = np.array([0.2, 0.06])  # the fractions of the drawing's width and height that a name takes

_COLOUR_LABELS = {"u": "reproductive value $u$", "Q": "probability that one mutant fixes"}
_BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}


class _DrawnLinks(NamedTuple):
    """The links that are drawn, the strongest first."""

    ends: list[tuple[int, int]]  # source and destination
    fractions: Floats
    in_all: int  # with those that are left out


class _Discs(NamedTuple):
    """The discs of the demes, as arrays with an entry for each."""

    centres: Floats
    areas: Floats  # in square points
    values: Entries  # which set the colours


def plot_network(
    model: AnyModel, *, ax: Axes | None = None, positions: Mapping[str, ArrayLike] | None = None, colour: str = "u"
) -> Axes:
    """Draw the demes as discs with areas by size, and the migration as arrows.

    The colour is "u", the reproductive value, or "Q", the fixation probability of one mutant by the auto method. A
    dense network shows only its strongest links. `positions` maps names to (x, y).
    """
    import networkx  # only where it is needed, as it is slow to import

    network = _drawable_network(model)
    values, label = _colour_values(model, colour)
    links = _strongest_links(network)
    graph = networkx.DiGraph()
    graph.add_nodes_from(range(len(network)))
    graph.add_edges_from(links.ends)
    centres = (
        _layout(graph, network, description_of(model).types.torus)
        if positions is None
        else _chosen_centres(positions, model.names)
    )
    discs = _Discs(centres, _areas(network), values)

    ax = drawing.axes_or_new(ax)
    _draw_links(ax, graph, links, discs)
    _draw_discs(ax, discs, label)
    _draw_names(ax, discs, model.names)
    ax.margins(0.15)
    ax.set_axis_off()
    return ax


def _drawable_network(model: AnyModel) -> Network:
    """Return the network with a node for each deme, and refuse one without numbers for its sizes and migration."""
    description = description_of(model)
    if description.network is None:
        what = "these reactions have" if description.scheme else "a process has"
        raise SkerryError(f"{what} rates and no network; draw a Model, or use plot_fixation")
    if not model.D.is_Integer:
        raise SkerryError(
            f"a drawing needs the number of demes; give {listing(sorted(map(str, model.D.free_symbols)))} a value"
        )
    if model.D > MAX_DRAWN:
        raise SkerryError(
            f"the network has {int(model.D):,} demes, and a drawing takes up to {MAX_DRAWN:,}; draw a smaller one, or "
            "write each deme's values with predict --csv"
        )
    network = description.by_deme.network
    assert network
    missing = sorted(symbol.name for symbol in network.structure_symbols)
    if missing:
        raise SkerryError(f"no value for {', '.join(missing)}; a drawing needs the sizes and the migration")
    return network


def _colour_values(model: AnyModel, colour: str) -> tuple[Entries, str]:
    """Return the value that colours each deme, and the label of the colour bar."""
    if colour not in _COLOUR_LABELS:
        raise unknown("colour", colour, _COLOUR_LABELS)
    if colour == "Q":
        return _mutant_probabilities(model)
    description = description_of(model)
    u = (
        predict(model, x0=0, method="paper").u
        if description.types.local_names
        else NeutralNetwork(description.by_deme).u
    )
    assert u is not None
    return u, _COLOUR_LABELS["u"]


def _mutant_probabilities(model: AnyModel) -> tuple[Entries, str]:
    """Return each deme's Q and its label; or, if one has none, as under a lasting polymorphism, its establishment."""
    best = predict(model, x0=0)
    if best.Q_mutant is not None and not np.isnan(best.Q_mutant).any():
        return best.Q_mutant, _COLOUR_LABELS["Q"]
    if best["establishment"] is None:
        raise SkerryError(f"{best.warnings[0]}; or colour by u")
    return best["establishment"], "probability that one mutant establishes"


def _strongest_links(network: Network) -> _DrawnLinks:
    """Return the strongest links between demes. Ties are broken at random, or the first demes would look like hubs."""
    fractions = np.where(network.to == network.source, 0.0, entries.floats(network.fractions))
    in_all = int(np.count_nonzero(fractions))
    count = min(in_all, _MOST_LINKS_PER_DEME * len(network))
    order = np.arange(len(fractions))
    if count < in_all:
        np.random.default_rng(1).shuffle(order)
    strongest = order[np.argsort(-fractions[order], kind="stable")[:count]]
    sources, destinations = network.source[strongest].tolist(), network.to[strongest].tolist()
    return _DrawnLinks(list(zip(sources, destinations, strict=True)), fractions[strongest], in_all)


def _chosen_centres(positions: Mapping[str, ArrayLike], names: Sequence[str]) -> Floats:
    for name in names:
        if name not in positions:
            raise SkerryError(f"positions has nothing for {name!r}; give each deme an (x, y)")
    return np.array([positions[name] for name in names], float)


def _areas(network: Network) -> Floats:
    """Return the discs' areas, in proportion to size and smaller where there are many demes to fit in."""
    largest_area = np.clip(9000 / len(network), _SMALL_AREA, 1500)
    beta = entries.floats(network.beta)
    areas: Floats = largest_area * beta / beta.max()
    return areas


def _draw_links(ax: Axes, graph: "DiGraph", links: _DrawnLinks, discs: _Discs) -> None:
    from networkx import draw_networkx_edges

    if len(links.ends) <= _MOST_ARROWS:
        style = {"arrows": True, "connectionstyle": "arc3,rad=0.12"}  # curved, to keep the two directions apart
    else:
        style = {"arrows": False, "alpha": 0.25}
    widths = 0.3 + 2 * links.fractions / links.fractions.max(initial=1e-300)
    widths *= min(1, _CROWD / len(graph))
    centres = dict(enumerate(discs.centres))
    draw_networkx_edges(
        graph, centres, edgelist=links.ends, width=widths, edge_color="0.45", ax=ax, node_size=discs.areas, **style
    )
    if len(links.ends) < links.in_all:
        note = f"the strongest {len(links.ends):,} of {links.in_all:,} links"
        ax.text(0.5, 0.02, note, transform=ax.transAxes, ha="center", fontsize="small", color="0.35")


def _draw_discs(ax: Axes, discs: _Discs, colour_label: str) -> None:
    x, y = discs.centres.T
    scale = _colour_scale(discs.values)
    rims = 0.5 if len(x) <= _CROWD else 0
    drawn = ax.scatter(
        x, y, s=discs.areas, c=discs.values, norm=scale, cmap="YlGnBu", edgecolors="0.2", linewidths=rims, zorder=3
    )
    ax.figure.colorbar(drawn, ax=ax, shrink=0.8, label=colour_label)


def _colour_scale(values: Entries) -> Normalize:
    """Return a logarithmic scale if the values span more than two orders of magnitude, or else a linear one."""
    if values.min() > 0 and values.max() > 100 * values.min():
        return LogNorm()
    return Normalize(vmin=0)


def _with_room(demes: Integers, centres: Floats) -> Integers:
    """Return the demes without those whose names would cover that of an earlier one."""
    room = _NAME_EXTENT * np.ptp(centres, axis=0)
    kept: list[int] = []
    for deme in demes:
        if all((abs(centres[deme] - centres[other]) > room).any() for other in kept):
            kept.append(deme)
    return np.array(kept, np.int64)


def _draw_names(ax: Axes, discs: _Discs, names: Sequence[str]) -> None:
    """Write a name above each disc; among many demes, only above those whose values stand out as the highest.

    A name that cannot be drawn gives way to the deme's number, counted from 1.
    """
    named = np.argsort(-discs.values, kind="stable")
    if len(names) > _ALL_NAMED:
        stand_out = discs.values[named[:_BEST_NAMED]] > discs.values[named[_BEST_NAMED]] * (1 + 1e-6)
        named = _with_room(named[:_BEST_NAMED][stand_out], discs.centres)
    lettering = Lettering(names[deme] for deme in named)
    stand_ins = {deme: f"deme {deme + 1}" for deme in sorted(named) if not lettering.can_draw(names[deme])}
    for deme in named:
        radius = np.sqrt(discs.areas[deme]) / 2
        text = ax.annotate(
            stand_ins.get(deme) or lettering.literal(names[deme]),
            xy=discs.centres[deme],
            xytext=(0, radius + 4),
            textcoords="offset points",
            ha="center",
            fontsize="small",
            bbox=_BACKING,
            zorder=4,
        )
        lettering.apply([text])
    lettering.explain(ax, [(names[deme], stand_in) for deme, stand_in in stand_ins.items()])


if TYPE_CHECKING:
    from networkx import DiGraph

_MOST_BY_DISTANCE = 150  # demes, for Kamada and Kawai's layout, which fits the distance of every pair
_MOST_BY_SPRINGS = 400  # demes, for Fruchterman and Reingold's, in which every pair repels
_PIVOTS = 60  # demes, whose distances from all others give a larger network its first layout
_STEPS = 40  # that improve on it


def _layout(graph: "DiGraph", network: Network, torus: Sequence[sp.Expr]) -> Floats:
    """Return an (x, y) for each deme. The graph has the links that are drawn, and `torus` the sides of any lattice."""
    import networkx

    if len(graph) > _MOST_BY_SPRINGS and len(torus) == 2:  # in the plane, a torus would lie over itself
        row, column = np.divmod(np.arange(len(graph)), int(torus[1]))
        return np.column_stack([column, -row]).astype(float)
    if len(graph) > _MOST_BY_SPRINGS:
        return _by_majorisation(graph, network)
    undirected = graph.to_undirected()
    if 2 < len(graph) <= _MOST_BY_DISTANCE and networkx.is_connected(undirected):
        positions = networkx.kamada_kawai_layout(undirected)
    else:
        positions = networkx.spring_layout(undirected, seed=1)
    return np.array([positions[deme] for deme in graph])


def _by_majorisation(graph: "DiGraph", network: Network) -> Floats:
    """Fit the distance of every pair by de Leeuw's (1977) steps, each of which lowers the squared error."""
    wanted = _links_between(graph, network)
    positions = _by_pivots(wanted)
    # Demes that the pivots cannot tell apart start on one point, and only move apart once they are nudged.
    positions += np.random.default_rng(1).normal(0, 1e-3, positions.shape)
    for _ in range(_STEPS):
        stretch = cdist(positions, positions)
        np.divide(wanted, stretch, out=stretch, where=stretch > 0)
        positions = (stretch.sum(axis=1, keepdims=True) * positions - stretch @ positions) / len(positions)
    positions[:, np.ptp(positions, axis=0) < 0.1] = 0  # across a line, only the nudges are left
    return np.asarray(positions)


def _links_between(graph: "DiGraph", network: Network) -> Floats:
    """Return the number of links on the shortest path, as an array [deme, deme]."""
    shape = (len(graph), len(graph))
    links = with_short_indices(coo_array((np.ones(graph.number_of_edges()), np.array(graph.edges).T), shape))
    if connected_components(links, directed=False)[0] > 1:  # the strongest links of a spanning tree join the groups
        weakness = coo_array((2 - entries.floats(network.fractions), (network.to, network.source)), shape)
        links = with_short_indices(links + minimum_spanning_tree(with_short_indices(weakness)))
    return np.asarray(dijkstra(links, directed=False, unweighted=True))


def _by_pivots(distances: Floats) -> Floats:
    """Return a rough layout, by classical scaling of the distances to a few demes (Brandes and Pich 2007)."""
    squares = distances[:, :: len(distances) // _PIVOTS] ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    return np.asarray(axes[:, :2] * np.sqrt(sizes[:2]))
