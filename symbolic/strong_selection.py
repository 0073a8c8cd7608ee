"""Q where selection outgrows drift, as when N grows at a fixed s. This gives Haldane's limit for one mutant.

Q is the integral of exp(-Phi) from 0 to z over that from 0 to 1, with Phi' = c0 + c1 z + ... If c0 grows without
bound, and Phi stays above a multiple of c0 z, both integrals come from close to 0 (Laplace's method). Then

    Q ~ 1 - exp(-c0 z),   for all z at once.
"""

from collections.abc import Sequence

import sympy as sp

_Y = sp.Dummy("y")


def leading_term(point: Sequence[sp.Expr], x: sp.Symbol) -> sp.Expr | None:
    """Of Q at the point z, c0, c1, ..., as x falls to 0; None unless A is known to be favoured in that way."""
    z, *c = point
    if c[0].limit(x, 0) != sp.oo:
        return None
    ratios = [(value / c[0]).limit(x, 0) for value in c]
    if not _stays_positive(ratios):
        return None
    exponent = (c[0] * z).limit(x, 0)
    if exponent == 0:
        return (c[0] * z).as_leading_term(x)
    if exponent == sp.oo:
        return sp.S.One
    if exponent.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.Limit):
        return None
    return 1 - sp.exp(-exponent)


def _stays_positive(ratios: Sequence[sp.Expr]) -> bool:
    """Whether Phi/(c0 y), which is 1 at y = 0, has no root up to y = 1. `ratios` are the limits of c_k/c0."""
    if all(ratio.is_nonnegative for ratio in ratios):
        return True
    if not all(ratio.is_number and ratio.is_real for ratio in ratios):
        return False
    terms = (sp.Rational(ratio.evalf(30)) * _Y**k / (k + 1) for k, ratio in enumerate(ratios))
    return bool(sp.Poly(sp.Add(*terms), _Y).count_roots(0, 1) == 0)
