"""What all kernels have in common: their interface, the settings of a run, and the record of runs."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.entries import Floats, Integers
from ...model.errors import SkerryError
from ..rates.rates import RatesByDeme

WAITING, UNFINISHED, LOST, FIXED, EXTINCT = -2, -1, 0, 1, 2

# An array of one record, whose fields compiled code can change by name.
Record = NDArray[Any]

# The runs that a thread has been given: from `next` up to `end`. More may follow them.
BATCH = np.dtype([("next", np.int64), ("end", np.int64), ("more", np.int64)])


class Halted(SkerryError):
    """A run came to a state, `counts`, where a rate is invalid or nothing can happen."""

    def __init__(self, counts: Integers) -> None:
        super().__init__(counts)
        self.counts = counts

    def __str__(self) -> str:
        return "the rates fail in a state that a run came to; check them"


class RunSettings(NamedTuple):
    """The settings of all runs: the initial count of each type, the key of the random numbers, a time limit."""

    n0: Integers
    key: np.uint64
    max_time: float


class Runs(NamedTuple):
    """The record of runs `offset`, `offset + 1`, ... `path[run, k, type]` is a count at the time `grid[k]`."""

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
    """The amounts that `budget.py` charges for an event, for starting a run, and for each event of the longest run.

    A kernel that also draws births which change nothing charges for the time of a run instead, where that is more, up
    to the price of `dearest_event`.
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


class Kernel(ABC):
    """A kernel holds a model as the tables that one compiled loop reads.

    It has arrays and text alone, which no run changes. So all threads share it, and it travels to other processes.

    Attributes:
        lanes: The number of runs that a thread has going at once.
        price: What its runs cost.
    """

    lanes = 1
    price: Price

    @abstractmethod
    def __init__(self, demes: RatesByDeme) -> None: ...

    @abstractmethod
    def new_state(self) -> Any:
        """Return the working arrays of one thread, in which no run is going."""

    @abstractmethod
    def advance(self, state: Any, settings: RunSettings, runs: Runs, batch: Record) -> bool:
        """Work for some milliseconds, or until the batch is used up, and return whether a run is still going.

        Such a run is recorded as unfinished.
        """
