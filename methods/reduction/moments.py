"""A rule's drift and noise in all demes of a large network, from the rule's own expansion.

SymPy expands the rule once, whatever the size of the network. Each moment of its jumps is then written as

    M_i = F(x_i, y_1i, y_2i, ...)          y_ri = sum over the links from j to i of W_rij g_r(x_j)

where y_r is a *pool*: what arrives in a deme of the function g_r of each source. So a moment costs a few sparse
products, and its derivatives follow by the chain rule. On classes of demes, x_i is the frequency in all of class i.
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
from .series import Series

Frequencies = TypeVar("Frequencies", Floats, Series)


class Pool(NamedTuple):
    """W_r is each link's weight times `factor`, which no frequency changes. `arriving` is g_r."""

    factor: sp.Expr
    arriving: sp.Expr


class Separated(NamedTuple):
    """F, and the pool that each of its symbols y_r stands for."""

    outer: sp.Expr
    pools: dict[sp.Symbol, Pool]


def _varying(slot: Slot) -> tuple[sp.Symbol, ...]:
    """In a game, the traits change with the frequency too."""
    return (frequency(slot), *slot.traits)


def _far_end(rule: Rule) -> Slot:
    return (rule.source or rule.slots)[-1]


@cache
def separated(rule: Rule, rank: int, order: int, finite_N: bool) -> Separated:
    """The order s**order of the moment of this rank, of the jumps in the rule's first slot."""
    in_frequencies = scaled(rule) if finite_N else leading_order(scaled(rule))
    moment = kramers_moyal.summed_moment(in_frequencies, (0,) * rank, order)
    if not moment.is_polynomial():  # denominators may cancel, or be common to all terms
        moment = kramers_moyal.factored(moment)
    here, symbols = rule.slots[0], dict[Pool, sp.Symbol]()

    def pooled(term: sp.Expr) -> sp.Expr:
        parts = _products(term, here, _far_end(rule))
        return sp.Add(*(own * symbols.setdefault(pool, sp.Dummy(f"y{len(symbols)}")) for own, pool in parts))

    outer = pooled(moment) if len(rule.slots) == 2 else moment.replace(Mean, pooled)
    changing = [symbol for pool, symbol in symbols.items() if not pool.arriving.is_number]
    if not outer.is_polynomial(*_varying(here), *changing):
        raise NotPolynomial
    return Separated(outer, {symbol: pool for pool, symbol in symbols.items()})


def _products(term: sp.Expr, here: Slot, there: Slot) -> Iterator[tuple[sp.Expr, Pool]]:
    """A link's term as a sum of products: a monomial of the destination, times what a pool sums."""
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


class NotPolynomial(SkerryError):
    """A moment that has no form in pools."""

    def __str__(self) -> str:
        return (
            "in a network this large, the rates must be polynomials in the frequencies at each order in s; use fewer "
            "demes, or simulate"
        )


@cache
def has_the_papers_form(rule: Rule) -> bool:
    """Whether the rule gives the diffusion that the sparse solves take for granted.

    Its moments are polynomials, its neutral noise is quadratic, and its terms in 1/N do not move z.
    """
    try:
        for order in range(3):
            separated(rule, 1, order, False)
        noise = separated(rule, 2, 0, False)
    except NotPolynomial:
        return False
    return _degree_in_frequencies(noise, rule) <= 2 and not _has_slow_drift(rule)


def _has_slow_drift(rule: Rule) -> bool:
    """Whether the order 1/N has a drift where all frequencies are equal, as under selection of order s/N."""
    correction = next_order(scaled(rule))
    drift = sp.Add(*(jump[0] * rate for jump, rate in zip(correction.jumps, correction.rates, strict=True)))
    on_the_line = drift.replace(Mean, sp.Id).xreplace({frequency(_far_end(rule)): frequency(rule.slots[0])})
    return not vanishes(on_the_line)


class Placed:
    """A placement as arrays over the nodes and the links. Its rule changes only the count in its first slot."""

    def __init__(self, model: Description, placement: Placement) -> None:
        self.rule, self.types = placement.rule, model.types
        self.beta, self.size = entries.floats(model.types.beta), len(model.types)
        self.N = float(model.N) if model.N.is_number else np.nan
        nowhere = np.zeros(0, np.int64)
        self.links = placement.links or Links(nowhere, nowhere, np.zeros(0), np.zeros(0, bool))
        if len(self.rule.slots) == 2:  # the weights are those of the links
            self.weight = np.ones(self.size)
        else:
            self.weight = entries.totals(placement.types[:, 0], placement.weight, self.size)
        self._matrices: dict[sp.Expr, csr_array] = {}

    def moment(self, rank: int, order: int, finite_N: bool = False) -> "Moment":
        """Rank 1 is the drift A_i, and rank 2 the noise B_ii. They are the limits for large N, unless `finite_N`."""
        return Moment(self, separated(self.rule, rank, order, finite_N), self.weight / self.beta**rank)

    @cached_property
    def traits(self) -> list[Floats]:
        """Each as a polynomial [power of the local frequency, node]."""
        if not self.types.frequency_dependent:
            return [entries.floats(values)[None] for values in self.types.traits]
        return list(map(_in_powers, self.types.traits))

    def on_links(self, factor: sp.Expr) -> Floats:
        """[link]: the entries of W_r."""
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
        """W_r."""
        if factor not in self._matrices:
            self._matrices[factor] = self.by_node(self.on_links(factor))
        return self._matrices[factor]

    def by_node(self, on_links: Floats) -> csr_array:
        """[destination, source]."""
        return csr_array((on_links, (self.links.to, self.links.source)), shape=(self.size, self.size))


