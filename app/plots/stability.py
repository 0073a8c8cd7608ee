"""The regions of stability over two parameters.

An allele's fixation is stable where the other one cannot grow when rare. The two rates of growth are continuous, so
each border is the zero contour of one of them, and the regions are painted as layers that end there. A region that is
thinner than the grid then still has its shape.

The contours are located by refining the grid. Each round halves its steps. Values at the new nodes are interpolated,
and computed only beside a change of sign, so the work grows with the length of the borders and not with the area.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.contour import QuadContourSet
from matplotlib.patches import Patch
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import binary_opening, maximum_filter, minimum_filter

from ...methods.dynamics import UNDECIDED, regions_of
from ...model.builders.definition import AnyModel
from ...model.entries import Floats
from ...model.errors import SkerryError
from ..verbs.dynamics import flow_over
from . import drawing
from .labels import Labels

Functions = Callable[[Floats, Floats], Floats]  # from x and y of one shape to [function, *that shape]

_FINE = 200  # steps along an axis, from which straight pieces look like a curve
_COARSE = 12  # steps along an axis, below which a border could well pass unseen between the nodes


class RefinedGrid(NamedTuple):
    """Functions on a grid, with `values` [function, x, y]. Those not `computed` lie between values of one sign."""

    x: Floats
    y: Floats
    values: Floats
    computed: NDArray[np.bool_]


def refined_grid(functions: Functions, x: Floats, y: Floats, zero: float) -> RefinedGrid:
    """Sample functions on a fine grid that holds the rising `x` and `y`. A value smaller than `zero` has no sign."""
    values = functions(*np.meshgrid(x, y, indexing="ij"))
    grid = RefinedGrid(x, y, values, np.ones((len(x), len(y)), bool))
    with suppress(np.linalg.LinAlgError):  # a new node fell on a pole of the rates; the grid before it will do
        while _is_below(grid.x, _FINE) or _is_below(grid.y, _FINE):
            grid = _refined(grid, functions, zero)
    return grid


def _is_below(nodes: Floats, steps: int) -> bool:
    """Return whether an axis has fewer than so many steps. A single node has none to halve."""
    return 0 < len(nodes) - 1 < steps


def _refined(grid: RefinedGrid, functions: Functions, zero: float) -> RefinedGrid:
    x, y, values, computed = grid.x, grid.y, grid.values, grid.computed.astype(float)
    if _is_below(x, _FINE):
        x, values, computed = _halved(x, 0), _halved(values, 1), _halved(computed, 0, between=0)
    if _is_below(y, _FINE):
        y, values, computed = _halved(y, 0), _halved(values, 2), _halved(computed, 1, between=0)
    is_computed = computed > 0
    is_coarse = _is_below(grid.x, _COARSE) or _is_below(grid.y, _COARSE)
    wanted = ~is_computed & (is_coarse | _beside_a_border(values, zero))
    while wanted.any():  # the new values may show that a border runs elsewhere, and it is followed there
        rows, columns = np.nonzero(wanted)
        values[:, rows, columns] = functions(x[rows], y[columns])
        is_computed |= wanted
        wanted = ~is_computed & _beside_a_border(values, zero)
    return RefinedGrid(x, y, values, is_computed)


def _halved(values: Floats, axis: int, between: float | None = None) -> Floats:
    """Return the array with a new entry between any two along an axis: their mean, or else `between`."""
    old = np.moveaxis(values, axis, 0)
    new = np.empty((2 * len(old) - 1, *old.shape[1:]))
    new[::2] = old
    new[1::2] = (old[:-1] + old[1:]) / 2 if between is None else between
    return np.moveaxis(new, 0, axis)


def _beside_a_border(values: Floats, zero: float) -> NDArray[np.bool_]:
    """Return whether any function has another sign at a neighbour, as [x, y]. Having no value counts as a sign."""
    signs = np.select([np.isnan(values), values > zero, values < -zero], [2, 1, -1], 0)
    neighbours = (1, 3, 3)
    differs = maximum_filter(signs, neighbours) != minimum_filter(signs, neighbours)
    return np.asarray(differs.any(axis=0))


class _RegionStyle(NamedTuple):
    colour: str
    label: str


# By the names that `stability_regions` gives.
_REGIONS = {
    "A": _RegionStyle("#d55e00", "A fixes"),
    "B": _RegionStyle("#009e73", "B fixes"),
    "polymorphic": _RegionStyle("#f0c442", "stable polymorphism"),
    "either": _RegionStyle("#56b4e9", "either fixes"),
    "neutral": _RegionStyle("#ffffff", "neutral"),
}
_BORDER_COLOUR = "0.15"


def plot_stability(
    model: AnyModel, over: Mapping[str, ArrayLike], *, ax: Axes | None = None, order: int | None = None
) -> Axes:
    """Plot the regions of `stability_regions` over two parameters, with borders located between the grid's points."""
    if len(over) != 2:
        raise SkerryError("a plot of stability needs two parameters in over; give two")
    x_name, y_name = over
    x, y = (_nodes(name, values) for name, values in over.items())
    flow = flow_over(model, over, order)
    growth = refined_grid(lambda x, y: flow.growth_when_rare({x_name: x, y_name: y}), x, y, UNDECIDED)

    ax = drawing.axes_or_new(ax)
    if ax.get_xscale() == ax.get_yscale() == "linear":
        ax.locator_params(nbins=5)  # more ticks would touch in a panel as wide as a column
    growth = _with_an_area(ax, growth)
    _paint_regions(ax, growth)
    _draw_borders(ax, growth)
    ax.legend(handles=_key(growth), fontsize="small", loc="upper right", framealpha=0.95)
    labels = Labels(over)
    ax.set(xlabel=labels.name(x_name), ylabel=labels.name(y_name))
    labels.finish(ax)
    return ax


