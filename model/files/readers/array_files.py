"""The array files of NumPy, SciPy and MATLAB."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import load_npz

from ..data import content
from ..data.connections import Connections
from ..options import ReadOptions
from . import arrays, plain_text


def read_npy(path: Path, options: ReadOptions) -> Connections:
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
