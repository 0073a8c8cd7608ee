"""Q and T in closed form, for a diffusion whose coefficients are rational functions with linear factors below.

By partial fractions, Phi is then a polynomial plus multiples of logarithms, so the scale density psi = exp(-Phi) is an
exponential times powers of those factors. Q is the integral of psi. It is elementary where psi is rational, a
polynomial times exp(-c z), or a single power. T is elementary where psi is a polynomial. `ratio` is always Phi', the
ratio 2M/V.

Each function returns None where it finds no closed form. A form is for general values of the parameters, and may be
0/0 where two factors coincide; put such values in first.
"""

from typing import NamedTuple

import sympy as sp

from ..algebra.field import Field, TooLarge
from ..algebra.simplify import Simplifier, simplified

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
        return simplified(self.weight / slope) * shape


class Fractions(NamedTuple):
    """A decomposition into partial fractions. `polynomial` has the coefficients, the lowest power first."""

    polynomial: list[sp.Expr]
    poles: list[Pole]

    def primitive(self, z: sp.Expr) -> sp.Expr:
        powers = (simplified(value / k) * z**k for k, value in enumerate(self.polynomial, 1))
        return sp.Add(*powers, *(pole.primitive(z) for pole in self.poles))


def fractions(expr: sp.Expr, z: sp.Symbol) -> Fractions | None:
    """Decompose a rational function into partial fractions, or return None unless its poles are rational.

    The weights of each pole are the Taylor coefficients of the rest, about that pole.
    """
    if not expr.is_rational_function(z):
        return None
    try:
        field = Field([expr, z], _MAX_TERMS)
        rest, simplify, poles = field(expr), Simplifier(field, ()), []
        if any(atom != z and atom.has(z) for atom in field.variables):
            return None
        for factor, power in rest.den.factor()[1]:
            constant, *higher = field.of(factor).in_powers(z)
            if not higher:
                continue
            if len(higher) > 1:
                return None
            slope = higher[0] / constant if constant else None
            base = field(z) if slope is None else 1 + slope * field(z)
            root = sp.S.Zero if slope is None else (-1 / slope).expression
            for k in range(int(power), 0, -1):
                weight = field((rest * base**k).expression.xreplace({z: root}))
                rest -= weight / base**k
                if weight:
                    poles.append(Pole(simplify(weight), None if slope is None else simplify(slope), k))
        return Fractions(list(map(simplify, rest.in_powers(z))) if rest else [], poles)
    except TooLarge:
        return None


def _fractions_of_ratio(ratio: sp.Expr, z: sp.Symbol) -> Fractions | None:
    """Return the partial fractions of Phi', or None unless it is finite at z = 0."""
    parts = fractions(ratio, z)
    return None if parts is None or any(pole.slope is None for pole in parts.poles) else parts


def potential(ratio: sp.Expr, z: sp.Symbol) -> sp.Expr | None:
    """Return Phi, from Phi'."""
    parts = _fractions_of_ratio(ratio, z)
    return None if parts is None else parts.primitive(z) - parts.primitive(sp.S.Zero)


class _ScaleDensity(NamedTuple):
    """A scale density: exp(-rate z) times each (1 + slope z)**power, for the pairs (slope, power)."""

    rate: sp.Expr
    powers: list[tuple[sp.Expr, sp.Expr]]

    def product(self, z: sp.Expr) -> sp.Expr:
        return sp.Mul(*((1 + slope * z) ** power for slope, power in self.powers))

    @property
    def is_rational(self) -> bool:
        """Whether the product without the exponential is a rational function of low degree."""
        return all(power.is_Integer and abs(power) <= _MAX_POWER for _, power in self.powers)

    @property
    def is_polynomial(self) -> bool:
        return self.is_rational and all(power > 0 for _, power in self.powers)


def _scale_density(ratio: sp.Expr, z: sp.Symbol) -> _ScaleDensity | None:
    parts = _fractions_of_ratio(ratio, z)
    if parts is None or len(parts.polynomial) > 1 or any(pole.power > 1 for pole in parts.poles):
        return None
    powers = [(pole.slope, simplified(-pole.weight / pole.slope)) for pole in parts.poles]
    return _ScaleDensity(sp.Add(*parts.polynomial), powers)


def normalised(primitive: sp.Expr, z: sp.Symbol) -> sp.Expr:
    """Return the multiple of a primitive of psi, plus a constant, that runs from 0 to 1."""
    at_zero, at_one = (primitive.xreplace({z: end}) for end in (sp.S.Zero, sp.S.One))
    return (at_zero - primitive) / (at_zero - at_one)


def _without_exponential(scale: _ScaleDensity, z: sp.Symbol) -> sp.Expr | None:
    """Return Q where the scale density has no exponential factor."""
    if scale.is_rational:
        parts = fractions(scale.product(z), z)
        if parts is None:
            return None
        Q = normalised(parts.primitive(z), z)
        return Q if Q.has(sp.log) else z + simplified(Q - z)
    if len(scale.powers) > 1:
        return None
    ((slope, power),) = scale.powers
    general = normalised((1 + slope * z) ** (power + 1), z)
    if power.is_number:
        return general
    return sp.Piecewise((general, sp.Ne(power, -1, evaluate=False)), (normalised(sp.log(1 + slope * z), z), True))


def _by_parts(scale: _ScaleDensity, z: sp.Symbol) -> sp.Expr:
    """Return the polynomial that multiplies exp(-c z) in the integral of P exp(-c z), up to a constant factor.

    It is the sum of the k-th derivatives of P over c**k.
    """
    P, degree = scale.product(z), sum(power for _, power in scale.powers)
    return sp.Add(*(P.diff(z, k) * scale.rate ** (degree - k) for k in range(degree + 1)))


def exponential_primitive(ratio: sp.Expr, z: sp.Symbol) -> sp.Expr | None:
    """Return a multiple of the integral of psi, where psi is a polynomial times an exponential."""
    scale = _scale_density(ratio, z)
    if scale is None or scale.rate == 0 or not scale.is_polynomial:
        return None
    _, polynomial = simplified(_by_parts(scale, z)).as_independent(z, as_Add=False)
    return sp.exp(-scale.rate * z) * polynomial


def probability(ratio: sp.Expr, z: sp.Symbol) -> sp.Expr | None:
    """Return Q, from Phi'."""
    scale = _scale_density(ratio, z)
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


def time(ratio: sp.Expr, b: sp.Expr, z: sp.Symbol) -> sp.Expr | None:
    """Return the T with T'' + Phi' T' = -1/(b z(1 - z)) that is zero at both ends, as in `backward.integral_time`."""
    scale = _scale_density(ratio, z)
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
    """Collect an expression that is linear in its logarithms into one term for each."""
    names = {logarithm: sp.Dummy() for logarithm in sp.ordered(expr.atoms(sp.log))}
    linear = expr.xreplace(names)
    terms = (simplified(linear.diff(name)) * logarithm for logarithm, name in names.items())
    return sp.Add(simplified(linear.xreplace(dict.fromkeys(names.values(), sp.S.Zero))), *terms)
