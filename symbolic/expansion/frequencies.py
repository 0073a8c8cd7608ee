"""A model's rules in frequencies, which is the form that the derivations start from.

A count n_i becomes beta_i N x_i, or N x_i where it has no bound. The expansion is linear in the rates, so it is done
once for each rule, however large the network. Only then does each instance of the rule get its own sizes and traits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import sympy as sp

from ...model import entries
from ...model.caching import cached_property
from ...model.description import Description
from ...model.errors import NoDiffusion, quoted
from ...model.expressions import FREQUENCY
from ...model.parts.placements import Instance
from ...model.parts.rules import SAME, SIZE, Mean, Rule, Slot
from ...model.parts.types import Types
from ..algebra.naming import Names
from ..algebra.simplify import simplified

SCALED_STRENGTH = sp.Dummy("s_whole")  # s where it comes as s/N: it need not be small, and is not expanded in

MAX_SLOTS = 12
_SHORT = 4  # operations in a weight that needs no name

Constants = tuple[tuple[sp.Symbol, sp.Expr], ...]
Averager = Callable[[sp.Expr, sp.Symbol], sp.Expr]


@dataclass(frozen=True)
class ScaledRule:
    """A rule whose rates are functions of the frequencies `variables`, one for each entry of a jump.

    `alleles` is for counts without a bound: the copies of A, and those of B, that each variable counts.
    """

    variables: tuple[sp.Symbol, ...]
    jumps: tuple[tuple[int, ...], ...]
    rates: tuple[sp.Expr, ...]
    slow: bool = False
    built_in: bool = False
    draws: bool = False
    alleles: tuple[tuple[int, ...], ...] = ()


@cache
def frequency(slot: Slot) -> sp.Symbol:
    """Return the symbol for a slot's frequency.

    Each has its own name: SymPy orders factors by name, so only then is a result the same in every run.
    """
    return sp.Dummy(f"x_{slot.count.name}")


@cache
def relative_size(slot: Slot) -> sp.Symbol:
    return sp.Dummy(f"beta_{slot.count.name}")


def _in_frequency(slot: Slot, x: sp.Symbol, beta: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
    size = beta * SIZE
    return {slot.count: size * x, slot.rest: size * (1 - x), slot.size: size}


def scaled(rule: Rule) -> ScaledRule:
    """Return the rule in frequencies, with symbols for the relative sizes."""
    return _scaled(rule, None)


@cache
def _scaled(rule: Rule, beta: tuple[sp.Expr, ...] | None) -> ScaledRule:
    variables = tuple(map(frequency, rule.slots))
    jumps = tuple(transition.jump for transition in rule.transitions)
    substitutions: dict[sp.Symbol, sp.Expr] = {}
    if rule.draws:  # what an offspring is depends only on the frequencies among its parents
        for slot in rule.source:
            substitutions |= _in_frequency(slot, frequency(slot), 1 / SIZE)
        probabilities = tuple(transition.rate.xreplace(substitutions) for transition in rule.transitions)
        return ScaledRule(variables, jumps, probabilities, rule.slow, rule.built_in, draws=True)
    for slot, x, size in zip(rule.slots, variables, beta or map(relative_size, rule.slots), strict=True):
        substitutions |= _in_frequency(slot, x, size)
    for slot in rule.source:
        substitutions |= _in_frequency(slot, frequency(slot), relative_size(slot))
    rates = [transition.rate.xreplace(substitutions) for transition in rule.transitions]
    if beta is None:  # so that the sizes cancel where they can
        rates = [sp.factor(rate.replace(Mean, lambda term: Mean(sp.factor(term)))) for rate in rates]
    return ScaledRule(variables, jumps, tuple(rates), rule.slow, rule.built_in)


@cache
def _per_capita(rule: Rule, alleles: tuple[tuple[int, ...], ...]) -> ScaledRule:
    """Scale a rule for counts without a bound, whose rates grow with N. `alleles` are for one deme's local types."""
    general = _scaled(rule, (sp.S.One,) * len(rule.slots))
    demes = len(rule.slots) // len(alleles[0])
    rates = tuple(rate / SIZE for rate in general.rates)
    return replace(general, rates=rates, alleles=tuple(copies * demes for copies in alleles))


