"""The chain of counts that have no bound: the states that can be reached from the start, below a cut.

The cut limits the number of individuals in each deme. A jump that would pass it does not happen.
"""

from collections.abc import Iterator
from math import comb, prod
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...model import conservation
from ...model.entries import Booleans, Integers
from ..elimination import Rates
from .arithmetic import Arithmetic
from .chain import JumpChain, too_many
from .rates import Demes, Rate

_HOPELESS = 100  # times the limit; a chain that seems larger than that is refused without a search


class _Jump(NamedTuple):
    """One transition of one copy. `step` is the change in the count of every type."""

    weight: sp.Expr
    rate: Rate
    read: list[int]
    step: Integers


class Reachable(JumpChain):
    """`is_cut` says whether the cut prevents any jump.

    Args:
        cut: [deme].
        most: The number of states at which to give up.
        endless: For a stationary distribution: the chain goes on when an allele is lost, and never dies out.
    """

    def __init__(
        self, demes: Demes, start: Integers, cut: Integers, arithmetic: Arithmetic, most: int, endless: bool = False
    ) -> None:
        super().__init__(demes)
        self._cut, self._endless, self.is_cut = cut, endless, False
        self._most = min(most, self.most_states(arithmetic))
        self._limit = f"{most:,} here" if most < self.most_states(arithmetic) else self.limit_in_words(arithmetic)
        self._require_hope(start)
        radix = np.repeat(cut + 1, demes.types.per_node)
        self._strides = np.cumprod(np.r_[radix[1:], 1][::-1])[::-1]  # a state's key has its counts as digits
        self._jumps = list(self._all_jumps())
        self._counts = self._search(start, arithmetic)
        self._keys = self.counts @ self._strides
        self.count = len(self.counts)

    @property
    def counts(self) -> Integers:
        return self._counts

    def _refusal(self) -> Exception:
        return too_many(f"over {self._most:,} states within reach", self._limit)

    def _require_hope(self, start: Integers) -> None:
        """A population can nearly always shrink, so the states with fewer individuals show the chain's least size."""
        types = self.demes.types
        keys = prod(int(cut) + 1 for cut in self._cut) ** types.per_node
        if keys >= 2**63:
            raise too_many(f"{len(types):,} counts of up to {self._cut.max():,}", "about 1e19 combinations of them")
        laws = conservation.conserved(self.demes.model)
        free = types.per_node - len(laws.in_each_deme)
        smaller = prod(comb(int(total) + free, free) for total in types.by_node(start))
        if smaller > _HOPELESS * self._most * (int(start.sum()) + 1) ** len(laws.over_all):
            raise self._refusal()

    def _all_jumps(self) -> Iterator[_Jump]:
        for copy in self.demes.model.copies():
            read, rates = self.demes.rates(copy)
            for rate in rates:
                step = np.zeros(len(self.sizes), np.int64)
                step[read] = rate.jump
                yield _Jump(copy.weight, rate, read, step)

    def _goes_on(self, counts: Integers) -> Booleans:
        A, B = (allele.held(counts, self.sizes) > 0 for allele in (self.demes.types.A, self.demes.types.B))
        return A | B if self._endless else A & B

    def _allowed(self, targets: Integers) -> Booleans:
        """Whether jumps to these states happen. One that takes more than there are is refused with the rates."""
        below = (self.demes.types.by_node(targets) <= self._cut).all(axis=1)
        self.is_cut |= not below.all()
        allowed: Booleans = np.asarray(below & (targets >= 0).all(axis=1))
        return allowed & self._goes_on(targets) if self._endless else allowed

    def _search(self, start: Integers, arithmetic: Arithmetic) -> Integers:
        """Breadth first. The states come out in the order of their keys."""
        seen, layers = {int(start @ self._strides)}, [start[None]]
        while len(layers[-1]):
            going = layers[-1][self._goes_on(layers[-1])]
            targets = np.vstack([going[self._can_happen(jump, going, arithmetic)] + jump.step for jump in self._jumps])
            targets = targets[self._allowed(targets)]
            keys, first = np.unique(targets @ self._strides, return_index=True)
            is_new = np.array([key not in seen for key in keys.tolist()], bool)
            seen.update(keys[is_new].tolist())
            if len(seen) > self._most:
                raise self._refusal()
            layers.append(targets[first[is_new]])
        counts = np.vstack(layers)
        return counts[np.argsort(counts @ self._strides)]

    def _can_happen(self, jump: _Jump, counts: Integers, arithmetic: Arithmetic) -> Booleans:
        if self.demes.model.parameters:
            return jump.rate.at(counts[:, jump.read], self.demes.names(jump.read), arithmetic).positive
        return jump.rate.as_simulated(counts[:, jump.read]) > 0

    def index(self, counts: Integers) -> int:
        return int(np.searchsorted(self._keys, counts @ self._strides))

    def rates(self, arithmetic: Arithmetic) -> Rates:
        states = np.flatnonzero(self._goes_on(self.counts))
        counts, parts = self.counts[states], []
        for jump in self._jumps:
            values = jump.rate.at(counts[:, jump.read], self.demes.names(jump.read), arithmetic)
            happens = np.flatnonzero(values.positive)
            targets = counts[happens] + jump.step
            keys = targets @ self._strides
            columns = np.minimum(np.searchsorted(self._keys, keys), self.count - 1)
            kept = self._allowed(targets) & (self._keys[columns] == keys)
            rates = values.rate[happens[kept]] * arithmetic.number(jump.weight)
            parts.append(Rates(states[happens[kept]].astype(np.int32), columns[kept].astype(np.int32), rates))
        return Rates(*map(np.concatenate, zip(*parts, strict=True)))
