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
from matplotlib.lines import Line2D

from ..sweeps.sweep_result import write_csv


class _Point(NamedTuple):
    """Its fields are the columns of the file, after the number of the panel."""

    series: str
    x: float
    y: float
    standard_error: float | None = None
    value: float | None = None  # what its colour stands for


def write_data(figure: Figure, path: Path) -> None:
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    rows: list[tuple[object, ...]] = [("panel", *_Point._fields)]
    for number, ax in enumerate(panels, 1):
        rows += [(number, *point) for point in _plotted(ax)]
    write_csv(path, rows)


def _plotted(ax: Axes) -> Iterator[_Point]:
    error_bar_lines = set()  # which the axes list among their other lines too
    for container in ax.containers:
        if isinstance(container, ErrorbarContainer):
            means, caps, _ = container.lines
            error_bar_lines |= {means, *caps}
            yield from _simulated_points(container)
        elif isinstance(container, BarContainer):
            yield from _histogram(container)
    for line in ax.lines:
        if line not in error_bar_lines:
            yield from _line(line)
    for collection in ax.collections:
        if isinstance(collection, ContourSet) and not collection.filled:
            yield from _border(collection)
        elif isinstance(collection, PathCollection):
            yield from _demes(collection)


def _simulated_points(bars: ErrorbarContainer) -> Iterator[_Point]:
    series = _series(bars)
    means, (lower, upper), _ = bars.lines
    errors = (np.array(upper.get_ydata(), float) - np.array(lower.get_ydata(), float)) / 2
    for (x, y), error in zip(np.array(means.get_xydata()), errors, strict=True):
        yield _Point(series, x, y, standard_error=error)


def _histogram(bars: BarContainer) -> Iterator[_Point]:
    for bar in bars:
        x, _ = bar.get_center()
        yield _Point("histogram", x, bar.get_height())


def _line(line: Line2D) -> Iterator[_Point]:
    """matplotlib calls the lines that have no label _child0, _child1 and so on."""
    series = _series(line).replace("child", "line ")
    for x, y in np.array(line.get_xydata()):
        yield _Point(series, x, y)


def _border(line: ContourSet) -> Iterator[_Point]:
    """Between two regions of stability."""
    for x, y in np.array(line.get_paths()[0].vertices):
        yield _Point(_series(line), x, y)


def _demes(discs: PathCollection) -> Iterator[_Point]:
    values = np.array(discs.get_array()).ravel()
    for (x, y), value in zip(np.array(discs.get_offsets()), values, strict=True):
        yield _Point("demes, with u", x, y, value=value)


def _series(drawn: Artist | ErrorbarContainer) -> str:
    """Its label, without the underscore that keeps it out of the legend or the dollar signs of mathematics."""
    return str(drawn.get_label()).lstrip("_").replace("$", "")
