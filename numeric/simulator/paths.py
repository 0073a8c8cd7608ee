"""Recording a run's counts at the times of the grid."""

from ...model.compilation import inline
from ...model.entries import Floats, Integers
from .runs import Runs


@inline
def record(runs: Runs, run: int, done: int, counts: Integers | Floats, until: float) -> int:
    """The counts stay as they are until this time. `done` times were recorded before; returns how many are now."""
    while done < len(runs.grid) and runs.grid[done] < until:
        for deme in range(runs.path.shape[2]):
            runs.path[run, done, deme] = counts[deme]
        done += 1
    return done
