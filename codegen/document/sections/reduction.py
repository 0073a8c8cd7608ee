"""The section on the diffusion of the slow coordinate z. Its notation is in `symbolic/reduction/slow_diffusion.py`."""

from collections.abc import Iterator

import sympy as sp

from ....symbolic.expansion import index_form
from ....symbolic.expansion.kramers_moyal import Z
from ....symbolic.fixation import closed_forms
from ..outline import Equation, Heading, Item, Outline, inline

_S = sp.Symbol("s")
_LONGEST = 100  # symbols in an Ne that is written out


def reduction(outline: Outline) -> Iterator[Item]:
    slow = outline.steps.slow
    yield Heading("Reduced diffusion")
    if outline.model.D == 1:
        yield "A single population has no fast modes, so in the notation of Constable and McKane (2014), $z = x$."
    else:
        yield from _slow_subspace(outline)
    yield from _drift_and_noise(outline)
    if slow.slow_drift != 0:
        yield "Mutation adds to the drift the term" if slow.mutates else "The terms of order $1/N$ add to the drift"
        yield [Equation("slow-drift", r"\bar{A}_0(z)", slow.slow_drift)]
    if slow.order > 2:
        yield r"The higher orders $s^k z(1 - z) p_k(z)$ of the drift have"
        yield [Equation(f"p{k}", f"p_{{{k}}}(z)", slow.selection_at(k)) for k in range(3, slow.order + 1)]
    yield from _effective_size(outline)


def _slow_subspace(outline: Outline) -> Iterator[Item]:
    """The paper's drift, of second order, needs the subspace only to first order."""
    slow, u, y = outline.steps.slow, outline.letter("u"), outline.letter("y")
    coordinate = (
        "Following Constable and McKane (2014), we eliminate the fast modes. Once they have decayed, the state is "
        rf"given by $z = \sum_i {u}_i x_i$, where ${u}$ is"
    )
    if not outline.lists_entries:
        yield f"{coordinate} the left null vector of $H$ whose entries sum to 1."
        return
    yield f"{coordinate} the left null vector of $H$:"
    yield outline.named_vector("u", slow.weights)
    if any(value != 0 for value in slow.displacements):
        yield f"To first order, selection pulls the demes apart to ${{x_i = z + s {y}_i z(1 - z)}}$, with"
        yield outline.named_vector("y", slow.displacements)
    else:
        yield "To first order in $s$, all demes then have the same frequency, $x_i = z$."
    higher = range(2, slow.order + 1) if slow.order > 2 else ()
    shapes = {k: slow.shape(k) for k in higher if any(h != 0 for h in slow.shape(k))}
    if shapes:
        yield "The further terms $s^k h^{(k)}_i(z)$ of the slow subspace that are not zero have"
        yield [each for k, shape in shapes.items() for each in outline.vector(f"h{k}", f"h^{{({k})}}", shape)]


def _drift_and_noise(outline: Outline) -> Iterator[Item]:
    """Abar = z(1 - z) [s a1 + s**2 a2 z + s**2 a3 (1 - 2z)], and Bbar = 2 b1 z(1 - z)."""
    a1, a2, a3, b1 = outline.symbols("a1", "a2", "a3", "b1")
    drift = Z * (1 - Z) * closed_forms.selection(Z, _S, a1, a2, a3)
    yield "To second order in $s$, $z$ obeys a Fokker--Planck equation of the same form, with the drift and noise"
    yield [Equation("drift", r"\bar{A}(z)", drift), Equation("noise", r"\bar{B}(z)", 2 * b1 * Z * (1 - Z))]
    yield "The coefficients are"
    values = outline.steps.slow.coefficients
    yield [outline.coefficient(name, value) for name, value in values.items() if name != "r_N"]


def _effective_size(outline: Outline) -> Iterator[Item]:
    """The Moran deme is the yardstick that defines Ne, unless whole generations are drawn."""
    slow, b1 = outline.steps.slow, outline.symbol("b1")
    if slow.has_Ne:
        yield from effective_size(outline, "Wright--Fisher" if outline.model.clock.is_discrete else "Moran")
    if outline.model.D != 1 and outline.model.setting and slow.has_Ne:
        definition = index_form.timescale(b1, 1 if outline.model.clock.is_discrete else None)
        yield (
            "This is $r_N^2$ times the total size, where ",
            inline("r_N-definition", definition, "r_N"),
            ":",
        )
        yield [outline.coefficient("r_N", slow.coefficients["r_N"])]


def effective_size(outline: Outline, ideal: str) -> Iterator[Item]:
    """In terms of b1, and then with its value, unless that is long."""
    slow = outline.steps.slow
    in_b1, value = (outline.polished(slow.effective_size(b1)) for b1 in (outline.symbol("b1"), slow.coefficients["b1"]))
    opening = f"Per generation, $z$ gains as much variance as in a single {ideal} population of size"
    if outline.length(value) > _LONGEST:
        yield from (opening, [Equation("Ne", outline.tex(outline.symbol("Ne")), in_b1)])
    else:
        yield (f"{opening} ", inline("Ne-in-b1", in_b1), ", which is")
        yield [Equation("Ne", outline.tex(outline.symbol("Ne")), value)]
