"""Q and the absorption times from every state, in the numbers that a user gets, with warnings where doubles fail."""

import math
import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp

from ...model import entries
from ...model.entries import Entries, Integers, Real
from ...model.errors import SkerryError
from .. import arithmetic
from ..arithmetic import DOUBLES, Arithmetic
from ..markov.absorption import Absorption, Overflow, absorption
from ..markov.operators import RateMatrix, TooManyStates
from ..markov.rescaling import Outcome
from ..rates import faults
from .state_space import StateSpace

_QUANTITIES = ("Q", "T", "T_fixation", "T_loss", "extinction")

NO_FIXATION = (
    "this process leaves the states where one allele is fixed, so there is no fixation; check its rates, or under "
    "mutation ask for the stationary distribution (skerry stationary, sk.stationary)"
)
UNDERFLOW = "Q is too small for double precision; use log_Q"
_OUT_OF_REACH = (
    "the probability of {outcome} is too far below the range of doubles to find {lacking} in a chain of this size; "
    "use smaller demes, or predict"
)


@dataclass(frozen=True, kw_only=True, eq=False)
class EveryStart:
    """The results from every initial state, with a row for each: its counts `n` rise within exchangeable demes.

    A time given an outcome is masked where that cannot happen, or where its probability is far below the range of
    doubles and the initial state did not need it.
    """

    n: Integers
    Q: Entries
    T: Entries
    T_fixation: Entries
    T_loss: Entries
    extinction: Entries

    def at(self, state: int) -> list[Real | sp.Expr | None]:
        """Return Q, T, T_fixation, T_loss and extinction from one state, with None for those that are masked."""
        values = (getattr(self, quantity)[state] for quantity in _QUANTITIES)
        return [None if x is np.ma.masked else float(x) if isinstance(x, np.floating) else x for x in values]


class ChainSolution(NamedTuple):
    """The results from every state; and from the initial one, log Q and the standard deviation of the time."""

    every_start: EveryStart
    log_Q: Real | sp.Expr | None
    warnings: tuple[str, ...] = ()
    time_deviation: float | None = None


def _absorption(states: StateSpace, initial: int, numbers: Arithmetic) -> Absorption:
    """Solve for the three outcomes, or refuse rates that go on once an allele is lost."""
    operator, polymorphic = states.operator(numbers), states.is_polymorphic
    if isinstance(operator, RateMatrix) and polymorphic.any() and not polymorphic[operator.rates.rows].all():
        raise SkerryError(NO_FIXATION)
    return absorption(operator, states.stopping_sets, initial, however_small=("fixation", "loss"))


def in_arithmetic(states: StateSpace, initial: int, numbers: Arithmetic) -> EveryStart:
    """Solve the chain in numbers that neither underflow nor overflow."""
    outcomes = _absorption(states, initial, numbers).outcomes

    def results(values: Entries) -> Entries:
        return entries.frozen(entries.objects(map(numbers.result, values)))

    def conditional_time(outcome: Outcome) -> Entries:
        never = np.array([not probability or probability == 0 for probability in outcome.probability])
        return np.ma.masked_array(results(outcome.time / np.where(never, 1, outcome.probability)), never)

    return EveryStart(
        n=entries.frozen(states.counts),
        Q=results(outcomes["fixation"].probability),
        T=results(np.sum([outcome.time for outcome in outcomes.values()], axis=0)),
        T_fixation=conditional_time(outcomes["fixation"]),
        T_loss=conditional_time(outcomes["loss"]),
        extinction=results(outcomes["extinction"].probability),
    )


def in_digits(states: StateSpace, initial: int, digits: int) -> ChainSolution:
    """Solve the chain to so many digits, with results in mpmath's numbers."""
    with arithmetic.digits(digits) as numbers:
        every = in_arithmetic(states, initial, numbers)
        return ChainSolution(every, mpmath.log(every.Q[initial]))


def in_doubles(states: StateSpace, initial: int, with_deviation: bool = False) -> ChainSolution:
    """Solve the chain in doubles; or where their range falls short and the chain is small, with unbounded exponents."""
    try:
        solved = _absorption(states, initial, DOUBLES)
    except Overflow as overflow:
        try:
            return _rounded(states, initial)
        except TooManyStates:
            raise overflow from None
    fixation, loss = solved.outcomes["fixation"], solved.outcomes["loss"]
    cannot_fix = solved.transient[initial] and not (fixation.probability[initial] or fixation.out_of_reach[initial])
    with suppress(TooManyStates):
        if solved.is_discrete and (fixation.out_of_reach[initial] or loss.out_of_reach[initial]):
            return _rounded(states, initial)
        if cannot_fix and not faults.is_built_in(states.demes.model):
            wide = _rounded(states, initial)  # a user's rate may have underflowed, and closed the way to fixation
            if wide.log_Q != -math.inf:
                return wide
    every = _every_start(states, solved.outcomes)
    log_Q, warnings = _log_Q(fixation, loss, initial)
    return ChainSolution(every, log_Q, warnings, solved.time_deviation(every.T, initial) if with_deviation else None)


def _every_start(states: StateSpace, outcomes: dict[str, Outcome]) -> EveryStart:
    """Return the results from every state in doubles, where a probability that is too small becomes 0."""

    def conditional_time(outcome: Outcome) -> Entries:
        known = (outcome.probability > 0) & ~outcome.out_of_reach
        return np.ma.masked_array(entries.frozen(outcome.time / np.where(known, outcome.probability, 1)), ~known)

    fixation = outcomes["fixation"]
    with np.errstate(under="ignore"):
        return EveryStart(
            n=entries.frozen(states.counts),
            Q=entries.frozen(np.minimum(np.ldexp(fixation.probability, fixation.exponent), 1)),
            T=entries.frozen(sum(np.ldexp(outcome.time, outcome.exponent) for outcome in outcomes.values())),
            T_fixation=conditional_time(fixation),
            T_loss=conditional_time(outcomes["loss"]),
            extinction=entries.frozen(outcomes["extinction"].probability),
        )


def _log_Q(fixation: Outcome, loss: Outcome, initial: int) -> tuple[float | None, tuple[str, ...]]:
    """Return log Q from the initial state, and warnings about probabilities that are too small."""
    warnings = []
    log_Q: float | None = -math.inf
    if fixation.out_of_reach[initial]:
        log_Q = None
        warnings.append(_OUT_OF_REACH.format(outcome="fixation", lacking="log_Q and T_fixation"))
    elif fixation.probability[initial]:
        log_Q = min(math.log(fixation.probability[initial]) + int(fixation.exponent[initial]) * math.log(2), 0.0)
        if log_Q < math.log(sys.float_info.min):
            warnings.append(UNDERFLOW)
    if loss.out_of_reach[initial]:
        warnings.append(_OUT_OF_REACH.format(outcome="loss", lacking="T_loss"))
    return log_Q, tuple(warnings)


def _rounded(states: StateSpace, initial: int) -> ChainSolution:
    """Solve with unbounded exponents, and round the results to doubles."""
    wide = in_digits(states, initial, 17).every_start
    with np.errstate(over="ignore"):
        every = replace(wide, **{key: getattr(wide, key).astype(float) for key in _QUANTITIES})
    warnings = []
    if 0 < wide.Q[initial] < sys.float_info.min:
        warnings.append(UNDERFLOW)
    if math.inf in every.at(initial):
        warnings.append("a time is too large for double precision; use digits")
    return ChainSolution(every, float(mpmath.log(wide.Q[initial])), tuple(warnings))
