"""The curve that a method gives for all starts, with its estimated errors."""

import numpy as np

from ...methods import by_name, from_every_start
from ...methods.from_every_start import Curve
from ...model.definition import AnyModel, with_values
from ...model.entries import Floats
from ...model.errors import SkerryError
from ..predict import predict
from ..prediction import Prediction, diffusion_of

_CHECKED = 7  # starts of a named method's curve, between which its errors are interpolated


def curve(model: AnyModel, quantity: str, starts: Floats, method: str | None, order: int | None) -> Curve:
    description, method = with_values(model), by_name.chosen(method, order)
    if method == "auto":
        description.require_fixation()
        by_name.checked_order(method, order)
        return from_every_start.by_the_best(description, quantity, starts)
    checked = starts[np.linspace(1, len(starts) - 2, _CHECKED).round().astype(int)]
    predictions = [predict(model, x0=x0, order=order, method=method) for x0 in checked.tolist()]
    errors = np.array([each.validity[f"{quantity}_error"] for each in predictions], float)
    values = _values(model, predictions[_CHECKED // 2], quantity, starts)
    return Curve(starts, values, np.interp(starts, checked, errors.clip(max=np.finfo(float).max)))


def _values(model: AnyModel, middle: Prediction, quantity: str, starts: Floats) -> Floats:
    diffusion, description = diffusion_of(middle), with_values(model)
    if middle[quantity] is None:
        raise SkerryError(f"there is no {quantity} to draw: {middle.warnings[0]}")
    if middle.method == "branching":
        return from_every_start.by_branching(description, quantity, starts)
    if middle.method == "unexpanded":
        return from_every_start.by_own_rates(description, quantity, starts)
    assert diffusion
    if (middle.method, quantity) == ("refined", "T"):
        return from_every_start.refined_times(description, diffusion, starts)
    return np.asarray(diffusion.value(quantity, starts), float)