def in_model(rule: Rule, types: Types) -> ScaledRule:
    """Return a rule of reactions or of a life cycle, in the frequencies of these types."""
    if types.bounded:
        return scaled(rule)
    return _per_capita(rule, tuple(tuple(allele.counted[: types.per_node].tolist()) for allele in (types.A, types.B)))


@cache
def _scaled_in_place(rule: Rule, beta: tuple[sp.Expr, ...] | None, home: bool) -> ScaledRule:
    """Scale a rule and give SAME its value, unless that is inside means.

    At home, a rule along a link becomes one in a single deme.
    """
    general = _scaled(rule, beta)
    if rule.source:
        return general
    substitutions = {SAME: sp.Integer(home)}
    if home:
        here, there = ((frequency(slot), relative_size(slot), *slot.traits) for slot in rule.slots)
        substitutions |= dict(zip(there, here, strict=True))
        general = replace(general, variables=here[:1], jumps=tuple((sum(jump),) for jump in general.jumps))
    return replace(general, rates=tuple(rate.xreplace(substitutions) for rate in general.rates))


class Neighbour(NamedTuple):
    """A link over which an instance takes its means. `variables` are its source's local types, from `node` on."""

    variables: tuple[sp.Symbol, ...]
    node: int
    weight: sp.Expr
    constants: Constants  # what the symbols of the rule's source stand for there


@dataclass(frozen=True)
class ScaledInstance:
    """An instance of a scaled rule. It acts on one deme of `nodes[0]`, with its rates multiplied by `weight`."""

    rule: ScaledRule
    nodes: tuple[int, ...]
    weight: sp.Expr
    constants: Constants
    neighbours: tuple[Neighbour, ...] = ()

    @cached_property
    def node_of(self) -> dict[sp.Symbol, int]:
        """The node of each frequency that the instance reads, its own first."""
        own = dict(zip(self.rule.variables, self.nodes, strict=True))
        return own | {x: link.node + k for link in self.neighbours for k, x in enumerate(link.variables)}

    def local(self, term: sp.Expr) -> sp.Expr:
        """Return a term of the rule with this instance's constants put in, and its means written as sums."""
        return self._with_sums(term, lambda part, x: part)

    def at(self, term: sp.Expr, x: Sequence[sp.Expr]) -> sp.Expr:
        """Return a term of the rule for this instance in the state x, which has an entry for each node."""
        return self.local(term).xreplace({variable: x[node] for variable, node in self.node_of.items()})

    def over_classes(self, term: sp.Expr, averaged: Averager) -> sp.Expr:
        """Return a term for this instance, where a frequency at the far end of a link stands for many demes.

        `averaged` is given a part of the term and such a frequency, and returns the part's mean over those demes.
        """
        here, *others = self.rule.variables
        result = self._with_sums(term, lambda part, x: part if x == here else averaged(part, x))
        for x in others:
            result = averaged(result, x)
        return result

    def _with_sums(self, term: sp.Expr, averaged: Averager) -> sp.Expr:
        def as_sum(inside: sp.Expr) -> sp.Expr:
            total = []
            for link in self.neighbours:
                part = _with_constants(_with_constants(inside, link.constants), self.constants)
                total.append(link.weight * averaged(part, link.variables[0]))
            return sp.Add(*total)

        return _with_constants(term.replace(Mean, as_sum) if self.neighbours else term, self.constants)


def _with_constants(expr: sp.Expr, constants: Constants) -> sp.Expr:
    """Substitute the constants that a term holds. Most instances differ only in others, and so share the result."""
    present = _symbols(expr)
    return _replaced(expr, tuple(pair for pair in constants if pair[0] in present))


@cache
def _symbols(expr: sp.Expr) -> set[sp.Symbol]:
    return set(expr.free_symbols)


