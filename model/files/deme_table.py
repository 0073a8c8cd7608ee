"""A table with a row for each deme: its size, alpha and so on, joined to the network by name."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from .. import entries
from ..entries import Entries
from ..errors import SkerryError, listing, quoted
from ..expressions import expression
from ..parts.network import DIPLOID, LOCAL
from .data import cells, content, headings, labels
from .data.cells import COMMA_NUMBER, label
from .data.connections import Ambiguity, Connections
from .data.content import PartChoice
from .data.sheet import Row, Sheet, columns_in_words
from .options import ReadOptions
from .readers import frames, r_data, workbooks
from .tables import text
from .tables.prose import without_prose

_PART_OF_HEADING = {key.lower(): key for key in ("sizes", "beta", "birth", *LOCAL, *DIPLOID)}
_PART_OF_HEADING |= {"size": "sizes", "n": "sizes", "selfing_rate": "selfing", "cloning_rate": "cloning"}
_SIGNED = ("alpha", "dominance")  # which may be negative, or formulas
_NAME_HEADINGS = ("name", "names", "deme", "label", "id")
_PLACE_HEADINGS = ("site", "population", "pop", "patch", "node", "island", "location", "locality")
_LIKE_A_SIZE = re.compile(
    r"n[ _]?[ec]|census.*|abundance|(pop.*|deme|effective).?size|population|inhabitants|individuals", re.IGNORECASE
)
_AMBIGUOUS = {  # the pattern of a cell that can be read in two ways, and the complaint
    "sizes": (cells.POINT_FOR_THOUSANDS.pattern, "may have a thousands separator; write sizes as plain whole numbers"),
    "alpha": (r"\([0-9.,]+\)", "may be a spreadsheet's negative number; write it with its sign and no brackets"),
}


class _DemeTable(NamedTuple):
    """A table of demes. `rows` are those of `body`, each with a cell under every heading."""

    body: Sheet
    header: Row
    rows: list[Row]

    def names(self, column: int) -> list[str]:
        return [label(row[column]) for row in self.rows]

    def may_hold_sizes(self, column: int) -> bool:
        return bool(_LIKE_A_SIZE.fullmatch(self.header[column])) and cells.has_number(self.names(column))

    def flags(self, option: str, columns: list[int]) -> str:
        """Return the option as it would be typed for each of these columns."""
        return " or ".join(f"{option} {quoted(self.header[k]) if self.header[k] else k + 1}" for k in columns)


def read(links: Connections, options: ReadOptions) -> tuple[Connections, Sheet, bool]:
    """Return the links with the table's file among their files, its cells, and whether it has parts to choose from.

    The part follows a colon, as in sites.xlsx:Sizes. Failing that, `sheet` names it if the network has no use for that.
    """
    table: Any = options.table
    if hasattr(table, "columns"):
        return links, frames.sheet(table), False
    if not isinstance(table, str | os.PathLike):
        raise SkerryError("a table is a file or a pandas frame; give one of those")
    path, part = Path(table), options.sheet if links.part is None else None
    before_colon, _, after_colon = os.fspath(table).rpartition(":")
    if not path.exists() and content.suffix(Path(before_colon)) in (*workbooks.SUFFIXES, *r_data.SUFFIXES):
        path, part = Path(before_colon), after_colon
    is_same_file = path.exists() and any(map(path.samefile, links.files))
    choice = PartChoice(part, "its name after a colon (--table FILE:NAME)", links.part if is_same_file else None)
    links = replace(links, files=(*links.files, path.absolute()))

    if content.suffix(path) in workbooks.SUFFIXES:
        return links, workbooks.read_sheet(path, choice)[1], True
    if content.suffix(path) in r_data.SUFFIXES:
        data_frames = {name: value for name, value in r_data.variables(path).items() if hasattr(value, "columns")}
        name, ignored = choice.among(path.name, "data frames", list(data_frames))
        origin = f"{path.name} ({quoted(name)})" if name else path.name
        return links, frames.sheet(data_frames[name], origin).ignoring(*ignored), True
    return links, text.read_sheet(content.text(path), links.names), False


def join(
    links: Connections, sheet: Sheet, options: ReadOptions, has_sizes: bool
) -> tuple[Connections, dict[str, Entries]]:
    """Return the links with a note on the table, and each quantity in it, of shape (demes,) in the demes' order."""
    sheet = without_prose(sheet)
    table = _table(sheet)
    readable = [k for k, name in enumerate(table.header) if name.lower() in (options.part_headings or [name.lower()])]
    part_columns = _part_columns(table, readable, options.size_column)
    others = [k for k in range(len(table.header)) if k not in part_columns.values()]
    if not others:
        raise sheet.error(0, "there is no column for the names of the demes; add one")
    names = _names_in_use(links, table, others)
    if options.key is None:
        name_column, ambiguities = _name_column(table, others, names)
    else:
        (name_column,), ambiguities = headings.chosen(table.header, [str(options.key)], sheet.name), []

    # Beside a column such as Ne, one called n may be the size of a sample.
    named = [k for part, k in part_columns.items() if part in ("sizes", "beta")]
    if not has_sizes and options.size_column is None and all(table.header[k].lower() == "n" for k in named):
        sizes = named + [k for k in others if k != name_column and k in readable and table.may_hold_sizes(k)]
        part_columns |= {"sizes": sizes[0]} if sizes else {}
        if len(sizes) > 1:
            cause = f"the sizes in {sheet.name} may be those of {columns_in_words(table.header, sizes)}"
            ambiguities.append(Ambiguity(cause, f"give {table.flags('--size-column', sizes)}"))
    if not part_columns:
        raise sheet.error(
            0,
            f"the header has {listing([quoted(name) for name in table.header if name])}, and none of size, beta, "
            "alpha, birth, selfing, cloning and dominance; name the column of the sizes with --size-column",
        )

    order = _row_order(table, name_column, names)
    values = {part: _values(table, column, part, order) for part, column in part_columns.items()}
    by = columns_in_words(table.header, [name_column])
    taken = columns_in_words(table.header, list(part_columns.values()))
    note = f"{listing(list(values))} taken from {taken} of {sheet.name}, by the names in {by}"
    unused = [k for k in others if k != name_column and k not in part_columns.values()]
    if ignored := _ignored(table, unused, name_column, order):
        note += f"; ignored there: {'; '.join(ignored)}"
    return links.noting("; ".join([note, *sheet.remarks])).with_ambiguities(*ambiguities), values


