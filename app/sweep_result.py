"""What `sweep` returns."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.entries import Floats
from ..model.errors import SkerryError
from .records import PRIVATE, Result, Table, shown
from .tabular import write_csv

if TYPE_CHECKING:
    from xarray import Dataset

# What a sweep keeps of each verb's result.
KEPT = {
    "predict": ("z0", "Q", "log_Q", "T", "log_T"),
    "exact": ("Q", "T"),
    "simulate": ("Q", "Q_se", "T", "T_se", "runs", "unfinished", "seed"),
}
_SHOWN = ("Q", "Q_se", "T", "T_se")

Row = dict[str, Any]  # numbers, None where one is missing, and the text of the warnings


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Result):
    """`rows` has a dict for each finished point, the last parameter varying fastest.

    Its keys are the parameters, then `predict_Q`, `exact_T`, `simulate_Q_se` and so on, and `warnings`.
    """

    over: dict[str, tuple[float, ...]]
    using: tuple[str, ...]
    seed: int
    rows: tuple[Row, ...]
    _points: tuple[int, ...] = field(metadata=PRIVATE)  # the place of each row in the whole grid

    def to_xarray(self) -> "Dataset":
        """A Dataset with a dimension for each parameter. A value that is missing is NaN."""
        try:
            import xarray
        except ImportError:
            raise SkerryError("to_xarray needs xarray; run pip install xarray, or use rows or to_csv") from None
        variables = {key: (tuple(self.over), values) for key, values in arrays_of(self).items()}
        coordinates = {name: list(values) for name, values in self.over.items()}
        return xarray.Dataset(variables, coordinates, {"model": self.model, "seed": str(self.seed)})

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        header = [*self.over, *_columns(self.using), "warnings"]
        rows = ([row[key] for key in header] for row in self.rows)
        write_csv(path, [header, *rows])

    def _tables(self) -> list[Table]:
        keys = [*self.over, *(key for key in _columns(self.using) if key.partition("_")[2] in _SHOWN)]
        table = [[*keys, ""]]
        for row in self.rows:
            table.append([*(shown(row[key]) for key in keys), "!" if row["warnings"] else ""])
        return [table]


def _columns(verbs: tuple[str, ...]) -> list[str]:
    return [f"{verb}_{key}" for verb in verbs for key in KEPT[verb]]


def arrays_of(sweep: Sweep) -> dict[str, Floats]:
    """Each column with an axis for each parameter, and NaN where a value is missing."""
    return {key: on_the_grid(sweep, [row[key] for row in sweep.rows]) for key in _columns(sweep.using)}


def on_the_grid(sweep: Sweep, of_rows: Sequence[float | None]) -> Floats:
    """A value for each row, with an axis for each parameter. It is NaN at the points that are not done."""
    shape = [len(values) for values in sweep.over.values()]
    values = np.full(math.prod(shape), np.nan)
    values[list(sweep._points)] = np.array(of_rows, float)  # noqa: SLF001
    return values.reshape(shape)
