"""Elimination of the fast modes: from the expansion to a diffusion in one variable z.

At s = 0 the drift vanishes on a curve x = g(z), where its Jacobian is H. With u H = 0 and u . g' = 1, u projects along
the fast modes, which all decay. In the paper the curve is the line x = z, H is constant, and z = u . x.

Selection bends the curve into the slow subspace x = g + sum_k s**k h_k(z), with u . h_k = 0, which the drift A leaves
invariant: A(x(z)) = x'(z) Abar(z). Let F_k be the order s**k of A on it, apart from H h_k, and G_k that of the right
side, apart from g' Abar_k. Then

    Abar_k = u . (F_k - G_k)        H h_k = g' Abar_k + G_k - F_k

Where time goes in generations, the right side is the whole step x(z + Abar) - x(z). The noise of z is u . B u, and
`curvature.py` has the drift that it induces. Each order is one linear solve with H, so no eigenvectors are needed and a
defective H is no obstacle. On classes of demes, `u` is the weight of a whole class.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from math import factorial, prod
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...model.caching import cached_property
from ...model.errors import NoDiffusion, SkerryError
from ...model.parts import graph
from ..algebra import linear
from ..algebra.field import Ratio, dot, with_plain_arguments
from ..algebra.naming import Names
from ..algebra.workspace import Calculator, Workspace
from ..expansion.frequencies import System
from ..expansion.kramers_moyal import Indices, Z, moments, taylor
from .manifold import Curve

Column = dict[Indices, Ratio]  # a vector or a matrix, by the nodes of each entry
Terms = dict[tuple[int, Indices], Column]  # by the order in s, and the monomial in x - g

LIKENESS = sp.Dummy("rho")  # of neighbours on a ring or a lattice, which differs from mode to mode


class Basis(NamedTuple):
    """The new coordinates are `forward` times x, and x is `back` times those."""

    forward: linear.Matrix
    back: linear.Matrix

    def of_map(self, matrix: linear.Matrix) -> linear.Matrix:
        return linear.product(self.forward, matrix, self.back)


class Reduction:
    """The reduction of a system up to s**order, computed as far as it is asked for."""

    def __init__(self, system: System, curve: Curve, order: int, calculator: Calculator) -> None:
        self.system, self.curve, self.order = system, curve, order
        self.calculator, self.field = calculator, calculator.field
        self._terms: dict[tuple[int, int, bool], Terms] = {}
        self._drift: dict[int, Ratio] = {}
        self._shape: dict[int, list[Ratio]] = {}

    @property
    def spread(self) -> Ratio:
        """z(1 - z)."""
        return self.field(Z) * (1 - self.field(Z))

    def terms(self, rank: int, order: int, slow: bool = False) -> Terms:
        """The Taylor series of a moment of the jumps about x = g and s = 0, up to a total order in s and x - g."""
        if (rank, order, slow) not in self._terms:
            self._terms[rank, order, slow] = self._gather(rank, order, slow)
        return self._terms[rank, order, slow]

    def _gather(self, rank: int, order: int, slow: bool) -> Terms:
        field = self.field
        steps = [1 / field(beta) for beta in self.system.beta]  # of one individual in x, times N
        found: Terms = {}
        for k in range(order + 1):
            for copy, nodes, term in moments(self.system, rank, k, slow):
                weight = prod((steps[node] for node in nodes), start=field(self.system.per_deme(copy, nodes[0])))
                read = list(copy.node_of.values())
                centre = tuple(self.curve.point[node] for node in read)
                for variables, value in taylor(copy.local(term), tuple(copy.node_of), centre, order - k).items():
                    column = found.setdefault((k, tuple(sorted(read[v] for v in variables))), {})
                    column[nodes] = column.get(nodes, 0) + weight * field(value)
        return found

    # The curve

    def along(self, value: Ratio) -> Ratio:
        """The derivative in z, with which the named sizes may change too."""
        changes = (value.derivative(size) * slope for size, slope in self._slopes_of_sizes.items())
        return sum(changes, value.derivative(Z))

    @cached_property
    def _slopes_of_sizes(self) -> dict[sp.Symbol, Ratio]:
        """By implicit differentiation of their equations."""
        if not self.curve.sizes_change:
            return {}
        sizes = list(self.curve.sizes)
        equations = [self.field(equation) for equation in self.curve.sizes.values()]
        jacobian = [[equation.derivative(size) for size in sizes] for equation in equations]
        slopes = linear.solve(jacobian, [-equation.derivative(Z) for equation in equations])
        return dict(zip(sizes, slopes, strict=True))

    @cached_property
    def point(self) -> list[Ratio]:
        """g."""
        return [self.field(with_plain_arguments(x)) for x in self.curve.point]

    @cached_property
    def tangent(self) -> list[Ratio]:
        """g'."""
        return [self.along(x) for x in self.point]

    # The fast part

    @cached_property
    def excess(self) -> list[Ratio]:
        """The drift per head on the curve. It is zero, but where sizes are named, only by their equations.

        Taken from the diagonal of the Jacobian, it leaves a matrix that is singular whatever those sizes are. So the
        algebra never needs the equations.
        """
        drift = self.terms(1, self.order).get((0, ()), {}) if self.curve.sizes else {}
        return [drift[(i,)] / x if drift.get((i,)) else self.field.zero for i, x in enumerate(self.point)]

    @cached_property
    def jacobian(self) -> linear.Matrix:
        """Of the neutral drift, on the curve."""
        if self.curve.is_the_papers:
            self._require_linear_drift()
        terms, nodes = self.terms(1, self.order), range(len(self.system))
        columns = [terms.get((0, (j,)), {}) for j in nodes]
        matrix = [[column.get((i,), self.field.zero) for column in columns] for i in nodes]
        for i, excess in enumerate(self.excess):
            matrix[i][i] -= excess
        return matrix

    @cached_property
    def H(self) -> linear.Matrix:
        """The Jacobian, without the zero eigenvalues of any conserved totals."""
        return self.without_conserved(self.jacobian, self.curve.laws)

    def without_conserved(self, jacobian: linear.Matrix, laws: Sequence[Sequence[sp.Expr]]) -> linear.Matrix:
        """Less C'C, for the rows C of the laws. A wrong total would then decay; none arises, so no result changes."""
        for law in laws:
            c = list(map(self.field, law))
            jacobian = [
                [entry - a * b for entry, b in zip(row, c, strict=True)] for row, a in zip(jacobian, c, strict=True)
            ]
        return jacobian

    def _require_linear_drift(self) -> None:
        if not all(_is_linear(copy.local(term), tuple(copy.node_of)) for copy, _, term in moments(self.system, 1, 0)):
            raise irreducible(
                "the drift at s = 0 is not linear in the frequencies (is all selection written with s, as in a "
                "fitness of 1 + s?)"
            )
        if any(self.terms(1, self.order).get((0, ()), {}).values()):
            raise irreducible("the drift at s = 0 does not vanish where all frequencies are equal")

    def basis(self, size: int) -> Basis:
        """The curve's coordinates, for so many types."""
        assert self.curve.basis is not None

        def in_every_deme(block: sp.ImmutableMatrix) -> linear.Matrix:
            demes = size // block.rows
            whole = sp.diag(*(block for _ in range(demes)))
            return [list(map(self.field, row)) for row in whole.tolist()]

        return Basis(in_every_deme(self.curve.basis), in_every_deme(self.curve.basis.inv()))

    @cached_property
    def _in_basis(self) -> linear.Matrix:
        """H in those coordinates."""
        return self.basis(len(self.H)).of_map(self.H)

    @cached_property
    def ground(self) -> int:
        """A node whose offspring reach every other. Without its row and column, H is invertible."""
        if self.curve.ground is not None:
            return self.curve.ground
        to, source = np.nonzero([[bool(entry) for entry in row] for row in self.H])
        groups = graph.source_groups(len(self.H), to, source)
        if len(groups) > 1:
            raise irreducible(f"H has {len(groups)} zero modes, as there is no fast mixing between some demes")
        return int(groups[0][0])

    def grounded(self, matrix: linear.Matrix, vector: Sequence[Ratio]) -> list[Ratio]:
        """The solution that is zero at the ground, of a consistent system with H or its transpose."""
        rest = [k for k in range(len(matrix)) if k != self.ground]
        block = [[matrix[i][j] for j in rest] for i in rest]
        try:
            solution = linear.solve(block, [vector[i] for i in rest], self.calculator.shortened)
        except ZeroDivisionError:
            raise irreducible("the zero eigenvalue of H is not simple") from None
        return [*solution[: self.ground], self.field.zero, *solution[self.ground :]]

    @cached_property
    def u(self) -> list[Ratio]:
        """The left null vector of H, with u . g' = 1. In the paper, that is its sum."""
        H = self.H if self.curve.is_the_papers else self._in_basis
        weights = self.grounded(linear.transposed(H), [-entry for entry in H[self.ground]])
        weights[self.ground] = self.field.one
        if not self.curve.is_the_papers:
            weights = linear.applied(linear.transposed(self.basis(len(H)).forward), weights, self.field)
        weights = self.calculator.in_proportion(weights, "t")
        total = dot(weights, self.tangent, self.field)
        if not total:
            raise irreducible("the zero eigenvalue of H is not simple")
        # u_k is the weight of deme k, so that of a whole class has another name.
        letter = "u" if all(count == 1 for count in self.system.counts) else "U"
        return [self.calculator.named(weight / total, f"{letter}{k}") for k, weight in enumerate(weights, 1)]

    def per_deme(self, vector: Sequence[Ratio], node: int) -> Ratio:
        return vector[node] / self.field(self.system.counts[node])

    def projected(self, column: Column) -> Ratio:
        """The part of a drift, a diffusion matrix or a higher moment that lies along z."""

        def weight(first: int, *others: int) -> Ratio:
            return prod((self.per_deme(self.u, node) for node in others), start=self.u[first])

        return dot([weight(*nodes) for nodes in column], list(column.values()), self.field)

    # The slow part

    def drift(self, k: int) -> Ratio:
        """Abar_k, the coefficient of s**k in the reduced drift; for k = 0, what the slow rules add."""
        if k == 0:
            return self.projected(self.terms(1, 0, slow=True).get((0, ()), {}))
        if k not in self._drift:
            parts = list(self._forcing(k))
            along_z = [self.projected(column) for column, _ in parts]
            drift = dot(along_z, [factor for _, factor in parts], self.field)
            if not self.curve.is_the_papers:  # there u is constant, so it sees no derivative of an h_j
                drift -= dot(self.u, self._advance(k), self.field)
            self._drift[k] = drift
        return self._drift[k]

    @cached_property
    def noise(self) -> Ratio:
        """The reduced diffusion coefficient."""
        return self.projected(self.terms(2, 0).get((0, ()), {}))

    def _forcing(self, k: int) -> Iterator[tuple[Column, Ratio]]:
        """F_k: each term of the drift but H, and the factor that its monomial becomes on the slow subspace."""
        for (order, monomial), column in self.terms(1, self.order).items():
            if order <= k and (order or len(monomial) > 1):
                factor = self.on_subspace(monomial, k - order)
                if factor:
                    yield column, factor

    def on_subspace(self, monomial: Indices, k: int) -> Ratio:
        """The coefficient of s**k in a monomial of x - g on the slow subspace."""
        if not monomial:
            return self.field.constant(int(k == 0))
        first, *others = monomial
        orders = range(1, k - len(others) + 1)  # each of the others takes at least one power of s
        terms = (self.shape(j)[first] * self.on_subspace(tuple(others), k - j) for j in orders)
        return sum(terms, self.field.zero)

    def shape(self, k: int) -> list[Ratio]:
        """h_k, the coefficient of s**k in the slow subspace."""
        if k not in self._shape:
            shape = [self.field.zero] * len(self.system)
            for power, (function, side) in enumerate(self._separated(self._right_side(k))):
                values = self._relaxed(side, letter="y" if (k, power) == (1, 0) else None)
                shape = [h + function * value for h, value in zip(shape, values, strict=True)]
            self._shape[k] = shape
        return self._shape[k]

    def take_as_known(self, u: list[Ratio], shape: list[Ratio]) -> None:
        """Later results are then in terms of these, such as plain symbols, and not of the parameters alone."""
        self.u, self._shape[1] = u, shape

    def _right_side(self, k: int) -> list[Ratio]:
        """Of the equation for h_k. Where H is numeric, `_relaxed` finds the term Abar_k by itself."""
        side = self._advance(k)
        if not self._is_numeric:
            side = [b + slope * self.drift(k) for b, slope in zip(side, self.tangent, strict=True)]
        for column, factor in self._forcing(k):
            for (i,), value in column.items():
                side[i] = side[i] - value * factor
        return side

    def _advance(self, k: int) -> list[Ratio]:
        """G_k. A step is the sum over m of the m-th derivative of x times Abar**m/m!, and a velocity its first term."""
        total = [self.field.zero] * len(self.system)
        for j in range(k):
            derivative = self.shape(j) if j else self.point
            for m in range(1, k - j + 1 if self.system.draws else 2):
                derivative = list(map(self.along, derivative))
                if (j, m) != (0, 1) and any(derivative):
                    factor = self._power_of_drift(m, k - j) / factorial(m)
                    total = [b + h * factor for b, h in zip(total, derivative, strict=True)]
        return total

    def _power_of_drift(self, power: int, k: int) -> Ratio:
        """The coefficient of s**k in Abar**power."""
        if power == 1:
            return self.drift(k)
        terms = (self.drift(j) * self._power_of_drift(power - 1, k - j) for j in range(1, k - power + 2))
        return sum(terms, self.field.zero)

    def _separated(self, vector: list[Ratio]) -> list[tuple[Ratio, list[Ratio]]]:
        """A vector as a sum of z**m z(1 - z) times constant vectors, if it is one. Constants can be named."""
        inner = [entry / self.spread for entry in vector]
        if not (self.curve.is_the_papers and all(entry.is_polynomial([Z]) for entry in inner)):
            return [(self.field.one, vector)]
        by_power = [entry.coefficients([Z]) for entry in inner]
        degree = max((power for part in by_power for (power,) in part), default=0)
        return [
            (self.field(Z) ** m * self.spread, [part.get((m,), self.field.zero) for part in by_power])
            for m in range(degree + 1)
        ]

    @cached_property
    def _is_numeric(self) -> bool:
        return self.curve.is_the_papers and all(entry.is_number for row in self.H for entry in row)

    def _relaxed(self, side: list[Ratio], letter: str | None) -> list[Ratio]:
        """The solution of H h = side with u . h = 0."""
        named, g = self.calculator.named, self.ground
        side = list(map(named, side))
        if self._is_numeric:
            # The reduced drift takes the ground's place among the unknowns, as its many digits would slow the solver.
            solution = linear.solve([[*row[:g], self.field.one, *row[g + 1 :]] for row in self.H], side)
            solution[g] = self.field.zero
        elif self.curve.is_the_papers:
            solution = self.grounded(self.H, side)
        else:
            forward, back = self.basis(len(side))
            solution = self.grounded(self._in_basis, linear.applied(forward, side, self.field))
            solution = linear.applied(back, solution, self.field)
        solution = list(map(named, solution))
        mean = dot(self.u, solution, self.field)
        shape = (value - mean * slope for value, slope in zip(solution, self.tangent, strict=True))
        return [named(value, letter and f"{letter}{i}") for i, value in enumerate(shape, 1)]