@cache
def _replaced(expr: sp.Expr, constants: Constants) -> sp.Expr:
    return expr.xreplace(dict(constants))


@cache
def _neighbours_frequency(k: int, local_type: int) -> sp.Symbol:
    return sp.Dummy(f"x_source{k}_{local_type}")


@dataclass(frozen=True)
class System:
    """A model as instances of scaled rules, which act on nodes.

    Node i is a type of the description: in each of `counts[i]` demes, `beta[i] * N` times x_i individuals. One deme, or
    class of demes, has `per_node` consecutive nodes: its local types.
    """

    beta: tuple[sp.Expr, ...]
    counts: tuple[sp.Expr, ...]
    instances: tuple[ScaledInstance, ...]
    N: sp.Expr
    s: sp.Expr
    per_node: int = 1

    def __len__(self) -> int:
        return len(self.beta)

    @cached_property
    def rules(self) -> tuple[ScaledRule, ...]:
        return tuple(dict.fromkeys(instance.rule for instance in self.instances))

    @property
    def draws(self) -> bool:
        """Whether time goes in generations, so that the drift is a step and not a velocity."""
        return self.instances[0].rule.draws

    @property
    def large(self) -> set[sp.Symbol]:
        """The symbols in the numbers of demes, which a `Simplifier` takes to exceed 1."""
        return set(sp.Tuple(*self.counts).free_symbols)

    def per_deme(self, instance: ScaledInstance, node: int) -> sp.Expr:
        """Return the total weight, for one deme of this node, of the instances that this one stands for."""
        first = instance.nodes[0]
        return instance.weight if node == first else instance.weight * self.counts[first] / self.counts[node]

    @property
    def _instances_and_links(self) -> list[ScaledInstance | Neighbour]:
        return [*self.instances, *(link for instance in self.instances for link in instance.neighbours)]

    @property
    def weights(self) -> list[sp.Expr]:
        """The weights of the instances, and of the links in their means."""
        return [part.weight for part in self._instances_and_links]

    @property
    def other_parts(self) -> set[sp.Expr]:
        """The other expressions that may bring a parameter or a function into a result: constants and own rates."""
        constants = {value for part in self._instances_and_links for _, value in part.constants}
        return constants | {rate for rule in self.rules if not rule.built_in for rate in rule.rates}

    def with_rules(self, parts: Callable[[ScaledRule], tuple[ScaledRule, ...]]) -> "System":
        """Return the system with each instance of a rule replaced by instances of that rule's parts."""
        instances = []
        for instance in self.instances:
            instances += [
                instance if rule is instance.rule else replace(instance, rule=rule) for rule in parts(instance.rule)
            ]
        return replace(self, instances=tuple(instances))

    def with_named_means(self, names: Names) -> tuple["System", dict[sp.Symbol, sp.Expr]]:
        """Return the system with a name for each long weight in a mean, and what the names stand for.

        The weights of a mean must still be seen to sum to 1, so one of them, at home if possible, is the rest.
        """
        symbols: dict[sp.Expr, sp.Symbol] = {}

        def named(to: int, link: Neighbour) -> Neighbour:
            if _is_short(link.weight):
                return link
            if link.weight not in symbols:
                symbols[link.weight] = names.fresh(f"M{to // self.per_node + 1}_{link.node // self.per_node + 1}")
            return link._replace(weight=symbols[link.weight])

        def with_names(instance: ScaledInstance) -> ScaledInstance:
            if not instance.neighbours:
                return instance
            rest, *others = sorted(instance.neighbours, key=lambda link: link.variables != instance.rule.variables)
            others = [named(instance.nodes[0], link) for link in others]
            return replace(
                instance, neighbours=(rest._replace(weight=1 - sp.Add(*(link.weight for link in others))), *others)
            )

        instances = tuple(map(with_names, self.instances))
        return replace(self, instances=instances), {
            symbol: simplified(weight, self.large) for weight, symbol in symbols.items()
        }

    def with_named_weights(self, names: Names) -> tuple["System", dict[sp.Symbol, sp.Expr]]:
        """Return the system with names for the long weights of means and of links, and what they stand for."""
        system, definitions = self.with_named_means(names)
        instances = []
        for instance in system.instances:
            if not (instance.neighbours or _is_short(instance.weight)):
                symbol = names.fresh(f"G{instance.nodes[0] + 1}_{instance.nodes[-1] + 1}")
                definitions[symbol] = simplified(instance.weight, self.large)
                instance = replace(instance, weight=symbol)
            instances.append(instance)
        return replace(system, instances=tuple(instances)), definitions


