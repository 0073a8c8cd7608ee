"""The model and its expansion, where a deme counts several kinds: reactions, and diploids."""

from collections.abc import Iterator, Mapping

import sympy as sp

from ...model.scheme import Scheme
from ...symbolic import index_form
from ...symbolic.expansion import coefficients
from .outline import Equation, Heading, Item, Outline, as_sentence


def reactions(outline: Outline, scheme: Scheme) -> Iterator[Item]:
    types = outline.steps.model.types
    yield "In each deme, the reactions and their rates are" if scheme.network else "The reactions and their rates are"
    yield [
        Equation(f"rate-{k}", rf"T({_side(outline, line.before)} \to {_side(outline, line.after)})", line.rate)
        for k, line in enumerate(scheme.reactions, 1)
    ]
    of_A, of_B = (
        sp.Add(*(copies * sp.Symbol(kind) for copies, kind in zip(allele.counted.tolist(), types.kinds, strict=False)))
        for allele in (types.A, types.B)
    )
    yield f"The copies of allele $A$ number ${outline.tex(of_A)}$, and those of $B$ number ${outline.tex(of_B)}$."
    if scheme.network:
        yield "A primed name is in deme $i$, and such a rate in deme $j$ is multiplied by the migration $m_{ij}$."


def _side(outline: Outline, numbers: Mapping[str, int]) -> str:
    terms = (outline.tex(number * sp.Symbol(name)) for name, number in numbers.items())
    return " + ".join(terms) or r"\emptyset"


def _of_genotypes() -> Iterator[Item]:
    """The mean and the covariance of a multinomial draw. Written out for a network, they would fill pages."""
    yield "Time counts generations. An offspring of deme $i$ has the genotype $k$ with the chance $P_{k\\,i}$, so"
    yield (
        r"\[ P_{k\,i} = \sum_j M_{ij}\, p_k(x_j), \quad A_{k\,i} = P_{k\,i} - x_{k\,i}, \quad "
        r"B_{k\,i,l\,i} = \frac{P_{k\,i}(\delta_{kl} - P_{l\,i})}{\beta_i}, \]"
    )
    yield "and the demes are drawn independently."


def expansion(outline: Outline) -> Iterator[Item]:
    steps, types = outline.steps, outline.steps.model.types
    yield Heading("Kramers--Moyal expansion")
    scale = r"the size $\beta_i N$ of its deme" if types.bounded else "$N$"
    yield f"Let each $x_i$ be a count over {scale}. To second order in $1/N$ their density obeys the"
    yield "Fokker--Planck equation"
    size = sp.S(types.per_node * steps.model.D)
    yield [Equation("Fokker-Planck", r"\frac{\partial p}{\partial t}", index_form.fokker_planck(True, size))]
    if steps.model.counts_generations:
        yield from _of_genotypes()
        return
    if not outline.lists_entries:
        return
    if len(types.names) > 1:
        yield f"An index is a type, and then the number of its {'deme' if steps.model.unfold is None else 'class'}."
    if any(count != 1 for count in steps.system.counts):
        yield "The formulas are for the mean over each class, where the demes of a class are alike."
    yield f"To order {steps.order} in $s$ the drift is"
    system, x = outline.system, outline.x
    drift = coefficients(system, x, rank=1, order=steps.order)
    yield from outline.abbreviated(outline.of_types("A", "A", [drift.get((k,), sp.S.Zero) for k in range(len(x))]))
    yield "and at $s = 0$ the symmetric matrix $B$ has the entries"
    noise = coefficients(system, x, rank=2, order=0)
    yield from outline.abbreviated(
        outline.of_pairs("B", "B", {key: noise[key] for key in sorted(noise) if key[0] <= key[1]})
    )
    for note in steps.equation.notes:
        yield as_sentence(note)
