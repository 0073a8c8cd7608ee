"""Q and T by the best affordable method, or by one that is named."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ...codegen.quadrature.stable import MAX_DIGITS
from ...methods.diffusion.diffusions import GUARD_DIGITS, QUANTITIES, as_number
from ...methods.predictors import by_name
from ...methods.predictors.base import Estimate, Predictor, common_notes, common_warnings
from ...model import initial_state, precision
from ...model.builders.definition import AnyModel, with_values
from ...model.description import Description
from ...model.entries import Entries, Real, frozen
from ...model.errors import NoDiffusion, whole_number
from ...model.initial_state import InitialState
from ...numeric.rates import faults
from ...symbolic.expansion.generation_time import generation_of
from ...symbolic.reduction.slow_diffusion import COEFFICIENTS
from .prediction import Coefficients, Methods, Prediction, Validity, WithInvasion


def predict(
    model: AnyModel,
    x0: object = None,
    *,
    n0: object = None,
    mutant_in: object = None,
    order: int | None = None,
    method: str | None = None,
    digits: int | None = None,
) -> Prediction:
    """The fixation probability and times, each with an estimate of its error.

    Args:
        x0: The frequency of A at the start, in all demes or in each. Or give `n0`, the number of A in
            each deme, or `mutant_in`, the name of the deme that holds the only A. For reactions, `x0` is a point
            of the curve of equilibria, and `n0` has the count of each type, as in `{"a": 30, "b": 70}`.
        order: In s. Default 2 for the paper's method, or 1 for reactions; the highest affordable for the refined one.
        method: By default "auto", which takes each number from theory, the exact chain or a simulation of up to about
            ten seconds, whichever is best. For a smooth function of the parameters, name a theory: "paper", which
            `order` and `digits` also choose; "refined", which corrects that at finite N; "branching", which needs no
            fast migration; or "unexpanded", which needs no weak selection.
        digits: Work in mpmath to this many digits, by the paper's method or the refined one.
    """
    description = with_values(model)
    description.require_fixation()
    predictor, order = by_name.chosen(method, order, digits)
    digits = None if digits is None else whole_number(digits, "digits", 1, MAX_DIGITS)
    initial = initial_state.from_arguments(description, x0, n0, mutant_in)
    with precision.unless_doubles(digits, GUARD_DIGITS), explaining_faults(description):
        return recorded(predictor.prepared(description, initial, order, digits), initial)


@contextmanager
def explaining_faults(model: Description) -> Iterator[None]:
    """Where a model has no diffusion, report any slip in its rates instead, as that is the likelier cause."""
    try:
        yield
    except NoDiffusion as error:
        raise faults.in_a_sample(model) or error from None


def recorded(predictor: Predictor, initial: InitialState) -> Prediction:
    """Return the record of a predictor's estimate from an initial state."""
    model, reduced, method = predictor.model, predictor.theories.reduced, predictor.name
    estimate = predictor.estimate(initial)
    fate, (length, on_the_clock) = estimate.fate, reduced.generation if reduced else generation_of(model)
    generation = None if length is None else as_number(length, reduced.digits if reduced else None)
    values = {
        "z0": estimate.z0,
        **fate._asdict(),
        "generations": None if generation is None else fate.T / generation,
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
        notes=(*model.notes, *on_the_clock, *estimate.notes, *common_notes(model, estimate)),
        warnings=(
            *model.warnings_before_fixation(fate.T, fate.T_fixation, generation),
            *estimate.warnings,
            *common_warnings(model, fate),
        ),
        _digits=reduced.digits if reduced else None,
        _diffusion=estimate.diffusion,
        _unit=model.clock.noun,
    )


def _invasion(method: str, estimate: Estimate) -> dict[str, Any]:
    invasion, sources, by_deme = estimate.invasion, estimate.sources, estimate.sources_of_mutants
    if sources is None:
        sources = {name: method if _known(getattr(estimate.fate, name)) is not None else None for name in QUANTITIES}
    if by_deme is None:
        by_deme = tuple(None if math.isnan(value) else method for value in estimate.Q_mutant.tolist())
    of_mutants = " and ".join(sorted(set(filter(None, by_deme)))) or None
    return {
        "growth_A": invasion.growth_A if invasion else None,
        "growth_B": invasion.growth_B if invasion else None,
        "establishment": frozen(invasion.establishment) if invasion else None,
        "methods": Methods(
            **sources, Q_mutant=of_mutants, by_deme=by_deme, establishment="branching" if invasion else None
        ),
    }


def _known(value: Real | None) -> Real | None:
    return None if isinstance(value, float) and math.isnan(value) else value


def _all_known(values: Entries) -> Entries | None:
    """Return None if no deme has a value. Otherwise a deme that has none keeps its NaN."""
    return None if values.dtype != object and np.isnan(values).all() else frozen(values)
