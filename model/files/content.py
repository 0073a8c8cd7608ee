"""What a file holds, as bytes or as text, whether or not it is compressed."""

import bz2
import codecs
import gzip
import io
import lzma
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ..errors import SkerryError

MAX_BYTES = 500_000_000

FORMATS_READ = (
    "Skerry reads matrices and edge lists in text, workbooks (.xlsx), .npy, .npz, .mat, Matrix Market (.mtx), R's "
    ".rds and .RData, NetCDF (.nc), .graphml, .gml, .gexf, Pajek (.net), Demes models (.yaml, .json) and model files "
    "(.toml), also gzipped; save it as one of those, with that suffix"
)

_COMPRESSED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz")
_OPENER_OF_MARK: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    b"\xfd7zXZ\0": lzma.LZMAFile,
    **{b"BZh%d1AY&SY" % level: bz2.BZ2File for level in range(1, 10)},
}
_BYTE_ORDER_MARKS = {  # UTF-32 comes first, since its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def suffix(path: Path) -> str:
    """The suffix that tells the format: .csv for links.CSV.gz."""
    if path.suffix.lower() in _COMPRESSED_SUFFIXES:
        path = Path(path.stem)
    return path.suffix.lower()


def other_format(path: Path) -> SkerryError:
    return SkerryError(f"{path.name} is in a format that Skerry does not read. {FORMATS_READ}")


def unpacked(path: Path, most: int = MAX_BYTES) -> bytes:
    if not path.is_file():
        raise SkerryError(f"there is no file {path}; check the path")
    size = path.stat().st_size
    if size > most:
        raise SkerryError(f"{path.name} has {size:,} bytes, and the limit is {most:,}; use a sparse format")
    data = path.read_bytes()
    for mark, opener in _OPENER_OF_MARK.items():
        if data.startswith(mark):
            with parsing(path, "a whole compressed file"), opener(io.BytesIO(data)) as file:
                data = file.read(most + 1)
            break
    if len(data) > most:
        raise _unpacks_too_far(path, most)
    return data


def archive(path: Path) -> io.BytesIO:
    """A zip file, as workbooks and .npz files are. Call it while `parsing`."""
    file = io.BytesIO(unpacked(path))
    with zipfile.ZipFile(file) as parts:
        if sum(part.file_size for part in parts.infolist()) > MAX_BYTES:
            raise _unpacks_too_far(path, MAX_BYTES)
    file.seek(0)
    return file


def _unpacks_too_far(path: Path, most: int) -> SkerryError:
    return SkerryError(f"{path.name} unpacks to more than {most:,} bytes; drop the weakest links, in a list of edges")


@contextmanager
def parsing(path: Path, what: str, remedy: str = "save it again") -> Iterator[None]:
    """Around a library's parser. Those raise many kinds of error, and warn of things that do not concern us."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except SkerryError:
        raise
    except Exception as error:
        cause = " ".join(f"{error} {error.__cause__ or ''}".split())[:300] or type(error).__name__
        raise SkerryError(f"{path.name} is not {what} ({cause}); {remedy}") from None


def library(name: str, path: Path, extra: str) -> ModuleType:
    """A library that only one format needs."""
    try:
        return import_module(name)
    except ImportError:
        raise SkerryError(
            f"reading {path.name} needs {name}, from Skerry's extra {extra}; run pip install {name}, or save it as CSV"
        ) from None


def decoded(path: Path, most: int = MAX_BYTES) -> str:
    return in_utf8(path, most).decode()


def in_utf8(path: Path, most: int = MAX_BYTES) -> bytes:
    """The text, with Unix's ends of lines. The file is in UTF-8, -16 or -32, or else in Windows' Western code page."""
    data = unpacked(path, most)
    encoding = _encoding(data)
    if encoding != "utf-8" or not data.isascii():
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        data = text.lstrip("\ufeff").encode()  # without the byte-order mark
    if b"\0" in data:
        raise SkerryError(f"{path.name} is not a text file, or is in a format that is not read. {FORMATS_READ}")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.rstrip(b"\x1a")  # DOS's end of file


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, one of the two bytes of an ASCII character is zero: the second, if it is little-endian.
    sample = data[:400]
    if sample.count(0) <= len(sample) / 4:
        return "utf-8"
    return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
