"""Random numbers. Each run has a xoshiro256++ stream of its own, set by the seed and the run's number.

The generator and its seeding by SplitMix64 are Blackman and Vigna's (2021). `advance` serves one run
or a vector of runs.
"""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numba import njit

from .lanes import fma, recast

Function = TypeVar("Function", bound=Callable[..., object])


def inline(function: Function) -> Function:
    """A helper of the kernels: always inlined, and without numba's counting of references."""
    return cast(Function, njit(forceinline=True, error_model="numpy", _nrt=False)(function))  # type: ignore[call-overload]


# numba notices a change only in a cached function's own file. A kernel that closes over this notices its helpers too.
_HELPERS = ("streams.py", "lanes.py", "sums.py", "runs.py", "paths.py", "general_tables.py", "calls.py", "binomial.py")
STAMP = hashlib.sha256(b"".join(Path(__file__).with_name(name).read_bytes() for name in _HELPERS)).hexdigest()

word = np.uint64

Word: TypeAlias = Any  # a `word` for one run, or lanes.WORDS for a vector of runs
Vector: TypeAlias = Any  # lanes.FLOATS
Generator: TypeAlias = tuple[Word, Word, Word, Word]

# SplitMix64's increment and its two multipliers.
_GOLDEN = word(0x9E3779B97F4A7C15)
_MIX1 = word(0xBF58476D1CE4E5B9)
_MIX2 = word(0x94D049BB133111EB)

# A double has a sign bit, 11 bits that hold its exponent plus 1023, and 52 bits of fraction.
_FRACTION_MASK = word(2**52 - 1)
_BITS_OF_ONE = word(0x3FF << 52)
_BITS_OF_ROOT_HALF = word(0x3FE6A09E667F3BCD)
_BITS_OF_TWO_TO_52 = word(0x433 << 52)

_ATANH = tuple(-2 / (2 * k + 1) for k in reversed(range(10)))  # -2 atanh(t)/t in powers of t**2, the highest first
_LOG2 = math.log(2)


@inline
def _mixed(x: Word) -> Word:
    """SplitMix64's output for the counter x."""
    x = (x ^ (x >> word(30))) * _MIX1
    x = (x ^ (x >> word(27))) * _MIX2
    return x ^ (x >> word(31))


@inline
def seeded(key: Word, run: int) -> Generator:
    """The first state of a run: its own four outputs of the SplitMix64 stream that starts at the key."""
    x = key + word(4 * run) * _GOLDEN
    return _mixed(x), _mixed(x + _GOLDEN), _mixed(x + word(2) * _GOLDEN), _mixed(x + word(3) * _GOLDEN)


@inline
def advance(state: Generator) -> tuple[Word, Generator]:
    """64 random bits, and the next state."""
    s0, s1, s2, s3 = state
    total = s0 + s3
    bits = ((total << word(23)) | (total >> word(41))) + s0  # rotated left by 23

    shifted = s1 << word(17)
    s2 = s2 ^ s0
    s3 = s3 ^ s1
    s1 = s1 ^ s2
    s0 = s0 ^ s3
    s2 = s2 ^ shifted
    s3 = (s3 << word(45)) | (s3 >> word(19))  # rotated left by 45
    return bits, (s0, s1, s2, s3)


@inline
def uniform(state: Generator) -> tuple[float, Generator]:
    """A number in [0, 1), and the next state."""
    bits, state = advance(state)
    return np.int64(bits >> word(11)) * 2.0**-53, state


@inline
def gamma(shape: int, state: Generator) -> tuple[float, Generator]:
    """The sum of `shape` exponential waiting times, by Marsaglia and Tsang's (2000) exact method; and the next state.

    For d = shape - 1/3, a normal x and v = (1 + x/sqrt(9 d))**3, it accepts d v where v > 0 and the logarithm of a
    uniform number is below x**2/2 + d (1 - v + log(v)).
    """
    d = shape - 1 / 3
    while True:
        radius, state = uniform(state)
        angle, state = uniform(state)
        test, state = uniform(state)
        normal = math.sqrt(-2 * math.log(1 - radius)) * math.cos(2 * math.pi * angle)  # Box and Muller's
        cube = (1 + normal / math.sqrt(9 * d)) ** 3
        if cube > 0 and math.log(1 - test) < normal**2 / 2 + d * (1 - cube + math.log(cube)):
            break
    return d * cube, state


@inline
def one_to_two(bits: Word) -> Vector:
    """A vector of numbers in [1, 2), whose fractions are the highest 52 of the bits."""
    return recast((bits >> word(12)) | _BITS_OF_ONE)


@inline
def waiting_time(x: Vector, rate: Vector) -> Vector:
    """-log(x)/rate for vectors, to double precision and with one division.

    x is 2**power m, with m between sqrt(1/2) and sqrt(2), and log(m) is 2 atanh(t) for t = (m - 1)/(m + 1).
    """
    # The offset makes a fraction from sqrt(2) upwards carry into the exponent.
    shifted = recast(x) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    # A whole number written into the fraction of 2**52 adds itself to that double.
    power = recast((shifted >> word(52)) | _BITS_OF_TWO_TO_52) - (2.0**52 + 1023)
    m = recast((shifted & _FRACTION_MASK) + _BITS_OF_ROOT_HALF)

    reciprocal = 1.0 / ((m + 1.0) * rate)  # gives both 1/(m + 1) and 1/rate
    t = (m - 1.0) * rate * reciprocal
    square = t * t
    series = fma(square, _ATANH[0], _ATANH[1])
    for k in range(2, len(_ATANH)):
        series = fma(series, square, _ATANH[k])
    minus_log = fma(power, -_LOG2, series * t)
    mean_wait = (m + 1.0) * reciprocal
    return minus_log * mean_wait
