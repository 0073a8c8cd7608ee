"""The sections on what follows from the reduced diffusion: Q, T and balance, or the stationary density.

The formulas come from `symbolic/backward.py` and `symbolic/closed_forms.py`, and are written in the paper's symbols.
To second order the drift is Abar = s z(1 - z)(k1 - s k2 z), and the noise is Bbar = 2 b1 z(1 - z).
"""

from collections.abc import Iterator
from contextlib import suppress

import sympy as sp

from ...model.errors import SkerryError
from ...symbolic import backward, closed_forms
from ...symbolic.closed_forms import Z0
from ...symbolic.expansion import Z
from . import outline_closed
from .outline import Equation, Heading, Item, Outline

N, S = sp.symbols("N s")

# Functions that one equation of the document defines, and others use by name.
_DRIFT = sp.Function("Abar")
_NOISE = sp.Function("Bbar")
_PHI = sp.Function("Phi")
_Q = sp.Function("Q")
_F = sp.Function("F")
_L = sp.Function("l")


def fixation(outline: Outline) -> Iterator[Item]:
    """Any diffusion has Q and T as integrals. Closed forms, and the balance, are for one of the paper's form."""
    if not outline.steps.slow.is_standard:
        has_kinds = bool(outline.steps.model.types.kinds)
        yield from _probability_as_integral(outline)
        if has_kinds:
            yield from outline_closed.probability(outline)
        yield from _time_as_integral(outline)
        if has_kinds:
            yield from outline_closed.time(outline)
        return
    a1, k1, k2, b1 = outline.symbols("a1", "k1", "k2", "b1")
    size, noise = outline.steps.model.timed(N, b1)
    forms = closed_forms.closed_forms(sp.S(size), S, a1, k1, k2, noise)
    has_second_order = "a2" in outline.steps.slow.coefficients
    yield from _probability_as_integral(outline)
    yield "It is $z_0$ for a neutral allele, and at first order in $s$"
    yield [Equation("Q-first-order", "Q(z_0)", forms["Q_first_order"])]
    if has_second_order:
        yield from _probability_at_second_order(outline, forms["Q_k2_zero"])
        yield from _probability_for_large_argument(outline)
    yield from _time_as_integral(outline)
    yield "For a neutral allele this is"
    yield [Equation("T-neutral", "T(z_0)", forms["T_neutral"])]
    yield from _time_at_first_order(outline)
    if has_second_order:
        yield from _balance(outline)


def _potential(outline: Outline, start: sp.Expr) -> sp.Expr:
    """Phi(z), the integral of 2N Abar/Bbar from `start` to z."""
    y = outline.symbol("y")
    return sp.Integral(2 * N * _DRIFT(y) / _NOISE(y), (y, start, Z))


# The fixation probability


def _probability_as_integral(outline: Outline) -> Iterator[Item]:
    yield Heading("Fixation probability")
    yield "In terms of"
    yield [Equation("Phi", r"\Phi(z)", _potential(outline, start=sp.S.Zero))]
    yield "the backward equation gives the chance that $A$ fixes from $z_0$ as"
    yield [Equation("Q", "Q(z_0)", backward.integral_probability(Z0, _PHI, outline.symbol("y")))]


def _probability_at_second_order(outline: Outline, Q_without_k2: sp.Expr) -> Iterator[Item]:
    """Phi is quadratic, so Q is a ratio of error functions of l(z). Their kind depends on the sign of k2."""
    a1, a2, a3, k1, k2 = outline.symbols("a1", "a2", "a3", "k1", "k2")
    k1_value, k2_value = closed_forms.compact(S, a1, a2, a3)
    yield "At second order, with"
    yield [
        outline.definition(k1, k1_value),
        outline.definition(k2, k2_value),
        Equation("l", "l(z)", _argument_of_error_function(outline)),
    ]
    yield "it is"
    k2_tex = outline.tex(k2)
    yield [
        Equation("Q-erfc", "Q(z_0)", backward.quadratic_probability(Z0, _L, sign=-1), f"{k2_tex} < 0"),
        Equation("Q-erfi", "Q(z_0)", backward.quadratic_probability(Z0, _L, sign=1), f"{k2_tex} > 0"),
        Equation("Q-k2-zero", "Q(z_0)", Q_without_k2, f"{k2_tex} = 0"),
    ]


