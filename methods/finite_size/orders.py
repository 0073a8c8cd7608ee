"""The orders of the refined reduction in numbers: the normal form for a few demes, and its first order for many."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice

import numpy as np
import sympy as sp
from flint import arb_mat, fmpq
from numpy.polynomial.polynomial import polyval

from ...model import entries, initial_state, precision
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Entries, Floats, Real
from ...model.errors import SkerryError
from ...model.expressions import evaluate
from ...model.initial_state import InitialState
from ...symbolic.algebra import linear
from ...symbolic.algebra.field import Ratio, TooLarge
from ...symbolic.derivation import Steps
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.finite_size import small_demes
from ...symbolic.finite_size.normal_form import MAX_UNKNOWNS, NormalForm, Order
from ..calibration import LEAST_VARIANCE_FACTOR
from ..diffusion.diffusions import PolynomialDiffusion
from ..reduction import series
from ..reduction.manifold import weighted
from ..reduction.profile import profile_of
from ..reduction.reduced import ReducedModel
from ..reduction.straight import StraightManifold
from . import pairs

_AFFORDABLE = {6: 40, 5: 90, 4: 130, 3: 130, 2: MAX_UNKNOWNS}  # order: unknowns; each takes about a second

Orders = Sequence[Sequence[Real] | Floats]  # the coefficients of s**k z**m


@dataclass(frozen=True)
class RefinedOrder:
    """One order in s, with the slow coordinate `z0` of the initial state, and that of one mutant in each deme."""

    order: int
    diffusion: PolynomialDiffusion
    z0: Real
    z_of_mutants: Callable[[], Entries]
    slope: Real
    lacks_second_order: bool = False  # even in the limit of large N

    @property
    def is_usable(self) -> bool:
        """Whether the series in s has stayed a diffusion on the unit interval."""
        b = polyval(np.linspace(0, 1, 101), np.array(self.diffusion.b, float))
        return bool(0 <= self.z0 <= 1 and self.diffusion.b1 > 0 and b.min() > LEAST_VARIANCE_FACTOR)

    @cached_property
    def logs(self) -> Floats:
        return self.diffusion.logs(self.z0)

    def Q_of_mutants(self) -> Entries:
        return self.diffusion.Q(self.z_of_mutants().clip(0, 1))


def up_to(reduced: ReducedModel, initial: InitialState, order: int | None) -> list[RefinedOrder]:
    """Return the orders up to the one that is asked for, or else to the highest that is affordable."""
    model, x0, D = reduced.model, initial.x0, int(reduced.model.D)
    assert x0 is not None
    highest, needed = order or _affordable_order(D), order or 1
    if model.types.ploidy == 2:
        return [_on_classes(model, initial)]
    if highest == 1 and not reduced.digits:
        if reduced.network and pairs.applies(reduced.network) and (D <= pairs.MAX_DEMES or not are_classes(model)):
            return [_from_pairs(reduced, x0)]
        if are_classes(model) and _unknowns(D, 2) > MAX_UNKNOWNS:
            return [_on_classes(model, initial)]
    orders: list[RefinedOrder] = []
    if _unknowns(D, needed) <= MAX_UNKNOWNS:
        # Degrees beyond the size of the smallest deme say nothing new about its individuals.
        count = order or max(min(highest, math.ceil(min(reduced.model.sizes)) - 2), 1)
        orders += _from_the_normal_form(reduced, x0, count)
    if len(orders) < needed:
        remedy = "lower the order, or use the auto method" if needed > 1 else "use the auto method"
        raise SkerryError(
            f"the refined method cannot reach order {needed} with {D:,} demes, as it would have over {MAX_UNKNOWNS} "
            f"unknowns; {remedy}. Only order 1, in doubles, takes many demes: with constant alpha, or in classes"
        )
    return orders


def _unknowns(D: int, order: int) -> int:
    """Return the number of monomials in D frequencies, up to the degree order + 1."""
    return math.comb(D + order + 1, D)


def _affordable_order(D: int) -> int:
    for order, most in _AFFORDABLE.items():
        if _unknowns(D, order) <= most:
            return order
    return 1


def _diffusion(reduced: ReducedModel, kappa: Orders, b: Orders) -> PolynomialDiffusion:
    s, b1 = reduced.number(reduced.model.s), b[0][0]
    p = [b1 * coefficient for coefficient in series.summed(kappa, s)]
    shape = [coefficient / b1 for coefficient in series.summed(b, s)]
    return PolynomialDiffusion(*reduced.model.clock.for_time_formulas(reduced.N, b1), p, shape, reduced.digits)


def _from_pairs(reduced: ReducedModel, x0: Entries) -> RefinedOrder:
    model, N, s = reduced.model, float(reduced.N), float(reduced.model.s)
    if model.D > pairs.MAX_DEMES:
        raise SkerryError(f"the refined method takes up to {pairs.MAX_DEMES:,} demes; use the auto method")
    network, profile = reduced.network, reduced.profile
    if model.by_deme is not model:
        manifold = StraightManifold(model.by_deme)
        network, profile = manifold.network, profile_of(manifold)
    assert network
    assert profile
    matched = pairs.matched(network, profile)
    u, x = matched.u, entries.floats(x0)
    z = weighted(u, x)
    correction = float(matched.correction(x)) if 0 < z < 1 else 0.0

    one = model.types.mutant_size / (network.beta * N)  # a mutant's frequency in its deme
    mutants = np.where(u > 0, one * u + s * matched.correction_of_mutants(one), 0)
    slope = correction + N * float(matched.kappa[1][0]) * z * (1 - z) / 2
    return RefinedOrder(1, _diffusion(reduced, matched.kappa, matched.b), z + s * correction, lambda: mutants, slope)


def are_classes(model: Description) -> bool:
    return small_demes.obstacle(model) is None


@lru_cache(1)
def _first_order(model: Description) -> small_demes.SmallDemes:
    """Return the derived first order on classes of demes. It is kept for the next initial state."""
    return Steps(model, 1).small_demes


def _on_classes(model: Description, initial: InitialState) -> RefinedOrder:
    """Return the first order of `symbolic/finite_size/small_demes.py`, for haploids or diploids."""
    derived, types, s = _first_order(model), model.types, float(model.s)
    kappa, variance = derived.diffusion()
    diffusion = PolynomialDiffusion(1, float(variance) / 2, [s * float(variance * value) / 2 for value in kappa])
    weights = np.array([float(weight.expression) for weight in derived.weights]) / types.of_nodes(
        types.demes(entries.floats)
    )
    one = types.mutant_size / (types.ploidy * entries.floats(types.of_nodes(types.beta)) * float(model.N))

    def slope_and_z(x: Floats, homozygotes: Floats) -> tuple[float, float]:
        z = weighted(weights[types.of_deme], x)
        variables = [x, homozygotes][: types.ploidy]

        def over_class(node: int, term: sp.Lambda) -> sp.Expr:
            own = {
                symbol: values[types.of_deme == node] for symbol, values in zip(term.variables, variables, strict=True)
            }
            return sp.Rational(float(np.sum(evaluate(term.expr, own, float))))

        slope = float(derived.slope(over_class))
        return slope, z + s * (slope - float(derived.even_slope(z))) if 0 < z < 1 else z

    def mutants() -> Entries:
        demes = np.arange(len(types.of_deme))
        firsts = np.searchsorted(types.of_deme, np.arange(len(one)))
        alone = ((demes == k) * own for k, own in zip(firsts, one, strict=True))
        return np.array([slope_and_z(x, homozygotes=0 * x)[1] for x in alone])[types.of_deme]

    assert initial.x0 is not None
    x0 = entries.floats(initial.x0)
    AA = (
        initial_state.genotype_counts(model, initial)[:, 0] / entries.floats(model.sizes)
        if types.ploidy == 2
        else 0 * x0
    )
    slope, z0 = slope_and_z(x0, AA)
    return RefinedOrder(1, diffusion, z0, mutants, slope, lacks_second_order=True)


@lru_cache(1)
def _normal_form(reduced: ReducedModel, count: int) -> tuple[NormalForm, list[Order]]:
    """Return the normal form and its first orders, or as many as fit. They are kept for the next initial state."""
    equation = (reduced.steps or Steps(reduced.model)).equation
    bits = 4 * (reduced.digits or 16) + 40
    form = NormalForm(equation.by_deme, list(equation.x), partial(_rounded_solve, bits=bits))
    orders: list[Order] = []
    with suppress(TooLarge):
        orders += islice(form.orders(), count)
    return form, orders


def _from_the_normal_form(reduced: ReducedModel, x0: Entries, count: int) -> Iterator[RefinedOrder]:
    model, (form, orders) = reduced.model, _normal_form(reduced, count)
    s = reduced.number(model.s)
    one_in_each_deme = np.eye(len(model.sizes), dtype=int) * model.types.mutant_size / model.sizes

    def at(part: Ratio, x: Entries) -> Real:
        return reduced.number(part.expression.xreplace(dict(zip(form.x, x, strict=True))))

    def in_z(part: Ratio) -> list[Real]:
        terms = {power: reduced.number(value.expression) for (power,), value in part.coefficients([Z]).items()}
        return [terms.get(power, 0) for power in range(max(terms, default=0) + 1)]

    def coordinate(phi: Sequence[Ratio], x: Entries) -> Real:
        z = at(form.z, x)
        return z if z in (0, 1) else z + sum(s**k * at(part, x) for k, part in enumerate(phi, 1))

    def of_mutants(phi: Sequence[Ratio]) -> Entries:
        return np.array([coordinate(phi, x) for x in one_in_each_deme])

    phi: list[Ratio] = []
    kappa: list[list[Real]] = [[0]]
    b: list[list[Real]] = []
    for k, order in enumerate(orders, 1):
        phi.append(order.phi)
        kappa.append(in_z(order.kappa))
        b.append(in_z(order.b))
        slope = at(phi[0], x0) + reduced.N * _double_integral(kappa[1], at(form.z, x0))
        yield RefinedOrder(k, _diffusion(reduced, kappa, b), coordinate(phi, x0), partial(of_mutants, phi[:]), slope)


def _double_integral(kappa: Sequence[Real], z: Real) -> Real:
    """Return the double integral of -kappa that is 0 at both ends."""
    return sum(coefficient * (z - z ** (m + 2)) / ((m + 1) * (m + 2)) for m, coefficient in enumerate(kappa))


def _rounded_solve(matrix: linear.Matrix, vector: Sequence[Ratio], bits: int) -> list[Ratio]:
    """Solve a linear system to so many bits, as exact solutions would gain hundreds of digits with each order."""

    def number(entry: Ratio) -> fmpq | str | int:
        if not entry:
            return 0
        return entry.number if entry.is_number else str(entry.expression.evalf(bits // 3))

    with precision.bits(bits):
        A = arb_mat([list(map(number, row)) for row in matrix])
        b = arb_mat([[number(entry)] for entry in vector])
        solution = (ball.mid().man_exp() for ball in A.solve(b, algorithm="approx").entries())
        return [vector[0].field.constant(mantissa * fmpq(2) ** int(exponent)) for mantissa, exponent in solution]
