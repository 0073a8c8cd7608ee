"""Names for the sub-expressions that recur: gamma1, gamma2, and so on."""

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

    `stages` are symbols that already stand for an expression, and are defined when they are first met.
    `variables` never go into a definition.
    """

    def __init__(self, names: Names, stages: Mapping[sp.Symbol, sp.Expr], variables: Iterable[sp.Basic]) -> None:
        self.names = names
        self.stages = stages
        self.variables = tuple(variables)
        self.definitions: dict[sp.Symbol, sp.Expr] = {}
        self.symbol_for: dict[sp.Expr, sp.Symbol] = {}  # by the expression as it was given
        self.uses: Counter[sp.Expr] = Counter()

    def copy(self) -> "Abbreviations":
        """The same definitions, in a list that grows independently of this one."""
        other = Abbreviations(Names(self.names.taken), self.stages, self.variables)
        other.definitions = dict(self.definitions)
        other.symbol_for = dict(self.symbol_for)
        other.uses = self.uses.copy()
        return other

    def __call__(self, expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
        """The expressions in short form. What recurs in them gets a definition."""
        wanted = list(expressions)
        for expr in wanted:
            self._count(expr)
        return [self._shortened(expr) for expr in wanted]

    def _count(self, expr: sp.Expr) -> None:
        """Record one use of an expression, and of those of its parts that this use writes out."""
        self.uses[expr] += 1
        is_first_use = self.uses[expr] == 1
        if is_first_use and expr in self.stages:
            self._count(self.stages[expr])
        elif is_first_use or expr.is_Pow or expr.is_Mul:  # products get no name, so each use repeats their factors
            for part in expr.args:
                self._count(part)

    def _shortened(self, expr: sp.Expr, is_factor: bool = False) -> sp.Expr:
        """The expression with names for its parts, or a name for the whole of it."""
        if expr in self.symbol_for:
            return self.symbol_for[expr]
        if expr in self.stages:
            return self._define(expr, symbol=expr, value=self._shortened(self.stages[expr]))
        if not expr.args or isinstance(expr, sp.Indexed | sp.CRootOf):
            return expr
        args = [self._shortened(arg, is_factor=expr.is_Mul or expr.is_Pow) for arg in expr.args]
        short = expr.func(*args) if args != list(expr.args) else expr
        if self._deserves_a_name(expr, short, is_factor):
            return self._define(expr, symbol=self.names.numbered("gamma"), value=short)
        return short

    def _deserves_a_name(self, expr: sp.Expr, short: sp.Expr, is_factor: bool) -> bool:
        """Whether this is a sum of parameters that recurs, or is a long factor. `short` is its short form."""
        if not expr.is_Add or not expr.free_symbols or expr.has(*self.variables):
            return False
        if self.uses[expr] > 1 and size(short) >= _WORTH_A_NAME:
            return True
        return is_factor and size(short) >= _TOO_LONG

    def _define(self, expr: sp.Expr, symbol: sp.Symbol, value: sp.Expr) -> sp.Symbol:
        self.definitions[symbol] = value
        self.symbol_for[expr] = symbol
        return symbol


def written_out(expr: sp.Expr, definitions: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """An expression with every defined symbol replaced, down to the parameters."""

    @cache
    def full(part: sp.Expr) -> sp.Expr:
        return part.xreplace({x: full(definitions[x]) for x in part.free_symbols if x in definitions})

    return full(expr) if definitions else expr
