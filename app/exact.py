"""Q and T from the exact finite Markov chain."""

import math
import sys
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp

from ..codegen.evaluator import to_mpmath
from ..model import entries, start
from ..model.entries import Entries, Floats, Integers
from ..model.errors import SkerryError, whole_number
from ..model.model import Model, describe, require_fixation, require_values
from ..model.process import Process
from ..numeric.chain import absorption as chain
from ..numeric.chain import arithmetic
from ..numeric.chain.arithmetic import Arithmetic
from ..numeric.chain.states import States, TooManyStates
from ..symbolic import generations
from ..symbolic.algebra.field import TooLarge
from .progress import reporter
from .records import PRIVATE, Result, Table, frozen

MAX_DIGITS = 1_000

_QUANTITIES = ("Q", "T", "T_fixation", "T_loss")
_UNDERFLOW = "Q is too small for double precision; use log_Q"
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
    Q: Any
    T: Any
    T_fixation: Any
    T_loss: Any


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Exact(Result):
    """Times are in births, or in the unit of a process's rates; one given an outcome that cannot happen is None.

    `states` counts after lumping.
    """

    n0: Any
    Q: Any
    log_Q: Any
    T: Any
    T_fixation: Any
    T_loss: Any
    generations: Any
    states: int
    every_start: EveryStart = field(metadata=PRIVATE)
    _spread: float | None = field(default=None)

    def _tables(self) -> list[Table]:
        keys = ["Q", "T", "generations", "T_fixation", "T_loss"]
        if _UNDERFLOW in self.warnings:
            keys.insert(1, "log_Q")
        return [[["exact chain", f"{self.states:,} states"], *([key, self._show(self[key])] for key in keys)]]


def exact(
    model: Model | Process,
    x0: Any = None,
    *,
    n0: Any = None,
    mutant_in: object = None,
    digits: int | None = None,
    rational: bool = False,
) -> Exact:
    """Solve the individual-based model itself, from the given start and from every other.

    Args:
        x0: The start, as in `predict`; it is rounded to whole individuals, with a note.
        digits: Work to this many digits, and return mpmath numbers.
        rational: Return exact SymPy numbers, or rational functions of the parameters without a value.
    """
    if not rational or not isinstance(model, Model | Process):
        require_values(model)
    require_fixation(model)
    if rational and digits is not None:
        raise SkerryError("rational results are exact; leave digits out")
    counts, notes = start.individuals(model, start.frequencies(model, x0, n0, mutant_in))
    return solved(model, counts, notes, digits, rational)


def solved(
    model: Model | Process,
    n0: Integers,
    notes: tuple[str, ...],
    digits: int | None,
    rational: bool = False,
    spread: bool = False,
) -> Exact:
    """With `spread`, the standard deviation of the time as well."""
    digits = None if digits is None else whole_number(digits, "digits", 1, MAX_DIGITS)
    states = States(model)
    k = states.index(n0)
    with reporter.get().task("exact chain"):
        if rational:
            solution = _in_rationals(states, k)
        elif digits:
            solution = _in_digits(states, k, digits)
        else:
            solution = _in_doubles(states, k, spread)
    values: dict[str, Any] = {}
    for key in _QUANTITIES:
        value = getattr(solution.every, key)[k]
        if value is np.ma.masked:
            values[key] = None
        else:
            values[key] = value if rational or digits else float(value)
    clock = generations.clock(model)
    return Exact(
        model=describe(model),
        n0=frozen(n0),
        **values,
        log_Q=solution.log_Q,
        generations=_in_generations(values["T"], clock.generation, digits),
        states=states.count,
        every_start=solution.every,
        notes=(*getattr(model, "notes", ()), *notes, *clock.notes),
        warnings=solution.warnings,
        _digits=digits,
        _spread=solution.spread,
    )


def _in_generations(T: Any, generation: sp.Expr | None, digits: int | None) -> Any:
    if generation is None:
        return None
    if digits:
        with mpmath.workdps(digits + 5):
            return T / to_mpmath(generation, digits + 5)
    return T / (float(generation) if isinstance(T, float) else generation)


class _Solution(NamedTuple):
    """`log_Q` and `spread`, the standard deviation of the time, are those of the start."""

    every: EveryStart
    log_Q: Any
    warnings: tuple[str, ...] = ()
    spread: float | None = None


