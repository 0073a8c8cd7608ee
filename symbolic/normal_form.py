"""The normal form of the backward equation: a slow coordinate phi(x) for which Q = q(phi), at finite N.

Here q'' = -N kappa(z) q', as for a diffusion. With L the generator of the chain itself, not of its
diffusion limit, L q(phi(x)) = 0 is solved order by order in s for phi and kappa, with phi = z where all
frequencies equal z. The neutral generator maps polynomials to polynomials of no higher degree, so each
order is one linear system, and Q is exact to that order in s from every start.

Times need the noise 2 z(1 - z) b(z) as well. It is the slow part of the squared jumps of phi: the rest
is L of a function that vanishes where all frequencies are equal, and so averages out.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, count
from math import comb, factorial

import sympy as sp

from ..model.errors import SkerryError
from .algebra import linear
from .algebra.field import Field, Monomial, Ratio, dot
from .expansion import Z, in_s
from .frequencies import System

MAX_UNKNOWNS = 330
_MAX_TERMS = 50_000

Series = list[Ratio]  # coefficients of s**0, s**1, ...
Jump = tuple[tuple[int, int], ...]  # each node that changes, and by how many individuals
Solve = Callable[[linear.Matrix, Sequence[Ratio]], list[Ratio]]


@dataclass(frozen=True)
class Order:
    """The coefficients of s**k in phi(x) and kappa(z), and of s**(k - 1) in b(z)."""

    phi: Ratio
    kappa: Ratio
    noise: Ratio


class NormalForm:
    """For a system of single demes with frequencies `x`. `solve` may round, to keep numbers short."""

    def __init__(self, system: System, x: Sequence[sp.Symbol], solve: Solve = linear.solve) -> None:
        self.system, self.x, self.solve = system, list(x), solve
        parameters = {symbol for part in system.other_parts for symbol in part.free_symbols if not symbol.is_Dummy}
        constants = [part for part in system.other_parts if not part.has(sp.Dummy)]
        inputs = [Z, system.N, *x, *system.beta, *system.weights, *constants, *parameters]
        self.field = Field(inputs, _MAX_TERMS, spare=8)
        self.N = self.field(system.N)
        self.rates: dict[Jump, Series] = {}
        self._images: dict[Monomial, dict[Monomial, Ratio]] = {}

    def orders(self) -> Iterator[Order]:
        """Orders 1, 2, ... for as long as they are affordable."""
        zero = self.field.zero
        self._add_rates(0)
        self.z = self._conserved()
        phi, kappa = [self.z], [zero]
        chi: Series = []
        noise: Series = []
        for k in count(1):
            self._add_rates(k)
            defect = self._martingale_defect([*phi, zero], [*kappa, zero])
            if comb(self._degree(defect) + len(self.x), len(self.x)) > MAX_UNKNOWNS:
                return
            next_phi, next_kappa = self._split(-defect, self._bending)
            next_chi, next_noise = self._split(self._unexplained_noise(phi, chi, noise), self._slow_noise)
            phi.append(next_phi)
            kappa.append(next_kappa)
            chi.append(next_chi)
            noise.append(next_noise)
            yield Order(next_phi, next_kappa, next_noise)

    # The generator

    def _add_rates(self, k: int) -> None:
        """The order s**k of the rate of each jump."""
        for series in self.rates.values():
            series.append(self.field.zero)
        for copy in self.system.placed:
            frequencies = {variable: self.x[node] for variable, node in copy.node_of.items()}
            for steps, rate in zip(copy.rule.jumps, copy.rule.rates, strict=True):
                jump = tuple((node, step) for node, step in zip(copy.nodes, steps, strict=True) if step)
                term = self.field(copy.local(in_s(rate, k)).xreplace(frequencies))
                if not term.is_polynomial(self.x):
                    raise _unsuitable("its rates are not polynomials in the frequencies at each order in s")
                self.rates.setdefault(jump, [self.field.zero] * (k + 1))[k] += self.field(copy.weight) * term

    def _change(self, f: Ratio, jump: Jump) -> Ratio:
        """f after the jump less f before it, by Taylor's series, which ends as f is a polynomial."""
        moved = f
        for node, step in jump:
            length = step / (self.field(self.system.beta[node]) * self.N)
            term = moved
            for m in count(1):
                term = term.derivative(self.x[node]) * length / m
                if not term:
                    break
                moved += term
        return moved - f

    def _generator(self, f: Series) -> Ratio:
        """The highest order of L f."""
        terms = (_top(rates, [self._change(part, jump) for part in f]) for jump, rates in self.rates.items())
        return sum(terms, self.field.zero)

    def _image(self, powers: Monomial) -> dict[Monomial, Ratio]:
        """The neutral generator on a monomial."""
        if powers not in self._images:
            image = self._generator([self._monomial(powers)]).coefficients(self.x)
            if not all(0 < sum(key) <= sum(powers) for key in image):
                raise _unsuitable("its neutral rates raise the degree of polynomials, or act where A is absent")
            self._images[powers] = image
        return self._images[powers]

    def _conserved(self) -> Ratio:
        """The linear function with L z = 0 at s = 0."""
        basis, zero = self._basis(1), self.field.zero
        rows = [[self._image(column).get(row, zero) for column in basis] for row in basis]
        null = linear.null_space(rows, self.field)
        if len(null) != 1 or any(sum(column, zero) for column in linear.transposed(rows)):
            raise _unsuitable("it has no single conserved frequency at s = 0")
        return dot(null[0], [self.field(x) for x in self.x], self.field) / sum(null[0], zero)

    # The coordinate: L q(phi) = 0

    def _martingale_defect(self, phi: Series, kappa: Series) -> Ratio:
        """The highest order of L q(phi) / q'(phi), which is the sum over m of (q^(m)/q') M_m / m!.

        M_m is the m-th power of each jump of phi, summed with its rate.
        """
        ratios = self._derivatives_of_q(phi, kappa)
        moments = [[self.field.zero] * len(phi) for _ in ratios]
        for jump, rates in self.rates.items():
            change, term = [self._change(part, jump) for part in phi], rates
            for m, ratio in enumerate(ratios):
                lowest = next(k for k, part in enumerate(ratio) if part)  # so many orders of M_m are not needed
                term = _times(change[: len(phi) - lowest], term)
                moments[m] = _plus(term, moments[m])
        total = self.field.zero
        for m, (ratio, moment) in enumerate(zip(ratios, moments, strict=True), 1):
            total += _top(ratio, moment, len(phi)) / factorial(m)
        return total

    def _derivatives_of_q(self, phi: Series, kappa: Series) -> list[Series]:
        """g_m = q^(m)/q' at phi, for m = 1, 2, ... From q'' = -N kappa q' follows g_(m+1) = g_m' - N kappa g_m."""
        ratios = []
        g = [self.field.one, *[self.field.zero] * (len(phi) - 1)]
        while any(g):
            ratios.append(self._composed(g, phi))
            g = _plus([part.derivative(Z) for part in g], [-self.N * part for part in _times(kappa, g)])
        return ratios

    def _bending(self, m: int) -> Ratio:
        """What a term z**m in the highest order of kappa adds to L q(phi): it adds -N z**m to q''."""
        return -self.N * self._generator([self.z ** (m + 2)]) / ((m + 1) * (m + 2))

    # The noise: M_2 = 2 phi (1 - phi) b(phi)/N**2 + L chi

    def _unexplained_noise(self, phi: Series, chi: Series, noise: Series) -> Ratio:
        """The highest order of M_2, less what the lower orders of b and chi give there."""
        zero = self.field.zero
        spread = _times(phi, _less(self.field.one, phi))
        slow = _times(spread, self._composed([*noise, zero], phi))
        return self._squares(phi)[-1] - 2 * slow[-1] / self.N**2 - self._generator([*chi, zero])

    def _squares(self, phi: Series) -> Series:
        """M_2."""
        total = [self.field.zero] * len(phi)
        for jump, rates in self.rates.items():
            change = [self._change(part, jump) for part in phi]
            total = _plus(total, _times(_times(change, change), rates))
        return total

    def _slow_noise(self, m: int) -> Ratio:
        """What a term z**m in the highest order of b adds."""
        return 2 * self.z ** (m + 1) * (1 - self.z) / self.N**2

    # Polynomials

    def _composed(self, f: Series, phi: Series) -> Series:
        """f(phi) by Horner's rule, for a series of polynomials in z."""
        parts = [part.coefficients([Z]) for part in f]
        degree = max((power for part in parts for (power,) in part), default=0)
        total = [self.field.zero] * len(phi)
        for m in range(degree, -1, -1):
            total = _plus(_times(total, phi), [part.get((m,), self.field.zero) for part in parts])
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
        """f(x), zero where all frequencies are equal, and sum c_m z**m, with L f + sum c_m border(m) = target."""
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
            raise _unsuitable("its demes are too small for this order") from None
        f = dot(solution[: len(basis)], [self._monomial(key) for key in basis], field)
        polynomial = dot(solution[len(basis) : -1], [field(Z) ** m for m in range(degree - 1)], field)
        return f, polynomial


def _unsuitable(cause: str) -> SkerryError:
    return SkerryError(f"this model has no normal form, as {cause}; use the paper's method or the exact chain")


def _plus(a: Series, b: Series) -> Series:
    return [x + y for x, y in zip(a, b, strict=False)]


def _less(value: Ratio, a: Series) -> Series:
    return [value - a[0], *(-x for x in a[1:])]


def _top(a: Series, b: Series, length: int | None = None) -> Ratio:
    """The last coefficient of a product that has `length` of them; by default, as many as b."""
    k = (length or len(b)) - 1
    pairs = ((a[k - j], b[j]) for j in range(min(k + 1, len(b))))
    return sum((x * y for x, y in pairs if x and y), b[0].field.zero)


def _times(a: Series, b: Series) -> Series:
    return [_top(a, b, k + 1) for k in range(min(len(a), len(b)))]
