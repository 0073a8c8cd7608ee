"""The drift and the noise of all types in any state x, and the derivatives of the neutral drift f.

SymPy expands and differentiates each rule once, whatever the size of the network. Matrices are dense.
"""

from collections.abc import Callable, Iterator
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
from ...symbolic.expansion import frequencies, large_N
from ...symbolic.expansion.frequencies import SCALED_STRENGTH, ScaledRule, frequency
from ...symbolic.expansion.kramers_moyal import Indices, moments_of_rule


class Curvature(NamedTuple):
    """The second derivatives of f_i in x_j and x_k that are not zero, in any order, and with repeats to be summed."""

    i: Integers
    j: Integers
    k: Integers
    values: Floats

    def along(self, direction: Floats) -> Floats:
        """The second derivative of f in one direction."""
        return np.bincount(self.i, self.values * direction[self.j] * direction[self.k], len(direction)).astype(float)

    def of(self, weights: Floats) -> Floats:
        """The Hessian of weights . f."""
        return _matrix(self.j, self.k, weights[self.i] * self.values, len(weights))


def _matrix(rows: Integers, columns: Integers, values: Floats, size: int) -> Floats:
    return np.bincount(rows * size + columns, values, size * size).reshape(size, size).astype(float)


class _Formulas(NamedTuple):
    """Some terms of a rule, each with the slots that it belongs to, and one function that gives them all."""

    slots: list[Indices]
    function: Callable[..., list[Floats]]


@cache
def _formulas(rule: ScaledRule, slots: tuple[Slot, ...], rank: int, order: int, slow: bool, degree: int) -> _Formulas:
    """The moments of one rank and order, differentiated `degree` times. Means are left to the weights of the rows."""
    terms = [(key, term.replace(Mean, sp.Id)) for key, term in moments_of_rule(rule, rank, order, slow)]
    for _ in range(degree):
        derivatives = (
            ((*key, k), term.diff(frequency(slot))) for (key, term), (k, slot) in product(terms, enumerate(slots))
        )
        terms = [(key, term) for key, term in derivatives if term != 0]
    return _Formulas([key for key, _ in terms], _function(tuple(term for _, term in terms), slots))


@cache
def _function(terms: tuple[sp.Expr, ...], slots: tuple[Slot, ...]) -> Callable[..., list[Floats]]:
    arguments = [SIZE, SCALED_STRENGTH, *(x for slot in slots for x in (frequency(slot), *slot.traits))]
    function: Callable[..., list[Floats]] = sp.lambdify(arguments, list(terms), "numpy", cse=True, dummify=True)
    return function


@cache
def _whole_rates(rule: ScaledRule, slope_in: Slot | None) -> tuple[sp.Expr, ...]:
    rates = (rate.xreplace({STRENGTH: SCALED_STRENGTH}) for rate in rule.rates)
    return tuple(rate if slope_in is None else rate.diff(frequency(slope_in)) for rate in rates)


class _Rows:
    """A rule with the types that it reads in each copy; or where it draws generations, on each link from a parent.

    The mean change in a generation is linear in the means over the parents, so it is a sum over those links.
    """

    def __init__(self, model: Description, placement: Placement, rule: ScaledRule) -> None:
        self.rule, self.slots = rule, (*placement.rule.slots, *placement.rule.source)
        self.constants = tuple(float(value) if value.is_number else np.nan for value in (model.N, model.s))
        self.types, self.weight = placement.types, placement.weight
        if placement.sources is not None:
            to, source, self.weight, _ = placement.sources
            kinds = np.arange(model.types.per_node)
            self.types = np.hstack([to[:, None] + kinds, source[:, None] + kinds])
        self.demes = model.types.demes(entries.floats)

    def _values(self, function: Callable[..., list[Floats]], x: Floats, traits: list[Floats]) -> list[Floats]:
        """A rate such as a/(a + b) is 0/0 in an empty deme, where nothing happens."""
        arguments: list[Floats | float] = [*self.constants]
        for slot, types in zip(self.slots, self.types.T, strict=True):
            own = [values[types] for values in traits]
            arguments += [x[types], *own, *[0.0] * (len(slot.traits) - len(own))]
        with np.errstate(all="ignore"):
            return [self.weight * np.where(np.isnan(value), 0.0, value) for value in function(*arguments)]

    def terms(
        self, x: Floats, traits: list[Floats], rank: int, order: int, slow: bool, degree: int
    ) -> Iterator[tuple[Integers, Floats]]:
        """For each term: the types [its slot, row], and its values. On classes, those are for one deme of the first."""
        slots, function = _formulas(self.rule, self.slots, rank, order, slow, degree)
        for key, values in zip(slots, self._values(function, x, traits), strict=True):
            types = self.types.T[list(key)]
            yield types, values * self.demes[self.types[:, 0]] / self.demes[types[0]]

    def rates(self, x: Floats, traits: list[Floats], slope_in: Slot | None = None) -> list[Floats]:
        """Of each transition, at the s of `constants`; or their slopes in the x of one slot."""
        return self._values(_function(_whole_rates(self.rule, slope_in), self.slots), x, traits)

    def covariances(self, x: Floats, traits: list[Floats]) -> Iterator[tuple[Integers, Floats]]:
        """As `terms`, for the counts of one offspring. They are products of means, so each mean is summed first."""
        first = np.unique(self.types[:, 0])
        for key, term in moments_of_rule(self.rule, 2, 0, False):
            means = tuple(sp.ordered(term.atoms(Mean)))
            on_links = self._values(_function(tuple(mean.args[0] for mean in means), self.slots), x, traits)
            sums = (np.bincount(self.types[:, 0], values)[first] for values in on_links)
            yield first + np.array(key)[:, None], evaluate(term, dict(zip(means, sums, strict=True)), float)


