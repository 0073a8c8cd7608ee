"""The choice of the number of threads."""

import os

from ...model.errors import whole_number

MAX_THREADS = 1_024


def cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def checked_threads(threads: int | None) -> int:
    """Return the number of threads that the user asks for, after validating it. None means all cores."""
    return min(cores(), MAX_THREADS) if threads is None else whole_number(threads, "threads", 1, MAX_THREADS)
