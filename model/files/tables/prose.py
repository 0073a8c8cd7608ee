"""Finding where a table starts and ends, below any titles and above any footnotes."""

import re

from ...errors import quoted
from ..data import headings, labels
from ..data.cells import has_number, is_mostly_words, is_number
from ..data.sheet import Row, Sheet

_MAX_TITLES = 200


def without_prose(sheet: Sheet) -> Sheet:
    """Drop the titles above the table, and the footnotes below it."""
    if sheet.has_header:
        return sheet
    width = sheet.usual_width
    start, stop = _count_titles(sheet, width), len(sheet)
    while stop > start + 2 and width > 1 and _is_footnote(sheet.row(stop - 1)):
        stop -= 1
    prose = [*range(start), *range(stop, len(sheet))]
    phrases = [f"line {sheet.line(k)}, {quoted(' '.join(filter(None, sheet.row(k))), 40)}" for k in prose]
    return sheet.part(start, stop).ignoring(*phrases)


def _count_titles(sheet: Sheet, width: int) -> int:
    last = min(len(sheet) - 1, _MAX_TITLES)
    for k in range(last):
        following = sheet.row(k + 1)
        row = sheet.row(k)
        is_prose = not has_number(row) or len(row[0].split()) > 2
        if is_prose and not has_number(following) and _heads_edges(following, sheet.row(min(k + 2, last))):
            return k + 1
        if not _is_title(sheet, k, width):
            return k
    return last


def _heads_edges(row: Row, below: Row) -> bool:
    """Return whether a row of words is the header of a list of edges.

    Without a weight below, "source,sink" may be an edge.
    """
    return headings.names_every_role(row) or (len(row) > 2 and headings.names_both_ends(row) and has_number(below))


def _is_footnote(row: Row) -> bool:
    """Return whether a row is a sentence by itself, or the total below a list of edges.

    A name by itself may be a row that was cut short.
    """
    if len(row) > 2 and labels.is_total(row[0]) and not any(row[1:-1]):
        return True
    if re.match(r"(?:sources?|notes?): ", row[0], re.IGNORECASE):
        return True
    return len(row) == 1 and (": " in row[0] or len(row[0].split()) > 3)


def _is_title(sheet: Sheet, k: int, width: int) -> bool:
    """Return whether row k, which is not the last, is prose above a table of that width."""
    row = sheet.row(k)
    starts_with_word = bool(row[0]) and not is_number(row[0])
    if starts_with_word and len(row) < width and _has_header(sheet.part(k + 1, k + 6).sample, width):
        return True
    if not is_mostly_words(row) or _is_like_an_edge(sheet, k):
        return False
    is_above_a_title = len(row) < width and len(sheet.row(k + 1)) == 1 and not has_number(sheet.row(k + 1))
    if is_above_a_title or not _spans_table(row, width):
        return True
    # Words across the table are its header, unless spaces separate the cells, which splits a title into cells too.
    return sheet.delimiter == " " and (len(row) > width or _is_above_data(sheet, k + 1))


def _is_like_an_edge(sheet: Sheet, k: int) -> bool:
    """Return whether row k ends in a weight, and is half words of the rows below.

    Spaces in names make such a row too long.
    """
    *words, last = sheet.row(k)
    if not is_number(last):
        return False
    below = {cell for row in sheet.part(k + 1).sample if is_number(row[-1]) for cell in row[:-1]}
    known = [word for word in words if word in below and not is_number(word)]
    return 2 * len(known) >= len(words)


def _has_header(rows: list[Row], width: int) -> bool:
    """Return whether a row of the full width has a blank corner, or no numbers."""
    return any(not row[0] or not has_number(row) for row in rows if len(row) == width)


def _spans_table(row: Row, width: int) -> bool:
    """Return whether a row has enough cells to be part of the table. A header's corner may be blank or absent."""
    filled = sum(map(bool, row))
    if width > 1 and filled > 1 and len(row) >= width - 1:
        return True
    return filled == (width if row[0] else width - 1)


def _is_above_data(sheet: Sheet, k: int) -> bool:
    """Return whether row k is a header or more prose: it has no numbers, or differs in width from the row below."""
    return k + 1 < len(sheet) and (not has_number(sheet.row(k)) or len(sheet.row(k)) != len(sheet.row(k + 1)))
