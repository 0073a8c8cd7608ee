"""Writing files atomically: each is written beside its target, and then replaces the target in one step."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from .errors import SkerryError

FilePath = str | os.PathLike[str]


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Report a failure of the file system with the name of the file that was being written."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise SkerryError(
            f"cannot write {path} ({error.strerror or error}); name a file in a folder that exists, is writable and "
            "has room"
        ) from None


def require_writable(path: FilePath) -> Path:
    """Return the path after checking, by making a temporary file, that it can be written. Call it before long work."""
    path = Path(path)
    with naming(path):
        if path.is_dir():
            raise IsADirectoryError("it is a folder")
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError("it is read-only")
        if not _is_stream(path):
            with _draft_of(path):
                pass
    return path


@contextmanager
def replacing(path: FilePath, *, binary: bool = False) -> Iterator[IO[Any]]:
    """Open a file that replaces `path` once the block has ended well, with the permissions of what it replaces."""
    path = require_writable(path)
    how: dict[str, Any] = {"mode": "wb"} if binary else {"mode": "w", "encoding": "utf-8", "newline": ""}
    if _is_stream(path):
        with naming(path), path.open(**how) as file:
            yield file
        return
    with naming(path), _draft_of(path) as draft:
        with draft.open(**how) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(os.path.realpath(path))  # a link is followed, not replaced


def write(path: FilePath, text: str) -> None:
    """Write a text to a file atomically, in UTF-8."""
    with replacing(path) as file:
        file.write(text)


def _is_stream(path: Path) -> bool:
    """Return whether the path is a pipe or a device, which cannot be replaced."""
    return path.exists() and not path.is_file()


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """Yield an empty temporary file beside the target. It has the target's permissions before it holds anything."""
    draft = Path(os.path.realpath(path)).with_name(f".skerry-{secrets.token_hex(8)}.partial")
    draft.touch(exist_ok=False)
    try:
        with suppress(OSError):  # the target is new, or its file system has no permissions
            shutil.copymode(path, draft)
        yield draft
    finally:
        draft.unlink(missing_ok=True)
