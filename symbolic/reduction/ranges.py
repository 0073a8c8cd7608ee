"""The range of a model's parameters: sizes are positive, fitnesses and rates not negative, and probabilities at most 1.

`model/builders/validation.py` checks the entries that are numbers. These conditions are on the entries that still hold
symbols. They travel with Q and T, so that evaluators and exported code can check them when the symbols get values.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import chain, product
from typing import NamedTuple

import sympy as sp

from ...model import entries
from ...model.builders.validation import TOLERANCE
from ...model.description import Description
from ...model.expressions import FREQUENCY
from ...model.life_cycle import Setting
from ...model.parts.network import Network
from ...model.parts.rules import SIZE, STRENGTH
from ...model.parts.scheme import Scheme
from ..algebra.signs import Ranges, ranges_where_not_negative
from ..expansion.kramers_moyal import Z
from ..expansion.large_N import is_finite, leading_rates
from .slow_diffusion import SlowDiffusion

_ROUNDING = sp.Rational(1, 10**12)  # so that 1 - 0.9 - 0.1 counts as 0 in doubles
_LEAST_POSITIVE = sp.Rational(1, 10**300)

# The frequencies of A at which a frequency-dependent fitness is checked, and those at which a user's rates are.
_FREQUENCIES_OF_A_GAME = [sp.Rational(k, 20) for k in range(21)]
_FREQUENCIES_OF_RATES = [sp.Rational(k, 100) for k in (1, 50, 99)]

_NOT_NEGATIVE_RATE = "a rate cannot be negative"


class Condition(NamedTuple):
    """The condition value >= 0, or value > 0 if it is strict. `rule` says it in words."""

    value: sp.Expr
    rule: str
    strict: bool = False

    @property
    def margin(self) -> sp.Expr:
        """An expression that is negative where the condition fails, also if it is computed in doubles."""
        if self.strict:
            return self.value - _LEAST_POSITIVE
        return self.value + _ROUNDING if self.value.is_Add else self.value


class Domain(NamedTuple):
    """The conditions on a model's parameters, and the bounds on single symbols from which formulas prove signs."""

    conditions: tuple[Condition, ...]
    bounds: Ranges

    def substituted(self, substitute: Callable[[sp.Expr], sp.Expr]) -> "Domain":
        """Return the domain after a substitution. A condition that the new values break is kept."""
        changed = (condition._replace(value=substitute(condition.value)) for condition in self.conditions)
        return self._replace(conditions=_not_yet_met(changed))


def domain(slow: SlowDiffusion) -> Domain:
    """Return all that is known of the range of the parameters of this diffusion's model."""
    model = slow.model
    conditions = chain(_structure_conditions(model), _own_rate_conditions(slow))
    if model.setting:
        conditions = chain(conditions, _life_cycle_conditions(model, model.setting))
    with_symbols = (condition for condition in conditions if not condition.value.is_number)
    return Domain(_not_yet_met(with_symbols), of(model))


def of(model: Description) -> Ranges:
    """Return the bounds on single symbols that hold at any s. They include those of z."""
    return ranges_where_not_negative([Z, 1 - Z, *(condition.value for condition in _structure_conditions(model))])


def on(symbols: Collection[sp.Symbol], conditions: Iterable[Condition]) -> list[Condition]:
    """Return the distinct conditions that these symbols decide."""
    return [condition for condition in dict.fromkeys(conditions) if condition.value.free_symbols <= set(symbols)]


def least_margin(conditions: Iterable[Condition]) -> sp.Expr:
    """Return one expression that is negative where any of the conditions fails."""
    margins = [condition.margin for condition in conditions]
    return sp.Min(*margins, evaluate=False) if margins else sp.S.One


def _not_yet_met(conditions: Iterable[Condition]) -> tuple[Condition, ...]:
    """Drop repeats and the numbers that pass, and sort the rest into an order that is the same in every run."""
    kept = {each for each in conditions if not (each.value.is_number and each.margin.is_nonnegative)}
    return tuple(sorted(kept, key=lambda each: (sp.default_sort_key(each.value), each.rule)))


def _structure_conditions(model: Description) -> Iterator[Condition]:
    yield Condition(model.N, "N must be positive", strict=True)
    for beta in set(entries.exact(model.types.beta)):
        yield Condition(beta, "a relative size must be positive", strict=True)
    if model.network:
        yield from _migration_conditions(model.network)
        yield from _deme_count_conditions(model.network)
    if model.scheme:
        yield from _rate_constant_conditions(model, model.scheme)


