"""What every reader produces: links between named demes, before they are given a meaning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import entries
from ..entries import Entries, Integers
from ..errors import SkerryError, quoted
from ..network import MAX_LINKS

EXACT_DEMES = 200  # the entries of a larger network are doubles


@dataclass(frozen=True, kw_only=True)
class Connections:
    """`values[k]` is the entry in row `rows[k]` and column `columns[k]`; None for a graph without weights.

    `implied` holds options that the format settles, and `parts` its values for each deme, such as sizes.
    """

    origin: str
    shape: str  # in words, for the note on how the input was read
    names: Sequence[str]
    rows: Integers
    columns: Integers
    values: Entries | None
    implied: Mapping[str, Any] = field(default_factory=dict)
    parts: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    mutant_size: int = 1  # as in Network

    def __post_init__(self) -> None:
        if len(self.rows) > MAX_LINKS:
            raise SkerryError(f"{self.origin} has more than {MAX_LINKS:,} links; drop the weakest")

    def only(self, keep: Entries) -> "Connections":
        """The links among the demes that a mask keeps."""
        links, number = keep[self.rows] & keep[self.columns], np.cumsum(keep) - 1
        return replace(
            self,
            names=[name for name, kept in zip(self.names, keep, strict=True) if kept],
            rows=number[self.rows[links]],
            columns=number[self.columns[links]],
            values=None if self.values is None else self.values[links],
            parts={key: values[keep] for key, values in self.parts.items()},
        )


def of_matrix(matrix: Any, origin: str, shape: str) -> Connections:
    """From nested lists, an array or a sparse matrix of numbers."""
    if getattr(matrix, "dtype", np.dtype(object)).kind in "iub":
        matrix = matrix.astype(np.float64)
    size, rows, columns, values = entries.square_matrix(matrix, origin)
    return of_entries([str(k + 1) for k in range(size)], rows, columns, values, origin, shape)


def of_entries(
    names: Sequence[str], rows: Integers, columns: Integers, values: Entries, origin: str, shape: str
) -> Connections:
    bad = ~(entries.floats(values) >= 0)
    if bad.any():
        k = int(np.argmax(bad))
        raise SkerryError(
            f"{origin}: the entry in row {quoted(names[rows[k]])}, column {quoted(names[columns[k]])} is {values[k]}; "
            "use numbers that are not negative (set the diagonal of a rate matrix to 0)"
        )
    values = entries.exact(values) if len(names) <= EXACT_DEMES else entries.floats(values)
    return Connections(origin=origin, shape=shape, names=names, rows=rows, columns=columns, values=values)