def _is_short(weight: sp.Expr) -> bool:
    return bool(weight.is_number or sp.count_ops(weight) <= _SHORT)


def system(model: Description) -> System:
    """Return a model in frequencies, or raise NoDiffusion if it cannot be expanded."""
    cause = obstacle(model)
    if cause:
        raise NoDiffusion(cause)
    types, per_node = model.types, model.types.per_node
    beta = tuple(entries.exact(types.beta)) if types.bounded else (sp.S.One,) * len(types)
    traits = [entries.exact(values) for values in types.traits]
    common = ((SIZE, model.N), (SCALED_STRENGTH, model.s))

    @cache
    def constants(slot: Slot, node: int, x: tuple[sp.Symbol, ...]) -> Constants:
        """Return the size and the traits of a slot at a node. `x` are the variables of that deme's local types."""
        values = [values[node] for values in traits]
        if types.frequency_dependent:
            values = [value.xreplace({FREQUENCY: types.frequency(x)}) for value in values]
        return ((relative_size(slot), beta[node]), *zip(slot.traits, values, strict=False))

    def neighbours(instance: Instance) -> tuple[Neighbour, ...]:
        links = []
        for k, source in enumerate(instance.sources):
            far = tuple(_neighbours_frequency(k, local_type) for local_type in range(per_node))
            x = tuple(map(frequency, instance.rule.slots)) if source.home else far
            substitutions = (
                *zip(map(frequency, instance.rule.source), x, strict=True),
                (SAME, sp.Integer(source.home)),
                *constants(instance.rule.source[0], source.type, x),
            )
            links.append(Neighbour(x, source.type, source.weight, substitutions))
        return tuple(links)

    def scale(instance: Instance) -> ScaledInstance:
        rule = instance.rule
        nodes = instance.types[:1] if instance.home else instance.types
        if types.bounded:
            # A user's rates are written for demes of particular sizes, and may be linear only for those.
            sizes = None if rule.built_in else tuple(beta[node] for node in instance.types)
            in_frequencies = _scaled_in_place(rule, sizes, instance.home)
        else:
            in_frequencies = in_model(rule, types)
        x = tuple(map(frequency, rule.slots))
        slot_constants = [
            constants(rule.slots[k], nodes[k], x[k : k + per_node]) for k in range(0, len(nodes), per_node)
        ]
        return ScaledInstance(in_frequencies, nodes, instance.weight, sum(slot_constants, common), neighbours(instance))

    counts = tuple(types.demes(entries.exact))
    return System(beta, counts, tuple(map(scale, model.instances())), model.N, model.s, per_node)


def obstacle(model: Description) -> str | None:
    """Return why the model cannot be expanded, if its sizes or its number of counts already show that."""
    if model.types.unscaled and not model.types.bounded:
        return (
            "no rate holds N, the scale of the counts, so these reactions have no limit for large N; write a "
            "carrying capacity as N or 2*N, say; if deaths limit the counts in another way, use exact or "
            "simulate with n0"
        )
    if model.types.unscaled:
        return (
            f"the size of {quoted(model.types.unscaled[0])} is not a multiple of N, so this process has no limit for "
            "large N; write N or 2*N, say, or use exact or simulate"
        )
    slots = max(len(placement.rule.slots) for placement in model.placements_in_doubles)
    if slots > MAX_SLOTS and model.types.bounded:
        return f"this process has {slots} counts, and the limit for its expansion is {MAX_SLOTS}; use exact or simulate"
    return None