def _migration_conditions(network: Network) -> Iterator[Condition]:
    """Yield the conditions on migration, and on the other probabilities and rates that a network holds."""
    probabilities = {
        "a probability of migrating or of staying": (network.fractions, network.within),
        "a deme's fraction of the births": (network.birth,),
        "the probability of selfing": (network.selfing,),
        "the probability of cloning": (network.cloning,),
    }
    for name, arrays in probabilities.items():
        for value in {value for array in arrays if array is not None for value in entries.exact(array)}:
            yield Condition(value, f"{name} must be from 0 to 1")
            yield Condition(1 - value, f"{name} must be from 0 to 1")
    if network.birth is not None:
        births = entries.exact(network.birth)
        for G in set(entries.exact(network.fractions) * births[network.source]):
            yield Condition(G, "an entry of G cannot be negative")
        excess = sp.cancel(sp.Add(*births) - 1)
        for gap in (excess, -excess):
            yield Condition(sp.Rational(str(TOLERANCE)) + gap, "the fractions of the births, and so G, must sum to 1")
    for rates in network.mutation or ():
        for rate in set(entries.exact(rates)):
            yield Condition(rate, _NOT_NEGATIVE_RATE)


def _deme_count_conditions(network: Network) -> Iterator[Condition]:
    counts = network.types.demes(entries.exact)
    for count in set(counts):
        yield Condition(count - 1, "a class needs at least 1 deme")
    for side in network.torus:
        yield Condition(side - 2, "a ring or a lattice needs a side of at least 2 demes")
    if network.within is not None:
        for count in counts[entries.exact(network.within) != 0]:
            yield Condition(count - 2, "migration within a class needs at least 2 demes")
    for count in {*counts, *network.torus}:
        yield Condition(sp.floor(count + _ROUNDING) - count, "a number of demes must be whole")


def _rate_constant_conditions(model: Description, scheme: Scheme) -> Iterator[Condition]:
    """Yield the conditions that no rate constant is negative.

    A rate constant is the part of a neutral rate that holds parameters alone, where the rest is positive.
    """
    parameters = [symbol for symbol in map(sp.Symbol, model.parameters) if symbol not in (model.N, model.s)]
    for reaction in scheme.reactions:
        neutral = reaction.rate.xreplace({model.s: sp.S.Zero}) if model.s.is_Symbol else reaction.rate
        rest, constant = neutral.as_independent(*parameters, as_Add=False)
        if _is_positive_with_its_symbols(rest) and constant.free_symbols <= set(parameters):
            yield Condition(constant, _NOT_NEGATIVE_RATE)


def _life_cycle_conditions(model: Description, setting: Setting) -> Iterator[Condition]:
    """Yield the conditions that each deme is large enough for the life cycle, and no fitness is negative.

    A fitness is 1 + h s alpha, where h is 1 for AA.
    """
    network, fewest = setting.network, setting.cycle.smallest_deme
    for beta in set(entries.exact(network.beta)):
        yield Condition(beta * model.N - fewest, f"the size beta*N of a deme must be at least {fewest}")
    effects = set(entries.exact(network.alpha))
    if network.dominance is not None:
        effects |= set(entries.exact(network.dominance) * entries.exact(network.alpha))
    for effect in effects:
        is_linear = effect.diff(FREQUENCY, 2) == 0
        for x in (sp.S.Zero, sp.S.One) if is_linear else _FREQUENCIES_OF_A_GAME:
            fitness = 1 + model.s * effect.xreplace({FREQUENCY: x})
            if is_finite(fitness):
                yield Condition(fitness, "a fitness cannot be negative")


def _own_rate_conditions(slow: SlowDiffusion) -> Iterator[Condition]:
    """Yield the conditions that on the slow manifold no density is negative, nor any rate that the user wrote.

    The rates are taken at leading order in 1/N.
    """
    instances = [instance for instance in slow.equation.system.instances if not instance.rule.built_in]
    if not instances:
        return
    values = {STRENGTH: slow.model.s, SIZE: slow.model.N}
    rates = {rate.xreplace(values) for instance in instances for rate in leading_rates(instance, slow.manifold.point)}
    rules = {_NOT_NEGATIVE_RATE: rates, "the equilibrium densities cannot be negative": set(slow.manifold.point)}
    positive = [*slow.manifold.sizes, *([slow.model.N] if slow.model.N.is_Symbol else [])]
    for rule, functions in rules.items():
        for function, z in product(functions, _FREQUENCIES_OF_RATES):
            _, value = sp.factor(function.xreplace({Z: z})).as_content_primitive()
            rest, size_factor = value.as_independent(*positive, as_Add=False)
            if _is_positive_with_its_symbols(size_factor, among=positive):
                value = rest
            if is_finite(value) and not value.has(*slow.manifold.sizes):
                yield Condition(value, rule)


def _is_positive_with_its_symbols(expr: sp.Expr, among: Iterable[sp.Symbol] | None = None) -> bool:
    """Return whether an expression is positive wherever its symbols are, or just those `among` a list."""
    symbols = expr.free_symbols if among is None else among
    return bool(expr.xreplace({symbol: sp.Dummy(positive=True) for symbol in symbols}).is_positive)
