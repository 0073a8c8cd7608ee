"""Files of named variables, as NumPy, MATLAB and NetCDF save them; and the variables that can be a network."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import SkerryError, listing, quoted
from ..network import MAX_LINKS
from . import connections, content, frames, headings, tables
from .choice import Choice
from .connections import Connections
from .options import Options

Variables = dict[str, object]

_MOST_CELLS = 10 * MAX_LINKS  # of a dense matrix, which may be compressed in its file


class Labelled(NamedTuple):
    """A dense or sparse matrix, with any labels of its rows and its columns, and any titles of those two axes."""

    values: Any
    down: Sequence[object] | None
    across: Sequence[object] | None
    titles: Sequence[str] = ()
    ignored: Sequence[str] = ()


def npy(path: Path) -> Variables:
    data = content.unpacked(path)
    with content.parsing(path, "a NumPy array of real numbers", "save one with numpy.save"):
        array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    return {"": array}


def npz(path: Path) -> Variables:
    from scipy.sparse import load_npz

    with content.parsing(path, "a NumPy archive", "save one with numpy.savez"):
        with np.load(content.archive(path), allow_pickle=False) as archive:
            if not {"format", "shape", "data"} <= set(archive.files):
                return {name: _unless_pickled(archive, name) for name in archive.files}
        return {"": _checked_sparse(load_npz(content.archive(path)))}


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

    data = content.unpacked(path)
    if data.startswith(b"MATLAB 7.3"):
        raise SkerryError(f"{path.name} is in MATLAB's format 7.3, which is not read; save it again with save -v7")
    with content.parsing(path, "a MATLAB file", "save it again with save -v7"):
        found = loadmat(io.BytesIO(data), simplify_cells=True)
        variables = flattened({name: value for name, value in found.items() if not name.startswith("__")}, ".")
        return {name: _checked_sparse(value) for name, value in variables.items()}


def flattened(variables: Mapping[Any, object], joint: str) -> Variables:
    """With the fields of structures as variables of their own."""
    flat: Variables = {}
    for name, value in variables.items():
        if isinstance(value, Mapping):
            flat |= {f"{name}{joint}{field}": inner for field, inner in flattened(value, joint).items()}
        else:
            flat[str(name)] = value
    return flat


def netcdf(path: Path) -> Variables:
    xarray = content.library("xarray", path, "xarray")
    data = content.unpacked(path)
    is_classic = data.startswith((b"CDF\x01", b"CDF\x02"))
    with content.parsing(path, "a NetCDF file"):
        if is_classic:
            source, engine = io.BytesIO(data), "scipy"
        else:
            opened = content.library("netCDF4", path, "xarray").Dataset(path.name, memory=data)
            source, engine = xarray.backends.NetCDF4DataStore(opened), "store"
        with xarray.open_dataset(source, engine=engine, decode_times=False, decode_timedelta=False) as dataset:
            return of_dataset(dataset)


def of_dataset(dataset: Any) -> Variables:
    return {str(name): of_data_array(array) for name, array in dataset.data_vars.items()}


def of_data_array(array: Any) -> Labelled | np.ndarray:
    """One of xarray's, without its axes of length 1. Only the shape matters of one that is no matrix."""
    axes = [dim for dim, length in zip(array.dims, array.shape, strict=True) if length > 1]
    if len(axes) != 2 or array.size > _MOST_CELLS:
        return np.broadcast_to(None, array.shape)  # type: ignore[call-overload,no-any-return]
    naming = [_naming_coordinate(array, dim) for dim in axes]
    down, across = (None if name is None else _labels(array.coords[name].values) for name in naming)
    unused = [quoted(name) for name, values in array.coords.items() if name not in naming and values.size > 1]
    ignored = [f"the coordinates {listing(unused)}"] if unused else []
    return Labelled(array.values.squeeze(), down, across, list(map(str, axes)), ignored)


def _naming_coordinate(array: Any, dim: object) -> object:
    """The only coordinate along an axis that holds text; or else the axis' own, if it has one."""
    texts = [name for name, values in array.coords.items() if values.dims == (dim,) and values.dtype.kind in "OSU"]
    if len(texts) == 1:
        return texts[0]
    return dim if dim in array.coords else None


