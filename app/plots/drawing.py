"""What the plots share: their axes and legends, the labels of Q and T, and the look of simulated points."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from ...model import output
from ...model.entries import Floats
from ...model.errors import unknown
from ..verbs.simulate import Simulation
from .labels import Lettering

QUANTITIES = ("Q", "T")
Z0_LABEL = "initial frequency $z_0$"

# The initial frequencies at which a curve is drawn. They are closer together at the ends, where curves are steep.
Z0_GRID = (1 - np.cos(np.linspace(0, np.pi, 57))) / 2


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # only here, since a caller who brings axes may have no use for a window

    _, new = plt.subplots(layout="constrained")
    return new


def save(figure: Figure, path: Path) -> None:
    """Write a picture whole or not at all, in the format that its suffix names."""
    with output.replacing(path, binary=True) as file:
        figure.savefig(file, format=path.suffix[1:].lower())


def legend(ax: Axes) -> None:
    """Add a legend of all that has a label, if anything has, in fonts that can draw it."""
    _, labels = ax.get_legend_handles_labels()
    if labels:
        Lettering(labels).apply(ax.legend(fontsize="small").get_texts())


def key(ax: Axes, label: str, **style: Any) -> None:
    """Add a grey entry without data to the legend, unless it is there already."""
    if all(line.get_label() != label for line in ax.lines):
        ax.plot([], [], color="grey", label=label, **style)


def require_quantity(quantity: str) -> None:
    if quantity not in QUANTITIES:
        raise unknown("quantity", quantity, QUANTITIES)


def quantity_label(quantity: str, time_unit: str | None) -> str:
    """Return the label of an axis of Q or T. `time_unit` is None where it is not known."""
    if quantity == "Q":
        return "fixation probability $Q$"
    return f"absorption time $T$ ({time_unit})" if time_unit else "absorption time $T$"


def points(
    ax: Axes,
    x: ArrayLike,
    means: Floats | Sequence[float | None],
    errors: Floats | Sequence[float | None],
    colour: ColorType,
    label: str | None = None,
) -> None:
    """Draw points with error bars. A mean or an error that is None is left out."""
    y, bars = np.array(means, float), np.array(errors, float)
    ax.errorbar(x, y, bars, fmt="o", markersize=4, capsize=2, color=colour, label=label)


def simulated_points(
    ax: Axes, x: ArrayLike, simulations: Sequence[Simulation], quantity: str, colour: ColorType, label: str | None
) -> None:
    """Draw Q or T of one simulation at each x, with bars of one standard error."""
    means = [simulation[quantity] for simulation in simulations]
    errors = [simulation[f"{quantity}_se"] for simulation in simulations]
    points(ax, x, means, errors, colour, label)
