"""R's .rds and .RData files, through rdata."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.sparse import coo_array, eye_array, triu

from ..data import content, headings
from ..data.connections import Connections, in_doubles
from ..options import ReadOptions
from . import arrays
from .arrays import LabelledArray, Variables

SUFFIXES = (".rds", ".rdata", ".rda")


def read(path: Path, options: ReadOptions) -> Connections:
    """Read the matrix, array or data frame that the options choose among the variables of an R file."""
    return arrays.from_variables(variables(path), path.name, options)


def variables(path: Path) -> Variables:
    """Return the variables of an R file by name. An .rds file has one, whose name is blank, unless that is a list."""
    rdata = content.library("rdata", path, "r")
    with content.parsing(path.name, "a file of R's", "save it again with saveRDS"):
        parsed = rdata.parser.parse_data(content.unpacked(path))

        def converted(node: object) -> Any:
            return rdata.conversion.convert(replace(parsed, object=node), default_encoding="utf_8")

        node = parsed.object
        _make_names_distinct(node)
        if node.info.type.name != "LIST":
            only = converted(node)
            if isinstance(only, list) and any(len(getattr(item, "shape", ())) == 2 for item in only):
                only = {str(k): item for k, item in enumerate(only, 1)}
            return _converted_variables(only if isinstance(only, dict) else {"": only})
        workspace: dict[str, Any] = {}
        # A workspace is a chain of named variables. Each is converted by itself, as rdata fails on some functions.
        while node.info.type.name == "LIST":
            value, following = node.value
            workspace[converted(node.tag)] = None
            with suppress(Exception):
                workspace[converted(node.tag)] = converted(value)
            node = following
        return _converted_variables(workspace)


def _make_names_distinct(root: Any) -> None:
    """Give each repeated name in a list its index, as in y1[3].

    rdata keeps only one element of a list for each name, and so only one of the untitled axes of a table.
    """
    waiting = [root]
    while waiting:
        node = waiting.pop()
        if node.attributes is not None:
            waiting.append(node.attributes)
        if node.info.type.name in ("LIST", "VEC"):  # R's chains and its lists
            waiting += node.value
        tag = node.tag and (node.tag.referenced_object or node.tag)
        if node.info.type.name == "LIST" and tag and getattr(tag.value, "value", None) == b"names":
            names = node.value[0].value if node.value[0].info.type.name == "STR" else []
            counts = Counter(name.value for name in names)
            for k, name in enumerate(names, 1):
                name.value = b"%b[%d]" % (name.value or b"", k) if counts[name.value] > 1 else name.value


def _converted_variables(workspace: dict[Any, Any]) -> Variables:
    return {name: _converted_value(value) for name, value in arrays.flattened(workspace, "$", "[[{}]]").items()}


def _converted_value(value: Any) -> object:
    if hasattr(value, "columns"):
        return _without_row_numbers(value)
    if hasattr(value, "dims"):
        return arrays.from_data_array(value)
    if isinstance(value, SimpleNamespace) and hasattr(value, "Dimnames"):
        return _from_package_Matrix(value)
    return value


def _without_row_numbers(frame: Any) -> object:
    """Drop the numbers that R gives the rows of a frame without row names. Beside V1, V2, ... they name the demes."""
    are_automatic = frame.index.tolist() == list(range(1, len(frame) + 1))
    is_unnamed_matrix = len(frame) == len(frame.columns) and all(map(headings.is_placeholder, map(str, frame.columns)))
    return frame.reset_index(drop=True) if are_automatic and not is_unnamed_matrix else frame


def _from_package_Matrix(slots: SimpleNamespace) -> LabelledArray | None:
    """Convert a matrix of R's package Matrix, or return None for a class that is not read.

    The three letters of a class such as dgCMatrix give the type of the entries, the structure and the storage.
    """
    structure, storage = list(str(getattr(slots, "class")[0]))[1:3]
    if structure not in "gst" or storage not in "CRTeyr":
        return None
    matrix = _stored_entries(slots, storage)
    if structure != "g":  # a symmetric or a triangular matrix, of which only one triangle counts
        is_upper = slots.uplo[0] == "U"
        upper = triu(matrix if is_upper else matrix.T)
        if structure == "s":
            upper = upper + triu(upper, 1).T
        elif slots.diag[0] == "U":  # a diagonal of ones, which is not stored
            upper = triu(upper, 1) + eye_array(upper.shape[0])
        matrix = upper if is_upper else upper.T
    is_pattern = not hasattr(slots, "x") or slots.x.dtype == bool  # the classes n and l, which only mark links
    has_titles = isinstance(slots.Dimnames, dict)
    axes = list(slots.Dimnames.values()) if has_titles else slots.Dimnames
    labels = [None if names is None else names.tolist() for names in (axes[0], axes[-1])]
    titles = list(map(str, slots.Dimnames)) if has_titles else ["", ""]
    return LabelledArray(matrix.astype(bool) if is_pattern else matrix, labels, titles)


def _stored_entries(slots: SimpleNamespace, storage: str) -> coo_array:
    """Return the entries that a matrix stores.

    A sparse one has the row i and the column j of each entry, or in place of one of those the offset p at which each
    row or column starts.
    """
    shape = tuple(slots.Dim.tolist())
    if storage not in "CRT":
        return coo_array(in_doubles(slots.x).reshape(shape, order="F"))
    starts = getattr(slots, "p", [0])
    rows, columns = (getattr(slots, axis, np.repeat(np.arange(len(starts) - 1), np.diff(starts))) for axis in "ij")
    return coo_array((in_doubles(getattr(slots, "x", np.ones(len(rows)))), (rows, columns)), shape)
