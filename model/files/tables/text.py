"""Text tables as spreadsheets, R and people write them.

The csv module splits the few lines that are examined one by one, and Arrow parses the many others in bulk. The
delimiter is detected here, as the csv module's sniffer fails on decimal commas and on titles.
"""

import csv
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import mode

import numpy as np

from ...entries import Booleans
from ...errors import SkerryError
from ..data import cells
from ..data.cells import COMMA_NUMBER
from ..data.content import Text
from ..data.sheet import ColumnRequest, Comment, Indices, ParsedColumns, Row, Sheet, TextColumn, trimmed

_COMMENT_MARKS = ("#", "//", "% ", "%%")
_QUOTED_COMMENT = '"# '  # as a spreadsheet saves a comment that holds a comma
_FILLER = b' \t,;|"'  # a line of nothing else is blank
_QUOTE_PAIRS = ('""', "''", "\u201c\u201d", "\u2018\u2019")  # those that the parsers do not remove
_GUARDED_STARTS = ("'=", "'+", "'-", "'@")  # as we guard labels in the CSV that we write
_OTHER_QUOTES = re.compile("[\"'\u201c\u2018]")
_COMMENT_OR_QUOTED_CELL = re.compile(
    rb"""
    ^\#.*                                                 # a comment, whose quotes mean nothing
    | (?:^|(?<=[,;\t|])) "(?:[^"]|"")*+" (?=[,;\t|]|$)    # a whole cell in quotes
    """,
    re.MULTILINE | re.VERBOSE,
)
_SIGN_OF_ROWS = re.compile(  # between two stray quotes
    rb"""
    ^"\n                                  # the first quote ends its line
    | [,;\t|]"$                           # the second is a cell by itself
    | \n.*[,;\t|].*[,;\t|][ ]*[0-9.]+\n    # a line between has three cells, and ends in a number
    """,
    re.VERBOSE,
)
_SNIFFED_LINES = 40  # the last ones, since titles may come first
_PIECE = 250_000  # bytes
_START_OF_LINE = 48  # bytes, which usually hold its first cell
_BYTES_PER_COLUMN = 20_000  # of what Arrow parses at a time, for which it sets up each column anew
_COMMA_BESIDE_TAB = re.compile(r",\s*\t|\t\s*,")
_TWO_NUMBERS_BETWEEN_TABS = re.compile(r"(?:^|\t)[0-9.,eE+-]+ +[0-9.,eE+-]+(?:\t|$)")


