"""The first correction to the paper's reduction, in closed form.

The paper's z is conserved by the fast flow only at s = 0. The coordinate phi = z + s phi_1 with
(H x) . grad phi_1 + u . A_1(x) = Abar_1(z) is conserved to first order. In the differences e_a between
each class mean and that of one reference class, phi_1 has a linear and a quadratic part, and H acts on
each alone. The noise along phi is then 2 z(1 - z) [b1 + s b2 (1 - 2z) + s b3 z]. In a Moran model, where
exchanging the alleles only changes the sign of s to first order, b3 is zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, islice
from typing import TYPE_CHECKING

import sympy as sp

from ..codegen.fixation import FixationProbability
from ..model.errors import SkerryError, whole_number
from . import closed_forms, index_form
from .algebra import linear
from .algebra.field import Ratio, TooLarge, dot
from .algebra.tidy import Tidier
from .closed_forms import Z0
from .expansion import Indices, Z, moments
from .normal_form import NormalForm
from .rates import System
from .reduction import Reduction
from .workspace import too_large

if TYPE_CHECKING:
    from .derivation import Derivation

MAX_NODES = 12


@dataclass(frozen=True)
class FiniteN:
    """The normal form: Q is q(slow_coordinate), where q'' = -N kappa q'. Times use `reduced_diffusion`."""

    slow_coordinate: sp.Expr
    kappa: sp.Expr
    reduced_drift: sp.Expr
    reduced_diffusion: sp.Expr


def noise(s: sp.Expr, b1: sp.Expr, b2: sp.Expr, b3: sp.Expr) -> sp.Expr:
    """The diffusion coefficient of phi. This defines b2 and b3."""
    return 2 * Z * (1 - Z) * (b1 + s * b2 * (1 - 2 * Z) + s * b3 * Z)


