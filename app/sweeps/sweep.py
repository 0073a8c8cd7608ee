"""A grid of parameters through predict, exact and simulate."""

import json
import math
import os
import time
from collections.abc import Iterator, Mapping, Sequence, Sized
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...methods.predictors import by_name
from ...methods.predictors.auto.auto import Auto
from ...methods.predictors.auto.routes import Routes
from ...methods.reduction import initial_states
from ...model import entries, initial_state
from ...model.builders.definition import AnyModel, description_of, with_values
from ...model.builders.effect import require_effect
from ...model.description import Description
from ...model.entries import Integers
from ...model.errors import SkerryError, listing, unknown
from ...model.expressions import expression
from ...model.files import model_text
from ...model.initial_state import InitialState
from .. import cluster
from ..cluster import Scheduler
from ..forecast import DurationWarner, Forecast, Watch
from ..progress import Interrupted, reporter
from ..records import Result, plain
from ..verbs.common import for_fixation
from ..verbs.exact import solved
from ..verbs.predict import InvasionPrediction, explaining_faults, predict, recorded
from ..verbs.simulate import checked_limits, chosen_seed, simulated
from . import journal
from .journal import Plan, SweepOptions
from .result import KEPT, SEPARATOR, Row, Sweep, of_the_auto_method, summary_of_warnings

MAX_POINTS = 100_000
_MOST_CHECKED = 500  # points that are checked before the work begins
_PACED = 5  # seconds of finished points, from which their pace makes a forecast

_IN_WORDS = {"over": "grid", "using": "verbs", "start": "initial state"}  # for the keys of a plan

GridPoint = tuple[str, ...]  # the value of each parameter of the grid


def sweep(
    model: AnyModel,
    x0: object = None,
    *,
    over: Mapping[str, Any],
    using: Sequence[str] = ("predict",),
    n0: object = None,
    mutant_in: object = None,
    order: int | None = None,
    method: str | None = None,
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_time: float | None = None,
    scheduler: Scheduler | None = None,
    save: str | os.PathLike[str] | None = None,
) -> Sweep:
    """Run every combination of the values in `over`, which may name any parameter, and x0.

    Where a verb refuses a point, its values there are None, and the point's warnings give the reason.

    Args:
        using: Any of "predict", "exact" and "simulate", whose other arguments apply. With either of the
            last two, all three start from whole individuals.
        method: As in `predict`. A saved sweep resumes by the method that it records.
        scheduler: A Dask client, or the address of a Dask scheduler; each point is one task.
        save: A file in which each point is saved as it finishes. The same call resumes from it, with the
            same results, and `load_sweep` reads it.
    """
    description, verbs = description_of(model), _checked_verbs(using)
    if "simulate" in verbs:
        checked_limits(runs, threads, max_time)
    ways = {"x0": x0, "n0": n0, "mutant_in": mutant_in}
    path = None if save is None else Path(save)
    with journal.locked(path) if path else nullcontext():
        saved = journal.read(path) if path and not journal.is_blank(path) else None
        stored = saved.plan if saved else None
        if method is None:
            method = stored["options"]["method"] if stored else by_name.default(order)
        if "predict" in verbs:
            by_name.chosen(method, order)
        plan = Plan(
            version=stored["version"] if stored else journal.FORMAT_VERSION,
            title=description.title,
            model=model_text.dumps(model) if path else "",
            start={key: _as_text(value) for key, value in ways.items() if value is not None},
            over=_checked_grid(over),
            using=verbs,
            options=plain(SweepOptions(order=order, method=method, runs=runs, max_time=max_time), None),
            seed=stored["seed"] if stored and seed is None else chosen_seed(seed),
        )
        job = _SweepJob(model, plan, threads)
        if path and saved:
            _require_same(job, saved.plan, path)
            journal.repair(path, saved)
        else:
            _check_some(job)
        return _completed(job, saved.done if saved else {}, scheduler, path)