def _table(sheet: Sheet) -> _DemeTable:
    header, *rows = (sheet.row(k) for k in range(len(sheet)))
    width = max(map(len, (header, *rows)))
    # R writes no heading above the row names, so a short header may lack a cell on the left.
    if width > len(header) and (sheet.header_is_one_short or all(len(row) > len(header) for row in rows)):
        header = ["", *header]

    def padded(row: Row) -> Row:
        return row + [""] * (width - len(row))

    return _DemeTable(sheet.part(1), padded(header), [padded(row) for row in rows])


def _part_columns(table: _DemeTable, readable: list[int], size_column: object) -> dict[str, int]:
    """Return the column of each part that a heading names, or that the user does."""
    words = {k: table.header[k].lower().replace(" ", "_") for k in readable}
    headed = [(_PART_OF_HEADING[word], k) for k, word in words.items() if word in _PART_OF_HEADING]
    if size_column is not None:
        (column,) = headings.chosen(table.header, [str(size_column)], table.body.name)
        headed = [("sizes", column), *((part, k) for part, k in headed if part not in ("sizes", "beta"))]
    if len(dict(headed)) < len(headed):
        columns = columns_in_words(table.header, [k for _, k in headed])
        raise SkerryError(
            f"{table.body.name} has one quantity twice among its {columns}; keep one, or give --size-column"
        )
    return dict(headed)


def _names_in_use(links: Connections, table: _DemeTable, columns: list[int]) -> list[str]:
    """Return the demes' names; or the ids that they have in a graph's file, if the table goes by those."""
    names, ids = [label(name) for name in links.names], [label(name) for name in links.aliases]
    has_names, has_ids = (any(set(wanted) <= set(table.names(k)) for k in columns) for wanted in (names, ids))
    return ids if ids and has_ids and not has_names else names


