"""The regions of stability over two parameters.

An allele's fixation is stable where the other one cannot grow when rare. The two rates of growth are continuous, so
each border is the zero line of one of them, and the regions are painted as layers that end at those lines. A region
that is thinner than the grid then still has its shape.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.contour import QuadContourSet
from matplotlib.patches import Patch
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import binary_opening

from ...methods.dynamics import UNDECIDED, regions_of
from ...model.builders.definition import AnyModel
from ...model.entries import Floats
from ...model.errors import SkerryError
from ..verbs.dynamics import flow_over
from . import borders, drawing
from .borders import Sampled
from .labels import Labels


class _Look(NamedTuple):
    colour: str
    label: str


# By the names that `stability_regions` gives.
_REGIONS = {
    "A": _Look("#d55e00", "A fixes"),
    "B": _Look("#009e73", "B fixes"),
    "polymorphic": _Look("#f0c442", "stable polymorphism"),
    "either": _Look("#56b4e9", "either fixes"),
    "neutral": _Look("#ffffff", "neutral"),
}
_BORDER_COLOUR = "0.15"


def plot_stability(
    model: AnyModel, over: Mapping[str, ArrayLike], *, ax: Axes | None = None, order: int | None = None
) -> Axes:
    """The regions of `stability_regions` over two parameters, with their borders located between the grid's points."""
    if len(over) != 2:
        raise SkerryError("a plot of stability needs two parameters in over; give two")
    x_name, y_name = over
    x, y = (_nodes(name, values) for name, values in over.items())
    flow = flow_over(model, over, order)
    growth = borders.sampled(lambda x, y: flow.growth_when_rare({x_name: x, y_name: y}), x, y, UNDECIDED)

    ax = drawing.given_or_new(ax)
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


def _with_an_area(ax: Axes, growth: Sampled) -> Sampled:
    """A parameter with a single value is drawn as a strip, with that value as its only tick."""
    x, y, values, computed = growth
    sides = np.array([-0.5, 0.5])
    if len(x) == 1:
        ax.set_xticks(x)
        x, values, computed = x + sides, values.repeat(2, axis=1), computed.repeat(2, axis=0)
    if len(y) == 1:
        ax.set_yticks(y)
        y, values, computed = y + sides, values.repeat(2, axis=2), computed.repeat(2, axis=1)
    return Sampled(x, y, values, computed)


def _paint_regions(ax: Axes, growth: Sampled) -> None:
    of_A, of_B = growth.values
    _paint(ax, growth, np.where(np.isfinite(of_A + of_B), 1.0, np.nan), "polymorphic")
    A_holds = _paint(ax, growth, -of_B, "A")
    B_holds = _paint(ax, growth, -of_A, "B")
    if A_holds is not None and B_holds is not None:
        both_hold = _paint(ax, growth, -of_A, "either")
        assert both_hold is not None
        both_hold.set_clip_path(A_holds.get_paths()[0], ax.transData)
    _paint(ax, growth, np.where(_neutral_area(growth), 1.0, -1.0), "neutral")


def _paint(ax: Axes, grid: Sampled, height: Floats, region: str) -> QuadContourSet | None:
    """Wherever the height is positive. None if it is so nowhere."""
    if not (height > UNDECIDED).any():
        return None
    levels = [UNDECIDED, 2 * np.nanmax(height)]
    layer = ax.contourf(grid.x, grid.y, height.T, levels, colors=[_REGIONS[region].colour], antialiased=True)
    layer.set_label(f"_{region}")
    return layer


def _neutral_area(growth: Sampled) -> NDArray[np.bool_]:
    """Without the neutral points that only lie on a border."""
    return np.asarray(binary_opening(regions_of(growth.values) == "neutral", np.ones((2, 2))))


def _draw_borders(ax: Axes, growth: Sampled) -> None:
    for allele, rate in zip("AB", growth.values, strict=True):
        if (rate < -UNDECIDED).any() and (rate > UNDECIDED).any():
            line = ax.contour(growth.x, growth.y, -rate.T, [UNDECIDED], colors=_BORDER_COLOUR, linewidths=0.6)
            line.set_label(f"_border at which {allele} invades")


def _key(growth: Sampled) -> list[Patch]:
    """For the regions that are to be seen."""
    has_values = np.isfinite(growth.values).all(axis=0)
    present = set(regions_of(growth.values)[growth.computed & has_values].tolist()) - {"neutral"}
    if _neutral_area(growth).any():
        present.add("neutral")
    return [
        Patch(facecolor=look.colour, edgecolor=_BORDER_COLOUR, linewidth=0.6, label=look.label)
        for region, look in _REGIONS.items()
        if region in present
    ]
