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
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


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
        return Sheet(self.name, self.rows[count:], self.lines[count:], self.delimiter, self.comment)


def require_file(path: Path, most: int = MAX_BYTES) -> None:
    if not path.is_file():
        raise SkerryError(f"there is no file {path}; check the path")
    if path.stat().st_size > most:
        raise SkerryError(
            f"{path.name} has {path.stat().st_size:,} bytes, and the limit is {most:,}; use a sparse format"
        )


def decoded(path: Path, most: int = MAX_BYTES) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark; failing those, Windows' Western code page."""
    require_file(path, most)
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:400].count(0) > len(data[:400]) / 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise SkerryError(f"{path.name} is not a text file; save it as CSV, or give it the suffix of its format")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_sheet(path: Path) -> Sheet:
    numbered: list[tuple[int, str]] = []
    comment = ""
    for number, line in enumerate(decoded(path).replace("\N{NO-BREAK SPACE}", " ").split("\n"), 1):
        bare = line.lstrip()
        if bare.startswith(("#", "//", "% ", "%%")) or (bare.startswith('"# ') and not numbered):
            comment = comment if numbered else bare.lstrip('#/% "')
        elif bare:
            numbered.append((number, line))
    delimiter = _delimiter([line for _, line in numbered[-40:]])
    rows = []
    for number, line in numbered:
        try:
            rows.append(split(line, delimiter))
        except csv.Error:
            raise SkerryError(
                f"{path.name}, line {number}: a cell is too long; check the quotes and separators"
            ) from None
    return sheet(path.name, rows, [number for number, _ in numbered], delimiter, comment)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    cells = [cell.strip() for cell in cells]
    return [_unquoted(cell) for cell in cells] if any(mark in line for mark in "'\u201c\u2018") else cells


def _unquoted(cell: str) -> str:
    if len(cell) > 1 and cell[0] + cell[-1] in ("''", "\u201c\u201d", "\u2018\u2019"):
        return cell[1:-1].strip()
    return cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell  # as we guard labels in the CSV that we write


def sheet(name: str, rows: list[list[str]], lines: list[int], delimiter: str = "", comment: str = "") -> Sheet:
    """Drop blank rows, trailing blanks, and blank columns on the left."""
    for row in rows:
        while row and not row[-1]:
            row.pop()
    kept = [k for k, row in enumerate(rows) if row]
    if not kept:
        raise SkerryError(f"{name} holds no table; it is empty or all comments")
    margin = min(next(k for k, cell in enumerate(rows[k]) if cell) for k in kept[-3:])
    if margin and all(not any(rows[k][:margin]) or len(rows[k]) <= margin + 1 for k in kept):
        rows = [row[margin:] or row[-1:] for row in rows]
    return Sheet(name, [rows[k] for k in kept], [lines[k] for k in kept], delimiter, comment)


def _delimiter(lines: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "q", line) for line in lines]

    def mostly(test: list[bool]) -> bool:
        return (2 * sum(test) >= len(test) > 0 and test[-1]) or 3 * sum(test) > 2 * len(test)

    def regular(delimiter: str) -> bool:
        counts = {line.rstrip(delimiter + " \t").count(delimiter) for line in bare}
        return len(counts) == 1 and 0 not in counts

    for delimiter in ";|":
        in_labels = not regular(delimiter) and (regular(",") or regular("\t"))
        if mostly([delimiter in line.rstrip(delimiter + " \t") for line in bare]) and not in_labels:
            return delimiter
    words = [line.split() for line in bare]
    if mostly(
        [any("," in word and not COMMA_NUMBER.fullmatch(word) for word in line) or len(line) == 1 for line in words]
    ):
        tabs = Counter(line.strip().count("\t") for line in bare).most_common(1)[0][0]
        if not tabs or mostly([bool(re.search(r",\s*\t|\t\s*,", line)) for line in bare]):
            return ","
    # Tabs that only line up columns are spaces; real ones separate cells that may be blank or hold spaces.
    if mostly(["\t" in line.strip() and "\t\t" not in line.strip() for line in bare]):
        spaced = re.compile(r"(?:^|\t)[0-9.,eE+-]+ +[0-9.,eE+-]+(?:\t|$)")
        return " " if any(map(spaced.search, bare)) else "\t"
    return " "
