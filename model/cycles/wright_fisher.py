"""The Wright-Fisher model, with selection within each deme of parents. The diploid one is that of fwdpy11 and SLiM."""

from typing import NamedTuple

import sympy as sp

from ..generations import Diploids, Generations, Haploids, Mutation


class Gamete(NamedTuple):
    """The chances that it carries A, and B."""

    A: sp.Expr
    B: sp.Expr

    def after(self, mutation: Mutation) -> "Gamete":
        return Gamete(
            A=self.A * (1 - mutation.to_B) + self.B * mutation.to_A,
            B=self.B * (1 - mutation.to_A) + self.A * mutation.to_B,
        )

    def with_another(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """The chances of AA, Aa and aa, from two such gametes that are independent."""
        return self.A**2, 2 * self.A * self.B, self.B**2


def haploid(parents: Haploids) -> Gamete:
    """The parent is drawn by fitness."""
    total_fitness = parents.fitness * parents.A + parents.B
    return Gamete(parents.fitness * parents.A / total_fitness, parents.B / total_fitness).after(parents.mutation)


def diploid(parents: Diploids) -> tuple[sp.Expr, ...]:
    """One parent gives both gametes, with the chance `selfing`. Otherwise two are drawn, which may be the same."""
    weights = [number * fitness for number, fitness in zip(parents.numbers, parents.fitness, strict=True)]
    is_parent = [weight / sp.Add(*weights) for weight in weights]

    def on_average(by_genotype: tuple[sp.Expr, ...]) -> sp.Expr:
        return sp.Add(*(chance * value for chance, value in zip(is_parent, by_genotype, strict=True)))

    shares_of_A = (sp.S.One, sp.S.Half, sp.S.Zero)
    gametes = [Gamete(share, 1 - share).after(parents.mutation) for share in shares_of_A]
    selfed = map(on_average, zip(*(gamete.with_another() for gamete in gametes), strict=True))
    outcrossed = Gamete(*map(on_average, zip(*gametes, strict=True))).with_another()
    selfing = parents.selfing
    return tuple(selfing * one + (1 - selfing) * two for one, two in zip(selfed, outcrossed, strict=True))


CYCLE = Generations(
    haploid=haploid,
    diploid=diploid,
    stories=(
        "Its parent is chosen in proportion to fitness.",
        "Its parents are chosen in proportion to fitness: one if it is selfed, and otherwise two, independently.",
    ),
)
