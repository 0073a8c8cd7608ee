"""Nodes and edges with attributes, from networkx or from a file: which attribute is the weight, and which the name."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy as sp

from .. import entries
from ..errors import SkerryError, listing, quoted
from ..expressions import expression
from . import cells, connections, direction, headings
from .connections import Connections
from .options import Options

if TYPE_CHECKING:
    import networkx

Attributes = Mapping[str, object]

_NAMING_ATTRIBUTES = ("name", "label")


class Edge(NamedTuple):
    source: Hashable
    destination: Hashable
    attributes: Attributes
    is_directed: bool


@dataclass(frozen=True, kw_only=True)
class Graph:
    """`made_up_id` is the pattern of the ids that a program gives nodes whose names are in an attribute."""

    nodes: Mapping[Hashable, Attributes]
    edges: Sequence[Edge]
    made_up_id: str | None = None
    default_weight: float | None = None  # what the format means by an edge without one
    states_direction: bool = True
    ignored: Sequence[str] = ()


def of_networkx(network: "networkx.Graph") -> Graph:
    defaults = network.graph.get("edge_default", {})
    is_directed = network.is_directed()
    edges = [Edge(a, b, defaults | attributes, is_directed) for a, b, attributes in network.edges(data=True)]
    return Graph(nodes=dict(network.nodes(data=True)), edges=edges)


def links(graph: Graph, origin: str, options: Options) -> Connections:
    """An edge a -> b leads from the source a; an undirected one leads both ways."""
    if not graph.edges:
        raise SkerryError(f"{origin} has no edges; add the links between its demes")
    index = {node: k for k, node in enumerate(graph.nodes)}
    ids = [str(node) for node in graph.nodes]
    naming = _naming_attribute(graph)
    names = [str(attributes[naming]).strip() for attributes in graph.nodes.values()] if naming else ids
    found = Connections(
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
    undirected = np.array([not edge.is_directed for edge in graph.edges])
    repeat = found.first_repeat()
    if repeat is not None:
        raise SkerryError(f"{origin} has {found.edge(repeat)} twice; keep one, or add them up")

    found, weight = _weighted(found, graph, options)
    if graph.states_direction:
        found = direction.both_ways(found, undirected)
    shape = f"a graph of {len(names):,} demes with {len(found.rows):,} directed links"
    if naming:
        shape += f", whose nodes are named by {quoted(naming)}"
    return replace(found, shape=shape).ignoring(*_unused_attributes(graph, naming, weight))


def _naming_attribute(graph: Graph) -> str | None:
    """The attribute that gives each node a name of its own, if their ids are made up."""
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
    """Ids are no data, and nor is a label that repeats a node's id."""
    labels_are_ids = all(str(attributes.get("label", node)) == str(node) for node, attributes in graph.nodes.items())
    of_nodes = [key for key in _keys(graph.nodes.values()) if key != naming and not (key == "label" and labels_are_ids)]
    of_edges = [key for key in _keys(edge.attributes for edge in graph.edges) if key != weight]
    phrases = []
    for holder, keys in (("nodes", of_nodes), ("edges", of_edges)):
        shown = [quoted(key) for key in keys if key != "id"]
        if shown:
            phrases.append(f"the {holder}' {listing(shown)}")
    return phrases


def _is_number(value: object) -> bool:
    if isinstance(value, str):
        return cells.is_number(value.strip())
    return isinstance(value, Real | sp.Expr) and not isinstance(value, bool)


def _weighted(found: Connections, graph: Graph, options: Options) -> tuple[Connections, str | None]:
    """The links with their weights, and the attribute that holds those; None if the graph has no weights."""
    numeric = _keys({key: x for key, x in edge.attributes.items() if _is_number(x)} for edge in graph.edges)
    numeric = [key for key in numeric if not headings.is_bookkeeping(str(key))]
    key = _weight_attribute(graph, numeric, options)
    choices = f"name another attribute with weight (--weight){': ' if numeric else ''}{listing(numeric)}"
    if key is None:
        return _unweighted(found, graph, numeric, options), None

    default = graph.default_weight if key == "weight" else None
    given = [edge.attributes.get(key, default) for edge in graph.edges]
    if any(value is None for value in given):
        k = [value is None for value in given].index(True)
        raise SkerryError(f"{found.origin}: {found.edge(k)} has no {quoted(key)}; give every edge one, or {choices}")
    if key == "weight" and not options.entries and _has_only_default_weights(graph):
        return found, key
    return connections.checked(replace(found, values=_values(found, given, key), weights=quoted(key))), key


def _has_only_default_weights(graph: Graph) -> bool:
    """Writers of GEXF and Pajek put a 1 on each edge of a graph that has no weights, or has them under another name."""
    default = graph.default_weight
    return default is not None and all(edge.attributes.get("weight", default) == default for edge in graph.edges)


def _weight_attribute(graph: Graph, numeric: list[str], options: Options) -> str | None:
    """The one that is asked for; or "weight" in any case; or the only one with numbers whose name suggests it."""
    keys = _keys(edge.attributes for edge in graph.edges)
    if not options.weight and _has_only_default_weights(graph):
        keys = [key for key in keys if key != "weight"]
        numeric = [key for key in numeric if key != "weight"]
        if not numeric:
            return "weight"
    wanted = options.weight or "weight"
    in_any_case = [key for key in keys if str(key).casefold() == str(wanted).casefold()]
    if wanted in keys or len(in_any_case) == 1:
        return wanted if wanted in keys else in_any_case[0]
    if options.weight:
        return wanted
    suggestive = [
        key for key in numeric if headings.role(str(key)) == "weight" and not headings.is_not_movement(str(key))
    ]
    if len(suggestive) == 1 and _needs_weights(graph, suggestive, options):
        return suggestive[0]
    return None


def _needs_weights(graph: Graph, keys: list[str], options: Options) -> bool:
    """Attributes with whole numbers may be years or classes. Those with fractions are likely to be the weights."""
    has_fractions = any(isinstance(edge.attributes.get(key), float) for edge in graph.edges for key in keys)
    return has_fractions or bool(options.entries) or options.layout == "msprime"


def _unweighted(found: Connections, graph: Graph, numeric: list[str], options: Options) -> Connections:
    if not numeric:
        return found
    remedy = f"name the attribute that holds the weights with weight (--weight): {listing(numeric)}"
    if _needs_weights(graph, numeric, options):
        raise SkerryError(f'{found.origin}: its edges have no "weight"; {remedy}')
    return found.warning(f"{found.origin} is read without weights, though its edges have numbers; if need be, {remedy}")


def _values(found: Connections, given: list[object], key: str) -> entries.Entries:
    are_doubles = all(isinstance(value, float | int) and abs(value) < cells.LARGEST for value in given)
    if len(found.names) > connections.EXACT_DEMES and are_doubles:
        return np.array(given, float)

    def value(k: int) -> sp.Expr:
        item = given[k]
        if isinstance(item, str) and cells.is_missing(item.strip()):
            raise SkerryError(f"{key} is {quoted(item)}; put a number there, or 0 where nothing moves")
        if isinstance(item, str) and cells.has_decimal_comma(item):
            item = item.replace(",", ".")
        weight = expression(item, key)
        if weight.is_number and abs(weight) >= cells.LARGEST:
            raise SkerryError(f"{key} is outside the range of doubles; rescale the weights")
        return weight

    values = []
    for k in range(len(given)):
        try:
            values.append(value(k))
        except SkerryError as error:
            raise SkerryError(f"{found.origin}: on {found.edge(k)}, {error}") from None
    return entries.objects(values)
