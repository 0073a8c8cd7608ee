"""What a chain does to polynomials in the frequencies, exactly at finite N and order by order in s.

The generator L f is the mean change in f in a unit of time, and M_m the mean m-th power of the change in phi. There are
two generators: one for a chain of jumps, and one for a chain that draws whole generations.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from itertools import count
from math import comb

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from ...model.errors import SkerryError
from ..algebra.field import (
    Field,
    Monomial,
    Ratio,
    WeakSelectionSeries,
    constant_series,
    dot,
    last_of_product,
    plus,
    scaled,
    times,
)
from ..expansion.frequencies import ScaledInstance, System
from ..expansion.kramers_moyal import in_s, summed_moment

Jump = tuple[tuple[int, int], ...]  # each node that changes, and by how many individuals


def unsuitable(cause: str) -> SkerryError:
    """Return the refusal of a model that has no normal form."""
    return SkerryError(f"this model has no normal form, as {cause}; use the paper's method or the exact chain")


class _PolynomialGenerator:
    """The generator of a system of single demes with the frequencies `x`, to the orders in s that have been added."""

    def __init__(self, system: System, x: Sequence[sp.Symbol], field: Field) -> None:
        self.system, self.x, self.field = system, x, field
        self.N = field(system.N)

    def _polynomial(self, instance: ScaledInstance, term: sp.Expr) -> Ratio:
        value = self.field(instance.at(term, self.x))
        if not value.is_polynomial(self.x):
            raise unsuitable("its rates are not polynomials in the frequencies at each order in s")
        return value


class JumpGenerator(_PolynomialGenerator):
    """The generator of a chain that moves by jumps of a few individuals."""

    def __init__(self, system: System, x: Sequence[sp.Symbol], field: Field) -> None:
        super().__init__(system, x, field)
        self.diffusion_unit = self.N**2
        self.rates: dict[Jump, WeakSelectionSeries] = {}

    def add_order(self, k: int) -> None:
        """Add the order s**k of the rate of each jump."""
        for series in self.rates.values():
            series.append(self.field.zero)
        for instance in self.system.instances:
            for steps, rate in zip(instance.rule.jumps, instance.rule.rates, strict=True):
                jump = tuple((node, step) for node, step in zip(instance.nodes, steps, strict=True) if step)
                term = self.field(instance.weight) * self._polynomial(instance, in_s(rate, k))
                self.rates.setdefault(jump, [self.field.zero] * (k + 1))[k] += term

    def _change(self, f: Ratio, jump: Jump) -> Ratio:
        """Return f after the jump minus f before it, by Taylor's series, which ends as f is a polynomial."""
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

    def generator(self, f: WeakSelectionSeries) -> Ratio:
        """Return the highest order of L f."""
        terms = (last_of_product(rates, [self._change(part, jump) for part in f]) for jump, rates in self.rates.items())
        return sum(terms, self.field.zero)

    def moments(self, phi: WeakSelectionSeries, lengths: Sequence[int]) -> list[WeakSelectionSeries]:
        """Return M_1, M_2, ..., each with the number of orders in `lengths`, which must not rise."""
        moments = [[self.field.zero] * length for length in lengths]
        for jump, rates in self.rates.items():
            change, term = [self._change(part, jump) for part in phi], rates
            for m, length in enumerate(lengths):
                term = times(change[:length], term)
                moments[m] = plus(term, moments[m])
        return moments

    def diffusion(self, phi: WeakSelectionSeries, kappa: Callable[[], WeakSelectionSeries]) -> Ratio:
        """Return the highest order of M_2."""
        return self.moments(phi, [len(phi)] * 2)[1][-1]


class SamplingGenerator(_PolynomialGenerator):
    """The generator of a chain in which deme i draws n_i individuals, each an A with the probability p_i(x)."""

    def __init__(self, system: System, x: Sequence[sp.Symbol], field: Field) -> None:
        super().__init__(system, x, field)
        self.diffusion_unit = self.N
        self.probabilities: list[WeakSelectionSeries] = [[] for _ in x]
        self._power, self._monomial = cache(self._mean_of_power), cache(self._mean_of_monomial)

    def add_order(self, k: int) -> None:
        """Add the order s**k of p, which is x plus its mean change."""
        for instance in self.system.instances:
            (node,) = instance.nodes
            change = self._polynomial(instance, summed_moment(instance.rule, (0,), k))
            self.probabilities[node].append(change if k else change + self.field(self.x[node]))

    def _mean_of_power(self, node: int, power: int, length: int) -> WeakSelectionSeries:
        """Return the mean of a power of the next x_i.

        It is the sum over r of S(power, r) n(n - 1)...(n - r + 1) p**r/n**power, with Stirling's numbers S.
        """
        n, p = self.field(self.system.beta[node]) * self.N, self.probabilities[node][:length]
        total, falling = [self.field.zero] * length, constant_series(self.field.one, length)
        for r in range(1, power + 1):
            falling = scaled(times(falling, p), n - (r - 1))
            total = plus(total, scaled(falling, int(stirling(power, r))))
        return scaled(total, n**-power)

    def _mean_of_monomial(self, powers: Monomial, length: int) -> WeakSelectionSeries:
        """Return the mean of a monomial of the next x. The demes are drawn independently."""
        means = (self._power(node, power, length) for node, power in enumerate(powers) if power)
        return reduce(times, means, constant_series(self.field.one, length))

    def _next(self, f: WeakSelectionSeries) -> WeakSelectionSeries:
        """Return the mean of f a generation later."""
        total = [self.field.zero] * len(f)
        for j, part in enumerate(f):
            terms = part.coefficients(self.x) if part else {}
            means = [self._monomial(powers, len(f) - j) for powers in terms]
            for k in range(j, len(f)):
                total[k] += dot(list(terms.values()), [mean[k - j] for mean in means], self.field)
        return total

    def generator(self, f: WeakSelectionSeries) -> Ratio:
        """Return the highest order of L f."""
        return self._next(f)[-1] - f[-1]

    def moments(self, phi: WeakSelectionSeries, lengths: Sequence[int]) -> list[WeakSelectionSeries]:
        """Return M_1, M_2, ..., each with the number of orders in `lengths`, which must not rise."""
        one = constant_series(self.field.one, lengths[0])
        powers, means, moments = [one], [one], []
        for m, length in enumerate(lengths, 1):
            powers.append(times(powers[-1], phi[:length]))
            means.append(self._next(powers[-1]))
            moment = [self.field.zero] * length
            for j in range(m + 1):
                term = times(means[j][:length], powers[m - j])
                moment = plus(moment, scaled(term, comb(m, j) * (-1) ** (m - j)))
            moments.append(moment)
        return moments

    def diffusion(self, phi: WeakSelectionSeries, kappa: Callable[[], WeakSelectionSeries]) -> Ratio:
        """Return the highest order of the diffusion coefficient that, with the chain's drift term, gives its Q.

        Q is exp(-N kappa phi) nearby, and has no mean change. So the cumulants c_m of the change in phi have
        c_1 = N kappa (c_2 - N kappa c_3/3)/2, up to terms of relative order s**2, and the bracket is that coefficient.
        """
        if len(phi) == 1:
            return self.moments(phi, [1, 1])[1][0]  # without selection, z has no mean change
        M1, M2, M3 = self.moments(phi, [len(phi), len(phi), len(phi) - 1])
        square = times(M1, M1)
        third = plus(M3, times(M1, plus(scaled(square, 2), scaled(M2, -3))))
        return M2[-1] - square[-1] - self.N * last_of_product(kappa()[1:], third) / 3
