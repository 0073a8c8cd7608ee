"""The fixation probability or time against the initial frequency."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...methods.errors.measures import TOLERATED
from ...methods.predictors import by_name
from ...methods.predictors.auto.routes import Routes
from ...methods.stationary import slow_coordinate
from ...model import initial_state
from ...model.builders.definition import AnyModel, description_of
from ...model.description import Description
from ...model.entries import Floats, Integers
from ...model.errors import SkerryError
from ..verbs.simulate import Simulation, simulate
from . import drawing, theory


def plot_fixation(
    model: AnyModel,
    quantity: str = "Q",
    *,
    ax: Axes | None = None,
    order: int | None = None,
    method: str | None = None,
    up_to: float = 1.0,
    runs: int = 0,
    seed: int | None = None,
    **style: Any,
) -> Axes:
    """Q or T against the start, which is the same in all demes, for starts from 0 to `up_to`.

    Theory is a line, drawn with `style`. With `runs`, nine starts are simulated, with bars of one standard error.
    `method` and `order` are as in `predict`. Where the estimated error of any start is over 3%, the legend says so.
    The auto method then has a band for its errors, and leaves out the starts for which it has no value.
    """
    drawing.require_quantity(quantity)
    if not 0 < up_to <= 1:
        raise SkerryError(f"up_to is {up_to}; it is a frequency, so give one above 0 and at most 1")
    curve = theory.curve(model, quantity, up_to * drawing.CURVE_STARTS, method, order)
    description = description_of(model)
    ax = drawing.given_or_new(ax)

    is_auto = by_name.chosen(method, order)[0].name == "auto"
    name = "prediction" if is_auto else "theory"
    points_label = None  # a label from the caller stands for the line and its points together
    if runs and "label" not in style:
        style["label"] = name
        points_label = "simulation"

    (line,) = ax.plot(curve.z0, curve.values, **style)
    worst = np.fmax.reduce(curve.errors)
    if worst > TOLERATED:
        line.set_label(_with_warning(style.get("label", name), worst))
        drawing.legend(ax)
        if is_auto:
            low, high = curve.values * (1 - curve.errors), curve.values * (1 + curve.errors)
            ax.fill_between(curve.z0, low, high, color=line.get_color(), alpha=0.2, linewidth=0)

    if runs:
        simulations = _nine_simulations(model, up_to, runs, seed)
        # A simulation starts from whole individuals, so its point stands at the z0 of those.
        u = Routes(description, None).u
        z0 = [_z0(description, u, simulation.n0) for simulation in simulations]
        drawing.simulated_points(ax, z0, simulations, quantity, line.get_color(), points_label)
        drawing.legend(ax)

    ax.set(xlabel=drawing.START_LABEL, ylabel=drawing.quantity_label(quantity, description.clock.unit))
    return ax


def _z0(model: Description, u: Floats | None, n0: Integers) -> float:
    """Without reproductive values, and for reactions, it is the share of A."""
    counts = initial_state.state(model, n0)
    return float(initial_state.frequency_of_A(model, counts) if u is None else slow_coordinate(model, u, counts))


def _with_warning(label: str, relative_error: float) -> str:
    if relative_error < 1:
        return f"{label} (may be off by up to {relative_error:.0%})"
    return f"{label} (may be off by far)"


def _nine_simulations(model: AnyModel, up_to: float, runs: int, seed: int | None) -> list[Simulation]:
    """From evenly spaced starts between 0 and `up_to`, each with a seed of its own."""
    simulations = []
    for k, x0 in enumerate(np.linspace(0, up_to, 11)[1:-1]):
        own_seed = None if seed is None else seed + k
        simulations.append(simulate(model, x0, runs=runs, seed=own_seed))
    return simulations
