"""A table with a row for each deme: its size, alpha and so on, joined to the network by name."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .. import entries
from ..entries import Entries
from ..errors import SkerryError, listing, quoted
from ..expressions import expression
from . import cells, headings, labels
from .cells import COMMA_NUMBER, label
from .connections import Connections
from .prose import without_prose
from .sheet import Row, Sheet, columns_in_words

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
_PLACE_HEADINGS = ("site", "population", "pop", "patch", "node", "island", "location", "locality")
_LIKE_A_SIZE = re.compile(r"n_?[ec]|census.*|abundance|pop.*size|deme.?size", re.IGNORECASE)
_AMBIGUOUS = {  # the pattern of a cell that can be read in two ways, and the complaint
    "sizes": (cells.POINT_FOR_THOUSANDS.pattern, "may have a thousands separator; write sizes as plain whole numbers"),
    "alpha": (r"\([0-9.,]+\)", "may be a spreadsheet's negative number; write it with its sign and no brackets"),
}


class _Table(NamedTuple):
    """`rows` are those of `body`, each with a cell under every heading."""

    body: Sheet
    header: Row
    rows: list[Row]

    def names(self, column: int) -> list[str]:
        return [label(row[column]) for row in self.rows]


def joined(found: Connections, sheet: Sheet, key: object) -> tuple[Connections, dict[str, Entries]]:
    """The links with a note on the table; and the values of each part, of shape (demes,) and in the demes' order."""
    sheet = without_prose(sheet)
    table = _table(sheet)
    part_columns = _part_columns(sheet, table.header)
    others = [k for k in range(len(table.header)) if k not in part_columns.values()]
    if not others:
        raise sheet.error(0, "there is no column for the names of the demes; add one")
    names = _names_in_use(found, table, others)
    if key is None:
        name_column, doubts = _name_column(table, others, names)
    else:
        (name_column,), doubts = headings.chosen(table.header, [str(key)], sheet.name), []

    order = _row_order(table, name_column, names)
    values = {part: _values(table, column, part, order) for part, column in part_columns.items()}
    by = columns_in_words(table.header, [name_column])
    taken = columns_in_words(table.header, list(part_columns.values()))
    note = f"{listing(list(values))} taken from {taken} of {sheet.name}, by the names in {by}"
    unused = [k for k in others if k != name_column]
    doubts += _doubts_about_sizes(table, part_columns, unused)
    ignored = _ignored(table, unused, name_column, order)
    if ignored:
        note += f"; ignored there: {'; '.join(ignored)}"
    return found.noting(note).warning(*doubts), values


def _table(sheet: Sheet) -> _Table:
    header, *rows = (sheet.row(k) for k in range(len(sheet)))
    width = max(map(len, (header, *rows)))
    if width > len(header):
        # R writes no heading above the row names, so a short header may lack a cell on the left.
        every_row_is_longer = all(len(row) > len(header) for row in rows)
        if sheet.header_is_one_short or every_row_is_longer:
            header = ["", *header]

    def padded(row: Row) -> Row:
        return row + [""] * (width - len(row))

    return _Table(sheet.part(1), padded(header), [padded(row) for row in rows])


def _part_columns(sheet: Sheet, header: Row) -> dict[str, int]:
    lowered = [heading.lower() for heading in header]
    headed = [(_PART_OF_HEADING[heading], k) for k, heading in enumerate(lowered) if heading in _PART_OF_HEADING]
    if not headed or len(dict(headed)) < len(headed):
        found = listing([quoted(heading) for heading in header if heading])
        raise sheet.error(
            0,
            f"the header has {found}; it must name a column of demes and, once each, some of size (or N), beta, "
            "alpha and birth",
        )
    return dict(headed)


def _names_in_use(found: Connections, table: _Table, columns: list[int]) -> list[str]:
    """The demes' names; or the ids that they have in a graph's file, if the table goes by those."""
    names, ids = [label(name) for name in found.names], [label(name) for name in found.aliases]
    has_names, has_ids = (any(set(wanted) <= set(table.names(k)) for k in columns) for wanted in (names, ids))
    return ids if ids and has_ids and not has_names else names


