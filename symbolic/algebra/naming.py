"""Symbols of our own that never take the name of one of the user's.

Names for the sub-expressions that recur: gamma1, gamma2, and so on.

Names for the sums that recur in a text, numbered in the order in which a reader meets them.

`Abbreviations` serves results that are asked for one by one. A glossary sees the whole text first, so a name holds
from the first page on. It knows a sum in any form and with either sign, and may name a function: gamma1(z).
"""

import hashlib
import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from typing import NamedTuple

import sympy as sp

from .tidy import size


class Names:
    """Hands out symbols whose names are not yet taken."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.taken = {spelling for name in taken for spelling in (name, name.replace("_", ""))}  # a_1 prints as a1

    def fresh(self, name: str) -> sp.Symbol:
        """A symbol of this name, marked with a prime if it has to be."""
        while name in self.taken:
            name += "_prime"
        self.taken.add(name)
        return sp.Symbol(name)

    def function(self, name: str) -> sp.FunctionClass:
        """A function of this name, numbered if it has to be: a prime would read as a derivative."""
        return sp.Function((self.numbered(name) if name in self.taken else self.fresh(name)).name)

    def numbered(self, stem: str) -> sp.Symbol:
        """The first of stem1, stem2, ... that is free."""
        number = 1
        while f"{stem}{number}" in self.taken:
            number += 1
        return self.fresh(f"{stem}{number}")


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


# Sizes, in symbols.
_SHORTEST = 4  # sum that may get a name
_SAVING = 8  # that a name must bring
_LONG_FACTOR = 40  # which gets a name even if it occurs once
_LONG_BASE = 20  # the same, for a divisor or under a power or a root
_SHORT_STAGE = 3  # which is written out wherever it is used
_USES_OF_A_FUNCTION = 4

_PRIME = 2**127 - 1


class _Entry(NamedTuple):
    """`value` is that of the sum as it was defined, and `terms` are those of its definition."""

    name: sp.Symbol | sp.FunctionClass
    value: int
    terms: frozenset[sp.Expr]


class Glossary:
    """Call it with each expression of the text in turn, and take the `definitions` that this adds.

    Args:
        text: All those expressions.
        parameters: Only sums of these get names.
        stages: Symbols that stand for an expression. They are renamed, or written out.
        arguments: Symbols for one and the same variable. A definition is written in the first.
    """

    def __init__(
        self,
        text: Iterable[sp.Basic],
        names: Names,
        parameters: Collection[sp.Symbol],
        stages: Mapping[sp.Symbol, sp.Expr],
        arguments: tuple[sp.Symbol, ...],
    ) -> None:
        self.names, self.stages, self.arguments = names, stages, arguments
        self.constants = {*parameters, *stages}
        self.definitions: dict[sp.Expr, sp.Expr] = {}
        self._entries: dict[int, _Entry] = {}
        self._renamed: dict[sp.Symbol, sp.Expr] = {}
        self._values: dict[sp.Basic, int] = {}
        self._uses: Counter[int] = Counter()
        for expr in text:
            self._count(expr)

    # Which sums are the same

    def _value(self, expr: sp.Basic) -> int:
        """At a fixed, arbitrary point, modulo a prime. Rational functions that agree there are the same."""
        if expr not in self._values:
            self._values[expr] = self._evaluated(expr) % _PRIME
        return self._values[expr]

    def _evaluated(self, expr: sp.Basic) -> int:
        if expr.is_Rational:
            return int(expr.p * pow(expr.q, _PRIME - 2, _PRIME))
        if expr.is_Add:
            return sum(map(self._value, expr.args))
        if expr.is_Mul:
            return math.prod(map(self._value, expr.args))
        if expr.is_Pow and expr.exp.is_Integer:
            return pow(self._value(expr.base), int(expr.exp) % (_PRIME - 1), _PRIME)
        if expr in self.arguments:
            expr = self.arguments[0]
        description = (type(expr).__name__, [self._value(arg) for arg in expr.args]) if expr.args else sp.srepr(expr)
        return int.from_bytes(hashlib.sha256(repr(description).encode()).digest())

    def _key(self, expr: sp.Basic) -> int:
        """The same for a sum and its negative."""
        return min(self._value(expr), _PRIME - self._value(expr))

    def _may_have_a_name(self, expr: sp.Basic) -> bool:
        if not expr.is_Add or expr.atoms(sp.Function):
            return False
        variables = expr.free_symbols - self.constants
        return len(variables) <= 1 and variables <= set(self.arguments) and expr.free_symbols > variables

    def _count(self, expr: sp.Basic) -> None:
        """Record one use of an expression, and of those of its parts that this use writes out.

        A stage or a long sum that recurs will have a name, so its parts are written only once.
        """
        is_stage = expr in self.stages
        if is_stage or self._may_have_a_name(expr):
            self._uses[self._key(expr)] += 1
            recurs = self._uses[self._key(expr)] > 1
            if recurs and (is_stage or size(expr) >= _SAVING):
                return
        for part in [self.stages[expr]] if is_stage else _parts(expr):
            self._count(part)

    # Short forms

    def __call__(self, expr: sp.Basic) -> sp.Basic:
        """The right side of an equation. It has a name already, on the left, and so gets no new one."""
        return self._shortened(expr, within=None)

    def _shortened(self, expr: sp.Basic, within: sp.Basic | None) -> sp.Basic:
        if expr in self.stages:
            return self._stage(expr)
        is_candidate = self._may_have_a_name(expr)
        if is_candidate and self._key(expr) in self._entries:
            return self._name_of(expr)
        parts = [self._shortened(part, within=expr) for part in _parts(expr)]
        short = _rebuilt(expr, parts)
        if short.is_Add:
            short = self._with_named_terms(short)
        if is_candidate and within is not None and self._deserves_a_name(expr, short, within):
            self._define(expr, short)
            return self._name_of(expr)
        return short

    def _stage(self, symbol: sp.Symbol) -> sp.Expr:
        if symbol not in self._renamed:
            short = self(self.stages[symbol])
            if size(short) > _SHORT_STAGE:
                name = self.names.numbered("gamma")
                self.definitions[name], short = short, name
            self._renamed[symbol] = short
        return self._renamed[symbol]

    def _with_named_terms(self, total: sp.Expr) -> sp.Expr:
        """Some of the terms of a sum may together have a name."""
        for entry in self._entries.values():
            if isinstance(entry.name, sp.Symbol) and entry.terms < set(total.args):
                return sp.Add(entry.name, *(set(total.args) - entry.terms))
        return total

    def _deserves_a_name(self, expr: sp.Expr, short: sp.Expr, within: sp.Basic) -> bool:
        uses, length = self._uses[self._key(expr)], size(short)
        is_a_fitness = len(expr.args) == 2 and sp.S.One in expr.args and length <= _SHORTEST  # as in 1 + s h alpha
        if length < _SHORTEST or is_a_fitness:
            return False
        if expr.has(*self.arguments):
            return uses >= _USES_OF_A_FUNCTION
        if (uses - 1) * (length - 1) >= _SAVING:
            return True
        return length >= (_LONG_BASE if within.is_Pow else _LONG_FACTOR)

    def _define(self, expr: sp.Expr, short: sp.Expr) -> None:
        name = left = self.names.numbered("gamma")
        if expr.has(*self.arguments):
            variable = self.arguments[0]
            name = sp.Function(name.name)
            left, short = name(variable), short.xreplace(dict.fromkeys(self.arguments, variable))
        self.definitions[left] = short
        self._entries[self._key(expr)] = _Entry(name, self._value(expr), frozenset(sp.Add.make_args(short)))

    def _name_of(self, expr: sp.Expr) -> sp.Expr:
        name, value, _ = self._entries[self._key(expr)]
        written = name if isinstance(name, sp.Symbol) else name(*(expr.free_symbols & set(self.arguments)))
        return written if self._value(expr) == value else -written


def _parts(expr: sp.Basic) -> list[sp.Basic]:
    if isinstance(expr, sp.MatrixBase):
        return list(expr)
    return [] if isinstance(expr, sp.Indexed | sp.CRootOf | sp.Lambda) else list(expr.args)


def _rebuilt(expr: sp.Basic, parts: list[sp.Basic]) -> sp.Basic:
    if parts == _parts(expr):
        return expr
    return sp.ImmutableMatrix(*expr.shape, parts) if isinstance(expr, sp.MatrixBase) else expr.func(*parts)
