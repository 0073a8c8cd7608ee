"""Arrays of model entries: SymPy expressions (dtype object), or doubles where there are many.

Either form converts to the other, so the same NumPy code serves exact and floating-point work.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import sympy as sp
from mpmath import mpf
from numpy.typing import ArrayLike, NDArray

from .errors import SkerryError
from .expressions import expression, rational, substitute

Entries = NDArray[Any]  # of dtype object or float64
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
Real: TypeAlias = float | mpf  # a double, or one of mpmath's numbers where digits are asked for
Convert = Callable[[Entries], Entries]


class SquareMatrix(NamedTuple):
    """A matrix of shape (size, size) by its non-zero entries: `values[k]` is at (`rows[k]`, `columns[k]`)."""

    size: int
    rows: Integers
    columns: Integers
    values: Entries


def objects(items: Iterable[object]) -> Entries:
    """Return a one-dimensional array that holds the items as they are."""
    return np.fromiter(items, dtype=object)


def frozen(values: ArrayLike) -> Entries:
    """Return a read-only copy of an array."""
    array = np.array(values)
    array.setflags(write=False)
    return array


def each(function: Callable[[Any], object], values: Entries) -> Entries:
    """Apply a function once per distinct entry: large networks repeat a few values."""
    items, index = _distinct(values)
    results = {item: function(item) for item in set(items)}
    return objects(results[item] for item in items)[index]


def _distinct(values: Entries) -> tuple[list[Any], Integers]:
    """Return the entries without repeats, and the place of each entry among those.

    Objects are compared by identity, which is far quicker than equality, so some equal ones may remain.
    """
    keys = values
    if values.dtype == object:
        keys = np.frombuffer(values.tobytes(), np.uintp)  # their addresses
    _, first, index = np.unique(keys, return_index=True, return_inverse=True)
    return values[first].tolist(), index


def exact(values: Entries) -> Entries:
    """Return the entries as SymPy expressions."""
    return values if values.dtype == object else each(rational, values)


def floats(values: Entries) -> Floats:
    """Return the entries as doubles; NaN marks one that still holds a symbol."""
    if values.dtype != object:
        return values.astype(np.float64)
    items, index = _distinct(values)
    doubles = {item: float(item) if item.is_number else np.nan for item in set(items)}
    return np.array([doubles[item] for item in items], np.float64)[index]


def symbols(values: Entries) -> set[sp.Symbol]:
    """Return the symbols that occur in the entries."""
    if values.dtype != object:
        return set()
    items, _ = _distinct(values)
    return {symbol for value in set(items) for symbol in value.free_symbols}


def substituted(values: Entries, replacements: Mapping[str, sp.Expr], where: str) -> Entries:
    """Return the entries with named parameters replaced."""
    if values.dtype != object:
        return values
    return each(lambda value: expression(substitute(value, replacements), where), values)


def totals(index: Integers, values: Entries, length: int) -> Entries:
    """Return the sums of the values by index, of shape (length,): entry i sums `values[index == i]`."""
    if values.dtype != object:
        sums = np.zeros(length)
        np.add.at(sums, index, values)  # bincount would copy arrays that are read-only
        return sums
    terms: list[list[sp.Expr]] = [[] for _ in range(length)]
    for position, value in zip(index.tolist(), values, strict=True):
        terms[position].append(value)
    return objects(sp.Add(*group) for group in terms)


def exact_sum(values: Entries) -> sp.Expr:
    """Return the sum of the entries, with one term for each distinct entry."""
    items, index = _distinct(exact(values))
    return sp.Add(*(count * item for count, item in zip(np.bincount(index).tolist(), items, strict=True)))


def product(values: Entries, factors: Entries) -> Entries:
    """Multiply entry by entry: in doubles if the values are doubles and no factor is a formula, and else exactly."""
    if values.dtype == object or symbols(factors):
        return exact(values) * exact(factors)
    return values * floats(factors)


def is_sequence(value: object) -> bool:
    """Return whether a value is a list of entries, as opposed to one entry."""
    if isinstance(value, sp.MatrixBase):
        return True
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        return False
    return getattr(value, "ndim", 1) > 0  # an array of no dimensions claims to be iterable


def vector(value: object, length: int, where: str) -> Entries:
    """Return one entry per deme, of shape (length,), from a sequence or from one value that serves all."""
    if not is_sequence(value):
        single = value.item() if isinstance(value, np.ndarray) else value
        return np.full(length, expression(single, where), dtype=object)
    items = value if isinstance(value, np.ndarray) else objects(cast(Iterable[object], value))
    if items.shape != (length,):
        shape = " x ".join(map(str, items.shape))
        raise SkerryError(
            f"{where} has {shape} entries but the network has {length} demes; give one per deme, or one value for all"
        )
    if _are_finite_doubles(items):
        return items.copy()
    return objects(expression(item, f"{where}, entry {k + 1}") for k, item in enumerate(items))


def square_matrix(value: object, where: str) -> SquareMatrix:
    """Return the non-zero entries of a square matrix: nested lists, an array, or a matrix of SciPy's or SymPy's."""
    size, rows, columns, items = stored_cells(value, where)
    if not _are_finite_doubles(items):
        cells = zip(rows, columns, items, strict=True)
        items = objects(expression(item, f"{where}, row {i + 1}, column {j + 1}") for i, j, item in cells)
    keep = items != 0
    return SquareMatrix(size, rows[keep].astype(np.int64), columns[keep].astype(np.int64), items[keep])


def stored_cells(matrix: Any, where: str) -> SquareMatrix:
    """Return the cells of a square matrix that may be non-zero, whose values are not yet checked."""
    if hasattr(matrix, "tocoo"):
        _require_square(matrix.shape, where)
        cells = matrix.tocoo(copy=True)
        cells.sum_duplicates()
        return SquareMatrix(matrix.shape[0], cells.row, cells.col, cells.data)
    array = np.asarray(matrix) if isinstance(matrix, np.ndarray) else _stacked_rows(matrix, where)
    _require_square(array.shape, where)
    # Whether an object is zero is known only once it has been read as an expression.
    rows, columns = np.nonzero(np.ones(array.shape) if array.dtype == object else array)
    return SquareMatrix(len(array), rows, columns, array[rows, columns])


def _are_finite_doubles(items: Entries) -> bool:
    return items.dtype == np.float64 and bool(np.isfinite(items).all())


def _stacked_rows(value: object, where: str) -> Entries:
    lines = value.tolist() if isinstance(value, sp.MatrixBase) else cast(Iterable[Iterable[object]], value)
    if not is_sequence(lines) or not all(is_sequence(line) for line in lines):
        raise SkerryError(f"{where} must be a square matrix; give a list of rows, such as [[0.9, 0.2], [0.1, 0.8]]")
    rows = [objects(line) for line in lines]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows):
            raise SkerryError(
                f"{where} has {len(rows)} rows but row {number} has {len(row)} entries; it must be square"
            )
    return np.stack(rows) if rows else np.empty((0, 0))


def _require_square(shape: tuple[int, ...], where: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise SkerryError(f"{where} has shape {shape}; it must be square, with a row and a column per deme")
