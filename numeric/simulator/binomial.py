"""Binomial random numbers, drawn exactly."""

import math

from .streams import Generator, inline, uniform

_FEW = 10  # successes on average, below which inversion is quicker, and the rejection method does not hold


@inline
def _by_inversion(trials: int, chance: float, random: Generator) -> tuple[int, Generator]:
    """Walks up the distribution from 0. Rounding may leave a little of it unused, and then it starts again."""
    odds = chance / (1 - chance)
    of_none = math.exp(trials * math.log1p(-chance))
    while True:
        left, random = uniform(random)
        successes, term = 0, of_none
        while left >= term > 0:
            left -= term
            term *= odds * (trials - successes) / (successes + 1)
            successes += 1
        if term > 0:
            break
    return successes, random


@inline
def _by_rejection(trials: int, chance: float, random: Generator) -> tuple[int, Generator]:
    """The transformed rejection with a squeeze, BTRS, of Hormann (1993), with its constants and its letters."""
    spread = math.sqrt(trials * chance * (1 - chance))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * chance
    c = trials * chance + 0.5
    squeeze = 0.92 - 4.2 / b
    while True:
        u, random = uniform(random)
        v, random = uniform(random)
        u -= 0.5
        to_the_edge = 0.5 - abs(u)
        place = (2 * a / to_the_edge + b) * u + c
        if not 0 <= place < trials + 1:
            continue
        k = int(place)
        if to_the_edge >= 0.07 and v <= squeeze:
            break
        mode = int((trials + 1) * chance)
        log_hat = math.log(v * (2.83 + 5.1 / b) * spread / (a / to_the_edge**2 + b))
        of_mode = math.lgamma(mode + 1) + math.lgamma(trials - mode + 1)
        of_k = math.lgamma(k + 1) + math.lgamma(trials - k + 1)
        if log_hat <= of_mode - of_k + (k - mode) * math.log(chance / (1 - chance)):
            break
    return k, random


@inline
def binomial(trials: int, yes: float, no: float, random: Generator) -> tuple[int, Generator]:
    """The number of successes where the odds are `yes` to `no`; and the next state. The rarer outcome is drawn."""
    rarer = 0
    if trials > 0 and yes > 0 and no > 0:
        chance = min(yes, no) / (yes + no)
        if trials * chance < _FEW:
            rarer, random = _by_inversion(trials, chance, random)
        else:
            rarer, random = _by_rejection(trials, chance, random)
    return rarer if yes <= no else trials - rarer, random
