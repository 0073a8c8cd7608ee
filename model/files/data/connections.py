"""What every reader returns: links between named demes, before their entries are given a meaning.

The functions here check the entries, and deal with the direction of the links.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import comb
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ... import cycles, entries
from ...description import Change
from ...entries import Booleans, Entries, Floats, Integers
from ...errors import SkerryError, quoted
from ...expressions import shown
from ...parts import graph
from ...parts.network import MAX_LINKS
from ..options import ReadOptions
from .cells import EXACT_LINKS, LARGEST, SMALLEST

EXACT_DEMES = 200  # the entries of a larger network are doubles

_DIAGONAL_REMEDY = (
    ". The diagonal is what stays at home, so put that there; or let it follow from the other entries, with --entries "
    "migrants or --remainder stay"
)
_RANGE_REMEDY = "; use numbers that are not negative, and below 1e300 (set the diagonal of a rate matrix to 0)"


class Ambiguity(NamedTuple):
    """A second reading of the data, which is plausible and would change the answer.

    Attributes:
        remedy: The options for each reading, as they would be typed.
        insist_if: When the first reading is right, if no option names that reading. `insist` then accepts it.
    """

    cause: str
    remedy: str
    insist_if: str = ""

    def __str__(self) -> str:
        return f"{self.cause}; {self.remedy}" + (f"; or, if {self.insist_if}, add --insist" if self.insist_if else "")


@dataclass(frozen=True, kw_only=True)
class Connections:
    """Links between named demes, as a file or an object gives them.

    `values[k]` is the entry in row `rows[k]` and column `columns[k]`; None for a graph without weights. Those three
    have shape (links,). Unless the data are a matrix, the rows are the sources.

    Attributes:
        origin: The name of the data, for messages.
        files: The files that the data were read from.
        part: The sheet, variable or graph that they are, if their file has such parts.
        shape: What the data are, in words, for the line on how they were read.
        remarks: More clauses for that line.
        is_selected: The option `select` has been applied.
        ends: For a list of edges, its columns of sources and of destinations, in words.
        weights: Where the weights stand, in words.
        implied: ReadOptions that the format settles.
        is_pattern: The format has entries of 1 that only mark links. In a matrix those lead from the rows.
        hinted_source: The axis that a word in its corner suggests.
        titled_source: The axis of a matrix that its own titles call the source.
        has_papers_convention: Fractions are forward ones unless the user says otherwise, as in `Model`.
        states_direction: The data say that their links are directed, or that they are not.
        parts: Values for each deme, such as sizes, each of shape (demes,).
        aliases: The deme for each of the file's own ids, where the demes have other names.
        ignored: A phrase for each part of the data that is not used.
        notes: Further lines of the report on how the data were read.
        ambiguities: The second readings, which `resolve_ambiguities` refuses or turns into notes.
    """

    origin: str
    shape: str
    names: Sequence[str]
    rows: Integers
    columns: Integers
    values: Entries | None
    files: tuple[Path, ...] = ()
    part: str | None = None
    remarks: tuple[str, ...] = ()
    is_matrix: bool = False
    is_selected: bool = False
    ends: tuple[str, str] | None = None
    weights: str = ""
    implied: Mapping[str, str] = field(default_factory=dict)
    is_pattern: bool = False
    hinted_source: str | None = None
    titled_source: str | None = None
    has_papers_convention: bool = False
    states_direction: bool = False
    parts: Mapping[str, Entries] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)
    ignored: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    ambiguities: tuple[Ambiguity, ...] = ()
    changes: tuple[Change, ...] = ()  # as in Description
    mutant_size: int = 1  # as in Network
    cycle: str = cycles.DEFAULT
    ploidy: int = 1

    def __post_init__(self) -> None:
        require_few_links(len(self.rows), self.origin)

    def remarking(self, *clauses: str) -> "Connections":
        """Return a copy with more clauses for the line on how the data were read."""
        return replace(self, remarks=(*self.remarks, *clauses))

    def noting(self, *notes: str) -> "Connections":
        """Return a copy with more notes."""
        return replace(self, notes=(*self.notes, *notes))

    def with_ambiguities(self, *ambiguities: Ambiguity) -> "Connections":
        return replace(self, ambiguities=(*self.ambiguities, *ambiguities))

    def ignoring(self, *phrases: str) -> "Connections":
        """Return a copy that names more parts of the data as ignored."""
        return replace(self, ignored=(*self.ignored, *phrases))

    def resolve_ambiguities(self, options: ReadOptions) -> "Connections":
        """Refuse the data with all their ambiguities at once. Those that the user overrides become notes."""
        unresolved = [str(ambiguity) for ambiguity in self.ambiguities if not (options.insist and ambiguity.insist_if)]
        if unresolved and not options.takes_first_reading:
            raise SkerryError(".\nAlso, ".join(unresolved))
        return replace(self, ambiguities=()).noting(
            *(f"read as it stands, though {ambiguity.cause}" for ambiguity in self.ambiguities)
        )

    def transposed(self) -> "Connections":
        ends = self.ends and (self.ends[1], self.ends[0])
        return replace(self, rows=self.columns, columns=self.rows, ends=ends)

    def edge(self, k: int) -> str:
        """Describe link k in words."""
        row, column = quoted(self.names[self.rows[k]]), quoted(self.names[self.columns[k]])
        return f"the entry in row {row}, column {column}" if self.is_matrix else f"the edge from {row} to {column}"

    @property
    def keys(self) -> Integers:
        """A number for each link, which only its repeats share: a * D + b for the one from a to b among D demes."""
        return self.rows * len(self.names) + self.columns

    @property
    def sizes(self) -> Entries:
        """The demes' sizes up to a common factor, of shape (demes,)."""
        return self.parts.get("sizes", self.parts.get("beta", np.ones(len(self.names))))

    def only_links(self, keep: Booleans | Integers) -> "Connections":
        """Return the links that a mask or a list of indices keeps, among the same demes."""
        values = None if self.values is None else self.values[keep]
        return replace(self, rows=self.rows[keep], columns=self.columns[keep], values=values)

    def only(self, keep: Booleans) -> "Connections":
        """Return the links among the demes that a mask of shape (demes,) keeps."""
        inner = self.only_links(keep[self.rows] & keep[self.columns])
        new_index = np.cumsum(keep) - 1
        return replace(
            inner,
            names=[name for name, kept in zip(self.names, keep, strict=True) if kept],
            rows=new_index[inner.rows],
            columns=new_index[inner.columns],
            parts={key: values[keep] for key, values in self.parts.items()},
        )


