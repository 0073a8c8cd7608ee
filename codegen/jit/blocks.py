"""Work on large arrays in blocks, which stay in the processor's cache and are shared among threads.

The results do not depend on the number of threads.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from math import ceil, prod
from threading import Thread

import numpy as np

from ...model.entries import Entries, Floats
from .threads import checked_threads

Shape = tuple[int, ...]

LIGHT = 65_536  # points in a block, where one takes nanoseconds
HEAVY = 256  # the same, where one takes tens of microseconds

_threads: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def on_threads(threads: int | None) -> Iterator[None]:
    """Within this, blocks are shared among so many threads. Otherwise, or with None, they use all cores."""
    token = _threads.set(checked_threads(threads))
    try:
        yield
    finally:
        _threads.reset(token)


def each(work: Callable[..., object], arrays: Sequence[Entries], size: int) -> None:
    """Call `work` with the parts of all arrays for each block of at most `size` points; it writes into some of them.

    The parts broadcast together as the arrays do. If blocks fail, the error is that of the first.
    """
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    if prod(shape) <= size:
        work(*arrays)
        return
    aligned = [with_axes(array, len(shape)) for array in arrays]
    waiting = deque(enumerate(_blocks(shape, size)))
    errors: dict[int, Exception] = {}

    def take_blocks() -> None:
        while not errors:
            try:
                number, block = waiting.popleft()
            except IndexError:
                return
            try:
                work(*(_part(array, block) for array in aligned))
            except Exception as error:
                errors[number] = error

    # The caller's thread works too, so no time is lost while the others start.
    helpers = [Thread(target=take_blocks) for _ in range(min(checked_threads(_threads.get()), len(waiting)) - 1)]
    try:
        for helper in helpers:
            helper.start()
        take_blocks()
    finally:
        waiting.clear()  # after Ctrl-C, the helpers only finish the blocks that they have begun
    for helper in helpers:
        helper.join()
    if errors:
        raise errors[min(errors)]


def share(points: int) -> int:
    """The points for each thread, in whole LIGHT blocks."""
    threads = checked_threads(_threads.get())
    return LIGHT * ceil(points / (threads * LIGHT))


def with_axes(array: Entries, count: int) -> Entries:
    """A view with so many axes, as broadcasting would give it."""
    return np.expand_dims(array, tuple(range(count - array.ndim)))


def _blocks(shape: Shape, size: int) -> Iterator[tuple[slice, ...]]:
    """A slice for each of the first axes. As many of the last axes as fit in a block stay whole."""
    axis = next(k for k in range(len(shape)) if prod(shape[k + 1 :]) <= size)
    step = size // prod(shape[axis + 1 :])
    for index in np.ndindex(shape[:axis]):
        for first in range(0, shape[axis], step):
            yield *(slice(k, k + 1) for k in index), slice(first, first + step)


def _part(array: Entries, block: tuple[slice, ...]) -> Entries:
    """An axis of length 1 serves every block."""
    return array[tuple(cut if length > 1 else slice(None) for cut, length in zip(block, array.shape, strict=False))]


def computed(function: Callable[..., Sequence[Floats]], arrays: Sequence[Floats], count: int) -> list[Floats]:
    """The `count` results of a function that works point by point in NumPy. Floating-point errors are ignored."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    results = [np.empty(shape) for _ in range(count)]

    def work(*parts: Floats) -> None:
        with np.errstate(all="ignore"):
            for out, values in zip(parts[:count], function(*parts[count:]), strict=True):
                out[...] = values

    each(work, [*results, *arrays], LIGHT)
    return results
