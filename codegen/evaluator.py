"""Expressions as fast functions of their parameters.

The algebra becomes a straight-line program. Q and T are taken out of it and computed by the stable formulas, from
arguments that the program computes first. Where a drift term is not even smooth there is no such formula, and the
caller's solver takes one point at a time. Derivatives of Q and T go point by point too. Each Q or T brings the range of
its model's parameters, which the same program checks.
"""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from mpmath import mpf

from ..model import precision
from ..model.entries import Entries, Floats
from ..model.errors import SkerryError, listing, quoted, unknown, whole_number
from ..model.expressions import expression, shown
from ..symbolic.reduction import ranges
from .arrays import Algebra, with_sums_written_out
from .functions.domain import conditions_in
from .functions.fixation import FixationFunction, Partial, is_general
from .jit import blocks
from .jit.blocks import Shape
from .jit.threads import checked_threads
from .quadrature import stable
from .quadrature.smooth import DiffusionFamily

BACKENDS = ("numpy", "numba", "mpmath")

Point = dict[sp.Symbol, sp.Expr]
Solve = Callable[[str, Sequence[sp.Expr], int], mpf]  # a quantity of `stable` for any diffusion, to so many digits


class _FixationCall(NamedTuple):
    """A quantity of `stable`, with its arguments."""

    quantity: str
    args: tuple[sp.Expr, ...]


class _NamedOutput(NamedTuple):
    """An expression or a matrix: its dimensions, () for an expression, and its entries row by row."""

    dimensions: Shape
    entries: list[sp.Expr]


