"""Runs jobs on a reduction, multiplied out where that stays readable and in named stages otherwise."""

from collections.abc import Callable, Iterable
from contextlib import suppress

import sympy as sp

from ..model.errors import SkerryError
from .algebra.abbreviations import written_out
from .algebra.field import NoRoom, Ratio, TooLarge
from .algebra.names import Names
from .algebra.tidy import Tidier
from .rates import System
from .reduction import Reduction

Job = Callable[[Reduction], Iterable[Ratio]]

READABLE = 150  # terms in an irreducible factor
MAX_STAGES = 192


def too_large(cause: str) -> SkerryError:
    return SkerryError(
        f"this derivation is too large: {cause}. Give more parameters values, group equal demes into classes, "
        "or take the numeric route: skerry predict (sk.predict)"
    )


class Workspace:
    """Results may hold the symbols in `stages`; `full` replaces them."""

    def __init__(self, system: System, order: int, names: Names) -> None:
        self.system, self.order, self.names = system, order, names
        self.large = {symbol for count in system.counts for symbol in count.free_symbols}
        self.stages: dict[sp.Symbol, sp.Expr] = {}
        self.direct = Reduction(system, order)
        self.tidy = Tidier(self.direct.field, self.large)
        self._staged: Reduction | None = None
        self._room = 24
        self._symbols: dict[sp.Expr, sp.Symbol] = {}

    def __call__(self, job: Job) -> list[sp.Expr]:
        with suppress(TooLarge):
            values = list(job(self.direct))
            if all(_readable(value) for value in values):
                return [self.tidy(value) for value in values]
        return self._in_stages(job)

    def _in_stages(self, job: Job) -> list[sp.Expr]:
        while True:
            reduction = self._staged or Reduction(self.system, self.order, self._symbol, self._room)
            self._staged = reduction
            try:
                values = list(job(reduction))
                break
            except TooLarge as error:
                self._staged = None
                if not isinstance(error, NoRoom) or self._room >= MAX_STAGES:
                    raise too_large("its results outgrow the limits on terms and digits") from None
                self._room *= 2
        tidy = Tidier(reduction.field, self.large)
        self.stages |= {name: tidy(value) for name, value in reduction.stages.items() if name not in self.stages}
        return [tidy(value) for value in values]

    def _symbol(self, value: sp.Expr, label: str | None) -> sp.Symbol:
        """The name of a stage, which stays the same when the reduction starts again with more room."""
        if value not in self._symbols:
            self._symbols[value] = self.names.fresh(label) if label else self.names.numbered("g")
        return self._symbols[value]

    def full(self, expr: sp.Expr) -> sp.Expr:
        return written_out(expr, self.stages)


def _readable(value: Ratio) -> bool:
    parts = (part for part in (value.num, value.den) if len(part) > READABLE)
    return all(len(factor) <= READABLE for part in parts for factor, _ in part.factor()[1])
