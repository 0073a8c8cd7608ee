"""The result of a sweep: its rows, its exports, and a summary of its points' warnings."""

import math
import os
import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...model import cycles
from ...model.entries import Floats
from ...model.errors import SkerryError
from ..records import PRIVATE, Result, shown
from ..tables import Table, write_csv
from ..verbs.predict import InvasionPrediction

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


def of_the_auto_method(prediction: InvasionPrediction) -> Row:
    """Return the relative errors of Q and T, and the method that gave each."""
    errors = {key: prediction.validity[f"{name}_error"] for key, name in _ERRORS.items()}
    return errors | {key: prediction.methods[name] for key, name in _METHODS.items()}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Result):
    """The result of a sweep. `rows` has a dict for each finished point, the last parameter varying fastest.

    Its keys are the parameters, then `predict_Q`, `exact_T`, `simulate_Q_se` and so on, and `warnings`. The auto
    method adds `predict_Q_error` and `predict_Q_method`, and the same for T.
    """

    over: dict[str, tuple[float, ...]]
    using: tuple[str, ...]
    seed: int
    rows: tuple[Row, ...]
    _points: tuple[int, ...] = field(metadata=PRIVATE)  # the place of each row in the whole grid
    _time_unit: str | None = field(metadata=PRIVATE)  # None in a sweep that was loaded
    _model_file: str = field(metadata=PRIVATE)  # the text of its model, in a sweep that was loaded

    def to_xarray(self) -> "Dataset":
        """Return a Dataset with a dimension for each parameter. A value that is missing is NaN.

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
        """Write the rows as a CSV file."""
        header = [*self.over, *_columns(self.using), *_present(self, _ERRORS | _METHODS), "warnings"]
        rows = ([row.get(key) for key in header] for row in self.rows)
        write_csv(path, header, rows)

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
    """Return each column of numbers with an axis for each parameter, and NaN where a value is missing."""
    keys = [*_columns(sweep.using), *_present(sweep, _ERRORS)]
    return {key: on_the_grid(sweep, [row.get(key) for row in sweep.rows]) for key in keys}


def on_the_grid(sweep: Sweep, of_rows: Sequence[float | str | None], missing: float | str = math.nan) -> NDArray[Any]:
    """Return the rows' values with an axis for each parameter, and `missing` at the points that are not done."""
    shape = [len(values) for values in sweep.over.values()]
    known = np.array([missing, *of_rows], type(missing))
    values = np.full(math.prod(shape), missing, known.dtype)
    values[list(sweep._points)] = known[1:]  # noqa: SLF001
    return values.reshape(shape)


SEPARATOR = " | "  # between the warnings of one point
_MOST_LISTED = 10  # types of warning that are listed

_ASIDE = re.compile(r"\([^()]*\)")
_NUMBER = r"(?<!\w)[-+]?\d[\d.,]*(?:e[-+]?\d+)?"
_NUMBERS = re.compile(rf"{_NUMBER}(?: {_NUMBER})*")  # a list of them counts as one


def summary_of_warnings(rows: Sequence[Row], parameters: Sequence[str]) -> list[str]:
    """Return how many points have warnings, and then each type of warning as it reads at its first point."""
    flagged = [row for row in rows if row["warnings"]]
    if not flagged:
        return []
    counts: Counter[str] = Counter()
    examples: dict[str, tuple[Row, str]] = {}
    for row in flagged:
        for template, warning in {_template(warning): warning for warning in row["warnings"].split(SEPARATOR)}.items():
            counts[template] += 1
            examples.setdefault(template, (row, warning))

    lines = [f"{len(flagged):,} of the points, marked !, {'has' if len(flagged) == 1 else 'have'} warnings"]
    commonest = dict(counts.most_common(_MOST_LISTED))
    for template, (row, warning) in examples.items():
        if template in commonest:
            point = ", ".join(f"{name} = {shown(row[name])}" for name in parameters)
            where = point if counts[template] == 1 else f"{counts[template]:,} points, such as {point}"
            lines.append(f"at {where}: {warning}")
    if len(counts) > _MOST_LISTED:
        lines.append(f'the rarer types, {len(counts) - _MOST_LISTED:,} in all, are in the rows, under "warnings"')
    return lines


def _template(warning: str) -> str:
    """Return a warning without its figures, asides and remedy, which differ among warnings of one type."""
    finding, _, _ = _ASIDE.sub("", warning).partition("; ")
    return _NUMBERS.sub("#", finding)


def time_unit_of(sweep: Sweep) -> str | None:
    """Return the unit of a sweep's T, or None if its saved model does not tell.

    The model file of a loaded sweep may be large, so it is parsed only here.
    """
    if sweep._time_unit:  # noqa: SLF001
        return sweep._time_unit  # noqa: SLF001
    with suppress(SkerryError, tomllib.TOMLDecodeError):
        model = tomllib.loads(sweep._model_file)  # noqa: SLF001
        if model.keys() & {"transitions", "reactions"}:
            return "the unit of the rates"
        return "generations" if cycles.has_generations(model.get("cycle", cycles.DEFAULT)) else "births"
    return None
