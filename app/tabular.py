"""CSV files in which text stays text."""

import csv
import io
from collections.abc import Iterable
from typing import Any

from ..model.files import storage


def write_csv(path: Any, rows: Iterable[Iterable[Any]]) -> None:
    content = io.StringIO()
    csv.writer(content, lineterminator="\n").writerows([_guarded(cell) for cell in row] for row in rows)
    storage.write(path, content.getvalue())


def _guarded(cell: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
