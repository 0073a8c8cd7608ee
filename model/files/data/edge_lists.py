"""Selecting the rows of a list of edges, pooling its repeats and checking its names, for tables and graphs alike.

A list may hold several networks, such as those of some years. Each of these is a slice.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from itertools import compress, filterfalse
from math import prod
from typing import NamedTuple

import numpy as np

from ... import entries
from ...entries import Booleans, Integers
from ...errors import SkerryError, counted, listing, quoted, unknown
from ..options import ReadOptions
from . import cells, connections, headings, labels
from .connections import Ambiguity, Connections, checked
from .sheet import TextColumn

MISSING_NAME_MARKS = ("NA", "NaN", "nan", "<NA>", "NULL")
_NO_PLACE = ("", "lost", "dead", "died", "unknown")


class EdgeList(NamedTuple):
    """The edges as they are listed, and what only their reader knows of them.

    Attributes:
        undirected: Whether each edge runs both ways; None if the list does not say.
        others: Gives the other columns, by their headings. They are read only if they are needed.
        place: Says where edge k stands.
        fault: Says where edge k stands, and what is wrong with its weight.
    """

    links: Connections
    undirected: Booleans | None
    others: Callable[[], Mapping[str, TextColumn]]
    place: Callable[[int], str]
    fault: Callable[[int], str]


def network(edges: EdgeList, options: ReadOptions) -> Connections:
    """Return the links of the selected rows, each once. Repeats are pooled if the options say how, and else refused."""
    links, others = edges.links, edges.others() if options.selection or options.pool else {}
    rows: Integers | range = range(len(links.rows))
    if options.selection:
        links, rows = _selected(links, others, options)
    links = checked(links, options, lambda k: edges.fault(rows[k]))
    undirected = None if edges.undirected is None else edges.undirected[rows]
    if options.pool:
        both = np.zeros(len(rows), bool) if undirected is None else undirected
        columns = {name: TextColumn(column.spellings, column.codes[rows]) for name, column in others.items()}
        return replace(
            _pooled(links, both | options.undirected, columns, options), states_direction=undirected is not None
        )
    if _has_repeats(links):
        _, firsts, link = np.unique(links.keys, return_index=True, return_inverse=True)
        k = int(np.argmax(firsts[link] != np.arange(len(link))))
        first, second = rows[firsts[link[k]]], rows[k]
        names = [name for name, x in edges.others().items() if _has_classes(x) and x.codes[first] != x.codes[second]]
        choice = quoted(",".join(f"{name}=VALUE" for name in names), 200)
        keep = f"its rows differ in {listing(list(map(quoted, names)))}, so keep some with --select {choice}"
        raise SkerryError(
            f"{edges.place(second)}: {links.edge(k)} is repeated; {keep if names else 'keep one'}, or combine them "
            "with --pool sum or --pool mean"
        )
    return links if undirected is None else connections.both_ways(links, undirected)


def _selected(
    links: Connections, others: Mapping[str, TextColumn], options: ReadOptions
) -> tuple[Connections, Integers]:
    """Return the links of the rows that have the selected values, among the demes that they name, and those rows."""
    is_wanted = np.ones(len(links.rows), bool)
    for name, values in options.selection.items():
        place = headings.find(list(others), name)
        if place is None:
            raise SkerryError(
                f"select takes a column and its value, as in year=2020, and {links.origin} has no column "
                f"{quoted(name)} beside its edges; it has {listing(list(others)) or 'none'}"
            )
        column = list(others.values())[place]
        known = list(map(cells.label, column.spellings))
        for value in set(map(cells.label, values)) - set(known):
            raise unknown(f"value of {name} in {links.origin}:", value, dict.fromkeys(known))
        is_wanted &= np.isin(known, list(map(cells.label, values)))[column.codes]
        links = links.with_ambiguities(
            *name_ambiguities(set(filterfalse(labels.is_total, known)), f"column {quoted(name)}")
        )
    in_words = " and ".join(f"{name} = {listing(values)}" for name, values in options.selection.items())
    if not is_wanted.any():
        raise SkerryError(f"no row of {links.origin} has {in_words}; select other values")
    links = links.only_links(is_wanted).remarking(f"only the {counted(is_wanted.sum(), 'row')} with {in_words}")
    is_linked = np.isin(np.arange(len(links.names)), np.r_[links.rows, links.columns])
    if not is_linked.all():
        absent = list(map(quoted, compress(links.names, ~is_linked)))
        links = links.only(is_linked).ignoring(f"the demes that those rows lack, {listing(absent)}")
    return replace(links, is_selected=True), np.flatnonzero(is_wanted)


def _has_repeats(links: Connections) -> bool:
    keys = links.keys.astype(np.int32) if len(links.names) ** 2 < 2**31 else links.keys  # which sort sooner
    keys.sort()
    return bool((keys[1:] == keys[:-1]).any())


def _has_classes(column: TextColumn) -> bool:
    """Return whether a column could put the rows in classes, as years do.

    Measurements and the numbers of rows do not.
    """
    is_measured = any(cells.is_number(cell) and not cells.is_whole(cell) for cell in column.spellings)
    return len(column.spellings) < len(column.codes) and not is_measured


def _pooled(
    links: Connections, undirected: Booleans, columns: Mapping[str, TextColumn], options: ReadOptions
) -> Connections:
    """Return the sum or the mean of the slices, as told apart by the selected columns and those such as year.

    A slice that does not list an edge has 0 for it. Rows of one edge in one slice are replicates, with their own mean.
    Without weights, rows are counted.
    """
    selected = [name for name in columns if headings.find(list(options.selection), name) is not None]
    headed = [name for name in columns if name not in selected and headings.is_slice_heading(name)]
    for name in headed:
        present = {cells.label(columns[name].spellings[code]) for code in set(columns[name].codes.tolist())}
        links = links.with_ambiguities(*name_ambiguities(present, f"column {quoted(name)}"))

    def slices_by(names: list[str]) -> Integers:
        codes = np.column_stack([np.zeros_like(links.rows), *(columns[name].codes for name in names)])
        return np.unique(codes, axis=0, return_inverse=True)[1].ravel()

    # A selected year counts even if it has no rows for the selected species.
    count = (slices_by(headed).max() + 1) * prod(len(set(values)) for values in options.selection.values())
    apart, firsts, replicates = _added_up(_side_by_side(links, slices_by([*headed, *selected])))
    if options.pool == "mean" and apart.values is not None:
        apart = replace(apart, values=apart.values / (replicates * count))
        classes = [name for name in columns if name not in (*headed, *selected) and _has_classes(columns[name])]
        if classes and len(set(replicates.tolist())) > 1:
            cause = f"the edges of {links.origin} have unequal numbers of rows, so an absent one may count as 0"
            remedy = f'name the column of the slices and its values, as in --select "{classes[0]}=VALUE,VALUE"'
            apart = apart.with_ambiguities(Ambiguity(cause, remedy, "each edge is to have the mean of its own rows"))
    apart, size = connections.both_ways(apart, undirected[firsts]), len(links.names)
    together, *_ = _added_up(replace(apart, names=links.names, rows=apart.rows % size, columns=apart.columns % size))
    over = f"the {count} slices by {listing([*headed, *selected])}" if count > 1 else "its rows"
    return together.remarking(f"each edge has the {options.pool} over {over}")


def _side_by_side(links: Connections, slices: Integers) -> Connections:
    """Return the links with separate demes for each slice, so that an undirected edge is reversed within its own."""
    return replace(
        links,
        names=list(links.names) * (slices.max() + 1),
        rows=slices * len(links.names) + links.rows,
        columns=slices * len(links.names) + links.columns,
        values=entries.exact(np.ones(len(slices))) if links.values is None else links.values,
    )


def _added_up(links: Connections) -> tuple[Connections, Integers, Integers]:
    """Return each link once with the sum of its weights, the index of its first row, and the number of its rows."""
    assert links.values is not None
    _, firsts, link, rows = np.unique(links.keys, return_index=True, return_inverse=True, return_counts=True)
    return replace(links.only_links(firsts), values=entries.totals(link, links.values, len(firsts))), firsts, rows


def name_ambiguities(names: Collection[str], where: str) -> list[Ambiguity]:
    """Return the ambiguities of names that may be marks of a missing name, or misspellings of each other.

    Where only the rows name the demes or the slices, either would silently make a new one.
    """
    ambiguities = []
    marks = [
        quoted(name)
        for name in sorted(names)
        if name in MISSING_NAME_MARKS or name.lower() in _NO_PLACE or labels.is_total(name)
    ]
    if marks:
        cause = f"{listing(marks)} in {where} may mark a name that is missing, a loss or a summary"
        ambiguities.append(Ambiguity(cause, "fill in or remove those rows, and unmerge any cells", "that is a name"))
    keys = list(map(_plain_spelling, names))
    counts = Counter(keys)
    alike = [quoted(name) for key, name in sorted(zip(keys, names, strict=True)) if counts[key] > 1]
    if alike:
        cause = f"{listing(alike)} in {where} may be spellings of one name"
        ambiguities.append(Ambiguity(cause, "spell them alike", "they differ"))
    return ambiguities


def _plain_spelling(name: str) -> str:
    """Return a name without its case, accents, leading zeros and final point, and with one mark between its words."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name)).casefold().rstrip(".")
    return re.sub(r"(?<![0-9.])0+(?=[0-9])", "", re.sub(r"(?<=\w)[ _-]", " ", plain))