def _name_column(table: _DemeTable, columns: list[int], names: Sequence[str]) -> tuple[int, list[Ambiguity]]:
    """Return the likeliest column that has each deme once, and an ambiguity if another would join differently."""

    def unlikeliness(column: int) -> tuple[int, int]:
        heading = table.header[column].lower()
        for rank, words in enumerate((_NAME_HEADINGS, _PLACE_HEADINGS)):
            if heading in words and (has_every_deme(column) or not table.may_hold_sizes(column)):
                return rank, words.index(heading)
        only_counts_rows = not heading and labels.counts_up(table.names(column))
        return 2, len(table.header) if only_counts_rows else column

    def has_every_deme(column: int) -> bool:
        return set(names) <= set(table.names(column))

    in_order = sorted(columns, key=unlikeliness)
    likeliest = in_order[0]
    best, *alternatives = list(filter(has_every_deme, in_order)) or [likeliest]
    if best != likeliest:
        has_some_demes = not set(names).isdisjoint(table.names(likeliest))
        if has_some_demes and (best != 0 or unlikeliness(likeliest)[0] == 0):
            return likeliest, []  # which is refused, for the names that it lacks
        holds_names = unlikeliness(likeliest)[0] < 2 or not cells.has_number(table.names(likeliest))
        if has_some_demes or (holds_names and all(map(str.isdecimal, names))):  # any column may count the rows
            alternatives = [likeliest]
    alternatives = [k for k in alternatives if table.names(k) != table.names(best)]
    if unlikeliness(best)[0] == 0:  # a heading such as "name" settles it against a column without one
        alternatives = [k for k in alternatives if table.header[k]]
    if not alternatives:
        return best, []
    candidates = columns_in_words(table.header, [best, *alternatives])
    cause = f"the names of the demes in {table.body.name} may be those of {candidates}"
    return best, [Ambiguity(cause, f"give {table.flags('--key', list(filter(has_every_deme, in_order)))}")]


def _row_order(table: _DemeTable, name_column: int, names: Sequence[str]) -> list[int]:
    """Return the row of each of the network's demes."""
    row_of = {name: k for k, name in enumerate(table.names(name_column))}  # the last, if there are several
    for name in set(names) & {name for name, count in Counter(table.names(name_column)).items() if count > 1}:
        raise table.body.error(row_of[name], f"the deme {quoted(name)} is repeated; keep one row")
    lacking = [quoted(name) for name in names if name not in row_of]
    if lacking:
        raise SkerryError(
            f"{table.body.name} has no row for {listing(lacking)} in {columns_in_words(table.header, [name_column])}; "
            "give each deme one, under its name in the network, or say which column has the names with --key"
        )
    return [row_of[name] for name in names]


def _ignored(table: _DemeTable, columns: list[int], name_column: int, order: list[int]) -> list[str]:
    phrases = list(table.body.left_out)
    if columns:
        phrases.append(columns_in_words(table.header, columns))
    spare = sorted(set(range(len(table.rows))) - set(order))
    if spare:
        names = listing([quoted(table.rows[k][name_column]) for k in spare])
        phrases.append(f"the rows of demes that are not in the network, {names}")
    return phrases


def _values(table: _DemeTable, column: int, part: str, order: list[int]) -> Entries:
    """Return the values in a column, in that order of the rows."""
    texts = [table.rows[k][column] for k in order]

    def cell_error(index: int, cause: str) -> SkerryError:
        return table.body.error(order[index], f"column {quoted(table.header[column])}: {cause}")

    if part in _AMBIGUOUS:
        pattern, complaint = _AMBIGUOUS[part]
        for cell in filter(re.compile(pattern).fullmatch, texts):
            raise cell_error(texts.index(cell), f"{quoted(cell)} {complaint}")
    for cell in filter(cells.is_missing, texts):
        raise cell_error(texts.index(cell), f"{cells.fault(cell)}; put a number there")
    if part not in _SIGNED:
        return cells.numbers(texts, False, table.body.delimiter, cell_error)
    texts = [cell.replace(",", ".") if COMMA_NUMBER.fullmatch(cell) else cell for cell in texts]
    return entries.objects(expression(cell, table.body.place(k)) for cell, k in zip(texts, order, strict=True))
