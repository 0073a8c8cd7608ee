"""What every kernel is given, and the record of runs that it writes.

Recording a run's counts at the times of the grid.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ...codegen.jit.compilation import inline
from ...model.entries import Floats, Integers
from ...model.errors import SkerryError
from ..rates.rates import RatesByDeme

WAITING, UNFINISHED, LOST, FIXED, EXTINCT = -2, -1, 0, 1, 2

# An array of one record, whose fields compiled code can change by name.
Record = NDArray[Any]

# A thread's share of the runs: from `next` up to `end`. More may follow them.
BATCH = np.dtype([("next", np.int64), ("end", np.int64), ("more", np.int64)])


class Halted(SkerryError):
    """A run came to a state, `counts`, where a rate is at fault or nothing can happen."""

    def __init__(self, counts: Integers) -> None:
        super().__init__(counts)
        self.counts = counts

    def __str__(self) -> str:
        return "the rates fail in a state that a run came to; check them"


class Start(NamedTuple):
    """`n0` has the count of each deme, and `key` sets the random numbers of all runs."""

    n0: Integers
    key: np.uint64
    max_time: float


class Runs(NamedTuple):
    """What is known of runs `offset`, `offset + 1`, ... `path[run, k, deme]` is the count at the time `grid[k]`."""

    offset: int
    outcome: NDArray[np.int8]
    time: Floats
    events: Integers
    grid: Floats
    path: NDArray[np.int32]

    @classmethod
    def empty(cls, offset: int, count: int, grid: Floats, demes: int) -> "Runs":
        return cls(
            offset=offset,
            outcome=np.full(count, WAITING, np.int8),
            time=np.zeros(count),
            events=np.zeros(count, np.int64),
            grid=grid,
            path=np.full((count, len(grid), demes), -1, np.int32),
        )

    def take(self, part: "Runs") -> None:
        """Copy in some of these runs. The outcomes come last, so that an interrupt leaves no run half copied."""
        first = part.offset - self.offset
        where = slice(first, first + len(part.outcome))
        self.time[where] = part.time
        self.events[where] = part.events
        self.path[where] = part.path
        self.outcome[where] = part.outcome


class Price(NamedTuple):
    """What `budget.py` charges for an event, for the start of a run, and for each event of the longest run.

    A kernel that also draws births which change nothing charges for the time of a run instead, where that is more,
    up to the price of `dearest_event`.
    """

    per_event: float
    per_run: float
    idle_lanes: int = 0
    per_time: float = 0.0
    dearest_event: float = 0.0

    def of_events(self, runs: Runs) -> Floats:
        """Return the price [run] of the events so far."""
        by_time = np.minimum(self.per_time * runs.time, self.dearest_event * runs.events) if self.per_time else 0.0
        return np.asarray(np.maximum(self.per_event * runs.events, by_time))


class Kernel(Protocol):
    """One thread's worker. `lanes` is the number of runs that it has going at once."""

    lanes: int

    def __init__(self, shared: Any, start: Start) -> None: ...

    @staticmethod
    def prepare(demes: RatesByDeme, /) -> Any:
        """What all threads share: arrays and text alone, so that it travels to other processes."""

    @staticmethod
    def price(demes: RatesByDeme, shared: Any, /) -> Price: ...

    @property
    def busy(self) -> bool:
        """Whether a run has begun and not ended."""

    def advance(self, runs: Runs, batch: Record) -> None:
        """Work for some milliseconds, or until the batch is used up. Runs that are going are noted as unfinished."""


@inline
def record(runs: Runs, run: int, done: int, counts: Integers | Floats, until: float) -> int:
    """The counts stay as they are until this time. `done` times were recorded before; returns how many are now."""
    while done < len(runs.grid) and runs.grid[done] < until:
        for deme in range(runs.path.shape[2]):
            runs.path[run, done, deme] = counts[deme]
        done += 1
    return done
