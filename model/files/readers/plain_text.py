"""Text files without a format of their own: a matrix or a list of edges in a table, or networkx's list of edges."""

import ast
import re
from pathlib import Path

from ...errors import SkerryError, listing, quoted
from ..data import cells, content
from ..data.connections import Connections
from ..data.content import Text, UnknownFormat
from ..options import ReadOptions
from ..tables import tables
from ..tables.text import read_sheet
from . import graphs
from .graphs import Edge, Graph

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".edgelist", ".edges", ".ncol", "")
_LOOK_LIKE_TABLES = (".adjlist", ".lgl", ".dot", ".gv")  # and would be misread as those
_EDGE_WITH_ATTRIBUTES = re.compile(r"([^{]+?)([ \t,;|])(\{(?:'.*)?\})")
_NUMPY_SCALAR = re.compile(r"np\.(?:float|u?int|str_)[0-9]*\(([^()]*)\)")


def read(path: Path, options: ReadOptions) -> Connections:
    """Read a text file, unless its suffix is that of a format that would be misread as a table."""
    if content.suffix(path) in _LOOK_LIKE_TABLES:
        raise UnknownFormat(f"{path.name} is in a format that Skerry does not read")
    return from_text(content.text(path), options)


def from_text(text: Text, options: ReadOptions) -> Connections:
    """Return the links in a text. Unless it has the suffix of a table, an error says that it may be no table at all."""
    if _has_edges_with_attributes(text.data):
        return graphs.from_file(_edges_with_attributes(text), text, options)
    try:
        return tables.connections(read_sheet(text), options).remarking(*text.remarks)
    except SkerryError as error:
        if content.suffix(Path(text.name)) in SUFFIXES:
            raise
        raise UnknownFormat(
            f"{text.name} is in a format that Skerry does not read, or is a faulty table ({error})"
        ) from None


def _has_edges_with_attributes(data: bytes) -> bool:
    """Return whether the lines at the end of a text are such as: a b {'weight': 0.2}"""
    start = data.rfind(b"\n", 0, max(len(data) - 4000, 0)) + 1
    whole_lines = data[start:].decode().split("\n") if b"}" in data[start:] else []
    lines = [line for line in map(str.strip, whole_lines) if line and not line.startswith("#")]
    matches = [_EDGE_WITH_ATTRIBUTES.fullmatch(line) for line in lines[:1] + lines[-1:]]
    return bool(matches) and all(match and not _ends_in_weight(match[1].split(match[2])) for match in matches)


def _ends_in_weight(words: list[str]) -> bool:
    return len(words) > 2 and cells.is_number(words[-1])


def _edges_with_attributes(text: Text) -> Graph:
    """Parse what networkx.write_edgelist writes by default. The attributes are read as literals, and nothing is run."""
    edges, comments = [], []
    for number, line in enumerate(map(str.strip, text.data.decode().split("\n")), 1):
        match = _EDGE_WITH_ATTRIBUTES.fullmatch(_NUMPY_SCALAR.sub(r"\1", line))
        if line.startswith("#") and not match:
            comments.append(number)
        elif line:
            form = "two demes and their attributes, as in a b {'weight': 0.2}"
            with content.parsing(f"{text.name}, line {number}", form, "put no space in a name"):
                assert match, quoted(line)
                source, destination = match[1].split(match[2].strip(" ") or None)
                edges.append(Edge(source, destination, dict(ast.literal_eval(match[3])), is_directed=True))
    ignored = [f"the comments on lines {listing(comments)}"] if comments else []
    return Graph(nodes={}, edges=edges, states_direction=False, ignored=ignored)
