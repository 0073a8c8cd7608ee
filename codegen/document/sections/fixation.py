"""The sections on the fixation probability Q and the mean absorption time T.

The formulas come from `symbolic/fixation/`. Where the coefficients are constants, the drift term to second order is
Abar = s z(1 - z)(k1 - s k2 z), and the diffusion coefficient is Bbar = 2 b1 z(1 - z) (Constable and McKane 2014).
"""

from collections.abc import Iterator

import sympy as sp

from ....symbolic.algebra.decimals import long_numbers
from ....symbolic.algebra.simplify import size
from ....symbolic.expansion.kramers_moyal import Z
from ....symbolic.fixation import backward, closed_forms
from ....symbolic.fixation.closed_forms import Z0
from ....symbolic.fixation.short_forms import BackwardEquations, ShortForms
from ....symbolic.reduction import dropped_selection, effective_parameters
from ..outline import Equation, Item, N, Outline, Row, S, as_sentence, heading, inline, ordinal

# Sizes, in symbols.
_MAX_COEFFICIENTS = 45  # of a1, a2, a3 and b1 together, if their values are put into Q and T
_MAX_K1_AND_K2 = 6  # of k1 and k2 together, if they are put into l(z)
_MAX_CLOSED_FORM = 150  # of a closed form that is worth printing

# Functions that one equation of the document defines, and others use by name.
_ABAR, BBAR, _PHI, _Q = map(sp.Function, ("Abar", "Bbar", "Phi", "Q"))


def fixation(outline: Outline) -> Iterator[Item]:
    """Yield Q and T as integrals, and then their closed forms. With constant coefficients each order in s has one."""
    slow = outline.steps.slow
    yield from map(as_sentence, dropped_selection.notes(slow))
    yield from _probability_as_integral(outline)
    yield from _probability_by_order(outline) if slow.is_standard else _general_closed_probability(outline)
    yield from _time_as_integral(outline)
    yield from _time_by_order(outline) if slow.is_standard else _general_closed_time(outline)


def potential(outline: Outline, lower: sp.Expr) -> sp.Expr:
    """Return Phi(z), the integral of 2N Abar/Bbar from `lower` to z."""
    y = outline.symbol("y")
    return 2 * N * sp.Integral(_ABAR(y) / BBAR(y), (y, lower, Z))


def coefficients(outline: Outline) -> dict[str, sp.Expr]:
    """Return N, s, and those of a1, a2, a3 and b1 that exist: their values if all are short, or else their symbols."""
    values = {name: value for name, value in outline.steps.slow.coefficients.items() if name != "r_N"}
    if outline.length(*values.values()) <= _MAX_COEFFICIENTS and not long_numbers(sp.Tuple(*values.values())):
        return values | {"N": outline.model.N, "s": outline.model.s}
    return {name: value if value == 0 else outline.symbol(name) for name, value in values.items()} | {"N": N, "s": S}


def _first_order(outline: Outline) -> BackwardEquations:
    values = coefficients(outline)
    scale, b1 = outline.model.clock.for_time_formulas(values["N"], values["b1"])
    return BackwardEquations.polynomial(sp.S(scale), b1, values["s"] * values["a1"])


# The fixation probability


def _probability_as_integral(outline: Outline) -> Iterator[Item]:
    yield heading("Fixation probability")
    yield "In terms of"
    Q = backward.integral_probability(Z0, _PHI, outline.symbol("y"))
    yield Row(
        [Equation("Phi", r"\Phi(z)", potential(outline, sp.S.Zero)), outline.coefficient("S", _total_scale(outline))]
    )
    yield "the backward equation gives the probability that $A$ fixes from the initial frequency $z_0$ as"
    yield [Equation("Q", "Q(z_0)", Q.xreplace({_total_scale(outline): outline.symbol("S")}))]


def _total_scale(outline: Outline) -> sp.Expr:
    """Return S, the integral of the scale density exp(-Phi) from 0 to 1."""
    return backward.total_scale(_PHI, outline.symbol("y"))


