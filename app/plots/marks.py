"""Marks on the curves of a sweep: for points with a warning, values off the scale, and values that are missing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import ColorType
from numpy.typing import NDArray

from ...model.entries import Floats
from . import drawing, labels
from .scale import Scale

Booleans = NDArray[np.bool_]

_MOST_WRITTEN = 3  # values off the scale, in a whole plot, that are written beside their marks
_TOP, _BOTTOM = 1.0, 0.0  # as shares of the height of the axes


class _Mark(NamedTuple):
    label: str
    style: dict[str, Any]


_WARNED = _Mark("with a warning", {"marker": "o", "markersize": 8, "markerfacecolor": "none", "markeredgewidth": 0.8})
_ABOVE = _Mark("above the scale", {"marker": "^", "markersize": 5})
_BELOW = _Mark("below the scale", {"marker": "v", "markersize": 5})
_MISSING = _Mark("no value", {"marker": "|", "markersize": 11, "markeredgewidth": 1.5})


class Curve(NamedTuple):
    """One setting of the other parameters. A value is NaN where it is missing, and infinite where it overflowed."""

    x: Floats
    by_verb: dict[str, Floats]
    errors: Floats | None  # of the simulation
    warned: Booleans
    colour: ColorType
    setting: dict[str, float]


def draw(ax: Axes, curves: Sequence[Curve], scale: Scale) -> None:
    """With an entry in the legend for each kind of mark that is used."""
    for curve in curves:
        _ring_the_warned(ax, curve, scale)
    for curve in curves:
        for values in curve.by_verb.values():
            _mark(ax, _ABOVE, curve.x[values > scale.most], _TOP, curve.colour)
            _mark(ax, _BELOW, curve.x[values < scale.least], _BOTTOM, curve.colour)
            _mark(ax, _MISSING, curve.x[np.isnan(values)], _BOTTOM, curve.colour)
    _write_strays(ax, curves, scale)


def _ring_the_warned(ax: Axes, curve: Curve, scale: Scale) -> None:
    """A point has one ring, around the first value that any verb gave there, or around its mark on the edge."""
    values = np.full(len(curve.x), np.nan)
    for of_verb in curve.by_verb.values():
        values = np.where(np.isnan(values), of_verb, values)
    is_shown, is_above = np.isfinite(scale.shown(values)), values > scale.most
    size = float(np.clip(300 / len(curve.x), 3, _WARNED.style["markersize"]))  # so that close rings stay apart
    inside = curve.warned & is_shown
    _mark(ax, _WARNED, curve.x[inside], values[inside], curve.colour, markersize=size)
    _mark(ax, _WARNED, curve.x[curve.warned & is_above], _TOP, curve.colour, markersize=1.25 * size)
    _mark(ax, _WARNED, curve.x[curve.warned & ~is_shown & ~is_above], _BOTTOM, curve.colour, markersize=1.25 * size)


def _mark(ax: Axes, mark: _Mark, x: Floats, y: Floats | float, colour: ColorType, **style: Any) -> None:
    """At the values `y`; or if that is one number, on that edge of the axes."""
    if not len(x):
        return
    if isinstance(y, float):
        style |= {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 3}
    heights = np.broadcast_to(y, x.shape)
    ax.plot(x, heights, linestyle="none", color=colour, label=f"_{mark.label}", **(mark.style | style))
    drawing.key(ax, mark.label, linestyle="none", **mark.style)


def _write_strays(ax: Axes, curves: Sequence[Curve], scale: Scale) -> None:
    """The values that were left off the scale, if they are few."""
    strays = []
    for curve in curves:
        for values in curve.by_verb.values():
            is_stray = np.isnan(scale.shown(values)) & np.isfinite(values) & (values > 0)
            strays += [(x, value, curve) for x, value in zip(curve.x[is_stray], values[is_stray], strict=True)]
    if len(strays) > _MOST_WRITTEN:
        return
    written = {_TOP: 0, _BOTTOM: 0}  # each goes on a line of its own, as neighbours would overlap
    for x, value, curve in strays:
        edge, inwards = (_TOP, -1) if value > scale.most else (_BOTTOM, 1)
        written[edge] += 1
        ax.annotate(
            f"${labels.number(value, digits=2)}$",
            xy=(x, edge),
            xycoords=ax.get_xaxis_transform(),
            xytext=(0, inwards * (2 + 12 * written[edge])),
            textcoords="offset points",
            ha=_away_from_the_sides(x, curve.x),
            va="center",
            fontsize="small",
            color=curve.colour,
        )


def _away_from_the_sides(x: float, grid: Floats) -> str:
    """The alignment of a text at x that keeps it within the axes."""
    place = np.mean(grid < x) + np.mean(grid == x) / 2
    if place > 0.75:
        return "right"
    return "left" if place < 0.25 else "center"
