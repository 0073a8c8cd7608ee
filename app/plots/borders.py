"""The zero lines of continuous functions of two parameters, located by refining a grid along them.

Each round halves the grid's steps. Values at the new nodes are interpolated, and computed only beside a change of
sign, so the work grows with the length of the lines and not with the area.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter, minimum_filter

from ...model.entries import Floats

Functions = Callable[[Floats, Floats], Floats]  # from x and y of one shape to [function, *that shape]

_FINE = 200  # steps along an axis, from which straight pieces look like a curve
_COARSE = 12  # steps along an axis, below which a line could well pass unseen between the nodes


class Sampled(NamedTuple):
    """`values` is [function, x, y]. Where it is not `computed`, it is interpolated between values of one sign."""

    x: Floats
    y: Floats
    values: Floats
    computed: NDArray[np.bool_]


def sampled(functions: Functions, x: Floats, y: Floats, zero: float) -> Sampled:
    """On a grid that holds the rising `x` and `y`. A value that is smaller than `zero` has no sign."""
    values = functions(*np.meshgrid(x, y, indexing="ij"))
    grid = Sampled(x, y, values, np.ones((len(x), len(y)), bool))
    with suppress(np.linalg.LinAlgError):  # a new node fell on a pole of the rates; the grid before it will do
        while _is_below(grid.x, _FINE) or _is_below(grid.y, _FINE):
            grid = _refined(grid, functions, zero)
    return grid


def _is_below(nodes: Floats, steps: int) -> bool:
    """A single node has no steps to halve."""
    return 0 < len(nodes) - 1 < steps


def _refined(grid: Sampled, functions: Functions, zero: float) -> Sampled:
    x, y, values, computed = grid.x, grid.y, grid.values, grid.computed.astype(float)
    if _is_below(x, _FINE):
        x, values, computed = _halved(x, 0), _halved(values, 1), _halved(computed, 0, between=0)
    if _is_below(y, _FINE):
        y, values, computed = _halved(y, 0), _halved(values, 2), _halved(computed, 1, between=0)
    is_computed = computed > 0
    is_coarse = _is_below(grid.x, _COARSE) or _is_below(grid.y, _COARSE)
    wanted = ~is_computed & (is_coarse | _beside_a_line(values, zero))
    while wanted.any():  # the new values may show that a line runs elsewhere, and it is followed there
        rows, columns = np.nonzero(wanted)
        values[:, rows, columns] = functions(x[rows], y[columns])
        is_computed |= wanted
        wanted = ~is_computed & _beside_a_line(values, zero)
    return Sampled(x, y, values, is_computed)


def _halved(values: Floats, axis: int, between: float | None = None) -> Floats:
    """With a new entry between any two along the axis: their mean, unless another value is given."""
    old = np.moveaxis(values, axis, 0)
    new = np.empty((2 * len(old) - 1, *old.shape[1:]))
    new[::2] = old
    new[1::2] = (old[:-1] + old[1:]) / 2 if between is None else between
    return np.moveaxis(new, 0, axis)


def _beside_a_line(values: Floats, zero: float) -> NDArray[np.bool_]:
    """[x, y]: whether any function has another sign at a neighbour. Having no value counts as a sign."""
    signs = np.select([np.isnan(values), values > zero, values < -zero], [2, 1, -1], 0)
    neighbours = (1, 3, 3)
    differs = maximum_filter(signs, neighbours) != minimum_filter(signs, neighbours)
    return np.asarray(differs.any(axis=0))
