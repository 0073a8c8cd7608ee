"""A model's rules in frequencies, which is the form that the derivations start from.

A count n_i becomes beta_i N x_i. The expansion is linear in the rates, so it is done once for each rule, however
large the network. Only then does each copy of the rule put in its own sizes and traits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import sympy as sp

from ..model import entries
from ..model.description import Copy, Description
from ..model.errors import NoDiffusion, quoted
from ..model.expressions import FREQUENCY
from ..model.rules import SAME, SIZE, Mean, Rule, Slot

SCALED_STRENGTH = sp.Dummy("s_whole")  # s where it comes as s/N: it need not be small, and is not expanded in

MAX_SLOTS = 12

Constants = tuple[tuple[sp.Symbol, sp.Expr], ...]
Averager = Callable[[sp.Expr, sp.Symbol], sp.Expr]


@dataclass(frozen=True)
class ScaledRule:
    """A rule whose rates are functions of the frequencies `variables`, one for each entry of a jump."""

    variables: tuple[sp.Symbol, ...]
    jumps: tuple[tuple[int, ...], ...]
    rates: tuple[sp.Expr, ...]
    slow: bool = False
    vetted: bool = False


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
    meanings: dict[sp.Symbol, sp.Expr] = {}
    for slot, x, size in zip(rule.slots, variables, beta or map(relative_size, rule.slots), strict=True):
        meanings |= _in_frequency(slot, x, size)
    if rule.source:
        meanings |= _in_frequency(rule.source, frequency(rule.source), relative_size(rule.source))
    rates = [transition.rate.xreplace(meanings) for transition in rule.transitions]
    if beta is None:  # so that the sizes cancel where they can
        rates = [sp.factor(rate.replace(Mean, lambda term: Mean(sp.factor(term)))) for rate in rates]
    jumps = tuple(transition.jump for transition in rule.transitions)
    return ScaledRule(variables, jumps, tuple(rates), rule.slow, rule.vetted)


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
    """A link over which a copy takes its means. `variable` is the frequency at its source, in the node `node`."""

    variable: sp.Symbol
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
        return own | {neighbour.variable: neighbour.node for neighbour in self.neighbours}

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
                total.append(link.weight * averaged(part, link.variable))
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
def _neighbours_frequency(k: int) -> sp.Symbol:
    return sp.Dummy(f"x_source{k}")


@dataclass(frozen=True)
class System:
    """Node i is a type of the description: `counts[i]` demes of `beta[i] * N` individuals."""

    beta: tuple[sp.Expr, ...]
    counts: tuple[sp.Expr, ...]
    placed: tuple[Placed, ...]
    N: sp.Expr
    s: sp.Expr

    def __len__(self) -> int:
        return len(self.beta)

    @cached_property
    def rules(self) -> tuple[ScaledRule, ...]:
        return tuple(dict.fromkeys(copy.rule for copy in self.placed))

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
        return constants | {rate for rule in self.rules if not rule.vetted for rate in rule.rates}

    def with_rules(self, parts: Callable[[ScaledRule], tuple[ScaledRule, ...]]) -> "System":
        """Each copy of a rule is replaced by copies of its parts."""
        placed = []
        for copy in self.placed:
            placed += [copy if rule is copy.rule else replace(copy, rule=rule) for rule in parts(copy.rule)]
        return replace(self, placed=tuple(placed))


def system(model: Description) -> System:
    cause = obstacle(model)
    if cause:
        raise NoDiffusion(cause)
    beta = tuple(entries.exact(model.types.beta))
    traits = [entries.exact(values) for values in model.types.traits]
    common = ((SIZE, model.N), (SCALED_STRENGTH, model.s))

    @cache
    def constants(slot: Slot, node: int, x: sp.Symbol) -> Constants:
        values = [values[node].xreplace({FREQUENCY: x}) for values in traits]
        return ((relative_size(slot), beta[node]), *zip(slot.traits, values, strict=False))

    def neighbours(copy: Copy) -> tuple[Neighbour, ...]:
        found = []
        for k, source in enumerate(copy.sources):
            slot = copy.rule.source
            assert slot
            x = frequency(copy.rule.slots[0]) if source.home else _neighbours_frequency(k)
            meanings = ((frequency(slot), x), (SAME, sp.Integer(source.home)), *constants(slot, source.type, x))
            found.append(Neighbour(x, source.type, source.weight, meanings))
        return tuple(found)

    def placed(copy: Copy) -> Placed:
        rule = copy.rule
        nodes = copy.types[:1] if copy.home else copy.types
        # A user's rates are written for demes of particular sizes, and may be linear only for those.
        sizes = None if rule.vetted else tuple(beta[node] for node in copy.types)
        own = [constants(slot, node, frequency(slot)) for slot, node in zip(rule.slots, nodes, strict=False)]
        return Placed(_as_placed(rule, sizes, copy.home), nodes, copy.weight, sum(own, common), neighbours(copy))

    counts = tuple(model.types.demes(entries.exact))
    return System(beta, counts, tuple(map(placed, model.copies())), model.N, model.s)


def obstacle(model: Description) -> str | None:
    """Why the model cannot be expanded, if its sizes or its number of counts already show that."""
    if model.types.unscaled:
        return (
            f"the size of {quoted(model.types.unscaled[0])} is not a multiple of N, so this process has no limit for "
            "large N; write N or 2*N, say, or use exact or simulate"
        )
    slots = max(len(placement.rule.slots) for placement in model.placements_in_doubles)
    if slots > MAX_SLOTS:
        return f"this process has {slots} counts, and the limit for its expansion is {MAX_SLOTS}; use exact or simulate"
    return None
