"""What the kernels share that take WIDTH runs at once, one in each lane of a vector.

A lane has its run's own stream of random numbers, and no lane reads another. So a run is the same in any company.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....codegen.jit.compilation import inline
from ....codegen.jit.lanes import WIDTH, Vector, adjoining, load, store, where
from ....model.entries import Floats, Integers
from .. import streams
from ..runs import UNFINISHED, Record, Runs, Start

BLOCK = 32  # events of the direct method, between one look at which runs have ended and the next


class Seats(NamedTuple):
    """The runs that are going. All arrays but the first have the shape [row, lane]."""

    run: Integers  # the number of each lane's run, or -1
    time: Floats  # one row
    events: Floats  # one row
    counts: Floats  # a row for each type
    random: NDArray[np.uint64]  # the four words of each lane's generator


class Abreast:
    """One thread's lanes. `own_rows` are arrays for the kernel itself, of the lengths that it asks for."""

    lanes = WIDTH

    def __init__(self, start: Start, *lengths: int) -> None:
        self.start = start
        time, events, counts, *self.own_rows, random = adjoining(1, 1, len(start.n0), *lengths, 4)
        self.seats = Seats(np.full(WIDTH, -1, np.int64), time, events, counts, random.view(np.uint64))

    @property
    def busy(self) -> bool:
        return bool((self.seats.run >= 0).any())


@inline
def refill(seats: Seats, start: Start, runs: Runs, batch: Record) -> bool:
    """Start the next runs in the free lanes. Returns whether to go on: not if all are free, or a new batch is due."""
    todo, free = batch[0], 0
    for lane in range(WIDTH):
        if seats.run[lane] >= 0:
            continue
        if todo.next == todo.end:
            free += 1
            continue
        seats.run[lane] = todo.next
        todo.next += 1
        streams.seed_lane(seats.random, lane, start.key, runs.offset + seats.run[lane])
        for i in range(len(start.n0)):
            seats.counts[i, lane] = start.n0[i]
        seats.time[0, lane] = seats.events[0, lane] = 0.0
    return free == 0 or (free < WIDTH and not todo.more)


@inline
def _note(seats: Seats, lane: int, runs: Runs, outcome: int, max_time: float) -> None:
    run = seats.run[lane]
    runs.outcome[run] = outcome
    runs.time[run] = min(seats.time[0, lane], max_time)
    runs.events[run] = seats.events[0, lane]


@inline
def finish(seats: Seats, lane: int, runs: Runs, outcome: int, max_time: float) -> None:
    """Record a run, and free its lane."""
    _note(seats, lane, runs, outcome, max_time)
    seats.run[lane] = -1


@inline
def note_unfinished(seats: Seats, runs: Runs, max_time: float) -> None:
    for lane in range(WIDTH):
        if seats.run[lane] >= 0:
            _note(seats, lane, runs, UNFINISHED, max_time)


@inline
def draw(seats: Seats, draws: Floats) -> None:
    """For each step of a block, two rows of uniform numbers in [1, 2)."""
    generator = streams.loaded(seats.random)
    for row in range(2 * BLOCK):
        bits, generator = streams.advance(generator)
        store(draws, row, streams.one_to_two(bits))
    streams.keep(seats.random, generator)


@inline
def pick(draws: Floats, step: int, rate: Vector) -> Vector:
    """A uniform number below the total rate, which chooses this step's event."""
    return (load(draws, 2 * step) - 1.0) * rate


@inline
def add_wait(seats: Seats, draws: Floats, step: int, rate: Vector, max_time: float) -> None:
    """Where the rate is not 0, add the time that this step's event took, and count it unless it came too late.

    Nothing waits for the clock, so its arithmetic fills the gaps in the next step's chain of dependent results.
    """
    wait = streams.waiting_time(2.0 - load(draws, 2 * step + 1), rate)
    # Always a sum: a choice between old and new values would become a masked store, which is slow to read back.
    time = load(seats.time, 0) + where(0.0 < rate, wait, 0.0)
    store(seats.time, 0, time)
    store(seats.events, 0, load(seats.events, 0) + where((0.0 < rate) & ~(max_time < time), 1.0, 0.0))
