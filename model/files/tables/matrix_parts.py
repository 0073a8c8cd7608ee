"""Tells the entries of a matrix's table from its header, its labels, its notes and its totals."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ... import entries
from ...entries import Entries
from ...errors import SkerryError, counted, quoted
from ..data import cells, labels
from ..data.cells import is_entry, is_number, is_whole, label
from ..data.connections import Doubt
from ..data.sheet import Sheet, columns_in_words
from ..options import Options
from . import body

_ROUNDING_OF_TOTALS = 0.02  # relative: a total may have been worked out before the entries were rounded


@dataclass(frozen=True, kw_only=True)
class Table:
    """The parts of a matrix's table.

    Attributes:
        whole: All its rows, for errors that concern the header.
        rows: The rows that hold entries.
        header: A heading for each column, which is blank if it has none.
        columns: The columns that hold entries.
        row_labels: One for each of `rows`; empty if they have none.
    """

    whole: Sheet
    rows: Sheet
    header: list[str]
    columns: list[int]
    row_labels: list[str]

    @property
    def headings(self) -> list[str]:
        return [self.header[k] for k in self.columns]

    def without_columns(self, dropped: list[int], reason: str) -> "Table":
        if not dropped:
            return self
        rows = self.rows.ignoring(f"{reason} in {columns_in_words(self.header, dropped)}")
        return replace(self, rows=rows, columns=[k for k in self.columns if k not in dropped])


def find(sheet: Sheet, layout: str, options: Options) -> tuple[Table, list[Doubt]]:
    """The parts of the table, and any doubt about its totals."""
    table = _table(sheet, layout, options)
    return _without_totals(_without_notes(_with_labels_from_any_column(table)))


def _table(sheet: Sheet, layout: str, options: Options) -> Table:
    """Tell the header and the labels from the entries."""
    width = _width(sheet)
    header = _header(sheet, layout, width, options)
    rows = sheet.part(1) if header else sheet
    if len(rows) == 0:
        raise sheet.error(0, "there is a header but no row below it; add the rows of the matrix")
    if len(rows) > 2 * width + 20:  # refuse a long table without reading it
        raise not_square(sheet, len(rows), width if is_entry(rows.first[0]) else width - 1)
    first_column = [label(cell) for cell in rows.column(0)]
    width = max(width, len(header))

    if header:
        has_row_labels = _has_labels_below(header[0], rows, first_column, width, options)
    else:
        has_row_labels = width == len(rows) + 1 and _could_be_labels(first_column)
        if has_row_labels:
            rows, header = _header_in_comment(rows, first_column)
        elif layout != "unlabelled":
            _refuse_possible_labels(sheet, first_column)
    return Table(
        whole=sheet,
        rows=rows,
        header=[*map(label, header), *[""] * (width - len(header))],
        columns=list(range(1 if has_row_labels else 0, width)),
        row_labels=first_column if has_row_labels else [],
    )


def _has_labels_below(corner: str, rows: Sheet, first_column: list[str], width: int, options: Options) -> bool:
    """Whether the first column of a table with a header holds labels."""
    if not corner:
        return True
    if width == len(rows) + 1 and not _is_prose(rows.sampled(width - 1)):  # the spare column is not one of notes
        return True
    may_be_formulas = options.takes_formulas and width <= len(rows)
    return not may_be_formulas and not any(map(is_entry, first_column))


def _could_be_labels(column: list[str]) -> bool:
    return not all(map(is_number, column)) or labels.counts_up(column)


def _width(sheet: Sheet) -> int:
    """Blank last cells make rows seem short, so the widest row counts if the table is then square."""
    widest = max(map(len, sheet.sample))
    return widest if widest == len(sheet) else sheet.usual_width


def _header(sheet: Sheet, layout: str, width: int, options: Options) -> list[str]:
    """The first row if it is a header, with a blank corner where R leaves that out; otherwise nothing."""
    first = sheet.first
    corner, *others = first
    is_square = len(sheet) == width
    is_bare = not corner and all(map(is_number, others)) and set(others).isdisjoint(sheet.sampled(0))  # ,1,2 / 3,,4
    if is_square and (layout == "unlabelled" or (is_bare and options.defines_diagonal and not sheet.has_header)):
        return []
    has_labels_last = sheet.row(-1)[-1] in first and not is_entry(sheet.row(-1)[-1]) and not sheet.header_is_one_short
    if _lacks_corner(first, width, is_square) and not has_labels_last:
        return ["", *first]
    if layout == "labelled" or sheet.has_header or not corner:
        return first
    if not any(map(is_entry, others or first)):  # site,A,B
        return first
    if len(sheet) == width + 1 and all(map(is_whole, first)) and len(set(first)) == width:  # 1,2 above two rows
        return first
    numbered = [cell for cell in others if not labels.is_total(cell)]
    return first if is_square and not is_entry(corner) and all(map(is_whole, numbered)) else []  # site,1,2


def _lacks_corner(first: list[str], width: int, is_square: bool) -> bool:
    """Whether the first row is a header with no cell above the labels of the rows."""
    could_be_labels = not any(map(is_entry, first)) or (
        is_square and (all(map(is_whole, first)) or not all(map(is_entry, first)))
    )
    return bool(first[0]) and len(first) == width - 1 and could_be_labels


def _header_in_comment(rows: Sheet, row_labels: list[str]) -> tuple[Sheet, list[str]]:
    """A header whose corner starts with # looks like a comment, but repeats the labels of the rows."""
    comment = rows.comment_above
    if comment is None:
        return rows, []
    across = [label(cell) for cell in comment.cells[-len(row_labels) :]]
    return (rows.using(comment), ["", *across]) if sorted(across) == sorted(row_labels) else (rows, [])


