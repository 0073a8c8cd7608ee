"""Q and T from exact simulation of the individuals."""

import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from ..model import start
from ..model.entries import Floats, Integers
from ..model.errors import SkerryError, whole_number
from ..model.model import Model, describe, has_mutation, require_fixation, require_values
from ..numeric.simulator import runner
from ..numeric.simulator.tables import FIXED, LOST, UNFINISHED, WAITING, Runs
from . import cluster
from .forecast import FIRST_LOOK, Herald, Pilot, Watch, predicted_time
from .progress import Interrupted, reporter
from .records import PRIVATE, Result, Table, frozen, shown

RUNS, MAX_RUNS, MAX_PATH = 1_000, 100_000_000, 200_000_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation(Result):
    """Estimates over the finished runs, with standard errors; None where there are too few runs.

    `Q_interval` is Wilson's, at 95%, widened for either outcome of any unfinished runs, and `Q_se` allows for them
    too. For each run, `outcomes` is 1 (A fixed), 0 (lost) or -1 (unfinished) and `times` is when it ended.
    `trajectories[run, k]` holds the counts of A at `grid[k]`, or -1 if not reached.
    """

    n0: Any
    Q: float | None
    Q_se: float | None
    Q_interval: tuple[float, float] | None
    T: float | None
    T_se: float | None
    T_fixation: float | None
    T_fixation_se: float | None
    T_loss: float | None
    T_loss_se: float | None
    generations: float | None
    runs: int
    unfinished: int
    events: int
    seed: int
    outcomes: Any = field(metadata=PRIVATE)
    times: Floats = field(metadata=PRIVATE)
    grid: Floats = field(metadata=PRIVATE)
    trajectories: Any = field(metadata=PRIVATE)

    def _tables(self) -> list[Table]:
        scope = ", finished runs only" if self.unfinished else ""
        keys = ("Q", "T", "T_fixation", "T_loss")
        rows = [[key + scope, shown(self[key]), shown(self[f"{key}_se"])] for key in keys]
        if self.Q_interval:
            interval = ["Q, 95% interval", " to ".join(map(shown, self.Q_interval)), ""]
            rows.insert(0 if self.unfinished or self.Q in (0, 1) else 1, interval)
        rows.append(["generations" + scope, shown(self.generations), ""])
        counts = [[key, shown(self[key]), ""] for key in ("runs", "unfinished", "events")]
        return [[["simulation", "estimate", "standard error"], *rows, *counts, ["seed", str(self.seed), ""]]]


def simulate(
    model: Model,
    x0: Any = None,
    *,
    n0: Any = None,
    mutant_in: object = None,
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_time: float | None = None,
    precision: float | None = None,
    grid: Any = None,
    scheduler: Any = None,
) -> Simulation:
    """Simulate the individual-based model exactly. One seed gives the same runs however the work is shared.

    On Ctrl-C it raises `Interrupted`, whose `result` holds the runs that had begun.

    Args:
        x0: The start, as in `predict`; it is rounded to whole individuals, with a note.
        runs: Default 1,000. With `precision`, the most that may be done.
        seed: Default: a new one, which the result reports.
        threads: Default: all cores.
        max_time: Stop a run at this time, in births, and count it as unfinished.
        precision: Go on until the standard errors of Q and T are at most this share of them.
        grid: Rising times at which to record the counts. Under mutation, runs end at the last of them.
        scheduler: A Dask client, or the address of a Dask scheduler. If the cluster fails, the `result` of the
            `SkerryError` holds the runs that were done.
    """
    require_model(model)
    counts, notes = start.individuals(model, start.frequencies(model, x0, n0, mutant_in))
    return simulated(
        model,
        counts,
        notes,
        runs=runs,
        seed=seed,
        threads=threads,
        max_time=max_time,
        precision=precision,
        grid=grid,
        scheduler=scheduler,
    )


def require_model(model: Any) -> None:
    require_values(model)
    if not isinstance(model, Model):
        raise SkerryError("simulate and stationary take a Model only; for a Process, use predict or exact")


def chosen_seed(seed: int | None) -> int:
    return secrets.randbits(32) if seed is None else whole_number(seed, "seed", 0, 2**128)


