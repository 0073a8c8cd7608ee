"""What every reader produces: links between named demes, before they are given a meaning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .. import entries
from ..entries import Booleans, Entries, Integers
from ..errors import SkerryError, quoted
from ..network import MAX_LINKS

EXACT_DEMES = 200  # the entries of a larger network are doubles


@dataclass(frozen=True, kw_only=True)
class Connections:
    """`values[k]` is the entry in row `rows[k]` and column `columns[k]`; None for a graph without weights.

    Those three have shape (links,). `implied` holds options that the format settles, and `parts` its values
    for each deme, such as sizes, each of shape (demes,).
    """

    origin: str
    shape: str  # in words, for the note on how the input was read
    names: Sequence[str]
    rows: Integers
    columns: Integers
    values: Entries | None
    implied: Mapping[str, str] = field(default_factory=dict)
    parts: Mapping[str, Entries] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    mutant_size: int = 1  # as in Network
    ploidy: int = 1  # of the individuals that the sizes count

    def __post_init__(self) -> None:
        if len(self.rows) > MAX_LINKS:
            raise SkerryError(f"{self.origin} has more than {MAX_LINKS:,} links; drop the weakest")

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


def of_matrix(matrix: object, origin: str, shape: str) -> Connections:
    """From nested lists, an array or a sparse matrix of numbers."""
    if hasattr(matrix, "dtype") and hasattr(matrix, "astype") and matrix.dtype.kind in "iub":  # integers or booleans
        matrix = matrix.astype(np.float64)
    size, rows, columns, values = entries.square_matrix(matrix, origin)
    return of_entries(numbered_names(size), rows, columns, values, origin, shape)


def numbered_names(size: int) -> list[str]:
    """The names of demes that have none: 1, 2, 3 and so on."""
    return [str(k + 1) for k in range(size)]


def of_entries(
    names: Sequence[str], rows: Integers, columns: Integers, values: Entries, origin: str, shape: str
) -> Connections:
    """From the entries of a matrix, which must be numbers that are not negative."""
    bad = ~(entries.floats(values) >= 0)  # unlike < 0, this catches the NaN that marks a symbol
    if bad.any():
        k = int(np.argmax(bad))
        raise SkerryError(
            f"{origin}: the entry in row {quoted(names[rows[k]])}, column {quoted(names[columns[k]])} is {values[k]}; "
            "use numbers that are not negative (set the diagonal of a rate matrix to 0)"
        )
    values = entries.exact(values) if len(names) <= EXACT_DEMES else entries.floats(values)
    return Connections(origin=origin, shape=shape, names=names, rows=rows, columns=columns, values=values)
