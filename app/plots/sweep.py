"""The fixation probability or time along a parameter of a sweep."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from ...model import cycles
from ...model.entries import Floats
from ...model.errors import unknown
from ..sweeps.sweep_result import Sweep, arrays_of, on_the_grid
from . import drawing, marks, scale
from .labels import Labels
from .marks import Curve
from .scale import Scale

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
    """Q or T of a sweep along one parameter, by default the first, in a colour for each value of the others.

    Theory is a line, drawn with `style`; the exact chain is crosses; simulation is points with standard errors.
    Points with a warning have a ring. Values that span many decades get a logarithmic axis, and those that are
    missing, infinite or far from all others a mark on its edge. Vertical limits that `ax` has been given are kept.
    """
    drawing.require_quantity(quantity)
    along = along or next(iter(result.over))
    if along not in result.over:
        raise unknown("parameter of the sweep", along, result.over)
    ax = drawing.given_or_new(ax)
    labels = Labels(result.over)
    curves = list(_curves(result, quantity, along, style.get("color")))
    vertical = _vertical_scale(ax, curves, quantity)

    for curve in curves:
        names = _LABEL_OF_VERB
        if curve.setting or "label" in style:  # the legend then names each colour once, and not each verb
            names = {result.using[0]: style.get("label") or labels.setting(curve.setting)}
        _draw_curve(ax, curve, vertical, names, style)
    if len(result.over) > 1 and len(result.using) > 1:
        for verb in result.using:
            drawing.key(ax, _LABEL_OF_VERB[verb], **_KEY_OF_VERB[verb])
    marks.draw(ax, curves, vertical)

    # Only now, as matplotlib 3.9 finds wrong limits for error bars that are added to a logarithmic axis.
    if _is_geometric(result.over[along]):
        ax.set_xscale("log")
    if vertical.is_logarithmic and ax.get_yscale() == "linear":
        scale.make_logarithmic(ax, quantity)
    ax.set(xlabel=labels.name(along), ylabel=drawing.quantity_label(quantity, _time_unit(result)))
    drawing.legend(ax)
    labels.finish(ax)
    return ax


def _vertical_scale(ax: Axes, curves: Sequence[Curve], quantity: str) -> Scale:
    """What the caller has chosen for the axis stands."""
    if ax.get_yscale() != "linear" or not ax.get_autoscaley_on():
        return scale.whole(is_logarithmic=ax.get_yscale() == "log")
    return scale.fitting([values for curve in curves for values in curve.by_verb.values()], quantity)


def _draw_curve(ax: Axes, curve: Curve, vertical: Scale, names: Mapping[str, str], style: dict[str, Any]) -> None:
    """`names` has the label of each verb that gets one."""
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
    """The style of a line that also shows the values that have no neighbour to be joined to."""
    is_there = np.pad(np.isfinite(values), 1)
    is_alone = is_there[1:-1] & ~is_there[:-2] & ~is_there[2:]
    return {"marker": ".", "markevery": is_alone.tolist()} if is_alone.any() else {}


def _is_geometric(values: tuple[float, ...]) -> bool:
    """Whether they are evenly spaced in their logarithm, over a factor of ten or more."""
    if len(values) < 3 or min(values) <= 0 or max(values) < 10 * min(values):
        return False
    steps = np.diff(np.log(values))
    return bool(np.allclose(steps, steps[0], rtol=1e-3))


def _curves(sweep: Sweep, quantity: str, along: str, colour: ColorType | None) -> Iterator[Curve]:
    """One for each setting of the other parameters."""
    axis = list(sweep.over).index(along)
    arrays = {key: np.moveaxis(array, axis, -1) for key, array in _columns(sweep).items()}
    others = {name: values for name, values in sweep.over.items() if name != along}
    shape = tuple(len(values) for values in others.values())
    for k, index in enumerate(np.ndindex(shape)):
        yield Curve(
            x=np.array(sweep.over[along]),
            by_verb={verb: arrays[f"{verb}_{quantity}"][index] for verb in sweep.using},
            errors=arrays[f"simulate_{quantity}_se"][index] if "simulate" in sweep.using else None,
            warned=arrays["warned"][index] == 1,
            colour=f"C{k}" if colour is None else colour,
            setting={name: others[name][i] for name, i in zip(others, index, strict=True)},
        )


def _columns(sweep: Sweep) -> dict[str, Floats]:
    """A row holds no infinity, but a time that overflowed is known by its logarithm, or by the Q beside it."""
    arrays = arrays_of(sweep)
    arrays["warned"] = on_the_grid(sweep, [bool(row["warnings"]) for row in sweep.rows])
    if "predict" in sweep.using:
        arrays["predict_T"][arrays["predict_log_T"] > _LOG_OF_LARGEST] = math.inf
    if "exact" in sweep.using:
        arrays["exact_T"][np.isnan(arrays["exact_T"]) & ~np.isnan(arrays["exact_Q"])] = math.inf
    return arrays


def _time_unit(sweep: Sweep) -> str | None:
    """A sweep keeps only the title of its model, and the time of a user's rates need not count births."""
    if sweep.model.startswith(("process, ", "reactions")):
        return None
    named = (word.removeprefix("cycle=") for word in sweep.model.split() if word.startswith("cycle="))
    return "generations" if any(cycles.is_name(name) and cycles.has_generations(name) for name in named) else "births"
