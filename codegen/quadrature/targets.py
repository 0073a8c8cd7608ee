"""The stable formulas as running code: interpreted, compiled by numba, or in mpmath."""

import ast
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from types import ModuleType, SimpleNamespace

import mpmath
import numpy as np

from ...model import precision
from ..jit import generated
from . import kernels, piece_kernels, prelude

SCALARS = ("TAIL", "ORDER", "PIECES", "TERMS")
ARRAYS = ("NODES", "WEIGHTS", "TABLE")

_FOR_POLYNOMIALS = ("log_odds", "log_time")
_FOR_PIECES = ("is_resolved", "next_width", "solved_in_pieces")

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

# The loops for diffusions in pieces. ratios and b_values are [diffusion, node], and z, rows and out are [point].
_LOOPS_IN_PIECES = """
def are_resolved(ratios, b_values):
    for row in range(len(ratios)):
        if is_resolved(ratios[row], b_values[row], 0) == 0.0:
            return False
    return True


def pieces_loop(z, rows, edges, ratios, b_values, outcome, out):
    for k in range(len(out)):
        out[k] = solved_in_pieces(z[k], edges, len(edges) - 1, ratios[rows[k]], b_values[rows[k]], outcome)
"""

# Columns of any stride have one type, so that broadcasting never compiles a loop again.
_HEADER = 'from numba import b1, f8, i8, types\nCOLUMN = types.Array(f8, 1, "A", readonly=True)\n'
_SIGNATURES = {
    "odds_loop": "(COLUMN, COLUMN, COLUMN, COLUMN, b1, f8[::1])",
    "general_loop": "(COLUMN, f8[:, ::1], f8[::1], i8, f8[::1])",
}
_INTERPRETED_IN_PIECES = 12  # points
_are_many = ContextVar("are_many", default=False)
_INLINED = ("half_line", "falling_gaussian", "gaussian_integral", "peak", "taylor")

_IMPORTS = """\
from math import exp, log, log1p, sqrt
from math import inf as INF

import numpy as np
from numpy import zeros

Array = np.ndarray
"""


def functions(in_pieces: bool = False) -> list[ast.FunctionDef]:
    """Return the syntax trees of the formulas that a polynomial diffusion needs, or one in pieces."""
    return [node for node, _ in _needed(in_pieces)]


@cache
def _needed(in_pieces: bool) -> list[tuple[ast.FunctionDef, str]]:
    """Return the formulas that a polynomial diffusion needs, or one in pieces, as syntax trees and as source.

    A function comes after those that it calls, so one pass from the last finds them all.
    """
    names, needed = {"probability", "softplus", *(_FOR_PIECES if in_pieces else _FOR_POLYNOMIALS)}, []
    for source in map(inspect.getsource, (piece_kernels, kernels)):
        lines = source.splitlines(keepends=True)
        for node in reversed(ast.parse(source).body):
            if isinstance(node, ast.FunctionDef) and node.name in names:
                names |= {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
                needed.append((node, "".join(lines[node.lineno - 1 : node.end_lineno])))
    return needed[::-1]


def python_source(in_pieces: bool = False, decorator: str = "", extra: str = "") -> str:
    """Return the formulas with their tables, as a module that needs only NumPy.

    `extra` is the source of more functions, and `decorator` goes before every function.
    """
    body = "".join(f"\n\n{source}" for _, source in _needed(in_pieces)) + extra
    return _IMPORTS + _python_constants() + body.replace("\ndef ", f"\n{decorator}def ")


def _python_constants() -> str:
    lines = [f"{name} = {getattr(prelude, name)!r}" for name in SCALARS]
    lines += [f"{name} = np.array([\n{array_literal(name)}\n])" for name in ARRAYS]
    return "\n".join(lines) + "\n"


def array_literal(name: str) -> str:
    """Return the entries of one of the ARRAYS, four to a line. R allows no comma after the last."""
    rows = np.reshape(getattr(prelude, name), (-1, 4)).tolist()
    return ",\n".join(f"    {', '.join(map(repr, row))}" for row in rows)


@cache
def interpreted(in_pieces: bool = False) -> SimpleNamespace:
    """Return the formulas in plain Python, for so few points that compiling them would take longer."""
    namespace = dict(vars(kernels), zeros=lambda n: [0.0] * n)
    namespace |= {name: getattr(prelude, name).tolist() for name in ARRAYS}
    return _run(namespace, in_pieces)


@cache
def compiled(in_pieces: bool = False) -> ModuleType:
    """Return the formulas compiled by numba, for many points."""
    source = python_source(in_pieces, "@jit()\n", "\n" + (_LOOPS_IN_PIECES if in_pieces else _LOOPS))
    options = dict.fromkeys(_INLINED, "forceinline=True") | _SIGNATURES
    for name, option in options.items():
        source = source.replace(f"@jit()\ndef {name}(", f"@jit({option})\ndef {name}(")
    return generated.module(_HEADER + source)


def in_pieces(points: int) -> ModuleType | SimpleNamespace:
    """Return the formulas for a diffusion in pieces, compiled or interpreted as is quicker for so many points."""
    return compiled(True) if points > _INTERPRETED_IN_PIECES or _are_many.get() else interpreted(True)


@contextmanager
def many_points() -> Iterator[None]:
    """Use the compiled formulas within this block, whose many points come one at a time."""
    token = _are_many.set(True)
    try:
        yield
    finally:
        _are_many.reset(token)


@cache
def precise(digits: int) -> SimpleNamespace:
    """Return the formulas in mpmath, for use within `precision.digits(digits)`.

    The tables are off, and the quadrature grows with the digits.
    """
    order = int(0.9 * digits) + 4
    with precision.digits(digits + 10):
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


def _run(namespace: dict[str, object], in_pieces: bool = False) -> SimpleNamespace:
    """Define the formulas and the loops afresh, with these names in place of those that they import."""
    loops = ast.parse(_LOOPS_IN_PIECES if in_pieces else _LOOPS).body
    tree = ast.Module([*functions(in_pieces), *loops], [])
    exec(compile(tree, kernels.__file__, "exec"), namespace)
    return SimpleNamespace(**namespace)
