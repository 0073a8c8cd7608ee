"""The constants and tables that the stable formulas use in double precision."""

from math import inf
from typing import Any

import numpy as np
from flint import arb, arb_mat

from ...model import precision

Array = Any  # whatever the target indexes: a NumPy array, or a list of floats or of mpmath's numbers

INF = inf
TAIL = 60.0  # a fall of the scale density by exp(-TAIL) ends an integral
ORDER = 16  # Gauss-Legendre nodes per panel
PIECES = 16  # polynomials for each function in TABLE
TERMS = 12  # coefficients of each polynomial
MOST_PIECES = 128  # into which the interval is cut for a diffusion that is no polynomial
NARROWEST = 2.0**-30  # the least width of such a piece


def _scaled(t: arb, dawson: bool) -> arb:
    """Return 2 (x + 4) f(x) at t = 4/(x + 4), which is smooth from t = 0 to 1.

    f is Dawson's function, sqrt(pi)/2 exp(-x**2) erfi(x); or else sqrt(pi)/2 exp(x**2) erfc(x).
    """
    x = 4 / t - 4
    product = x.erfi() * (-x * x).exp() if dawson else x.erfc() * (x * x).exp()
    return (x + 4) * arb.pi().sqrt() * product


def _table() -> list[float]:
    """Return polynomials in the offset from each piece's middle that interpolate `_scaled` at Chebyshev points.

    The shape is (2, PIECES, TERMS), flattened: erfc before Dawson's function, and the highest power first. It is made
    at every import, so it uses FLINT, which is several times as fast as mpmath.
    """
    table: list[float] = []
    with precision.bits(160):
        offsets = [arb.cos_pi(arb(k + 0.5) / TERMS) / 2 for k in range(TERMS)]
        vandermonde = arb_mat([[offset**k for k in reversed(range(TERMS))] for offset in offsets])
        inverse = vandermonde.inv()
        for dawson in (False, True):
            for piece in range(PIECES):
                values = arb_mat([[_scaled((piece + 0.5 + offset) / PIECES, dawson)] for offset in offsets])
                table += [float(coefficient.mid()) for coefficient in (inverse * values).entries()]
    return table


TABLE = np.array(_table())

# The Gauss-Legendre rule, moved from [-1, 1] to [0, 1]. Both have the shape (ORDER,).
_nodes, _weights = np.polynomial.legendre.leggauss(ORDER)
NODES = (_nodes + 1) / 2
WEIGHTS = _weights / 2
