"""The algebra of an evaluator on arrays of doubles: elementary expressions, named sizes and sums over modes."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np
import sympy as sp

from ..model.caching import cached_property
from ..model.entries import Floats
from ..model.errors import SkerryError, listing
from ..symbolic.reduction import equilibrium_sizes
from ..symbolic.reduction.equilibrium_sizes import Root
from .jit import blocks, generated
from .program import NUMBA, PYTHON, Program, program

MAX_TERMS = 10_000_000  # in a sum
_AT_ONCE = 1_000_000  # terms, over all points
_IN_ONE_LOOP = 4 * blocks.LIGHT  # points; a compiled loop has no temporary arrays to keep in the cache


class Algebra:
    """An evaluator of elementary expressions on arrays. Those that are constants or plain inputs cost nothing.

    The others are `computed` by a program, which reads the inputs at the places `used` and calls input k pk. Named
    sizes and sums are `implicit`: they are evaluated first, and are then inputs too.
    """

    def __init__(self, expressions: list[sp.Expr], inputs: list[sp.Symbol]) -> None:
        self.implicit = {part: sp.Dummy() for expr in expressions for part in _implicit_parts(expr)}
        self.expressions = [expr.xreplace(self.implicit) for expr in expressions] if self.implicit else expressions
        self.inputs = [*inputs, *self.implicit.values()]
        nontrivial = (expr for expr in self.expressions if expr not in self.inputs and not expr.is_number)
        self.computed = list(dict.fromkeys(nontrivial))
        self.used = [k for k, symbol in enumerate(self.inputs) if any(expr.has(symbol) for expr in self.computed)]
        self._names = {self.inputs[k]: f"p{k}" for k in self.used}
        self.program = program(self.computed, self._names, PYTHON)
        self._loops: dict[tuple[int, ...], str] = {}  # the source of each, by the inputs that vary

    def __call__(self, values: list[Floats], jit: bool = False, checked: bool = True) -> list[Floats]:
        """Return an array for each expression, from one for each input. All of them broadcast together.

        Unless it is `checked`, a result need not be finite.
        """
        values = [*values, *_implicit_values(list(self.implicit), dict(zip(self.inputs, values, strict=False)))]
        known = dict(zip(self.inputs, values, strict=True))
        if self.computed:
            arrays = [values[k] for k in self.used]
            results, finite = self._compiled(arrays) if jit else self._vectorised(arrays)
            if checked and not finite:
                raise self._not_finite(results, arrays)
            known.update(zip(self.computed, results, strict=True))
        return [known[expr] if expr in known else np.asarray(float(expr)) for expr in self.expressions]

    def _vectorised(self, arrays: list[Floats]) -> tuple[list[Floats], bool]:
        """Return the computed expressions by NumPy, and whether all their values are finite."""
        run = _function(self._vectorised_source)
        results = blocks.pointwise(run, arrays, len(self.computed))
        return results, all(np.isfinite(x).all() for x in results)

    @cached_property
    def _vectorised_source(self) -> str:
        parameters = [f"p{k}" for k in self.used]
        lines = [
            "import numpy as np",
            f"def run({', '.join(parameters)}):",
            *(f"    {statement}" for statement in _freeing_early(self.program)),
            f"    return [{', '.join(self.program.results)}]",
        ]
        return "\n".join(lines)

    def _compiled(self, arrays: list[Floats]) -> tuple[list[Floats], bool]:
        """Return the computed expressions by one loop that numba compiles, and whether all their values are finite."""
        shape = blocks.common_shape(arrays)
        varying = tuple(k for k, x in zip(self.used, arrays, strict=True) if x.size != 1)
        if varying not in self._loops:
            self._loops[varying] = self._loop_source(varying)
        run = generated.module(self._loops[varying]).run
        results, finite = [np.empty(shape) for _ in self.computed], []

        def fill(*parts: Floats) -> None:
            outputs, inputs = parts[: len(results)], zip(self.used, parts[len(results) :], strict=True)
            arguments = [_flat(x, outputs[0].shape) if k in varying else x.item() for k, x in inputs]
            finite.append(run(*arguments, *(out.reshape(-1) for out in outputs)))

        if all(x.size == 1 or (x.shape == shape and x.flags.c_contiguous) for x in arrays):
            # No input has to be copied, so each thread takes all its points in one call.
            blocks.each(fill, [x.reshape(-1) for x in (*results, *arrays)], blocks.points_per_thread(results[0].size))
        else:
            blocks.each(fill, [*results, *arrays], _IN_ONE_LOOP)
        return results, all(finite)

    def _loop_source(self, varying: tuple[int, ...]) -> str:
        """Return the source of the loop, which writes the results to out0, out1, ...

        Input k comes as an array ak if it varies, and otherwise as a number.
        """
        parameters = [f"a{k}" if k in varying else f"p{k}" for k in self.used]
        outputs = [f"out{k}" for k in range(len(self.computed))]
        body = program(self.computed, self._names, NUMBA)
        lines = [
            "import numpy as np",
            "",
            "@jit()",
            f"def run({', '.join(parameters + outputs)}):",
            "    finite = True",
            "    for k in range(len(out0)):",
            *(f"        p{k} = a{k}[k]" for k in varying),
            *(f"        {name} = {code}" for name, code in body.steps),
            *(f"        {out}[k] = {code}" for out, code in zip(outputs, body.results, strict=True)),
            *(f"        finite &= abs({code}) < np.inf" for code in body.results),
            "    return finite",
        ]
        return "\n".join(lines) + "\n"

    def _not_finite(self, results: list[Floats], arrays: list[Floats]) -> SkerryError:
        """Return the error that names the first point at which a result is not finite."""
        shape = blocks.common_shape(arrays)
        bad = np.logical_or.reduce([~np.isfinite(np.broadcast_to(x, shape)) for x in results])
        index = np.unravel_index(np.argmax(bad), shape)
        point = []
        for k, x in zip(self.used, arrays, strict=True):
            symbol = self.inputs[k]
            if not symbol.is_Dummy:  # a Dummy stands for Q or T, which the user did not give
                point.append(f"{symbol}={np.broadcast_to(x, shape)[index]:g}")
        return SkerryError(
            f"a result is undefined or overflows at {listing(point, 20) or 'this point'}; keep the parameters in "
            "the model's range (some migration, positive sizes), and take the logarithm of a T that overflows"
        )


def _freeing_early(code: Program) -> Iterator[str]:
    """Yield the assignments, and delete each step after its last use, so that NumPy reuses memory that is in cache."""
    operands = {name: set(re.findall(r"\bt\d+", value)) - set(code.results) for name, value in code.steps}
    last_user = {operand: name for name in operands for operand in operands[name]}
    for name, value in code.steps:
        yield f"{name} = {value}"
        yield from (f"del {operand}" for operand in sorted(operands[name]) if last_user[operand] == name)


def _flat(values: Floats, shape: blocks.Shape) -> Floats:
    """Return one value for each point, always read-only: numba would compile another loop for a writable array."""
    flat = (values if values.shape == shape else np.broadcast_to(values, shape)).ravel()
    flat.flags.writeable = False
    return flat


@cache
def _function(source: str) -> Callable[..., list[Floats]]:
    """Return the function `run` that this source defines."""
    namespace: dict[str, Callable[..., list[Floats]]] = {}
    exec(source, namespace)
    return namespace["run"]


def _implicit_parts(expr: sp.Basic) -> Iterator[sp.Expr]:
    """Yield the outermost parts that no straight-line program gives: named sizes and sums."""
    if isinstance(expr, Root | sp.Sum):
        yield expr
    elif expr.has(Root, sp.Sum):
        for arg in expr.args:
            yield from _implicit_parts(arg)


def _implicit_values(parts: Sequence[sp.Expr], known: dict[sp.Symbol, Floats]) -> Iterator[Floats]:
    """Yield the values of named sizes and sums. The sizes that share their equations are found together."""
    solved: dict[sp.Lambda, Floats] = {}
    for part in parts:
        symbols = sorted(part.free_symbols, key=sp.default_sort_key)
        values = [known[symbol] for symbol in symbols]
        if isinstance(part, sp.Sum):
            yield _summed(part, symbols, values)
            continue
        k, system, guess = part.args
        if system not in solved:
            solved[system] = _sizes(system, guess, symbols, values)
        yield solved[system][..., int(k)]


def _sizes(system: sp.Lambda, guess: sp.Tuple, symbols: list[sp.Symbol], values: list[Floats]) -> Floats:
    """Return the equilibrium sizes [point..., size] that solve a system of equations."""
    shape = blocks.common_shape(values)
    flat = [np.broadcast_to(x, shape).ravel() for x in (*values, *Algebra(list(guess), symbols)(values))]
    sizes = equilibrium_sizes.on_arrays(system, tuple(symbols))(
        np.column_stack(flat[len(values) :]), *flat[: len(values)]
    )
    if not equilibrium_sizes.positive(sizes):
        raise SkerryError(equilibrium_sizes.NOT_FOUND)
    return sizes.reshape(*shape, len(guess))


def _summed(series: sp.Sum, symbols: list[sp.Symbol], values: list[Floats]) -> Floats:
    """Return the value of a sum, whose limits may differ from point to point."""
    *inner, (k, *limits) = series.limits
    first, last = (x[..., None] for x in Algebra(limits, symbols)(values))
    length = np.max(last - first) + 1
    if (first % 1).any() or (last % 1).any() or length > MAX_TERMS:
        raise SkerryError(f"a sum runs to {limits[1]}, which must be a whole number, and at most {MAX_TERMS:,}")
    term = Algebra([sp.Sum(series.function, *inner) if inner else series.function], [*symbols, k])
    total = np.zeros(blocks.common_shape(values))
    step = max(_AT_ONCE // max(total.size, 1), 1)
    for done in range(0, int(length), step):
        index = first + np.arange(done, min(done + step, length))
        (terms,) = term([*(x[..., None] for x in values), np.minimum(index, last)])
        total += np.where(index <= last, terms, 0).sum(axis=-1)
    return total


def with_sums_written_out(expr: sp.Expr) -> sp.Expr:
    """Return the expression with each sum that has numbers for its limits written term by term.

    SymPy would estimate such a sum by a method for long, smooth series.
    """

    def is_finite(part: sp.Basic) -> bool:
        return isinstance(part, sp.Sum) and len(part.limits) == 1 and all(x.is_Integer for x in part.limits[0][1:])

    def written_out(series: sp.Sum) -> sp.Expr:
        ((k, first, last),) = series.limits
        return sp.Add(*(series.function.xreplace({k: sp.Integer(j)}) for j in range(first, last + 1)))

    return expr.replace(is_finite, written_out) if expr.has(sp.Sum) else expr
