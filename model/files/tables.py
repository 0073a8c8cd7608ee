"""Finds where a table starts and ends in rows of cells, and whether it is a matrix or a list of edges."""

import re
from collections import Counter
from collections.abc import Sequence

from ..errors import quoted
from . import edge_table, headings, labels, matrix_table
from .cells import POINT_FOR_THOUSANDS, is_entry, is_number, is_whole, label
from .connections import Connections
from .options import Options
from .sheet import Row, Sheet

_FEW_ROWS = 4  # with more, a table of two or three columns is too long to be a matrix with a header
_MOST_TITLES = 200
_TWO_LAYOUTS = "this could be a matrix or a list of edges; say which with layout = matrix or edges (--layout)"


def connections(sheet: Sheet, options: Options) -> Connections:
    """The links in a table, whose layout is judged from its cells unless the options give it."""
    sheet = without_prose(sheet)
    layout = "edges" if options.columns is not None else options.layout
    doubts = []
    if layout in (None, "msprime"):  # which says what the entries mean, and not how they are laid out
        layout = _layout(sheet, options)
        if layout == "matrix" and _could_be_three_edges(sheet):
            doubts.append(f"{sheet.name} is read as a matrix, but {_TWO_LAYOUTS}")
    if layout == "edges":
        found = edge_table.connections(sheet, options)
    else:
        found = matrix_table.connections(sheet, layout, options)
    return found.warning(*doubts, *_doubts_about_comments(sheet, found.names), *_doubts_about_points(sheet))


def _doubts_about_comments(sheet: Sheet, names: Sequence[str]) -> list[str]:
    """A line such as "#7,b,0.1" is a row that was commented out if 7 is a deme. Otherwise #7 may be one."""
    demes = set(names) if sheet.comments else set()
    for line, words, name in sheet.comments:
        if name[1:2].strip("# ") and any(map(is_number, words[1:])) and label(words[0]) not in demes:
            return [
                f"{sheet.name}, line {line} is taken for a comment, though it has the shape of a row; if "
                f"{quoted(name)} is a deme, put its name in double quotes"
            ]
    return []


def _doubts_about_points(sheet: Sheet) -> list[str]:
    """Where semicolons separate the cells, 5.550 beside 777 may well be five thousand."""
    if sheet.delimiter != ";":
        return []
    numbers = [cell for row in sheet.sample for cell in row[1:] if is_number(cell)]
    with_points = [cell for cell in numbers if "." in cell]
    has_whole_numbers = any(cell.isdecimal() and len(cell) > 1 for cell in numbers)
    if not (with_points and has_whole_numbers and all(map(POINT_FOR_THOUSANDS.fullmatch, with_points))):
        return []
    return [
        f"the point of {quoted(with_points[0])} in {sheet.name} is read as a decimal point; if it separates thousands, "
        "save the numbers without it"
    ]


def without_prose(sheet: Sheet) -> Sheet:
    """Drop the titles above the table, and the footnotes below it."""
    if sheet.has_header:
        return sheet
    width = _usual_width(sheet)
    start, stop = _count_titles(sheet, width), len(sheet)
    while stop > start + 2 and width > 1 and _is_footnote(sheet.row(stop - 1)):
        stop -= 1
    if start == 0 and stop == len(sheet):
        return sheet
    prose = [*range(start), *range(stop, len(sheet))]
    phrases = [f"line {sheet.line(k)}, {quoted(' '.join(filter(None, sheet.row(k))), 40)}" for k in prose]
    return sheet.part(start, stop).ignoring(*phrases)


def _count_titles(sheet: Sheet, width: int) -> int:
    last = min(len(sheet) - 1, _MOST_TITLES)
    for k in range(last):
        following = sheet.row(k + 1)
        row = sheet.row(k)
        is_prose = not _has_number(row) or len(row[0].split()) > 2
        if is_prose and not _has_number(following) and headings.names_every_role(following):
            return k + 1
        if not _is_title(sheet, k, width):
            return k
    return last


