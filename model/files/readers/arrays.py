"""Finding the links in arrays and frames, from memory or among the named variables of a file.

An array may have titles and labels on its axes, as in NetCDF, xarray and R. One with more than two axes holds a matrix
in each slice, and the options select or pool those.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ...errors import SkerryError, listing, quoted, unknown
from ...parts.network import MAX_LINKS
from ..data import connections, content, headings
from ..data.cells import label
from ..data.connections import Connections, in_doubles, is_real_array, numbered_names
from ..data.content import PartChoice
from ..options import ReadOptions
from ..tables import tables
from . import frames

Variables = dict[str, object]

_MAX_CELLS = 10 * MAX_LINKS  # of a dense array, which may be compressed in its file
_DEFAULT_FILL = 9.969209968386869e36


class LabelledArray(NamedTuple):
    """A dense or sparse array, with any labels along each axis, and a title for each, which may be blank."""

    values: Any
    labels: Sequence[Sequence[str] | None]
    titles: Sequence[str]
    ignored: Sequence[str] = ()

    def title(self, axis: int) -> str:
        """Return the title of an axis, or axis1, axis2, ... if it is blank or made up, as dim_0 and [1] are."""
        is_made_up = not self.titles[axis] or self.titles[axis].startswith(("dim_", "["))
        return f"axis{axis + 1}" if is_made_up else self.titles[axis]


def flattened(variables: Mapping[Any, Any], joint: str, index: str) -> Variables:
    """Return the variables with each field of a structure and element of a list as one, named like runs(1).links."""
    flat: Variables = {}
    for name, value in variables.items():
        is_list = isinstance(value, list) or (getattr(value, "dtype", None) == "O" and np.ndim(value) == 1)
        if isinstance(value, Mapping):
            flat |= flattened({f"{name}{joint}{field}": inner for field, inner in value.items()}, joint, index)
        elif is_list and any(isinstance(item, Mapping | list) or getattr(item, "ndim", 0) > 1 for item in value):
            flat |= flattened({f"{name}{index.format(k)}": item for k, item in enumerate(value, 1)}, joint, index)
        else:
            flat[str(name)] = value
    return flat


def from_variables(variables: Mapping[str, object], origin: str, options: ReadOptions) -> Connections:
    """Return the links of the variable that the user names, or else of the only one that can be a network."""
    if list(variables) == [""]:
        return from_array(variables[""], origin, options)
    fitting = [name for name, value in variables.items() if _may_be_network(value, options)]
    if options.takes_first_reading and options.sheet is None:  # stored files knew no slices, and no elements of lists
        fitting = [name for name in fitting if not re.search(r"\)|]]", name) and len(_lengths(variables[name])) < 3]
    others = [name + _shape_in_words(value) for name, value in variables.items() if name not in fitting]
    name, ignored = PartChoice(options.sheet).among(origin, "matrices or tables", fitting, others)
    links = from_array(variables[name], origin, options)
    return replace(links, shape=f'{links.shape}, its variable "{name}"', part=name).ignoring(*ignored)


def _shape_in_words(value: object) -> str:
    shape = getattr(value.values if isinstance(value, LabelledArray) else value, "shape", ())
    return f" ({' x '.join(map(str, shape))})" if len(shape) > 1 else ""


def _lengths(value: Any) -> list[int]:
    """Return the lengths above 1 of the axes of a real array, and none for any other value."""
    array = value.values if isinstance(value, LabelledArray) else value
    return [length for length in array.shape if length > 1] if is_real_array(array) else []


def _may_be_network(value: Any, options: ReadOptions) -> bool:
    lengths = _lengths(value)
    has_totals_or_notes = isinstance(value, LabelledArray) and sum(map(bool, value.labels)) > 1
    is_a_table = hasattr(value, "columns") or (len(lengths) == 2 and (options.lists_edges or has_totals_or_notes))
    return is_a_table or len(set(lengths)) < len(lengths)


def from_array(value: Any, origin: str, options: ReadOptions) -> Connections:
    """Return the links in a frame, or in an array with or without labels."""
    if hasattr(value, "columns"):
        links = tables.connections(frames.sheet(value, origin), options)
        titled_source = headings.source_axis([str(value.index.name), str(value.columns.name)])
        return replace(links, titled_source=titled_source) if links.is_matrix and titled_source else links
    if not isinstance(value, LabelledArray):
        value = LabelledArray(value, [None] * getattr(value, "ndim", 0), [""] * getattr(value, "ndim", 0))
    if not is_real_array(value.values) or value.values.ndim < 2:
        raise SkerryError(
            f"{origin} is not a matrix of real numbers or a table{_shape_in_words(value)}; save one (in R, as.matrix "
            "makes one, and igraph's write_graph saves GraphML)"
        )
    if options.lists_edges and isinstance(value.values, np.ndarray) and value.values.ndim == 2:
        return from_edges(value.values, origin, options, value.labels[1])
    matrix, remarks = _one_matrix(value, origin, options)
    links = _matrix(matrix, origin, options).remarking(*remarks).ignoring(*value.ignored)
    titled_source = headings.source_axis(matrix.titles)
    return replace(links, is_selected=bool(remarks), titled_source=titled_source, is_pattern=value.values.dtype == bool)


def from_edges(array: Any, origin: str, options: ReadOptions, header: Sequence[object] | None = None) -> Connections:
    """Return the links in an array or nested lists with a row for each edge."""
    import pandas

    with content.parsing(origin, "a list of edges", "give rows of source, destination and weight"):
        frame = pandas.DataFrame(array)
        frame.columns = header or [""] * frame.shape[1]
    return tables.connections(frames.sheet(frame, origin), replace(options, layout="edges"))


def _matrix(array: LabelledArray, origin: str, options: ReadOptions) -> Connections:
    matrix, (down, across) = array.values, array.labels
    down, across = down or across, across or down  # the labels of one axis serve for both
    if not down or not across or (hasattr(matrix, "toarray") and down == across):
        return connections.from_matrix(matrix, origin, options, down)
    import pandas

    if len(down) * len(across) > _MAX_CELLS:
        raise SkerryError(f"{origin}: the labels differ between the axes; use the same on both, in one order")
    if matrix.shape != (len(down), len(across)):
        raise SkerryError(f"{origin} has shape {matrix.shape}; it must be square, with a row and a column per deme")
    dense = matrix.toarray() if hasattr(matrix, "toarray") else matrix
    frame = pandas.DataFrame(connections.in_doubles(dense), down, across)
    return tables.connections(frames.sheet(frame, origin), replace(options, layout="labelled"))


def from_data_array(array: Any) -> LabelledArray | np.ndarray:
    """Convert an array of xarray's. Of one that is too large, only the shape is kept."""
    if array.size > _MAX_CELLS:
        return np.broadcast_to(None, array.shape)  # type: ignore[call-overload,no-any-return]
    naming = [_naming_coordinate(array, dim) for dim in array.dims]
    labels = [None if name is None else _labels(array.coords[name].values) for name in naming]
    unused = [quoted(name) for name, values in array.coords.items() if name not in naming and values.size > 1]
    # xarray leaves NetCDF's default fill value and its valid range as data.
    values, (least, most) = array.values, array.attrs.get("valid_range", (-np.inf, np.inf))
    if values.dtype.kind == "f" and "scale_factor" not in array.encoding:
        is_invalid = (values < array.attrs.get("valid_min", least)) | (values > array.attrs.get("valid_max", most))
        values = np.ma.masked_where(is_invalid | (values == _DEFAULT_FILL), values)
    return LabelledArray(
        values, labels, list(map(str, array.dims)), [f"the coordinates {listing(unused)}"] if unused else []
    )


