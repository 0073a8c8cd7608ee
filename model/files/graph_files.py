"""GML, GEXF, Pajek and networkx's own list of edges, through networkx.

Its parsers pass over some of what they do not expect, so each file is prepared for them, and its edges are counted.
"""

import io
import re
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from ..errors import SkerryError, listing, quoted
from ..types import MAX_DEMES
from . import cells, content, graphs
from .graphs import Attributes, Edge, Graph

_NUMBERED = r"n?[0-9]+(\.0)?"
_GEXF_VERSION, _GEXF_NAMESPACE = "1.2draft", "http://www.gexf.net/1.2draft"
_GML_STRING_OR_NUMBER = re.compile(r'"[^"]*"|(?<![\w.])([0-9]+)(?=[eE][-+]?[0-9])')
_EDGE_WITH_ATTRIBUTES = re.compile(r"([^{]+?)([ \t,;|])\{(?:'.*)?\}")
_NUMPY_SCALAR = re.compile(r"np\.(?:float|u?int|str_)[0-9]*\(([^()]*)\)")


def xml(path: Path, format_name: str) -> ElementTree.Element:
    """The root of an XML file, with tags that are free of their namespaces."""
    # The text is decoded already, so the encoding that its XML declaration names no longer holds.
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", content.decoded(path)).lstrip()
    if "<!ENTITY" in text:
        raise SkerryError(f"{path.name} defines XML entities, which are not read; export it again without them")
    with content.parsing(path, f"valid {format_name}", "export it again"):
        root = ElementTree.fromstring(text)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def gml(path: Path) -> Graph:
    import networkx

    # networkx takes only ASCII, and reads 1e-05, as igraph writes it, as a 1 and an attribute e of -5.
    text = content.decoded(path).encode("ascii", "xmlcharrefreplace").decode()
    text = _GML_STRING_OR_NUMBER.sub(lambda found: f"{found[1]}.0" if found[1] else found[0], text)
    with content.parsing(path, "a graph in GML", "export it again"):
        return replace(graphs.of_networkx(networkx.parse_gml(text, label=None)), made_up_id=_NUMBERED)


def gexf(path: Path) -> Graph:
    """networkx gets one directed graph of the version that it knows, in which edge k has the id k."""
    import networkx

    root = xml(path, "GEXF")
    graph = root.find("graph")
    if graph is None or len(root.findall("graph")) > 1:
        raise SkerryError(f"{path.name} is not valid GEXF, which has one graph; export it again")
    if graph.find("edges//spell") is not None or graph.find("edges//*[@start]") is not None:
        raise SkerryError(f"{path.name} has edges that change in time; export the graph of one time")
    by_default = graph.get("defaultedgetype", "undirected")
    are_directed = []
    for k, edge in enumerate(graph.iter("edge")):
        are_directed.append(edge.attrib.pop("type", by_default) == "directed")
        edge.set("id", str(k))
    graph.set("defaultedgetype", "directed")
    root.set("xmlns", _GEXF_NAMESPACE)
    with content.parsing(path, "valid GEXF", "export it again"):
        parsed = networkx.read_gexf(io.BytesIO(ElementTree.tostring(root)), version=_GEXF_VERSION)
        found = graphs.of_networkx(parsed)
    if len(found.edges) != len(are_directed):
        raise SkerryError(f"{path.name} has an edge twice, or outside its list of edges; export it again")
    edges = [edge._replace(is_directed=are_directed[int(str(edge.attributes["id"]))]) for edge in found.edges]
    return replace(found, edges=edges, made_up_id=_NUMBERED, default_weight=1.0)


