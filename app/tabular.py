"""CSV files in which text stays text."""

import csv
import io
import os
from collections.abc import Iterable, Iterator
from itertools import islice

from ..model.files import storage

_AT_ONCE = 10_000  # rows


def write_csv(path: str | os.PathLike[str], rows: Iterable[Iterable[object]]) -> None:
    storage.write(path, _in_parts(iter(rows)))


def _in_parts(rows: Iterator[Iterable[object]]) -> Iterator[str]:
    while part := [[_guarded(cell) for cell in row] for row in islice(rows, _AT_ONCE)]:
        content = io.StringIO()
        csv.writer(content, lineterminator="\n").writerows(part)
        yield content.getvalue()


def _guarded(cell: object) -> object:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
