"""Numerical values under `sympy.lambdify`, for functions that SymPy cannot write as code.

`lambdify` prints an expression as Python source, and has no source for an argument that is a `Lambda`. So such a
function is kept in a table, and the source calls it by its number there, with the values of its free symbols.
"""

from collections.abc import Mapping
from itertools import count

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike
from sympy.printing.pycode import AbstractPythonCodePrinter

from ...model import precision
from ...model.entries import Floats

_NUMBERS = count()
_TABLE: dict[int, "Lambdified"] = {}


class Lambdified(sp.Function):  # type: ignore[misc]
    """A function whose value comes from its `evalf`, or from SymPy's hook `_imp_` if no argument is a `Lambda`."""

    def on_arrays(self, values: Mapping[sp.Symbol, Floats]) -> Floats:
        """Return the function in doubles, broadcast over the values of its free symbols."""
        results = np.empty(np.broadcast_shapes(*(x.shape for x in values.values())))
        for index in np.ndindex(results.shape):
            point = {symbol: sp.Rational(np.broadcast_to(x, results.shape)[index]) for symbol, x in values.items()}
            results[index] = float(self.xreplace(point))
        return results

    def _pythoncode(self, printer: AbstractPythonCodePrinter) -> str:
        if any(isinstance(arg, sp.Lambda) for arg in self.args):
            return _call("in_doubles", self, printer)
        return f"{type(self).__name__}({printer.stringify(self.args, ', ')})"

    _numpycode = _scipycode = _lambdacode = _pythoncode

    def _mpmathcode(self, printer: AbstractPythonCodePrinter) -> str:
        return _call("in_mpmath", self, printer)


def _call(name: str, function: Lambdified, printer: AbstractPythonCodePrinter) -> str:
    """Enter the function in the table, and return the source that evaluates it by `in_doubles` or `in_mpmath`."""
    number = next(_NUMBERS)
    _TABLE[number] = function
    imported = printer._module_format(f"{__name__}.{name}")  # noqa: SLF001 - the one way to make lambdify import it
    return f"{imported}({printer.stringify([number, *_symbols(function)], ', ')})"


def _symbols(function: Lambdified) -> list[sp.Symbol]:
    return list(sp.ordered(function.free_symbols))


def in_doubles(number: int, *values: ArrayLike) -> Floats:
    """Return a function of the table, broadcast over the values of its free symbols."""
    function = _TABLE[number]
    arrays = (np.asarray(value, float) for value in values)
    return function.on_arrays(dict(zip(_symbols(function), arrays, strict=True)))[()]


def in_mpmath(number: int, *values: mpmath.mpf | float) -> mpmath.mpf:
    """Return a function of the table at one point, to mpmath's working precision."""
    function = _TABLE[number]
    with precision.unchanged():
        exact = (sp.Rational(sp.sympify(mpmath.mpf(value))) for value in values)
        point = dict(zip(_symbols(function), exact, strict=True))
        return mpmath.mpf(function.xreplace(point).evalf(mpmath.mp.dps + 2))
