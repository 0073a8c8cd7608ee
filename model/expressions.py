"""Users' numbers and formulas, turned into exact SymPy expressions without evaluating any text.

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = ("+" | "-") signed | atom [("**" | "^") signed]
    atom    = number ["%"] | name | function "(" sum ")" | "(" sum ")"

Every name is a plain symbol, `lambda`, `E` and `I` included. Decimals are exact.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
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
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_OPERATOR = r"\*\*|[-+*/^()%]"
_TOKEN = re.compile(rf"\s*({_NUMBER}|{NAME}|{_OPERATOR})")
_FUNCTIONS = {"sqrt": sp.sqrt, "exp": sp.exp, "log": sp.log}
_DOUBLE_BITS = 53


def expression(value: object, where: str) -> sp.Expr:
    """Convert a number, a formula in a string or a SymPy expression; `where` names it in errors."""
    try:
        return _checked(_convert(value))
    except SkerryError as error:
        raise SkerryError(f"{where}: {error}") from None


def names_in(formulas: Iterable[sp.Expr]) -> set[str]:
    """Return the names of the symbols in these formulas."""
    return {symbol.name for formula in formulas for symbol in formula.free_symbols}


def has_variable_exponent(formula: sp.Expr) -> bool:
    """Return whether the exponent of any power in a formula holds a symbol."""
    return any(power.exp.free_symbols for power in formula.atoms(sp.Pow))


def rational(value: float) -> sp.Rational:
    """Return the number that a float was meant to be: 0.1 is 1/10, and the double nearest 1/3 is 1/3."""
    decimal = Decimal(repr(value))
    significant_digits = len(decimal.normalize().as_tuple().digits)
    if significant_digits > 14:  # more than anyone types, so perhaps the result of a division
        simple = Fraction(value).limit_denominator(10_000)
        if float(simple) == value:
            return sp.Rational(simple.numerator, simple.denominator)
    return sp.Rational(*decimal.as_integer_ratio())


def substitute(expr: sp.Expr, values: Mapping[str, sp.Expr]) -> sp.Expr:
    """Replace symbols by name, within the limits that the parser keeps.

    A power whose exponent is still a formula becomes exp(exponent*log(base)), which every later stage takes.
    """
    if expr.is_Symbol:
        return values.get(expr.name, expr)
    if not expr.args:
        return expr
    args = [substitute(arg, values) for arg in expr.args]
    if expr.is_Pow:
        base, exponent = args
        power = _power(base, exponent)
        return power if exponent.is_Rational else _apply(sp.exp, exponent * _apply(sp.log, base))
    if expr.func is sp.exp:
        return _apply(sp.exp, *args)
    return expr.func(*args)


def resolved(values: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
    """Return the values, with those that mention other parameters worked out."""
    # A parameter that is set to its own symbol stays free, and is no circle.
    needs = {name: set() if x.is_Symbol and x.name == name else names_in([x]) for name, x in values.items()}
    try:
        order = [name for name in TopologicalSorter(needs).static_order() if name in values]
    except CycleError as error:
        circle = " -> ".join(error.args[1])
        raise SkerryError(f"parameters are defined in a circle ({circle}); give one of them a number") from None
    known: dict[str, sp.Expr] = {}
    for name in order:
        known[name] = expression(substitute(values[name], known), name)
    return known


def evaluate(
    expr: sp.Expr,
    arrays: Mapping[sp.Symbol, Any],
    number: Callable[[sp.Expr], Any],
    summed: Callable[[list[Any]], Any] = lambda terms: reduce(add, terms),
) -> Any:
    """Evaluate a formula on arrays of any number type.

    `number` converts its constant parts, and `summed` adds terms.
    """
    if expr in arrays:
        return arrays[expr]
    if not expr.has(*arrays):
        return number(expr)
    args = [evaluate(arg, arrays, number, summed) for arg in expr.args]
    if expr.is_Pow:
        return args[0] ** (int(expr.exp) if expr.exp.is_Integer else args[1])
    if expr.is_Add:
        return summed(args)
    if expr.is_Mul:
        return reduce(mul, args)
    return np.exp(args[0]) if expr.func is sp.exp else np.log(args[0])


def shown(value: object) -> str:
    """Return a number or a formula as a message shows it."""
    expr = sp.sympify(value, strict=True)
    if not expr.is_number:
        return str(expr)
    if expr == 0 or 1e-300 < abs(expr) < 1e300:
        return f"{float(expr):.12g}"
    return str(expr.n(6))


def _convert(value: object) -> sp.Expr:
    if isinstance(value, str):
        return _Parser(value).parse()
    if isinstance(value, sp.Expr):
        _require_known_functions(value)
        return value.xreplace({number: _from_sympy_float(number) for number in value.atoms(sp.Float)})
    if isinstance(value, bool):
        raise SkerryError(f"{value} is not a number; give a number or a formula")
    if isinstance(value, Integral):
        return sp.Integer(int(value))
    if isinstance(value, Fraction):
        return sp.Rational(value.numerator, value.denominator)
    if isinstance(value, Real | Decimal):
        return _from_real(value)
    raise SkerryError(f"{quoted(value)} is not a number or a formula; give one of those")


def _require_known_functions(expr: sp.Expr) -> None:
    """Allow exp and log of anything, and other functions only where they make a real constant."""
    if expr.is_Atom:
        return
    for part in expr.atoms(sp.Function, sp.Min, sp.Max, sp.Sum, sp.Integral, sp.Indexed):
        if part.func in (sp.exp, sp.log):
            continue
        if not (part.is_number and part.is_real):
            raise SkerryError(f"{quoted(part)} is not supported; use + - * / **, sqrt, exp and log")


def _from_real(value: Real | Decimal) -> sp.Rational:
    """Convert a double to the number that it was meant to be, and any other real to the digits that it prints."""
    finite = value.is_finite() if isinstance(value, Decimal) else math.isfinite(value)
    if not finite:
        raise SkerryError(f"{value} is not a finite number; give one")
    if isinstance(value, float):
        return rational(float(value))
    return _Parser(str(value)).parse()


def _from_sympy_float(value: sp.Float) -> sp.Rational:
    bits = value._prec  # noqa: SLF001 (SymPy has no public name for a Float's precision)
    return rational(float(value)) if bits <= _DOUBLE_BITS else _Parser(str(value)).parse()


def _checked(expr: sp.Expr) -> sp.Expr:
    """Return the expression itself, if it is finite, real and small enough to work with."""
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
    """Return the number of decimal digits in the longest numerator or denominator."""
    largest = max((max(abs(number.p), number.q) for number in expr.atoms(sp.Rational)), default=1)
    return math.log10(largest)


def _terms(expr: sp.Expr) -> int:
    """Return an upper bound on the number of terms after expansion.

    A sum of t terms, raised to the power p, has at most C(t + p - 1, p): the monomials of degree p in t variables.
    """
    if expr.is_Pow and expr.exp.is_Rational:
        power = min(math.ceil(abs(expr.exp)), MAX_TERMS)
        base_terms = min(_terms(expr.base), MAX_TERMS)
        return math.comb(base_terms + power - 1, power)
    counts = [_terms(arg) for arg in expr.args]
    return sum(counts) if expr.is_Add else math.prod(counts)


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """Return base**exponent. One that would be too large is refused before SymPy works it out."""
    if exponent.is_number and not exponent.is_Rational:
        return _apply(sp.exp, exponent * _apply(sp.log, base))
    constant, _ = exponent.as_coeff_Add()  # the rest is checked when its parameters have values
    if constant.q > MAX_POWER:
        raise SkerryError(
            f"an exponent may have a denominator of at most {MAX_POWER}; round it to two decimals, or write a "
            "fraction such as 1/3"
        )
    if abs(constant) * _digits(base) > MAX_DIGITS:
        raise SkerryError(f"a power may have at most {MAX_DIGITS} digits; use a smaller exponent")
    degree = max((abs(power.exp) for power in base.atoms(sp.Pow) if power.exp.is_Rational), default=1)
    if not base.is_Rational and abs(constant) * degree > MAX_POWER:
        raise SkerryError(f"a formula may be raised to a power of at most {MAX_POWER}; use a smaller one")
    return base**exponent


def _apply(function: sp.FunctionClass, argument: sp.Expr) -> sp.Expr:
    if function is sp.exp and _is_too_large_for_exp(argument):
        raise SkerryError(f"the argument of exp() may be at most {MAX_DIGITS}; use a smaller one")
    return _checked(function(argument))


def _is_too_large_for_exp(argument: sp.Expr) -> bool:
    # SymPy turns exp(n*log(x)) into x**n at once, so n is bounded as well as the argument.
    powers = [abs(term.as_coeff_Mul()[0]) for term in sp.Add.make_args(argument) if term.has(sp.log)]
    if max(powers, default=0) > MAX_POWER:
        return True
    return bool(argument.is_number and abs(argument.n()) > MAX_DIGITS)


def _number(token: str) -> sp.Rational:
    mantissa, _, exponent = token.lower().partition("e")
    if len(exponent) > 6 or len(mantissa) + abs(int(exponent or 0)) > MAX_DIGITS:
        raise SkerryError(f"{quoted(token)} has more than {MAX_DIGITS} digits when written out; shorten it")
    return sp.Rational(*Decimal(token).as_integer_ratio())


class _Parser:
    """A recursive-descent parser for the grammar in the module's docstring."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise SkerryError(f"a formula may have at most {MAX_LENGTH:,} characters; shorten it")
        self.text = text.strip().replace("\N{MINUS SIGN}", "-")
        self.tokens = self.tokenize()[::-1]  # those still unread, with the next one last
        self.depth = 0

    def tokenize(self) -> list[str]:
        tokens = []
        position = 0
        while position < len(self.text):
            match = _TOKEN.match(self.text, position)
            if not match:
                character = self.text[position:].lstrip()[0]
                raise self.error(f"{quoted(character)} is not allowed")
            tokens.append(match[1])
            position = match.end()
        return tokens

    def error(self, cause: str) -> SkerryError:
        return SkerryError(
            f"cannot read {quoted(self.text)}: {cause}; use numbers, names, + - * / ** and brackets, sqrt, exp and log"
        )

    def take(self, *choices: str) -> str | None:
        """Read the next token, if it is one of the choices."""
        if self.tokens and self.tokens[-1] in choices:
            return self.tokens.pop()
        return None

    def parse(self) -> sp.Expr:
        result = self.sum()
        if self.tokens:
            raise self.error(f"an operator is missing before {quoted(self.tokens[-1])}")
        return result

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else -term)
        return _checked(sp.Add(*terms))

    def product(self) -> sp.Expr:
        result = self.signed()
        while operator := self.take("*", "/"):
            factor = self.signed()
            result = _checked(result * factor if operator == "*" else result / factor)
        return result

    def signed(self) -> sp.Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise SkerryError(f"a formula may be nested at most {MAX_DEPTH} deep; flatten it")
        if sign := self.take("+", "-"):
            operand = self.signed()
            result = operand if sign == "+" else -operand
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
            number = _number(token)
            return number / 100 if self.take("%") else number
        if not re.fullmatch(NAME, token):
            raise self.error(f"{quoted(token)} is out of place")
        if not self.take("("):
            return sp.Symbol(token)
        if token not in _FUNCTIONS:
            raise self.error(f"{quoted(token)} is not a known function")
        return _apply(_FUNCTIONS[token], self.bracketed())
