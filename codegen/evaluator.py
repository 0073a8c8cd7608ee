"""Expressions as fast functions of their parameters.

The algebra becomes a straight-line program. Q and T are taken out of it and computed by the stable
formulas, from arguments that the program works out first. Where the drift is not a polynomial there is no
such formula, and the caller's solver takes one point at a time. Derivatives of Q and T go point by point too.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from math import prod
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..model import generated
from ..model.errors import SkerryError, listing, quoted, unknown, whole_number
from ..model.expressions import expression
from . import stable
from .fixation import Fixation, Partial, is_general
from .program import PYTHON, program

BACKENDS = ("numpy", "numba", "mpmath")

Call = tuple[str, tuple[sp.Expr, ...]]  # a quantity of `stable`, and its arguments
Solve = Callable[[str, Sequence[sp.Expr], int], Any]  # such a quantity for any diffusion, to so many digits


class Evaluator:
    """Call it with a value or an array for each of `parameters`; it returns a dict of results."""

    def __init__(self, expressions: Any, backend: str, digits: int | None, solve: Solve) -> None:
        if backend not in BACKENDS:
            raise unknown("back end", backend, BACKENDS)
        if digits is not None and backend != "mpmath":
            raise SkerryError('digits is for the mpmath back end; add backend="mpmath"')
        self._single = not isinstance(expressions, Mapping)
        named = {"value": expressions} if self._single else dict(expressions)
        self._outputs = {key: _parts(value, str(key)) for key, value in named.items()}
        parts = [part for _, entries in self._outputs.values() for part in entries]
        self._symbols = sorted(set().union(*(part.free_symbols for part in parts)), key=str)
        self.parameters = tuple(dict.fromkeys(map(str, self._symbols)))
        self.backend = backend
        self._digits = 30 if digits is None else whole_number(digits, "digits", 1, stable.MAX_DIGITS)
        self._parts, self._calls = separated(parts)
        self._solve = solve
        general = any(is_general(args) for _, args in self._calls.values())
        self._pointwise = backend == "mpmath" or general or any(part.has(Partial) for part in parts)
        if self._pointwise and backend != "mpmath":
            self._digits = 15
        if not self._pointwise:
            self._arguments = _Algebra([arg for _, args in self._calls.values() for arg in args], self._symbols)
            self._results = _Algebra(self._parts, [*self._symbols, *self._calls])

    def __repr__(self) -> str:
        return f"<{self.backend} evaluator of {listing(list(self._outputs))} in {listing(self.parameters, 20)}>"

    def __call__(self, /, *unnamed: Any, **values: Any) -> Any:
        if unnamed:
            raise SkerryError(f"an evaluator takes its parameters by name: {listing(self.parameters, 30)}")
        if missing := [name for name in self.parameters if name not in values]:
            extra = sorted(values.keys() - set(self.parameters))
            hint = f" ({listing(extra)} not needed)" if extra else ""
            raise SkerryError(f"no value for {listing(missing, 30)}; pass each parameter by name{hint}")
        if unused := sorted(values.keys() - set(self.parameters)):
            warnings.warn(
                f"ignored: {listing([quoted(name) for name in unused], 30)}. These expressions depend on "
                f"{listing(self.parameters, 30) or 'nothing'}; check the spelling, and derive a model in which a "
                "parameter has no value to vary it",
                stacklevel=2,
            )
        given = [as_array(values[str(symbol)], str(symbol), self._pointwise) for symbol in self._symbols]
        try:
            shape = np.broadcast_shapes(*(x.shape for x in given))
        except ValueError:
            shapes = [f"{symbol} {x.shape}" for symbol, x in zip(self._symbols, given, strict=True) if x.ndim]
            raise SkerryError(f"the shapes do not broadcast: {listing(shapes)}; give arrays of one shape") from None
        flat = iter(self._in_mpmath(given, shape) if self._pointwise else self._in_doubles(given, shape))
        results = {}
        for key, (dimensions, entries) in self._outputs.items():
            arrays = [next(flat) for _ in entries]
            results[key] = np.stack(arrays, -1).reshape(shape + dimensions) if dimensions else arrays[0][()]
        return results["value"] if self._single else results

    def _in_doubles(self, given: list[Any], shape: tuple[int, ...]) -> list[Any]:
        jit = self.backend == "numba"
        arguments = iter(self._arguments(given, shape, jit))
        solved = [
            np.asarray(stable.doubles(quantity, *(next(arguments) for _ in args), jit=jit))
            for quantity, args in self._calls.values()
        ]
        results = self._results([*given, *solved], shape, jit)
        return [x if x.shape == shape else np.broadcast_to(x, shape).copy() for x in results]

    def _in_mpmath(self, given: list[Any], shape: tuple[int, ...]) -> list[Any]:
        results = np.empty((len(self._parts), *shape), object)
        for index in np.ndindex(shape):
            point = {x: np.broadcast_to(v, shape)[index] for x, v in zip(self._symbols, given, strict=True)}
            for symbol, (quantity, args) in self._calls.items():
                value = self._precise(quantity, [arg.xreplace(point) for arg in args])
                point[symbol] = sp.Float(value, self._digits + 5)
            for k, part in enumerate(self._parts):
                results[(k, *index)] = to_mpmath(part.xreplace(point), self._digits)
        return [results[k, ...].astype(object if self.backend == "mpmath" else float) for k in range(len(results))]

    def _precise(self, quantity: str, args: Sequence[sp.Expr]) -> Any:
        if is_general(args):
            return self._solve(quantity, args, self._digits)
        return stable.precise(quantity, *(to_mpmath(arg, self._digits + 30) for arg in args), digits=self._digits)


def to_mpmath(expr: sp.Expr, digits: int) -> Any:
    """An exact number in mpmath. SymPy raises the working precision to cover cancellation."""
    # Closed forms hold error functions unevaluated, in which state SymPy does not see that two of them cancel.
    expr = sp.S(expr).replace(lambda part: isinstance(part, sp.erfi | sp.erfc), lambda part: part.func(*part.args))
    value = expr.evalf(digits + 3, maxn=5_000)
    if not (value.is_Number and value.is_extended_real):
        raise SkerryError("a result is undefined or complex for these values; check that they are in range")
    with mpmath.workdps(digits + 3):
        return mpmath.mpf(value)


def separated(expressions: Sequence[sp.Expr]) -> tuple[list[sp.Expr], dict[sp.Symbol, Call]]:
    """The expressions with a symbol for each Q or T, or its logarithm, and what those symbols stand for."""
    symbols: dict[Call, sp.Symbol] = {}

    @cache
    def visit(expr: sp.Expr) -> sp.Expr:
        logarithm = isinstance(expr, sp.log) and isinstance(expr.args[0], Fixation)
        if logarithm or isinstance(expr, Fixation):
            node = expr.args[0] if logarithm else expr
            return symbols.setdefault(("log_" * logarithm + node.quantity, node.args), sp.Dummy())
        args = tuple(map(visit, expr.args))
        return expr if args == expr.args else expr.func(*args)

    return list(map(visit, expressions)), {symbol: call for call, symbol in symbols.items()}


def _parts(value: Any, name: str) -> tuple[tuple[int, ...], list[sp.Expr]]:
    """The dimensions of an output and its entries. A column is one-dimensional."""
    if isinstance(value, sp.MatrixBase):
        return (value.shape if value.cols > 1 else (value.rows,)), list(value)
    return (), [value if isinstance(value, sp.Expr) else expression(value, name)]


def as_array(value: Any, name: str, exact: bool) -> Any:
    """An argument as an array of doubles, or of exact numbers."""
    if exact:
        convert = np.frompyfunc(lambda x: expression(sp.sympify(x) if isinstance(x, mpmath.mpf) else x, name), 1, 1)
        return np.asarray(convert(np.asarray(value, object)), object)
    try:
        if np.iscomplexobj(value):
            raise TypeError
        return np.asarray(value, np.float64)
    except (TypeError, ValueError):
        raise SkerryError(f"{name} must be a real number or an array of them; check its value") from None


class _Algebra:
    """Elementary expressions on arrays. Those that are constants or plain inputs cost nothing."""

    def __init__(self, expressions: list[sp.Expr], inputs: list[sp.Symbol]) -> None:
        self.expressions, self.inputs = expressions, inputs
        self.work = list(dict.fromkeys(expr for expr in expressions if expr not in inputs and not expr.is_number))
        self.used = [k for k, symbol in enumerate(inputs) if any(expr.has(symbol) for expr in self.work)]
        self.program = program(self.work, {inputs[k]: f"p{k}" for k in self.used}, PYTHON)

    def __call__(self, given: list[Any], shape: tuple[int, ...], jit: bool) -> list[Any]:
        known = dict(zip(self.inputs, given, strict=True))
        if self.work:
            arrays = [given[k] for k in self.used]
            results, finite = self._compiled(arrays) if jit else self._vectorised(arrays)
            if not finite:
                self._explain(results, arrays)
            known |= zip(self.work, results, strict=True)
        return [known[expr] if expr in known else np.asarray(float(expr)) for expr in self.expressions]

    def _vectorised(self, arrays: list[Any]) -> tuple[list[Any], bool]:
        lines = ["import numpy as np", f"def run({', '.join(f'p{k}' for k in self.used)}):"]
        lines += [f"    {name} = {code}" for name, code in self.program.steps]
        with np.errstate(all="ignore"):
            results = _function("\n".join([*lines, f"    return [{', '.join(self.program.results)}]"]))(*arrays)
        return [np.asarray(x) for x in results], all(np.isfinite(x).all() for x in results)

    def _compiled(self, arrays: list[Any]) -> tuple[list[Any], bool]:
        shape = np.broadcast_shapes(*(x.shape for x in arrays))
        varying = [x.size != 1 for x in arrays]
        pairs = list(zip(self.used, varying, strict=True))
        outputs = [f"out{k}" for k in range(len(self.work))]
        lines = [
            "import numpy as np\n",
            "@jit()",
            f"def run({', '.join([*(f'a{k}' if each else f'p{k}' for k, each in pairs), *outputs])}):",
            "    finite = True\n    for k in range(len(out0)):",
            *(f"        p{k} = a{k}[k]" for k, each in pairs if each),
            *(f"        {name} = {code}" for name, code in self.program.steps),
            *(f"        {out}[k] = {code}" for out, code in zip(outputs, self.program.results, strict=True)),
            *(f"        finite &= abs({code}) < np.inf" for code in self.program.results),
            "    return finite\n",
        ]
        flat = [np.broadcast_to(x, shape).ravel() if x.size != 1 else x.item() for x in arrays]
        results = np.empty((len(outputs), prod(shape)))
        finite = generated.module("\n".join(lines)).run(*flat, *results)
        return [x.reshape(shape) for x in results], finite

    def _explain(self, results: list[Any], arrays: list[Any]) -> None:
        shape = np.broadcast_shapes(*(x.shape for x in arrays))
        bad = np.logical_or.reduce([~np.isfinite(np.broadcast_to(x, shape)) for x in results])
        index = np.unravel_index(np.argmax(bad), shape)
        pairs = zip((self.inputs[k] for k in self.used), arrays, strict=True)
        point = [f"{symbol}={np.broadcast_to(x, shape)[index]:g}" for symbol, x in pairs if not symbol.is_Dummy]
        raise SkerryError(
            f"a result is undefined or overflows at {listing(point, 20) or 'this point'}; keep the parameters in "
            "the model's range (some migration, positive sizes), and take the logarithm of a T that overflows"
        )


@cache
def _function(source: str) -> Callable[..., list[Any]]:
    namespace: dict[str, Any] = {}
    exec(source, namespace)
    return namespace["run"]  # type: ignore[no-any-return]
