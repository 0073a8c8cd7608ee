"""What every reader produces: links between named demes, before they are given a meaning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import entries
from ..entries import Booleans, Entries, Integers
from ..errors import SkerryError, quoted
from ..network import MAX_LINKS
from .cells import SMALLEST, Kind
from .options import Options
from .sheet import Places

EXACT_DEMES = 200  # the entries of a larger network are doubles


@dataclass(frozen=True, kw_only=True)
class Connections:
    """`values[k]` is the entry in row `rows[k]` and column `columns[k]`; None for a graph without weights.

    Those three have shape (links,). Unless the data are a matrix, the rows are the sources.

    Attributes:
        shape: What the data are, in words, for the note on how they were read.
        ends: For a list of edges, its columns of sources and of destinations, in words.
        weights: Where the weights stand, in words.
        implied: Options that the format settles.
        titled_source: The axis of a matrix that its own titles call the source.
        states_direction: The data say that their links are directed, or that they are not.
        direction_doubt: A warning, which is due unless the network is symmetric.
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
    is_matrix: bool = False
    ends: tuple[str, str] | None = None
    weights: str = ""
    implied: Mapping[str, str] = field(default_factory=dict)
    titled_source: str | None = None
    states_direction: bool = False
    direction_doubt: str = ""
    parts: Mapping[str, Entries] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)
    ignored: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    mutant_size: int = 1  # as in Network
    ploidy: int = 1  # of the individuals that the sizes count

    def __post_init__(self) -> None:
        require_few_links(len(self.rows), self.origin)

    def noting(self, *notes: str) -> "Connections":
        return replace(self, notes=(*self.notes, *notes))

    def warning(self, *warnings: str) -> "Connections":
        return replace(self, warnings=(*self.warnings, *warnings))

    def ignoring(self, *phrases: str) -> "Connections":
        return replace(self, ignored=(*self.ignored, *phrases))

    def transposed(self) -> "Connections":
        ends = self.ends and (self.ends[1], self.ends[0])
        return replace(self, rows=self.columns, columns=self.rows, ends=ends)

    def edge(self, k: int) -> str:
        """Link k, in words."""
        row, column = quoted(self.names[self.rows[k]]), quoted(self.names[self.columns[k]])
        return f"the entry in row {row}, column {column}" if self.is_matrix else f"the edge from {row} to {column}"

    def first_repeat(self) -> int | None:
        """The first link that has been listed before."""
        # The fewer bits, the quicker the sort.
        keys: Places = self.rows.astype(np.int32 if len(self.names) ** 2 < 2**31 else np.int64)
        keys *= len(self.names)
        keys += self.columns
        keys.sort()
        if not (keys[1:] == keys[:-1]).any():
            return None
        _, firsts = np.unique(self.rows * len(self.names) + self.columns, return_index=True)
        return int(np.setdiff1d(np.arange(len(keys)), firsts)[0])

    def only(self, keep: Booleans) -> "Connections":
        """The links among the demes that a mask of shape (demes,) keeps."""
        links = keep[self.rows] & keep[self.columns]
        new_index = np.cumsum(keep) - 1
        return replace(
            self,
            names=[name for name, kept in zip(self.names, keep, strict=True) if kept],
            rows=new_index[self.rows[links]],
            columns=new_index[self.columns[links]],
            values=None if self.values is None else self.values[links],
            parts={key: values[keep] for key, values in self.parts.items()},
        )


def require_few_links(count: int, origin: str) -> None:
    if count > MAX_LINKS:
        raise SkerryError(f"{origin} has more than {MAX_LINKS:,} links; drop the weakest")


def kind_of_entries(demes: int, options: Options) -> Kind:
    if demes > EXACT_DEMES:
        return "doubles"
    return "formulas" if options.takes_formulas else "exact"


def numbered_names(size: int) -> list[str]:
    """The names of demes that have none: 1, 2, 3 and so on."""
    return [str(k + 1) for k in range(size)]


def are_filled(values: Entries) -> Booleans:
    return np.asarray(values != 0 if values.dtype == object else values > SMALLEST)


def of_matrix(matrix: Any, origin: str, names: Sequence[str] | None = None) -> Connections:
    """From nested lists, an array or a sparse matrix, of numbers or formulas."""
    if hasattr(matrix, "dtype") and hasattr(matrix, "astype"):
        # In a small matrix, a number in single precision stands for the digits that it prints.
        is_large = max(matrix.shape, default=0) > EXACT_DEMES
        if matrix.dtype.kind in "iub" or (is_large and matrix.dtype.kind == "f"):
            matrix = matrix.astype(np.float64, copy=False)
    size, rows, columns, values = entries.square_matrix(matrix, origin)
    shape = f"a {size} x {size} matrix {'without' if names is None else 'with'} labels"
    names = numbered_names(size) if names is None else names
    found = Connections(origin=origin, shape=shape, names=names, rows=rows, columns=columns, values=values)
    return checked(replace(found, is_matrix=True))


def checked(found: Connections) -> Connections:
    """With entries that are not negative: exact in a small network or among formulas, and otherwise doubles."""
    assert found.values is not None
    doubles = entries.floats(found.values)
    negative = doubles < 0
    if negative.any():
        k = int(np.argmax(negative))
        raise SkerryError(
            f"{found.origin}: {found.edge(k)} is {found.values[k]}; "
            "use numbers that are not negative (set the diagonal of a rate matrix to 0)"
        )
    is_exact = len(found.names) <= EXACT_DEMES or bool(entries.symbols(found.values))
    return replace(found, values=entries.exact(found.values) if is_exact else doubles)
