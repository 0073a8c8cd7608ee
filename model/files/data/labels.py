"""Matching the labels of a matrix's rows to those of its columns."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...errors import listing, quoted
from . import cells
from .connections import numbered_names
from .sheet import Sheet

_TOTAL = re.compile(
    r"(?:(?:grand|row|col|column)[ ._]?)?(?:totals?|sums?|all|margin|totale|totaal|totalt|summe|somme|suma|soma|gesamt"
    r"|mean|average|median|max|min)"
)
_RESERVED_IN_R = {"if", "else", "repeat", "while", "function", "for", "in", "next", "break", "TRUE", "FALSE", "NULL"}
_RESERVED_IN_R |= {"Inf", "NaN", "NA"}


class Match(NamedTuple):
    """The column of each row's deme, or None if it has none, and a note on any difference in spelling."""

    columns: list[int | None]
    note: str = ""


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label.casefold().rstrip(":")))


def counts_up(labels: Sequence[str], prefix: str = "") -> bool:
    """Return whether the labels are 0, 1, 2, ... or 1, 2, 3, ..., each after the prefix."""
    from_one = [prefix + name for name in numbered_names(len(labels))]
    return list(labels) in (from_one, [prefix + "0", *from_one[:-1]])


def _as_in_R(label: str) -> str:
    """Return the name that R's make.names gives a column, as data.frame and read.csv call it."""
    start = "" if re.match(r"[^\W\d_]|\.(?![0-9])", label) else "X"
    name = start + re.sub(r"[^\w.]", ".", label)
    return name + "." if name in _RESERVED_IN_R else name


_SPELLINGS: dict[str, Callable[[str], str]] = {  # ways for two labels to be the same, strictest first
    "": str,
    "only in case": str.casefold,
    "as R changes the names of columns": _as_in_R,
    "in case, and as R changes the names of columns": lambda label: _as_in_R(label).casefold(),
}


def match(names: Sequence[str], headings: Sequence[str]) -> Match:
    """Match rows to columns, by the strictest spelling under which the most rows have a column."""
    made_up_by_R = ["V" + name for name in names]  # for columns that had no names
    if names and set(made_up_by_R) <= set(headings):
        names = made_up_by_R
    best = Match([None] * len(names))
    for how, spelling in _SPELLINGS.items():
        down, across = list(map(spelling, names)), list(map(spelling, headings))
        times_down, times_across = Counter(down), Counter(across)
        place = {name: k for k, name in enumerate(across) if times_down[name] == times_across[name] == 1}
        columns = [place.get(name) for name in down]
        if columns.count(None) < best.columns.count(None):
            best = Match(columns, how and _note(names, headings, columns, how))
        if None not in best.columns:
            break
    return best


def _note(names: Sequence[str], headings: Sequence[str], columns: list[int | None], how: str) -> str:
    pairs = [(name, headings[k]) for name, k in zip(names, columns, strict=True) if k is not None]
    changed = [f"{quoted(heading)} is {quoted(name)}" for name, heading in pairs if name != heading]
    return f"the labels of the columns differ from those of the rows {how}: {listing(changed, 3)}"


def require_distinct(names: Sequence[str], sheet: Sheet, *, down_rows: bool) -> None:
    """Refuse a blank or repeated name. The names stand down the rows of the sheet, or else across its first row."""
    seen = set()
    for k, name in enumerate(names):
        row = k if down_rows else 0
        if not name or name in cells.SPREADSHEET_ERRORS:
            raise sheet.error(row, f"among the labels, {cells.fault(name)}; put the deme's name there")
        if name in seen:
            raise sheet.error(row, f"the label {quoted(name)} is repeated; give each deme a name of its own")
        seen.add(name)