def _naming_coordinate(array: Any, dim: object) -> object:
    """Return the only coordinate along an axis that holds text; or else the axis' own, if it has one."""
    texts = [name for name, values in array.coords.items() if values.dims == (dim,) and values.dtype.kind in "OSU"]
    if len(texts) == 1:
        return texts[0]
    return dim if dim in array.coords else None


def _labels(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "M":
        values = np.datetime_as_string(values, "auto")
    return [label(x.decode(errors="replace") if isinstance(x, bytes) else str(x)) for x in values]


def _one_matrix(array: LabelledArray, origin: str, options: ReadOptions) -> tuple[LabelledArray, list[str]]:
    """Return the selected slice, or the slices pooled, and a clause that says which."""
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
    matrix = LabelledArray(pooled, [array.labels[axis] for axis in demes], [array.titles[axis] for axis in demes])
    which = f"the {options.pool} of the slices" if values.size > matrix.values.size else "the slice"
    return matrix, [f"it is {which} with {' and '.join(clauses)}"]


def _place(array: LabelledArray, axis: int, value: str) -> int:
    """Return the index of the slice with this label, or with this number from 1 if the labels are no numbers."""
    numbers = numbered_names(array.values.shape[axis])
    along = list(array.labels[axis] or numbers)
    for names in [along] if any(map(str.isdecimal, along)) else [along, numbers]:
        if names.count(label(value)) == 1:
            return names.index(label(value))
    raise unknown(f"value of {array.title(axis)}", value, along)


def _axes_of_demes(array: LabelledArray, axes: list[int], origin: str) -> tuple[int, int]:
    """Return the two axes titled as source and destination, or else the only two of one length and the same labels."""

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
