"""The stable formulas as running code: interpreted, compiled by numba, or in mpmath."""

import ast
import inspect
from functools import cache
from types import ModuleType, SimpleNamespace

import mpmath
import numpy as np

from ..model import generated
from . import kernels, prelude

SCALARS = ("TAIL", "ORDER", "PIECES", "TERMS")
ARRAYS = ("NODES", "WEIGHTS", "TABLE")

# The formulas over many points. z, scale = N/b1, p0, p1 and out have the shape (points,), and c has the shape
# (points, n + 1). `odds_loop` gives Q or its logarithm for a quadratic Phi. `general_loop` gives log(R/L) for a
# negative outcome, and otherwise the logarithm of a time.
_LOOPS = """
def odds_loop(z, scale, p0, p1, logarithm, out):
    for k in range(len(out)):
        odds = quadratic_odds(z[k], scale[k] * p0[k], 0.5 * scale[k] * p1[k])
        out[k] = -softplus(odds) if logarithm else probability(odds)


def general_loop(z, c, b, outcome, out):
    for k in range(len(out)):
        n = len(c[k]) - 1
        if outcome < 0:
            out[k] = log_odds(z[k], c[k], n)
        else:
            out[k] = log_time(z[k], c[k], n, b, len(b) - 1, outcome)
"""


# Columns of any stride have one type, so that broadcasting never compiles a loop again.
_HEADER = 'from numba import b1, f8, i8, types\nCOLUMN = types.Array(f8, 1, "A", readonly=True)\n'
_SIGNATURES = {
    "odds_loop": "(COLUMN, COLUMN, COLUMN, COLUMN, b1, f8[::1])",
    "general_loop": "(COLUMN, f8[:, ::1], f8[::1], i8, f8[::1])",
}
_INLINED = ("half_line", "parabola", "outward", "peak", "taylor")

_IMPORTS = """\
from math import exp, log, log1p, sqrt
from math import inf as INF

import numpy as np
from numpy import zeros

Array = np.ndarray
"""


def functions() -> list[ast.FunctionDef]:
    """The syntax trees of the stable formulas."""
    return [node for node in ast.parse(inspect.getsource(kernels)).body if isinstance(node, ast.FunctionDef)]


def python_source(decorator: str = "", extra: str = "") -> str:
    """The formulas with their tables, as a module that needs only NumPy.

    `extra` is the source of more functions, and `decorator` goes before every function.
    """
    source = inspect.getsource(kernels)
    first_function = source.index("\n\ndef ")
    body = source[first_function:] + extra
    return _IMPORTS + _python_constants() + body.replace("\ndef ", f"\n{decorator}def ")


def _python_constants() -> str:
    lines = [f"{name} = {getattr(prelude, name)!r}" for name in SCALARS]
    for name in ARRAYS:
        lines.append(f"{name} = np.array([")
        for row in np.reshape(getattr(prelude, name), (-1, 4)).tolist():
            lines.append(f"    {', '.join(map(repr, row))},")
        lines.append("])")
    return "\n".join(lines) + "\n"


@cache
def interpreted() -> SimpleNamespace:
    """For a few points, where compiling or even importing numba would take longer."""
    namespace = dict(vars(kernels), zeros=lambda n: [0.0] * n)
    namespace |= {name: getattr(prelude, name).tolist() for name in ARRAYS}
    return _run(namespace)


@cache
def compiled() -> ModuleType:
    """For many points, through numba."""
    source = python_source("@jit()\n", "\n" + _LOOPS)
    options = dict.fromkeys(_INLINED, "forceinline=True") | _SIGNATURES
    for name, option in options.items():
        source = source.replace(f"@jit()\ndef {name}(", f"@jit({option})\ndef {name}(")
    return generated.module(_HEADER + source)


@cache
def precise(digits: int) -> SimpleNamespace:
    """For use within `mpmath.workdps(digits)`. The tables are off, and the quadrature grows with the digits."""
    order = int(0.9 * digits) + 4
    with mpmath.workdps(digits + 10):
        nodes, weights = mpmath.mp.gauss_quadrature(order, "legendre")
        unit_nodes = [(x + 1) / 2 for x in nodes]
        unit_weights = [w / 2 for w in weights]
    namespace = {
        "exp": mpmath.exp,
        "log": mpmath.log,
        "log1p": mpmath.log1p,
        "sqrt": mpmath.sqrt,
        "zeros": lambda n: [mpmath.mpf(0)] * n,
        "Array": list,
        "INF": mpmath.inf,
        "ORDER": order,
        "NODES": unit_nodes,
        "WEIGHTS": unit_weights,
        "TERMS": 0,
        "TAIL": 2.31 * digits + 30,  # a digit is a fall by log(10), which is just below 2.31
    }
    return _run(namespace)


def _run(namespace: dict[str, object]) -> SimpleNamespace:
    """Define the formulas and the loops afresh, with these names in place of the prelude's."""
    tree = ast.Module([*functions(), *ast.parse(_LOOPS).body], [])
    exec(compile(tree, kernels.__file__, "exec"), namespace)
    return SimpleNamespace(**namespace)
