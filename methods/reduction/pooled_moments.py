"""The moments of a haploid life cycle in all demes of a large network, by a few sparse products.

SymPy prepares each moment once for each rule, whatever the network and the values, in the form

    M_i = F(x_i, y_1i, y_2i, ...)          y_ri = sum over the links from j to i of W_rij g_r(x_j)

where y_r is a *pool*: what arrives in a deme of the function g_r of each source. Its derivatives follow by the chain
rule. On classes of demes, x_i is the frequency in all of class i. `moments.py` takes any rule, but link by link.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
import sympy as sp
from scipy.sparse import csr_array, diags_array, eye_array

from ...model import entries
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Entries, Floats
from ...model.errors import SkerryError
from ...model.expressions import FREQUENCY, evaluate
from ...model.parts.placements import Links, Placement
from ...model.parts.rules import SAME, SIZE, Mean, Rule, Slot
from ...symbolic.expansion import kramers_moyal
from ...symbolic.expansion.frequencies import frequency, relative_size, scaled
from ...symbolic.expansion.large_N import leading_order, next_order, vanishes
from .series import SeriesInS

Frequencies = TypeVar("Frequencies", Floats, SeriesInS)


# Prepared once for each rule


class Pool(NamedTuple):
    """One pool. W_r is each link's weight times `factor`, which no frequency changes, and `arriving` is g_r."""

    factor: sp.Expr
    arriving: sp.Expr


class PooledForm(NamedTuple):
    """A moment in pools.

    Attributes:
        outer: F.
        pools: What each of its symbols y_r stands for.
        symbols: Those that F and the g_r read.
        degree: In all the frequencies together, with the traits held still.
    """

    outer: sp.Expr
    pools: dict[sp.Symbol, Pool]
    symbols: set[sp.Symbol]
    degree: int


class NotPolynomial(SkerryError):
    """A moment that has no form in pools."""

    def __str__(self) -> str:
        return (
            "in a network this large, the rates must be polynomials in the frequencies at each order in s; use fewer "
            "demes, or simulate"
        )


def _varying(slot: Slot) -> tuple[sp.Symbol, ...]:
    """Return the symbols that change with the state. In a game the traits do too."""
    return (frequency(slot), *slot.traits)


def _far_end(rule: Rule) -> Slot:
    return (rule.source or rule.slots)[-1]


@cache
def pooled_form(rule: Rule, rank: int, order: int, finite_N: bool) -> PooledForm:
    """Return the order s**order of the moment of this rank, of the jumps in the rule's first slot."""
    in_frequencies = scaled(rule) if finite_N else leading_order(scaled(rule))
    moment = kramers_moyal.summed_moment(in_frequencies, (0,) * rank, order)
    if not moment.is_polynomial():  # denominators may cancel, or be common to all terms
        moment = kramers_moyal.factored(moment)
    here, there, symbols = rule.slots[0], _far_end(rule), dict[Pool, sp.Symbol]()

    def in_pools(term: sp.Expr) -> sp.Expr:
        parts = _products(term, here, there)
        return sp.Add(*(own * symbols.setdefault(pool, sp.Dummy(f"y{len(symbols)}")) for own, pool in parts))

    outer = in_pools(moment) if len(rule.slots) == 2 else moment.replace(Mean, in_pools)
    pools = {symbol: pool for pool, symbol in symbols.items()}
    if not outer.is_polynomial(*_varying(here), *(y for y, pool in pools.items() if not pool.arriving.is_number)):
        raise NotPolynomial
    t = sp.Dummy("t")  # by which every frequency is multiplied
    scaled_pools = {y: y * t ** _degree(pool.arriving, frequency(there)) for y, pool in pools.items()}
    degree = _degree(outer.xreplace({**scaled_pools, frequency(here): t}), t)
    return PooledForm(outer, pools, sp.Tuple(outer, *(pool.arriving for pool in symbols)).free_symbols, degree)


def _degree(polynomial: sp.Expr, variable: sp.Symbol) -> int:
    """Return the degree, which is 0 for zero as for any other constant."""
    return int(max(sp.degree(polynomial, variable), 0))


