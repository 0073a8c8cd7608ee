"""Names for the sub-expressions that recur, as the paper has its gammas."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache

import sympy as sp

from .names import Names
from .tidy import size

_WORTH_A_NAME = 4  # symbols
_TOO_LONG = 24  # symbols in one factor of a product, which is named even if it occurs once


class Abbreviations:
    """A growing list of definitions, each in terms of earlier ones.

    `stages` are symbols that the derivation brought in itself; `variables` never go into a definition.
    """

    def __init__(self, names: Names, stages: Mapping[sp.Symbol, sp.Expr], variables: Iterable[sp.Basic]) -> None:
        self.names, self.stages, self.variables = names, stages, tuple(variables)
        self.definitions: dict[sp.Symbol, sp.Expr] = {}
        self._short: dict[sp.Expr, sp.Expr] = {}
        self._uses: Counter[sp.Expr] = Counter()

    def copy(self) -> "Abbreviations":
        other = Abbreviations(Names(self.names.taken), self.stages, self.variables)
        other.definitions, other._short, other._uses = (dict(self.definitions), dict(self._short), self._uses.copy())
        return other

    def __call__(self, expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
        """The expressions in short form. What recurs in them gets a definition."""
        wanted = list(expressions)
        for expr in wanted:
            self._count(expr)
        return [self._shortened(expr, False) for expr in wanted]

    def _count(self, expr: sp.Expr) -> None:
        self._uses[expr] += 1
        if self._uses[expr] == 1:
            for part in (self.stages[expr],) if expr in self.stages else expr.args:
                self._count(part)
        elif expr.is_Pow or expr.is_Mul:
            for part in expr.args:
                self._count(part)

    def _shortened(self, expr: sp.Expr, factor: bool) -> sp.Expr:
        if expr in self._short:
            return self._short[expr]
        if expr in self.stages:
            return self._define(expr, expr, self._shortened(self.stages[expr], False))
        if not expr.args or isinstance(expr, sp.Indexed | sp.CRootOf):
            return expr
        args = [self._shortened(arg, expr.is_Mul or expr.is_Pow) for arg in expr.args]
        short = expr.func(*args) if args != list(expr.args) else expr
        if expr.is_Add and expr.free_symbols and not expr.has(*self.variables):
            recurs = self._uses[expr] > 1 and size(short) >= _WORTH_A_NAME
            if recurs or (factor and size(short) >= _TOO_LONG):
                return self._define(expr, self.names.numbered("gamma"), short)
        return short

    def _define(self, expr: sp.Expr, symbol: sp.Symbol, value: sp.Expr) -> sp.Symbol:
        self.definitions[symbol], self._short[expr] = value, symbol
        return symbol


def written_out(expr: sp.Expr, definitions: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """An expression with every defined symbol replaced, down to the parameters."""

    @cache
    def full(part: sp.Expr) -> sp.Expr:
        return part.xreplace({x: full(definitions[x]) for x in part.free_symbols if x in definitions})

    return full(expr) if definitions else expr
