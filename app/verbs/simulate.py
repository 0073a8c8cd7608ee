"""Q and T from exact simulation of the individuals."""

import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...codegen.jit.threads import checked_threads
from ...model.builders.definition import AnyModel, description_of, with_values
from ...model.description import Description
from ...model.entries import Entries, Floats, Integers, frozen
from ...model.errors import SkerryError, whole_number
from ...numeric.chain.solution import NO_FIXATION
from ...numeric.rates import faults
from ...numeric.rates.rates import RatesByDeme
from ...numeric.simulator import runner
from ...numeric.simulator.estimates import RunSample
from ...numeric.simulator.runs import WAITING, Halted, Kernel, Runs
from ...symbolic.expansion import generation_time
from .. import cluster
from ..cluster import Scheduler
from ..forecast import FIRST_LOOK, DurationWarner, Pilot, Watch, predicted_time
from ..progress import Interrupted, reporter
from ..records import PRIVATE, Result, shown
from ..tables import Table
from .common import common_fields, initial_counts

RUNS = 1_000
MAX_RUNS = 100_000_000
MAX_PATH = 200_000_000  # counts, in all trajectories


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation(Result):
    """The estimates from the finished runs, with standard errors. Each is None where there are too few runs.

    `Q_interval` is Wilson's, at 95%, widened for either outcome of any unfinished runs, and `Q_se` allows for them
    too. For each run, `outcomes` is 1 (A fixed), 0 (lost), 2 (both lost at once) or -1 (unfinished), and `times` is
    when it ended. `trajectories[run, k]` holds the counts at `grid[k]`, as `n0` does, or -1 if not reached.
    """

    n0: Integers
    Q: float | None
    Q_se: float | None
    Q_interval: tuple[float, float] | None
    T: float | None
    T_se: float | None
    T_fixation: float | None
    T_fixation_se: float | None
    T_loss: float | None
    T_loss_se: float | None
    extinction: float | None
    extinction_se: float | None
    generations: float | None
    runs: int
    unfinished: int
    events: int
    seed: int
    outcomes: NDArray[np.int8] = field(metadata=PRIVATE)
    times: Floats = field(metadata=PRIVATE)
    grid: Floats = field(metadata=PRIVATE)
    trajectories: NDArray[np.int32 | np.int64] | None = field(metadata=PRIVATE)

    def _tables(self) -> list[Table]:
        scope = ", finished runs only" if self.unfinished else ""
        keys = ["Q", "T", "T_fixation", "T_loss"]
        if self.extinction:
            keys.append("extinction")
        rows = [[key + scope, shown(self[key]), shown(self[f"{key}_se"])] for key in keys]
        if self.Q_interval:
            interval = ["Q, 95% interval", " to ".join(map(shown, self.Q_interval)), ""]
            rows.insert(0 if self.unfinished or self.Q in (0, 1) else 1, interval)
        rows.append(["generations" + scope, shown(self.generations), ""])
        counts = [[key, shown(self[key]), ""] for key in ("runs", "unfinished", "events")]
        return [[["simulation", "estimate", "standard error"], *rows, *counts, ["seed", str(self.seed), ""]]]


