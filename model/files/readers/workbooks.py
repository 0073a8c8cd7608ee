"""Excel's workbooks, through openpyxl. A sheet is then read as its CSV file would be."""

import csv
import io
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..data import content
from ..data.cells import UNCALCULATED
from ..data.connections import Connections
from ..data.content import PartChoice
from ..data.sheet import Row, Sheet
from ..options import ReadOptions
from ..tables import tables, text
from .frames import as_cells

SUFFIXES = (".xlsx", ".xlsm")


def read(path: Path, options: ReadOptions) -> Connections:
    """Read the matrix or the list of edges on one sheet of a workbook."""
    title, sheet = read_sheet(path, PartChoice(options.sheet))
    return replace(tables.connections(sheet, options), part=title)


def read_sheet(path: Path, choice: PartChoice) -> tuple[str, Sheet]:
    """Return the title and the table of the chosen sheet, or else of the only one that holds anything."""
    openpyxl = content.library("openpyxl", path, "workbooks")
    with content.parsing(path.name, "a readable xlsx workbook", "save it again, or as CSV"):
        file = content.archive(path)
        with_values = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with_formulas = openpyxl.load_workbook(file, read_only=True)
        filled = [page.title for page in with_formulas.worksheets if _holds_anything(page)]
        title, ignored = choice.among(path.name, "sheets", filled)
        rows = _cells(with_values[title], with_formulas[title])
    lines = io.StringIO()
    csv.writer(lines, lineterminator="\n").writerows([" ".join(cell.split()) for cell in row] for row in rows)
    return title, text.read_sheet(content.Text(path.name, lines.getvalue().encode()), delimiter=",").ignoring(*ignored)


def _holds_anything(page: Any) -> bool:
    page.reset_dimensions()  # the extent that a file declares may be wrong
    return any(any(as_cells(row)) for row in page.values)


def _cells(values: Any, formulas: Any) -> list[Row]:
    """Return the cells of a sheet, with a mark for each formula that has no value.

    A formula has one only if a spreadsheet program has calculated it. Libraries that write workbooks do not.
    """
    values.reset_dimensions()
    rows = [[UNCALCULATED if _may_lack_value(cell) else cell.value for cell in row] for row in values.iter_rows()]
    if any(UNCALCULATED in row for row in rows):
        for row, written in zip(rows, formulas.values, strict=True):
            row[:] = [None if formula is None else cell for cell, formula in zip(row, written, strict=True)]
    width = max(map(len, rows))
    return [as_cells(row) + [""] * (width - len(row)) for row in rows]


def _may_lack_value(cell: Any) -> bool:
    """Return whether a cell is in the file with no value. A formula whose value is blank text has the type of text."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
