"""Chooses a kernel, and runs it on threads. A run depends only on the model, the seed and its own number."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass, field

import numpy as np

from ...model import initial_state
from ...model.builders.definition import AnyModel, description_of
from ...model.description import Description
from ...model.entries import Floats, Integers
from ..rates import faults
from ..rates.rates import RatesByDeme
from .kernels import replacement
from .runs import BATCH, Kernel, Price, Record, Runs, Start

_DIRECT = 150  # links and four times the demes; beyond this, recomputing all rates costs more than thinning
_IN_LANES = 100  # rates, and terms of their means; beyond this, recomputing them all costs more than a tree of sums


@dataclass(frozen=True)
class Job:
    """A model ready to simulate. It travels to other processes."""

    kernel: type[Kernel]
    shared: tuple[object, ...]
    n0: Integers
    key: np.uint64
    max_time: float
    price: Price
    grid: Floats = field(default_factory=lambda: np.zeros(0))

    def blank(self, offset: int, count: int) -> Runs:
        return Runs.empty(offset, count, self.grid, len(self.n0))

    def worker(self) -> Kernel:
        return self.kernel(self.shared, Start(np.array(self.n0, np.int64), self.key, float(self.max_time)))


def job(
    model: AnyModel | Description,
    n0: Integers,
    seed: int | Sequence[int],
    max_time: float,
    grid: Floats,
    kernel: type[Kernel] | None = None,
) -> Job:
    """`n0` is as the user gives it. The kernel is chosen from the rules, unless given."""
    demes = RatesByDeme(description_of(model))
    faults.require_sound_in_doubles(demes)
    kernel = kernel or _kernel_for(demes, with_trajectories=len(grid) > 0)
    state, shared = initial_state.state(demes.model, n0), kernel.prepare(demes)
    return Job(kernel, shared, state, key_of(seed), max_time, kernel.price(demes, shared), grid)


def key_of(seed: int | Sequence[int]) -> np.uint64:
    return np.uint64(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])


def _kernel_for(demes: RatesByDeme, with_trajectories: bool) -> type[Kernel]:
    """Only the one that is chosen is imported, and so loaded or compiled."""
    if demes.model.clock.is_discrete:
        from .kernels.wright_fisher import Drawing

        return Drawing
    form = replacement.of(demes)
    if form is None:
        return _generated_kernel(demes, with_trajectories)
    cost = len(demes.model.placements_in_doubles[0]) + 4 * len(demes.sizes)
    has_constant_fitness = form.fitness is not None and not demes.types.frequency_dependent
    if cost <= _DIRECT and has_constant_fitness and not (with_trajectories or form.mutations):
        from .kernels.moran_simd import Direct

        return Direct
    from .kernels.moran_alias import Adaptive

    return Adaptive


def _generated_kernel(demes: RatesByDeme, with_trajectories: bool) -> type[Kernel]:
    if demes.model.rates_in_all <= _IN_LANES and not (with_trajectories or demes.types.frequency_dependent):
        from .kernels.gillespie_simd import GeneralLanes

        return GeneralLanes
    from .kernels.gillespie import General

    return General


class _Dealer:
    """Hands out the runs in batches that shrink, so that all threads end at about the same time."""

    def __init__(self, total: int, threads: int) -> None:
        self.total, self.threads = total, threads
        self.handed = 0
        self.lock = threading.Lock()

    def refill(self, batch: Record) -> bool:
        """Whether any runs were left."""
        with self.lock:
            count = math.ceil((self.total - self.handed) / (16 * self.threads))
            batch[0] = (self.handed, self.handed + count, self.handed + count < self.total)
            self.handed += count
        return count > 0


def fill(job: Job, runs: Runs, threads: int, report: Callable[[float], None] = lambda seconds: None) -> None:
    """Do all the runs. After an interrupt, those that had begun stand in `runs` as unfinished.

    `report` is told often how long they have been going, without the time to compile.
    """
    total = len(runs.outcome)
    dealer, stop = _Dealer(total, threads), threading.Event()

    def work() -> None:
        worker, batch = job.worker(), np.zeros(1, BATCH)
        while not stop.is_set():
            used_up = batch["next"][0] == batch["end"][0]
            if used_up and not dealer.refill(batch) and not worker.busy:
                return
            worker.advance(runs, batch)

    job.worker().advance(runs, np.zeros(1, BATCH))  # compiling happens here, where an interrupt can reach it
    began = time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        try:
            going = {pool.submit(work) for _ in range(min(threads, math.ceil(total / job.kernel.lanes)))}
            while going:
                done, going = wait(going, 0.1, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                if going:
                    report(time.perf_counter() - began)
        finally:
            stop.set()


def chunk(job: Job, offset: int, count: int) -> Runs:
    """Runs `offset` to `offset + count`, on one thread."""
    runs = job.blank(offset, count)
    fill(job, runs, 1)
    return runs
