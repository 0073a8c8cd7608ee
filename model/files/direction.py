"""Links that run both ways, and the doubts that a file leaves about which way its links run."""

from dataclasses import replace

import numpy as np

from .. import entries
from ..entries import Booleans, Integers
from ..errors import SkerryError
from ..validation import shown
from .connections import Connections, are_filled

UNDIRECTED = "--undirected (in Python, undirected=True)"


def _reverses(data: Connections) -> Integers:
    """For each link, the index of the one that runs the other way; -1 if there is none.

    Among D demes the link from a to b has the key a * D + b, so its reverse is found by looking up b * D + a.
    """
    size = len(data.names)
    keys = data.rows * size + data.columns
    if len(keys) == 0:
        return keys
    order = np.argsort(keys)
    wanted = data.columns * size + data.rows
    found = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


def _differ_from_reverse(data: Connections, reverse: Integers) -> Booleans:
    """Whether each link has a reverse of another weight, beyond rounding."""
    if data.values is None:
        return np.zeros(len(reverse), bool)
    doubles = entries.floats(data.values)
    equal = (data.values == data.values[reverse]) | np.isclose(doubles, doubles[reverse], rtol=1e-12, atol=0)
    return np.asarray((reverse >= 0) & ~equal)


def without_zeros(data: Connections) -> Connections:
    if data.values is None:
        return data
    filled = are_filled(data.values)
    if filled.all():
        return data
    return replace(data, rows=data.rows[filled], columns=data.columns[filled], values=data.values[filled])


def both_ways(data: Connections, undirected: Booleans | bool = True) -> Connections:
    """Add the reverse of each undirected link. One that is listed already must have the same weight."""
    reverse = _reverses(data)
    clashes = undirected & _differ_from_reverse(data, reverse)
    if clashes.any():
        k = int(np.argmax(clashes))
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


def is_symmetric(data: Connections) -> bool:
    reverse = _reverses(data)
    return bool((reverse >= 0).all() and not _differ_from_reverse(data, reverse).any())


def may_list_pairs_once(data: Connections) -> bool:
    """Whether no link between two demes has a reverse, as where each pair of neighbours is listed once."""
    away = data.rows != data.columns
    if data.states_direction or not away.any():
        return False
    # In most networks the links of one deme settle this, which spares sorting them all.
    deme = data.rows[np.argmax(away)]
    if len(np.intersect1d(data.columns[away & (data.rows == deme)], data.rows[data.columns == deme])):
        return False
    return bool((_reverses(data)[away] < 0).all())


def pairs_once_advice(data: Connections) -> str:
    return (
        f"no link of {data.origin} has a reverse, so migrants move one way only; if it lists each pair of demes once, "
        f"add {UNDIRECTED}"
    )