def _refuse_possible_labels(sheet: Sheet, first_column: list[str]) -> None:
    """A square of numbers whose first row and column count up alike may be a smaller matrix of numbered demes."""
    down = first_column[1:]
    if len(down) > 1 and labels.counts_up(down) and down == [label(cell) for cell in sheet.first[1:]]:
        raise sheet.error(
            0,
            "the first row and column could be labels or entries; give --layout labelled or --layout unlabelled",
        )


def _is_prose(column: list[str]) -> bool:
    """Whether a column is blank, or holds more words than numbers."""
    filled = [cell for cell in column if not cells.is_missing(cell)]
    return not any(column) or 2 * sum(map(is_number, filled)) < len(filled)


def _with_labels_from_any_column(table: Table) -> Table:
    """The labels of the rows may stand last, or after the rows' numbers. They are known by repeating the headings."""

    def repeat_headings(column: list[str]) -> bool:
        return 2 * labels.match(column, table.headings).columns.count(None) < len(column)

    if len(table.columns) <= len(table.rows) or not any(table.header) or repeat_headings(table.row_labels):
        return table
    for k in table.columns:
        if not is_number(table.header[k]) and _is_prose(table.rows.sampled(k)):
            column = [label(cell) for cell in table.rows.column(k)]
            if repeat_headings(column):
                rows = table.rows.ignoring(columns_in_words(table.header, [0])) if table.row_labels else table.rows
                return replace(
                    table, rows=rows, columns=[other for other in table.columns if other != k], row_labels=column
                )
    return table


def _without_notes(table: Table) -> Table:
    """Drop columns of text that are no deme's."""
    surplus = len(table.columns) - len(table.rows)
    if not any(table.header) or surplus < 0 or (surplus == 0 and not any(map(labels.is_total, table.row_labels))):
        return table
    matched = labels.match(table.row_labels, table.headings).columns
    others = sorted(set(table.columns) - {table.columns[k] for k in matched if k is not None})
    return table.without_columns([k for k in others if _is_prose(table.rows.sampled(k))], "the text")


def _without_totals(table: Table) -> tuple[Table, list[Doubt]]:
    """Drop a row and a column labelled as totals. With both they could be a deme, so one must hold the sums."""
    inner_rows = set(table.row_labels[1:-1])
    total_columns = [
        k for k in table.columns if labels.is_total(table.header[k]) and table.header[k] not in inner_rows
    ][-1:]
    ends = (len(table.row_labels) - 1, 0) if len(table.row_labels) > 1 else ()
    total_rows = [k for k in ends if labels.is_total(table.row_labels[k])][:1]
    if not table.row_labels or not any(table.header):
        return table, []

    inner = table.without_columns(total_columns, "the totals")
    for k in total_rows:
        start, stop = (1, None) if k == 0 else (0, k)
        rows = inner.rows.part(start, stop).ignoring(f"the totals in row {quoted(table.row_labels[k])}")
        inner = replace(inner, rows=rows, row_labels=table.row_labels[start:stop])
    if not (total_rows and total_columns) or _holds_sums(inner, table.rows.row(total_rows[0]), total_columns[0]):
        return inner, []
    name = quoted(table.row_labels[total_rows[0]])
    cause = f"the entries of {name} in {table.whole.name} are not the sums of the others"
    return table, [Doubt(cause, "remove its row and its column if they are a summary", "it is a deme")]


def _holds_sums(inner: Table, total_row: list[str], total_column: int) -> bool:
    """Whether the row or the column of totals has the sums of the inner table."""
    if len(inner.rows) < 2:
        return False
    values = np.nan_to_num(body.read(inner.rows, inner.header, [], inner.columns).numbers.astype(float))
    below = [total_row[k] if k < len(total_row) else "" for k in inner.columns]
    for stated, sums in ((below, values.sum(axis=0)), (inner.rows.column(total_column), values.sum(axis=1))):
        with suppress(SkerryError):  # what is no row of numbers is no row of totals
            totals = cells.numbers(stated, False, inner.rows.delimiter, lambda _, cause: SkerryError(cause))
            if _are_close(sums, entries.floats(totals)):
                return True
    return False


def doubts_about_sums(origin: str, names: list[str], values: Entries) -> list[Doubt]:
    """The first or the last row and column may be totals under a name that we do not know."""
    for k in (-1, 0) if len(names) > 2 else ():
        own_row = entries.floats(values[k])
        if own_row[k] > 0 and np.isclose(own_row.sum(), 2 * own_row[k], rtol=_ROUNDING_OF_TOTALS / 2, atol=0):
            doubles = entries.floats(values.ravel()).reshape(values.shape)
            if all(_are_close(axis.sum(axis=0) - axis[k], axis[k]) for axis in (doubles, doubles.T)):
                cause = f"the row and the column of {quoted(names[k])} in {origin} are the sums of the others"
                return [Doubt(cause, "label them Total if they are totals, or remove them", "it is a deme")]
    return []


def _are_close(sums: Entries, totals: Entries) -> bool:
    return np.allclose(totals, sums, rtol=_ROUNDING_OF_TOTALS, atol=0)


def not_square(sheet: Sheet, rows: int, columns: int, detail: str = "") -> SkerryError:
    shape = f"{counted(rows, 'row')} and {counted(columns, 'column')} of entries{detail and f' ({detail})'}"
    return sheet.error(
        0,
        f"the table has {shape}; a matrix must be square, so add what is missing "
        "or remove what is no deme. For a list of edges, say which are its columns with --columns, as in 1,2,3",
    )
