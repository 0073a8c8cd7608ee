"""Users' numbers and formulas, turned into exact SymPy expressions without evaluating any text.

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = ("+" | "-") signed | atom [("**" | "^") signed]
    atom    = number ["%"] | name | function "(" sum ")" | "(" sum ")"

Every name is a plain symbol, `lambda`, `E` and `I` included. Decimals are exact.
"""

import math
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from numbers import Integral, Real
from operator import add, mul
from typing import Any

import numpy as np
import sympy as sp

from .errors import SkerryError, quoted

MAX_LENGTH = 5_000
MAX_DEPTH = 50
MAX_POWER = 100
MAX_DIGITS = 1_000
MAX_TERMS = 10_000

FREQUENCY = sp.Symbol("x")  # the local frequency of A, on which alpha may depend

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"\s*((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME}|\*\*|[-+*/^()%])")
_FUNCTIONS = {"sqrt": sp.sqrt, "exp": sp.exp, "log": sp.log}


def expression(value: object, where: str) -> sp.Expr:
    """Convert a number, a formula in a string or a SymPy expression; `where` names it in errors."""
    try:
        return _checked(_convert(value))
    except SkerryError as error:
        raise SkerryError(f"{where}: {error}") from None


def rational(value: float) -> sp.Rational:
    """The number that a float was meant to be: 0.1 is 1/10, and the double nearest 1/3 is 1/3."""
    decimal = Decimal(repr(value))
    if len(decimal.normalize().as_tuple().digits) > 14:
        simple = Fraction(value).limit_denominator(10_000)
        if float(simple) == value:
            return sp.Rational(simple.numerator, simple.denominator)
    return sp.Rational(*decimal.as_integer_ratio())


def substitute(expr: sp.Expr, values: Mapping[str, sp.Expr]) -> sp.Expr:
    """Replace symbols by name, within the limits that the parser keeps."""
    if expr.is_Symbol:
        return values.get(expr.name, expr)
    if not expr.args:
        return expr
    args = [substitute(arg, values) for arg in expr.args]
    if expr.is_Pow:
        return _power(*args)
    return _apply(expr.func, *args) if expr.func is sp.exp else expr.func(*args)


