"""Generated source as a module that numba can cache.

numba caches only functions that have a source file, so the source is stored in one that is named after its hash.
"""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

from platformdirs import user_cache_dir

from ...model import __version__, output
from ...model.errors import SkerryError


def directory() -> Path:
    """Return the folder of generated modules: SKERRY_CACHE, or `skerry` in the user's cache folder."""
    return Path(os.environ.get("SKERRY_CACHE") or user_cache_dir("skerry", appauthor=False))


@cache
def module(source: str) -> ModuleType:
    """Run generated source as a module.

    It compiles its functions with the decorator `jit(signature, **options)`, or as C functions with
    `callback(signature)`.
    """
    from .compilation import compiled, with_address  # numba is slow to import, and most calls never need it

    name = "skerry_generated_" + hashlib.sha256((__version__ + source).encode()).hexdigest()[:24]
    path = directory() / f"{name}.py"
    stored = _store(path, source)

    def jit(signature: Any = None, **options: Any) -> Callable[..., Any]:
        return partial(compiled, signature=signature, cache=stored, fastmath={"contract"}, **options)

    def callback(signature: Any) -> Callable[..., Any]:
        return partial(with_address, signature=signature, cache=stored)

    result = sys.modules[name] = ModuleType(name)
    vars(result).update(jit=jit, callback=callback, __file__=str(path))
    # The source comes from memory: the file is only there for numba to attach its cache to.
    exec(compile(source, str(path), "exec"), vars(result))
    return result


def _store(path: Path, source: str) -> bool:
    """Write the file if it is absent, with the same date in every process. Return False if that fails."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            with output.replacing(path) as file:
                file.write(source)
                file.flush()
                os.utime(file.name, (0, 0))
    except (OSError, SkerryError):
        return False
    return True
