"""The number systems in which the exact chain can be solved. `methods/rational.py` adds exact ones."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from flint import arb, ctx
from numpy.typing import ArrayLike

from ..model import entries, precision
from ..model.entries import Entries

Number = Any  # a number of any arithmetic


@dataclass(frozen=True, kw_only=True)
class Arithmetic:
    """A number system, with its conversions and the size of the chains that it can solve.

    Attributes:
        number: Converts an exact value to this system.
        result: Converts back, for the user.
        sign: Returns 1, 0 or -1; or None for a value that the arithmetic failed to work out.
        max_states: The limit on the states of a sparse chain.
        name: Completes "the limit is so many states ...".
    """

    number: Callable[[Any], Number]
    result: Callable[[Number], object]
    sign: Callable[[Number], int | None]
    max_states: int
    name: str

    def array(self, values: ArrayLike) -> Entries:
        """Return exact values as an array of this system's numbers."""
        array = np.asarray(values)
        return entries.floats(array) if self is DOUBLES else entries.each(self.number, array)


DOUBLES = Arithmetic(number=float, result=float, sign=np.sign, max_states=3_000_000, name="in double precision")


@contextmanager
def digits(count: int) -> Iterator[Arithmetic]:
    """Provide FLINT's reals to `count` digits. Their exponents have no limit, and results are mpmath numbers."""

    def number(value: sp.Expr | int) -> arb:
        exact = sp.S(value)
        if exact.is_Rational:
            return arb(exact.p) / int(exact.q)
        return arb(str(exact.evalf(count + 25)))

    with precision.digits(count + 5), ctx.workdps(count + 20):
        yield Arithmetic(
            number=number,
            result=lambda value: mpmath.mpf(arb(value).mid()),
            sign=_sign_of_ball,
            max_states=40_000,
            name="to a chosen number of digits",
        )


def _sign_of_ball(value: arb) -> int | None:
    """Return the sign of a ball: 0 if it holds zero, and None if it is not finite."""
    if value > 0:
        return 1
    if value < 0:
        return -1
    return 0 if value.is_finite() else None