def _name_column(table: _Table, columns: list[int], names: Sequence[str]) -> tuple[int, list[str]]:
    """The likeliest of the columns that have each deme once, and a warning if another would join otherwise."""

    def unlikeliness(column: int) -> tuple[int, int]:
        heading = table.header[column].lower()
        for rank, words in enumerate((_NAME_HEADINGS, _PLACE_HEADINGS)):
            if heading in words:
                return rank, words.index(heading)
        only_counts_rows = not heading and labels.counts_up(table.names(column))
        return 2, len(table.header) if only_counts_rows else column

    def has_every_deme(column: int) -> bool:
        return set(names) <= set(table.names(column))

    in_order = sorted(columns, key=unlikeliness)
    likeliest = in_order[0]
    best, *rivals = list(filter(has_every_deme, in_order)) or [likeliest]
    if best != likeliest:
        has_some_demes = not set(names).isdisjoint(table.names(likeliest))
        if has_some_demes and (best != 0 or unlikeliness(likeliest)[0] == 0):
            return likeliest, []  # which is refused, for the names that it lacks
        if has_some_demes or all(name.isdecimal() for name in names):  # any column may count the rows
            rivals = [likeliest]
    rivals = [k for k in rivals if table.names(k) != table.names(best)]
    if unlikeliness(best)[0] == 0:  # a heading such as "name" settles it against a column without one
        rivals = [k for k in rivals if table.header[k]]
    if not rivals:
        return best, []
    chosen, other = (columns_in_words(table.header, [k]) for k in (best, rivals[0]))
    return best, [
        f"the demes are looked up in {chosen} of {table.body.name}, but {other} may be meant; say which holds their "
        "names with --key, by heading or by number"
    ]


def _doubts_about_sizes(table: _Table, part_columns: dict[str, int], unused: list[int]) -> list[str]:
    """Beside a column such as Ne, one called n may be the size of a sample."""
    used = [table.header[k].lower() for part, k in part_columns.items() if part in ("sizes", "beta")]
    like_sizes = [k for k in unused if _LIKE_A_SIZE.fullmatch(table.header[k])]
    if not like_sizes or used not in ([], ["n"]):
        return []
    unused_columns = columns_in_words(table.header, like_sizes)
    return [
        f"the sizes are not taken from {unused_columns} of {table.body.name}; the one that holds them must "
        "be called size"
    ]


def _row_order(table: _Table, name_column: int, names: Sequence[str]) -> list[int]:
    """The row of each of the network's demes."""
    wanted = set(names)
    row_of: dict[str, int] = {}
    for k, name in enumerate(table.names(name_column)):
        if name in row_of and name in wanted:
            raise table.body.error(k, f"the deme {quoted(name)} is repeated; keep one row")
        row_of[name] = k
    lacking = [quoted(name) for name in names if name not in row_of]
    if lacking:
        raise SkerryError(
            f"{table.body.name} has no row for {listing(lacking)} in {columns_in_words(table.header, [name_column])}; "
            "give each deme one, under its name in the network, or say which column has the names with --key"
        )
    return [row_of[name] for name in names]


def _ignored(table: _Table, columns: list[int], name_column: int, order: list[int]) -> list[str]:
    phrases = list(table.body.left_out)
    if columns:
        phrases.append(columns_in_words(table.header, columns))
    spare = sorted(set(range(len(table.rows))) - set(order))
    if spare:
        names = listing([quoted(table.rows[k][name_column]) for k in spare])
        phrases.append(f"the rows of demes that are not in the network, {names}")
    return phrases


def _values(table: _Table, column: int, part: str, order: list[int]) -> Entries:
    """The exact values in a column, in that order of the rows."""
    texts = [table.rows[k][column] for k in order]

    def complain(index: int, cause: str) -> SkerryError:
        return table.body.error(order[index], f"column {quoted(table.header[column])}: {cause}")

    if part in _AMBIGUOUS:
        pattern, doubt = _AMBIGUOUS[part]
        for k, cell in enumerate(texts):
            if re.fullmatch(pattern, cell):
                raise complain(k, f"{quoted(cell)} {doubt}")
    if part != "alpha":
        return cells.numbers(texts, "exact", table.body.delimiter, complain)
    # Unlike the other parts, alpha may be negative, or a formula.
    for k, cell in enumerate(texts):
        if cells.is_missing(cell):
            remedy = "put a number or a formula there"
            raise complain(
                k, cells.fault(cell, remedy) if cell in cells.SPREADSHEET_ERRORS else f"it is missing; {remedy}"
            )
    texts = [cell.replace(",", ".") if COMMA_NUMBER.fullmatch(cell) else cell for cell in texts]
    return entries.objects(expression(cell, table.body.place(k)) for cell, k in zip(texts, order, strict=True))
