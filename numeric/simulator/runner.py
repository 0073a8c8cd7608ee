"""The choice of a kernel, and its threads. A run depends only on the model, the seed and its own number."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from ...model import initial_state
from ...model.builders.definition import AnyModel, description_of
from ...model.description import Description
from ...model.entries import Floats, Integers
from ..rates import faults
from ..rates.rates import RatesByDeme
from .kernels import replacement
from .runs import BATCH, Kernel, Price, Runs, RunSettings

_MAX_MORAN_SIMD = 150  # links plus four times the demes; beyond this, thinning is quicker than recomputing all rates
_MAX_GILLESPIE_SIMD = 100  # rates and terms of their means; beyond this, a tree of sums beats recomputing them all


@dataclass(frozen=True)
class Job:
    """A job is a model that is ready to simulate, with the settings of its runs. It travels to other processes."""

    kernel: Kernel
    n0: Integers
    key: np.uint64
    max_time: float
    grid: Floats

    @property
    def price(self) -> Price:
        return self.kernel.price

    def blank(self, offset: int, count: int) -> Runs:
        """Return an empty record for the runs `offset` to `offset + count`."""
        return Runs.empty(offset, count, self.grid, len(self.n0))


def job(
    model: AnyModel | Description,
    n0: Integers,
    seed: int | Sequence[int],
    max_time: float,
    grid: Floats,
    kernel: type[Kernel] | None = None,
) -> Job:
    """Prepare a model for runs from the counts `n0`, as a user gives them. By default the rules decide the kernel."""
    demes = RatesByDeme(description_of(model))
    faults.require_sound_in_doubles(demes)
    kernel = kernel or _kernel_for(demes, with_trajectories=len(grid) > 0)
    counts = initial_state.type_counts(demes.model, n0)
    return Job(kernel(demes), counts, key_of(seed), max_time, grid)


def key_of(seed: int | Sequence[int]) -> np.uint64:
    """Return the 64 bits from which the random streams of all runs with this seed are derived."""
    return np.uint64(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])


def _kernel_for(demes: RatesByDeme, with_trajectories: bool) -> type[Kernel]:
    """Return the quickest kernel for a model. Only that one is imported, and so loaded or compiled."""
    if demes.model.clock.is_discrete:
        from .kernels.wright_fisher import WrightFisher

        return WrightFisher
    form = replacement.of(demes)
    if form is None:
        return _generated_kernel(demes, with_trajectories)
    cost = len(demes.model.placements_in_doubles[0]) + 4 * len(demes.sizes)
    has_constant_fitness = form.fitness is not None and not demes.types.frequency_dependent
    if cost <= _MAX_MORAN_SIMD and has_constant_fitness and not (with_trajectories or form.mutations):
        from .kernels.moran_simd import MoranSimd

        return MoranSimd
    from .kernels.moran_alias import MoranAlias

    return MoranAlias


def _generated_kernel(demes: RatesByDeme, with_trajectories: bool) -> type[Kernel]:
    if demes.model.rate_count <= _MAX_GILLESPIE_SIMD and not (with_trajectories or demes.types.frequency_dependent):
        from .kernels.gillespie_simd import GillespieSimd

        return GillespieSimd
    from .kernels.gillespie import Gillespie

    return Gillespie


def _batches(total: int, threads: int) -> Iterator[tuple[int, int, bool]]:
    """Yield the runs as BATCH records that shrink, so that all threads end at about the same time."""
    first = 0
    while first < total:
        end = first + math.ceil((total - first) / (16 * threads))
        yield first, end, end < total
        first = end


def fill(job: Job, runs: Runs, threads: int, report: Callable[[float], None] = lambda seconds: None) -> None:
    """Do all the runs. After an interrupt, those that had begun stand in `runs` as unfinished.

    `report` is told often for how many seconds they have been going, without the time to compile.
    """
    total, kernel = len(runs.outcome), job.kernel
    settings = RunSettings(np.array(job.n0, np.int64), job.key, float(job.max_time))
    batches, lock, stop = _batches(total, threads), threading.Lock(), threading.Event()

    def work() -> None:
        state, batch, is_busy = kernel.new_state(), np.zeros(1, BATCH), False
        while not stop.is_set():
            if batch["next"][0] == batch["end"][0]:
                with lock:
                    batch[0] = next(batches, (total, total, False))
            if batch["next"][0] == total and not is_busy:
                return
            is_busy = kernel.advance(state, settings, runs, batch)

    # An empty batch compiles the kernel here, where an interrupt can reach it.
    kernel.advance(kernel.new_state(), settings, runs, np.zeros(1, BATCH))
    began = time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        try:
            going = {pool.submit(work) for _ in range(min(threads, math.ceil(total / kernel.lanes)))}
            while going:
                done, going = wait(going, 0.1, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                if going:
                    report(time.perf_counter() - began)
        finally:
            stop.set()


def chunk(job: Job, offset: int, count: int) -> Runs:
    """Do the runs `offset` to `offset + count` on one thread, and return their record."""
    runs = job.blank(offset, count)
    fill(job, runs, 1)
    return runs
