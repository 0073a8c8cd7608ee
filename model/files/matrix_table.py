"""A square matrix in rows of cells, with or without a header above it and a column of labels on its left."""

from collections import Counter

import numpy as np

from ..entries import Entries, Integers
from ..errors import SkerryError, listing, quoted
from . import cells
from .cells import is_missing, is_number, label
from .connections import EXACT_DEMES, Connections, numbered_names
from .text import Sheet


def connections(sheet: Sheet, layout: str) -> Connections:
    """The non-zero entries. `layout` is "labelled", "unlabelled", or "matrix" if the cells are to show which."""
    width = _usual_width(sheet)
    if _lacks_corner(sheet, width):
        has_header = True
        sheet.after(1).require_width(width)
    else:
        has_header = layout == "labelled" or _starts_with_header(sheet, width)
        sheet.require_width(width)
    body = sheet.after(1) if has_header else sheet
    size = len(body.rows)

    first_column = [label(row[0]) for row in body.rows]
    has_row_labels = width == size + 1 and (has_header or _could_be_labels(first_column))
    if not has_row_labels and width != size:
        raise sheet.error(
            0,
            f"the table has {size} rows of {width} cells; a matrix must be square, so add what is missing "
            "(for a list of edges, set layout = edges)",
        )
    has_labels = has_header or has_row_labels
    if not has_labels and layout != "unlabelled":
        _refuse_possible_labels(sheet, first_column)

    if has_header:
        headings = [label(cell) for cell in sheet.rows[0][-size:]]
    elif has_row_labels:
        headings = first_column
    else:
        headings = numbered_names(size)
    names = first_column if has_row_labels else headings
    _require_distinct(names, body if has_row_labels else sheet, down_rows=has_row_labels)
    deme_of_column = _column_order(sheet, names, headings)

    values = _values(body, headings, has_row_labels)
    filled = np.flatnonzero(values != 0)
    return Connections(
        origin=sheet.name,
        shape=f"a {size} x {size} matrix {'with' if has_labels else 'without'} labels",
        names=names,
        rows=filled // size,
        columns=deme_of_column[filled % size],
        values=values[filled],
    )


def _usual_width(sheet: Sheet) -> int:
    """The commonest width below the first row; in a tie, that of the lowest row."""
    rows = sheet.rows[1:] or sheet.rows
    width, _ = Counter(map(len, reversed(rows))).most_common(1)[0]
    return width


def _lacks_corner(sheet: Sheet, width: int) -> bool:
    """Whether the first row is a header with no cell above the row labels, as R writes it."""
    first = sheet.rows[0]
    if len(first) != width - 1 or len(sheet.rows) != width:
        return False
    return _are_whole_numbers(first) or not any(map(_is_entry, first))


def _starts_with_header(sheet: Sheet, width: int) -> bool:
    first = sheet.rows[0]
    corner, *others = first
    if not corner:
        return True
    if not any(map(_is_entry, others or first)):
        return True
    # Demes may be numbered, in which case the header is one row too many, or has a word in its corner.
    if len(sheet.rows) == width + 1:
        return _are_whole_numbers(first) and len(set(first)) == width
    if len(sheet.rows) == width:
        return not _is_entry(corner) and _are_whole_numbers(others)
    return False


def _is_entry(cell: str) -> bool:
    """Whether a cell holds a number, or a mark such as NA in place of one."""
    return is_number(cell) or (bool(cell) and is_missing(cell))


def _are_whole_numbers(row: list[str]) -> bool:
    return all(label(cell).isdigit() for cell in row)


def _could_be_labels(column: list[str]) -> bool:
    return not all(map(is_number, column)) or _counts_up(column)


def _counts_up(labels: list[str]) -> bool:
    """Whether the labels are 0, 1, 2, ... or 1, 2, 3, ..."""
    from_zero = [str(k) for k in range(len(labels))]
    return labels in (from_zero, numbered_names(len(labels)))


def _refuse_possible_labels(sheet: Sheet, first_column: list[str]) -> None:
    """A square of numbers whose first row and column count up alike may be a smaller matrix of numbered demes."""
    down = first_column[1:]
    across = [label(cell) for cell in sheet.rows[0][1:]]
    if len(down) > 1 and _counts_up(down) and down == across:
        raise sheet.error(
            0,
            "the first row and column could be labels or entries; "
            "say which with layout = labelled or unlabelled (--layout)",
        )


def _require_distinct(names: list[str], sheet: Sheet, *, down_rows: bool) -> None:
    """The names stand down the rows of the sheet, or else across its first row."""
    seen = set()
    for k, name in enumerate(names):
        if not name or name in seen:
            row = k if down_rows else 0
            raise sheet.error(row, f"the label {quoted(name)} is blank or repeated; give each deme a name of its own")
        seen.add(name)


def _column_order(sheet: Sheet, names: list[str], headings: list[str]) -> Integers:
    """The deme of each column, of shape (demes,)."""
    index = {name: k for k, name in enumerate(names)}
    for prefix in "VX":  # R's names for columns that had none, or had numbers
        if set(headings) == {prefix + name for name in names}:
            headings = [heading.removeprefix(prefix) for heading in headings]
    if sorted(headings) != sorted(names):
        extra = [quoted(heading) for heading, count in Counter(headings).items() if heading not in index or count > 1]
        lacking = sorted(quoted(name) for name in set(names) - set(headings))
        raise sheet.error(
            0,
            f"the labels differ between the axes: the columns have {listing(extra, 4)} where the rows have "
            f"{listing(lacking, 4)}; use the same names on both",
        )
    return np.array([index[heading] for heading in headings])


def _values(body: Sheet, headings: list[str], has_row_labels: bool) -> Entries:
    """The entries row after row, of shape (demes * demes,)."""
    size = len(body.rows)

    def complain(index: int, cause: str) -> SkerryError:
        row, column = divmod(index, size)
        return body.error(row, f"column {quoted(headings[column])}: {cause}")

    start = 1 if has_row_labels else 0
    texts = [cell for row in body.rows for cell in row[start:]]
    return cells.numbers(texts, exact=size <= EXACT_DEMES, sheet=body, complain=complain)
