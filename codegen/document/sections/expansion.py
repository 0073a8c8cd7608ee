"""The section on the Kramers-Moyal expansion: the Fokker-Planck equation, its drift term A and diffusion matrix B."""

from collections.abc import Iterator
from itertools import product

import sympy as sp

from ....symbolic.expansion import index_form
from ....symbolic.expansion.kramers_moyal import coefficients
from ..outline import Equation, Item, Outline, as_sentence, heading, ordinal


def expansion(outline: Outline) -> Iterator[Item]:
    yield heading("Kramers--Moyal expansion")
    yield f"For large $N$, the density $p$ of the {_variables(outline)} obeys the Fokker--Planck equation"
    yield [Equation("Fokker-Planck", r"\frac{\partial p}{\partial t}", _fokker_planck(outline))]
    if not outline.has_local_types:
        yield from _haploid_moments(outline)
    elif outline.model.clock.is_discrete:
        yield _genotype_moments(outline)
    elif outline.lists_entries:
        yield from _reaction_moments(outline)
    yield from map(as_sentence, outline.steps.equation.notes)


def _variables(outline: Outline) -> str:
    if not outline.has_local_types:
        return r"frequencies $x_i = n_i/(\beta_i N)$" if outline.has_demes else "frequency $x$ of $A$"
    if outline.model.types.bounded:
        return "frequencies $x$ of $AA$ and $Aa$"
    return "numbers divided by $N$, which we call $x$,"


def _fokker_planck(outline: Outline) -> sp.Expr:
    """Return the right side of the equation. With a single variable it has no sums and no indices."""
    model = outline.model
    variables = sp.Symbol("D") if outline.has_demes and not outline.has_local_types else model.types.per_node * model.D
    right = index_form.fokker_planck(model.clock.is_per_capita, sp.S(variables))
    if variables == 1:
        right = right.replace(lambda part: isinstance(part, sp.Sum), lambda total: total.function)
        right = right.xreplace({entry: sp.Dummy(entry.base.name) for entry in sp.ordered(right.atoms(sp.Indexed))})
    return right.xreplace({sp.Symbol("p"): sp.Dummy("p")})  # the density, even if a parameter is called p


# Haploids in demes of fixed size


def _haploid_moments(outline: Outline) -> Iterator[Item]:
    model, equation = outline.model, outline.steps.equation
    if model.clock.is_discrete:
        yield "where $t$ counts generations, $A$ is the mean change in one of them, and $B/N$ is its covariance."
    elif model.clock.counts_births:
        yield "where $t$ counts births."
    opening = f"To {ordinal(equation.order)} order in $s$ the drift term, and at $s = 0$ the"
    if outline.network and not model.types.frequency_dependent and outline.has_demes:
        yield f"{opening} diagonal diffusion matrix, are"
        yield [
            Equation("general-A", "A_i", index_form.under_one_sum(equation.index_drift)),
            Equation("general-B", "B_{ii}", equation.index_diffusion),
        ]
    elif outline.lists_entries:
        wrapping = " where the indices wrap round," if outline.torus else ""
        yield f"{opening} diffusion {'matrix' if outline.has_demes else 'coefficient'},{wrapping} are"
        yield _moments_by_class(outline)


def _moments_by_class(outline: Outline) -> list[Equation]:
    """Return A_i and B_ii for a deme of each class. On a network an event changes one deme, so B is diagonal."""
    equation = outline.steps.equation
    if not outline.has_demes:
        without_index = {equation.x[0]: sp.Symbol("x")}
        return [
            Equation("A-1", "A", equation.drift[0].xreplace(without_index)),
            Equation("B-1", "B", equation.diffusion[0].xreplace(without_index)),
        ]
    if not outline.network:
        return [*outline.vector("A", "A", equation.drift), Equation("B", "B", equation.diffusion)]
    drift = equation.by_class.coefficients(rank=1, order=equation.order)
    diffusion = equation.by_class.coefficients(rank=2, order=0)
    demes = [_index_of_class(outline, a) for a in range(len(drift))]
    return [
        *(Equation(f"A-{a + 1}", f"A_{{{i}}}", drift[a], where) for a, (i, where) in enumerate(demes)),
        *(Equation(f"B-{a + 1}", f"B_{{{i},{i}}}", diffusion[a], where) for a, (i, where) in enumerate(demes)),
    ]


