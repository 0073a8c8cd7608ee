"""Q and T from exact simulation of the individuals."""

import math
import secrets
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model import start
from ..model.entries import Floats, Integers
from ..model.errors import SkerryError, whole_number
from ..model.model import Model, describe, has_mutation, require_fixation, require_values
from ..numeric.simulator import runner
from ..numeric.simulator.tables import FIXED, LOST, UNFINISHED, WAITING, Runs
from . import cluster
from .progress import Interrupted, reporter
from .records import PRIVATE, Result, Table, frozen, shown
from .reduced import Reduced

RUNS, MAX_RUNS, MAX_PATH = 1_000, 100_000_000, 200_000_000
LONG = 3_600  # seconds


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation(Result):
    """Estimates over the finished runs, with standard errors; None where there are too few runs.

    `Q_interval` is Wilson's, at 95%, widened for either outcome of any unfinished runs. For each run, `outcomes` is
    1 (A fixed), 0 (lost) or -1 (unfinished) and `times` is when it ended.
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
        rows = [[key, shown(self[key]), shown(self[f"{key}_se"])] for key in ("Q", "T", "T_fixation", "T_loss")]
        if self.Q_interval:
            rows.insert(1, ["Q, 95% interval", " to ".join(map(shown, self.Q_interval)), ""])
        counts = [[key, shown(self[key]), ""] for key in ("generations", "runs", "unfinished", "events")]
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
        scheduler: A Dask client, or the address of a Dask scheduler.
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
    forecast: bool = True,
    kernel: Any = None,
) -> Simulation:
    most = whole_number((MAX_RUNS // 10 if precision else RUNS) if runs is None else runs, "runs", 1, MAX_RUNS)
    seed = chosen_seed(seed)
    threads = whole_number(runner.cores() if threads is None else threads, "threads", 1, 1024)
    times = _grid(grid, most * len(n0))
    limit = math.inf if max_time is None else _positive(max_time, "max_time")
    if has_mutation(model):
        if not len(times):
            require_fixation(model)
        limit = min(limit, times[-1])
    target = None if precision is None else _positive(precision, "precision")
    job = runner.job(model, n0, seed, limit, times, kernel)
    batches: list[Runs] = []
    count = min(most, RUNS) if target else most
    try:
        while count:
            if forecast and scheduler is None:
                announce(seconds(model, n0, count, threads, limit))
            batches.append(job.blank(sum(len(batch.outcome) for batch in batches), count))
            _fill(job, batches[-1], threads, scheduler)
            result = _summary(model, n0, notes, seed, batches, target)
            count = min(most - result.runs, _more(result, target))
    except KeyboardInterrupt:
        raise Interrupted(
            _summary(model, n0, (*notes, "interrupted"), seed, batches or [job.blank(0, 0)], None)
        ) from None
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


def seconds(model: Model, n0: Integers, runs: int, threads: int, max_time: float = math.inf) -> float:
    """A rough forecast of a simulation's duration, from the predicted T."""
    time = max_time
    reduced = Reduced(model, 2, derived=False)
    if not has_mutation(model):
        z0 = reduced.start(n0 / start.deme_sizes(model))
        time = min(time, (reduced if reduced.polynomial else Reduced(model, 2, derived=True)).diffusion.value("T", z0))
    return time * runs * min(2 + int(model.D) ** 2 / 8, 20) * 1e-9 / threads  # nanoseconds a birth, on a current core


def announce(duration: float) -> None:
    if duration > LONG:
        length = f"{duration / 3600:.2g} hours" if duration < 86_400 * 3 else f"{duration / 86_400:,.3g} days"
        reporter.get().say(
            f"from the predicted T, this simulation will take about {length}; use fewer runs, a max_time or predict, "
            "or stop it with Ctrl-C, which keeps the runs that are done"
        )


def _fill(job: runner.Job, runs: Runs, threads: int, scheduler: Any) -> None:
    total = len(runs.outcome)
    with reporter.get().task("simulating", total) as advance:
        if scheduler is None:
            runner.fill(job, runs, threads, lambda: advance(int(np.count_nonzero(runs.outcome >= 0))))
            return
        size = max(8 * job.kernel.lanes, -(-total // 256))
        tasks = [(runs.offset + first, min(size, total - first)) for first in range(0, total, size)]
        with cluster.connected(scheduler) as client:
            for part in cluster.completed(client, runner.chunk, job, tasks):
                where = slice(part.offset - runs.offset, part.offset - runs.offset + len(part.outcome))
                runs.time[where], runs.events[where], runs.path[where] = part.time, part.events, part.path
                runs.outcome[where] = part.outcome
                advance(int(np.count_nonzero(runs.outcome != WAITING)))


def _shortfall(result: Simulation, target: float) -> float:
    """The larger relative standard error, over the target."""
    if result.Q is None or result.T == 0:
        return 0.0
    if not result.Q or result.T_se is None:
        return 2.0
    return max((result.Q_se or 0) / result.Q, result.T_se / (result.T or 1)) / target


def _more(result: Simulation, target: float | None) -> int:
    if target is None or (ratio := _shortfall(result, target)) <= 1:
        return 0
    return math.ceil(result.runs * min(max(1.1 * ratio**2 - 1, 0.1), 7))


def _mean(values: Floats) -> tuple[float | None, float | None]:
    error = float(values.std(ddof=1) / math.sqrt(len(values))) if len(values) > 1 else None
    return float(values.mean()) if len(values) else None, error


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
            f"over all runs Q lies between {fixed / total:.4g} and {1 - (done - fixed) / total:.4g}, "
            f"and T is above {time.mean():.4g}"
        )
    values |= {
        "model": describe(model),
        "n0": frozen(n0),
        "Q": Q,
        "Q_se": None if Q is None else math.sqrt(Q * (1 - Q) / done),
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
    return Simulation(**values, warnings=tuple(warnings))
