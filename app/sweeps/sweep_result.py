"""CSV files in which text stays text.

What `sweep` returns.
"""

import csv
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...model import output
from ...model.entries import Floats
from ...model.errors import SkerryError
from ..records import PRIVATE, Result, Table, shown
from ..verbs.prediction import WithInvasion


def write_csv(path: output.FilePath, rows: Iterable[Iterable[object]]) -> None:
    with output.replacing(path) as file:
        csv.writer(file, lineterminator="\n").writerows(map(_guarded, row) for row in rows)


def _guarded(cell: object) -> object:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


if TYPE_CHECKING:
    from xarray import Dataset

# What a sweep keeps of each verb's result.
KEPT = {
    "predict": ("z0", "Q", "log_Q", "T", "log_T"),
    "exact": ("Q", "T"),
    "simulate": ("Q", "Q_se", "T", "T_se", "runs", "unfinished", "seed"),
}
_ERRORS = {f"predict_{name}_error": name for name in "QT"}  # the auto method adds these
_METHODS = {f"predict_{name}_method": name for name in "QT"}
_SHOWN = ("Q", "Q_se", "T", "T_se")

Row = dict[str, Any]  # numbers, None where one is missing, and the text of methods and warnings


def of_the_auto_method(found: WithInvasion) -> Row:
    """Return the relative errors of Q and T, and the method that gave each."""
    errors = {key: found.validity[f"{name}_error"] for key, name in _ERRORS.items()}
    return errors | {key: found.methods[name] for key, name in _METHODS.items()}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Result):
    """`rows` has a dict for each finished point, the last parameter varying fastest.

    Its keys are the parameters, then `predict_Q`, `exact_T`, `simulate_Q_se` and so on, and `warnings`. The auto
    method adds `predict_Q_error` and `predict_Q_method`, and the same for T.
    """

    over: dict[str, tuple[float, ...]]
    using: tuple[str, ...]
    seed: int
    rows: tuple[Row, ...]
    _points: tuple[int, ...] = field(metadata=PRIVATE)  # the place of each row in the whole grid

    def to_xarray(self) -> "Dataset":
        """A Dataset with a dimension for each parameter. A value that is missing is NaN.

        The variable `warnings` has those of each point, and the attribute of that name those of the sweep.
        """
        try:
            import xarray
        except ImportError:
            raise SkerryError("to_xarray needs xarray; run pip install xarray, or use rows or to_csv") from None
        variables = {key: (tuple(self.over), values) for key, values in arrays_of(self).items()}
        for key in (*_present(self, _METHODS), "warnings"):
            texts = on_the_grid(self, [row.get(key) or "" for row in self.rows], missing="")
            variables[key] = (tuple(self.over), texts)
        coordinates = {name: list(values) for name, values in self.over.items()}
        remarks = {"notes": "\n".join(self.notes), "warnings": "\n".join(self.warnings)}
        return xarray.Dataset(variables, coordinates, {"model": self.model, "seed": str(self.seed), **remarks})

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        header = [*self.over, *_columns(self.using), *_present(self, _ERRORS | _METHODS), "warnings"]
        rows = ([row.get(key) for key in header] for row in self.rows)
        write_csv(path, [header, *rows])

    def _tables(self) -> list[Table]:
        keys = [*self.over, *(key for key in _columns(self.using) if key.partition("_")[2] in _SHOWN)]
        table = [[*keys, ""]]
        for row in self.rows:
            table.append([*(_cell(row, key) for key in keys), "!" if row["warnings"] else ""])
        return [table]


def _cell(row: Row, key: str) -> str:
    """Return a value as text, with the method and the error of one that the auto method has chosen."""
    method, error = row.get(f"{key}_method"), row.get(f"{key}_error")
    if not method:
        return shown(row[key])
    return f"{shown(row[key])} ({method}, {100 * error:.2g}%)" if error else f"{shown(row[key])} ({method})"


def _columns(verbs: tuple[str, ...]) -> list[str]:
    return [f"{verb}_{key}" for verb in verbs for key in KEPT[verb]]


def _present(sweep: Sweep, keys: Iterable[str]) -> list[str]:
    return [key for key in keys if any(key in row for row in sweep.rows)]


def arrays_of(sweep: Sweep) -> dict[str, Floats]:
    """Each column of numbers with an axis for each parameter, and NaN where a value is missing."""
    keys = [*_columns(sweep.using), *_present(sweep, _ERRORS)]
    return {key: on_the_grid(sweep, [row.get(key) for row in sweep.rows]) for key in keys}


def on_the_grid(sweep: Sweep, of_rows: Sequence[float | str | None], missing: float | str = math.nan) -> NDArray[Any]:
    """A value for each row, with an axis for each parameter. It is `missing` at the points that are not done."""
    shape = [len(values) for values in sweep.over.values()]
    known = np.array([missing, *of_rows], type(missing))
    values = np.full(math.prod(shape), missing, known.dtype)
    values[list(sweep._points)] = known[1:]  # noqa: SLF001
    return values.reshape(shape)
