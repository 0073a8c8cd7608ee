"""Q or T along a parameter of a sweep, with marks for warnings, values off the scale and missing values."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import ColorType
from numpy.typing import NDArray

from ...model.entries import Floats
from ...model.errors import unknown
from ..sweeps.result import Sweep, arrays_of, on_the_grid, time_unit_of
from . import drawing, scale
from .labels import Labels, math_number
from .scale import Scale

_MOST_WRITTEN = 3  # values off the scale, in a whole plot, that are written beside their marks
_TOP, _BOTTOM = 1.0, 0.0  # as fractions of the height of the axes


class _Mark(NamedTuple):
    label: str
    style: dict[str, Any]


_WARNED = _Mark("with a warning", {"marker": "o", "markersize": 8, "markerfacecolor": "none", "markeredgewidth": 0.8})
_ABOVE = _Mark("above the scale", {"marker": "^", "markersize": 5})
_BELOW = _Mark("below the scale", {"marker": "v", "markersize": 5})
_MISSING = _Mark("no value", {"marker": "|", "markersize": 11, "markeredgewidth": 1.5})


class _SweepCurve(NamedTuple):
    """The values at one setting of the other parameters: NaN where missing, and infinite where they overflowed."""

    x: Floats
    by_verb: dict[str, Floats]
    errors: Floats | None  # of the simulation
    warned: NDArray[np.bool_]
    colour: ColorType
    setting: dict[str, float]


def _draw_marks(ax: Axes, curves: Sequence[_SweepCurve], scale: Scale) -> None:
    """Mark warnings and values that cannot be shown, with an entry in the legend for each mark that is used."""
    for curve in curves:
        _ring_the_warned(ax, curve, scale)
    for curve in curves:
        for values in curve.by_verb.values():
            _mark(ax, _ABOVE, curve.x[values > scale.most], _TOP, curve.colour)
            _mark(ax, _BELOW, curve.x[values < scale.least], _BOTTOM, curve.colour)
            _mark(ax, _MISSING, curve.x[np.isnan(values)], _BOTTOM, curve.colour)
    _write_outliers(ax, curves, scale)


def _ring_the_warned(ax: Axes, curve: _SweepCurve, scale: Scale) -> None:
    """Draw one ring at each point with a warning: around the first value of any verb, or its mark on the edge."""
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
    """Draw a mark at the values `y`; or if that is one number, on that edge of the axes."""
    if not len(x):
        return
    if isinstance(y, float):
        style |= {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 3}
    heights = np.broadcast_to(y, x.shape)
    ax.plot(x, heights, linestyle="none", color=colour, label=f"_{mark.label}", **(mark.style | style))
    drawing.key(ax, mark.label, linestyle="none", **mark.style)


def _write_outliers(ax: Axes, curves: Sequence[_SweepCurve], scale: Scale) -> None:
    """Write the values that were left off the scale beside their marks, if they are few."""
    outliers = []
    for curve in curves:
        for values in curve.by_verb.values():
            is_outlier = np.isnan(scale.shown(values)) & np.isfinite(values) & (values > 0)
            outliers += [(x, value, curve) for x, value in zip(curve.x[is_outlier], values[is_outlier], strict=True)]
    if len(outliers) > _MOST_WRITTEN:
        return
    written = {_TOP: 0, _BOTTOM: 0}  # each goes on a line of its own, as neighbours would overlap
    for x, value, curve in outliers:
        edge, inwards = (_TOP, -1) if value > scale.most else (_BOTTOM, 1)
        written[edge] += 1
        ax.annotate(
            f"${math_number(value, digits=2)}$",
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
    """Return the alignment of a text at x that keeps it within the axes."""
    place = np.mean(grid < x) + np.mean(grid == x) / 2
    if place > 0.75:
        return "right"
    return "left" if place < 0.25 else "center"


_LABEL_OF_VERB = {"predict": "theory", "exact": "exact chain", "simulate": "simulation"}
_KEY_OF_VERB: dict[str, dict[str, Any]] = {
    "predict": {},
    "exact": {"marker": "x", "linestyle": "none"},
    "simulate": {"marker": "o", "linestyle": "none", "markersize": 4},
}
_LOG_OF_LARGEST = math.log(sys.float_info.max)


def plot_sweep(
    result: Sweep, quantity: str = "Q", *, ax: Axes | None = None, along: str | None = None, **style: Any
) -> Axes:
    """Plot Q or T of a sweep along one parameter, by default the first, in a colour for each value of the others.

    Theory is a line, drawn with `style`; the exact chain is crosses; simulation is points with standard errors.
    Points with a warning have a ring. Values that span many decades get a logarithmic axis, and those that are
    missing, infinite or far from all others a mark on its edge. Vertical limits that `ax` has been given are kept.
    """
    drawing.require_quantity(quantity)
    along = along or next(iter(result.over))
    if along not in result.over:
        raise unknown("parameter of the sweep", along, result.over)
    ax = drawing.axes_or_new(ax)
    labels = Labels(result.over)
    curves = list(_curves(result, quantity, along, style.get("color")))
    vertical = _vertical_scale(ax, curves, quantity)

    for curve in curves:
        names = _LABEL_OF_VERB
        if curve.setting or "label" in style:  # the legend then names each colour once, and not each verb
            names = {result.using[0]: style.get("label") or labels.equations(curve.setting)}
        _draw_curve(ax, curve, vertical, names, style)
    if len(result.over) > 1 and len(result.using) > 1:
        for verb in result.using:
            drawing.key(ax, _LABEL_OF_VERB[verb], **_KEY_OF_VERB[verb])
    _draw_marks(ax, curves, vertical)

    # Only now, as matplotlib 3.9 finds wrong limits for error bars that are added to a logarithmic axis.
    if _is_geometric(result.over[along]):
        ax.set_xscale("log")
    if vertical.is_logarithmic and ax.get_yscale() == "linear":
        scale.make_logarithmic(ax, quantity)
    ax.set(xlabel=labels.name(along), ylabel=drawing.quantity_label(quantity, time_unit_of(result)))
    drawing.legend(ax)
    labels.finish(ax)
    return ax


def _vertical_scale(ax: Axes, curves: Sequence[_SweepCurve], quantity: str) -> Scale:
    """Return a scale that fits the curves, unless the caller has chosen the axis's scale or limits."""
    if ax.get_yscale() != "linear" or not ax.get_autoscaley_on():
        return scale.widest(is_logarithmic=ax.get_yscale() == "log")
    return scale.fitting([values for curve in curves for values in curve.by_verb.values()], quantity)