def _nodes(name: str, values: ArrayLike) -> Floats:
    nodes = np.unique(np.asarray(values, float))
    if not len(nodes) or not np.isfinite(nodes).all():
        raise SkerryError(f"over needs finite values for {name}; give some, as in numpy.linspace(-1, 1, 41)")
    return nodes


def _with_an_area(ax: Axes, growth: RefinedGrid) -> RefinedGrid:
    """Widen a parameter that has a single value into a strip, with that value as its only tick."""
    x, y, values, computed = growth
    sides = np.array([-0.5, 0.5])
    if len(x) == 1:
        ax.set_xticks(x)
        x, values, computed = x + sides, values.repeat(2, axis=1), computed.repeat(2, axis=0)
    if len(y) == 1:
        ax.set_yticks(y)
        y, values, computed = y + sides, values.repeat(2, axis=2), computed.repeat(2, axis=1)
    return RefinedGrid(x, y, values, computed)


def _paint_regions(ax: Axes, growth: RefinedGrid) -> None:
    of_A, of_B = growth.values
    _paint(ax, growth, np.where(np.isfinite(of_A + of_B), 1.0, np.nan), "polymorphic")
    A_holds = _paint(ax, growth, -of_B, "A")
    B_holds = _paint(ax, growth, -of_A, "B")
    if A_holds is not None and B_holds is not None:
        both_hold = _paint(ax, growth, -of_A, "either")
        assert both_hold is not None
        both_hold.set_clip_path(A_holds.get_paths()[0], ax.transData)
    _paint(ax, growth, np.where(_neutral_area(growth), 1.0, -1.0), "neutral")


def _paint(ax: Axes, grid: RefinedGrid, height: Floats, region: str) -> QuadContourSet | None:
    """Paint a region wherever the height is positive, and return the layer, or None if it is so nowhere."""
    if not (height > UNDECIDED).any():
        return None
    levels = [UNDECIDED, 2 * np.nanmax(height)]
    layer = ax.contourf(grid.x, grid.y, height.T, levels, colors=[_REGIONS[region].colour], antialiased=True)
    layer.set_label(f"_{region}")
    return layer


def _neutral_area(growth: RefinedGrid) -> NDArray[np.bool_]:
    """Return where the model is neutral, without the neutral points that only lie on a border."""
    return np.asarray(binary_opening(regions_of(growth.values) == "neutral", np.ones((2, 2))))


def _draw_borders(ax: Axes, growth: RefinedGrid) -> None:
    for allele, rate in zip("AB", growth.values, strict=True):
        if (rate < -UNDECIDED).any() and (rate > UNDECIDED).any():
            line = ax.contour(growth.x, growth.y, -rate.T, [UNDECIDED], colors=_BORDER_COLOUR, linewidths=0.6)
            line.set_label(f"_border at which {allele} invades")


def _key(growth: RefinedGrid) -> list[Patch]:
    """Return the legend's entries for the regions that are to be seen."""
    has_values = np.isfinite(growth.values).all(axis=0)
    present = set(regions_of(growth.values)[growth.computed & has_values].tolist()) - {"neutral"}
    if _neutral_area(growth).any():
        present.add("neutral")
    return [
        Patch(facecolor=style.colour, edgecolor=_BORDER_COLOUR, linewidth=0.6, label=style.label)
        for region, style in _REGIONS.items()
        if region in present
    ]
