"""The numbers that a figure shows. They are read back from the figure, so the two cannot differ."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

from ..tables import write_csv


class _DataRow(NamedTuple):
    """One point of a figure. The fields are the columns of the file, after the number of the panel."""

    series: str
    x: float
    y: float
    standard_error: float | None = None
    value: float | None = None  # what its colour stands for


def write_data(figure: Figure, path: Path) -> None:
    """Write the points of every panel as a CSV file."""
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    rows = ((number, *row) for number, ax in enumerate(panels, 1) for row in _plotted(ax))
    write_csv(path, ("panel", *_DataRow._fields), rows)


def _plotted(ax: Axes) -> Iterator[_DataRow]:
    """Yield the simulated points, histograms, lines, borders of stability and demes of one panel."""
    error_bar_lines = set()  # which the axes list among their other lines too
    for bars in ax.containers:
        if isinstance(bars, ErrorbarContainer):
            means, (lower, upper), _ = bars.lines
            error_bar_lines |= {means, lower, upper}
            errors = (np.array(upper.get_ydata(), float) - np.array(lower.get_ydata(), float)) / 2
            for (x, y), error in zip(np.array(means.get_xydata()), errors, strict=True):
                yield _DataRow(_series(bars), x, y, standard_error=error)
        elif isinstance(bars, BarContainer):
            yield from (_DataRow("histogram", bar.get_center()[0], bar.get_height()) for bar in bars)
    for line in ax.lines:
        if line not in error_bar_lines:
            series = _series(line).replace("child", "line ")  # matplotlib calls unlabelled lines _child0, _child1, ...
            yield from (_DataRow(series, x, y) for x, y in np.array(line.get_xydata()))
    for drawn in ax.collections:
        if isinstance(drawn, ContourSet) and not drawn.filled:
            yield from (_DataRow(_series(drawn), x, y) for x, y in np.array(drawn.get_paths()[0].vertices))
        elif isinstance(drawn, PathCollection):
            for (x, y), u in zip(np.array(drawn.get_offsets()), np.array(drawn.get_array()).ravel(), strict=True):
                yield _DataRow("demes, with u", x, y, value=u)


def _series(drawn: Artist | ErrorbarContainer) -> str:
    """Return a label without the underscore that keeps it out of the legend, or the dollar signs of mathematics."""
    return str(drawn.get_label()).lstrip("_").replace("$", "")