@dataclass(frozen=True)
class _Lines:
    """The lines of a text, as a `RowSource`.

    Line k is `data[starts[k]:ends[k]]`, and has the number `numbers[k]` in its file.
    """

    file: str
    data: bytes
    starts: Indices
    ends: Indices
    numbers: Indices
    delimiter: str = ","  # " " stands for any run of white space

    def text(self, k: int) -> str:
        return self.data[self.starts[k] : self.ends[k]].decode()

    def without(self, dropped: Booleans) -> "_Lines":
        kept = ~dropped if dropped.any() else slice(None)  # which spares a copy
        return replace(self, starts=self.starts[kept], ends=self.ends[kept], numbers=self.numbers[kept])

    def has_at(self, places: Indices, characters: Iterable[int]) -> Booleans:
        """Return whether the byte at each place is one of these."""
        table = np.zeros(256, bool)
        table[list(characters)] = True
        return table[np.frombuffer(self.data, np.uint8)[places]]

    def split(self, line: str, k: int) -> Row:
        """Return the cells of some text on line k, without padding or quotes."""
        if self.delimiter == " ":
            line = line.replace("\t", " ").strip()
        try:
            return _stripped(next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True)))
        except csv.Error:
            raise SkerryError(
                f"{self.file}, line {self.numbers[k]}: a cell is too long; check the quotes and separators"
            ) from None

    def cells(self, span: range) -> list[Row]:
        return [self.split(self.text(k), k) for k in span]

    def column(self, span: range, column: int) -> list[str]:
        return [self._cell(k, column) for k in span]

    def _cell(self, k: int, column: int) -> str:
        """Return one cell of line k. The rows of a matrix are long, so no more of one is split than is needed."""
        start = self.starts[k]
        row = self.split(self.data[start : min(start + _START_OF_LINE, self.ends[k])].decode(errors="ignore"), k)
        if len(row) <= column + 1:
            row = self.split(self.text(k), k)
        return row[column] if column < len(row) else ""

    def in_bulk(self, span: range, wanted: ColumnRequest) -> ParsedColumns | None:
        first_rows = self.cells(span[: 1 + 200 // wanted.width])
        block = _parse_in_bulk(self._joined(span), self.delimiter, first_rows, wanted)
        if block is None or len(block.numbers) != len(span):
            return None
        return block._replace(texts=[TextColumn(_stripped(spellings), codes) for spellings, codes in block.texts])

    def _joined(self, span: range) -> bytes:
        first, last = span[0], span[-1]
        if self.numbers[last] - self.numbers[first] == last - first:  # no comment lies between
            return self.data[self.starts[first] : self.ends[last]]
        bounds = zip(self.starts[first : last + 1].tolist(), self.ends[first : last + 1].tolist(), strict=True)
        return b"\n".join(self.data[start:end] for start, end in bounds)


def _stripped(row: Row) -> Row:
    """Return the cells without padding, and without the quotes that the parsers leave."""
    row = list(map(str.strip, row))
    return list(map(_unquoted, row)) if _OTHER_QUOTES.search("".join(row)) else row


def _unquoted(cell: str) -> str:
    if len(cell) > 1 and cell[0] + cell[-1] in _QUOTE_PAIRS:
        return cell[1:-1].strip()
    return cell[1:] if cell.startswith(_GUARDED_STARTS) else cell


def read_sheet(text: Text, demes: Collection[str] = (), delimiter: str = "") -> Sheet:
    """Return the table in a text. A row is no comment if it starts with one of `demes`, such as "#3"."""
    lines = _lines(text.name, text.data)
    lines = lines.without(_are_blank(lines))
    is_comment = _are_marked(lines)
    plain = lines if is_comment.all() else lines.without(is_comment)
    last = range(len(plain.starts))[-_SNIFFED_LINES:]
    delimiter = delimiter or _detect_delimiter([plain.text(k) for k in last])
    lines = replace(lines, delimiter=delimiter)

    comments = []
    if is_comment.any():
        width = mode(len(trimmed(row)) for row in replace(plain, delimiter=delimiter).cells(last[-5:]))
        names = {*demes, *cells.SPREADSHEET_ERRORS, *_marked_names(lines)}
        for k in np.flatnonzero(is_comment).tolist():
            comment = _comment(lines, k, width)
            if comment.name in names:
                is_comment[k] = False
            else:
                comments.append(comment)
    lines = lines.without(is_comment)
    if len(lines.numbers) == 0:
        raise SkerryError(f"{text.name} holds no table; it is empty or all comments")
    span = range(len(lines.numbers))
    sheet = Sheet(
        name=text.name,
        rows=lines,
        span=span,
        lines=lines.numbers,
        delimiter=delimiter,
        comments=tuple(comments),
        remarks=text.remarks,
    )
    return replace(sheet, margin=_margin(sheet))


def _margin(sheet: Sheet) -> int:
    """Count the columns on the left that are blank in the last rows, unless they hold more than titles further up."""
    margin = min(int(np.argmax([bool(cell) for cell in row])) for row in sheet.sample[-3:])
    return 0 if any(any(row[:margin]) for row in sheet.sample if len(row) > margin + 1) else margin


def _lines(name: str, data: bytes) -> _Lines:
    data = data.replace("\N{NO-BREAK SPACE}".encode(), b" ") if b"\xa0" in data else data
    ends = _places(data, "\n")
    numbers = np.arange(1, len(ends) + 2, dtype=np.int32)
    if b'"' in data and (np.searchsorted(_places(data, '"'), ends) % 2).any():
        data = _COMMENT_OR_QUOTED_CELL.sub(_on_one_line, data)
        stays = np.frombuffer(data, np.uint8)[ends] == ord("\n")
        ends, numbers = ends[stays], numbers[np.r_[True, stays]]
    if not data.endswith(b"\n"):
        ends = np.append(ends, np.int32(len(data)))
    starts = np.insert(ends[:-1] + 1, 0, 0)
    return _Lines(name, data or b"\n", starts, ends, numbers[: len(ends)])


def _on_one_line(cell: re.Match[bytes]) -> bytes:
    """Replace the line breaks within a quoted cell by spaces, unless it seems to be rows between two stray quotes."""
    return cell[0] if _SIGN_OF_ROWS.search(cell[0]) else cell[0].replace(b"\n", b" ")


def _places(data: bytes, character: str) -> Indices:
    """Return the offsets of a character. To spare memory, the file is searched piece by piece and they have 32 bits."""
    codes = np.frombuffer(data, np.uint8)
    pieces = (
        np.flatnonzero(codes[start : start + _PIECE] == ord(character)) + start
        for start in range(0, max(len(data), 1), _PIECE)
    )
    return np.concatenate([piece.astype(np.int32) for piece in pieces])


def _are_blank(lines: _Lines) -> Booleans:
    """Return whether each line is blank. Three bytes of each pick the few that need a closer look."""
    filler = _FILLER + b"\n"
    blank = lines.has_at(lines.starts, filler)
    if blank.any():
        last = lines.ends - 1
        blank &= lines.has_at(np.minimum(lines.starts + 1, last), filler) & lines.has_at(last, filler)
        blank |= lines.starts == lines.ends
    for k in np.flatnonzero(blank).tolist():
        blank[k] = not lines.text(k).strip(_FILLER.decode())
    return blank


def _are_marked(lines: _Lines) -> Booleans:
    """Return whether each line starts as a comment does."""
    marks = [mark for mark in b"#/%" if mark in lines.data]
    if not marks:
        return np.zeros(len(lines.starts), bool)
    marked = lines.has_at(lines.starts, [*marks, *b" \t"])
    for k in np.flatnonzero(marked).tolist():
        marked[k] = lines.text(k).lstrip().startswith(_COMMENT_MARKS)
    for k in range(len(marked)):
        if not marked[k] and not lines.text(k).lstrip().startswith(_QUOTED_COMMENT):
            break
        marked[k] = True
    return marked


def _marked_names(lines: _Lines) -> set[str]:
    """Return the cells that start with # and do not start a line. Those cannot be comments, and so are names."""
    delimiter = rb" \t" if lines.delimiter == " " else re.escape(lines.delimiter.encode())
    pattern = rb'#(?:(?<=[%b]#)|(?<=[%b][ "]#))[^%b"\n]+' % (delimiter, delimiter, delimiter)
    return {cell.decode().strip() for cell in set(re.findall(pattern, lines.data))} - {"#"}


def _comment(lines: _Lines, k: int, width: int) -> Comment:
    """Parse line k as a comment, in a table of about that width."""
    text = lines.text(k)
    row = trimmed(lines.split(text, k))
    is_shaped_like_a_row = len(row) > 1 and len(row) in (width, width + 1) and row[0].startswith("#")
    words = trimmed(lines.split(text.lstrip('#/% \t"'), k))
    return Comment(int(lines.numbers[k]), words, row[0] if is_shaped_like_a_row else "")


def _parse_in_bulk(lines: bytes, delimiter: str, first_rows: list[Row], wanted: ColumnRequest) -> ParsedColumns | None:
    """Parse many lines at once with Arrow. Return None if they hold anything unusual."""
    import pyarrow
    from pyarrow import csv

    names = [str(k) for k in range(max(wanted.margin + wanted.width, *map(len, first_rows)))]
    inner = names[wanted.margin : wanted.margin + wanted.width]
    types = dict.fromkeys(set(names) - set(inner), pyarrow.null())  # the cells around the table must be blank
    types |= {inner[k]: pyarrow.string() for k in wanted.texts} | {inner[k]: pyarrow.float64() for k in wanted.numbers}
    marks = [*cells.MISSING, *map(str.upper, cells.MISSING)]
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
            texts = [TextColumn(column.dictionary.to_pylist(), column.indices.to_numpy()) for column in coded]
            return ParsedColumns(texts, numbers)
    return None


def _decimal_marks(delimiter: str, first_rows: list[Row]) -> str:
    """Return the decimal marks to try. Unless semicolons separate the cells, a comma may also separate thousands."""
    has_commas = any(cells.has_decimal_comma(cell) for row in first_rows for cell in row if "," in cell)
    return ".," if delimiter == ";" or has_commas else "."


def _single_spaced(lines: bytes) -> bytes:
    """Reduce each run of white space between aligned columns to one space, as Arrow splits at every one."""
    codes = np.frombuffer(lines.replace(b"\t", b" "), np.uint8)
    is_spare = (codes == ord(" ")) & np.r_[True, codes[:-1] <= ord(" ")]
    return bytes(codes[~is_spare]).replace(b" \n", b"\n").rstrip()


def _detect_delimiter(lines: list[str]) -> str:
    """Return the delimiter of these lines: a semicolon, a bar, a comma, a tab, or " " for any white space."""
    lines = [re.sub(r'"[^"]*"', "q", line) for line in lines]  # nothing in quotes is a delimiter
    for delimiter in ";|":
        if _is_separated_by(delimiter, lines):
            return delimiter
    if _is_separated_by_commas(lines):
        return ","
    return "\t" if _is_separated_by_tabs(lines) else " "


def _is_separated_by(delimiter: str, lines: list[str]) -> bool:
    """Return whether most lines hold the character, and not just in the labels of a table with commas or tabs."""
    is_other_regular = _is_regular(",", lines) or _is_regular("\t", lines)
    is_usual = _mostly([_inner_count(delimiter, line) > 0 for line in lines])
    return is_usual and (_is_regular(delimiter, lines) or not is_other_regular)


def _is_separated_by_commas(lines: list[str]) -> bool:
    """Return whether most lines could be split at commas, and any tabs only pad those."""
    if not _mostly([_could_split_at_commas(line) for line in lines]):
        return False
    usual_tabs = mode(line.strip().count("\t") for line in lines)
    return usual_tabs == 0 or _mostly([bool(_COMMA_BESIDE_TAB.search(line)) for line in lines])


def _could_split_at_commas(line: str) -> bool:
    """Return whether a line has no white space to split at, or has a comma that is not a decimal comma."""
    words = line.split()
    return len(words) == 1 or any("," in word and not COMMA_NUMBER.fullmatch(word) for word in words)


def _is_separated_by_tabs(lines: list[str]) -> bool:
    """Return whether tabs separate cells, which may be blank or hold spaces, and do not just line up columns."""
    has_blank_diagonal = all(line.split("\t")[-k:][:1] == [""] for k, line in enumerate(lines[:-4:-1], 1))
    has_single_tabs = _mostly(["\t" in line and "\t\t" not in line for line in map(str.strip, lines)])
    return (has_blank_diagonal or has_single_tabs) and not any(map(_TWO_NUMBERS_BETWEEN_TABS.search, lines))


def _is_regular(delimiter: str, lines: list[str]) -> bool:
    """Return whether the delimiter splits every line, and into the same number of cells."""
    counts = {_inner_count(delimiter, line) for line in lines}
    return len(counts) == 1 and 0 not in counts


def _inner_count(delimiter: str, line: str) -> int:
    """Count the delimiters before the end of the last cell."""
    return line.rstrip(delimiter + " \t").count(delimiter)


def _mostly(votes: list[bool]) -> bool:
    """Return whether over two thirds of the lines agree, or half of them with the last, which is seldom a title."""
    agreeing = sum(votes)
    return 2 * agreeing >= len(votes) if votes[-1:] == [True] else 3 * agreeing > 2 * len(votes)
