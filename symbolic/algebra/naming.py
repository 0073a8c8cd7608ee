"""Generated names: symbols that never clash with the user's, and gamma1, gamma2, ... for the sums that recur."""

import hashlib
import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from typing import NamedTuple

import sympy as sp

from .simplify import size


class Names:
    """A source of symbols whose names are not yet taken."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.taken = {spelling for name in taken for spelling in (name, name.replace("_", ""))}  # a_1 prints as a1

    def fresh(self, name: str) -> sp.Symbol:
        """Return a symbol of this name, marked with a prime if it has to be."""
        while name in self.taken:
            name += "_prime"
        self.taken.add(name)
        return sp.Symbol(name)

    def function(self, name: str) -> sp.FunctionClass:
        """Return a function of this name, numbered if it has to be: a prime would read as a derivative."""
        return sp.Function((self.numbered(name) if name in self.taken else self.fresh(name)).name)

    def numbered(self, stem: str) -> sp.Symbol:
        """Return the first of the symbols stem1, stem2, ... that is free."""
        number = 1
        while f"{stem}{number}" in self.taken:
            number += 1
        return self.fresh(f"{stem}{number}")


def written_out(expr: sp.Expr, definitions: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Return an expression with every defined symbol replaced, down to the parameters."""

    @cache
    def full(part: sp.Expr) -> sp.Expr:
        return part.xreplace({x: full(definitions[x]) for x in part.free_symbols if x in definitions})

    return full(expr) if definitions else expr


class NamingStyle(NamedTuple):
    """The thresholds, in symbols, from which a `Glossary` names a sum.

    Attributes:
        saving: How much shorter a name must make the text.
        long_factor: The length from which a factor is named even if it occurs once.
        long_base: That length for a divisor, or under a power or a root.
        is_typeset: The text is a document of equations. Its stages are then renamed, and a name may stand for some of
            the terms of a longer sum. A whole right side, a short 1 + a b and a sum of functions get no new name.
    """

    saving: int
    long_factor: int
    long_base: int
    is_typeset: bool


TYPESET = NamingStyle(saving=8, long_factor=40, long_base=20, is_typeset=True)
PLAIN = NamingStyle(saving=3, long_factor=24, long_base=24, is_typeset=False)

_SHORTEST = 4  # symbols in a sum that may get a name
_SHORT_STAGE = 3  # symbols in a stage that a document writes out wherever it is used
_USES_OF_A_FUNCTION = 4  # from which a sum that holds the variable gets a name

_PRIME = 2**127 - 1


class _Entry(NamedTuple):
    """A named sum. `value` is its fingerprint as it was defined, and `terms` are those of its definition."""

    name: sp.Symbol | sp.FunctionClass
    value: int
    terms: frozenset[sp.Expr]


