"""The sections on the diffusion of the slow coordinate z, and on its first correction.

The notation is that of `symbolic/slow_diffusion.py` and `symbolic/refined.py`.
"""

from collections.abc import Iterator

import sympy as sp

from ...model.errors import SkerryError
from ...symbolic import closed_forms, index_form, refined
from ...symbolic.expansion import Z
from .outline import Equation, Heading, Item, Outline

_S = sp.Symbol("s")


def reduction(outline: Outline) -> Iterator[Item]:
    slow = outline.steps.slow
    yield Heading("Reduced diffusion")
    yield from _drift_and_noise(outline)
    yield from _coefficients(outline)
    if slow.has_Ne:
        yield from _effective_size(outline)
    if slow.slow_drift != 0:
        yield from _slow_drift(outline)
    if slow.order > 2:
        yield from _higher_orders(outline)
    if outline.lists_entries:
        yield from _slow_subspace(outline)


def _drift_and_noise(outline: Outline) -> Iterator[Item]:
    """Abar = z(1 - z) [s a1 + s**2 a2 z + s**2 a3 (1 - 2z)], and Bbar = 2 b1 z(1 - z)."""
    a1, a2, a3, b1 = outline.symbols("a1", "a2", "a3", "b1")
    drift = Z * (1 - Z) * closed_forms.selection(Z, _S, a1, a2, a3)
    noise = 2 * b1 * Z * (1 - Z)
    yield r"The slow coordinate is $z = \sum_i u_i x_i$, where $u$ is the left null vector of $H$."
    yield "On the slow subspace its drift and noise are"
    yield [Equation("drift", r"\bar{A}(z)", drift), Equation("noise", r"\bar{B}(z)", noise)]


def _coefficients(outline: Outline) -> Iterator[Item]:
    coefficients, abbreviations = outline.steps.slow.abbreviated
    ploidy = 1 if outline.steps.model.counts_generations else None
    timescale = Equation("r_N-definition", "r_N", index_form.timescale(outline.symbol("b1"), ploidy))
    yield ("to second order in $s$. With ", timescale, ", the coefficients are")
    yield [outline.coefficient(name, value) for name, value in coefficients.items()]
    yield from outline.where(abbreviations.definitions.items())


def _effective_size(outline: Outline) -> Iterator[Item]:
    """The Moran deme is the yardstick that defines Ne, unless whole generations are drawn."""
    Ne = outline.steps.slow.effective_size(outline.symbol("b1"))
    ideal = "Wright--Fisher" if outline.steps.model.counts_generations else "Moran"
    yield f"Per generation, $z$ drifts as in one {ideal} deme of the size"
    yield from outline.abbreviated([Equation("Ne", r"N_{\mathrm{e}}", Ne)])


def _slow_drift(outline: Outline) -> Iterator[Item]:
    slow = outline.steps.slow
    yield "Mutation adds to the drift" if slow.mutates else "The terms of order $1/N$ add to the drift"
    yield from outline.abbreviated([Equation("slow-drift", r"\bar{A}_0(z)", slow.slow_drift)])


def _higher_orders(outline: Outline) -> Iterator[Item]:
    slow = outline.steps.slow
    yield r"The higher orders $s^k z(1 - z) p_k(z)$ of the drift have"
    equations = [Equation(f"p{k}", f"p_{{{k}}}(z)", slow.selection_at(k)) for k in range(3, slow.order + 1)]
    yield from outline.abbreviated(equations)


def _slow_subspace(outline: Outline) -> Iterator[Item]:
    slow = outline.steps.slow
    # The paper's drift, of second order, needs the subspace only to first order.
    highest_order = 1 if slow.order == 2 else slow.order
    yield r"The weights, and the slow subspace $x_i = z + \sum_k s^k h^{(k)}_i(z)$, are"
    equations = outline.vector("u", "u", slow.weights)
    for k in range(1, highest_order + 1):
        equations += outline.vector(f"h{k}", f"h^{{({k})}}", slow.shape(k))
    yield from outline.abbreviated(outline.without_tautologies(equations))


def refinement(outline: Outline) -> Iterator[Item]:
    coefficients = outline.steps.correction.coefficients
    b1, b2 = outline.symbols("b1", "b2")
    b3 = outline.symbol("b3") if "b3" in coefficients else sp.S.Zero
    yield Heading("Refined reduction")
    yield from _conserved_coordinate(outline)
    yield r"The drift of $\phi$ is that of $z$, and its noise is"
    yield [Equation("refined-noise", r"\bar{B}(z)", refined.noise(_S, b1, b2, b3))]
    yield from outline.abbreviated([outline.coefficient(name, value) for name, value in coefficients.items()])
    yield from _corrected_probability(outline, b1, b2, b3)


def _conserved_coordinate(outline: Outline) -> Iterator[Item]:
    """phi = z + s phi_1, in the mean and the variance of x over each class."""
    counts = outline.steps.system.counts
    has_classes = any(count != 1 for count in counts)
    numbers = range(1, len(counts) + 1)
    mean = "xbar" if has_classes else "x"
    means = [sp.Symbol(f"{mean}{a}") for a in numbers]
    variances = [sp.Symbol(f"V{a}") for a in numbers]
    try:
        phi = outline.steps.correction.coordinate(means, variances)
    except SkerryError:
        if not outline.torus:
            raise
        yield r"To first order in $s$ the fast flow conserves not $z$ but a $\phi(x)$, which has no closed form here."
        return
    yield r"To first order in $s$ the fast flow conserves not $z$ but"
    yield from outline.abbreviated([Equation("phi", r"\phi(x)", phi)])
    if outline.torus:
        yield from _variance_on_a_torus()
    elif has_classes:
        yield r"Here $\bar{x}_a$ and $V_a$ are the mean and the variance of $x_i$ over the demes of the $a$th kind."


def _variance_on_a_torus() -> Iterator[Item]:
    """Each Fourier mode decays at its own rate, so V_1 weights it by that: the sum of |xhat_k|**2/lambda_k."""
    k, D = sp.symbols("k D")
    amplitude = sp.IndexedBase("xhat")[k]
    eigenvalue = sp.IndexedBase("lamda")[k]
    V = sp.Sum(abs(amplitude) ** 2 / eigenvalue, (k, 1, D - 1))
    yield ("Here ", Equation("V", "V_1", V), r", over the Fourier modes $\hat{x}_k$ of $x$,")
    yield r"scaled so that $\hat{x}_0$ is the mean."


def _corrected_probability(outline: Outline, b1: sp.Expr, b2: sp.Expr, b3: sp.Expr) -> Iterator[Item]:
    """Q depends only on drift over noise, so a change of a2 and a3 makes up for that of the noise."""
    steps = outline.steps
    a1, a2, a3 = outline.symbols("a1", "a2", "a3")
    new_a2, new_a3 = refined.corrected(a1, a2, a3, b1, b2, b3)
    yield r"To this order $Q$ keeps its form, with $z_0 = \phi(x)$ and"
    if new_a2 != a2:
        yield (Equation("refined-a2", "", new_a2), f" in place of ${outline.tex(a2)}$ and")
    yield (Equation("refined-a3", "", new_a3), f" in place of ${outline.tex(a3)}$.")
    if steps.slow.in_full["a1"] != 0 and steps.model.D != 1:
        yield (
            rf"This leaves out terms of the same order in proportion to ${outline.tex(a1)}$, which arise because "
            "the noise changes as the demes part."
        )
