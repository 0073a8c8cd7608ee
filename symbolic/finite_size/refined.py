"""The first correction to the Constable-McKane reduction, in closed form.

Its coordinate z is conserved by the fast flow only at s = 0. The coordinate phi = z + s phi_1 with
(H x) . grad phi_1 + u . A_1(x) = Abar_1(z) is conserved to first order. In the differences e_a between
each class mean and that of one reference class, phi_1 has a linear and a quadratic part, and H acts on
each alone. The diffusion coefficient of phi is then 2 z(1 - z) [b1 + s b2 (1 - 2z) + s b3 z]. In a Moran
model, where exchanging the alleles only changes the sign of s to first order, b3 is zero.

Where time goes in generations, phi is conserved by the step x -> x + H x. The draws are skewed too, and the
coefficient is then that of the diffusion with the same Q: see `generators.py`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement, islice, product
from typing import NamedTuple

import sympy as sp

from ...model.caching import cached_property
from ...model.errors import SkerryError, whole_number
from ..algebra import linear
from ..algebra.field import Ratio, TooLarge, dot
from ..algebra.simplify import Simplifier
from ..expansion import index_form
from ..expansion.frequencies import ScaledInstance, System
from ..expansion.kramers_moyal import Indices, Z, moments
from ..reduction.modes import Modes
from ..reduction.projection import NEIGHBOUR_EIGENVALUE, Reduction, too_large
from ..reduction.slow_diffusion import SlowDiffusion, constant_term
from .normal_form import NormalForm

MAX_NODES = 12
_LONG = 60  # terms, from which b2 is given in its parts

_DEPARTURE = sp.Dummy("delta")  # of one deme's frequency from the mean of its class


@dataclass(frozen=True)
class FiniteN:
    """The normal form: Q is q(slow_coordinate), where q'' = -N kappa q'. Times use `reduced_diffusion`."""

    slow_coordinate: sp.Expr
    kappa: sp.Expr
    reduced_drift: sp.Expr
    reduced_diffusion: sp.Expr


class Parts(NamedTuple):
    """The quantities that b2 is made of, for a deme of each class.

    z is the sum of u x over the demes, the slow subspace is x = z + s y z(1 - z), and the gradient of phi_1 on it is
    w (1 - 2z).
    """

    u: list[sp.Expr]
    y: list[sp.Expr]
    w: list[sp.Expr]


class Phi1(NamedTuple):
    """The coefficients in phi_1 of the differences e_a, of their products, and of the variances within classes."""

    linear: list[sp.Expr]
    quadratic: list[sp.Expr]
    within: list[sp.Expr]


def corrected_diffusion(s: sp.Expr, b1: sp.Expr, b2: sp.Expr, b3: sp.Expr) -> sp.Expr:
    """Return the diffusion coefficient of phi. This defines b2 and b3."""
    return 2 * Z * (1 - Z) * (b1 + s * b2 * (1 - 2 * Z) + s * b3 * Z)


