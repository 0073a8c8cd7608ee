"""The sections on what follows from the reduced diffusion: Q, T, balance, stationarity and the refinement."""

from collections.abc import Iterator
from contextlib import suppress

import sympy as sp

from ...model.errors import SkerryError
from ...symbolic import backward, closed_forms
from ...symbolic.closed_forms import Z0
from ...symbolic.expansion import Z
from ...symbolic.refined import corrected, noise
from .outline import Equation, Heading, Item, Outline

N, S = sp.symbols("N s")
_PHI, _Q, _F, _L = (sp.Function(name) for name in ("Phi", "Q", "F", "l"))


def _potential(outline: Outline) -> Iterator[Item]:
    y = outline.own("y")
    slope = 2 * N * sp.Function("Abar")(y) / sp.Function("Bbar")(y)
    yield "In terms of"
    yield [Equation("Phi", r"\Phi(z)", sp.Integral(slope, (y, 0, Z)))]


def fixation(outline: Outline) -> Iterator[Item]:
    a1, a2, a3, b1, k1, k2, y = map(outline.own, ("a1", "a2", "a3", "b1", "k1", "k2", "y"))
    yield Heading("Fixation probability")
    yield from _potential(outline)
    yield "the backward equation gives the chance that $A$ fixes from $z_0$ as"
    yield [Equation("Q", "Q(z_0)", backward.integral_probability(Z0, _PHI, y))]
    standard = outline.d.slow.is_standard
    if standard:
        forms = closed_forms.closed_forms(N, S, a1, k1, k2, b1)
        yield "It is $z_0$ for a neutral allele, and at first order in $s$"
        yield [Equation("Q-first-order", "Q(z_0)", forms["Q_first_order"])]
        yield "At second order, with"
        found = [
            Equation(k.name, outline.tex(k), x)
            for k, x in zip((k1, k2), closed_forms.compact(S, a1, a2, a3), strict=True)
        ]
        argument = backward.completed_square(Z, N, b1, S, k1, sp.Symbol("k", positive=True), 1)
        size, line = argument.as_independent(Z)
        size = sp.sqrt((size**2).xreplace({sp.Symbol("k", positive=True): sp.Abs(k2)}), evaluate=False)
        yield [
            *found,
            Equation("l", "l(z)", sp.Mul(size, line.xreplace({sp.Symbol("k", positive=True): k2}), evaluate=False)),
        ]
        yield "it is"
        k = outline.tex(k2)
        yield [
            Equation("Q-erfc", "Q(z_0)", backward.quadratic_probability(Z0, _L, -1), f"{k} < 0"),
            Equation("Q-erfi", "Q(z_0)", backward.quadratic_probability(Z0, _L, 1), f"{k} > 0"),
            Equation("Q-k2-zero", "Q(z_0)", forms["Q_k2_zero"], f"{k} = 0"),
        ]
        yield "Where $|l|$ is large from $z = 0$ to $1$, the first two tend to"
        yield [
            Equation(
                "Q-large-argument",
                "Q(z_0)",
                backward.asymptotic_probability(
                    Z0, sp.Lambda(y, sp.S(_PHI(y))), sp.Lambda(y, k1 - S * k2 * y)
                ).xreplace({_PHI(0): 0}),
            )
        ]
    yield Heading("Time to fixation")
    yield f"The mean {'number of births' if outline.network else 'time'} until either allele fixes is, at any order,"
    spread = b1 if not outline.d.slow.coefficients["b1"].has(Z) else sp.Function("b_1")(y)
    constant, varying = spread.as_independent(y, as_Add=False)
    yield [Equation("T", "T(z_0)", N**2 / constant * backward.integral_time(Z0, _PHI, _Q, y, noise=varying))]
    if standard:
        c = outline.own("c")
        yield "For a neutral allele this is"
        yield [Equation("T-neutral", "T(z_0)", forms["T_neutral"])]
        yield ("At first order, with ", Equation("c", outline.tex(c), backward.potential(sp.S.One, N, b1, [S * a1])))
        yield r"and Euler's constant $\gamma_{\mathrm{E}}$,"
        parts = zip(("z", "0", "1"), backward.linear_parts(Z, c), strict=True)
        yield [
            Equation(
                "T-first-order", "T(z_0)", N**2 / b1 * backward.linear_time(Z0, c, (_F(Z0), _F(0), _F(1)), _Q(Z0))
            ),
            *(Equation(f"F-{point}", f"F({point})", part) for point, part in parts),
        ]
        balance = closed_forms.balance(S, k1, k2)
        yield Heading("Migration--selection balance")
        yield ("At second order the drift has a zero between 0 and 1 if ", Equation("exists", "", balance.exists), ".")
        yield "Its place and the slope there are"
        yield [
            Equation("equilibrium", "z^*", balance.location),
            Equation("slope", r"\bar{A}'(z^*)", balance.eigenvalue),
        ]
        yield ("so it is stable if ", Equation("stable", "", balance.stable), ".")


