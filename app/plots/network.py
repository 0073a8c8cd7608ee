"""A drawing of the demes and the migration between them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from numpy.typing import ArrayLike

from ...methods.reduction.network import NeutralNetwork
from ...model import entries
from ...model.builders.definition import AnyModel, description_of
from ...model.entries import Entries, Floats, Integers
from ...model.errors import SkerryError, listing, unknown
from ...model.parts.network import Network
from ..verbs.predict import predict
from . import drawing, layout
from .fonts import Lettering

if TYPE_CHECKING:
    from networkx import DiGraph

MAX_DRAWN = 5_000  # demes
_MOST_LINKS_PER_DEME = 6  # on average
_MOST_ARROWS = 150  # more links than this are drawn as faint lines
_CROWD = 400  # demes, beyond which discs have no rims and links grow thinner, so that the colours still show
_SMALL_AREA = 7  # in square points
_ALL_NAMED, _BEST_NAMED = 30, 5  # demes
_NAME_SHARES = np.array([0.2, 0.06])  # of the drawing's width and height, that a name takes

_COLOUR_LABELS = {"u": "weight $u$", "Q": "chance that one mutant fixes"}
_BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}


class _Links(NamedTuple):
    """The links that are drawn, the strongest first."""

    ends: list[tuple[int, int]]  # source and destination
    shares: Floats
    in_all: int  # with those that are left out


class _Discs(NamedTuple):
    """Arrays with an entry for each deme."""

    centres: Floats
    areas: Floats  # in square points
    values: Entries  # which set the colours


def plot_network(
    model: AnyModel, *, ax: Axes | None = None, positions: Mapping[str, ArrayLike] | None = None, colour: str = "u"
) -> Axes:
    """The demes as discs with areas by size, coloured by "u" or by "Q", the chance that one mutant there fixes.

    Q is by the auto method. Arrows show the migration; a dense network shows only its strongest links. `positions`
    maps names to (x, y).
    """
    network = _drawable_network(model)
    values, label = _colour_values(model, colour)
    links = _strongest_links(network)
    graph = _graph(len(network), links)
    centres = (
        layout.centres(graph, network, description_of(model).types.torus)
        if positions is None
        else _given_centres(positions, model.names)
    )
    discs = _Discs(centres, _areas(network), values)

    ax = drawing.given_or_new(ax)
    _draw_links(ax, graph, links, discs)
    _draw_discs(ax, discs, label)
    _draw_names(ax, discs, model.names)
    ax.margins(0.15)
    ax.set_axis_off()
    return ax


def _drawable_network(model: AnyModel) -> Network:
    """With a node for each deme, and numbers for its sizes and migration."""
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
    """With their label."""
    if colour not in _COLOUR_LABELS:
        raise unknown("colour", colour, _COLOUR_LABELS)
    if colour == "Q":
        return _chances_of_mutants(model)
    description = description_of(model)
    u = (
        predict(model, x0=0, method="paper").u
        if description.types.local_names
        else NeutralNetwork(description.by_deme).u
    )
    assert u is not None
    return u, _COLOUR_LABELS["u"]


def _chances_of_mutants(model: AnyModel) -> tuple[Entries, str]:
    """Unless every deme has a Q, as it has not under a lasting polymorphism, establishment is drawn instead."""
    best = predict(model, x0=0)
    if best.Q_mutant is not None and not np.isnan(best.Q_mutant).any():
        return best.Q_mutant, _COLOUR_LABELS["Q"]
    if best["establishment"] is None:
        raise SkerryError(f"{best.warnings[0]}; or colour by u")
    return best["establishment"], "chance that one mutant establishes"


def _strongest_links(network: Network) -> _Links:
    """Offspring that stay at home are not drawn. Ties are broken by lot, or the first demes would look like hubs."""
    shares = np.where(network.to == network.source, 0.0, entries.floats(network.fractions))
    in_all = int(np.count_nonzero(shares))
    count = min(in_all, _MOST_LINKS_PER_DEME * len(network))
    order = np.arange(len(shares))
    if count < in_all:
        np.random.default_rng(1).shuffle(order)
    strongest = order[np.argsort(-shares[order], kind="stable")[:count]]
    sources, destinations = network.source[strongest].tolist(), network.to[strongest].tolist()
    return _Links(list(zip(sources, destinations, strict=True)), shares[strongest], in_all)


def _graph(demes: int, links: _Links) -> "DiGraph":
    import networkx

    graph = networkx.DiGraph()
    graph.add_nodes_from(range(demes))
    graph.add_edges_from(links.ends)
    return graph


def _given_centres(positions: Mapping[str, ArrayLike], names: Sequence[str]) -> Floats:
    for name in names:
        if name not in positions:
            raise SkerryError(f"positions has nothing for {name!r}; give each deme an (x, y)")
    return np.array([positions[name] for name in names], float)


def _areas(network: Network) -> Floats:
    """In proportion to size, and smaller where there are many demes to fit in."""
    largest_area = np.clip(9000 / len(network), _SMALL_AREA, 1500)
    beta = entries.floats(network.beta)
    areas: Floats = largest_area * beta / beta.max()
    return areas


def _draw_links(ax: Axes, graph: "DiGraph", links: _Links, discs: _Discs) -> None:
    import networkx

    if len(links.ends) <= _MOST_ARROWS:
        style = {"arrows": True, "connectionstyle": "arc3,rad=0.12"}  # curved, to keep the two directions apart
    else:
        style = {"arrows": False, "alpha": 0.25}
    widths = 0.3 + 2 * links.shares / links.shares.max(initial=1e-300)
    widths *= min(1, _CROWD / len(graph))
    centres = dict(enumerate(discs.centres))
    networkx.draw_networkx_edges(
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
    """Logarithmic if the values span more than two orders of magnitude."""
    if values.min() > 0 and values.max() > 100 * values.min():
        return LogNorm()
    return Normalize(vmin=0)


def _with_room(demes: Integers, centres: Floats) -> Integers:
    """Without those whose names would cover that of an earlier one."""
    room = _NAME_SHARES * np.ptp(centres, axis=0)
    kept: list[int] = []
    for deme in demes:
        if all((abs(centres[deme] - centres[other]) > room).any() for other in kept):
            kept.append(deme)
    return np.array(kept, np.int64)


def _draw_names(ax: Axes, discs: _Discs, names: Sequence[str]) -> None:
    """Above each disc; or, among many demes, above those with the highest values, unless others are as high.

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
