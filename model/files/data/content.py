"""What a file holds, as bytes or as text, whether or not it is compressed."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from xopen import xopen

from ...errors import SkerryError

MAX_BYTES = 500_000_000

FORMATS_READ = (
    "Skerry reads matrices and edge lists in text, workbooks (.xlsx), .npy, .npz, .mat, Matrix Market (.mtx), R's "
    ".rds and .RData, NetCDF (.nc), .graphml, .gml, .gexf, Pajek (.net), Demes models (.yaml, .json) and model files "
    "(.toml), also gzipped; save it as one of those, with that suffix"
)

_COMPRESSED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz")
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


class Text(NamedTuple):
    """A file's text in UTF-8, with Unix's ends of lines. `remarks` name its own encoding, if that is another."""

    name: str
    data: bytes
    remarks: tuple[str, ...] = ()


def suffix(path: Path) -> str:
    """The suffix that tells the format: .csv for links.CSV.gz."""
    if path.suffix.lower() in _COMPRESSED_SUFFIXES:
        path = Path(path.stem)
    return path.suffix.lower()


def other_format(name: str) -> SkerryError:
    return SkerryError(f"{name} is in a format that Skerry does not read. {FORMATS_READ}")


def unpacked(path: Path, most: int = MAX_BYTES) -> bytes:
    if not path.is_file():
        raise SkerryError(f"there is no file {path}; check the path")
    _require_small(path, path.stat().st_size, most)
    packed = io.BytesIO(path.read_bytes())  # without its name, as a browser may unpack a file and keep its suffix
    with parsing(path.name, "a whole compressed file"), xopen(packed, "rb", threads=0) as file:
        data: bytes = file.read(most + 1)
    _require_small(path, len(data), most)
    return data


def archive(path: Path) -> io.BytesIO:
    """A zip file, as workbooks and .npz files are. Call it while `parsing`."""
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
def parsing(name: str, what: str, remedy: str = "save it again") -> Iterator[None]:
    """Around a library's parser. Those raise many kinds of error, and warn of things that do not concern us."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except SkerryError:
        raise
    except Exception as error:
        cause = " ".join(f"{error} {error.__cause__ or ''}".split())[:300] or type(error).__name__
        raise SkerryError(f"{name} is not {what} ({cause}); {remedy}") from None


def library(name: str, path: Path, extra: str) -> ModuleType:
    """A library that only one format needs."""
    try:
        return import_module(name)
    except ImportError:
        raise SkerryError(
            f"reading {path.name} needs {name}, from Skerry's extra {extra}; run pip install {name}, or save it as CSV"
        ) from None


def text(path: Path, most: int = MAX_BYTES) -> Text:
    data, encoding = unpacked(path, most).rstrip(b"\x1a"), "utf-8"  # without DOS's end of file
    if not data.isascii() or b"\0" in data:
        import chardet

        encoding = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data))["encoding"] or "cp1252"
        data = data.decode(encoding, errors="replace").lstrip("\ufeff").encode()
    if b"\0" in data or not (data.isspace() or re.search(rb"[!-~]|^$", data)):  # as binary data may pass for UTF-16
        raise SkerryError(f"{path.name} is not a text file, or is in a format that is not read. {FORMATS_READ}")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    is_utf8 = encoding.lower().startswith("utf-8")
    return Text(path.name, data, () if is_utf8 else (f"its text is in {encoding.replace('utf', 'UTF')}",))
