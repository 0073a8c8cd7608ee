"""Elementary functions of vectors, to double precision and without a branch.

Each holds on the range that it states. Outside it a lane gets nonsense, which does no harm to the others.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from .compilation import inline
from .lanes import Vector, fma, recast, where

# A double has a sign bit, 11 bits that hold its exponent plus 1023, and 52 bits of fraction.
BITS_OF_ONE = np.uint64(0x3FF << 52)
_FRACTION = np.uint64(52)
_FRACTION_MASK = np.uint64(2**52 - 1)
_BITS_OF_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)
_BITS_OF_TWO_TO_52 = np.uint64(0x433 << 52)
_ROUNDER = 1.5 * 2.0**52  # a number that is added to this is rounded to a whole one, in the lowest bits of the sum

_LOG2 = math.log(2)
_REST_OF_LOG2 = 2.3190468138462996e-17  # what that double lacks


def _economised(series: list[float], radius: float, terms: int) -> tuple[float, ...]:
    """Return the `terms` coefficients, highest power first, of a series economised up to a radius.

    Each highest term is cancelled by a multiple of the Chebyshev polynomial of its degree, which is the smallest
    polynomial that can do so (Lanczos 1956). The result is nearly as accurate as the series.
    """
    kept = np.array(series)
    for degree in range(len(series) - 1, terms - 1, -1):
        smallest = chebyshev.cheb2poly([0] * degree + [1]) / radius ** np.arange(degree + 1)
        kept = (kept - kept[-1] / smallest[-1] * smallest)[:-1]
    return tuple(kept[::-1].tolist())


# From Taylor series, the highest power first: of 2 atanh(t)/t in t**2, and of exp(r).
_ATANH = tuple(2 / (2 * k + 1) for k in reversed(range(10)))
_EXP = _economised([1 / math.factorial(k) for k in range(16)], radius=_LOG2 / 2, terms=12)


@inline
def smaller(a: Vector, b: Vector) -> Vector:
    return where(a < b, a, b)


@inline
def polynomial(coefficients: tuple[float, ...], x: Vector) -> Vector:
    """Evaluate a polynomial with an even number of coefficients, the highest power first.

    It uses Horner's rule, on the even and the odd powers apart so that neither waits for the other.
    """
    square = x * x
    odd, even = fma(square, coefficients[0], coefficients[2]), fma(square, coefficients[1], coefficients[3])
    for k in range(4, len(coefficients), 2):
        odd = fma(odd, square, coefficients[k])
        even = fma(even, square, coefficients[k + 1])
    return fma(odd, x, even)


@inline
def exp(x: Vector) -> Vector:
    """Return exp(x) for |x| up to 700, as 2**power exp(r), where |r| is at most log(2)/2."""
    rounded = fma(x, 1 / _LOG2, _ROUNDER)
    power = rounded - _ROUNDER
    r = fma(power, -_REST_OF_LOG2, fma(power, -_LOG2, x))
    return recast(recast(polynomial(_EXP, r)) + (recast(rounded) << _FRACTION))


@inline
def decomposed(x: Vector) -> tuple[Vector, Vector]:
    """Return `power` and m, where x is 2**power m and m lies between sqrt(1/2) and sqrt(2)."""
    # The offset makes a fraction from sqrt(2) upwards carry into the exponent.
    shifted = recast(x) + (BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    # A whole number written into the fraction of 2**52 adds itself to that double.
    power = recast((shifted >> _FRACTION) | _BITS_OF_TWO_TO_52) - (2.0**52 + 1023)
    return power, recast((shifted & _FRACTION_MASK) + _BITS_OF_ROOT_HALF)


@inline
def log_of_decomposed(power: Vector, t: Vector) -> Vector:
    """Return log(2**power m) from t = (m - 1)/(m + 1), using log(m) = 2 atanh(t)."""
    return fma(power, _LOG2, polynomial(_ATANH, t * t) * t)


@inline
def log(x: Vector) -> Vector:
    """Return log(x) for x from 1e-307 to 1e307."""
    power, m = decomposed(x)
    return log_of_decomposed(power, (m - 1.0) / (m + 1.0))


@inline
def log1p(x: Vector) -> Vector:
    """Return log(1 + x) for x from -0.999 to 1e307. The second term makes up for the rounding of the sum."""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded
