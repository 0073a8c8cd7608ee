"""The neutral generator of a life cycle on classes of demes, exactly at finite N and for any counts of them.

It acts on the polynomials that treat the demes of a class alike. Each is a sum of *patterns*: a product of powers in a
few different demes, averaged over all the ways to choose those from their classes. In one class, x1**2 x2
is the pattern ((0, (2,)), (0, (1,))). Nothing here lists the demes, so their numbers may be symbols.

A deme's variables are its frequency p of A and, for diploids, its share of AA. That share counts as of degree two, and
the neutral generator then raises no degree.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import product

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from ...model.errors import SkerryError
from ..algebra.field import Field, Monomial, Ratio
from ..expansion.frequencies import Placed, System
from ..expansion.kramers_moyal import in_s

Deme = tuple[int, Monomial]  # a class, and the powers of the variables of one of its demes
Pattern = tuple[Deme, ...]
Polynomial = dict[Pattern, Ratio]

# In what happens to one deme: the powers of its own variables, and means over the other demes of some classes.
Local = dict[tuple[Monomial, tuple[Deme, ...]], Ratio]

_MAX_TERMS = 20_000
_OWN = sp.symbols("p AA", cls=sp.Dummy)


@cache
def _mean(others: Deme) -> sp.Symbol:
    return sp.Dummy(f"mean_{others}")


def degree(pattern: Pattern) -> int:
    return sum(weight * power for _, powers in pattern for weight, power in enumerate(powers, 1))


class Exchangeable:
    """Of a system of a life cycle. Its classes are numbered from 0, whatever their kinds."""

    def __init__(self, system: System) -> None:
        self.system, self.kinds = system, system.kinds
        self.counts = system.counts[:: self.kinds]
        self.sizes = [beta * system.N for beta in system.beta[:: self.kinds]]
        self.own = _OWN[: self.kinds]
        self.frequency: Monomial = (1, 0)[: self.kinds]  # the powers of p itself
        self._means: dict[sp.Symbol, Deme] = {}
        self._rates = [[self._rates_of(node, order) for node in range(len(self.counts))] for order in (0, 1)]
        formulas = [rate for by_class in self._rates for rates in by_class for rate in rates.values()]
        self.field = Field([*formulas, *self.own, *self.counts, *self.sizes], _MAX_TERMS, spare=4)
        self._changes: dict[Deme, Local] = {}

    # The rule

    def in_variables(self, kinds: Iterable[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
        """The share of each kind, in the variables of a deme."""
        p, AA = _OWN
        return dict(zip(kinds, (p,) if self.kinds == 1 else (AA, 2 * (p - AA)), strict=True))

    def _rates_of(self, node: int, order: int) -> dict[tuple[int, ...], sp.Expr]:
        """At this order in s: the rate of each jump in one deme, or the chance of each kind of offspring."""
        rates: dict[tuple[int, ...], sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for copy in self.system.placed:
            if copy.nodes[0] == node * self.kinds:
                weight = 1 if self.system.draws else copy.weight
                for jump, rate in zip(copy.rule.jumps, copy.rule.rates, strict=True):
                    rates[jump[: self.kinds]] += weight * self._with_means(copy, in_s(rate, order))
        return {jump: rate for jump, rate in rates.items() if any(jump)}

    def _with_means(self, copy: Placed, term: sp.Expr) -> sp.Expr:
        own, variables = copy.rule.variables[: self.kinds], list(copy.node_of)

        def averaged(part: sp.Expr, first: sp.Symbol) -> sp.Expr:
            if first in own:
                return part
            far = variables[variables.index(first) :][: self.kinds]
            hidden = part.xreplace(self.in_variables(far))
            if not hidden.is_polynomial(*self.own):
                raise _unsuitable()
            terms = sp.Poly(hidden, *self.own).terms()
            return sp.Add(
                *(value * self._mean_of(copy.node_of[first] // self.kinds, powers) for powers, value in terms)
            )

        return copy.over_classes(term, averaged).xreplace(self.in_variables(own))

    def _mean_of(self, node: int, powers: Monomial) -> sp.Expr:
        if not any(powers):
            return sp.S.One
        self._means[_mean((node, powers))] = (node, powers)
        return _mean((node, powers))

    def _local(self, value: Ratio) -> Local:
        means = [symbol for symbol in self._means if symbol in self.field.variables]
        if not value.is_polynomial([*self.own, *means]):
            raise _unsuitable()
        found = {}
        for powers, coefficient in value.coefficients([*self.own, *means]).items():
            others = zip(means, powers[self.kinds :], strict=True)
            found[powers[: self.kinds], tuple(self._means[mean] for mean, n in others for _ in range(n))] = coefficient
        return found

    # The generator

    def selection(self, node: int) -> Polynomial:
        """The order s of the mean change in p, in a deme of this class."""
        size, ploidy = self.sizes[node], self.kinds
        copies = (1,) if ploidy == 1 else (2, 1)
        total = sp.Add(*(sp.Matrix(jump).dot(copies) * rate for jump, rate in self._rates[1][node].items())) / ploidy
        change = self._local(self.field(total if self.system.draws else total / size))
        return self._expanded([(node, (0,) * self.kinds)], [change])

    def generator(self, pattern: Pattern) -> Polynomial:
        """The mean change in a unit of time."""
        bare = [(node, (0,) * self.kinds) for node, _ in pattern]
        if self.system.draws:
            return summed([self._expanded(bare, list(map(self._change, pattern))), {pattern: -self.field.one}])
        unchanged: list[Local] = [{(powers, ()): self.field.one} for _, powers in pattern]
        return summed(
            self._expanded(bare, [*unchanged[:k], self._change(deme), *unchanged[k + 1 :]])
            for k, deme in enumerate(pattern)
        )

    def _change(self, deme: Deme) -> Local:
        """Of one deme's monomial: the rate of its change, or in generations its next value."""
        if deme not in self._changes:
            self._changes[deme] = self._local(self._drawn(*deme) if self.system.draws else self._jumped(*deme))
        return self._changes[deme]

    def _jumped(self, node: int, powers: Monomial) -> Ratio:
        field, p = self.field, self.field(self.own[0])
        terms = (
            field(rate) * ((p + step / field(self.sizes[node])) ** powers[0] - p ** powers[0])
            for (step,), rate in self._rates[0][node].items()
        )
        return sum(terms, field.zero)

    def _drawn(self, node: int, powers: Monomial) -> Ratio:
        """A multinomial's factorial moments are n (n - 1)...(n - r + 1) times the powers of its chances."""
        field, counts = self.field, sp.symbols(f"n:{self.kinds}", cls=sp.Dummy)
        n = field(self.sizes[node])
        chances = [field(self._rates[0][node][tuple(map(int, row))]) for row in sp.eye(self.kinds).tolist()]
        variables = counts if self.kinds == 1 else (counts[0] + counts[1] / 2, counts[0])
        total = field.zero
        for ordinary, value in sp.Poly(sp.Mul(*map(sp.Pow, variables, powers)), *counts).terms():
            for falling in product(*(range(power + 1) for power in ordinary)):
                term = field(value * sp.Mul(*map(stirling, ordinary, falling)))
                for k in range(sum(falling)):
                    term *= n - k
                for chance, power in zip(chances, falling, strict=True):
                    term *= chance**power
                total += term
        return total / n ** sum(powers)

    def _expanded(self, demes: list[Deme], factors: list[Local]) -> Polynomial:
        """The product of a factor for each of these different demes, as patterns."""
        found = []
        for choice in product(*(factor.items() for factor in factors)):
            own = [(node, powers) for (node, _), ((powers, _), _) in zip(demes, choice, strict=True)]
            means = [(k, others) for k, ((_, all_others), _) in enumerate(choice) for others in all_others]
            coefficient = self.field.one
            for _, value in choice:
                coefficient *= value
            found += [{pattern: coefficient * share} for pattern, share in self._with(own, means)]
        return summed(found)

    def _with(self, demes: list[Deme], means: list[tuple[int, Deme]]) -> Iterator[tuple[Pattern, Ratio]]:
        """Times means, each over a class but for the deme that owns it. It falls on another of these, or a new one."""
        if not means:
            yield tuple(sorted(deme for deme in demes if any(deme[1]))), self.field.one
            return
        (owner, (node, powers)), *later = means
        count = self.field(self.counts[node])
        each = 1 / (count - int(owner >= 0 and demes[owner][0] == node))
        in_the_class = [k for k, deme in enumerate(demes) if deme[0] == node]
        choices = [([*demes, (node, powers)], each * (count - len(in_the_class)))]
        for k in set(in_the_class) - {owner}:
            joined = (node, tuple(a + b for a, b in zip(demes[k][1], powers, strict=True)))
            choices.append(([*demes[:k], joined, *demes[k + 1 :]], each))
        for longer, share in choices:
            if share:
                yield from ((pattern, share * rest) for pattern, rest in self._with(longer, later))

    def product_of_means(self, nodes: Iterable[int]) -> Polynomial:
        """Of the mean of p over each of these classes."""
        return summed(
            {pattern: share} for pattern, share in self._with([], [(-1, (node, self.frequency)) for node in nodes])
        )


def summed(polynomials: Iterable[Polynomial]) -> Polynomial:
    total: Polynomial = {}
    for polynomial in polynomials:
        for pattern, value in polynomial.items():
            total[pattern] = total[pattern] + value if pattern in total else value
    return {pattern: value for pattern, value in total.items() if value}


def scaled(polynomial: Polynomial, factor: Ratio) -> Polynomial:
    return {pattern: value * factor for pattern, value in polynomial.items()}


def _unsuitable() -> SkerryError:
    return SkerryError(
        "the first order at finite N needs rates that are polynomials in the frequencies; expand alpha in powers of x"
    )
