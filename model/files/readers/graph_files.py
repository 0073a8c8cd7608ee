"""GML, through networkx; and Pajek and networkx's own list of edges, in which its parsers would pass over lines."""

import ast
import re
from collections.abc import Hashable
from dataclasses import replace

from ...errors import SkerryError, listing, quoted
from ...parts.types import MAX_DEMES
from ..data import cells, content
from ..data.connections import numbered_names
from ..data.content import Text
from . import graphs
from .graphs import NUMBERED, Attributes, Edge, Graph

_GML_STRING_OR_NUMBER = re.compile(r'"[^"]*"|(?<![\w.])([0-9]+)(?=[eE][-+]?[0-9])')
_DRAWN = ("x", "y", "shape")  # of a vertex in Pajek
_PAJEK_TIME_OR_RELATION = re.compile(r"\s\[[0-9][-0-9,*]*\]|^\s*\*.*\s:(?!1\b)")
_EDGE_WITH_ATTRIBUTES = re.compile(r"([^{]+?)([ \t,;|])(\{(?:'.*)?\})")
_NUMPY_SCALAR = re.compile(r"np\.(?:float|u?int|str_)[0-9]*\(([^()]*)\)")


def gml(text: Text) -> Graph:
    import networkx

    # networkx takes only ASCII, and reads 1e-05, as igraph writes it, as a 1 and an attribute e of -5.
    plain = text.data.decode().encode("ascii", "xmlcharrefreplace").decode()
    plain = _GML_STRING_OR_NUMBER.sub(lambda found: f"{found[1]}.0" if found[1] else found[0], plain)
    with content.parsing(text.name, "a graph in GML", "export it again"):
        return replace(graphs.of_networkx(networkx.parse_gml(plain, label=None)), made_up_id=NUMBERED)


def pajek(text: Text) -> Graph:
    """A vertex is its number and any label, and a link two numbers and any weight. What follows is for drawing."""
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
            labels[first] = {"label": others[0] if others else first} | dict(zip(_DRAWN, others[1:], strict=False))
        elif not others or (len(others) > 1 and (not cells.is_number(others[1]) or re.search("[,/%]", others[1]))):
            raise SkerryError(f"{place}: {quoted(line)} is not a link; give two vertices and any weight, as in 1 2 0.5")
        else:
            edges.append(Edge(first, others[0], {"weight": float([*others, 1][1])}, section == "*arcs"))
    return Graph(nodes=labels, edges=edges, made_up_id=NUMBERED, default_weight=1.0)


def _is_count(word: str) -> bool:
    return bool(re.fullmatch("[0-9]{1,7}", word)) and int(word) <= MAX_DEMES


def has_edges_with_attributes(data: bytes) -> bool:
    """Whether the lines at the end of a text are such as: a b {'weight': 0.2}"""
    start = data.rfind(b"\n", 0, max(len(data) - 4000, 0)) + 1
    whole_lines = data[start:].decode().split("\n") if b"}" in data[start:] else []
    lines = [line for line in map(str.strip, whole_lines) if line and not line.startswith("#")]
    matches = [_EDGE_WITH_ATTRIBUTES.fullmatch(line) for line in lines[:1] + lines[-1:]]
    return bool(matches) and all(match and not _ends_in_weight(match[1].split(match[2])) for match in matches)


def _ends_in_weight(words: list[str]) -> bool:
    return len(words) > 2 and cells.is_number(words[-1])


def edges_with_attributes(text: Text) -> Graph:
    """What networkx.write_edgelist gives by default. The attributes are parsed as literals, and nothing is run."""
    edges, comments = [], []
    for number, line in enumerate(map(str.strip, text.data.decode().split("\n")), 1):
        found = _EDGE_WITH_ATTRIBUTES.fullmatch(_NUMPY_SCALAR.sub(r"\1", line))
        if line.startswith("#") and not found:
            comments.append(number)
        elif line:
            form = "two demes and their attributes, as in a b {'weight': 0.2}"
            with content.parsing(f"{text.name}, line {number}", form, "put no space in a name"):
                assert found, quoted(line)
                source, destination = found[1].split(found[2].strip(" ") or None)
                edges.append(Edge(source, destination, dict(ast.literal_eval(found[3])), is_directed=True))
    ignored = [f"the comments on lines {listing(comments)}"] if comments else []
    return Graph(nodes={}, edges=edges, states_direction=False, ignored=ignored)
