"""The curve that a method gives for all starts, with its estimated errors."""

import numpy as np

from ...methods import from_every_start
from ...methods.from_every_start import PredictedCurve
from ...methods.predictors import by_name
from ...model.builders.definition import AnyModel, with_values
from ...model.description import Description
from ...model.entries import Floats
from ...model.errors import SkerryError
from ...model.initial_state import InitialState
from ..verbs.predict import predict
from ..verbs.prediction import Prediction, diffusion_of

_CHECKED = 7  # starts of a named method's curve, between which its errors are interpolated


def curve(model: AnyModel, quantity: str, starts: Floats, method: str | None, order: int | None) -> PredictedCurve:
    description, (predictor, order) = with_values(model), by_name.chosen(method, order)
    if predictor.name == "auto":
        description.require_fixation()
        return from_every_start.by_the_best(description, quantity, starts)
    checked = starts[np.linspace(1, len(starts) - 2, _CHECKED).round().astype(int)]
    predictions = [predict(model, x0=x0, order=order, method=method) for x0 in checked.tolist()]
    errors = np.array([each.validity[f"{quantity}_error"] for each in predictions], float)
    values = values_beside(predictions[_CHECKED // 2], description, quantity, starts)
    return PredictedCurve(starts, values, np.interp(starts, checked, errors.clip(max=np.finfo(float).max)))


def values_beside(
    prediction: Prediction, model: Description, quantity: str, starts: Floats, first: InitialState | None = None
) -> Floats:
    """Return the values by the named method of a prediction. The counts of `first` set any conserved totals."""
    if prediction[quantity] is None:
        raise SkerryError(f"there is no {quantity} to draw: {prediction.warnings[0]}")
    predictor, _ = by_name.chosen(prediction.method, None)
    return predictor.prepared(model, first, None, None).along(quantity, starts, diffusion_of(prediction))
