"""CSV files in which text stays text."""

import csv
import io
import os
from collections.abc import Iterable

from ..model.files import storage


def write_csv(path: str | os.PathLike[str], rows: Iterable[Iterable[object]]) -> None:
    content = io.StringIO()
    csv.writer(content, lineterminator="\n").writerows([_guarded(cell) for cell in row] for row in rows)
    storage.write(path, content.getvalue())


def _guarded(cell: object) -> object:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
