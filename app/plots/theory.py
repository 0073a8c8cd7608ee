"""The curve that a prediction's method gives for all starts."""

from ...methods import from_every_start
from ...model.definition import AnyModel, description_of
from ...model.entries import Floats
from ...model.errors import SkerryError
from ..predict import predict
from ..prediction import Prediction, WithInvasion, diffusion_of


def curve(model: AnyModel, prediction: Prediction, quantity: str, starts: Floats) -> tuple[Floats, Floats]:
    """z0 and the values. Under "auto" it is all by the method that gave the prediction's own value."""
    diffusion, description, method = diffusion_of(prediction), description_of(model), prediction.method
    if isinstance(prediction, WithInvasion):
        source = prediction.methods[quantity]
        if source is None:
            raise SkerryError(f"there is no {quantity} to draw: {prediction.warnings[0]}")
        if source == "branching":
            return starts, from_every_start.by_branching(description, quantity, starts)
        if source == "exact" and prediction.u is not None:
            found = from_every_start.by_the_chain(description, quantity, starts, prediction.u)
            if found:
                return found
        method = "paper" if source == "exact" else source  # a chain of reactions holds only what its start can reach
        diffusion = diffusion_of(predict(model, x0=starts[len(starts) // 2], method=method))
    assert diffusion
    if (method, quantity) == ("refined", "T") and not diffusion.digits:
        return starts, from_every_start.refined_times(description, diffusion, starts)
    return starts, diffusion.value(quantity, starts.astype(object) if diffusion.digits else starts)
