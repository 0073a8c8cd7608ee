"""A grid of parameters through predict, exact and simulate."""

import json
import math
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from ..model import entries, start
from ..model.errors import SkerryError, unknown
from ..model.expressions import expression
from ..model.files import model_file, storage
from ..model.model import Model, describe, require_fixation
from . import cluster, journal
from .exact import solved
from .forecast import Forecast, Herald, Watch
from .predict import checked_order, predict
from .progress import Interrupted, reporter
from .records import PRIVATE, Result, Table, plain, shown
from .simulate import RUNS, checked_options, chosen_seed, require_model, simulated
from .tabular import write_csv

MAX_POINTS = 100_000
_PACED = 5  # seconds of finished points, from which their pace makes a forecast

_PARTS = {"over": "grid", "using": "verbs"}
_COLUMNS = {
    "predict": ("z0", "Q", "log_Q", "T", "log_T"),
    "exact": ("Q", "T"),
    "simulate": ("Q", "Q_se", "T", "T_se", "runs", "unfinished", "seed"),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Result):
    """`rows` has a dict for each finished point, the last parameter varying fastest.

    Its keys are the parameters, then `predict_Q`, `exact_T`, `simulate_Q_se` and so on, and `warnings`.
    """

    over: dict[str, tuple[float, ...]]
    using: tuple[str, ...]
    seed: int
    rows: tuple[dict[str, Any], ...]
    _points: tuple[int, ...] = field(metadata=PRIVATE)

    @property
    def _columns(self) -> list[str]:
        return [f"{verb}_{key}" for verb in self.using for key in _COLUMNS[verb]]

    def to_xarray(self) -> Any:
        """A Dataset with a dimension for each parameter. A value that is missing is NaN."""
        try:
            import xarray
        except ImportError:
            raise SkerryError("to_xarray needs xarray; run pip install xarray, or use rows or to_csv") from None
        variables = {key: (tuple(self.over), self._array(key)) for key in self._columns}
        coordinates = {name: list(values) for name, values in self.over.items()}
        return xarray.Dataset(variables, coordinates, {"model": self.model, "seed": str(self.seed)})

    def _array(self, key: str) -> Any:
        shape = [len(values) for values in self.over.values()]
        values = np.full(math.prod(shape), np.nan)
        values[list(self._points)] = np.array([row[key] for row in self.rows], float)
        return values.reshape(shape)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        header = [*self.over, *self._columns, "warnings"]
        write_csv(path, [header, *([row[key] for key in header] for row in self.rows)])

    def _tables(self) -> list[Table]:
        header = [*self.over, *(key for key in self._columns if key.split("_", 1)[1] in ("Q", "Q_se", "T", "T_se"))]
        return [
            [[*header, ""], *([*(shown(row[key]) for key in header), "!" * bool(row["warnings"])] for row in self.rows)]
        ]


def sweep(
    model: Model,
    x0: Any = None,
    *,
    over: Mapping[str, Any],
    using: Sequence[str] = ("predict",),
    n0: Any = None,
    mutant_in: object = None,
    order: int | None = None,
    method: str = "paper",
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_time: float | None = None,
    scheduler: Any = None,
    save: str | os.PathLike[str] | None = None,
) -> Sweep:
    """Run every combination of the values in `over`, which may name any parameter, and x0.

    Where a verb refuses a point, its values there are None, and the point's warnings give the reason.

    Args:
        using: Any of "predict", "exact" and "simulate", whose other arguments apply. With either of the
            last two, all three start from whole individuals.
        scheduler: A Dask client, or the address of a Dask scheduler; each point is one task.
        save: A file in which each point is saved as it finishes. The same call resumes from it, with the
            same results, and `load_sweep` reads it.
    """
    if not isinstance(model, Model):
        raise SkerryError("sweep takes a Model; for a Process, loop over process.subs")
    using = [using] if isinstance(using, str) else list(using)
    for verb in using or [""]:
        if verb not in _COLUMNS:
            raise unknown("verb", verb, _COLUMNS)
    if "predict" in using:
        checked_order(method, order)
    if "simulate" in using:
        checked_options(RUNS if runs is None else runs, threads, max_time)
    begin = {
        key: _texts(value) for key, value in (("x0", x0), ("n0", n0), ("mutant_in", mutant_in)) if value is not None
    }
    path = None if save is None else storage.require_writable(save)
    stored, done = journal.read(path) if path and path.exists() else (None, {})
    plan = {
        "title": describe(model),
        "model": model_file.dumps(model, with_mutant_size=mutant_in is not None) if path else "",
        "start": begin,
        "over": _grid(over),
        "using": [verb for verb in _COLUMNS if verb in using],
        "options": {"order": order, "method": method, "runs": runs, "max_time": max_time},
        "seed": stored["seed"] if stored and seed is None else chosen_seed(seed),
    }
    plan = json.loads(json.dumps(plain(plan, None)))
    points = list(product(*plan["over"].values()))
    waiting = [(k, point) for k, point in enumerate(points) if k not in done]
    for _, point in waiting:  # a bad point is refused before any work is done
        _setting(model, plan, point)
    if path and stored:
        if changed := [key for key in plan if key != "title" and json.dumps(plan[key]) != json.dumps(stored[key])]:
            part = _PARTS.get(changed[0], changed[0])
            raise SkerryError(f"{path.name} holds a sweep that differs in its {part}; name another file, or delete it")
        journal.mend(path)
    try:
        with reporter.get().task("sweeping", len(points)) as advance:
            for k, values in _results((model, plan, threads), waiting, scheduler):
                if path:
                    if not path.exists():
                        journal.begin(path, plan)
                    journal.add(path, k, values)
                done[k] = values
                advance(len(done))
    except KeyboardInterrupt:
        raise Interrupted(_record(plan, done, model.notes)) from None
    except cluster.ClusterFailure as failure:
        failure.result = _record(plan, done, model.notes) if done else None
        raise
    return _record(plan, done, model.notes)


