"""Random numbers. Each run has a xoshiro256++ stream of its own, set by the seed and the run's number.

The generator and its seeding by SplitMix64 are Blackman and Vigna's (2021). `advance` serves one run
or a vector of runs.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...codegen.jit.compilation import inline
from ...codegen.jit.lane_functions import BITS_OF_ONE, decomposed, log_of_decomposed
from ...codegen.jit.lanes import Mask, Vector, load, recast, store, where

word = np.uint64

Word: TypeAlias = Any  # a `word` for one run, or lanes.WORDS for a vector of runs
RandomState: TypeAlias = tuple[Word, Word, Word, Word]

# SplitMix64's increment and its two multipliers.
_GOLDEN = word(0x9E3779B97F4A7C15)
_MIX1 = word(0xBF58476D1CE4E5B9)
_MIX2 = word(0x94D049BB133111EB)


@inline
def _mixed(x: Word) -> Word:
    """Return SplitMix64's output for the counter x."""
    x = (x ^ (x >> word(30))) * _MIX1
    x = (x ^ (x >> word(27))) * _MIX2
    return x ^ (x >> word(31))


@inline
def seeded(key: Word, run: int) -> RandomState:
    """Return the first state of a run: its own four outputs of the SplitMix64 stream that starts at the key."""
    x = key + word(4 * run) * _GOLDEN
    return _mixed(x), _mixed(x + _GOLDEN), _mixed(x + word(2) * _GOLDEN), _mixed(x + word(3) * _GOLDEN)


@inline
def advance(state: RandomState) -> tuple[Word, RandomState]:
    """Return 64 random bits, and the next state."""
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
def uniform(state: RandomState) -> tuple[float, RandomState]:
    """Return a uniform number in [0, 1), and the next state."""
    bits, state = advance(state)
    return np.int64(bits >> word(11)) * 2.0**-53, state


@inline
def gamma(shape: int, state: RandomState) -> tuple[float, RandomState]:
    """Return the sum of `shape` exponential waiting times, and the next state.

    This is Marsaglia and Tsang's (2000) exact method. For d = shape - 1/3, a normal x and v = (1 + x/sqrt(9 d))**3, it
    accepts d v where v > 0 and the logarithm of a uniform number is below x**2/2 + d (1 - v + log(v)).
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
    """Return a vector of numbers in [1, 2), whose fractions are the highest 52 of the bits."""
    return recast((bits >> word(12)) | BITS_OF_ONE)


@inline
def uniform_where(wanted: Mask, state: RandomState) -> tuple[Vector, RandomState]:
    """Return a vector of uniform numbers in [0, 1), and the next state. Only the wanted lanes advance."""
    bits, moved = advance(state)
    s0, s1 = where(wanted, moved[0], state[0]), where(wanted, moved[1], state[1])
    s2, s3 = where(wanted, moved[2], state[2]), where(wanted, moved[3], state[3])
    return one_to_two(bits) - 1.0, (s0, s1, s2, s3)


@inline
def seed_lane(random: NDArray[np.uint64], lane: int, key: Word, run: int) -> None:
    """Start the stream of a run in one lane. `random` has a row for each of the four words of the state."""
    state = seeded(key, run)
    for k in range(4):
        random[k, lane] = state[k]


@inline
def load_state(random: NDArray[np.uint64]) -> RandomState:
    return load(random, 0), load(random, 1), load(random, 2), load(random, 3)


@inline
def store_state(random: NDArray[np.uint64], state: RandomState) -> None:
    for k in range(4):
        store(random, k, state[k])


@inline
def waiting_time(x: Vector, rate: Vector) -> Vector:
    """Return -log(x)/rate for vectors, to double precision. The logarithm's one division gives 1/rate too."""
    power, m = decomposed(x)
    reciprocal = 1.0 / ((m + 1.0) * rate)
    logarithm = log_of_decomposed(power, (m - 1.0) * rate * reciprocal)
    return logarithm * ((-1.0 - m) * reciprocal)
