"""The curvature of the projection, and the drift that the noise induces through it (Parsons and Rogers 2017).

The coordinate that the fast flow conserves has the gradient u and the Hessian W on the curve g. With the Jacobian H of
the neutral drift f, and K = sum_k u_k Hess(f_k),

    H'W + W H = -K,      g' . W g' = -u . g''          and the drift of z gains tr(B W)/(2N)

On classes of demes, each matrix splits into a block for the class means and one for each mode within a class. A mode
in which one deme departs by delta, and those that it is linked to by rho delta on average, has the *likeness* rho.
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
from ..expansion.kramers_moyal import moments_of_rule, taylor
from .projection import LIKENESS, Reduction

_SAMPLES = 2


class Block(NamedTuple):
    """H, K and B for some modes. That of the class means holds the zero mode, and so has `tangent` and `bend`."""

    H: Matrix
    K: Matrix
    B: Matrix
    tangent: Sequence[Ratio] = ()
    bend: Ratio | None = None  # -u . g''

    def mapped(self, function: Callable[[Ratio], Ratio]) -> "Block":
        H, K, B = ([list(map(function, row)) for row in matrix] for matrix in (self.H, self.K, self.B))
        return Block(H, K, B, list(map(function, self.tangent)), None if self.bend is None else function(self.bend))


def of_means(reduction: Reduction) -> Block:
    field, size = reduction.field, len(reduction.system)
    K, B = _zeros(reduction, size), _zeros(reduction, size)
    for (order, monomial), column in reduction.terms(1, reduction.order).items():
        if order == 0 and len(monomial) == 2:
            i, j = monomial
            value = reduction.projected(column)
            K[i][j] += value
            K[j][i] += value
    for (i, j), value in reduction.terms(2, 0).get((0, ()), {}).items():
        B[i][j] = value / field(reduction.system.counts[j])
    bend = -dot(reduction.u, list(map(reduction.along, reduction.tangent)), field)
    return Block(reduction.H, K, B, reduction.tangent, bend)


def within(reduction: Reduction, first: int, likeness: Ratio) -> Block:
    """For a mode within the class whose first type this is. Its H has the true eigenvalues of any conserved totals."""
    system, field, kinds = reduction.system, reduction.field, reduction.system.kinds
    H, K, B = (_zeros(reduction, kinds) for _ in range(3))
    for copy in system.placed:
        variables, deme_of = tuple(copy.node_of), copy.deme_of(kinds)
        kind = [node - first for node in copy.node_of.values()]
        centre = tuple(reduction.curve.point[node] for node in copy.node_of.values())

        def overlap(p: int, q: int) -> Ratio:
            """How much the mode moves these two variables together."""
            if not (0 <= kind[p] < kinds and 0 <= kind[q] < kinds):  # noqa: B023 - used within this turn of the loop
                return field.zero
            return field.one if deme_of[variables[p]] == deme_of[variables[q]] else likeness  # noqa: B023

        for (p,), term in moments_of_rule(copy.rule, 1, 0, False):
            node = copy.nodes[p]
            weight = field(system.per_deme(copy, node) / system.beta[node])
            for key, value in taylor(copy.local(term), variables, centre, 2).items():
                if len(key) == 1 and overlap(p, *key):
                    H[kind[p]][kind[key[0]]] += weight * field(value) * overlap(p, *key)
                if len(key) == 2 and overlap(*key):
                    part = reduction.u[node] * weight * field(value / system.counts[first]) * overlap(*key)
                    K[kind[key[0]]][kind[key[1]]] += part
                    K[kind[key[1]]][kind[key[0]]] += part
        for (p, q), term in moments_of_rule(copy.rule, 2, 0, False):
            if overlap(p, q):
                weight = field(system.per_deme(copy, first) / system.beta[first] ** 2)
                value = taylor(copy.local(term), variables, centre, 0).get((), sp.S.Zero)
                B[kind[p]][kind[q]] += weight * field(value) * overlap(p, q)
    for k in range(kinds):
        H[k][k] -= reduction.excess[first + k]
    return Block(H, K, B)


def _zeros(reduction: Reduction, size: int) -> Matrix:
    return [[reduction.field.zero] * size for _ in range(size)]


def classes(reduction: Reduction, torus: Sequence[sp.Expr]) -> list[tuple[sp.Expr, Block]]:
    """For each class of several demes: their number, and its block. On a torus that holds the symbol LIKENESS."""
    system, found = reduction.system, []
    for first in range(0, len(system), system.kinds):
        count = system.counts[first]
        if count != 1:
            found.append((count, within(reduction, first, reduction.field(LIKENESS if torus else -1 / (count - 1)))))
    return found


def _without_conserved(reduction: Reduction, block: Block) -> Block:
    """For a block within a class. A total is conserved there if it is so in each deme."""
    kinds = reduction.system.kinds
    own = [law[:kinds] for law in reduction.curve.laws if any(law[:kinds]) and not any(law[kinds:])]
    field = reduction.field
    holds = [
        law for law in own if not any(dot(list(map(field, law)), row, field) for row in linear.transposed(block.B))
    ]
    return block._replace(H=reduction.without_conserved(block.H, holds))


def hessian(reduction: Reduction, block: Block) -> Matrix:
    """W."""
    forward, _ = reduction.basis(len(block.H))
    return linear.product(linear.transposed(forward), _solved(reduction, _in_basis(reduction, block)), forward)


def _in_basis(reduction: Reduction, block: Block) -> Block:
    basis = reduction.basis(len(block.H))
    return block._replace(
        H=basis.of_map(block.H),
        K=linear.product(linear.transposed(basis.back), block.K, basis.back),
        B=linear.product(basis.forward, block.B, linear.transposed(basis.forward)),
        tangent=linear.applied(basis.forward, block.tangent, reduction.field) if block.tangent else (),
    )


def _solved(reduction: Reduction, block: Block) -> Matrix:
    """Where the block has the zero mode, one equation follows from the others, and gives way to that for g'Wg'."""
    size, field = len(block.H), reduction.field
    W = _zeros(reduction, size)
    if not any(entry for row in block.K for entry in row) and not block.bend:
        return W
    pairs = list(combinations_with_replacement(range(size), 2))
    place = {pair: k for k, pair in enumerate(pairs)} | {(j, i): k for k, (i, j) in enumerate(pairs)}
    rows, sides = [[field.zero] * len(pairs) for _ in pairs], [-block.K[i][j] for i, j in pairs]
    for row, (i, j) in zip(rows, pairs, strict=True):
        for k in range(size):
            row[place[k, j]] += block.H[k][i]
            row[place[i, k]] += block.H[k][j]
    if block.bend is not None:
        replaced = place[reduction.ground, reduction.ground]
        rows[replaced] = [(1 + (i != j)) * block.tangent[i] * block.tangent[j] for i, j in pairs]
        sides[replaced] = block.bend
    for (i, j), value in zip(pairs, linear.solve(rows, sides), strict=True):
        W[i][j] = W[j][i] = value
    return W


def _trace(reduction: Reduction, block: Block) -> Ratio:
    """tr(B W). Between alleles that differ only by name it is zero, though W is long, so numbers are tried first.

    A rational function that is not zero vanishes at a random point with a chance of its degree over 1e15.
    """

    def worked_out(of: Block) -> Ratio:
        W = _solved(reduction, of)
        return dot([b for row in of.B for b in row], [w for row in W for w in row], reduction.field)

    block, random = _in_basis(reduction, block), np.random.default_rng(0)
    for _ in range(_SAMPLES):
        values = [fmpq(int(value)) for value in random.integers(10**15, size=reduction.field.ring.nvars())]
        if worked_out(block.mapped(lambda entry: entry.at(values))):  # noqa: B023 - used at once
            return worked_out(block)
    return reduction.field.zero


def induced_drift(reduction: Reduction, torus: Sequence[sp.Expr]) -> Ratio:
    """tr(B W)/(2N)."""
    field = reduction.field
    total = _trace(reduction, of_means(reduction))
    for count, block in classes(reduction, torus):
        of_one_mode = _trace(reduction, _without_conserved(reduction, block))
        if torus and of_one_mode:
            over_spread = sp.factor((of_one_mode / reduction.spread).expression)
            total += reduction.spread * field(_over_waves(over_spread, torus))
        else:
            total += of_one_mode * field(count - 1)
    return total / (2 * field(reduction.system.N))


def waves(torus: Sequence[sp.Expr]) -> tuple[sp.Symbol, sp.Expr]:
    """A number for each Fourier mode, from 0, and the likeness of that mode: the mean phase of the neighbours."""
    k = sp.Dummy("k", integer=True)
    if len(torus) == 1:
        return k, sp.cos(2 * sp.pi * k / torus[0])
    rows, columns = torus
    return k, (sp.cos(2 * sp.pi * sp.floor(k / columns) / rows) + sp.cos(2 * sp.pi * k / columns)) / 2


def _over_waves(term: sp.Expr, torus: Sequence[sp.Expr]) -> sp.Expr:
    k, likeness = waves(torus)
    return sp.Sum(term.xreplace({LIKENESS: likeness}), (k, 1, sp.Mul(*torus) - 1))


def is_flat(reduction: Reduction) -> bool:
    """Whether u is the same all along the curve, in every direction that the state can take."""
    field, block = reduction.field, of_means(reduction)
    laws = [list(map(field, law)) for law in reduction.curve.laws]
    size = len(block.K)
    free = linear.null_space(laws or [[field.zero] * size], field)
    restricted = linear.product(free, block.K, linear.transposed(free))
    return not block.bend and not any(entry for row in restricted for entry in row)
