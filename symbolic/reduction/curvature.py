"""The curvature of the projection, and the noise-induced drift that it causes (Parsons and Rogers 2017).

The coordinate that the fast flow conserves has the gradient u and the Hessian W on the slow manifold g. With the
Jacobian H of the neutral drift term f, and K = sum_k u_k Hess(f_k),

    H'W + W H = -K,      g' . W g' = -u . g''          and the drift of z gains tr(B W)/(2N)

On classes of demes, each matrix splits into a block for the class means and one for each mode within a class. A mode
in which one deme departs by delta, and those that it is linked to by rho delta on average, has the eigenvalue
rho under the neighbour-averaging operator.
"""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq

from ..algebra import linear
from ..algebra.field import Ratio, dot
from ..algebra.linear import Matrix
from ..expansion.frequencies import ScaledInstance
from ..expansion.kramers_moyal import moments_of_rule, taylor
from .projection import NEIGHBOUR_EIGENVALUE, Reduction

_SAMPLES = 2


class ModeBlock(NamedTuple):
    """The matrices H, K and B for some modes.

    Only the block of the class means, which holds the zero mode, has the last two fields.
    """

    H: Matrix
    K: Matrix
    B: Matrix
    tangent: Sequence[Ratio] = ()
    tangent_term: Ratio | None = None  # g' . W g', which is -u . g''

    def mapped(self, function: Callable[[Ratio], Ratio]) -> "ModeBlock":
        H, K, B = ([list(map(function, row)) for row in matrix] for matrix in (self.H, self.K, self.B))
        return ModeBlock(
            H,
            K,
            B,
            list(map(function, self.tangent)),
            None if self.tangent_term is None else function(self.tangent_term),
        )


def of_means(reduction: Reduction) -> ModeBlock:
    """Return the block of the class means."""
    field, size = reduction.field, len(reduction.system)
    K, B = linear.zeros(field, size), linear.zeros(field, size)
    for (order, monomial), column in reduction.terms(1, reduction.order).items():
        if order == 0 and len(monomial) == 2:
            i, j = monomial
            value = reduction.projected(column)
            K[i][j] += value
            K[j][i] += value
    for (i, j), value in reduction.on_manifold(2).items():
        B[i][j] = value / field(reduction.system.counts[j])
    tangent_term = -dot(reduction.u, list(map(reduction.derivative_in_z, reduction.tangent)), field)
    return ModeBlock(reduction.H, K, B, reduction.tangent, tangent_term)


def within(reduction: Reduction, first: int, rho: Ratio) -> ModeBlock:
    """Return the block of a mode within the class whose first node this is.

    Its H has the true eigenvalues of any conserved totals.
    """
    system, field, size = reduction.system, reduction.field, reduction.system.per_node
    H, K, B = (linear.zeros(field, size) for _ in range(3))

    def add(instance: ScaledInstance) -> None:
        variables = tuple(instance.node_of)
        local_type = [node - first for node in instance.node_of.values()]
        centre = tuple(reduction.manifold.point[node] for node in instance.node_of.values())

        def overlap(p: int, q: int) -> Ratio:
            """Return how much the mode moves two of the variables together. Each deme has `size` of them in a row."""
            if not (0 <= local_type[p] < size and 0 <= local_type[q] < size):
                return field.zero
            return field.one if p // size == q // size else rho

        for (p,), term in moments_of_rule(instance.rule, 1, 0, False):
            node = instance.nodes[p]
            weight = field(system.per_deme(instance, node) / system.beta[node])
            for key, value in taylor(instance.local(term), variables, centre, 2).items():
                if len(key) == 1 and overlap(p, *key):
                    H[local_type[p]][local_type[key[0]]] += weight * field(value) * overlap(p, *key)
                if len(key) == 2 and overlap(*key):
                    part = reduction.u[node] * weight * field(value / system.counts[first]) * overlap(*key)
                    K[local_type[key[0]]][local_type[key[1]]] += part
                    K[local_type[key[1]]][local_type[key[0]]] += part
        for (p, q), term in moments_of_rule(instance.rule, 2, 0, False):
            if overlap(p, q):
                weight = field(system.per_deme(instance, first) / system.beta[first] ** 2)
                value = taylor(instance.local(term), variables, centre, 0).get((), sp.S.Zero)
                B[local_type[p]][local_type[q]] += weight * field(value) * overlap(p, q)

    for instance in system.instances:
        add(instance)
    for k in range(size):
        H[k][k] -= reduction.excess[first + k]
    return ModeBlock(H, K, B)


def classes(reduction: Reduction, torus: Sequence[sp.Expr]) -> list[tuple[sp.Expr, ModeBlock]]:
    """Return the number of demes and the block of each class that has several.

    On a torus, the block holds the symbol `NEIGHBOUR_EIGENVALUE`.
    """
    system, blocks = reduction.system, []
    for first in range(0, len(system), system.per_node):
        count = system.counts[first]
        if count != 1:
            blocks.append(
                (count, within(reduction, first, reduction.field(NEIGHBOUR_EIGENVALUE if torus else -1 / (count - 1))))
            )
    return blocks


