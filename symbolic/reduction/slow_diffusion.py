"""The reduced diffusion, in the terms of Constable and McKane (2014).

    drift coefficient = z(1 - z) [s a1 + s**2 a2 z + s**2 a3 (1 - 2z) + ...] + slow drift
    diffusion coefficient = 2 b1 z(1 - z)

Results are in *short form*: they may hold the names of stages of the workspace, which `full` writes out.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import sympy as sp

from ...model import initial_state
from ...model.caching import cached_property
from ...model.description import Description
from ...model.errors import NoDiffusion, SkerryError
from ..algebra.field import Ratio
from ..algebra.naming import PLAIN, Glossary
from ..algebra.simplify import shortened, square_root
from ..algebra.workspace import Workspace
from ..expansion import generation_time
from ..expansion.fokker_planck import FokkerPlanck
from ..expansion.kramers_moyal import Z
from ..fixation import closed_forms
from . import curvature
from .projection import Reduction

COEFFICIENTS = ("a1", "a2", "a3", "b1", "r_N")


class Abbreviated(NamedTuple):
    """The coefficients with names for their recurring parts too, and the definitions of all their names."""

    coefficients: dict[str, sp.Expr]
    names: Glossary


class SlowDiffusion:
    """The one-dimensional diffusion to which a model reduces, up to s**order."""

    def __init__(self, model: Description, equation: FokkerPlanck, work: Workspace[Reduction]) -> None:
        self.model, self.equation, self.work = model, equation, work
        self.order, self.system, self.manifold = equation.order, work.direct.system, work.direct.manifold

    def full(self, expr: sp.Expr) -> sp.Expr:
        """Write out the stages in an expression. Named sizes stay, as objects that know their equations."""
        return self.manifold.with_roots(self.work.full(expr))

    def shortened(self, expr: sp.Expr) -> sp.Expr:
        """Return a short result in the form that a person would write."""
        return shortened(expr, self.work.large)

    # The slow coordinate

    @cached_property
    def weights(self) -> list[sp.Expr]:
        """The reproductive value u of one deme of each node."""
        return self.work(lambda r: (r.per_deme(r.u, node) for node in range(len(r.u))))

    def per_deme(self, values: Sequence[sp.Expr]) -> sp.ImmutableMatrix:
        """Return the values of the nodes in full as a column, with a row for each deme if those can be listed."""
        if self.equation.listed:
            types = self.model.types
            values = [values[k] for node in types.of_deme for k in types.of_node(node)]
        return sp.ImmutableMatrix([self.full(value) for value in values])

    @cached_property
    def z_of_mutants(self) -> list[sp.Expr]:
        """The z0 of one mutant in a deme of each class, in full and to first order in 1/N."""
        return self.z_of_mutants_with(list(map(self.full, self.weights)))

    def z_of_mutants_with(self, weights: Sequence[sp.Expr]) -> list[sp.Expr]:
        """Return the z0 of one mutant in a deme of each class, from any form of the reproductive values."""
        types, step = self.model.types, initial_state.mutant_step(self.model).tolist()
        without_A = [u.xreplace({Z: sp.S.Zero}) if types.local_names else u for u in weights]
        changes = [u / (beta * self.model.N) for u, beta in zip(without_A, self.system.beta, strict=True)]
        nodes = map(types.of_node, range(len(types.names)))
        return [sp.Add(*(number * changes[k] for number, k in zip(step, own, strict=True))) for own in nodes]

    @cached_property
    def u(self) -> sp.ImmutableMatrix:
        return self.per_deme(self.weights)

    @cached_property
    def z0(self) -> sp.Expr:
        """The slow coordinate u . x of a state x."""
        if self.model.types.local_names:
            return self._linear_coordinate()
        by_class = (self.equation.over_class(node, sp.Id) for node in range(len(self.system)))
        totals = self.equation.x if self.equation.listed else by_class
        return sp.Add(*(weight * total for weight, total in zip(self.u, totals, strict=True)))

    def _linear_coordinate(self) -> sp.Expr:
        """Return u . (x - g) + z, which is the slow coordinate off the manifold too if the projection is flat."""
        if not curvature.is_flat(self.work.direct):
            raise SkerryError(
                "the fast flow is curved, so the z0 of a state has no closed form; on the manifold it is the "
                "frequency of A, and predict follows the flow from any other initial state"
            )
        weights = self.u if self.equation.listed else self.per_deme(self.work(lambda r: r.u))
        departures = sp.ImmutableMatrix(self.equation.x) - self.per_deme(self.manifold.point)
        return sp.Add(*(weight * x for weight, x in zip(weights, departures, strict=True)), Z).xreplace({Z: sp.S.Half})

    def shape(self, k: int) -> list[sp.Expr]:
        """Return the coefficient of s**k in the slow subspace, for each node."""
        return self.work(lambda r: r.shape(k))

    @cached_property
    def displacements(self) -> list[sp.Expr]:
        """The y of x = z + s y z(1 - z), for each node. It is a constant where the coefficients are."""
        return self.work(lambda r: (h / r.binomial_variance for h in r.shape(1)))

    @cached_property
    def subspace(self) -> sp.ImmutableMatrix:
        """The slow subspace x(z) up to s**order, in full."""
        x = self.per_deme(self.manifold.point)
        for k in range(1, self.order + 1):
            x += self.model.s**k * self.per_deme(self.shape(k))
        return x

    # The coefficients

    @cached_property
    def coefficients(self) -> dict[str, sp.Expr]:
        """The coefficients a1, a2, a3, b1 and r_N by name. Reactions have no r_N, and at first order no a2 or a3."""
        if not self.model.types.bounded:
            names = COEFFICIENTS[:4] if self.order >= 2 else ("a1", "b1")
            return dict(zip(names, self.work(partial(_coefficients, order=self.order)), strict=True))
        a1, a2, a3, b1, total, square = self.work(lambda r: _with_timescale(r, self.model))
        return dict(zip(COEFFICIENTS, [a1, a2, a3, b1, self._r_N(b1, total, square)], strict=True))

    def _r_N(self, b1: sp.Expr, total: sp.Expr, square: sp.Expr) -> sp.Expr:
        """Return r_N from `square`, which is 1/r_N**2.

        Where time counts births, it is 1/(sqrt(b1) total) if that is shorter.
        """
        if any(max(abs(number.p), number.q).bit_length() > 400 for number in square.atoms(sp.Rational)):
            return sp.Pow(square, -sp.S.Half, evaluate=False)  # SymPy would try to factor the numbers
        root = square_root(square) if self.model.positive_factors else sp.sqrt(square)
        if self.model.clock.is_per_capita:
            return 1 / root
        return min(1 / root, 1 / (sp.sqrt(b1) * total), key=sp.count_ops)

    @cached_property
    def in_full(self) -> dict[str, sp.Expr]:
        """The coefficients, written out."""
        return {name: self.full(value) for name, value in self.coefficients.items()}

    @cached_property
    def abbreviated(self) -> Abbreviated:
        """The coefficients with names for their recurring sums. No name stands for a function of z."""
        constants = [
            *map(sp.Symbol, self.model.parameters),
            *(() if self.manifold.sizes_change else self.manifold.sizes),
        ]
        glossary = Glossary(self.coefficients.values(), self.work.names, constants, self.work.stages, style=PLAIN)
        return Abbreviated({name: glossary(value) for name, value in self.coefficients.items()}, glossary)

    @property
    def has_constant_coefficients(self) -> bool:
        return not any(map(self.varies, self.coefficients.values()))

    def varies(self, value: sp.Expr) -> bool:
        """Return whether a result in short form depends on z."""
        return bool(value.has(Z) or (self.manifold.sizes_change and value.has(*self.manifold.sizes)))

    @property
    def is_standard(self) -> bool:
        """Whether the coefficients are constants and there is no slow drift, as in Constable and McKane (2014)."""
        return self.slow_drift == 0 and self.has_constant_coefficients

    # The effective size

    @cached_property
    def generation(self) -> generation_time.Generation:
        return generation_time.generation_of(self.model)

    @property
    def has_Ne(self) -> bool:
        """Whether there is one effective size, the same at every frequency."""
        return self.generation.length is not None and not self.varies(self.coefficients["b1"])

    def effective_size(self, b1: sp.Expr) -> sp.Expr:
        if self.generation.length is None:
            raise SkerryError("these rates do not show how long a generation is, so there is no Ne; use b1")
        return generation_time.effective_size(self.model, self.model.N, b1, self.generation.length)

    # The drift and diffusion coefficients

    @cached_property
    def slow_drift(self) -> sp.Expr:
        """The drift terms that are as weak as genetic drift: mutation, terms of order 1/N, and noise-induced drift."""
        return self.direct_slow_drift + self.noise_induced

    @cached_property
    def direct_slow_drift(self) -> sp.Expr:
        return self.work(lambda r: [r.drift(0)])[0]

    @cached_property
    def noise_induced(self) -> sp.Expr:
        if self.manifold.is_diagonal:
            return sp.S.Zero
        return self.work(lambda r: [curvature.induced_drift(r, self.model.types.torus)])[0]

    @property
    def mutates(self) -> bool:
        return any(rule.slow for rule in self.system.rules)

    @cached_property
    def mutation(self) -> list[sp.Expr]:
        """The rates of mutation to A and to B: the slow drift at z = 0, and minus that at z = 1."""
        return self.work(_mutation)

    @cached_property
    def orders(self) -> list[list[sp.Expr]] | None:
        """The drift coefficient without mutation over z(1 - z), as [order in s][power of z], if it is a polynomial."""
        orders = []
        for k in range(self.order + 1):
            if k == 1 and self.has_constant_coefficients:
                order = [self.coefficients["a1"]]
            elif k == 2 and self.has_constant_coefficients:
                a2, a3 = self.coefficients["a2"], self.coefficients["a3"]
                order = [a3, self.shortened(a2 - 2 * a3)]
            else:
                order = self.work(partial(_selection_in_z, k=k, torus=self.model.types.torus))
            if not order or any(map(self.varies, order)):
                return None
            orders.append(order)
        return orders

    def selection_at(self, k: int) -> sp.Expr:
        """Return the order s**k of the drift coefficient without mutation, over z(1 - z)."""
        if self.orders:
            return sp.Add(*(value * Z**m for m, value in enumerate(self.orders[k])))
        return self.work(lambda r: [_selection(r, k, self.model.types.torus)])[0]

    @cached_property
    def selection(self) -> sp.Expr:
        """The drift coefficient over z(1 - z), without the slow drift."""
        s = self.model.s
        a1 = self.coefficients["a1"] if self.order >= 1 else sp.S.Zero
        a2, a3 = (self.coefficients[name] if self.order >= 2 else sp.S.Zero for name in ("a2", "a3"))
        if not self.manifold.is_diagonal and not self.has_constant_coefficients:  # a2 and a3 would only split it up
            return sp.Add(*(s**k * self.selection_at(k) for k in range(1, self.order + 1)))
        higher = sp.Add(*(s**k * self.selection_at(k) for k in range(3, self.order + 1)))
        return closed_forms.selection(Z, s, a1, a2, a3) + higher

    @cached_property
    def drift(self) -> sp.Expr:
        """The drift coefficient, in full."""
        return self.full(Z * (1 - Z) * self.selection + self.slow_drift)

    @cached_property
    def diffusion(self) -> sp.Expr:
        """The diffusion coefficient, in full."""
        return 2 * self.in_full["b1"] * Z * (1 - Z)

    @property
    def short_diffusion(self) -> sp.Expr:
        """The diffusion coefficient, in short form."""
        return 2 * self.coefficients["b1"] * Z * (1 - Z)

    def for_time_formulas(self, variance: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Return N and a diffusion coefficient, or b1, as the formulas for T take them."""
        N, variance = self.model.clock.for_time_formulas(self.model.N, variance)
        return sp.S(N), variance

    @cached_property
    def polynomial(self) -> list[sp.Expr] | None:
        """The drift coefficient without mutation over z(1 - z), by power of z and in full.

        It is None unless that is a polynomial, and b1 is a constant.
        """
        if self.orders is None or self.in_full["b1"].has(Z):
            return None
        p = [sp.S.Zero] * max(map(len, self.orders))
        for k, order in enumerate(self.orders):
            for m, value in enumerate(order):
                p[m] += self.model.s**k * value
        return list(map(self.full, p))

    def require_absorption(self) -> None:
        self.model.require_fixation()
        if not self.model.types.bounded or all(rule.built_in for rule in self.system.rules):
            return
        parts = map(sp.cancel, (self.drift, self.diffusion))
        if any(sp.cancel(part.subs(Z, end)) != 0 for part in parts for end in (0, 1)):
            raise SkerryError(
                "z = 0 and z = 1 do not absorb this process, so there is no fixation; check its rates, or under "
                "mutation ask for the stationary distribution (skerry stationary, sk.stationary)"
            )

    def require_mutation(self) -> None:
        if not self.mutates or 0 in self.mutation:
            raise SkerryError(needs_mutation(self.model, "density"))

    @cached_property
    def stationary_density(self) -> sp.Expr:
        """The density without flux, exp(integral of 2N A/B)/B for the drift A and the diffusion B, in full."""
        self.require_mutation()
        N, b1 = self.model.N, self.in_full["b1"]
        if not b1.has(Z):
            selection = self.selection + self.selection_at(0)
            return self.full(closed_forms.stationary_density(N, b1, selection, *self.mutation))
        t, y = sp.symbols("t y", cls=sp.Dummy)
        ratio = (2 * N * self.drift / self.diffusion).xreplace({Z: t})
        shape = sp.exp(sp.Integral(ratio, (t, sp.S.Half, Z))) / self.diffusion
        return shape / sp.Integral(shape.xreplace({Z: y}), (y, 0, 1))


