"""A list of edges in rows of cells."""

import numpy as np

from ...entries import Booleans, Integers
from ...errors import SkerryError, counted, quoted
from ..data import cells, direction, edge_lists, headings
from ..data.cells import is_number, is_whole, label
from ..data.connections import Connections, Doubt, require_few_links
from ..data.edge_lists import MARKS_OF_NO_NAME, EdgeList
from ..data.sheet import Sheet, Texts, columns_in_words
from ..options import Options
from . import body, edge_columns
from .edge_columns import Columns


def connections(sheet: Sheet, options: Options) -> Connections:
    """The edges, with the sources as rows."""
    require_few_links(len(sheet) - 1, sheet.name)
    if edge_columns.is_surely_header(sheet, options):
        return _edges(sheet, True, options)
    if edge_columns.counts_columns(sheet.first) and len(sheet) > 1:
        return _below_numbers_of_columns(sheet, options)
    if not edge_columns.may_be_header(sheet.first):
        return _edges(sheet, False, options)

    # A row of words is the header, unless its words are demes of the other rows.
    found = _edges(sheet, True, options)
    if set(map(label, sheet.first[:2])).isdisjoint(found.names):
        return found
    if len(sheet.first) > 2 and not is_number(sheet.first[-1]) and _has_edge(found, *sheet.first[:2]):
        return found
    try:
        return _edges(sheet, False, options)
    except SkerryError as error:
        raise SkerryError(f"{error}. If line {sheet.line(0)} is a header, name its columns with --columns") from None


def _below_numbers_of_columns(sheet: Sheet, options: Options) -> Connections:
    """A first row of 0,1,2 is the header that pandas gives unnamed columns, or an edge from 0 to 1 of weight 2."""
    below = _edges(sheet, True, options)
    if _has_edge(below, "0", "1") or not all(map(is_whole, below.names)):
        return below
    # pandas writes a point or an exponent in every float, and so would have written the weight as 2.0.
    has_weights = below.values is not None
    if has_weights and sheet.delimiter != " " and not any(map(str.isdecimal, sheet.part(1).sampled(2))):
        return below
    found = _edges(sheet, False, options)
    if options.chosen_columns or sheet.delimiter == " ":
        return found
    first, numbers = ",".join(sheet.first), "1,2,3" if has_weights else "1,2"
    cause = f"the row {first} of {sheet.name} may be an edge from 0 to 1, or the header that pandas writes"
    return found.doubting(Doubt(cause, f"give --columns {numbers} for an edge, or --columns {first} for a header"))


def _has_edge(found: Connections, source: str, destination: str) -> bool:
    names = np.array(found.names, object)
    return bool(np.any((names == source)[found.rows] & (names == destination)[found.columns]))


