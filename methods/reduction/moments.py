"""The drift term and the diffusion coefficient of any rules in any state x, and the derivatives of the neutral drift f.

SymPy prepares a function for the terms of each rule once, whatever the network and its values. It is then evaluated on
arrays, with a row for each instance of the rule.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...model import entries
from ...model.description import Description
from ...model.entries import Floats, Integers
from ...model.errors import NoDiffusion, SkerryError
from ...model.expressions import evaluate
from ...model.parts.placements import Placement
from ...model.parts.rules import SIZE, STRENGTH, Mean, Slot
from ...numeric.linalg.factors import Matrix, assembled
from ...symbolic.expansion import frequencies, large_N
from ...symbolic.expansion.frequencies import SCALED_STRENGTH, ScaledRule, frequency
from ...symbolic.expansion.kramers_moyal import Indices, moments_of_rule

Compiled = Callable[..., list[Floats]]
Terms = tuple[Integers, Floats]  # the types [index, entry] of a tensor's entries, and their values; repeats are summed


# Prepared once for each rule


@cache
def _prepared(
    rule: ScaledRule, slots: tuple[Slot, ...], rank: int, order: int, slow: bool, degree: int
) -> tuple[list[Indices], Compiled]:
    """Return the moments of one rank and order, differentiated `degree` times: the slots of each, and their function.

    Means over links are left to the weights of the rows.
    """
    terms = [(key, term.replace(Mean, sp.Id)) for key, term in moments_of_rule(rule, rank, order, slow)]
    for _ in range(degree):
        pairs = product(terms, enumerate(slots))
        derivatives = (((*key, k), term.diff(frequency(slot))) for (key, term), (k, slot) in pairs)
        terms = [(key, term) for key, term in derivatives if term != 0]
    return [key for key, _ in terms], _compiled(tuple(term for _, term in terms), slots)


@cache
def _compiled(terms: tuple[sp.Expr, ...], slots: tuple[Slot, ...]) -> Compiled:
    arguments = [SIZE, SCALED_STRENGTH, *(x for slot in slots for x in (frequency(slot), *slot.traits))]
    function: Compiled = sp.lambdify(arguments, list(terms), "numpy", cse=True, dummify=True)
    return function


@cache
def _unexpanded_rates(rule: ScaledRule, slope_in: Slot | None) -> tuple[sp.Expr, ...]:
    rates = (rate.xreplace({STRENGTH: SCALED_STRENGTH}) for rate in rule.rates)
    return tuple(rate if slope_in is None else rate.diff(frequency(slope_in)) for rate in rates)


# Evaluated for each model


class _Instances:
    """A rule with the types that each instance reads; or where it draws generations, each link from a parent.

    The mean change in a generation is linear in the means over the parents, so it is a sum over those links.
    """

    def __init__(self, model: Description, placement: Placement, rule: ScaledRule, s: float | None = None) -> None:
        self.rule, self.slots = rule, (*placement.rule.slots, *placement.rule.source)
        N, own_s = (float(value) if value.is_number else np.nan for value in (model.N, model.s))
        self._constants = N, own_s if s is None else s
        self.types, self._weight = placement.types, placement.weight
        if placement.sources is not None:
            to, source, self._weight, _ = placement.sources
            local = np.arange(model.types.per_node)
            self.types = np.hstack([to[:, None] + local, source[:, None] + local])
        demes = model.types.demes(entries.floats)
        self.per_deme = demes[self.types[:, :1]] / demes[self.types]  # the instances for one deme of each slot

    def _values(self, function: Compiled, x: Floats, traits: list[Floats]) -> list[Floats]:
        """Return the weighted values in each row. A rate such as a/(a + b) is 0/0 in an empty deme, and means 0."""
        arguments: list[Floats | float] = [*self._constants]
        for slot, types in zip(self.slots, self.types.T, strict=True):
            own = [values[types] for values in traits]
            arguments += [x[types], *own, *[0.0] * (len(slot.traits) - len(own))]
        with np.errstate(all="ignore"):
            return [self._weight * np.where(np.isnan(value), 0.0, value) for value in function(*arguments)]

    def terms(self, x: Floats, traits: list[Floats], rank: int, order: int, slow: bool, degree: int) -> Iterator[Terms]:
        """Yield the terms of a moment. On classes of demes, they are for one deme of the first index."""
        keys, function = _prepared(self.rule, self.slots, rank, order, slow, degree)
        for key, values in zip(keys, self._values(function, x, traits), strict=True):
            yield self.types.T[list(key)], values * self.per_deme[:, key[0]]

    def rates(self, x: Floats, traits: list[Floats], slope_in: Slot | None = None) -> list[Floats]:
        """Return the rate of each transition without any expansion in s; or its slope in the x of one slot."""
        return self._values(_compiled(_unexpanded_rates(self.rule, slope_in), self.slots), x, traits)

    def covariances(self, x: Floats, traits: list[Floats]) -> Iterator[Terms]:
        """Yield the covariances of the counts of one offspring. They are products of means, which are summed first."""
        first = np.unique(self.types[:, 0])
        for key, term in moments_of_rule(self.rule, 2, 0, False):
            means = tuple(sp.ordered(term.atoms(Mean)))
            on_links = self._values(_compiled(tuple(mean.args[0] for mean in means), self.slots), x, traits)
            sums = (np.bincount(self.types[:, 0], values)[first] for values in on_links)
            yield first + np.array(key)[:, None], evaluate(term, dict(zip(means, sums, strict=True)), float)


def _joined(parts: Iterable[Terms], rank: int) -> Terms:
    types, values = zip((np.zeros((rank, 0), np.int64), np.zeros(0)), *parts, strict=True)
    return np.hstack(types), np.hstack(values)


class SecondDerivatives(NamedTuple):
    """The second derivatives of f_i in x_j and x_k that are not zero, in any order, and with repeats to be summed."""

    i: Integers
    j: Integers
    k: Integers
    values: Floats

    def along(self, direction: Floats) -> Floats:
        """Return the second derivative of f in one direction."""
        return np.bincount(self.i, self.values * direction[self.j] * direction[self.k], len(direction)).astype(float)

    def hessian(self, weights: Floats) -> Matrix:
        """Return the Hessian of weights . f."""
        return assembled(self.j, self.k, weights[self.i] * self.values, len(weights))


class Moments:
    """The moments of a model with values. On classes, only the drift term and its derivatives have a meaning."""

    def __init__(self, model: Description) -> None:
        cause = frequencies.obstacle(model)
        if cause:
            raise NoDiffusion(cause)
        self.model, self.size, placements = model, len(model.types), model.placements_in_doubles
        self.rules = [frequencies.in_model(placement.rule, model.types) for placement in placements]
        self._instances = [
            _Instances(model, placement, part)
            for placement, rule in zip(placements, self.rules, strict=True)
            for part in large_N.with_mutation_apart(rule)
        ]

    def require_rates(self, x: Floats) -> None:
        """Refuse a user's reaction whose rate is negative in this state, as N grows."""
        for placement, rule in zip(self.model.placements_in_doubles, self.rules, strict=True):
            if placement.rule.built_in:
                continue
            rates = _Instances(self.model, placement, large_N.leading_order(rule)).rates(
                x, self.model.types.traits_at(x)
            )
            largest = max(float(abs(rate).max()) for rate in rates)
            for transition, rate in zip(placement.rule.transitions, rates, strict=True):
                if rate.min() < -1e-9 * largest:
                    raise SkerryError(f"the rate of {transition.name} is negative on the slow manifold; correct it")

    def _terms(self, x: Floats, rank: int, order: int = 0, slow: bool = False, degree: int = 0) -> Terms:
        traits = self.model.types.traits_at(x)
        parts = (part for each in self._instances for part in each.terms(x, traits, rank, order, slow, degree))
        return _joined(parts, rank + degree)

    def drift(self, x: Floats, order: int = 0, slow: bool = False) -> Floats:
        """Return the coefficient of s**order in the drift term; or its `slow` part, which is mutation and order 1/N."""
        (types,), values = self._terms(x, 1, order, slow)
        return np.bincount(types, values, self.size).astype(float)

    def jacobian(self, x: Floats) -> Matrix:
        (rows, columns), values = self._terms(x, 1, degree=1)
        return assembled(rows, columns, values, self.size)

    def curvature(self, x: Floats) -> SecondDerivatives:
        (i, j, k), values = self._terms(x, 1, degree=2)
        return SecondDerivatives(i, j, k, values)

    def covariance(self, x: Floats) -> Matrix:
        """Return the diffusion coefficient B at s = 0. A deme that draws its generation has less, the larger it is."""
        if not self.model.clock.is_discrete:
            (rows, columns), values = self._terms(x, 2)
            return assembled(rows, columns, values, self.size)
        (rows, columns), values = _joined(self._instances[0].covariances(x, self.model.types.traits_at(x)), 2)
        return assembled(rows, columns, values / entries.floats(self.model.types.beta)[rows], self.size)