def _completed(job: "_SweepJob", done: dict[int, Row], scheduler: Scheduler | None, path: Path | None) -> Sweep:
    """Run the points that are not done, and add each to the journal at `path`, if there is one."""
    plan, description = job.plan, description_of(job.model)
    points = list(product(*plan["over"].values()))
    waiting = [(k, point) for k, point in enumerate(points) if k not in done]
    try:
        with reporter.get().task("sweeping", len(points)) as advance:
            for k, row in job.here(waiting) if scheduler is None else job.on_cluster(waiting, scheduler):
                if path:
                    journal.add(path, plan, k, row)
                done[k] = row
                advance(len(done))
    except KeyboardInterrupt:
        stopped = _record(plan, done, description)
        if path and done:
            stopped = replace(stopped, notes=(*stopped.notes, f"saved in {path}; repeat the request to resume"))
        raise Interrupted(stopped) from None
    except cluster.ClusterFailure as failure:
        failure.result = _record(plan, done, description) if done else None
        raise
    return _record(plan, done, description)


def load_sweep(path: str | os.PathLike[str]) -> Sweep:
    """Read a saved sweep, finished or not."""
    plan, done, damaged = journal.read(Path(path))
    try:
        loaded = _record(plan, done)
    except (KeyError, IndexError, TypeError, AttributeError):
        raise SkerryError(f"the first line of {Path(path).name} is damaged; run the sweep again") from None
    if not damaged:
        return loaded
    warning = f"{Path(path).name} is damaged on line {listing(damaged)}; repeat the sweep to make those points again"
    return replace(loaded, warnings=(*loaded.warnings, warning))


def _checked_verbs(using: Sequence[str]) -> list[str]:
    """Return the verbs in the order of their columns, and refuse an unknown one."""
    asked = [using] if isinstance(using, str) else list(using)
    for verb in asked or [""]:
        if verb not in KEPT:
            raise unknown("verb", verb, KEPT)
    return [verb for verb in KEPT if verb in asked]


def _as_text(value: Any) -> str | list[str]:
    """Return an initial state as exact text. Counts by type become a=1,0,b=9,10, as on the command line."""
    if isinstance(value, Mapping):
        items = []
        for name, counts in value.items():
            listed = counts if entries.is_sequence(counts) else [counts]
            texts = [_exact_text(count) for count in listed]
            if not texts:
                raise SkerryError(f"the initial state has an empty list for {name}; give a count, or one for each deme")
            items += [f"{name}={texts[0]}", *texts[1:]]
        return items
    if entries.is_sequence(value):
        return [item if isinstance(item, str) and "=" in item else _exact_text(item) for item in value]
    return value if isinstance(value, str) else _exact_text(value)


def _exact_text(value: object) -> str:
    return str(expression(value, "the initial state"))


def _checked_grid(over: Mapping[str, Any]) -> dict[str, list[str]]:
    def is_a_list(values: object) -> bool:
        return entries.is_sequence(values) and isinstance(values, Sized) and len(values) > 0

    if not isinstance(over, Mapping) or not over or not all(map(is_a_list, over.values())):
        raise SkerryError('over must map parameters to lists of values, as in {"s": [0, 0.01]} or --over s=0:0.1:21')
    count = math.prod(map(len, over.values()))
    if count > MAX_POINTS:
        raise SkerryError(
            f"the grid has {count:,} points, and the limit is {MAX_POINTS:,}; for theory on large grids use evaluator"
        )
    grid = {str(name): [expression(value, str(name)) for value in values] for name, values in over.items()}
    if not all(value.is_Rational for values in grid.values() for value in values):
        raise SkerryError("the values of a sweep must be plain numbers; write them as decimals or fractions")
    return {name: list(map(str, values)) for name, values in grid.items()}


