"""Whether a list of edges has a header, and which of its columns hold the source, the destination and the weight."""

import re
from statistics import mode
from typing import NamedTuple

from ...errors import SkerryError, listing, quoted
from ..data import headings
from ..data.cells import has_number, is_entry, is_missing
from ..data.headings import ROLES
from ..data.sheet import Row, Sheet
from ..options import Options

IS_UNDIRECTED = {"directed": False, "undirected": True, "mutual": True}  # in the column Type, as Gephi writes it
_ALMOST_A_NUMBER = re.compile(r"[\W_]*[0-9][^A-Za-z]*(?:e-?[0-9]+)?")  # such as <0.001


class Columns(NamedTuple):
    """`header` has a heading for each column of `rows`, which may be blank. The others are places in it."""

    rows: Sheet
    header: Row
    source: int
    destination: int
    weight: int | None
    direction: int | None  # says of each edge whether it is directed

    @property
    def unused(self) -> list[int]:
        used = (self.source, self.destination, self.weight, self.direction)
        return [k for k in range(len(self.header)) if k not in used]

    def in_words(self, column: int) -> str:
        return quoted(self.header[column]) if self.header[column] else f"column {column + 1}"


def is_surely_header(sheet: Sheet, options: Options) -> bool:
    first = sheet.first
    chosen_headings = [name for name in options.chosen_columns if not headings.is_column_number(name)]
    if any(headings.find(first, name) is not None for name in chosen_headings):
        return True
    if sheet.has_header or (not first[0] and counts_columns(first[1:])):
        return True
    if not first[0]:
        return not has_number(first)
    # Without a word where a weight should stand, even "source,sink" may be an edge; and a weight may be the formula m.
    if len(first) == 2 or options.takes_formulas or _has_weight(first):
        return False
    return headings.names_both_ends(first) or headings.role(first[-1]) == "weight"


def may_be_header(first: Row) -> bool:
    """Beside headings of the two ends, that of the weights may be a year, or the 0 that pandas' stack gives them."""
    are_ends = headings.names_both_ends(first) or first[:2] == ["level_0", "level_1"]
    return not _has_weight(first) or (are_ends and first[-1].isdecimal())


def _has_weight(row: Row) -> bool:
    """Or an attempt at one."""
    return has_number(row) or is_missing(row[-1]) or bool(_ALMOST_A_NUMBER.fullmatch(row[-1]))


def counts_columns(first: Row) -> bool:
    """Whether a row is the header that pandas writes for columns without names."""
    return len(first) > 1 and first == [str(k) for k in range(len(first))]


def find(sheet: Sheet, has_header: bool, options: Options) -> Columns:
    rows = sheet.part(1) if has_header else sheet
    if len(rows) == 0:
        raise sheet.error(0, "there is a header but no edge; add rows of source, destination and weight")
    width = mode(map(len, rows.sample))
    if has_header:
        header = _padded_header(sheet, width)
    else:
        rows, header = _header_in_comment(rows, width, options)

    if options.chosen_columns:
        places = headings.chosen(header, options.chosen_columns, sheet.name)
        if len(set(places)) < len(places):
            raise SkerryError("columns names one column twice; give the source, the destination and any weight")
        column_of = dict(zip(ROLES, places, strict=False))
    else:
        column_of = _by_heading_or_order(sheet, rows, header, options)
    directions = [k for k in range(len(header)) if k not in column_of.values() and _holds_directions(rows, header, k)]
    return Columns(
        rows=rows,
        header=header,
        source=column_of["source"],
        destination=column_of["destination"],
        weight=column_of.get("weight"),
        direction=directions[0] if directions else None,
    )


def _padded_header(sheet: Sheet, width: int) -> Row:
    """R writes no heading above its row numbers. A spreadsheet then adds the missing cell, but on the wrong side."""
    blanks = [""] * (width - len(sheet.first))
    numbers = sheet.part(1).sampled(0)
    are_row_numbers = all(map(str.isdecimal, numbers)) and len(set(numbers)) == len(numbers)
    return blanks + sheet.first if sheet.header_is_one_short or are_row_numbers else sheet.first + blanks


def _header_in_comment(rows: Sheet, width: int, options: Options) -> tuple[Sheet, Row]:
    """The comment above the table is its header if it is as wide, and names two roles or the chosen columns."""
    comment = rows.comment_above
    if comment is not None and len(comment.cells) == width:
        is_chosen = any(headings.find(comment.cells, name) is not None for name in options.chosen_columns)
        if is_chosen or len(headings.named_columns(comment.cells)) > 1:
            return rows.using(comment), comment.cells
    return rows, [""] * width


def _holds_directions(rows: Sheet, header: Row, column: int) -> bool:
    words = {cell.lower() for cell in rows.sampled(column)} - {""}
    if header[column].lower() == "type":
        return not words or not words.isdisjoint(IS_UNDIRECTED)
    return bool(words) and words <= IS_UNDIRECTED.keys()


def _by_heading_or_order(sheet: Sheet, rows: Sheet, header: Row, options: Options) -> dict[str, int]:
    """Roles that no heading names take the other columns in order, if those are no more than are needed."""
    column_of = headings.named_columns(header)
    asked_weight = headings.find(header, options.weight) if options.weight else None
    if asked_weight is not None:
        column_of = {role: k for role, k in column_of.items() if k != asked_weight} | {"weight": asked_weight}
    # Beside headings, a column without one has no role. It holds R's or pandas' numbers of the rows.
    free = [k for k, heading in enumerate(header) if (heading or not any(header)) and k not in column_of.values()]
    if "source" in column_of and "destination" in column_of:
        free = [k for k in free if _may_hold_weights(rows, header, k, options)]
    unnamed = [role for role in ROLES if role not in column_of]
    has_too_many = bool(unnamed) and len(free) > len(unnamed)
    column_of.update(zip(unnamed, free, strict=False))
    if has_too_many or "source" not in column_of or "destination" not in column_of:
        columns = listing([quoted(heading) for heading in header if heading], 12) or len(header)
        raise sheet.error(
            0,
            f"it is not clear which are the source, the destination and the weight among its columns ({columns}); "
            "name them in that order with --columns, by heading or by number",
        )
    return column_of


def _may_hold_weights(rows: Sheet, header: Row, column: int, options: Options) -> bool:
    is_selected = headings.find(list(options.selection), header[column]) is not None
    if is_selected or _holds_directions(rows, header, column):
        return False
    is_the_only_other = sum(map(bool, header)) == len(ROLES)
    if is_the_only_other and (options.entries or options.takes_formulas):
        return True
    cells = rows.sampled(column)
    is_slice = headings.is_of_slices(header[column]) and not is_the_only_other
    is_id = headings.is_bookkeeping(header[column]) and all(cell.isdecimal() or not is_entry(cell) for cell in cells)
    return not is_slice and not is_id and any(map(is_entry, cells))
