"""The fixation probability or time along a parameter of a sweep."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...model import cycles
from ...model.entries import Floats
from ...model.errors import unknown
from ..sweep_result import Sweep, arrays_of
from . import drawing

_LABEL_OF_VERB = {"predict": "theory", "exact": "exact chain", "simulate": "simulation"}
_MARK_OF_VERB = {"predict": "-", "exact": "x", "simulate": "o"}


def plot_sweep(
    result: Sweep, quantity: str = "Q", *, ax: Axes | None = None, along: str | None = None, **style: Any
) -> Axes:
    """Q or T of a sweep along one parameter, by default the first, in a colour for each value of the others.

    Theory is a line, drawn with `style`; the exact chain is crosses; simulation is points with standard errors.
    """
    drawing.require_quantity(quantity)
    along = along or next(iter(result.over))
    if along not in result.over:
        raise unknown("parameter of the sweep", along, result.over)
    ax = drawing.given_or_new(ax)
    x = result.over[along]
    for k, (setting, columns) in enumerate(_curves(result, along)):
        colour = style.get("color", f"C{k}")
        labels = _LABEL_OF_VERB
        if setting or "label" in style:  # the legend then names each colour once, and not each verb
            labels = {result.using[0]: style.get("label") or drawing.literal(setting)}

        if "predict" in result.using:
            line_style: dict[str, Any] = style | {"color": colour, "label": labels.get("predict")}
            ax.plot(x, columns[f"predict_{quantity}"], **line_style)
        if "exact" in result.using:
            ax.plot(x, columns[f"exact_{quantity}"], "x", color=colour, label=labels.get("exact"))
        if "simulate" in result.using:
            means, errors = columns[f"simulate_{quantity}"], columns[f"simulate_{quantity}_se"]
            drawing.points(ax, x, means, errors, colour, labels.get("simulate"))
    if len(result.over) > 1 and len(result.using) > 1:
        _add_key_to_verbs(ax, result.using)
    if _is_geometric(x):
        ax.set_xscale("log")
    ax.set(xlabel=drawing.literal(along), ylabel=drawing.quantity_label(quantity, _time_unit(result)))
    ax.legend(fontsize="small")
    return ax


def _add_key_to_verbs(ax: Axes, verbs: tuple[str, ...]) -> None:
    """Grey entries for the legend, with no data."""
    for verb in verbs:
        ax.plot([], [], _MARK_OF_VERB[verb], color="grey", markersize=4, label=_LABEL_OF_VERB[verb])


def _is_geometric(values: tuple[float, ...]) -> bool:
    """Whether they are evenly spaced in their logarithm, over a factor of ten or more."""
    if len(values) < 3 or min(values) <= 0 or max(values) < 10 * min(values):
        return False
    steps = np.diff(np.log(values))
    return bool(np.allclose(steps, steps[0], rtol=1e-3))


def _curves(sweep: Sweep, along: str) -> Iterator[tuple[str, dict[str, Floats]]]:
    """For each setting of the other parameters: that setting in words, and the sweep's columns along this one."""
    axis = list(sweep.over).index(along)
    arrays = {key: np.moveaxis(array, axis, -1) for key, array in arrays_of(sweep).items()}
    others = {name: values for name, values in sweep.over.items() if name != along}
    shape = tuple(len(values) for values in others.values())
    for index in np.ndindex(shape):
        setting = ", ".join(f"{name} = {others[name][i]:g}" for name, i in zip(others, index, strict=True))
        yield setting, {key: array[index] for key, array in arrays.items()}


def _time_unit(sweep: Sweep) -> str | None:
    """A sweep keeps only the title of its model, and the time of a user's rates need not count births."""
    if sweep.model.startswith(("process, ", "reactions")):
        return None
    named = (word.removeprefix("cycle=") for word in sweep.model.split() if word.startswith("cycle="))
    return "generations" if any(cycles.is_name(name) and cycles.has_generations(name) for name in named) else "births"