def _sample_of(plan: Plan) -> list[int]:
    """Return the numbers of all the points of a small grid, or of the corners and a random sample of a large one."""
    shape = [len(values) for values in plan["over"].values()]
    count = math.prod(shape)
    if count <= _MOST_CHECKED:
        return list(range(count))
    corners = islice(product(*({0, length - 1} for length in shape)), _MOST_CHECKED // 2)
    others = np.random.default_rng(0).choice(count, _MOST_CHECKED // 2, replace=False)
    return sorted({*(int(np.ravel_multi_index(corner, shape)) for corner in corners), *others.tolist()})


def _check_some(job: "_SweepJob") -> None:
    """Try a sample of the points, so that a slip in the model, the initial state or a range is refused at once."""
    points, sample = list(product(*job.plan["over"].values())), _sample_of(job.plan)
    with reporter.get().task("checking the grid", len(sample)) as advance:
        for count, k in enumerate(sample, 1):
            job.input_at(points[k])
            advance(count)
    require_effect(job.model, [name for name in job.plan["over"] if name != "x0"])


def _require_same(job: "_SweepJob", stored: Plan, path: Path) -> None:
    """Refuse a journal of another sweep. The plans are compared as JSON, since the order of the grid matters."""
    current, kept = dict(job.plan), dict(stored)
    differing = [key for key in current if key != "title" and json.dumps(current[key]) != json.dumps(kept[key])]
    if "model" in differing and journal.has_model(stored, job.model, path):
        differing.remove("model")
    if differing:
        part = _IN_WORDS.get(differing[0], differing[0])
        raise SkerryError(f"{path.name} holds a sweep that differs in its {part}; name another file, or delete it")


class _PointInput(NamedTuple):
    """The model and the initial state at one point of the grid.

    `counts` is the initial state where it has to be whole individuals, and `notes` has any note on rounding it.
    """

    model: AnyModel
    start: Mapping[str, object]
    counts: Integers | None = None
    notes: tuple[str, ...] = ()


def _counts_of_version_1(model: Description, initial: InitialState) -> tuple[Integers, tuple[str, ...]]:
    """Return the initial counts as sweeps of version 1 have them.

    Diploids are heterozygotes as far as the copies of A allow, and residents are at their equilibrium for s = 0.
    """
    counts, notes = initial_states.counts(replace(model, s=sp.S.Zero), initial)
    if model.types.ploidy == 2:
        AA = np.maximum(counts - initial_state.deme_sizes(model), 0)
        counts = np.column_stack([AA, counts - 2 * AA]).ravel()
    return counts, notes


@dataclass(frozen=True)
class _SweepJob:
    """The work that all the points share. It is sent to other processes."""

    model: AnyModel
    plan: Plan
    threads: int | None

    def input_at(self, point: GridPoint) -> _PointInput:
        values = dict(zip(self.plan["over"], point, strict=True))
        start = dict(self.plan["start"])
        if "x0" in values:
            start["x0"] = values.pop("x0")
        model = self.model.subs(values)
        description = for_fixation(model)
        initial = initial_state.from_arguments(description, **start)
        is_version_1 = self.plan["version"] == 1
        needs_genotypes = is_version_1 and self.plan["options"]["method"] == "auto" and description.types.ploidy == 2
        if self.plan["using"] == ["predict"] and not (
            needs_genotypes and initial_state.has_whole_copies(description, initial)
        ):
            return _PointInput(model, start)
        counts, notes = (_counts_of_version_1 if is_version_1 else initial_states.counts)(description, initial)
        return _PointInput(model, {"n0": initial_state.as_argument(description, counts)}, counts, notes)

    def on_cluster(self, waiting: list[tuple[int, GridPoint]], scheduler: Scheduler) -> Iterator[tuple[int, Row]]:
        return cluster.completed(scheduler, _SweepJob.row, replace(self, threads=self.threads or 1), waiting)

    def here(self, waiting: list[tuple[int, GridPoint]]) -> Iterator[tuple[int, Row]]:
        """Yield the rows from this machine. The first point also compiles, so the others set the forecast's pace."""
        warner, began = DurationWarner(), 0.0
        for count, (k, point) in enumerate(waiting):
            left, elapsed = len(waiting) - count, time.perf_counter() - began
            if count == 1:
                began = time.perf_counter()
            elif count > 1 and elapsed > _PACED:
                warner.consider(
                    Forecast(elapsed, elapsed).times(left / (count - 1)),
                    "simulation" if "simulate" in self.plan["using"] else "sweep",
                )
            yield self.row(k, point, partial(warner.watch, repeats=left))

    def row(self, k: int, point: GridPoint, watch: Watch = lambda pilot: None) -> tuple[int, Row]:
        """Return the number of a point and its row. Where a verb refuses, its values are None, with a warning."""
        try:
            inputs = self.input_at(point)
        except SkerryError as error:  # in a large grid, which was only sampled beforehand, or in a saved one
            empty = {f"{verb}_{key}": None for verb in self.plan["using"] for key in KEPT[verb]}
            return k, empty | {"warnings": f"this point is not valid: {error}"}
        row, warnings = Row(), list(inputs.notes)
        for verb in self.plan["using"]:
            try:
                result = self._run(verb, inputs, k, watch)
            except SkerryError as error:
                row |= {f"{verb}_{key}": None for key in KEPT[verb]}
                warnings.append(f"{verb} gave no result: {error}")
            else:
                row |= {f"{verb}_{key}": plain(result[key], None) for key in KEPT[verb]}
                if isinstance(result, InvasionPrediction) and result.method == "auto" and self.plan["version"] > 1:
                    row |= of_the_auto_method(result)
                warnings += [warning for warning in result.warnings if warning not in warnings]
                if result.get("extinction"):
                    warnings.append(f"{verb}: both alleles die out at once with probability {result['extinction']:.6g}")
        return k, row | {"warnings": SEPARATOR.join(warnings)}

    def _run(self, verb: str, inputs: _PointInput, k: int, watch: Watch) -> Result:
        options, model = self.plan["options"], inputs.model
        if verb == "predict" and options["method"] == "auto":
            description = with_values(model)
            initial = initial_state.from_arguments(description, **inputs.start)
            with explaining_faults(description):
                return recorded(Auto(Routes(description, initial, self.threads), is_brief=True), initial)
        if verb == "predict":
            return predict(model, **inputs.start, order=options["order"], method=options["method"], digits=None)
        assert inputs.counts is not None
        if verb == "exact":
            return solved(description_of(model), inputs.counts)[0]
        # Of 52 bits, so that any reader of the CSV or the JSON holds it exactly.
        seed = int(np.random.SeedSequence([self.plan["seed"], k]).generate_state(1, np.uint64)[0] >> 12)
        runs, max_time = options["runs"], options["max_time"]
        return simulated(
            model, inputs.counts, runs=runs, seed=seed, threads=self.threads, max_time=max_time, watch=watch
        )


def _record(plan: Plan, done: Mapping[int, Row], model: Description | None = None) -> Sweep:
    """Return the result of the points that are done. A sweep that was loaded has no `model`."""
    over = {name: tuple(float(expression(text, name)) for text in values) for name, values in plan["over"].items()}
    points = list(product(*over.values()))
    rows = tuple(dict(zip(over, points[k], strict=True)) | done[k] for k in sorted(done))
    warnings = summary_of_warnings(rows, list(over))
    is_by_theory = plan["using"] == ["predict"] and plan["options"]["method"] != "auto"
    if rows and is_by_theory and all(row["predict_Q"] is None for row in rows):
        warnings.append('no point has a prediction; try --with exact,simulate (in Python, using=["exact", "simulate"])')
    if len(done) < len(points):
        warnings.append(f"only {len(done):,} of {len(points):,} points are done")
    return Sweep(
        model=plan["title"],
        over=over,
        using=tuple(plan["using"]),
        seed=plan["seed"],
        rows=rows,
        notes=model.notes if model else (),
        warnings=tuple(warnings),
        _points=tuple(sorted(done)),
        _time_unit=model.clock.unit if model else None,
        _model_file="" if model else str(plan["model"]),
    )
