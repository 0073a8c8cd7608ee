"""The closed forms of the reduced diffusion, in the paper's variables.

To second order the drift is s z(1 - z)(k1 - s k2 z), and the noise is 2 b1 z(1 - z).
"""

from dataclasses import dataclass

import sympy as sp

from . import backward
from .expansion import Z

Z0 = sp.Symbol("z0")


@dataclass(frozen=True)
class Balance:
    """The polymorphic equilibrium of the reduced drift at second order.

    It lies at z = `location`, which is between 0 and 1 if `exists` holds. `eigenvalue` is the slope of
    the drift there, and `stable` the condition for an equilibrium that exists to attract.
    """

    exists: sp.Basic
    location: sp.Expr
    eigenvalue: sp.Expr
    stable: sp.Basic


def selection(z: sp.Expr, s: sp.Expr, a1: sp.Expr, a2: sp.Expr, a3: sp.Expr) -> sp.Expr:
    """The reduced drift over z(1 - z). This defines a1, a2 and a3."""
    return s * a1 + s**2 * (a2 * z + a3 * (1 - 2 * z))


def compact(s: sp.Expr, a1: sp.Expr, a2: sp.Expr, a3: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """k1 and k2."""
    blanks = sp.symbols("s a1 a2 a3", cls=sp.Dummy)
    p, values = sp.expand(selection(Z, *blanks) / blanks[0]), dict(zip(blanks, (s, a1, a2, a3), strict=True))
    return p.coeff(Z, 0).xreplace(values), sp.expand(-p.coeff(Z, 1) / blanks[0]).xreplace(values)


def closed_forms(N: sp.Expr, s: sp.Expr, a1: sp.Expr, k1: sp.Expr, k2: sp.Expr, b1: sp.Expr) -> dict[str, sp.Expr]:
    """Q and T at each order. A form that does not exist for these values is left out."""
    y, scale = sp.Dummy("y"), N**2 / b1
    Phi = sp.Lambda(y, backward.potential(y, N, b1, [s * k1, -(s**2) * k2]))
    forms = {
        "Q_neutral": backward.neutral_probability(Z0),
        "Q_first_order": backward.linear_probability(Z0, N * s * a1 / b1),
        "Q_k2_zero": backward.linear_probability(Z0, N * s * k1 / b1),
        "Q_large_argument": backward.asymptotic_probability(Z0, Phi, sp.Lambda(y, k1 - s * k2 * y)),
        "T_neutral": scale * backward.neutral_time(Z0),
        "T_first_order": scale * backward.linear_time(Z0, N * s * a1 / b1),
        "T_second_order": scale
        * backward.integral_time(Z0, Phi, sp.Lambda(y, backward.integral_probability(y, Phi, sp.Dummy("x"))), y),
    }
    for name, sign in (("Q_erfc", -1), ("Q_erfi", 1)):
        if not k2.is_number or sign * k2 > 0:
            argument = sp.Lambda(y, backward.completed_square(y, N, b1, s, k1, k2, sign))
            forms[name] = backward.quadratic_probability(Z0, argument, sign)
    return {name: form for name, form in sorted(forms.items()) if not form.has(sp.nan, sp.zoo, sp.oo, -sp.oo)}


def balance(s: sp.Expr, k1: sp.Expr, k2: sp.Expr) -> Balance:
    """The zero of the drift inside the interval."""
    blanks = a, b, c = sp.symbols("s k1 k2", cls=sp.Dummy)
    values, p = dict(zip(blanks, (s, k1, k2), strict=True)), a * (b - a * c * Z)
    (root,) = sp.solve(p, Z)
    slope = sp.factor(sp.diff(Z * (1 - Z) * p, Z).subs(Z, root))
    ends = sp.cancel(p.subs(Z, 0) * p.subs(Z, 1) / a**2)
    return Balance(
        exists=_negative(sp.factor(ends).xreplace(values)),
        location=root.xreplace(values),
        eigenvalue=slope.xreplace(values),
        stable=_negative(sp.cancel(p.diff(Z) / a**2).xreplace(values)),
    )


def _negative(expr: sp.Expr) -> sp.Basic:
    if expr.could_extract_minus_sign():
        return sp.Gt(-expr, 0, evaluate=expr.is_number)
    return sp.Lt(expr, 0, evaluate=expr.is_number)


def stationary_shape(N: sp.Expr, b1: sp.Expr, selection: sp.Expr, to_A: sp.Expr, to_B: sp.Expr) -> sp.Expr:
    """A density without flux, exp(integral of 2N A/B)/B, for the drift z(1 - z) selection + to_A (1 - z) - to_B z."""
    up, down = sp.symbols("up down", cls=sp.Dummy)
    mutation = (up * (1 - Z) - down * Z) / (Z * (1 - Z))
    # Each simple fraction integrates to a power of z or of 1 - z.
    powers = [sp.cancel(mutation * base / base.diff(Z)).subs(Z, end) for base, end in ((Z, 0), (1 - Z, 1))]
    left, right = (power.xreplace({up: N * to_A / b1, down: N * to_B / b1}) for power in powers)
    return Z ** (left - 1) * (1 - Z) ** (right - 1) * sp.exp(N / b1 * _integral(selection))


def stationary_density(N: sp.Expr, b1: sp.Expr, selection: sp.Expr, to_A: sp.Expr, to_B: sp.Expr) -> sp.Expr:
    """The shape over its integral, which is Kummer's function where the selection does not depend on z."""
    y, shape = sp.Dummy("y"), stationary_shape(N, b1, selection, to_A, to_B)
    if selection.has(Z):
        return shape / sp.Integral(shape.xreplace({Z: y}), (y, 0, 1))
    up, down = N * to_A / b1, N * to_B / b1
    return shape / (sp.beta(up, down) * (sp.hyper([up], [up + down], N / b1 * selection) if selection != 0 else 1))


def _integral(expr: sp.Expr) -> sp.Expr:
    """From 0 to z, term by term, without expanding the constants."""
    y = sp.Dummy("y")
    constant, rest = expr.as_independent(Z, as_Add=False)
    if rest.is_Add:
        return constant * sp.Add(*map(_integral, rest.args))
    if rest.is_polynomial(Z) and rest.free_symbols <= {Z}:
        return constant * sp.Poly(rest, Z).integrate().as_expr()
    return constant * sp.Integral(rest.xreplace({Z: y}), (y, 0, Z))
