"""What a chain does to polynomials in the frequencies, exactly at finite N and order by order in s.

The generator L f is the mean change in f in a unit of time, and M_m the mean m-th power of the change in phi. There are
two kinds of chain: one of jumps, and one that draws whole generations.
"""

from collections.abc import Callable, Sequence
from itertools import count
from math import comb

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from ...model.errors import SkerryError
from ..algebra.field import Field, Monomial, Ratio, Series, dot, plus, scaled, times, top
from ..expansion.frequencies import Placed, System
from ..expansion.kramers_moyal import in_s, summed_moment

Jump = tuple[tuple[int, int], ...]  # each node that changes, and by how many individuals


def unsuitable(cause: str) -> SkerryError:
    return SkerryError(f"this model has no normal form, as {cause}; use the paper's method or the exact chain")


class _Chain:
    """Of a system of single demes with the frequencies `x`. It knows the orders in s that have been added."""

    def __init__(self, system: System, x: Sequence[sp.Symbol], field: Field) -> None:
        self.system, self.x, self.field = system, x, field
        self.N = field(system.N)

    def _polynomial(self, copy: Placed, term: sp.Expr) -> Ratio:
        frequencies = {variable: self.x[node] for variable, node in copy.node_of.items()}
        value = self.field(copy.local(term).xreplace(frequencies))
        if not value.is_polynomial(self.x):
            raise unsuitable("its rates are not polynomials in the frequencies at each order in s")
        return value


class Jumps(_Chain):
    def __init__(self, system: System, x: Sequence[sp.Symbol], field: Field) -> None:
        super().__init__(system, x, field)
        self.noise_unit = self.N**2
        self.rates: dict[Jump, Series] = {}

    def add_order(self, k: int) -> None:
        """The order s**k of the rate of each jump."""
        for series in self.rates.values():
            series.append(self.field.zero)
        for copy in self.system.placed:
            for steps, rate in zip(copy.rule.jumps, copy.rule.rates, strict=True):
                jump = tuple((node, step) for node, step in zip(copy.nodes, steps, strict=True) if step)
                term = self.field(copy.weight) * self._polynomial(copy, in_s(rate, k))
                self.rates.setdefault(jump, [self.field.zero] * (k + 1))[k] += term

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

    def generator(self, f: Series) -> Ratio:
        """The highest order of L f."""
        terms = (top(rates, [self._change(part, jump) for part in f]) for jump, rates in self.rates.items())
        return sum(terms, self.field.zero)

    def moments(self, phi: Series, lengths: Sequence[int]) -> list[Series]:
        """M_1, M_2, ..., each with so many orders. The lengths do not rise."""
        moments = [[self.field.zero] * length for length in lengths]
        for jump, rates in self.rates.items():
            change, term = [self._change(part, jump) for part in phi], rates
            for m, length in enumerate(lengths):
                term = times(change[:length], term)
                moments[m] = plus(term, moments[m])
        return moments

    def noise(self, phi: Series, kappa: Callable[[], Series]) -> Ratio:
        """The highest order of M_2."""
        return self.moments(phi, [len(phi)] * 2)[1][-1]


class Draws(_Chain):
    """Deme i draws n_i individuals, each an A with the chance p_i(x)."""

    def __init__(self, system: System, x: Sequence[sp.Symbol], field: Field) -> None:
        super().__init__(system, x, field)
        self.noise_unit = self.N
        self.chances: list[Series] = [[] for _ in x]
        self._powers: dict[tuple[int, int, int], Series] = {}
        self._monomials: dict[tuple[Monomial, int], Series] = {}

    def add_order(self, k: int) -> None:
        """The order s**k of p, which is x plus its mean change."""
        for copy in self.system.placed:
            (node,) = copy.nodes
            change = self._polynomial(copy, summed_moment(copy.rule, (0,), k))
            self.chances[node].append(change if k else change + self.field(self.x[node]))

    def _of_power(self, node: int, power: int, length: int) -> Series:
        """The mean of a power of the next x_i: the sum over r of S(power, r) n(n - 1)...(n - r + 1) p**r/n**power."""
        if (node, power, length) not in self._powers:
            n, p = self.field(self.system.beta[node]) * self.N, self.chances[node][:length]
            total, falling = [self.field.zero] * length, self._one(length)
            for r in range(1, power + 1):
                falling = scaled(times(falling, p), n - (r - 1))
                total = plus(total, scaled(falling, int(stirling(power, r))))
            self._powers[node, power, length] = scaled(total, n**-power)
        return self._powers[node, power, length]

    def _of_monomial(self, powers: Monomial, length: int) -> Series:
        """The demes are drawn independently."""
        if (powers, length) not in self._monomials:
            mean = self._one(length)
            for node, power in enumerate(powers):
                if power:
                    mean = times(mean, self._of_power(node, power, length))
            self._monomials[powers, length] = mean
        return self._monomials[powers, length]

    def _one(self, length: int) -> Series:
        return [self.field.one] + [self.field.zero] * (length - 1)

    def _next(self, f: Series) -> Series:
        """The mean of f, a generation later."""
        total = [self.field.zero] * len(f)
        for j, part in enumerate(f):
            terms = part.coefficients(self.x) if part else {}
            means = [self._of_monomial(powers, len(f) - j) for powers in terms]
            for k in range(j, len(f)):
                total[k] += dot(list(terms.values()), [mean[k - j] for mean in means], self.field)
        return total

    def generator(self, f: Series) -> Ratio:
        """The highest order of L f."""
        return self._next(f)[-1] - f[-1]

    def moments(self, phi: Series, lengths: Sequence[int]) -> list[Series]:
        """M_1, M_2, ..., each with so many orders, by the binomial theorem. The lengths do not rise."""
        powers, means, moments = [self._one(lengths[0])], [self._one(lengths[0])], []
        for m, length in enumerate(lengths, 1):
            powers.append(times(powers[-1], phi[:length]))
            means.append(self._next(powers[-1]))
            moment = [self.field.zero] * length
            for j in range(m + 1):
                term = times(means[j][:length], powers[m - j])
                moment = plus(moment, scaled(term, comb(m, j) * (-1) ** (m - j)))
            moments.append(moment)
        return moments

    def noise(self, phi: Series, kappa: Callable[[], Series]) -> Ratio:
        """The highest order of the noise of a diffusion that has the chain's drift, and its Q too.

        Q is exp(-N kappa phi) nearby, and has no mean change. So the cumulants c_m of the change in phi have
        c_1 = N kappa (c_2 - N kappa c_3/3)/2, up to terms of relative order s**2, and the bracket is that noise.
        """
        if len(phi) == 1:
            return self.moments(phi, [1, 1])[1][0]  # without selection, z has no mean change
        M1, M2, M3 = self.moments(phi, [len(phi), len(phi), len(phi) - 1])
        square = times(M1, M1)
        third = plus(M3, times(M1, plus(scaled(square, 2), scaled(M2, -3))))
        return M2[-1] - square[-1] - self.N * top(kappa()[1:], third) / 3
