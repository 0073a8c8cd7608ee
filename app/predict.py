"""Q and T from theory."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import mpmath

from ..codegen.stable import MAX_DIGITS
from ..methods import auto, by_name
from ..methods.estimate import Estimate
from ..model import start
from ..model.definition import AnyModel, with_values
from ..model.entries import Entries, Real, frozen
from ..model.errors import NoDiffusion, SkerryError, whole_number
from ..model.start import Start
from ..numeric.chain import faults
from ..symbolic import generations
from ..symbolic.slow_diffusion import COEFFICIENTS
from .prediction import Coefficients, Methods, Prediction, Validity, WithInvasion
from .progress import working

_MOST_UNASKED = 100_000  # demes or classes, up to which the auto method is shown beside a doubtful prediction


def predict(
    model: AnyModel,
    x0: object = None,
    *,
    n0: object = None,
    mutant_in: object = None,
    order: int | None = None,
    method: str = "paper",
    digits: int | None = None,
) -> Prediction:
    """The fixation probability and times from theory, with estimates of their errors.

    Args:
        x0: The frequency of A at the start, in all demes or in each. Or give `n0`, the number of A in
            each deme, or `mutant_in`, the name of the deme that holds the only A. For reactions, `x0` is a point
            of the curve of equilibria, and `n0` has the count of each type, as in `{"a": 30, "b": 70}`.
        order: In s. Default 2 for the paper's method, or 1 for reactions; the highest affordable for the refined one.
        method: "paper"; "refined", which corrects the slow coordinate and the noise at finite N; "branching", which
            needs no fast migration, and adds growth rates and establishment; or "auto", the best of these or the
            exact chain.
        digits: Work in mpmath to this many digits, by the paper's method or the refined one.
    """
    description = with_values(model)
    description.require_fixation()
    order = by_name.checked_order(method, order)
    if digits is not None:
        by_name.require_digits(method)
        digits = whole_number(digits, "digits", 1, MAX_DIGITS)
    given = start.given(description, x0, n0, mutant_in)
    try:
        with mpmath.workdps((digits or 15) + 30):
            estimate = by_name.method(method).estimate(description, given, order, digits)
            return _record(method, estimate, _Asked(model, given))
    except NoDiffusion:
        fault = faults.in_a_sample(description)  # a slip in a rate is then the likelier cause
        if fault:
            raise fault from None
        raise


def _record(method: str, estimate: Estimate, asked: "_Asked") -> Prediction:
    model, reduced, fixation = estimate.model, estimate.reduced, estimate.fixation
    clock = reduced.clock if reduced else generations.clock(model)
    generation = reduced.generation if reduced else clock.generation and float(clock.generation)
    values = {
        "z0": estimate.z0,
        **fixation._asdict(),
        "generations": None if generation is None else fixation.T / generation,
    }
    record: Callable[..., Prediction] = Prediction
    if estimate.order is None:
        record = partial(WithInvasion, **_invasion(method, estimate))
    return record(
        model=model.title,
        method=method,
        order=estimate.order,
        **{name: _known(value) for name, value in values.items()},
        Ne=reduced.Ne if reduced else None,
        slope=estimate.slope,
        names=model.names,
        u=_all_known(estimate.u),
        Q_mutant=_all_known(estimate.Q_mutant),
        lambda2=reduced.lambda2 if reduced else None,
        coefficients=Coefficients(**(reduced.coefficients if reduced else dict.fromkeys(COEFFICIENTS))),
        validity=Validity(**estimate.measures._asdict()),
        notes=(*model.notes, *clock.notes, *estimate.notes),
        warnings=(*model.warnings, *estimate.warnings),
        _digits=reduced.digits if reduced else None,
        _diffusion=estimate.diffusion,
        _unit=model.time_unit if model.counts_births or model.counts_generations else "time",
        _best=asked.best if method == "paper" and len(model.types) <= _MOST_UNASKED else None,
    )


def _invasion(method: str, estimate: Estimate) -> dict[str, Any]:
    invasion, sources = estimate.invasion, estimate.sources
    if sources is None:
        values = {"Q": estimate.fixation.Q, "T": estimate.fixation.T, "Q_mutant": estimate.Q_mutant[0]}
        sources = {name: None if math.isnan(value) else method for name, value in values.items()}
        sources["establishment"] = method
    return {
        "growth_A": invasion.growth_A if invasion else None,
        "growth_B": invasion.growth_B if invasion else None,
        "establishment": frozen(invasion.establishment) if invasion else None,
        "methods": Methods(**sources),
    }


def _known(value: Real | None) -> Real | None:
    return None if isinstance(value, float) and math.isnan(value) else value


def _all_known(values: Entries) -> Entries | None:
    return None if _known(values[0]) is None else frozen(values)


@dataclass(frozen=True)
class _Asked:
    """A model and a start. It can be pickled, and so can a prediction that holds it."""

    model: AnyModel
    given: Start

    def best(self) -> Prediction | None:
        with suppress(SkerryError), working("the auto method"):
            return _record("auto", auto.estimate(with_values(self.model), self.given, None, None), self)
        return None
