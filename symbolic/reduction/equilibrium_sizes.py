"""Quantities that are known only as the positive, stable equilibrium of a small system dy/dt = R(y)."""

from collections.abc import Callable
from functools import lru_cache

import mpmath
import numpy as np
import sympy as sp
from sympy.printing.printer import Printer

from ...model import precision
from ...model.entries import Floats
from ...model.errors import SkerryError
from ..algebra.lambdified import Lambdified

_MAX_STEPS = 400
_TOLERANCE = 1e-13

NOT_FOUND = "the demes have no positive, stable sizes for these values; check that the population can persist"


def settled(velocity: Callable[[Floats], Floats], jacobian: Callable[[Floats], Floats], y: Floats) -> Floats:
    """Return the equilibrium that the flow reaches from each row of y [point, unknown], or a row of NaN if none.

    These are implicit Euler steps that grow until they are Newton's. No step may take most of
    an unknown away or run against the flow, so the result is not negative, and is an equilibrium that attracts.
    """
    y, identity = np.array(y, float), np.eye(y.shape[1])
    scale = abs(y).max(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        speed = np.nan_to_num(abs(jacobian(y)).sum(axis=2).max(axis=1))
        step = 0.1 / np.where(speed > 0, speed, 1)
        longest = 1e14 * step
        for _ in range(_MAX_STEPS):
            J, v = np.nan_to_num(jacobian(y)), np.nan_to_num(velocity(y))
            growth = np.linalg.eigvals(J).real.max(axis=1)
            step = np.where(growth > 0, np.minimum(step, 0.5 / growth), step)
            change = np.linalg.solve(identity / step[:, None, None] - J, v[:, :, None])[:, :, 0]
            is_safe = (abs(change) <= 0.9 * y + (change > 0) * scale).all(axis=1)
            y = np.where(is_safe[:, None], y + change, y)
            step = np.where(is_safe, np.minimum(2 * step, longest), step / 4)
            is_done = (abs(change) <= _TOLERANCE * (y + 1e-3 * scale)).all(axis=1) & (step >= 1e-8 * longest)
            if is_done.all():
                break
        return np.where((is_done & np.isfinite(velocity(y)).all(axis=1))[:, None], y, np.nan)


def on_arrays(system: sp.Lambda, parameters: tuple[sp.Symbol, ...]) -> Callable[..., Floats]:
    """Compile a system into a solver that applies `settled` to many points at once.

    The solver takes initial guesses [point, unknown], and then an array [point] for each parameter.
    """
    velocity, jacobian = _functions(system, parameters)
    size = len(system.variables)

    def solve(guess: Floats, *values: Floats) -> Floats:
        def stacked(function: Callable[..., list[Floats]], y: Floats) -> Floats:
            return np.column_stack([np.broadcast_to(entry, len(y)) for entry in function(*y.T, *values)])

        return settled(lambda y: stacked(velocity, y), lambda y: stacked(jacobian, y).reshape(-1, size, size), guess)

    return solve


@lru_cache(256)
def _functions(system: sp.Lambda, parameters: tuple[sp.Symbol, ...]) -> tuple[Callable[..., list[Floats]], ...]:
    arguments, equations = [*system.variables, *parameters], sp.Matrix(system.expr)
    parts = (equations, equations.jacobian(system.variables))
    return tuple(sp.lambdify(arguments, list(part), "numpy", dummify=True) for part in parts)


def positive(y: Floats) -> bool:
    """Return whether a result of `settled` has a value for every unknown, none of which has decayed to zero."""
    return bool((y > 1e-9 * y.max(axis=-1, keepdims=True)).all() and (y > 1e-12).all())


class Root(Lambdified):
    """Root(k, Lambda(y, R), guess) is entry k of the equilibrium that the flow reaches from the guess.

    It prints as the name of that entry, and is a number once the parameters of R have values.
    """

    @property
    def name(self) -> str:
        return str(self.symbol.name)

    @property
    def symbol(self) -> sp.Symbol:
        return self.args[1].variables[self.args[0]]

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    def _eval_is_positive(self) -> bool:
        return True

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """Differentiate the equilibrium implicitly."""
        k, system, guess = self.args
        equations = sp.Matrix(system.expr)
        derivatives = equations.jacobian(system.variables).LUsolve(-equations.diff(symbol))
        return derivatives[k].xreplace({y: Root(j, system, guess) for j, y in enumerate(system.variables)})

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        k, system, guess = self.args
        if self.free_symbols:
            return None
        bits = 256 * (prec // 256 + 1)  # SymPy asks again and again, for a few more each time
        return sp.Float(_root_in_mpmath(system, guess, bits)[k], precision=prec)

    def _sympystr(self, printer: Printer) -> str:
        return str(printer.doprint(self.symbol))

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        code = str(printer._print(self.symbol))  # noqa: SLF001 - SymPy's hooks have no public way to print a part
        return code if exp is None else f"{code}^{{{exp}}}"

    def _pretty(self, printer: Printer) -> object:
        return printer._print(self.symbol)  # noqa: SLF001


@lru_cache(256)
def _root_in_doubles(system: sp.Lambda, guess: sp.Tuple) -> Floats:
    (rough,) = on_arrays(system, ())(np.array([guess], float))
    if not positive(rough):
        raise SkerryError(NOT_FOUND)
    return np.asarray(rough)


@lru_cache(256)
def _root_in_mpmath(system: sp.Lambda, guess: sp.Tuple, bits: int) -> list[mpmath.mpf]:
    """Refine the equilibrium by Newton's method with the Jacobian held in doubles; a step gains some 40 bits."""
    rough = _root_in_doubles(system, guess)
    equations = sp.lambdify(system.variables, list(system.expr), "mpmath", dummify=True)
    jacobian = np.reshape(np.array(_functions(system, ())[1](*rough), float), (len(rough), -1))
    with precision.bits(bits + 30):
        y, inverse = mpmath.matrix(rough.tolist()), mpmath.matrix(np.linalg.inv(jacobian).tolist())
        for _ in range(bits // 10):
            change = inverse * mpmath.matrix(equations(*y))
            y -= change
            if mpmath.norm(change) <= mpmath.ldexp(mpmath.norm(y), -bits):
                break
        return list(y)
