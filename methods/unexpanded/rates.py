"""The model's own rates in many states at once, and the moments of the change that they make to a sum of counts.

Nothing is expanded in s or in 1/N. Counts are arrays [state, type], and need not be whole. On classes of demes they
are those of one deme of each class. Time is in the unit of T.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.sparse import csr_array

from ...model import entries
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Floats, Integers
from ...model.parts.placements import Placement
from ...model.parts.rules import SAME, SIZE, STRENGTH, Mean, Rule, Slot

_SECANT_STEPS = 40
_LINEAR = 1e-5  # the largest c dz at which 2M/V is the exponent c, to ten digits


@dataclass(frozen=True)
class Increments:
    """The changes dz that may happen to z in each state, as arrays [state, group, event].

    In continuous time there is one group, and `weight` holds rates. Where generations are drawn, each group is a deme,
    `weight` holds the probabilities of each genotype of offspring, and `draws` [group] the numbers of offspring.
    """

    weight: Floats
    dz: Floats
    draws: Floats | None = None

    def _in_each_group(self, values: Floats) -> Floats:
        return np.asarray(np.einsum("sge,sge->sg", self.weight, values))

    def _total(self, by_group: Floats) -> Floats:
        return by_group[:, 0] if self.draws is None else np.asarray(by_group @ self.draws)

    @cached_property
    def mean(self) -> Floats:
        """M [state], the mean change of z in a unit of time."""
        return self._total(self._in_each_group(self.dz))

    @cached_property
    def variance(self) -> Floats:
        """V [state], the variance of that change."""
        squares = self._in_each_group(self.dz**2)
        return self._total(squares if self.draws is None else squares - self._in_each_group(self.dz) ** 2)

    def _cumulant(self, c: Floats) -> Floats:
        """Return the logarithm of the mean of exp(-c dz) in a unit of time, for c [state]."""
        excess = self._in_each_group(np.expm1(-c[:, None, None] * self.dz))
        return self._total(excess if self.draws is None else np.log1p(excess))

    def exponent(self) -> Floats:
        """Return the c [state], other than 0, for which exp(-c z) has no mean change; NaN where there is none.

        Under weak selection c is 2M/V. At any strength it is N log(birth/death) in a birth-death chain, where the
        products of such factors give the exact Q. It is found by the secant method on the cumulant over c.
        """
        c = 2 * self.mean / self.variance
        before, value_before = np.zeros(len(c)), -self.mean
        is_settled = abs(c) * abs(self.dz).max(axis=(1, 2)) < _LINEAR
        for _ in range(_SECANT_STEPS):
            if is_settled.all():
                break
            value = self._cumulant(c) / c
            step = np.where(is_settled, 0.0, value * (before - c) / (value - value_before))
            before, value_before, c = c, value, c + step
            is_settled |= abs(step) < 1e-8 * abs(c)
        return np.where(is_settled, c, np.nan)


class _RateFunctions(NamedTuple):
    """A rule's formulas on arrays: the terms `of_means` over links, and the `rates`, which take those means last."""

    of_means: Callable[..., list[Floats]]
    rates: Callable[..., list[Floats]]


@lru_cache(64)
def _formulas(rule: Rule) -> _RateFunctions:
    rates = sp.Tuple(*(transition.rate for transition in rule.transitions))
    means = {mean: sp.Dummy() for mean in sp.ordered(rates.atoms(Mean))}
    here, there = ([symbol for slot in slots for symbol in slot.symbols] for slots in (rule.slots, rule.source))

    def function(terms: list[sp.Expr], *arguments: sp.Symbol) -> sp.Lambda:
        return sp.lambdify([SIZE, STRENGTH, SAME, *arguments], terms, "numpy", cse=True)

    return _RateFunctions(
        of_means=function([mean.args[0] for mean in means], *here, *there),
        rates=function(list(rates.xreplace(means)), *here, *means.values()),
    )


class _Event(NamedTuple):
    """One transition of a rule, in all its instances: their rates [state, instance], and types [instance, slot]."""

    rate: Floats
    types: Integers
    jump: tuple[int, ...]


