"""The stable formulas as running code: interpreted, compiled by numba, or in mpmath."""

import ast
import inspect
from functools import cache
from types import ModuleType, SimpleNamespace
from typing import Any

import mpmath
import numpy as np

from ..model import generated
from . import kernels, prelude

SCALARS = ("TAIL", "ORDER", "PIECES", "TERMS")
ARRAYS = ("NODES", "WEIGHTS", "TABLE")

_LOOPS = """
def odds_loop(z, scale, p0, p1, logarithm, out):
    for k in range(len(out)):
        odds = quadratic_odds(z[k], scale[k] * p0[k], 0.5 * scale[k] * p1[k])
        out[k] = -softplus(odds) if logarithm else probability(odds)


def general_loop(z, c, b, outcome, out):
    for k in range(len(out)):
        n = len(c[k]) - 1
        out[k] = log_odds(z[k], c[k], n) if outcome < 0 else log_time(z[k], c[k], n, b, len(b) - 1, outcome)
"""


# Columns of any stride have one type, so that broadcasting never compiles a loop again.
_HEADER = 'from numba import b1, f8, i8, types\nCOLUMN = types.Array(f8, 1, "A", readonly=True)\n'
_SIGNATURES = {
    "odds_loop": "(COLUMN, COLUMN, COLUMN, COLUMN, b1, f8[::1])",
    "general_loop": "(COLUMN, f8[:, ::1], f8[::1], i8, f8[::1])",
}


def functions() -> list[ast.FunctionDef]:
    """The syntax trees of the stable formulas."""
    return [node for node in ast.parse(inspect.getsource(kernels)).body if isinstance(node, ast.FunctionDef)]


def python_source(decorator: str = "", extra: str = "") -> str:
    """The formulas with their tables, as a module that needs only NumPy."""
    lines = ["from math import exp, log, log1p, sqrt", "from math import inf as INF", ""]
    lines += ["import numpy as np", "from numpy import zeros", "", "Array = np.ndarray"]
    lines += [f"{name} = {getattr(prelude, name)!r}" for name in SCALARS]
    for name in ARRAYS:
        rows = np.reshape(getattr(prelude, name), (-1, 4)).tolist()
        lines += [f"{name} = np.array([", *(f"    {repr(row)[1:-1]}," for row in rows), "])"]
    source = inspect.getsource(kernels)
    body = source[source.index("\n\ndef ") :] + extra
    return "\n".join(lines) + "\n" + body.replace("\ndef ", f"\n{decorator}def ")


@cache
def interpreted() -> SimpleNamespace:
    """For a few points, where compiling or even importing numba would take longer."""
    namespace = dict(vars(kernels), zeros=lambda n: [0.0] * n)
    namespace |= {name: getattr(prelude, name).tolist() for name in ARRAYS}
    return _run(namespace)


@cache
def compiled() -> ModuleType:
    source = python_source("@jit()\n", "\n" + _LOOPS)
    options = dict.fromkeys(("half_line", "parabola", "outward", "peak", "taylor"), "forceinline=True") | _SIGNATURES
    for name, option in options.items():
        source = source.replace(f"@jit()\ndef {name}(", f"@jit({option})\ndef {name}(")
    return generated.module(_HEADER + source)


@cache
def precise(digits: int) -> SimpleNamespace:
    """For use within `mpmath.workdps(digits)`. The tables are off, and the quadrature grows with the digits."""
    order = int(0.9 * digits) + 4
    with mpmath.workdps(digits + 10):
        nodes, weights = mpmath.mp.gauss_quadrature(order, "legendre")
        rule = {"NODES": [(x + 1) / 2 for x in nodes], "WEIGHTS": [w / 2 for w in weights]}
    namespace = {name: getattr(mpmath, name) for name in ("exp", "log", "log1p", "sqrt")} | rule
    namespace |= {"INF": mpmath.inf, "ORDER": order, "TERMS": 0, "TAIL": 2.31 * digits + 30, "Array": list}
    return _run(namespace | {"zeros": lambda n: [mpmath.mpf(0)] * n})


def _run(namespace: dict[str, Any]) -> SimpleNamespace:
    tree = ast.Module([*functions(), *ast.parse(_LOOPS).body], [])
    exec(compile(tree, kernels.__file__, "exec"), namespace)
    return SimpleNamespace(**namespace)