def _products(term: sp.Expr, here: Slot, there: Slot) -> Iterator[tuple[sp.Expr, Pool]]:
    """Yield a link's term as a sum of products: a monomial of the destination, times what a pool sums."""
    own, far = _varying(here), _varying(there)
    common, rest = term.as_independent(*own, *far, as_Add=False)
    if not rest.is_polynomial(*own, *far):
        raise NotPolynomial
    arriving: dict[tuple[sp.Expr, sp.Expr], sp.Expr] = {}
    for powers, coefficient in sp.Poly(rest, *own, *far).terms():
        factors = [symbol**power for symbol, power in zip((*own, *far), powers, strict=True)]
        number, factor = (common * coefficient).as_coeff_Mul()
        key = (sp.Mul(*factors[: len(own)]), factor)
        arriving[key] = arriving.get(key, sp.S.Zero) + number * sp.Mul(*factors[len(own) :])
    for (monomial, factor), polynomial in arriving.items():
        yield monomial, Pool(factor, sp.factor_terms(polynomial))


@cache
def has_the_papers_form(rule: Rule) -> bool:
    """Return whether the moments are polynomials, the neutral variance is quadratic, and no term in 1/N moves z."""
    try:
        for order in range(3):
            pooled_form(rule, 1, order, False)
        if pooled_form(rule, 2, 0, False).degree > 2:
            return False
    except NotPolynomial:
        return False
    correction = next_order(scaled(rule))
    drift = sp.Add(*(jump[0] * rate for jump, rate in zip(correction.jumps, correction.rates, strict=True)))
    return vanishes(drift.replace(Mean, sp.Id).xreplace({frequency(_far_end(rule)): frequency(rule.slots[0])}))


