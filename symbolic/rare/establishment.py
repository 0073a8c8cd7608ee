"""The probability that a rare allele escapes early loss, as a series in s.

With p for that probability from each type of carrier of `invasion.py`, and q = 1 - p, it solves F(p) = 0 for

    F_i(p) = the sum over its events of rate * (1 - the product of q over the carriers left - p_i)

or in generations, where its offspring are Poisson with the means m, F_i(p) = 1 - exp(-sum_k m_ik p_k) - p_i. With
p = c v, the equation F/c = 0 has no trivial root, and its Jacobian at s = 0 is regular once the scale of v is set. So
c and v are power series in s, even where selection cancels at first order.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import sympy as sp

from ...model.errors import SkerryError
from ...model.parts.rules import STRENGTH
from ..algebra import linear
from ..algebra.field import Ratio, WeakSelectionSeries, constant_series, subtracted_from, times
from ..reduction.projection import within_limits
from .invasion import RareAlleleProcess


class _Term(NamedTuple):
    """A term of F_row: `value` times s**power, times the p of each of the `factors`."""

    row: int
    power: int
    factors: tuple[int, ...]
    value: Ratio


@within_limits("the series of establishment outgrows the limit on terms")
def orders(lineages: RareAlleleProcess, order: int) -> list[list[sp.Expr]]:
    """Return the coefficients of one mutant's establishment probability, indexed [power of s from 1][class]."""
    p = _series(lineages, order)
    each_lost = (subtracted_from(lineages.field.one, p[k]) for k in lineages.mutants)
    all_lost = [reduce(times, [series] * lineages.model.types.mutant_size) for series in each_lost]
    return [[lineages.written(-series[k]) for series in all_lost] for k in range(1, order + 1)]


def summed(by_order: list[list[sp.Expr]], s: sp.Expr) -> list[sp.Expr]:
    """Sum the orders in s into a series for each class."""
    return [sp.Add(*(s**k * value for k, value in enumerate(own, 1))) for own in zip(*by_order, strict=True)]


def _series(lineages: RareAlleleProcess, order: int) -> list[WeakSelectionSeries]:
    """Return the series in s of p, for each type of carrier."""
    field, size, terms = lineages.field, len(lineages.carriers), list(_terms(lineages, order))
    neutral = linear.zeros(field, size)
    for term in terms:
        if term.power == 0 and len(term.factors) == 1:
            neutral[term.row][term.factors[0]] += term.value
    null = linear.null_space(neutral, field)
    if len(null) != 1:
        raise SkerryError("the alleles are not alike at s = 0, so establishment has no series in s; use predict")
    c, v = [field.zero], [[value] for value in null[0]]

    without_s = [term for term in terms if term.power == 0]
    slope_in_c = _highest_order(without_s, [field.zero, field.one], [[*each, field.zero] for each in v])
    anchor = max(k for k in range(size) if null[0][k])  # this entry of v sets its scale
    jacobian = [[*row, slope] for row, slope in zip(neutral, slope_in_c, strict=True)]
    jacobian.append([field.constant(int(k == anchor)) for k in range(size + 1)])
    for _ in range(order):
        left = _highest_order(terms, [*c, field.zero], [[*each, field.zero] for each in v])
        *next_v, next_c = linear.solve(jacobian, [*(-value for value in left), field.zero])
        c, v = [*c, next_c], [[*each, value] for each, value in zip(v, next_v, strict=True)]
    return [times(c, each) for each in v]


def _highest_order(terms: list[_Term], c: WeakSelectionSeries, v: list[WeakSelectionSeries]) -> list[Ratio]:
    """Return the highest order in s of F(c v)/c."""
    coefficients, top = [c[0].field.zero] * len(v), len(c) - 1
    for row, power, factors, value in terms:
        if power <= top:
            product = reduce(times, [*(v[k] for k in factors), *[c] * (len(factors) - 1)])
            coefficients[row] += value * product[top - power]
    return coefficients


def _terms(lineages: RareAlleleProcess, order: int) -> Iterator[_Term]:
    """Yield the terms of F that reach this order in F/c, as c is of order s."""
    field, size = lineages.field, len(lineages.carriers)
    p, rates = sp.symbols(f"p:{size}", cls=sp.Dummy), [sp.Dummy() for _ in lineages.events]
    in_s = [_in_s(field(event.rate), order) for event in lineages.events]
    for row, F in enumerate(_equations(lineages, p, rates, order + 1)):
        for powers, number in sp.Poly(F, *p, *rates).terms():
            factors = tuple(k for k, power in enumerate(powers[:size]) for _ in range(power))
            rate_factors = [rate for rate, power in zip(in_s, powers[size:], strict=True) for _ in range(power)]
            product = reduce(times, rate_factors, constant_series(field(number), order + 1))
            for power, value in enumerate(product):
                if value and 0 < len(factors) <= order + 1 - power:
                    yield _Term(row, power, factors, value)


def _equations(lineages: RareAlleleProcess, p: list[sp.Symbol], rates: list[sp.Symbol], degree: int) -> list[sp.Expr]:
    """Return F, correct to this degree in p, with a symbol for the rate of each event."""
    sums = [sp.S.Zero] * len(p)
    for (parent, _, change), rate in zip(lineages.events, rates, strict=True):
        if lineages.system.draws:
            sums[parent] += rate * sp.Add(*(p[k] for k in change))
        else:
            left = change | {parent: change.get(parent, 0) + 1}
            sums[parent] += rate * (1 - sp.Mul(*((1 - p[k]) ** count for k, count in left.items())) - p[parent])
    if not lineages.system.draws:
        return sums
    exponentials = (sum((-mean) ** k / sp.factorial(k) for k in range(degree + 1)) for mean in sums)
    return [1 - all_lost - own for all_lost, own in zip(exponentials, p, strict=True)]


def _in_s(rate: Ratio, order: int) -> WeakSelectionSeries:
    coefficients = []
    for k in range(order + 1):
        coefficients.append(rate.field(rate.expression.subs(STRENGTH, 0)))
        rate = rate.derivative(STRENGTH) / (k + 1)
    return coefficients
