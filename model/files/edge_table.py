"""A list of edges in rows of cells."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..entries import Booleans, Integers
from ..errors import SkerryError, counted, listing, quoted
from . import body, cells, direction, edge_columns, headings, labels
from .cells import is_number, is_whole, label
from .connections import EXACT_DEMES, Connections, kind_of_entries, require_few_links
from .edge_columns import Columns
from .options import Options
from .sheet import Sheet, Texts, columns_in_words

_MARKS_OF_NO_NAME = ("NA", "NaN", "nan", "<NA>", "NULL")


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
    if below.values is None:
        found = _edges(sheet, False, options)
        is_settled = options.chosen_columns or sheet.delimiter == " "
        advice = "if it is an edge, say so with --columns 1,2"
    else:
        # pandas writes a point or an exponent in every float, and so would have written the weight as 2.0.
        are_floats = sheet.delimiter != " " and not any(cell.isdecimal() for cell in sheet.part(1).sampled(2))
        found = below if are_floats else _edges(sheet, False, options)
        is_settled = bool(options.chosen_columns) and not are_floats
        advice = "if it is an edge, write its weight as 2.0"
    if is_settled:
        return found
    first = ",".join(sheet.first)
    header, edge = "the header that pandas writes", "an edge from 0 to 1"
    taken, other = (header, edge) if found is below else (edge, header)
    return found.warning(
        f"{sheet.place(0)}: {first} is taken for {taken}, but may be {other}; if it is a header, say so with "
        f"--columns {first}, and {advice}"
    )


def _has_edge(found: Connections, source: str, destination: str) -> bool:
    if source not in found.names or destination not in found.names:
        return False
    return bool(((found.rows == found.names.index(source)) & (found.columns == found.names.index(destination))).any())


def _edges(sheet: Sheet, has_header: bool, options: Options) -> Connections:
    columns = edge_columns.find(sheet, has_header, options)
    rows, header = columns.rows, columns.header
    texts = [k for k in (columns.source, columns.destination, columns.direction) if k is not None]
    numbers = [] if columns.weight is None else [columns.weight]
    kind = kind_of_entries(_count_of_few_demes(columns), options)
    (sources, destinations, *directions), weights = body.read(rows, header, texts, numbers, kind)

    names, source_demes, destination_demes = _demes(rows, sources, destinations)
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
        ignored=(*rows.left_out, *([columns_in_words(header, columns.unused)] if columns.unused else [])),
        warnings=_doubts_about_names(sheet.name, names),
    )
    if not options.chosen_columns and not headings.names_both_ends(header) and options.layout != "edges":
        _require_ends_to_be_names(sheet, found)
    repeat = found.first_repeat()
    if repeat is not None:
        raise rows.error(repeat, f"{found.edge(repeat)} is repeated; keep one, or add them up")
    if directions and any(directions[0].spellings):
        found = _with_directions(found, _are_undirected(rows, directions[0]))
    return found if options.chosen_columns else _with_doubts_about_columns(found, columns, options)


def _count_of_few_demes(columns: Columns) -> int:
    """The number of demes, or for a long list just some number above that for which entries are exact."""
    if len(columns.rows) > EXACT_DEMES**2:
        return EXACT_DEMES + 1
    ends = (columns.rows.column(columns.source), columns.rows.column(columns.destination))
    return len(set(map(label, set().union(*ends))))


def _demes(rows: Sheet, sources: Texts, destinations: Texts) -> tuple[list[str], Integers, Integers]:
    """The demes' names, and the index among them of each edge's source and of its destination.

    Demes come in the order in which they appear, or in numerical order if all are numbered.
    """
    name_of = {cell: label(cell) for cell in dict.fromkeys(sources.spellings + destinations.spellings)}
    names = list(dict.fromkeys(name_of.values()))
    index = {name: k for k, name in enumerate(names)}
    demes_of_spellings = [np.array([index[name_of[cell]] for cell in end.spellings]) for end in (sources, destinations)]
    _require_names(rows, names, sources, destinations)
    if all(name.isdigit() and name.isascii() and len(name) < 19 for name in names):
        rank = np.array(list(map(int, names)))
    else:
        rank = np.full(len(names), 2 * len(rows))
        for side, end in enumerate((sources, destinations)):
            np.minimum.at(rank, demes_of_spellings[side], 2 * _first_rows(end) + side)
    order = np.argsort(rank, kind="stable")
    place = np.argsort(order)
    source_demes, destination_demes = (place[demes] for demes in demes_of_spellings)
    return [names[k] for k in order.tolist()], source_demes[sources.codes], destination_demes[destinations.codes]


def _first_rows(column: Texts) -> Integers:
    """The row in which each spelling first stands."""
    # The spellings are in that order, so each first appears where the greatest code so far reaches its own.
    greatest = np.maximum.accumulate(column.codes)
    return np.searchsorted(greatest, np.arange(len(column.spellings), dtype=greatest.dtype))


def _require_names(rows: Sheet, names: list[str], *ends: Texts) -> None:
    """A mark such as NA may be a name (North America), unless the other demes are numbered."""
    faults = {"", *cells.SPREADSHEET_ERRORS}
    if all(name.isdigit() or name in faults or name in _MARKS_OF_NO_NAME for name in names):
        faults.update(_MARKS_OF_NO_NAME)
    if faults.isdisjoint(names):
        return
    row, cell = min(
        (int(first), cell)
        for end in ends
        for cell, first in zip(end.spellings, _first_rows(end), strict=True)
        if cell in faults
    )
    remedy = "put the deme's name there"
    raise rows.error(
        row, f"a deme's name is missing; {remedy}" if cell in _MARKS_OF_NO_NAME else cells.fault(cell, remedy)
    )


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
    for word, row in zip(words, _first_rows(directions).tolist(), strict=True):
        if word and word not in edge_columns.IS_UNDIRECTED:
            raise rows.error(row, f"the type {quoted(word)} is not known; put Directed or Undirected")
    return np.array([edge_columns.IS_UNDIRECTED.get(word, False) for word in words])[directions.codes]


def _with_directions(found: Connections, undirected: Booleans) -> Connections:
    if undirected.any():
        count = "all" if undirected.all() else f"{undirected.sum():,}"
        found = replace(found, shape=f"{found.shape}, {count} of them marked as undirected")
    return direction.both_ways(found, undirected)


def _with_doubts_about_columns(found: Connections, columns: Columns, options: Options) -> Connections:
    """Where headings say nothing of their roles, or speak against them."""
    source, destination = columns.header[columns.source], columns.header[columns.destination]
    weight = "" if columns.weight is None else columns.header[columns.weight]
    if weight and (headings.is_not_movement(weight) or headings.is_bookkeeping(weight)) and not options.weight:
        found = found.warning(
            f"the weights of {found.origin} are taken from {quoted(weight)}, so that a greater one means more "
            "migrants; name the source, the destination and any weight with --columns"
        )
    is_told = not headings.named_columns(columns.header).keys().isdisjoint({"source", "destination"})
    has_no_words = all(not end or headings.is_placeholder(end) for end in (source, destination))
    if is_told or has_no_words or options.source:
        return found
    as_read, turned = (
        ",".join(filter(None, ends)) for ends in ((source, destination, weight), (destination, source, weight))
    )
    doubt = (
        f"the header of {found.origin} does not say which way its links run, and {quoted(source)} is taken for the "
        f"source as it comes first; confirm that with --columns {quoted(as_read, 200)}, or give {quoted(turned, 200)}"
    )
    return replace(found, direction_doubt=doubt)


def _doubts_about_names(origin: str, names: Sequence[str]) -> tuple[str, ...]:
    """In a list of edges, a missing name or a slip in one makes a new deme."""
    doubts = [
        f"{quoted(mark)} in {origin} is read as a deme; if it marks a name that is missing, fill that in"
        for mark in _MARKS_OF_NO_NAME
        if mark in names
    ]
    keys = [unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names]
    doubts += [
        f"{quoted(name)} in {origin} is read as a deme; if its edges are totals, remove them"
        for name in names
        if labels.is_total(name)
    ]
    counts = Counter(keys)
    if len(counts) < len(keys):
        alike = [quoted(name) for name, key in zip(names, keys, strict=True) if counts[key] > 1]
        doubts.append(f"{listing(alike)} are different demes in {origin}; if that is a slip, spell them alike")
    return tuple(doubts)
