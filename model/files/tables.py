"""Finds where a table starts in rows of cells, and whether it is a matrix or a list of edges."""

from collections import Counter

from . import edge_table, matrix_table
from .cells import is_number, label
from .connections import Connections
from .text import Sheet

_FEW_ROWS = 4  # with more, a table of two or three columns is too long to be a matrix with a header


def connections(sheet: Sheet, layout: str | None) -> Connections:
    """The links in a table, whose layout is guessed if it is None."""
    sheet = without_titles(sheet)
    if layout is None:
        layout = _guess_layout(sheet)
    if layout == "edges":
        return edge_table.connections(sheet)
    return matrix_table.connections(sheet, layout)


def without_titles(sheet: Sheet) -> Sheet:
    """Drop the lines of prose above the table."""
    width = _usual_width(sheet)
    last = len(sheet.rows) - 1
    for k in range(last):
        following = sheet.rows[k + 1]
        if not _has_number(sheet.rows[k] + following) and edge_table.names_every_role(following):
            return sheet.after(k + 1)
        if not _is_title(sheet, k, width):
            return sheet.after(k)
    return sheet.after(last)


def _usual_width(sheet: Sheet) -> int:
    """The commonest width below the first row, and the greater in a tie. Single cells may be titles, so count last."""
    counts = Counter(map(len, sheet.rows[1:] or sheet.rows))
    widths = [width for width in counts if width > 1]
    return max(widths, key=lambda width: (counts[width], width), default=1)


def _is_title(sheet: Sheet, k: int, width: int) -> bool:
    """Whether row k, which is not the last, is prose above a table of that width."""
    row = sheet.rows[k]
    starts_with_word = bool(row[0]) and not is_number(row[0])
    if starts_with_word and len(row) < width and _has_header(sheet.rows[k + 1 : k + 6], width):
        return True
    if not _is_mostly_words(row):
        return False
    if not _spans_table(row, width):
        return True
    # Words across the table are its header, unless spaces separate the cells, which splits a title into cells too.
    if sheet.delimiter != " ":
        return False
    return len(row) > width or _is_above_data(sheet, k + 1)


def _has_number(row: list[str]) -> bool:
    return any(map(is_number, row))


def _is_mostly_words(row: list[str]) -> bool:
    numbers = sum(map(is_number, row))
    return 2 * numbers < len(row)


def _has_header(rows: list[list[str]], width: int) -> bool:
    """Whether a row of the full width has a blank corner, or no numbers."""
    return any(not row[0] or not _has_number(row) for row in rows if len(row) == width)


def _spans_table(row: list[str], width: int) -> bool:
    """Whether a row has cells enough to be part of the table, given that a header's corner may be blank or absent."""
    filled = sum(map(bool, row))
    if width > 1 and filled > 1 and len(row) >= width - 1:
        return True
    if not row[0]:
        return filled == width - 1
    return filled == width


def _is_above_data(sheet: Sheet, k: int) -> bool:
    """Whether row k is a header or more prose: it has no numbers, or differs in width from the row below."""
    if k + 1 >= len(sheet.rows):
        return False
    row = sheet.rows[k]
    return not _has_number(row) or len(row) != len(sheet.rows[k + 1])


def _guess_layout(sheet: Sheet) -> str:
    """Either "matrix" or "edges", from the labels, the header or the shape, in that order."""
    first, *body = sheet.rows
    width = len(sheet.rows[-1])
    fits_labelled_matrix = width == len(body) + 1
    if fits_labelled_matrix and _header_repeats_row_labels(first, body):
        return "matrix"

    if edge_table.names_every_role(first):
        return "edges"
    if edge_table.names_both_ends(first) and not fits_labelled_matrix:
        return "edges"

    if width not in (2, 3) or not body:
        return "matrix"
    corner_is_blank = not first[0]
    corner_is_absent = fits_labelled_matrix and len(first) == width - 1
    if corner_is_blank or corner_is_absent:
        return "matrix"
    has_header = _is_mostly_words(first) and not is_number(first[-1])
    rows = body if has_header else sheet.rows
    if len(rows) > _FEW_ROWS:
        return "edges"
    return _guess_small_layout(sheet, rows, width)


def _header_repeats_row_labels(first: list[str], body: list[list[str]]) -> bool:
    if not body or is_number(first[0]):
        return False
    column_labels = [label(cell) for cell in first[-len(body) :]]
    row_labels = [label(row[0]) for row in body[:20_000]]
    return sorted(column_labels) == sorted(row_labels)


def _guess_small_layout(sheet: Sheet, rows: list[list[str]], width: int) -> str:
    """The layout of a few rows of two or three cells, from whether the first two cells of each could name demes."""
    ends = [label(cell) for row in rows for cell in row[:2]]
    sources = ends[::2]
    destinations = ends[1::2]
    if any(is_number(end) and not end.isdecimal() for end in ends):
        return "matrix"
    if not all(end.isdecimal() for end in destinations):
        return "edges"
    if not all(end.isdecimal() for end in sources):  # names beside numbers are the labels of rows
        return "matrix"

    pairs = set(zip(sources, destinations, strict=False))
    if not _could_number_demes(set(map(int, ends))) or len(pairs) != len(rows):
        return "matrix"
    if len(rows) == width:
        raise sheet.error(
            0, "this could be a matrix or a list of edges; say which with layout = matrix or edges (--layout)"
        )
    return "edges"


def _could_number_demes(numbers: set[int]) -> bool:
    """Whether there are at least two numbers, and they run from 0 or 1 without a gap."""
    has_no_gap = max(numbers) - min(numbers) + 1 == len(numbers)
    return len(numbers) > 1 and min(numbers) <= 1 and has_no_gap
