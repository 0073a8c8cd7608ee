"""Elimination of the fast modes: from the expansion to a diffusion in one variable z.

At s = 0 the drift term A vanishes on the slow manifold x = g(z), where its Jacobian is H. With u H = 0 and u . g' = 1,
the reproductive values u project along the fast modes, which all decay. In Constable and McKane (2014) the manifold is
the diagonal x = z, H is constant, and z = u . x.

Selection bends the manifold into the slow subspace x = g + sum_k s**k h_k(z), with u . h_k = 0, which A leaves
invariant: A(x(z)) = x'(z) Abar(z). Let F_k be the order s**k of A on it, apart from H h_k, and G_k that of the right
side, apart from g' Abar_k. Then

    Abar_k = u . (F_k - G_k)        H h_k = g' Abar_k + G_k - F_k

Where time goes in generations, the right side is the whole step x(z + Abar) - x(z). The diffusion coefficient of z
is u . B u, and `curvature.py` has the noise-induced drift. Each order is one linear solve with H, so no eigenvectors
are needed and a defective H is no obstacle. On classes of demes, `u` is the reproductive value of a whole class.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import zip_longest
from math import factorial, prod
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...model.caching import cached_property
from ...model.errors import NoDiffusion, SkerryError
from ...model.parts import graph
from ..algebra import linear
from ..algebra.field import Ratio, TooLarge, dot, with_plain_arguments
from ..algebra.naming import Names
from ..algebra.workspace import Calculator, Workspace
from ..expansion.frequencies import System
from ..expansion.kramers_moyal import Indices, Z, moments, taylor
from .manifold import ExactManifold

Column = dict[Indices, Ratio]  # a vector or a matrix, by the nodes of each entry
Terms = dict[tuple[int, Indices], Column]  # by the order in s, and the monomial in x - g

NEIGHBOUR_EIGENVALUE = sp.Dummy("rho")  # of the neighbour-averaging operator on a torus, for any one Fourier mode


class Basis(NamedTuple):
    """A change of basis: the new coordinates are `forward` times x, and x is `back` times those."""

    forward: linear.Matrix
    back: linear.Matrix

    def of_map(self, matrix: linear.Matrix) -> linear.Matrix:
        return linear.product(self.forward, matrix, self.back)


class Reduction:
    """The reduction of a system up to s**order, computed as far as it is asked for."""

    def __init__(self, system: System, manifold: ExactManifold, order: int, calculator: Calculator) -> None:
        self.system, self.manifold, self.order = system, manifold, order
        self.calculator, self.field = calculator, calculator.field
        self.terms, self.drift = cache(self._terms), cache(self._drift)
        self._shape: dict[int, list[Ratio]] = {}

    @property
    def binomial_variance(self) -> Ratio:
        """The product z(1 - z)."""
        return self.field(Z) * (1 - self.field(Z))

    def _terms(self, rank: int, order: int, slow: bool = False) -> Terms:
        """Return the Taylor series of a moment of the jumps about x = g and s = 0, to a total order in s and x - g."""
        field = self.field
        steps = [1 / field(beta) for beta in self.system.beta]  # of one individual in x, times N
        terms: Terms = {}
        for k in range(order + 1):
            for instance, nodes, term in moments(self.system, rank, k, slow):
                weight = prod((steps[node] for node in nodes), start=field(self.system.per_deme(instance, nodes[0])))
                read = list(instance.node_of.values())
                centre = tuple(self.manifold.point[node] for node in read)
                for variables, value in taylor(
                    instance.local(term), tuple(instance.node_of), centre, order - k
                ).items():
                    column = terms.setdefault((k, tuple(sorted(read[v] for v in variables))), {})
                    column[nodes] = column.get(nodes, 0) + weight * field(value)
        return terms

    def on_manifold(self, rank: int, slow: bool = False) -> Column:
        """Return a moment of the jumps at x = g and s = 0."""
        return self.terms(rank, 0, slow).get((0, ()), {})

    # The slow manifold

    def derivative_in_z(self, value: Ratio) -> Ratio:
        """Return the total derivative in z, with which the named sizes may change too."""
        changes = (value.derivative(size) * slope for size, slope in self._size_derivatives.items())
        return sum(changes, value.derivative(Z))

    @cached_property
    def _size_derivatives(self) -> dict[sp.Symbol, Ratio]:
        """The derivative in z of each named size, by implicit differentiation of their equations."""
        if not self.manifold.sizes_change:
            return {}
        sizes = list(self.manifold.sizes)
        equations = [self.field(equation) for equation in self.manifold.sizes.values()]
        jacobian = [[equation.derivative(size) for size in sizes] for equation in equations]
        slopes = linear.solve(jacobian, [-equation.derivative(Z) for equation in equations])
        return dict(zip(sizes, slopes, strict=True))

    @cached_property
    def point(self) -> list[Ratio]:
        """The point g(z) of the slow manifold."""
        return [self.field(with_plain_arguments(x)) for x in self.manifold.point]

    @cached_property
    def tangent(self) -> list[Ratio]:
        """The tangent g'(z)."""
        return [self.derivative_in_z(x) for x in self.point]

    # The fast part

    @cached_property
    def excess(self) -> list[Ratio]:
        """The drift term per head on the manifold. It is zero, but where sizes are named, only by their equations.

        Taken from the diagonal of the Jacobian, it leaves a matrix that is singular whatever those sizes are. So the
        algebra never needs the equations.
        """
        drift = self.terms(1, self.order).get((0, ()), {}) if self.manifold.sizes else {}
        return [drift[(i,)] / x if drift.get((i,)) else self.field.zero for i, x in enumerate(self.point)]

    @cached_property
    def jacobian(self) -> linear.Matrix:
        """The Jacobian of the neutral drift term on the slow manifold."""
        if self.manifold.is_diagonal:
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
        return self.without_conserved(self.jacobian, self.manifold.laws)

    def without_conserved(self, jacobian: linear.Matrix, laws: Sequence[Sequence[sp.Expr]]) -> linear.Matrix:
        """Subtract C'C from a Jacobian, where the rows of C are the conservation laws.

        A wrong total would then decay; none arises, so no result changes.
        """
        for law in laws:
            c = list(map(self.field, law))
            jacobian = [
                [entry - a * b for entry, b in zip(row, c, strict=True)] for row, a in zip(jacobian, c, strict=True)
            ]
        return jacobian

    def _require_linear_drift(self) -> None:
        if not all(
            _is_linear(instance.local(term), tuple(instance.node_of))
            for instance, _, term in moments(self.system, 1, 0)
        ):
            raise irreducible(
                "the drift at s = 0 is not linear in the frequencies (is all selection written with s, as in a "
                "fitness of 1 + s?)"
            )
        if any(self.terms(1, self.order).get((0, ()), {}).values()):
            raise irreducible("the drift at s = 0 does not vanish where all frequencies are equal")

    def basis(self, size: int) -> Basis:
        """Return the change to the manifold's own coordinates, for so many types."""
        assert self.manifold.basis is not None

        def in_every_deme(block: sp.ImmutableMatrix) -> linear.Matrix:
            return [list(map(self.field, row)) for row in sp.diag(*[block] * (size // block.rows)).tolist()]

        return Basis(in_every_deme(self.manifold.basis), in_every_deme(self.manifold.basis.inv()))

    @cached_property
    def _in_basis(self) -> linear.Matrix:
        """H in the manifold's own coordinates."""
        return self.basis(len(self.H)).of_map(self.H)

    @cached_property
    def ground(self) -> int:
        """A node whose offspring reach every other. Without its row and column, H is invertible."""
        if self.manifold.ground is not None:
            return self.manifold.ground
        to, source = np.nonzero([[bool(entry) for entry in row] for row in self.H])
        groups = graph.source_groups(len(self.H), to, source)
        if len(groups) > 1:
            raise irreducible(f"H has {len(groups)} zero modes, as there is no fast mixing between some demes")
        return int(groups[0][0])

    def grounded(self, matrix: linear.Matrix, vector: Sequence[Ratio]) -> list[Ratio]:
        """Solve a consistent system with H or its transpose, for the solution that is zero at the node `ground`."""
        rest = [k for k in range(len(matrix)) if k != self.ground]
        block = [[matrix[i][j] for j in rest] for i in rest]
        try:
            solution = linear.solve(block, [vector[i] for i in rest], self.calculator.shortened)
        except ZeroDivisionError:
            raise irreducible("the zero eigenvalue of H is not simple") from None
        return [*solution[: self.ground], self.field.zero, *solution[self.ground :]]

    @cached_property
    def u(self) -> list[Ratio]:
        """The reproductive values: the left null vector of H, with u . g' = 1. On the diagonal, they sum to 1."""
        H = self.H if self.manifold.is_diagonal else self._in_basis
        weights = self.grounded(linear.transposed(H), [-entry for entry in H[self.ground]])
        weights[self.ground] = self.field.one
        if not self.manifold.is_diagonal:
            weights = linear.applied(linear.transposed(self.basis(len(H)).forward), weights)
        weights = self.calculator.in_proportion(weights, "t")
        total = dot(weights, self.tangent, self.field)
        if not total:
            raise irreducible("the zero eigenvalue of H is not simple")
        # u_k belongs to deme k, so that of a whole class has another name.
        letter = "u" if all(count == 1 for count in self.system.counts) else "U"
        return [self.calculator.named(weight / total, f"{letter}{k}") for k, weight in enumerate(weights, 1)]

    def per_deme(self, vector: Sequence[Ratio], node: int) -> Ratio:
        """Return the part that one deme has of a vector's entry for a whole class."""
        return vector[node] / self.field(self.system.counts[node])

    def projected(self, column: Column) -> Ratio:
        """Return the component along z of a drift term, a diffusion matrix or a higher moment."""

        def weight(first: int, *others: int) -> Ratio:
            return prod((self.per_deme(self.u, node) for node in others), start=self.u[first])

        return dot([weight(*nodes) for nodes in column], list(column.values()), self.field)

    # The slow part

    def _drift(self, k: int) -> Ratio:
        """Return Abar_k, the coefficient of s**k in the reduced drift; for k = 0, what the slow rules add."""
        if k == 0:
            return self.projected(self.on_manifold(1, slow=True))
        parts = list(self._forcing(k))
        along_z = [self.projected(column) for column, _ in parts]
        drift = dot(along_z, [factor for _, factor in parts], self.field)
        if self.manifold.is_diagonal:  # there u is constant, so it sees no derivative of an h_j
            return drift
        return drift - dot(self.u, self._advance(k), self.field)

    @cached_property
    def diffusion(self) -> Ratio:
        """The reduced diffusion coefficient."""
        return self.projected(self.on_manifold(2))

    def _forcing(self, k: int) -> Iterator[tuple[Column, Ratio]]:
        """Yield the terms of F_k: each term of A but H, and the factor that its monomial is on the slow subspace."""
        for (order, monomial), column in self.terms(1, self.order).items():
            if order <= k and (order or len(monomial) > 1):
                factor = self.on_subspace(monomial, k - order)
                if factor:
                    yield column, factor

    def on_subspace(self, monomial: Indices, k: int) -> Ratio:
        """Return the coefficient of s**k in a monomial of x - g on the slow subspace."""
        if not monomial:
            return self.field.constant(int(k == 0))
        first, *others = monomial
        orders = range(1, k - len(others) + 1)  # each of the others takes at least one power of s
        terms = (self.shape(j)[first] * self.on_subspace(tuple(others), k - j) for j in orders)
        return sum(terms, self.field.zero)

    def shape(self, k: int) -> list[Ratio]:
        """Return h_k, the coefficient of s**k in the slow subspace."""
        if k not in self._shape:
            shape = [self.field.zero] * len(self.system)
            for power, (function, side) in enumerate(self._separated(self._right_side(k))):
                values = self._solve_fast(side, letter="y" if (k, power) == (1, 0) else None)
                shape = [h + function * value for h, value in zip(shape, values, strict=True)]
            self._shape[k] = shape
        return self._shape[k]

    def take_as_known(self, u: list[Ratio], shape: list[Ratio]) -> None:
        """Set u and h_1, to plain symbols for example. Later results are then written in terms of these."""
        self.u, self._shape[1] = u, shape

    def _right_side(self, k: int) -> list[Ratio]:
        """Return the right side of the equation for h_k. For a numeric H, the solver finds the term Abar_k itself."""
        side = self._advance(k)
        if not self._is_numeric:
            side = [b + slope * self.drift(k) for b, slope in zip(side, self.tangent, strict=True)]
        for column, factor in self._forcing(k):
            for (i,), value in column.items():
                side[i] = side[i] - value * factor
        return side

    def _advance(self, k: int) -> list[Ratio]:
        """Return G_k, the order s**k of the motion along the slow subspace, apart from g' Abar_k.

        A step is the sum over m of the m-th derivative of x times Abar**m/m!, and a velocity is its first term.
        """
        total = [self.field.zero] * len(self.system)
        for j in range(k):
            derivative = self.shape(j) if j else self.point
            for m in range(1, k - j + 1 if self.system.draws else 2):
                derivative = list(map(self.derivative_in_z, derivative))
                if (j, m) != (0, 1) and any(derivative):
                    factor = self._power_of_drift(m, k - j) / factorial(m)
                    total = [b + h * factor for b, h in zip(total, derivative, strict=True)]
        return total

    def _power_of_drift(self, power: int, k: int) -> Ratio:
        """Return the coefficient of s**k in Abar**power."""
        if power == 1:
            return self.drift(k)
        terms = (self.drift(j) * self._power_of_drift(power - 1, k - j) for j in range(1, k - power + 2))
        return sum(terms, self.field.zero)

    def _separated(self, vector: list[Ratio]) -> list[tuple[Ratio, list[Ratio]]]:
        """Split a vector into z**m z(1 - z) times constant vectors, if it has that form. Constants can be named."""
        inner = [entry / self.binomial_variance for entry in vector]
        if not (self.manifold.is_diagonal and all(entry.is_polynomial([Z]) for entry in inner)):
            return [(self.field.one, vector)]
        by_power = zip_longest(*(entry.in_powers(Z) for entry in inner), fillvalue=self.field.zero)
        return [(self.field(Z) ** m * self.binomial_variance, list(constants)) for m, constants in enumerate(by_power)]

    @cached_property
    def _is_numeric(self) -> bool:
        return self.manifold.is_diagonal and all(entry.is_number for row in self.H for entry in row)

    def _solve_fast(self, side: list[Ratio], letter: str | None) -> list[Ratio]:
        """Return the solution of H h = side with u . h = 0."""
        named, g = self.calculator.named, self.ground
        side = list(map(named, side))
        if self._is_numeric:
            # The reduced drift takes the ground's place among the unknowns, as its many digits would slow the solver.
            solution = linear.solve([[*row[:g], self.field.one, *row[g + 1 :]] for row in self.H], side)
            solution[g] = self.field.zero
        elif self.manifold.is_diagonal:
            solution = self.grounded(self.H, side)
        else:
            forward, back = self.basis(len(side))
            solution = self.grounded(self._in_basis, linear.applied(forward, side))
            solution = linear.applied(back, solution)
        solution = list(map(named, solution))
        mean = dot(self.u, solution, self.field)
        shape = (value - mean * slope for value, slope in zip(solution, self.tangent, strict=True))
        return [named(value, letter and f"{letter}{i}") for i, value in enumerate(shape, 1)]


@cache
def _is_linear(expr: sp.Expr, variables: tuple[sp.Symbol, ...]) -> bool:
    return not any(sp.cancel(expr.diff(x)).has(*variables) for x in variables)


def workspace(system: System, manifold: ExactManifold, order: int, names: Names) -> Workspace[Reduction]:
    """Return the workspace in which jobs on the reduction of a system run."""
    named_weights, on_the_manifold = None, set()
    if not manifold.is_diagonal:
        on_the_manifold = {
            system.N,
            NEIGHBOUR_EIGENVALUE,
            *map(with_plain_arguments, manifold.point),
            *manifold.sizes.values(),
        }
        is_uniform = manifold.point == manifold.point[: system.per_node] * (len(system) // system.per_node)
        system, named_weights = system.with_named_means(names) if is_uniform else (system, {})
    return Workspace(
        lambda calculator: Reduction(system, manifold, order, calculator),
        inputs={Z, *system.beta, *system.counts, *system.weights, *on_the_manifold},
        later=system.other_parts,
        variable=Z,
        named_inputs=named_weights,
        large=system.large,
        names=names,
        refusal=lambda: too_large("its results outgrow the limits on terms and digits"),
    )


def irreducible(cause: str) -> NoDiffusion:
    """Return the refusal of a process that has no one-dimensional reduction."""
    return NoDiffusion(
        f"this process cannot be reduced to one dimension: {cause}. The reduction needs a linear fast part "
        "with a single zero mode; the expansion (drift, diffusion), exact and simulate still work"
    )


def too_large(cause: str) -> SkerryError:
    """Return the refusal of a derivation that is past a limit on its size."""
    return SkerryError(
        f"this derivation is too large: {cause}. Give more parameters values, group equal demes into classes, "
        "or take the numeric route: skerry predict (sk.predict)"
    )


@contextmanager
def within_limits(cause: str, refusal: Callable[[str], SkerryError] = too_large) -> Iterator[None]:
    """Turn a `TooLarge` in a block, or in a function that this decorates, into a refusal with this cause."""
    try:
        yield
    except TooLarge:
        raise refusal(cause) from None