@cache
def _differentiated(formula: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> sp.Expr:
    return formula.diff(*symbols)


# Evaluated for each model


class PooledRule:
    """A placement as arrays over the nodes and the links. Its rule changes only the count in its first slot."""

    def __init__(self, model: Description, placement: Placement) -> None:
        self.rule, self.types = placement.rule, model.types
        self.beta, self.size = entries.floats(model.types.beta), len(model.types)
        self.N = float(model.N) if model.N.is_number else np.nan
        assert placement.links
        self.links: Links = placement.links
        if len(self.rule.slots) == 2:  # the weights are those of the links
            self.weight = np.ones(self.size)
        else:
            self.weight = entries.totals(placement.types[:, 0], placement.weight, self.size)
        self._matrices: dict[sp.Expr, csr_array] = {}

    def moment(self, rank: int, order: int, finite_N: bool = False) -> "PooledMoment":
        """Return the drift term A_i for the rank 1, or B_ii for the rank 2; as N grows, unless `finite_N`."""
        return PooledMoment(self, pooled_form(self.rule, rank, order, finite_N), self.weight / self.beta**rank)

    @cached_property
    def has_polynomial_traits(self) -> bool:
        formulas = (value for values in self.types.traits for value in set(entries.exact(values)))
        return not self.types.frequency_dependent or all(value.is_polynomial(FREQUENCY) for value in formulas)

    @cached_property
    def traits(self) -> list[Floats]:
        """Each trait as a polynomial [power of the local frequency, node], if it is one."""
        if not self.types.frequency_dependent:
            return [entries.floats(values)[None] for values in self.types.traits]
        return list(map(_in_powers, self.types.traits))

    def on_links(self, factor: sp.Expr) -> Floats:
        """Return the entries of W_r, one for each link."""
        to, source, weight, home = self.links
        if factor == 1:
            return weight
        arrays = {
            relative_size(self.rule.slots[0]): self.beta[to],
            relative_size(_far_end(self.rule)): self.beta[source],
            SAME: home.astype(float),
            SIZE: self.N,
        }
        return np.asarray(weight * evaluate(factor, arrays, float))

    def matrix(self, factor: sp.Expr) -> csr_array:
        """Return W_r."""
        if factor not in self._matrices:
            self._matrices[factor] = self.by_node(self.on_links(factor))
        return self._matrices[factor]

    def by_node(self, on_links: Floats) -> csr_array:
        """Return values on the links as a matrix [destination, source]."""
        return csr_array((on_links, (self.links.to, self.links.source)), shape=(self.size, self.size))


def _in_powers(values: Entries) -> Floats:
    rows = entries.each(lambda value: sp.Poly(value, FREQUENCY).all_coeffs()[::-1], values)
    table = np.zeros((max(map(len, rows)), len(rows)))
    for node, row in enumerate(rows):
        table[: len(row), node] = row
    return table


class Slopes(NamedTuple):
    """The derivatives of each M_i: in the frequency at the source of each link, and in x_i outside the pools."""

    on_links: Floats
    own: Floats


class PooledMoment:
    """M_i for each node i. Derivatives are taken where all frequencies are equal, with the traits held still."""

    def __init__(self, rule: PooledRule, form: PooledForm, scale: Floats) -> None:
        self.rule, self.form, self.scale, self.degree = rule, form, scale, form.degree
        self.here, self.there = rule.rule.slots[0], _far_end(rule.rule)

    def at(self, x: Frequencies, traits: list[Floats] | None = None) -> Frequencies:
        """Return the moment at frequencies [..., node], or at a series of them. `traits` replace the model's."""
        moment: Frequencies = 0 * x + self.scale * evaluate(self.form.outer, self._meanings(x, traits), float)
        return moment

    def over_spread(self, z: Floats) -> Floats:
        """Return the moment over z(1 - z) where all frequencies equal z, as [z, node]."""
        return self.at(np.repeat(z[:, None], self.rule.size, axis=1)) / (z * (1 - z))[:, None]

    def _meanings(self, x: Floats | SeriesInS, traits: list[Floats] | None = None) -> dict[sp.Symbol, object]:
        """Return what every symbol stands for, the pools among them."""
        rule = self.rule
        values: dict[sp.Symbol, object] = {relative_size(self.here): rule.beta, SIZE: rule.N}
        values[frequency(self.here)] = values[frequency(self.there)] = x
        for k, symbols in enumerate(zip(self.here.traits, self.there.traits, strict=True)):
            if not self.form.symbols.isdisjoint(symbols):
                values |= dict.fromkeys(symbols, _horner((traits or rule.traits)[k], x))
        for symbol, pool in self.form.pools.items():
            values[symbol] = _pooled(rule.matrix(pool.factor), evaluate(pool.arriving, values, float))
        return values

    def _derivative(self, values: dict[sp.Symbol, object], formula: sp.Expr, *symbols: sp.Symbol) -> Floats:
        return np.broadcast_to(evaluate(_differentiated(formula, symbols), values, float), self.rule.size)

    def slopes(self, z: float) -> Slopes:
        values, links = self._meanings(np.full(self.rule.size, z)), self.rule.links
        on_links = np.zeros(len(links.to))
        for symbol, pool in self.form.pools.items():
            in_the_pool = self.scale * self._derivative(values, self.form.outer, symbol)
            at_the_source = self._derivative(values, pool.arriving, frequency(self.there))
            on_links += in_the_pool[links.to] * self.rule.on_links(pool.factor) * at_the_source[links.source]
        return Slopes(on_links, self.scale * self._derivative(values, self.form.outer, frequency(self.here)))

    def gradient(self, weights: Floats, z: float) -> Floats:
        """Return the gradient of the sum of weights_i M_i."""
        slopes, links = self.slopes(z), self.rule.links
        through_links = entries.totals(links.source, weights[links.to] * slopes.on_links, self.rule.size)
        return np.asarray(through_links + weights * slopes.own)

    def linear_gradient(self, weights: Floats) -> Floats:
        """Return that gradient as a polynomial [power of z, node], for a moment that is quadratic."""
        at_zero, in_the_middle = self.gradient(weights, 0.0), self.gradient(weights, 0.5)
        return np.array([at_zero, 2 * (in_the_middle - at_zero)])

    def hessian(self, weights: Floats, z: float) -> Floats:
        """Return the Hessian of the sum of weights_i M_i as a dense matrix, for nodes that are single demes."""
        rule, outer, x = self.rule, self.form.outer, frequency(self.there)
        values, weights = self._meanings(np.full(rule.size, z)), weights * self.scale
        jacobians = {frequency(self.here): eye_array(rule.size, format="csr")}  # of each argument of F
        hessian = np.zeros((rule.size, rule.size))
        for symbol, pool in self.form.pools.items():
            matrix = rule.matrix(pool.factor)
            jacobians[symbol] = matrix @ diags_array(self._derivative(values, pool.arriving, x))
            pull = (weights * self._derivative(values, outer, symbol)) @ matrix
            hessian += np.diag(pull * self._derivative(values, pool.arriving, x, x))
        for first, left in jacobians.items():
            for second, right in jacobians.items():
                curvature = weights * self._derivative(values, outer, first, second)
                if curvature.any():
                    hessian += left.T @ (curvature[:, None] * right.toarray())
        return hessian


def _pooled(matrix: csr_array, arriving: Floats | SeriesInS) -> Floats | SeriesInS:
    """Return the matrix times what each node sends, which is a number, an array [..., node] or a series of those."""

    def product(sent: Floats) -> Floats:
        return np.asarray((matrix @ np.broadcast_to(sent, (*np.shape(sent)[:-1], matrix.shape[1])).T).T)

    return arriving.mapped(product) if isinstance(arriving, SeriesInS) else product(arriving)


def _horner(coefficients: Floats, x: Floats | SeriesInS) -> Floats | SeriesInS:
    value: Floats | SeriesInS = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = x * value + coefficient
    return value
