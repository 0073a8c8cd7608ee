"""The value of a formula that holds integrals."""

import plain
import sympy as sp


def numerically(expr, known=None):
    """With every integral by quadrature, and Phi and Q from `known`."""
    functions = known or {}

    def integrated(part):
        ((y, a, b),) = part.limits
        if part.function.has(sp.Integral):
            return plain.integral(lambda at: float(numerically(part.function.xreplace({y: at}))), float(a), float(b))
        return plain.integral(sp.lambdify(y, part.function, [functions, "scipy"]), float(a), float(b))

    if isinstance(expr, sp.Integral):
        return sp.Float(integrated(expr))
    if expr.func.__name__ in functions:
        return sp.Float(functions[expr.func.__name__](float(expr.args[0])))
    return expr.func(*(numerically(arg, known) for arg in expr.args)) if expr.args else expr
