"""R's .rds and .RData files, through rdata."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from . import arrays, content, headings
from .arrays import Labelled, Variables

SUFFIXES = (".rds", ".rdata", ".rda")


def variables(path: Path) -> Variables:
    """An .rds file has one variable, whose name is blank, unless that is a list."""
    rdata = content.library("rdata", path, "r")
    data = content.unpacked(path)
    with content.parsing(path, "a file of R's", "save it again with saveRDS"):
        parsed = rdata.parser.parse_data(data)

        def converted(node: object) -> Any:
            return rdata.conversion.convert(replace(parsed, object=node), default_encoding="utf_8")

        node = parsed.object
        _drop_repeated_titles(node)
        if node.info.type.name != "LIST":
            only = converted(node)
            if isinstance(only, list) and any(len(getattr(item, "shape", ())) == 2 for item in only):
                only = {str(k): item for k, item in enumerate(only, 1)}
            return _in_our_forms(only if isinstance(only, dict) else {"": only})
        found = {}
        # A workspace is a chain of named variables. Each is converted by itself, as rdata fails on some functions.
        while node.info.type.name == "LIST":
            value, following = node.value
            try:
                found[converted(node.tag)] = converted(value)
            except Exception:
                found[converted(node.tag)] = None
            node = following
        return _in_our_forms(found)


def _drop_repeated_titles(root: Any) -> None:
    """rdata keeps one axis for each title, and R's table() gives both axes the same blank one."""
    waiting = [root]
    while waiting:
        node = waiting.pop()
        if _is_pair_with_one_name(node):
            node.attributes = None
            node.info.attributes = False
        if node.attributes is not None:
            waiting.append(node.attributes)
        if node.info.type.name in ("LIST", "VEC"):  # R's chains and its lists
            waiting += node.value


def _is_pair_with_one_name(node: Any) -> bool:
    """Whether a node is a list of two, as dimnames are, whose elements have the same name."""
    if node.info.type.name != "VEC" or len(node.value) != 2 or node.attributes is None:
        return False
    names = node.attributes.value[0]
    if names.info.type.name != "STR" or len(names.value) != 2:
        return False
    first, second = names.value
    return bool(first.value == second.value)


def _in_our_forms(found: dict[Any, Any]) -> Variables:
    return {name: _in_our_form(value) for name, value in arrays.flattened(found, "$").items()}


def _in_our_form(value: Any) -> object:
    if hasattr(value, "columns"):
        return _without_row_numbers(value)
    if hasattr(value, "dims"):
        return arrays.of_data_array(value)
    if isinstance(value, SimpleNamespace) and hasattr(value, "Dimnames"):
        return _of_package_Matrix(value)
    return value


def _without_row_numbers(frame: Any) -> object:
    """R numbers the rows of a data frame that has no row names. Beside V1, V2 and so on they name the demes."""
    are_automatic = frame.index.tolist() == list(range(1, len(frame) + 1))
    is_unnamed_matrix = len(frame) == len(frame.columns) and all(map(headings.is_placeholder, map(str, frame.columns)))
    return frame.reset_index(drop=True) if are_automatic and not is_unnamed_matrix else frame


def _of_package_Matrix(slots: SimpleNamespace) -> Labelled | None:
    """The three letters of a class such as dgCMatrix give the type of the entries, the structure and the storage."""
    from scipy.sparse import coo_array, csc_array, csr_array, eye_array, triu

    structure, storage = list(str(getattr(slots, "class")[0]))[1:3]
    shape = tuple(slots.Dim.tolist())
    if not hasattr(slots, "x") or structure not in "gst":
        return None
    values = slots.x.astype(float)
    values = values.filled(float("nan")) if hasattr(values, "filled") else values
    if storage == "C":
        matrix = csc_array((values, slots.i, slots.p), shape)
        matrix.check_format(full_check=True)
    elif storage == "R":
        matrix = csr_array((values, slots.j, slots.p), shape)
        matrix.check_format(full_check=True)
    elif storage == "T":
        matrix = coo_array((values, (slots.i, slots.j)), shape)
    elif storage in "eyr":
        matrix = coo_array(values.reshape(shape, order="F"))
    else:
        return None

    if structure != "g":  # a symmetric or a triangular matrix, of which only one triangle counts
        is_upper = slots.uplo[0] == "U"
        upper = triu(matrix if is_upper else matrix.T)
        if structure == "s":
            upper = upper + triu(upper, 1).T
        elif slots.diag[0] == "U":  # a diagonal of ones, which is not stored
            upper = triu(upper, 1) + eye_array(shape[0])
        matrix = upper if is_upper else upper.T
    has_titles = isinstance(slots.Dimnames, dict)
    axes = list(slots.Dimnames.values()) if has_titles else slots.Dimnames
    down, across = (None if labels is None else labels.tolist() for labels in (axes[0], axes[-1]))
    return Labelled(matrix, down, across, list(map(str, slots.Dimnames)) if has_titles else [])
