"""Named expressions as a straight-line program, in names of our own.

No text of the user's reaches generated code: parameters become p0, p1, ... and shared parts t0, t1, ...
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import combinations
from math import isfinite

import sympy as sp

from ..model.errors import SkerryError, quoted


@dataclass(frozen=True)
class Dialect:
    """A dialect holds what differs between the languages in which a program is written."""

    functions: Mapping[str, str]  # by SymPy's name, in lower case
    power: str = "pow({}, {})"  # a template for the base and the exponent
    in_pairs: bool = False  # whether each multiplication is a step, which later products can use again


_FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "abs", "floor")

PYTHON = Dialect({name: f"np.{name}" for name in _FUNCTIONS} | {"min": "np.minimum"}, "({}) ** ({})")
NUMBA = replace(PYTHON, in_pairs=True)  # a step costs a compiled loop nothing, where it costs NumPy an array
C = Dialect({name: name for name in _FUNCTIONS} | {"abs": "fabs", "min": "fmin"})
R = Dialect({name: name for name in _FUNCTIONS} | {"min": "pmin"}, "({})^({})")


@dataclass(frozen=True)
class Program:
    """A program is a list of assignments in order, and the code of each result."""

    steps: list[tuple[str, str]]  # a variable, and the code of its value
    results: list[str]


def program(expressions: Sequence[sp.Expr], inputs: Mapping[sp.Symbol, str], dialect: Dialect) -> Program:
    """Return the program of some expressions. It does each distinct operation, and each inversion, only once."""
    writer = _ProgramWriter(inputs, dialect)
    results = [writer.operand(expr) for expr in expressions]
    return Program(writer.steps, results)


class _ProgramWriter:
    """A collector of a program's steps. Each method returns an operand: an input, a number or a variable."""

    def __init__(self, inputs: Mapping[sp.Symbol, str], dialect: Dialect) -> None:
        self.dialect = dialect
        self.steps: list[tuple[str, str]] = []
        self._operands: dict[sp.Expr, str] = dict(inputs)
        self._variables: dict[str, str] = {}  # by the code of their values

    def operand(self, expr: sp.Expr) -> str:
        if expr not in self._operands:
            self._operands[expr] = _number(expr) if expr.is_number else self._operation(expr)
        return self._operands[expr]

    def _step(self, code: str) -> str:
        if code not in self._variables:
            variable = f"t{len(self.steps)}"
            self._variables[code] = variable
            self.steps.append((variable, code))
        return self._variables[code]

    def _operation(self, expr: sp.Expr) -> str:
        if expr.is_Add:
            return self._sum(expr.args)
        if expr.is_Mul:
            return self._product([self.operand(factor) for factor in expr.args])
        if expr.is_Pow:
            base = self.operand(expr.base)
            if expr.exp.is_Rational and expr.exp < 0:
                return self._power(self._step(f"1.0 / {base}"), -expr.exp)
            return self._power(base, expr.exp)
        if isinstance(expr, sp.Min):
            return reduce(partial(self._call, "min"), map(self.operand, expr.args))
        function = type(expr).__name__.lower()
        if isinstance(expr, sp.Function) and function in self.dialect.functions:
            return self._call(function, self.operand(expr.args[0]))
        raise SkerryError(
            f"{quoted(type(expr).__name__)} has no stable form in double precision; evaluate a derivation's Q or T in "
            "place of its closed form, or use the mpmath back end"
        )

    def _sum(self, terms: Sequence[sp.Expr]) -> str:
        """Return a sum, in which the terms that are added come before those that are subtracted."""
        subtracted = [term for term in terms if term.could_extract_minus_sign()]
        added = [term for term in terms if not term.could_extract_minus_sign()]
        signed = [f"+ {self.operand(term)}" for term in added]
        signed += [f"- {self.operand(-term)}" for term in subtracted]
        return self._step(" ".join(signed).removeprefix("+ "))

    def _product(self, factors: list[str]) -> str:
        """Return a product. Where it is taken in pairs, those that have been multiplied before go first."""
        if not self.dialect.in_pairs:
            return self._step(" * ".join(factors))
        while len(factors) > 1:
            known = (pair for pair in combinations(factors, 2) if _times(pair) in self._variables)
            pair = next(known, factors[:2])
            for factor in pair:
                factors.remove(factor)
            factors.insert(0, self._step(_times(pair)))
        return factors[0]

    def _call(self, function: str, *arguments: str) -> str:
        return self._step(f"{self.dialect.functions[function]}({', '.join(arguments)})")

    def _power(self, base: str, exponent: sp.Expr) -> str:
        """Return a power: an integer one by repeated squaring, and a half-integer one through the square root."""
        if exponent == 1:
            return base
        if exponent.is_Rational and exponent.q == 2:
            return self._power(self._call("sqrt", base), 2 * exponent)
        if exponent.is_Integer:
            half = exponent // 2
            first = self._power(base, half)
            second = self._power(base, exponent - half)
            return self._step(f"{first} * {second}")
        return self._step(self.dialect.power.format(base, self.operand(exponent)))


def _times(pair: Sequence[str]) -> str:
    """Return the code of a product, which is the same for a * b as for b * a."""
    return " * ".join(sorted(pair))


def _number(expr: sp.Expr) -> str:
    """Return a literal double, in brackets if it is negative."""
    value = complex(expr.evalf(20))
    if value.imag or not isfinite(value.real):
        raise SkerryError(f"{quoted(expr.evalf(6))} is not a real number in double precision; use the mpmath back end")
    return repr(value.real) if value.real >= 0 else f"({value.real!r})"
