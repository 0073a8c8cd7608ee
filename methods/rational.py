"""The exact chain in rational numbers, or in rational functions of the parameters that have no value."""

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from ..model.description import Description
from ..model.errors import SkerryError, listing
from ..numeric.arithmetic import Arithmetic
from ..numeric.chain import solution
from ..numeric.chain.solution import ChainSolution, EveryStart
from ..numeric.chain.state_space import StateSpace
from ..symbolic.algebra.field import PAIRS_PER_TERM, Field, NoRoom, Polynomial, Ratio, TooLarge

MAX_TERMS = 20_000  # of a result, in its numerator and denominator together
_QUICK_TERMS = 2_000  # functions up to this length take seconds; longer ones can take many minutes
_SPARE = 4  # variables for constants that are not rational, such as sqrt(2)


def arithmetic(model: Description, most_terms: int = MAX_TERMS) -> Arithmetic:
    """Return the exact arithmetic for a model's chain, in which no result may have more than so many terms."""
    return _in_field(_field(model, most_terms), model)


def _field(model: Description, most_terms: int) -> Field:
    return Field([], most_terms=most_terms, spare=len(model.parameters) + _SPARE)


def _in_field(field: Field, model: Description) -> Arithmetic:
    return Arithmetic(
        number=lambda value: field(sp.S(value)),
        result=lambda value: (field.zero + value).expression,
        sign=_sign,
        max_states=40 if model.parameters else 300,
        name="in rational functions (300 once every parameter has a value)" if model.parameters else "in fractions",
    )


def solve(states: StateSpace, initial: int) -> ChainSolution:
    """Return the solution of a chain as SymPy expressions, with log Q from the state of the index `initial`."""
    try:
        every = _unless_hopeless(states, initial)
    except NoRoom:
        raise SkerryError(
            "the rates are not rational functions of the counts; solve in doubles, or with digits"
        ) from None
    except TooLarge:
        raise SkerryError(
            f"the rational functions grow too long for so many states and symbols; give values to more of "
            f"{listing(states.demes.model.parameters)}, or use smaller demes: two demes of 5 can have one symbol, of "
            "4 two, and of 2 four"
        ) from None
    return ChainSolution(every, sp.log(every.Q[initial]))


def _unless_hopeless(states: StateSpace, initial: int) -> EveryStart:
    """Solve the chain, unless the first function that is slow to work with shows that the results will be too long."""
    model = states.demes.model
    try:
        return solution.in_arithmetic(states, initial, arithmetic(model, _QUICK_TERMS))
    except NoRoom:
        raise
    except TooLarge as error:
        if error.denominator is not None and _is_hopeless(error.denominator, _degree_of_results(states, initial)):
            raise
    return solution.in_arithmetic(states, initial, arithmetic(model))


def _is_hopeless(denominator: Polynomial, degree: int) -> bool:
    """Return whether results with denominators of this degree would need a product of twice the allowed size.

    All denominators are products of minors of one matrix, so their terms grow with their degree as those of this one's
    square do. The last steps multiply a time, of the whole degree, by a probability, of half of it.
    """
    if denominator.is_constant():
        return False
    dimension = math.log2(len(denominator * denominator) / len(denominator))
    own = int(denominator.total_degree())
    of_a_time, of_a_probability = (len(denominator) * (k / own) ** dimension for k in (degree, degree / 2))
    return bool(of_a_time * of_a_probability > 2 * PAIRS_PER_TERM * MAX_TERMS)


def _degree_of_results(states: StateSpace, initial: int) -> int:
    """Return the highest total degree of the denominators of the results.

    It is at least that along a line through the space of the symbols, and in one variable a solve is quick.
    """
    model = states.demes.model
    field = _field(model, MAX_TERMS)
    line = [(k + 2) * field.ring.gen(0) for k in range(field.ring.nvars())]

    def on_the_line(value: sp.Expr) -> Ratio:
        ratio = field(sp.S(value))
        return field.of(ratio.num.compose(*line)) / field.of(ratio.den.compose(*line))

    def degree(value: Ratio) -> int:
        return int((field.zero + value).den.total_degree())

    numbers = replace(_in_field(field, model), number=on_the_line, result=degree, sign=lambda value: int(bool(value)))
    try:
        every = solution.in_arithmetic(states, initial, numbers)
    except (ZeroDivisionError, SkerryError):  # a rate is undefined or zero on just this line
        return 0
    return int(max(np.ma.filled(degrees, 0).max() for degrees in (every.T, every.T_fixation)))


def _sign(value: Ratio) -> int:
    """Return the sign of a value. A function of symbols counts as positive."""
    if not value:
        return 0
    return -1 if value.expression.is_negative else 1
