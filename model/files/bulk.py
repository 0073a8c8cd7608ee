"""Many lines of a text table at once. The result is None wherever reading cell by cell might give another."""

import io
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..entries import Booleans
from . import frames
from .cells import are_plain, has_decimal_comma, is_number
from .sheet import Block, Row, Texts, Wanted

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_CHECKED_CELLS = 200
_WORD = 8  # bytes
_USUAL_DEMES = 20_000  # pandas would otherwise make room for a new name in every row


class _Text(NamedTuple):
    lines: bytes
    delimiter: str
    decimal_mark: str
    cells_in_a_row: int


def parse(lines: bytes, delimiter: str, first_rows: list[Row], wanted: Wanted) -> Block | None:
    """NumPy is the quicker parser for a wide block of numbers, and pandas for a few long columns with names."""

    def first_cells(columns: Sequence[int]) -> list[str]:
        return [row[wanted.margin + k] for row in first_rows for k in columns if wanted.margin + k < len(row)]

    if not all(map(is_number, first_cells(wanted.numbers)[:_CHECKED_CELLS])):  # pandas would take TRUE for 1
        return None
    cells_in_a_row = max(wanted.margin + wanted.width, *map(len, first_rows))
    is_one_block = bool(wanted.numbers) and max(wanted.numbers) - min(wanted.numbers) + 1 == len(wanted.numbers)
    longest = max((len(cell.encode()) for cell in first_cells(wanted.texts)), default=0)
    for decimal_mark in _decimal_marks(delimiter, first_cells(wanted.numbers)):
        text = _Text(lines, delimiter, decimal_mark, cells_in_a_row)
        with suppress(ValueError):
            if is_one_block and not wanted.texts and decimal_mark == ".":
                return _with_numpy(text, wanted)
            return _with_pandas(text, wanted, longest // _WORD + 1)
    return None


def _decimal_marks(delimiter: str, first_numbers: list[str]) -> list[str]:
    """Those to try. Unless semicolons separate the cells, a comma may also separate thousands."""
    if delimiter != "," and any(map(has_decimal_comma, first_numbers)):
        return [","]
    return [".", ","] if delimiter == ";" else ["."]


def _with_numpy(text: _Text, wanted: Wanted) -> Block | None:
    """Of the cells beside the numbers, one letter is kept, which shows whether they are blank."""
    first = min(wanted.numbers)
    end = first + len(wanted.numbers)
    row = [
        ("margin", "U1", (wanted.margin,)),
        ("left", "U1", (first,)),
        ("numbers", "f8", (len(wanted.numbers),)),
        ("right", "U1", (wanted.width - end,)),
        ("beyond", "U1", (text.cells_in_a_row - wanted.margin - wanted.width,)),
    ]
    rows = np.loadtxt(
        io.BytesIO(text.lines),
        dtype=[field for field in row if field[2] != (0,)],
        delimiter=None if text.delimiter == " " else text.delimiter,
        comments=None,
        quotechar='"',
        encoding="utf-8",
        ndmin=1,
    )
    if any((rows[side] != "").any() for side in ("margin", "beyond") if side in (rows.dtype.names or ())):
        return None
    numbers = rows["numbers"]
    if list(wanted.numbers) != sorted(wanted.numbers):
        numbers = numbers[:, np.array(wanted.numbers) - first]
    return Block([], numbers) if are_plain(numbers) else None


def _with_pandas(text: _Text, wanted: Wanted, words: int) -> Block | None:
    """Names are first read as so many words of bytes, which is quickest, and as categories if one is longer."""
    import pandas

    # Before 3.1, pandas makes an object of each name in bytes, and by default rounds the last digit wrongly.
    is_recent = tuple(map(int, pandas.__version__.split(".")[:2])) >= (3, 1)
    as_bytes = is_recent and words > 0
    text_columns = [wanted.margin + k for k in wanted.texts]
    types = {wanted.margin + k: "float64" for k in wanted.numbers}
    types |= dict.fromkeys(text_columns, f"S{words * _WORD}" if as_bytes else "category")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pandas.errors.DtypeWarning)  # of columns that are not wanted
        frame = pandas.read_csv(
            io.BytesIO(text.lines),
            sep=r"\s+" if text.delimiter == " " else text.delimiter,
            decimal=text.decimal_mark,
            names=range(text.cells_in_a_row),
            dtype=types,
            na_filter=False,
            skipinitialspace=True,
            **({} if is_recent else {"float_precision": "round_trip"}),
        )
    if not _has_whole_rows(frame, wanted):
        return None
    block = frames.block(frame, wanted._replace(texts=[]) if as_bytes else wanted)
    if block is None or not as_bytes:
        return block
    names = [np.ascontiguousarray(frame[k].to_numpy()) for k in text_columns]
    if any(map(_may_be_cut, names)):
        return _with_pandas(text, wanted, words=0)
    return block._replace(texts=[_coded(column) for column in names])


def _blanks(column: "Series") -> Booleans:
    if column.dtype.kind in "fiub":  # floats, integers or booleans
        return np.zeros(len(column), bool)
    blank = b"" if column.dtype.kind == "S" else ""
    return np.asarray(column.to_numpy() == blank)


def _has_whole_rows(frame: "DataFrame", wanted: Wanted) -> bool:
    """Whether the cells around the table are blank, and none that is needed is: pandas pads a short row with blanks."""
    last_needed = wanted.margin + wanted.least - 1
    if _blanks(frame[last_needed]).any():
        return False
    around = (*range(wanted.margin), *range(wanted.margin + wanted.width, frame.shape[1]))
    return all(_blanks(frame[k]).all() for k in around)


def _may_be_cut(names: NDArray[np.bytes_]) -> bool:
    """Whether some name fills its room to the last byte."""
    by_byte = names.view(np.uint8).reshape(len(names), names.itemsize)
    return bool(by_byte[:, -1].any())


def _coded(names: NDArray[np.bytes_]) -> Texts:
    """Equal names have equal words, and those are integers, which pandas numbers quickly.

    The names are numbered by their first word. Each further word splits those classes: a name in class c, whose word
    is number w of W, goes into the class c * W + w.
    """
    from pandas import factorize

    first, *others = names.view(np.uint64).reshape(len(names), -1).T
    codes, distinct = factorize(first, size_hint=_USUAL_DEMES)
    for word in others:
        if word.any():
            word_codes, distinct_words = factorize(word, size_hint=_USUAL_DEMES)
            codes, distinct = factorize(codes * len(distinct_words) + word_codes, size_hint=_USUAL_DEMES)
    spellings = np.empty(len(distinct), names.dtype)
    spellings[codes] = names
    return Texts([name.decode() for name in spellings.tolist()], codes.astype(np.int32))
