"""The method of Constable and McKane (2014): the diffusion of z on the slow subspace, be that a line or a curve."""

import math
from contextlib import suppress

from ..model.description import Description
from ..model.entries import Entries, Floats
from ..model.errors import SkerryError
from ..model.start import Start
from ..symbolic.derivation import MAX_ORDER
from . import advice, branching, refined, second_opinion
from .curve import validity as curve_validity
from .curve.reduced import OnCurve
from .diffusions import Fixation, Logs, chances, gaps
from .estimate import Estimate, common_notes, common_warnings
from .rare.theory import Theory
from .reduction import validity
from .reduction.reduced import Reduced
from .reduction.validity import Measures

ORDERS = range(MAX_ORDER + 1)


def estimate(model: Description, given: Start, order: int | None, digits: int | None) -> Estimate:
    order = model.default_order if order is None else order
    if model.types.kinds:
        return on_a_curve(OnCurve(model, order, digits, given), given)
    reduced = Reduced(model, order, digits)
    is_mild = validity.is_mild(validity.measures(reduced))
    return on_the_line(reduced, given, None if is_mild else second_opinion.theory_beside(reduced))


def on_a_curve(reduced: OnCurve, given: Start) -> Estimate:
    model, diffusion, z0 = reduced.model, reduced.diffusion, reduced.start(given)
    fixation, measures = diffusion.fixation(z0), curve_validity.assess(reduced, given, z0)
    cause = validity.cause(measures, neutral=model.s == 0, known=curve_validity.cause(reduced, given, z0))
    return Estimate(
        model=model,
        order=reduced.order,
        reduced=reduced,
        diffusion=diffusion,
        z0=z0,
        u=reduced.u,
        fixation=fixation,
        Q_mutant=chances(diffusion, reduced.mutant_starts),
        measures=measures,
        notes=(*reduced.notes, *common_notes(model, reduced.u, fixation)),
        warnings=(*_doubts(model, measures, fixation, cause, None), *common_warnings(model, fixation)),
    )


def on_the_line(reduced: Reduced, given: Start, theory: Theory | None) -> Estimate:
    model, x0 = reduced.model, given.x0
    assert x0 is not None
    diffusion, z0 = reduced.diffusion, reduced.start(x0)
    fixation = diffusion.fixation(z0)
    predicted = Logs(float(fixation.log_Q), float(fixation.log_T))
    errors = validity.errors(reduced, x0, predicted, _gap_from_the_refined(reduced, x0, predicted))
    if errors is not None:
        errors = second_opinion.raised(errors, theory, given, predicted)
    measures = validity.measures(reduced).with_errors(*((None, None) if errors is None else errors))
    doubts = _doubts(model, measures, fixation, validity.cause(measures, neutral=model.s == 0), theory)
    expansion_notes = reduced.steps.equation.notes if reduced.steps else ()
    return Estimate(
        model=model,
        order=reduced.order,
        reduced=reduced,
        diffusion=diffusion,
        z0=z0,
        u=reduced.u,
        fixation=fixation,
        Q_mutant=chances(diffusion, reduced.mutant_starts),
        measures=measures,
        notes=(*expansion_notes, *common_notes(model, reduced.u, fixation)),
        warnings=(*doubts, *validity.on_rounding(reduced), *common_warnings(model, fixation)),
    )


def _doubts(model: Description, measures: Measures, fixation: Fixation, cause: str, theory: Theory | None) -> list[str]:
    """They say whose errors these are, as a table shows the auto method's values beside."""
    is_lasting = second_opinion.is_lasting(theory)
    others = [] if is_lasting else ["auto"]
    found = advice.warnings(model, measures, fixation, f"for the paper's method, {cause}", others)
    return [*found, f"{branching.LASTING}, which --method auto gives"] if found and is_lasting else found


def _gap_from_the_refined(reduced: Reduced, x0: Entries, predicted: Logs) -> Floats | None:
    """The error in log Q and log T, for the models whose first corrections `left_out.py` does not have."""
    if reduced.selection and reduced.selection.is_standard:
        return None
    with suppress(SkerryError):
        best = refined.best(reduced, x0, None)
        return gaps(predicted, best.step.logs) + best.error
    return None


def mean_time(model: Description, given: Start) -> tuple[float, float | None]:
    """T and its estimated relative error, by the quickest route."""
    if model.types.kinds:
        found = estimate(model, given, None, None)
        return math.exp(min(found.fixation.log_T, 600)), found.measures.T_error
    x0 = given.x0
    assert x0 is not None
    reduced = Reduced(model, 2, derived=False)
    predicted = Logs.of(reduced.diffusion, reduced.start(x0))
    errors = validity.errors(reduced, x0, predicted, None)
    return math.exp(min(predicted.T, 600)), None if errors is None else validity.relative(errors[1])
