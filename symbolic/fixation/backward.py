"""Solutions of the backward equations of the reduced diffusion.

With the drift coefficient z(1 - z) p(z) and the diffusion coefficient 2 b1 z(1 - z), let Phi be N/b1 times the
integral of p from 0, so that exp(-Phi) is the scale density. Then

    Q'' + Phi' Q' = 0                          Q(0) = 0, Q(1) = 1
    T'' + Phi' T' = -N**2 / (b1 z (1 - z))     T(0) = T(1) = 0

SymPy integrates each case once, in plain symbols, and the model's own expressions are put in after.
"""

from collections.abc import Callable, Sequence
from functools import cache

import sympy as sp

_Y, _C = sp.symbols("y c", cls=sp.Dummy, positive=True)


def potential(z: sp.Expr, N: sp.Expr, b1: sp.Expr, p: Sequence[sp.Expr]) -> sp.Expr:
    """Return Phi, where p holds the coefficients of a polynomial."""
    return N / b1 * sp.Add(*(value * z ** (k + 1) / (k + 1) for k, value in enumerate(p)))


@cache
def _antiderivative(integrand: sp.Expr) -> sp.Expr:
    return sp.integrate(integrand, _Y)


def _normalised(primitive: sp.Expr, at: Callable[[sp.Expr | int], sp.Expr], z: sp.Expr) -> sp.Expr:
    """Return the solution with Q(0) = 0 and Q(1) = 1, from any solution F that is not constant.

    Q(z) = (F(0) - F(z))/(F(0) - F(1)), where F(point) is the primitive with at(point) in the place of y.
    """
    at_zero, value, at_one = (primitive.xreplace({_Y: at(point)}) for point in (0, z, 1))
    return (at_zero - value) / (at_zero - at_one)


def neutral_probability(z: sp.Expr) -> sp.Expr:
    """Return Q where Phi = 0, which is z."""
    return _normalised(_antiderivative(sp.S.One), sp.Id, z)


def linear_probability(z: sp.Expr, rate: sp.Expr) -> sp.Expr:
    """Return Q where Phi = rate * z, which is (1 - exp(-rate z))/(1 - exp(-rate))."""
    return _normalised(-_antiderivative(sp.exp(-_Y)), sp.Lambda(_Y, rate * _Y), z)


def error_function(sign: int) -> sp.FunctionClass:
    """Return a multiple of the integral of exp(sign * l**2): erfi, or erfc, which keeps its accuracy in the tail."""
    _, primitive = _antiderivative(sp.exp(sign * _Y**2)).as_independent(_Y)
    if sign > 0:
        return primitive.func
    return (1 - primitive).rewrite(sp.erfc).func


def completed_square(z: sp.Expr, N: sp.Expr, b1: sp.Expr, s: sp.Expr, k1: sp.Expr, k2: sp.Expr, sign: int) -> sp.Expr:
    """Return l(z), such that -Phi is sign * l**2 plus a constant, for p = s (k1 - s k2 z) and k2 of this sign.

    l = sqrt(sign N/(2 b1 k2)) (s k2 z - k1)
    """
    blank_s, blank_k1, blank_k2 = sp.symbols("s k1 k2", cls=sp.Dummy)
    values = {blank_s: s, blank_k1: k1, blank_k2: k2, _Y: z}
    p = [blank_s * blank_k1, -(blank_s**2) * blank_k2]
    exponent = -potential(_Y, sp.S.One, sp.S.One, p)  # -Phi, in units of N/b1
    curvature, slope, _ = sp.Poly(exponent, _Y).all_coeffs()
    # The square is curvature * (y + slope/(2 curvature))**2. This factor clears the fraction in its bracket.
    factor = blank_s * blank_k2
    bracket = sp.expand(factor * (_Y + slope / (2 * curvature)))
    scale = sp.sqrt(sign * N / b1 * (curvature / factor**2).xreplace(values))
    return scale * bracket.xreplace(values)


def quadratic_probability(z: sp.Expr, argument: sp.Lambda, sign: int) -> sp.Expr:
    """Return Q at second order from l: (E(l(0)) - E(l(z)))/(E(l(0)) - E(l(1))), where E is erfi or erfc."""
    return _normalised(_Y, lambda point: error_function(sign)(argument(point), evaluate=False), z)


def asymptotic_probability(z: sp.Expr, Phi: sp.Lambda, slope: sp.Lambda) -> sp.Expr:
    """Return Q for large |l|, where integration by parts leaves exp(-Phi)/Phi'. `slope` is any multiple of Phi'."""
    return _normalised(sp.exp(-Phi(_Y)) * slope(0) / slope(_Y), sp.Id, z)


