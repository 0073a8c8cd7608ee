"""Elimination of the fast modes: from the expansion to a diffusion in the one variable z = u . x.

The slow subspace x = z + sum_k s**k h_k(z), with u . h_k = 0, is the curve that the drift leaves
invariant. Each order is one linear solve with H, so no eigenvectors are needed and a defective H is
no obstacle. On classes of demes, `u` is the weight of a whole class.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from math import prod

import numpy as np
import sympy as sp

from ..model.errors import SkerryError
from ..model.validation import strong_components
from .algebra import linear
from .algebra.field import Field, Ratio, TooLarge, common_denominator, dot
from .expansion import Indices, Z, large_N, moment, moments, taylor
from .rates import System

MAX_TERMS = 4_000
_LONG = 70  # terms, from which a staged derivation names an intermediate result

Namer = Callable[[sp.Expr, str | None], sp.Symbol]
Terms = dict[tuple[int, Indices], dict[Indices, Ratio]]  # (order in s, monomial in x - z) -> nodes -> value


class Reduction:
    """The reduction of a system up to s**order, computed as far as it is asked for.

    With `names` it is staged: results get symbols, defined in `stages`, and are not multiplied out.
    There is room for `stages` of them; FLINT slows down with every variable.
    """

    def __init__(self, system: System, order: int, names: Namer | None = None, stages: int = 0) -> None:
        self.system, self.order, self.names = system, order, names
        self.stages: dict[sp.Symbol, Ratio] = {}
        parts = [Z, *system.beta, *system.counts, *(placement.weight for placement in system.placements)]
        self.field = Field(parts, MAX_TERMS, spare=self._spare() + stages)
        self._terms: dict[tuple[int, int, bool], Terms] = {}
        self._drift: dict[int, Ratio] = {}
        self._shape: dict[int, list[Ratio]] = {}

    def _spare(self) -> int:
        """Room for the atoms that the rules and their derivatives bring."""
        atoms = {value for p in self.system.placements for _, value in p.constants}
        atoms |= {rate for p in self.system.placements if len(p.constants) == 0 for _, rate in p.rule.transitions}
        return len(Field(atoms, MAX_TERMS).variables) + 2

    def terms(self, rank: int, order: int, slow: bool = False) -> Terms:
        """A moment of the jumps about x = z and s = 0, up to a total order in s and x - z."""
        if (rank, order, slow) not in self._terms:
            self._terms[rank, order, slow] = self._gather(rank, order, slow)
        return self._terms[rank, order, slow]

    def _gather(self, rank: int, order: int, slow: bool) -> Terms:
        field, system = self.field, self.system
        steps = [1 / field(beta) for beta in system.beta]
        found: Terms = {}
        for k in range(order + 1):
            for placement, nodes, term in moments(system, rank, k, slow):
                weight = prod((steps[node] for node in nodes), start=field(placement.weight))
                for slots, value in taylor(term, placement.rule.variables, order - k).items():
                    column = found.setdefault((k, tuple(sorted(placement.nodes[v] for v in slots))), {})
                    column[nodes] = column.get(nodes, 0) + weight * field(system.bound(value, placement))
        return found

    @property
    def drift_terms(self) -> Terms:
        return self.terms(1, self.order)

    @cached_property
    def H(self) -> linear.Matrix:
        """The linear part of the neutral drift."""
        for rule in {
            large_N(placement.rule).leading for placement in self.system.placements if not placement.rule.slow
        }:
            for slot in range(len(rule.variables)):
                drift = moment(rule, (slot,), 0)
                if any(sp.cancel(drift.diff(x)).has(*rule.variables) for x in rule.variables):
                    raise _irreducible("the drift at s = 0 is not linear in the frequencies")
        size, terms = len(self.system), self.drift_terms
        if any(terms.get((0, ()), {}).values()):
            raise _irreducible("the drift at s = 0 does not vanish where all frequencies are equal")
        columns = [terms.get((0, (j,)), {}) for j in range(size)]
        return [[column.get((i,), self.field.zero) for column in columns] for i in range(size)]

    @cached_property
    def ground(self) -> int:
        """A node whose offspring reach every other. Without its row and column, H is invertible."""
        to, source = np.nonzero([[bool(entry) for entry in row] for row in self.H])
        label = strong_components(len(self.H), to, source)
        closed = set(label.tolist()) - set(label[to[label[to] != label[source]]].tolist())
        if len(closed) > 1:
            raise _irreducible(f"H has {len(closed)} zero modes, as there is no fast mixing between some demes")
        return int(np.argmax(label == closed.pop()))

    def grounded(self, matrix: linear.Matrix, vector: Sequence[Ratio]) -> list[Ratio]:
        """The solution that is zero at the ground, of a consistent system with H or its transpose."""
        rest = [k for k in range(len(matrix)) if k != self.ground]
        block = [[matrix[i][j] for j in rest] for i in rest]
        try:
            solution = linear.solve(block, [vector[i] for i in rest], self.shorten)
        except ZeroDivisionError:
            raise _irreducible("the zero eigenvalue of H is not simple") from None
        return [*solution[: self.ground], self.field.zero, *solution[self.ground :]]

    @cached_property
    def u(self) -> list[Ratio]:
        """The left null vector of H, with sum 1."""
        weights = self.grounded(linear.transposed(self.H), [-entry for entry in self.H[self.ground]])
        weights[self.ground] = self.field.one
        if self.names is not None and len(sum(weights, self.field.zero)) > _LONG // 2:
            common = common_denominator(weights)
            weights = [self.named(weight * common, f"t{k + 1}") for k, weight in enumerate(weights)]
        total = sum(weights, self.field.zero)
        if not total:
            raise _irreducible("the zero eigenvalue of H is not simple")
        # u_k is the weight of deme k, so that of a whole class has another name.
        letter = "u" if all(count == 1 for count in self.system.counts) else "U"
        return [self.named(weight / total, f"{letter}{k + 1}") for k, weight in enumerate(weights)]

    def projected(self, column: dict[Indices, Ratio]) -> Ratio:
        """The part of a drift or a diffusion matrix that lies along z."""
        weights = [self.u[n[0]] if len(n) == 1 else self.u[n[0]] * self.per_deme(self.u, n[1]) for n in column]
        return dot(weights, list(column.values()), self.field)

    def per_deme(self, vector: Sequence[Ratio], node: int) -> Ratio:
        return vector[node] / self.field(self.system.counts[node])

    def drift(self, k: int) -> Ratio:
        """The coefficient of s**k in the reduced drift; for k = 0, what the slow rules add."""
        if k == 0:
            return self.projected(self.terms(1, 0, slow=True).get((0, ()), {}))
        if k not in self._drift:
            parts = [(self.projected(column), factor) for column, factor in self._forcing(k)]
            self._drift[k] = dot([a for a, _ in parts], [b for _, b in parts], self.field)
        return self._drift[k]

    @cached_property
    def noise(self) -> Ratio:
        """The reduced diffusion coefficient."""
        return self.projected(self.terms(2, 0).get((0, ()), {}))

    def shape(self, k: int) -> list[Ratio]:
        """h_k, the coefficient of s**k in the slow subspace."""
        if k not in self._shape:
            sides = [self.field.zero if self._numeric else self.drift(k)] * len(self.system)
            for column, factor in self._forcing(k):
                for (i,), value in column.items():
                    sides[i] = sides[i] - value * factor
            for j in range(1, k):
                sides = [b + h.derivative(Z) * self.drift(k - j) for b, h in zip(sides, self.shape(j), strict=True)]
            shape = [self.field.zero] * len(self.system)
            for power, (function, side) in enumerate(self._separated(sides)):
                solution = [self.named(x) for x in self._fast_solve([self.named(b) for b in side])]
                mean = dot(self.u, solution, self.field)
                labels = [f"y{i + 1}" if (k, power) == (1, 0) else None for i in range(len(side))]
                values = [self.named(x - mean, label) for x, label in zip(solution, labels, strict=True)]
                shape = [h + function * value for h, value in zip(shape, values, strict=True)]
            self._shape[k] = shape
        return self._shape[k]

    @cached_property
    def _numeric(self) -> bool:
        return all(entry.is_number for row in self.H for entry in row)

    def _fast_solve(self, side: list[Ratio]) -> list[Ratio]:
        """Solve with H. In numbers the reduced drift is an unknown too, as its many digits would slow the solver."""
        if not self._numeric:
            return self.grounded(self.H, side)
        g = self.ground
        solution = linear.solve([[*row[:g], self.field.one, *row[g + 1 :]] for row in self.H], side)
        return [*solution[:g], self.field.zero, *solution[g + 1 :]]

    def _forcing(self, k: int) -> Iterator[tuple[dict[Indices, Ratio], Ratio]]:
        """What drives order k: each term of the drift but H, and the factor that its monomial becomes."""
        for (order, monomial), column in self.drift_terms.items():
            if 0 < order <= k and (factor := self.on_subspace(monomial, k - order)):
                yield column, factor

    def on_subspace(self, monomial: Indices, k: int) -> Ratio:
        """The coefficient of s**k in a monomial of x - z on the slow subspace."""
        if not monomial:
            return self.field.constant(int(k == 0))
        orders = range(1, k - len(monomial) + 2)
        terms = (self.shape(j)[monomial[0]] * self.on_subspace(monomial[1:], k - j) for j in orders)
        return sum(terms, self.field.zero)

    def _separated(self, vector: list[Ratio]) -> list[tuple[Ratio, list[Ratio]]]:
        """A vector as a sum of z**m z(1 - z) times constant vectors, which can then be named."""
        z = self.field(Z)
        inner = [entry / (z * (1 - z)) for entry in vector]
        if not all(entry.is_polynomial([Z]) for entry in inner):
            return [(self.field.one, vector)]
        parts = [entry.coefficients([Z]) for entry in inner]
        degree = max((power for part in parts for (power,) in part), default=0)
        return [
            (z ** (m + 1) * (1 - z), [part.get((m,), self.field.zero) for part in parts]) for m in range(degree + 1)
        ]

    def shorten(self, value: Ratio) -> Ratio:
        return self.named(value) if len(value) > _LONG else value

    def named(self, value: Ratio, label: str | None = None) -> Ratio:
        """In a staged reduction, a new symbol that stands for the value."""
        if self.names is None or value.is_number or (len(value) <= 1 and value.den.is_one()):
            return value
        if not value.is_polynomial([Z]) or set(value.coefficients([Z])) != {(0,)}:
            raise TooLarge
        symbol = self.names(value.expression, label)
        stage = self.field.adjoin(symbol)
        self.stages[symbol] = value
        return stage


def _irreducible(cause: str) -> SkerryError:
    return SkerryError(
        f"this process cannot be reduced to one dimension: {cause}. The reduction needs a linear fast part "
        "with a single zero mode; the expansion (drift, diffusion) and the exact chain still work"
    )
