"""The model and its expansion, where a deme counts several kinds: reactions, and diploids."""

from collections.abc import Iterator, Mapping
from itertools import product

import sympy as sp

from ...model.scheme import Scheme
from ...symbolic.algebra.tidy import size
from ...symbolic.expansion import coefficients
from .outline import Equation, Heading, Item, Outline, as_sentence
from .outline_expansion import fokker_planck, ordinal


def reactions(outline: Outline, scheme: Scheme) -> Iterator[Item]:
    types = outline.model.types
    kinds = in_words([f"${outline.tex(sp.Symbol(kind))}$" for kind in types.kinds])
    holder = "Each deme" if scheme.network else "The population"
    yield f"{holder} holds individuals of the types {kinds}, and these symbols also stand for their numbers."
    of_A, of_B = (
        sp.Add(*(copies * sp.Symbol(kind) for copies, kind in zip(allele.counted.tolist(), types.kinds, strict=False)))
        for allele in (types.A, types.B)
    )
    yield f"There are ${outline.tex(of_A)}$ copies of allele $A$ and ${outline.tex(of_B)}$ of allele $B$."
    yield "The numbers change in continuous time, by reactions with the rates"
    yield [
        Equation(f"rate-{k}", rf"T({_side(outline, line.before)} \to {_side(outline, line.after)})", line.rate)
        for k, line in enumerate(scheme.reactions, 1)
    ]
    if any(line.is_along_links for line in scheme.reactions):
        yield "A primed symbol refers to a destination $i$, and in deme $j$ such a rate is multiplied by $m_{ij}$."
    yield "We assume that the numbers are of order $N$, which is large, and that the selection $s$ is weak."


def in_words(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def _side(outline: Outline, numbers: Mapping[str, int]) -> str:
    terms = (outline.tex(number * sp.Symbol(name)) for name, number in numbers.items())
    return " + ".join(terms) or r"\emptyset"


def _of_genotypes(outline: Outline) -> Iterator[Item]:
    """The mean and the covariance of a multinomial draw. Written out for a network, they would fill pages."""
    if outline.model.D == 1:
        yield r"where $t$ counts generations. The offspring are a multinomial sample, so $A_k = P_k - x_k$ and"
        beta = outline.system.beta[0]
        yield r"$B_{kl} = P_k(\delta_{kl} - P_l)" + ("$." if beta == 1 else f"/({outline.tex(beta)})$.")
        return
    yield (
        r"where $t$ counts generations. The offspring in deme $i$ are a multinomial sample, with the probability "
        r"$\bar{P}_k = \sum_j M_{ij} P_k$ for the genotype $k$, where $P_k$ is taken in deme $j$. So in deme $i$, "
        r"$A_k = \bar{P}_k - x_k$ and $B_{kl} = \bar{P}_k(\delta_{kl} - \bar{P}_l)/\beta_i$; between demes $B$ is zero."
    )


def expansion(outline: Outline) -> Iterator[Item]:
    steps, types = outline.steps, outline.model.types
    yield Heading("Kramers--Moyal expansion")
    variables = "frequencies $x$ of $AA$ and $Aa$" if types.bounded else "numbers divided by $N$, which we call $x$,"
    yield f"For large $N$, the density $p$ of the {variables} obeys the Fokker--Planck equation"
    yield [fokker_planck(per_head=True, variables=sp.S(types.per_node * outline.model.D))]
    if outline.model.counts_generations:
        yield from _of_genotypes(outline)
    elif outline.lists_entries:
        yield from _of_reactions(outline)
        yield from map(as_sentence, steps.equation.notes)


def _of_reactions(outline: Outline) -> Iterator[Item]:
    system, x, order = outline.system, outline.x, outline.steps.order
    if len(outline.model.types.names) > 1:
        yield f"A subscript gives a type and then its {'class' if outline.has_classes else 'deme'}."
    if outline.has_classes:
        yield "The formulas are for the mean over the demes of a class, when these are in the same state."
    yield f"To {ordinal(order)} order in $s$ the drift is"
    drift, tidy = coefficients(system, x, rank=1, order=order), outline.short_forms().tidy
    entries = [drift.get((k,), sp.S.Zero) for k in range(len(x))]
    yield (outline.of_types("A", "A", [min(entry, tidy(entry), key=size) for entry in entries]))
    yield "and at $s = 0$ the noise is"
    noise, pairs = coefficients(system, x, rank=2, order=0), product(range(len(x)), repeat=2)
    yield outline.matrix_of_types("B", [outline.polished(noise.get(pair, sp.S.Zero)) for pair in pairs])