class Glossary:
    """A namer of the sums that recur in a text, numbered in the order in which a reader meets them.

    It counts the whole text first, so a name holds from the first use on. It recognises a sum in any form and with
    either sign, and may name a function, as in gamma1(z). Call it with each expression of the text in turn, and take
    the `definitions` that this adds. Each is in terms of earlier ones.

    Args:
        text: All the expressions.
        parameters: Only sums of these, and of stages, get names.
        stages: Symbols that already stand for an expression. Each is defined where it is first met.
        arguments: Symbols for one and the same variable. A definition is written in the first.
    """

    def __init__(
        self,
        text: Iterable[sp.Basic],
        names: Names,
        parameters: Collection[sp.Symbol],
        stages: Mapping[sp.Symbol, sp.Expr],
        arguments: tuple[sp.Symbol, ...] = (),
        style: NamingStyle = TYPESET,
    ) -> None:
        self.names, self.stages, self.arguments, self.style = names, stages, arguments, style
        self.parameters = set(parameters)
        self.definitions: dict[sp.Expr, sp.Expr] = {}
        self._entries: dict[int, _Entry] = {}
        self._renamed: dict[sp.Symbol, sp.Expr] = {}
        self._value = cache(self._fingerprint)
        self._uses: Counter[int] = Counter()
        self.count(text)

    def continued(self, text: Iterable[sp.Basic]) -> "Glossary":
        """Return a glossary for further text, which keeps the definitions so far. This one is left as it is."""
        other = Glossary((), Names(self.names.taken), self.parameters, self.stages, self.arguments, self.style)
        other.definitions, other._entries = dict(self.definitions), dict(self._entries)
        other._renamed, other._uses = dict(self._renamed), self._uses.copy()
        other.count(text)
        return other

    # Which sums are the same

    def _fingerprint(self, expr: sp.Basic) -> int:
        """Return the value modulo a prime at a fixed, arbitrary point, which identifies a rational function."""
        if expr.is_Rational:
            return int(expr.p * pow(expr.q, _PRIME - 2, _PRIME)) % _PRIME
        if expr.is_Add:
            return sum(map(self._value, expr.args)) % _PRIME
        if expr.is_Mul:
            return math.prod(map(self._value, expr.args)) % _PRIME
        if expr.is_Pow and expr.exp.is_Integer:
            return pow(self._value(expr.base), int(expr.exp) % (_PRIME - 1), _PRIME)
        if expr in self.arguments:
            expr = self.arguments[0]
        description = (type(expr).__name__, [self._value(arg) for arg in expr.args]) if expr.args else sp.srepr(expr)
        return int.from_bytes(hashlib.sha256(repr(description).encode()).digest()) % _PRIME

    def _key(self, expr: sp.Basic) -> int:
        """Return a fingerprint that is the same for a sum and its negative."""
        return min(self._value(expr), _PRIME - self._value(expr))

    def _may_have_a_name(self, expr: sp.Basic) -> bool:
        if not expr.is_Add or (self.style.is_typeset and expr.atoms(sp.Function)):
            return False
        symbols = expr.free_symbols
        variables = {symbol for symbol in symbols - self.parameters if symbol not in self.stages}
        return len(variables) <= 1 and variables <= set(self.arguments) and symbols > variables

    def count(self, text: Iterable[sp.Basic]) -> None:
        """Record one use of each expression, and of those of its parts that this use writes out.

        A stage or a long sum that recurs will have a name, so its parts are written only once.
        """
        for expr in text:
            is_stage = expr in self.stages
            if is_stage or self._may_have_a_name(expr):
                self._uses[self._key(expr)] += 1
                if self._uses[self._key(expr)] > 1 and (is_stage or size(expr) >= self.style.saving):
                    continue
            self.count([self.stages[expr]] if is_stage else _parts(expr))

    # Short forms

    def __call__(self, expr: sp.Basic, within: sp.Basic | None = None) -> sp.Basic:
        """Return an expression with names for its recurring sums. `within` is the expression that it is a part of."""
        if expr in self.stages:
            return self._stage(expr)
        is_candidate = self._may_have_a_name(expr)
        if is_candidate and self._key(expr) in self._entries:
            return self._name_of(expr)
        short = _rebuilt(expr, [self(part, within=expr) for part in _parts(expr)])
        if short.is_Add and self.style.is_typeset:
            short = self._with_named_terms(short)
        if is_candidate and self._deserves_a_name(expr, short, within):
            self._define(expr, short)
            return self._name_of(expr)
        return short

    def _stage(self, symbol: sp.Symbol) -> sp.Expr:
        """Return what stands for a stage in the text, and define it at its first use."""
        if symbol not in self._renamed:
            short = self(self.stages[symbol])
            if not self.style.is_typeset or size(short) > _SHORT_STAGE:
                name = self.names.numbered("gamma") if self.style.is_typeset else symbol
                self.definitions[name], short = short, name
            self._renamed[symbol] = short
        return self._renamed[symbol]

    def _with_named_terms(self, total: sp.Expr) -> sp.Expr:
        """Return a sum with a name in place of some of its terms, if they together have one."""
        for entry in self._entries.values():
            if isinstance(entry.name, sp.Symbol) and entry.terms < set(total.args):
                return sp.Add(entry.name, *(set(total.args) - entry.terms))
        return total

    def _deserves_a_name(self, expr: sp.Expr, short: sp.Expr, within: sp.Basic | None) -> bool:
        style, uses, length = self.style, self._uses[self._key(expr)], size(short)
        is_one_plus_a_product = len(expr.args) == 2 and sp.S.One in expr.args and length <= _SHORTEST
        if length < _SHORTEST or (style.is_typeset and (within is None or is_one_plus_a_product)):
            return False
        if expr.has(*self.arguments):
            return uses >= _USES_OF_A_FUNCTION
        if (uses - 1) * (length - 1) >= style.saving:
            return True
        return within is not None and length >= (style.long_base if within.is_Pow else style.long_factor)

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
