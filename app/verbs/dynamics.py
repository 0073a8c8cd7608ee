"""The verbs for the deterministic system: trajectories, fixed points and their stability."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from ...methods.dynamics import DeterministicSystem, regions_of
from ...methods.reduction import initial_states
from ...model.builders.definition import AnyModel, description_of
from ...model.entries import Entries, Floats, frozen
from ...model.errors import SkerryError
from ..records import Values

_ROUNDING = 1e-14  # of the largest eigenvalue


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FixedPoint(Values):
    """A zero x of the drift term, with the `eigenvalues` of the Jacobian there.

    `physical` means that x is real and within its bounds.
    """

    x: Entries
    physical: bool
    stable: bool
    eigenvalues: Entries


def trajectory(model: AnyModel, x0: object, times: ArrayLike, order: int | None = None) -> Floats:
    """Return the frequencies at each of the rising `times`, as an array [time, deme].

    Times are in units of N births, in generations, or in the unit of the rates of reactions. For those, the array is
    [time, type] of counts over N, and `x0` is on the slow manifold, or such values as `{"a": 0.1, "b": 0.4}`.
    The rates are the model's own as N grows, unless `order` asks for their series in s up to that power.
    """
    description = description_of(model)
    flow, state = DeterministicSystem(description, order), initial_states.state(description, x0)
    times = np.asarray(times, np.float64)
    is_a_list = times.ndim == 1 and len(times) > 0
    if not (is_a_list and times[0] >= 0 and 0 < times[-1] < np.inf and (np.diff(times) > 0).all()):
        raise SkerryError("times must be a list that rises from 0 or more")
    states, types = flow.trajectory(state, times), description.by_deme.types
    return states if types.ploidy == 1 else types.by_node(states * types.A.counted) / types.ploidy


def fixed_points(model: AnyModel, order: int | None = None) -> tuple[FixedPoint, ...]:
    """Return every zero of the drift term, the physical ones first. With an `order`, those of its series in s."""
    flow, points = DeterministicSystem(description_of(model), order), []
    types = flow.model.by_deme.types
    for x, eigenvalues in flow.fixed_points():
        physical = not np.iscomplexobj(x) and bool(
            (x >= 0).all() and (not types.bounded or types.by_node(x).max() <= 1)
        )
        stable = bool(flow.growth(eigenvalues) < -_ROUNDING * abs(eigenvalues).max(initial=0))
        points.append(FixedPoint(x=frozen(x), physical=physical, stable=stable, eigenvalues=frozen(eigenvalues)))
    return tuple(sorted(points, key=lambda point: (not point.physical, *point.x.real)))


def stability_regions(model: AnyModel, over: Mapping[str, ArrayLike], order: int | None = None) -> NDArray[np.str_]:
    """Return which state attracts, on the grid of the parameters in `over`: an array with an axis for each.

    It holds "A" or "B" where only that allele's fixation is stable, "polymorphic" where neither is, "either"
    where both are, and "neutral" where the linear terms do not decide.
    """
    flow = flow_over(model, over, order)
    grid = dict(zip(over, np.meshgrid(*over.values(), indexing="ij"), strict=True))
    growth = flow.growth_when_rare(grid)
    for allele, *point in np.argwhere(np.isnan(growth)):
        where = " ".join(f"{name}={values[*point]:g}" for name, values in grid.items())
        raise SkerryError(
            f"at {where}, {'BA'[allele]} on its own has no stable equilibrium; narrow the grid, or follow a trajectory"
        )
    return regions_of(growth)


def flow_over(model: AnyModel, over: Mapping[str, ArrayLike], order: int | None) -> DeterministicSystem:
    """Return the deterministic system with the parameters of `over` free, whether or not the model sets them."""
    description_of(model).require_fixation()
    with_symbols = description_of(model.subs({name: sp.Symbol(name) for name in over}))
    if order is None:  # beyond a fitness of 0, the model's own rates have poles
        for corner in product(*((np.min(values), np.max(values)) for values in over.values())):
            model.subs(dict(zip(over, corner, strict=True)))  # refuses values outside the model's range
    return DeterministicSystem(with_symbols, order, free=over)
