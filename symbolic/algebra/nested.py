"""Integrals of integrals, which SymPy's own `evalf` takes many minutes over."""

from collections.abc import Callable, Sequence

import mpmath
import sympy as sp
from mpmath.calculus.quadrature import GaussLegendre

_GAUSS = GaussLegendre(mpmath.mp)
_GUARD = 10  # bits
_FEWEST = 20  # bits; SymPy asks for 2, at which mpmath never finds its nodes


class Nested(sp.Integral):  # type: ignore[misc]
    """An integral whose number comes from compiled code."""

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        bits = max(prec, _FEWEST) + _GUARD

        def worked_out(part: sp.Integral) -> sp.Expr:
            """An inner integral, once and for all if it is a constant."""
            if part.function == 0:
                return sp.S.Zero
            return part if part.free_symbols else Nested(*part.args)._eval_evalf(bits)

        integrand = self.function.replace(lambda part: isinstance(part, sp.Integral), worked_out)
        with mpmath.workprec(bits):
            value = sp.lambdify((), sp.Integral(integrand, *self.limits), [{"quad": _quadrature}, "mpmath"])()
            return sp.Expr._from_mpmath(value, prec)


def with_quick_values(expr: sp.Expr) -> sp.Expr:
    return expr.replace(lambda part: isinstance(part, sp.Integral), lambda integral: Nested(*integral.args))


def _quadrature(function: Callable[..., mpmath.mpf], *ranges: Sequence[mpmath.mpf]) -> mpmath.mpf:
    """Gauss's rule needs the fewest points, and tanh-sinh takes what is singular at an end."""
    if len(ranges) > 1:
        *inner, outer = ranges
        return _quadrature(lambda y: _quadrature(lambda *xs: function(*xs, y), *inner), outer)
    start, end = ranges[0]
    if start == end:
        return mpmath.mpf(0)
    half, before = (end - start) / mpmath.mpf(2), mpmath.inf
    for degree in range(2, 6):  # 6 to 48 points
        nodes = _GAUSS.get_nodes(-1, 1, degree, mpmath.mp.prec)
        terms = [half * weight * function(start + half * (1 + node)) for node, weight in nodes]
        value = mpmath.fsum(terms)
        if abs(value - before) <= 2**_GUARD * mpmath.eps * mpmath.fsum(terms, absolute=True):
            return value
        before = value
    return value * mpmath.quad(lambda y: function(y) / value, [start, end])  # its tolerance is an absolute one
