"""Quadrature of nested integrals, which SymPy's own `evalf` takes many minutes over."""

from collections.abc import Callable, Sequence

import mpmath
import sympy as sp
from mpmath.calculus.quadrature import GaussLegendre

from ...model import precision

_GAUSS = GaussLegendre(mpmath.mp)
_GUARD = 10  # bits
_MIN_BITS = 20  # bits; SymPy asks for 2, at which mpmath never finds its nodes


class Nested(sp.Integral):  # type: ignore[misc]
    """An integral that is evaluated numerically by compiled code."""

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        return _value(self, prec)

    def doit(self, **hints: object) -> sp.Expr:
        """Integrate, unless the formula would cancel in floats or has special cases with wrong derivatives."""
        if self.has(sp.Float):
            return self
        value = super().doit(**hints)
        return self if value.has(sp.Piecewise) else value


def with_quick_values(expr: sp.Expr) -> sp.Expr:
    """Return the expression with each of its integrals made a `Nested`."""
    return expr.replace(sp.Integral, Nested)


def _value(integral: Nested, prec: int) -> sp.Expr:
    """Return an integral without free symbols as a number of this many bits."""
    bits = max(prec, _MIN_BITS) + _GUARD

    def evaluated_if_constant(inner: sp.Integral) -> sp.Expr:
        """Replace an inner integral by its value if it is a constant, so that it is computed only once."""
        if inner.function == 0:
            return sp.S.Zero
        if inner.free_symbols:
            return inner
        return _value(Nested(*inner.args), bits)

    integrand = integral.function.replace(lambda part: isinstance(part, sp.Integral), evaluated_if_constant)
    with precision.bits(bits):
        compiled = sp.lambdify((), sp.Integral(integrand, *integral.limits), [{"quad": _quadrature}, "mpmath"])
        return sp.Expr._from_mpmath(compiled(), prec)  # noqa: SLF001


def _quadrature(function: Callable[..., mpmath.mpf], *ranges: Sequence[mpmath.mpf]) -> mpmath.mpf:
    """Integrate over one range for each argument, the innermost first. This stands in for `mpmath.quad`."""
    *inner, (start, end) = ranges
    if not inner:
        return _single_integral(function, start, end)

    def inner_integral(y: mpmath.mpf) -> mpmath.mpf:
        return _quadrature(lambda *xs: function(*xs, y), *inner)

    return _single_integral(inner_integral, start, end)


def _single_integral(function: Callable[[mpmath.mpf], mpmath.mpf], start: mpmath.mpf, end: mpmath.mpf) -> mpmath.mpf:
    """Integrate by Gauss's rule, which needs the fewest points, or by tanh-sinh if an end is singular."""
    if start == end:
        return mpmath.mpf(0)
    half = (end - start) / mpmath.mpf(2)
    before = mpmath.inf
    for degree in range(2, 6):  # 6 to 48 points
        nodes = _GAUSS.get_nodes(-1, 1, degree, mpmath.mp.prec)
        terms = [half * weight * function(start + half * (1 + node)) for node, weight in nodes]
        value = mpmath.fsum(terms)
        if abs(value - before) <= 2**_GUARD * mpmath.eps * mpmath.fsum(terms, absolute=True):
            return value
        before = value
    return value * mpmath.quad(lambda y: function(y) / value, [start, end])  # its tolerance is an absolute one
