"""Reading a list of edges from a table: its header, the role of each column, and the names of its demes."""

import re
from statistics import mode
from typing import NamedTuple

import numpy as np

from ...entries import Booleans, Integers
from ...errors import SkerryError, counted, listing, quoted
from ..data import cells, edge_lists, headings
from ..data.cells import has_number, is_entry, is_missing, is_number, is_whole, label
from ..data.connections import Ambiguity, Connections, is_symmetric, require_few_links
from ..data.edge_lists import MISSING_NAME_MARKS, EdgeList
from ..data.headings import ROLES
from ..data.sheet import Row, Sheet, TextColumn, columns_in_words
from ..options import ReadOptions
from . import body

_IS_UNDIRECTED = {"directed": False, "undirected": True, "mutual": True}  # in the column Type, as Gephi writes it
_ALMOST_A_NUMBER = re.compile(r"[\W_]*[0-9][^A-Za-z]*(?:e-?[0-9]+)?")  # such as <0.001


class _EdgeColumns(NamedTuple):
    """The roles of the columns in a list of edges.

    `header` has a heading, perhaps blank, for each column of `rows`, and the other fields are indices into it.
    """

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


def connections(sheet: Sheet, options: ReadOptions) -> Connections:
    """Return the edges, with the sources as rows."""
    require_few_links(len(sheet) - 1, sheet.name)
    if _is_surely_header(sheet, options):
        return _edges(sheet, True, options)
    if _counts_columns(sheet.first) and len(sheet) > 1:
        return _below_numbers_of_columns(sheet, options)
    if not _may_be_header(sheet.first):
        return _edges(sheet, False, options)

    # A row of words is the header, unless its words are demes of the other rows.
    links = _edges(sheet, True, options)
    if set(map(label, sheet.first[:2])).isdisjoint(links.names):
        return links
    if len(sheet.first) > 2 and not is_number(sheet.first[-1]) and _has_edge(links, *sheet.first[:2]):
        return links
    try:
        return _edges(sheet, False, options)
    except SkerryError as error:
        raise SkerryError(f"{error}. If line {sheet.line(0)} is a header, name its columns with --columns") from None


def _below_numbers_of_columns(sheet: Sheet, options: ReadOptions) -> Connections:
    """Return the edges of a table that starts with 0,1,2.

    That row is the header that pandas gives unnamed columns, or an edge from 0 to 1 of weight 2.
    """
    below = _edges(sheet, True, options)
    if _has_edge(below, "0", "1") or not all(map(is_whole, below.names)):
        return below
    # pandas writes a point or an exponent in every float, and so would have written the weight as 2.0.
    has_weights = below.values is not None
    if has_weights and sheet.delimiter != " " and not any(map(str.isdecimal, sheet.part(1).sampled(2))):
        return below
    links = _edges(sheet, False, options)
    if options.chosen_columns or sheet.delimiter == " ":
        return links
    first, numbers = ",".join(sheet.first), "1,2,3" if has_weights else "1,2"
    cause = f"the row {first} of {sheet.name} may be an edge from 0 to 1, or the header that pandas writes"
    return links.with_ambiguities(
        Ambiguity(cause, f"give --columns {numbers} for an edge, or --columns {first} for a header")
    )


def _has_edge(links: Connections, source: str, destination: str) -> bool:
    names = np.array(links.names, object)
    return bool(np.any((names == source)[links.rows] & (names == destination)[links.columns]))


def _edges(sheet: Sheet, has_header: bool, options: ReadOptions) -> Connections:
    """Return the edges of a table, given whether its first row is a header."""
    columns = _find_columns(sheet, has_header, options)
    rows, header = columns.rows, columns.header
    texts = [k for k in (columns.source, columns.destination, columns.direction) if k is not None]
    numbers = [] if columns.weight is None else [columns.weight]
    (sources, destinations, *directions), weights = body.read(rows, header, texts, numbers, options.takes_formulas)

    names, source_demes, destination_demes = _demes(rows, sources, destinations)
    del sources, destinations  # which are large
    links = Connections(
        origin=sheet.name,
        shape=f"a list of {counted(len(rows), 'edge')} between {counted(len(names), 'deme')}",
        names=names,
        rows=source_demes,
        columns=destination_demes,
        values=weights[:, 0] if numbers else None,
        ends=(columns.in_words(columns.source), columns.in_words(columns.destination)),
        weights=columns.in_words(numbers[0]) if numbers else "",
        implied={"source": "rows"},
        ignored=rows.left_out,
    )
    if not options.chosen_columns and not headings.names_both_ends(header) and options.layout != "edges":
        _require_ends_to_be_names(sheet, links)

    def others() -> dict[str, TextColumn]:
        titles = [header[k] or f"column{k + 1}" for k in columns.unused]
        return dict(zip(titles, body.read(rows, header, columns.unused, []).texts, strict=True))

    undirected = _are_undirected(rows, directions[0]) if directions and any(directions[0].spellings) else None
    if undirected is not None and undirected.any():
        links = links.remarking(f"{undirected.sum():,} of the edges are marked as undirected")
    edges = EdgeList(links, undirected, others, rows.place, lambda k: body.fault(rows, header, k, numbers[0]))
    links = edge_lists.network(edges, options)
    unused = [k for k in columns.unused if headings.find(list(options.selection), header[k]) is None]
    links = links.ignoring(*([columns_in_words(header, unused)] if unused else []))
    links = links.with_ambiguities(*edge_lists.name_ambiguities(links.names, links.origin))
    return links if options.chosen_columns else _with_column_ambiguities(links, columns, options)


