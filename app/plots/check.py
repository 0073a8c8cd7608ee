"""The parts of a check in one picture."""

import numpy as np
from matplotlib.axes import Axes

from ...methods import from_every_start
from ...model import initial_state
from ...model.builders.definition import AnyModel, description_of
from ...model.description import Description
from ...model.entries import Floats
from ..verbs.check_result import Check
from ..verbs.prediction import Prediction
from . import drawing, scale, theory

_Curve = tuple[Floats, Floats]  # the starts, and the values there

_SHARE_LABEL = "initial frequency of A"
_MOST_DOTS = 30  # starts of the chain, up to which each is shown
_FAR_APART = 100  # the ratio between the peaks of two curves from which a linear axis shows only one


def plot_check(result: Check, quantity: str, ax: Axes, model: AnyModel) -> None:
    """Theory and the exact chain for every start, with marks for the chain and the simulation at the checked one.

    Without a prediction there is no z0, and a start stands at its share of A among all copies.
    """
    description = description_of(model)
    predictions = [each for each in (result.predict, result.alternative) if each]
    reference = next((each for each in predictions if each.z0 is not None), None)
    chain = _chain_curve(result, quantity, description, reference)
    curves = []
    if chain is not None:
        curves.append(chain)
        _draw_chain(ax, chain)
    drawable = [each for each in predictions if reference and each[quantity] is not None]
    for k, prediction in enumerate(drawable):
        curve = _theory_curve(result, description, prediction, quantity, chain)
        curves.append(curve)
        ax.plot(*curve, ("-", "--")[k], color=f"C{k}", linewidth=1.3, label=f"{prediction.method} method")
    _mark_the_checked_start(ax, result, quantity, description, reference)
    if _are_far_apart(curves):
        ax.set_yscale("log", nonpositive="mask")
    ax.set_xlabel(drawing.START_LABEL if reference else _SHARE_LABEL)
    ax.set_ylabel(drawing.quantity_label(quantity, description.clock.unit))
    if not curves:
        ax.set_xlim(-0.05, 1.05)
    drawing.legend(ax)


def _chain_curve(result: Check, quantity: str, model: Description, reference: Prediction | None) -> _Curve | None:
    if not result.exact:
        return None
    u = None if reference is None or reference.u is None else np.asarray(reference.u, float)
    every = result.exact.every_start
    z0, rows = from_every_start.in_a_solved_chain(model, every.n, result.exact.n0, drawing.CURVE_STARTS, u)
    return z0, np.asarray(getattr(every, quantity)[rows], float)


def _draw_chain(ax: Axes, curve: _Curve) -> None:
    """Broad and pale, so that a theory that agrees with it stays in sight on top."""
    starts, values = curve
    marker = "o" if len(starts) <= _MOST_DOTS else "none"
    drawable = scale.whole(is_logarithmic=False).shown(values)
    ax.plot(starts, drawable, color="0.75", linewidth=3.5, marker=marker, markersize=6, label="exact chain")


def _theory_curve(
    result: Check, model: Description, prediction: Prediction, quantity: str, chain: _Curve | None
) -> _Curve:
    """It has the conserved totals of the checked start. Where the auto method took the chain, that is used again."""
    witness, starts = result.exact or result.simulate, drawing.CURVE_STARTS
    first = initial_state.of_counts(model, witness.n0) if witness and not model.types.bounded else None
    if prediction.method != "auto":
        values = theory.values_beside(prediction, model, quantity, starts, first)
    elif chain is not None and prediction["methods"][quantity] == "exact":
        starts, values = chain
    else:
        starts, values, _ = from_every_start.by_the_best(model, quantity, starts, first)
    return starts, scale.whole(is_logarithmic=False).shown(np.asarray(values, float))


def _mark_the_checked_start(
    ax: Axes, result: Check, quantity: str, model: Description, reference: Prediction | None
) -> None:
    witness = result.exact or result.simulate
    if not witness:
        return
    x = float(
        reference.z0 if reference else initial_state.frequency_of_A(model, initial_state.state(model, witness.n0))
    )
    if result.exact:
        value = float(result.exact[quantity])
        ax.plot([x], [value], "kx", markersize=9, zorder=4, label="exact chain, at the checked start")
    if result.simulate:
        drawing.simulated_points(ax, [x], [result.simulate], quantity, "C3", "simulation")


def _are_far_apart(curves: list[_Curve]) -> bool:
    peaks = [np.nanmax(values) for _, values in curves if (values > 0).any()]
    return bool(peaks and max(peaks) > _FAR_APART * min(peaks))
