"""Converting pandas frames to sheets. R's data frames and labelled arrays come this way too."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...errors import SkerryError
from ..data.sheet import ColumnRequest, ParsedColumns, Row, Sheet, TextColumn

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class _FrameRows:
    """A frame as a `RowSource`. The header is row 0, and the frame's rows follow."""

    frame: "DataFrame"

    def cells(self, span: range) -> list[Row]:
        header = [as_cells(self.frame.columns)] if 0 in span else []
        return header + [as_cells(row) for row in self._part(span).to_numpy(object).tolist()]

    def column(self, span: range, column: int) -> list[str]:
        heading = [self.frame.columns[column]] if 0 in span else []
        return as_cells([*heading, *self._part(span).iloc[:, column]])

    def in_bulk(self, span: range, wanted: ColumnRequest) -> ParsedColumns | None:
        frame = self._part(span)
        columns = frame.iloc[:, list(wanted.numbers)]
        if any(dtype.kind not in "fiu" for dtype in set(columns.dtypes)):
            return None
        numbers = columns.to_numpy(np.float64, na_value=np.nan)
        coded = [frame.iloc[:, k].factorize(use_na_sentinel=False) for k in wanted.texts]
        texts = [TextColumn(as_cells(distinct.tolist()), codes) for codes, distinct in coded]
        return ParsedColumns(texts, numbers)

    def _part(self, span: range) -> "DataFrame":
        return self.frame.iloc[max(span.start - 1, 0) : span.stop - 1]


def as_cells(values: Iterable[object]) -> Row:
    return ["" if value is None else str(value).strip() for value in values]


def sheet(frame: "DataFrame", name: str = "the frame") -> Sheet:
    """Return the rows of the frame's CSV file. An index that only counts the rows is left out."""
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
        frame = frame.rename_axis(corner or "").reset_index(allow_duplicates=True)
    span = range(len(frame) + 1)
    return Sheet(name=name, rows=_FrameRows(frame), span=span, lines=np.arange(1, len(span) + 1), has_header=True)