def checked_options(runs: int, threads: int | None, max_time: float | None) -> tuple[int, int, float]:
    return (
        whole_number(runs, "runs", 1, MAX_RUNS),
        whole_number(runner.cores() if threads is None else threads, "threads", 1, 1024),
        math.inf if max_time is None else _positive(max_time, "max_time"),
    )


def simulated(
    model: Model,
    n0: Integers,
    notes: tuple[str, ...],
    *,
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_time: float | None = None,
    precision: float | None = None,
    grid: Any = None,
    scheduler: Any = None,
    watch: Watch | None = None,
    kernel: Any = None,
) -> Simulation:
    """`watch` is shown the runs from time to time; by default it says if they will take long."""
    default_runs = MAX_RUNS // 10 if precision else RUNS
    most, threads, limit = checked_options(default_runs if runs is None else runs, threads, max_time)
    seed = chosen_seed(seed)
    times = _grid(grid, most * len(n0))
    if has_mutation(model):
        if not len(times):
            require_fixation(model)
        limit = min(limit, times[-1])
    target = None if precision is None else _positive(precision, "precision")
    job = runner.job(model, n0, seed, limit, times, kernel)
    batches: list[Runs] = []
    count = min(most, RUNS) if target else most
    watch, predicted = watch or Herald().watch, cache(lambda: predicted_time(model, n0))
    try:
        while count:
            batches.append(job.blank(sum(len(batch.outcome) for batch in batches), count))
            if scheduler is None:
                _fill(job, batches[-1], threads, lambda seconds: watch(Pilot(batches[-1], limit, seconds, predicted)))
            else:
                _fill_on_cluster(job, batches[-1], scheduler)
            result = _summary(model, n0, notes, seed, batches, target)
            count = min(most - result.runs, _more(result, target))
    except KeyboardInterrupt:
        raise Interrupted(
            _summary(model, n0, (*notes, "interrupted"), seed, batches or [job.blank(0, 0)], None)
        ) from None
    except cluster.ClusterFailure as failure:
        if (batches[0].outcome != WAITING).any():
            failure.result = _summary(model, n0, (*notes, "the cluster failed"), seed, batches, None)
        raise
    return result


def _positive(value: Any, name: str) -> float:
    if isinstance(value, str | bool) or not hasattr(value, "__float__") or not float(value) > 0:
        raise SkerryError(f"{name} is {value}; give a positive number")
    return float(value)


def _grid(grid: Any, counts: int) -> Floats:
    try:
        times = np.array([] if grid is None else grid, np.float64)
    except (TypeError, ValueError):
        times = np.array([-1.0])
    if times.ndim != 1 or not np.isfinite(times).all() or (np.diff(times, prepend=0) < 0).any():
        raise SkerryError("grid must be a list of times that rise from 0 or more")
    if len(times) * counts > MAX_PATH:
        raise SkerryError(f"the trajectories would hold over {MAX_PATH:,} counts; use fewer runs or times")
    return times


def _fill(job: runner.Job, runs: Runs, threads: int, look: Callable[[float], None]) -> None:
    """`look` is called with the seconds so far, at doubling intervals."""
    next_look = FIRST_LOOK
    with reporter.get().task("simulating", len(runs.outcome)) as advance:

        def report(seconds: float) -> None:
            nonlocal next_look
            advance(int(np.count_nonzero(runs.outcome >= 0)))
            if seconds >= next_look:
                next_look = 2 * seconds
                look(seconds)

        runner.fill(job, runs, threads, report)