def simulate(
    model: AnyModel,
    x0: object = None,
    *,
    n0: object = None,
    mutant_in: object = None,
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_time: float | None = None,
    precision: float | None = None,
    grid: ArrayLike | None = None,
    scheduler: Scheduler | None = None,
) -> Simulation:
    """Simulate the individual-based model exactly. One seed gives the same runs however the work is divided.

    On Ctrl-C it raises `Interrupted`, whose `result` holds the runs that had begun.

    Args:
        x0: The initial state, as in `predict`; it is rounded to whole individuals, with a note.
        runs: Default 1,000. With `precision`, the most that may be done.
        seed: Default: a new one, which the result reports.
        threads: Default: all cores.
        max_time: Stop a run at this time, in the unit of T, and count it as unfinished.
        precision: Go on until the standard errors of Q and T are at most this fraction of them.
        grid: Rising times at which to record the counts. Under mutation, runs end at the last of them.
        scheduler: A Dask client, or the address of a Dask scheduler. If the cluster fails, the `result` of the
            `SkerryError` holds the runs that were done.
    """
    description = with_values(model)
    counts, notes = initial_counts(description, x0, n0, mutant_in)
    return simulated(
        description,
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


def chosen_seed(seed: int | None) -> int:
    return secrets.randbits(32) if seed is None else whole_number(seed, "seed", 0, 2**128)


class RunLimits(NamedTuple):
    """The validated limits of one simulation."""

    runs: int
    threads: int
    max_time: float


def checked_limits(runs: int | None, threads: int | None, max_time: float | None) -> RunLimits:
    return RunLimits(
        runs=whole_number(RUNS if runs is None else runs, "runs", 1, MAX_RUNS),
        threads=checked_threads(threads),
        max_time=math.inf if max_time is None else _positive(max_time, "max_time"),
    )


def _positive(value: object, name: str) -> float:
    if isinstance(value, str | bool) or not isinstance(value, SupportsFloat) or not float(value) > 0:
        raise SkerryError(f"{name} is {value}; give a positive number")
    return float(value)


def _checked_grid(grid: ArrayLike | None, counts_per_time: int) -> Floats:
    not_rising = SkerryError("grid must be a list of times that rise from 0 or more")
    try:
        times = np.array([] if grid is None else grid, np.float64)
    except (TypeError, ValueError):
        raise not_rising from None
    if times.ndim != 1 or not np.isfinite(times).all() or (np.diff(times, prepend=0) < 0).any():
        raise not_rising
    if len(times) * counts_per_time > MAX_PATH:
        raise SkerryError(f"the trajectories would hold over {MAX_PATH:,} counts; use fewer runs or times")
    return times


def simulated(
    model: AnyModel | Description,
    n0: Integers,
    notes: tuple[str, ...] = (),
    *,
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_time: float | None = None,
    precision: float | None = None,
    grid: ArrayLike | None = None,
    scheduler: Scheduler | None = None,
    watch: Watch | None = None,
    kernel: type[Kernel] | None = None,
) -> Simulation:
    """Simulate from the counts `n0`, with the options of `simulate`.

    `watch` is shown the runs from time to time; by default it warns if they will take long.
    """
    if runs is None and precision:
        runs = MAX_RUNS // 10
    limits = checked_limits(runs, threads, max_time)
    description, seed = description_of(model), chosen_seed(seed)
    times = _checked_grid(grid, limits.runs * len(n0))
    demes = RatesByDeme(description)
    mutates = faults.mutates(demes)
    if mutates:
        if not len(times):
            description.require_fixation()
            raise SkerryError(NO_FIXATION)
        limits = limits._replace(max_time=min(limits.max_time, times[-1]))
    target = None if precision is None else _positive(precision, "precision")
    job = runner.job(description, n0, seed, limits.max_time, times, kernel)
    progress = _Batches(description, demes, n0, seed, mutates)
    try:
        progress.run(job, limits, target, scheduler, watch or DurationWarner().watch)
    except KeyboardInterrupt:
        progress.batches.append(job.blank(0, 0))  # there may be no other yet
        raise Interrupted(progress.summary((*notes, "interrupted"))) from None
    except cluster.ClusterFailure as failure:
        if progress.sample().total:
            failure.result = progress.summary((*notes, "the cluster failed"))
        raise
    except Halted as halt:
        raise faults.error_in_state(demes, halt.counts) from None
    return progress.summary(notes, target)


@dataclass
class _Batches:
    """The runs of one simulation so far. There is more than one batch only where a precision is asked for."""

    model: Description
    demes: RatesByDeme
    n0: Integers
    seed: int
    mutates: bool
    batches: list[Runs] = field(default_factory=list)

    def run(
        self, job: runner.Job, limits: RunLimits, target: float | None, scheduler: Scheduler | None, watch: Watch
    ) -> None:
        predicted = cache(lambda: predicted_time(self.model, self.n0))

        def look(seconds: float) -> None:
            watch(Pilot(self.batches[-1], limits.max_time, seconds, predicted))

        done, count = 0, min(limits.runs, RUNS) if target else limits.runs
        while count:
            self.batches.append(job.blank(done, count))
            if scheduler is None:
                _fill(job, self.batches[-1], limits.threads, look)
            else:
                _fill_on_cluster(job, self.batches[-1], scheduler)
            done += count
            count = min(limits.runs - done, self.sample().more_runs_for(target)) if target else 0

    def _begun(self, name: str) -> Entries:
        """Return a field of the runs that have begun. It is copied only if need be, as it may fill gigabytes."""
        parts = []
        for batch in self.batches:
            begun = batch.outcome != WAITING
            parts.append(getattr(batch, name) if begun.all() else getattr(batch, name)[begun])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def sample(self) -> RunSample:
        return RunSample(self._begun("outcome"), self._begun("time"))

    def _trajectories(self) -> Entries:
        """Return the counts [run, time, type]. Diploids are simulated by genotype, and reported as copies of A."""
        path, types = self._begun("path"), self.demes.types
        if types.ploidy == 1:
            return path
        by_genotype = path.reshape(*path.shape[:2], len(types.names), types.per_node)
        dtype = np.int32 if types.ploidy * int(self.demes.sizes.max()) < 2**31 else np.int64
        copies: Entries = by_genotype @ types.A.counted[: types.per_node].astype(dtype)
        np.maximum(copies, -1, out=copies)
        return copies

    def summary(self, notes: tuple[str, ...], target: float | None = None) -> Simulation:
        sample, grid = self.sample(), self.batches[0].grid
        length, generation_notes = generation_time.generation_of(self.model)
        T, generation = sample.T.value, None if length is None else float(length)
        warnings = [] if self.mutates else _on_unfinished_runs(sample)
        if target:
            warnings += _on_precision(sample, target)
        return Simulation(
            **common_fields(self.model, T, sample.T_fixation.value, generation, (*notes, *generation_notes), warnings),
            n0=frozen(self.n0),
            Q=sample.Q.value,
            Q_se=sample.Q.error,
            Q_interval=sample.Q_interval,
            T=T,
            T_se=sample.T.error,
            T_fixation=sample.T_fixation.value,
            T_fixation_se=sample.T_fixation.error,
            T_loss=sample.T_loss.value,
            T_loss_se=sample.T_loss.error,
            extinction=sample.extinction.value,
            extinction_se=sample.extinction.error,
            runs=sample.total,
            unfinished=sample.unfinished,
            events=sum(int(batch.events.sum()) for batch in self.batches),
            seed=self.seed,
            outcomes=_read_only(sample.outcome),
            times=_read_only(sample.time),
            grid=frozen(grid),
            trajectories=_read_only(self._trajectories()) if len(grid) else None,
        )


def _read_only(values: Entries) -> Entries:
    view = values.view()
    view.setflags(write=False)
    return view


def _on_unfinished_runs(sample: RunSample) -> list[str]:
    if not sample.unfinished:
        return []
    least, most = sample.fixed / sample.total, (sample.fixed + sample.unfinished) / sample.total
    return [
        f"{sample.unfinished:,} of {sample.total:,} runs are unfinished, so the estimates, from the others, are "
        f"biased: had they all ended, the fraction that fixed would lie between {least:.4g} and {most:.4g}, and their "
        f"mean time above {sample.time.mean():.4g}"
    ]


def _on_precision(sample: RunSample, target: float) -> list[str]:
    if sample.shortfall(target) > 1:
        return [f"the precision of {target:g} was not reached in {sample.total:,} runs; allow more runs"]
    Q, error = sample.Q
    if sample.unfinished and not (Q and error and error <= target * Q):
        return [f"the precision of {target:g} is out of reach while runs are unfinished; raise max_time"]
    return []


def _fill(job: runner.Job, runs: Runs, threads: int, look: Callable[[float], None]) -> None:
    """Do the runs on this machine, and call `look` with the seconds so far at doubling intervals."""
    next_look = FIRST_LOOK
    with reporter.get().task("simulating", len(runs.outcome)) as advance:

        def report(seconds: float) -> None:
            nonlocal next_look
            advance(int(np.count_nonzero(runs.outcome >= 0)))
            if seconds >= next_look:
                next_look = 2 * seconds
                look(seconds)

        runner.fill(job, runs, threads, report)


def _fill_on_cluster(job: runner.Job, runs: Runs, scheduler: Scheduler) -> None:
    """Do the runs in at most 256 tasks, each large enough to keep the kernel's lanes busy."""
    total = len(runs.outcome)
    size = max(8 * job.kernel.lanes, math.ceil(total / 256))
    tasks = [(runs.offset + first, min(size, total - first)) for first in range(0, total, size)]
    with reporter.get().task("simulating", total) as advance:
        for part in cluster.completed(scheduler, runner.chunk, job, tasks):
            runs.take(part)
            advance(int(np.count_nonzero(runs.outcome != WAITING)))
