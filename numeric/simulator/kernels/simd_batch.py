"""What the kernels share that take a SIMD batch of WIDTH runs at once, one in each lane of a vector.

A lane has its run's own stream of random numbers, and no lane reads another. So a run is the same in any batch.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....codegen.jit.compilation import inline
from ....codegen.jit.lanes import WIDTH, Vector, adjoining, load, store, where
from ....model.entries import Floats, Integers
from .. import streams
from ..runs import UNFINISHED, Record, Runs, RunSettings
from .bookkeeping import outcome_of, record_run

BLOCK = 32  # events of the direct method, between one look at which runs have ended and the next


class SimdBatch(NamedTuple):
    """The runs that are going in one thread. All arrays but the first have the shape [row, lane]."""

    run: Integers  # the number of each lane's run, or -1
    time: Floats  # one row
    events: Floats  # one row
    counts: Floats  # a row for each type
    copies: Floats  # a row each for those of A and of B, when they were last counted
    going: Floats  # one row: 0 where the run has ended
    random: NDArray[np.uint64]  # the four words of each lane's random state

    @property
    def is_busy(self) -> bool:
        return bool((self.run >= 0).any())


def allocate(types: int, *lengths: int) -> tuple[SimdBatch, list[Floats]]:
    """Return a batch with all lanes free, and adjoining arrays for the kernel itself with these numbers of rows."""
    time, events, counts, *own_rows, random, copies, going = adjoining(1, 1, types, *lengths, 4, 2, 1)
    return SimdBatch(
        np.full(WIDTH, -1, np.int64), time, events, counts, copies, going, random.view(np.uint64)
    ), own_rows


@inline
def refill(lanes: SimdBatch, settings: RunSettings, runs: Runs, batch: Record) -> bool:
    """Start the next runs in the free lanes. Returns whether to go on: not if all are free, or a new batch is due."""
    todo, free = batch[0], 0
    for lane in range(WIDTH):
        if lanes.run[lane] >= 0:
            continue
        if todo.next == todo.end:
            free += 1
            continue
        lanes.run[lane] = todo.next
        todo.next += 1
        streams.seed_lane(lanes.random, lane, settings.key, runs.offset + lanes.run[lane])
        for i in range(len(settings.n0)):
            lanes.counts[i, lane] = settings.n0[i]
        lanes.time[0, lane] = lanes.events[0, lane] = 0.0
    return free == 0 or (free < WIDTH and not todo.more)


@inline
def finish(lanes: SimdBatch, lane: int, runs: Runs, outcome: int, max_time: float) -> None:
    """Record a run, and free its lane."""
    record_run(runs, lanes.run[lane], outcome, min(lanes.time[0, lane], max_time), lanes.events[0, lane])
    lanes.run[lane] = -1


@inline
def retire(lanes: SimdBatch, A: Vector, B: Vector, runs: Runs, max_time: float) -> None:
    """Finish the runs that have lost an allele or passed `max_time`. A and B are the copies of each allele."""
    store(lanes.copies, 0, A)
    store(lanes.copies, 1, B)
    store(lanes.going, 0, where(max_time < load(lanes.time, 0), 0.0, A * B))
    for lane in range(WIDTH):
        if lanes.going[0, lane] == 0 and lanes.run[lane] >= 0:
            outcome = outcome_of(lanes.copies[0, lane], lanes.copies[1, lane])
            finish(lanes, lane, runs, UNFINISHED if lanes.time[0, lane] > max_time else outcome, max_time)


@inline
def record_unfinished(lanes: SimdBatch, runs: Runs, max_time: float) -> None:
    for lane in range(WIDTH):
        if lanes.run[lane] >= 0:
            record_run(runs, lanes.run[lane], UNFINISHED, min(lanes.time[0, lane], max_time), lanes.events[0, lane])


@inline
def draw(lanes: SimdBatch, draws: Floats) -> None:
    """Fill two rows with uniform numbers in [1, 2) for each step of a block."""
    random = streams.load_state(lanes.random)
    for row in range(2 * BLOCK):
        bits, random = streams.advance(random)
        store(draws, row, streams.one_to_two(bits))
    streams.store_state(lanes.random, random)


@inline
def pick(draws: Floats, step: int, rate: Vector) -> Vector:
    """Return a uniform number below the total rate, which chooses this step's event."""
    return (load(draws, 2 * step) - 1.0) * rate


@inline
def add_wait(lanes: SimdBatch, draws: Floats, step: int, rate: Vector, max_time: float) -> None:
    """Where the rate is not 0, add the time that this step's event took, and count it unless it came too late.

    Nothing waits for the clock, so its arithmetic fills the gaps in the next step's chain of dependent results.
    """
    wait = streams.waiting_time(2.0 - load(draws, 2 * step + 1), rate)
    # Always a sum: a choice between old and new values would become a masked store, which is slow to read back.
    time = load(lanes.time, 0) + where(0.0 < rate, wait, 0.0)
    store(lanes.time, 0, time)
    store(lanes.events, 0, load(lanes.events, 0) + where((0.0 < rate) & ~(max_time < time), 1.0, 0.0))
