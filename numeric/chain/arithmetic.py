"""The kinds of number in which the exact chain can be solved."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from flint import arb, ctx

from ...model import entries
from ...model.entries import Entries
from ...symbolic.algebra.field import Field


@dataclass(frozen=True)
class Arithmetic:
    """`number` converts an exact value, and `result` converts back for the user."""

    number: Callable[[Any], Any]
    result: Callable[[Any], Any]
    most_states: int
    name: str

    def array(self, values: Any) -> Entries:
        values = np.asarray(values)
        return entries.floats(values) if self is DOUBLES else entries.each(self.number, values)


DOUBLES = Arithmetic(float, float, 3_000_000, "in double precision")


@contextmanager
def digits(count: int) -> Iterator[Arithmetic]:
    """FLINT's reals, whose exponents have no limit. Results are mpmath numbers."""

    def number(value: Any) -> arb:
        value = sp.S(value)
        return arb(value.p) / value.q if value.is_Rational else arb(str(value.evalf(count + 25)))

    with ctx.workdps(count + 20), mpmath.workdps(count + 5):
        yield Arithmetic(number, lambda x: mpmath.mpf(arb(x).mid()), 40_000, "to a chosen number of digits")


def rational(symbols: tuple[str, ...]) -> Arithmetic:
    """Rational numbers, or rational functions of the symbols. Results are SymPy expressions."""
    field = Field([], most_terms=20_000, spare=len(symbols) + 4)
    return Arithmetic(
        lambda value: field(sp.S(value)), lambda x: (field.zero + x).expression, 40 if symbols else 300, "exactly"
    )