def _demes(rows: Sheet, sources: TextColumn, destinations: TextColumn) -> tuple[list[str], Integers, Integers]:
    """Return the demes' names, and the index among them of each edge's source and of its destination.

    Demes come in the order in which they appear, or in numerical order if all are numbered.
    """
    index: dict[str, int] = {}
    ends = (sources, destinations)
    deme_of_spelling = [TextColumn.of(map(label, end.spellings), index).codes for end in ends]
    names = list(index)
    _require_names(rows, names, ends)
    if all(name.isdigit() and name.isascii() and len(name) < 19 for name in names):
        rank = np.array(list(map(int, names)))
    else:
        rank = np.full(len(names), 2 * len(rows), np.int32)
        for side, (demes, end) in enumerate(zip(deme_of_spelling, ends, strict=True)):
            np.minimum.at(rank, demes[end.codes], np.arange(side, 2 * len(rows), 2, dtype=np.int32))
    order = np.argsort(rank, kind="stable")
    source_index, destination_index = (np.argsort(order)[demes] for demes in deme_of_spelling)
    return [names[k] for k in order.tolist()], source_index[sources.codes], destination_index[destinations.codes]


def _require_names(rows: Sheet, names: list[str], ends: tuple[TextColumn, TextColumn]) -> None:
    """Refuse an edge that lacks a deme's name.

    A mark such as NA may be a name (North America), unless the other demes are numbered.
    """
    faults = {"", *cells.SPREADSHEET_ERRORS}
    if all(name.isdigit() or name in faults or name in MISSING_NAME_MARKS for name in names):
        faults.update(MISSING_NAME_MARKS)
    for cell in filter(faults.__contains__, names):
        cause = "a deme's name is missing" if cell in MISSING_NAME_MARKS else cells.fault(cell)
        in_source, in_destination = (np.array([label(x) == cell for x in end.spellings])[end.codes] for end in ends)
        raise rows.error(int(np.argmax(in_source | in_destination)), f"{cause}; put the deme's name there")


def _require_ends_to_be_names(sheet: Sheet, links: Connections) -> None:
    """Refuse three columns of measurements, though each row could be taken for an edge."""
    fractions = [name for name in links.names if not name.isdecimal() and is_number(name)]
    if fractions and 2 * len(np.intersect1d(links.rows, links.columns)) < len(links.names):
        raise sheet.error(
            0,
            f"this is not a square matrix, and as a list of edges it would have a deme called {quoted(fractions[0])}; "
            "if it is one, name its source, destination and weight with --columns",
        )


def _are_undirected(rows: Sheet, directions: TextColumn) -> Booleans:
    """Return whether each edge is undirected, from Gephi's column Type, in which a blank means directed."""
    words = [cell.lower() for cell in directions.spellings]
    for k, word in enumerate(words):
        if word and word not in _IS_UNDIRECTED:
            raise rows.error(
                int(np.argmax(directions.codes == k)),
                f"the type {quoted(word)} is not known; put Directed or Undirected",
            )
    return np.array([_IS_UNDIRECTED.get(word, False) for word in words])[directions.codes]


def _with_column_ambiguities(links: Connections, columns: _EdgeColumns, options: ReadOptions) -> Connections:
    """Add an ambiguity where the headings say nothing of their roles, or contradict them."""
    source, destination = columns.header[columns.source], columns.header[columns.destination]
    weight = "" if columns.weight is None else columns.header[columns.weight]

    def flag(*names: str) -> str:
        return f"--columns {quoted(','.join(filter(None, names)), 200)}"

    if weight and (headings.is_not_movement(weight) or headings.is_bookkeeping(weight)) and not options.weight:
        remedy = f"give {flag(source, destination, weight)} if it does, or {flag(source, destination)} for no weights"
        links = links.with_ambiguities(
            Ambiguity(f"{quoted(weight)} in {links.origin} may not measure migration", remedy)
        )
    is_told = not headings.named_columns(columns.header).keys().isdisjoint({"source", "destination"})
    has_no_words = all(not end or headings.is_placeholder(end) for end in (source, destination))
    if is_told or has_no_words or options.source or options.undirected or is_symmetric(links):
        return links
    cause = f"the header of {links.origin} does not say which way its links run"
    remedy = f"name the source first, as in {flag(source, destination, weight)} or {flag(destination, source, weight)}"
    return links.with_ambiguities(Ambiguity(cause, remedy))