class Evaluator:
    """An evaluator takes a value or an array for each of its `parameters`, by name, and returns the results.

    They come as a dict if the expressions did.
    """

    def __init__(
        self, expressions: object, backend: str, digits: int | None, solve: Solve, threads: int | None = None
    ) -> None:
        if backend not in BACKENDS:
            raise unknown("back end", backend, BACKENDS)
        if digits is not None and backend != "mpmath":
            raise SkerryError('digits is for the mpmath back end; add backend="mpmath"')
        self.backend = backend
        self._solve = solve
        self._threads = None if threads is None else checked_threads(threads)

        self._single = not isinstance(expressions, Mapping)
        named = expressions if isinstance(expressions, Mapping) else {"value": expressions}
        self._outputs = {key: _output(value, str(key)) for key, value in named.items()}
        entries = [entry for output in self._outputs.values() for entry in output.entries]
        self._symbols = sorted({symbol for entry in entries for symbol in entry.free_symbols}, key=str)
        self._names = [str(symbol) for symbol in self._symbols]
        self.parameters = tuple(dict.fromkeys(self._names))
        self._digits = _digits(backend, digits)

        self._conditions = ranges.on(self._symbols, conditions_in(sp.Tuple(*entries)))
        self._entries, self._calls = _separated(entries)
        self._pointwise = backend == "mpmath" or any(entry.has(Partial) for entry in entries)
        self._general: dict[_FixationCall, DiffusionFamily] = {}
        if not self._pointwise:
            self._general = {
                call: DiffusionFamily(*call.args[1:]) for call in self._calls.values() if is_general(call.args)
            }
            arguments = [arg for call in self._calls.values() for arg in self._numbers_of(call)]
            self._arguments = Algebra([ranges.least_margin(self._conditions), *arguments], self._symbols)
            self._results = Algebra(self._entries, [*self._symbols, *self._calls])

    def _numbers_of(self, call: _FixationCall) -> tuple[sp.Expr, ...]:
        """Return the numeric arguments of a call. For a general diffusion those are z0 and its parameters."""
        return (call.args[0], *self._general[call].parameters) if call in self._general else call.args

    def __repr__(self) -> str:
        return f"<{self.backend} evaluator of {listing(list(self._outputs))} in {listing(self.parameters, 20)}>"

    def __call__(self, /, *unnamed: object, **values: object) -> Any:
        if unnamed:
            raise SkerryError(f"an evaluator takes its parameters by name: {listing(self.parameters, 30)}")
        self._check_names(values.keys())
        inputs = [self._as_array(values[name], name) for name in self._names]
        shape = self._common_shape(inputs)
        with blocks.on_threads(self._threads):
            arrays = self._in_mpmath(inputs, shape) if self._pointwise else self._in_doubles(inputs, shape)
        results = self._by_output(arrays, shape)
        return results["value"] if self._single else results

    def _as_array(self, value: object, name: str) -> Entries:
        """Return an argument as an array. A general diffusion takes formulas such as "1/3" too."""
        if self._general and np.asarray(value).dtype.kind in "UO":
            value = _as_exact(value, name)
        return as_array(value, name, self._pointwise)

    def _check_names(self, names: Collection[str]) -> None:
        """Raise for a parameter without a value, and warn of a value without a parameter."""
        missing = [name for name in self.parameters if name not in names]
        unused = sorted(set(names) - set(self.parameters))
        if missing:
            hint = f" ({listing(unused)} not needed)" if unused else ""
            raise SkerryError(f"no value for {listing(missing, 30)}; pass each parameter by name{hint}")
        if unused == ["threads"]:
            warnings.warn("ignored: 'threads'; give it when you make the evaluator", stacklevel=3)
        elif unused:
            warnings.warn(
                f"ignored: {listing([quoted(name) for name in unused], 30)}. These expressions depend on "
                f"{listing(self.parameters, 30) or 'nothing'}; check the spelling, and derive a model in which a "
                "parameter has no value to vary it",
                stacklevel=3,
            )

    def _common_shape(self, inputs: list[Entries]) -> Shape:
        try:
            return blocks.common_shape(inputs)
        except ValueError:
            shapes = [f"{symbol} {x.shape}" for symbol, x in zip(self._symbols, inputs, strict=True) if x.ndim]
            raise SkerryError(f"the shapes do not broadcast: {listing(shapes)}; give arrays of one shape") from None

    def _by_output(self, arrays: list[Entries], shape: Shape) -> dict[object, Entries]:
        """Gather the entries' arrays into one of the shape `shape + dimensions` for each output."""
        remaining = iter(arrays)
        results = {}
        for key, output in self._outputs.items():
            own = [next(remaining) for _ in output.entries]
            if output.dimensions:
                results[key] = np.stack(own, -1).reshape(shape + output.dimensions)
            else:
                results[key] = own[0][()]  # a number, where the shape is ()
        return results

    def _in_doubles(self, inputs: list[Floats], shape: Shape) -> list[Floats]:
        """Return an array of this shape for each entry, from all points at once."""
        jit = self.backend == "numba"
        arguments = iter(self._arguments(inputs, jit))
        margin = next(arguments)
        if all(shape) and not margin.min() >= 0:
            index = np.unravel_index(np.argmin(np.broadcast_to(margin, shape)), shape)
            raise self._out_of_range(self._point(inputs, shape, index))
        solved = []
        for call in self._calls.values():
            own = [next(arguments) for _ in self._numbers_of(call)]
            if call in self._general:
                solved.append(self._solve_general(call, own))
            else:
                solved.append(np.asarray(stable.doubles(call.quantity, *own, jit=jit)))
        results = self._results([*inputs, *solved], jit)
        return [x if x.shape == shape else np.broadcast_to(x, shape).copy() for x in results]

    def _solve_general(self, call: _FixationCall, numbers: list[Floats]) -> Floats:
        """Return a quantity from z0 and the parameters, by mpmath where the diffusion is not smooth."""
        formulas = self._general[call]
        values = formulas.doubles(call.quantity, *numbers)
        for index in map(tuple, np.argwhere(np.isnan(values))):
            z0, *point = (expression(float(np.broadcast_to(x, values.shape)[index]), "a value") for x in numbers)
            meanings = dict(zip(formulas.parameters, point, strict=True))
            values[index] = self._precise(call.quantity, [z0, *(arg.xreplace(meanings) for arg in call.args[1:])])
        return values

    def _in_mpmath(self, inputs: list[Entries], shape: Shape) -> list[Entries]:
        """Return an array of this shape for each entry, from one point at a time."""
        results = np.empty((len(self._entries), *shape), object)
        for index in np.ndindex(shape):
            point = self._point(inputs, shape, index)
            if any(_margin(condition, point) < 0 for condition in self._conditions):
                raise self._out_of_range(point)
            for symbol, call in self._calls.items():
                value = self._precise(call.quantity, [arg.xreplace(point) for arg in call.args])
                point[symbol] = sp.Float(value, self._digits + 5)
            with precision.unchanged():  # SymPy sets its own for a function of a float
                results[(..., *index)] = [to_mpmath(entry.xreplace(point), self._digits) for entry in self._entries]
        dtype = object if self.backend == "mpmath" else float
        return [results[k, ...].astype(dtype) for k in range(len(results))]

    def _point(self, inputs: list[Entries], shape: Shape, index: tuple[Any, ...]) -> Point:
        """Return the value of each parameter at one index of the arrays."""
        return {symbol: sp.S(np.broadcast_to(x, shape)[index]) for symbol, x in zip(self._symbols, inputs, strict=True)}

    def _out_of_range(self, point: Point) -> SkerryError:
        """Return the error for the condition that fails by most at this point."""
        worst = min(self._conditions, key=lambda condition: _margin(condition, point))
        values = [f"{symbol}={shown(point[symbol])}" for symbol in sp.ordered(worst.value.free_symbols)]
        return SkerryError(f"{listing(values, 20) or 'a substituted value'} is outside the model's range: {worst.rule}")

    def _precise(self, quantity: str, args: Sequence[sp.Expr]) -> mpf:
        if is_general(args):
            return self._solve(quantity, args, self._digits)
        numbers = [to_mpmath(arg, self._digits + 30) for arg in args]
        return stable.precise(quantity, *numbers, digits=self._digits)


