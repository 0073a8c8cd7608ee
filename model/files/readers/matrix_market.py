"""Matrix Market files. SciPy reads the head; its reader of the rest stops at anything unexpected, without a word."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...parts.network import MAX_LINKS
from ...parts.types import MAX_DEMES
from ..data import content, edge_lists
from ..data.connections import Connections, numbered_names
from ..options import ReadOptions

_HEAD = re.compile(rb"(?:[ \t]*(?:%.*)?\n)*.*\n")  # the banner, the comments and the line of sizes


def read(path: Path, options: ReadOptions) -> Connections:
    """Read a Matrix Market file.

    A symmetric matrix lists one triangle, and a pattern is a graph whose entry (i, j) is the edge from i to j.
    """
    from scipy.io import mminfo

    text = content.text(path)
    data = text.data.strip() + b"\n"
    with content.parsing(text.name, "a usable Matrix Market file", "correct it"):
        size, width, count, storage, field, symmetry = mminfo(io.BytesIO(data))
        if size != width or size > MAX_DEMES or count > MAX_LINKS or field == "complex" or "skew" in symmetry:
            raise ValueError(
                f"it must be square, real and not skew, with at most {MAX_DEMES:,} demes and {MAX_LINKS:,} entries"
            )
        if storage == "array":  # column by column
            columns, rows = np.divmod(np.arange(count), size) if symmetry == "general" else np.triu_indices(size)
            numbers = _numbers(data, (len(rows), 1))
        else:
            numbers = _numbers(data, (count, 2 if field == "pattern" else 3))
            if not np.isin(numbers[:, :2], np.arange(size) + 1).all():
                raise ValueError(f"its rows and columns must be numbered from 1 to {size:,}")
            rows, columns = numbers[:, :2].T.astype(np.int64) - 1
    links = Connections(
        origin=text.name,
        shape=f"a {size} x {size} matrix without labels",
        names=numbered_names(size),
        rows=rows,
        columns=columns,
        values=numbers[:, -1],
        is_matrix=True,
    )
    if field == "pattern":
        links = replace(links, values=np.ones(count), is_pattern=True, states_direction=True)
    elif field.endswith("integer") and (numbers % 1).any():
        links = links.noting(f"{text.name} says that its entries are integers, but they have decimals, which are kept")
    undirected = None if symmetry == "general" else np.ones(len(rows), bool)
    edges = edge_lists.EdgeList(
        links, undirected, dict, lambda _: text.name, lambda k: f"{text.name}: {links.edge(k)} is {numbers[k, -1]}"
    )
    return edge_lists.network(edges, options).remarking(*text.remarks)


def _numbers(data: bytes, expected: tuple[int, int]) -> np.ndarray:
    """Return the numbers below the head, which must have the expected shape: (lines, numbers on each)."""
    numbers = np.loadtxt(io.BytesIO(_HEAD.sub(b"", data, count=1)), comments="%", ndmin=2)
    if numbers.shape != expected:
        raise ValueError(
            f"its head calls for {expected[0]:,} lines of entries with {expected[1]} numbers on each, but it has "
            f"{len(numbers):,} with {numbers.shape[1]}"
        )
    return numbers