def pajek(path: Path) -> Graph:
    """networkx reads one section of links, so it gets each by itself, below a full list of the vertices."""
    import networkx

    vertices, sections = _pajek_sections(path)
    nodes: dict[Hashable, Attributes] = {}
    edges: list[Edge] = []
    for heading, lines in sections or [("*arcs", [])]:
        with content.parsing(path, "a network in Pajek's format", "export it again"):
            parsed = networkx.parse_pajek([f"*vertices {len(vertices)}", *vertices, heading, *lines])
        if len(parsed) != len(vertices):
            raise SkerryError(f"{path.name} has two vertices of one name, or a link to one that it lacks; correct it")
        nodes = dict(parsed.nodes(data=True))
        edges += graphs.of_networkx(parsed).edges
    return Graph(nodes=nodes, edges=edges, default_weight=1.0)


def _pajek_sections(path: Path) -> tuple[list[str], list[tuple[str, list[str]]]]:
    """A line for each vertex; and the heading and the lines of each section of links."""
    vertices: dict[str, str] = {}
    sections: list[tuple[str, list[str]]] = []
    for number, line in enumerate(content.decoded(path).split("\n"), 1):
        first, *others = line.split() or ["%"]
        place = f"{path.name}, line {number}"
        if first.startswith("%") or first.lower() == "*network":
            continue
        if first.lower() == "*vertices" and not vertices and len(others) == 1 and _is_count(others[0]):
            vertices = {str(k): f"{k} {k}" for k in range(1, int(others[0]) + 1)}
        elif re.search(r"\s\[[0-9][-0-9,*]*\]", line) or (first.startswith("*") and re.search(r"\s:(?!1\b)", line)):
            raise SkerryError(f"{place}: the network changes in time, or has several relations; export one of them")
        elif first.lower() in ("*arcs", "*edges") and vertices:
            sections.append((first, []))
        elif first.startswith("*") or not vertices:
            raise SkerryError(
                f"{place}: {quoted(line)} is not read; a Pajek file must have *Vertices and their number, and then "
                "*Arcs or *Edges, with a link on each line"
            )
        elif not sections:
            if first not in vertices:
                raise SkerryError(f"{place}: there is no vertex {quoted(first)}; number them from 1 to {len(vertices)}")
            vertices[first] = line if others else vertices[first]
        elif not others or (len(others) > 1 and (not cells.is_number(others[1]) or re.search("[,/%]", others[1]))):
            raise SkerryError(f"{place}: {quoted(line)} is not a link; give two vertices and any weight, as in 1 2 0.5")
        else:
            sections[-1][1].append(line)
    return list(vertices.values()), sections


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


def edges_with_attributes(name: str, data: bytes) -> Graph:
    """What networkx.write_edgelist gives by default. The attributes are parsed as literals, and nothing is run."""
    lines, comments = {}, []
    for number, line in enumerate(map(str.strip, data.decode().split("\n")), 1):
        if line.startswith("#") and not _EDGE_WITH_ATTRIBUTES.fullmatch(line):
            comments.append(number)
        elif line:
            lines[number] = _NUMPY_SCALAR.sub(r"\1", line)
    last = _EDGE_WITH_ATTRIBUTES.fullmatch(lines[max(lines)])
    delimiter = last[2] if last and last[2] != " " else None
    graph = _parsed_edges(list(lines.values()), delimiter)
    if graph is None:
        number = next((k for k, line in lines.items() if _parsed_edges([line], delimiter) is None), min(lines))
        raise SkerryError(
            f"{name}, line {number}: {quoted(lines[number])} is not two demes and their attributes, as in a b "
            "{'weight': 0.2}; a name may hold no space, and a weight must be a number"
        )
    ignored = [f"the comments on lines {listing(comments)}"] if comments else []
    return replace(graph, states_direction=False, ignored=ignored)


def _parsed_edges(lines: list[str], delimiter: str | None) -> Graph | None:
    """None unless each line gives an edge."""
    import networkx

    try:
        parsed = networkx.parse_edgelist(lines, None, delimiter, create_using=networkx.MultiDiGraph)
    except (TypeError, ValueError):
        return None
    return graphs.of_networkx(parsed) if parsed.number_of_edges() == len(lines) else None
