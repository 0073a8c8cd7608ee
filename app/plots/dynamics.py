"""The phase portrait of the deterministic system, for two demes or two types in one."""

from collections.abc import Iterator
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


def plot_phase_portrait(model: AnyModel, *, ax: Axes | None = None, order: int | None = None) -> Axes:
    """For two counts: trajectories, the slow subspace to first order, and fixed points, filled if stable."""
    _require_values_but_N(model)
    types = description_of(model).by_deme.types
    if len(types) != 2:
        raise SkerryError("a phase portrait is for two demes, or two types in one; use trajectory for more")
    ax = drawing.given_or_new(ax)
    if types.local_names:
        return _of_two_kinds(ax, model, order)
    flow = DeterministicSystem(description_of(model), order)
    first_order = Derivation(model, 1)
    _draw_trajectories(ax, flow, -float(sp.trace(first_order.H)), np.array(list(_starts_on_the_edges())))
    ax.plot([0, 1], [0, 1], "k--", linewidth=1, label="$x_1 = x_2$")
    if model.s != 0:  # without selection the slow subspace is that diagonal, and all its points are fixed
        x1, x2 = evaluator(first_order.slow_subspace)(z=np.linspace(0, 1, 101)).T
        ax.plot(x1, x2, color="C0", label="slow subspace")
        _draw_fixed_points(ax, model, order)
    ax.set(xlabel="$x_1$", ylabel="$x_2$", xlim=(0, 1), ylim=(0, 1), aspect="equal")
    ax.legend(fontsize="small", loc="upper left")
    return ax


def _of_two_kinds(ax: Axes, model: AnyModel, order: int | None) -> Axes:
    """With the curve of equilibria at s = 0, if there is one."""
    description = description_of(model)
    flow, points = DeterministicSystem(description, order), np.zeros((0, 2))
    with suppress(NoDiffusion):
        curve = CurvedManifold(description)
        points = np.array([curve.at(z).x for z in np.linspace(0, 1, 101).tolist()])
    edges = np.array(list(_starts_on_the_edges()))
    if description.types.bounded:  # the counts are shares of one deme
        top, starts = 1.0, edges / np.maximum(edges.sum(axis=1, keepdims=True), 1)
    else:
        top = 1.5 * (points.max(initial=0) or 1.0)
        starts = top * np.vstack([edges, edges / 20])
    _draw_trajectories(ax, flow, flow.pace(np.full(2, top / 3)), starts)
    if len(points):
        ax.plot(*points.T, "k--", linewidth=1, label="equilibria at $s = 0$")
        ax.legend(fontsize="small", loc="upper right")
    _draw_fixed_points(ax, model, order)
    labels = Labels(description.types.local_names)
    x_name, y_name = map(labels.over_N, description.types.local_names)
    ax.set(xlabel=x_name, ylabel=y_name, xlim=(0, top), ylim=(0, top), aspect="equal")
    labels.finish(ax)
    return ax


def _require_values_but_N(model: AnyModel) -> None:
    """The deterministic system is the limit of large N, so N may stay a symbol."""
    if "N" in model.parameters:
        model = model.subs(N=1e6)
    with_values(model)


def _draw_trajectories(ax: Axes, flow: DeterministicSystem, mixing_rate: float, starts: Floats) -> None:
    """The times are logarithmic, to show both the quick collapse and the slow motion that follows it."""
    times = np.r_[0, np.geomspace(0.01, 3000, 300)] / mixing_rate
    if flow.is_discrete:
        times = np.unique(np.minimum(times, 3000).round())
    for start in starts:
        with suppress(SkerryError):  # on an edge, everyone in a deme may have the fitness 0
            x1, x2 = flow.trajectory(start, times).T
            ax.plot(x1, x2, color="0.7", linewidth=0.7)


def _starts_on_the_edges() -> Iterator[tuple[float, float]]:
    """Of the unit square, without the two corners at which an allele is fixed."""
    frequencies = np.linspace(0.1, 1, 7)
    for x in frequencies:
        yield x, 0.0
        yield 0.0, x
    for x in frequencies[:-1]:
        yield 1.0, x
        yield x, 1.0


def _draw_fixed_points(ax: Axes, model: AnyModel, order: int | None) -> None:
    with suppress(SkerryError):  # they must be isolated, and the drift rational
        for point in fixed_points(model, order):
            if point.physical:
                filling = "C3" if point.stable else "w"
                ax.plot(*point.x, "o", color="C3", markerfacecolor=filling, clip_on=False, zorder=5)
