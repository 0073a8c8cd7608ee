"""Running tasks on a Dask cluster. Tasks are pure, so one that is lost with its worker is simply done again.

Work travels as bytes, which only a task unpacks. Dask's own attempts to unpack it fail in silence on a machine
without Skerry, whereas a task's failure comes back to us.
"""

import pickle
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, Union

from ..model import __version__
from ..model.errors import SkerryError, quoted
from .progress import reporter

if TYPE_CHECKING:
    from distributed import Client, Future


Scheduler: TypeAlias = Union["Client", str]  # a client, or the address of a scheduler
Done = TypeVar("Done")

_PATIENCE = 3  # seconds without a result, after which we look at the cluster


class ClusterFailure(SkerryError):
    """The cluster cannot go on. `result` holds the work that was done, if any."""

    result: Any = None


@contextmanager
def _connected(scheduler: Scheduler) -> Iterator["Client"]:
    """Yield a client. One that is opened here, from a scheduler's address, is closed afterwards."""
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
    try:
        yield client
    finally:
        with suppress(OSError):  # the scheduler may be gone
            client.close()


def completed(
    scheduler: Scheduler, function: Callable[..., Done], shared: object, tasks: Sequence[tuple[object, ...]]
) -> Iterator[Done]:
    """Yield function(shared, *task) for each task, in the order in which they finish."""
    payload, version = pickle.dumps((function, shared)), __version__

    # Dask sends these two by value, as they are local, so they run without Skerry.
    def common() -> bytes:
        return payload

    def work(packed: bytes, task: bytes) -> bytes:
        import importlib
        import pickle

        if (theirs := importlib.import_module("skerry").__version__) != version:
            raise ImportError(f"it has version {theirs}")
        function, shared = pickle.loads(packed)
        return pickle.dumps(function(shared, *pickle.loads(task)))

    finished: queue.SimpleQueue[Future[bytes]] = queue.SimpleQueue()
    futures = []
    with _connected(scheduler) as client:
        try:
            with _explaining_failures(client):
                # As a task's result, the shared part is sent once and can be made again if its worker dies.
                packed = client.submit(common, pure=False)
                for task in tasks:
                    futures.append(client.submit(work, packed, pickle.dumps(task), pure=False))
                    futures[-1].add_done_callback(finished.put)
                for _ in tasks:
                    yield pickle.loads(_next_done(client, finished).result())
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.cancel(futures)


def _next_done(client: "Client", finished: "queue.SimpleQueue[Future[bytes]]") -> "Future[bytes]":
    """Wait for the next finished task, and warn if there are no workers, which may take hours to start."""
    idle = False
    while True:
        with suppress(queue.Empty):
            return finished.get(timeout=_PATIENCE)
        if client.status != "running":
            raise CancelledError
        was_idle, idle = idle, not client.nthreads()
        if idle and not was_idle:
            reporter.get().say(
                "the Dask scheduler has no workers, so this waits until one joins; start one with `dask worker "
                "ADDRESS`, or stop with Ctrl-C, which keeps what is done"
            )


@contextmanager
def _explaining_failures(client: "Client") -> Iterator[None]:
    """Turn Dask's exceptions into a `ClusterFailure` that names the cause and the remedy."""
    from distributed import KilledWorker

    try:
        yield
    except ImportError as error:
        raise ClusterFailure(
            f"a Dask worker cannot run Skerry {__version__} ({error}); install this version of it on every worker"
        ) from None
    except KilledWorker:
        raise ClusterFailure("one task made several Dask workers die; give the workers more memory") from None
    except Exception as error:  # a closed client raises a plain Exception
        if not isinstance(error, CancelledError | OSError) and client.status == "running":
            raise
        raise ClusterFailure(
            "the Dask scheduler was lost, and only part of the work is done; start it again and repeat the command, "
            "or leave the scheduler out"
        ) from None
