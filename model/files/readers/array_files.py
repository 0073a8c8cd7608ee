"""The readers of array files: NumPy's and SciPy's, MATLAB's, NetCDF and Matrix Market."""

import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import load_npz

from ...parts.network import MAX_LINKS
from ...parts.types import MAX_DEMES
from ..data import content, edge_lists
from ..data.connections import Connections, numbered_names
from ..options import ReadOptions
from . import arrays, plain_text

_MISSING_VALUE_ATTRIBUTES = {"_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"}
_MATRIX_MARKET_HEAD = re.compile(rb"(?:[ \t]*(?:%.*)?\n)*.*\n")  # the banner, the comments and the line of sizes


def read_npy(path: Path, options: ReadOptions) -> Connections:
    """Read one NumPy array."""
    with content.parsing(path.name, "a NumPy array of real numbers", "save one with numpy.save"):
        array = np.lib.format.read_array(io.BytesIO(content.unpacked(path)), allow_pickle=False)
    return arrays.from_array(array, path.name, options)


def read_npz(path: Path, options: ReadOptions) -> Connections:
    """Read an archive of named arrays, or the one sparse matrix that SciPy saves under the same suffix."""
    with content.parsing(path.name, "a NumPy archive", "save one with numpy.savez"):
        archive = np.load(content.archive(path), allow_pickle=False)
        if {"format", "shape", "data"} <= set(archive.files):
            variables = {"": _checked_sparse(load_npz(content.archive(path)))}
        else:
            variables = {name: _unless_pickled(archive, name) for name in archive.files}
    return arrays.from_variables(variables, path.name, options)


def read_mat(path: Path, options: ReadOptions) -> Connections:
    """Read a MATLAB file, or a plain matrix in text, which people also call x.mat."""
    data = content.unpacked(path)
    if b"\0\0" not in data[:10_000]:
        return plain_text.read(path, options)
    from scipy.io import loadmat

    with content.parsing(path.name, "a MATLAB file of a format before 7.3", "save it again with save -v7"):
        stored = loadmat(io.BytesIO(data), simplify_cells=True)
        named = {name: value for name, value in stored.items() if not name.startswith("__")}
        variables = {name: _checked_sparse(value) for name, value in arrays.flattened(named, ".", "({})").items()}
    del data  # which may be large
    return arrays.from_variables(variables, path.name, options)


def _unless_pickled(archive: Mapping[str, object], name: str) -> object:
    try:
        return archive[name]
    except ValueError:  # unpickling would run the file's code
        return None