def needs_mutation(model: Description, what: str) -> str:
    """Return the message that a stationary density or distribution needs mutation in both directions."""
    remedy = "set mutation_to_A and mutation_to_B" if model.setting else "add transitions that bring a lost allele back"
    return f"a stationary {what} needs mutation in both directions, in demes whose offspring reach the rest; {remedy}"


def _coefficients(reduction: Reduction, order: int) -> Iterator[Ratio]:
    """Yield a1; from the second order on, a2 and a3; and b1."""
    yield reduction.drift(1) / reduction.binomial_variance
    if order >= 2:
        z = reduction.field(Z)
        second = reduction.drift(2) / reduction.binomial_variance  # a2 z + a3 (1 - 2z)
        a3 = constant_term(second)
        yield from ((second - a3 * (1 - 2 * z)) / z, a3)
    b1 = reduction.diffusion / (2 * reduction.binomial_variance)
    if not b1:
        raise NoDiffusion(
            "the slow coordinate of this process has no genetic drift at leading order in 1/N; check that every rate "
            "grows with N alike, as when selection is written in frequencies, s*n/N, and not in counts"
        )
    yield b1


def _with_timescale(reduction: Reduction, model: Description) -> Iterator[Ratio]:
    """Yield a1, a2, a3 and b1; the total size over N; and 1/r_N**2, which is the total size over Ne."""
    *of_selection, b1 = _coefficients(reduction, 2)
    types = model.types
    total = reduction.field(types.total_size)
    square = 2 * types.ploidy * b1 * total if model.clock.is_per_capita else b1 * total**2
    yield from (*of_selection, b1, total, square)


