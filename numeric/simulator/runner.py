"""Runs a kernel on threads. A run depends only on the model, the seed and its own number."""

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...model.entries import Floats, Integers
from ...model.model import Model
from . import tables
from .tables import Runs

_DIRECT = 150  # links and four times the demes; beyond this, recomputing all rates costs more than thinning


@dataclass(frozen=True)
class Job:
    """A model ready to simulate. It holds only arrays, so it travels to other processes."""

    kernel: Any
    shared: Any
    n0: Integers
    key: Any
    max_time: float
    grid: Floats = field(default_factory=lambda: np.zeros(0))

    def blank(self, offset: int, count: int) -> Runs:
        return Runs.empty(offset, count, self.grid, len(self.n0))


def job(model: Model, n0: Integers, seed: Any, max_time: float, grid: Floats, kernel: Any = None) -> Job:
    """`seed` is an integer, or a sequence of them. The kernel is chosen from the model, unless given."""
    links, network = tables.links(model), model._network
    plain = not (len(grid) or network.mutation or network.frequency_dependent)
    if kernel is None and plain and len(links.to) + 4 * len(n0) <= _DIRECT:
        from .direct import Direct

        kernel = Direct
    elif kernel is None:
        from .adaptive import Adaptive

        kernel = Adaptive
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
    return Job(kernel, kernel.prepare(model, links), n0, key, max_time, grid)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def fill(job: Job, runs: Runs, threads: int, report: Callable[[float], None] = lambda seconds: None) -> None:
    """Do all the runs. After an interrupt, those that had begun stand in `runs` as unfinished.

    `report` is told often how long they have been going, without the time to compile.
    """
    total, stop, lock = len(runs.outcome), threading.Event(), threading.Lock()
    handed = 0

    def work() -> None:
        nonlocal handed
        worker = job.kernel(job.shared, job.n0, job.key, job.max_time)
        todo = np.zeros(3, np.int64)  # the next run, the end of this thread's batch, and whether more may follow
        while not stop.is_set():
            if todo[0] == todo[1]:
                with lock:
                    count = -((handed - total) // (16 * threads))
                    todo[:], handed = (handed, handed + count, handed + count < total), handed + count
                if not count and (worker.running < 0).all():
                    return
            worker.advance(runs, todo)

    # Compiling happens here, where an interrupt can reach it.
    job.kernel(job.shared, job.n0, job.key, job.max_time).advance(runs, np.zeros(3, np.int64))
    began = time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        try:
            futures = [pool.submit(work) for _ in range(min(threads, -(-total // job.kernel.lanes)))]
            while wait(futures, 0.1).not_done:
                report(time.perf_counter() - began)
            for future in futures:
                future.result()
        finally:
            stop.set()


def chunk(job: Job, offset: int, count: int) -> Runs:
    """Runs `offset` to `offset + count`, on one thread."""
    runs = job.blank(offset, count)
    fill(job, runs, 1)
    return runs