def _argument_of_error_function(outline: Outline) -> sp.Expr:
    """l(z) = sqrt(N/(2 b1 |k2|)) (s k2 z - k1), for either sign of k2.

    It is derived for a positive k2. The products stay unevaluated, or SymPy would take the root apart.
    """
    b1, k1, k2 = outline.symbols("b1", "k1", "k2")
    positive_k2 = sp.Symbol("k", positive=True)
    scale, bracket = backward.completed_square(Z, N, b1, S, k1, positive_k2, sign=1).as_independent(Z)
    under_the_root = (scale**2).xreplace({positive_k2: sp.Abs(k2)})
    root = sp.sqrt(under_the_root, evaluate=False)
    return sp.Mul(root, bracket.xreplace({positive_k2: k2}), evaluate=False)


def _probability_for_large_argument(outline: Outline) -> Iterator[Item]:
    """Q = (1 - chi(z0))/(1 - chi(1)), where chi(z) = exp(-Phi(z)) k1/(k1 - s k2 z)."""
    k1, k2, y = outline.symbols("k1", "k2", "y")
    slope = sp.Lambda(y, k1 - S * k2 * y)
    Q = backward.asymptotic_probability(Z0, _PHI, slope).xreplace({_PHI(0): 0})
    yield "Where $|l|$ is large from $z = 0$ to $1$, the first two tend to"
    yield [Equation("Q-large-argument", "Q(z_0)", Q)]


# The time to fixation


def _time_as_integral(outline: Outline) -> Iterator[Item]:
    """T from the Green's function. A b1 that depends on z stays under the integrals."""
    b1, y = outline.symbols("b1", "y")
    if outline.noise_varies:
        T = outline.time_unit * backward.integral_time(Z0, _PHI, _Q, y, noise=sp.Function("b_1")(y))
    else:
        T = outline.time_unit / b1 * backward.integral_time(Z0, _PHI, _Q, y)
    model = outline.steps.model
    duration = f"number of {model.time_unit}" if model.counts_births or model.counts_generations else "time"
    yield Heading("Time to fixation")
    yield f"The mean {duration} until either allele fixes is, at any order,"
    yield [Equation("T", "T(z_0)", T)]


def _time_at_first_order(outline: Outline) -> Iterator[Item]:
    """With Phi = c z, T = N**2/(b1 c) [F(z0) - (1 - Q) F(0) - Q F(1)]."""
    a1, b1, c = outline.symbols("a1", "b1", "c")
    Phi_at_one = backward.potential(sp.S.One, N, b1, [S * a1])
    T = outline.time_unit / b1 * backward.linear_time(Z0, c, parts=(_F(Z0), _F(0), _F(1)), Q=_Q(Z0))
    F_at_z, F_at_zero, F_at_one = backward.linear_parts(Z, c)
    yield ("At first order, with ", Equation("c", outline.tex(c), Phi_at_one))
    yield r"and Euler's constant $\gamma_{\mathrm{E}}$,"
    yield [
        Equation("T-first-order", "T(z_0)", T),
        Equation("F-z", "F(z)", F_at_z),
        Equation("F-0", "F(0)", F_at_zero),
        Equation("F-1", "F(1)", F_at_one),
    ]


# Polymorphism


def _balance(outline: Outline) -> Iterator[Item]:
    """The zero z* = k1/(s k2) of the drift."""
    k1, k2 = outline.symbols("k1", "k2")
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
    """Mutation in only one direction leaves no stationary density, and so no section."""
    slow = outline.steps.slow
    with suppress(SkerryError):
        slow.require_mutation()
        to_A, to_B = slow.mutation
        yield Heading("Stationary density")
        yield r"Let $\bar\mu^+$ and $-\bar\mu^-$ be the drift at $z = 0$ and $z = 1$:"
        yield from outline.abbreviated([Equation("to-A", r"\bar\mu^+", to_A), Equation("to-B", r"\bar\mu^-", to_B)])
        yield "Up to the constant that makes its integral 1, the density without flux is"
        yield [Equation("density", "p(z)", _stationary_shape(outline))]


def _stationary_shape(outline: Outline) -> sp.Expr:
    """exp(Phi)/Bbar. Mutation makes Phi diverge at both ends, so its integral starts from the middle."""
    if outline.noise_varies:
        return sp.exp(_potential(outline, start=sp.S.Half)) / _NOISE(Z)
    slow = outline.steps.slow
    a1, a2, a3, b1, to_A, to_B = outline.symbols("a1", "a2", "a3", "b1", "nubar", "mubar")
    # Coefficients that depend on z must be written out to be integrated, and so must another order than theirs.
    in_coefficients = slow.has_constant_coefficients and slow.order == 2
    selection = closed_forms.selection(Z, S, a1, a2, a3) if in_coefficients else slow.selection
    return closed_forms.stationary_shape(N, b1, selection + slow.selection_at(0), to_A, to_B)
