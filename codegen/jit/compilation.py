"""Compilation by numba with a cache on disk, for the simulator and for generated code alike.

numba notices a change only in the file of a cached function. So a kernel names its cache files after a `source_hash`
of the helpers that it inlines.
"""

import hashlib
import pickletools
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.sigutils import normalize_signature

from .lanes import WIDTH

Function = TypeVar("Function", bound=Callable[..., object])


def inline(function: Function) -> Function:
    """Compile a helper of the kernels so that it is always inlined, and without numba's reference counting."""
    return cast(Function, njit(forceinline=True, error_model="numpy", _nrt=False)(function))  # type: ignore[call-overload]


def source_hash(*paths: Path) -> str:
    """Return a hash of these source files, and of those that define the SIMD vectors."""
    vector_files = [Path(__file__).with_name(name) for name in ("lanes.py", "lane_functions.py")]
    return hashlib.sha256(b"".join(path.read_bytes() for path in (*vector_files, *paths))).hexdigest()[:16]


def compiled(
    function: Callable[..., Any], signature: Any = None, cache: bool = True, version: str = "", **options: Any
) -> Any:
    """Compile a function so that it releases the GIL, and cache it where that is possible.

    With a signature it is compiled at once, and for those types alone. Code that was cached under another `version`
    is not used.
    """
    _name_cache_files(function, version)
    dispatcher = njit(function, nogil=True, error_model="numpy", **options)
    if cache:
        _attach_cache(dispatcher, function)
    if signature is not None:
        dispatcher.compile(signature)
        dispatcher.disable_compile()
    return dispatcher


def with_address(function: Callable[..., Any], signature: Any, cache: bool = True) -> Any:
    """Compile a function at once as a C function, which other compiled code can call through its `address`."""
    _name_cache_files(function)
    callback = CFunc(function, normalize_signature(signature), locals={}, options={"error_model": "numpy"})
    if cache:
        _attach_cache(callback, function)
    callback.compile()
    return callback


class _OptionalCache(FunctionCache):
    """A cache like numba's own, except that code which cannot be saved, as on a full disk, is still used."""

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            FunctionCache.save_overload(self, sig, data)
        except OSError:
            with suppress(OSError):
                FunctionCache.flush(self)  # the index is written first, and must not point to an older file of code


def _attach_cache(compiler: Any, function: Callable[..., Any]) -> None:
    with suppress(RuntimeError, OSError):  # nowhere to write
        cache = _OptionalCache(function)  # type: ignore[no-untyped-call]
        _discard_damaged(Path(cache.cache_path), function)
        compiler._cache = cache  # noqa: SLF001 (numba takes no cache as an argument)


def _name_cache_files(function: Callable[..., Any], version: str = "") -> None:
    """Give each vector width and each version its own cache files, which numba names after the function.

    numba writes them without a lock. So different machines that share a folder could each be left with the other's
    code, and that would write past the ends of the arrays.
    """
    function.__qualname__ = f"width{WIDTH}_{version}.{function.__qualname__}"


def _discard_damaged(folder: Path, function: Callable[..., Any]) -> None:
    """Delete cache files that a crash or a full disk left incomplete: numba would always fail on them."""
    module = Path(function.__code__.co_filename).stem
    for path in folder.glob(f"{module}.{function.__qualname__}-*.nb[ic]"):
        try:
            _require_complete(path)
        except FileNotFoundError:  # another process has just replaced it
            continue
        except ValueError:
            path.unlink(missing_ok=True)


def _require_complete(path: Path) -> None:
    """Raise ValueError unless the file holds a whole pickle, or for an index two. Nothing is unpickled."""
    with path.open("rb") as file:
        for _ in range(2 if path.suffix == ".nbi" else 1):
            for _ in pickletools.genops(file):
                pass
