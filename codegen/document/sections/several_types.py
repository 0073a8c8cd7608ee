"""The model and its expansion, where a deme counts several kinds: reactions, and diploids."""

from collections.abc import Iterator, Mapping
from itertools import product

import sympy as sp

from ....model.parts.scheme import Scheme
from ....symbolic.expansion.kramers_moyal import coefficients
from ..outline import Equation, Heading, Item, Outline, as_sentence
from .expansion import fokker_planck, ordinal


def reactions(outline: Outline, scheme: Scheme) -> Iterator[Item]:
    types = outline.model.types
    kinds = in_words([f"${outline.tex(sp.Symbol(kind))}$" for kind in types.local_names])
    holder = "Each deme" if scheme.network else "The population"
    yield f"{holder} holds individuals of the types {kinds}, and these symbols also stand for their numbers."
    of_A, of_B = (
        sp.Add(
            *(
                copies * sp.Symbol(kind)
                for copies, kind in zip(allele.counted.tolist(), types.local_names, strict=False)
            )
        )
        for allele in (types.A, types.B)
    )
    yield f"There are ${outline.tex(of_A)}$ copies of allele $A$ and ${outline.tex(of_B)}$ of allele $B$."
    yield "The numbers change in continuous time, by reactions with the rates"
    yield [
        Equation(
            f"rate-{k}", rf"\mathcal{{T}}({_side(outline, line.before)} \to {_side(outline, line.after)})", line.rate
        )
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
    if outline.model.clock.is_discrete:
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
    drift = coefficients(system, x, rank=1, order=order)
    yield outline.of_types("A", "A", [_arranged(outline, drift.get((k,), sp.S.Zero), x[k]) for k in range(len(x))])
    yield "and at $s = 0$ the noise is"
    noise, pairs = coefficients(system, x, rank=2, order=0), product(range(len(x)), repeat=2)
    yield outline.matrix_of_types("B", [_arranged(outline, noise.get(pair, sp.S.Zero), x[min(pair)]) for pair in pairs])


def _arranged(outline: Outline, rate: sp.Expr, own: sp.Symbol) -> sp.Expr:
    """All types in one form: for each order in s, its own density times a rate per head, and then what others add."""
    parts: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(rate):
        of_one_order, power_of_s = term.as_independent(*outline.model.s.free_symbols, as_Add=False)
        for part in sp.Add.make_args(of_one_order):
            density = next((x for x in (own, *outline.x) if x in part.as_powers_dict()), sp.S.One)
            parts[power_of_s * density] = parts.get(power_of_s * density, sp.S.Zero) + part / density
    return sp.Add(*(factor * _multiplied_out(outline, rest) for factor, rest in parts.items()))


def _multiplied_out(outline: Outline, rate: sp.Expr) -> sp.Expr:
    """With what its terms share in front. A search for the shortest form would give each type another."""
    if not rate.is_polynomial(*outline.x) or not rate.has(*outline.x):
        return outline.polished(rate)
    polynomial = sp.Poly(rate, *outline.x)
    terms = (outline.polished(value) * sp.Monomial(powers).as_expr(*outline.x) for powers, value in polynomial.terms())
    return sp.factor_terms(sp.Add(*terms))
