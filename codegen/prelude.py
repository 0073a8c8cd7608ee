"""The functions and tables that the stable formulas use in double precision."""

from math import exp, inf, log, log1p, sqrt
from typing import Any

import mpmath
import numpy as np
from numpy import zeros

__all__ = [
    "INF", "NODES", "ORDER", "PIECES", "TABLE", "TAIL", "TERMS", "WEIGHTS",
    "Array", "exp", "log", "log1p", "sqrt", "zeros",
]  # fmt: skip

Array = Any

INF = inf
TAIL = 60.0  # a fall of psi by exp(-TAIL) ends an integral
ORDER = 16  # Gauss-Legendre nodes per panel
PIECES, TERMS = 16, 12  # of each table of polynomials


def _scaled(t: Any, dawson: bool) -> Any:
    """2 (x + 4) f(x) at t = 4/(x + 4), which is smooth from t = 0 to 1."""
    x = 4 / t - 4
    f = mpmath.erfi(x) * mpmath.exp(-x * x) if dawson else mpmath.erfc(x) * mpmath.exp(x * x)
    return (x + 4) * mpmath.sqrt(mpmath.pi) * f


def _table() -> list[float]:
    """Polynomials in the offset from each piece's middle that interpolate at Chebyshev points; highest power first."""
    with mpmath.workdps(32):
        x = [mpmath.cospi((k + mpmath.mpf(0.5)) / TERMS) / 2 for k in range(TERMS)]
        inverse = (mpmath.matrix([[point**k for k in reversed(range(TERMS))] for point in x]) ** -1).tolist()
        pieces = [(dawson, piece) for dawson in (False, True) for piece in range(PIECES)]
        values = [[_scaled((piece + 0.5 + point) / PIECES, dawson) for point in x] for dawson, piece in pieces]
        return [float(mpmath.fdot(row, piece)) for piece in values for row in inverse]


_nodes, _weights = np.polynomial.legendre.leggauss(ORDER)
NODES, WEIGHTS, TABLE = (_nodes + 1) / 2, _weights / 2, np.array(_table())
