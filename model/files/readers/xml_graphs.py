"""GraphML and GEXF, through the standard library's XML parser.

networkx's readers are not used. They lose nested graphs, all graphs but the first, edges that share an id, and the
defaults of keys that are for all elements; and they know neither GEXF's later types nor its times.
"""

import re
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring

from ...errors import SkerryError, listing, quoted
from ..data import content
from ..data.connections import Connections, numbered_names
from ..data.content import PartChoice, Text
from ..options import ReadOptions
from .graphs import NUMBERED, Attributes, Edge, Graph, from_file

_NUMBER_TYPES = {
    **dict.fromkeys(("byte", "short", "int", "integer", "long", "biginteger"), int),
    **dict.fromkeys(("float", "double", "bigdecimal"), float),
}
_TIMES = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"}  # in GEXF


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


def _root(text: Text, format_name: str) -> Element:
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
    text = content.text(path)
    return from_file(_parse_gexf(text), text, options)


def _parse_gexf(text: Text) -> Graph:
    root = _root(text, "GEXF")
    timed = (*root.iter("node"), *root.iter("spell"), *root.iter("edge"), *root.iterfind(".//edge//attvalue"))
    if any(_TIMES & part.attrib.keys() for part in timed):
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
    return Graph(nodes=nodes, edges=edges, made_up_id=NUMBERED, default_weight=1.0)


def read_graphml(path: Path, options: ReadOptions) -> Connections:
    text = content.text(path)
    graph = _parse_graphml(text, PartChoice(options.sheet))
    return replace(from_file(graph, text, options), part=options.sheet)


def _parse_graphml(text: Text, choice: PartChoice) -> Graph:
    root = _root(text, "GraphML")
    graphs = root.findall("graph")
    ids = [graph.get("id") or str(k) for k, graph in enumerate(graphs, 1)]
    by_name = dict(zip(ids if len(set(ids)) == len(ids) else numbered_names(len(ids)), graphs, strict=True))
    name, ignored = choice.among(text.name, "graphs", list(by_name))
    top = by_name[name]
    if top.find(".//hyperedge") is not None:
        raise SkerryError(f"{text.name} has a hyperedge, which links more than two demes; replace it with edges")

    with content.parsing(text.name, "valid GraphML, as something is not declared", "export it again"):
        keys = {key.attrib["id"]: _key(key) for key in root.findall("key")}
        nodes: dict[Hashable, Attributes] = {node.attrib["id"]: _attributes(node, keys) for node in top.iter("node")}
        edges = list(_edges(top, keys))
    linked = {end for edge in edges for end in (edge.source, edge.destination)}
    groups = {node.attrib["id"] for node in top.iterfind(".//node[graph]")} - linked
    if groups:
        ignored.append(f"the nodes that only group others, {listing(sorted(map(quoted, groups)))}")
    nodes = {node: attributes for node, attributes in nodes.items() if node not in groups}
    return Graph(nodes=nodes, edges=edges, made_up_id=r"n[0-9]+(::n[0-9]+)*", ignored=ignored)


def _key(element: Element) -> _Key:
    name = None if element.get("yfiles.type") else element.get("attr.name", element.attrib["id"])
    return _Key(name, element.get("for", "all"), element.get("attr.type", "string"), element.findtext("default"))


def _edges(top: Element, keys: dict[str, _Key]) -> Iterator[Edge]:
    for graph in top.iter("graph"):
        by_default = graph.get("edgedefault", top.get("edgedefault")) == "directed"
        for edge in graph.findall("edge"):
            is_directed = edge.attrib["directed"] in ("true", "1") if "directed" in edge.attrib else by_default
            yield Edge(edge.attrib["source"], edge.attrib["target"], _attributes(edge, keys), is_directed)


def _attributes(element: Element, keys: dict[str, _Key]) -> Attributes:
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