class OwnRates:
    """The rates in some states [state, type], at the model's own s unless another is given."""

    def __init__(self, model: Description, counts: Floats, s: float | None = None) -> None:
        types = model.types
        self._model, self._counts = model, counts
        self._constants = np.float64(model.N), np.float64(model.s if s is None else s)
        self._sizes = entries.floats(types.beta) * float(model.N)
        self._demes = types.demes(entries.floats)
        self._traits = types.traits_at(counts / self._sizes)
        with np.errstate(all="ignore"):
            self._events = [event for placement in model.placements_in_doubles for event in self._events_of(placement)]

    def _arguments(self, slots: tuple[Slot, ...], types: Integers) -> list[Floats | float]:
        """Return the values of the symbols of these slots, where the types [row, slot] fill them."""
        values: list[Floats | float] = []
        for slot, filling in zip(slots, types.T, strict=True):
            counts, sizes = self._counts[:, filling], self._sizes[filling]
            traits = [trait[..., filling] for trait in self._traits[: len(slot.traits)]]
            values += [counts, sizes - counts, sizes, *traits, *[0.0] * (len(slot.traits) - len(traits))]
        return values

    def _means(self, placement: Placement) -> list[Floats]:
        """Return the means [state, instance] that a rule takes over the links into each deme."""
        if placement.sources is None:
            return []
        rule, (to, source, weight, home) = placement.rule, placement.sources
        local = np.arange(len(rule.source))
        ends = [
            *self._arguments(rule.slots, to[:, None] + local),
            *self._arguments(rule.source, source[:, None] + local),
        ]
        into = csr_array((weight, (np.arange(len(to)), to)), shape=(len(to), len(self._sizes)))
        terms = _formulas(rule).of_means(*self._constants, home.astype(float), *ends)
        return [(self._defined(term, len(to)) @ into)[:, placement.types[:, 0]] for term in terms]

    def _defined(self, values: Floats, rows: int) -> Floats:
        """Return values [state, row]. A rate such as a/(a + b) is 0/0 in an empty deme, where nothing happens."""
        return np.broadcast_to(np.where(np.isnan(values), 0.0, values), (len(self._counts), rows))

    def _events_of(self, placement: Placement) -> list[_Event]:
        rule, same = placement.rule, 0.0 if placement.home is None else placement.home.astype(float)
        here = self._arguments(rule.slots, placement.types)
        rates = _formulas(rule).rates(*self._constants, same, *here, *self._means(placement))
        weight = 1.0 if rule.draws else placement.weight
        return [
            _Event(weight * self._defined(rate, len(placement)), placement.types, transition.jump)
            for rate, transition in zip(rates, rule.transitions, strict=True)
        ]

    @cached_property
    def drift(self) -> Floats:
        """The mean change [state, type] of each count in a unit of time."""
        change = self._by_type([event.rate for event in self._events])
        return change * self._sizes - self._counts if self._model.clock.is_discrete else change

    def covariance(self, values: Floats) -> Floats:
        """Return the covariance [state, type] of each count with the z of `increments`, per unit of continuous time."""
        return self._by_type([event.rate * dz for event, dz in zip(self._events, self._dz(values), strict=True)])

    def _by_type(self, weights: list[Floats]) -> Floats:
        """Return the sum [state, type] of the events' jumps, each with its weights [state, instance]."""
        total = np.zeros(self._counts.shape)
        for weight, (_, types, jump) in zip(weights, self._events, strict=True):
            for filling, step in zip(types.T, jump, strict=True):
                if step:
                    np.add.at(total.T, filling, step * weight.T)
        return total

    def _dz(self, values: Floats) -> list[Floats]:
        return [values[:, types] @ np.array(jump, float) for _, types, jump in self._events]

    @property
    def total(self) -> Floats:
        """The rate [state] of all events together, in continuous time."""
        return np.asarray(sum(rate @ self._demes[types[:, 0]] for rate, types, _ in self._events))

    def increments(self, values: Floats) -> Increments:
        """Return the changes in a z to which each individual adds its reproductive value, `values` [state, type]."""
        dz = self._dz(values)
        if not self._model.clock.is_discrete:
            rates = [rate * self._demes[types[:, 0]] for rate, types, _ in self._events]
            return Increments(np.hstack(rates)[:, None], np.hstack(dz)[:, None])
        types = self._model.types
        of_a_parent = types.by_node(values * self._counts / self._sizes)
        probabilities = np.stack([event.rate for event in self._events], axis=-1)
        offspring = types.of_nodes(self._sizes * self._demes)
        return Increments(probabilities, np.stack(dz, axis=-1) - of_a_parent[..., None], offspring)
