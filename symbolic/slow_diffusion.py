"""The third step: the reduced diffusion in the paper's terms.

    drift = z(1 - z) [s a1 + s**2 a2 z + s**2 a3 (1 - 2z) + ...] + slow drift        noise = 2 b1 z(1 - z)

Results are in *short form*: they may hold the names of stages of the workspace, which `full` writes out.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import sympy as sp

from ..model.description import Description
from ..model.errors import NoDiffusion, SkerryError
from . import closed_forms, generations, index_form
from .algebra.abbreviations import Abbreviations
from .algebra.field import Ratio
from .algebra.tidy import square_root
from .algebra.workspace import Workspace
from .expansion import Z
from .fokker_planck import FokkerPlanck
from .reduction import Reduction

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
        self.order, self.system, self.full = equation.order, work.direct.system, work.full

    # The slow coordinate

    @cached_property
    def weights(self) -> list[sp.Expr]:
        """u, for one deme of each node."""
        return self.work(lambda r: (r.per_deme(r.u, node) for node in range(len(r.u))))

    def per_deme(self, values: Sequence[sp.Expr]) -> sp.ImmutableMatrix:
        """A value for each node as a full column: with a row for each deme, if those can be listed."""
        if self.equation.listed:
            values = [values[node] for node in self.model.types.of_deme]
        return sp.ImmutableMatrix([self.full(value) for value in values])

    @cached_property
    def u(self) -> sp.ImmutableMatrix:
        return self.per_deme(self.weights)

    @cached_property
    def z0(self) -> sp.Expr:
        """u . x."""
        x, i = self.equation.x, self.indices[0]
        if self.equation.listed:
            totals = list(x)
        else:
            spans = index_form.ranges(self.system.counts)
            totals = [x[first] if first == last else sp.Sum(x[i], (i, first, last)) for first, last in spans]
        return sp.Add(*(weight * total for weight, total in zip(self.u, totals, strict=True)))

    def shape(self, k: int) -> list[sp.Expr]:
        """The coefficient of s**k in the slow subspace, for each node."""
        return self.work(lambda r: r.shape(k))

    @cached_property
    def subspace(self) -> sp.ImmutableMatrix:
        x = self.per_deme([Z] * len(self.system))
        for k in range(1, self.order + 1):
            x += self.model.s**k * self.per_deme(self.shape(k))
        return x

    # The coefficients

    @cached_property
    def coefficients(self) -> dict[str, sp.Expr]:
        a1, a2, a3, b1, total, square = self.work(_coefficients)
        return dict(zip(COEFFICIENTS, [a1, a2, a3, b1, self._r_N(b1, total, square)], strict=True))

    def _r_N(self, b1: sp.Expr, total: sp.Expr, square: sp.Expr) -> sp.Expr:
        """1/(sqrt(b1) total), where `square` is b1 total**2, in whichever form is shorter."""
        if any(max(abs(number.p), number.q).bit_length() > 400 for number in square.atoms(sp.Rational)):
            return sp.Pow(square, -sp.S.Half, evaluate=False)  # SymPy would try to factor the numbers
        root = square_root(square) if self.model.positive_factors else sp.sqrt(square)
        return min(1 / root, 1 / (sp.sqrt(b1) * total), key=sp.count_ops)

    @cached_property
    def in_full(self) -> dict[str, sp.Expr]:
        """The coefficients, written out."""
        return {name: self.full(value) for name, value in self.coefficients.items()}

    @cached_property
    def abbreviated(self) -> Abbreviated:
        state = sp.symbols("x1:13 xbar1:13 V1:13", seq=True)
        values = list(self.coefficients.values())
        short = Abbreviations(self.work.names, self.work.stages, [Z, *self.indices, *state])
        return Abbreviated(dict(zip(COEFFICIENTS, short(values), strict=True)), short)

    @property
    def has_constant_coefficients(self) -> bool:
        return not any(value.has(Z) for value in self.coefficients.values())

    @property
    def is_standard(self) -> bool:
        """Whether the diffusion has the paper's form."""
        return self.slow_drift == 0 and self.has_constant_coefficients

    # The effective size

    @cached_property
    def clock(self) -> generations.Clock:
        return generations.clock(self.model)

    @property
    def has_Ne(self) -> bool:
        """Whether there is one effective size, the same at every frequency."""
        return self.clock.generation is not None and not self.coefficients["b1"].has(Z)

    def effective_size(self, b1: sp.Expr) -> sp.Expr:
        """z gains the variance 2 b1 z(1 - z)/N**2 in a unit of time, and such a deme 2 z(1 - z)/Ne in a generation."""
        if self.clock.generation is None:
            raise SkerryError("these rates do not show how long a generation is, so there is no Ne; use b1")
        return self.model.N**2 / (b1 * self.clock.generation)

    # The drift and the noise

    @cached_property
    def slow_drift(self) -> sp.Expr:
        """The part of the drift that is as weak as the noise: mutation, and terms of order 1/N."""
        return self.work(lambda r: [r.drift(0)])[0]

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
            if k in (1, 2) and self.has_constant_coefficients:
                a1, a2, a3 = (self.coefficients[name] for name in ("a1", "a2", "a3"))
                order = [a1] if k == 1 else [a3, a2 - 2 * a3]
            else:
                order = self.work(partial(_selection_in_z, k=k))
            if not order:
                return None
            orders.append(order)
        return orders

    def selection_at(self, k: int) -> sp.Expr:
        """The order s**k of the drift without mutation, over z(1 - z)."""
        if self.orders:
            return sp.Add(*(value * Z**m for m, value in enumerate(self.orders[k])))
        return self.work(lambda r: [_selection(r, k)])[0]

    @cached_property
    def selection(self) -> sp.Expr:
        """The drift over z(1 - z), without the slow drift."""
        s = self.model.s
        a1 = self.coefficients["a1"] if self.order >= 1 else sp.S.Zero
        a2, a3 = (self.coefficients[name] if self.order >= 2 else sp.S.Zero for name in ("a2", "a3"))
        higher = sp.Add(*(s**k * self.selection_at(k) for k in range(3, self.order + 1)))
        return closed_forms.selection(Z, s, a1, a2, a3) + higher

    @cached_property
    def drift(self) -> sp.Expr:
        """In full."""
        return self.full(Z * (1 - Z) * self.selection + self.slow_drift)

    @cached_property
    def noise(self) -> sp.Expr:
        """In full."""
        return 2 * self.in_full["b1"] * Z * (1 - Z)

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
        if all(rule.vetted for rule in self.system.rules):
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