def _without_conserved(reduction: Reduction, block: ModeBlock) -> ModeBlock:
    """Remove from a block within a class the zero modes of the totals that each deme conserves."""
    per_node = reduction.system.per_node
    local_laws = [law[:per_node] for law in reduction.manifold.laws if any(law[:per_node]) and not any(law[per_node:])]
    field = reduction.field
    conserved = [
        law for law in local_laws if not any(linear.applied(linear.transposed(block.B), list(map(field, law))))
    ]
    return block._replace(H=reduction.without_conserved(block.H, conserved))


def hessian(reduction: Reduction, block: ModeBlock) -> Matrix:
    """Return the Hessian W of the conserved coordinate, for one block."""
    forward, _ = reduction.basis(len(block.H))
    return linear.product(linear.transposed(forward), _solve_lyapunov(reduction, _in_basis(reduction, block)), forward)


def _in_basis(reduction: Reduction, block: ModeBlock) -> ModeBlock:
    basis = reduction.basis(len(block.H))
    return block._replace(
        H=basis.of_map(block.H),
        K=linear.product(linear.transposed(basis.back), block.K, basis.back),
        B=linear.product(basis.forward, block.B, linear.transposed(basis.forward)),
        tangent=linear.applied(basis.forward, block.tangent) if block.tangent else (),
    )


def _solve_lyapunov(reduction: Reduction, block: ModeBlock) -> Matrix:
    """Solve the Lyapunov equation H'W + W H = -K for W.

    Where the block has the zero mode, one equation follows from the others, and gives way to that for g'Wg'.
    """
    size, field = len(block.H), reduction.field
    W = linear.zeros(field, size)
    if not any(entry for row in block.K for entry in row) and not block.tangent_term:
        return W
    pairs = list(combinations_with_replacement(range(size), 2))
    place = {pair: k for k, pair in enumerate(pairs)} | {(j, i): k for k, (i, j) in enumerate(pairs)}
    rows, sides = [[field.zero] * len(pairs) for _ in pairs], [-block.K[i][j] for i, j in pairs]
    for row, (i, j) in zip(rows, pairs, strict=True):
        for k in range(size):
            row[place[k, j]] += block.H[k][i]
            row[place[i, k]] += block.H[k][j]
    if block.tangent_term is not None:
        replaced = place[reduction.ground, reduction.ground]
        rows[replaced] = [(1 + (i != j)) * block.tangent[i] * block.tangent[j] for i, j in pairs]
        sides[replaced] = block.tangent_term
    for (i, j), value in zip(pairs, linear.solve(rows, sides), strict=True):
        W[i][j] = W[j][i] = value
    return W


def _trace(reduction: Reduction, block: ModeBlock) -> Ratio:
    """Return tr(B W) for one block.

    Between alleles that differ only by name it is zero, though W is long, so numbers are tried first. A rational
    function that is not zero vanishes at a random point with a probability of its degree over 1e15.
    """

    def exact_trace(part: ModeBlock) -> Ratio:
        W = _solve_lyapunov(reduction, part)
        return dot([b for row in part.B for b in row], [w for row in W for w in row], reduction.field)

    block, random = _in_basis(reduction, block), np.random.default_rng(0)
    for _ in range(_SAMPLES):
        values = [fmpq(int(value)) for value in random.integers(10**15, size=reduction.field.ring.nvars())]
        if exact_trace(block.mapped(lambda entry: entry.at(values))):  # noqa: B023 - used at once
            return exact_trace(block)
    return reduction.field.zero


def induced_drift(reduction: Reduction, torus: Sequence[sp.Expr]) -> Ratio:
    """Return the noise-induced drift tr(B W)/(2N), summed over all modes."""
    field = reduction.field
    total = _trace(reduction, of_means(reduction))
    for count, block in classes(reduction, torus):
        mode_trace = _trace(reduction, _without_conserved(reduction, block))
        if torus and mode_trace:
            mode_term = sp.factor((mode_trace / reduction.binomial_variance).expression)
            total += reduction.binomial_variance * field(_sum_over_modes(mode_term, torus))
        else:
            total += mode_trace * field(count - 1)
    return total / (2 * field(reduction.system.N))


def waves(torus: Sequence[sp.Expr]) -> tuple[sp.Symbol, sp.Expr]:
    """Return an index k for the Fourier modes, from 0, and mode k's eigenvalue rho: the neighbours' mean phase."""
    k = sp.Dummy("k", integer=True)
    if len(torus) == 1:
        return k, sp.cos(2 * sp.pi * k / torus[0])
    rows, columns = torus
    return k, (sp.cos(2 * sp.pi * sp.floor(k / columns) / rows) + sp.cos(2 * sp.pi * k / columns)) / 2


def _sum_over_modes(term: sp.Expr, torus: Sequence[sp.Expr]) -> sp.Expr:
    k, rho = waves(torus)
    return sp.Sum(term.xreplace({NEIGHBOUR_EIGENVALUE: rho}), (k, 1, sp.Mul(*torus) - 1))


def is_flat(reduction: Reduction) -> bool:
    """Return whether u is the same all along the slow manifold, in every direction that the state can take."""
    field, block = reduction.field, of_means(reduction)
    laws = [list(map(field, law)) for law in reduction.manifold.laws]
    size = len(block.K)
    free = linear.null_space(laws or [[field.zero] * size], field)
    restricted = linear.product(free, block.K, linear.transposed(free))
    return not block.tangent_term and not any(entry for row in restricted for entry in row)
