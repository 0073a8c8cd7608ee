"""GraphML, through the standard library's XML parser.

networkx's reader is not used, as it loses nested graphs, all graphs but the first, edges that share an id, and the
defaults of keys that are for all elements.
"""

from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ..errors import SkerryError, listing, quoted
from . import content, graph_files
from .choice import Choice
from .graphs import Attributes, Edge, Graph

_NUMBER_TYPES = {"int": int, "integer": int, "long": int, "float": float, "double": float}


class _Key(NamedTuple):
    """The declaration of an attribute. `holder` is "node", "edge", "graph" or "all"."""

    name: str | None  # None for what yEd keeps of a drawing
    holder: str
    type: str
    default: str | None


def read(path: Path, choice: Choice) -> Graph:
    root = graph_files.xml(path, "GraphML")
    if root.tag != "graphml":
        raise content.other_format(path)
    by_name = {graph.get("id") or str(k): graph for k, graph in enumerate(root.findall("graph"), 1)}
    if len(by_name) < len(root.findall("graph")):
        by_name = {str(k): graph for k, graph in enumerate(root.findall("graph"), 1)}
    name, ignored = choice.among(path.name, "graphs", list(by_name))
    top = by_name[name]
    if top.find(".//hyperedge") is not None:
        raise SkerryError(f"{path.name} has a hyperedge, which links more than two demes; replace it with edges")

    with content.parsing(path, "valid GraphML", "export it again"):
        keys = {key.attrib["id"]: _key(key) for key in root.findall("key")}
        nodes: dict[Hashable, Attributes] = {node.attrib["id"]: _attributes(node, keys) for node in top.iter("node")}
        edges = list(_edges(top, keys))
    linked = dict.fromkeys(end for edge in edges for end in (edge.source, edge.destination))
    groups = [node.attrib["id"] for node in top.iter("node") if node.find("graph") is not None]
    groups = [group for group in groups if group not in linked]
    if groups:
        ignored.append(f"the nodes that only group others, {listing([quoted(group) for group in groups])}")
    for group in groups:
        nodes.pop(group, None)
    nodes = {node: nodes.get(node, {}) for node in (*nodes, *linked)}
    return Graph(nodes=nodes, edges=edges, made_up_id=r"n[0-9]+(::n[0-9]+)*", ignored=ignored)


def _key(element: Element) -> _Key:
    name = None if element.get("yfiles.type") else element.get("attr.name", element.attrib["id"])
    default = (element.findtext("default") or "").strip()
    return _Key(name, element.get("for", "all"), element.get("attr.type", "string"), default or None)


def _edges(top: Element, keys: dict[str, _Key]) -> Iterator[Edge]:
    for graph in top.iter("graph"):
        by_default = graph.get("edgedefault", top.get("edgedefault")) == "directed"
        for edge in graph.findall("edge"):
            is_directed = edge.attrib["directed"] in ("true", "1") if "directed" in edge.attrib else by_default
            yield Edge(edge.attrib["source"], edge.attrib["target"], _attributes(edge, keys), is_directed)


def _attributes(element: Element, keys: dict[str, _Key]) -> Attributes:
    texts = {id_: key.default for id_, key in keys.items() if key.holder in (element.tag, "all")}
    found: dict[str, object] = {}
    for data in element.findall("data"):
        if data.attrib["key"] not in keys:
            raise ValueError(f"the key {quoted(data.attrib['key'])} is not declared")
        texts[data.attrib["key"]] = (data.text or "").strip()
        drawn_label = (data.findtext(".//NodeLabel") or "").strip()  # as yEd has it
        if drawn_label:
            found["label"] = drawn_label
    # networkx declares a name twice if it has values of two types, and then the defaults must not win.
    given = {data.attrib["key"] for data in element.findall("data")}
    for id_ in sorted(texts, key=given.__contains__):
        name, text = keys[id_].name, texts[id_]
        if name is not None and text:
            found[name] = _typed(text, keys[id_].type)
    return found


def _typed(text: str, type_name: str) -> object:
    """What is not of its declared type stays text, to be judged only if it is used."""
    if type_name == "boolean":
        return text.lower() in ("true", "1")
    try:
        return _NUMBER_TYPES.get(type_name, str)(text)
    except ValueError:
        return text
