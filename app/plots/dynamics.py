"""The deterministic system: the phase portrait of two demes, and the regions of stability."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from ...methods.curve.equilibria import Equilibria
from ...methods.dynamics import Flow
from ...model.definition import AnyModel, description_of, with_values
from ...model.entries import Floats
from ...model.errors import NoDiffusion, SkerryError
from ..derivation import Derivation
from ..dynamics import fixed_points, stability_regions
from ..fixation import evaluator
from . import drawing


class Region(NamedTuple):
    name: str  # as `stability_regions` gives it
    colour: str
    label: str | None  # in the legend


# A plot of stability holds each region as its place in this list.
REGIONS = (
    Region("A", "#d55e00", "A fixes"),
    Region("B", "#009e73", "B fixes"),
    Region("polymorphic", "#f0c442", "stable polymorphism"),
    Region("either", "#56b4e9", "either fixes"),
    Region("neutral", "#ffffff", None),
)


def plot_phase_portrait(model: AnyModel, *, ax: Axes | None = None, order: int = 2) -> Axes:
    """For two counts: trajectories, the slow subspace to first order, and fixed points, filled if stable."""
    _require_values_but_N(model)
    types = description_of(model).by_deme.types
    if len(types) != 2:
        raise SkerryError("a phase portrait is for two demes, or two types in one; use trajectory for more")
    ax = drawing.given_or_new(ax)
    if types.kinds:
        return _of_two_kinds(ax, model, order)
    flow = Flow(description_of(model), order)
    first_order = Derivation(model, 1)
    _draw_trajectories(ax, flow, -float(sp.trace(first_order.H)), np.array(list(_starts_on_the_edges())))
    ax.plot([0, 1], [0, 1], "k--", linewidth=1, label="$x_1 = x_2$")
    if model.s != 0:  # without selection the slow subspace is that diagonal, and all its points are fixed
        x1, x2 = evaluator(first_order.slow_subspace)(z=np.linspace(0, 1, 101)).T
        ax.plot(x1, x2, color="C0", label="slow subspace")
        _draw_fixed_points(ax, model, order)
    ax.set(xlabel="$x_1$", ylabel="$x_2$", xlim=(0, 1), ylim=(0, 1), aspect="equal")
    ax.legend(fontsize="small", loc="upper left")
    return ax


def _of_two_kinds(ax: Axes, model: AnyModel, order: int) -> Axes:
    """With the curve of equilibria at s = 0, if there is one."""
    description = description_of(model)
    flow, points = Flow(description, order), np.zeros((0, 2))
    with suppress(NoDiffusion):
        curve = Equilibria(description)
        points = np.array([curve.at(z).x for z in np.linspace(0, 1, 101).tolist()])
    edges = np.array(list(_starts_on_the_edges()))
    if description.types.bounded:  # the counts are shares of one deme
        top, starts = 1.0, edges / np.maximum(edges.sum(axis=1, keepdims=True), 1)
    else:
        top = 1.5 * (points.max(initial=0) or 1.0)
        starts = top * np.vstack([edges, edges / 20])
    _draw_trajectories(ax, flow, flow.pace(np.full(2, top / 3)), starts)
    if len(points):
        ax.plot(*points.T, "k--", linewidth=1, label="equilibria at $s = 0$")
        ax.legend(fontsize="small", loc="upper right")
    with suppress(SkerryError):  # they must be isolated, and the drift rational
        _draw_fixed_points(ax, model, order)
    x_name, y_name = (drawing.literal(f"{kind} / N") for kind in description.types.kinds)
    ax.set(xlabel=x_name, ylabel=y_name, xlim=(0, top), ylim=(0, top), aspect="equal")
    return ax


def _require_values_but_N(model: AnyModel) -> None:
    """The deterministic system is the limit of large N, so N may stay a symbol."""
    if "N" in model.parameters:
        model = model.subs(N=1e6)
    with_values(model)


def _draw_trajectories(ax: Axes, flow: Flow, mixing_rate: float, starts: Floats) -> None:
    """The times are logarithmic, to show both the quick collapse and the slow motion that follows it."""
    times = np.r_[0, np.geomspace(0.01, 3000, 300)] / mixing_rate
    if flow.in_steps:
        times = np.unique(np.minimum(times, 3000).round())
    for start in starts:
        x1, x2 = flow.trajectory(start, times).T
        ax.plot(x1, x2, color="0.7", linewidth=0.7)


def _starts_on_the_edges() -> Iterator[tuple[float, float]]:
    """Of the unit square, without the two corners at which an allele is fixed."""
    frequencies = np.linspace(0.1, 1, 7)
    for x in frequencies:
        yield x, 0.0
        yield 0.0, x
    for x in frequencies[:-1]:
        yield 1.0, x
        yield x, 1.0


def _draw_fixed_points(ax: Axes, model: AnyModel, order: int) -> None:
    for point in fixed_points(model, order):
        if point.physical:
            filling = "C3" if point.stable else "w"
            ax.plot(*point.x, "o", color="C3", markerfacecolor=filling, clip_on=False, zorder=5)


def plot_stability(model: AnyModel, over: Mapping[str, ArrayLike], *, ax: Axes | None = None, order: int = 2) -> Axes:
    """The regions of `stability_regions` over two parameters."""
    if len(over) != 2:
        raise SkerryError("a plot of stability needs two parameters in over; give two")
    x_name, y_name = over
    names = stability_regions(model, over, order)
    codes = np.zeros(names.shape, int)
    legend = []
    for code, region in enumerate(REGIONS):
        inside = names == region.name
        codes[inside] = code
        if region.label and inside.any():
            legend.append(Patch(color=region.colour, label=region.label))

    ax = drawing.given_or_new(ax)
    colours = ListedColormap([region.colour for region in REGIONS])
    ax.pcolormesh(
        over[x_name], over[y_name], codes.T, cmap=colours, vmin=-0.5, vmax=len(REGIONS) - 0.5, rasterized=True
    )
    ax.legend(handles=legend, fontsize="small", loc="upper right")
    ax.set(xlabel=drawing.literal(x_name), ylabel=drawing.literal(y_name))
    return ax
