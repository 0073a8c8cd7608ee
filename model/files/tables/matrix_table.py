"""Reading a square matrix from a table.

The entries are told apart from the header, the labels, the notes and the totals, and the rows are then matched to the
columns by their labels.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ... import entries
from ...entries import Entries
from ...errors import SkerryError, counted, listing, quoted
from ..data import cells, headings, labels
from ..data.cells import is_entry, is_number, is_whole, label
from ..data.connections import Ambiguity, Connections, are_filled, checked, numbered_names, require_few_links
from ..data.sheet import Sheet, columns_in_words
from ..options import ReadOptions
from . import body

_ROUNDING_OF_TOTALS = 0.02  # relative: a total may have been worked out before the entries were rounded


@dataclass(frozen=True, kw_only=True)
class _MatrixTable:
    """The parts of a matrix's table.

    Attributes:
        sheet: All its rows, for errors that concern the header.
        rows: The rows that hold entries.
        header: A heading for each column, which is blank if it has none.
        columns: The columns that hold entries.
        row_labels: One for each of `rows`; empty if they have none.
    """

    sheet: Sheet
    rows: Sheet
    header: list[str]
    columns: list[int]
    row_labels: list[str]

    @property
    def headings(self) -> list[str]:
        return [self.header[k] for k in self.columns]

    def without_columns(self, dropped: list[int], reason: str) -> "_MatrixTable":
        if not dropped:
            return self
        rows = self.rows.ignoring(f"{reason} in {columns_in_words(self.header, dropped)}")
        return replace(self, rows=rows, columns=[k for k in self.columns if k not in dropped])


def connections(sheet: Sheet, layout: str, options: ReadOptions) -> Connections:
    """Return the non-zero entries. `layout` is "labelled", "unlabelled", or "matrix" if the cells are to show which."""
    table = _with_labels_from_any_column(_table(sheet, layout, options))
    table, ambiguities = _without_totals(_without_notes(table))
    names, columns, notes = _demes(table)
    size = len(names)
    values = body.read(table.rows, table.header, [], columns, options.takes_formulas).numbers
    ambiguities = ambiguities or _totals_ambiguities(sheet.name, names, values)
    filled = are_filled(values)
    require_few_links(int(np.count_nonzero(filled)), sheet.name)
    demes = np.arange(size)
    has_labels = any(table.header) or table.row_labels
    links = Connections(
        origin=sheet.name,
        shape=f"a {size} x {size} matrix {'with' if has_labels else 'without'} labels",
        names=names,
        rows=np.repeat(demes, np.count_nonzero(filled, axis=1)),
        columns=np.broadcast_to(demes, values.shape)[filled],
        values=values[filled],
        is_matrix=True,
        titled_source=headings.source_axis(re.split(r"[/\\]", table.header[0])) if table.row_labels else None,
        hinted_source=headings.source_axis_beside(table.header[0]) if table.row_labels else None,
        ignored=table.rows.left_out,
        notes=tuple(notes),
        ambiguities=tuple(ambiguities),
    )
    return checked(
        links, options, lambda k: body.fault(table.rows, table.header, links.rows[k], columns[links.columns[k]])
    )


def _demes(table: _MatrixTable) -> tuple[list[str], list[int], list[str]]:
    """Return the names of the demes, the column of each, and any note on how the two were matched."""
    down, across = table.row_labels, table.headings
    size = len(table.rows)
    if len(across) != size:
        body.read(table.rows, table.header, table.columns[-1:], [])  # a ragged row is the likelier cause
        if any(across):
            labels.require_distinct(down, table.rows, down_rows=True)
        raise _not_square(table.sheet, size, len(across), _unmatched(down, across))
    if down:
        labels.require_distinct(down, table.rows, down_rows=True)
    if not any(across):
        return down or numbered_names(size), table.columns, []
    labels.require_distinct(across, table.sheet, down_rows=False)
    if not down:
        return across, table.columns, []

    matched, note = labels.match(down, across)
    if None not in matched:
        return down, [table.columns[k] for k in matched if k is not None], [note] if note else []
    # R and pandas number an axis that has no labels.
    if size > 1 and labels.counts_up(down) and not table.sheet.first[0] and not all(map(is_number, across)):
        return across, table.columns, ["the rows are only numbered, and are taken in the order of the columns"]
    are_numbered = any(labels.counts_up(across, prefix) for prefix in ("", "V", "X"))
    if size > 1 and are_numbered and not all(map(is_number, down)):
        return down, table.columns, ["the columns are only numbered, and are taken in the order of the rows"]
    raise table.sheet.error(0, f"the labels differ between the axes: {_unmatched(down, across)}; use the same on both")


def _unmatched(down: list[str], across: list[str]) -> str:
    """Return the labels that only one axis has, in words."""
    if not down or not any(across):
        return ""
    matched = labels.match(down, across).columns
    used = set(matched)
    lone_columns = [quoted(name) for k, name in enumerate(across) if k not in used]
    lone_rows = [quoted(name) for name, k in zip(down, matched, strict=True) if k is None]
    clauses = [
        f"only the {axis} have {listing(lone, 4)}"
        for axis, lone in (("columns", lone_columns), ("rows", lone_rows))
        if lone
    ]
    return " and ".join(clauses)


def _table(sheet: Sheet, layout: str, options: ReadOptions) -> _MatrixTable:
    """Tell the header and the labels from the entries."""
    width = _width(sheet)
    header = _header(sheet, layout, width, options)
    rows = sheet.part(1) if header else sheet
    if len(rows) == 0:
        raise sheet.error(0, "there is a header but no row below it; add the rows of the matrix")
    if len(rows) > 2 * width + 20:  # refuse a long table without reading it
        raise _not_square(sheet, len(rows), width if is_entry(rows.first[0]) else width - 1)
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
    return _MatrixTable(
        sheet=sheet,
        rows=rows,
        header=[*map(label, header), *[""] * (width - len(header))],
        columns=list(range(1 if has_row_labels else 0, width)),
        row_labels=first_column if has_row_labels else [],
    )


def _has_labels_below(corner: str, rows: Sheet, first_column: list[str], width: int, options: ReadOptions) -> bool:
    """Return whether the first column of a table with a header holds labels."""
    if not corner:
        return True
    if width == len(rows) + 1 and not _is_prose(rows.sampled(width - 1)):  # the spare column is not one of notes
        return True
    may_be_formulas = options.takes_formulas and width <= len(rows)
    return not may_be_formulas and not any(map(is_entry, first_column))


def _could_be_labels(column: list[str]) -> bool:
    return not all(map(is_number, column)) or labels.counts_up(column)


def _width(sheet: Sheet) -> int:
    """Return the table's width.

    Blank last cells make rows seem short, so the widest row counts if the table is then square.
    """
    widest = max(map(len, sheet.sample))
    return widest if widest == len(sheet) else sheet.usual_width


def _header(sheet: Sheet, layout: str, width: int, options: ReadOptions) -> list[str]:
    """Return the first row if it is a header, with a blank corner where R leaves that out; otherwise nothing."""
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
    """Return whether the first row is a header with no cell above the labels of the rows."""
    could_be_labels = not any(map(is_entry, first)) or (
        is_square and (all(map(is_whole, first)) or not all(map(is_entry, first)))
    )
    return bool(first[0]) and len(first) == width - 1 and could_be_labels


def _header_in_comment(rows: Sheet, row_labels: list[str]) -> tuple[Sheet, list[str]]:
    """Take the comment above as the header if it repeats the labels of the rows, as when its corner starts with #."""
    comment = rows.comment_above
    if comment is None:
        return rows, []
    across = [label(cell) for cell in comment.cells[-len(row_labels) :]]
    return (rows.using(comment), ["", *across]) if sorted(across) == sorted(row_labels) else (rows, [])


