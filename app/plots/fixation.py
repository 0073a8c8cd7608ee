"""Q or T against the initial frequency: by theory with its errors, and beside the reference solvers of a check."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...methods import initial_frequencies
from ...methods.errors.measures import TOLERATED
from ...methods.initial_frequencies import PredictedCurve
from ...methods.predictors import by_name
from ...methods.predictors.auto.routes import Routes
from ...methods.stationary import slow_coordinate
from ...model import initial_state
from ...model.builders.definition import AnyModel, description_of
from ...model.description import Description
from ...model.entries import Floats, Integers
from ...model.errors import SkerryError
from ...model.initial_state import InitialState
from ..verbs.check import Check
from ..verbs.common import for_fixation
from ..verbs.predict import Prediction, diffusion_of, predict
from ..verbs.simulate import simulate
from . import drawing, scale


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
    """Plot Q or T against the initial frequency, which is the same in all demes, from 0 to `up_to`.

    Theory is a line, drawn with `style`. With `runs`, nine frequencies are simulated, with bars of one standard error.
    `method` and `order` are as in `predict`. Where the estimated error is over 3% anywhere, the legend says so. The
    auto method then has a band for its errors, and leaves out the frequencies for which it has no value.
    """
    drawing.require_quantity(quantity)
    if not 0 < up_to <= 1:
        raise SkerryError(f"up_to is {up_to}; it is a frequency, so give one above 0 and at most 1")
    is_auto = by_name.chosen(method, order)[0].name == "auto"
    description, grid = for_fixation(model), up_to * drawing.Z0_GRID
    if is_auto:
        curve = initial_frequencies.by_the_best(description, quantity, grid)
    else:
        curve = _by_named_method(model, quantity, grid, method, order)
    ax = drawing.axes_or_new(ax)

    name = "prediction" if is_auto else "theory"
    points_label = None  # a label from the caller stands for the line and its points together
    if runs and "label" not in style:
        style["label"] = name
        points_label = "simulation"

    (line,) = ax.plot(curve.z0, curve.values, **style)
    worst = np.fmax.reduce(curve.errors)
    if worst > TOLERATED:
        extent = f"up to {worst:.0%}" if worst < 1 else "far"
        line.set_label(f"{style.get('label', name)} (may be off by {extent})")
        drawing.legend(ax)
        if is_auto:
            low, high = curve.values * (1 - curve.errors), curve.values * (1 + curve.errors)
            ax.fill_between(curve.z0, low, high, color=line.get_color(), alpha=0.2, linewidth=0)

    if runs:
        simulations = [
            simulate(model, x0, runs=runs, seed=None if seed is None else seed + k)
            for k, x0 in enumerate(np.linspace(0, up_to, 11)[1:-1])
        ]
        # A simulation starts from whole individuals, so its point stands at the z0 of those.
        u = Routes(description, None).u
        z0 = [_z0(description, u, simulation.n0) for simulation in simulations]
        drawing.simulated_points(ax, z0, simulations, quantity, line.get_color(), points_label)
        drawing.legend(ax)

    ax.set(xlabel=drawing.Z0_LABEL, ylabel=drawing.quantity_label(quantity, description.clock.unit))
    return ax


def _z0(model: Description, u: Floats | None, n0: Integers) -> float:
    """Return the slow coordinate of the counts, or without reproductive values the frequency of A."""
    counts = initial_state.type_counts(model, n0)
    return float(initial_state.frequency_of_A(model, counts) if u is None else slow_coordinate(model, u, counts))


_CHECKED = 7  # initial frequencies of a named method's curve, between which its errors are interpolated


def _by_named_method(
    model: AnyModel, quantity: str, grid: Floats, method: str | None, order: int | None
) -> PredictedCurve:
    """Return a theory's values on the grid, with errors that are estimated at a few points and interpolated."""
    checked = grid[np.linspace(1, len(grid) - 2, _CHECKED).round().astype(int)]
    predictions = [predict(model, x0=x0, order=order, method=method) for x0 in checked.tolist()]
    errors = np.array([each.validity[f"{quantity}_error"] for each in predictions], float)
    values = _values_on_grid(predictions[_CHECKED // 2], description_of(model), quantity, grid)
    return PredictedCurve(grid, values, np.interp(grid, checked, errors.clip(max=np.finfo(float).max)))


def _values_on_grid(
    prediction: Prediction, model: Description, quantity: str, grid: Floats, first: InitialState | None = None
) -> Floats:
    """Return the values by the named method of a prediction. The counts of `first` set any conserved totals."""
    if prediction[quantity] is None:
        raise SkerryError(f"there is no {quantity} to draw: {'; '.join(prediction.warnings)}")
    predictor, _ = by_name.chosen(prediction.method, None)
    return predictor.prepared(model, first, None, None).along(quantity, grid, diffusion_of(prediction))


_Curve = tuple[Floats, Floats]  # the initial frequencies, and the values there

_LINEAR = scale.widest(is_logarithmic=False)
_MOST_DOTS = 30  # initial states of the chain, up to which each is shown
_FAR_APART = 100  # the ratio between the peaks of two curves from which a linear axis shows only one


def plot_check(result: Check, quantity: str, ax: Axes, model: AnyModel) -> None:
    """Plot theory and the exact chain for every initial state, and mark the chain and the runs at the checked one.

    Without a prediction there is no z0, and a state stands at its frequency of A among all copies.
    """
    description = description_of(model)
    predictions = [each for each in (result.predict, result.alternative) if each]
    reference = next((each for each in predictions if each.z0 is not None), None)
    chain = _chain_curve(result, quantity, description, reference)
    curves = []
    if chain is not None:
        curves.append(chain)
        z0, values = chain  # drawn broad and pale, so that a theory that agrees with it stays in sight on top
        marker = "o" if len(z0) <= _MOST_DOTS else "none"
        ax.plot(
            z0, _LINEAR.shown(values), color="0.75", linewidth=3.5, marker=marker, markersize=6, label="exact chain"
        )
    drawable = [each for each in predictions if reference and each[quantity] is not None]
    for k, prediction in enumerate(drawable):
        curve = _theory_curve(result, description, prediction, quantity, chain)
        curves.append(curve)
        ax.plot(*curve, ("-", "--")[k], color=f"C{k}", linewidth=1.3, label=f"{prediction.method} method")
    _mark_the_checked_state(ax, result, quantity, description, reference)
    peaks = [np.nanmax(values) for _, values in curves if (values > 0).any()]
    if peaks and max(peaks) > _FAR_APART * min(peaks):
        ax.set_yscale("log", nonpositive="mask")
    ax.set_xlabel(drawing.Z0_LABEL if reference else "initial frequency of A")
    ax.set_ylabel(drawing.quantity_label(quantity, description.clock.unit))
    if not curves:
        ax.set_xlim(-0.05, 1.05)
    drawing.legend(ax)


def _chain_curve(result: Check, quantity: str, model: Description, reference: Prediction | None) -> _Curve | None:
    if not result.exact:
        return None
    u = None if reference is None or reference.u is None else np.asarray(reference.u, float)
    every = result.exact.every_start
    z0, rows = initial_frequencies.in_a_solved_chain(model, every.n, result.exact.n0, drawing.Z0_GRID, u)
    return z0, np.asarray(getattr(every, quantity)[rows], float)


def _theory_curve(
    result: Check, model: Description, prediction: Prediction, quantity: str, chain: _Curve | None
) -> _Curve:
    """Return a prediction's curve, with the conserved totals of the checked state.

    Where the auto method took the exact chain, that is used again.
    """
    solver, grid = result.exact or result.simulate, drawing.Z0_GRID
    first = initial_state.from_counts(model, solver.n0) if solver and not model.types.bounded else None
    if prediction.method != "auto":
        values = _values_on_grid(prediction, model, quantity, grid, first)
    elif chain is not None and prediction["methods"][quantity] == "exact":
        grid, values = chain
    else:
        grid, values, _ = initial_frequencies.by_the_best(model, quantity, grid, first)
    return grid, _LINEAR.shown(np.asarray(values, float))


def _mark_the_checked_state(
    ax: Axes, result: Check, quantity: str, model: Description, reference: Prediction | None
) -> None:
    solver = result.exact or result.simulate
    if not solver:
        return
    x = float(
        reference.z0 if reference else initial_state.frequency_of_A(model, initial_state.type_counts(model, solver.n0))
    )
    if result.exact:
        value = float(result.exact[quantity])
        ax.plot([x], [value], "kx", markersize=9, zorder=4, label="exact chain, at the checked state")
    if result.simulate:
        drawing.simulated_points(ax, [x], [result.simulate], quantity, "C3", "simulation")
