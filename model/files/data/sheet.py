"""A table as rows of cells, from a text file, a workbook or a frame, before any row or column has a meaning.

A table may have ten million rows. So its layout is judged from the first and last few, which alone become lists of
strings, and `body.py` then reads the chosen columns in bulk.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ...caching import cached_property
from ...entries import Entries
from ...errors import SkerryError, listing, quoted

Row = list[str]
Indices = NDArray[np.signedinteger]  # of 32 bits where there may be very many

_SAMPLED_CELLS = 2_000  # at each end of a table


class TextColumn(NamedTuple):
    """A column of text, whose cell in row k is `spellings[codes[k]]`."""

    spellings: list[str]
    codes: Indices

    @classmethod
    def of(cls, column: Iterable[str], known: dict[str, int] | None = None) -> "TextColumn":
        """Encode a column of cells. `known` has the codes of earlier spellings, and gains the new ones."""
        code_of = {} if known is None else known
        codes = np.array([code_of.setdefault(cell, len(code_of)) for cell in column], np.int32)
        return cls(list(code_of), codes)


class ColumnRequest(NamedTuple):
    """The columns to read as text and as numbers, of a table that has `width` columns after `margin` blank ones.

    A row may stop after `least` columns, as the rest are notes.
    """

    width: int
    least: int
    texts: Sequence[int]
    numbers: Sequence[int]
    margin: int = 0


class ParsedColumns(NamedTuple):
    """The requested columns of some rows.

    `numbers` has shape (rows, columns of numbers), with NaN for a missing one.
    """

    texts: list[TextColumn]
    numbers: Entries


class RowSource(Protocol):
    """The source of a sheet's cells. No row is blank, and no cell is padded."""

    def cells(self, span: range) -> list[Row]:
        """Return these rows, with any blank cells at their ends."""

    def column(self, span: range, column: int) -> list[str]:
        """Return one cell of each of these rows."""

    def in_bulk(self, span: range, wanted: ColumnRequest) -> ParsedColumns | None:
        """Parse the columns quickly, with doubles for numbers.

        Return None if a row is incomplete or an entry unusual.
        """


class Comment(NamedTuple):
    """A line of a text file that starts with a comment mark."""

    line: int
    cells: Row  # without the mark that makes it a comment
    name: str = ""  # if it has the shape of a row, the first cell, with that mark


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """A table: the rows in `span`, without the `margin` of blank columns on their left. Row 0 is the span's first.

    Attributes:
        lines: The line of the file that each of `rows` stands on.
        has_header: The first row is known to be a header, as in a frame.
        ignored: Phrases for what has been left out, other than the comments.
    """

    name: str
    rows: RowSource
    span: range
    lines: Indices
    margin: int = 0
    delimiter: str = ""
    has_header: bool = False
    comments: tuple[Comment, ...] = ()
    ignored: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()  # as in Text

    def __len__(self) -> int:
        return len(self.span)

    def row(self, k: int) -> Row:
        """Return row k without trailing blanks. A title that lies wholly in the margin keeps its last cell."""
        index = self.span[k]
        (cells,) = self.rows.cells(range(index, index + 1))
        cells = trimmed(cells)
        return cells[self.margin :] or cells[-1:] or [""]

    @cached_property
    def first(self) -> Row:
        return self.row(0)

    @cached_property
    def sample(self) -> list[Row]:
        """All the rows of a small table, and the first and last of a large one."""
        if len(self) == 0:
            return []
        count = max(3, _SAMPLED_CELLS // max(len(self.row(-1)), len(self.row(len(self) // 2)), 20))
        if len(self) <= 2 * count:
            return [self.row(k) for k in range(len(self))]
        return [self.row(k) for k in (*range(count), *range(-count, 0))]

    @cached_property
    def usual_width(self) -> int:
        """The commonest width below the first row, and the greater in a tie.

        Single cells may be titles, so count last.
        """
        counts = Counter(map(len, self.sample[1:] or self.sample))
        widths = [width for width in counts if width > 1]
        return max(widths, key=lambda width: (counts[width], width), default=1)

    @property
    def header_is_one_short(self) -> bool:
        """Whether the first row has fewer cells than the next, blanks included, as R writes a header over row names."""
        rows = self.rows.cells(self.span[:2])
        return len(rows) == 2 and len(rows[0]) == len(rows[1]) - 1

    def sampled(self, column: int) -> list[str]:
        """Return the cells of the sample in one column."""
        return [row[column] if column < len(row) else "" for row in self.sample]

    def column(self, column: int) -> list[str]:
        return self.rows.column(self.span, self.margin + column)

    def line(self, k: int) -> int:
        return int(self.lines[self.span[k]])

    def place(self, k: int) -> str:
        """Say where row k stands, for a message."""
        return f"{self.name}, row {quoted(self.row(k)[0])}" if self.has_header else f"{self.name}, line {self.line(k)}"

    def error(self, k: int, cause: str) -> SkerryError:
        return SkerryError(f"{self.place(k)}: {cause}")

    def part(self, start: int, stop: int | None = None) -> "Sheet":
        return replace(self, span=self.span[start:stop])

    def ignoring(self, *phrases: str) -> "Sheet":
        return replace(self, ignored=(*self.ignored, *phrases))

    @property
    def comment_above(self) -> Comment | None:
        """The last comment before the first row, which may be a header."""
        return next((comment for comment in self.comments[::-1] if comment.line < self.line(0)), None)

    def using(self, comment: Comment) -> "Sheet":
        """Return the sheet without a comment that has turned out to be its header, and so is not ignored."""
        return replace(self, comments=tuple(other for other in self.comments if other is not comment))

    @property
    def left_out(self) -> tuple[str, ...]:
        """A phrase for each thing that is ignored."""
        lines = [comment.line for comment in self.comments]
        phrase = f"the comment on line {lines[0]}" if len(lines) == 1 else f"the comments on lines {listing(lines)}"
        return (phrase, *self.ignored) if lines else self.ignored


def trimmed(cells: Row) -> Row:
    """Return a row without its trailing blanks."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def columns_in_words(headings: Sequence[str], columns: Sequence[int]) -> str:
    """Name columns for a message: by their headings, or failing that by their numbers."""
    shown = [quoted(headings[k]) if headings[k] else str(k + 1) for k in columns]
    return f"column{'s' if len(columns) > 1 else ''} {listing(shown, 20)}"
