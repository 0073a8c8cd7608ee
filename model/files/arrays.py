"""Workbooks, NumPy and Matrix Market files, and pandas frames."""

import io
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SkerryError, unknown
from ..network import MAX_LINKS
from ..types import MAX_DEMES
from . import text
from .connections import Connections, of_matrix
from .text import Sheet


def workbook(path: Path, name: str | None) -> Sheet:
    """The sheet of that name in an xlsx file, or else the only one that holds anything."""
    sheets = _worksheets(path, name)
    filled = {title: rows for title, rows in sheets.items() if any(map(any, rows))}
    if len(filled) > 1:
        raise SkerryError(f"{path.name} has several sheets ({', '.join(filled)}); choose one with sheet (--sheet)")
    rows = next(iter(filled.values()), [])
    # Comments are blanked and not removed, so that the other rows keep their numbers.
    rows = [[] if _is_comment(row) else row for row in rows]
    return _numbered_sheet(path.name, rows)


def _worksheets(path: Path, name: str | None) -> dict[str, list[list[str]]]:
    """The cells of the sheet of that name, or of every sheet, by title."""
    try:
        import openpyxl
    except ImportError:
        raise SkerryError(f"reading {path.name} needs openpyxl; run pip install openpyxl, or save it as CSV") from None
    text.require_file(path)
    try:
        _require_small_archive(path)
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # the extent that a file declares may be wrong
            sheets = {sheet.title: _cells(sheet.values) for sheet in book.worksheets if name in (None, sheet.title)}
    except SkerryError:
        raise
    except Exception as error:  # openpyxl raises many kinds
        raise SkerryError(f"{path.name} is not a readable xlsx workbook ({error}); save it again, or as CSV") from None
    if name is not None and name not in sheets:
        raise unknown("sheet", name, book.sheetnames)
    return sheets


def _require_small_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        unpacked_bytes = sum(part.file_size for part in archive.infolist())
    if unpacked_bytes > text.MAX_BYTES:
        raise SkerryError(f"{path.name} unpacks to more than {text.MAX_BYTES:,} bytes; use an edge list")


def _is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].startswith("#")


def frame(table: Any) -> Sheet:
    """A pandas frame as the rows of its CSV file. An index that only counts the rows is left out."""
    rows = [list(table.columns), *table.to_numpy(object).tolist()]
    index_counts_rows = list(table.index) == list(range(len(table)))
    if not index_counts_rows or _are_same_labels(table.index, table.columns):
        # A blank corner marks a square table as a matrix.
        corner = ""
        if len(table) != len(table.columns) and table.index.name:
            corner = table.index.name
        rows = [[name, *row] for name, row in zip([corner, *table.index], rows, strict=True)]
    return _numbered_sheet("the frame", _cells(rows))


def _are_same_labels(some: Iterable[object], others: Iterable[object]) -> bool:
    return sorted(map(str, some)) == sorted(map(str, others))


def _cells(rows: Iterable[Iterable[object]]) -> list[list[str]]:
    return [["" if cell is None else str(cell).strip() for cell in row] for row in rows]


def _numbered_sheet(name: str, rows: list[list[str]]) -> Sheet:
    return text.sheet(name, rows, list(range(1, len(rows) + 1)))


def npy(path: Path) -> Connections:
    text.require_file(path)
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OSError, SyntaxError):
        array = None
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiub":  # floats, integers or booleans
        raise SkerryError(f"{path.name} is not a NumPy array of real numbers; save one with numpy.save")
    return of_matrix(np.array(array), path.name, "a NumPy matrix")


def matrix_market(path: Path) -> Connections:
    from scipy.io import mminfo, mmread

    content = (text.decoded(path).strip() + "\n").encode()
    try:
        rows, columns, count, _, kind, _ = mminfo(io.BytesIO(content))
        if max(rows, columns) > MAX_DEMES or count > MAX_LINKS or kind == "complex":
            raise SkerryError(f"it must be real, with at most {MAX_DEMES:,} demes and {MAX_LINKS:,} entries")
        _require_plain_numbers(content)
        matrix = mmread(io.BytesIO(content))
    except (ValueError, OverflowError) as error:
        raise SkerryError(f"{path.name} is not a usable Matrix Market file: {error}; correct it") from None
    if hasattr(matrix, "tocsr") and matrix.tocsr().nnz < matrix.nnz:  # tocsr adds up repeated entries
        raise SkerryError(f"{path.name} lists an entry twice; keep one, or add them up")
    return of_matrix(matrix, path.name, "a Matrix Market matrix")


def _require_plain_numbers(content: bytes) -> None:
    for number, line in enumerate(content.split(b"\n"), 1):
        if line.lstrip().startswith(b"%"):
            continue
        other_characters = line.translate(None, delete=b"0123456789.eE+- \t")
        if other_characters:
            raise SkerryError(f"line {number} holds something other than plain numbers")
