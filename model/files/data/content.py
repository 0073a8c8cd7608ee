"""The content of a file, whether or not it is compressed: its bytes, its text, and the choice among its parts."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from xopen import xopen

from ...errors import SkerryError, listing, quoted

MAX_BYTES = 500_000_000


_COMPRESSED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz")
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


class UnknownFormat(SkerryError):
    """The error for a file in no format that is read. `load` ends its message with the list of formats."""


class PartChoice(NamedTuple):
    """The user's choice among the sheets, matrices or graphs that one file holds.

    Attributes:
        name: The part that is wanted, if the user names one.
        how: The option that names it, for messages.
        taken: A part that has been read for another purpose.
    """

    name: str | None = None
    how: str = "sheet (--sheet NAME)"
    taken: str | None = None

    def among(self, file: str, noun: str, fitting: Sequence[str], others: Sequence[str] = ()) -> tuple[str, list[str]]:
        """Return the name of the chosen one of the `fitting` parts, and a phrase for the rest, which are ignored."""
        open_to_choice = [name for name in fitting if name != self.taken]
        if not (open_to_choice or self.name in fitting):
            hint = f", only {listing([quoted(name) for name in others])}" if others else ""
            raise SkerryError(f"{file} has no {noun} that can be used here{hint}; add one, or name another file")
        if self.name is None and len(open_to_choice) > 1:
            names = listing([quoted(name) for name in open_to_choice], 30)
            raise SkerryError(f"{file} has several {noun} ({names}); choose one with {self.how}")
        name = open_to_choice[0] if self.name is None else str(self.name)
        if name not in fitting:
            cause = "repeated" if any(other.startswith(f"{name}[") for other in fitting) else "unknown"
            raise SkerryError(
                f"the name {quoted(name)} is {cause} among the {noun} of {file}; choose one of {listing(fitting, 30)}"
            )
        rest = [quoted(other) for other in (*open_to_choice, *others) if other != name]
        return name, [f"all but {quoted(name)}: {listing(rest, 30)}"] if rest else []


class Text(NamedTuple):
    """A file's text in UTF-8, with Unix line endings. `remarks` name its original encoding, if that is another."""

    name: str
    data: bytes
    remarks: tuple[str, ...] = ()


def suffix(path: Path) -> str:
    """Return the suffix that tells the format: .csv for links.CSV.gz."""
    if path.suffix.lower() in _COMPRESSED_SUFFIXES:
        path = Path(path.stem)
    return path.suffix.lower()


def unpacked(path: Path, most: int = MAX_BYTES) -> bytes:
    """Return the bytes of a file, decompressed. Refuse a file that has or unpacks to more than `most` bytes."""
    if not path.is_file():
        raise SkerryError(f"there is no file {path}; check the path")
    _require_small(path, path.stat().st_size, most)
    packed = io.BytesIO(path.read_bytes())  # without its name, as a browser may unpack a file and keep its suffix
    with parsing(path.name, "a whole compressed file"), xopen(packed, "rb", threads=0) as file:
        data: bytes = file.read(most + 1)
    _require_small(path, len(data), most)
    return data


def archive(path: Path) -> io.BytesIO:
    """Open a zip file, such as a workbook or an .npz file, within the limit on size. Call it inside `parsing`."""
    file = io.BytesIO(unpacked(path))
    _require_small(path, sum(part.file_size for part in zipfile.ZipFile(file).infolist()), MAX_BYTES)
    file.seek(0)
    return file


def _require_small(path: Path, size: int, most: int) -> None:
    if size > most:
        raise SkerryError(
            f"{path.name} has or unpacks to more than the limit of {most:,} bytes; drop the weakest links, in a list "
            "of edges or a sparse format"
        )


@contextmanager
def parsing(
    name: str, what: str, remedy: str = "save it again", error_class: type[SkerryError] = SkerryError
) -> Iterator[None]:
    """Turn any error of a library's parser into one that names the file, and silence the library's warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except SkerryError:
        raise
    except Exception as error:
        cause = " ".join(f"{error} {error.__cause__ or ''}".split())[:300] or type(error).__name__
        raise error_class(f"{name} is not {what} ({cause}); {remedy}") from None


def library(name: str, path: Path, extra: str) -> ModuleType:
    """Import a library that only one format needs, or say which extra of Skerry has it."""
    try:
        return import_module(name)
    except ImportError:
        raise SkerryError(
            f"reading {path.name} needs {name}, from Skerry's extra {extra}; run pip install {name}, or save it as CSV"
        ) from None


def text(path: Path, most: int = MAX_BYTES) -> Text:
    """Return the text of a file, in whichever of the supported encodings it has."""
    data, encoding = unpacked(path, most).rstrip(b"\x1a"), "utf-8"  # without DOS's end of file
    if not data.isascii() or b"\0" in data:
        import chardet

        encoding = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data))["encoding"] or "cp1252"
        data = data.decode(encoding, errors="replace").lstrip("\ufeff").encode()
    if b"\0" in data or not (data.isspace() or re.search(rb"[!-~]|^$", data)):  # as binary data may pass for UTF-16
        raise UnknownFormat(f"{path.name} is not a text file, or is in a format that is not read")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    is_utf8 = encoding.lower().startswith("utf-8")
    return Text(path.name, data, () if is_utf8 else (f"its text is in {encoding.replace('utf', 'UTF')}",))
