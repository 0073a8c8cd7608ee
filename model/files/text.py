"""Text tables as spreadsheets, R and people write them, read into rows of cells."""

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ..errors import SkerryError

MAX_BYTES = 500_000_000

COMMA_NUMBER = re.compile(r"[-+]?[0-9]*,[0-9]+(?:[eE][-+]?[0-9]+)?\s?%?")
_BYTE_ORDER_MARKS = {  # UTF-32 comes first, since its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMENT_STARTS = ("#", "//", "% ", "%%")
_QUOTE_PAIRS = ("''", "\u201c\u201d", "\u2018\u2019")  # those that the csv module does not remove
_OPENING_QUOTES = "'\u201c\u2018"
_GUARDED_STARTS = ("'=", "'+", "'-", "'@")  # as we guard labels in the CSV that we write
_COMMA_BESIDE_TAB = re.compile(r",\s*\t|\t\s*,")
_TWO_NUMBERS_BETWEEN_TABS = re.compile(r"(?:^|\t)[0-9.,eE+-]+ +[0-9.,eE+-]+(?:\t|$)")


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything, without trailing blanks, and the line of each."""

    name: str
    rows: list[list[str]]
    lines: list[int]
    delimiter: str = ""
    comment: str = ""  # the last comment before the first row, which may be a header

    def error(self, row: int, cause: str) -> SkerryError:
        return SkerryError(f"{self.name}, line {self.lines[row]}: {cause}")

    def after(self, count: int) -> "Sheet":
        """The sheet without its first `count` rows."""
        return Sheet(self.name, self.rows[count:], self.lines[count:], self.delimiter, self.comment)

    def require_width(self, width: int) -> None:
        for k, row in enumerate(self.rows):
            if len(row) != width:
                raise self.error(k, f"this row has {len(row)} cells where {width} are expected; fill or remove cells")


def require_file(path: Path, most: int = MAX_BYTES) -> None:
    if not path.is_file():
        raise SkerryError(f"there is no file {path}; check the path")
    size = path.stat().st_size
    if size > most:
        raise SkerryError(f"{path.name} has {size:,} bytes, and the limit is {most:,}; use a sparse format")


def decoded(path: Path, most: int = MAX_BYTES) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark; failing those, Windows' Western code page."""
    require_file(path, most)
    data = path.read_bytes()
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise SkerryError(f"{path.name} is not a text file; save it as CSV, or give it the suffix of its format")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # the byte-order mark, and DOS's end of file
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, one of the two bytes of an ASCII character is zero: the second, if it is little-endian.
    sample = data[:400]
    if sample.count(0) <= len(sample) / 4:
        return "utf-8"
    return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"


def read_sheet(path: Path) -> Sheet:
    """The cells of a text file, whose delimiter is judged from its last lines, since titles may come first."""
    lines, line_numbers, comment = _content_lines(path)
    delimiter = _delimiter(lines[-40:])
    rows = []
    for number, line in zip(line_numbers, lines, strict=True):
        try:
            rows.append(split(line, delimiter))
        except csv.Error:
            raise SkerryError(
                f"{path.name}, line {number}: a cell is too long; check the quotes and separators"
            ) from None
    return sheet(path.name, rows, line_numbers, delimiter, comment)


def _content_lines(path: Path) -> tuple[list[str], list[int], str]:
    """The lines that are neither blank nor comments, their numbers, and the last comment above them all."""
    lines: list[str] = []
    line_numbers = []
    comment = ""
    all_lines = decoded(path).replace("\N{NO-BREAK SPACE}", " ").split("\n")
    for number, line in enumerate(all_lines, 1):
        bare = line.lstrip()
        if not lines and bare.startswith((*_COMMENT_STARTS, '"# ')):  # a spreadsheet may have quoted the comment
            comment = bare.lstrip('#/% "')
        elif bare and not bare.startswith(_COMMENT_STARTS):
            lines.append(line)
            line_numbers.append(number)
    return lines, line_numbers, comment


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without padding or quotes. The delimiter " " stands for any run of white space."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    elif delimiter == " ":
        cells = line.split()
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    if any(quote in line for quote in _OPENING_QUOTES):
        return [_unquoted(cell) for cell in cells]
    return cells


def _unquoted(cell: str) -> str:
    if len(cell) > 1 and cell[0] + cell[-1] in _QUOTE_PAIRS:
        return cell[1:-1].strip()
    if cell.startswith(_GUARDED_STARTS):
        return cell[1:]
    return cell


def sheet(name: str, rows: list[list[str]], lines: list[int], delimiter: str = "", comment: str = "") -> Sheet:
    """Drop blank rows, trailing blanks, and blank columns on the left."""
    for row in rows:
        while row and not row[-1]:
            row.pop()
    lines = [line for line, row in zip(lines, rows, strict=True) if row]
    rows = [row for row in rows if row]
    if not rows:
        raise SkerryError(f"{name} holds no table; it is empty or all comments")
    return Sheet(name, _without_margin(rows), lines, delimiter, comment)


def _without_margin(rows: list[list[str]]) -> list[list[str]]:
    """Drop the columns on the left that are blank in the last rows, unless they hold more than titles further up."""
    margin = min(map(_leading_blanks, rows[-3:]))
    if margin == 0:
        return rows
    if any(any(row[:margin]) for row in rows if len(row) > margin + 1):
        return rows
    # A title that lies wholly in the margin keeps its last cell.
    return [row[margin:] or row[-1:] for row in rows]


def _leading_blanks(row: list[str]) -> int:
    return next(k for k, cell in enumerate(row) if cell)


def _delimiter(lines: list[str]) -> str:
    """What separates the cells: a semicolon, a bar, a comma, a tab, or " " for any white space."""
    lines = [re.sub(r'"[^"]*"', "q", line) for line in lines]  # nothing in quotes is a delimiter
    for delimiter in ";|":
        if _is_separated_by(delimiter, lines):
            return delimiter
    if _is_separated_by_commas(lines):
        return ","
    if _is_separated_by_tabs(lines):
        return "\t"
    return " "


def _is_separated_by(delimiter: str, lines: list[str]) -> bool:
    """Whether most lines hold the character, and not just in the labels of a table with commas or tabs."""
    if not _mostly([_inner_count(delimiter, line) > 0 for line in lines]):
        return False
    if _is_regular(delimiter, lines):
        return True
    return not _is_regular(",", lines) and not _is_regular("\t", lines)


def _is_separated_by_commas(lines: list[str]) -> bool:
    """Whether most lines could be split at commas, and any tabs only pad those."""
    if not _mostly([_could_split_at_commas(line) for line in lines]):
        return False
    tab_counts = Counter(line.strip().count("\t") for line in lines)
    usual_tabs, _ = tab_counts.most_common(1)[0]
    return usual_tabs == 0 or _mostly([bool(_COMMA_BESIDE_TAB.search(line)) for line in lines])


def _could_split_at_commas(line: str) -> bool:
    """Whether a line has no white space to split at, or has a comma that is not a decimal comma."""
    words = line.split()
    return len(words) == 1 or any("," in word and not COMMA_NUMBER.fullmatch(word) for word in words)


def _is_separated_by_tabs(lines: list[str]) -> bool:
    """Tabs that only line up columns are spaces; real ones separate cells that may be blank or hold spaces."""
    if not _mostly(["\t" in line and "\t\t" not in line for line in map(str.strip, lines)]):
        return False
    return not any(map(_TWO_NUMBERS_BETWEEN_TABS.search, lines))


def _is_regular(delimiter: str, lines: list[str]) -> bool:
    """Whether the delimiter splits every line, and into the same number of cells."""
    counts = {_inner_count(delimiter, line) for line in lines}
    return len(counts) == 1 and 0 not in counts


def _inner_count(delimiter: str, line: str) -> int:
    """How often a delimiter occurs before the end of the last cell."""
    return line.rstrip(delimiter + " \t").count(delimiter)


def _mostly(votes: list[bool]) -> bool:
    """Whether over two thirds of the lines agree, or half of them with the last, which is least likely a title."""
    if not votes:
        return False
    ayes = sum(votes)
    if votes[-1]:
        return 2 * ayes >= len(votes)
    return 3 * ayes > 2 * len(votes)
