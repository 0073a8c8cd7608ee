"""Finding the links in a graph with attributes, from networkx or a file: which is the weight, and which the name."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy as sp

from ... import entries
from ...errors import SkerryError, listing, quoted, unknown
from ...expressions import expression
from ..data import cells, edge_lists, headings
from ..data.connections import Ambiguity, Connections
from ..data.content import Text
from ..data.edge_lists import EdgeList
from ..data.sheet import TextColumn
from ..options import ReadOptions

if TYPE_CHECKING:
    import networkx

Attributes = Mapping[str, object]

NUMBERED = r"n?[0-9]+(\.0)?"  # ids that a program has made up
_NAMING_ATTRIBUTES = ("name", "label")


class Edge(NamedTuple):
    source: Hashable
    destination: Hashable
    attributes: Attributes
    is_directed: bool


@dataclass(frozen=True, kw_only=True)
class Graph:
    """Nodes and edges with their attributes.

    `made_up_id` is the pattern of the ids that a program gives nodes whose names are in an attribute.
    """

    nodes: Mapping[Hashable, Attributes]
    edges: Sequence[Edge]
    made_up_id: str | None = None
    default_weight: float | None = None  # what the format means by an edge without one
    states_direction: bool = True
    ignored: Sequence[str] = ()


def from_networkx(network: "networkx.Graph") -> Graph:
    """Convert a graph of networkx's, with its default attributes on each edge."""
    defaults = network.graph.get("edge_default", {})
    is_directed = network.is_directed()
    edges = [Edge(a, b, defaults | attributes, is_directed) for a, b, attributes in network.edges(data=True)]
    return Graph(nodes=dict(network.nodes(data=True)), edges=edges)


def from_file(graph: Graph, text: Text, options: ReadOptions) -> Connections:
    """Return the links of a graph that was parsed from this text, with any remark on the text's encoding."""
    return connections(graph, text.name, options).remarking(*text.remarks)


def connections(graph: Graph, origin: str, options: ReadOptions) -> Connections:
    """Return the links of a graph. An edge a -> b leads from the source a, and an undirected one leads both ways."""
    if not graph.edges:
        raise SkerryError(f"{origin} has no edges; add the links between its demes")
    linked = (end for edge in graph.edges for end in (edge.source, edge.destination))
    graph = replace(graph, nodes={node: graph.nodes.get(node, {}) for node in (*graph.nodes, *linked)})
    index = {node: k for k, node in enumerate(graph.nodes)}
    ids = [str(node) for node in graph.nodes]
    naming = _naming_attribute(graph)
    names = [str(attributes[naming]).strip() for attributes in graph.nodes.values()] if naming else ids
    links = Connections(
        origin=origin,
        shape="",
        names=names,
        rows=np.array([index[edge.source] for edge in graph.edges]),
        columns=np.array([index[edge.destination] for edge in graph.edges]),
        values=None,
        implied={"source": "rows"},
        aliases=dict(zip(ids, names, strict=True)) if naming else {},
        ignored=tuple(graph.ignored),
    )
    links, weight = _weighted(links, graph, options)

    def others() -> dict[str, TextColumn]:
        keys = [key for key in _keys(edge.attributes for edge in graph.edges) if key != weight]
        return {str(key): TextColumn.of(str(edge.attributes.get(key, "")) for edge in graph.edges) for key in keys}

    def fault(k: int) -> str:
        return f"{origin}: {links.edge(k)} has no usable number under {quoted(weight)}"

    undirected = np.array([not edge.is_directed for edge in graph.edges]) if graph.states_direction else None
    links = edge_lists.network(EdgeList(links, undirected, others, lambda _: origin, fault), options)
    if not graph.states_direction:
        links = links.with_ambiguities(*edge_lists.name_ambiguities(links.names, origin))
    shape = f"a graph of {len(links.names):,} demes with {len(links.rows):,} directed links"
    if naming:
        shape += f", whose nodes are named by {quoted(naming)}"
    return replace(links, shape=shape).ignoring(*_unused_attributes(graph, naming, weight))


def _naming_attribute(graph: Graph) -> str | None:
    """Return the attribute that gives each node a name of its own, if their ids are made up."""
    if graph.made_up_id is None or not all(re.fullmatch(graph.made_up_id, str(node)) for node in graph.nodes):
        return None
    for key in _NAMING_ATTRIBUTES:
        names = [str(attributes.get(key, "")).strip() for attributes in graph.nodes.values()]
        if all(names) and len(set(names)) == len(names) and names != list(map(str, graph.nodes)):
            return key
    return None


