"""Plots. Each function draws on the matplotlib axes that it is given, or on new ones, and returns them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import Patch

from ..methods.dynamics import Flow
from ..methods.reduction.sparse import SparseNetwork
from ..methods.reduction.validity import TOLERATED
from ..model import entries
from ..model.definition import AnyModel, description_of, with_values
from ..model.errors import SkerryError, unknown
from . import dynamics
from .check_result import Check
from .derivation import Derivation
from .fixation import evaluator
from .predict import diffusion_of, predict
from .simulate import simulate
from .sweep_result import Sweep, arrays_of

MAX_DRAWN = 5_000  # demes
_MOST_ARROWS, _MOST_LINES = 150, 5_000
_STARTS = (1 - np.cos(np.linspace(0, np.pi, 57))) / 2  # closer together at the ends, where curves are steep
_BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}

LABELS = {"Q": "fixation probability $Q$", "T": "time to fixation $T$ (births)"}
_REGIONS = {
    "A": ("#d55e00", "A fixes"),
    "B": ("#009e73", "B fixes"),
    "polymorphic": ("#f0c442", "stable polymorphism"),
    "either": ("#56b4e9", "either fixes"),
    "neutral": ("#ffffff", ""),
}


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _literal(text: str) -> str:
    """matplotlib would read text between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _require_quantity(quantity: str) -> None:
    if quantity not in LABELS:
        raise unknown("quantity", quantity, LABELS)


def plot_fixation(
    model: AnyModel,
    quantity: str = "Q",
    *,
    ax: Any = None,
    order: int | None = None,
    method: str = "paper",
    up_to: float = 1.0,
    runs: int = 0,
    seed: int | None = None,
    **style: Any,
) -> Any:
    """Q or T against the start, which is the same in all demes, for starts from 0 to `up_to`.

    Theory is a line, drawn with `style`. With `runs`, nine starts are simulated, with bars of one standard error.
    If `predict` would warn at the middle start, the legend does.
    """
    _require_quantity(quantity)
    if not 0 < up_to <= 1:
        raise SkerryError(f"up_to is {up_to}; it is a frequency, so give one above 0 and at most 1")
    middle, ax = predict(model, x0=up_to / 2, order=order, method=method), _axes(ax)
    plain = bool(runs) and "label" not in style
    style |= {"label": "theory"} if plain else {}
    (line,) = ax.plot(up_to * _STARTS, diffusion_of(middle).value(quantity, up_to * _STARTS), **style)
    if (error := middle.validity[f"{quantity}_error"] or 0) > TOLERATED:
        line.set_label(f"{style.get('label', 'theory')} (may be off by {f'{error:.0%}' if error < 1 else 'far'})")
        ax.legend(fontsize="small")
    if runs:
        u = middle.u / entries.floats(description_of(model).sizes)
        starts = np.linspace(0, up_to, 11)[1:-1]
        found = [simulate(model, x, runs=runs, seed=None if seed is None else seed + k) for k, x in enumerate(starts)]
        points(
            ax,
            [u @ x.n0 for x in found],
            [x[quantity] for x in found],
            [x[f"{quantity}_se"] for x in found],
            line.get_color(),
            "simulation" if plain else None,
        )
        ax.legend(fontsize="small")
    ax.set(xlabel="initial frequency $z_0$", ylabel=LABELS[quantity])
    return ax


def points(ax: Any, x: Any, y: Any, errors: Any, colour: Any, label: str | None = None) -> None:
    y, errors = np.array(y, float), np.array(errors, float)
    ax.errorbar(x, y, errors, fmt="o", markersize=4, capsize=2, color=colour, label=label)