class RateEquations:
    """The rates of reactions as N grows, at a value of s and not as a series in it.

    On classes of demes, the drift term and the Jacobian are those of one deme of each.
    """

    def __init__(self, model: Description, s: float) -> None:
        self.size, self._traits = len(model.types), model.types.traits_at
        self._instances = [
            _Instances(model, placement, large_N.leading_order(frequencies.in_model(placement.rule, model.types)), s)
            for placement in model.placements_in_doubles
        ]

    def drift(self, x: Floats) -> Floats:
        drift = np.zeros(self.size)
        for each in self._instances:
            for jump, rate in zip(each.rule.jumps, each.rates(x, self._traits(x)), strict=True):
                np.add.at(drift, each.types, np.outer(rate, jump) * each.per_deme)
        return drift

    def slopes(self, x: Floats) -> Iterator[tuple[Integers, Floats, Integers, Floats]]:
        """For each rate and slot, yield by instance: the type there, the slope in it, its types, and their jumps."""
        for each in self._instances:
            for slot, types in zip(each.slots, each.types.T, strict=True):
                for jump, slope in zip(each.rule.jumps, each.rates(x, self._traits(x), slot), strict=True):
                    yield types, slope, each.types, np.array(jump) * each.per_deme

    def jacobian(self, x: Floats) -> Floats:
        jacobian = np.zeros((self.size, self.size))
        for column, slope, types, jumps in self.slopes(x):
            np.add.at(jacobian, (types, column[:, None]), slope[:, None] * jumps)
        return jacobian
