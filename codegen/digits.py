"""Printing numbers of any length."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def all_digits() -> Iterator[None]:
    """Lift Python's limit on the digits of a printed integer, which exact results can exceed."""
    limit = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(0)
    try:
        yield
    finally:
        sys.set_int_max_str_digits(limit)
