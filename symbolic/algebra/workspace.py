"""Runs jobs in exact arithmetic: multiplied out where that stays readable, and otherwise with long results named.

A result that has been given a name is a *stage*. Later results hold its symbol in place of its many terms.
"""

from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from typing import Generic, TypeVar

import sympy as sp

from .field import Field, NoRoom, Ratio, TooLarge, common_denominator
from .naming import Names, written_out
from .simplify import Simplifier

MAX_TERMS = 4_000
_MAX_WITHOUT_STAGES = 20_000  # terms
MAX_STAGES = 192
READABLE = 150  # terms in an irreducible factor

_FIRST_ROOM = 24  # stages; FLINT slows down with every variable, so room is doubled only as needed
_LONG = 70  # terms, from which an intermediate result is worth a name

Namer = Callable[[sp.Expr, str | None], sp.Symbol]


class Calculator:
    """A field, in which results get names if there is a `namer`. No name stands for a function of `variable`."""

    def __init__(self, field: Field, variable: sp.Symbol, namer: Namer | None = None) -> None:
        self.field, self.variable, self.namer = field, variable, namer
        self.stages: dict[sp.Symbol, Ratio] = {}

    def named(self, value: Ratio, label: str | None = None) -> Ratio:
        """Return a new symbol that stands for the value, unless the value is as short as a symbol."""
        is_short = value.is_number or (len(value) <= 1 and value.den.is_one())
        if self.namer is None or is_short:
            return value
        if not value.is_polynomial([self.variable]) or set(value.coefficients([self.variable])) != {(0,)}:
            raise TooLarge
        symbol = self.namer(value.expression, label)
        stage = self.field.adjoin(symbol)
        self.stages[symbol] = value
        return stage

    def shortened(self, value: Ratio) -> Ratio:
        """Return a name for the value if it is long, and otherwise the value."""
        return self.named(value) if len(value) > _LONG else value

    def in_proportion(self, values: list[Ratio], letter: str) -> list[Ratio]:
        """Return a multiple of a vector that has a short sum.

        That is the vector itself, or names for its entries with their denominators cleared.
        """
        if self.namer is None or len(sum(values, self.field.zero)) <= _LONG // 2:
            return values
        common = common_denominator(values)
        return [self.named(value * common, f"{letter}{k}") for k, value in enumerate(values, 1)]


Work = TypeVar("Work")


class Workspace(Generic[Work]):
    """A holder of some work, such as a derivation in progress, that restarts it in stages if it grows too long.

    Args:
        begin: Makes the work, on a calculator.
        inputs: Expressions whose atoms are the field's variables.
        later: Expressions whose atoms, and two more, may come up on the way.
        variable: The one that results are functions of.
        large: Symbols that stand for large numbers, which `Simplifier` likes to see in positive factors.
        refusal: The error for a job that outgrows even the stages.
        named_inputs: If given, these are the only stages, and work that grows long is multiplied out all the same. It
            is for work that depends on cancellations which names would hide.
    """

    def __init__(
        self,
        begin: Callable[[Calculator], Work],
        *,
        inputs: Collection[sp.Expr],
        later: Collection[sp.Expr],
        variable: sp.Symbol,
        large: Collection[sp.Symbol],
        names: Names,
        refusal: Callable[[], Exception],
        named_inputs: dict[sp.Symbol, sp.Expr] | None = None,
    ) -> None:
        self.begin, self.inputs, self.variable = begin, inputs, variable
        self.large, self.names, self.refusal = large, names, refusal
        self.stages: dict[sp.Symbol, sp.Expr] = dict(named_inputs or {})
        self._is_staged = named_inputs is None
        self._spare = len(Field(later, MAX_TERMS).variables) + (2 if self._is_staged else _FIRST_ROOM)
        self._room = _FIRST_ROOM
        self._symbols: dict[sp.Expr, sp.Symbol] = {}
        self._staged: tuple[Calculator, Work] | None = None
        field = Field(inputs, MAX_TERMS if self._is_staged else _MAX_WITHOUT_STAGES, self._spare)
        self.direct = begin(Calculator(field, variable))
        self.simplify = Simplifier(field, large)

    def __call__(self, job: Callable[[Work], Iterable[Ratio]]) -> list[sp.Expr]:
        """Run a job and return its results. They may hold the symbols in `stages`, which `full` replaces."""
        with suppress(TooLarge):
            values = list(job(self.direct))
            if not self._is_staged or all(map(_is_readable, values)):
                return [self.simplify(value) for value in values]
        if not self._is_staged:
            raise self.refusal()
        return self._in_stages(job)

    def with_symbols(self, symbols: Collection[sp.Symbol]) -> Work:
        """Return the work begun afresh, in a field that has these symbols too."""
        field = Field([*self.inputs, *symbols], MAX_TERMS, self._spare)
        return self.begin(Calculator(field, self.variable))

    def stage(self, value: sp.Expr, label: str) -> sp.Symbol:
        """Return a new name for a result, which `full` will write out."""
        symbol = self.names.fresh(label)
        self.stages[symbol] = value
        return symbol

    def _in_stages(self, job: Callable[[Work], Iterable[Ratio]]) -> list[sp.Expr]:
        while True:
            if self._staged is None:
                field = Field(self.inputs, MAX_TERMS, self._spare + self._room)
                calculator = Calculator(field, self.variable, self._symbol)
                self._staged = calculator, self.begin(calculator)
            calculator, work = self._staged
            try:
                values = list(job(work))
                break
            except TooLarge as error:
                self._staged = None
                if not isinstance(error, NoRoom) or self._room >= MAX_STAGES:
                    raise self.refusal() from None
                self._room *= 2
        simplify = Simplifier(calculator.field, self.large)
        self.stages |= {name: simplify(value) for name, value in calculator.stages.items() if name not in self.stages}
        return [simplify(value) for value in values]

    def _symbol(self, value: sp.Expr, label: str | None) -> sp.Symbol:
        """Return the name of a stage, which stays the same when the work restarts with more spare variables."""
        if value not in self._symbols:
            self._symbols[value] = self.names.fresh(label) if label else self.names.numbered("g")
        return self._symbols[value]

    def full(self, expr: sp.Expr) -> sp.Expr:
        """Return an expression with every stage written out."""
        return written_out(expr, self.stages)


def _is_readable(value: Ratio) -> bool:
    long_parts = (part for part in (value.num, value.den) if len(part) > READABLE)
    return all(len(factor) <= READABLE for part in long_parts for factor, _ in part.factor()[1])
