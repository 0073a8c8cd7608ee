"""The chain of counts that have no bound: the states that can be reached from the start, below a cut.

The cut limits the number of individuals in each deme. A jump that would pass it does not happen.
"""

from math import prod

import numpy as np

from ...model.caching import cached_property
from ...model.entries import Booleans, Integers
from ..arithmetic import Arithmetic
from ..linalg.elimination import SparseEntries
from ..markov.operators import RateMatrix
from .population import Jump, PopulationBounds
from .state_space import StateSpace, too_many

_AT_ONCE = 2_048  # states whose rates cost little more than those of one


class ReachableStates(StateSpace):
    """`is_cut` says whether the cut prevents any jump.

    Args:
        cut: [deme].
        most: The number of states at which to give up.
        endless: For a stationary distribution: the chain goes on when an allele is lost, and never dies out.
    """

    def __init__(
        self, population: PopulationBounds, cut: Integers, arithmetic: Arithmetic, most: int, endless: bool = False
    ) -> None:
        super().__init__(population.demes)
        self._population, self._cut, self._endless, self.is_cut = population, cut, endless, False
        self._most = min(most, self.most_states(arithmetic))
        self._limit = f"{most:,} here" if most < self.most_states(arithmetic) else self.limit_in_words(arithmetic)
        self._radix = population.highest_counts(cut) + 1
        if prod(self._radix.tolist()) >= 2**63:
            size = f"{len(self._radix):,} counts of up to {self._radix.max() - 1:,}"
            raise too_many(size, "about 1e19 combinations of them")
        self._strides = np.cumprod(np.r_[self._radix[1:], 1][::-1])[::-1]  # a state's key has its counts as digits
        self._keys = self._search(arithmetic)
        self.count = len(self._keys)

    @cached_property
    def counts(self) -> Integers:
        return self._counts_of(self._keys)

    def _counts_of(self, keys: Integers) -> Integers:
        return np.asarray(keys[:, None] // self._strides % self._radix)

    def _goes_on(self, counts: Integers) -> Booleans:
        A, B = self.has_alleles(counts)
        return A | B if self._endless else A & B

    def _is_below_the_cut(self, counts: Integers) -> Booleans:
        return np.asarray((self._population.sizes(counts) <= self._cut).all(axis=1))

    def _is_valid(self, targets: Integers) -> Booleans:
        """But for the cut, whether jumps to these states happen. One that takes too many is refused with the rates."""
        is_possible = np.asarray((targets >= 0).all(axis=1))
        return is_possible & self._goes_on(targets) if self._endless else is_possible

    def _search(self, arithmetic: Arithmetic) -> Integers:
        """Return the rising keys of all states, found breadth first.

        From a few states, each jump is followed many times in a row, so that a long and thin chain takes few rounds.
        """
        newest = [int(self._population.start @ self._strides)]
        seen = set(newest)
        while newest:
            sources, newest = self._counts_of(np.array(newest)), []
            repeats = 1 if self.demes.model.parameters else max(_AT_ONCE // len(sources), 1)
            for jump in self._population.jumps:
                found = set((self._targets(sources, jump, repeats, arithmetic) @ self._strides).tolist()) - seen
                seen |= found
                newest += found
                if len(seen) > self._most:
                    raise too_many(f"over {self._most:,} states within reach", self._limit)
        return np.sort(np.fromiter(seen, np.int64, len(seen)))

    def _targets(self, sources: Integers, jump: Jump, repeats: int, arithmetic: Arithmetic) -> Integers:
        """Return the states [target, type] to which a jump leads, when it happens up to so many times in a row."""
        before = (sources[:, None] + np.arange(repeats)[:, None] * jump.step).reshape(-1, len(jump.step))
        after = before + jump.step
        happens = self._goes_on(before) & self._is_valid(after)
        happens[happens] = self._has_a_rate(jump, before[happens], arithmetic)

        def from_a_source(steps: Booleans) -> Booleans:
            return np.asarray(np.logical_and.accumulate(steps.reshape(-1, repeats), axis=1).ravel())

        reached = from_a_source(happens & self._is_below_the_cut(after))
        self.is_cut |= bool((from_a_source(happens) != reached).any())
        return np.asarray(after[reached])

    def _has_a_rate(self, jump: Jump, counts: Integers, arithmetic: Arithmetic) -> Booleans:
        """With values, nothing is checked here, as the chain may never come to these states."""
        if self.demes.model.parameters:
            return jump.rate.at(counts[:, jump.read], self.demes.names(jump.read), arithmetic).positive
        return jump.rate.as_simulated(counts[:, jump.read]) > 0

    def index(self, counts: Integers) -> int:
        return int(np.searchsorted(self._keys, counts @ self._strides))

    def _operator(self, arithmetic: Arithmetic) -> RateMatrix:
        states = np.flatnonzero(self._goes_on(self.counts))
        counts, parts = self.counts[states], []
        for jump in self._population.jumps:
            values = jump.rate.at(counts[:, jump.read], self.demes.names(jump.read), arithmetic)
            happens = np.flatnonzero(values.positive)
            targets = counts[happens] + jump.step
            keys = targets @ self._strides
            columns = np.minimum(np.searchsorted(self._keys, keys), self.count - 1)
            kept = self._is_below_the_cut(targets) & self._is_valid(targets) & (self._keys[columns] == keys)
            rates = values.rate[happens[kept]] * arithmetic.number(jump.weight)
            parts.append(SparseEntries(states[happens[kept]].astype(np.int32), columns[kept].astype(np.int32), rates))
        return RateMatrix.of_parts(parts, self.count, arithmetic)
