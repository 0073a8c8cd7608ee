"""An allele while it is rare, as N grows and at any s: its growth rate, and the condition that it invades.

It enters the equilibrium that the other allele has on its own. Its carriers form a branching process, whose rates are
the derivatives of the rules where there are no carriers. J_ik is the mean change that one carrier of type i makes to
the number of type k, and the growth rate is the largest eigenvalue of J.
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
from ..algebra.field import Field, Ratio
from ..algebra.simplify import Simplifier
from ..expansion import generation_time, large_N
from ..expansion.frequencies import SCALED_STRENGTH, ScaledInstance, System
from ..expansion.kramers_moyal import Z
from ..reduction.manifold import ExactManifold
from ..reduction.projection import too_large, within_limits

MAX_TYPES = 8
_MAX_UNKNOWNS = 3
_MAX_TERMS = 20_000


def _resident_equilibrium(model: Description, system: System, manifold: ExactManifold, other: str) -> list[sp.Expr]:
    """Return each type's x where the allele `other` is absent: the end of the slow manifold, unless s moves it."""
    end = [manifold.with_roots(x).xreplace({Z: sp.Integer(other == "B")}) for x in manifold.point]
    is_absent = (getattr(model.types, other).counted > 0).tolist()
    x = [sp.S.Zero if absent else sp.Dummy(f"x{k}", positive=True) for k, absent in enumerate(is_absent)]
    drift = list(map(sp.factor, large_N.leading_drift(system, x)))
    if not any(change.has(STRENGTH) for change in drift):
        return [sp.S.Zero if absent else value for absent, value in zip(is_absent, end, strict=True)]

    unknowns = [symbol for symbol in x if symbol != 0]
    totals = [
        sp.Add(*(c * (now - before) for c, now, before in zip(law, x, end, strict=True))) for law in manifold.laws
    ]
    equations = [sp.numer(sp.together(each)) for each in (*drift, *totals) if each != 0]
    if (
        len(unknowns) <= _MAX_UNKNOWNS
        and not manifold.sizes
        and all(_is_quadratic(each, unknowns) for each in equations)
    ):
        for solution in sp.solve(equations, unknowns, dict=True, check=False):
            equilibrium = [sp.factor(value.xreplace(solution)) for value in x]
            if all(
                large_N.vanishes(now.subs(STRENGTH, 0) - before) for now, before in zip(equilibrium, end, strict=True)
            ):
                return equilibrium
    raise SkerryError(
        f"the equilibrium that {other} invades has no closed form at this s; predict with the branching method"
    )


def _is_quadratic(equation: sp.Expr, unknowns: list[sp.Symbol]) -> bool:
    """Return whether each factor of an equation is at most quadratic in the unknowns."""
    factors = (factor.as_base_exp()[0] for factor in sp.Mul.make_args(equation))
    return all(each.is_polynomial(*unknowns) and sp.Poly(each, *unknowns).total_degree() <= 2 for each in factors)


class _Carrier(NamedTuple):
    """A type of the branching process: its deme's first node, and what one carrier adds to each local type."""

    first: int
    step: tuple[int, ...]


class CarrierEvent(NamedTuple):
    """An event of one carrier of type `parent`, which makes a `change` to the number of each type of carrier.

    In generations the change is one offspring, and `rate` is their mean number.
    """

    parent: int
    rate: sp.Expr
    change: dict[int, int]


def larger_eigenvalue(half_sum: sp.Expr, half_difference: sp.Expr, product: sp.Expr) -> sp.Expr:
    """Return the larger eigenvalue of the matrix [[a, b], [c, d]], from (a + d)/2, (a - d)/2 and b c."""
    return half_sum + sp.sqrt(half_difference**2 + product)


