"""The phase portrait of the deterministic system, for two demes or two types in one."""

from contextlib import suppress

import numpy as np
import sympy as sp
from matplotlib.axes import Axes

from ...methods.dynamics import DeterministicSystem
from ...methods.reduction.curved import CurvedManifold
from ...model.builders.definition import AnyModel, description_of, with_values
from ...model.entries import Floats
from ...model.errors import NoDiffusion, SkerryError
from ..verbs.derivation import Derivation
from ..verbs.dynamics import fixed_points
from ..verbs.evaluate import evaluator
from . import drawing
from .labels import Labels

# Initial states on the edges of the unit square, without the two corners at which an allele is fixed.
_STEPS = np.linspace(0.1, 1, 7)
_LOWER_EDGES = [state for x in _STEPS for state in ((x, 0), (0, x))]
_UPPER_EDGES = [state for x in _STEPS[:-1] for state in ((1, x), (x, 1))]
_EDGES = np.array(_LOWER_EDGES + _UPPER_EDGES)


def plot_phase_portrait(model: AnyModel, *, ax: Axes | None = None, order: int | None = None) -> Axes:
    """Plot the flow of two counts: trajectories, the first-order slow subspace, and fixed points, filled if stable."""
    with_values(model.subs(N=1e6) if "N" in model.parameters else model)  # in the limit of large N, it needs no value
    types = description_of(model).by_deme.types
    if len(types) != 2:
        raise SkerryError("a phase portrait is for two demes, or two types in one; use trajectory for more")
    ax = drawing.axes_or_new(ax)
    if types.local_names:
        return _plot_two_types(ax, model, order)
    flow = DeterministicSystem(description_of(model), order)
    first_order = Derivation(model, 1)
    _draw_trajectories(ax, flow, -float(sp.trace(first_order.H)), _EDGES)
    ax.plot([0, 1], [0, 1], "k--", linewidth=1, label="$x_1 = x_2$")
    if model.s != 0:  # without selection the slow subspace is that diagonal, and all its points are fixed
        x1, x2 = evaluator(first_order.slow_subspace)(z=np.linspace(0, 1, 101)).T
        ax.plot(x1, x2, color="C0", label="slow subspace")
        _draw_fixed_points(ax, model, order)
    ax.set(xlabel="$x_1$", ylabel="$x_2$", xlim=(0, 1), ylim=(0, 1), aspect="equal")
    ax.legend(fontsize="small", loc="upper left")
    return ax


def _plot_two_types(ax: Axes, model: AnyModel, order: int | None) -> Axes:
    """Plot the flow of two types in one deme, with the slow manifold at s = 0 if there is one."""
    description = description_of(model)
    flow, points = DeterministicSystem(description, order), np.zeros((0, 2))
    with suppress(NoDiffusion):
        manifold = CurvedManifold(description)
        points = np.array([manifold.at(z).x for z in np.linspace(0, 1, 101).tolist()])
    if description.types.bounded:  # the counts are fractions of one deme
        top, states = 1.0, _EDGES / np.maximum(_EDGES.sum(axis=1, keepdims=True), 1)
    else:
        top = 1.5 * (points.max(initial=0) or 1.0)
        states = top * np.vstack([_EDGES, _EDGES / 20])
    _draw_trajectories(ax, flow, flow.pace(np.full(2, top / 3)), states)
    if len(points):
        ax.plot(*points.T, "k--", linewidth=1, label="equilibria at $s = 0$")
        ax.legend(fontsize="small", loc="upper right")
    _draw_fixed_points(ax, model, order)
    labels = Labels(description.types.local_names)
    x_name, y_name = map(labels.over_N, description.types.local_names)
    ax.set(xlabel=x_name, ylabel=y_name, xlim=(0, top), ylim=(0, top), aspect="equal")
    labels.finish(ax)
    return ax


def _draw_trajectories(ax: Axes, flow: DeterministicSystem, mixing_rate: float, states: Floats) -> None:
    """Draw a trajectory from each state, at logarithmic times that show both the quick collapse and the slow motion."""
    times = np.r_[0, np.geomspace(0.01, 3000, 300)] / mixing_rate
    if flow.is_discrete:
        times = np.unique(np.minimum(times, 3000).round())
    for state in states:
        with suppress(SkerryError):  # on an edge, everyone in a deme may have the fitness 0
            x1, x2 = flow.trajectory(state, times).T
            ax.plot(x1, x2, color="0.7", linewidth=0.7)


def _draw_fixed_points(ax: Axes, model: AnyModel, order: int | None) -> None:
    with suppress(SkerryError):  # they must be isolated, and the drift term rational
        for point in fixed_points(model, order):
            if point.physical:
                filling = "C3" if point.stable else "w"
                ax.plot(*point.x, "o", color="C3", markerfacecolor=filling, clip_on=False, zorder=5)
