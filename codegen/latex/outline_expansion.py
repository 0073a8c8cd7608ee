"""The section on the Kramers-Moyal expansion: the Fokker-Planck equation, its drift A and its diffusion matrix B."""

from collections.abc import Iterator

from ...symbolic import index_form
from ...symbolic.expansion import coefficients
from .outline import Equation, Heading, Item, Outline, as_sentence


def expansion(outline: Outline) -> Iterator[Item]:
    yield Heading("Kramers--Moyal expansion")
    yield r"With $x_i = n_i/(\beta_i N)$, the master equation to second order in $1/N$ is the"
    yield "Fokker--Planck equation"
    yield [
        Equation(
            "Fokker-Planck", r"\frac{\partial p}{\partial t}", index_form.fokker_planck(outline.steps.model.per_head)
        )
    ]
    if outline.steps.model.counts_generations:
        yield "Time counts generations. $A$ is the mean change in one of them, and $B/N$ its covariance."
    if outline.network and not outline.network.types.frequency_dependent:
        yield from _on_any_network(outline)
    is_said = outline.steps.model.counts_generations and not outline.steps.model.types.frequency_dependent
    if outline.lists_entries and not is_said:
        yield from _for_this_model(outline)


def _on_any_network(outline: Outline) -> Iterator[Item]:
    equation = outline.steps.equation
    yield f"On any network $B$ is diagonal, and up to $s^{{{equation.order}}}$ in the drift"
    yield [
        Equation("general-A", "A_i", equation.index_drift),
        Equation("general-B", "B_{ii}", equation.index_diffusion),
    ]


def _for_this_model(outline: Outline) -> Iterator[Item]:
    yield "For this model, where indices wrap round" if outline.torus else "For this model"
    yield _of_network(outline) if outline.network else _of_process(outline)
    for note in outline.steps.equation.notes:
        yield as_sentence(note)


def _of_network(outline: Outline) -> list[Equation]:
    """A_i and B_ii for a deme of each class. An event changes only one deme, so B has no other entries."""
    equation = outline.steps.equation
    drift = equation.by_class.coefficients(rank=1, order=equation.order)
    diffusion = equation.by_class.coefficients(rank=2, order=0)
    if len(outline.torus) == 2:
        # A lattice is one class, whose demes go by their row i and their column j.
        return [Equation("A-1", "A_{ij}", drift[0]), Equation("B-1", "B_{ij,ij}", diffusion[0])]
    diagonal = [outline.diagonal_entry("B", a, value, label="B") for a, value in enumerate(diffusion)]
    return outline.vector("A", "A", drift) + diagonal


def _of_process(outline: Outline) -> list[Equation]:
    """A_i, and the upper triangle of B, which is symmetric. A jump may change several demes at once."""
    equation = outline.steps.equation
    equations = outline.vector("A", "A", equation.drift)
    diffusion = coefficients(equation.system, equation.x, rank=2, order=0)
    for (a, b), value in diffusion.items():
        if a == b:
            equations.append(outline.diagonal_entry("B", a, value))
        elif a < b:
            equations.append(outline.off_diagonal_entry("B", a, b, value))
    return equations
