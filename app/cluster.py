"""The same work on a Dask cluster. Tasks are pure, so one that is lost with its worker is simply done again."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..model.errors import SkerryError, quoted


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client, from a client or from a scheduler's address."""
    if not isinstance(scheduler, str):
        if not hasattr(scheduler, "submit"):
            raise SkerryError("scheduler must be a Dask client or the address of a scheduler; give one of those")
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise SkerryError('a scheduler needs Dask; run pip install "dask[distributed]"') from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise SkerryError(
            f"no Dask scheduler answers at {quoted(scheduler)}; start one with `dask scheduler`"
        ) from None
    with client:
        yield client


def completed(
    client: Any, function: Callable[..., Any], shared: Any, tasks: Sequence[tuple[Any, ...]]
) -> Iterator[Any]:
    """The results of function(shared, *task), as they come."""
    from distributed import as_completed

    # As a task's result, the shared part is sent once and can be made again if its worker dies.
    common = client.submit(_Constant(shared), pure=False)
    futures = [client.submit(_Call(function, task), common, pure=False) for task in tasks]
    try:
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
    finally:
        client.cancel(futures)


class _Constant:
    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> Any:
        return self.value


class _Call:
    """Keeps Dask from looking inside the arguments for keys of its own."""

    def __init__(self, function: Callable[..., Any], task: tuple[Any, ...]) -> None:
        self.function, self.task = function, task

    def __call__(self, shared: Any) -> Any:
        return self.function(shared, *self.task)
