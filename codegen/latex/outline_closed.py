"""Closed forms of Q and T on a curve, for a diffusion that does not have the paper's form."""

from collections.abc import Iterator

import sympy as sp

from ...symbolic import backward, partial_fractions
from ...symbolic.closed_forms import Z0
from ...symbolic.expansion import Z
from ..smooth import slope_and_noise
from .outline import Equation, Item, Outline


def _slope_and_noise(outline: Outline, neutral: bool = False) -> list[sp.Expr] | None:
    """Phi' and b in short form; None where they hold sizes that change with z."""
    slow = outline.steps.slow
    if slow.curve.sizes_change:
        return None
    drift = slow.short_drift
    if neutral:
        drift = drift.xreplace({slow.model.s: sp.S.Zero})
    return slope_and_noise(Z, *slow.timed(slow.short_noise), drift)


def _cases(outline: Outline, label: str, form: sp.Expr) -> Iterator[Item]:
    """An equation for each case of Q."""
    cases = form.args if isinstance(form, sp.Piecewise) else [(form, sp.true)]
    equations = []
    for k, (value, condition) in enumerate(cases, 1):
        words = outline.tex(condition)
        if condition == sp.true:
            words = r"\text{otherwise}" if k > 1 else ""
        equations.append(Equation(f"{label}-{k}", "Q(z_0)", value, words))
    yield from outline.abbreviated(equations)


def probability(outline: Outline) -> Iterator[Item]:
    found = _slope_and_noise(outline)
    Phi = None if found is None else partial_fractions.potential(found[0], Z)
    if found is None or Phi is None:
        return
    if Phi.is_polynomial(Z) and sp.degree(Phi, Z) == 2:
        yield from _in_error_functions(outline, Phi)
        return
    yield "Here"
    yield from outline.abbreviated([Equation("Phi-closed", r"\Phi(z)", Phi)])
    Q = partial_fractions.probability(found[0], Z)
    if Q is None:
        yield from _without_selection(outline)
    else:
        yield "and so"
        yield from _cases(outline, "Q-closed", Q.xreplace({Z: Z0}))


def _in_error_functions(outline: Outline, Phi: sp.Expr) -> Iterator[Item]:
    c0, c1 = outline.symbols("c0", "c1")
    slope = Phi.diff(Z)
    yield rf"Here $\Phi'(z) = {outline.tex(c0)} + {outline.tex(c1)} z$, with"
    values = {c0: slope.xreplace({Z: sp.S.Zero}), c1: slope.diff(Z)}
    yield from outline.abbreviated([outline.definition(name, value) for name, value in values.items()])
    one, k, argument = sp.S.One, sp.Symbol("k", positive=True), sp.Function("l")
    scale, bracket = backward.completed_square(Z, one, one, one, c0, k, sign=1).as_independent(Z)
    root = sp.sqrt((scale**2).xreplace({k: sp.Abs(c1)}), evaluate=False)
    yield "and so"
    yield [
        Equation("l", "l(z)", sp.Mul(root, bracket.xreplace({k: -c1}), evaluate=False)),
        Equation("Q-erfc", "Q(z_0)", backward.quadratic_probability(Z0, argument, -1), f"{outline.tex(c1)} > 0"),
        Equation("Q-erfi", "Q(z_0)", backward.quadratic_probability(Z0, argument, 1), f"{outline.tex(c1)} < 0"),
        Equation("Q-linear", "Q(z_0)", backward.linear_probability(Z0, c0), f"{outline.tex(c1)} = 0"),
    ]


def _without_selection(outline: Outline) -> Iterator[Item]:
    found = _slope_and_noise(outline, neutral=True) if outline.steps.model.s.is_Symbol else None
    Q = None if found is None else partial_fractions.probability(found[0], Z)
    if Q is not None:
        yield "At $s = 0$"
        yield from _cases(outline, "Q-neutral", Q.xreplace({Z: Z0}))


def time(outline: Outline) -> Iterator[Item]:
    is_symbol = outline.steps.model.s.is_Symbol
    found = _slope_and_noise(outline, neutral=is_symbol)
    T = None if found is None else partial_fractions.time(found[0], found[1], Z)
    if T is not None:
        yield "At $s = 0$ this is" if is_symbol else "This is"
        yield from outline.abbreviated([Equation("T-closed", "T(z_0)", T.xreplace({Z: Z0}))])
