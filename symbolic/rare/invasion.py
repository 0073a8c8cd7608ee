"""The equilibrium of one allele of reactions on its own, at any s.

An allele while it is rare, as N grows and at any s: its growth rate, and the condition that it invades.

Its carriers form a branching process, whose rates are the slopes of the rules where there are none. J_ik is the mean
change that one carrier of type i makes to the number of type k, and the growth rate is the largest eigenvalue of J.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...model import initial_state
from ...model.caching import cached_property
from ...model.description import Description
from ...model.errors import SkerryError
from ...model.parts import graph
from ...model.parts.rules import STRENGTH
from ..algebra import linear
from ..algebra.field import Field, Ratio, TooLarge
from ..algebra.tidy import Tidier
from ..expansion import generation_time, large_N
from ..expansion.frequencies import SCALED_STRENGTH, Placed, System
from ..expansion.kramers_moyal import Z
from ..reduction.manifold import Curve
from ..reduction.projection import too_large

_MAX_UNKNOWNS = 3


def alone(model: Description, system: System, curve: Curve, other: str) -> list[sp.Expr]:
    """x for each type, where the allele `other` is absent. It is the end of the neutral curve, unless s moves that."""
    end = [curve.with_roots(x).xreplace({Z: sp.Integer(other == "B")}) for x in curve.point]
    is_absent = (getattr(model.types, other).counted > 0).tolist()
    x = [sp.S.Zero if absent else sp.Dummy(f"x{k}", positive=True) for k, absent in enumerate(is_absent)]
    drift = _drift(system, x)
    if not any(change.has(STRENGTH) for change in drift):
        return [sp.S.Zero if absent else value for absent, value in zip(is_absent, end, strict=True)]

    unknowns = [symbol for symbol in x if symbol != 0]
    totals = [sp.Add(*(c * (now - before) for c, now, before in zip(law, x, end, strict=True))) for law in curve.laws]
    equations = [sp.numer(sp.together(each)) for each in (*drift, *totals) if each != 0]
    if len(unknowns) <= _MAX_UNKNOWNS and not curve.sizes and all(_is_quadratic(each, unknowns) for each in equations):
        for solution in sp.solve(equations, unknowns, dict=True, check=False):
            found = [sp.factor(value.xreplace(solution)) for value in x]
            if all(large_N.vanishes(now.subs(STRENGTH, 0) - before) for now, before in zip(found, end, strict=True)):
                return found
    raise SkerryError(
        f"the equilibrium that {other} invades has no closed form at this s; predict with the branching method"
    )


def _drift(system: System, x: list[sp.Expr]) -> list[sp.Expr]:
    drift = [sp.S.Zero] * len(x)
    for copy in system.placed:
        rule, state = large_N.leading_order(copy.rule), {symbol: x[node] for symbol, node in copy.node_of.items()}
        for jump, rate in zip(rule.jumps, rule.rates, strict=True):
            for node, step in zip(copy.nodes, jump, strict=True):
                drift[node] += step * system.per_deme(copy, node) * copy.local(rate).xreplace(state)
    return list(map(sp.factor, drift))


def _is_quadratic(equation: sp.Expr, unknowns: list[sp.Symbol]) -> bool:
    """In each of its factors."""
    factors = (factor.as_base_exp()[0] for factor in sp.Mul.make_args(equation))
    return all(each.is_polynomial(*unknowns) and sp.Poly(each, *unknowns).total_degree() <= 2 for each in factors)


MAX_TYPES = 8
_MAX_TERMS = 20_000


class _Carrier(NamedTuple):
    """A type of the branching process: its first type in the description, and the change [kind] that one makes."""

    first: int
    step: tuple[int, ...]


class Happening(NamedTuple):
    """`change` is in the number of each carrier. In generations it is one offspring, and `rate` their mean number."""

    parent: int
    rate: sp.Expr
    change: dict[int, int]


def larger_eigenvalue(half_sum: sp.Expr, half_difference: sp.Expr, product: sp.Expr) -> sp.Expr:
    """Of the matrix [[a, b], [c, d]], from (a + d)/2, (a - d)/2 and b c."""
    return half_sum + sp.sqrt(half_difference**2 + product)


class Lineages:
    """Of the allele "A" or "B". The rates hold s as `STRENGTH`, and are per generation where there is one."""

    def __init__(self, model: Description, system: System, curve: Curve, allele: str) -> None:
        self.model, self.system, self.allele = model, system, allele
        types, self.kinds = model.types, system.kinds
        if types.bounded:
            resident, steps, _ = types.carriers(allele)
            self._without = [sp.Integer(count) for count in resident] * len(types.names)
            self._of_a_deme = [tuple(step) for step in steps.tolist()]
        else:
            self._without = alone(model, system, curve, other=allele)
            is_carrier = getattr(types, allele).counted[: self.kinds] > 0
            self._of_a_deme = [tuple(step) for step in np.eye(self.kinds, dtype=int)[is_carrier].tolist()]
        self.carriers = [
            _Carrier(first, step) for first in range(0, len(types), self.kinds) for step in self._of_a_deme
        ]
        if len(self.carriers) > MAX_TYPES:
            raise too_large(f"a rare allele has {len(self.carriers)} types of carrier, and the limit is {MAX_TYPES}")
        self.happenings = [each for copy in system.placed for each in self._of_a_copy(copy) if each.rate != 0]

    @property
    def mutants(self) -> range:
        """The type of a mutant in each class."""
        own = 0
        if not self.model.types.bounded:
            own = self._of_a_deme.index(
                tuple(initial_state.of_a_mutant(self.model).clip(min=0) // self.model.types.mutant_size)
            )
        return range(own, len(self.carriers), len(self._of_a_deme))

    def _of_a_copy(self, copy: Placed) -> Iterator[Happening]:
        system, rule = self.system, large_N.leading_order(copy.rule)
        without = {x: self._without[node] for x, node in copy.node_of.items()}
        for jump, rate in zip(rule.jumps, rule.rates, strict=True):
            change, local = self._change(copy, jump), copy.local(rate)
            for parent, carrier in enumerate(self.carriers) if change else ():
                steps = {x: node - carrier.first for x, node in copy.node_of.items()}
                slope = sp.Add(*(carrier.step[k] * local.diff(x) for x, k in steps.items() if 0 <= k < self.kinds))
                at_none = slope.xreplace(without)
                if not large_N.is_finite(at_none):
                    raise SkerryError("a rate has no slope where the allele is absent; use exact or simulate")
                per_head = system.per_deme(copy, carrier.first) * self._unit / system.beta[carrier.first]
                yield Happening(parent, per_head * at_none, change)

    @cached_property
    def _unit(self) -> sp.Expr:
        """The drift's units of time in a generation."""
        generation = generation_time.generation_of(self.model).length
        return sp.factor((1 if generation is None else generation) / self.model.clock.drift_time)

    def _change(self, copy: Placed, jump: tuple[int, ...]) -> dict[int, int]:
        change: dict[int, int] = {}
        for slot in range(0, len(jump), self.kinds):
            first, own = copy.nodes[slot], jump[slot : slot + self.kinds]
            for k, carrier in enumerate(self.carriers):
                if carrier.first == first:
                    change[k] = change.get(k, 0) + self._gained(carrier, own)
        return {k: step for k, step in change.items() if step}

    def _gained(self, carrier: _Carrier, jump: tuple[int, ...]) -> int:
        if not self.system.draws:
            return sum(a * b for a, b in zip(carrier.step, jump, strict=True))
        resident = self._without[: self.kinds]
        return int(all(count == old + step for count, old, step in zip(jump, resident, carrier.step, strict=True)))

    # Growth

    @cached_property
    def field(self) -> Field:
        return Field([STRENGTH, *(each.rate for each in self.happenings)], _MAX_TERMS, spare=1)

    @cached_property
    def tidy(self) -> Tidier:
        return Tidier(self.field, {symbol for count in self.system.counts for symbol in count.free_symbols})

    def written(self, value: Ratio) -> sp.Expr:
        return self.tidy(value).xreplace({STRENGTH: self.model.s, SCALED_STRENGTH: self.model.s})

    @cached_property
    def J(self) -> linear.Matrix:
        """Without the homozygotes, if nothing makes those."""
        size, field = len(self.carriers), self.field
        J = [[-field.one if i == k and self.system.draws else field.zero for k in range(size)] for i in range(size)]
        for parent, rate, change in self.happenings:
            for k, step in change.items():
                J[parent][k] += step * field(rate)
        is_first = [k % len(self._of_a_deme) == 0 for k in range(size)]
        kept = [k for k in range(size) if is_first[k] or any(J[i][k] for i in range(size) if i != k)]
        return [[J[i][k] for k in kept] for i in kept]

    @cached_property
    def growth(self) -> sp.Expr:
        """The r of exp(r t)."""
        largest = self._largest_eigenvalue(self.means)
        return sp.log(largest) if self.system.draws else largest

    @cached_property
    def means(self) -> linear.Matrix:
        """J; or in generations the mean numbers of offspring, which are J + 1."""
        if not self.system.draws:
            return self.J
        return [[entry + int(i == k) for k, entry in enumerate(row)] for i, row in enumerate(self.J)]

    def _largest_eigenvalue(self, J: linear.Matrix) -> sp.Expr:
        if len(J) == 1:
            return self.written(J[0][0])
        if len(J) == 2:
            (a, b), (c, d) = J
            return larger_eigenvalue(*map(self.written, ((a + d) / 2, (a - d) / 2, b * c)))
        matrix = sp.Matrix([[self.written(entry) for entry in row] for row in J])
        if all(entry.is_Rational for entry in matrix):
            return max(sp.Poly(matrix.charpoly().all_coeffs(), sp.Dummy()).real_roots(), key=float)
        raise SkerryError(
            f"with {len(J)} types of carrier the growth rate has no closed form; give every parameter a value, use "
            "protected_polymorphism for its sign, or predict with the branching method"
        )

    @cached_property
    def minors(self) -> list[sp.Expr]:
        """The leading principal minors of -J, in each group of carriers that all give rise to each other.

        It has no positive entry off its diagonal, so the allele invades just where one of them is negative.
        """
        parents, offspring = np.nonzero([[bool(entry) for entry in row] for row in self.J])
        groups = graph.members(graph.strong_components(len(self.J), offspring, parents))
        return [minor for group in sorted(groups, key=min) for minor in self._minors(group.tolist())]

    def _minors(self, group: list[int]) -> list[sp.Expr]:
        """Each is the one before, times a pivot of the elimination."""
        rows, minors = [[-self.J[i][k] for k in group] for i in group], [self.field.one]
        try:
            while rows and rows[0][0]:
                (pivot, *top), *others = rows
                minors.append(minors[-1] * pivot)
                rows = [[b - first * a / pivot for a, b in zip(top, rest, strict=True)] for first, *rest in others]
        except TooLarge:
            raise too_large("the condition for invasion outgrows the limit on terms") from None
        if len(rows) > 1:  # a part of it is critical, and gains more
            return [-sp.S.One]
        return list(map(self.written, minors[1:]))

    @property
    def invades(self) -> sp.Basic:
        return sp.Or(*(sp.factor_terms(-minor) > 0 for minor in self.minors))
