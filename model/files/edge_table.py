"""A list of edges in rows of cells. A column's role is to hold the source, the destination or the weight."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..entries import Integers
from ..errors import listing, quoted
from . import cells, text
from .cells import is_missing, is_number, label
from .connections import EXACT_DEMES, Connections
from .text import Sheet

_ROLES = {  # and the words by which a heading may name each
    "source": {"source", "from", "src", "origin", "start", "donor", "id1", "node1"},
    "destination": {"destination", "to", "dest", "dst", "target", "sink", "end", "recipient", "id2", "node2"},
    "weight": {"weight", "rate", "m", "value", "flow", "share", "prob", "probability", "migration", "count", "w"},
}
_MISSING_NAMES = ("", "NA", "NaN", "nan", "#N/A")
_CAMEL_CASE_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z])")


def connections(sheet: Sheet) -> Connections:
    """The edges, with the sources as rows."""
    has_header = _starts_with_header(sheet)
    body = sheet.after(1) if has_header else sheet
    if not body.rows:
        raise sheet.error(0, "there is a header but no edge; add rows of source, destination and weight")
    column_of = _columns(sheet, body, has_header)
    sources = [row[column_of["source"]] for row in body.rows]
    destinations = [row[column_of["destination"]] for row in body.rows]

    names, deme_of_cell = _demes(body, sources, destinations)
    rows = np.fromiter(map(deme_of_cell.__getitem__, sources), np.int64, len(sources))
    columns = np.fromiter(map(deme_of_cell.__getitem__, destinations), np.int64, len(destinations))
    repeat = _first_repeat(rows * len(names) + columns)
    if repeat is not None:
        edge = f"the edge from {quoted(sources[repeat])} to {quoted(destinations[repeat])}"
        raise body.error(repeat, f"{edge} is repeated; keep one, or add them up")

    values = None
    if "weight" in column_of:
        weights = [row[column_of["weight"]] for row in body.rows]
        values = cells.numbers(weights, exact=len(names) <= EXACT_DEMES, sheet=body, complain=body.error)
    direction = f"from column {column_of['source'] + 1} to column {column_of['destination'] + 1}"
    return Connections(
        origin=sheet.name,
        shape=f"a list of {len(rows):,} edges ({direction}) between {len(names):,} demes",
        names=names,
        rows=rows,
        columns=columns,
        values=values,
        implied={"source": "rows"},
        notes=_look_alike_notes(names),
    )


def names_every_role(header: Sequence[str]) -> bool:
    return len(_named_columns(header)) == len(_ROLES)


def names_both_ends(header: Sequence[str]) -> bool:
    named = _named_columns(header)
    return "source" in named and "destination" in named


def _named_columns(header: Sequence[str]) -> dict[str, int]:
    """The column of each role that exactly one heading names."""
    roles = [_role(heading) for heading in header]
    return {role: roles.index(role) for role in _ROLES if roles.count(role) == 1}


def _role(heading: str) -> str | None:
    """The first role that a word of the heading names, as in "from", "source_id" or "targetSite"."""
    spaced = _CAMEL_CASE_JOINT.sub(" ", heading).lower()
    words = set(re.findall(r"[a-z]+[12]?", spaced))
    for role, synonyms in _ROLES.items():
        if words & synonyms:
            return role
    return None


def _starts_with_header(sheet: Sheet) -> bool:
    first = sheet.rows[0]
    if any(map(is_number, first)) or is_missing(first[-1]):
        return False
    if len(first) != 2:
        return True
    # Without weights an edge is all words too, but its demes are likely to appear again.
    later_ends = {cell for row in sheet.rows[1:] for cell in row[:2]}
    return later_ends.isdisjoint(first)


def _columns(sheet: Sheet, body: Sheet, has_header: bool) -> dict[str, int]:
    """The column of each role. Roles that no heading names take the free columns in order; weights are optional."""
    width, _ = Counter(map(len, body.rows)).most_common(1)[0]
    if has_header:
        # A column with no heading, such as R's row names on the left, has no role.
        header = [""] * (width - len(sheet.rows[0])) + sheet.rows[0]
        body.require_width(len(header))
        column_of = _named_columns(header)
        usable = [k for k in range(width) if header[k]]
    else:
        column_of = _columns_named_in_comment(sheet, width)
        body.require_width(width)
        usable = list(range(width))

    free = [k for k in usable if k not in column_of.values()]
    unnamed = [role for role in _ROLES if role not in column_of]
    too_few = len(column_of) + len(free) < 2
    too_many_to_choose = bool(unnamed) and len(free) > len(unnamed)
    if too_few or too_many_to_choose:
        raise sheet.error(
            0,
            f"an edge list has the columns source, destination and weight, but this has {width}; "
            "name those three in a header",
        )
    column_of.update(zip(unnamed, free, strict=False))
    if "source" not in column_of or "destination" not in column_of:
        raise sheet.error(
            0, "the header names no source or no destination; call the columns source, destination and weight"
        )
    return column_of


def _columns_named_in_comment(sheet: Sheet, width: int) -> dict[str, int]:
    """The comment above the table counts as a header if it is as wide, and names at least two roles."""
    header = text.split(sheet.comment, sheet.delimiter or ",")
    if len(header) != width:
        return {}
    named = _named_columns(header)
    return named if len(named) > 1 else {}


def _demes(body: Sheet, sources: list[str], destinations: list[str]) -> tuple[list[str], dict[str, int]]:
    """The demes' names, and the index among them of each spelling in the cells.

    Demes come in the order in which they appear, or in numerical order if all are numbered.
    """
    spellings = dict.fromkeys(cell for edge in zip(sources, destinations, strict=True) for cell in edge)
    name_of = {cell: label(cell) for cell in spellings}
    names = list(dict.fromkeys(name_of.values()))
    for mark in _MISSING_NAMES:
        if mark in name_of and _means_missing(mark, names):
            first_row = next(k for k, row in enumerate(body.rows) if mark in row)
            raise body.error(first_row, "a deme's name is missing; fill it in")
    if all(name.isdigit() and name.isascii() and len(name) < 19 for name in names):
        names.sort(key=int)
    index = {name: k for k, name in enumerate(names)}
    return names, {cell: index[name] for cell, name in name_of.items()}


def _means_missing(mark: str, names: list[str]) -> bool:
    """A blank is never a name. A mark such as NA may be one (North America), unless the other demes are numbered."""
    return not mark or all(name.isdigit() for name in names if name != mark)


def _first_repeat(keys: Integers) -> int | None:
    """The first place at which a key occurs for the second time."""
    _, firsts = np.unique(keys, return_index=True)
    if len(firsts) == len(keys):
        return None
    repeats = np.setdiff1d(np.arange(len(keys)), firsts)
    return int(repeats[0])


def _look_alike_notes(names: Sequence[str]) -> tuple[str, ...]:
    """In a list of edges, a slip in a name makes a new deme."""
    keys = [name.casefold().rstrip(".") for name in names]
    counts = Counter(keys)
    alike = [quoted(name) for name, key in zip(names, keys, strict=True) if counts[key] > 1]
    if not alike:
        return ()
    return (f"{listing(alike)} are different demes; if that is a slip, spell them alike",)