def _fill_on_cluster(job: runner.Job, runs: Runs, scheduler: Any) -> None:
    total = len(runs.outcome)
    size = max(8 * job.kernel.lanes, -(-total // 256))
    tasks = [(runs.offset + first, min(size, total - first)) for first in range(0, total, size)]
    with reporter.get().task("simulating", total) as advance, cluster.connected(scheduler) as client:
        for part in cluster.completed(client, runner.chunk, job, tasks):
            where = slice(part.offset - runs.offset, part.offset - runs.offset + len(part.outcome))
            runs.time[where], runs.events[where], runs.path[where] = part.time, part.events, part.path
            runs.outcome[where] = part.outcome
            advance(int(np.count_nonzero(runs.outcome != WAITING)))


def _shortfall(result: Simulation, target: float) -> float:
    """The larger relative standard error, over the target. More runs shrink only the error of sampling."""
    if result.Q is None or result.T == 0:
        return 0.0
    if not result.Q or result.T_se is None:
        return 2.0
    sampling = math.sqrt(result.Q * (1 - result.Q) / (result.runs - result.unfinished))
    return max(sampling / result.Q, result.T_se / (result.T or 1)) / target


def _more(result: Simulation, target: float | None) -> int:
    if target is None or (ratio := _shortfall(result, target)) <= 1:
        return 0
    return math.ceil(result.runs * min(max(1.1 * ratio**2 - 1, 0.1), 7))


def _mean(values: Floats) -> tuple[float | None, float | None]:
    error = float(values.std(ddof=1) / math.sqrt(len(values))) if len(values) > 1 else None
    return float(values.mean()) if len(values) else None, error


def _standard_error(fixed: int, done: int, total: int, decided: bool) -> float:
    """Of Q: the binomial one, joined with the most by which the unfinished runs could move the estimate.

    Where all runs end alike, the binomial one is 0. Wilson's interval at one standard error then has the length
    1/(done + 1), which stands in for it, unless the start has `decided` the outcome.
    """
    Q = fixed / done
    sampling = math.sqrt(Q * (1 - Q) / done) if decided or 0 < Q < 1 else 1 / (done + 1)
    return math.hypot(sampling, max(Q, 1 - Q) * (total - done) / total)


def _wilson(fixed: int, total: int) -> tuple[float, float]:
    z = 1.959963984540054
    middle, half = fixed + z * z / 2, z * math.sqrt(fixed * (total - fixed) / total + z * z / 4)
    low, high = (middle - half) / (total + z * z), (middle + half) / (total + z * z)
    return low if fixed else 0.0, high if fixed < total else 1.0


def _summary(
    model: Model, n0: Integers, notes: tuple[str, ...], seed: int, batches: list[Runs], target: float | None
) -> Simulation:
    outcome, time, events, path = (
        np.concatenate([getattr(batch, key)[batch.outcome != WAITING] for batch in batches])
        for key in ("outcome", "time", "events", "path")
    )
    fixed, done = int(np.sum(outcome == FIXED)), int(np.sum(outcome != UNFINISHED))
    Q, total, warnings = fixed / done if done else None, len(outcome), []
    values: dict[str, Any] = {}
    for key, chosen in (("T", outcome != UNFINISHED), ("T_fixation", outcome == FIXED), ("T_loss", outcome == LOST)):
        values[key], values[f"{key}_se"] = _mean(time[chosen])
    if done < total and not has_mutation(model):
        warnings.append(
            f"{total - done:,} of {total:,} runs are unfinished, so the estimates, from the others, are biased: "
            f"had they all ended, the share that fixed would lie between {fixed / total:.4g} and "
            f"{1 - (done - fixed) / total:.4g}, and their mean time above {time.mean():.4g}"
        )
    values |= {
        "model": describe(model),
        "n0": frozen(n0),
        "Q": Q,
        "Q_se": _standard_error(fixed, done, total, decided=not time.any()) if done else None,
        "Q_interval": (_wilson(fixed, total)[0], _wilson(fixed + total - done, total)[1]) if done else None,
        "generations": values["T"] and values["T"] / int(start.deme_sizes(model).sum()),
        "runs": total,
        "unfinished": total - done,
        "events": int(events.sum()),
        "seed": seed,
        "outcomes": frozen(outcome),
        "times": frozen(time),
        "grid": frozen(batches[0].grid),
        "trajectories": frozen(path) if len(batches[0].grid) else None,
        "notes": (*model.notes, *notes),
    }
    if target and _shortfall(Simulation(**values), target) > 1:
        warnings.append(f"the precision of {target:g} was not reached in {total:,} runs; allow more runs")
    elif target and done < total and (not Q or values["Q_se"] > target * Q):
        warnings.append(f"the precision of {target:g} is out of reach while runs are unfinished; raise max_time")
    return Simulation(**values, warnings=tuple(warnings))
