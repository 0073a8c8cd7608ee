"""A model as the flat arrays that the kernels read, and the record of runs that they write."""

from typing import Any, NamedTuple

import numpy as np

from ...model import entries, start
from ...model.entries import Floats, Integers
from ...model.errors import SkerryError
from ...model.model import Model
from ..chain.arithmetic import DOUBLES
from ..chain.states import parents

MAX_TABLE = 100_000_000  # entries: one for each count of each kind of deme

WAITING, LOST, FIXED, UNFINISHED = -2, 0, 1, -1


class Links(NamedTuple):
    """Links are sorted by the deme that they lead to; those into deme i start at `first[i]`.

    A link adds an A to its deme at the rate weight * (size - n) * (the chance that the parent is A), and
    removes one likewise. A mutation is a link from an extra deme that is all A, or from one that is all B.
    """

    size: Integers
    first: Integers
    to: Integers
    source: Integers
    weight: Floats


class Runs(NamedTuple):
    """What is known of runs `offset`, `offset + 1`, ...; `path` has their counts at the times in `grid`."""

    offset: int
    outcome: Any
    time: Floats
    events: Integers
    grid: Floats
    path: Any

    @classmethod
    def empty(cls, offset: int, count: int, grid: Floats, demes: int) -> "Runs":
        outcome, path = np.full(count, WAITING, np.int8), np.full((count, len(grid), demes), -1, np.int32)
        return cls(offset, outcome, np.zeros(count), np.zeros(count, np.int64), grid, path)


def links(model: Model) -> Links:
    network, size = model._network.expanded, start.deme_sizes(model)
    to, source, rate, home = network.flows(entries.floats)
    weight, demes = rate / (size[to] - home), np.arange(len(size))
    for k, rates in enumerate(network.mutation or ()):
        to, source = np.r_[to, demes], np.r_[source, np.full(len(size), len(size) + k)]
        weight = np.r_[weight, entries.floats(rates) / size.sum()]
    order = np.lexsort((source, to))
    order = order[weight[order] > 0]
    return Links(size, np.searchsorted(to[order], np.arange(len(size) + 1)), to[order], source[order], weight[order])


def fitness(model: Model) -> Floats:
    return entries.floats(entries.each(lambda a: 1 + model.s * a, entries.exact(model._network.expanded.alpha)))


def chances(model: Model, size: Integers) -> tuple[Floats, Integers]:
    """Rows of the chances that a parent is A and B, and the row for no A in each deme and the two extra ones."""
    kinds: dict[tuple[Any, int], int] = {}
    demes = list(zip(model._network.expanded.alpha.tolist(), size.tolist(), strict=True))
    length = 2
    for kind in demes:
        if kind not in kinds:
            kinds[kind], length = length, length + kind[1] + 1
    if length > MAX_TABLE:
        raise SkerryError(
            f"the simulator would need a table of {length:,} counts, and the limit is {MAX_TABLE:,}; use smaller demes"
        )
    alphas = entries.exact(np.array([alpha for alpha, _ in kinds]))
    rows = [np.column_stack(parents(a, model.s, n, DOUBLES)) for a, (_, n) in zip(alphas, kinds, strict=True)]
    return np.concatenate([np.eye(2), *rows]), np.array([*(kinds[kind] for kind in demes), 0, 1])
