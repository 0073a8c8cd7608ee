"""The links of a square matrix in a table, whose rows and columns are matched by their labels."""

import re

import numpy as np

from ...errors import listing, quoted
from ..data import headings, labels
from ..data.cells import is_number
from ..data.connections import Connections, are_filled, checked, numbered_names, require_few_links
from ..data.sheet import Sheet
from ..options import Options
from . import body, matrix_parts
from .matrix_parts import Table, doubts_about_sums, not_square


def connections(sheet: Sheet, layout: str, options: Options) -> Connections:
    """The non-zero entries. `layout` is "labelled", "unlabelled", or "matrix" if the cells are to show which."""
    table, doubts = matrix_parts.find(sheet, layout, options)
    names, columns, notes = _demes(table)
    size = len(names)
    values = body.read(table.rows, table.header, [], columns, options.takes_formulas).numbers
    doubts = doubts or doubts_about_sums(sheet.name, names, values)
    filled = are_filled(values)
    require_few_links(int(np.count_nonzero(filled)), sheet.name)
    demes = np.arange(size)
    has_labels = any(table.header) or table.row_labels
    found = Connections(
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
        doubts=tuple(doubts),
    )
    return checked(
        found, options, lambda k: body.fault(table.rows, table.header, found.rows[k], columns[found.columns[k]])
    )


def _demes(table: Table) -> tuple[list[str], list[int], list[str]]:
    """The names of the demes, the column of each, and any note on how the two were matched."""
    down, across = table.row_labels, table.headings
    size = len(table.rows)
    if len(across) != size:
        body.read(table.rows, table.header, table.columns[-1:], [])  # a ragged row is the likelier cause
        if any(across):
            labels.require_distinct(down, table.rows, down_rows=True)
        raise not_square(table.whole, size, len(across), _unmatched(down, across))
    if down:
        labels.require_distinct(down, table.rows, down_rows=True)
    if not any(across):
        return down or numbered_names(size), table.columns, []
    labels.require_distinct(across, table.whole, down_rows=False)
    if not down:
        return across, table.columns, []

    matched, note = labels.match(down, across)
    if None not in matched:
        return down, [table.columns[k] for k in matched if k is not None], [note] if note else []
    # R and pandas number an axis that has no labels.
    if size > 1 and labels.counts_up(down) and not table.whole.first[0] and not all(map(is_number, across)):
        return across, table.columns, ["the rows are only numbered, and are taken in the order of the columns"]
    are_numbered = any(labels.counts_up(across, prefix) for prefix in ("", "V", "X"))
    if size > 1 and are_numbered and not all(map(is_number, down)):
        return down, table.columns, ["the columns are only numbered, and are taken in the order of the rows"]
    raise table.whole.error(0, f"the labels differ between the axes: {_unmatched(down, across)}; use the same on both")


def _unmatched(down: list[str], across: list[str]) -> str:
    """The labels that only one axis has, in words."""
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
