"""A cached property that takes no lock."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

Value = TypeVar("Value")


class cached_property(functools.cached_property[Value]):
    """A `functools.cached_property` without a lock, as it is from Python 3.12 on.

    In Python 3.11 all instances of a class share one lock for each property. A thread that holds it and waits for the
    lock of `precision.py` would deadlock with a thread that holds the second and needs the first.
    """

    def __init__(self, function: Callable[[Any], Value]) -> None:
        super().__init__(function)
        self.lock = nullcontext()
