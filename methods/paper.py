"""The method of Constable and McKane (2014): the diffusion of z = u . x on the slow subspace."""

import math
from contextlib import suppress

from ..model.description import Description
from ..model.entries import Entries, Floats
from ..model.errors import SkerryError
from ..symbolic.derivation import MAX_ORDER
from . import refined
from .diffusions import Logs, gaps
from .estimate import Estimate, chances, common_notes, common_warnings
from .reduction import validity
from .reduction.reduced import Reduced

ORDERS = range(MAX_ORDER + 1)


def estimate(model: Description, x0: Entries, order: int | None, digits: int | None) -> Estimate:
    reduced = Reduced(model, 2 if order is None else order, digits)
    diffusion, z0 = reduced.diffusion, reduced.start(x0)
    fixation = diffusion.fixation(z0)
    predicted = Logs(float(fixation.log_Q), float(fixation.log_T))
    measures = validity.assess(reduced, x0, predicted, _gap_from_the_refined(reduced, x0, predicted))
    expansion_notes = reduced.steps.equation.notes if reduced.steps else ()
    doubts = validity.warnings(measures, has_better_method=True, neutral=model.s == 0)
    return Estimate(
        order=reduced.order,
        reduced=reduced,
        diffusion=diffusion,
        z0=z0,
        fixation=fixation,
        Q_mutant=chances(diffusion, reduced.mutant_starts),
        measures=measures,
        notes=(*expansion_notes, *common_notes(reduced, fixation)),
        warnings=(*doubts, *common_warnings(reduced, fixation)),
    )


def _gap_from_the_refined(reduced: Reduced, x0: Entries, predicted: Logs) -> Floats | None:
    """The error in log Q and log T, for the models whose first corrections `left_out.py` does not have."""
    if reduced.selection and reduced.selection.is_standard:
        return None
    with suppress(SkerryError):
        best = refined.best(reduced, x0, None)
        return gaps(predicted, best.step.logs) + best.error
    return None


def mean_time(model: Description, x0: Entries) -> tuple[float, float | None]:
    """T and its estimated relative error, by the quickest route."""
    reduced = Reduced(model, 2, derived=False)
    predicted = Logs.of(reduced.diffusion, reduced.start(x0))
    return math.exp(min(predicted.T, 600)), validity.assess(reduced, x0, predicted, None).T_error
