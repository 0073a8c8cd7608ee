"""The chain of single events in demes of fixed size, with exchangeable demes lumped. Each deme is one type here.

A state lists the counts of each class of exchangeable demes in rising order. Its rank within a class is that of the
combinatorial number system, the sum of C(n_k + k, k + 1), and the ranks of the classes are the digits of its index.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from itertools import combinations_with_replacement
from math import comb, prod
from typing import NamedTuple

import numpy as np

from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Entries, Integers
from ..arithmetic import DOUBLES, Arithmetic
from ..linalg.elimination import SparseEntries
from ..markov.operators import RateMatrix
from ..rates.rates import InstanceRate, Rate, RatesByDeme, RateValues
from .state_space import StateSpace, too_many

MAX_DEMES = 200

_Jump = tuple[tuple[int, int], ...]  # each deme that changes, and by how much
_Tie = tuple[int, tuple[int, ...]]  # a label for how a rule ties some demes together, and those demes


class _Transitions(NamedTuple):
    """The states in which a jump is evaluated, where it leads from each, and for how many demes it stands there."""

    states: Integers
    targets: Integers
    multiplicity: Integers | None


class LumpedStates(StateSpace):
    """All the states of demes of fixed size, but for the order of exchangeable demes."""

    def __init__(self, model: Description) -> None:
        if not model.D.is_Integer or model.D > MAX_DEMES:
            raise too_many(f"{model.D} demes, with at least 3 states each", f"{MAX_DEMES} demes")
        super().__init__(RatesByDeme(model))
        self.classes = _exchangeable_classes(self.demes)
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
        """The counts [state, deme]. Each deme's counts lie together in memory."""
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
        """Yield the entries of the rate matrix for each jump, summed over all the instances that cause it."""
        tables: dict[Rate, RateValues] = {}
        causes_of: dict[_Jump, list[InstanceRate]] = {}
        for cause in self.demes.instance_rates():
            jump = tuple((deme, step) for deme, step in zip(cause.types, cause.rate.jump, strict=True) if step)
            causes_of.setdefault(jump, []).append(cause)
        for jump, causes in causes_of.items():
            transitions = self._transitions(jump)
            counts = self.counts if len(transitions.states) == self.count else self.counts[transitions.states]
            total, possible = arithmetic.number(0), np.zeros(len(counts), bool)
            for cause in causes:
                values = self._values(cause, counts, arithmetic, tables)
                total = values.rate * arithmetic.number(cause.weight) + total
                possible |= values.positive
            if transitions.multiplicity is not None:
                total = total * arithmetic.array(transitions.multiplicity)
            if arithmetic is DOUBLES:
                possible &= total > 0  # a product may have underflowed
            rows, columns = (part[possible].astype(np.int32) for part in (transitions.states, transitions.targets))
            yield SparseEntries(rows, columns, total[possible])

    def _transitions(self, jump: _Jump) -> _Transitions:
        deme, step = jump[0]
        if len(self.classes[self._class_of[deme]]) > 1:
            return self._transitions_in_a_class(deme, step)
        states = np.arange(self.count)
        shift = sum(step * self._strides[self._class_of[deme]] for deme, step in jump)
        return _Transitions(states, states + shift, None)

    def _transitions_in_a_class(self, deme: int, step: int) -> _Transitions:
        """Return the transitions in which one deme of a class gains or loses one.

        Among demes with equal counts the outermost moves for all, which keeps the counts in order.
        """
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
        return _Transitions(states, targets, equals)

    def _values(
        self, cause: InstanceRate, counts: Integers, arithmetic: Arithmetic, tables: dict[Rate, RateValues]
    ) -> RateValues:
        """Return a rate in these states. One that reads only a few demes is tabulated once, and then looked up."""
        rate = cause.rate
        shape = [size + 1 for size in rate.sizes]
        if prod(shape) >= self.count:
            return cause.at(counts, arithmetic)
        if rate not in tables:
            tables[rate] = rate.at(np.indices(shape).reshape(len(shape), -1).T, cause.labels, arithmetic)
        place = np.ravel_multi_index([counts[:, deme] for deme in cause.types], shape)
        return RateValues(tables[rate].rate[place], tables[rate].positive[place])


def _exchangeable_classes(demes: RatesByDeme) -> list[list[int]]:
    """Return the classes of demes within which any swap maps every instance of a rule to one with the same weight.

    The lumped chain moves one count by one at a time, so a model with other jumps has a class for each deme.
    """
    model, types, count = demes.model, demes.types, len(demes.sizes)
    jumps = (step.jump for placement in model.placements if len(placement) for step in placement.rule.transitions)
    if any(sum(map(abs, jump)) != 1 for jump in jumps):
        return [[deme] for deme in range(count)]
    ties = Counter(_ties(model))
    ties_of: list[list[_Tie]] = [[] for _ in range(count)]
    for tie in ties:
        for deme in set(tie[1]):
            ties_of[deme].append(tie)
    properties = list(zip(map(demes.habitat, range(count)), *types.A, *types.B, strict=True))

    def may_swap(i: int, j: int) -> bool:
        swap = {i: j, j: i}
        return properties[i] == properties[j] and all(
            ties[label, tuple(swap.get(deme, deme) for deme in tied)] == ties[label, tied]
            for label, tied in (*ties_of[i], *ties_of[j])
        )

    classes: list[list[int]] = []
    for deme in range(count):
        twins = next((members for members in classes if may_swap(members[0], deme)), None)
        if twins is None:
            classes.append([deme])
        else:
            twins.append(deme)
    return classes


def _ties(model: Description) -> Iterator[_Tie]:
    """Yield a tie for each instance of a rule, and one for each link that it takes a mean over."""
    labels: dict[Hashable, int] = {}

    def label(*key: Hashable) -> int:
        return labels.setdefault(key, len(labels))

    for instance in model.instances():
        yield label(id(instance.rule), "instance", instance.weight), instance.types
        for source in instance.sources:
            yield label(id(instance.rule), "mean", source.weight), (*instance.types, source.type)