def resolved(values: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
    """The values, with those that mention other parameters worked out."""
    needs = {
        name: set() if value.is_Symbol and value.name == name else {x.name for x in value.free_symbols}
        for name, value in values.items()
    }
    known: dict[str, sp.Expr] = {}
    try:
        order = [name for name in TopologicalSorter(needs).static_order() if name in values]
    except CycleError as error:
        circle = " -> ".join(error.args[1])
        raise SkerryError(f"parameters are defined in a circle ({circle}); give one of them a number") from None
    for name in order:
        known[name] = expression(substitute(values[name], known), name)
    return known


def evaluate(expr: sp.Expr, arrays: Mapping[sp.Symbol, Any], number: Callable[[sp.Expr], Any]) -> Any:
    """The value of a formula on arrays of any kind of number; `number` converts its constant parts."""
    if expr in arrays:
        return arrays[expr]
    if not expr.has(*arrays):
        return number(expr)
    args = [evaluate(arg, arrays, number) for arg in expr.args]
    if expr.is_Pow:
        return args[0] ** (int(expr.exp) if expr.exp.is_Integer else args[1])
    if expr.is_Add or expr.is_Mul:
        return reduce(add if expr.is_Add else mul, args)
    return np.exp(args[0]) if expr.func is sp.exp else np.log(args[0])


def _convert(value: object) -> sp.Expr:
    if isinstance(value, str):
        return _Parser(value).parse()
    if isinstance(value, sp.Expr):
        for part in () if value.is_Atom else value.atoms(sp.Function, sp.Min, sp.Max, sp.Sum, sp.Integral, sp.Indexed):
            if part.func not in (sp.exp, sp.log) and not (part.is_number and part.is_real):
                raise SkerryError(f"{quoted(part)} is not supported; use + - * / **, sqrt, exp and log")
        return value.xreplace({f: _from_float(f) for f in value.atoms(sp.Float)})
    if isinstance(value, bool):
        raise SkerryError(f"{value} is not a number; give a number or a formula")
    if isinstance(value, Integral):
        return sp.Integer(int(value))
    if isinstance(value, Fraction):
        return sp.Rational(value.numerator, value.denominator)
    if isinstance(value, Real | Decimal):
        if not (value.is_finite() if isinstance(value, Decimal) else math.isfinite(value)):
            raise SkerryError(f"{value} is not a finite number; give one")
        return rational(float(value)) if isinstance(value, float) else _Parser(str(value)).parse()
    raise SkerryError(f"{quoted(value)} is not a number or a formula; give one of those")


def _from_float(value: sp.Float) -> sp.Rational:
    return rational(float(value)) if value._prec <= 53 else _Parser(str(value)).parse()


def _checked(expr: sp.Expr) -> sp.Expr:
    if expr.is_Rational:
        if _digits(expr) > MAX_DIGITS:
            raise SkerryError(f"a number may have at most {MAX_DIGITS} digits; round it")
        return expr
    if expr.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise SkerryError("the value is undefined or infinite (a division by zero?); give a finite one")
    if expr.is_number and not expr.is_real:
        raise SkerryError(f"{expr} is not a real number; give a real one")
    if _terms(expr) > MAX_TERMS:
        raise SkerryError(f"the formula expands to more than {MAX_TERMS:,} terms; simplify it")
    return expr


def _digits(expr: sp.Expr) -> float:
    """Decimal digits of the longest numerator or denominator."""
    return max((math.log10(max(abs(r.p), r.q)) for r in expr.atoms(sp.Rational)), default=0.0)


def _terms(expr: sp.Expr) -> int:
    """An upper bound on the number of terms after expansion."""
    if expr.is_Pow and expr.exp.is_Rational:
        power = min(math.ceil(abs(expr.exp)), MAX_TERMS)
        return math.comb(min(_terms(expr.base), MAX_TERMS) + power - 1, power)
    counts = [_terms(arg) for arg in expr.args]
    return sum(counts) if expr.is_Add else math.prod(counts)


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if not exponent.is_Rational:
        raise SkerryError("an exponent must be a number; use exp() for anything else")
    if abs(exponent) * _digits(base) > MAX_DIGITS or exponent.q > MAX_POWER:
        raise SkerryError(f"a power may have at most {MAX_DIGITS} digits; use a smaller exponent")
    degree = max((abs(p.exp) for p in base.atoms(sp.Pow) if p.exp.is_Rational), default=1)
    if not base.is_Rational and abs(exponent) * degree > MAX_POWER:
        raise SkerryError(f"a formula may be raised to a power of at most {MAX_POWER}; use a smaller one")
    return base**exponent


def _apply(function: sp.FunctionClass, argument: sp.Expr) -> sp.Expr:
    if function is sp.exp:
        # SymPy turns exp(n*log(x)) into x**n at once, so n is bounded as well as the argument.
        sizes = [abs(term.as_coeff_Mul()[0]) for term in sp.Add.make_args(argument) if term.has(sp.log)]
        if max(sizes, default=0) > MAX_POWER or (argument.is_number and abs(argument.n()) > MAX_DIGITS):
            raise SkerryError(f"the argument of exp() may be at most {MAX_DIGITS}; use a smaller one")
    return _checked(function(argument))


def _number(token: str) -> sp.Rational:
    mantissa, _, exponent = token.lower().partition("e")
    if len(exponent) > 6 or len(mantissa) + abs(int(exponent or 0)) > MAX_DIGITS:
        raise SkerryError(f"{quoted(token)} has more than {MAX_DIGITS} digits when written out; shorten it")
    return sp.Rational(*Decimal(token).as_integer_ratio())


class _Parser:
    """Recursive descent over the grammar in the module's docstring."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise SkerryError(f"a formula may have at most {MAX_LENGTH:,} characters; shorten it")
        self.text = text.strip().replace("\N{MINUS SIGN}", "-")
        self.tokens: list[str] = []
        self.depth = position = 0
        while position < len(self.text):
            match = _TOKEN.match(self.text, position)
            if not match:
                raise self.error(f"{quoted(self.text[position:].lstrip()[0])} is not allowed")
            self.tokens.append(match[1])
            position = match.end()
        self.tokens.reverse()

    def error(self, cause: str) -> SkerryError:
        return SkerryError(
            f"cannot read {quoted(self.text)}: {cause}; use numbers, names, + - * / ** and brackets, sqrt, exp and log"
        )

    def take(self, *choices: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in choices else None

    def parse(self) -> sp.Expr:
        result = self.sum()
        if self.tokens:
            raise self.error(f"an operator is missing before {quoted(self.tokens[-1])}")
        return result

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return _checked(sp.Add(*terms))

    def product(self) -> sp.Expr:
        result = self.signed()
        while operator := self.take("*", "/"):
            result = _checked(result * self.signed() if operator == "*" else result / self.signed())
        return result

    def signed(self) -> sp.Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise SkerryError(f"a formula may be nested at most {MAX_DEPTH} deep; flatten it")
        if sign := self.take("+", "-"):
            result = self.signed() if sign == "+" else -self.signed()
        else:
            result = self.atom()
            if self.take("**", "^"):
                result = _power(result, self.signed())
        self.depth -= 1
        return result

    def bracketed(self) -> sp.Expr:
        result = self.sum()
        if not self.take(")"):
            raise self.error("a bracket is not closed")
        return result

    def atom(self) -> sp.Expr:
        if not self.tokens:
            raise self.error("it ends too early")
        token = self.tokens.pop()
        if token == "(":
            return self.bracketed()
        if token[0] in "0123456789.":
            return _number(token) / (100 if self.take("%") else 1)
        if not re.fullmatch(NAME, token):
            raise self.error(f"{quoted(token)} is out of place")
        if not self.take("("):
            return sp.Symbol(token)
        if token not in _FUNCTIONS:
            raise self.error(f"{quoted(token)} is not a known function")
        return _apply(_FUNCTIONS[token], self.bracketed())
