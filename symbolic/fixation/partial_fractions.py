"""Q and T in closed form, for a diffusion whose drift and noise are rational functions with linear factors below.

By partial fractions, Phi is then a polynomial plus multiples of logarithms, so psi = exp(-Phi) is an exponential times
powers of those factors. Q is the integral of psi. It is elementary where psi is rational, a polynomial times
exp(-c z), or a single power. T is elementary where psi is a polynomial.

Each function returns None where it finds no closed form. A form is for general values of the parameters, and may be
0/0 where two factors coincide; put such values in first.
"""

from typing import NamedTuple

import sympy as sp

from ..algebra.field import Field, TooLarge
from ..algebra.tidy import Tidier, tidied

_MAX_TERMS = 300
_MAX_POWER = 8  # of a factor of psi that is multiplied out


class Pole(NamedTuple):
    """The term `weight` over (1 + `slope` z)**power. Where the slope is None, it is over z**power."""

    weight: sp.Expr
    slope: sp.Expr | None
    power: int

    def primitive(self, z: sp.Expr) -> sp.Expr:
        base, slope = (z, sp.S.One) if self.slope is None else (1 + self.slope * z, self.slope)
        shape = sp.log(base) if self.power == 1 else base ** (1 - self.power) / (1 - self.power)
        return tidied(self.weight / slope) * shape


class Fractions(NamedTuple):
    """`polynomial` has the coefficients, the lowest power first."""

    polynomial: list[sp.Expr]
    poles: list[Pole]

    def primitive(self, z: sp.Expr) -> sp.Expr:
        powers = (tidied(value / k) * z**k for k, value in enumerate(self.polynomial, 1))
        return sp.Add(*powers, *(pole.primitive(z) for pole in self.poles))


def fractions(expr: sp.Expr, z: sp.Symbol) -> Fractions | None:
    """The weights of each pole are the Taylor coefficients of the rest, about that pole."""
    if not expr.is_rational_function(z):
        return None
    try:
        field = Field([expr, z], _MAX_TERMS)
        rest, tidy, poles = field(expr), Tidier(field, ()), []
        if any(atom != z and atom.has(z) for atom in field.variables):
            return None
        for factor, power in rest.den.factor()[1]:
            parts = field.of(factor).coefficients([z])
            if set(parts) == {(0,)}:
                continue
            if max(parts) > (1,):
                return None
            slope = parts[(1,)] / parts[(0,)] if (0,) in parts else None
            base = field(z) if slope is None else 1 + slope * field(z)
            root = sp.S.Zero if slope is None else (-1 / slope).expression
            for k in range(int(power), 0, -1):
                weight = field((rest * base**k).expression.xreplace({z: root}))
                rest -= weight / base**k
                if weight:
                    poles.append(Pole(tidy(weight), None if slope is None else tidy(slope), k))
        by_power = rest.coefficients([z]) if rest else {}
        degree = max((power for (power,) in by_power), default=-1)
        return Fractions([tidy(by_power.get((k,), field.zero)) for k in range(degree + 1)], poles)
    except TooLarge:
        return None


def _of_slope(slope: sp.Expr, z: sp.Symbol) -> Fractions | None:
    """Of Phi', which must be finite at z = 0."""
    found = fractions(slope, z)
    return None if found is None or any(pole.slope is None for pole in found.poles) else found


def potential(slope: sp.Expr, z: sp.Symbol) -> sp.Expr | None:
    """Phi, from Phi'."""
    found = _of_slope(slope, z)
    return None if found is None else found.primitive(z) - found.primitive(sp.S.Zero)


class _Scale(NamedTuple):
    """psi is exp(-rate z) times each (1 + slope z)**power, for the pairs (slope, power)."""

    rate: sp.Expr
    powers: list[tuple[sp.Expr, sp.Expr]]

    def product(self, z: sp.Expr) -> sp.Expr:
        return sp.Mul(*((1 + slope * z) ** power for slope, power in self.powers))

    @property
    def is_rational(self) -> bool:
        """But for the exponential."""
        return all(power.is_Integer and abs(power) <= _MAX_POWER for _, power in self.powers)

    @property
    def is_polynomial(self) -> bool:
        return self.is_rational and all(power > 0 for _, power in self.powers)