def corrected(a1: sp.Expr, a2: sp.Expr, a3: sp.Expr, b1: sp.Expr, b2: sp.Expr, b3: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The a2 and a3 that give, over the paper's noise, the same drift over noise to order s**2. Q needs only that."""
    return a2 - a1 * b3 / b1, a3 - a1 * b2 / b1


class Refinement:
    """The refined reduction of a derivation."""

    def __init__(self, derivation: "Derivation") -> None:
        self._parent, self._work, self._s = derivation, derivation._work, derivation.model.s

    def __reduce__(self) -> tuple[type["Refinement"], tuple["Derivation"]]:
        return type(self), (self._parent,)

    def _require_standard(self) -> None:
        if not self._parent._standard:
            remedy = "normal_form" if self._parent._slow == 0 else "the derivation's own Q, or the exact chain,"
            raise SkerryError(
                f"the first correction needs constant coefficients and no drift of order 1/N; use {remedy} for "
                "this model"
            )

    @cached_property
    def _noise(self) -> dict[str, sp.Expr]:
        """b2, and b3 unless it is zero, in terms of the derivation's stages."""
        self._require_standard()
        b2, b3 = self._work(_noise_correction)
        return {"b2": b2} if b3 == 0 else {"b2": b2, "b3": b3}

    @cached_property
    def b2(self) -> sp.Expr:
        """To first order in s the noise is 2z(1 - z)[b1 + s b2 (1 - 2z) + s b3 z]."""
        return self._work.full(self._noise["b2"])

    @cached_property
    def b3(self) -> sp.Expr:
        """See `b2`. It is zero in a Moran model."""
        return self._work.full(self._noise.get("b3", sp.S.Zero))

    @cached_property
    def reduced_diffusion(self) -> sp.Expr:
        return noise(self._s, self._parent.b1, self.b2, self.b3)

    @cached_property
    def Q(self) -> sp.Expr:
        """The paper's closed form with the coefficients of `corrected`, where z0 is the start of `slow_coordinate`.

        Unless a1 = 0, it lacks terms of order s**2 that `normal_form` and `predict` have.
        """
        d, s = self._parent, self._s
        a2, a3 = corrected(d.a1, d.a2, d.a3, d.b1, self.b2, self.b3)
        if not a2.has(Z):
            k1, k2 = closed_forms.compact(s, d.a1, a2, a3)
            return FixationProbability(Z0, d.model.N, d.b1, s * k1, -(s**2) * k2)
        selection = closed_forms.selection(Z, s, d.a1, a2, a3)
        if selection.is_polynomial(Z):
            return FixationProbability(Z0, d.model.N, d.b1, *reversed(sp.Poly(selection, Z).all_coeffs()))
        return FixationProbability(
            Z0, d.model.N, sp.Lambda(Z, d.reduced_diffusion), sp.Lambda(Z, Z * (1 - Z) * selection)
        )

    @cached_property
    def slow_coordinate(self) -> sp.Expr:
        """phi as a function of the frequencies x."""
        d = self._parent
        return self._work.full(self._coordinate(self._means, self._variances)).xreplace({Z: d.z0})

    def _members(self, a: int) -> tuple[sp.Expr, sp.Expr]:
        return index_form.ranges(self._work.system.counts)[a]

    def _over_class(self, a: int, term: sp.Lambda) -> sp.Expr:
        d, (first, last) = self._parent, self._members(a)
        if d._modes.listed:
            return sp.Add(*(term(d.x[k - 1]) for k in range(first, last + 1))) / (last - first + 1)
        i = d._indices[0]
        return term(d.x[first]) if first == last else sp.Sum(term(d.x[i]), (i, first, last)) / (last - first + 1)

    @property
    def _means(self) -> list[sp.Expr]:
        return [self._over_class(a, sp.Id) for a in range(len(self._work.system))]

    @property
    def _variances(self) -> list[sp.Expr]:
        """Of the frequencies within each class; on a torus, each Fourier mode's part over its eigenvalue."""
        d, modes = self._parent, self._parent._modes
        if not modes.sides:
            square = sp.Lambda(Z, Z**2)
            return [self._over_class(a, square) - mean**2 for a, mean in enumerate(self._means)]
        (i, j), k, x = d._indices, modes.waves[0], index_form.X
        torus, D = modes.torus, modes.size
        phase = sp.cos(
            sp.expand_log(sp.log(torus.vector("right", k, i) / torus.vector("right", k, j)), force=True) / sp.I
        )
        term = x[i] * x[j] * phase / (D**2 * torus.eigenvalue(torus.position(k)))
        total = sp.Sum(term, (i, 1, D), (j, 1, D), (k, 2, D))
        if modes.listed and D <= MAX_NODES:
            total = total.doit().xreplace({x[n + 1]: symbol for n, symbol in enumerate(d.x)})
        return [total]

    @cached_property
    def _parts(self) -> tuple[list[sp.Expr], list[sp.Expr], list[sp.Expr]]:
        """The coefficients in phi_1 of the differences, of their products, and of the variances."""
        self._require_standard()
        if len(self._work.system) > MAX_NODES:
            raise too_large(f"the refined coordinate is derived for at most {MAX_NODES} demes or classes")
        if not _selection_is_quadratic(self._work.system):
            raise SkerryError(
                "the refined coordinate has a closed form where the drift of order s is quadratic in the "
                "frequencies, and this one is not; use normal_form"
            )
        modes = self._parent._modes

        def variances(r: Reduction) -> Iterator[Ratio]:
            for a, count in enumerate(r.system.counts):
                decay = 1 if modes.sides or count == 1 else r.field(modes.classes.contrast_value(a))
                yield r.field.zero if count == 1 else -_forcing(r, (a, a)) / (2 * decay)

        return self._work(_gradient), self._work(_curvature), self._work(variances)

    def _coordinate(self, means: list[sp.Expr], variances: list[sp.Expr]) -> sp.Expr:
        first, second, within = self._parts
        ground = self._work.direct.ground
        e = [mean - means[ground] for mean in means]
        products = [e[a] * e[b] for a, b in _pairs(self._work.direct)]
        terms = zip([*first, *second, *within], [*e, *products, *variances], strict=True)
        return Z + self._s * sp.Add(*(coefficient * term for coefficient, term in terms))

    def normal_form(self, order: int) -> FiniteN:
        """The normal form to s**order, exact at finite N, for a few demes."""
        order, d = whole_number(order, "order", 1, 8), self._parent
        if not d.model.D.is_Integer or d.model.D > MAX_NODES:
            raise too_large(f"the normal form is derived for a number of demes up to {MAX_NODES}")
        form = NormalForm(d._expanded, list(d.x))
        try:
            orders = list(islice(form.orders(), order))
        except TooLarge:
            orders = []
        if len(orders) < order:
            raise too_large(f"the normal form of order {order} has too many terms")
        tidy, s = Tidier(form.field, ()), self._s
        phi = sp.Add(tidy(form.z), *(s**k * tidy(part.phi) for k, part in enumerate(orders, 1)))
        kappa = sp.Add(*(s**k * tidy(part.kappa) for k, part in enumerate(orders, 1)))
        noise = Z * (1 - Z) * sp.Add(*(s**k * tidy(part.noise) for k, part in enumerate(orders)))
        return FiniteN(phi, kappa, noise * kappa, 2 * noise)

    @cached_property
    def slope(self) -> sp.Expr:
        """dQ/ds at s = 0 as a function of x: exact at finite N, for a few demes."""
        d, s = self._parent, sp.Dummy("s")
        unbound = Refinement(d)
        unbound._s = s
        form = unbound.normal_form(1)
        y, z = sp.Dummy("y"), form.slow_coordinate.coeff(s, 0)
        # To first order in s, q(z) is z + N times the double integral of -kappa that vanishes at both ends.
        bend = sp.Poly(-form.kappa.coeff(s, 1).xreplace({Z: y}), y).integrate().integrate()
        return form.slow_coordinate.coeff(s, 1) + d.model.N * (bend.as_expr().xreplace({y: z}) - z * bend(1))


def _selection_is_quadratic(system: System) -> bool:
    """In one deme there is nothing for the coordinate to correct, so any drift will do."""
    if system.counts == (1,):
        return True
    for placement, _, term in moments(system, 1, 1):
        x = placement.rule.variables
        if not term.is_polynomial(*x) or sp.Poly(term, *x).total_degree() > 2:
            return False
    return True


def _forcing(reduction: Reduction, monomial: Indices) -> Ratio:
    """The coefficient of a monomial of x - z in u . A_1."""
    return reduction.projected(reduction.terms(1, 1 + len(monomial)).get((1, monomial), {}))


def _gradient(reduction: Reduction) -> list[Ratio]:
    """The gradient of phi_1 where all frequencies equal z. Its entries sum to zero."""
    r, field = reduction, reduction.field
    shape = 1 - 2 * field(Z)
    forcing = [_forcing(r, (a,)) for a in range(len(r.system))]
    total = sum(forcing, field.zero)
    sides = [r.named((u * total - f) / shape) for u, f in zip(r.u, forcing, strict=True)]
    w = [r.named(x) for x in r.grounded(linear.transposed(r.H), sides)]
    total = sum(w, field.zero)
    return [shape * r.named(x - u * total, f"w{a + 1}") for a, (x, u) in enumerate(zip(w, r.u, strict=True))]


def _pairs(reduction: Reduction) -> list[Indices]:
    return list(combinations_with_replacement([a for a in range(len(reduction.system)) if a != reduction.ground], 2))


def _curvature(reduction: Reduction) -> list[Ratio]:
    """The coefficients of e_a e_b in phi_1: a Lyapunov equation."""
    r, field, pairs = reduction, reduction.field, _pairs(reduction)
    place, size = {pair: k for k, pair in enumerate(pairs)}, len(r.system)
    rest = [a for a in range(size) if a != r.ground]
    rows = [[field.zero] * len(pairs) for _ in pairs]
    for k, (a, b) in enumerate(pairs):
        for c in rest:
            rows[place[min(c, b), max(c, b)]][k] += r.H[a][c] - r.H[r.ground][c]
            rows[place[min(c, a), max(c, a)]][k] += r.H[b][c] - r.H[r.ground][c]
    sides = [field.zero] * len(pairs)
    for i, j in combinations_with_replacement(range(size), 2):
        if value := r.named(_forcing(r, (i, j))):  # x_i - z is the sum of (delta_ia - u_a) e_a
            for a in rest:
                for b in rest:
                    sides[place[min(a, b), max(a, b)]] -= value * (int(i == a) - r.u[a]) * (int(j == b) - r.u[b])
    return linear.solve(rows, [r.named(side) for side in sides], r.shorten)


def _noise_correction(reduction: Reduction) -> tuple[Ratio, Ratio]:
    """b2 and b3, from the order s of the sum of B_ij (d phi/dx_i)(d phi/dx_j) on the slow subspace."""
    r, field = reduction, reduction.field
    terms, gradient, z = r.terms(2, 1), _gradient(r), field(Z)
    factors = [r.on_subspace(monomial, 1 - k) for k, monomial in terms]
    total = dot([r.projected(column) for column in terms.values()], factors, field)
    for (i, j), value in terms[0, ()].items():
        total += 2 * value * r.u[i] * r.per_deme(gradient, j)
    correction = total / (2 * z * (1 - z))
    b2 = correction.coefficients([Z]).get((0,), field.zero) if correction.is_polynomial([Z]) else field.zero
    return b2, (correction - b2 * (1 - 2 * z)) / z
