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

_COLUMNS = {"size": "sizes", "sizes": "sizes", "n": "sizes", "beta": "beta", "alpha": "alpha", "birth": "birth"}
_COLUMNS |= {"mutation_to_a": "mutation_to_A", "mutation_to_b": "mutation_to_B"}
_LABELS = ("name", "names", "deme", "label", "id")
_AMBIGUOUS = {
    "sizes": (r"[1-9][0-9]{0,2}\.[0-9]{3}", "may have a thousands separator; write sizes as plain whole numbers"),
    "alpha": (r"\([0-9.,]+\)", "may be a spreadsheet's negative number; write it with its sign and no brackets"),
}


def parts(sheet: Sheet, names: Sequence[str]) -> tuple[dict[str, Entries], str]:
    """The values in the order of `names`, and a note on what was read."""
    sheet = without_titles(sheet)
    body = sheet.after(1)
    width = max(map(len, sheet.rows))
    header = [""] * (width - len(sheet.rows[0])) + [cell.lower() for cell in sheet.rows[0]]
    known = {_COLUMNS[cell]: k for k, cell in enumerate(header) if cell in _COLUMNS}
    key = next((header.index(cell) for cell in _LABELS if cell in header), 0)
    if not known or key in known.values() or len(known) < sum(cell in _COLUMNS for cell in header):
        raise sheet.error(
            0, "the header must name a column of demes and, once each, some of size, beta, alpha and birth"
        )
    rows: dict[str, int] = {}
    for k, row in enumerate(body.rows):
        row += [""] * (width - len(row))
        if rows.setdefault(cells.label(row[key]), k) != k:
            raise body.error(k, f"the deme {quoted(row[key])} is repeated; keep one row")
    if lacking := [quoted(name) for name in names if cells.label(name) not in rows]:
        raise SkerryError(
            f"{sheet.name} has no row for {listing(lacking)}; give each deme one, under its name in the network"
        )
    order = [rows[cells.label(name)] for name in names]
    found = {part: _column(body, column, part)[order] for part, column in known.items()}
    unused = [quoted(cell) for k, cell in enumerate(header) if cell and k != key and k not in known.values()]
    note = f"{listing(list(known))} taken from {sheet.name} by name"
    note += f"; columns not used: {listing(unused)}" if unused else ""
    note += f"; {len(rows) - len(names):,} of its demes are not in the network" * (len(rows) > len(names))
    return found, note


def _column(body: Sheet, column: int, part: str) -> Entries:
    texts = [row[column] for row in body.rows]
    pattern, doubt = _AMBIGUOUS.get(part, ("(?!)", ""))
    for k, cell in enumerate(texts):
        if re.fullmatch(pattern, cell):
            raise body.error(k, f"{quoted(cell)} {doubt}")
    if part != "alpha":
        return cells.numbers(texts, True, body, body.error)
    for k, cell in enumerate(texts):
        if cells.is_missing(cell):
            raise body.error(k, "alpha is missing; put a number or a formula there")
    texts = [cell.replace(",", ".") if COMMA_NUMBER.fullmatch(cell) else cell for cell in texts]
    return entries.objects(
        expression(cell, f"{body.name}, line {line}") for cell, line in zip(texts, body.lines, strict=True)
    )
