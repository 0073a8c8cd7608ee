"""numba's compiler with its cache on disk, for the simulator and for generated code alike."""

import pickletools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import cfunc, njit


def compiled(function: Callable[..., Any], signature: Any = None, cache: bool = True, **options: Any) -> Any:
    """With a signature it is compiled at once, and for that alone. The cache is used where it can be."""
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        dispatcher = njit(function, cache=cache, **options)
        if cache:
            _discard_damaged(Path(dispatcher.stats.cache_path), function)
    except (RuntimeError, OSError):  # nowhere to write
        dispatcher = njit(function, **options)
    if signature is not None:
        dispatcher.compile(signature)
        dispatcher.disable_compile()
    return dispatcher


def with_address(function: Callable[..., Any], signature: Any, cache: bool = True) -> Any:
    """Compiled at once as a C function, which other compiled code can call through its `address`."""
    try:
        if cache:
            _discard_damaged(Path(njit(function, cache=True).stats.cache_path), function)
        return cfunc(signature, cache=cache, error_model="numpy")(function)
    except (RuntimeError, OSError):  # nowhere to write
        return cfunc(signature, error_model="numpy")(function)


def _discard_damaged(folder: Path, function: Callable[..., Any]) -> None:
    """A crash or a full disk leaves files empty or cut short, and numba would fail on them ever after."""
    module = Path(function.__code__.co_filename).stem
    for path in folder.glob(f"{module}.*{function.__name__}-*.nb[ic]"):
        try:
            _require_whole(path)
        except FileNotFoundError:  # another process has just replaced it
            continue
        except ValueError:
            path.unlink(missing_ok=True)


def _require_whole(path: Path) -> None:
    """A cache file is one pickle, or for an index two. They are walked through, not loaded."""
    with path.open("rb") as file:
        for _ in range(2 if path.suffix == ".nbi" else 1):
            for _ in pickletools.genops(file):
                pass
