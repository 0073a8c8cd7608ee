"""Q and T from the exact finite Markov chain."""

import math
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..model import entries, start
from ..model.entries import Integers
from ..model.errors import SkerryError, whole_number
from ..model.field import TooLarge
from ..model.model import Model, describe, require_fixation, require_values
from ..model.process import Process
from ..numeric import arithmetic, chain
from ..numeric.arithmetic import DOUBLES, Arithmetic
from ..numeric.states import States, TooManyStates
from .progress import reporter
from .records import PRIVATE, Result, Table, frozen

MAX_DIGITS = 1_000


@dataclass(frozen=True, kw_only=True, eq=False)
class EveryStart:
    """A row for each state: its counts `n`, rising within exchangeable demes, and the results from there.

    A time given an outcome that cannot happen is masked.
    """

    n: Integers
    Q: Any
    T: Any
    T_fixation: Any
    T_loss: Any


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Exact(Result):
    """Times are in births; one given an outcome that cannot happen is None. `states` counts after lumping."""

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
        keys = ("Q", "T", "generations", "T_fixation", "T_loss")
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
    kind = nullcontext(arithmetic.rational(model.parameters) if rational else DOUBLES)
    with arithmetic.digits(digits) if digits else kind as numbers, reporter.get().task("exact chain"):
        try:
            found = chain.absorption(states, numbers)
            every = _every_start(states, found, numbers)
        except TooLarge:
            raise SkerryError("the rational functions grow too long; give more parameters values") from None
        k, size = states.index(n0), int(states.sizes.sum())
        values = {key: getattr(every, key)[k] for key in ("Q", "T", "T_fixation", "T_loss")}
        values = {
            key: None if x is np.ma.masked else x if numbers is not DOUBLES else float(x) for key, x in values.items()
        }
        log = sp.log if rational else mpmath.log if digits else lambda x: math.log(x) if x else -math.inf
        values |= {"log_Q": log(values["Q"]), "generations": values["T"] / size}
        warnings = _rescued(model, n0, values) if numbers is DOUBLES else ()
        deviation = None
        if spread and numbers is DOUBLES and 0 < k < states.count - 1 and every.T.max() < 1e150:
            deviation = math.sqrt(max(2 * found.solve(every.T[1:-1].copy())[k - 1] - values["T"] ** 2, 0))
    return Exact(
        model=describe(model),
        n0=frozen(n0),
        **values,
        states=states.count,
        every_start=every,
        notes=(*getattr(model, "notes", ()), *notes),
        warnings=warnings,
        _digits=digits,
        _spread=deviation,
    )


def _every_start(states: States, found: chain.Absorption, numbers: Arithmetic) -> EveryStart:
    def out(values: Any) -> Any:
        return frozen(values if numbers is DOUBLES else entries.objects(map(numbers.result, values)))

    def given(time: Any, chance: Any) -> Any:
        never = chance == 0 if numbers is DOUBLES else np.array([not x or x == 0 for x in chance])
        return np.ma.masked_array(out(time / np.where(never, 1, chance)), never)

    with np.errstate(all="ignore"):
        return EveryStart(
            n=frozen(states.counts),
            Q=out(found.fixation),
            T=out(found.fixation_time + found.loss_time),
            T_fixation=given(found.fixation_time, found.fixation),
            T_loss=given(found.loss_time, found.loss),
        )


def _rescued(model: Model | Process, n0: Integers, values: dict[str, Any]) -> tuple[str, ...]:
    """Where doubles underflow or overflow, solve again with unbounded exponents and mend the values."""
    tiny = n0.any() and values["Q"] < 1e-280
    if not tiny and values["T"] < 1e280:
        return ()
    try:
        wide = solved(model, n0, (), 17)
    except TooManyStates:
        if values["T"] < 1e280:
            values["log_Q"] = values["T_fixation"] = None
            return ("Q is zero or below 1e-280, where double precision ends",)
        raise SkerryError("the time to fixation is beyond double precision; use smaller demes and digits") from None
    values |= {key: None if wide[key] is None else float(wide[key]) for key in values}
    return () if wide.Q == 0 else ("Q or T is at the edge of double precision or beyond; use log_Q, or digits",)
