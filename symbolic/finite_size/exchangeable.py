"""The neutral generator of a life cycle on classes of demes, exactly at finite N and for any counts of them.

It acts on the polynomials that treat the demes of a class alike. Each is a sum of *patterns*: a product of powers in a
few different demes, averaged over all the ways to choose those from their classes. In one class, x1**2 x2
is the pattern ((0, (2,)), (0, (1,))). Nothing here lists the demes, so their numbers may be symbols.

A deme's variables are its frequency p of A and, for diploids, its frequency of AA. That counts as of degree two, and
the neutral generator then raises no degree.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import product
from math import prod

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from ...model.errors import SkerryError
from ..algebra.field import Field, Monomial, Ratio
from ..expansion.frequencies import ScaledInstance, System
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
    """Return the degree of a pattern, in which the frequency of AA counts twice."""
    return sum(weight * power for _, powers in pattern for weight, power in enumerate(powers, 1))


class Exchangeable:
    """The generator of a life cycle on patterns. Classes are numbered from 0, whatever their local types."""

    def __init__(self, system: System) -> None:
        self.system, self.per_node = system, system.per_node
        self.counts = system.counts[:: self.per_node]
        self.sizes = [beta * system.N for beta in system.beta[:: self.per_node]]
        self.own = _OWN[: self.per_node]
        self.frequency: Monomial = (1, 0)[: self.per_node]  # the powers of p itself
        self._means: dict[sp.Symbol, Deme] = {}
        self._rates = [[self._rates_of(node, order) for node in range(len(self.counts))] for order in (0, 1)]
        formulas = [rate for by_class in self._rates for rates in by_class for rate in rates.values()]
        self.field = Field([*formulas, *self.own, *self.counts, *self.sizes], _MAX_TERMS, spare=4)
        self._change = cache(self._deme_change)

    # The rule

    def in_variables(self, frequencies: Iterable[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
        """Return the frequency of each local type, in the variables of a deme."""
        p, AA = _OWN
        return dict(zip(frequencies, (p,) if self.per_node == 1 else (AA, 2 * (p - AA)), strict=True))

    def _rates_of(self, node: int, order: int) -> dict[tuple[int, ...], sp.Expr]:
        """Return one order in s of the rate of each jump in a deme, or of the probability of each offspring type."""
        rates: dict[tuple[int, ...], sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for instance in self.system.instances:
            if instance.nodes[0] == node * self.per_node:
                weight = 1 if self.system.draws else instance.weight
                for jump, rate in zip(instance.rule.jumps, instance.rule.rates, strict=True):
                    rates[jump[: self.per_node]] += weight * self._with_means(instance, in_s(rate, order))
        return {jump: rate for jump, rate in rates.items() if any(jump)}

    def _with_means(self, instance: ScaledInstance, term: sp.Expr) -> sp.Expr:
        own, variables = instance.rule.variables[: self.per_node], list(instance.node_of)

        def averaged(part: sp.Expr, first: sp.Symbol) -> sp.Expr:
            if first in own:
                return part
            far = variables[variables.index(first) :][: self.per_node]
            in_far_deme = part.xreplace(self.in_variables(far))
            if not in_far_deme.is_polynomial(*self.own):
                raise _unsuitable()
            terms = sp.Poly(in_far_deme, *self.own).terms()
            return sp.Add(
                *(value * self._mean_of(instance.node_of[first] // self.per_node, powers) for powers, value in terms)
            )

        return instance.over_classes(term, averaged).xreplace(self.in_variables(own))

    def _mean_of(self, node: int, powers: Monomial) -> sp.Expr:
        if not any(powers):
            return sp.S.One
        self._means[_mean((node, powers))] = (node, powers)
        return _mean((node, powers))

    def _local(self, value: Ratio) -> Local:
        """Collect a function of one deme by the powers of its own variables and of the means over other demes."""
        means = [symbol for symbol in self._means if symbol in self.field.variables]
        if not value.is_polynomial([*self.own, *means]):
            raise _unsuitable()
        terms = {}
        for powers, coefficient in value.coefficients([*self.own, *means]).items():
            others = zip(means, powers[self.per_node :], strict=True)
            terms[powers[: self.per_node], tuple(self._means[mean] for mean, n in others for _ in range(n))] = (
                coefficient
            )
        return terms

    # The generator

    def selection(self, node: int) -> Polynomial:
        """Return the order s of the mean change in p, in a deme of this class."""
        size, ploidy = self.sizes[node], self.per_node
        copies = (1,) if ploidy == 1 else (2, 1)
        total = sp.Add(*(sp.Matrix(jump).dot(copies) * rate for jump, rate in self._rates[1][node].items())) / ploidy
        change = self._local(self.field(total if self.system.draws else total / size))
        return self._expanded([(node, (0,) * self.per_node)], [change])

    def generator(self, pattern: Pattern) -> Polynomial:
        """Return the mean change of a pattern in a unit of time."""
        bare = [(node, (0,) * self.per_node) for node, _ in pattern]
        if self.system.draws:
            return summed([self._expanded(bare, list(map(self._change, pattern))), {pattern: -self.field.one}])
        unchanged: list[Local] = [{(powers, ()): self.field.one} for _, powers in pattern]
        return summed(
            self._expanded(bare, [*unchanged[:k], self._change(deme), *unchanged[k + 1 :]])
            for k, deme in enumerate(pattern)
        )

    def _deme_change(self, deme: Deme) -> Local:
        """Return the rate of change of one deme's monomial, or in generations its next value."""
        return self._local(self._drawn(*deme) if self.system.draws else self._jumped(*deme))

    def _jumped(self, node: int, powers: Monomial) -> Ratio:
        field, p = self.field, self.field(self.own[0])
        terms = (
            field(rate) * ((p + step / field(self.sizes[node])) ** powers[0] - p ** powers[0])
            for (step,), rate in self._rates[0][node].items()
        )
        return sum(terms, field.zero)

    def _drawn(self, node: int, powers: Monomial) -> Ratio:
        """Return the mean of a deme's monomial after a generation of multinomial sampling.

        The factorial moments of a multinomial are n (n - 1)...(n - r + 1) times the powers of its probabilities.
        """
        field, counts = self.field, sp.symbols(f"n:{self.per_node}", cls=sp.Dummy)
        n = field(self.sizes[node])
        probabilities = [field(self._rates[0][node][tuple(map(int, row))]) for row in sp.eye(self.per_node).tolist()]
        variables = counts if self.per_node == 1 else (counts[0] + counts[1] / 2, counts[0])
        total = field.zero
        for ordinary, value in sp.Poly(sp.Mul(*map(sp.Pow, variables, powers)), *counts).terms():
            for falling in product(*(range(power + 1) for power in ordinary)):
                factors = [*(n - k for k in range(sum(falling))), *map(Ratio.__pow__, probabilities, falling)]
                total += prod(factors, start=field(value * sp.Mul(*map(stirling, ordinary, falling))))
        return total / n ** sum(powers)

    def _expanded(self, demes: list[Deme], factors: list[Local]) -> Polynomial:
        """Multiply out into patterns a product with one factor for each of these different demes."""
        terms = []
        for choice in product(*(factor.items() for factor in factors)):
            own = [(node, powers) for (node, _), ((powers, _), _) in zip(demes, choice, strict=True)]
            means = [(k, others) for k, ((_, all_others), _) in enumerate(choice) for others in all_others]
            coefficient = prod((value for _, value in choice), start=self.field.one)
            terms += [{pattern: coefficient * fraction} for pattern, fraction in self._times_means(own, means)]
        return summed(terms)

    def _times_means(self, demes: list[Deme], means: list[tuple[int, Deme]]) -> Iterator[tuple[Pattern, Ratio]]:
        """Multiply a product over different demes by some means, and yield the patterns with their weights.

        Each mean is over a class without the deme that owns it. It falls on another of these demes, or on a new one.
        """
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
        for longer, fraction in choices:
            if fraction:
                yield from ((pattern, fraction * rest) for pattern, rest in self._times_means(longer, later))

    def product_of_means(self, nodes: Iterable[int]) -> Polynomial:
        """Return the product of the means of p over each of these classes."""
        return summed(
            {pattern: fraction}
            for pattern, fraction in self._times_means([], [(-1, (node, self.frequency)) for node in nodes])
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
