"""Q and T from the exact finite Markov chain."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeAlias

import mpmath
import sympy as sp

from ...codegen.evaluator import to_mpmath
from ...methods import rational as rationals
from ...model import initial_state, precision
from ...model.builders.definition import AnyModel, description_of
from ...model.description import Description
from ...model.entries import Integers, Real, frozen
from ...model.errors import SkerryError, whole_number
from ...numeric import arithmetic
from ...numeric.chain import solution, truncation
from ...numeric.chain.solution import UNDERFLOW, ChainSolution, EveryStart
from ...numeric.chain.state_space import StateSpace
from ...numeric.chain.truncation import ChainRequirements
from ...symbolic.expansion import generation_time
from ..progress import working
from ..records import PRIVATE, Result
from ..tables import Table
from .common import common_fields, initial_counts

MAX_DIGITS = 1_000
_GUARD_DIGITS = 5

Number: TypeAlias = Real | sp.Expr


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Exact(Result):
    """The solution of the exact chain.

    Times are in births, generations or the unit of the rates; one conditional on an outcome that cannot happen is None.
    `extinction` is the probability that both alleles are lost at once. `states` counts the states after lumping.
    """

    n0: Integers
    Q: Number
    log_Q: Number | None
    T: Number
    T_fixation: Number | None
    T_loss: Number | None
    extinction: Number
    generations: Number | None
    states: int
    every_start: EveryStart = field(metadata=PRIVATE)

    def _tables(self) -> list[Table]:
        keys = ["Q", "T", "generations", "T_fixation", "T_loss"]
        if UNDERFLOW in self.warnings:
            keys.insert(1, "log_Q")
        if self.extinction != 0:
            keys.append("extinction")
        rows = [[key, self._show(self[key])] for key in keys]
        return [[["exact chain", f"{self.states:,} states"], *rows]]


def exact(
    model: AnyModel,
    x0: object = None,
    *,
    n0: object = None,
    mutant_in: object = None,
    digits: int | None = None,
    rational: bool = False,
) -> Exact:
    """Solve the individual-based model itself, from the given initial state and from every other.

    Args:
        x0: The initial state, as in `predict`; it is rounded to whole individuals, with a note.
        digits: Work to this many digits, and return mpmath numbers.
        rational: Return exact SymPy numbers, or rational functions of the parameters without a value.
    """
    description = description_of(model)
    if not rational:
        description.require_values()
    description.require_fixation()
    if rational and digits is not None:
        raise SkerryError("rational results are exact; leave digits out")
    counts, notes = initial_counts(description, x0, n0, mutant_in)
    return solved(description, counts, notes, digits=digits, rational=rational)[0]


def solved(
    model: Description,
    n0: Integers,
    notes: tuple[str, ...] = (),
    *,
    digits: int | None = None,
    rational: bool = False,
    with_spread: bool = False,
    most: int = ChainRequirements().most,
) -> tuple[Exact, float | None]:
    """Return the result, and the standard deviation of the absorption time if `with_spread` asks for it in doubles.

    `most` limits the number of states.
    """
    digits = None if digits is None else whole_number(digits, "digits", 1, MAX_DIGITS)
    state = initial_state.type_counts(model, n0)

    def solve(states: StateSpace) -> ChainSolution:
        if rational:
            return rationals.solve(states, states.index(state))
        if digits:
            return solution.in_digits(states, states.index(state), digits)
        return solution.in_doubles(states, states.index(state), with_spread)

    def at_initial_state(states: StateSpace, answer: ChainSolution) -> list[Number]:
        return answer.every_start.at(states.index(state))

    with working("exact chain"), _demand(model, digits, rational, most) as demand:
        states, answer, truncation_notes = truncation.solved(model, state, demand, solve, at_initial_state)
    Q, T, T_fixation, T_loss, extinction = at_initial_state(states, answer)
    generation, generation_notes = generation_time.generation_of(model)
    notes = (*notes, *truncation_notes, *generation_notes)
    with precision.unless_doubles(digits, _GUARD_DIGITS):
        if generation is not None and not rational:
            generation = to_mpmath(generation, digits + _GUARD_DIGITS) if digits else float(generation)
        fields = common_fields(model, T, T_fixation, generation, notes, answer.warnings)
    result = Exact(
        **fields,
        n0=frozen(n0),
        Q=Q,
        log_Q=answer.log_Q,
        T=T,
        T_fixation=T_fixation,
        T_loss=T_loss,
        extinction=extinction,
        states=states.count,
        every_start=answer.every_start,
        _digits=digits,
    )
    return result, answer.time_deviation


@contextmanager
def _demand(model: Description, digits: int | None, rational: bool, most: int) -> Iterator[ChainRequirements]:
    """Yield the arithmetic, the tolerance of any truncation and the limit on states for one solve."""
    if rational:
        yield ChainRequirements(rationals.arithmetic(model), None, most)
    elif digits:
        with arithmetic.digits(digits) as numbers:
            yield ChainRequirements(numbers, mpmath.mpf(10) ** -digits, most)
    else:
        yield ChainRequirements(most=most)
