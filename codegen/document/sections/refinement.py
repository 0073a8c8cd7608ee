"""The section on the first correction to the reduction. The notation is that of `symbolic/finite_size/refined.py`."""

from collections.abc import Iterator
from itertools import count

import sympy as sp

from ....model.errors import SkerryError
from ....symbolic.expansion.kramers_moyal import Z
from ....symbolic.finite_size import refined
from ....symbolic.finite_size.refined import Parts, Phi1
from ..outline import Equation, Item, Outline, S, heading, inline

_MAX_B2 = 60  # symbols in a b2 that is written out


def refinement(outline: Outline) -> Iterator[Item]:
    coefficients = outline.steps.correction.coefficients
    b1, b2 = outline.symbols("b1", "b2")
    b3 = outline.symbol("b3") if "b3" in coefficients else sp.S.Zero
    in_parts = b3 == 0 and outline.lists_entries and not outline.torus and _is_long(outline, coefficients["b2"])
    yield heading("Refined reduction")
    if not outline.has_demes:
        yield "To first order in $s$ the diffusion coefficient is"
    else:
        yield from _conserved_coordinate(outline, in_parts)
        yield r"The drift term of $\phi$ is that of $z$, and its diffusion coefficient is"
    yield [Equation("refined-noise", r"\bar{B}(z)", refined.corrected_diffusion(S, b1, b2, b3))]
    if in_parts:
        yield "where, in terms of ${}$, ${}$ and ${}$,".format(*map(outline.letter, Parts._fields))
        yield [outline.coefficient("b2", _b2_in_parts(outline))]
    else:
        yield "where"
        yield [outline.coefficient(name, value) for name, value in coefficients.items()]
    yield from _corrected_probability(outline, b1, b2, b3)


def _is_long(outline: Outline, b2: sp.Expr) -> bool:
    return outline.length(b2) > _MAX_B2 or bool(b2.free_symbols & outline.steps.work.stages.keys())


def _b2_in_parts(outline: Outline) -> sp.Expr:
    """Return b2 in the symbols for the reproductive values u, the displacements y and the gradient w."""

    def entries(letter: str, values: list[sp.Expr]) -> list[sp.Expr]:
        return [x if x.is_Rational else outline.entry(letter, a) for a, x in enumerate(values, 1)]

    correction = outline.steps.correction
    return correction.b2_in_terms_of(Parts(*map(entries, Parts._fields, correction.parts)))


def _conserved_coordinate(outline: Outline, in_parts: bool) -> Iterator[Item]:
    """Yield phi = z + s phi_1, in the mean and the variance of x over each class."""
    correction, counts = outline.steps.correction, outline.steps.system.counts
    means = [sp.Symbol(f"x{a}" if demes == 1 else f"xbar{a}") for a, demes in enumerate(counts, 1)]
    variances = [sp.Symbol(f"V{a}") for a in range(1, len(counts) + 1)]
    opening = "The fast dynamics conserve $z$ only at $s = 0$. To first order in $s$ they conserve"
    try:
        phi1 = correction.phi1
    except SkerryError:
        if not outline.torus:
            raise
        yield rf"{opening} a function $\phi(x)$, which has no closed form here."
        return
    named: list[Equation] = []
    if in_parts:
        phi1, named = _with_named_coefficients(outline, phi1)
    yield opening
    yield [Equation("phi", r"\phi(x)", correction.coordinate(phi1, means, variances))]
    if outline.torus:
        yield from _variance_on_a_torus()
    elif len(counts) == 1:
        yield "where $V_1$ is the variance of the $x_i$ among the demes."
    elif outline.has_classes:
        yield r"where $\bar{x}_a$ and $V_a$ are the mean and the variance of the $x_i$ in class $a$."
    if named:
        w = outline.letter("w")
        yield rf"Here ${w}_i(1 - 2z)$ is the order $s$ of $\partial\phi/\partial x_i$ where all $x_i = z$, and"
        yield named


def _with_named_coefficients(outline: Outline, phi1: Phi1) -> tuple[Phi1, list[Equation]]:
    """Return phi_1 with names for its coefficients, and their definitions.

    The linear ones are (1 - 2z) times the w of a whole class, and the others are q1, q2, ... in turn.
    """
    w, numbers = outline.steps.correction.parts.w, count(1)
    definitions = list(outline.named_vector("w", w))

    def named(value: sp.Expr) -> sp.Expr:
        if value.is_Rational:
            return value
        name = outline.entry("q", next(numbers))
        definitions.append(outline.definition(name, value))
        return name

    def linear(a: int, value: sp.Expr) -> sp.Expr:
        if value.xreplace({Z: sp.S.Half}) != 0 or w[a].is_Rational:
            return value
        return outline.steps.system.counts[a] * outline.entry("w", a + 1) * (1 - 2 * Z)

    in_names = Phi1(
        linear=[linear(a, value) for a, value in enumerate(phi1.linear)],
        quadratic=list(map(named, phi1.quadratic)),
        within=list(map(named, phi1.within)),
    )
    return in_names, definitions


def _variance_on_a_torus() -> Iterator[Item]:
    """Yield V_1, the sum of |xhat_k|**2/lambda_k, which weights each Fourier mode by its decay time."""
    k, D = sp.symbols("k D")
    amplitude = sp.IndexedBase("xhat")[k]
    eigenvalue = sp.IndexedBase("lamda")[k]
    V = sp.Sum(abs(amplitude) ** 2 / eigenvalue, (k, 1, D - 1))
    yield ("where ", inline("V", V, "V_1"), r" runs over the Fourier modes $\hat{x}_k$ of $x$,")
    yield r"scaled so that $\hat{x}_0$ is the mean."


def _corrected_probability(outline: Outline, b1: sp.Expr, b2: sp.Expr, b3: sp.Expr) -> Iterator[Item]:
    """Yield the corrected a2 and a3. Q depends only on Abar/Bbar, so they make up for the change in Bbar."""
    a1, a2, a3 = outline.symbols("a1", "a2", "a3")
    new_a2, new_a3 = refined.corrected(a1, a2, a3, b1, b2, b3)
    yield "To this order $Q$ keeps its form, with" + (r" $z_0 = \phi(x)$ and with" if outline.has_demes else "")
    if new_a2 != a2:
        yield (inline("refined-a2", new_a2), f" in place of ${outline.tex(a2)}$ and")
    yield (inline("refined-a3", new_a3), f" in place of ${outline.tex(a3)}$.")
    if outline.steps.slow.coefficients["a1"] != 0 and outline.has_demes:
        yield (
            rf"This leaves out terms of the same order in proportion to ${outline.tex(a1)}$, which arise because "
            "the diffusion coefficient changes as the demes diverge."
        )
