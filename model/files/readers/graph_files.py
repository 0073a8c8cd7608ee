"""The readers of graph files: GML, Pajek, GEXF and GraphML.

Only GML goes through networkx. Its parser of Pajek passes over lines. Its readers of XML lose nested graphs, all graphs
but the first, edges that share an id, and the defaults of keys that are for all elements; and they know neither GEXF's
later types nor its times.
"""

import re
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring

from ...errors import SkerryError, listing, quoted
from ...parts.types import MAX_DEMES
from ..data import cells, content
from ..data.connections import Connections, numbered_names
from ..data.content import PartChoice, Text
from ..options import ReadOptions
from . import graphs, plain_text
from .graphs import NUMBERED, Attributes, Edge, Graph

_GML_STRING_OR_NUMBER = re.compile(r'"[^"]*"|(?<![\w.])([0-9]+)(?=[eE][-+]?[0-9])')
_DRAWING_ATTRIBUTES = ("x", "y", "shape")  # of a vertex in Pajek
_PAJEK_TIME_OR_RELATION = re.compile(r"\s\[[0-9][-0-9,*]*\]|^\s*\*.*\s:(?!1\b)")
_NUMBER_TYPES = {
    **dict.fromkeys(("byte", "short", "int", "integer", "long", "biginteger"), int),
    **dict.fromkeys(("float", "double", "bigdecimal"), float),
}
_GEXF_TIMES = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"}  # in GEXF


class _Key(NamedTuple):
    """The declaration of an attribute. `holder` is "node", "edge", "graph" or "all"."""

    name: str | None  # None for what yEd keeps of a drawing
    holder: str
    type: str
    default: str | None


_DRAWN_LABEL = _Key("label", "node", "string", None)  # as yEd has it
_BUILT_IN_GEXF_KEYS = [
    _Key(name, "all", type_name, None) for name, type_name in (("label", ""), ("weight", "double"), ("kind", ""))
]


def read_gml(path: Path, options: ReadOptions) -> Connections:
    """Read a GML file, also as igraph writes it."""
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


def _xml_root(text: Text, format_name: str) -> Element:
    """Parse the XML of a format, and return its root with the namespaces removed from all tags."""
    # The text is decoded already, so the encoding that its XML declaration names no longer holds.
    data = re.sub(rb"^\s*<\?xml[^>]*\?>", b"", text.data).lstrip()
    if b"<!ENTITY" in data:
        raise SkerryError(f"{text.name} defines XML entities, which are not read; export it again without them")
    with content.parsing(text.name, f"valid {format_name}", "export it again"):
        root = fromstring(data)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != format_name.lower():
        raise content.UnknownFormat(f"{text.name} is in a format that Skerry does not read")
    return root


def read_gexf(path: Path, options: ReadOptions) -> Connections:
    """Read a GEXF file of one graph that does not change in time. An edge without a weight has the weight 1."""
    text = content.text(path)
    root = _xml_root(text, "GEXF")
    timed = (*root.iter("node"), *root.iter("spell"), *root.iter("edge"), *root.iterfind(".//edge//attvalue"))
    if any(_GEXF_TIMES & part.attrib.keys() for part in timed):
        raise SkerryError(f"{text.name} has nodes or edges that change in time; export the graph of one time")
    with content.parsing(text.name, "valid GEXF, which has one graph", "export it again"):
        (graph,) = root.findall("graph")
        keys = {
            (group.get("class"), key.attrib["id"]): _Key(
                key.get("title"), group.attrib["class"], key.get("type", ""), key.findtext("default")
            )
            for group in graph.iter("attributes")
            for key in group
        }

        def attributes(element: Element) -> Attributes:
            built_in = [(key, element.get(str(key.name))) for key in _BUILT_IN_GEXF_KEYS]
            defaults = [(key, key.default) for key in keys.values() if key.holder == element.tag]
            parts = element.findall("attvalues/attvalue")
            declared = [(keys[element.tag, part.get("for") or part.attrib["id"]], part.get("value")) for part in parts]
            return _typed_attributes([*defaults, *built_in, *declared])

        by_default = graph.get("defaultedgetype")
        edges = [
            Edge(
                edge.attrib["source"],
                edge.attrib["target"],
                attributes(edge),
                edge.get("type", by_default) == "directed",
            )
            for edge in graph.iter("edge")
        ]
        nodes: dict[Hashable, Attributes] = {node.attrib["id"]: attributes(node) for node in graph.iter("node")}
    return graphs.from_file(Graph(nodes=nodes, edges=edges, made_up_id=NUMBERED, default_weight=1.0), text, options)


