"""The compiled steps that all kernels share: beginning a run, and recording it.

They are apart from `runs.py`, so that a prediction which needs no runs does not wait for numba's import.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....codegen.jit.compilation import compiled, inline, source_hash
from ....model.entries import Floats, Integers
from ..runs import EXTINCT, FIXED, LOST, Record, Runs, RunSettings
from ..streams import RandomState, seeded

# The decorator of a kernel's loop, which is compiled again whenever a file of the simulator changes. It allocates
# nothing, so it does without numba's reference counting, which would cost time at each use of the state's arrays.
kernel_loop = partial(compiled, _nrt=False, version=source_hash(*sorted(Path(__file__).parents[1].rglob("*.py"))))


def new_progress(*own_fields: tuple[str, type]) -> Record:
    """Return the record of the current run, for a kernel that takes one at a time, with any fields of its own."""
    fields = [
        ("run", np.int64),  # its number, or -1 between runs
        ("time", np.float64),
        ("events", np.int64),
        ("samples", np.int64),  # of the trajectory, so far
    ]
    progress = np.zeros(1, np.dtype([*fields, *own_fields], align=True))
    progress["run"] = -1
    return progress


@inline
def begin_next(progress: Any, settings: RunSettings, runs: Runs, batch: Record) -> RandomState:
    """Reset the record of `new_progress` for the next run of the batch, and return that run's random state."""
    progress.run = batch[0].next
    batch[0].next += 1
    progress.time = 0.0
    progress.events = progress.samples = 0
    return seeded(settings.key, runs.offset + progress.run)


@inline
def outcome_of(A: float, B: float) -> int:
    """Return the outcome of a run from the copies of A and of B, of which one or both are 0."""
    if A:
        return FIXED
    return LOST if B else EXTINCT


@inline
def record_run(runs: Runs, run: int, outcome: int, time: float, events: float) -> None:
    runs.outcome[run] = outcome
    runs.time[run] = time
    runs.events[run] = events


@inline
def record_counts(runs: Runs, run: int, samples: int, counts: Integers | Floats, until: float) -> int:
    """Record the counts at the times of the grid before `until`, after the `samples` that the run has already.

    Returns the new number of samples.
    """
    while samples < len(runs.grid) and runs.grid[samples] < until:
        for deme in range(runs.path.shape[2]):
            runs.path[run, samples, deme] = counts[deme]
        samples += 1
    return samples
