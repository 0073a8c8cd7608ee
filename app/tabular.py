"""CSV files in which text stays text."""

import csv
from collections.abc import Iterable

from ..model import output


def write_csv(path: output.FilePath, rows: Iterable[Iterable[object]]) -> None:
    with output.replacing(path) as file:
        csv.writer(file, lineterminator="\n").writerows(map(_guarded, row) for row in rows)


def _guarded(cell: object) -> object:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