class Moments:
    """Of a model with values. On classes of demes, only the drift and its derivatives have a meaning."""

    def __init__(self, model: Description) -> None:
        cause = frequencies.obstacle(model)
        if cause:
            raise NoDiffusion(cause)
        self.model, self.size = model, len(model.types)
        self._rows = [
            _Rows(model, placement, rule)
            for placement in model.placements_in_doubles
            for rule in large_N.with_mutation_apart(frequencies.in_model(placement.rule, model.types))
        ]

    @property
    def rules(self) -> list[ScaledRule]:
        """As the user wrote them, with any mutation."""
        return [
            frequencies.in_model(placement.rule, self.model.types) for placement in self.model.placements_in_doubles
        ]

    def require_rates(self, x: Floats) -> None:
        """That of a user's reaction must not be negative in this state, as N grows."""
        for placement in self.model.placements_in_doubles:
            if placement.rule.built_in:
                continue
            rule = large_N.leading_order(frequencies.in_model(placement.rule, self.model.types))
            rates = _Rows(self.model, placement, rule).rates(x, self.model.types.traits_at(x))
            largest = max(float(abs(rate).max()) for rate in rates)
            for transition, rate in zip(placement.rule.transitions, rates, strict=True):
                if rate.min() < -1e-9 * largest:
                    raise SkerryError(
                        f"the rate of {transition.name} is negative on the curve of equilibria; correct it"
                    )

    def _terms(
        self, x: Floats, rank: int, order: int = 0, slow: bool = False, degree: int = 0
    ) -> tuple[Integers, Floats]:
        """The types [rank + degree, entry], and the values."""
        traits = self.model.types.traits_at(x)
        return _joined(
            [part for rows in self._rows for part in rows.terms(x, traits, rank, order, slow, degree)], rank + degree
        )

    def drift(self, x: Floats, order: int = 0, slow: bool = False) -> Floats:
        """The coefficient of s**order; or the `slow` part, which is mutation and the order 1/N."""
        (types,), values = self._terms(x, 1, order, slow)
        return np.bincount(types, values, self.size).astype(float)

    def jacobian(self, x: Floats) -> Floats:
        (rows, columns), values = self._terms(x, 1, degree=1)
        return _matrix(rows, columns, values, self.size)

    def curvature(self, x: Floats) -> Curvature:
        (i, j, k), values = self._terms(x, 1, degree=2)
        return Curvature(i, j, k, values)

    def noise(self, x: Floats) -> Floats:
        """B at s = 0. A deme that draws its generation has less, the larger it is."""
        if not self.model.clock.is_discrete:
            (rows, columns), values = self._terms(x, 2)
            return _matrix(rows, columns, values, self.size)
        (rows, columns), values = _joined(list(self._rows[0].covariances(x, self.model.types.traits_at(x))), 2)
        return _matrix(rows, columns, values / entries.floats(self.model.types.beta)[rows], self.size)


def _joined(parts: list[tuple[Integers, Floats]], rank: int) -> tuple[Integers, Floats]:
    types = np.hstack([np.zeros((rank, 0), np.int64), *(types for types, _ in parts)])
    return types, np.hstack([np.zeros(0), *(values for _, values in parts)])


class Flow:
    """The rates of reactions as N grows, at a value of s and not as a series in it.

    On classes of demes, the drift and the Jacobian are those of one deme of each.
    """

    def __init__(self, model: Description, s: float) -> None:
        self.size, self._traits = len(model.types), model.types.traits_at
        self._demes = model.types.demes(entries.floats)
        self._rows = []
        for placement in model.placements_in_doubles:
            rows = _Rows(model, placement, large_N.leading_order(frequencies.in_model(placement.rule, model.types)))
            rows.constants = (rows.constants[0], s)
            self._rows.append(rows)

    def _per_deme(self, types: Integers) -> Floats:
        """Return [copy, slot]: the demes of the first slot's type for each deme of this slot's."""
        return np.asarray(self._demes[types[:, :1]] / self._demes[types])

    def drift(self, x: Floats) -> Floats:
        drift = np.zeros(self.size)
        for rows in self._rows:
            for jump, rate in zip(rows.rule.jumps, rows.rates(x, self._traits(x)), strict=True):
                np.add.at(drift, rows.types, np.outer(rate, jump) * self._per_deme(rows.types))
        return drift

    def slopes(self, x: Floats) -> Iterator[tuple[Integers, Floats, Integers, tuple[int, ...]]]:
        """For each rate and slot: the type there and the slope in it, by copy; the types [copy, slot]; and the jump."""
        for rows in self._rows:
            for slot, types in zip(rows.slots, rows.types.T, strict=True):
                for jump, slope in zip(rows.rule.jumps, rows.rates(x, self._traits(x), slot), strict=True):
                    yield types, slope, rows.types, jump

    def jacobian(self, x: Floats) -> Floats:
        jacobian = np.zeros((self.size, self.size))
        for column, slope, types, jump in self.slopes(x):
            np.add.at(jacobian, (types, column[:, None]), np.outer(slope, jump) * self._per_deme(types))
        return jacobian
