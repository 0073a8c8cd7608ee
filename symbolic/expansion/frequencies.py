"""A model's rules in frequencies, which is the form that the derivations start from.

A count n_i becomes beta_i N x_i, or N x_i where it has no bound. The expansion is linear in the rates, so it is done
once for each rule, however large the network. Only then does each copy of the rule put in its own sizes and traits.
"""

from collections.abc import Callable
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
from ..algebra.tidy import tidied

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
    """SymPy orders factors by name, so a result is the same in every run only if all names differ."""
    return sp.Dummy(f"x_{slot.count.name}")


@cache
def relative_size(slot: Slot) -> sp.Symbol:
    return sp.Dummy(f"beta_{slot.count.name}")


def _in_frequency(slot: Slot, x: sp.Symbol, beta: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
    size = beta * SIZE
    return {slot.count: size * x, slot.rest: size * (1 - x), slot.size: size}


def scaled(rule: Rule) -> ScaledRule:
    """The rule in frequencies, with symbols for the relative sizes."""
    return _scaled(rule, None)


@cache
def _scaled(rule: Rule, beta: tuple[sp.Expr, ...] | None) -> ScaledRule:
    variables = tuple(map(frequency, rule.slots))
    jumps = tuple(transition.jump for transition in rule.transitions)
    meanings: dict[sp.Symbol, sp.Expr] = {}
    if rule.draws:  # what an offspring is depends only on the shares among its parents
        for slot in rule.source:
            meanings |= _in_frequency(slot, frequency(slot), 1 / SIZE)
        chances = tuple(transition.rate.xreplace(meanings) for transition in rule.transitions)
        return ScaledRule(variables, jumps, chances, rule.slow, rule.built_in, draws=True)
    for slot, x, size in zip(rule.slots, variables, beta or map(relative_size, rule.slots), strict=True):
        meanings |= _in_frequency(slot, x, size)
    for slot in rule.source:
        meanings |= _in_frequency(slot, frequency(slot), relative_size(slot))
    rates = [transition.rate.xreplace(meanings) for transition in rule.transitions]
    if beta is None:  # so that the sizes cancel where they can
        rates = [sp.factor(rate.replace(Mean, lambda term: Mean(sp.factor(term)))) for rate in rates]
    return ScaledRule(variables, jumps, tuple(rates), rule.slow, rule.built_in)


@cache
def _per_head(rule: Rule, alleles: tuple[tuple[int, ...], ...]) -> ScaledRule:
    """For counts without a bound, whose rates grow with N. `alleles` are those of the kinds of one deme."""
    general = _scaled(rule, (sp.S.One,) * len(rule.slots))
    demes = len(rule.slots) // len(alleles[0])
    rates = tuple(rate / SIZE for rate in general.rates)
    return replace(general, rates=rates, alleles=tuple(copies * demes for copies in alleles))


def in_model(rule: Rule, types: Types) -> ScaledRule:
    """A rule of reactions or of a life cycle, in the frequencies of these types."""
    if types.bounded:
        return scaled(rule)
    return _per_head(rule, tuple(tuple(allele.counted[: types.per_node].tolist()) for allele in (types.A, types.B)))


@cache
def _as_placed(rule: Rule, beta: tuple[sp.Expr, ...] | None, home: bool) -> ScaledRule:
    """With a value for SAME, unless that is inside means. At home, a rule along a link becomes one in a single deme."""
    general = _scaled(rule, beta)
    if rule.source:
        return general
    meanings = {SAME: sp.Integer(home)}
    if home:
        here, there = ((frequency(slot), relative_size(slot), *slot.traits) for slot in rule.slots)
        meanings |= dict(zip(there, here, strict=True))
        general = replace(general, variables=here[:1], jumps=tuple((sum(jump),) for jump in general.jumps))
    return replace(general, rates=tuple(rate.xreplace(meanings) for rate in general.rates))


class Neighbour(NamedTuple):
    """A link over which a copy takes its means. `variables` are those of the kinds at its source, from `node` on."""

    variables: tuple[sp.Symbol, ...]
    node: int
    weight: sp.Expr
    constants: Constants  # what the symbols of the rule's source stand for there


@dataclass(frozen=True)
class Placed:
    """A copy of a scaled rule. It acts on one deme of `nodes[0]`, with its rates multiplied by `weight`."""

    rule: ScaledRule
    nodes: tuple[int, ...]
    weight: sp.Expr
    constants: Constants
    neighbours: tuple[Neighbour, ...] = ()

    @cached_property
    def node_of(self) -> dict[sp.Symbol, int]:
        """For each frequency that the copy reads, its own first."""
        own = dict(zip(self.rule.variables, self.nodes, strict=True))
        return own | {x: link.node + k for link in self.neighbours for k, x in enumerate(link.variables)}

    def deme_of(self, kinds: int) -> dict[sp.Symbol, int]:
        """For each frequency that the copy reads, a number that it shares with the others of the same deme."""
        return {x: k // kinds for k, x in enumerate(self.node_of)}

    def local(self, term: sp.Expr) -> sp.Expr:
        """A term of the rule for this copy: with its constants, and its means as sums."""
        return self._written(term, lambda part, x: part)

    def over_classes(self, term: sp.Expr, averaged: Averager) -> sp.Expr:
        """The same, where a frequency at the far end of a link stands for many demes.

        `averaged` is given a part of the term and such a frequency, and returns the part's mean over those demes.
        """
        here, *others = self.rule.variables
        written = self._written(term, lambda part, x: part if x == here else averaged(part, x))
        for x in others:
            written = averaged(written, x)
        return written

    def _written(self, term: sp.Expr, averaged: Averager) -> sp.Expr:
        def as_sum(inside: sp.Expr) -> sp.Expr:
            total = []
            for link in self.neighbours:
                part = _bound(_bound(inside, link.constants), self.constants)
                total.append(link.weight * averaged(part, link.variables[0]))
            return sp.Add(*total)

        return _bound(term.replace(Mean, as_sum) if self.neighbours else term, self.constants)


def _bound(expr: sp.Expr, constants: Constants) -> sp.Expr:
    """Most copies differ only in constants that a given term does not hold, so they share the result."""
    held = _symbols(expr)
    return _replaced(expr, tuple(pair for pair in constants if pair[0] in held))


@cache
def _symbols(expr: sp.Expr) -> set[sp.Symbol]:
    return set(expr.free_symbols)


@cache
def _replaced(expr: sp.Expr, constants: Constants) -> sp.Expr:
    return expr.xreplace(dict(constants))


@cache
def _neighbours_frequency(k: int, kind: int) -> sp.Symbol:
    return sp.Dummy(f"x_source{k}_{kind}")


@dataclass(frozen=True)
class System:
    """Node i is a type of the description: in each of `counts[i]` demes, `beta[i] * N` times x_i individuals.

    The nodes of one deme, or class of demes, are `kinds` consecutive ones.
    """

    beta: tuple[sp.Expr, ...]
    counts: tuple[sp.Expr, ...]
    placed: tuple[Placed, ...]
    N: sp.Expr
    s: sp.Expr
    kinds: int = 1

    def __len__(self) -> int:
        return len(self.beta)

    @cached_property
    def rules(self) -> tuple[ScaledRule, ...]:
        return tuple(dict.fromkeys(copy.rule for copy in self.placed))

    @property
    def draws(self) -> bool:
        """Whether time goes in generations, so that the drift is a step and not a velocity."""
        return self.placed[0].rule.draws

    def per_deme(self, copy: Placed, node: int) -> sp.Expr:
        """The weight of a copy and its likes for one deme of this node, where they change it."""
        first = copy.nodes[0]
        return copy.weight if node == first else copy.weight * self.counts[first] / self.counts[node]

    @property
    def _copies_and_links(self) -> list[Placed | Neighbour]:
        return [*self.placed, *(link for copy in self.placed for link in copy.neighbours)]

    @property
    def weights(self) -> list[sp.Expr]:
        """Of the copies, and of the links in their means."""
        return [part.weight for part in self._copies_and_links]

    @property
    def other_parts(self) -> set[sp.Expr]:
        """Whatever else may bring a parameter or a function into a result: constants, and a user's own rates."""
        constants = {value for part in self._copies_and_links for _, value in part.constants}
        return constants | {rate for rule in self.rules if not rule.built_in for rate in rule.rates}

    def with_rules(self, parts: Callable[[ScaledRule], tuple[ScaledRule, ...]]) -> "System":
        """Each copy of a rule is replaced by copies of its parts."""
        placed = []
        for copy in self.placed:
            placed += [copy if rule is copy.rule else replace(copy, rule=rule) for rule in parts(copy.rule)]
        return replace(self, placed=tuple(placed))

    def with_named_shares(self, names: Names) -> tuple["System", dict[sp.Symbol, sp.Expr]]:
        """With a name for each long weight in a mean, and what the names stand for.

        The weights of a mean must still be seen to sum to 1, so one of them, at home if possible, is the rest.
        """
        symbols: dict[sp.Expr, sp.Symbol] = {}

        def named(to: int, link: Neighbour) -> Neighbour:
            if link.weight.is_number or sp.count_ops(link.weight) <= _SHORT:
                return link
            if link.weight not in symbols:
                symbols[link.weight] = names.fresh(f"M{to // self.kinds + 1}_{link.node // self.kinds + 1}")
            return link._replace(weight=symbols[link.weight])

        def with_names(copy: Placed) -> Placed:
            if not copy.neighbours:
                return copy
            rest, *others = sorted(copy.neighbours, key=lambda link: link.variables != copy.rule.variables)
            others = [named(copy.nodes[0], link) for link in others]
            return replace(
                copy, neighbours=(rest._replace(weight=1 - sp.Add(*(link.weight for link in others))), *others)
            )

        large = sp.Tuple(*self.counts).free_symbols
        placed = tuple(map(with_names, self.placed))
        return replace(self, placed=placed), {symbol: tidied(weight, large) for weight, symbol in symbols.items()}

    def with_named_weights(self, names: Names) -> tuple["System", dict[sp.Symbol, sp.Expr]]:
        """The same for the weights of links too, each of which is then named after its two ends."""
        system, definitions = self.with_named_shares(names)
        large, placed = sp.Tuple(*self.counts).free_symbols, []
        for copy in system.placed:
            if not (copy.neighbours or copy.weight.is_number or sp.count_ops(copy.weight) <= _SHORT):
                symbol = names.fresh(f"G{copy.nodes[0] + 1}_{copy.nodes[-1] + 1}")
                definitions[symbol] = tidied(copy.weight, large)
                copy = replace(copy, weight=symbol)
            placed.append(copy)
        return replace(system, placed=tuple(placed)), definitions


def system(model: Description) -> System:
    cause = obstacle(model)
    if cause:
        raise NoDiffusion(cause)
    types, kinds = model.types, model.types.per_node
    beta = tuple(entries.exact(types.beta)) if types.bounded else (sp.S.One,) * len(types)
    traits = [entries.exact(values) for values in types.traits]
    common = ((SIZE, model.N), (SCALED_STRENGTH, model.s))

    @cache
    def constants(slot: Slot, node: int, x: tuple[sp.Symbol, ...]) -> Constants:
        """`x` are the variables of all the kinds in that deme."""
        values = [values[node] for values in traits]
        if types.frequency_dependent:
            values = [value.xreplace({FREQUENCY: types.frequency(x)}) for value in values]
        return ((relative_size(slot), beta[node]), *zip(slot.traits, values, strict=False))

    def neighbours(copy: Instance) -> tuple[Neighbour, ...]:
        found = []
        for k, source in enumerate(copy.sources):
            far = tuple(_neighbours_frequency(k, kind) for kind in range(kinds))
            x = tuple(map(frequency, copy.rule.slots)) if source.home else far
            meanings = (
                *zip(map(frequency, copy.rule.source), x, strict=True),
                (SAME, sp.Integer(source.home)),
                *constants(copy.rule.source[0], source.type, x),
            )
            found.append(Neighbour(x, source.type, source.weight, meanings))
        return tuple(found)

    def placed(copy: Instance) -> Placed:
        rule = copy.rule
        nodes = copy.types[:1] if copy.home else copy.types
        if types.bounded:
            # A user's rates are written for demes of particular sizes, and may be linear only for those.
            sizes = None if rule.built_in else tuple(beta[node] for node in copy.types)
            in_frequencies = _as_placed(rule, sizes, copy.home)
        else:
            in_frequencies = in_model(rule, types)
        x = tuple(map(frequency, rule.slots))
        own = [constants(rule.slots[k], nodes[k], x[k : k + kinds]) for k in range(0, len(nodes), kinds)]
        return Placed(in_frequencies, nodes, copy.weight, sum(own, common), neighbours(copy))

    counts = tuple(types.demes(entries.exact))
    return System(beta, counts, tuple(map(placed, model.instances())), model.N, model.s, kinds)


def obstacle(model: Description) -> str | None:
    """Why the model cannot be expanded, if its sizes or its number of counts already show that."""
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
