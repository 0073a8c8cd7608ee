"""The states and the rates of the individual-based model, with exchangeable demes lumped.

Demes are exchangeable if swapping them changes nothing. A state then lists their counts in rising
order, and its index is its rank in the combinatorial number system. State 0 has no A, the last only A.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement
from math import comb, prod

import numpy as np
import sympy as sp

from ...model import entries, start, validation
from ...model.entries import Entries, Integers
from ...model.errors import SkerryError
from ...model.expressions import FREQUENCY
from ...model.model import Model
from ...model.process import Process
from ..elimination import Rates
from . import rates as own_rates
from .arithmetic import DOUBLES, Arithmetic

MAX_DEMES = 200
MAX_COUNTS = 40_000_000  # states times demes

Move = tuple[Integers, Integers, Entries]


class TooManyStates(SkerryError):
    """The exact chain does not fit."""


class States:
    """Nothing large is allocated until `counts` or `rates` is asked for."""

    def __init__(self, model: Model | Process) -> None:
        if not model.D.is_Integer or model.D > MAX_DEMES:
            raise _too_many(f"{model.D} demes, with at least 3 states each", f"{MAX_DEMES} demes")
        self.model, self.sizes = model, start.deme_sizes(model)
        self.classes = _exchangeable(model) if isinstance(model, Model) else [[k] for k in range(len(self.sizes))]
        self._lengths = [comb(int(self.sizes[demes[0]]) + len(demes), len(demes)) for demes in self.classes]
        self._strides = [prod(self._lengths[k + 1 :]) for k in range(len(self.classes))]
        self.count = prod(self._lengths)

    def require(self, arithmetic: Arithmetic) -> None:
        most = min(arithmetic.most_states, MAX_COUNTS // len(self.sizes))
        if self.count > most:
            count = f"{self.count:,}" if self.count < 1e15 else str(sp.Integer(self.count).n(3))
            raise _too_many(f"{count} states", f"{most:,} {arithmetic.name}")

    def index(self, n: Integers) -> int:
        ranks = (sum(comb(int(x) + k, k + 1) for k, x in enumerate(sorted(n[demes]))) for demes in self.classes)
        return sum(rank * stride for rank, stride in zip(ranks, self._strides, strict=True))

    @cached_property
    def counts(self) -> Entries:
        """The number of A in each deme, for each state."""
        counts, index = np.empty((len(self.sizes), self.count), np.int32), np.arange(self.count)
        for demes, length, stride in zip(self.classes, self._lengths, self._strides, strict=True):
            falling = combinations_with_replacement(range(self.sizes[demes[0]], -1, -1), len(demes))
            counts[demes] = np.array(list(falling), np.int32)[::-1, ::-1][index // stride % length].T
        return counts.T

    def rates(self, arithmetic: Arithmetic) -> Rates:
        model = self.model
        moves = self._moran(model, arithmetic) if isinstance(model, Model) else self._own(model, arithmetic)
        return Rates(*map(np.concatenate, zip(*moves, strict=True)))

    def _moran(self, model: Model, arithmetic: Arithmetic) -> Iterator[Move]:
        """A parent is drawn by fitness, and its offspring replaces anyone else in the deme where it settles."""
        network, n, sizes, number = (model._network.expanded, self.counts.T, self.sizes.tolist(), arithmetic.number)
        whole = arithmetic.array(np.arange(max(sizes) + 1))
        chances = [
            parents(a, model.s, size, arithmetic) for a, size in zip(entries.exact(network.alpha), sizes, strict=True)
        ]
        flows = network.flows(entries.exact)
        mutation = [entries.exact(rates) / sum(sizes) for rates in network.mutation or np.zeros((2, len(sizes)))]
        for demes, stride in zip(self.classes, self._strides, strict=True):
            for k, i in enumerate(demes):
                ranks = np.array([comb(x + k, k + 1) for x in range(sizes[i] + 1)]) * stride
                for allele, step in enumerate((1, -1)):
                    # Among demes with equal counts the outermost moves for all, which keeps the order.
                    limit = n[demes[k + step]] if 0 <= k + step < len(demes) else (sizes[i], 0)[allele]
                    states = np.flatnonzero(n[i] != limit)
                    count = n[i][states]
                    total = number(mutation[allele][i])
                    for j, G in zip(flows.source[flows.to == i], flows.rate[flows.to == i], strict=True):
                        total = chances[j][allele][n[j][states]] * number(G / (sizes[i] - int(i == j))) + total
                    victims = (count if allele else sizes[i] - count) * sum(n[j][states] == count for j in demes)
                    values = (whole[victims] if len(demes) == 1 else arithmetic.array(victims)) * total
                    yield _possible(states, states + ranks[count + step] - ranks[count], values)

    def _own(self, process: Process, arithmetic: Arithmetic) -> Iterator[Move]:
        for jump, states, values in own_rates.transitions(process, self.counts, self.sizes, arithmetic):
            yield _possible(states, states + np.dot(jump, self._strides), values)


def parents(alpha: sp.Expr, s: sp.Expr, size: int, arithmetic: Arithmetic) -> tuple[Entries, Entries]:
    """The chances that a parent is A and that it is B, for each count of A in its deme."""
    n, x = arithmetic.array(np.arange(size + 1)), np.arange(size + 1) / size
    if alpha.free_symbols <= {FREQUENCY} and s.is_number:
        fitness = validation.fitness(alpha, s, x)
    if arithmetic is not DOUBLES:
        fitness = arithmetic.array([1 + s * alpha.subs(FREQUENCY, sp.Rational(k, size)) for k in range(size + 1)])
    total = fitness * n + n[::-1]
    return fitness * n / total, n[::-1] / total


def _possible(sources: Integers, targets: Integers, values: Entries) -> Move:
    keep = values != 0 if values.dtype != object else np.array([bool(x) and x != 0 for x in values], bool)
    return sources[keep].astype(np.int32), targets[keep].astype(np.int32), values[keep]


def _exchangeable(model: Model) -> list[list[int]]:
    network = model._network.expanded
    to, source, rate, _ = network.flows(entries.exact)
    labels: dict[sp.Expr, int] = {}
    G = np.zeros((len(network), len(network)), int)
    G[to, source] = [labels.setdefault(value, len(labels) + 1) for value in rate]
    traits = list(zip(network.beta, network.alpha, *(network.mutation or ()), strict=True))

    def same(i: int, j: int) -> bool:
        swap = np.arange(len(G))
        swap[[i, j]] = j, i
        return traits[i] == traits[j] and np.array_equal(G[i], G[j, swap]) and np.array_equal(G[:, i], G[swap, j])

    classes: list[list[int]] = []
    for i in range(len(G)):
        if (twins := next((demes for demes in classes if same(demes[0], i)), None)) is None:
            classes.append(twins := [])
        twins.append(i)
    return classes


def _too_many(size: str, limit: str) -> TooManyStates:
    return TooManyStates(
        f"the exact chain has {size}, and the limit is {limit}; use smaller or fewer demes, or simulate, "
        "which samples the same process"
    )