def plot_sweep(result: Sweep, quantity: str = "Q", *, ax: Any = None, along: str | None = None, **style: Any) -> Any:
    """Q or T of a sweep along one parameter, by default the first, in a colour for each value of the others.

    Theory is a line, drawn with `style`; the exact chain is crosses; simulation is points with standard errors.
    """
    _require_quantity(quantity)
    along = along or next(iter(result.over))
    if along not in result.over:
        raise unknown("parameter of the sweep", along, result.over)
    ax, axis, x = _axes(ax), list(result.over).index(along), result.over[along]
    others = {name: values for name, values in result.over.items() if name != along}
    columns = {key: np.moveaxis(values, axis, -1) for key, values in arrays_of(result).items()}
    for k, index in enumerate(np.ndindex(*map(len, others.values()))):
        setting = ", ".join(f"{name} = {values[i]:g}" for (name, values), i in zip(others.items(), index, strict=True))
        colour = style.get("color", f"C{k}")
        names = {"predict": "theory", "exact": "exact chain", "simulate": "simulation"}
        if setting or "label" in style:
            names = {result.using[0]: style.get("label") or _literal(setting)}
        if "predict" in result.using:
            ax.plot(
                x, columns[f"predict_{quantity}"][index], **style | {"color": colour, "label": names.get("predict")}
            )
        if "exact" in result.using:
            ax.plot(x, columns[f"exact_{quantity}"][index], "x", color=colour, label=names.get("exact"))
        if "simulate" in result.using:
            values, errors = (columns[f"simulate_{quantity}{suffix}"][index] for suffix in ("", "_se"))
            points(ax, x, values, errors, colour, names.get("simulate"))
    ax.set(xlabel=_literal(along), ylabel=LABELS[quantity])
    ax.legend(fontsize="small")
    return ax


def plot_check(result: Check, quantity: str, ax: Any) -> None:
    """The theory for every start, with the exact chain and the simulation at the one that was checked."""
    if result.predict is None:
        raise SkerryError("this model has no diffusion, so its check has no curve to draw; leave --plot out")
    z, start = _STARTS, [float(result.predict.z0)]
    for prediction, dashes in ((result.predict, "-"), (result.alternative, "--")):
        if prediction:
            diffusion = diffusion_of(prediction)
            values = diffusion.value(quantity, z.astype(object) if diffusion.digits else z)
            ax.plot(z, values, dashes, label=f"{prediction.method} method")
    if result.exact:
        ax.plot(start, [float(result.exact[quantity])], "kx", markersize=9, label="exact chain")
    if result.simulate:
        points(ax, start, [result.simulate[quantity]], [result.simulate[f"{quantity}_se"]], "C3", "simulation")
    ax.set(xlabel="initial frequency $z_0$", ylabel=LABELS[quantity])
    ax.legend(fontsize="small")


def plot_network(
    model: AnyModel, *, ax: Any = None, positions: Mapping[str, Any] | None = None, colour: str = "u"
) -> Any:
    """The demes as discs with areas by size, coloured by "u" or by "Q", the chance that one mutant there fixes.

    Arrows show the migration; a dense network shows only its strongest links. `positions` maps names to (x, y).
    """
    import networkx

    if description_of(model).setting is None:
        raise SkerryError("a process has rates and no network; draw a Model, or use plot_fixation")
    if not model.D.is_Integer or model.D > MAX_DRAWN:
        raise SkerryError(f"a Model with a number of demes, up to {MAX_DRAWN:,}, can be drawn; give D a value")
    if colour not in ("u", "Q"):
        raise unknown("colour", colour, ("u", "Q"))
    by_deme = description_of(model).by_deme
    assert by_deme.setting
    network, names = by_deme.setting.network, model.names
    if missing := sorted(symbol.name for symbol in network.structure_symbols):
        raise SkerryError(f"no value for {', '.join(missing)}; a drawing needs the sizes and the migration")
    values = SparseNetwork(by_deme).u if colour == "u" else predict(model, x0=0).Q_mutant
    shares, beta = (entries.floats(network.shares) * (network.to != network.source), entries.floats(network.beta))
    strongest = np.argsort(-shares, kind="stable")[: min(np.count_nonzero(shares), _MOST_LINES, 6 * len(names))]
    graph = networkx.DiGraph()
    graph.add_nodes_from(range(len(names)))
    graph.add_edges_from(zip(network.source[strongest].tolist(), network.to[strongest].tolist(), strict=True))
    if positions is None:
        plain = graph.to_undirected()
        small = 2 < len(names) <= 150 and networkx.is_connected(plain)
        places = networkx.kamada_kawai_layout(plain) if small else networkx.spring_layout(plain, seed=1)
    elif lacking := [name for name in names if name not in positions]:
        raise SkerryError(f"positions has nothing for {lacking[0]!r}; give each deme an (x, y)")
    else:
        places = {k: np.array(positions[name], float) for k, name in enumerate(names)}
    ax, areas = _axes(ax), min(1500, 9000 / len(names)) * beta / beta.max()
    links = list(zip(network.source[strongest].tolist(), network.to[strongest].tolist(), strict=True))
    arrows = (
        {"arrows": True, "connectionstyle": "arc3,rad=0.12"}
        if len(links) <= _MOST_ARROWS
        else {"arrows": False, "alpha": 0.25}
    )
    widths = 0.3 + 2 * shares[strongest] / shares.max(initial=1e-300)
    networkx.draw_networkx_edges(graph, places, links, widths, "0.45", ax=ax, node_size=areas, **arrows)
    wide = values.min() > 0 and values.max() > 100 * values.min()
    xy = np.array([places[k] for k in range(len(names))])
    discs = ax.scatter(
        *xy.T,
        areas,
        values,
        norm=LogNorm() if wide else Normalize(0),
        cmap="YlGnBu",
        edgecolors="0.2",
        linewidths=0.5,
        zorder=3,
    )
    for k in np.argsort(-values, kind="stable")[: 30 if len(names) <= 30 else 5]:
        offset, text = (0, 4 + np.sqrt(areas[k]) / 2), {"ha": "center", "fontsize": "small", "bbox": _BACKING}
        ax.annotate(_literal(names[k]), xy[k], offset, textcoords="offset points", zorder=4, **text)
    ax.figure.colorbar(
        discs, ax=ax, shrink=0.8, label="weight $u$" if colour == "u" else "chance that one mutant fixes"
    )
    ax.margins(0.15)
    ax.set_axis_off()
    return ax