def load_sweep(path: str | os.PathLike[str]) -> Sweep:
    """A saved sweep, finished or not."""
    plan, done = journal.read(Path(path))
    try:
        return _record(plan, done, ())
    except (KeyError, IndexError, TypeError, AttributeError):
        raise SkerryError(f"{Path(path).name} is damaged; run the sweep again") from None


def _texts(value: Any) -> Any:
    if entries.is_sequence(value):
        return [str(expression(item, "the start")) for item in value]
    return value if isinstance(value, str) else str(expression(value, "the start"))


def _grid(over: Mapping[str, Any]) -> dict[str, list[str]]:
    if not isinstance(over, Mapping) or not over or not all(entries.is_sequence(x) and len(x) for x in over.values()):
        raise SkerryError('over must map parameters to lists of values, as in {"s": [0, 0.01]} or --over s=0:0.1:21')
    if (count := math.prod(map(len, over.values()))) > MAX_POINTS:
        raise SkerryError(
            f"the grid has {count:,} points, and the limit is {MAX_POINTS:,}; for theory on large grids use evaluator"
        )
    grid = {str(name): [expression(value, str(name)) for value in values] for name, values in over.items()}
    if not all(value.is_Rational for values in grid.values() for value in values):
        raise SkerryError("the values of a sweep must be plain numbers; write them as decimals or fractions")
    return {name: list(map(str, values)) for name, values in grid.items()}


def _setting(
    model: Model, plan: Mapping[str, Any], point: Sequence[str]
) -> tuple[Model, dict[str, Any], tuple[str, ...]]:
    """The model and the start at one point, and any note on rounding."""
    values = dict(zip(plan["over"], point, strict=True))
    begin = plan["start"] | ({"x0": values.pop("x0")} if "x0" in values else {})
    model = model.subs(values)
    require_model(model)
    require_fixation(model)
    frequencies = start.frequencies(model, **begin)
    if plan["using"] == ["predict"]:
        return model, begin, ()
    counts, notes = start.individuals(model, frequencies)
    return model, {"n0": counts}, notes


def _results(shared: Any, waiting: list[tuple[int, Any]], scheduler: Any) -> Iterator[tuple[int, dict[str, Any]]]:
    model, plan, threads = shared
    if scheduler is not None:
        with cluster.connected(scheduler) as client:
            yield from cluster.completed(client, _point, (model, plan, threads or 1), waiting)
        return
    herald, began = Herald(), 0.0
    for count, (k, point) in enumerate(waiting):
        left = len(waiting) - count
        if count == 1:  # the first point also loads and compiles
            began = time.perf_counter()
        elif count > 1 and "simulate" in plan["using"] and (elapsed := time.perf_counter() - began) > _PACED:
            herald.consider(Forecast(elapsed, elapsed).times(left / (count - 1)))
        yield _point(shared, k, point, partial(herald.watch, repeats=left))


def _point(
    shared: tuple[Model, Mapping[str, Any], int | None], k: int, point: Sequence[str], watch: Watch = lambda pilot: None
) -> tuple[int, dict[str, Any]]:
    model, plan, threads = shared
    model, begin, notes = _setting(model, plan, point)
    options, warnings = plan["options"], list(notes)

    def run(verb: str) -> Result:
        if verb == "predict":
            return predict(model, **begin, order=options["order"], method=options["method"])
        if verb == "exact":
            return solved(model, begin["n0"], (), None)
        seed = int(np.random.SeedSequence([plan["seed"], k]).generate_state(1, np.uint64)[0] >> 12)
        limits = {key: options[key] for key in ("runs", "max_time")}
        return simulated(model, begin["n0"], (), seed=seed, threads=threads, watch=watch, **limits)

    values: dict[str, Any] = {}
    for verb in plan["using"]:
        try:
            result = run(verb)
        except SkerryError as error:
            values |= {f"{verb}_{key}": None for key in _COLUMNS[verb]}
            warnings.append(f"{verb} gave no result: {error}")
        else:
            values |= {f"{verb}_{key}": plain(result[key], None) for key in _COLUMNS[verb]}
            warnings += result.warnings
    return k, values | {"warnings": " | ".join(warnings)}


def _record(plan: Mapping[str, Any], done: Mapping[int, dict[str, Any]], notes: Sequence[str]) -> Sweep:
    over = {name: tuple(float(sp.S(expression(x, name))) for x in values) for name, values in plan["over"].items()}
    points = list(product(*over.values()))
    rows = tuple(dict(zip(over, points[k], strict=True)) | done[k] for k in sorted(done))
    flagged = [row["warnings"] for row in rows if row["warnings"]]
    warnings = [f"{len(flagged):,} of the points, marked !, have warnings. The first: {flagged[0]}"] if flagged else []
    warnings += [f"only {len(done):,} of {len(points):,} points are done"] * (len(done) < len(points))
    return Sweep(
        model=plan["title"],
        over=over,
        using=tuple(plan["using"]),
        seed=plan["seed"],
        rows=rows,
        notes=tuple(notes),
        warnings=tuple(warnings),
        _points=tuple(sorted(done)),
    )