def read_graphml(path: Path, options: ReadOptions) -> Connections:
    """Read the chosen graph of a GraphML file, with any graphs that are nested in it flattened."""
    text = content.text(path)
    graph = _parse_graphml(text, PartChoice(options.sheet))
    return replace(graphs.from_file(graph, text, options), part=options.sheet)


def _parse_graphml(text: Text, choice: PartChoice) -> Graph:
    root = _xml_root(text, "GraphML")
    graphs = root.findall("graph")
    ids = [graph.get("id") or str(k) for k, graph in enumerate(graphs, 1)]
    by_name = dict(zip(ids if len(set(ids)) == len(ids) else numbered_names(len(ids)), graphs, strict=True))
    name, ignored = choice.among(text.name, "graphs", list(by_name))
    top = by_name[name]
    if top.find(".//hyperedge") is not None:
        raise SkerryError(f"{text.name} has a hyperedge, which links more than two demes; replace it with edges")

    with content.parsing(text.name, "valid GraphML, as something is not declared", "export it again"):
        keys = {key.attrib["id"]: _graphml_key(key) for key in root.findall("key")}
        nodes: dict[Hashable, Attributes] = {
            node.attrib["id"]: _graphml_attributes(node, keys) for node in top.iter("node")
        }
        edges = list(_graphml_edges(top, keys))
    linked = {end for edge in edges for end in (edge.source, edge.destination)}
    groups = {node.attrib["id"] for node in top.iterfind(".//node[graph]")} - linked
    if groups:
        ignored.append(f"the nodes that only group others, {listing(sorted(map(quoted, groups)))}")
    nodes = {node: attributes for node, attributes in nodes.items() if node not in groups}
    return Graph(nodes=nodes, edges=edges, made_up_id=r"n[0-9]+(::n[0-9]+)*", ignored=ignored)


def _graphml_key(element: Element) -> _Key:
    name = None if element.get("yfiles.type") else element.get("attr.name", element.attrib["id"])
    return _Key(name, element.get("for", "all"), element.get("attr.type", "string"), element.findtext("default"))


def _graphml_edges(top: Element, keys: dict[str, _Key]) -> Iterator[Edge]:
    for graph in top.iter("graph"):
        by_default = graph.get("edgedefault", top.get("edgedefault")) == "directed"
        for edge in graph.findall("edge"):
            is_directed = edge.attrib["directed"] in ("true", "1") if "directed" in edge.attrib else by_default
            yield Edge(edge.attrib["source"], edge.attrib["target"], _graphml_attributes(edge, keys), is_directed)


def _graphml_attributes(element: Element, keys: dict[str, _Key]) -> Attributes:
    """Return the attributes of a node or an edge.

    networkx declares a name twice if it has values of two types, so the defaults come first, and give way.
    """
    texts = [(key, key.default) for key in keys.values() if key.holder in (element.tag, "all")]
    for data in element.findall("data"):
        texts += [(_DRAWN_LABEL, data.findtext(".//NodeLabel")), (keys[data.attrib["key"]], data.text)]
    return _typed_attributes(texts)


def _typed_attributes(texts: Iterable[tuple[_Key, str | None]]) -> Attributes:
    return {key.name: _typed(text.strip(), key.type) for key, text in texts if key.name and text and text.strip()}


def _typed(text: str, type_name: str) -> object:
    """Convert a text to its declared type. One that does not fit stays text, to be judged only if it is used."""
    if type_name == "boolean":
        return text.lower() in ("true", "1")
    try:
        return _NUMBER_TYPES.get(type_name, str)(text)
    except ValueError:
        return text