def _refuse_possible_labels(sheet: Sheet, first_column: list[str]) -> None:
    """Refuse a square of numbers whose first row and column count up alike, as they may label a smaller matrix."""
    down = first_column[1:]
    if len(down) > 1 and labels.counts_up(down) and down == [label(cell) for cell in sheet.first[1:]]:
        raise sheet.error(
            0,
            "the first row and column could be labels or entries; give --layout labelled or --layout unlabelled",
        )


def _is_prose(column: list[str]) -> bool:
    """Return whether a column is blank, or holds more words than numbers."""
    filled = [cell for cell in column if not cells.is_missing(cell)]
    return not any(column) or 2 * sum(map(is_number, filled)) < len(filled)


def _with_labels_from_any_column(table: _MatrixTable) -> _MatrixTable:
    """Find labels of the rows that stand last, or after the rows' numbers, by their repeating the headings."""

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


def _without_notes(table: _MatrixTable) -> _MatrixTable:
    """Drop columns of text that are no deme's."""
    surplus = len(table.columns) - len(table.rows)
    if not any(table.header) or surplus < 0 or (surplus == 0 and not any(map(labels.is_total, table.row_labels))):
        return table
    matched = labels.match(table.row_labels, table.headings).columns
    others = sorted(set(table.columns) - {table.columns[k] for k in matched if k is not None})
    return table.without_columns([k for k in others if _is_prose(table.rows.sampled(k))], "the text")


def _without_totals(table: _MatrixTable) -> tuple[_MatrixTable, list[Ambiguity]]:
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
    cause = f"the entries of {name} in {table.sheet.name} are not the sums of the others"
    return table, [Ambiguity(cause, "remove its row and its column if they are a summary", "it is a deme")]


def _holds_sums(inner: _MatrixTable, total_row: list[str], total_column: int) -> bool:
    """Return whether the row or the column of totals has the sums of the inner table."""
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


def _totals_ambiguities(origin: str, names: list[str], values: Entries) -> list[Ambiguity]:
    """Return an ambiguity if the first or the last row and column hold the sums, under a name other than Total."""
    for k in (-1, 0) if len(names) > 2 else ():
        own_row = entries.floats(values[k])
        if own_row[k] > 0 and np.isclose(own_row.sum(), 2 * own_row[k], rtol=_ROUNDING_OF_TOTALS / 2, atol=0):
            doubles = entries.floats(values.ravel()).reshape(values.shape)
            if all(_are_close(axis.sum(axis=0) - axis[k], axis[k]) for axis in (doubles, doubles.T)):
                cause = f"the row and the column of {quoted(names[k])} in {origin} are the sums of the others"
                return [Ambiguity(cause, "label them Total if they are totals, or remove them", "it is a deme")]
    return []


def _are_close(sums: Entries, totals: Entries) -> bool:
    return np.allclose(totals, sums, rtol=_ROUNDING_OF_TOTALS, atol=0)


def _not_square(sheet: Sheet, rows: int, columns: int, detail: str = "") -> SkerryError:
    shape = f"{counted(rows, 'row')} and {counted(columns, 'column')} of entries{detail and f' ({detail})'}"
    return sheet.error(
        0,
        f"the table has {shape}; a matrix must be square, so add what is missing "
        "or remove what is no deme. For a list of edges, say which are its columns with --columns, as in 1,2,3",
    )