@cache
def _is_linear(expr: sp.Expr, variables: tuple[sp.Symbol, ...]) -> bool:
    return not any(sp.cancel(expr.diff(x)).has(*variables) for x in variables)


def workspace(system: System, curve: Curve, order: int, names: Names) -> Workspace[Reduction]:
    """For jobs on the reduction of a system."""
    shares, on_the_curve = None, set()
    if not curve.is_the_papers:
        on_the_curve = {system.N, LIKENESS, *map(with_plain_arguments, curve.point), *curve.sizes.values()}
        is_uniform = curve.point == curve.point[: system.kinds] * (len(system) // system.kinds)
        system, shares = system.with_named_shares(names) if is_uniform else (system, {})
    return Workspace(
        lambda calculator: Reduction(system, curve, order, calculator),
        inputs={Z, *system.beta, *system.counts, *system.weights, *on_the_curve},
        later=system.other_parts,
        variable=Z,
        named_inputs=shares,
        large={symbol for count in system.counts for symbol in count.free_symbols},
        names=names,
        refusal=lambda: too_large("its results outgrow the limits on terms and digits"),
    )


def irreducible(cause: str) -> NoDiffusion:
    return NoDiffusion(
        f"this process cannot be reduced to one dimension: {cause}. The reduction needs a linear fast part "
        "with a single zero mode; the expansion (drift, diffusion), exact and simulate still work"
    )


def too_large(cause: str) -> SkerryError:
    return SkerryError(
        f"this derivation is too large: {cause}. Give more parameters values, group equal demes into classes, "
        "or take the numeric route: skerry predict (sk.predict)"
    )
