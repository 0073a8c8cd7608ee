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
from ..diffusions import Diffusion, Logs
from . import pairs, series
from .reduced import Reduced, weighted
from .selection import Selection
from .sparse import SparseNetwork

_AFFORDABLE = {6: 40, 5: 90, 4: 130, 3: 130, 2: MAX_UNKNOWNS}  # order: unknowns; each takes about a second

Orders = Sequence[Sequence[Real] | Floats]  # the coefficients of s**k z**m


@dataclass(frozen=True)
class Step:
    """`start` is the slow coordinate of the start, and `mutants` gives that of one mutant in each deme."""

    order: int
    diffusion: Diffusion
    start: Real
    mutants: Callable[[], Entries]
    slope: Real
    lacks_second_order: bool = False  # even in the limit of large N

    @property
    def is_usable(self) -> bool:
        """Whether the series in s has stayed a diffusion on the unit interval."""
        noise = polyval(np.linspace(0, 1, 101), np.array(self.diffusion.b, float))
        return bool(0 <= self.start <= 1 and self.diffusion.b1 > 0 and noise.min() > 0.05)

    @cached_property
    def logs(self) -> Logs:
        return Logs.of(self.diffusion, self.start)


def steps(reduced: Reduced, x0: Entries, order: int | None) -> list[Step]:
    """Up to the order that is asked for, or is affordable."""
    D = int(reduced.model.D)
    highest, needed = order or _affordable_order(D), order or 1
    if highest == 1 and not reduced.digits:
        selection, has_classes = reduced.selection, are_classes(reduced.model)
        if selection and pairs.applies(selection) and (D <= pairs.MAX_DEMES or not has_classes):
            return [_from_pairs(reduced, selection, x0)]
        if has_classes and _unknowns(D, 2) > MAX_UNKNOWNS:
            return [on_classes(reduced.model, InitialState(x0))]
    found: list[Step] = []
    if _unknowns(D, needed) <= MAX_UNKNOWNS:
        # Degrees beyond the size of the smallest deme say nothing new about its individuals.
        count = order or max(min(highest, math.ceil(min(reduced.model.sizes)) - 2), 1)
        found += _from_the_normal_form(reduced, x0, count)
    if len(found) < needed:
        remedy = "lower the order, or use the auto method" if needed > 1 else "use the auto method"
        raise SkerryError(
            f"the refined method cannot reach order {needed} with {D:,} demes, as it would have over {MAX_UNKNOWNS} "
            f"unknowns; {remedy}. Only order 1, in doubles, takes many demes: with constant alpha, or in classes"
        )
    return found


def _unknowns(D: int, order: int) -> int:
    """The monomials in D frequencies, up to the degree order + 1."""
    return math.comb(D + order + 1, D)


def _affordable_order(D: int) -> int:
    for order, most in _AFFORDABLE.items():
        if _unknowns(D, order) <= most:
            return order
    return 1


def _diffusion(reduced: Reduced, kappa: Orders, noise: Orders) -> Diffusion:
    s, b1 = reduced.number(reduced.model.s), noise[0][0]
    p = [b1 * coefficient for coefficient in series.summed(kappa, s)]
    b = [coefficient / b1 for coefficient in series.summed(noise, s)]
    return Diffusion(*reduced.model.clock.timed(reduced.N, b1), p, b, reduced.digits)


def _from_pairs(reduced: Reduced, selection: Selection, x0: Entries) -> Step:
    model, N, s = reduced.model, reduced.N, float(reduced.model.s)
    if model.D > pairs.MAX_DEMES:
        raise SkerryError(f"the refined method takes up to {pairs.MAX_DEMES:,} demes; use the auto method")
    if model.by_deme is not model:
        selection = Selection(SparseNetwork(model.by_deme))
    found = pairs.matched(selection, N)
    u, S, x = found.u, found.S, entries.floats(x0)
    z = weighted(u, x)
    correction = float(x @ S @ (1 - x)) if 0 < z < 1 else 0.0

    one = model.types.mutant_size / (selection.network.beta * N)  # a mutant's frequency in its deme
    mutants = one * np.where(u > 0, u + s * (S.sum(axis=1) - one * np.diag(S)), 0)
    slope = correction + N * float(found.kappa[1][0]) * z * (1 - z) / 2
    return Step(1, _diffusion(reduced, found.kappa, found.noise), z + s * correction, lambda: mutants, slope)