def _keys(holders: Iterable[Attributes]) -> list[str]:
    return list(dict.fromkeys(key for attributes in holders for key in attributes))


def _unused_attributes(graph: Graph, naming: str | None, weight: str | None) -> list[str]:
    """Return phrases for the attributes that are ignored. Ids are no data, and nor is a label that repeats one."""
    labels_are_ids = all(str(attributes.get("label", node)) == str(node) for node, attributes in graph.nodes.items())
    node_keys = [key for key in _keys(graph.nodes.values()) if key not in (naming, "id", labels_are_ids and "label")]
    edge_keys = [key for key in _keys(edge.attributes for edge in graph.edges) if key not in (weight, "id")]
    shown = {"nodes": node_keys, "edges": edge_keys}
    return [f"the {holder}' {listing(list(map(quoted, keys)))}" for holder, keys in shown.items() if keys]


def _is_number(value: object) -> bool:
    return isinstance(value, sp.Expr) or cells.is_number(str(value).strip())


def _weighted(links: Connections, graph: Graph, options: ReadOptions) -> tuple[Connections, str | None]:
    """Return the links with their weights, and the attribute that holds those; None if the graph has no weights."""
    numeric = _keys({key: x for key, x in edge.attributes.items() if _is_number(x)} for edge in graph.edges)
    numeric = [key for key in numeric if not headings.is_bookkeeping(str(key))]
    key = _weight_attribute(graph, numeric, options)
    if key is None:
        measures = [str(key) for key in numeric if key != "weight" and not headings.is_not_movement(str(key))]
        if not measures:
            return links, None
        cause = f"the edges of {links.origin} have numbers, but none under the name weight"
        remedy = "give " + " or ".join(f"--weight {quoted(name)}" for name in measures[:8])
        return links.with_ambiguities(Ambiguity(cause, remedy, "the links are all alike")), None
    default = graph.default_weight if key == "weight" else None
    weights = [edge.attributes.get(key, default) for edge in graph.edges]
    return replace(
        links, values=_weight_values(links, weights, key), weights=quoted(key), is_pattern=default is not None
    ), key


def _weight_attribute(graph: Graph, numeric: list[str], options: ReadOptions) -> str | None:
    """Return the attribute that holds the weights, if any.

    It is the one that is asked for; or "weight" in any case; or the only one with numbers whose name suggests it.
    """
    keys, default = _keys(edge.attributes for edge in graph.edges), graph.default_weight
    # Writers of GEXF and Pajek put a 1 on each edge of a graph that has no weights, or has them under another name.
    if default and not options.weight and all(edge.attributes.get("weight", 1) == default for edge in graph.edges):
        keys = [key for key in keys if key != "weight"]
        if set(numeric) <= {"weight"}:
            return "weight"
    wanted = options.weight or "weight"
    in_any_case = [key for key in keys if str(key).casefold() == str(wanted).casefold()]
    if wanted in keys or len(in_any_case) == 1:
        return wanted if wanted in keys else in_any_case[0]
    if options.weight:
        raise unknown("attribute of the edges", wanted, map(str, numeric))
    suggestive = [
        key
        for key in numeric
        if key in keys and headings.role(str(key)) == "weight" and not headings.is_not_movement(str(key))
    ]
    # Attributes with whole numbers may be years or classes. Those with fractions are likely to be the weights.
    has_fractions = any(isinstance(edge.attributes.get(key), float) for edge in graph.edges for key in suggestive)
    is_needed = has_fractions or options.entries or options.layout == "msprime"
    return suggestive[0] if len(suggestive) == 1 and is_needed else None


def _weight_values(links: Connections, weights: list[object], key: str) -> entries.Entries:
    """Convert the weights to entries, with NaN for a missing one."""
    if all(isinstance(value, float) or (type(value) is int and abs(value) < 2**53) for value in weights):
        return np.array(weights, float)

    def value(k: int, item: object) -> sp.Expr:
        if item is None or cells.is_missing(str(item).strip()):
            return sp.nan
        if isinstance(item, str) and cells.has_decimal_comma(item):
            item = item.replace(",", ".")
        return expression(item, f"{links.origin}: on {links.edge(k)}, {key}")

    return entries.objects(value(k, item) for k, item in enumerate(weights))
