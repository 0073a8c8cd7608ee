"""Files of named variables, as NumPy and MATLAB save them; and the variables that can be a network."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import load_npz

from ...errors import SkerryError
from ..data import connections, content, headings
from ..data.choice import Choice
from ..data.connections import Connections, is_real_array
from ..options import Options
from ..tables import tables
from . import frames, labelled
from .labelled import MOST_CELLS, Labelled

Variables = dict[str, object]


def npy(path: Path) -> Variables:
    with content.parsing(path.name, "a NumPy array of real numbers", "save one with numpy.save"):
        return {"": np.lib.format.read_array(io.BytesIO(content.unpacked(path)), allow_pickle=False)}


def npz(path: Path) -> Variables:
    with content.parsing(path.name, "a NumPy archive", "save one with numpy.savez"):
        archive = np.load(content.archive(path), allow_pickle=False)
        if {"format", "shape", "data"} <= set(archive.files):
            return {"": _checked_sparse(load_npz(content.archive(path)))}
        return {name: _unless_pickled(archive, name) for name in archive.files}


def _unless_pickled(archive: Mapping[str, object], name: str) -> object:
    try:
        return archive[name]
    except ValueError:  # unpickling would run the file's code
        return None


def _checked_sparse(matrix: Any) -> Any:
    """SciPy trusts the indices of a compressed matrix unless it is asked to look."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def mat(path: Path) -> Variables:
    from scipy.io import loadmat

    with content.parsing(path.name, "a MATLAB file of a format before 7.3", "save it again with save -v7"):
        found = loadmat(io.BytesIO(content.unpacked(path)), simplify_cells=True)
        variables = flattened({name: value for name, value in found.items() if not name.startswith("__")}, ".", "({})")
        return {name: _checked_sparse(value) for name, value in variables.items()}


def flattened(variables: Mapping[Any, Any], joint: str, index: str) -> Variables:
    """With the fields of structures and the elements of lists as variables, named as in runs(1).links."""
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


def chosen(origin: str, variables: Mapping[str, object], options: Options) -> Connections:
    """The links of the variable that the user names, or else of the only one that can be a network."""
    if list(variables) == [""]:
        return network(variables[""], origin, options)
    fitting = [name for name, value in variables.items() if _may_be_network(value, options)]
    if options.takes_first_reading and options.sheet is None:  # stored files knew no slices, and no elements of lists
        fitting = [name for name in fitting if not re.search(r"\)|]]", name) and len(_lengths(variables[name])) < 3]
    others = [name + _shape_in_words(value) for name, value in variables.items() if name not in fitting]
    name, ignored = Choice(options.sheet).among(origin, "matrices or tables", fitting, others)
    found = network(variables[name], origin, options)
    return replace(found, shape=f'{found.shape}, its variable "{name}"', part=name).ignoring(*ignored)


def _shape_in_words(value: object) -> str:
    shape = getattr(value.values if isinstance(value, Labelled) else value, "shape", ())
    return f" ({' x '.join(map(str, shape))})" if len(shape) > 1 else ""


def _lengths(value: Any) -> list[int]:
    """Of those axes of an array of real numbers that are longer than 1."""
    array = value.values if isinstance(value, Labelled) else value
    return [length for length in array.shape if length > 1] if is_real_array(array) else []


def _may_be_network(value: Any, options: Options) -> bool:
    lengths = _lengths(value)
    has_totals_or_notes = isinstance(value, Labelled) and sum(map(bool, value.labels)) > 1
    is_a_table = hasattr(value, "columns") or (len(lengths) == 2 and (options.lists_edges or has_totals_or_notes))
    return is_a_table or len(set(lengths)) < len(lengths)


def network(value: Any, origin: str, options: Options) -> Connections:
    """The links in a frame, or in an array with or without labels."""
    if hasattr(value, "columns"):
        found = tables.connections(frames.sheet(value, origin), options)
        titled_source = headings.source_axis([str(value.index.name), str(value.columns.name)])
        return replace(found, titled_source=titled_source) if found.is_matrix and titled_source else found
    if not isinstance(value, Labelled):
        value = Labelled(value, [None] * getattr(value, "ndim", 0), [""] * getattr(value, "ndim", 0))
    if not is_real_array(value.values) or value.values.ndim < 2:
        raise SkerryError(
            f"{origin} is not a matrix of real numbers or a table{_shape_in_words(value)}; save one (in R, as.matrix "
            "makes one, and igraph's write_graph saves GraphML)"
        )
    if options.lists_edges and isinstance(value.values, np.ndarray) and value.values.ndim == 2:
        return edges(value.values, origin, options, value.labels[1])
    matrix, remarks = labelled.one_matrix(value, origin, options)
    found = _matrix(matrix, origin, options).remarking(*remarks).ignoring(*value.ignored)
    titled_source = headings.source_axis(matrix.titles)
    return replace(found, is_selected=bool(remarks), titled_source=titled_source, is_pattern=value.values.dtype == bool)


def edges(array: Any, origin: str, options: Options, header: Sequence[object] | None = None) -> Connections:
    """From an array or nested lists with a row for each edge."""
    import pandas

    with content.parsing(origin, "a list of edges", "give rows of source, destination and weight"):
        frame = pandas.DataFrame(array)
        frame.columns = header or [""] * frame.shape[1]
    return tables.connections(frames.sheet(frame, origin), replace(options, layout="edges"))


def _matrix(array: Labelled, origin: str, options: Options) -> Connections:
    matrix, (down, across) = array.values, array.labels
    down, across = down or across, across or down  # the labels of one axis serve for both
    if not down or not across or (hasattr(matrix, "toarray") and down == across):
        return connections.of_matrix(matrix, origin, options, down)
    import pandas

    if len(down) * len(across) > MOST_CELLS:
        raise SkerryError(f"{origin}: the labels differ between the axes; use the same on both, in one order")
    if matrix.shape != (len(down), len(across)):
        raise SkerryError(f"{origin} has shape {matrix.shape}; it must be square, with a row and a column per deme")
    dense = matrix.toarray() if hasattr(matrix, "toarray") else matrix
    frame = pandas.DataFrame(connections.in_doubles(dense), down, across)
    return tables.connections(frames.sheet(frame, origin), replace(options, layout="labelled"))
