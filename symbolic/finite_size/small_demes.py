"""The first order in s at finite N, on classes of demes: Ne, F_ST, and the effective selection and dominance.

All come from sums over the whole neutral history. For a polynomial f that vanishes where an allele is fixed, that sum
is the polynomial phi with L phi = -f which vanishes there too. With z for the conserved frequency:

    f = z(1 - z)                  gives how long variation lasts, and so Ne
    f = sum of u_i p_i (1 - p_i)  gives the part of it that lies within demes, and so F_ST
    f = the order s of z's drift  gives dQ/ds at s = 0

The effective selection and dominance are those of the one deme of Ne that has the same dQ/ds from every uniform
initial state. Nothing is assumed about the rate of migration or the size of the demes.
"""

from collections.abc import Callable
from functools import cache

import sympy as sp
from sympy.utilities.iterables import multiset_partitions

from ...model.caching import cached_property
from ...model.description import Description
from ...model.errors import SkerryError
from ..algebra import linear
from ..algebra.field import Ratio, TooLarge
from ..algebra.simplify import Simplifier
from ..expansion import generation_time
from ..expansion.frequencies import System
from ..reduction.projection import within_limits
from .exchangeable import Exchangeable, Pattern, Polynomial, degree, scaled, summed
from .generators import unsuitable

MAX_CLASSES = 6
_MAX_PATTERNS = 150

# It takes a class and a function of one deme's variables, and sums that function over the demes of the class.
ClassSum = Callable[[int, Callable[..., sp.Expr]], sp.Expr]


def obstacle(model: Description) -> str | None:
    """Return why a model has no closed first order at finite N, or None if it has one."""
    if model.setting is None:
        return "it is for a life cycle on a network; for a process use normal_form"
    if model.types.torus:
        return "the demes of a ring or a lattice are not all alike to each other; use coalescence for numbers"
    if len(model.types.names) > MAX_CLASSES:
        return f"it takes up to {MAX_CLASSES} demes or classes of demes; use coalescence for numbers"
    return None


_within_limits = within_limits("its first order at finite N outgrows the limit on terms")