def _edges(sheet: Sheet, has_header: bool, options: Options) -> Connections:
    columns = edge_columns.find(sheet, has_header, options)
    rows, header = columns.rows, columns.header
    texts = [k for k in (columns.source, columns.destination, columns.direction) if k is not None]
    numbers = [] if columns.weight is None else [columns.weight]
    (sources, destinations, *directions), weights = body.read(rows, header, texts, numbers, options.takes_formulas)

    names, source_demes, destination_demes = _demes(rows, sources, destinations)
    del sources, destinations  # which are large
    found = Connections(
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
        _require_ends_to_be_names(sheet, found)

    def others() -> dict[str, Texts]:
        titles = [header[k] or f"column{k + 1}" for k in columns.unused]
        return dict(zip(titles, body.read(rows, header, columns.unused, []).texts, strict=True))

    undirected = _are_undirected(rows, directions[0]) if directions and any(directions[0].spellings) else None
    if undirected is not None and undirected.any():
        found = found.remarking(f"{undirected.sum():,} of the edges are marked as undirected")
    edges = EdgeList(found, undirected, others, rows.place, lambda k: body.fault(rows, header, k, numbers[0]))
    found = edge_lists.network(edges, options)
    unused = [k for k in columns.unused if headings.find(list(options.selection), header[k]) is None]
    found = found.ignoring(*([columns_in_words(header, unused)] if unused else []))
    found = found.doubting(*edge_lists.doubts_about_names(found.names, found.origin))
    return found if options.chosen_columns else _with_doubts_about_columns(found, columns, options)


def _demes(rows: Sheet, sources: Texts, destinations: Texts) -> tuple[list[str], Integers, Integers]:
    """The demes' names, and the index among them of each edge's source and of its destination.

    Demes come in the order in which they appear, or in numerical order if all are numbered.
    """
    index: dict[str, int] = {}
    ends = (sources, destinations)
    deme_of_spelling = [Texts.of(map(label, end.spellings), index).codes for end in ends]
    names = list(index)
    _require_names(rows, names, ends)
    if all(name.isdigit() and name.isascii() and len(name) < 19 for name in names):
        rank = np.array(list(map(int, names)))
    else:
        rank = np.full(len(names), 2 * len(rows), np.int32)
        for side, (demes, end) in enumerate(zip(deme_of_spelling, ends, strict=True)):
            np.minimum.at(rank, demes[end.codes], np.arange(side, 2 * len(rows), 2, dtype=np.int32))
    order = np.argsort(rank, kind="stable")
    of_source, of_destination = (np.argsort(order)[demes] for demes in deme_of_spelling)
    return [names[k] for k in order.tolist()], of_source[sources.codes], of_destination[destinations.codes]


def _require_names(rows: Sheet, names: list[str], ends: tuple[Texts, Texts]) -> None:
    """A mark such as NA may be a name (North America), unless the other demes are numbered."""
    faults = {"", *cells.SPREADSHEET_ERRORS}
    if all(name.isdigit() or name in faults or name in MARKS_OF_NO_NAME for name in names):
        faults.update(MARKS_OF_NO_NAME)
    for cell in filter(faults.__contains__, names):
        cause = "a deme's name is missing" if cell in MARKS_OF_NO_NAME else cells.fault(cell)
        in_source, in_destination = (np.array([label(x) == cell for x in end.spellings])[end.codes] for end in ends)
        raise rows.error(int(np.argmax(in_source | in_destination)), f"{cause}; put the deme's name there")


def _require_ends_to_be_names(sheet: Sheet, found: Connections) -> None:
    """Three columns of measurements are no list of edges, though each row could be taken for one."""
    fractions = [name for name in found.names if not name.isdecimal() and is_number(name)]
    if fractions and 2 * len(np.intersect1d(found.rows, found.columns)) < len(found.names):
        raise sheet.error(
            0,
            f"this is not a square matrix, and as a list of edges it would have a deme called {quoted(fractions[0])}; "
            "if it is one, name its source, destination and weight with --columns",
        )


def _are_undirected(rows: Sheet, directions: Texts) -> Booleans:
    """From Gephi's column Type, in which a blank means directed."""
    words = [cell.lower() for cell in directions.spellings]
    for k, word in enumerate(words):
        if word and word not in edge_columns.IS_UNDIRECTED:
            raise rows.error(
                int(np.argmax(directions.codes == k)),
                f"the type {quoted(word)} is not known; put Directed or Undirected",
            )
    return np.array([edge_columns.IS_UNDIRECTED.get(word, False) for word in words])[directions.codes]


def _with_doubts_about_columns(found: Connections, columns: Columns, options: Options) -> Connections:
    """Where headings say nothing of their roles, or speak against them."""
    source, destination = columns.header[columns.source], columns.header[columns.destination]
    weight = "" if columns.weight is None else columns.header[columns.weight]

    def flag(*names: str) -> str:
        return f"--columns {quoted(','.join(filter(None, names)), 200)}"

    if weight and (headings.is_not_movement(weight) or headings.is_bookkeeping(weight)) and not options.weight:
        remedy = f"give {flag(source, destination, weight)} if it does, or {flag(source, destination)} for no weights"
        found = found.doubting(Doubt(f"{quoted(weight)} in {found.origin} may not measure migration", remedy))
    is_told = not headings.named_columns(columns.header).keys().isdisjoint({"source", "destination"})
    has_no_words = all(not end or headings.is_placeholder(end) for end in (source, destination))
    if is_told or has_no_words or options.source or options.undirected or direction.is_symmetric(found):
        return found
    cause = f"the header of {found.origin} does not say which way its links run"
    remedy = f"name the source first, as in {flag(source, destination, weight)} or {flag(destination, source, weight)}"
    return found.doubting(Doubt(cause, remedy))
