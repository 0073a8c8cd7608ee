"""The states of the individual-based model and the rates between them, with exchangeable demes lumped.

A state lists the counts of each class of exchangeable demes in rising order. Its rank within a class is that of the
combinatorial number system, the sum of C(n_k + k, k + 1), and the ranks of the classes are the digits of its index.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from math import comb, prod
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Entries, Integers
from ..arithmetic import DOUBLES, Arithmetic
from ..linalg.elimination import SparseEntries
from ..markov.operators import RateMatrix
from ..rates.rates import Rate, RatesByDeme, RateValues
from . import lumping
from .state_space import StateSpace, too_many

MAX_DEMES = 200

Jump = tuple[tuple[int, int], ...]  # each deme that changes, and by how much


class _Cause(NamedTuple):
    """One of the ways in which a jump comes about."""

    weight: sp.Expr
    rate: Rate
    demes: list[int]  # that the rate reads


class _Movers(NamedTuple):
    """The states in which a jump is looked at, where it leads from each, and for how many demes it stands there."""

    states: Integers
    targets: Integers
    multiplicity: Integers | None


class LumpedStates(StateSpace):
    """All the states of demes of fixed size, but for the order of exchangeable demes."""

    def __init__(self, model: Description) -> None:
        if not model.D.is_Integer or model.D > MAX_DEMES:
            raise too_many(f"{model.D} demes, with at least 3 states each", f"{MAX_DEMES} demes")
        super().__init__(RatesByDeme(model))
        self._copies = list(self.demes.model.instances())
        self._kinds = [self.demes.habitat(deme) for deme in range(len(self.sizes))]
        self.classes = lumping.exchangeable(self.demes, self._copies, self._kinds)
        self._lengths = [comb(int(self.sizes[members[0]]) + len(members), len(members)) for members in self.classes]
        self._strides = [prod(self._lengths[k + 1 :]) for k in range(len(self.classes))]
        self._class_of = {deme: k for k, members in enumerate(self.classes) for deme in members}
        self.count = prod(self._lengths)

    def index(self, counts: Integers) -> int:
        index = 0
        for members, stride in zip(self.classes, self._strides, strict=True):
            rising = sorted(counts[members].tolist())
            index += stride * sum(comb(count + k, k + 1) for k, count in enumerate(rising))
        return index

    @cached_property
    def counts(self) -> Entries:
        """[state, deme]. Each deme's counts lie together in memory."""
        counts = np.empty((len(self.sizes), self.count), np.int32)
        index = np.arange(self.count)
        for members, length, stride in zip(self.classes, self._lengths, self._strides, strict=True):
            falling = combinations_with_replacement(range(self.sizes[members[0]], -1, -1), len(members))
            # Those come from the last rank to the first, each with its counts falling, so both axes are reversed.
            by_rank = np.flip(np.array(list(falling), np.int32))
            counts[members] = by_rank[index // stride % length].T
        return counts.T

    def _operator(self, arithmetic: Arithmetic) -> RateMatrix:
        return RateMatrix.of_parts(self._by_jump(arithmetic), self.count, arithmetic)

    def _by_jump(self, arithmetic: Arithmetic) -> Iterator[SparseEntries]:
        tables: dict[Rate, RateValues] = {}
        for jump, causes in self._causes().items():
            movers = self._movers(jump)
            counts = self.counts if len(movers.states) == self.count else self.counts[movers.states]
            total, possible = arithmetic.number(0), np.zeros(len(counts), bool)
            for cause in causes:
                values = self._values(cause, counts, arithmetic, tables)
                total = values.rate * arithmetic.number(cause.weight) + total
                possible |= values.positive
            if movers.multiplicity is not None:
                total = total * arithmetic.array(movers.multiplicity)
            if arithmetic is DOUBLES:
                possible &= total > 0  # a product may have underflowed
            rows, columns = (part[possible].astype(np.int32) for part in (movers.states, movers.targets))
            yield SparseEntries(rows, columns, total[possible])

    def _causes(self) -> dict[Jump, list[_Cause]]:
        causes: dict[Jump, list[_Cause]] = {}
        for copy in self._copies:
            demes, rates = self.demes.rates(copy, self._kinds)
            for rate in rates:
                jump = tuple((deme, step) for deme, step in zip(demes, rate.jump, strict=True) if step)
                causes.setdefault(jump, []).append(_Cause(copy.weight, rate, demes))
        return causes

    def _movers(self, jump: Jump) -> _Movers:
        deme, step = jump[0]
        if len(self.classes[self._class_of[deme]]) > 1:
            return self._movers_in_a_class(deme, step)
        states = np.arange(self.count)
        shift = sum(step * self._strides[self._class_of[deme]] for deme, step in jump)
        return _Movers(states, states + shift, None)

    def _movers_in_a_class(self, deme: int, step: int) -> _Movers:
        """Among demes with equal counts the outermost moves for all, which keeps the counts in order."""
        members, stride = self.classes[self._class_of[deme]], self._strides[self._class_of[deme]]
        k = members.index(deme)
        if 0 <= k + step < len(members):
            blocked = self.counts[:, deme] == self.counts[:, members[k + step]]
        else:
            blocked = self.counts[:, deme] == (self.sizes[deme] if step > 0 else 0)
        states = np.flatnonzero(~blocked)
        count = self.counts[states, deme]
        part_of_index = stride * np.array([comb(n + k, k + 1) for n in range(self.sizes[deme] + 1)])
        targets = states + part_of_index[count + step] - part_of_index[count]
        equals = (self.counts[np.ix_(states, np.array(members))] == count[:, None]).sum(axis=1)
        return _Movers(states, targets, equals)

    def _values(
        self, cause: _Cause, counts: Integers, arithmetic: Arithmetic, tables: dict[Rate, RateValues]
    ) -> RateValues:
        """A rate that reads only a few of the demes is worked out once for all their counts, and then looked up."""
        rate, names = cause.rate, self.demes.names(cause.demes)
        shape = [size + 1 for size in rate.sizes]
        if prod(shape) >= self.count:
            return rate.at(counts[:, cause.demes], names, arithmetic)
        if rate not in tables:
            tables[rate] = rate.at(np.indices(shape).reshape(len(shape), -1).T, names, arithmetic)
        place = np.ravel_multi_index([counts[:, deme] for deme in cause.demes], shape)
        return RateValues(tables[rate].rate[place], tables[rate].positive[place])
