"""A table with a row for each deme: its size, alpha and so on, joined to the network by name."""

import re
from collections.abc import Sequence

from .. import entries
from ..entries import Entries
from ..errors import SkerryError, listing, quoted
from ..expressions import expression
from . import cells
from .tables import without_titles
from .text import COMMA_NUMBER, Sheet

_PART_OF_HEADING = {
    "size": "sizes",
    "sizes": "sizes",
    "n": "sizes",
    "beta": "beta",
    "alpha": "alpha",
    "birth": "birth",
    "mutation_to_a": "mutation_to_A",
    "mutation_to_b": "mutation_to_B",
}
_NAME_HEADINGS = ("name", "names", "deme", "label", "id")
_AMBIGUOUS = {  # the pattern of a cell that can be read in two ways, and the complaint
    "sizes": (r"[1-9][0-9]{0,2}\.[0-9]{3}", "may have a thousands separator; write sizes as plain whole numbers"),
    "alpha": (r"\([0-9.,]+\)", "may be a spreadsheet's negative number; write it with its sign and no brackets"),
}


def parts(sheet: Sheet, names: Sequence[str]) -> tuple[dict[str, Entries], str]:
    """The values of each part, of shape (demes,) and in the order of `names`, and a note on what was read."""
    sheet = without_titles(sheet)
    width = max(map(len, sheet.rows))
    # R writes no heading above the row names, so a short header lacks cells on the left.
    header = [""] * (width - len(sheet.rows[0])) + [cell.lower() for cell in sheet.rows[0]]
    name_column, part_columns = _columns(sheet, header)
    body = sheet.after(1)
    for row in body.rows:
        row.extend([""] * (width - len(row)))

    order = _row_order(body, name_column, names)
    found = {part: _values(body, column, part)[order] for part, column in part_columns.items()}

    note = f"{listing(list(found))} taken from {sheet.name} by name"
    used = {name_column, *part_columns.values()}
    unused = [quoted(heading) for k, heading in enumerate(header) if heading and k not in used]
    if unused:
        note += f"; columns not used: {listing(unused)}"
    spare_demes = len(body.rows) - len(names)
    if spare_demes > 0:
        note += f"; {spare_demes:,} of its demes are not in the network"
    return found, note


def _columns(sheet: Sheet, header: list[str]) -> tuple[int, dict[str, int]]:
    """The column of the demes' names, which is the first unless a heading says otherwise, and that of each part."""
    name_column = next((header.index(heading) for heading in _NAME_HEADINGS if heading in header), 0)
    headed = [(_PART_OF_HEADING[heading], k) for k, heading in enumerate(header) if heading in _PART_OF_HEADING]
    part_columns = dict(headed)
    repeated = len(part_columns) < len(headed)
    if not part_columns or repeated or name_column in part_columns.values():
        raise sheet.error(
            0, "the header must name a column of demes and, once each, some of size, beta, alpha and birth"
        )
    return name_column, part_columns


def _row_order(body: Sheet, name_column: int, names: Sequence[str]) -> list[int]:
    """The row of each of the network's demes."""
    row_of: dict[str, int] = {}
    for k, row in enumerate(body.rows):
        name = cells.label(row[name_column])
        if name in row_of:
            raise body.error(k, f"the deme {quoted(row[name_column])} is repeated; keep one row")
        row_of[name] = k
    lacking = [quoted(name) for name in names if cells.label(name) not in row_of]
    if lacking:
        raise SkerryError(
            f"{body.name} has no row for {listing(lacking)}; give each deme one, under its name in the network"
        )
    return [row_of[cells.label(name)] for name in names]


def _values(body: Sheet, column: int, part: str) -> Entries:
    """The exact values in a column, of shape (rows,)."""
    texts = [row[column] for row in body.rows]
    if part in _AMBIGUOUS:
        pattern, doubt = _AMBIGUOUS[part]
        for k, cell in enumerate(texts):
            if re.fullmatch(pattern, cell):
                raise body.error(k, f"{quoted(cell)} {doubt}")
    if part == "alpha":
        return _alphas(body, texts)
    return cells.numbers(texts, exact=True, sheet=body, complain=body.error)


def _alphas(body: Sheet, texts: list[str]) -> Entries:
    """Unlike the other parts, alpha may be negative, or a formula."""
    for k, cell in enumerate(texts):
        if cells.is_missing(cell):
            raise body.error(k, "alpha is missing; put a number or a formula there")
    texts = [cell.replace(",", ".") if COMMA_NUMBER.fullmatch(cell) else cell for cell in texts]
    return entries.objects(
        expression(cell, f"{body.name}, line {line}") for cell, line in zip(texts, body.lines, strict=True)
    )
