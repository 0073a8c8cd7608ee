"""GML, GEXF, Pajek and networkx's own list of edges, through networkx.

Its parsers pass over some of what they do not expect, so each file is prepared for them, and its edges are counted.
"""

import io
import re
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from ..errors import SkerryError, quoted
from ..types import MAX_DEMES
from . import cells, content, graphs
from .graphs import Attributes, Edge, Graph

_NUMBERED = r"n?[0-9]+(\.0)?"
_GEXF_VERSION, _GEXF_NAMESPACE = "1.2draft", "http://www.gexf.net/1.2draft"
_GML_STRING_OR_NUMBER = re.compile(r'"[^"]*"|(?<![\w.])([0-9]+)(?=[eE][-+]?[0-9])')
_EDGE_WITH_ATTRIBUTES = re.compile(r"[^{]+?([ \t,;|])\{.*\}")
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
        nodes = {node: {} for node in parsed}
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
    """Whether a text ends in a line such as: a b {'weight': 0.2}"""
    end = data[-2000:].rstrip()
    return end.endswith(b"}") and bool(
        _EDGE_WITH_ATTRIBUTES.fullmatch(end.rpartition(b"\n")[2].decode(errors="ignore"))
    )


def edges_with_attributes(name: str, data: bytes) -> Graph:
    """What networkx.write_edgelist gives by default. The attributes are parsed as literals, and nothing is run."""
    import networkx

    nodes: dict[Hashable, Attributes] = {}
    edges = []
    comments = 0
    for number, line in enumerate(map(str.strip, data.decode().split("\n")), 1):
        match = _EDGE_WITH_ATTRIBUTES.fullmatch(line)
        if not line or (line.startswith("#") and not match):
            comments += bool(line)
            continue
        delimiter = match[1] if match and match[1] != " " else None
        try:
            parsed = networkx.parse_edgelist(
                [_NUMPY_SCALAR.sub(r"\1", line)], None, delimiter, create_using=networkx.DiGraph
            )
            ((source, destination, attributes),) = parsed.edges(data=True)
        except (TypeError, ValueError):
            raise SkerryError(
                f"{name}, line {number}: {quoted(line)} is not two demes and their attributes, as in a b "
                "{'weight': 0.2}; a name may hold no space, and a weight must be a number"
            ) from None
        nodes |= {source: {}, destination: {}}
        edges.append(Edge(source, destination, attributes, is_directed=True))
    ignored = [f"the {comments:,} lines that start with #"] if comments else []
    return Graph(nodes=nodes, edges=edges, states_direction=False, ignored=ignored)