class SmallDemes:
    """The first order in s of a life cycle at finite N. Each result is worked out when it is first asked for."""

    def __init__(self, model: Description, system: System) -> None:
        cause = obstacle(model)
        if cause:
            raise SkerryError(f"this model has no closed first order at finite N, as {cause}")
        self.model, self.chain = model, Exchangeable(system)
        self.field, self.nodes = self.chain.field, range(len(self.chain.counts))
        self._simplify = Simplifier(self.field, system.large | system.N.free_symbols)
        self._image = cache(self._neutral_image)

    # Sums over the neutral history

    def _single(self, node: int, power: int = 1) -> Pattern:
        return ((node, tuple(power * k for k in self.chain.frequency)),)

    def _neutral_image(self, pattern: Pattern) -> Polynomial:
        image = self.chain.generator(pattern)
        if not all(0 < degree(key) <= degree(pattern) for key in image):
            raise unsuitable("its neutral rates raise the degree of polynomials, or act where A is absent")
        return image

    def _block(self, patterns: list[Pattern]) -> linear.Matrix:
        """Return the matrix of the neutral generator on these patterns."""
        return [[self._image(column).get(row, self.field.zero) for column in patterns] for row in patterns]

    @cached_property
    def weights(self) -> list[Ratio]:
        """The reproductive value of each class, which is the weight of its mean in z."""
        (null,) = linear.null_space(self._block(list(map(self._single, self.nodes))), self.field)
        return [weight / sum(null, self.field.zero) for weight in null]

    def _history(self, f: Polynomial) -> Polynomial:
        """Return the sum phi of f over the neutral history, which solves L phi = -f.

        The generator raises no degree, so the patterns of each degree are solved for in turn, from the top.
        """
        patterns = self._closure([*f, *map(self._single, self.nodes)])
        zero, phi, left = self.field.zero, dict[Pattern, Ratio](), scaled(f, -self.field.one)
        for level in sorted(set(map(degree, patterns)), reverse=True):
            block = [pattern for pattern in patterns if degree(pattern) == level]
            rows = self._block(block)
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
        """Return these patterns and all that the generator leads to from them."""
        reached = list(dict.fromkeys(patterns))
        for pattern in reached:  # the list grows as it is read
            reached += [key for key in self._image(pattern) if key not in reached]
            if len(reached) > _MAX_PATTERNS:
                raise TooLarge
        return reached

    def _in_uniform_state(self, phi: Polynomial) -> list[Ratio]:
        """Return the coefficients in z of phi/(z(1 - z)), where every deme has the frequency z, and z**2 of AA."""
        by_degree = [self.field.zero] * (max(map(degree, phi), default=1) + 1)
        for pattern, value in phi.items():
            by_degree[degree(pattern)] += value
        return [sum(by_degree[1 : k + 1], self.field.zero) for k in range(1, len(by_degree) - 1)] or [self.field.zero]

    @cached_property
    def _memory(self) -> Ratio:
        """The time for which z(1 - z) lasts, in the unit of T."""
        z = {self._single(a): self.weights[a] for a in self.nodes}
        squares = (
            scaled(self.chain.product_of_means([a, b]), -self.weights[a] * self.weights[b])
            for a in self.nodes
            for b in self.nodes
        )
        return self._in_uniform_state(self._history(summed([z, *squares])))[0]

    @cached_property
    def _dQ_ds(self) -> Polynomial:
        return self._history(summed(scaled(self.chain.selection(a), self.weights[a]) for a in self.nodes))

    # The results

    @cached_property
    def _Ne(self) -> Ratio:
        generation = generation_time.generation_of(self.model).length
        memory = sp.Dummy()
        size = generation_time.size_with_memory(self.model, memory)
        return self.field(size.diff(memory)) * self._memory / self.field(generation) + self.field(size.subs(memory, 0))

    @cached_property
    @_within_limits
    def Ne(self) -> sp.Expr:
        return self._simplify(self._Ne)

    @cached_property
    @_within_limits
    def F_ST(self) -> sp.Expr:
        within = summed({self._single(a): self.weights[a], self._single(a, 2): -self.weights[a]} for a in self.nodes)
        return self._simplify(1 - self._in_uniform_state(self._history(within))[0] / self._memory)

    @cached_property
    def _kappa(self) -> list[Ratio]:
        """The coefficients in z of the ratio 2M/V over s, which is minus the second derivative of dQ/ds."""
        padded = [self.field.zero, *self._in_uniform_state(self._dQ_ds), self.field.zero]
        return [(k + 1) * (k + 2) * (padded[k + 1] - padded[k + 2]) for k in range(len(padded) - 2)]

    @cached_property
    def _mean_kappa(self) -> Ratio:
        return sum((value / (k + 1) for k, value in enumerate(self._kappa)), self.field.zero)

    @cached_property
    @_within_limits
    def effective_selection(self) -> sp.Expr:
        """The s of one deme of Ne: there the mean of kappa is Ne s under the Moran model, and 2 Ne s in generations."""
        return self.model.s * self._simplify(self._mean_kappa / self._Ne / (2 if self.model.clock.is_discrete else 1))

    @cached_property
    @_within_limits
    def effective_dominance(self) -> sp.Expr:
        """The h of one deme of Ne: there kappa is in proportion to h + (1 - 2h) z."""
        if any(self._kappa[2:]):
            raise SkerryError("selection is not linear in the frequency, so no dominance describes it; use slope")
        if not self._mean_kappa:
            raise SkerryError("the effective selection is 0, so it has no dominance; use slope")
        return self._simplify(self._kappa[0] / (2 * self._mean_kappa))

    def among_many(self, result: sp.Expr) -> sp.Expr:
        """Return the leading term of a result as the only class grows, where its count is a symbol."""
        (count,) = self.chain.counts
        strength, rest = result.as_independent(*self.field.variables, as_Add=False)
        above, below = (sp.Poly(part, count) for part in sp.fraction(sp.together(rest)))
        return (
            strength * count ** (above.degree() - below.degree()) * self._simplify(self.field(above.LC() / below.LC()))
        )

    @_within_limits
    def diffusion(self) -> tuple[list[sp.Expr], sp.Expr]:
        """Return the coefficients of kappa in z, and the variance of z over z(1 - z) in a unit of T."""
        return [value.expression for value in self._kappa], (1 / self._memory).expression

    @_within_limits
    def slope(self, over_class: ClassSum) -> sp.Expr:
        """Return dQ/ds at s = 0, in the state over whose classes `over_class` sums."""
        return sp.Add(*(self._simplify(value) * self._mean(key, over_class) for key, value in self._dQ_ds.items()))

    def even_slope(self, z: sp.Expr | float) -> sp.Expr:
        """Return dQ/ds at s = 0, where every deme has the frequency z."""
        coefficients = self._in_uniform_state(self._dQ_ds)
        return z * (1 - z) * sp.Add(*(value.expression * z**k for k, value in enumerate(coefficients)))

    def _mean(self, pattern: Pattern, over_class: ClassSum) -> sp.Expr:
        """Average a pattern over all choices of different demes.

        The sums of `over_class` let a deme recur, so this goes by inclusion and exclusion.
        """
        mean = sp.S.One
        for node in {node for node, _ in pattern}:
            monomials = [powers for other, powers in pattern if other == node]
            total = sp.S.Zero
            for blocks in multiset_partitions(list(range(len(monomials)))):
                term = sp.S.One
                for block in blocks:
                    powers = [sum(column) for column in zip(*(monomials[k] for k in block), strict=True)]
                    monomial = sp.Lambda(self.chain.own, sp.Mul(*map(sp.Pow, self.chain.own, powers)))
                    term *= (-1) ** (len(block) - 1) * sp.factorial(len(block) - 1) * over_class(node, monomial)
                total += term
            mean *= total / sp.Mul(*(self.chain.counts[node] - k for k in range(len(monomials))))
        return mean
