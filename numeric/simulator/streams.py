"""Random numbers. Each run has a xoshiro256++ stream of its own, set by the seed and the run's number.

The generator and its seeding by SplitMix64 are Blackman and Vigna's (2021). `advance` serves one run
or a vector of runs.
"""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit

from . import lanes
from .lanes import fma, recast

inline: Callable[[Any], Any] = njit(forceinline=True, error_model="numpy", _nrt=False)  # type: ignore[call-overload]

# numba notices a change only in a cached function's own file. A kernel that closes over this notices these too.
STAMP = hashlib.sha256(Path(__file__).read_bytes() + Path(lanes.__file__).read_bytes()).hexdigest()

_GOLDEN, _MIX1, _MIX2 = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_ONE, _FRACTION, _HALF_ROOT, _TWO_52 = map(np.uint64, (0x3FF << 52, 2**52 - 1, 0x3FE6A09E667F3BCD, 0x433 << 52))
_ATANH = tuple(-2 / (2 * k + 1) for k in reversed(range(10)))
_LOG2 = math.log(2)
word = np.uint64


@inline
def _mixed(x: Any) -> Any:
    x = (x ^ (x >> word(30))) * _MIX1
    x = (x ^ (x >> word(27))) * _MIX2
    return x ^ (x >> word(31))


@inline
def seeded(key: Any, run: int) -> Any:
    x = key + word(4 * run) * _GOLDEN
    return _mixed(x), _mixed(x + _GOLDEN), _mixed(x + word(2) * _GOLDEN), _mixed(x + word(3) * _GOLDEN)


@inline
def advance(state: Any) -> Any:
    """64 random bits, and the next state."""
    a, b, c, d = state
    total, mixed, other = a + d, c ^ a, d ^ b
    bits = ((total << word(23)) | (total >> word(41))) + a
    return bits, (a ^ other, b ^ mixed, mixed ^ (b << word(17)), (other << word(45)) | (other >> word(19)))


@inline
def uniform(state: Any) -> Any:
    """A number in [0, 1)."""
    bits, state = advance(state)
    return np.int64(bits >> word(11)) * 2.0**-53, state


@inline
def gamma(shape: int, state: Any) -> Any:
    """The sum of `shape` exponential waiting times, by Marsaglia and Tsang's (2000) exact method."""
    d = shape - 1 / 3
    while True:
        radius, state = uniform(state)
        angle, state = uniform(state)
        test, state = uniform(state)
        normal = math.sqrt(-2 * math.log(1 - radius)) * math.cos(2 * math.pi * angle)
        cube = (1 + normal / math.sqrt(9 * d)) ** 3
        if cube > 0 and math.log(1 - test) < normal**2 / 2 + d * (1 - cube + math.log(cube)):
            break
    return d * cube, state


@inline
def one_to_two(bits: Any) -> Any:
    """A vector of numbers in [1, 2)."""
    return recast((bits >> word(12)) | _ONE)


@inline
def waiting_time(x: Any, rate: Any) -> Any:
    """-log(x)/rate for vectors, to double precision and with one division.

    x is 2**k m, and log(m) is 2 atanh((m - 1)/(m + 1)).
    """
    shifted = recast(x) + (_ONE - _HALF_ROOT)
    power = recast((shifted >> word(52)) | _TWO_52) - (2.0**52 + 1023)
    m = recast((shifted & _FRACTION) + _HALF_ROOT)
    both = 1.0 / ((m + 1.0) * rate)
    t = (m - 1.0) * rate * both
    square = t * t
    series = fma(square, _ATANH[0], _ATANH[1])
    for k in range(2, len(_ATANH)):
        series = fma(series, square, _ATANH[k])
    return fma(power, -_LOG2, series * t) * ((m + 1.0) * both)
