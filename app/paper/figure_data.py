"""The numbers that a figure shows. They are read back from the figure, so the two cannot differ."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection, QuadMesh
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...model.entries import Floats
from ..plots.dynamics import REGIONS
from ..tabular import write_csv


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
        if isinstance(collection, QuadMesh):
            yield from _stability_regions(collection)
        elif isinstance(collection, PathCollection):
            yield from _demes(collection)


def _simulated_points(bars: ErrorbarContainer) -> Iterator[_Point]:
    series = str(bars.get_label()).lstrip("_")  # the underscore keeps a label out of the legend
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
    series = str(line.get_label()).lstrip("_").replace("child", "line ")
    for x, y in np.array(line.get_xydata()):
        yield _Point(series, x, y)


def _stability_regions(mesh: QuadMesh) -> Iterator[_Point]:
    corners = np.array(mesh.get_coordinates())
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    key = ", ".join(f"{code} {region.name}" for code, region in enumerate(REGIONS))
    return _coloured(key, centres.reshape(-1, 2), mesh)


def _demes(discs: PathCollection) -> Iterator[_Point]:
    return _coloured("demes, with u", np.array(discs.get_offsets()), discs)


def _coloured(series: str, centres: Floats, collection: Collection) -> Iterator[_Point]:
    values = np.array(collection.get_array()).ravel()
    for (x, y), value in zip(centres, values, strict=True):
        yield _Point(series, x, y, value=value)
