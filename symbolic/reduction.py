"""Elimination of the fast modes: from the expansion to a diffusion in the one variable z = u . x.

At s = 0 the drift is H x, and u H = 0, so z is conserved while all other modes decay. Selection bends the line
x = z into the slow subspace x = z + sum_k s**k h_k(z), with u . h_k = 0, which is the curve that the drift A leaves
invariant: A(x(z)) = x'(z) Abar(z). With F_k the order s**k of A on that curve, apart from H h_k,

    Abar_k = u . F_k        H h_k = Abar_k + sum_(0<j<k) h_j' Abar_(k-j) - F_k

The noise of z is u . B u. Each order is one linear solve with H, so no eigenvectors are needed and a defective H is no
obstacle. On classes of demes, `u` is the weight of a whole class.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from math import prod

import numpy as np
import sympy as sp

from ..model import graph
from ..model.errors import NoDiffusion, SkerryError
from .algebra import linear
from .algebra.field import Ratio, dot
from .algebra.names import Names
from .algebra.workspace import Calculator, Workspace
from .expansion import Indices, Z, moments, taylor
from .frequencies import System

Column = dict[Indices, Ratio]  # a vector or a matrix, by the nodes of each entry
Terms = dict[tuple[int, Indices], Column]  # by the order in s, and the monomial in x - z


class Reduction:
    """The reduction of a system up to s**order, computed as far as it is asked for."""

    def __init__(self, system: System, order: int, calculator: Calculator) -> None:
        self.system, self.order = system, order
        self.calculator, self.field = calculator, calculator.field
        self._terms: dict[tuple[int, int, bool], Terms] = {}
        self._drift: dict[int, Ratio] = {}
        self._shape: dict[int, list[Ratio]] = {}

    @property
    def spread(self) -> Ratio:
        """z(1 - z)."""
        return self.field(Z) * (1 - self.field(Z))

    def terms(self, rank: int, order: int, slow: bool = False) -> Terms:
        """The Taylor series of a moment of the jumps about x = z and s = 0, up to a total order in s and x - z."""
        if (rank, order, slow) not in self._terms:
            self._terms[rank, order, slow] = self._gather(rank, order, slow)
        return self._terms[rank, order, slow]

    def _gather(self, rank: int, order: int, slow: bool) -> Terms:
        field = self.field
        steps = [1 / field(beta) for beta in self.system.beta]  # of one individual in x, times N
        found: Terms = {}
        for k in range(order + 1):
            for copy, nodes, term in moments(self.system, rank, k, slow):
                weight = prod((steps[node] for node in nodes), start=field(copy.weight))
                read = list(copy.node_of.values())
                for variables, value in taylor(copy.local(term), tuple(copy.node_of), order - k).items():
                    column = found.setdefault((k, tuple(sorted(read[v] for v in variables))), {})
                    column[nodes] = column.get(nodes, 0) + weight * field(value)
        return found

    # The fast part

    @cached_property
    def H(self) -> linear.Matrix:
        """The linear part of the neutral drift, which must be all of it."""
        if not all(_is_linear(copy.local(term), tuple(copy.node_of)) for copy, _, term in moments(self.system, 1, 0)):
            raise irreducible(
                "the drift at s = 0 is not linear in the frequencies (is all selection written with s, as in a "
                "fitness of 1 + s?)"
            )
        terms, nodes = self.terms(1, self.order), range(len(self.system))
        if any(terms.get((0, ()), {}).values()):
            raise irreducible("the drift at s = 0 does not vanish where all frequencies are equal")
        columns = [terms.get((0, (j,)), {}) for j in nodes]
        return [[column.get((i,), self.field.zero) for column in columns] for i in nodes]

    @cached_property
    def ground(self) -> int:
        """A node whose offspring reach every other. Without its row and column, H is invertible."""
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
        """The left null vector of H, with sum 1."""
        weights = self.grounded(linear.transposed(self.H), [-entry for entry in self.H[self.ground]])
        weights[self.ground] = self.field.one
        weights = self.calculator.in_proportion(weights, "t")
        total = sum(weights, self.field.zero)
        if not total:
            raise irreducible("the zero eigenvalue of H is not simple")
        # u_k is the weight of deme k, so that of a whole class has another name.
        letter = "u" if all(count == 1 for count in self.system.counts) else "U"
        return [self.calculator.named(weight / total, f"{letter}{k}") for k, weight in enumerate(weights, 1)]

    def per_deme(self, vector: Sequence[Ratio], node: int) -> Ratio:
        return vector[node] / self.field(self.system.counts[node])

    def projected(self, column: Column) -> Ratio:
        """The part of a drift or a diffusion matrix that lies along z."""

        def weight(first: int, second: int | None = None) -> Ratio:
            return self.u[first] if second is None else self.u[first] * self.per_deme(self.u, second)

        return dot([weight(*nodes) for nodes in column], list(column.values()), self.field)

    # The slow part

    def drift(self, k: int) -> Ratio:
        """Abar_k, the coefficient of s**k in the reduced drift; for k = 0, what the slow rules add."""
        if k == 0:
            return self.projected(self.terms(1, 0, slow=True).get((0, ()), {}))
        if k not in self._drift:
            parts = list(self._forcing(k))
            along_z = [self.projected(column) for column, _ in parts]
            self._drift[k] = dot(along_z, [factor for _, factor in parts], self.field)
        return self._drift[k]

    @cached_property
    def noise(self) -> Ratio:
        """The reduced diffusion coefficient."""
        return self.projected(self.terms(2, 0).get((0, ()), {}))

    def _forcing(self, k: int) -> Iterator[tuple[Column, Ratio]]:
        """F_k: each term of the drift but H, and the factor that its monomial becomes on the slow subspace."""
        for (order, monomial), column in self.terms(1, self.order).items():
            if 0 < order <= k:
                factor = self.on_subspace(monomial, k - order)
                if factor:
                    yield column, factor

    def on_subspace(self, monomial: Indices, k: int) -> Ratio:
        """The coefficient of s**k in a monomial of x - z on the slow subspace."""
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

    def _right_side(self, k: int) -> list[Ratio]:
        """Of the equation for h_k. Where H is numeric, `_relaxed` finds the term Abar_k by itself."""
        side = [self.field.zero if self._is_numeric else self.drift(k)] * len(self.system)
        for column, factor in self._forcing(k):
            for (i,), value in column.items():
                side[i] = side[i] - value * factor
        for j in range(1, k):
            side = [b + h.derivative(Z) * self.drift(k - j) for b, h in zip(side, self.shape(j), strict=True)]
        return side

    def _separated(self, vector: list[Ratio]) -> list[tuple[Ratio, list[Ratio]]]:
        """A vector as a sum of z**m z(1 - z) times constant vectors, if it is one. Constants can be named."""
        inner = [entry / self.spread for entry in vector]
        if not all(entry.is_polynomial([Z]) for entry in inner):
            return [(self.field.one, vector)]
        by_power = [entry.coefficients([Z]) for entry in inner]
        degree = max((power for part in by_power for (power,) in part), default=0)
        return [
            (self.field(Z) ** m * self.spread, [part.get((m,), self.field.zero) for part in by_power])
            for m in range(degree + 1)
        ]

    @cached_property
    def _is_numeric(self) -> bool:
        return all(entry.is_number for row in self.H for entry in row)

    def _relaxed(self, side: list[Ratio], letter: str | None) -> list[Ratio]:
        """The solution of H h = side with u . h = 0."""
        named, g = self.calculator.named, self.ground
        side = list(map(named, side))
        if self._is_numeric:
            # The reduced drift takes the ground's place among the unknowns, as its many digits would slow the solver.
            solution = linear.solve([[*row[:g], self.field.one, *row[g + 1 :]] for row in self.H], side)
            solution[g] = self.field.zero
        else:
            solution = self.grounded(self.H, side)
        solution = list(map(named, solution))
        mean = dot(self.u, solution, self.field)
        return [named(value - mean, letter and f"{letter}{i}") for i, value in enumerate(solution, 1)]


@cache
def _is_linear(expr: sp.Expr, variables: tuple[sp.Symbol, ...]) -> bool:
    return not any(sp.cancel(expr.diff(x)).has(*variables) for x in variables)


def workspace(system: System, order: int, names: Names) -> Workspace[Reduction]:
    """For jobs on the reduction of a system."""
    return Workspace(
        lambda calculator: Reduction(system, order, calculator),
        inputs={Z, *system.beta, *system.counts, *system.weights},
        later=system.other_parts,
        variable=Z,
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