def are_classes(model: Description) -> bool:
    return small_demes.obstacle(model) is None


@lru_cache(1)
def _first_order(model: Description) -> small_demes.SmallDemes:
    """It is kept for the next start."""
    return Steps(model, 1).small_demes


def on_classes(model: Description, given: InitialState) -> Step:
    """The first order of `symbolic/finite_size/small_demes.py`, for haploids or diploids."""
    found, types, s = _first_order(model), model.types, float(model.s)
    kappa, variance = found.diffusion()
    diffusion = Diffusion(1, float(variance) / 2, [s * float(variance * value) / 2 for value in kappa])
    weights = np.array([float(weight.expression) for weight in found.weights]) / types.of_nodes(
        types.demes(entries.floats)
    )
    one = types.mutant_size / (types.ploidy * entries.floats(types.of_nodes(types.beta)) * float(model.N))

    def slope_and_start(x: Floats, homozygotes: Floats) -> tuple[float, float]:
        z = weighted(weights[types.of_deme], x)
        variables = [x, homozygotes][: types.ploidy]

        def over_class(node: int, term: sp.Lambda) -> sp.Expr:
            own = {
                symbol: values[types.of_deme == node] for symbol, values in zip(term.variables, variables, strict=True)
            }
            return sp.Rational(float(np.sum(evaluate(term.expr, own, float))))

        slope = float(found.slope(over_class))
        return slope, z + s * (slope - float(found.even_slope(z))) if 0 < z < 1 else z

    def mutants() -> Entries:
        demes = np.arange(len(types.of_deme))
        firsts = np.searchsorted(types.of_deme, np.arange(len(one)))
        alone = ((demes == k) * own for k, own in zip(firsts, one, strict=True))
        return np.array([slope_and_start(x, homozygotes=0 * x)[1] for x in alone])[types.of_deme]

    assert given.x0 is not None
    x0 = entries.floats(given.x0)
    AA = (
        initial_state.genotype_counts(model, given)[:, 0] / entries.floats(model.sizes) if types.ploidy == 2 else 0 * x0
    )
    slope, z0 = slope_and_start(x0, AA)
    return Step(1, diffusion, z0, mutants, slope, lacks_second_order=True)


@lru_cache(1)
def _normal_form(reduced: Reduced, count: int) -> tuple[NormalForm, list[Order]]:
    """Return the normal form and its first orders, or as many as fit. They are kept for the next start."""
    equation = (reduced.steps or Steps(reduced.model)).equation
    bits = 4 * (reduced.digits or 16) + 40
    form = NormalForm(equation.by_deme, list(equation.x), partial(_rounded_solve, bits=bits))
    orders: list[Order] = []
    with suppress(TooLarge):
        orders += islice(form.orders(), count)
    return form, orders


def _from_the_normal_form(reduced: Reduced, x0: Entries, count: int) -> Iterator[Step]:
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
    noise: list[list[Real]] = []
    for k, order in enumerate(orders, 1):
        phi.append(order.phi)
        kappa.append(in_z(order.kappa))
        noise.append(in_z(order.noise))
        slope = at(phi[0], x0) + reduced.N * _bend(kappa[1], at(form.z, x0))
        yield Step(k, _diffusion(reduced, kappa, noise), coordinate(phi, x0), partial(of_mutants, phi[:]), slope)


def _bend(kappa: Sequence[Real], z: Real) -> Real:
    """The double integral of -kappa that is 0 at both ends."""
    return sum(coefficient * (z - z ** (m + 2)) / ((m + 1) * (m + 2)) for m, coefficient in enumerate(kappa))


def _rounded_solve(matrix: linear.Matrix, vector: Sequence[Ratio], bits: int) -> list[Ratio]:
    """Exact solutions would gain hundreds of digits with each order."""

    def number(entry: Ratio) -> fmpq | str | int:
        if not entry:
            return 0
        return entry.number if entry.is_number else str(entry.expression.evalf(bits // 3))

    with precision.bits(bits):
        A = arb_mat([list(map(number, row)) for row in matrix])
        b = arb_mat([[number(entry)] for entry in vector])
        solution = (ball.mid().man_exp() for ball in A.solve(b, algorithm="approx").entries())
        return [vector[0].field.constant(mantissa * fmpq(2) ** int(exponent)) for mantissa, exponent in solution]