def require_few_links(count: int, origin: str) -> None:
    if count > MAX_LINKS:
        raise SkerryError(f"{origin} has more than {MAX_LINKS:,} links; drop the weakest")


def numbered_names(size: int) -> list[str]:
    """Return the names of demes that have none: 1, 2, 3 and so on."""
    return [str(k + 1) for k in range(size)]


def are_filled(values: Entries) -> Booleans:
    """Return whether each entry differs from 0. A missing entry does."""
    return np.asarray(values != 0 if values.dtype == object else ~(abs(values) <= SMALLEST))


def is_real_array(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "fiub"  # floats, integers or booleans


def in_doubles(values: Any) -> Floats:
    """Convert an array to doubles, with NaN for a masked entry.

    In a small array, a number in single precision stands for the digits that it prints.
    """
    if values.dtype == np.float32 and values.size <= EXACT_LINKS:
        values = values.astype(str)
    return np.asarray(np.ma.filled(values.astype(np.float64, copy=False), np.nan))


def from_matrix(matrix: Any, origin: str, options: ReadOptions, names: Sequence[str] | None = None) -> Connections:
    """Return the links in nested lists, an array or a sparse matrix, of numbers or formulas."""
    if is_real_array(matrix):  # in which NaN may stand on the diagonal
        size, rows, columns, values = entries.stored_cells(in_doubles(matrix) if np.ma.isMA(matrix) else matrix, origin)
        values = in_doubles(values)
    else:
        size, rows, columns, values = entries.square_matrix(matrix, origin)
    links = Connections(
        origin=origin,
        shape=f"a {size} x {size} matrix {'without' if names is None else 'with'} labels",
        names=numbered_names(size) if names is None else names,
        rows=rows.astype(np.int64),
        columns=columns.astype(np.int64),
        values=values,
        is_matrix=True,
    )

    def at_fault(k: int) -> str:
        cause = "the entry is missing" if str(values[k]) == "nan" else f"{values[k]} is no usable number"
        return f"{origin}, row {rows[k] + 1}, column {columns[k] + 1}: {cause}"

    return checked(links, options, at_fault)


def checked(links: Connections, options: ReadOptions, at_fault: Callable[[int], str]) -> Connections:
    """Return the links once their entries are known to be present and not negative.

    The entries are exact in a small network or among formulas, and otherwise doubles.

    `at_fault` says where link k stands and what it holds, for an error.
    """

    def refuse_first(is_bad: Booleans, remedy: str) -> None:
        if is_bad.any():
            raise SkerryError(at_fault(int(np.argmax(is_bad))) + remedy)

    if links.values is None:
        return links
    values = links.values
    are_missing = values == sp.nan if values.dtype == object else np.isnan(values)
    if are_missing.any():
        values = np.where(are_missing, sp.S.Zero if values.dtype == object else 0, values)
        side = np.sign(links.rows - links.columns)  # of the diagonal
        is_a_triangle = links.is_matrix and abs(side[are_missing].sum()) == comb(len(links.names), 2)
        if not (is_a_triangle and options.undirected):
            refuse_first(are_missing & (side != 0), "; put a number there, or 0 where nothing moves")
        if not options.defines_diagonal:
            refuse_first(are_missing & (side == 0), _DIAGONAL_REMEDY)
    doubles = entries.floats(values) if values.dtype == object else values
    refuse_first((doubles < 0) | (doubles >= LARGEST), _RANGE_REMEDY)
    is_small = len(links.names) <= EXACT_DEMES and np.count_nonzero(doubles) <= EXACT_LINKS
    return replace(links, values=entries.exact(values) if is_small or entries.symbols(values) else doubles)


def _counterparts(data: Connections, other: Connections) -> tuple[Integers, Booleans]:
    """Return each link's index among the other's links, or -1, and whether its weight differs there beyond rounding."""
    keys, others = data.keys, other.keys
    order = np.argsort(others)
    nearest = order[np.searchsorted(others[order], keys).clip(max=len(keys) - 1)]
    index = np.where(others[nearest] == keys, nearest, -1)
    if data.values is None or other.values is None:
        return index, np.zeros(len(index), bool)
    are_close = np.isclose(entries.floats(data.values), entries.floats(other.values)[index], rtol=1e-9, atol=0)
    return index, (index >= 0) & ~are_close & (data.values != other.values[index])


def are_same(data: Connections, other: Connections) -> bool:
    """Return whether two readings of the same data have the same links with the same weights."""
    index, differs = _counterparts(data, other)
    return bool((index >= 0).all() and not differs.any())


def is_symmetric(data: Connections) -> bool:
    links = without_zeros(data)
    return are_same(links, links.transposed())


def without_zeros(data: Connections) -> Connections:
    filled = True if data.values is None else are_filled(data.values)
    return data if np.all(filled) else data.only_links(np.asarray(filled))


def both_ways(data: Connections, undirected: Booleans | bool = True) -> Connections:
    """Add the reverse of each undirected link. One that is listed already must have the same weight."""
    reverse, differs = _counterparts(data, data.transposed())
    if np.any(undirected & differs):
        k = int(np.argmax(undirected & differs))
        assert data.values is not None
        raise SkerryError(
            f"{data.origin}: {data.edge(k)} is {shown(data.values[k])} and its reverse is "
            f"{shown(data.values[reverse[k]])}, so the link cannot be undirected; list it once, or read it as directed"
        )
    added = undirected & (reverse < 0)
    return replace(
        data,
        rows=np.r_[data.rows, data.columns[added]],
        columns=np.r_[data.columns, data.rows[added]],
        values=None if data.values is None else np.r_[data.values, data.values[added]],
        states_direction=True,
    )


def direction_ambiguities(data: Connections) -> list[Ambiguity]:
    """Return an ambiguity if no link between two demes has a reverse, as each pair may be listed just once."""
    away = data.rows != data.columns
    if data.states_direction or not away.any():
        return []
    # In most networks the links of one deme show a reverse, which spares sorting them all.
    deme = data.rows[np.argmax(away)]
    if len(np.intersect1d(data.columns[away & (data.rows == deme)], data.rows[data.columns == deme])):
        return []
    fills_both_triangles = data.is_matrix and (data.rows < data.columns).any() and (data.rows > data.columns).any()
    if fills_both_triangles or _is_complete_cycle(data) or (_counterparts(data, data.transposed())[0][away] >= 0).any():
        return []
    cause = f"no link of {data.origin} has a reverse"
    return [Ambiguity(cause, "if it lists each pair of demes once, add --undirected", "migrants move one way only")]


def _is_complete_cycle(data: Connections) -> bool:
    """Return whether the links lead round all the demes, and each also lists what stays.

    No list of neighbours does both.
    """
    all_stay = np.count_nonzero(data.rows == data.columns) == len(data.names)
    return bool(all_stay and not graph.strong_components(len(data.names), data.rows, data.columns).any())


def separate_groups_hint(data: Connections) -> str:
    """Return a sentence to end an error with, if some demes are not linked to the others in either direction."""
    label = graph.strong_components(len(data.names), np.r_[data.rows, data.columns], np.r_[data.columns, data.rows])
    if not label.any():
        return ""
    groups = graph.named_groups(data.names, graph.members(label))
    return f". The demes also fall into {label.max() + 1:,} separate groups, {groups}; --largest-component keeps one"
