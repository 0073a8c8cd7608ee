"""Deciding whether a table is a matrix or a list of edges, and reading its links accordingly.

In the examples in the comments, a slash ends a line.
"""

from collections.abc import Sequence
from itertools import chain

from ...errors import quoted
from ..data import headings, labels
from ..data.cells import (
    POINT_FOR_THOUSANDS,
    has_number,
    is_entry,
    is_missing,
    is_mostly_words,
    is_number,
    is_whole,
    label,
)
from ..data.connections import Ambiguity, Connections
from ..data.sheet import Row, Sheet
from ..options import ReadOptions
from . import edge_table, matrix_table
from .prose import without_prose

_LAYOUT_REMEDY = "give --layout matrix or --layout edges"
_UNCLEAR_LAYOUT = f"this could be a matrix or a list of edges; {_LAYOUT_REMEDY}"
_FEW_ROWS = 4  # with more, a table of two or three columns is too long to be a matrix with a header


def connections(sheet: Sheet, options: ReadOptions) -> Connections:
    """Return the links in a table, whose layout is judged from its cells unless the options give it."""
    sheet = without_prose(sheet)
    layout = "edges" if options.lists_edges else options.layout
    ambiguities = []
    if layout in (None, "msprime"):  # which says what the entries mean, and not how they are laid out
        layout = _detect_layout(sheet, options)
        if layout == "matrix" and _could_be_three_edges(sheet):
            ambiguities.append(Ambiguity(f"{sheet.name} could be a matrix or a list of edges", _LAYOUT_REMEDY))
    if layout == "edges":
        links = edge_table.connections(sheet, options)
    else:
        links = matrix_table.connections(sheet, layout, options)
    return links.with_ambiguities(
        *ambiguities, *_comment_ambiguities(sheet, links.names), *_separator_ambiguities(sheet)
    )


def _comment_ambiguities(sheet: Sheet, names: Sequence[str]) -> list[Ambiguity]:
    """Return an ambiguity if a comment may be a row.

    A line such as "#7,b,0.1" is a row that was commented out if 7 is a deme. Otherwise #7 may be one.
    """
    demes = set(names) if sheet.comments else set()
    for line, words, name in sheet.comments:
        if name[1:2].strip("# ") and any(map(is_number, words[1:])) and label(words[0]) not in demes:
            cause = f"line {line} of {sheet.name} starts as a comment and has the shape of a row"
            return [Ambiguity(cause, f"if {quoted(name)} is a deme, put its name in double quotes", "it is a comment")]
    return []


def _separator_ambiguities(sheet: Sheet) -> list[Ambiguity]:
    """Return an ambiguity if points may separate thousands, as in 5.550 beside 777 between semicolons."""
    numbers = [cell for row in sheet.sample for cell in row[1:] if sheet.delimiter == ";" and is_number(cell)]
    with_points = [cell for cell in numbers if "." in cell]
    has_whole_numbers = any(cell.isdecimal() and len(cell) > 1 for cell in numbers)
    if not (with_points and has_whole_numbers and all(map(POINT_FOR_THOUSANDS.fullmatch, with_points))):
        return []
    cause = f"the point of {quoted(with_points[0])} in {sheet.name} may separate thousands"
    return [Ambiguity(cause, "save the numbers without it", "it is a decimal point")]


def _detect_layout(sheet: Sheet, options: ReadOptions) -> str:
    """Return the layout, as the option names it: from the words of the table if they tell, and else from its shape."""
    if options.takes_formulas and _has_empty_diagonal(sheet):
        return "unlabelled"
    if len(sheet) == 1:
        return "edges" if sheet.usual_width > 1 and not is_number(sheet.first[0]) else "matrix"
    if _has_row_numbers(sheet) and sheet.usual_width in (3, 4) and not headings.names_both_ends(sheet.first):
        return _layout_beside_row_numbers(sheet, options)
    return _from_words(sheet, options) or _from_shape(sheet)


def _has_empty_diagonal(sheet: Sheet) -> bool:
    """Return whether it is a square of rates such as 0,m12 / m21,0, whose formulas would pass for names."""
    rows = sheet.sample
    is_square = all(len(row) == len(sheet) == len(rows) for row in rows) and not all(map(is_entry, chain(*rows)))
    return is_square and all(row[k] and (row[k] == "0" or is_missing(row[k])) for k, row in enumerate(rows))


def _from_words(sheet: Sheet, options: ReadOptions) -> str | None:
    """Return the layout that the words show, if any.

    Labels count before headings, as demes may be called source and sink.
    """
    first, *below = sheet.sample
    width = sheet.usual_width
    has_names_second = _has_words_in(below, 1)

    # site,A,B / A,8,2 / B,1,7
    may_have_entries = not has_names_second or (options.takes_formulas and len(below) > 1)
    if may_have_entries and _header_repeats_row_labels(sheet, width):
        return "matrix"
    # from,to,weight
    if headings.names_every_role(first):
        return "edges"
    # source,sink / 8,2 / 1,7, which as edges would have no weights to be the entries
    if width == 2 and options.entries and len(below) <= 2 and all(is_entry(row[-1]) for row in below):
        return "matrix"
    # from,to,larvae; but not from,to / from,8,2 / to,1,7
    if headings.names_both_ends(first) and (width != len(sheet) or has_names_second or not first[0]):
        return "edges"
    # The comment "from,to,weight" above the table
    comment = sheet.comment_above
    if comment and len(comment.cells) == width and headings.names_every_role(comment.cells):
        return "edges"
    return None


