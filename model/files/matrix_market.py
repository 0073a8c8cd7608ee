"""Matrix Market files, through SciPy. Its reader stops at the first character that it does not expect, without a
word, so the numbers are counted and checked first."""

import io
import re
from pathlib import Path

import numpy as np

from ..errors import SkerryError
from ..network import MAX_LINKS
from ..types import MAX_DEMES
from . import content
from .connections import Connections, of_matrix

_HEAD = re.compile(rb"(?:[ \t]*(?:%.*)?\n)*.*\n")  # the banner, the comments and the line of sizes


def connections(path: Path) -> Connections:
    from scipy.io import mminfo, mmread

    data = content.in_utf8(path).strip() + b"\n"
    notes = []
    with content.parsing(path, "a usable Matrix Market file", "correct it"):
        rows, columns, count, storage, kind, symmetry = mminfo(io.BytesIO(data))
        if max(rows, columns) > MAX_DEMES or count > MAX_LINKS or kind == "complex":
            raise ValueError(f"it must be real, with at most {MAX_DEMES:,} demes and {MAX_LINKS:,} entries")
        if storage == "array":
            expected = (count if symmetry == "general" else rows * (rows + 1) // 2, 1)
        else:
            expected = (count, 2 if kind == "pattern" else 3)
        values = _numbers(data, expected)[:, -1]
        if kind.endswith("integer"):
            data = re.sub(rb"(?i)(unsigned-)?integer", b"real", data, count=1)
            if (values % 1).any():
                notes.append(f"{path.name} says that its entries are integers, but they have decimals, which are kept")
        matrix = mmread(io.BytesIO(data))
    if hasattr(matrix, "tocsr") and matrix.tocsr().nnz < matrix.nnz:  # tocsr adds up repeated entries
        raise SkerryError(f"{path.name} lists an entry twice; keep one, or add them up")
    return of_matrix(matrix, path.name).noting(*notes)


def _numbers(data: bytes, expected: tuple[int, int]) -> np.ndarray:
    """The numbers below the head, which must have the expected shape: (lines, numbers on each)."""
    head = _HEAD.match(data)
    assert head is not None
    if expected[0] == 0 and head.end() == len(data):
        return np.zeros(expected)
    found = np.loadtxt(io.BytesIO(data), comments="%", skiprows=head[0].count(b"\n"), ndmin=2)
    if found.shape != expected:
        raise ValueError(
            f"its head calls for {expected[0]:,} lines of entries with {expected[1]} numbers on each, but it has "
            f"{len(found):,} with {found.shape[1]}"
        )
    return found