def _labels(values: np.ndarray) -> list[object]:
    return [value.decode(errors="replace") if isinstance(value, bytes) else value for value in values.tolist()]


def chosen(origin: str, variables: Variables, options: Options) -> tuple[str, Connections]:
    """The name and the links of the variable that the user names, or else of the only one that can be a network."""
    if list(variables) == [""]:
        return "", network(variables[""], origin, options)
    fitting = [name for name, value in variables.items() if _may_be_network(value, options)]
    others = [name + _shape_in_words(value) for name, value in variables.items() if name not in fitting]
    name, ignored = Choice(options.sheet).among(origin, "square matrices or tables", fitting, others)
    found = network(variables[name], origin, options)
    return name, replace(found, shape=f'{found.shape}, its variable "{name}"').ignoring(*ignored)


def _shape_in_words(value: object) -> str:
    shape = getattr(value.values if isinstance(value, Labelled) else value, "shape", ())
    return f" ({' x '.join(map(str, shape))})" if len(shape) > 1 else ""


def _is_real_array(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "fiub"  # floats, integers or booleans


def _may_be_network(value: Any, options: Options) -> bool:
    if hasattr(value, "columns"):
        return True
    matrix = value.values if isinstance(value, Labelled) else value
    if not _is_real_array(matrix) or matrix.ndim != 2 or min(matrix.shape) < 2:
        return False
    has_totals_or_notes = isinstance(value, Labelled) and value.across is not None and value.down is not None
    return matrix.shape[0] == matrix.shape[1] or options.lists_edges or has_totals_or_notes


def network(value: Any, origin: str, options: Options) -> Connections:
    """The links in a frame, or in a matrix with or without labels."""
    if hasattr(value, "columns"):
        found = tables.connections(frames.sheet(value, origin), options)
        titled_source = headings.source_axis([str(value.index.name), str(value.columns.name)])
        return replace(found, titled_source=titled_source) if found.is_matrix and titled_source else found
    if not isinstance(value, Labelled):
        value = Labelled(value, None, None)
    if not _is_real_array(value.values) or value.values.ndim != 2:
        raise SkerryError(
            f"{origin} is not a matrix of real numbers or a table{_shape_in_words(value)}; save one (in R, as.matrix "
            "makes one, and igraph's write_graph saves GraphML)"
        )
    matrix = value.values
    if np.ma.isMaskedArray(matrix):
        matrix = np.ma.filled(matrix.astype(np.float64), np.nan)
    if options.lists_edges and isinstance(matrix, np.ndarray):
        return edges(matrix, origin, options, value.across)
    found = _matrix(value._replace(values=matrix), origin, options)
    return replace(found, titled_source=headings.source_axis(value.titles)).ignoring(*value.ignored)


def edges(array: Any, origin: str, options: Options, header: Sequence[object] | None = None) -> Connections:
    """From an array or nested lists with a row for each edge."""
    import pandas

    try:
        frame = pandas.DataFrame(array, columns=header)
    except (ValueError, TypeError):
        raise SkerryError(f"{origin} is no list of edges; give rows of source, destination and weight") from None
    if header is None:
        frame.columns = [""] * frame.shape[1]
    return tables.connections(frames.sheet(frame, origin), replace(options, layout="edges"))


def _matrix(labelled: Labelled, origin: str, options: Options) -> Connections:
    matrix, down, across, *_ = labelled
    down, across = down or across, across or down  # the labels of one axis serve for both
    if not down or not across:
        return connections.of_matrix(matrix, origin)
    import pandas

    if hasattr(matrix, "toarray"):
        if down == across:
            return connections.of_matrix(matrix, origin, [str(name) for name in down])
        if len(down) * len(across) > _MOST_CELLS:
            raise SkerryError(f"{origin}: the labels differ between the axes; use the same on both, in one order")
        matrix = matrix.toarray()
    if matrix.shape != (len(down), len(across)):
        raise SkerryError(f"{origin} has shape {matrix.shape}; it must be square, with a row and a column per deme")
    frame = pandas.DataFrame(matrix.astype(np.float64), [str(name) for name in down], [str(name) for name in across])
    return tables.connections(frames.sheet(frame, origin), replace(options, layout="labelled"))
