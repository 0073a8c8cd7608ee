"""Fractions that are too long to read. Decimal input brings them: 0.8123 is 8123/10000, and products of such grow."""

import sympy as sp

LONG = 7  # digits


def long_numbers(expr: sp.Basic, digits: int = LONG) -> list[sp.Rational]:
    """Return the rational numbers in an expression whose numerator or denominator has more than so many digits."""
    return [x for x in expr.atoms(sp.Rational) if max(abs(x.p), x.q) > 10**digits]


def rounded(expr: sp.Basic, significant: int, digits: int = LONG) -> sp.Basic:
    """Return the expression with decimals in place of the fractions that have more than so many digits."""
    return expr.xreplace({x: sp.Float(x, significant) for x in long_numbers(expr, digits)})


def in_scale(expr: sp.Basic) -> sp.Basic:
    """Rescale each factor that is a sum with long coefficients, so that the largest of them is 1.

    This avoids forms such as (2e31 a + b)/4e31.
    """

    def is_out_of_scale(base: sp.Expr, power: sp.Expr) -> bool:
        return bool(base.is_Add and power.is_Integer and long_numbers(sp.Tuple(*_coefficients(base))))

    def rescaled(product: sp.Expr) -> sp.Expr:
        scale, factors = sp.S.One, []
        for factor in sp.Mul.make_args(product):
            base, power = factor.as_base_exp()
            largest = max(map(abs, _coefficients(base))) if is_out_of_scale(base, power) else sp.S.One
            scale *= largest**power
            factors.append(factor if largest == 1 else (base / largest) ** power)
        return sp.Mul(scale, *factors)

    if not long_numbers(expr):
        return expr
    return expr.replace(lambda part: part.is_Mul and part.is_commutative, rescaled)


def _coefficients(total: sp.Expr) -> list[sp.Expr]:
    return [term.as_coeff_Mul()[0] for term in total.args]