def _index_of_class(outline: Outline, a: int) -> tuple[str, str]:
    """Return the index of a deme in a class, and its range if that needs saying. A lattice has two indices."""
    if outline.torus:
        return "ij"[: len(outline.torus)], ""
    first, last = map(outline.tex, index_form.ranges(outline.steps.system.counts)[a])
    return (first, "") if first == last else ("i", rf"{first} \le i \le {last}")


# Diploids


def _genotype_moments(outline: Outline) -> str:
    """Return the mean and the covariance of a multinomial sample. Written out for a network, they would fill pages."""
    if outline.has_demes:
        return (
            r"where $t$ counts generations. The offspring in deme $i$ are a multinomial sample, with the probability "
            r"$\bar{P}_k = \sum_j M_{ij} P_k$ for the genotype $k$, where $P_k$ is taken in deme $j$. So in deme $i$, "
            r"$A_k = \bar{P}_k - x_k$ and $B_{kl} = \bar{P}_k(\delta_{kl} - \bar{P}_l)/\beta_i$; between demes $B$ is "
            "zero."
        )
    beta = outline.system.beta[0]
    divisor = "" if beta == 1 else f"/({outline.tex(beta)})"
    return (
        r"where $t$ counts generations. The offspring are a multinomial sample, so $A_k = P_k - x_k$ and "
        rf"$B_{{kl}} = P_k(\delta_{{kl}} - P_l){divisor}$."
    )


# Reactions


def _reaction_moments(outline: Outline) -> Iterator[Item]:
    system, x, order = outline.system, outline.x, outline.steps.order
    if len(outline.model.types.names) > 1:
        yield f"A subscript gives a type and then its {'class' if outline.has_classes else 'deme'}."
    if outline.has_classes:
        yield "The formulas are for the mean over the demes of a class, when these are in the same state."
    yield f"To {ordinal(order)} order in $s$ the drift term is"
    drift = coefficients(system, x, rank=1, order=order)
    yield outline.vector_of_types(
        "A", "A", [_by_order_and_density(outline, drift.get((k,), sp.S.Zero), x[k]) for k in range(len(x))]
    )
    yield "and at $s = 0$ the diffusion matrix is"
    diffusion, pairs = coefficients(system, x, rank=2, order=0), product(range(len(x)), repeat=2)
    yield outline.matrix_of_types(
        "B", [_by_order_and_density(outline, diffusion.get(pair, sp.S.Zero), x[min(pair)]) for pair in pairs]
    )


def _by_order_and_density(outline: Outline, rate: sp.Expr, own_density: sp.Symbol) -> sp.Expr:
    """Return a moment in the form that all types have, so that parallel terms look alike.

    Each order in s is the type's own density times a per-capita rate, and then what the other types add.
    """
    parts: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(rate):
        coefficient, power_of_s = term.as_independent(*outline.model.s.free_symbols, as_Add=False)
        for part in sp.Add.make_args(coefficient):
            density = next((x for x in (own_density, *outline.x) if x in part.as_powers_dict()), sp.S.One)
            parts[power_of_s * density] = parts.get(power_of_s * density, sp.S.Zero) + part / density
    return sp.Add(*(factor * _collected(outline, rest) for factor, rest in parts.items()))


def _collected(outline: Outline, rate: sp.Expr) -> sp.Expr:
    """Return a rate as a polynomial in the densities, with any common factor in front.

    A search for the shortest form would give each type a different one.
    """
    if not rate.is_polynomial(*outline.x) or not rate.has(*outline.x):
        return outline.shortened(rate)
    polynomial = sp.Poly(rate, *outline.x)
    terms = (outline.shortened(value) * sp.Monomial(powers).as_expr(*outline.x) for powers, value in polynomial.terms())
    return sp.factor_terms(sp.Add(*terms))
