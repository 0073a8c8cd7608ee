"""What every reader produces: links between named demes, before they are given a meaning."""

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
from ...parts.network import MAX_LINKS
from ..options import Options
from .cells import EXACT_LINKS, LARGEST, SMALLEST

EXACT_DEMES = 200  # the entries of a larger network are doubles

_OF_THE_DIAGONAL = (
    ". The diagonal is what stays at home, so put that there; or let it follow from the other entries, with --entries "
    "migrants or --remainder stay"
)
_OF_THE_RANGE = "; use numbers that are not negative, and below 1e300 (set the diagonal of a rate matrix to 0)"


class Doubt(NamedTuple):
    """Data that have a second reading, which is plausible and changes the answer.

    Attributes:
        remedy: The options for each reading, as they would be typed.
        literal: If no option names the reading that has been made: when that is right. `insist` then takes it.
    """

    cause: str
    remedy: str
    literal: str = ""

    def __str__(self) -> str:
        return f"{self.cause}; {self.remedy}" + (f"; or, if {self.literal}, add --insist" if self.literal else "")


@dataclass(frozen=True, kw_only=True)
class Connections:
    """`values[k]` is the entry in row `rows[k]` and column `columns[k]`; None for a graph without weights.

    Those three have shape (links,). Unless the data are a matrix, the rows are the sources.

    Attributes:
        files: Those that the data were read from.
        part: The sheet, variable or graph that they are, if their file has such parts.
        shape: What the data are, in words, for the line on how they were read.
        remarks: More clauses for that line.
        is_selected: The option `select` has been applied.
        ends: For a list of edges, its columns of sources and of destinations, in words.
        weights: Where the weights stand, in words.
        implied: Options that the format settles.
        is_pattern: The format has entries of 1 that only mark links. In a matrix those lead from the rows.
        hinted_source: The axis that a word in its corner suggests.
        titled_source: The axis of a matrix that its own titles call the source.
        has_papers_convention: Shares are forward ones unless the user says otherwise, as in `Model`.
        states_direction: The data say that their links are directed, or that they are not.
        parts: Values for each deme, such as sizes, each of shape (demes,).
        aliases: The deme for each of the file's own ids, where the demes have other names.
        ignored: A phrase for each part of the data that is not used.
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
    doubts: tuple[Doubt, ...] = ()
    changes: tuple[Change, ...] = ()  # as in Description
    mutant_size: int = 1  # as in Network
    cycle: str = cycles.DEFAULT
    ploidy: int = 1

    def __post_init__(self) -> None:
        require_few_links(len(self.rows), self.origin)

    def remarking(self, *clauses: str) -> "Connections":
        return replace(self, remarks=(*self.remarks, *clauses))

    def noting(self, *notes: str) -> "Connections":
        return replace(self, notes=(*self.notes, *notes))

    def doubting(self, *doubts: Doubt) -> "Connections":
        return replace(self, doubts=(*self.doubts, *doubts))

    def ignoring(self, *phrases: str) -> "Connections":
        return replace(self, ignored=(*self.ignored, *phrases))

    def without_doubts(self, options: Options) -> "Connections":
        """Refuse the data, with all that is in doubt at once. What the user insists on becomes a note."""
        unsettled = [str(doubt) for doubt in self.doubts if not (options.insist and doubt.literal)]
        if unsettled and not options.takes_first_reading:
            raise SkerryError(".\nAlso, ".join(unsettled))
        return replace(self, doubts=()).noting(*(f"read as it stands, though {doubt.cause}" for doubt in self.doubts))

    def transposed(self) -> "Connections":
        ends = self.ends and (self.ends[1], self.ends[0])
        return replace(self, rows=self.columns, columns=self.rows, ends=ends)

    def edge(self, k: int) -> str:
        """Link k, in words."""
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
        values = None if self.values is None else self.values[keep]
        return replace(self, rows=self.rows[keep], columns=self.columns[keep], values=values)

    def only(self, keep: Booleans) -> "Connections":
        """The links among the demes that a mask of shape (demes,) keeps."""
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
    """The names of demes that have none: 1, 2, 3 and so on."""
    return [str(k + 1) for k in range(size)]


def are_filled(values: Entries) -> Booleans:
    """Whether each entry is other than 0, as one that is missing is."""
    return np.asarray(values != 0 if values.dtype == object else ~(abs(values) <= SMALLEST))


def is_real_array(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "fiub"  # floats, integers or booleans


def in_doubles(values: Any) -> Floats:
    """In a small array, a number in single precision stands for the digits that it prints. NaN marks a masked one."""
    if values.dtype == np.float32 and values.size <= EXACT_LINKS:
        values = values.astype(str)
    return np.asarray(np.ma.filled(values.astype(np.float64, copy=False), np.nan))


def of_matrix(matrix: Any, origin: str, options: Options, names: Sequence[str] | None = None) -> Connections:
    """From nested lists, an array or a sparse matrix, of numbers or formulas."""
    if is_real_array(matrix):  # in which NaN may stand on the diagonal
        size, rows, columns, values = entries.stored_cells(in_doubles(matrix) if np.ma.isMA(matrix) else matrix, origin)
        values = in_doubles(values)
    else:
        size, rows, columns, values = entries.square_matrix(matrix, origin)
    found = Connections(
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

    return checked(found, options, at_fault)


def checked(found: Connections, options: Options, at_fault: Callable[[int], str]) -> Connections:
    """With entries that are present and not negative: exact in a small network or among formulas, or else doubles.

    `at_fault` says where link k stands and what it holds, for an error.
    """

    def refuse_first(is_bad: Booleans, remedy: str) -> None:
        if is_bad.any():
            raise SkerryError(at_fault(int(np.argmax(is_bad))) + remedy)

    if found.values is None:
        return found
    values = found.values
    are_missing = values == sp.nan if values.dtype == object else np.isnan(values)
    if are_missing.any():
        values = np.where(are_missing, sp.S.Zero if values.dtype == object else 0, values)
        side = np.sign(found.rows - found.columns)  # of the diagonal
        is_a_triangle = found.is_matrix and abs(side[are_missing].sum()) == comb(len(found.names), 2)
        if not (is_a_triangle and options.undirected):
            refuse_first(are_missing & (side != 0), "; put a number there, or 0 where nothing moves")
        if not options.defines_diagonal:
            refuse_first(are_missing & (side == 0), _OF_THE_DIAGONAL)
    doubles = entries.floats(values) if values.dtype == object else values
    refuse_first((doubles < 0) | (doubles >= LARGEST), _OF_THE_RANGE)
    is_small = len(found.names) <= EXACT_DEMES and np.count_nonzero(doubles) <= EXACT_LINKS
    return replace(found, values=entries.exact(values) if is_small or entries.symbols(values) else doubles)