class RareAlleleProcess:
    """The branching process of the allele "A" or "B" while it is rare.

    The rates hold s as `STRENGTH`, and are per generation where the model shows one.
    """

    def __init__(self, model: Description, system: System, manifold: ExactManifold, allele: str) -> None:
        self.model, self.system, self.allele = model, system, allele
        types, self.per_node = model.types, system.per_node
        if types.bounded:
            resident, steps, _ = types.carriers(allele)
            self._residents = [sp.Integer(count) for count in resident] * len(types.names)
            self._local_steps = [tuple(step) for step in steps.tolist()]
        else:
            self._residents = _resident_equilibrium(model, system, manifold, other=allele)
            is_carrier = getattr(types, allele).counted[: self.per_node] > 0
            self._local_steps = [tuple(step) for step in np.eye(self.per_node, dtype=int)[is_carrier].tolist()]
        self.carriers = [
            _Carrier(first, step) for first in range(0, len(types), self.per_node) for step in self._local_steps
        ]
        if len(self.carriers) > MAX_TYPES:
            raise too_large(f"a rare allele has {len(self.carriers)} types of carrier, and the limit is {MAX_TYPES}")
        self.events = [each for instance in system.instances for each in self._events_of(instance) if each.rate != 0]

    @property
    def mutants(self) -> range:
        """The type of a mutant in each class."""
        own = 0
        if not self.model.types.bounded:
            own = self._local_steps.index(
                tuple(initial_state.mutant_step(self.model).clip(min=0) // self.model.types.mutant_size)
            )
        return range(own, len(self.carriers), len(self._local_steps))

    def _events_of(self, instance: ScaledInstance) -> Iterator[CarrierEvent]:
        system, rule = self.system, large_N.leading_order(instance.rule)
        residents = {x: self._residents[node] for x, node in instance.node_of.items()}
        for jump, rate in zip(rule.jumps, rule.rates, strict=True):
            change, local = self._change(instance, jump), instance.local(rate)
            for parent, carrier in enumerate(self.carriers) if change else ():
                steps = {x: node - carrier.first for x, node in instance.node_of.items()}
                derivative = sp.Add(
                    *(carrier.step[k] * local.diff(x) for x, k in steps.items() if 0 <= k < self.per_node)
                )
                while_rare = derivative.xreplace(residents)
                if not large_N.is_finite(while_rare):
                    raise SkerryError("a rate has no derivative where the allele is absent; use exact or simulate")
                per_head = system.per_deme(instance, carrier.first) * self._unit / system.beta[carrier.first]
                yield CarrierEvent(parent, per_head * while_rare, change)

    @cached_property
    def _unit(self) -> sp.Expr:
        """The length of a generation in the drift term's unit of time."""
        generation = generation_time.generation_of(self.model).length
        return sp.factor((1 if generation is None else generation) / self.model.clock.drift_time)

    def _change(self, instance: ScaledInstance, jump: tuple[int, ...]) -> dict[int, int]:
        change: dict[int, int] = {}
        for slot in range(0, len(jump), self.per_node):
            first, own = instance.nodes[slot], jump[slot : slot + self.per_node]
            for k, carrier in enumerate(self.carriers):
                if carrier.first == first:
                    change[k] = change.get(k, 0) + self._gained(carrier, own)
        return {k: step for k, step in change.items() if step}

    def _gained(self, carrier: _Carrier, jump: tuple[int, ...]) -> int:
        if not self.system.draws:
            return sum(a * b for a, b in zip(carrier.step, jump, strict=True))
        resident = self._residents[: self.per_node]
        return int(all(count == old + step for count, old, step in zip(jump, resident, carrier.step, strict=True)))

    # Growth

    @cached_property
    def field(self) -> Field:
        return Field([STRENGTH, *(each.rate for each in self.events)], _MAX_TERMS, spare=1)

    @cached_property
    def simplify(self) -> Simplifier:
        return Simplifier(self.field, self.system.large)

    def written(self, value: Ratio) -> sp.Expr:
        """Return an element of the field as a short expression in the model's own s."""
        return self.simplify(value).xreplace({STRENGTH: self.model.s, SCALED_STRENGTH: self.model.s})

    @cached_property
    def J(self) -> linear.Matrix:
        """The matrix of mean changes, without the homozygotes if nothing makes those."""
        size, field = len(self.carriers), self.field
        J = linear.plus_identity(linear.zeros(field, size), -1 if self.system.draws else 0)
        for parent, rate, change in self.events:
            for k, step in change.items():
                J[parent][k] += step * field(rate)
        is_first = [k % len(self._local_steps) == 0 for k in range(size)]
        kept = [k for k in range(size) if is_first[k] or any(J[i][k] for i in range(size) if i != k)]
        return [[J[i][k] for k in kept] for i in kept]

    @cached_property
    def growth(self) -> sp.Expr:
        """The growth rate r, at which the allele increases as exp(r t)."""
        largest = self._largest_eigenvalue(self.means)
        return sp.log(largest) if self.system.draws else largest

    @cached_property
    def means(self) -> linear.Matrix:
        """The matrix J; or in generations the mean numbers of offspring, which are J plus the identity."""
        return linear.plus_identity(self.J, 1) if self.system.draws else self.J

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

    @within_limits("the condition for invasion outgrows the limit on terms")
    def _minors(self, group: list[int]) -> list[sp.Expr]:
        """Return the minors of one group. Each is the one before, times a pivot of the elimination."""
        rows, minors = [[-self.J[i][k] for k in group] for i in group], [self.field.one]
        while rows and rows[0][0]:
            (pivot, *top), *others = rows
            minors.append(minors[-1] * pivot)
            rows = [[b - first * a / pivot for a, b in zip(top, rest, strict=True)] for first, *rest in others]
        if len(rows) > 1:  # a part of it is critical, and gains more
            return [-sp.S.One]
        return list(map(self.written, minors[1:]))

    @property
    def invades(self) -> sp.Basic:
        """The condition that the growth rate is positive."""
        return sp.Or(*(sp.factor_terms(-minor) > 0 for minor in self.minors))
