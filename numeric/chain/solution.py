"""Q and the times from every state, in the numbers that a user gets, and what to say where doubles fall short."""

import math
import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp

from ...model import entries
from ...model.entries import Entries, Floats, Integers, Real
from ..rates import arithmetic, faults
from ..rates.arithmetic import Arithmetic
from .absorption import Absorption, Outcome, Overflow, absorption
from .chain import Chain, TooManyStates

QUANTITIES = ("Q", "T", "T_fixation", "T_loss", "extinction")

UNDERFLOW = "Q is too small for double precision; use log_Q"
_OUT_OF_REACH = (
    "the chance of {outcome} is too far below the range of doubles to find {lacking} in a chain of this size; "
    "use smaller demes, or predict"
)


@dataclass(frozen=True, kw_only=True, eq=False)
class EveryStart:
    """A row for each state: its counts `n`, rising within exchangeable demes, and the results from there.

    A time given an outcome is masked where that cannot happen, or where its chance is far below the range of doubles
    and the start did not need it.
    """

    n: Integers
    Q: Entries
    T: Entries
    T_fixation: Entries
    T_loss: Entries
    extinction: Entries


class Solution(NamedTuple):
    """`log_Q` and `spread`, the standard deviation of the time, are those of the start."""

    every: EveryStart
    log_Q: Real | sp.Expr | None
    warnings: tuple[str, ...] = ()
    spread: float | None = None


def unbounded(states: Chain, start: int, numbers: Arithmetic) -> EveryStart:
    """In numbers that neither underflow nor overflow."""
    found = absorption(states, start, numbers)

    def results(values: Entries) -> Entries:
        return entries.frozen(entries.objects(map(numbers.result, values)))

    def time_given(outcome: Outcome) -> Entries:
        never = np.array([not chance or chance == 0 for chance in outcome.chance])
        return np.ma.masked_array(results(outcome.time / np.where(never, 1, outcome.chance)), never)

    return EveryStart(
        n=entries.frozen(states.counts),
        Q=results(found.fixation.chance),
        T=results(found.fixation.time + found.loss.time + found.extinction.time),
        T_fixation=time_given(found.fixation),
        T_loss=time_given(found.loss),
        extinction=results(found.extinction.chance),
    )


def in_digits(states: Chain, start: int, digits: int) -> Solution:
    with arithmetic.digits(digits) as numbers:
        every = unbounded(states, start, numbers)
        return Solution(every, mpmath.log(every.Q[start]))


def in_doubles(states: Chain, start: int, with_spread: bool) -> Solution:
    try:
        found = absorption(states, start)
    except Overflow as overflow:
        try:
            return _rounded(states, start)
        except TooManyStates:
            raise overflow from None
    if found.fixation.out_of_reach[start] or found.loss.out_of_reach[start]:
        with suppress(TooManyStates):
            if states.demes.model.clock.is_discrete:  # whose chances are not solved again in smaller units
                return _rounded(states, start)
    cannot_fix = not (found.fixation.chance[start] or found.fixation.out_of_reach[start])
    if cannot_fix and states.inner[start] and not faults.is_built_in(states.demes.model):
        with suppress(TooManyStates):  # a user's rate may have underflowed, and closed the way to fixation
            wide = _rounded(states, start)
            if wide.log_Q != -math.inf:
                return wide
    every = _every_start(states, found)
    log_Q, warnings = _log_Q(found, start, every.Q[start])
    spread = _spread(states, found, every.T, start) if with_spread else None
    return Solution(every, log_Q, warnings, spread)


def _every_start(states: Chain, found: Absorption) -> EveryStart:
    fixation, loss = found.fixation, found.loss

    def time_given(outcome: Outcome) -> Entries:
        known = (outcome.chance > 0) & ~outcome.out_of_reach
        return np.ma.masked_array(entries.frozen(outcome.time / np.where(known, outcome.chance, 1)), ~known)

    with np.errstate(under="ignore"):
        T = sum(np.ldexp(outcome.time, outcome.exponent) for outcome in (fixation, loss, found.extinction))
        return EveryStart(
            n=entries.frozen(states.counts),
            Q=entries.frozen(np.minimum(np.ldexp(fixation.chance, fixation.exponent), 1)),
            T=entries.frozen(T),
            T_fixation=time_given(fixation),
            T_loss=time_given(loss),
            extinction=entries.frozen(found.extinction.chance),
        )


def _log_Q(found: Absorption, start: int, Q: float) -> tuple[float | None, tuple[str, ...]]:
    """With the warnings about chances that are too small."""
    fixation, warnings = found.fixation, []
    log_Q: float | None = -math.inf
    if fixation.out_of_reach[start]:
        log_Q = None
        warnings.append(_OUT_OF_REACH.format(outcome="fixation", lacking="log_Q and T_fixation"))
    elif fixation.chance[start]:
        log_Q = min(math.log(fixation.chance[start]) + int(fixation.exponent[start]) * math.log(2), 0.0)
        if Q < sys.float_info.min:
            warnings.append(UNDERFLOW)
    if found.loss.out_of_reach[start]:
        warnings.append(_OUT_OF_REACH.format(outcome="loss", lacking="T_loss"))
    return log_Q, tuple(warnings)


def _spread(states: Chain, found: Absorption, T: Floats, start: int) -> float | None:
    """The standard deviation of the time. Its second moment is twice the time integral of T; less T, in steps."""
    if not states.inner[start] or T.max() >= 1e150:
        return None
    place = np.count_nonzero(states.inner[:start])
    second_moment = 2 * found.solve(T[states.inner])[place]
    if states.demes.model.clock.is_discrete:
        second_moment -= T[start]
    return math.sqrt(max(second_moment - T[start] ** 2, 0))


def _rounded(states: Chain, start: int) -> Solution:
    """For a chain that leaves the range of doubles on the way: solved with unbounded exponents, and then rounded."""
    wide = in_digits(states, start, 17).every
    with np.errstate(over="ignore"):
        every = replace(wide, **{key: getattr(wide, key).astype(float) for key in QUANTITIES})
    warnings = []
    if 0 < wide.Q[start] < sys.float_info.min:
        warnings.append(UNDERFLOW)
    if math.inf in (every.T[start], every.T_fixation[start], every.T_loss[start]):
        warnings.append("a time is too large for double precision; use digits")
    return Solution(every, float(mpmath.log(wide.Q[start])), tuple(warnings))
