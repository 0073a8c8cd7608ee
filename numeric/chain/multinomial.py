"""The chain of a life cycle that draws whole generations. Nearly any state can follow any other, so it is dense.

The states of a deme are the ways to divide its individuals among the genotypes. Their ranks are the digits of the index
of a state of the chain. Given the parents the demes are independent, so a row of the step matrix is a product of
multinomial distributions.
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
_SPARSE_OVER_DENSE = 100  # in other arithmetics, the limit on a sparse chain's states over that on a dense one's
_LEAST_LIMIT = 12  # on the states, in any arithmetic
_MAX_DEMES = 12
_LOG_OF_ZERO = -1e30  # finite, so that no individuals of an impossible genotype add nothing to a sum of logarithms


class MultinomialStates(StateSpace):
    """All the ways to divide each deme among its genotypes."""

    def __init__(self, model: Description) -> None:
        if not model.D.is_Integer or model.D > _MAX_DEMES:
            raise too_many(f"{model.D} demes, with at least 2 states each", f"{MAX_STATES:,} states for generations")
        super().__init__(RatesByDeme(model))
        self._per_node = model.types.per_node
        self._deme_sizes: list[int] = model.types.of_nodes(self.sizes).tolist()
        self._lengths = [comb(size + self._per_node, self._per_node) for size in self._deme_sizes]
        self.count = prod(self._lengths)

    def max_states(self, arithmetic: Arithmetic) -> int:
        return MAX_STATES if arithmetic is DOUBLES else max(arithmetic.max_states // _SPARSE_OVER_DENSE, _LEAST_LIMIT)

    @cached_property
    def _deme_states(self) -> list[Integers]:
        """The states of each deme, as counts [its state, genotype], with the uncounted genotype last."""
        by_deme = []
        for size in self._deme_sizes:
            counted = [counts for counts in product(range(size + 1), repeat=self._per_node) if sum(counts) <= size]
            by_deme.append(np.array([(*counts, size - sum(counts)) for counts in counted]))
        return by_deme

    @cached_property
    def _ranks(self) -> tuple[Integers, ...]:
        """The rank of each deme's state, in each state of the chain."""
        return np.unravel_index(np.arange(self.count), self._lengths)

    @cached_property
    def counts(self) -> Entries:
        return np.hstack([local[rank, :-1] for local, rank in zip(self._deme_states, self._ranks, strict=True)])

    def index(self, counts: Integers) -> int:
        self._require_room(DOUBLES)
        return int(np.argmax((self.counts == counts).all(axis=1)))

    def _operator(self, arithmetic: Arithmetic) -> StepMatrix:
        from_each = [self._offspring(deme, arithmetic)[rank] for deme, rank in enumerate(self._ranks)]
        links = offspring.parents(self.demes.model, entries.exact)
        step = arithmetic.array(np.ones(self.count, np.int64))[:, None]
        is_possible = np.ones((self.count, 1), bool)
        for deme, local in enumerate(self._deme_states):
            arriving = np.flatnonzero(links.to == deme)
            probabilities = sum(from_each[links.source[k]] * arithmetic.number(links.weight[k]) for k in arriving)
            drawn = _multinomial(np.asarray(probabilities), local, arithmetic)
            needs_an_absent_genotype = (np.asarray(probabilities) == 0) @ (local > 0).T
            step, is_possible = _jointly(step, drawn), _jointly(is_possible, ~needs_an_absent_genotype)
        return StepMatrix(step, is_possible, arithmetic)

    def _offspring(self, deme: int, arithmetic: Arithmetic) -> Entries:
        """Return the probabilities [the deme's state, genotype] of the genotypes of an offspring of its parents."""
        model, types, first = self.demes.model, self.demes.types, deme * self._per_node
        habitat, rule = self.demes.habitat(first), offspring.genotype_rule(model)
        if habitat.may_be_singular(model.s):
            rule = offspring.with_alpha(rule, types, habitat.traits[0])
        counts, names = self._deme_states[deme][:, :-1], types.labels[first : first + self._per_node]
        try:
            columns = [rate.at(counts, names, arithmetic).rate for rate in self.demes.in_one_deme(rule, first)]
        except SkerryError:
            raise SkerryError(offspring.invalid_probabilities_message(types.names[deme])) from None
        return np.column_stack(columns)


def _jointly(first: Entries, second: Entries) -> Entries:
    """Return the products [row, pair of outcomes] for two independent draws, each given as [row, outcome]."""
    return np.asarray(first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def _multinomial(probabilities: Entries, outcomes: Integers, arithmetic: Arithmetic) -> Entries:
    """Return the multinomial probabilities [row, outcome]: n! times the product of each p**k/k!.

    The p are `probabilities` [row, genotype], and the k are `outcomes` [outcome, genotype].
    """
    size = int(outcomes[0].sum())
    if arithmetic is DOUBLES:
        logs = np.log(probabilities, out=np.full(probabilities.shape, _LOG_OF_ZERO), where=probabilities > 0)
        exponents = logs @ outcomes.T + (gammaln(size + 1) - gammaln(outcomes + 1).sum(axis=1))
        with np.errstate(under="ignore"):
            return np.asarray(np.exp(exponents, out=exponents))
    ways = [factorial(size) // prod(map(factorial, outcome)) for outcome in outcomes.tolist()]
    drawn = arithmetic.array(entries.objects(map(sp.Integer, ways)))[None, :]
    for probability, numbers in zip(probabilities.T, outcomes.T, strict=True):
        powers = [0 * probability + 1]
        for _ in range(size):
            powers.append(powers[-1] * probability)
        drawn = drawn * np.array(powers).T[:, numbers]
    return np.asarray(drawn)