def _probability_by_order(outline: Outline) -> Iterator[Item]:
    first = _first_order(outline)
    if first.p:
        yield "A neutral allele has $Q(z_0) = z_0$. To first order in $s$,"
        yield [Equation("Q-first-order", "Q(z_0)", backward.linear_probability(Z0, outline.shortened(first.slope)))]
    else:
        yield "To first order in $s$ the drift term vanishes, and $Q(z_0) = z_0$."
    values = coefficients(outline)
    if values["s"] != 0 and (values.get("a2", 0), values.get("a3", 0)) != (0, 0):
        yield from _probability_at_second_order(outline, first.scale)


def k1_and_k2(outline: Outline) -> tuple[sp.Expr, sp.Expr]:
    """Return k1 and k2, in the values or the symbols that `coefficients` gives."""
    values, forms = coefficients(outline), outline.short_forms()
    k1, k2 = closed_forms.compact(*(values[name] for name in ("s", "a1", "a2", "a3")))
    return forms.simplified(k1), forms.simplified(k2)


def _probability_at_second_order(outline: Outline, scale: sp.Expr) -> Iterator[Item]:
    """Yield Q for a quadratic Phi: a ratio of error functions of l(z), erfi or erfc by the sign of k2."""
    names, values = outline.symbols("k1", "k2"), k1_and_k2(outline)
    direction = effective_parameters.sign_of_k2(outline.steps.slow)
    s, scale = coefficients(outline)["s"], outline.shortened(scale)
    drift = s * Z * (1 - Z) * (names[0] - s * names[1] * Z)
    yield ("To second order the drift term is ", inline("drift-in-k", drift, r"\bar{A}(z)"), ", where")
    yield [outline.coefficient(name, value) for name, value in zip(("k1", "k2"), values, strict=True)]
    if direction == 0:
        yield "and so"
        yield [Equation("Q-k2-zero", "Q(z_0)", backward.linear_probability(Z0, scale * s * names[0]))]
        return
    forms = outline.short_forms()
    is_short = direction and sum(map(size, values)) <= _MAX_K1_AND_K2 and not values[0].has(outline.symbol("a1"))
    k1, k2 = values if is_short else names
    Q = forms.error_functions(Z0, scale, s, k1, k2, direction)
    if direction:
        yield f"Note that ${outline.tex(names[1])}$ cannot be {'negative' if direction > 0 else 'positive'}."
    yield from ("With", outline.definitions(Q, forms), "the probability is")
    yield _cases(outline, Q)
    if values[0] != 0:
        yield from _probability_for_large_argument(outline, s)


def _cases(outline: Outline, Q: sp.Expr) -> list[Equation]:
    """Return an equation for each case of Q. The last of several is that of k2 = 0."""
    if not isinstance(Q, sp.Piecewise):
        form = next((function.__name__ for function in (sp.erfi, sp.erfc) if Q.has(function)), "closed")
        return [Equation(f"Q-{form}", "Q(z_0)", Q)]
    (erfi, positive), (erfc, negative), (linear, _) = Q.args
    return [
        Equation("Q-erfi", "Q(z_0)", erfi, outline.tex(positive)),
        Equation("Q-erfc", "Q(z_0)", erfc, outline.tex(negative)),
        Equation("Q-k2-zero", "Q(z_0)", linear, f"{outline.tex(positive.lhs)} = 0"),
    ]


def _probability_for_large_argument(outline: Outline, s: sp.Expr) -> Iterator[Item]:
    """Yield the asymptotic form Q = (1 - chi(z0))/(1 - chi(1)), where chi(z) = exp(-Phi(z)) k1/(k1 - s k2 z)."""
    k1, k2, y = outline.symbols("k1", "k2", "y")
    Q = backward.asymptotic_probability(Z0, _PHI, sp.Lambda(y, k1 - s * k2 * y)).xreplace({_PHI(0): 0})
    chi, at_z0 = outline.names().function("chi"), 1 - Q.as_independent(Z0)[1]
    yield r"If $|l(z)| \gg 1$ for all $z$ between 0 and 1, the error functions take their asymptotic form. Then"
    in_chi = Q.xreplace({-at_z0: -chi(Z0), -at_z0.xreplace({Z0: sp.S.One}): -chi(1)})
    yield Row(
        [
            Equation("Q-large-argument", "Q(z_0)", in_chi, relation=r"\approx"),
            Equation("chi", outline.tex(chi(Z)), at_z0.xreplace({Z0: Z})),
        ]
    )


