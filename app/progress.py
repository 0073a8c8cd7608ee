"""Progress and warnings during long work. The command line puts its own reporter in place."""

import inspect
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any


class Interrupted(KeyboardInterrupt):
    """The exception for Ctrl-C during a simulation or a sweep. `result` holds the work that was done."""

    def __init__(self, result: Any) -> None:
        super().__init__("interrupted; the work done so far is this exception's `result`")
        self.result = result

    def __reduce__(self) -> tuple[type["Interrupted"], tuple[Any]]:
        return type(self), (self.result,)


def _levels_to_the_user() -> int:
    """Return the stack level of the first caller outside Skerry, so that a warning names the user's own line."""
    callers = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe())]
    return next((level for level, name in enumerate(callers) if name.partition(".")[0] != "skerry"), 1)


class Reporter:
    """The default reporter, which raises Python warnings and shows no progress."""

    def say(self, message: str) -> None:
        """Tell the user something at once."""
        warnings.warn(message, stacklevel=_levels_to_the_user())

    @contextmanager
    def task(self, label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Show a task while the block runs, and yield a function that takes the amount done so far."""
        yield lambda done: None


reporter: ContextVar[Reporter] = ContextVar("reporter", default=Reporter())  # noqa: B039 - it has no state


def working(label: str) -> AbstractContextManager[object]:
    """Show that work of unknown length is going on."""
    return reporter.get().task(label)
