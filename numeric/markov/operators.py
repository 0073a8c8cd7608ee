"""One interface for the rate matrix of a chain in continuous time, and the step matrix of one in generations.

With w_ij for the rates, or for the probabilities of one step, both are the operator

    (L f)_i = sum_j w_ij (f_j - f_i).

On the transient states, those outside the stopping sets, A = -L has an inverse: the fundamental matrix, whose entry
(i, j) is the mean time spent in j from i (Kemeny and Snell 1960). Absorption is solved with that alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...model.entries import Booleans, Entries, Floats
from ...model.errors import SkerryError
from ..arithmetic import DOUBLES, Arithmetic
from ..linalg.elimination import Elimination, SparseEntries, inverted, levels, pattern, reaching
from ..linalg.solver import TINY, ErgodicGenerator, Solver
from . import rescaling
from .rescaling import Outcome

MAX_WIDTH = 250  # states in a cross-section, for anything but doubles

StoppingSets = Mapping[str, Booleans]  # for each named outcome, whether each state belongs to it


class TooManyStates(SkerryError):
    """The error for a chain that is too large to solve."""


class TransientChain(ABC):
    """A chain on its transient states. `exits` has the rates, or probabilities, from each into each stopping set."""

    exits: dict[str, Entries]

    @abstractmethod
    def solve(self, b: Entries, guess: Entries | None = None) -> Entries:
        """Return the mean integral of b over time until absorption, from each state. A guess may save iterations."""

    def floor(self, longest_time: float) -> float:
        """Return the least probability that doubles give accurately, together with its mean time."""
        return 1e10 * TINY * max(longest_time, 1)

    def below_floor(self, outcome: Outcome, name: str, floor: float, initial: int | None) -> Outcome:
        """Return an outcome whose probabilities below the floor are solved again, or else marked as out of reach.

        Numbers other than doubles have no floor.
        """
        return outcome


class MarkovOperator(ABC):
    """The operator L of a finite chain, with entries in the given arithmetic."""

    arithmetic: Arithmetic
    is_discrete: bool

    @abstractmethod
    def stopped_at(self, stopping_sets: StoppingSets) -> TransientChain:
        """Return the chain that ends on entering any of these sets, whatever rates lead out of them."""

    @abstractmethod
    def stationary(self) -> Floats:
        """Return the long-run probability of each state, in doubles."""


def transient_states(stopping_sets: StoppingSets) -> Booleans:
    """Return whether each state is outside all the stopping sets."""
    return np.asarray(~np.any(list(stopping_sets.values()), axis=0))


@dataclass(frozen=True)
class RateMatrix(MarkovOperator):
    """A sparse chain in continuous time, with these rates among `size` states."""

    rates: SparseEntries
    size: int
    arithmetic: Arithmetic = DOUBLES
    is_discrete = False

    @classmethod
    def of_parts(cls, parts: Iterable[SparseEntries], size: int, arithmetic: Arithmetic) -> "RateMatrix":
        """Return the sum of several sets of rates, such as one for each jump."""
        return cls(SparseEntries(*map(np.concatenate, zip(*parts, strict=True))), size, arithmetic)

    def stopped_at(self, stopping_sets: StoppingSets) -> TransientChain:
        (rows, columns, values), transient = self.rates, transient_states(stopping_sets)
        self._require_absorption(transient)
        place, from_transient = np.cumsum(transient, dtype=np.int32) - 1, transient[rows]
        (zero,) = self.arithmetic.array(np.arange(1))
        exits = {}
        for name, members in stopping_sets.items():
            exits[name], entering = np.full(place[-1] + 1, zero), from_transient & members[columns]
            np.add.at(exits[name], place[rows[entering]], values[entering])
        staying = from_transient & transient[columns]
        among = SparseEntries(place[rows[staying]], place[columns[staying]], values[staying])
        if self.arithmetic is DOUBLES:
            return _IterativeChain(among, exits)
        width = np.bincount(levels(pattern(among, place[-1] + 1))).max()
        if width > MAX_WIDTH:
            raise TooManyStates(
                f"the exact chain has {self.size:,} states, {width:,} across, and the limit {self.arithmetic.name} is "
                f"{MAX_WIDTH} across; use double precision, or smaller demes"
            )
        return _EliminatedChain(among, exits)

    def _require_absorption(self, transient: Booleans) -> None:
        links = self.rates._replace(values=np.ones(len(self.rates.rows))).matrix(self.size)
        if not reaching(links, np.flatnonzero(~transient)).all():
            raise SkerryError("from some states this process is never absorbed; check its rates")

    def stationary(self) -> Floats:
        """Return the stationary distribution on the one closed class of states, and 0 elsewhere.

        An isolated state, which nothing enters or leaves, has no part in the long run.
        """
        (rows, columns, _), matrix = self.rates, self.rates.matrix(self.size)
        _, label = connected_components(matrix, connection="strong")
        is_linked = np.full(self.size, self.size == 1)
        is_linked[rows] = is_linked[columns] = True
        leaving = label[rows] != label[columns]
        closed = np.setdiff1d(label[is_linked], label[rows][leaving])
        if len(closed) != 1:
            raise SkerryError("this process has no single stationary distribution; add mutation in both directions")
        linked = matrix if is_linked.all() else matrix[is_linked][:, is_linked]
        probabilities = np.zeros(self.size)
        probabilities[is_linked] = ErgodicGenerator(linked, np.flatnonzero(label[is_linked] == closed[0])).stationary
        return probabilities


@dataclass(frozen=True)
class StepMatrix(MarkovOperator):
    """A dense chain in generations, where `step[i, j]` is the probability of state j one generation after state i.

    `is_possible[i, j]` tells a step that has underflowed from one that cannot happen.
    """

    step: Entries
    is_possible: Booleans
    arithmetic: Arithmetic = DOUBLES
    is_discrete = True

    def stopped_at(self, stopping_sets: StoppingSets) -> TransientChain:
        transient = transient_states(stopping_sets)
        (zero,) = self.arithmetic.array(np.arange(1))
        exits = {
            name: self.step[np.ix_(transient, members)].sum(axis=1, initial=zero)
            for name, members in stopping_sets.items()
        }
        return _DenseChain(self, stopping_sets, exits)

    def stationary(self) -> Floats:
        """Return the mean visits to each state between two visits to a likely one, normalised."""
        step, weights = self.step, np.ones(len(self.step))
        for _ in range(50):
            weights = weights @ step
        likely = int(np.argmax(weights))
        rest = np.arange(len(step)) != likely
        with np.errstate(all="ignore"):
            weights[rest] = step[likely, rest] @ inverted(step[np.ix_(rest, rest)], step[rest, likely])
            weights[likely] = 1
            weights /= weights.sum()
        if not np.isfinite(weights).all():
            raise SkerryError("the stationary distribution of this chain is beyond double precision; use smaller demes")
        return weights


class _IterativeChain(TransientChain):
    """A transient chain with sparse rates in doubles, which `Solver` solves."""

    def __init__(self, rates: SparseEntries, exits: dict[str, Entries]) -> None:
        total = np.sum(list(exits.values()), axis=0)
        self.exits, self._solver = exits, Solver(rates.matrix(len(total)), total)

    def solve(self, b: Entries, guess: Entries | None = None) -> Entries:
        return self._solver.solve(b, guess=guess)

    def floor(self, longest_time: float) -> float:
        fastest, slowest = float(self._solver.out.max()), float(self._solver.out.min())
        floors = [  # none of these may underflow
            1e10 * TINY,  # the probability itself
            1e10 * TINY * fastest,  # its time, which is at least probability/fastest
            1e-10 * TINY / slowest,  # its product with a rate
            1e-10 * TINY * longest_time * fastest,  # the rate at which a long-lived group of states ends in the outcome
        ]
        return float(np.max(floors))

    def below_floor(self, outcome: Outcome, name: str, floor: float, initial: int | None) -> Outcome:
        if not self.exits[name].any():
            return outcome
        return rescaling.rescaled(self._solver, self.exits[name], outcome, floor, initial)


class _EliminatedChain(TransientChain):
    """A transient chain with sparse rates in numbers that neither underflow nor overflow, solved by elimination."""

    def __init__(self, rates: SparseEntries, exits: dict[str, Entries]) -> None:
        self.exits, self._elimination = exits, Elimination(rates, np.sum(list(exits.values()), axis=0))

    def solve(self, b: Entries, guess: Entries | None = None) -> Entries:
        return self._elimination.solve(b)


class _DenseChain(TransientChain):
    """A transient chain with a step matrix in any arithmetic, solved by forming its fundamental matrix."""

    def __init__(self, whole: StepMatrix, stopping_sets: StoppingSets, exits: dict[str, Entries]) -> None:
        self.exits, self._links, self._stopping_sets = exits, whole.is_possible, stopping_sets
        self._transient = transient_states(stopping_sets)
        step = whole.step[np.ix_(self._transient, self._transient)]
        with np.errstate(all="ignore"):
            self._fundamental = inverted(step, np.sum(list(exits.values()), axis=0))

    def solve(self, b: Entries, guess: Entries | None = None) -> Entries:
        with np.errstate(all="ignore"):
            return np.asarray(self._fundamental @ b)

    def below_floor(self, outcome: Outcome, name: str, floor: float, initial: int | None) -> Outcome:
        """Mark the probabilities below the floor as out of reach, since those of single steps have underflowed too."""
        newest, leads_there = self._stopping_sets[name], np.zeros_like(self._transient)
        while newest.any():
            newest = self._links[:, newest].any(axis=1) & self._transient & ~leads_there
            leads_there |= newest
        return replace(outcome, out_of_reach=leads_there[self._transient] & (outcome.probability < floor))
