"""The rates and their expansion in index notation, where the demes cannot be listed.

Demes are numbered from 1, class by class. On a ring or a lattice, indices wrap round.
"""

from collections.abc import Sequence
from itertools import accumulate

import sympy as sp

from ..model.network import MUTATION, Network
from .expansion import large_N, moment, moments
from .rates import ALPHA, HERE, MUTATION_RULES, THERE, Placement, System, birth_rule, moran

X = sp.IndexedBase("x")


def general_rates() -> tuple[sp.Expr, sp.Expr]:
    """The rates at which deme i of any network gains and loses an A."""
    i, j, D, N, s = sp.symbols("i j D N s")
    n, G, alpha, beta = map(sp.IndexedBase, ("n", "G", "alpha", "beta"))
    gain, loss = moran(n[i], beta[i] * N, n[j], beta[j] * N, 1 + s * alpha[j], sp.KroneckerDelta(i, j))
    return sp.Sum(G[i, j] * gain, (j, 1, D)), sp.Sum(G[i, j] * loss, (j, 1, D))


def general_coefficient(rank: int, order: int, game: bool = False) -> sp.Expr:
    """The Kramers-Moyal coefficient of deme i of any network: A_i for rank 1, B_ii for rank 2.

    In a game, alpha is a function of the parent's deme and of the frequency there.
    """
    i, j, D, s = sp.symbols("i j D s")
    G, alpha, beta = map(sp.IndexedBase, ("G", "alpha", "beta"))
    # At leading order in 1/N a birth at home follows the rule between demes, with j = i.
    rule = large_N(birth_rule(home=False)).leading
    local = {HERE: X[i], THERE: X[j], ALPHA: sp.Function("alpha")(j, X[j]) if game else alpha[j]}
    terms = (moment(rule, (0,) * rank, k).xreplace(local).as_coeff_Mul() for k in range(order + 1))
    sums = (sign * s**k * sp.Sum(G[i, j] * term, (j, 1, D)) for k, (sign, term) in enumerate(terms))
    return sp.Add(*sums) / beta[i] ** rank


def general_mutation() -> sp.Expr:
    """What mutation adds to A_i. A generation is N times the sum of beta births."""
    i, j, D = sp.symbols("i j D")
    rates = (sp.IndexedBase(name)[i] for name in MUTATION)
    drifts = (moment(rule, (0,), 0).xreplace({HERE: X[i]}) for rule in MUTATION_RULES)
    per_generation = sp.Add(*(rate * drift for rate, drift in zip(rates, drifts, strict=True)))
    return per_generation / sp.Sum(sp.IndexedBase("beta")[j], (j, 1, D))


def fokker_planck() -> sp.Expr:
    """The rate of change of the density p, per birth."""
    i, j, D, N, p = sp.symbols("i j D N p")
    A, B = sp.IndexedBase("A"), sp.IndexedBase("B")
    drift = sp.Sum(sp.Derivative(A[i] * p, X[i]), (i, 1, D))
    noise = sp.Sum(sp.Derivative(B[i, j] * p, X[i], X[j]), (i, 1, D), (j, 1, D))
    return -drift / N + noise / (2 * N**2)


def timescale(b1: sp.Expr) -> sp.Expr:
    """The definition of r_N."""
    i, D = sp.symbols("i D")
    return 1 / (sp.sqrt(b1) * sp.Sum(sp.IndexedBase("beta")[i], (i, 1, D)))


def ranges(counts: Sequence[sp.Expr]) -> list[tuple[sp.Expr, sp.Expr]]:
    """The first and last deme of each class."""
    return [(last - count + 1, last) for count, last in zip(counts, accumulate(counts), strict=True)]


def by_class(system: System, network: Network, indices: Sequence[sp.Symbol], rank: int, order: int) -> list[sp.Expr]:
    """The Kramers-Moyal coefficient of a deme of each class; `indices` are its own and a free one."""
    rows = [sp.S.Zero] * len(system)
    for k, slow in [(k, False) for k in range(order + 1)] + [(0, True)] * (rank == 1):
        parts = [sp.S.Zero] * len(system)
        for placement, nodes, term in moments(system, rank, k, slow):
            averaged = _over_parents(system.bound(term, placement), placement, system, network, indices)
            parts[nodes[0]] += placement.weight / system.beta[nodes[0]] ** rank * averaged
        rows = [row + system.s**k * part for row, part in zip(rows, parts, strict=True)]
    return rows


def _over_parents(
    term: sp.Expr, placement: Placement, system: System, network: Network, indices: Sequence[sp.Symbol]
) -> sp.Expr:
    """The mean of a rule's term over the demes that the parent may live in."""
    (i, j), spans = indices, ranges(system.counts)
    to, source = placement.nodes[0], placement.nodes[-1]
    own = (i, j)[: len(network.torus)] if network.torus else (spans[to][0] if system.counts[to] == 1 else i,)
    term = term.xreplace({HERE: X[own]})
    if len(placement.nodes) == 1:
        return term
    if network.torus:
        around = [(*own[:k], own[k] + step, *own[k + 1 :]) for k in range(len(own)) for step in (-1, 1)]
        return sp.Add(*(term.xreplace({THERE: X[deme]}) for deme in around)) / len(around)
    if system.counts[source] == 1:
        return term.xreplace({THERE: X[spans[source][0]]})
    constant, varying = term.as_independent(THERE, as_Add=False)
    total = constant * sp.Sum(varying.xreplace({THERE: X[j]}), (j, *spans[source]))
    if to == source:
        return (total - term.xreplace({THERE: X[own]})) / (system.counts[source] - 1)
    return total / system.counts[source]
