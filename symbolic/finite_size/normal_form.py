"""The normal form of the backward equation: a slow coordinate phi(x) for which Q = q(phi), at finite N.

Here q'' = -N kappa(z) q', as for a diffusion. With L the generator of the chain itself, not of its
diffusion limit, L q(phi(x)) = 0 is solved order by order in s for phi and kappa, with phi = z where all
frequencies equal z. The neutral generator maps polynomials to polynomials of no higher degree, so each
order is one linear system, and Q is exact to that order in s from every initial state.

Times need the diffusion coefficient 2 z(1 - z) b(z) as well. It is the slow part of the squared jumps of phi: the
rest is L of a function that vanishes where all frequencies are equal, and so averages out.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement, count, zip_longest
from math import comb, factorial

import sympy as sp

from ..algebra import linear
from ..algebra.field import (
    Field,
    Monomial,
    Ratio,
    WeakSelectionSeries,
    constant_series,
    dot,
    last_of_product,
    plus,
    subtracted_from,
    times,
)
from ..expansion.frequencies import System
from ..expansion.kramers_moyal import Z
from .generators import JumpGenerator, SamplingGenerator, unsuitable

MAX_UNKNOWNS = 330
_MAX_TERMS = 50_000

Solve = Callable[[linear.Matrix, Sequence[Ratio]], list[Ratio]]


@dataclass(frozen=True)
class Order:
    """The coefficients of s**k in phi(x) and kappa(z), and of s**(k - 1) in b(z)."""

    phi: Ratio
    kappa: Ratio
    b: Ratio


class NormalForm:
    """The normal form of a system of single demes with frequencies `x`. `solve` may round, to keep numbers short."""

    def __init__(self, system: System, x: Sequence[sp.Symbol], solve: Solve = linear.solve) -> None:
        self.system, self.x, self.solve = system, list(x), solve
        parameters = {symbol for part in system.other_parts for symbol in part.free_symbols if not symbol.is_Dummy}
        constants = [part for part in system.other_parts if not part.has(sp.Dummy)]
        inputs = [Z, system.N, *x, *system.beta, *system.weights, *constants, *parameters]
        self.field = Field(inputs, _MAX_TERMS, spare=8)
        self.N = self.field(system.N)
        self.chain = (SamplingGenerator if system.draws else JumpGenerator)(system, self.x, self.field)
        self._image = cache(self._neutral_image)

    def orders(self) -> Iterator[Order]:
        """Yield the orders 1, 2, ... for as long as they have at most `MAX_UNKNOWNS` unknowns."""
        zero = self.field.zero
        self.chain.add_order(0)
        self.z = self._conserved()
        phi, kappa = [self.z], [zero]
        chi: WeakSelectionSeries = []
        b: WeakSelectionSeries = []
        for k in count(1):
            self.chain.add_order(k)
            defect = self._martingale_defect([*phi, zero], [*kappa, zero])
            if comb(self._degree(defect) + len(self.x), len(self.x)) > MAX_UNKNOWNS:
                return
            next_phi, next_kappa = self._split(-defect, self._kappa_term)
            next_chi, next_b = self._split(self._second_moment_defect(phi, kappa, chi, b), self._b_term)
            phi.append(next_phi)
            kappa.append(next_kappa)
            chi.append(next_chi)
            b.append(next_b)
            yield Order(next_phi, next_kappa, next_b)

    # The generator

    def _neutral_image(self, powers: Monomial) -> dict[Monomial, Ratio]:
        """Apply the neutral generator to a monomial."""
        image = self.chain.generator([self._monomial(powers)]).coefficients(self.x)
        if not all(0 < sum(key) <= sum(powers) for key in image):
            raise unsuitable("its neutral rates raise the degree of polynomials, or act where A is absent")
        return image

    def _conserved(self) -> Ratio:
        """Return the linear function z with L z = 0 at s = 0."""
        basis, zero = self._basis(1), self.field.zero
        rows = [[self._image(column).get(row, zero) for column in basis] for row in basis]
        null = linear.null_space(rows, self.field)
        if len(null) != 1 or any(sum(column, zero) for column in linear.transposed(rows)):
            raise unsuitable("it has no single conserved frequency at s = 0")
        return dot(null[0], [self.field(x) for x in self.x], self.field) / sum(null[0], zero)

    # The coordinate: L q(phi) = 0

    def _martingale_defect(self, phi: WeakSelectionSeries, kappa: WeakSelectionSeries) -> Ratio:
        """Return the highest order of L q(phi) / q'(phi), which is the sum over m of (q^(m)/q') M_m / m!.

        M_m is the m-th power of each jump of phi, summed with its rate.
        """
        ratios = self._derivatives_of_q(phi, kappa)
        lowest = [next(k for k, part in enumerate(ratio) if part) for ratio in ratios]
        moments = self.chain.moments(phi, [len(phi) - unused for unused in lowest])
        total = self.field.zero
        for m, (ratio, moment) in enumerate(zip(ratios, moments, strict=True), 1):
            total += last_of_product(ratio, moment, len(phi)) / factorial(m)
        return total

    def _derivatives_of_q(self, phi: WeakSelectionSeries, kappa: WeakSelectionSeries) -> list[WeakSelectionSeries]:
        """Return g_m = q^(m)/q' at phi, for m = 1, 2, and so on.

        From q'' = -N kappa q' follows g_(m+1) = g_m' - N kappa g_m.
        """
        ratios = []
        g = constant_series(self.field.one, len(phi))
        while any(g):
            ratios.append(self._composed(g, phi))
            g = plus([part.derivative(Z) for part in g], [-self.N * part for part in times(kappa, g)])
        return ratios

    def _kappa_term(self, m: int) -> Ratio:
        """Return what a term z**m in the highest order of kappa adds to L q(phi), by adding -N z**m to q''."""
        return -self.N * self.chain.generator([self.z ** (m + 2)]) / ((m + 1) * (m + 2))

    # The diffusion coefficient: M_2 = 2 phi (1 - phi) b(phi)/N**2 + L chi, with N in place of N**2 for generations

    def _second_moment_defect(
        self, phi: WeakSelectionSeries, kappa: WeakSelectionSeries, chi: WeakSelectionSeries, b: WeakSelectionSeries
    ) -> Ratio:
        """Return the highest order of M_2, minus what the lower orders of b and chi give there."""
        zero = self.field.zero
        variance = times(phi, subtracted_from(self.field.one, phi))
        slow = times(variance, self._composed([*b, zero], phi))
        squares = self.chain.diffusion(phi, lambda: self._composed(kappa, phi))
        return squares - 2 * slow[-1] / self.chain.diffusion_unit - self.chain.generator([*chi, zero])

    def _b_term(self, m: int) -> Ratio:
        """Return what a term z**m in the highest order of b adds to M_2."""
        return 2 * self.z ** (m + 1) * (1 - self.z) / self.chain.diffusion_unit

    # Polynomials

    def _composed(self, f: WeakSelectionSeries, phi: WeakSelectionSeries) -> WeakSelectionSeries:
        """Return f(phi) by Horner's rule, for a series f of polynomials in z."""
        by_power = list(zip_longest(*(part.in_powers(Z) for part in f), fillvalue=self.field.zero))
        total = [self.field.zero] * len(phi)
        for coefficient in reversed(by_power):
            total = plus(times(total, phi), list(coefficient))
        return total

    def _degree(self, f: Ratio) -> int:
        return max([2, *map(sum, f.coefficients(self.x))])

    def _basis(self, degree: int) -> list[Monomial]:
        nodes = range(len(self.x))
        choices = (choice for d in range(1, degree + 1) for choice in combinations_with_replacement(nodes, d))
        return [tuple(map(choice.count, nodes)) for choice in choices]

    def _monomial(self, powers: Monomial) -> Ratio:
        return self.field(sp.Mul(*(x**power for x, power in zip(self.x, powers, strict=True))))

    def _split(self, target: Ratio, border: Callable[[int], Ratio]) -> tuple[Ratio, Ratio]:
        """Solve L f + sum_m c_m border(m) = target, and return f(x) and the sum of c_m z**m.

        f is zero where all frequencies are equal.
        """
        field, degree = self.field, self._degree(target)
        basis = self._basis(degree)

        # An equation for each monomial. The last column, z itself, makes the system square; its unknown comes out 0.
        extra = [*map(border, range(degree - 1)), self.z]
        columns = [*map(self._image, basis), *(column.coefficients(self.x) for column in extra)]
        rows = [[column.get(key, field.zero) for column in columns] for key in basis]
        wanted = target.coefficients(self.x)
        sides = [wanted.get(key, field.zero) for key in basis]

        # f vanishes where all frequencies are equal if its coefficients of each degree sum to zero.
        for d in range(1, degree + 1):
            rows.append([field.one if sum(key) == d else field.zero for key in basis] + [field.zero] * len(extra))
            sides.append(field.zero)
        try:
            solution = self.solve(rows, sides)
        except ZeroDivisionError:
            raise unsuitable("its demes are too small for this order") from None
        f = dot(solution[: len(basis)], [self._monomial(key) for key in basis], field)
        polynomial = dot(solution[len(basis) : -1], [field(Z) ** m for m in range(degree - 1)], field)
        return f, polynomial
