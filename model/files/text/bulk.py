"""Many lines of a text table at once, through Arrow. The result is None wherever the lines hold anything unusual."""

from contextlib import suppress

import numpy as np

from ..data.cells import MISSING, has_decimal_comma
from ..data.sheet import Block, Row, Texts, Wanted

_BYTES_PER_COLUMN = 20_000  # of what Arrow parses at a time, for which it sets up each column anew


def parse(lines: bytes, delimiter: str, first_rows: list[Row], wanted: Wanted) -> Block | None:
    import pyarrow
    from pyarrow import csv

    names = [str(k) for k in range(max(wanted.margin + wanted.width, *map(len, first_rows)))]
    inner = names[wanted.margin : wanted.margin + wanted.width]
    types = dict.fromkeys(set(names) - set(inner), pyarrow.null())  # the cells around the table must be blank
    types |= {inner[k]: pyarrow.string() for k in wanted.texts} | {inner[k]: pyarrow.float64() for k in wanted.numbers}
    marks = [*MISSING, *map(str.upper, MISSING)]
    at_a_time = max(2**20, _BYTES_PER_COLUMN * len(names))
    for decimal_mark in _decimal_marks(delimiter, first_rows):
        with suppress(pyarrow.ArrowInvalid):
            table = csv.read_csv(
                pyarrow.BufferReader(_single_spaced(lines) if delimiter == " " else lines),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=min(at_a_time, len(lines) + 1)),
                csv.ParseOptions(delimiter=delimiter),
                csv.ConvertOptions(
                    column_types=types, include_columns=list(types), null_values=marks, decimal_point=decimal_mark
                ),
            )
            numbers = np.array([table[inner[k]].to_numpy() for k in wanted.numbers]).reshape(-1, len(table)).T
            coded = [table[inner[k]].dictionary_encode().combine_chunks() for k in wanted.texts]
            texts = [Texts(column.dictionary.to_pylist(), column.indices.to_numpy()) for column in coded]
            return Block(texts, numbers)
    return None


def _decimal_marks(delimiter: str, first_rows: list[Row]) -> str:
    """Those to try. Unless semicolons separate the cells, a comma may also separate thousands."""
    has_commas = any(has_decimal_comma(cell) for row in first_rows for cell in row if "," in cell)
    return ".," if delimiter == ";" or has_commas else "."


def _single_spaced(lines: bytes) -> bytes:
    """Columns that are lined up have runs of white space between them, and Arrow splits at each character."""
    codes = np.frombuffer(lines.replace(b"\t", b" "), np.uint8)
    is_spare = (codes == ord(" ")) & np.r_[True, codes[:-1] <= ord(" ")]
    return bytes(codes[~is_spare]).replace(b" \n", b"\n").rstrip()
