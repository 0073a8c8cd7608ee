"""The state space of an exact chain: its states as counts, its stopping sets, and the Markov operator on it.

Three files list the states: `lumped.py` for single events in demes of fixed size, `multinomial.py` for whole
generations, and `reachable.py` for counts without a bound.
"""

from abc import ABC, abstractmethod

import sympy as sp

from ...model.caching import cached_property
from ...model.entries import Booleans, Entries, Integers
from ..arithmetic import Arithmetic
from ..markov.operators import MarkovOperator, StoppingSets, TooManyStates, transient_states
from ..rates.rates import RatesByDeme

MAX_COUNTS = 40_000_000  # states times types


def too_many(size: str, limit: str) -> TooManyStates:
    """Return the error for a chain of this size, which is over this limit."""
    return TooManyStates(
        f"the exact chain has {size}, and the limit is {limit}; use smaller or fewer demes, or simulate, "
        "which samples the same process"
    )


class StateSpace(ABC):
    """The `count` states of a model. Nothing large is allocated until `counts` or `operator` is asked for."""

    count: int

    def __init__(self, demes: RatesByDeme) -> None:
        self.demes, self.sizes = demes, demes.sizes

    @cached_property
    @abstractmethod
    def counts(self) -> Entries:
        """The count of each type in each state, as [state, type]."""

    @abstractmethod
    def index(self, counts: Integers) -> int:
        """Return the number of the state with these counts."""

    @abstractmethod
    def _operator(self, arithmetic: Arithmetic) -> MarkovOperator: ...

    def operator(self, arithmetic: Arithmetic) -> MarkovOperator:
        """Return the rate matrix or the step matrix, or raise TooManyStates."""
        self._require_room(arithmetic)
        return self._operator(arithmetic)

    def _require_room(self, arithmetic: Arithmetic) -> None:
        if self.count > self.max_states(arithmetic):
            count = f"{self.count:,}" if self.count < 1e15 else str(sp.Integer(self.count).n(3))
            raise too_many(f"{count} states", self.limit_in_words(arithmetic))

    @cached_property
    def stopping_sets(self) -> StoppingSets:
        """The states in which neither allele is left, only A, and only B."""
        has_A, has_B = self.has_alleles(self.counts)
        return {"extinction": ~(has_A | has_B), "fixation": has_A & ~has_B, "loss": has_B & ~has_A}

    @cached_property
    def is_polymorphic(self) -> Booleans:
        """Whether each state holds both alleles."""
        return transient_states(self.stopping_sets)

    def has_alleles(self, counts: Integers) -> list[Booleans]:
        """Return whether each of the states [state, type] holds an A, and whether it holds a B."""
        return [allele.held(counts, self.sizes) > 0 for allele in (self.demes.types.A, self.demes.types.B)]

    def max_states(self, arithmetic: Arithmetic) -> int:
        """Return the most states that can be solved in this arithmetic."""
        return min(arithmetic.max_states, MAX_COUNTS // len(self.sizes))

    def limit_in_words(self, arithmetic: Arithmetic) -> str:
        """Return the limit on the states, with its reason, for a message."""
        most = self.max_states(arithmetic)
        if most != MAX_COUNTS // len(self.sizes):
            return f"{most:,} {arithmetic.name}"
        return f"{MAX_COUNTS:,} counts in all states together, so {most:,} states of {len(self.sizes)} counts each"
