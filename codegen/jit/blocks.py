"""Work on large arrays in blocks, which stay in the processor's cache and are divided among threads.

The results do not depend on the number of threads.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from math import ceil, prod
from threading import Thread

import numpy as np

from ...model.entries import Entries, Floats
from .threads import checked_threads

Shape = tuple[int, ...]

LIGHT = 65_536  # points in a block, where one takes nanoseconds
HEAVY = 256  # points in a block, where one takes tens of microseconds

_threads: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def on_threads(threads: int | None) -> Iterator[None]:
    """Divide the blocks among this many threads within the context. Outside it, or with None, all cores work."""
    token = _threads.set(checked_threads(threads))
    try:
        yield
    finally:
        _threads.reset(token)


def each(work: Callable[..., object], arrays: Sequence[Entries], size: int) -> None:
    """Call `work` with the parts of all arrays for each block of at most `size` points; it writes into some of them.

    The parts broadcast together as the arrays do. If blocks fail, the error is that of the first.
    """
    shape = common_shape(arrays)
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

    # The caller's thread works too, so no time is lost while the others start. ThreadPoolExecutor.map leaves it idle,
    # and made a simple formula on a million points take 1.5 times as long.
    workers = [Thread(target=take_blocks) for _ in range(min(checked_threads(_threads.get()), len(waiting)) - 1)]
    try:
        for worker in workers:
            worker.start()
        take_blocks()
    finally:
        waiting.clear()  # after Ctrl-C, the workers only finish the blocks that they have begun
    for worker in workers:
        worker.join()
    if errors:
        raise errors[min(errors)]


def points_per_thread(points: int) -> int:
    """Return the number of points for each thread, rounded up to whole LIGHT blocks."""
    threads = checked_threads(_threads.get())
    return LIGHT * ceil(points / (threads * LIGHT))


def common_shape(arrays: Iterable[Entries]) -> Shape:
    """Return the shape to which these arrays broadcast."""
    return np.broadcast_shapes(*(array.shape for array in arrays))


def with_axes(array: Entries, count: int) -> Entries:
    """Return a view with `count` axes, as broadcasting would give it."""
    return np.expand_dims(array, tuple(range(count - array.ndim)))


def _blocks(shape: Shape, size: int) -> Iterator[tuple[slice, ...]]:
    """Yield each block as slices of the first axes. As many of the last axes as fit in a block stay whole."""
    axis = next(k for k in range(len(shape)) if prod(shape[k + 1 :]) <= size)
    step = size // prod(shape[axis + 1 :])
    for index in np.ndindex(shape[:axis]):
        for first in range(0, shape[axis], step):
            yield *(slice(k, k + 1) for k in index), slice(first, first + step)


def _part(array: Entries, block: tuple[slice, ...]) -> Entries:
    """Return the part of an array that lies in a block. An axis of length 1 serves every block."""
    return array[tuple(cut if length > 1 else slice(None) for cut, length in zip(block, array.shape, strict=False))]


def pointwise(function: Callable[..., Sequence[Floats]], arrays: Sequence[Floats], count: int) -> list[Floats]:
    """Return the `count` results of an elementwise NumPy function, in blocks, ignoring floating-point errors."""
    results = [np.empty(common_shape(arrays)) for _ in range(count)]

    def work(*parts: Floats) -> None:
        with np.errstate(all="ignore"):
            for out, values in zip(parts[:count], function(*parts[count:]), strict=True):
                out[...] = values

    each(work, [*results, *arrays], LIGHT)
    return results
