"""Finds the matrix or the edge list in rows of cells."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..errors import listing, quoted
from . import cells, text
from .cells import is_missing, is_number, label
from .connections import EXACT_DEMES, Connections
from .text import Sheet

_ROLES = {
    "source": {"source", "from", "src", "origin", "start", "donor", "id1", "node1"},
    "destination": {"destination", "to", "dest", "dst", "target", "sink", "end", "recipient", "id2", "node2"},
    "weight": {"weight", "rate", "m", "value", "flow", "share", "prob", "probability", "migration", "count", "w"},
}


def connections(sheet: Sheet, layout: str | None) -> Connections:
    sheet = without_titles(sheet)
    if layout is None:
        layout = _guess(sheet)
    return _edges(sheet) if layout == "edges" else _matrix(sheet, layout)


def without_titles(sheet: Sheet) -> Sheet:
    """Drop the lines of prose above the table."""
    widths = Counter(map(len, sheet.rows[:0:-1] or sheet.rows))
    width = max(widths, key=lambda w: (widths[w] * (w > 1), w))
    for k, row in enumerate(sheet.rows[:-1]):
        filled = sum(map(bool, row))
        if not any(map(is_number, row + sheet.rows[k + 1])) and _roles(sheet.rows[k + 1]).keys() == _ROLES.keys():
            return sheet.after(k + 1)
        if len(row) < width and row[0] and not is_number(row[0]) and _header_follows(sheet.rows[k + 1 : k + 6], width):
            continue
        if (len(row) >= width - 1 > 0 and filled > 1) or filled + (not row[0]) == width:
            following = sheet.rows[k + 1]
            if not (sheet.delimiter == " " and _prose(row) and (len(row) > width or _heads(following, sheet, k + 2))):
                return sheet.after(k)
        elif not _prose(row):
            return sheet.after(k)
    return sheet.after(len(sheet.rows) - 1)


def _header_follows(rows: list[list[str]], width: int) -> bool:
    return any(len(row) == width and (not row[0] or not any(map(is_number, row))) for row in rows)


def _prose(row: list[str]) -> bool:
    return 2 * sum(map(is_number, row)) < len(row) + (len(row) == 1 and not is_number(row[0]))


def _heads(row: list[str], sheet: Sheet, next_row: int) -> bool:
    """Whether a row is a header, or more prose."""
    return next_row < len(sheet.rows) and (not any(map(is_number, row)) or len(row) != len(sheet.rows[next_row]))


def _roles(header: Sequence[str]) -> dict[str, int]:
    """Which column is which, as far as a header says."""
    found: dict[str, list[int]] = {role: [] for role in _ROLES}
    for k, cell in enumerate(header):
        words = set(re.findall(r"[a-z]+[12]?", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).lower()))
        if role := next((role for role, names in _ROLES.items() if words & names), None):
            found[role].append(k)
    return {role: places[0] for role, places in found.items() if len(places) == 1}


def _guess(sheet: Sheet) -> str:
    first, body = sheet.rows[0], sheet.rows[1:]
    width, row_labels = len(sheet.rows[-1]), [label(row[0]) for row in body[:20_000]]
    if (
        body
        and not is_number(first[0])
        and sorted(map(label, first[-len(body) :])) == sorted(row_labels)
        and width == len(body) + 1
    ):
        return "matrix"
    if ({"source", "destination"} <= _roles(first).keys() and width != len(body) + 1) or _roles(
        first
    ).keys() == _ROLES.keys():
        return "edges"
    if width not in (2, 3) or not body or not first[0] or (len(first) == width - 1 and len(body) == width - 1):
        return "matrix"
    data = body if _prose(first) and not is_number(first[-1]) else sheet.rows
    ids = [label(cell) for row in data[:5] for cell in row[:2]]
    if len(data) > 4:
        return "edges"
    if any(is_number(cell) and not cell.isdigit() for cell in ids):
        return "matrix"
    if not all(cell.isdigit() for cell in ids):
        return "matrix" if all(cell.isdigit() for cell in ids[1::2]) else "edges"
    pairs, used = set(zip(ids[::2], ids[1::2], strict=False)), set(map(int, ids))
    could_be_edges = len(pairs) == len(data) and min(used) <= 1 and max(used) - min(used) == len(used) - 1 > 0
    if could_be_edges and len(data) == width:
        raise sheet.error(
            0, "this could be a matrix or a list of edges; say which with layout = matrix or edges (--layout)"
        )
    return "edges" if could_be_edges else "matrix"


def _require_width(sheet: Sheet, first: int, width: int) -> None:
    for k in range(first, len(sheet.rows)):
        if len(sheet.rows[k]) != width:
            raise sheet.error(
                k, f"this row has {len(sheet.rows[k])} cells where {width} are expected; fill or remove cells"
            )


def _matrix(sheet: Sheet, layout: str) -> Connections:
    rows, first = sheet.rows, sheet.rows[0]
    width = Counter(map(len, rows[:0:-1] or rows)).most_common(1)[0][0]
    numeric = [is_number(cell) or (is_missing(cell) and bool(cell)) for cell in first]
    counting = [label(cell).isdigit() for cell in first]
    short = len(first) == width - 1 and len(rows) == width and (all(counting) or not any(numeric))
    header = layout == "labelled" or short or not first[0] or not any(numeric[1:] or numeric)
    header |= len(rows) == width + 1 and all(counting) and len(set(first)) == width
    header |= not numeric[0] and len(rows) == width and all(counting[1:])
    _require_width(sheet, int(short), width)
    body = sheet.after(int(header))
    starts = [label(row[0]) for row in body.rows]
    labelled = width == len(starts) + 1 and (header or not all(map(is_number, starts)) or _is_sequence(starts))
    if width - labelled != len(starts):
        raise sheet.error(
            0,
            f"the table has {len(starts)} rows of {width} cells; a matrix must be square, so add what is missing "
            "(for a list of edges, set layout = edges)",
        )
    if (
        not header
        and not labelled
        and len(starts) > 2
        and layout != "unlabelled"
        and _is_sequence(starts[1:])
        and starts[1:] == list(map(label, first[1:]))
    ):
        raise sheet.error(
            0,
            "the first row and column could be labels or entries; "
            "say which with layout = labelled or unlabelled (--layout)",
        )
    size = len(starts)
    heads = (
        [label(cell) for cell in first[-size:]] if header else starts if labelled else [str(k + 1) for k in range(size)]
    )
    names = starts if labelled else heads
    order = _column_order(sheet, body, names, heads)
    flat = [cell for row in body.rows for cell in row[int(labelled) :]]
    values = cells.numbers(
        flat,
        size <= EXACT_DEMES,
        sheet,
        lambda k, cause: body.error(k // size, f"column {quoted(heads[k % size])}: {cause}"),
    )
    filled = np.flatnonzero(values != 0)
    shape = f"a {size} x {size} matrix " + ("with labels" if header or labelled else "without labels")
    return Connections(
        origin=sheet.name,
        shape=shape,
        names=names,
        rows=filled // size,
        columns=order[filled % size],
        values=values[filled],
    )


def _is_sequence(labels: list[str]) -> bool:
    return any(labels == [str(k + start) for k in range(len(labels))] for start in (0, 1))


def _column_order(sheet: Sheet, body: Sheet, names: list[str], heads: list[str]) -> np.ndarray:
    """The deme of each column."""
    place: dict[str, int] = {}
    for k, name in enumerate(names):
        if not name or place.setdefault(name, k) != k:
            where, row = (
                (sheet, 0) if names is heads and body is not sheet and len(body.rows[0]) == len(names) else (body, k)
            )
            raise where.error(row, f"the label {quoted(name)} is blank or repeated; give each deme a name of its own")
    for prefix in "VX":  # R's names for columns that had none, or had numbers
        if set(heads) == {prefix + name for name in names}:
            heads = [head[1:] for head in heads]
    if sorted(heads) != sorted(names):
        extra = [quoted(name) for name, count in Counter(heads).items() if name not in place or count > 1]
        lacking = [quoted(name) for name in set(names) - set(heads)]
        raise sheet.error(
            0,
            f"the labels differ between the axes: the columns have {listing(extra, 4)} where the rows have "
            f"{listing(sorted(lacking), 4)}; use the same names on both",
        )
    return np.array([place[head] for head in heads])


def _edges(sheet: Sheet) -> Connections:
    first = sheet.rows[0]
    ids = {cell for row in sheet.rows[1:] for cell in row[:2]} if len(first) == 2 else set()
    header = not any(map(is_number, first)) and not is_missing(first[-1]) and not ids & set(first)
    body = sheet.after(int(header))
    if not body.rows:
        raise sheet.error(0, "there is a header but no edge; add rows of source, destination and weight")
    width = Counter(map(len, body.rows)).most_common(1)[0][0]
    heads = [""] * (width - len(first)) + first if header else text.split(sheet.comment, sheet.delimiter or ",")
    roles = _roles(heads) if header or (len(heads) == width and len(_roles(heads)) > 1) else {}
    _require_width(body, 0, len(heads) if header else width)
    free = [k for k in range(width) if k not in roles.values() and not (header and not heads[k])]
    if len(free) + len(roles) < 2 or (len(free) + len(roles) > 3 and len(roles) < 3):
        raise sheet.error(
            0,
            f"an edge list has the columns source, destination and weight, but this has {width}; "
            "name those three in a header",
        )
    for role in _ROLES:
        if role not in roles and free:
            roles[role] = free.pop(0)
    if not {"source", "destination"} <= roles.keys():
        raise sheet.error(
            0, "the header names no source or no destination; call the columns source, destination and weight"
        )
    ends = [[row[roles[role]] for row in body.rows] for role in ("source", "destination")]
    labels = {cell: label(cell) for cell in dict.fromkeys(cell for pair in zip(*ends, strict=True) for cell in pair)}
    names = list(dict.fromkeys(labels.values()))
    for cell in labels.keys() & {"", "NA", "NaN", "nan", "#N/A"}:
        if not cell or all(name.isdigit() for name in names if name != cell):
            raise body.error(
                next(k for k, row in enumerate(body.rows) if cell in row), "a deme's name is missing; fill it in"
            )
    if all(name.isdigit() and name.isascii() and len(name) < 19 for name in names):
        names.sort(key=int)
    number = {name: k for k, name in enumerate(names)}
    index = {cell: number[name] for cell, name in labels.items()}
    rows, columns = (np.fromiter(map(index.__getitem__, side), np.int64, len(side)) for side in ends)
    _, firsts = np.unique(rows * len(names) + columns, return_index=True)
    if len(firsts) < len(rows):
        k = int(np.setdiff1d(np.arange(len(rows)), firsts)[0])
        raise body.error(
            k, f"the edge from {quoted(ends[0][k])} to {quoted(ends[1][k])} is repeated; keep one, or add them up"
        )
    values = None
    if "weight" in roles:
        values = cells.numbers(
            [row[roles["weight"]] for row in body.rows], len(names) <= EXACT_DEMES, sheet, body.error
        )
    way = f"from column {roles['source'] + 1} to column {roles['destination'] + 1}"
    shape = f"a list of {len(rows):,} edges ({way}) between {len(names):,} demes"
    return Connections(
        origin=sheet.name,
        shape=shape,
        names=names,
        rows=rows,
        columns=columns,
        values=values,
        implied={"source": "rows"},
        notes=_look_alikes(names),
    )


def _look_alikes(names: Sequence[str]) -> tuple[str, ...]:
    """In a list of edges, a slip in a name makes a new deme."""
    keys = [name.casefold().rstrip(".") for name in names]
    counts = Counter(keys)
    alike = [quoted(name) for name, key in zip(names, keys, strict=True) if counts[key] > 1]
    return (f"{listing(alike)} are different demes; if that is a slip, spell them alike",) * bool(alike)
