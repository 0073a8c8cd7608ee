"""GML and Pajek files. networkx parses the first, but its parser of the second would pass over lines."""

import re
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

from ...errors import SkerryError, quoted
from ...parts.types import MAX_DEMES
from ..data import cells, content
from ..data.connections import Connections, numbered_names
from ..data.content import Text
from ..options import ReadOptions
from . import graphs, plain_text
from .graphs import NUMBERED, Attributes, Edge, Graph

_GML_STRING_OR_NUMBER = re.compile(r'"[^"]*"|(?<![\w.])([0-9]+)(?=[eE][-+]?[0-9])')
_DRAWING_ATTRIBUTES = ("x", "y", "shape")  # of a vertex in Pajek
_PAJEK_TIME_OR_RELATION = re.compile(r"\s\[[0-9][-0-9,*]*\]|^\s*\*.*\s:(?!1\b)")


def read_gml(path: Path, options: ReadOptions) -> Connections:
    import networkx

    text = content.text(path)
    # networkx takes only ASCII, and reads 1e-05, as igraph writes it, as a 1 and an attribute e of -5.
    plain = text.data.decode().encode("ascii", "xmlcharrefreplace").decode()
    plain = _GML_STRING_OR_NUMBER.sub(lambda match: f"{match[1]}.0" if match[1] else match[0], plain)
    with content.parsing(text.name, "a graph in GML", "export it again"):
        graph = replace(graphs.from_networkx(networkx.parse_gml(plain, label=None)), made_up_id=NUMBERED)
    return graphs.from_file(graph, text, options)


def read_pajek(path: Path, options: ReadOptions) -> Connections:
    """Read a Pajek file, or a plain list of edges, which people also call x.net."""
    text = content.text(path)
    if content.suffix(path) == ".net" and b"*vertices" not in text.data[:10_000].lower():
        return plain_text.from_text(text, options)
    return graphs.from_file(_parse_pajek(text), text, options)


def _parse_pajek(text: Text) -> Graph:
    """Parse the lines of a Pajek file.

    A vertex is its number and any label, and a link two numbers and any weight. What follows those is for drawing.
    """
    labels: dict[Hashable, Attributes] = {}
    edges: list[Edge] = []
    section = ""
    for number, line in enumerate(text.data.decode().split("\n"), 1):
        first, *others = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)] or ["%"]
        place = f"{text.name}, line {number}"
        if first.startswith("%") or first.lower() == "*network":
            continue
        if first.lower() == "*vertices" and not labels and len(others) == 1 and _is_count(others[0]):
            labels = {name: {"label": name} for name in numbered_names(int(others[0]))}
        elif _PAJEK_TIME_OR_RELATION.search(re.sub('"[^"]*"', "label", line)):
            raise SkerryError(f"{place}: the network changes in time, or has several relations; export one of them")
        elif first.lower() in ("*arcs", "*edges") and labels:
            section = first.lower()
        elif first.startswith("*") or not labels:
            raise SkerryError(
                f"{place}: {quoted(line)} is not read; a Pajek file must have *Vertices and their number, and then "
                "*Arcs or *Edges, with a link on each line"
            )
        elif first not in labels or (section and others and others[0] not in labels):
            raise SkerryError(f"{place}: it names a vertex that the file lacks; number them from 1 to {len(labels)}")
        elif not section:
            labels[first] = {"label": others[0] if others else first} | dict(
                zip(_DRAWING_ATTRIBUTES, others[1:], strict=False)
            )
        elif not others or (len(others) > 1 and (not cells.is_number(others[1]) or re.search("[,/%]", others[1]))):
            raise SkerryError(f"{place}: {quoted(line)} is not a link; give two vertices and any weight, as in 1 2 0.5")
        else:
            edges.append(Edge(first, others[0], {"weight": float([*others, 1][1])}, section == "*arcs"))
    return Graph(nodes=labels, edges=edges, made_up_id=NUMBERED, default_weight=1.0)


def _is_count(word: str) -> bool:
    return bool(re.fullmatch("[0-9]{1,7}", word)) and int(word) <= MAX_DEMES