def _mutation(reduction: Reduction) -> tuple[Ratio, Ratio]:
    if reduction.manifold.sizes_change:
        raise SkerryError("the sizes on this manifold are only named, and so are the rates of mutation; use stationary")
    drift = reduction.drift(0).expression
    return reduction.field(drift.subs(Z, 0)), -reduction.field(drift.subs(Z, 1))


def _selection(reduction: Reduction, k: int, torus: tuple[sp.Expr, ...]) -> Ratio:
    """Return the order s**k of the drift coefficient without mutation, over z(1 - z)."""
    drift = reduction.drift(k)
    if k == 0 and any(rule.slow for rule in reduction.system.rules):
        z, (to_A, to_B) = reduction.field(Z), _mutation(reduction)
        drift = drift - to_A * (1 - z) + to_B * z
    if k == 0 and not reduction.manifold.is_diagonal:
        drift += curvature.induced_drift(reduction, torus)
    return drift / reduction.binomial_variance


def _selection_in_z(reduction: Reduction, k: int, torus: tuple[sp.Expr, ...]) -> list[Ratio]:
    """Return the coefficients in z of the selection at order s**k, or none if it is not a polynomial."""
    selection = _selection(reduction, k, torus)
    return selection.in_powers(Z) if selection.is_polynomial([Z]) else []


def constant_term(value: Ratio) -> Ratio:
    """Return the constant term of a polynomial in z, and zero for any other function."""
    return value.in_powers(Z)[0] if value.is_polynomial([Z]) else value.field.zero