def _is_footnote(row: Row) -> bool:
    """A sentence by itself, or the total below a list of edges. A name by itself may be a row that was cut short."""
    if len(row) == 3 and labels.is_total(row[0]) and not row[1]:
        return True
    if re.match(r"(?:sources?|notes?): ", row[0], re.IGNORECASE):
        return True
    return len(row) == 1 and (": " in row[0] or len(row[0].split()) > 3)


def _usual_width(sheet: Sheet) -> int:
    """The commonest width below the first row, and the greater in a tie. Single cells may be titles, so count last."""
    counts = Counter(map(len, sheet.sample[1:] or sheet.sample))
    widths = [width for width in counts if width > 1]
    return max(widths, key=lambda width: (counts[width], width), default=1)


def _is_title(sheet: Sheet, k: int, width: int) -> bool:
    """Whether row k, which is not the last, is prose above a table of that width."""
    row = sheet.row(k)
    starts_with_word = bool(row[0]) and not is_number(row[0])
    if starts_with_word and len(row) < width and _has_header(sheet.part(k + 1, k + 6).sample, width):
        return True
    if not _is_mostly_words(row) or _is_like_an_edge(sheet, k):
        return False
    is_above_a_title = len(row) < width and len(sheet.row(k + 1)) == 1 and not _has_number(sheet.row(k + 1))
    if is_above_a_title or not _spans_table(row, width):
        return True
    # Words across the table are its header, unless spaces separate the cells, which splits a title into cells too.
    if sheet.delimiter != " ":
        return False
    return len(row) > width or _is_above_data(sheet, k + 1)


def _is_like_an_edge(sheet: Sheet, k: int) -> bool:
    """Whether row k ends in a weight, and is half words of the rows below. Spaces in names make such a row too long."""
    *words, last = sheet.row(k)
    if not is_number(last):
        return False
    below = {cell for row in sheet.part(k + 1).sample if is_number(row[-1]) for cell in row[:-1]}
    known = [word for word in words if word in below and not is_number(word)]
    return 2 * len(known) >= len(words)


def _has_number(row: Row) -> bool:
    return any(map(is_number, row))


def _is_mostly_words(row: Row) -> bool:
    numbers = sum(map(is_number, row))
    return 2 * numbers < len(row)


def _has_header(rows: list[Row], width: int) -> bool:
    """Whether a row of the full width has a blank corner, or no numbers."""
    return any(not row[0] or not _has_number(row) for row in rows if len(row) == width)


def _spans_table(row: Row, width: int) -> bool:
    """Whether a row has cells enough to be part of the table, given that a header's corner may be blank or absent."""
    filled = sum(map(bool, row))
    if width > 1 and filled > 1 and len(row) >= width - 1:
        return True
    if not row[0]:
        return filled == width - 1
    return filled == width


def _is_above_data(sheet: Sheet, k: int) -> bool:
    """Whether row k is a header or more prose: it has no numbers, or differs in width from the row below."""
    if k + 1 >= len(sheet):
        return False
    row = sheet.row(k)
    return not _has_number(row) or len(row) != len(sheet.row(k + 1))


def _layout(sheet: Sheet, options: Options) -> str:
    """Either "matrix" or "edges", from the labels, the header or the shape, in that order."""
    first, *below = sheet.sample
    width = _usual_width(sheet)
    fits_labelled_matrix = width == len(sheet)
    if not below:
        return "edges" if width > 1 and not is_number(first[0]) else "matrix"
    if _has_row_numbers(sheet) and width in (3, 4) and not headings.names_both_ends(first):
        return _layout_beside_row_numbers(sheet, options)
    may_have_entries = not _has_words_in(below, 1) or (options.takes_formulas and len(below) > 1)
    if may_have_entries and _header_repeats_row_labels(sheet, width):
        return "matrix"

    if headings.names_every_role(first):
        return "edges"
    if width == 2 and options.entries and len(below) <= 2 and all(is_entry(row[-1]) for row in below):
        return "matrix"  # as edges these would have no weights
    if headings.names_both_ends(first) and (not fits_labelled_matrix or _has_words_in(below, 1) or not first[0]):
        return "edges"
    comment = sheet.comment_above
    if comment and len(comment.cells) == width and headings.names_every_role(comment.cells):
        return "edges"

    corner_is_absent = fits_labelled_matrix and len(first) == width - 1
    if width not in (2, 3) or corner_is_absent or (not first[0] and fits_labelled_matrix):
        return "matrix"
    if not first[0] and not _has_words_in(below, 1):
        return "matrix"
    has_header = sheet.has_header or (_is_mostly_words(first) and not is_number(first[-1]))
    rows = below if has_header else sheet.sample
    if len(rows) > _FEW_ROWS:
        return "edges"
    return _small_layout(sheet, rows, width)