def total_scale(Phi: sp.Lambda, y: sp.Symbol) -> sp.Expr:
    """Return S, the integral of the scale density exp(-Phi) from 0 to 1."""
    return sp.Integral(sp.exp(-Phi(y)), (y, 0, 1))


def integral_probability(z: sp.Expr, Phi: sp.Lambda, y: sp.Symbol) -> sp.Expr:
    """Return Q for any Phi: the integral of exp(-Phi) from 0 to z, over that from 0 to 1."""
    return sp.Integral(sp.exp(-Phi(y)), (y, 0, z)) / total_scale(Phi, y)


@cache
def _neutral_time() -> sp.Expr:
    """Return the solution of T'' = -1/(y (1 - y)) that is zero at both ends."""
    half = _antiderivative(_antiderivative(-1 / _Y))
    particular = half + half.xreplace({_Y: 1 - _Y})  # 1/(y(1 - y)) is 1/y + 1/(1 - y)
    at_zero = sp.limit(particular, _Y, 0)
    at_one = sp.limit(particular, _Y, 1, "-")
    return particular - at_zero - (at_one - at_zero) * _Y


def neutral_time(z: sp.Expr) -> sp.Expr:
    """Return T where Phi = 0, in units of N**2/b1: -z log(z) - (1 - z) log(1 - z)."""
    return _neutral_time().xreplace({_Y: z})


@cache
def _linear_particular() -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """Return c times a solution for Phi = c y, by variation of parameters, and its values at 0 and at 1."""
    rate = sp.Dummy("c", positive=True)

    def integral(c: sp.Expr) -> sp.Expr:
        """Integrate exp(c y) (1/y + 1/(1 - y)). The second part is the first, mirrored."""
        part = _antiderivative(sp.exp(rate * _Y) / _Y) if c != 0 else _antiderivative(1 / _Y)
        mirrored = part.xreplace({rate: -c, _Y: 1 - _Y})
        return part.xreplace({rate: c}) - sp.exp(c) * mirrored

    particular = sp.exp(-_C * _Y) * integral(_C) - integral(sp.S.Zero)
    # Near an end, Ei(c t) is log(t) plus a constant, and the logarithms cancel.
    constant = sp.limit(sp.Ei(_Y) - sp.log(_Y), _Y, 0) + sp.log(sp.Abs(_C, evaluate=False), evaluate=False)
    at_zero = particular.xreplace({sp.Ei(_C * _Y): constant, sp.log(_Y): 0}).xreplace({_Y: 0})
    at_one = particular.xreplace({sp.Ei(-_C * (1 - _Y)): constant, sp.log(1 - _Y): 0}).xreplace({_Y: 1})
    return particular, at_zero, sp.expand_mul(at_one)


def linear_parts(z: sp.Expr, rate: sp.Expr) -> tuple[sp.Expr, ...]:
    """Return F(z), F(0) and F(1), where rate * T = F(z) - (1 - Q) F(0) - Q F(1) in units of N**2/b1."""
    return tuple(part.xreplace({_C: rate, _Y: z}) for part in _linear_particular())


def linear_time(z: sp.Expr, rate: sp.Expr, parts: Sequence[sp.Expr] = (), Q: sp.Expr | None = None) -> sp.Expr:
    """Return T where Phi = rate * z, in units of N**2/b1. Names may stand in for the parts and for Q."""
    value, at_zero, at_one = parts or linear_parts(z, rate)
    if Q is None:
        Q = linear_probability(z, rate)
    return (value - (1 - Q) * at_zero - Q * at_one) / rate


def integral_time(
    z: sp.Expr, Phi: sp.Lambda, Q: sp.Lambda, y: sp.Symbol, outcome: str = "either", b: sp.Expr = sp.S.One
) -> sp.Expr:
    """Return T from the Green's function, in units of N**2/b1; or the mean time given "fixation" or "loss".

    With h the outcome's probability, w = h exp(Phi)/(b y (1 - y)), and S the integral of exp(-Phi) from 0 to 1,

        T(z) = S ((1 - Q(z)) * integral of Q w from 0 to z + Q(z) * integral of (1 - Q) w from z to 1) / h(z)

    A b1 that depends on y goes in as `b`.
    """
    probabilities = {"either": sp.Lambda(y, sp.S.One), "fixation": Q, "loss": sp.Lambda(y, 1 - Q(y))}
    h = probabilities[outcome]
    w = h(y) * sp.exp(Phi(y)) / (b * y * (1 - y))
    below = sp.Integral(Q(y) * w, (y, 0, z))
    above = sp.Integral((1 - Q(y)) * w, (y, z, 1))
    return total_scale(Phi, y) * ((1 - Q(z)) * below + Q(z) * above) / h(z)