def _coefficients(reduction: Reduction) -> Iterator[Ratio]:
    """a1, a2, a3 and b1; the total size over N; and 1/r_N**2."""
    field, system, z = reduction.field, reduction.system, reduction.field(Z)
    second = reduction.drift(2) / reduction.spread  # a2 z + a3 (1 - 2z)
    a3 = (_in_z(second) or [field.zero])[0]
    b1 = reduction.noise / (2 * reduction.spread)
    if not b1:
        raise NoDiffusion(
            "the slow coordinate of this process has no noise at leading order in 1/N; check that every rate grows "
            "with N alike, as when selection is written in frequencies, s*n/N, and not in counts"
        )
    total = field(sp.Add(*(count * beta for count, beta in zip(system.counts, system.beta, strict=True))))
    a1 = reduction.drift(1) / reduction.spread
    a2 = (second - a3 * (1 - 2 * z)) / z
    yield from (a1, a2, a3, b1, total, b1 * total**2)


def _mutation(reduction: Reduction) -> tuple[Ratio, Ratio]:
    drift = reduction.drift(0).expression
    return reduction.field(drift.subs(Z, 0)), -reduction.field(drift.subs(Z, 1))


def _selection(reduction: Reduction, k: int) -> Ratio:
    """The order s**k of the drift without mutation, over z(1 - z)."""
    drift = reduction.drift(k)
    if k == 0 and any(rule.slow for rule in reduction.system.rules):
        z, (to_A, to_B) = reduction.field(Z), _mutation(reduction)
        drift = drift - to_A * (1 - z) + to_B * z
    return drift / reduction.spread


def _selection_in_z(reduction: Reduction, k: int) -> list[Ratio]:
    return _in_z(_selection(reduction, k))


def _in_z(value: Ratio) -> list[Ratio]:
    """The coefficients of a polynomial in z, or none if it is something else."""
    if not value.is_polynomial([Z]):
        return []
    parts = value.coefficients([Z])
    degree = max((power for (power,) in parts), default=0)
    return [parts.get((m,), value.field.zero) for m in range(degree + 1)]
