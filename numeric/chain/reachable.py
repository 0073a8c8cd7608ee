"""The chain of counts that have no bound: the states that can be reached from the initial state, below a cut.

The cut limits the number of individuals in each deme. A jump that would pass it does not happen.
"""

from math import prod

import numpy as np
import sympy as sp
from scipy.integrate import LSODA

from ...model import conservation
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Booleans, Floats, Integers
from ...model.initial_state import MAX_INDIVIDUALS
from ..arithmetic import Arithmetic
from ..linalg.elimination import SparseEntries
from ..markov.operators import RateMatrix
from ..rates.rates import InstanceRate, RatesByDeme
from .state_space import StateSpace, too_many

_AT_ONCE = 2_048  # states whose rates cost little more than those of one
_LONGEST = 1e12  # the mean growth is followed for this many times the time in which the counts first turn over
_MOST_STEPS = 2_000  # in following it; more are needed only where the counts oscillate


class PopulationBounds:
    """How large a population of reactions can become: what its conserved totals allow, and where its mean growth leads.

    The `initial` counts set the conserved totals.
    """

    def __init__(self, model: Description, initial: Integers) -> None:
        self.demes, self.initial = RatesByDeme(model), initial
        self._bounds = _bounds_in_each_deme(model, initial)
        self._is_free = np.isinf(self._bounds[: model.types.per_node])  # [local type]

    def sizes(self, counts: Integers | Floats) -> Integers:
        """Return the size [..., deme] that a cut limits: it leaves out the types that a total of that deme bounds."""
        by_deme = counts.reshape(*counts.shape[:-1], counts.shape[-1] // len(self._is_free), len(self._is_free))
        return np.asarray(by_deme @ self._is_free)

    def highest_counts(self, cut: Integers) -> Integers:
        """Return the highest count of each type below a cut [deme]."""
        by_type = np.repeat(cut, self.demes.types.per_node)
        return np.where(np.isinf(self._bounds), by_type, self._bounds).astype(np.int64)

    @cached_property
    def jumps(self) -> list[tuple[InstanceRate, Integers]]:
        """Each transition of each instance, with the change that it makes to the count of every type."""
        return [(term, term.step(len(self.initial))) for term in self.demes.instance_rates()]

    def peak(self, counts: Integers) -> Floats:
        """Return the state with the most individuals on the path of dn/dt = sum(step * rate) from these counts.

        A path that grows without bound is followed until a count has passed MAX_INDIVIDUALS.
        """
        steps = np.array([float(term.weight) * step for term, step in self.jumps])
        symbols = np.array(sp.symbols(f"n:{len(counts)}"))
        formulas = [term.rate.in_terms_of(symbols[term.types]) for term, _ in self.jumps]
        rates = sp.lambdify([list(symbols)], formulas, cse=True)

        def velocity(_: float, n: Floats) -> Floats:
            return np.asarray(np.nan_to_num(rates(np.maximum(n, 0))) @ steps)

        peak = counts.astype(float)
        with np.errstate(all="ignore"):
            turnover = peak.sum() / (np.abs(rates(peak)) @ abs(steps)).sum()
            path = LSODA(velocity, 0, peak, _LONGEST * turnover, rtol=1e-4, atol=1e-6)
            for _ in range(_MOST_STEPS):
                if path.status != "running" or peak.max() > MAX_INDIVIDUALS:
                    break
                path.step()
                if path.y.sum() > peak.sum():
                    peak = path.y.copy()
        return peak


def _bounds_in_each_deme(model: Description, initial: Integers) -> Floats:
    """Return the highest count of each type that the totals conserved in its deme allow; infinite if there is none."""
    counts = initial.reshape(-1, model.types.per_node)
    bounds = np.full(counts.shape, np.inf)
    for law in conservation.conserved(model).in_each_deme:
        if min(law) >= 0:
            weights = np.array(law, float)
            included = weights > 0
            allowed = np.floor((counts @ weights)[:, None] / weights[included] + 1e-6)
            bounds[:, included] = np.minimum(bounds[:, included], allowed)
    return bounds.ravel()


class ReachableStates(StateSpace):
    """The states that a population can reach below a cut. `is_cut` says whether the cut prevents any jump.

    Args:
        cut: The most individuals in each deme, as `PopulationBounds.sizes` counts them.
        most: The number of states at which to give up.
        is_recurrent: For a stationary distribution: the chain goes on when an allele is lost, and never dies out.
    """

    def __init__(
        self, population: PopulationBounds, cut: Integers, arithmetic: Arithmetic, most: int, is_recurrent: bool = False
    ) -> None:
        super().__init__(population.demes)
        self._population, self._cut, self._is_recurrent, self.is_cut = population, cut, is_recurrent, False
        self._most = min(most, self.max_states(arithmetic))
        self._limit = f"{most:,} here" if most < self.max_states(arithmetic) else self.limit_in_words(arithmetic)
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
        """Return whether the chain goes on from each of these states [state, type]."""
        A, B = self.has_alleles(counts)
        return A | B if self._is_recurrent else A & B

    def _is_below_the_cut(self, counts: Integers) -> Booleans:
        return np.asarray((self._population.sizes(counts) <= self._cut).all(axis=1))

    def _is_valid(self, targets: Integers) -> Booleans:
        """Return whether jumps to these states would happen but for the cut.

        A jump that takes more individuals than there are is refused later, when the rates are checked.
        """
        is_possible = np.asarray((targets >= 0).all(axis=1))
        return is_possible & self._goes_on(targets) if self._is_recurrent else is_possible

    def _search(self, arithmetic: Arithmetic) -> Integers:
        """Return the rising keys of all states, found breadth first.

        From a few states, each jump is followed many times in a row, so that a long and thin chain takes few rounds.
        """
        newest = [int(self._population.initial @ self._strides)]
        seen = set(newest)
        while newest:
            sources, newest = self._counts_of(np.array(newest)), []
            repeats = 1 if self.demes.model.parameters else max(_AT_ONCE // len(sources), 1)
            for term, step in self._population.jumps:
                keys = set((self._targets(sources, term, step, repeats, arithmetic) @ self._strides).tolist()) - seen
                seen |= keys
                newest += keys
                if len(seen) > self._most:
                    raise too_many(f"over {self._most:,} states within reach", self._limit)
        return np.sort(np.fromiter(seen, np.int64, len(seen)))

    def _targets(
        self, sources: Integers, term: InstanceRate, step: Integers, repeats: int, arithmetic: Arithmetic
    ) -> Integers:
        """Return the states [target, type] to which a jump leads, when it happens up to so many times in a row."""
        before = (sources[:, None] + np.arange(repeats)[:, None] * step).reshape(-1, len(step))
        after = before + step
        happens = self._goes_on(before) & self._is_valid(after)
        happens[happens] = self._has_a_rate(term, before[happens], arithmetic)

        def from_a_source(steps: Booleans) -> Booleans:
            return np.asarray(np.logical_and.accumulate(steps.reshape(-1, repeats), axis=1).ravel())

        reached = from_a_source(happens & self._is_below_the_cut(after))
        self.is_cut |= bool((from_a_source(happens) != reached).any())
        return np.asarray(after[reached])

    def _has_a_rate(self, term: InstanceRate, counts: Integers, arithmetic: Arithmetic) -> Booleans:
        """Return whether a rate is positive in each of these states.

        Where all parameters have values the rate is not checked here, as the chain may never come to these states.
        """
        if self.demes.model.parameters:
            return term.at(counts, arithmetic).positive
        return term.rate.as_simulated(counts[:, term.types]) > 0

    def index(self, counts: Integers) -> int:
        return int(np.searchsorted(self._keys, counts @ self._strides))

    def _operator(self, arithmetic: Arithmetic) -> RateMatrix:
        states = np.flatnonzero(self._goes_on(self.counts))
        counts, parts = self.counts[states], []
        for term, step in self._population.jumps:
            values = term.at(counts, arithmetic)
            happens = np.flatnonzero(values.positive)
            targets = counts[happens] + step
            keys = targets @ self._strides
            columns = np.minimum(np.searchsorted(self._keys, keys), self.count - 1)
            kept = self._is_below_the_cut(targets) & self._is_valid(targets) & (self._keys[columns] == keys)
            rates = values.rate[happens[kept]] * arithmetic.number(term.weight)
            parts.append(SparseEntries(states[happens[kept]].astype(np.int32), columns[kept].astype(np.int32), rates))
        return RateMatrix.of_parts(parts, self.count, arithmetic)