def _in_powers(values: Entries) -> Floats:
    if not all(value.is_polynomial(FREQUENCY) for value in set(values)):
        raise SkerryError("in a network this large, alpha must be a polynomial in x; expand it in powers of x")
    rows = entries.each(lambda value: sp.Poly(value, FREQUENCY).all_coeffs()[::-1], values)
    table = np.zeros((max(map(len, rows)), len(rows)))
    for node, row in enumerate(rows):
        table[: len(row), node] = row
    return table


class Slopes(NamedTuple):
    """The derivatives of each M_i: in the frequency at the source of each link, and in x_i outside the pools."""

    on_links: Floats
    own: Floats


class Moment:
    """M_i for each node i. Derivatives are taken where all frequencies are equal, with the traits held still."""

    def __init__(self, placed: Placed, form: Separated, scale: Floats) -> None:
        self.placed, self.form, self.scale = placed, form, scale
        self.here, self.there = placed.rule.slots[0], _far_end(placed.rule)

    def at(self, x: Frequencies, traits: list[Floats] | None = None) -> Frequencies:
        """For frequencies [node], or for a series of them. `traits` replace those of the model."""
        values = self._with_pools(x, traits)
        moment: Frequencies = 0 * x + self.scale * evaluate(self.form.outer, values, float)
        return moment

    def _with_pools(self, x: Floats | Series, traits: list[Floats] | None = None) -> dict[sp.Symbol, object]:
        """What every symbol stands for."""
        placed = self.placed
        values: dict[sp.Symbol, object] = {relative_size(self.here): placed.beta, SIZE: placed.N}
        values[frequency(self.here)] = values[frequency(self.there)] = x
        used = sp.Tuple(self.form.outer, *(pool.arriving for pool in self.form.pools.values())).free_symbols
        for k, symbols in enumerate(zip(self.here.traits, self.there.traits, strict=True)):
            if not used.isdisjoint(symbols):
                values |= dict.fromkeys(symbols, _horner((traits or placed.traits)[k], x))
        for symbol, pool in self.form.pools.items():
            arriving, matrix = evaluate(pool.arriving, values, float), placed.matrix(pool.factor)
            if isinstance(arriving, Series):
                values[symbol] = arriving.mapped(matrix)
            else:
                values[symbol] = matrix @ np.broadcast_to(arriving, placed.size)
        return values

    def _derivative(self, values: dict[sp.Symbol, object], formula: sp.Expr, *symbols: sp.Symbol) -> Floats:
        return np.broadcast_to(evaluate(_differentiated(formula, symbols), values, float), self.placed.size)

    def slopes(self, z: float) -> Slopes:
        values, links = self._with_pools(np.full(self.placed.size, z)), self.placed.links
        on_links = np.zeros(len(links.to))
        for symbol, pool in self.form.pools.items():
            in_the_pool = self.scale * self._derivative(values, self.form.outer, symbol)
            at_the_source = self._derivative(values, pool.arriving, frequency(self.there))
            on_links += in_the_pool[links.to] * self.placed.on_links(pool.factor) * at_the_source[links.source]
        return Slopes(on_links, self.scale * self._derivative(values, self.form.outer, frequency(self.here)))

    def gradient(self, weights: Floats, z: float) -> Floats:
        """Of the sum of weights_i M_i."""
        slopes, links = self.slopes(z), self.placed.links
        through_links = entries.totals(links.source, weights[links.to] * slopes.on_links, self.placed.size)
        return np.asarray(through_links + weights * slopes.own)

    def hessian(self, weights: Floats, z: float) -> Floats:
        """Of the same sum, as a dense matrix, for nodes that are single demes."""
        placed, outer, x = self.placed, self.form.outer, frequency(self.there)
        values, weights = self._with_pools(np.full(placed.size, z)), weights * self.scale
        jacobians = {frequency(self.here): eye_array(placed.size, format="csr")}  # of each argument of F
        hessian = np.zeros((placed.size, placed.size))
        for symbol, pool in self.form.pools.items():
            matrix = placed.matrix(pool.factor)
            jacobians[symbol] = matrix @ diags_array(self._derivative(values, pool.arriving, x))
            pull = (weights * self._derivative(values, outer, symbol)) @ matrix
            hessian += np.diag(pull * self._derivative(values, pool.arriving, x, x))
        for first, left in jacobians.items():
            for second, right in jacobians.items():
                curvature = weights * self._derivative(values, outer, first, second)
                if curvature.any():
                    hessian += left.T @ (curvature[:, None] * right.toarray())
        return hessian

    @property
    def degree(self) -> int:
        """In all the frequencies together, with the traits held still."""
        return _degree_in_frequencies(self.form, self.placed.rule)


def _degree_in_frequencies(form: Separated, rule: Rule) -> int:
    """The degree in t, once every frequency is multiplied by t."""
    t, at_the_source = sp.Dummy("t"), frequency(_far_end(rule))
    pools = {y: y * t ** _degree(pool.arriving, at_the_source) for y, pool in form.pools.items()}
    return _degree(form.outer.xreplace({**pools, frequency(rule.slots[0]): t}), t)


def _degree(polynomial: sp.Expr, variable: sp.Symbol) -> int:
    """Zero has the degree 0 here, as any other constant has."""
    return int(max(sp.degree(polynomial, variable), 0))


@cache
def _differentiated(formula: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> sp.Expr:
    return formula.diff(*symbols)


def _horner(coefficients: Floats, x: Floats | Series) -> Floats | Series:
    value: Floats | Series = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = x * value + coefficient
    return value