def _checked_sparse(matrix: Any) -> Any:
    """Return the matrix after checking its indices, which SciPy trusts in a compressed one unless asked to look."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def read_netcdf(path: Path, options: ReadOptions) -> Connections:
    """Read a NetCDF file. A variable in a group is named as in spring/flow.

    netCDF4 decodes the numbers as the CF conventions say, and xarray finds their coordinates.
    """
    xarray, netCDF4 = (content.library(name, path, "xarray") for name in ("xarray", "netCDF4"))

    def in_group(group: Any, inherited: dict[str, Any]) -> Iterator[tuple[str, object]]:
        store = xarray.backends.NetCDF4DataStore(group)
        dataset = xarray.open_dataset(store, engine="store", decode_times=False, decode_timedelta=False)
        dataset = dataset.assign_coords(
            {dim: inherited[dim] for dim in dataset.dims if dim in inherited.keys() - group.dimensions.keys()}
        )
        for name, array in dataset.data_vars.items():
            labelled = arrays.from_data_array(array)
            if isinstance(labelled, arrays.LabelledArray) and array.dtype.kind in "fiu":
                labelled = labelled._replace(values=_decoded_netcdf(group[name]))
            yield f"{group.path}/{name}".lstrip("/"), labelled
        for inner in group.groups.values():
            yield from in_group(inner, inherited | dict(dataset.coords))

    data = content.unpacked(path)
    with content.parsing(path.name, "a NetCDF file"), netCDF4.Dataset(path.name, memory=data) as root:
        variables = dict(in_group(root, {}))
    del data  # which may be large
    return arrays.from_variables(variables, path.name, options)


def _decoded_netcdf(variable: Any) -> np.ma.MaskedArray:
    """Return a variable unpacked, and masked where a cell is unwritten, has a fill value or is out of range."""
    variable.set_auto_maskandscale(True)
    values = np.ma.masked_array(variable[...])
    if hasattr(variable, "scale_factor") and variable.dtype.kind in "iu":
        # Packing rounds to whole steps from an offset, so 0 comes back as anything within half a step of it. Packers
        # may put that 0 on the default fill value, unless the file says which cells are missing.
        variable.set_auto_mask(not _MISSING_VALUE_ATTRIBUTES.isdisjoint(variable.ncattrs()))
        values[np.ma.filled(abs(variable[...]) <= 0.51 * abs(variable.scale_factor), False)] = 0
    return values


def read_matrix_market(path: Path, options: ReadOptions) -> Connections:
    """Read a Matrix Market file.

    A symmetric matrix lists one triangle, and a pattern is a graph whose entry (i, j) is the edge from i to j. SciPy
    reads only the head, as its reader of the rest stops silently at anything unexpected.
    """
    from scipy.io import mminfo

    text = content.text(path)
    data = text.data.strip() + b"\n"
    with content.parsing(text.name, "a usable Matrix Market file", "correct it"):
        size, width, count, storage, field, symmetry = mminfo(io.BytesIO(data))
        if size != width or size > MAX_DEMES or count > MAX_LINKS or field == "complex" or "skew" in symmetry:
            raise ValueError(
                f"it must be square, real and not skew, with at most {MAX_DEMES:,} demes and {MAX_LINKS:,} entries"
            )
        if storage == "array":  # column by column
            columns, rows = np.divmod(np.arange(count), size) if symmetry == "general" else np.triu_indices(size)
            numbers = _matrix_market_numbers(data, (len(rows), 1))
        else:
            numbers = _matrix_market_numbers(data, (count, 2 if field == "pattern" else 3))
            if not np.isin(numbers[:, :2], np.arange(size) + 1).all():
                raise ValueError(f"its rows and columns must be numbered from 1 to {size:,}")
            rows, columns = numbers[:, :2].T.astype(np.int64) - 1
    links = Connections(
        origin=text.name,
        shape=f"a {size} x {size} matrix without labels",
        names=numbered_names(size),
        rows=rows,
        columns=columns,
        values=numbers[:, -1],
        is_matrix=True,
    )
    if field == "pattern":
        links = replace(links, values=np.ones(count), is_pattern=True, states_direction=True)
    elif field.endswith("integer") and (numbers % 1).any():
        links = links.noting(f"{text.name} says that its entries are integers, but they have decimals, which are kept")
    undirected = None if symmetry == "general" else np.ones(len(rows), bool)
    edges = edge_lists.EdgeList(
        links, undirected, dict, lambda _: text.name, lambda k: f"{text.name}: {links.edge(k)} is {numbers[k, -1]}"
    )
    return edge_lists.network(edges, options).remarking(*text.remarks)


def _matrix_market_numbers(data: bytes, expected: tuple[int, int]) -> np.ndarray:
    """Return the numbers below the head, which must have the expected shape: (lines, numbers on each)."""
    numbers = np.loadtxt(io.BytesIO(_MATRIX_MARKET_HEAD.sub(b"", data, count=1)), comments="%", ndmin=2)
    if numbers.shape != expected:
        raise ValueError(
            f"its head calls for {expected[0]:,} lines of entries with {expected[1]} numbers on each, but it has "
            f"{len(numbers):,} with {numbers.shape[1]}"
        )
    return numbers
