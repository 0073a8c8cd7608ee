"""The rates and their expansion in index notation, where the demes cannot be listed.

Demes are numbered from 1, class by class. On a ring or a lattice, indices wrap round.
"""

from collections.abc import Sequence
from itertools import accumulate

import sympy as sp

from ...model.generations import Generations
from ...model.life_cycle import HERE, MUTATION_RULES, Setting
from ...model.parts.network import MUTATION, TRAITS
from ...model.parts.rules import SAME, SIZE, STRENGTH, Mean, Rule, Slot
from ..algebra.simplify import size
from .frequencies import ScaledInstance, System, frequency, relative_size, scaled
from .kramers_moyal import moment, moments, orders_of
from .large_N import leading_order

X = sp.IndexedBase("x")

_I, _J, _D, _N, _S = sp.symbols("i j D N s")
_G, _M, _ALPHA, _BETA, _COUNT = map(sp.IndexedBase, ("G", "M", "alpha", "beta", "n"))


def _over_events(setting: Setting, term: sp.Expr) -> sp.Expr:
    """Sum a term of the cycle's rule over the events in deme i, with their probabilities. See `Cycle.per`."""
    if isinstance(setting.cycle, Generations):
        return _BETA[_I] * _over_parents(term)
    if setting.cycle.per == "link":
        return sp.Sum(_G[_I, _J] * term, (_J, 1, _D))
    arrivals = sp.Sum(_G[_I, _J], (_J, 1, _D))
    term = term.replace(Mean, lambda inside: sp.Sum(_G[_I, _J] * inside, (_J, 1, _D)) / arrivals)
    return _BETA[_I] / sp.Sum(_BETA[_J], (_J, 1, _D)) * term


def _over_parents(term: sp.Expr) -> sp.Expr:
    return term.replace(Mean, lambda inside: sp.Sum(_M[_I, _J] * inside, (_J, 1, _D)))


def _ends(rule: Rule) -> tuple[tuple[Slot, sp.Symbol], ...]:
    """Return the slots of the deme that changes and of the parent's deme, each with its index."""
    return (rule.slots[0], _I), ((rule.source or rule.slots)[-1], _J)


def general_rates(setting: Setting) -> list[sp.Expr]:
    """Return the rates at which deme i of any network gains and loses an A."""
    substitutions = {SAME: sp.KroneckerDelta(_I, _J), STRENGTH: _S}
    for slot, k in _ends(setting.rule):
        deme_size = _BETA[k] * _N
        substitutions |= {
            slot.count: _COUNT[k],
            slot.rest: deme_size - _COUNT[k],
            slot.size: deme_size,
            slot.traits[0]: _ALPHA[k],
        }
    rates = (transition.rate.xreplace(substitutions) for transition in setting.rule.transitions)
    return [_over_events(setting, rate.replace(lambda part: part.is_Add, _with_terms_cancelled)) for rate in rates]


def _with_terms_cancelled(total: sp.Expr) -> sp.Expr:
    """Multiply out a sum if that shortens it: a total fitness (1 + s) n + (N - n) is N + s n."""
    return min(total, sp.expand_mul(total), key=size)


def under_one_sum(expr: sp.Expr) -> sp.Expr:
    """Join the orders in s of a sum over the parents' demes into one sum, with each deme's weight factored out."""

    def joined(total: sp.Expr) -> sp.Expr:
        for weight in (_G[_I, _J], _M[_I, _J]):
            inside, others = [], []
            for term in total.args:
                strength, rest = term.as_independent(sp.Indexed, as_Add=False)
                if isinstance(rest, sp.Sum) and weight in sp.Mul.make_args(rest.function):
                    inside.append(strength * rest.function / weight)
                else:
                    others.append(term)
            if len(inside) > 1:
                return sp.Add(sp.Sum(weight * sp.Add(*inside), (_J, 1, _D)), *others)
        return total

    return expr.replace(lambda part: part.is_Add, joined)


def in_one_deme(expr: sp.Expr, beta: sp.Expr, alpha: sp.Expr) -> sp.Expr:
    """Specialise a formula for any network to a single deme of this size and selection coefficient."""
    substitutions = {_G[_I, _J]: sp.S.One, _M[_I, _J]: sp.S.One, sp.KroneckerDelta(_I, _J): sp.S.One}
    for k in (_I, _J):
        substitutions |= {_BETA[k]: beta, _ALPHA[k]: alpha, _COUNT[k]: sp.Symbol("n")}
    return expr.replace(lambda part: isinstance(part, sp.Sum), lambda total: total.function).xreplace(substitutions)


def _in_frequencies(rule: Rule, game: bool = False) -> dict[sp.Symbol, sp.Expr]:
    """Return the indexed symbol for each symbol of a rule. In a game, alpha depends on the deme's frequency."""
    substitutions = {SAME: sp.KroneckerDelta(_I, _J), SIZE: _N}
    for slot, k in _ends(rule):
        traits = [sp.IndexedBase(name)[k] for name in TRAITS]
        if game:
            traits[0] = sp.Function("alpha")(k, X[k])
        substitutions |= {
            frequency(slot): X[k],
            relative_size(slot): _BETA[k],
            **dict(zip(slot.traits, traits, strict=False)),
        }
    return substitutions


