"""The section on the Kramers-Moyal expansion: the Fokker-Planck equation, its drift A and its diffusion matrix B."""

from collections.abc import Iterator

import sympy as sp

from ....symbolic.expansion import index_form
from ..outline import Equation, Heading, Item, Outline, as_sentence


def expansion(outline: Outline) -> Iterator[Item]:
    model, equation = outline.model, outline.steps.equation
    yield Heading("Kramers--Moyal expansion")
    frequencies = "frequency $x$ of $A$" if model.D == 1 else r"frequencies $x_i = n_i/(\beta_i N)$"
    yield f"For large $N$, the density $p$ of the {frequencies} obeys the Fokker--Planck equation"
    yield [fokker_planck(model.clock.is_per_capita, sp.S.One if model.D == 1 else sp.Symbol("D"))]
    if model.clock.is_discrete:
        yield "where $t$ counts generations, $A$ is the mean change in one of them, and $B/N$ is its covariance."
    elif model.clock.counts_births:
        yield "where $t$ counts births."
    if outline.network and not model.types.frequency_dependent and model.D != 1:
        yield f"To {ordinal(equation.order)} order in $s$ the drift, and at $s = 0$ the diagonal matrix $B$, are"
        yield [
            Equation("general-A", "A_i", index_form.under_one_sum(equation.index_drift)),
            Equation("general-B", "B_{ii}", equation.index_diffusion),
        ]
    elif outline.lists_entries:
        wrapping = ", where the indices wrap round," if outline.torus else ""
        yield f"To {ordinal(equation.order)} order in $s$ the drift, and at $s = 0$ the noise{wrapping or ','} are"
        yield _for_this_model(outline)
    for note in equation.notes:
        yield as_sentence(note)


def ordinal(order: int) -> str:
    return ("zeroth", "first", "second", "third", "fourth", "fifth", "sixth")[order]


def fokker_planck(per_head: bool, variables: sp.Expr) -> Equation:
    right = index_form.fokker_planck(per_head, variables)
    if variables == 1:
        right = right.replace(lambda part: isinstance(part, sp.Sum), lambda total: total.function)
        right = right.xreplace({entry: sp.Dummy(entry.base.name) for entry in sp.ordered(right.atoms(sp.Indexed))})
    right = right.xreplace({sp.Symbol("p"): sp.Dummy("p")})  # which is ours, whatever a parameter is called
    return Equation("Fokker-Planck", r"\frac{\partial p}{\partial t}", right)


def _for_this_model(outline: Outline) -> list[Equation]:
    """A_i and B_ii for a deme of each class. On a network an event changes one deme, so B has no other entries."""
    equation = outline.steps.equation
    if outline.model.D == 1:
        plain = {equation.x[0]: sp.Symbol("x")}
        return [
            Equation("A-1", "A", equation.drift[0].xreplace(plain)),
            Equation("B-1", "B", equation.diffusion[0].xreplace(plain)),
        ]
    if not outline.network:
        return [*outline.vector("A", "A", equation.drift), Equation("B", "B", equation.diffusion)]
    drift = equation.by_class.coefficients(rank=1, order=equation.order)
    diffusion = equation.by_class.coefficients(rank=2, order=0)
    demes = [_deme_of_class(outline, a) for a in range(len(drift))]
    return [
        *(Equation(f"A-{a + 1}", f"A_{{{i}}}", drift[a], where) for a, (i, where) in enumerate(demes)),
        *(Equation(f"B-{a + 1}", f"B_{{{i},{i}}}", diffusion[a], where) for a, (i, where) in enumerate(demes)),
    ]


def _deme_of_class(outline: Outline, a: int) -> tuple[str, str]:
    """Its index, and the range that this runs over, if that needs saying. On a lattice it is a row and a column."""
    if outline.torus:
        return "ij"[: len(outline.torus)], ""
    first, last = map(outline.tex, index_form.ranges(outline.steps.system.counts)[a])
    return (first, "") if first == last else ("i", rf"{first} \le i \le {last}")