def _scale(slope: sp.Expr, z: sp.Symbol) -> _Scale | None:
    found = _of_slope(slope, z)
    if found is None or len(found.polynomial) > 1 or any(pole.power > 1 for pole in found.poles):
        return None
    powers = [(pole.slope, tidied(-pole.weight / pole.slope)) for pole in found.poles]
    return _Scale(sp.Add(*found.polynomial), powers)


def normalised(primitive: sp.Expr, z: sp.Symbol) -> sp.Expr:
    """The multiple of a primitive of psi, plus a constant, that runs from 0 to 1."""
    at_zero, at_one = (primitive.xreplace({z: end}) for end in (sp.S.Zero, sp.S.One))
    return (at_zero - primitive) / (at_zero - at_one)


def _without_exponential(scale: _Scale, z: sp.Symbol) -> sp.Expr | None:
    if scale.is_rational:
        parts = fractions(scale.product(z), z)
        if parts is None:
            return None
        Q = normalised(parts.primitive(z), z)
        return Q if Q.has(sp.log) else z + tidied(Q - z)
    if len(scale.powers) > 1:
        return None
    ((slope, power),) = scale.powers
    general = normalised((1 + slope * z) ** (power + 1), z)
    if power.is_number:
        return general
    return sp.Piecewise((general, sp.Ne(power, -1, evaluate=False)), (normalised(sp.log(1 + slope * z), z), True))


def _by_parts(scale: _Scale, z: sp.Symbol) -> sp.Expr:
    """The integral of P exp(-c z) is a multiple of exp(-c z) times the sum of the k-th derivatives of P over c**k."""
    P, degree = scale.product(z), sum(power for _, power in scale.powers)
    return sp.Add(*(P.diff(z, k) * scale.rate ** (degree - k) for k in range(degree + 1)))


def exponential_primitive(slope: sp.Expr, z: sp.Symbol) -> sp.Expr | None:
    """A multiple of the integral of psi, where psi is a polynomial times an exponential."""
    scale = _scale(slope, z)
    if scale is None or scale.rate == 0 or not scale.is_polynomial:
        return None
    _, polynomial = tidied(_by_parts(scale, z)).as_independent(z, as_Add=False)
    return sp.exp(-scale.rate * z) * polynomial


def probability(slope: sp.Expr, z: sp.Symbol) -> sp.Expr | None:
    """Q, from Phi'."""
    scale = _scale(slope, z)
    if scale is None:
        return None
    if scale.rate == 0:
        return _without_exponential(scale, z)
    if not scale.is_polynomial:
        return None
    general = normalised(sp.exp(-scale.rate * z) * _by_parts(scale, z), z)
    if scale.rate.is_number:
        return general
    return sp.Piecewise((general, sp.Ne(scale.rate, 0, evaluate=False)), (_without_exponential(scale, z), True))


def time(slope: sp.Expr, b: sp.Expr, z: sp.Symbol) -> sp.Expr | None:
    """The solution of T'' + Phi' T' = -1/(b z(1 - z)) that is zero at both ends, as in `backward.integral_time`."""
    scale = _scale(slope, z)
    if scale is None or scale.rate != 0 or not scale.is_polynomial:
        return None
    Q = _without_exponential(scale, z)
    if Q is None:
        return None
    weight = 1 / (b * z * (1 - z) * Q.diff(z))
    below, above = fractions(Q * weight, z), fractions((1 - Q) * weight, z)
    if below is None or above is None:
        return None
    from_zero = below.primitive(z) - below.primitive(sp.S.Zero)
    to_one = above.primitive(sp.S.One) - above.primitive(z)
    T = (1 - Q) * from_zero + Q * to_one
    if T.has(sp.nan, sp.zoo):
        return None
    return _by_logarithms(T)


def _by_logarithms(expr: sp.Expr) -> sp.Expr:
    """A sum with one term for each logarithm, in which it is linear."""
    names = {logarithm: sp.Dummy() for logarithm in sp.ordered(expr.atoms(sp.log))}
    linear = expr.xreplace(names)
    terms = (tidied(linear.diff(name)) * logarithm for logarithm, name in names.items())
    return sp.Add(tidied(linear.xreplace(dict.fromkeys(names.values(), sp.S.Zero))), *terms)
