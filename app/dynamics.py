"""The deterministic system dx/dtau = A(x), where tau = t/N: trajectories, fixed points and their stability."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

from ..model import start
from ..model.entries import Floats
from ..model.errors import SkerryError, listing
from ..model.model import Model, require_fixation
from ..model.process import Process
from ..symbolic.algebra import equilibria
from ..symbolic.derivation import Derivation
from .fixation import evaluator
from .records import Values, frozen


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FixedPoint(Values):
    """`physical` means that x is real and within [0, 1]; `eigenvalues` are those of the Jacobian there."""

    x: Any
    physical: bool
    stable: bool
    eigenvalues: Any


def _system(model: Model | Process, order: int, free: tuple[str, ...] = ()) -> tuple[sp.Matrix, sp.Matrix]:
    d = Derivation(model, order)
    if not d._modes.listed:
        raise SkerryError("the deterministic system needs a number of demes, up to 200; give D a value")
    if missing := sorted({x.name for x in d.drift.free_symbols - set(d.x)} - set(free)):
        raise SkerryError(f"no value for {listing(missing)}; set each with model.subs")
    return d.drift, d.x


def flow(model: Model | Process, order: int) -> Callable[[float, Floats], Any]:
    drift, x = _system(model, order)
    function = sp.lambdify(list(x), list(drift), dummify=True, cse=True)
    return lambda _, state: function(*state)


def trajectory(model: Model | Process, x0: Any, times: Any, order: int = 2) -> Floats:
    """The frequencies at each of the rising `times`, which are in units of N births, as an array [time, deme]."""
    return followed(flow(model, order), start.frequencies(model, x0).astype(float), times)


def followed(drift: Callable[[float, Floats], Any], x0: Floats, times: Any) -> Floats:
    times = np.asarray(times, np.float64)
    if times.ndim != 1 or not len(times) or not 0 < times[-1] < np.inf or times[0] < 0 or (np.diff(times) <= 0).any():
        raise SkerryError("times must be a list that rises from 0 or more")
    solution = solve_ivp(drift, (0, times[-1]), x0, "LSODA", times, rtol=1e-10, atol=1e-13)
    if not solution.success:
        raise SkerryError(f"the trajectory could not be followed ({solution.message}); lower s or the last time")
    return np.asarray(solution.y.T)


def fixed_points(model: Model | Process, order: int = 2) -> tuple[FixedPoint, ...]:
    """Every zero of the drift to this order in s, the physical ones first. At order 2, for up to four demes."""
    drift, x = _system(model, order)
    jacobian, found = sp.lambdify(list(x), drift.jacobian(x), dummify=True), []
    for point in map(np.array, equilibria.solutions(list(drift), list(x))):
        point = point if point.imag.any() else point.real
        physical = not np.iscomplexobj(point) and bool(((point >= 0) & (point <= 1)).all())
        values = np.linalg.eigvals(np.array(jacobian(*point), point.dtype))
        found.append(
            FixedPoint(
                x=frozen(point), physical=physical, stable=bool(values.real.max() < 0), eigenvalues=frozen(values)
            )
        )
    return tuple(sorted(found, key=lambda point: (not point.physical, *point.x.real)))


def stability_regions(model: Model | Process, over: Mapping[str, Any], order: int = 2) -> Any:
    """Which state attracts, on the grid of the parameters in `over`: an array with an axis for each.

    It holds "A" or "B" where only that allele's fixation is stable, "polymorphic" where neither is, "either"
    where both are, and "neutral" where the linear terms do not decide.
    """
    require_fixation(model)
    drift, x = _system(model.subs({name: sp.Symbol(name) for name in over}), order, tuple(over))
    grid = dict(zip(over, np.meshgrid(*over.values(), indexing="ij"), strict=True))
    shape, growth = next(iter(grid.values())).shape, []
    for end in (1, 0):
        entries = sp.Matrix(list(drift.jacobian(x).xreplace(dict.fromkeys(x, sp.Integer(end)))))
        jacobian = evaluator(entries)
        values = jacobian(**{name: grid[name] for name in jacobian.parameters})
        values = np.broadcast_to(values, (*shape, len(entries)))
        growth.append(np.linalg.eigvals(values.reshape(*shape, len(x), len(x))).real.max(axis=-1))
    A, B = (rate < 0 for rate in growth)
    undecided = np.minimum(*map(abs, growth)) < 1e-14
    return np.select([undecided, A & B, A, B], ["neutral", "either", "A", "B"], "polymorphic")
