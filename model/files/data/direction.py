"""Links that run both ways, and the doubts that a file leaves about which way its links run."""

from dataclasses import replace

import numpy as np

from ... import entries
from ...entries import Booleans, Integers
from ...errors import SkerryError
from ...expressions import shown
from ...parts import graph
from .connections import Connections, Doubt, are_filled


def _counterparts(data: Connections, other: Connections) -> tuple[Integers, Booleans]:
    """For each link, its index among the other's, or -1; and whether it has another weight there, beyond rounding."""
    keys, others = data.keys, other.keys
    order = np.argsort(others)
    nearest = order[np.searchsorted(others[order], keys).clip(max=len(keys) - 1)]
    index = np.where(others[nearest] == keys, nearest, -1)
    if data.values is None or other.values is None:
        return index, np.zeros(len(index), bool)
    are_close = np.isclose(entries.floats(data.values), entries.floats(other.values)[index], rtol=1e-9, atol=0)
    return index, (index >= 0) & ~are_close & (data.values != other.values[index])


def are_same(data: Connections, other: Connections) -> bool:
    """Whether two readings of the same data have the same links with the same weights."""
    index, differs = _counterparts(data, other)
    return bool((index >= 0).all() and not differs.any())


def is_symmetric(data: Connections) -> bool:
    links = without_zeros(data)
    return are_same(links, links.transposed())


def without_zeros(data: Connections) -> Connections:
    filled = True if data.values is None else are_filled(data.values)
    return data if np.all(filled) else data.only_links(np.asarray(filled))


def both_ways(data: Connections, undirected: Booleans | bool = True) -> Connections:
    """Add the reverse of each undirected link. One that is listed already must have the same weight."""
    reverse, differs = _counterparts(data, data.transposed())
    if np.any(undirected & differs):
        k = int(np.argmax(undirected & differs))
        assert data.values is not None
        raise SkerryError(
            f"{data.origin}: {data.edge(k)} is {shown(data.values[k])} and its reverse is "
            f"{shown(data.values[reverse[k]])}, so the link cannot be undirected; list it once, or read it as directed"
        )
    added = undirected & (reverse < 0)
    return replace(
        data,
        rows=np.r_[data.rows, data.columns[added]],
        columns=np.r_[data.columns, data.rows[added]],
        values=None if data.values is None else np.r_[data.values, data.values[added]],
        states_direction=True,
    )


def doubts_about_pairs(data: Connections) -> list[Doubt]:
    """Where no link between two demes has a reverse, each pair of neighbours may be listed once."""
    away = data.rows != data.columns
    if data.states_direction or not away.any():
        return []
    # In most networks the links of one deme show a reverse, which spares sorting them all.
    deme = data.rows[np.argmax(away)]
    if len(np.intersect1d(data.columns[away & (data.rows == deme)], data.rows[data.columns == deme])):
        return []
    fills_both_triangles = data.is_matrix and (data.rows < data.columns).any() and (data.rows > data.columns).any()
    if fills_both_triangles or _is_a_whole_cycle(data) or (_counterparts(data, data.transposed())[0][away] >= 0).any():
        return []
    cause = f"no link of {data.origin} has a reverse"
    return [Doubt(cause, "if it lists each pair of demes once, add --undirected", "migrants move one way only")]


def _is_a_whole_cycle(data: Connections) -> bool:
    """Whether the links lead round all the demes, and each also lists what stays. No list of neighbours does both."""
    all_stay = np.count_nonzero(data.rows == data.columns) == len(data.names)
    return bool(all_stay and not graph.strong_components(len(data.names), data.rows, data.columns).any())


def separate_groups_hint(data: Connections) -> str:
    """A sentence to end an error with, if some demes are not linked to the others in either direction."""
    label = graph.strong_components(len(data.names), np.r_[data.rows, data.columns], np.r_[data.columns, data.rows])
    if not label.any():
        return ""
    groups = graph.named_groups(data.names, graph.members(label))
    return f". The demes also fall into {label.max() + 1:,} separate groups, {groups}; --largest-component keeps one"
