"""Named expressions as a straight-line program, in names of our own.

No text of the user's reaches generated code: parameters become p0, p1, ... and shared parts t0, t1, ...
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from ..model.errors import SkerryError, quoted


@dataclass(frozen=True)
class Dialect:
    """How a language writes what differs between them."""

    functions: Mapping[str, str]
    power: str = "pow({}, {})"


PYTHON = Dialect({name: f"np.{name}" for name in ("sqrt", "exp", "log", "sin", "cos", "abs")}, "({}) ** ({})")
C = Dialect({name: name for name in ("sqrt", "exp", "log", "sin", "cos")} | {"abs": "fabs"})
R = Dialect({name: name for name in PYTHON.functions}, "({})^({})")


@dataclass(frozen=True)
class Program:
    """Assignments in order, and the code of each result."""

    steps: list[tuple[str, str]]
    results: list[str]


def program(expressions: Sequence[sp.Expr], inputs: Mapping[sp.Symbol, str], dialect: Dialect) -> Program:
    """Each distinct operation is done once, and each distinct denominator inverted once."""
    steps: list[tuple[str, str]] = []
    known: dict[sp.Expr, str] = dict(inputs)
    codes: dict[str, str] = {}

    def step(code: str) -> str:
        if code not in codes:
            codes[code] = f"t{len(steps)}"
            steps.append((codes[code], code))
        return codes[code]

    def name(expr: sp.Expr) -> str:
        if expr not in known:
            known[expr] = _number(expr) if expr.is_number else _operation(expr, name, step, dialect)
        return known[expr]

    return Program(steps, [name(expr) for expr in expressions])


def _number(expr: sp.Expr) -> str:
    value = complex(expr.evalf(20))
    if value.imag or not abs(value.real) < float("inf"):
        raise SkerryError(f"{quoted(expr.evalf(6))} is not a real number in double precision; use the mpmath back end")
    return repr(value.real) if value.real >= 0 else f"({value.real!r})"


def _operation(expr: sp.Expr, name: Callable[[sp.Expr], str], step: Callable[[str], str], dialect: Dialect) -> str:
    if expr.is_Add:
        signed = sorted(((t.could_extract_minus_sign(), t) for t in expr.args), key=lambda pair: pair[0])
        terms = [f"- {name(-term)}" if minus else f"+ {name(term)}" for minus, term in signed]
        return step(" ".join(terms).removeprefix("+ "))
    if expr.is_Mul:
        return step(" * ".join(map(name, expr.args)))
    if expr.is_Pow:
        base, power = expr.args
        if power.is_Rational and power < 0:
            return _power(step(f"1.0 / {name(base)}"), -power, name, step, dialect)
        return _power(name(base), power, name, step, dialect)
    if isinstance(expr, sp.Function) and (function := type(expr).__name__.lower()) in dialect.functions:
        return step(f"{dialect.functions[function]}({name(expr.args[0])})")
    raise SkerryError(
        f"{quoted(type(expr).__name__)} has no stable form in double precision; evaluate a derivation's Q or T in "
        "place of its closed form, or use the mpmath back end"
    )


def _power(
    base: str, power: sp.Expr, name: Callable[[sp.Expr], str], step: Callable[[str], str], dialect: Dialect
) -> str:
    if power == 1:
        return base
    if power.is_Rational and power.q == 2:
        return _power(step(f"{dialect.functions['sqrt']}({base})"), 2 * power, name, step, dialect)
    if power.is_Integer:
        half = power // 2
        return step(" * ".join(_power(base, part, name, step, dialect) for part in (half, power - half)))
    return step(dialect.power.format(base, name(power)))
