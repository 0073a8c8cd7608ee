"""What every exact chain has: its states as counts, and those among them in which the contest is over."""

from abc import ABC, abstractmethod

import numpy as np
import sympy as sp

from ...model.caching import cached_property
from ...model.entries import Booleans, Entries, Integers
from ...model.errors import SkerryError
from ..linalg.elimination import SparseEntries
from ..rates.arithmetic import Arithmetic
from ..rates.rates import RatesByDeme

MAX_COUNTS = 40_000_000  # states times types


class TooManyStates(SkerryError):
    """The exact chain does not fit."""


def too_many(size: str, limit: str) -> TooManyStates:
    return TooManyStates(
        f"the exact chain has {size}, and the limit is {limit}; use smaller or fewer demes, or simulate, "
        "which samples the same process"
    )


class Chain(ABC):
    """`count` is the number of states, and `counts` [state, type] lists them."""

    count: int

    def __init__(self, demes: RatesByDeme) -> None:
        self.demes, self.sizes = demes, demes.sizes

    @property
    @abstractmethod
    def counts(self) -> Entries: ...

    @abstractmethod
    def index(self, counts: Integers) -> int:
        """Of the state with these counts."""

    def most_states(self, arithmetic: Arithmetic) -> int:
        return min(arithmetic.most_states, MAX_COUNTS // len(self.sizes))

    def limit_in_words(self, arithmetic: Arithmetic) -> str:
        most = self.most_states(arithmetic)
        if most != MAX_COUNTS // len(self.sizes):
            return f"{most:,} {arithmetic.name}"
        return f"{MAX_COUNTS:,} counts in all states together, so {most:,} states of {len(self.sizes)} counts each"

    def require(self, arithmetic: Arithmetic) -> None:
        most = self.most_states(arithmetic)
        if self.count > most:
            count = f"{self.count:,}" if self.count < 1e15 else str(sp.Integer(self.count).n(3))
            raise too_many(f"{count} states", self.limit_in_words(arithmetic))

    @cached_property
    def _has_A(self) -> Booleans:
        return np.asarray(self.demes.types.A.held(self.counts, self.sizes) > 0)

    @cached_property
    def _has_B(self) -> Booleans:
        return np.asarray(self.demes.types.B.held(self.counts, self.sizes) > 0)

    @cached_property
    def lost(self) -> Booleans:
        return self._has_B & ~self._has_A

    @cached_property
    def fixed(self) -> Booleans:
        return self._has_A & ~self._has_B

    @cached_property
    def extinct(self) -> Booleans:
        return ~(self._has_A | self._has_B)

    @cached_property
    def inner(self) -> Booleans:
        return self._has_A & self._has_B


class JumpChain(Chain):
    """One in continuous time."""

    @abstractmethod
    def rates(self, arithmetic: Arithmetic) -> SparseEntries: ...
