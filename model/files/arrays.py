"""Workbooks, NumPy and Matrix Market files, and pandas frames."""

import io
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SkerryError, unknown
from ..network import MAX_DEMES, MAX_LINKS
from . import text
from .connections import Connections, of_matrix
from .text import Sheet


def workbook(path: Path, name: str | None) -> Sheet:
    try:
        import openpyxl
    except ImportError:
        raise SkerryError(f"reading {path.name} needs openpyxl; run pip install openpyxl, or save it as CSV") from None
    text.require_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > text.MAX_BYTES:
                raise SkerryError(f"{path.name} unpacks to more than {text.MAX_BYTES:,} bytes; use an edge list")
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()
            pages = {page.title: _cells(page.values) for page in book.worksheets if name in (None, page.title)}
    except SkerryError:
        raise
    except Exception as error:  # openpyxl raises many kinds
        raise SkerryError(f"{path.name} is not a readable xlsx workbook ({error}); save it again, or as CSV") from None
    if name is not None and name not in pages:
        raise unknown("sheet", name, book.sheetnames)
    filled = [title for title, rows in pages.items() if any(map(any, rows))]
    if len(filled) > 1:
        raise SkerryError(f"{path.name} has several sheets ({', '.join(filled)}); choose one with sheet (--sheet)")
    rows = [[] if row and row[0].startswith("#") else row for title in filled for row in pages[title]]
    return text.sheet(path.name, rows, list(range(1, len(rows) + 1)))


def frame(table: Any) -> Sheet:
    """A pandas frame as the rows of its CSV file. An index that only counts the rows is left out."""
    rows = [list(table.columns), *table.to_numpy(object).tolist()]
    if list(table.index) != list(range(len(table))) or sorted(map(str, table.index)) == sorted(map(str, table.columns)):
        corner = "" if len(table) == len(table.columns) else table.index.name or ""
        rows = [[name, *row] for name, row in zip([corner, *table.index], rows, strict=True)]
    return text.sheet("the frame", _cells(rows), list(range(1, len(rows) + 1)))


def _cells(rows: Iterable[Iterable[Any]]) -> list[list[str]]:
    return [["" if cell is None else str(cell).strip() for cell in row] for row in rows]


def npy(path: Path) -> Connections:
    text.require_file(path)
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OSError, SyntaxError):
        array = None
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiub":
        raise SkerryError(f"{path.name} is not a NumPy array of real numbers; save one with numpy.save")
    return of_matrix(np.array(array), path.name, "a NumPy matrix")


def matrix_market(path: Path) -> Connections:
    from scipy.io import mminfo, mmread

    content = (text.decoded(path).strip() + "\n").encode()
    try:
        rows, columns, count, _, kind, _ = mminfo(io.BytesIO(content))
        if max(rows, columns) > MAX_DEMES or count > MAX_LINKS or kind == "complex":
            raise SkerryError(f"it must be real, with at most {MAX_DEMES:,} demes and {MAX_LINKS:,} entries")
        for number, line in enumerate(content.split(b"\n"), 1):
            if not line.lstrip().startswith(b"%") and line.translate(None, b"0123456789.eE+- \t"):
                raise SkerryError(f"line {number} holds something other than plain numbers")
        matrix = mmread(io.BytesIO(content))
    except (ValueError, OverflowError) as error:
        raise SkerryError(f"{path.name} is not a usable Matrix Market file: {error}; correct it") from None
    if hasattr(matrix, "tocsr") and matrix.tocsr().nnz < matrix.nnz:
        raise SkerryError(f"{path.name} lists an entry twice; keep one, or add them up")
    return of_matrix(matrix, path.name, "a Matrix Market matrix")
