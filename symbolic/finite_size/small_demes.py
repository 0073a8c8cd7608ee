"""The first order in s at finite N, on classes of demes: Ne, F_ST, and the effective selection and dominance.

All come from sums over the whole neutral history. For a polynomial f that vanishes where an allele is fixed, that sum
is the polynomial phi with L phi = -f which vanishes there too. With z for the conserved frequency:

    f = z(1 - z)                  gives how long variation lasts, and so Ne
    f = sum of u_i p_i (1 - p_i)  gives the part of it that lies within demes, and so F_ST
    f = the order s of z's drift  gives dQ/ds at s = 0

The effective selection and dominance are those of the one deme of Ne that has the same dQ/ds from every even start.
Nothing is assumed about the rate of migration or the size of the demes.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import sympy as sp
from sympy.utilities.iterables import multiset_partitions

from ...model.caching import cached_property
from ...model.description import Description
from ...model.errors import SkerryError
from ..algebra import linear
from ..algebra.field import Ratio, TooLarge
from ..algebra.tidy import Tidier
from ..expansion import generation_time
from ..expansion.frequencies import System
from ..reduction.projection import too_large
from .exchangeable import Exchangeable, Pattern, Polynomial, degree, scaled, summed
from .generators import unsuitable

MAX_CLASSES = 6
_MAX_PATTERNS = 150

# Of a class, and of a function of one deme's variables: the sum of that function over the demes of the class.
ClassSum = Callable[[int, Callable[..., sp.Expr]], sp.Expr]


def obstacle(model: Description) -> str | None:
    if model.setting is None:
        return "it is for a life cycle on a network; for a process use normal_form"
    if model.types.torus:
        return "the demes of a ring or a lattice are not all alike to each other; use coalescence for numbers"
    if len(model.types.names) > MAX_CLASSES:
        return f"it takes up to {MAX_CLASSES} demes or classes of demes; use coalescence for numbers"
    return None


@contextmanager
def _within_limits() -> Iterator[None]:
    try:
        yield
    except TooLarge:
        raise too_large("its first order at finite N outgrows the limit on terms") from None


class SmallDemes:
    """The results are worked out when first asked for."""

    def __init__(self, model: Description, system: System) -> None:
        cause = obstacle(model)
        if cause:
            raise SkerryError(f"this model has no closed first order at finite N, as {cause}")
        self.model, self.chain = model, Exchangeable(system)
        self.field, self.nodes = self.chain.field, range(len(self.chain.counts))
        self._tidy = Tidier(
            self.field, {symbol for count in (*system.counts, system.N) for symbol in count.free_symbols}
        )
        self._images: dict[Pattern, Polynomial] = {}

    # Sums over the neutral history

    def _single(self, node: int, power: int = 1) -> Pattern:
        return ((node, tuple(power * k for k in self.chain.frequency)),)

    def _image(self, pattern: Pattern) -> Polynomial:
        if pattern not in self._images:
            self._images[pattern] = self.chain.generator(pattern)
            if not all(0 < degree(key) <= degree(pattern) for key in self._images[pattern]):
                raise unsuitable("its neutral rates raise the degree of polynomials, or act where A is absent")
        return self._images[pattern]

    @cached_property
    def weights(self) -> list[Ratio]:
        """Of each class's mean in z."""
        singles = [self._single(node) for node in self.nodes]
        rows = [[self._image(column).get(row, self.field.zero) for column in singles] for row in singles]
        (null,) = linear.null_space(rows, self.field)
        return [weight / sum(null, self.field.zero) for weight in null]

    def _history(self, f: Polynomial) -> Polynomial:
        """phi. The generator raises no degree, so the patterns of each degree are solved for in turn, from the top."""
        patterns = self._closure([*f, *map(self._single, self.nodes)])
        zero, phi, left = self.field.zero, dict[Pattern, Ratio](), scaled(f, -self.field.one)
        for level in sorted(set(map(degree, patterns)), reverse=True):
            block = [pattern for pattern in patterns if degree(pattern) == level]
            rows = [[self._image(column).get(row, zero) for column in block] for row in block]
            sides = [left.get(row, zero) for row in block]
            if level == 1:  # z itself does not change, so one equation gives way to phi = 0 where A is fixed
                free = next(k for k, pattern in enumerate(block) if self.weights[pattern[0][0]])
                rows[free], sides[free] = [self.field.one] * len(block), -sum(phi.values(), zero)
            try:
                solved = dict(zip(block, linear.solve(rows, sides), strict=True))
            except ZeroDivisionError:
                raise unsuitable("its demes are too small for this order") from None
            phi |= solved
            left = summed([left, *(scaled(self._image(pattern), -value) for pattern, value in solved.items())])
        return phi

    def _closure(self, patterns: list[Pattern]) -> list[Pattern]:
        found = list(dict.fromkeys(patterns))
        for pattern in found:  # the list grows as it is read
            found += [key for key in self._image(pattern) if key not in found]
            if len(found) > _MAX_PATTERNS:
                raise TooLarge
        return found

    def _from_an_even_start(self, phi: Polynomial) -> list[Ratio]:
        """The coefficients in z of phi/(z(1 - z)), where every deme has the frequency z, and z**2 of AA."""
        by_degree = [self.field.zero] * (max(map(degree, phi), default=1) + 1)
        for pattern, value in phi.items():
            by_degree[degree(pattern)] += value
        return [sum(by_degree[1 : k + 1], self.field.zero) for k in range(1, len(by_degree) - 1)] or [self.field.zero]

    @cached_property
    def _memory(self) -> Ratio:
        """How long z(1 - z) lasts, in the unit of T."""
        z = {self._single(a): self.weights[a] for a in self.nodes}
        squares = (
            scaled(self.chain.product_of_means([a, b]), -self.weights[a] * self.weights[b])
            for a in self.nodes
            for b in self.nodes
        )
        return self._from_an_even_start(self._history(summed([z, *squares])))[0]

    @cached_property
    def _slope(self) -> Polynomial:
        return self._history(summed(scaled(self.chain.selection(a), self.weights[a]) for a in self.nodes))

    # The results

    @cached_property
    def _Ne(self) -> Ratio:
        generation = generation_time.generation_of(self.model).length
        memory = sp.Dummy()
        size = generation_time.size_with_memory(self.model, memory)
        return self.field(size.diff(memory)) * self._memory / self.field(generation) + self.field(size.subs(memory, 0))

    @cached_property
    def Ne(self) -> sp.Expr:
        with _within_limits():
            return self._tidy(self._Ne)

    @cached_property
    def F_ST(self) -> sp.Expr:
        with _within_limits():
            within = summed(
                {self._single(a): self.weights[a], self._single(a, 2): -self.weights[a]} for a in self.nodes
            )
            return self._tidy(1 - self._from_an_even_start(self._history(within))[0] / self._memory)

    @cached_property
    def _kappa(self) -> list[Ratio]:
        """The coefficients in z of 2 drift/noise over s, which is minus the second derivative of dQ/ds."""
        over_spread = [self.field.zero, *self._from_an_even_start(self._slope), self.field.zero]
        return [(k + 1) * (k + 2) * (over_spread[k + 1] - over_spread[k + 2]) for k in range(len(over_spread) - 2)]

    @cached_property
    def _mean_kappa(self) -> Ratio:
        return sum((value / (k + 1) for k, value in enumerate(self._kappa)), self.field.zero)

    @cached_property
    def effective_selection(self) -> sp.Expr:
        """In one deme the mean of kappa is Ne s under the Moran model, and 2 Ne s in generations of either ploidy."""
        with _within_limits():
            return self.model.s * self._tidy(self._mean_kappa / self._Ne / (2 if self.model.clock.is_discrete else 1))

    @cached_property
    def effective_dominance(self) -> sp.Expr:
        """In one deme kappa is in proportion to h + (1 - 2h) z."""
        with _within_limits():
            if any(self._kappa[2:]):
                raise SkerryError("selection is not linear in the frequency, so no dominance describes it; use slope")
            if not self._mean_kappa:
                raise SkerryError("the effective selection is 0, so it has no dominance; use slope")
            return self._tidy(self._kappa[0] / (2 * self._mean_kappa))

    def among_many(self, result: sp.Expr) -> sp.Expr:
        """The leading term of a result as the only class grows, where its count is a symbol."""
        (count,) = self.chain.counts
        strength, rest = result.as_independent(*self.field.variables, as_Add=False)
        above, below = (sp.Poly(part, count) for part in sp.fraction(sp.together(rest)))
        return strength * count ** (above.degree() - below.degree()) * self._tidy(self.field(above.LC() / below.LC()))

    def diffusion(self) -> tuple[list[sp.Expr], sp.Expr]:
        """The coefficients of kappa in z, and the variance of z over z(1 - z) in a unit of T."""
        with _within_limits():
            return [value.expression for value in self._kappa], (1 / self._memory).expression

    def slope(self, over_class: ClassSum) -> sp.Expr:
        """dQ/ds at s = 0."""
        with _within_limits():
            return sp.Add(*(self._tidy(value) * self._mean(key, over_class) for key, value in self._slope.items()))

    def even_slope(self, z: sp.Expr | float) -> sp.Expr:
        """The same where every deme has the frequency z."""
        coefficients = self._from_an_even_start(self._slope)
        return z * (1 - z) * sp.Add(*(value.expression * z**k for k, value in enumerate(coefficients)))

    def _mean(self, pattern: Pattern, over_class: ClassSum) -> sp.Expr:
        """Over all choices of different demes, from sums in which they may be the same: by inclusion and exclusion."""
        mean = sp.S.One
        for node in {node for node, _ in pattern}:
            monomials = [powers for other, powers in pattern if other == node]
            total = sp.S.Zero
            for blocks in multiset_partitions(list(range(len(monomials)))):
                term = sp.S.One
                for block in blocks:
                    powers = [sum(column) for column in zip(*(monomials[k] for k in block), strict=True)]
                    of_one = sp.Lambda(self.chain.own, sp.Mul(*map(sp.Pow, self.chain.own, powers)))
                    term *= (-1) ** (len(block) - 1) * sp.factorial(len(block) - 1) * over_class(node, of_one)
                total += term
            mean *= total / sp.Mul(*(self.chain.counts[node] - k for k in range(len(monomials))))
        return mean
