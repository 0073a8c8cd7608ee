"""The closed forms of the reduced diffusion, in the variables of Constable and McKane (2014).

To second order the drift coefficient is s z(1 - z)(k1 - s k2 z), and the diffusion coefficient is 2 b1 z(1 - z).
"""

from dataclasses import dataclass

import sympy as sp

from ..expansion.kramers_moyal import Z
from . import backward

Z0 = sp.Symbol("z0")


@dataclass(frozen=True)
class Balance:
    """The polymorphic equilibrium of the reduced drift at second order.

    It lies at z = `location`, which is between 0 and 1 if `exists` holds. `eigenvalue` is the derivative of
    the drift term there, and `stable` the condition for an equilibrium that exists to attract.
    """

    exists: sp.Basic
    location: sp.Expr
    eigenvalue: sp.Expr
    stable: sp.Basic


def selection(z: sp.Expr, s: sp.Expr, a1: sp.Expr, a2: sp.Expr, a3: sp.Expr) -> sp.Expr:
    """Return the reduced drift over z(1 - z). This defines a1, a2 and a3."""
    return s * a1 + s**2 * (a2 * z + a3 * (1 - 2 * z))


def compact(s: sp.Expr, a1: sp.Expr, a2: sp.Expr, a3: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return k1 = a1 + s a3 and k2 = 2 a3 - a2, read off from selection = s (k1 - s k2 z)."""
    blanks = sp.symbols("s a1 a2 a3", cls=sp.Dummy)
    blank_s = blanks[0]
    values = dict(zip(blanks, (s, a1, a2, a3), strict=True))
    bracket = sp.expand(selection(Z, *blanks) / blank_s)
    k1 = bracket.coeff(Z, 0)
    k2 = sp.expand(-bracket.coeff(Z, 1) / blank_s)
    return k1.xreplace(values), k2.xreplace(values)


def closed_forms(N: sp.Expr, s: sp.Expr, a1: sp.Expr, k1: sp.Expr, k2: sp.Expr, b1: sp.Expr) -> dict[str, sp.Expr]:
    """Return Q and T at each order, by name. A form that does not exist for these values is left out."""
    y = sp.Dummy("y")
    time_unit = N**2 / b1
    Phi = sp.Lambda(y, backward.potential(y, N, b1, [s * k1, -(s**2) * k2]))
    Q_in_integrals = sp.Lambda(y, backward.integral_probability(y, Phi, sp.Dummy("x")))
    forms = {
        "Q_neutral": backward.neutral_probability(Z0),
        "Q_first_order": backward.linear_probability(Z0, N * s * a1 / b1),
        "Q_k2_zero": backward.linear_probability(Z0, N * s * k1 / b1),
        "Q_large_argument": backward.asymptotic_probability(Z0, Phi, sp.Lambda(y, k1 - s * k2 * y)),
        "T_neutral": time_unit * backward.neutral_time(Z0),
        "T_first_order": time_unit * backward.linear_time(Z0, N * s * a1 / b1),
        "T_second_order": time_unit * backward.integral_time(Z0, Phi, Q_in_integrals, y),
    }
    for name, sign in (("Q_erfc", -1), ("Q_erfi", 1)):
        if not k2.is_number or sign * k2 > 0:
            argument = sp.Lambda(y, backward.completed_square(y, N, b1, s, k1, k2, sign))
            forms[name] = backward.quadratic_probability(Z0, argument, sign)
    return {name: form for name, form in sorted(forms.items()) if not form.has(sp.nan, sp.zoo, sp.oo, -sp.oo)}


def balance(s: sp.Expr, k1: sp.Expr, k2: sp.Expr) -> Balance:
    """Return the zero of the drift term z(1 - z) p inside the interval, for p = s (k1 - s k2 z).

    It exists where p has opposite signs at the two ends, and attracts where p falls.
    """
    blank_s, blank_k1, blank_k2 = sp.symbols("s k1 k2", cls=sp.Dummy)
    values = {blank_s: s, blank_k1: k1, blank_k2: k2}
    p = blank_s * (blank_k1 - blank_s * blank_k2 * Z)
    (root,) = sp.solve(p, Z)
    eigenvalue = sp.factor(sp.diff(Z * (1 - Z) * p, Z).subs(Z, root))
    # Only the signs of these two matter, so their factor s**2 is left out.
    product_at_ends = sp.factor(sp.cancel(p.subs(Z, 0) * p.subs(Z, 1) / blank_s**2))
    p_derivative = sp.cancel(p.diff(Z) / blank_s**2)
    return Balance(
        exists=_negative(product_at_ends.xreplace(values)),
        location=root.xreplace(values),
        eigenvalue=eigenvalue.xreplace(values),
        stable=_negative(p_derivative.xreplace(values)),
    )


def _negative(expr: sp.Expr) -> sp.Basic:
    """Return the condition expr < 0, written without a leading minus sign."""
    if expr.could_extract_minus_sign():
        return sp.Gt(-expr, 0, evaluate=expr.is_number)
    return sp.Lt(expr, 0, evaluate=expr.is_number)


def stationary_shape(N: sp.Expr, b1: sp.Expr, selection: sp.Expr, to_A: sp.Expr, to_B: sp.Expr) -> sp.Expr:
    """Return an unnormalised density without flux, exp(integral of 2N A/B)/B.

    The drift coefficient A is z(1 - z) selection + to_A (1 - z) - to_B z, and B is 2 b1 z(1 - z).
    """
    up, down = sp.symbols("up down", cls=sp.Dummy)
    mutation = (up * (1 - Z) - down * Z) / (Z * (1 - Z))
    values = {up: N * to_A / b1, down: N * to_B / b1}

    def power_of(base: sp.Expr, zero: int) -> sp.Expr:
        """Integrate the partial fraction with its pole at the zero of this base, which gives a power of the base."""
        residue = sp.cancel(mutation * base / base.diff(Z)).subs(Z, zero)
        return base ** (residue.xreplace(values) - 1)

    return power_of(Z, zero=0) * power_of(1 - Z, zero=1) * sp.exp(N / b1 * _integral(selection))


def stationary_density(N: sp.Expr, b1: sp.Expr, selection: sp.Expr, to_A: sp.Expr, to_B: sp.Expr) -> sp.Expr:
    """Return the stationary density: `stationary_shape` over its integral from 0 to 1.

    Where the selection does not depend on z, the shape is z**(up - 1) (1 - z)**(down - 1) exp(c z), and its integral
    is Beta(up, down) times Kummer's function 1F1(up; up + down; c).
    """
    y = sp.Dummy("y")
    shape = stationary_shape(N, b1, selection, to_A, to_B)
    if selection.has(Z):
        return shape / sp.Integral(shape.xreplace({Z: y}), (y, 0, 1))
    up = N * to_A / b1
    down = N * to_B / b1
    total = sp.beta(up, down)
    if selection != 0:
        total *= sp.hyper([up], [up + down], N / b1 * selection)
    return shape / total


def _integral(expr: sp.Expr) -> sp.Expr:
    """Integrate from 0 to z term by term, without expanding the constants."""
    y = sp.Dummy("y")
    constant, rest = expr.as_independent(Z, as_Add=False)
    if rest.is_Add:
        return constant * sp.Add(*map(_integral, rest.args))
    if rest.is_polynomial(Z) and rest.free_symbols <= {Z}:
        return constant * sp.Poly(rest, Z).integrate().as_expr()
    return constant * sp.Integral(rest.xreplace({Z: y}), (y, 0, Z))
