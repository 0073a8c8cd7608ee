"""pandas frames as sheets. R's data frames, labelled arrays and large text tables come this way too."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..errors import SkerryError
from .cells import are_plain
from .sheet import Block, Row, Sheet, Texts, Wanted

if TYPE_CHECKING:
    from pandas import DataFrame, Series


@dataclass(frozen=True)
class _FrameRows:
    """The header is row 0, and the frame's rows follow."""

    frame: "DataFrame"

    def cells(self, span: range) -> list[Row]:
        header = [as_cells(self.frame.columns)] if 0 in span else []
        return header + [as_cells(row) for row in self._part(span).to_numpy(object).tolist()]

    def column(self, span: range, column: int) -> list[str]:
        heading = [self.frame.columns[column]] if 0 in span else []
        return as_cells([*heading, *self._part(span).iloc[:, column]])

    def in_bulk(self, span: range, wanted: Wanted) -> Block | None:
        return block(self._part(span), wanted)

    def _part(self, span: range) -> "DataFrame":
        return self.frame.iloc[max(span.start - 1, 0) : span.stop - 1]


def as_cells(values: Iterable[object]) -> Row:
    return ["" if value is None else str(value).strip() for value in values]


def sheet(frame: "DataFrame", name: str = "the frame") -> Sheet:
    """The rows of the frame's CSV file. An index that only counts the rows is left out."""
    if not hasattr(frame, "iloc"):
        raise SkerryError(f"{name} is not one of pandas; convert it, as with to_pandas(), or save it as CSV")
    if frame.index.nlevels > 1:  # as stack() and groupby() give
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise SkerryError(f"{name} holds no table; it is empty")
    is_square = len(frame) == len(frame.columns)
    has_same_labels = is_square and sorted(map(str, frame.index)) == sorted(map(str, frame.columns))
    if has_same_labels or not np.array_equal(frame.index, np.arange(len(frame))):
        corner = "" if is_square else frame.index.name  # a blank one marks a square table as a matrix
        labels = frame.index.to_frame(name=corner or "")
        frame = _side_by_side(labels, frame)
    span = range(len(frame) + 1)
    return Sheet(name=name, rows=_FrameRows(frame), span=span, lines=np.arange(1, len(span) + 1), has_header=True)


def _side_by_side(left: "DataFrame", right: "DataFrame") -> "DataFrame":
    import pandas

    return pandas.concat([left.reset_index(drop=True), right.reset_index(drop=True)], axis=1)


def block(frame: "DataFrame", wanted: Wanted) -> Block | None:
    """The wanted columns; None if a number is missing, negative or too large, or is not stored as a number."""
    columns = frame.iloc[:, [wanted.margin + k for k in wanted.numbers]]
    if any(dtype.kind not in "fiu" for dtype in set(columns.dtypes)):
        return None
    numbers = columns.to_numpy(np.float64, na_value=np.nan)
    if not are_plain(numbers):
        return None
    return Block([_texts(frame.iloc[:, wanted.margin + k]) for k in wanted.texts], numbers)


def _texts(column: "Series") -> Texts:
    codes, distinct = column.factorize(use_na_sentinel=False)
    return Texts(as_cells(distinct.tolist()), codes)
