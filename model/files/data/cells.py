"""Parsing the cells of a table. Numbers are exact in a small table, and doubles in a large one."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import sympy as sp

from ...entries import Entries
from ...errors import SkerryError, quoted
from ...expressions import expression

EXACT_LINKS = 2_500  # with more, the entries are doubles: exact ones cost a hundred times as much
SMALLEST, LARGEST = 1e-300, 1e300  # a smaller entry counts as 0, and a larger one is refused

COMMA_NUMBER = re.compile(r"[-+]?[0-9]*,[0-9]+(?:[eE][-+]?[0-9]+)?\s?%?")
POINT_FOR_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}")
UNCALCULATED = "#FORMULA!"  # stands for a workbook's formula that was saved without its value
SPREADSHEET_ERRORS = {
    "#N/A",
    "#NV",
    "#REF!",
    "#VALUE!",
    "#DIV/0!",
    "#NAME?",
    "#NUM!",
    "#NULL!",
    "#SPILL!",
    UNCALCULATED,
}

_DECIMAL = r"(?:[0-9]++[.,]?[0-9]*+|[.,][0-9]++)(?:[eE][-+]?[0-9]++)?"
_NUMBER = re.compile(rf"[-+\u2212]?{_DECIMAL}(?:\s*/\s*{_DECIMAL}|\s*%)?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_WHOLE_AS_FLOAT = re.compile(r"[0-9]{1,15}\.0+|[0-9]\.[0-9]+e\+0[0-9]")
MISSING = {
    "",
    "na",
    "n/a",
    "nan",
    "#n/a",
    "<na>",
    "null",
    "none",
    "-",
    "--",
    "\N{EN DASH}",
    "\N{EM DASH}",
    "?",
    "inf",
    "-inf",
}

CellError = Callable[[int, str], SkerryError]  # makes the error from the index of a cell and a cause


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or cell in SPREADSHEET_ERRORS


def is_entry(cell: str) -> bool:
    """Return whether a cell holds a number, or a mark such as NA in place of one."""
    return is_number(cell) or (bool(cell) and is_missing(cell))


def is_whole(cell: str) -> bool:
    return label(cell).isdecimal()


def has_number(row: list[str]) -> bool:
    return any(map(is_number, row))


def is_mostly_words(row: list[str]) -> bool:
    return 2 * sum(map(is_number, row)) < len(row)


def has_decimal_comma(cell: str) -> bool:
    """Return whether a cell is a number whose comma cannot be a separator of thousands."""
    return bool(COMMA_NUMBER.fullmatch(cell)) and not _THOUSANDS.fullmatch(cell)


def label(cell: str) -> str:
    """Return one spelling for labels that look the same.

    Spreadsheets and NumPy write the label 7 as 7.0 or 7.000e+00.
    """
    if cell.isalnum() and cell.isascii():
        return cell
    if _WHOLE_AS_FLOAT.fullmatch(cell) and float(cell).is_integer():
        return str(int(float(cell)))
    return unicodedata.normalize("NFC", " ".join(cell.split()))


def fault(cell: str) -> str:
    """Say what is wrong with an unusable entry, or with a blank or a spreadsheet's error in place of a name."""
    if cell == UNCALCULATED:
        return "a formula was saved without its value, which a spreadsheet program adds when it saves the workbook"
    if cell in SPREADSHEET_ERRORS:
        return f"{quoted(cell)} is a spreadsheet's error"
    problem = "is out of range" if is_number(cell) else "is not a number"
    return f"{quoted(cell)} {problem}" if cell else "a cell is blank"


def numbers(cells: list[str], takes_formulas: bool, delimiter: str, cell_error: CellError) -> Entries:
    """Return the value of each cell, of shape (len(cells),). One that is missing is NaN."""
    distinct = list(dict.fromkeys(cells))
    is_exact = len(distinct) <= EXACT_LINKS or (takes_formulas and not all(map(is_entry, filter(None, distinct))))
    known = {}
    for cell in distinct:
        try:
            known[cell] = _value(cell, is_exact, takes_formulas)
        except SkerryError as error:
            raise cell_error(cells.index(cell), str(error).removeprefix(": ")) from None
    _require_clear_commas(cells, distinct, delimiter, cell_error)
    return np.fromiter(map(known.__getitem__, cells), object if is_exact else np.float64, len(cells))


def _value(cell: str, is_exact: bool, takes_formulas: bool) -> sp.Expr | float:
    if is_missing(cell):
        return sp.nan
    if not is_number(cell):
        if not takes_formulas:
            raise SkerryError(f"{fault(cell)}; put a number there")
        return expression(cell, "")
    # float() is far quicker than the parser, but knows no percentages, fractions or Unicode minus signs.
    if not is_exact and cell[-1] != "%" and "/" not in cell and cell.isascii():
        return float(cell.replace(",", "."))
    value = expression(cell.replace(",", "."), "")
    return value if abs(float(value)) > SMALLEST else sp.S.Zero


def _require_clear_commas(cells: list[str], distinct: list[str], delimiter: str, cell_error: CellError) -> None:
    """Refuse commas that may separate thousands: beside numbers with points, or where all look like 1,234."""
    with_comma = [cell for cell in distinct if "," in cell and COMMA_NUMBER.fullmatch(cell)]
    if not with_comma:
        return
    beside_points = any("." in cell for cell in distinct)
    # Spreadsheets put semicolons between cells where the comma is the decimal mark.
    like_thousands = delimiter != ";" and all(map(_THOUSANDS.fullmatch, with_comma))
    if beside_points or like_thousands:
        example = min(with_comma)
        cause = "may have a decimal comma or a thousands separator; write all numbers with a point and no separator"
        raise cell_error(cells.index(example), f"{quoted(example)} {cause}")