def _is_surely_header(sheet: Sheet, options: ReadOptions) -> bool:
    first = sheet.first
    chosen_headings = [name for name in options.chosen_columns if not headings.is_column_number(name)]
    if any(headings.find(first, name) is not None for name in chosen_headings):
        return True
    if sheet.has_header or (not first[0] and _counts_columns(first[1:])):
        return True
    if not first[0]:
        return not has_number(first)
    # Without a word where a weight should stand, even "source,sink" may be an edge; and a weight may be the formula m.
    if len(first) == 2 or options.takes_formulas or _has_weight(first):
        return False
    return headings.names_both_ends(first) or headings.role(first[-1]) == "weight"


def _may_be_header(first: Row) -> bool:
    """Return whether the first row may be a header.

    Beside headings of the two ends, that of the weights may be a year, or the 0 that pandas' stack gives them.
    """
    are_ends = headings.names_both_ends(first) or first[:2] == ["level_0", "level_1"]
    return not _has_weight(first) or (are_ends and first[-1].isdecimal())


def _has_weight(row: Row) -> bool:
    """Return whether a row has a weight, or an attempt at one."""
    return has_number(row) or is_missing(row[-1]) or bool(_ALMOST_A_NUMBER.fullmatch(row[-1]))


def _counts_columns(first: Row) -> bool:
    """Return whether a row is the header that pandas writes for columns without names."""
    return len(first) > 1 and first == [str(k) for k in range(len(first))]


def _find_columns(sheet: Sheet, has_header: bool, options: ReadOptions) -> _EdgeColumns:
    """Return the role of each column: from the option `columns`, or else from the headings or the order."""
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
    return _EdgeColumns(
        rows=rows,
        header=header,
        source=column_of["source"],
        destination=column_of["destination"],
        weight=column_of.get("weight"),
        direction=directions[0] if directions else None,
    )


def _padded_header(sheet: Sheet, width: int) -> Row:
    """Pad the header to the table's width.

    R writes no heading above its row numbers. A spreadsheet then adds the missing cell, but on the wrong side.
    """
    blanks = [""] * (width - len(sheet.first))
    numbers = sheet.part(1).sampled(0)
    are_row_numbers = all(map(str.isdecimal, numbers)) and len(set(numbers)) == len(numbers)
    return blanks + sheet.first if sheet.header_is_one_short or are_row_numbers else sheet.first + blanks


def _header_in_comment(rows: Sheet, width: int, options: ReadOptions) -> tuple[Sheet, Row]:
    """Take the comment above the table as its header, if it is as wide and names two roles or the chosen columns."""
    comment = rows.comment_above
    if comment is not None and len(comment.cells) == width:
        is_chosen = any(headings.find(comment.cells, name) is not None for name in options.chosen_columns)
        if is_chosen or len(headings.named_columns(comment.cells)) > 1:
            return rows.using(comment), comment.cells
    return rows, [""] * width


def _holds_directions(rows: Sheet, header: Row, column: int) -> bool:
    words = {cell.lower() for cell in rows.sampled(column)} - {""}
    if header[column].lower() == "type":
        return not words or not words.isdisjoint(_IS_UNDIRECTED)
    return bool(words) and words <= _IS_UNDIRECTED.keys()


def _by_heading_or_order(sheet: Sheet, rows: Sheet, header: Row, options: ReadOptions) -> dict[str, int]:
    """Return the column of each role.

    Roles that no heading names take the other columns in order, if those are no more than are needed.
    """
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


def _may_hold_weights(rows: Sheet, header: Row, column: int, options: ReadOptions) -> bool:
    is_selected = headings.find(list(options.selection), header[column]) is not None
    if is_selected or _holds_directions(rows, header, column):
        return False
    is_the_only_other = sum(map(bool, header)) == len(ROLES)
    if is_the_only_other and (options.entries or options.takes_formulas):
        return True
    cells = rows.sampled(column)
    is_slice = headings.is_slice_heading(header[column]) and not is_the_only_other
    is_id = headings.is_bookkeeping(header[column]) and all(cell.isdecimal() or not is_entry(cell) for cell in cells)
    return not is_slice and not is_id and any(map(is_entry, cells))
