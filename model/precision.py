"""The working precision of mpmath and of FLINT, set safely among threads.

Each library has one precision for the whole process. So all arithmetic in their numbers belongs inside one of these
contexts, which a single thread holds at a time, and which put the user's precisions back. They may be nested. Work in
doubles stays outside them, and so does not wait.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from threading import RLock

import mpmath
from flint import ctx

_LOCK = RLock()


@contextmanager
def bits(count: int) -> Iterator[None]:
    """Work to this many bits in both libraries."""
    with _LOCK, mpmath.workprec(count), ctx.workprec(count):
        yield


def digits(count: int) -> AbstractContextManager[None]:
    """Work to this many decimal digits in both libraries."""
    return bits(mpmath.libmp.dps_to_prec(count))


def unless_doubles(requested: int | None, guard: int) -> AbstractContextManager[None]:
    """Work to the requested digits and `guard` more. None requests doubles, and then nothing is set or locked."""
    return nullcontext() if requested is None else digits(requested + guard)


def unchanged() -> AbstractContextManager[object]:
    """Work at the precision that the caller has set, and keep other threads from changing it."""
    return _LOCK