def _from_shape(sheet: Sheet) -> str:
    """Return the layout that the shape suggests. A list of edges whose header says nothing has two or three columns."""
    first, *below = sheet.sample
    width = sheet.usual_width
    if width not in (2, 3):
        return "matrix"
    # A header over labelled rows has a blank corner, or none.
    fits_labelled_matrix = width == len(sheet)
    if fits_labelled_matrix and len(first) == width - 1:
        return "matrix"
    if not first[0] and (fits_labelled_matrix or not _has_words_in(below, 1)):
        return "matrix"
    has_header = sheet.has_header or (is_mostly_words(first) and not is_number(first[-1]))
    rows = below if has_header else sheet.sample
    return "edges" if len(rows) > _FEW_ROWS else _small_layout(sheet, rows, width)


def _header_repeats_row_labels(sheet: Sheet, width: int) -> bool:
    """Return whether the rows are labelled as the columns are, but for totals and notes."""
    if is_number(sheet.first[0]) or len(sheet) > width + 1:
        return False
    lacks_corner = len(sheet.first) < width
    across = set(map(label, sheet.first if lacks_corner else sheet.first[1:]))
    down = [label(cell) for cell in sheet.part(1).sampled(0)]
    return len(set(down)) == len(down) and all(name in across or labels.is_total(name) for name in down)


def _has_words_in(rows: list[Row], column: int) -> bool:
    return all(len(row) > column and not is_entry(row[column]) for row in rows)


def _has_row_numbers(sheet: Sheet) -> bool:
    """Return whether the first column is the one that R and pandas add: numbers, under a blank heading or none."""
    first, *below = sheet.sample
    has_no_heading = not first[0] or (len(first) == sheet.usual_width - 1 and not has_number(first))
    return has_no_heading and bool(below) and all(row[0].isdecimal() for row in below)


def _could_be_three_edges(sheet: Sheet) -> bool:
    """Return whether a matrix of three demes, with at most the numbers of its rows as labels, could be three edges."""
    if len(sheet) == sheet.usual_width == 4 and _has_row_numbers(sheet):
        return _could_be_edges(sheet.sample[1:], 1) or _is_closed(sheet.sample[1:], 1)
    return len(sheet) in (3, 4) and sheet.usual_width == 3 and _is_closed(sheet.sample[-3:], 0)


def _layout_beside_row_numbers(sheet: Sheet, options: ReadOptions) -> str:
    """Return the layout of two or three columns, as R's write.csv or pandas' to_csv gives them."""
    _, *below = sheet.sample
    is_square = len(sheet) == sheet.usual_width
    if _has_words_in(below, 1) and _has_words_in(below, 2):
        return "matrix" if is_square and options.takes_formulas and _formulas_in(below) else "edges"
    if len(below) > _FEW_ROWS:
        fractions = sum(is_number(cell) and not is_whole(cell) for row in below for cell in row[1:3])
        return "edges" if fractions < len(below) else "matrix"
    if not _could_be_edges(below, 1) and not _is_closed(below, 1):
        return "matrix"
    if not is_square:
        return "edges"
    if len(below) == 2 and options.entries:  # those edges would have no weights
        return "matrix"
    only_weights_have_points = all("." in row[-1] and "." not in "".join(row[1:3]) for row in below)
    if only_weights_have_points or not all(map(headings.is_placeholder, filter(None, sheet.first))):
        raise sheet.error(0, _UNCLEAR_LAYOUT)
    return "matrix"


def _formulas_in(rows: list[Row]) -> bool:
    return any(operator in cell for row in rows for cell in row for operator in "+-*/")


def _small_layout(sheet: Sheet, rows: list[Row], width: int) -> str:
    """Return the layout of a few rows of two or three cells, from whether the first two of each could name demes."""
    ends = [label(cell) for row in rows for cell in row[:2]]
    sources = ends[::2]
    destinations = ends[1::2]
    if any(is_number(end) and not end.isdecimal() for end in ends):
        return "matrix"
    if not all(end.isdecimal() for end in destinations):
        return "edges"
    if not all(end.isdecimal() for end in sources):  # names beside numbers are the labels of rows
        return "matrix"
    # A square of whole numbers is far likelier to be a matrix; see `_could_be_three_edges`.
    has_fractional_weights = width == 3 and not any(is_whole(row[-1]) for row in rows)
    is_like_edges = _is_closed(rows, 0) and (len(rows) != width or has_fractional_weights)
    if not is_like_edges and not _could_be_edges(rows, 0):
        return "matrix"
    if len(rows) == width:
        raise sheet.error(0, _UNCLEAR_LAYOUT)
    return "edges"


def _could_be_edges(rows: list[Row], column: int) -> bool:
    """Return whether this column and the next hold distinct pairs of numbers, which run from 0 or 1 without a gap."""
    pairs = {tuple(map(label, row[column : column + 2])) for row in rows}
    ends = {end for pair in pairs for end in pair}
    if len(pairs) < len(rows) or not all(end.isdecimal() and len(end) < 10 for end in ends):
        return False
    numbers = set(map(int, ends))
    return len(numbers) > 1 and min(numbers) <= 1 and max(numbers) - min(numbers) + 1 == len(numbers)


def _is_closed(rows: list[Row], column: int) -> bool:
    """Return whether this column and the next hold distinct pairs of whole numbers, and the same numbers as each other.

    A regular matrix may too, but then the column after them has those numbers again, or zeros.
    """
    weights = {label(row[column + 2]) for row in rows if len(row) > column + 2}
    pairs = {tuple(map(label, row[column : column + 2])) for row in rows if len(row) > column + 1}
    sources, destinations = ({pair[side] for pair in pairs} for side in (0, 1))
    if weights and ("0" in weights or weights <= sources):
        return False
    return len(pairs) == len(rows) and sources == destinations and all(end.isdecimal() for end in sources)