def corrected(a1: sp.Expr, a2: sp.Expr, a3: sp.Expr, b1: sp.Expr, b2: sp.Expr, b3: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the a2 and a3 that absorb b2 and b3.

    With the uncorrected diffusion coefficient they give the same ratio 2M/V to order s**2, and Q needs only that.
    """
    return a2 - a1 * b3 / b1, a3 - a1 * b2 / b1


class Correction:
    """The first correction to a slow diffusion, and its normal form at finite N."""

    def __init__(self, slow: SlowDiffusion, modes: Modes) -> None:
        self.slow, self.modes = slow, modes
        self.model, self.system, self.work, self.equation = slow.model, slow.system, slow.work, slow.equation

    def _require_standard(self) -> None:
        if not self.slow.is_standard:
            remedy = "normal_form" if self.slow.slow_drift == 0 else "the derivation's own Q, or the exact chain,"
            raise SkerryError(
                f"the first correction needs constant coefficients and no drift of order 1/N; use {remedy} for "
                "this model"
            )

    # The diffusion coefficient

    @cached_property
    def coefficients(self) -> dict[str, sp.Expr]:
        """The coefficient b2, and b3 unless it is zero, in short form."""
        self._require_standard()
        if self._is_long_without_b3():
            named = (self._named(letter, values) for letter, values in zip(Parts._fields, self.parts, strict=True))
            return {"b2": self.b2_in_terms_of(Parts(*named))}
        b2, b3 = self.work(_diffusion_correction)
        return {"b2": b2} if b3 == 0 else {"b2": b2, "b3": b3}

    def _is_long_without_b3(self) -> bool:
        try:
            b2, b3 = _diffusion_correction(self.work.direct)
        except TooLarge:
            return False
        return not b3 and len(b2) > _LONG

    def _named(self, letter: str, values: list[sp.Expr]) -> list[sp.Expr]:
        return [self.work.stage(x, f"{letter}{a}") if x.free_symbols else x for a, x in enumerate(values, 1)]

    @cached_property
    def parts(self) -> Parts:
        """The quantities that b2 is made of, in short form."""

        def w(reduction: Reduction) -> Iterator[Ratio]:
            gradient = _gradient(reduction)
            return (reduction.per_deme(gradient, a) for a in range(len(gradient)))

        at_zero = [value.xreplace({Z: sp.S.Zero}) for value in self.work(w)]
        return Parts(self.slow.weights, self.slow.displacements, at_zero)

    def b2_in_terms_of(self, parts: Parts) -> sp.Expr:
        """Return b2 in terms of its parts, with a term for each power of u. b3 must be zero.

        The parts are symbols, or numbers. The diffusion coefficient of phi, the sum of B_ij (d phi/dx_i)(d phi/dx_j),
        is worked out again with them taken as known. Its order s is 2z(1 - z) b2 (1 - 2z), so b2 is that order over
        2z(1 - z), at z = 0.
        """
        reduction = self.work.with_symbols(sp.Tuple(*parts.u, *parts.y, *parts.w).free_symbols)
        field, counts = reduction.field, self.system.counts

        # The parts are for one deme, and the reduction takes u and the gradient for a whole class.
        u = [field(count * own) for count, own in zip(counts, parts.u, strict=True)]
        gradient = [field(count * w * (1 - 2 * Z)) for count, w in zip(counts, parts.w, strict=True)]
        reduction.take_as_known(u, shape=[field(y) * reduction.binomial_variance for y in parts.y])
        variance_term = constant_term(_variance_term(reduction, gradient))
        skew_term = constant_term(_skew_term(reduction))

        simplify = Simplifier(field, self.work.large)
        weights = [own for own in parts.u if own.is_Symbol]
        terms = []
        for powers, coefficient in variance_term.coefficients(weights).items():
            terms.append(sp.Mul(*map(sp.Pow, weights, powers)) * simplify(coefficient))
        return sp.Add(*terms, simplify(skew_term))

    @cached_property
    def b2(self) -> sp.Expr:
        return self.work.full(self.coefficients["b2"])

    @cached_property
    def b3(self) -> sp.Expr:
        return self.work.full(self.coefficients.get("b3", sp.S.Zero))

    @cached_property
    def diffusion(self) -> sp.Expr:
        return corrected_diffusion(self.model.s, self.slow.in_full["b1"], self.b2, self.b3)

    # The coordinate

    @cached_property
    def slow_coordinate(self) -> sp.Expr:
        """The coordinate phi, as a function of the frequencies x."""
        means = [self._over_class(a, sp.Id) for a in range(len(self.system))]
        variances = [self._modes_over_eigenvalues()] if self.modes.sides else self._variances(means)
        return self.work.full(self.coordinate(self.phi1, means, variances)).xreplace({Z: self.slow.z0})

    def coordinate(self, phi1: Phi1, means: list[sp.Expr], variances: list[sp.Expr]) -> sp.Expr:
        """Return phi with these coefficients, in the mean and the variance of the frequencies in each class."""
        reduction = self.work.direct
        differences = [mean - means[reduction.ground] for mean in means]
        products = [differences[a] * differences[b] for a, b in _pairs(reduction)]
        coefficients = [*phi1.linear, *phi1.quadratic, *phi1.within]
        terms = zip(coefficients, [*differences, *products, *variances], strict=True)
        return Z + self.model.s * sp.Add(*(coefficient * term for coefficient, term in terms))

    def _over_class(self, a: int, term: sp.Lambda) -> sp.Expr:
        """Average a function of the frequency over the demes of class a."""
        return self.equation.over_class(a, term) / self.system.counts[a]

    def _variances(self, means: list[sp.Expr]) -> list[sp.Expr]:
        square = sp.Lambda(Z, Z**2)
        return [self._over_class(a, square) - mean**2 for a, mean in enumerate(means)]

    def _modes_over_eigenvalues(self) -> sp.Expr:
        """Sum over the Fourier modes of a torus each one's part of the variance, divided by its eigenvalue."""
        torus, D = self.modes.torus, self.modes.size
        (i, j), k, x = self.modes.indices, self.modes.waves[0], index_form.X
        turn = torus.vector("right", k, i) / torus.vector("right", k, j)
        angle = sp.expand_log(sp.log(turn), force=True) / sp.I
        term = x[i] * x[j] * sp.cos(angle) / (D**2 * self._decay(torus.eigenvalue(torus.position(k))))
        total = sp.Sum(term, (i, 1, D), (j, 1, D), (k, 2, D))
        if self.equation.listed and D <= MAX_NODES:
            return total.doit().xreplace({x[n]: symbol for n, symbol in enumerate(self.equation.x, 1)})
        return total

    def _decay(self, eigenvalue: sp.Expr) -> sp.Expr:
        """Return half the relative change in the square of a mode, which a generation scales by (1 + eigenvalue)**2."""
        return eigenvalue + eigenvalue**2 / 2 if self.system.draws else eigenvalue

    @cached_property
    def phi1(self) -> Phi1:
        self._require_standard()
        if len(self.system) > MAX_NODES:
            raise too_large(f"the refined coordinate is derived for at most {MAX_NODES} demes or classes")
        if not _selection_is_quadratic(self.system):
            raise SkerryError(
                "the refined coordinate has a closed form where the drift of order s is quadratic in the "
                "frequencies, and this one is not; use normal_form"
            )
        return Phi1(self.work(_gradient), self.work(_curvature), self.work(self._within))

    def _within(self, reduction: Reduction) -> Iterator[Ratio]:
        """Yield the coefficient in phi_1 of the variance within each class.

        A variance decays at twice the eigenvalue of its modes. On a torus the variable has those already.
        """
        for a, count in enumerate(self.system.counts):
            if count == 1:
                yield reduction.field.zero
            elif self.modes.sides:
                yield -_forcing_of_variance(reduction, a, NEIGHBOUR_EIGENVALUE) / 2
            else:
                decay = reduction.field(self._decay(self.modes.classes.contrast_value(a)))
                yield -_forcing_of_variance(reduction, a, -1 / (count - 1)) / (2 * decay)

    # At finite N

    def normal_form(self, order: int, s: sp.Expr) -> FiniteN:
        """Return the normal form to s**order, for a few demes."""
        order = whole_number(order, "order", 1, 8)
        if not self.model.D.is_Integer or self.model.D > MAX_NODES:
            raise too_large(f"the normal form is derived for a number of demes up to {MAX_NODES}")
        form = NormalForm(self.equation.by_deme, list(self.equation.x))
        try:
            orders = list(islice(form.orders(), order))
        except TooLarge:
            orders = []
        if len(orders) < order:
            raise too_large(f"the normal form of order {order} has too many terms")
        simplify = Simplifier(form.field, ())
        phi = sp.Add(simplify(form.z), *(s**k * simplify(part.phi) for k, part in enumerate(orders, 1)))
        kappa = sp.Add(*(s**k * simplify(part.kappa) for k, part in enumerate(orders, 1)))
        half_diffusion = Z * (1 - Z) * sp.Add(*(s**k * simplify(part.b) for k, part in enumerate(orders)))
        return FiniteN(phi, kappa, half_diffusion * kappa, 2 * half_diffusion)

    @cached_property
    def slope(self) -> sp.Expr:
        """The derivative dQ/ds at s = 0.

        To first order, q(z) is z + N times the double integral of -kappa that is 0 at both ends.
        """
        s, y = sp.symbols("s y", cls=sp.Dummy)
        form = self.normal_form(1, s)
        z, phi1 = form.slow_coordinate.coeff(s, 0), form.slow_coordinate.coeff(s, 1)
        double_integral = sp.Poly(-form.kappa.coeff(s, 1).xreplace({Z: y}), y).integrate().integrate()
        return phi1 + self.model.N * (double_integral.as_expr().xreplace({y: z}) - z * double_integral(1))


def _selection_is_quadratic(system: System) -> bool:
    """Return whether the drift term of order s is quadratic, or there is one deme and so nothing to correct."""
    if system.counts == (1,):
        return True
    for instance, _, term in moments(system, 1, 1):
        drift, x = instance.local(term), tuple(instance.node_of)
        if not drift.is_polynomial(*x) or sp.Poly(drift, *x).total_degree() > 2:
            return False
    return True


def _forcing(reduction: Reduction, monomial: Indices) -> Ratio:
    """Return the coefficient of a monomial of x - z in u . A_1."""
    return reduction.projected(reduction.terms(1, 1 + len(monomial)).get((1, monomial), {}))


def _forcing_of_variance(reduction: Reduction, a: int, rho: sp.Expr) -> Ratio:
    """Return the coefficient in u . A_1 of the variance within class a: the mean square of the demes' departures.

    Where one deme departs by delta, the others of its class that it is linked to do so by rho * delta on average.
    """
    system, total = reduction.system, reduction.field.zero
    for instance, (to,), term in moments(system, 1, 1):
        coefficient = sp.expand(_with_departures(instance, term, a, rho)).coeff(_DEPARTURE, 2)
        if coefficient.has(NEIGHBOUR_EIGENVALUE):
            raise SkerryError(
                "on a ring or a lattice, the refined coordinate has no closed form for this life cycle, as its "
                "selection depends on neighbouring demes together; give alpha as a list, or use normal_form"
            )
        total += reduction.u[to] * reduction.field(instance.weight * coefficient / system.beta[to])
    return total


def _with_departures(instance: ScaledInstance, term: sp.Expr, a: int, rho: sp.Expr) -> sp.Expr:
    """Return an instance's term where the demes of class a depart from z, averaged over its links' far ends."""
    here = instance.rule.variables[0]
    own = _DEPARTURE if instance.node_of[here] == a else sp.S.Zero

    def averaged(part: sp.Expr, x: sp.Symbol) -> sp.Expr:
        if instance.node_of[x] != a:
            return part
        return part + part.diff(x) * rho * own + part.diff(x, 2) * _DEPARTURE**2 / 2

    return instance.over_classes(term, averaged).xreplace(dict.fromkeys(instance.node_of, Z) | {here: Z + own})


def _gradient(reduction: Reduction) -> list[Ratio]:
    """Return the gradient g of phi_1 where all frequencies are z: H'g = u Abar_1' - grad(u . A_1), with sum(g) = 0.

    The right side is (1 - 2z) times a constant vector where the alleles are alike but for s, and otherwise has a
    second constant part. Constants can be named, so each part is solved apart.
    """
    field = reduction.field
    forcing = [_forcing(reduction, (a,)) for a in range(len(reduction.system))]
    total = sum(forcing, field.zero)
    side = [u * total - f for u, f in zip(reduction.u, forcing, strict=True)]
    at_the_middle = [field(value.expression.subs(Z, sp.S.Half)) if value else value for value in side]
    odd = [(value - even) / (1 - 2 * field(Z)) for value, even in zip(side, at_the_middle, strict=True)]
    gradient = [(1 - 2 * field(Z)) * w for w in _solve_adjoint(reduction, odd, "w")]
    if any(at_the_middle):
        gradient = [g + v for g, v in zip(gradient, _solve_adjoint(reduction, at_the_middle, "v"), strict=True)]
    return gradient


def _solve_adjoint(reduction: Reduction, side: list[Ratio], letter: str) -> list[Ratio]:
    """Return the solution of H'w = side whose entries sum to zero."""
    named = reduction.calculator.named
    w = [named(x) for x in reduction.grounded(linear.transposed(reduction.H), list(map(named, side)))]
    total = sum(w, reduction.field.zero)
    return [named(x - u * total, f"{letter}{a}") for a, (x, u) in enumerate(zip(w, reduction.u, strict=True), 1)]


def _pairs(reduction: Reduction) -> list[Indices]:
    others = [a for a in range(len(reduction.system)) if a != reduction.ground]
    return list(combinations_with_replacement(others, 2))


def _curvature(reduction: Reduction) -> list[Ratio]:
    """Return the coefficients of e_a e_b in phi_1, from a Lyapunov equation with a row for each such product."""
    field, H, u, ground = reduction.field, reduction.H, reduction.u, reduction.ground
    pairs, size = _pairs(reduction), len(reduction.system)
    others = [a for a in range(size) if a != ground]
    places = {pair: k for k, pair in enumerate(pairs)}

    def place(a: int, b: int) -> int:
        return places[min(a, b), max(a, b)]

    # The flow changes e_a at the rate sum_c (H[a][c] - H[ground][c]) e_c.
    rows = [[field.zero] * len(pairs) for _ in pairs]
    for k, (a, b) in enumerate(pairs):
        for c in others:
            rows[place(c, b)][k] += H[a][c] - H[ground][c]
            rows[place(c, a)][k] += H[b][c] - H[ground][c]
            for d in others if reduction.system.draws else ():  # a step changes both factors at once
                rows[place(c, d)][k] += (H[a][c] - H[ground][c]) * (H[b][d] - H[ground][d])

    # The forcing is in x_i - z, which is the sum over a of (delta_ia - u_a) e_a.
    sides = [field.zero] * len(pairs)
    for i, j in combinations_with_replacement(range(size), 2):
        value = reduction.calculator.named(_forcing(reduction, (i, j)))
        if not value:
            continue
        for a, b in product(others, repeat=2):
            sides[place(a, b)] -= value * (int(i == a) - u[a]) * (int(j == b) - u[b])
    return linear.solve(rows, list(map(reduction.calculator.named, sides)), reduction.calculator.shortened)


def _diffusion_correction(reduction: Reduction) -> tuple[Ratio, Ratio]:
    """Return b2 and b3."""
    z = reduction.field(Z)
    correction = _variance_term(reduction, _gradient(reduction)) + _skew_term(reduction)  # b2 (1 - 2z) + b3 z
    b2 = constant_term(correction)
    return b2, (correction - b2 * (1 - 2 * z)) / z


def _variance_term(reduction: Reduction, gradient: list[Ratio]) -> Ratio:
    """Return the order s of the sum of B_ij (d phi/dx_i)(d phi/dx_j) on the slow subspace, over 2z(1 - z)."""
    terms = reduction.terms(2, 1)
    # B itself changes with s, and along the slow subspace; and the gradient of phi is no longer u.
    factors = [reduction.on_subspace(monomial, 1 - k) for k, monomial in terms]
    total = dot([reduction.projected(column) for column in terms.values()], factors, reduction.field)
    for (i, j), value in terms[0, ()].items():
        total += 2 * value * reduction.u[i] * reduction.per_deme(gradient, j)
    return total / (2 * reduction.binomial_variance)


def _skew_term(reduction: Reduction) -> Ratio:
    """Return what the third cumulant of a generation's draws adds to b2 (1 - 2z) + b3 z."""
    if not reduction.system.draws:
        return reduction.field.zero
    skew = reduction.projected(reduction.on_manifold(3))
    return -reduction.drift(1) / reduction.diffusion * skew / (3 * reduction.binomial_variance)
