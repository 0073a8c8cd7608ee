"""The parts of a check in one picture."""

from matplotlib.axes import Axes

from ...model.definition import AnyModel, description_of
from ..check_result import Check
from ..predict import Prediction, diffusion_of
from . import drawing


def plot_check(result: Check, quantity: str, ax: Axes, model: AnyModel) -> None:
    """The theory for every start, with the exact chain and the simulation at the one that was checked.

    Without a prediction there is no curve and no z0, so those two stand side by side.
    """
    if result.predict is None:
        _side_by_side(ax, result, quantity)
    else:
        _theory(ax, result.predict, quantity, "-")
        if result.alternative:
            _theory(ax, result.alternative, quantity, "--")
        z0 = float(result.predict.z0)
        _exact_chain(ax, result, quantity, z0)
        _simulation(ax, result, quantity, z0)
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


def _theory(ax: Axes, prediction: Prediction, quantity: str, dashes: str) -> None:
    diffusion = diffusion_of(prediction)
    starts = drawing.CURVE_STARTS
    values = diffusion.value(quantity, starts.astype(object) if diffusion.digits else starts)
    ax.plot(starts, values, dashes, label=f"{prediction.method} method")


def _exact_chain(ax: Axes, result: Check, quantity: str, x: float) -> None:
    if result.exact:
        ax.plot([x], [float(result.exact[quantity])], "kx", markersize=9, label="exact chain")


def _simulation(ax: Axes, result: Check, quantity: str, x: float) -> None:
    if result.simulate:
        drawing.simulated_points(ax, [x], [result.simulate], quantity, "C3", "simulation")
