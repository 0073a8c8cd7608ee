"""The numbers in a table's cells: exact in a small table, and doubles in a large one."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import sympy as sp

from .. import entries
from ..entries import Entries
from ..errors import SkerryError, quoted
from ..expressions import expression
from .text import COMMA_NUMBER, Sheet

_DECIMAL = r"(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
_NUMBER = re.compile(rf"[-+\u2212]?{_DECIMAL}(?:\s*/\s*{_DECIMAL}|\s*%)?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_WHOLE_AS_FLOAT = re.compile(r"[0-9]{1,15}\.0+|[0-9]\.[0-9]+e\+0[0-9]")
_MISSING = {"", "na", "n/a", "nan", "#n/a", "null", "none", "-", "?", "inf", "-inf"}

Complain = Callable[[int, str], SkerryError]  # from the index of a cell and a cause


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def label(cell: str) -> str:
    """One spelling for labels that look the same. Spreadsheets and NumPy write the label 7 as 7.0 or 7.000e+00."""
    if _WHOLE_AS_FLOAT.fullmatch(cell) and float(cell).is_integer():
        return str(int(float(cell)))
    return unicodedata.normalize("NFC", " ".join(cell.split()))


def numbers(cells: list[str], exact: bool, sheet: Sheet, complain: Complain) -> Entries:
    """The value of each cell, of shape (len(cells),). None may be missing or negative."""
    distinct = set(cells)
    if not all(map(_NUMBER.fullmatch, distinct)):
        index = next(k for k, text in enumerate(cells) if not _NUMBER.fullmatch(text))
        fault = f"{quoted(cells[index])} is not a number" if cells[index] else "a cell is blank"
        raise complain(index, f"{fault}; put a number there, or 0 where nothing moves")
    _require_clear_commas(cells, distinct, sheet, complain)
    known = {}
    for cell in distinct:
        try:
            known[cell] = _value(cell.replace(",", "."), exact)
        except SkerryError as error:
            raise complain(cells.index(cell), str(error).removeprefix(": ")) from None
        if known[cell] < 0:
            cause = f"{quoted(cell)} is negative; use amounts or shares (set the diagonal of a rate matrix to 0)"
            raise complain(cells.index(cell), cause)
    values = map(known.__getitem__, cells)
    return entries.objects(values) if exact else np.fromiter(values, np.float64, len(cells))


def _value(cell: str, exact: bool) -> sp.Expr | float:
    # float() is far quicker than the parser, but knows no percentages, fractions or Unicode minus signs.
    if not exact and cell[-1] != "%" and "/" not in cell and cell.isascii():
        double = float(cell)
        if 1e-300 < double < 1e300:
            return double
    value = expression(cell, "")
    if value != 0 and not sp.Rational(1, 10**300) < abs(value) < 10**300:
        raise SkerryError(f"{quoted(cell)} is outside the range of doubles; rescale the table, or put 0")
    return value if exact else float(value)


def _require_clear_commas(cells: list[str], distinct: set[str], sheet: Sheet, complain: Complain) -> None:
    """Refuse commas that may separate thousands: beside numbers with points, or where all look like 1,234."""
    with_comma = [cell for cell in distinct if "," in cell and COMMA_NUMBER.fullmatch(cell)]
    if not with_comma:
        return
    beside_points = any("." in cell for cell in distinct)
    # Spreadsheets put semicolons between cells where the comma is the decimal mark.
    like_thousands = sheet.delimiter != ";" and all(map(_THOUSANDS.fullmatch, with_comma))
    if beside_points or like_thousands:
        example = min(with_comma)
        cause = "may have a decimal comma or a thousands separator; write all numbers with a point and no separator"
        raise complain(cells.index(example), f"{quoted(example)} {cause}")