def _header_repeats_row_labels(sheet: Sheet, width: int) -> bool:
    """Whether the rows are labelled as the columns are, but for totals and notes."""
    if is_number(sheet.first[0]) or len(sheet) > width + 1:
        return False
    lacks_corner = len(sheet.first) < width
    across = set(map(label, sheet.first if lacks_corner else sheet.first[1:]))
    down = [label(cell) for cell in sheet.part(1).sampled(0)]
    return len(set(down)) == len(down) and all(name in across or labels.is_total(name) for name in down)


def _has_words_in(rows: list[Row], column: int) -> bool:
    return all(len(row) > column and not is_entry(row[column]) for row in rows)


def _has_row_numbers(sheet: Sheet) -> bool:
    """Whether the first column is the one that R and pandas add: numbers, under a heading that is blank or absent."""
    first, *below = sheet.sample
    has_no_heading = not first[0] or (len(first) == _usual_width(sheet) - 1 and not _has_number(first))
    return has_no_heading and bool(below) and all(row[0].isdecimal() for row in below)


def _could_be_three_edges(sheet: Sheet) -> bool:
    """Whether a matrix of three demes, whose labels can only be the numbers of its rows, could be three edges."""
    if len(sheet) == _usual_width(sheet) == 4 and _has_row_numbers(sheet):
        return _could_be_edges(sheet.sample[1:], 1) or _is_closed(sheet.sample[1:], 1)
    return len(sheet) in (3, 4) and _usual_width(sheet) == 3 and _is_closed(sheet.sample[-3:], 0)


def _layout_beside_row_numbers(sheet: Sheet, options: Options) -> str:
    """The layout of two or three columns, as R's write.csv or pandas' to_csv gives them."""
    _, *below = sheet.sample
    is_square = len(sheet) == _usual_width(sheet)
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
        raise sheet.error(0, _TWO_LAYOUTS)
    return "matrix"


def _formulas_in(rows: list[Row]) -> bool:
    return any(operator in cell for row in rows for cell in row for operator in "+-*/")


def _small_layout(sheet: Sheet, rows: list[Row], width: int) -> str:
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
    if len(rows) != width and _is_closed(rows, 0):
        return "edges"
    if not _could_be_edges(rows, 0):
        return "matrix"
    if len(rows) == width:
        raise sheet.error(0, _TWO_LAYOUTS)
    return "edges"


def _could_be_edges(rows: list[Row], column: int) -> bool:
    """Whether this column and the next hold distinct pairs of numbers, which run from 0 or 1 without a gap."""
    pairs = {tuple(map(label, row[column : column + 2])) for row in rows}
    ends = {end for pair in pairs for end in pair}
    if len(pairs) < len(rows) or not all(end.isdecimal() and len(end) < 10 for end in ends):
        return False
    numbers = set(map(int, ends))
    return len(numbers) > 1 and min(numbers) <= 1 and max(numbers) - min(numbers) + 1 == len(numbers)


def _is_closed(rows: list[Row], column: int) -> bool:
    """Whether this column and the next hold distinct pairs of whole numbers, and the same numbers as each other.

    A regular matrix may too, but then the column after them has those numbers again, or zeros.
    """
    weights = {label(row[column + 2]) for row in rows if len(row) > column + 2}
    pairs = {tuple(map(label, row[column : column + 2])) for row in rows if len(row) > column + 1}
    sources, destinations = ({pair[side] for pair in pairs} for side in (0, 1))
    if weights and ("0" in weights or weights <= sources):
        return False
    return len(pairs) == len(rows) and sources == destinations and all(end.isdecimal() for end in sources)