def _margin(condition: ranges.Condition, point: Point) -> mpf:
    return to_mpmath(condition.margin.xreplace(point), 15)


def _digits(backend: str, digits: int | None) -> int:
    """Return the digits of the values that are computed point by point."""
    if backend != "mpmath":
        return 15
    if digits is None:
        return 30
    return whole_number(digits, "digits", 1, stable.MAX_DIGITS)


def to_mpmath(expr: sp.Expr, digits: int) -> mpf:
    """Return an exact number in mpmath. SymPy raises the working precision to cover cancellation."""
    with precision.digits(digits + 3):
        # Closed forms hold error functions unevaluated, in which state SymPy does not see that two of them cancel.
        expr = sp.S(expr).replace(lambda part: isinstance(part, sp.erfi | sp.erfc), lambda part: part.func(*part.args))
        value = with_sums_written_out(expr).evalf(digits + 3, maxn=5_000)
        if not (value.is_Number and value.is_extended_real):
            raise SkerryError("a result is undefined or complex for these values; check that they are in range")
        return mpf(value)


def _separated(expressions: Sequence[sp.Expr]) -> tuple[list[sp.Expr], dict[sp.Symbol, _FixationCall]]:
    """Return the expressions with a symbol for each Q, T or logarithm of one, and what the symbols stand for."""
    symbols: dict[_FixationCall, sp.Symbol] = {}

    @cache
    def visit(expr: sp.Expr) -> sp.Expr:
        call = _as_call(expr)
        if call is not None:
            return symbols.setdefault(call, sp.Dummy())
        args = tuple(map(visit, expr.args))
        return expr if args == expr.args else expr.func(*args)

    replaced = [visit(expr) for expr in expressions]
    return replaced, {symbol: call for call, symbol in symbols.items()}


def _as_call(expr: sp.Expr) -> _FixationCall | None:
    """Return the call that gives this expression, if it is a Q or a T, or the logarithm of one."""
    if isinstance(expr, FixationFunction):
        return _FixationCall(expr.quantity, expr.args)
    if isinstance(expr, sp.log) and isinstance(expr.args[0], FixationFunction):
        return _FixationCall(f"log_{expr.args[0].quantity}", expr.args[0].args)
    return None


def _output(value: object, name: str) -> _NamedOutput:
    """Return what the user asked for under this name. A column is one-dimensional."""
    if isinstance(value, sp.MatrixBase):
        dimensions = value.shape if value.cols > 1 else (value.rows,)
        return _NamedOutput(dimensions, list(value))
    entry = value if isinstance(value, sp.Expr) else expression(value, name)
    return _NamedOutput((), [entry])


def as_array(value: Any, name: str, exact: bool) -> Entries:
    """Return an argument as an array of doubles, or of exact numbers."""
    return _as_exact(value, name) if exact else _as_doubles(value, name)


def _as_exact(value: object, name: str) -> Entries:
    def convert(number: object) -> sp.Expr:
        if isinstance(number, mpf):
            with precision.unchanged():
                number = sp.sympify(number)
        return expression(number, name)

    converted = np.frompyfunc(convert, 1, 1)(np.asarray(value, object))
    return np.asarray(converted, object)


def _as_doubles(value: Any, name: str) -> Floats:
    try:
        if np.iscomplexobj(value):  # NumPy would drop the imaginary part, with only a warning
            raise TypeError
        return np.asarray(value, np.float64)
    except (TypeError, ValueError):
        raise SkerryError(f"{name} must be a real number or an array of them; check its value") from None
