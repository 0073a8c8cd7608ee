"""Tables as aligned text and as CSV files. The command line imports this module, so it loads nothing heavy."""

import csv
from collections.abc import Iterable

from ..model import output

Table = list[list[str]]  # the first row is the header


def aligned(table: Table) -> str:
    """Return a table as lines of text, with its columns aligned on the left."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def write_csv(path: output.FilePath, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a CSV file whole or not at all."""
    with output.replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_escaped, header))
        writer.writerows(map(_escaped, row) for row in rows)


def _escaped(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