def _general_closed_probability(outline: Outline) -> Iterator[Item]:
    """Yield the closed form of Q at the highest order in s that has one, and that without selection."""
    slow = outline.steps.slow
    for order in range(slow.order, 0, -1):
        forms, diffusion = outline.short_forms(), effective_parameters.diffusion(slow, order)
        Q = None if diffusion is None else forms.closed_probability(Z0, diffusion)
        if diffusion is not None and Q is not None and _is_printable(outline, Q, forms):
            Phi = forms.potential(diffusion)
            yield "Here" if order == slow.order else f"To {ordinal(order)} order in $s$,"
            yield Row([*outline.definitions(Phi, forms), Equation("Phi-closed", r"\Phi(z)", Phi)])
            definitions = outline.definitions(Q, forms)
            yield from ("and with", definitions, "this gives") if definitions else ("and so",)
            yield _cases(outline, Q)
            break
    forms, neutral = outline.short_forms(), effective_parameters.diffusion(slow, 0)
    Q = None if neutral is None or slow.model.s == 0 else forms.closed_probability(Z0, neutral)
    if Q == Z0:
        yield "A neutral allele has $Q(z_0) = z_0$."
    elif Q is not None and not forms.definitions:
        yield "At $s = 0$,"
        yield [Equation("Q-neutral", "Q(z_0)", Q)]


def _is_printable(outline: Outline, formula: sp.Expr, forms: ShortForms) -> bool:
    return outline.length(formula, *forms.definitions.values()) <= _MAX_CLOSED_FORM


# The absorption time


def _time_as_integral(outline: Outline) -> Iterator[Item]:
    """Yield T from the Green's function. A b1 that depends on z stays under the integrals."""
    model, (b1, y) = outline.model, outline.symbols("b1", "y")
    unit = N if model.clock.is_per_capita else N**2
    if outline.b1_varies:
        T = unit * backward.integral_time(Z0, _PHI, _Q, y, b=sp.Function(b1.name)(y))
    else:
        T = unit / b1 * backward.integral_time(Z0, _PHI, _Q, y)
    duration = "time" if model.clock.noun == "time" else f"number of {model.clock.noun}"
    yield heading("Absorption time")
    yield f"The mean {duration} until either allele fixes is"
    yield [Equation("T", "T(z_0)", T.xreplace({_total_scale(outline): outline.symbol("S")}))]


def _time_by_order(outline: Outline) -> Iterator[Item]:
    """Yield the neutral T, and for Phi = c z, T = N**2/(b1 c) [F(z0) - (1 - Q) F(0) - Q F(1)]."""
    first, c = _first_order(outline), outline.symbol("c")
    unit = outline.shortened(1 / first.b)
    yield "For a neutral allele this is"
    yield [Equation("T-neutral", "T(z_0)", unit * backward.neutral_time(Z0))]
    if not first.p:
        return
    F, parts = outline.names().function("F"), backward.linear_parts(Z, c)
    yield ("To first order in $s$, let ", inline("c", outline.shortened(first.slope), outline.tex(c)), " and")
    yield [Equation(f"F-{at}", outline.tex(F(at)), value) for at, value in zip((Z, 0, 1), parts, strict=True)]
    yield r"where $\operatorname{Ei}$ is the exponential integral and $\gamma_{\mathrm{E}}$ is Euler's constant. Then"
    T = unit * backward.linear_time(Z0, c, parts=(F(Z0), F(0), F(1)), Q=_Q(Z0))
    yield [Equation("T-first-order", "T(z_0)", T)]


def _general_closed_time(outline: Outline) -> Iterator[Item]:
    """Yield the closed form of T without selection, if it has a short one."""
    forms, neutral = outline.short_forms(), effective_parameters.diffusion(outline.steps.slow, 0)
    T = None if neutral is None else forms.closed_time(Z0, neutral)
    if T is not None and not forms.definitions and _is_printable(outline, T, forms):
        yield "At $s = 0$ this is"
        yield [Equation("T-closed", "T(z_0)", T)]
