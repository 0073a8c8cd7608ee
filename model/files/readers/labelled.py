"""Arrays whose axes may have titles and labels, as in NetCDF, xarray and R; and the matrix in one with more axes."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ...errors import SkerryError, listing, quoted, unknown
from ...parts.network import MAX_LINKS
from ..data import headings
from ..data.cells import label
from ..data.connections import in_doubles, numbered_names
from ..options import Options

MOST_CELLS = 10 * MAX_LINKS  # of a dense array, which may be compressed in its file
_DEFAULT_FILL = 9.969209968386869e36


class Labelled(NamedTuple):
    """A dense or sparse array, with any labels along each axis, and a title for each, which may be blank."""

    values: Any
    labels: Sequence[Sequence[str] | None]
    titles: Sequence[str]
    ignored: Sequence[str] = ()

    def title(self, axis: int) -> str:
        """R's reader and xarray make up the titles dim_0 and [1]."""
        is_made_up = not self.titles[axis] or self.titles[axis].startswith(("dim_", "["))
        return f"axis{axis + 1}" if is_made_up else self.titles[axis]


def of_data_array(array: Any) -> Labelled | np.ndarray:
    """One of xarray's. Only the shape matters of one that is too large."""
    if array.size > MOST_CELLS:
        return np.broadcast_to(None, array.shape)  # type: ignore[call-overload,no-any-return]
    naming = [_naming_coordinate(array, dim) for dim in array.dims]
    labels = [None if name is None else _labels(array.coords[name].values) for name in naming]
    unused = [quoted(name) for name, values in array.coords.items() if name not in naming and values.size > 1]
    # xarray leaves NetCDF's default fill value and its valid range as data.
    values, (least, most) = array.values, array.attrs.get("valid_range", (-np.inf, np.inf))
    if values.dtype.kind == "f" and "scale_factor" not in array.encoding:
        is_invalid = (values < array.attrs.get("valid_min", least)) | (values > array.attrs.get("valid_max", most))
        values = np.ma.masked_where(is_invalid | (values == _DEFAULT_FILL), values)
    return Labelled(
        values, labels, list(map(str, array.dims)), [f"the coordinates {listing(unused)}"] if unused else []
    )


def _naming_coordinate(array: Any, dim: object) -> object:
    """The only coordinate along an axis that holds text; or else the axis' own, if it has one."""
    texts = [name for name, values in array.coords.items() if values.dims == (dim,) and values.dtype.kind in "OSU"]
    if len(texts) == 1:
        return texts[0]
    return dim if dim in array.coords else None


def _labels(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "M":
        values = np.datetime_as_string(values, "auto")
    return [label(x.decode(errors="replace") if isinstance(x, bytes) else str(x)) for x in values]


def one_matrix(array: Labelled, origin: str, options: Options) -> tuple[Labelled, list[str]]:
    """The slice that is selected, or the slices pooled; and a clause that says which."""
    shape, axes = array.values.shape, range(array.values.ndim)
    if len(shape) == 2:
        return array, []
    named = {name: values for name, values in options.selection.items() if name}
    wanted = dict(
        zip(headings.chosen(list(map(array.title, axes)), list(named), origin, "axis"), named.values(), strict=True)
    )
    demes = _axes_of_demes(array, [axis for axis in axes if axis not in wanted], origin)
    others = [axis for axis in axes if axis not in demes]
    if "" in options.selection:
        wanted[max(others, key=lambda axis: (axis not in wanted, shape[axis]))] = options.selection[""]

    values, clauses = array.values, []
    for axis in others:
        along = array.labels[axis] or numbered_names(shape[axis])
        places = [_place(array, axis, value) for value in wanted.get(axis, ())] or range(shape[axis])
        if len(places) > 1 and not options.pool:
            first = quoted(f"{array.title(axis)}={along[0]}")
            raise SkerryError(
                f"{origin} holds a matrix for each of {listing(along)} along {array.title(axis)}; keep one with "
                f"--select {first}, or combine them with --pool sum or --pool mean"
            )
        values = values.take(places, axis) if axis in wanted else values
        clauses.append(f"{array.title(axis)} = {listing([along[k] for k in places], 3)}")
    pool = np.mean if options.pool == "mean" else np.sum
    pooled = pool(in_doubles(values), tuple(others))
    matrix = Labelled(pooled, [array.labels[axis] for axis in demes], [array.titles[axis] for axis in demes])
    which = f"the {options.pool} of the slices" if values.size > matrix.values.size else "the slice"
    return matrix, [f"it is {which} with {' and '.join(clauses)}"]


def _place(array: Labelled, axis: int, value: str) -> int:
    """Of the slice with this label; or by its number from 1, if the labels are no numbers."""
    numbers = numbered_names(array.values.shape[axis])
    along = list(array.labels[axis] or numbers)
    for names in [along] if any(map(str.isdecimal, along)) else [along, numbers]:
        if names.count(label(value)) == 1:
            return names.index(label(value))
    raise unknown(f"value of {array.title(axis)}", value, along)


def _axes_of_demes(array: Labelled, axes: list[int], origin: str) -> tuple[int, int]:
    """The two whose titles are a source and a destination; or else the only two with one length and the same labels."""

    def evidence(pair: tuple[int, int]) -> tuple[bool, ...]:
        first, second = (array.values.shape[axis] for axis in pair)
        down, across = (sorted(array.labels[axis] or ()) for axis in pair)
        is_titled = headings.source_axis([array.titles[axis] for axis in pair]) is not None
        return is_titled, min(first, second) > 1, first == second, down == across

    ranked = sorted(combinations(axes, 2), key=evidence, reverse=True)
    if not ranked or (len(ranked) > 1 and evidence(ranked[0]) == evidence(ranked[1])):
        choices = " or ".join(f"--select {array.title(axis)}=1" for axis in (0, array.values.ndim - 1))
        raise SkerryError(f"it is not clear which two axes of {origin} are the demes; name the other, as in {choices}")
    return ranked[0]
