"""How long work reaches the user while it runs. The command line puts its own reporter in place."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a simulation or a sweep. `result` holds the work that was done."""

    def __init__(self, result: Any) -> None:
        super().__init__("interrupted; the work done so far is this exception's `result`")
        self.result = result


class Reporter:
    def say(self, message: str) -> None:
        """Something that the user should know before waiting."""
        warnings.warn(message, stacklevel=4)

    @contextmanager
    def task(self, label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Yields a function that takes the amount done so far."""
        yield lambda done: None


reporter: ContextVar[Reporter] = ContextVar("reporter", default=Reporter())  # noqa: B039 - it has no state
