"""Rules: what may happen in a deme or along a link, as jumps in counts and their rates, or as a whole generation.

A rule knows nothing of the network. It is written in the symbols of a few *slots*, and a placement then says which
type fills each slot, for as many instances of the rule as there are demes or links.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import sympy as sp

from ..caching import cached_property

# Rules are written in these, so that a model's own N and s may have values, or occur in its entries.
SIZE = sp.Dummy("N", positive=True)
STRENGTH = sp.Dummy("s")

SAME = sp.Dummy("same")  # 1 on a link from a deme to itself, and 0 on any other

Replacements = Mapping[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Slot:
    """The symbols in which a rule sees one type in one deme.

    `count` individuals of it are counted, and `rest` is its `size` less that count. `traits` take the values that
    the description gives to that deme, such as its alpha.
    """

    count: sp.Symbol
    rest: sp.Symbol
    size: sp.Symbol
    traits: tuple[sp.Symbol, ...] = ()

    @staticmethod
    @cache
    def named(name: str, traits: tuple[str, ...] = ()) -> "Slot":
        """Return the slot of this name and these traits. The same call always gives the same symbols.

        So two models that differ only in N, s or their network have equal rules, and SymPy prepares those once.
        """
        trait_symbols = tuple(sp.Dummy(f"{trait}_{name}") for trait in traits)
        return Slot(sp.Dummy(name), sp.Dummy(f"rest_{name}"), sp.Dummy(f"size_{name}"), trait_symbols)

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return (self.count, self.rest, self.size, *self.traits)


class Mean(sp.Function):  # type: ignore[misc]
    """Mean(term), in a rule for a deme, is the weighted mean of the term over the links that lead into that deme."""

    @classmethod
    def eval(cls, term: sp.Expr) -> sp.Expr | None:
        return term if term.is_number else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return Mean(self.args[0].diff(symbol))


class Alpha(sp.Function):  # type: ignore[misc]
    """Alpha(value, mixed) is the alpha of a deme, kept unevaluated so that SymPy cannot cancel it against a count.

    `mixed` is the product of the copies of A and of B in the deme. Where that is zero, selection has nothing to act on,
    and an infinite or undefined value stands for 0.
    """


def with_means_written_out(rate: sp.Expr, links: Iterable[tuple[sp.Expr, Replacements]]) -> sp.Expr:
    """Return a rate with each `Mean` replaced by its weighted sum.

    For each link, `links` has its weight and what the symbols of the source stand for there.
    """
    listed = list(links)

    def written_out(term: sp.Expr) -> sp.Expr:
        return sp.Add(*(weight * term.xreplace(source) for weight, source in listed))

    return rate.replace(Mean, written_out)


class Transition(NamedTuple):
    """An event that changes the count of each slot by `jump`, at this `rate`. Its `name` is for messages."""

    jump: tuple[int, ...]
    rate: sp.Expr
    name: str


@dataclass(frozen=True)
class Rule:
    """A set of transitions among the counts of a few slots.

    Attributes:
        slots: One for each local type. A rule along a link has twice as many: those of the deme at one end, and then
            those at the other. In a life cycle the destination comes first.
        source: For a rule in a deme whose rates hold a `Mean`: the slots of the deme at the other end of each link.
        draws: Time counts generations, and in each one every individual of the deme is drawn anew, independently. A
            transition is then one genotype of offspring: its jump is what that adds to the counts, which begin at zero,
            and its rate is its probability. The probabilities of several placements add up, as rates do.
        slow: The rule is as weak as genetic drift, as mutation is. It then only adds to the reduced drift term.
        built_in: The rule is that of a life cycle, with tests of its own. A user's rule is checked for faults before it
            is used, and notes say what the expansion drops of it. A model's rules are all built in, or none is.
    """

    slots: tuple[Slot, ...]
    transitions: tuple[Transition, ...]
    source: tuple[Slot, ...] = ()
    draws: bool = False
    slow: bool = False
    built_in: bool = False

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        """The symbols that occur in the rates."""
        return frozenset().union(*(transition.rate.free_symbols for transition in self.transitions))
