"""The third step: the reduced diffusion in the paper's terms.

    drift = z(1 - z) [s a1 + s**2 a2 z + s**2 a3 (1 - 2z) + ...] + slow drift        noise = 2 b1 z(1 - z)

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
from ..algebra.naming import Abbreviations, Names
from ..algebra.tidy import polished, square_root
from ..algebra.workspace import Workspace
from ..expansion import generation_time, index_form
from ..expansion.fokker_planck import FokkerPlanck
from ..expansion.frequencies import Placed
from ..expansion.kramers_moyal import Z
from ..expansion.large_N import leading_order
from ..fixation import closed_forms
from . import curvature
from .projection import Reduction

COEFFICIENTS = ("a1", "a2", "a3", "b1", "r_N")


class Abbreviated(NamedTuple):
    """The coefficients with names for their recurring parts too, and the definitions of all their names."""

    coefficients: dict[str, sp.Expr]
    names: Abbreviations


class SlowDiffusion:
    """Of a model, up to s**order."""

    def __init__(
        self, model: Description, equation: FokkerPlanck, work: Workspace[Reduction], indices: Sequence[sp.Symbol]
    ) -> None:
        self.model, self.equation, self.work, self.indices = model, equation, work, indices
        self.order, self.system, self.curve = equation.order, work.direct.system, work.direct.curve

    def full(self, expr: sp.Expr) -> sp.Expr:
        """Without the names of stages. The named sizes of a curve stay, as objects that know their equations."""
        return self.curve.with_roots(self.work.full(expr))

    def polished(self, expr: sp.Expr) -> sp.Expr:
        """A short result in the form that a person would write."""
        return polished(expr, self.work.large)

    def rates_on_manifold(self, instance: Placed) -> list[sp.Expr]:
        """Return the rates of one instance of a user's rule at x = g(z): to leading order in 1/N, and whole in s."""
        on_manifold = {x: self.curve.point[node] for x, node in instance.node_of.items()}
        return [instance.local(rate).xreplace(on_manifold) for rate in leading_order(instance.rule).rates]

    # The slow coordinate

    @cached_property
    def weights(self) -> list[sp.Expr]:
        """u, for one deme of each node."""
        return self.work(lambda r: (r.per_deme(r.u, node) for node in range(len(r.u))))

    def per_deme(self, values: Sequence[sp.Expr]) -> sp.ImmutableMatrix:
        """A value for each node as a full column: with a row for each deme, if those can be listed."""
        if self.equation.listed:
            types = self.model.types
            values = [values[k] for node in types.of_deme for k in types.of_node(node)]
        return sp.ImmutableMatrix([self.full(value) for value in values])

    @cached_property
    def mutant_starts(self) -> list[sp.Expr]:
        """In full, for a deme of each class: z0 of one mutant there, to first order in 1/N."""
        return self.starts_of_mutants(list(map(self.full, self.weights)))

    def starts_of_mutants(self, weights: Sequence[sp.Expr]) -> list[sp.Expr]:
        """The same, from any form of the weights."""
        types, step = self.model.types, initial_state.of_a_mutant(self.model).tolist()
        without_A = [u.xreplace({Z: sp.S.Zero}) if types.local_names else u for u in weights]
        changes = [u / (beta * self.model.N) for u, beta in zip(without_A, self.system.beta, strict=True)]
        nodes = map(types.of_node, range(len(types.names)))
        return [sp.Add(*(number * changes[k] for number, k in zip(step, own, strict=True))) for own in nodes]

    @cached_property
    def u(self) -> sp.ImmutableMatrix:
        return self.per_deme(self.weights)

    @cached_property
    def z0(self) -> sp.Expr:
        """u . x."""
        x, i = self.equation.x, self.indices[0]
        if self.model.types.local_names:
            return self._linear_coordinate()
        if self.equation.listed:
            totals = list(x)
        else:
            spans = index_form.ranges(self.system.counts)
            totals = [x[first] if first == last else sp.Sum(x[i], (i, first, last)) for first, last in spans]
        return sp.Add(*(weight * total for weight, total in zip(self.u, totals, strict=True)))

    def _linear_coordinate(self) -> sp.Expr:
        """z = u . (x - g) + z holds off the curve too, if the projection has no curvature."""
        if not curvature.is_flat(self.work.direct):
            raise SkerryError(
                "the fast flow is curved, so the z0 of a state has no closed form; on the manifold it is the share of "
                "A, and predict follows the flow from any other start"
            )
        weights = self.u if self.equation.listed else self.per_deme(self.work(lambda r: r.u))
        departures = sp.ImmutableMatrix(self.equation.x) - self.per_deme(self.curve.point)
        return sp.Add(*(weight * x for weight, x in zip(weights, departures, strict=True)), Z).xreplace({Z: sp.S.Half})

    def shape(self, k: int) -> list[sp.Expr]:
        """The coefficient of s**k in the slow subspace, for each node."""
        return self.work(lambda r: r.shape(k))

    @cached_property
    def displacements(self) -> list[sp.Expr]:
        """The y of x = z + s y z(1 - z), for each node. It is a constant where the coefficients are."""
        return self.work(lambda r: (h / r.spread for h in r.shape(1)))

    @cached_property
    def subspace(self) -> sp.ImmutableMatrix:
        x = self.per_deme(self.curve.point)
        for k in range(1, self.order + 1):
            x += self.model.s**k * self.per_deme(self.shape(k))
        return x

    # The coefficients

    @cached_property
    def coefficients(self) -> dict[str, sp.Expr]:
        """Reactions have no r_N, and at first order no a2 or a3."""
        if not self.model.types.bounded:
            names = COEFFICIENTS[:4] if self.order >= 2 else ("a1", "b1")
            return dict(zip(names, self.work(partial(_coefficients, order=self.order)), strict=True))
        a1, a2, a3, b1, total, square = self.work(lambda r: _with_timescale(r, self.model))
        return dict(zip(COEFFICIENTS, [a1, a2, a3, b1, self._r_N(b1, total, square)], strict=True))

    def _r_N(self, b1: sp.Expr, total: sp.Expr, square: sp.Expr) -> sp.Expr:
        """From `square`, which is 1/r_N**2; or where time counts births, as 1/(sqrt(b1) total) if that is shorter."""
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
        values, short = list(self.coefficients.values()), self.abbreviations(self.work.names)
        return Abbreviated(dict(zip(self.coefficients, short(values), strict=True)), short)

    def abbreviations(self, names: Names) -> Abbreviations:
        """None so far. No name will stand for a function of the state."""
        state = [*sp.symbols("x1:13 xbar1:13 V1:13", seq=True), *self.equation.of_types(len(self.model.types.names))]
        changing = self.curve.sizes if self.curve.sizes_change else ()
        return Abbreviations(names, self.work.stages, [Z, closed_forms.Z0, *self.indices, *state, *changing])

    @property
    def has_constant_coefficients(self) -> bool:
        return not any(map(self.varies, self.coefficients.values()))

    def varies(self, value: sp.Expr) -> bool:
        """Whether a result in short form depends on z."""
        return bool(value.has(Z) or (self.curve.sizes_change and value.has(*self.curve.sizes)))

    @property
    def is_standard(self) -> bool:
        """Whether the diffusion has the paper's form."""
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

    # The drift and the noise

    @cached_property
    def slow_drift(self) -> sp.Expr:
        """The drift that is as weak as the noise: mutation, terms of order 1/N, and what the noise induces."""
        return self.direct_slow_drift + self.noise_induced

    @cached_property
    def direct_slow_drift(self) -> sp.Expr:
        return self.work(lambda r: [r.drift(0)])[0]

    @cached_property
    def noise_induced(self) -> sp.Expr:
        if self.curve.is_the_papers:
            return sp.S.Zero
        return self.work(lambda r: [curvature.induced_drift(r, self.model.types.torus)])[0]

    @property
    def mutates(self) -> bool:
        return any(rule.slow for rule in self.system.rules)

    @cached_property
    def mutation(self) -> list[sp.Expr]:
        """The rates to A and to B: the slow drift at z = 0, and minus that at z = 1."""
        return self.work(_mutation)

    @cached_property
    def orders(self) -> list[list[sp.Expr]] | None:
        """For each order in s, the drift without mutation over z(1 - z), by power of z; None unless a polynomial."""
        orders = []
        for k in range(self.order + 1):
            if k == 1 and self.has_constant_coefficients:
                order = [self.coefficients["a1"]]
            elif k == 2 and self.has_constant_coefficients:
                a2, a3 = self.coefficients["a2"], self.coefficients["a3"]
                order = [a3, self.polished(a2 - 2 * a3)]
            else:
                order = self.work(partial(_selection_in_z, k=k, torus=self.model.types.torus))
            if not order or any(map(self.varies, order)):
                return None
            orders.append(order)
        return orders

    def selection_at(self, k: int) -> sp.Expr:
        """The order s**k of the drift without mutation, over z(1 - z)."""
        if self.orders:
            return sp.Add(*(value * Z**m for m, value in enumerate(self.orders[k])))
        return self.work(lambda r: [_selection(r, k, self.model.types.torus)])[0]

    @cached_property
    def selection(self) -> sp.Expr:
        """The drift over z(1 - z), without the slow drift."""
        s = self.model.s
        a1 = self.coefficients["a1"] if self.order >= 1 else sp.S.Zero
        a2, a3 = (self.coefficients[name] if self.order >= 2 else sp.S.Zero for name in ("a2", "a3"))
        if not self.curve.is_the_papers and not self.has_constant_coefficients:  # a2 and a3 would only split it up
            return sp.Add(*(s**k * self.selection_at(k) for k in range(1, self.order + 1)))
        higher = sp.Add(*(s**k * self.selection_at(k) for k in range(3, self.order + 1)))
        return closed_forms.selection(Z, s, a1, a2, a3) + higher

    @cached_property
    def drift(self) -> sp.Expr:
        """In full."""
        return self.full(self.short_drift)

    @cached_property
    def noise(self) -> sp.Expr:
        """In full."""
        return 2 * self.in_full["b1"] * Z * (1 - Z)

    @property
    def short_noise(self) -> sp.Expr:
        return 2 * self.coefficients["b1"] * Z * (1 - Z)

    @property
    def short_drift(self) -> sp.Expr:
        return Z * (1 - Z) * self.selection + self.slow_drift

    def timed(self, noise: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """See `Clock.timed`."""
        N, noise = self.model.clock.timed(self.model.N, noise)
        return sp.S(N), noise

    @cached_property
    def polynomial(self) -> list[sp.Expr] | None:
        """The drift without mutation over z(1 - z), by power of z and in full; None unless b1 is a constant too."""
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
        parts = map(sp.cancel, (self.drift, self.noise))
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
        """The density without flux, exp(integral of 2N drift/noise)/noise, in full."""
        self.require_mutation()
        N, b1 = self.model.N, self.in_full["b1"]
        if not b1.has(Z):
            selection = self.selection + self.selection_at(0)
            return self.full(closed_forms.stationary_density(N, b1, selection, *self.mutation))
        t, y = sp.symbols("t y", cls=sp.Dummy)
        slope = (2 * N * self.drift / self.noise).xreplace({Z: t})
        shape = sp.exp(sp.Integral(slope, (t, sp.S.Half, Z))) / self.noise
        return shape / sp.Integral(shape.xreplace({Z: y}), (y, 0, 1))


def needs_mutation(model: Description, what: str) -> str:
    remedy = "set mutation_to_A and mutation_to_B" if model.setting else "add transitions that bring a lost allele back"
    return f"a stationary {what} needs mutation in both directions, in demes whose offspring reach the rest; {remedy}"


def _coefficients(reduction: Reduction, order: int) -> Iterator[Ratio]:
    """a1; from the second order on, a2 and a3; and b1."""
    yield reduction.drift(1) / reduction.spread
    if order >= 2:
        z = reduction.field(Z)
        second = reduction.drift(2) / reduction.spread  # a2 z + a3 (1 - 2z)
        a3 = (_in_z(second) or [reduction.field.zero])[0]
        yield from ((second - a3 * (1 - 2 * z)) / z, a3)
    b1 = reduction.noise / (2 * reduction.spread)
    if not b1:
        raise NoDiffusion(
            "the slow coordinate of this process has no noise at leading order in 1/N; check that every rate grows "
            "with N alike, as when selection is written in frequencies, s*n/N, and not in counts"
        )
    yield b1


def _with_timescale(reduction: Reduction, model: Description) -> Iterator[Ratio]:
    """Those four; the total size over N; and 1/r_N**2, which is the total size over Ne."""
    *of_selection, b1 = _coefficients(reduction, 2)
    types = model.types
    total = reduction.field(types.total_size)
    square = 2 * types.ploidy * b1 * total if model.clock.is_per_capita else b1 * total**2
    yield from (*of_selection, b1, total, square)


def _mutation(reduction: Reduction) -> tuple[Ratio, Ratio]:
    if reduction.curve.sizes_change:
        raise SkerryError("the sizes on this curve are only named, and so are the rates of mutation; use stationary")
    drift = reduction.drift(0).expression
    return reduction.field(drift.subs(Z, 0)), -reduction.field(drift.subs(Z, 1))


def _selection(reduction: Reduction, k: int, torus: tuple[sp.Expr, ...]) -> Ratio:
    """The order s**k of the drift without mutation, over z(1 - z)."""
    drift = reduction.drift(k)
    if k == 0 and any(rule.slow for rule in reduction.system.rules):
        z, (to_A, to_B) = reduction.field(Z), _mutation(reduction)
        drift = drift - to_A * (1 - z) + to_B * z
    if k == 0 and not reduction.curve.is_the_papers:
        drift += curvature.induced_drift(reduction, torus)
    return drift / reduction.spread


def _selection_in_z(reduction: Reduction, k: int, torus: tuple[sp.Expr, ...]) -> list[Ratio]:
    return _in_z(_selection(reduction, k, torus))


def _in_z(value: Ratio) -> list[Ratio]:
    """The coefficients of a polynomial in z, or none if it is something else."""
    if not value.is_polynomial([Z]):
        return []
    parts = value.coefficients([Z])
    degree = max((power for (power,) in parts), default=0)
    return [parts.get((m,), value.field.zero) for m in range(degree + 1)]