def _in_rationals(states: States, k: int) -> _Solution:
    try:
        every = _unbounded(states, k, arithmetic.rational(states.model.parameters))
    except TooLarge:
        raise SkerryError("the rational functions grow too long; give more parameters values") from None
    return _Solution(every, sp.log(every.Q[k]))


def _in_digits(states: States, k: int, digits: int) -> _Solution:
    with arithmetic.digits(digits) as numbers:
        every = _unbounded(states, k, numbers)
        return _Solution(every, mpmath.log(every.Q[k]))


def _unbounded(states: States, k: int, numbers: Arithmetic) -> EveryStart:
    """In numbers that neither underflow nor overflow."""
    found = chain.absorption(states, k, numbers)

    def results(values: Entries) -> Entries:
        return frozen(entries.objects(map(numbers.result, values)))  # type: ignore[no-any-return]

    def time_given(outcome: chain.Outcome) -> Any:
        never = np.array([not chance or chance == 0 for chance in outcome.chance])
        return np.ma.masked_array(results(outcome.time / np.where(never, 1, outcome.chance)), never)

    return EveryStart(
        n=frozen(states.counts),
        Q=results(found.fixation.chance),
        T=results(found.fixation.time + found.loss.time),
        T_fixation=time_given(found.fixation),
        T_loss=time_given(found.loss),
    )


def _in_doubles(states: States, k: int, spread: bool) -> _Solution:
    try:
        found = chain.absorption(states, k)
    except chain.Overflow as overflow:
        try:
            return _rounded(states, k)
        except TooManyStates:
            raise overflow from None
    fixation, loss = found.fixation, found.loss
    if k and isinstance(states.model, Process) and not (fixation.chance[k] or fixation.out_of_reach[k]):
        with suppress(TooManyStates):  # a user's rate may have underflowed, and closed the way to fixation
            if (wide := _rounded(states, k)).log_Q > -math.inf:
                return wide

    def unscaled(values: Floats, outcome: chain.Outcome) -> Floats:
        return np.ldexp(values, outcome.exponent)

    def time_given(outcome: chain.Outcome) -> Any:
        known = (outcome.chance > 0) & ~outcome.out_of_reach
        return np.ma.masked_array(frozen(outcome.time / np.where(known, outcome.chance, 1)), ~known)

    with np.errstate(under="ignore"):
        every = EveryStart(
            n=frozen(states.counts),
            Q=frozen(np.minimum(unscaled(fixation.chance, fixation), 1)),
            T=frozen(unscaled(fixation.time, fixation) + unscaled(loss.time, loss)),
            T_fixation=time_given(fixation),
            T_loss=time_given(loss),
        )
    warnings = []
    log_Q: float | None = -math.inf
    if fixation.out_of_reach[k]:
        log_Q = None
        warnings.append(_OUT_OF_REACH.format(outcome="fixation", lacking="log_Q and T_fixation"))
    elif fixation.chance[k]:
        log_Q = min(math.log(fixation.chance[k]) + int(fixation.exponent[k]) * math.log(2), 0.0)
        if every.Q[k] < sys.float_info.min:
            warnings.append(_UNDERFLOW)
    if loss.out_of_reach[k]:
        warnings.append(_OUT_OF_REACH.format(outcome="loss", lacking="T_loss"))
    deviation = None
    if spread and 0 < k < states.count - 1 and every.T.max() < 1e150:
        second_moment = 2 * found.solve(every.T[1:-1].copy())[k - 1]
        deviation = math.sqrt(max(second_moment - every.T[k] ** 2, 0))
    return _Solution(every, log_Q, tuple(warnings), deviation)


def _rounded(states: States, k: int) -> _Solution:
    """For a chain that leaves the range of doubles on the way: solved with unbounded exponents, and then rounded."""
    wide = _in_digits(states, k, 17)
    with np.errstate(over="ignore"):
        every = replace(wide.every, **{key: getattr(wide.every, key).astype(float) for key in _QUANTITIES})
    warnings = []
    if 0 < wide.every.Q[k] < sys.float_info.min:
        warnings.append(_UNDERFLOW)
    if math.inf in (every.T[k], every.T_fixation[k], every.T_loss[k]):
        warnings.append("a time is too large for double precision; use digits")
    return _Solution(every, float(wide.log_Q), tuple(warnings))