def plot_phase_portrait(model: AnyModel, *, ax: Any = None, order: int = 2) -> Any:
    """For two demes: trajectories, the slow subspace to first order, and fixed points, filled if stable."""
    with_values(model.subs(N=1e6) if "N" in model.parameters else model)
    if model.D != 2:
        raise SkerryError("a phase portrait is for two demes; use trajectory for more")
    ax, flow, d = _axes(ax), Flow(description_of(model), order), Derivation(model, 1)
    times = np.r_[0, np.geomspace(0.01, 3000, 300)] / -float(sp.trace(d.H))
    edge = np.linspace(0.1, 1, 7)
    for x in [*((x, 0.0) for x in edge), *((1.0, x) for x in edge[:-1])]:
        for begin in (x, x[::-1]):
            ax.plot(*flow.trajectory(np.array(begin), times).T, color="0.7", linewidth=0.7)
    ax.plot([0, 1], [0, 1], "k--", linewidth=1, label="$x_1 = x_2$")
    if model.s != 0:
        ax.plot(*evaluator(d.slow_subspace)(z=np.linspace(0, 1, 101)).T, color="C0", label="slow subspace")
        for point in dynamics.fixed_points(model, order):
            if point.physical:
                ax.plot(
                    *point.x, "o", color="C3", markerfacecolor="C3" if point.stable else "w", clip_on=False, zorder=5
                )
    ax.set(xlabel="$x_1$", ylabel="$x_2$", xlim=(0, 1), ylim=(0, 1), aspect="equal")
    ax.legend(fontsize="small", loc="upper left")
    return ax


def plot_stability(model: AnyModel, over: Mapping[str, Any], *, ax: Any = None, order: int = 2) -> Any:
    """The regions of `stability_regions` over two parameters."""
    if len(over) != 2:
        raise SkerryError("a plot of stability needs two parameters in over; give two")
    regions, ax = dynamics.stability_regions(model, over, order), _axes(ax)
    codes = sum(k * (regions == name) for k, name in enumerate(_REGIONS))
    colours = ListedColormap([colour for colour, _ in _REGIONS.values()])
    ax.pcolormesh(
        *over.values(), np.transpose(codes), cmap=colours, vmin=-0.5, vmax=len(_REGIONS) - 0.5, rasterized=True
    )
    shown = [
        Patch(color=colour, label=label) for name, (colour, label) in _REGIONS.items() if label and name in regions
    ]
    ax.legend(handles=shown, fontsize="small", loc="upper right")
    ax.set(**dict(zip(("xlabel", "ylabel"), map(_literal, over), strict=True)))
    return ax