def general_coefficient(setting: Setting, rank: int, order: int, game: bool = False) -> sp.Expr:
    """Return the Kramers-Moyal coefficient of deme i of any network: A_i for rank 1, B_ii for rank 2."""
    substitutions, rule = _in_frequencies(setting.rule, game), leading_order(scaled(setting.rule))
    terms = []
    for k in range(order + 1):
        number, term = moment(rule, (0,) * rank, k).xreplace(substitutions).as_coeff_Mul()
        terms.append(number * _S**k * _over_events(setting, term))
    if rule.draws:
        return sp.Add(*(term / _BETA[_I] ** rank for term in terms))
    return sp.Add(*terms) / _BETA[_I] ** rank


def general_mutation(setting: Setting) -> sp.Expr:
    """Return what mutation adds to A_i. Where time counts births, a generation has N times the sum of beta."""
    if isinstance(setting.cycle, Generations):
        _, rule = setting.cycle.rules_on(setting.network)
        return _over_parents(moment(scaled(rule), (0,), 0).xreplace(_in_frequencies(rule)))
    per_generation = sp.S.Zero
    for name, rule in zip(MUTATION, MUTATION_RULES, strict=True):
        drift = moment(scaled(rule), (0,), 0).xreplace({frequency(HERE): X[_I]})
        per_generation += sp.IndexedBase(name)[_I] * drift
    return per_generation / sp.Sum(_BETA[_J], (_J, 1, _D))


def fokker_planck(per_head: bool = False, count: sp.Expr = _D) -> sp.Expr:
    """Return the right side of the Fokker-Planck equation for the density p of `count` variables."""
    p, A, B = sp.Symbol("p"), sp.IndexedBase("A"), sp.IndexedBase("B")
    drift = sp.Sum(sp.Derivative(A[_I] * p, X[_I]), (_I, 1, count))
    diffusion = sp.Sum(sp.Derivative(B[_I, _J] * p, X[_I], X[_J]), (_I, 1, count), (_J, 1, count))
    return -drift + diffusion / (2 * _N) if per_head else -drift / _N + diffusion / (2 * _N**2)


def timescale(b1: sp.Expr, ploidy: int | None = None) -> sp.Expr:
    """Return the definition of r_N. `ploidy` is given where time goes in generations."""
    total = sp.Sum(_BETA[_I], (_I, 1, _D))
    return 1 / (sp.sqrt(b1) * total) if ploidy is None else 1 / sp.sqrt(2 * ploidy * b1 * total, evaluate=False)


def ranges(counts: Sequence[sp.Expr]) -> list[tuple[sp.Expr, sp.Expr]]:
    """Return the first and the last deme of each class."""
    return [(last - count + 1, last) for count, last in zip(counts, accumulate(counts), strict=True)]


class ByClass:
    """The Kramers-Moyal coefficients of a deme of each class. `indices` are that deme's own, and a free one."""

    def __init__(self, system: System, torus: Sequence[sp.Expr], indices: Sequence[sp.Symbol]) -> None:
        self.system, self.torus, self.indices = system, torus, indices
        self.spans = ranges(system.counts)

    def coefficients(self, rank: int, order: int) -> list[sp.Expr]:
        """Return the diagonal coefficient of one rank for each class, up to s**order."""
        system = self.system
        rows = [sp.S.Zero] * len(system)
        for k, slow in orders_of(rank, order):
            parts = [sp.S.Zero] * len(system)
            for instance, (node, *_), term in moments(system, rank, k, slow):
                parts[node] += instance.weight / system.beta[node] ** rank * self._in_index_form(instance, term)
            rows = [row + system.s**k * part for row, part in zip(rows, parts, strict=True)]
        return rows

    def _own_index(self, node: int) -> tuple[sp.Expr, ...]:
        """Return the index of the deme whose coefficient is being written."""
        if self.torus:
            return tuple(self.indices[: len(self.torus)])
        if self.system.counts[node] == 1:
            return (self.spans[node][0],)
        return (self.indices[0],)

    def _in_index_form(self, instance: ScaledInstance, term: sp.Expr) -> sp.Expr:
        to = instance.nodes[0]
        averaged = instance.over_classes(term, lambda part, x: self._over_class(part, x, to, instance.node_of[x]))
        return averaged.xreplace({instance.rule.variables[0]: X[self._own_index(to)]})

    def _over_class(self, term: sp.Expr, x: sp.Symbol, to: int, source: int) -> sp.Expr:
        """Average a term over the demes of class `source` that a deme of class `to` is linked to."""
        own, count = self._own_index(to), self.system.counts[source]
        if self.torus:
            around = [(*own[:k], own[k] + step, *own[k + 1 :]) for k in range(len(own)) for step in (-1, 1)]
            return sp.Add(*(term.xreplace({x: X[deme]}) for deme in around)) / len(around)
        if count == 1:
            return term.xreplace({x: X[self.spans[source][0]]})
        j = self.indices[1]
        constant, varying = term.as_independent(x, as_Add=False)
        total = constant * sp.Sum(varying.xreplace({x: X[j]}), (j, *self.spans[source]))
        if to == source:
            return (total - term.xreplace({x: X[own]})) / (count - 1)
        return total / count
