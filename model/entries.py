"""Arrays of model entries: SymPy expressions (dtype object), or doubles where there are many.

Either kind converts to the other, so the same NumPy code serves exact and floating-point work.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from mpmath import mpf
from numpy.typing import NDArray

from .errors import SkerryError
from .expressions import expression, rational, substitute

Entries = NDArray[Any]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
Real: TypeAlias = float | mpf  # a double, or one of mpmath's numbers where digits are asked for
Convert = Callable[[Entries], Entries]


def objects(items: Iterable[Any]) -> Entries:
    """A one-dimensional array that holds the items as they are."""
    return np.fromiter(items, dtype=object)


def each(function: Callable[[Any], Any], values: Entries) -> Entries:
    """Apply a function once per distinct entry: large networks repeat a few values."""
    items, index = _distinct(values)
    results = {item: function(item) for item in set(items)}
    return objects(results[item] for item in items)[index]


def _distinct(values: Entries) -> tuple[list[Any], Integers]:
    """Fewer entries, and each entry's place among them. Objects go by identity, which is far quicker than equality."""
    keys = np.fromiter(map(id, values), np.uint64, len(values)) if values.dtype == object else values
    _, first, index = np.unique(keys, return_index=True, return_inverse=True)
    return values[first].tolist(), index


def exact(values: Entries) -> Entries:
    """The entries as SymPy expressions."""
    return values if values.dtype == object else each(rational, values)


def floats(values: Entries) -> Floats:
    """The entries as doubles; NaN marks one that still holds a symbol."""
    if values.dtype == object:
        values = each(lambda value: float(value) if value.is_number else np.nan, values)
    return values.astype(np.float64)


def symbols(values: Entries) -> set[sp.Symbol]:
    """The symbols that occur in the entries."""
    distinct = set(_distinct(values)[0]) if values.dtype == object else set()
    return {symbol for value in distinct for symbol in value.free_symbols}


def substituted(values: Entries, replacements: Mapping[str, sp.Expr], where: str) -> Entries:
    """The entries with named parameters replaced."""
    if values.dtype != object:
        return values
    return each(lambda value: expression(substitute(value, replacements), where), values)


def totals(index: Integers, values: Entries, length: int) -> Entries:
    """Sums of the values that share an index."""
    if values.dtype != object:
        return np.bincount(index, values, length).astype(np.float64)
    terms: list[list[Any]] = [[] for _ in range(length)]
    for position, value in zip(index.tolist(), values, strict=True):
        terms[position].append(value)
    return objects(sp.Add(*group) for group in terms)


def is_sequence(value: object) -> bool:
    """Whether a value is a list of entries, as opposed to one entry."""
    if isinstance(value, sp.MatrixBase):
        return True
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping) and getattr(value, "ndim", 1) > 0


def vector(value: Any, length: int, where: str) -> Entries:
    """One entry per deme, from a sequence or from one value that serves all."""
    if not is_sequence(value):
        single = value.item() if isinstance(value, np.ndarray) else value
        return np.full(length, expression(single, where), dtype=object)
    items = value if isinstance(value, np.ndarray) else objects(value)
    if items.shape != (length,):
        raise SkerryError(
            f"{where} has {' x '.join(map(str, items.shape))} entries but the network has {length} demes; "
            "give one per deme, or one value for all"
        )
    if items.dtype == np.float64 and np.isfinite(items).all():
        return items.copy()
    return objects(expression(item, f"{where}, entry {k + 1}") for k, item in enumerate(items))


def square_matrix(value: Any, where: str) -> tuple[int, Integers, Integers, Entries]:
    """The size, and the row, column and value of each non-zero entry, of any kind of square matrix."""
    if hasattr(value, "tocoo"):
        _require_square(value.shape, where)
        sparse = value.tocoo(copy=True)
        sparse.sum_duplicates()
        size, (rows, columns), items = value.shape[0], (sparse.row, sparse.col), sparse.data
    else:
        dense = _dense(value, where)
        size, (rows, columns) = (len(dense), np.nonzero(np.ones(dense.shape) if dense.dtype == object else dense))
        items = dense[rows, columns]
    if items.dtype != np.float64 or not np.isfinite(items).all():
        cells = zip(rows, columns, items, strict=True)
        items = objects(expression(x, f"{where}, row {i + 1}, column {j + 1}") for i, j, x in cells)
    keep = items != 0
    return size, rows[keep].astype(np.int64), columns[keep].astype(np.int64), items[keep]


def _dense(value: Any, where: str) -> Entries:
    if isinstance(value, np.ndarray):
        _require_square(value.shape, where)
        return np.asarray(value)
    lines = value.tolist() if isinstance(value, sp.MatrixBase) else value
    if not is_sequence(lines) or not all(is_sequence(line) for line in lines):
        raise SkerryError(f"{where} must be a square matrix; give a list of rows, such as [[0.9, 0.2], [0.1, 0.8]]")
    rows = [objects(line) for line in lines]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows):
            raise SkerryError(
                f"{where} has {len(rows)} rows but row {number} has {len(row)} entries; it must be square"
            )
    _require_square((len(rows), len(rows)), where)
    return np.stack(rows)


def _require_square(shape: tuple[int, ...], where: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise SkerryError(f"{where} has shape {shape}; it must be square, with a row and a column per deme")
