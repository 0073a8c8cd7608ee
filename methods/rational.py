"""The exact chain in rational numbers, or in rational functions of the parameters that have no value."""

import sympy as sp

from ..model.description import Description
from ..model.errors import SkerryError
from ..numeric.chain import solution
from ..numeric.chain.arithmetic import Arithmetic
from ..numeric.chain.chain import Chain
from ..numeric.chain.solution import Solution
from ..symbolic.algebra.field import Field, NoRoom, Ratio, TooLarge

_SPARE = 4  # variables for constants that are not rational, such as sqrt(2)


def arithmetic(model: Description) -> Arithmetic:
    parameters = model.parameters
    field = Field([], most_terms=20_000, spare=len(parameters) + _SPARE)
    return Arithmetic(
        number=lambda value: field(sp.S(value)),
        result=lambda value: (field.zero + value).expression,
        sign=_sign,
        most_states=40 if parameters else 300,
        name="exactly",
    )


def solve(states: Chain, start: int) -> Solution:
    """Results are SymPy expressions."""
    try:
        every = solution.unbounded(states, start, arithmetic(states.demes.model))
    except NoRoom:
        raise SkerryError(
            "the rates are not rational functions of the counts; solve in doubles, or with digits"
        ) from None
    except TooLarge:
        raise SkerryError("the rational functions grow too long; give more parameters values") from None
    return Solution(every, sp.log(every.Q[start]))


def _sign(value: Ratio) -> int:
    """A function of symbols counts as positive."""
    if not value:
        return 0
    return -1 if value.expression.is_negative else 1
