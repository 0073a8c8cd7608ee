"""The chain of a life cycle that draws whole generations. Nearly any state can follow any other, so it is dense.

A deme's own states are the ways to share its individuals among the kinds. Their ranks are the digits of the index of
a state. Given the parents the demes are independent, so a row of the step is a product of multinomial distributions.
"""

from itertools import product
from math import comb, factorial, prod

import numpy as np
import sympy as sp
from scipy.special import gammaln

from ...model import entries
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Entries, Integers
from ...model.errors import SkerryError
from ..arithmetic import DOUBLES, Arithmetic
from ..markov.operators import StepMatrix
from ..rates import offspring
from ..rates.rates import RatesByDeme
from .state_space import StateSpace, too_many

MAX_STATES = 6_000  # in doubles
_OF_SPARSE = 100  # other numbers take this many times fewer states than a sparse chain does
_FEWEST = 12  # but at least these
_MAX_DEMES = 12
_LOG_OF_ZERO = -1e30  # finite, so that no individuals of an impossible kind add nothing to a sum of logarithms


class MultinomialStates(StateSpace):
    """All the ways to divide each deme among its genotypes."""

    def __init__(self, model: Description) -> None:
        if not model.D.is_Integer or model.D > _MAX_DEMES:
            raise too_many(f"{model.D} demes, with at least 2 states each", f"{MAX_STATES:,} states for generations")
        super().__init__(RatesByDeme(model))
        self._kinds = model.types.per_node
        self._deme_sizes: list[int] = model.types.of_nodes(self.sizes).tolist()
        self._lengths = [comb(size + self._kinds, self._kinds) for size in self._deme_sizes]
        self.count = prod(self._lengths)

    def most_states(self, arithmetic: Arithmetic) -> int:
        return MAX_STATES if arithmetic is DOUBLES else max(arithmetic.most_states // _OF_SPARSE, _FEWEST)

    @cached_property
    def _own_states(self) -> list[Integers]:
        """For each deme, [its state, kind], with the rest of the deme as the last kind."""
        found = []
        for size in self._deme_sizes:
            counted = [counts for counts in product(range(size + 1), repeat=self._kinds) if sum(counts) <= size]
            found.append(np.array([(*counts, size - sum(counts)) for counts in counted]))
        return found

    @cached_property
    def _ranks(self) -> tuple[Integers, ...]:
        """For each deme, its own state in each state of the chain."""
        return np.unravel_index(np.arange(self.count), self._lengths)

    @cached_property
    def counts(self) -> Entries:
        return np.hstack([own[rank, :-1] for own, rank in zip(self._own_states, self._ranks, strict=True)])

    def index(self, counts: Integers) -> int:
        self.require(DOUBLES)
        return int(np.argmax((self.counts == counts).all(axis=1)))

    def _operator(self, arithmetic: Arithmetic) -> StepMatrix:
        from_each = [self._offspring(deme, arithmetic)[rank] for deme, rank in enumerate(self._ranks)]
        links = offspring.parents(self.demes.model, entries.exact)
        step = arithmetic.array(np.ones(self.count, np.int64))[:, None]
        for deme, own in enumerate(self._own_states):
            arriving = np.flatnonzero(links.to == deme)
            chances = sum(from_each[links.source[k]] * arithmetic.number(links.weight[k]) for k in arriving)
            drawn = _multinomial(np.asarray(chances), own, arithmetic)
            step = (step[:, :, None] * drawn[:, None, :]).reshape(self.count, -1)
        return StepMatrix(step, arithmetic)

    def _offspring(self, deme: int, arithmetic: Arithmetic) -> Entries:
        """[the deme's own state, kind]: the chance that an offspring of these parents is of that kind."""
        model, types, first = self.demes.model, self.demes.types, deme * self._kinds
        kind, rule = self.demes.habitat(first), offspring.of_one_deme(model)
        if kind.may_be_singular(model.s):
            rule = offspring.with_alpha(rule, types, kind.traits[0])
        counts, names = self._own_states[deme][:, :-1], self.demes.names(types.of_node(deme))
        try:
            columns = [rate.at(counts, names, arithmetic).rate for rate in self.demes.in_one_deme(rule, first)]
        except SkerryError:
            raise SkerryError(offspring.not_probabilities(types.names[deme])) from None
        return np.column_stack(columns)


def _multinomial(chances: Entries, outcomes: Integers, arithmetic: Arithmetic) -> Entries:
    """[row, outcome], from the chances [row, kind] and the outcomes [outcome, kind]: n! times each p**k/k!."""
    size = int(outcomes[0].sum())
    if arithmetic is DOUBLES:
        logs = np.log(chances, out=np.full(chances.shape, _LOG_OF_ZERO), where=chances > 0)
        exponents = logs @ outcomes.T + (gammaln(size + 1) - gammaln(outcomes + 1).sum(axis=1))
        with np.errstate(under="ignore"):
            return np.asarray(np.exp(exponents, out=exponents))
    ways = [factorial(size) // prod(map(factorial, outcome)) for outcome in outcomes.tolist()]
    drawn = arithmetic.array(entries.objects(map(sp.Integer, ways)))[None, :]
    for chance, numbers in zip(chances.T, outcomes.T, strict=True):
        powers = [0 * chance + 1]
        for _ in range(size):
            powers.append(powers[-1] * chance)
        drawn = drawn * np.array(powers).T[:, numbers]
    return np.asarray(drawn)