def _draw_curve(ax: Axes, curve: _SweepCurve, vertical: Scale, names: Mapping[str, str], style: dict[str, Any]) -> None:
    """Draw the values of each verb. `names` has the label of each verb that gets one."""
    shown = {verb: vertical.shown(values) for verb, values in curve.by_verb.items()}
    if "predict" in shown:
        line_style = _dots_where_alone(shown["predict"]) if "marker" not in style else {}
        line_style |= style | {"color": curve.colour, "label": names.get("predict")}
        ax.plot(curve.x, shown["predict"], **line_style)
    if "exact" in shown:
        ax.plot(curve.x, shown["exact"], "x", color=curve.colour, label=names.get("exact"))
    if curve.errors is not None:
        drawing.points(ax, curve.x, shown["simulate"], curve.errors, curve.colour, names.get("simulate"))


def _dots_where_alone(values: Floats) -> dict[str, Any]:
    """Return the style of a line that also shows the values that have no neighbour to be joined to."""
    is_there = np.pad(np.isfinite(values), 1)
    is_alone = is_there[1:-1] & ~is_there[:-2] & ~is_there[2:]
    return {"marker": ".", "markevery": is_alone.tolist()} if is_alone.any() else {}


def _is_geometric(values: tuple[float, ...]) -> bool:
    """Return whether the values are evenly spaced in their logarithm, over a factor of ten or more."""
    if len(values) < 3 or min(values) <= 0 or max(values) < 10 * min(values):
        return False
    steps = np.diff(np.log(values))
    return bool(np.allclose(steps, steps[0], rtol=1e-3))


def _curves(sweep: Sweep, quantity: str, along: str, colour: ColorType | None) -> Iterator[_SweepCurve]:
    """Yield a curve for each setting of the other parameters."""
    axis = list(sweep.over).index(along)
    arrays = {key: np.moveaxis(array, axis, -1) for key, array in _columns(sweep).items()}
    others = {name: values for name, values in sweep.over.items() if name != along}
    shape = tuple(len(values) for values in others.values())
    for k, index in enumerate(np.ndindex(shape)):
        yield _SweepCurve(
            x=np.array(sweep.over[along]),
            by_verb={verb: arrays[f"{verb}_{quantity}"][index] for verb in sweep.using},
            errors=arrays[f"simulate_{quantity}_se"][index] if "simulate" in sweep.using else None,
            warned=arrays["warned"][index] == 1,
            colour=f"C{k}" if colour is None else colour,
            setting={name: others[name][i] for name, i in zip(others, index, strict=True)},
        )


def _columns(sweep: Sweep) -> dict[str, Floats]:
    """Return the columns as arrays. A row holds no infinity, but an overflow of T shows in log T or in a lone Q."""
    arrays = arrays_of(sweep)
    arrays["warned"] = on_the_grid(sweep, [bool(row["warnings"]) for row in sweep.rows])
    if "predict" in sweep.using:
        arrays["predict_T"][arrays["predict_log_T"] > _LOG_OF_LARGEST] = math.inf
    if "exact" in sweep.using:
        arrays["exact_T"][np.isnan(arrays["exact_T"]) & ~np.isnan(arrays["exact_Q"])] = math.inf
    return arrays