def stationarity(outline: Outline) -> Iterator[Item]:
    with suppress(SkerryError):
        d, (b1, up, down) = outline.d, map(outline.own, ("b1", "nubar", "mubar"))
        d.slow.require_mutation()
        yield Heading("Stationary density")
        yield r"Let $\bar\mu^+$ and $-\bar\mu^-$ be the drift at $z = 0$ and $z = 1$:"
        yield from outline.equations(
            [Equation("to-A", r"\bar\mu^+", d.slow.mutation[0]), Equation("to-B", r"\bar\mu^-", d.slow.mutation[1])]
        )
        yield "Up to the constant that makes its integral 1, the density without flux is"
        if d.slow.coefficients["b1"].has(Z):
            y, drift, noise_ = outline.own("y"), sp.Function("Abar"), sp.Function("Bbar")
            yield [
                Equation(
                    "density", "p(z)", sp.exp(sp.Integral(2 * N * drift(y) / noise_(y), (y, sp.S.Half, Z))) / noise_(Z)
                )
            ]
            return
        selection = (
            closed_forms.selection(Z, S, *map(outline.own, ("a1", "a2", "a3")))
            if not any(x.has(Z) for x in d.slow.coefficients.values())
            else d.slow.selection
        ) + d.slow.selection_at(0)
        yield [Equation("density", "p(z)", closed_forms.stationary_shape(N, b1, selection, up, down))]


def refinement(outline: Outline) -> Iterator[Item]:
    d, refined = outline.d, outline.d.correction
    a1, a2, a3, b1, b2 = map(outline.own, ("a1", "a2", "a3", "b1", "b2"))
    b3 = outline.own("b3") if "b3" in refined.coefficients else sp.S.Zero
    size = len(d.system)
    means, variances = sp.symbols(f"xbar1:{size + 1}"), sp.symbols(f"V1:{size + 1}")
    if all(count == 1 for count in d.system.counts):
        means = sp.symbols(f"x1:{size + 1}")
    coordinate = refined.coordinate(list(means), list(variances))
    yield Heading("Refined reduction")
    yield r"To first order in $s$ the fast flow conserves not $z$ but"
    yield from outline.equations([Equation("phi", r"\phi(x)", coordinate)])
    if d.modes.sides:
        k, D = sp.symbols("k D")
        power = sp.Sum(abs(sp.IndexedBase("xhat")[k]) ** 2 / sp.IndexedBase("lamda")[k], (k, 1, D - 1))
        yield ("Here ", Equation("V", "V_1", power), r", over the Fourier modes $\hat{x}_k$ of $x$,")
        yield r"scaled so that $\hat{x}_0$ is the mean."
    elif means[0].name != "x1":
        yield r"Here $\bar{x}_a$ and $V_a$ are the mean and the variance of $x_i$ over the demes of the $a$th kind."
    yield r"The drift of $\phi$ is that of $z$, and its noise is"
    yield [Equation("refined-noise", r"\bar{B}(z)", noise(S, b1, b2, b3))]
    yield from outline.equations(
        [Equation(name, outline.tex(outline.own(name)), value) for name, value in refined.coefficients.items()]
    )
    yield r"To this order $Q$ keeps its form, with $z_0 = \phi(x)$ and"
    new_a2, new_a3 = corrected(a1, a2, a3, b1, b2, b3)
    if new_a2 != a2:
        yield (Equation("refined-a2", "", new_a2), f" in place of ${outline.tex(a2)}$ and")
    yield (Equation("refined-a3", "", new_a3), f" in place of ${outline.tex(a3)}$.")
    if outline.d.slow.in_full["a1"] != 0 and outline.d.model.D != 1:
        yield (
            rf"This leaves out terms of the same order in proportion to ${outline.tex(a1)}$, which arise because "
            "the noise changes as the demes part."
        )
