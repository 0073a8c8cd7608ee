"""What holds for any list of edges, in a table or a graph: selecting its rows, pooling its repeats, and its names.

A list may hold several networks, such as those of some years. Each of these is a slice.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import entries
from ..entries import Booleans, Integers
from ..errors import SkerryError, counted, listing, quoted, unknown
from . import cells, direction, headings, labels
from .connections import Connections, Doubt, checked
from .options import Options
from .sheet import Texts

MARKS_OF_NO_NAME = ("NA", "NaN", "nan", "<NA>", "NULL")


class EdgeList(NamedTuple):
    """The edges as they are listed, and what only their reader knows of them.

    Attributes:
        undirected: Whether each edge runs both ways; None if the list does not say.
        others: Gives the other columns, by their headings. They are read only if they are needed.
        place: Where edge k stands.
        missing: The same, with what it has in place of a weight.
    """

    links: Connections
    undirected: Booleans | None
    others: Callable[[], Mapping[str, Texts]]
    place: Callable[[int], str]
    missing: Callable[[int], str]


def network(edges: EdgeList, options: Options) -> Connections:
    """The links of the rows that are selected, each once."""
    found, others = edges.links, edges.others() if options.selection else {}
    rows: Integers | range = range(len(found.rows))
    if options.selection:
        rows = _selected_rows(others, options, found.origin)
        found = found.only_links(rows).remarking(f"only the {counted(len(rows), 'row')} with {in_words(options)}")
        is_linked = np.isin(np.arange(len(found.names)), np.r_[found.rows, found.columns])
        found = replace(found.only(is_linked), is_selected=True)
    found = checked(found, options, lambda k: edges.missing(rows[k]))
    if _has_repeats(found):
        columns = {name: column.codes[rows] for name, column in (others or edges.others()).items() if _classes(column)}
        names, slices = _slices(found.keys, columns)
        _, firsts, link = np.unique(found.keys, return_index=True, return_inverse=True)
        if not options.pool:
            k = int(np.argmax(firsts[link] != np.arange(len(link))))
            raise SkerryError(f"{edges.place(rows[k])}: {found.edge(k)} is repeated; {_ways_with_repeats(names)}")
        found, rows = _pooled(found, link, firsts, slices, options.pool), np.asarray(rows)[firsts]
        over = f"the {slices.max() + 1} slices by {listing(names)}" if names else "its rows"
        found = found.remarking(f"each edge has the {options.pool} over {over}")
    return found if edges.undirected is None else direction.both_ways(found, edges.undirected[rows])


def in_words(options: Options) -> str:
    return " and ".join(f"{name or 'slice'} = {listing(values)}" for name, values in options.selection.items())


def _selected_rows(others: Mapping[str, Texts], options: Options, origin: str) -> Integers:
    masks = []
    for name, values in options.selection.items():
        place = headings.find(list(others), name)
        if place is None:
            raise SkerryError(
                f"select takes a column and its value, as in year=2020, and {origin} has no column {quoted(name)} "
                f"beside its edges; it has {listing(list(others)) or 'none'}"
            )
        column = list(others.values())[place]
        known = list(map(cells.label, column.spellings))
        for value in set(map(cells.label, values)) - set(known):
            raise unknown(f"value of {name} in {origin}:", value, dict.fromkeys(known))
        masks.append(np.isin(known, list(map(cells.label, values)))[column.codes])
    rows = np.flatnonzero(np.all(masks, axis=0))
    if len(rows) == 0:
        raise SkerryError(f"no row of {origin} has {in_words(options)}; select other values")
    return rows


def _has_repeats(found: Connections) -> bool:
    keys = found.keys.astype(np.int32) if len(found.names) ** 2 < 2**31 else found.keys  # which sort sooner
    keys.sort()
    return bool((keys[1:] == keys[:-1]).any())


def _classes(column: Texts) -> bool:
    """Whether a column puts the rows in classes, as years do. The numbers of the rows and measurements do not."""
    is_measured = any(cells.is_number(cell) and not cells.is_whole(cell) for cell in column.spellings)
    return len(column.spellings) < len(column.codes) and not is_measured


def _slices(keys: Integers, columns: Mapping[str, Integers]) -> tuple[list[str], Integers]:
    """The columns that tell the repeats of an edge apart, those with the fewest values first; and each row's slice."""
    names, slices = [], np.zeros_like(keys)
    for name in sorted(columns, key=lambda name: columns[name].max()):
        finer = _numbered(slices, columns[name])
        if _numbered(keys, finer).max() > _numbered(keys, slices).max():
            names.append(name)
            slices = finer
    return names, slices


def _numbered(first: Integers, second: Integers) -> Integers:
    """A number from 0 for each pair of values that occurs."""
    return np.unique(first * (int(second.max()) + 1) + second, return_inverse=True)[1]


def _ways_with_repeats(columns: list[str]) -> str:
    pooling = "combine them with --pool sum or --pool mean"
    if not columns:
        return f"keep one, or {pooling}"
    choice = quoted(",".join(f"{name}=VALUE" for name in columns), 200)
    differing = listing([quoted(name) for name in columns])
    return f"its rows differ in {differing}, so keep some with --select {choice}, or {pooling}"


def _pooled(found: Connections, link: Integers, firsts: Integers, slices: Integers, how: str) -> Connections:
    """`link` numbers the link of each row, and `firsts` has a row of each link. Without weights, rows are counted.

    A slice that does not list an edge has 0 for it. Rows of one edge in one slice are replicates, with their own mean.
    """
    values = entries.exact(np.ones(len(link))) if found.values is None else found.values
    if how == "mean":
        cell = _numbered(link, slices)
        values = values / (np.bincount(cell)[cell] * (slices.max() + 1))
    return replace(found.only_links(firsts), values=entries.totals(link, values, len(firsts)))


def doubts_about_names(found: Connections) -> list[Doubt]:
    """Where only the edges name the demes, a name that is missing, or a slip in one, makes a new deme."""
    doubts = []
    for name in found.names:
        if name in MARKS_OF_NO_NAME or labels.is_total(name):
            other = "a name that is missing" if name in MARKS_OF_NO_NAME else "a summary of other edges"
            doubts.append(
                Doubt(f"{quoted(name)} in {found.origin} may mark {other}", "correct its rows", "it is a deme")
            )
    keys = list(map(_plain_spelling, found.names))
    counts = Counter(keys)
    alike = [quoted(name) for key, name in sorted(zip(keys, found.names, strict=True)) if counts[key] > 1]
    if alike:
        cause = f"{listing(alike)} in {found.origin} may be spellings of the same deme"
        doubts.append(Doubt(cause, "spell them alike", "they are different demes"))
    return doubts


def _plain_spelling(name: str) -> str:
    """A name without its case, accents, leading zeros and final point, and with one mark between its words."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name)).casefold().rstrip(".")
    return re.sub(r"(?<![0-9.])0+(?=[0-9])", "", re.sub(r"(?<=\w)[ _-]+", " ", plain))
