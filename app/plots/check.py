"""The parts of a check in one picture."""

from matplotlib.axes import Axes

from ...model.definition import AnyModel, description_of
from ..check_result import Check
from . import drawing, theory


def plot_check(result: Check, quantity: str, ax: Axes, model: AnyModel) -> None:
    """The theory for every start, with the exact chain and the simulation at the one that was checked.

    Without a prediction there is no curve and no z0, so those two stand side by side.
    """
    predictions = [each for each in (result.predict, result.alternative) if each and each[quantity] is not None]
    z0 = next((each.z0 for each in predictions if each.z0 is not None), None)
    if z0 is None:
        _side_by_side(ax, result, quantity)
    else:
        for prediction, dashes in zip(predictions, ("-", "--"), strict=False):
            curve = theory.curve(model, prediction, quantity, drawing.CURVE_STARTS)
            ax.plot(*curve, dashes, label=f"{prediction.method} method")
        _exact_chain(ax, result, quantity, float(z0))
        _simulation(ax, result, quantity, float(z0))
        ax.set_xlabel(drawing.START_LABEL)
        ax.legend(fontsize="small")
    ax.set_ylabel(drawing.quantity_label(quantity, description_of(model).time_unit))


def _side_by_side(ax: Axes, result: Check, quantity: str) -> None:
    _exact_chain(ax, result, quantity, 0)
    _simulation(ax, result, quantity, 1)
    chain_label = "exact chain" if result.exact else "no exact chain"
    simulation_label = "simulation" if result.simulate else "no simulation"
    ax.set_xticks([0, 1], [chain_label, simulation_label])
    ax.set_xlim(-0.5, 1.5)


def _exact_chain(ax: Axes, result: Check, quantity: str, x: float) -> None:
    if result.exact:
        ax.plot([x], [float(result.exact[quantity])], "kx", markersize=9, label="exact chain")


def _simulation(ax: Axes, result: Check, quantity: str, x: float) -> None:
    if result.simulate:
        drawing.simulated_points(ax, [x], [result.simulate], quantity, "C3", "simulation")
