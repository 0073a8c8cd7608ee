"""The Wright-Fisher model, with selection within each deme of parents. The diploid one is that of fwdpy11 and SLiM."""

from typing import NamedTuple

import sympy as sp

from ..generations import Diploids, Generations, Haploids, Mutation


class Gamete(NamedTuple):
    """A random gamete, given by the probabilities that it carries A and that it carries B."""

    A: sp.Expr
    B: sp.Expr

    def after(self, mutation: Mutation) -> "Gamete":
        """Return this gamete after mutation."""
        return Gamete(
            A=self.A * (1 - mutation.to_B) + self.B * mutation.to_A,
            B=self.B * (1 - mutation.to_A) + self.A * mutation.to_B,
        )

    def with_another(self, other: "Gamete") -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """Return the probabilities of AA, Aa and aa, from the union of two independent gametes."""
        return self.A * other.A, self.A * other.B + self.B * other.A, self.B * other.B


def haploid(parents: Haploids) -> Gamete:
    """Return the probabilities that an offspring is A, and B. Its parent is drawn in proportion to fitness."""
    total_fitness = parents.fitness * parents.A + parents.B
    return Gamete(parents.fitness * parents.A / total_fitness, parents.B / total_fitness).after(parents.mutation)


def diploid(parents: Diploids) -> tuple[sp.Expr, ...]:
    """Return the probabilities that an offspring is AA, Aa and aa. Parents are drawn in proportion to fitness.

    An offspring is a clone with the probability `cloning`. Of the others, the fraction `selfing` is selfed. A clone has
    the two gene copies of its one parent, and a selfed offspring two gametes of it. For the rest two parents are drawn,
    which may be the same.
    """
    weights = [number * fitness for number, fitness in zip(parents.numbers, parents.fitness, strict=True)]
    is_parent = [weight / sp.Add(*weights) for weight in weights]

    def on_average(by_genotype: tuple[sp.Expr, ...]) -> sp.Expr:
        return sp.Add(*(probability * value for probability, value in zip(is_parent, by_genotype, strict=True)))

    frequencies_of_A = (sp.S.One, sp.S.Half, sp.S.Zero)
    gametes = [Gamete(frequency, 1 - frequency).after(parents.mutation) for frequency in frequencies_of_A]
    selfed = map(on_average, zip(*(gamete.with_another(gamete) for gamete in gametes), strict=True))
    pool = Gamete(*map(on_average, zip(*gametes, strict=True)))
    selfing, cloning = parents.selfing, parents.cloning
    sexual = [selfing * one + (1 - selfing) * two for one, two in zip(selfed, pool.with_another(pool), strict=True)]

    copy_of_A, _, copy_of_B = gametes
    copies = [(copy_of_A, copy_of_A), (copy_of_A, copy_of_B), (copy_of_B, copy_of_B)]
    cloned = map(on_average, zip(*(first.with_another(second) for first, second in copies), strict=True))
    return tuple(cloning * clone + (1 - cloning) * other for clone, other in zip(cloned, sexual, strict=True))


CYCLE = Generations(
    haploid=haploid,
    diploid=diploid,
    stories=(
        "Its parent is chosen in proportion to fitness.",
        "Its parents are chosen in proportion to fitness: one if it is selfed, and otherwise two, independently.",
    ),
)
