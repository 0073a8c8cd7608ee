"""The method of Constable and McKane (2014): the diffusion of z on the slow subspace, be that a line or a curve."""

import math

from ..model.description import Description
from ..model.entries import Floats
from ..model.initial_state import InitialState
from ..symbolic.derivation import MAX_ORDER
from . import advice, branching, second_opinion, unexpanded
from .curve.reduced import OnCurve
from .diffusions import Logs, chances, gaps, log_of
from .estimate import Estimate, common_notes, common_warnings, measures_of, reduction, start_of
from .rare.theory import Theory
from .reduction import left_out, validity
from .reduction.reduced import Reduced
from .reduction.validity import Measures

ORDERS = range(MAX_ORDER + 1)


def estimate(model: Description, given: InitialState, order: int | None, digits: int | None) -> Estimate:
    reduced = reduction(model, given, order, digits)
    needs_a_witness = isinstance(reduced, Reduced) and not validity.is_mild(validity.measures(reduced))
    return of(reduced, given, second_opinion.theory_beside(reduced) if needs_a_witness else None)


def of(reduced: Reduced | OnCurve, given: InitialState, theory: Theory | None) -> Estimate:
    """Return the paper's values. The branching `theory`, if any, may show that their errors are larger."""
    model, diffusion, z0 = reduced.model, reduced.diffusion, start_of(reduced, given)
    fixation, Q_mutant = diffusion.fixation(z0), chances(diffusion, reduced.mutant_starts)
    predicted, mutants = fixation.logs, log_of(Q_mutant)
    own = unexpanded.as_a_check(reduced, given) if unexpanded.is_needed(reduced) else None
    errors, of_mutants = _errors(reduced, given, predicted, mutants, own)
    if errors is not None and of_mutants is not None:
        errors = second_opinion.raised(errors, theory, given, predicted)
        of_mutants = second_opinion.raised_for_mutants(of_mutants, theory, mutants)
    measures = measures_of(reduced).with_errors(errors, of_mutants)
    cause = unexpanded.cause(reduced, measures, own)
    doubts = _doubts(measures, cause, theory)
    return Estimate(
        model=model,
        order=reduced.order,
        reduced=reduced,
        diffusion=diffusion,
        z0=z0,
        u=reduced.u,
        fixation=fixation,
        Q_mutant=Q_mutant,
        measures=measures,
        cause=cause,
        notes=(*reduced.notes, *common_notes(model, reduced.u, fixation)),
        warnings=(*doubts, *validity.on_rounding(reduced), *common_warnings(model, fixation)),
    )


def _errors(
    reduced: Reduced | OnCurve, given: InitialState, predicted: Logs, mutants: Floats, own: unexpanded.Values | None
) -> tuple[Floats | None, Floats | None]:
    """Return the errors in the logarithms [quantity], and in log Q [deme] of one mutant.

    Under constant selection they are the next terms of the expansion. Otherwise they are the gaps from the diffusion
    of the model's own rates, plus the errors of that.
    """
    if own:
        return gaps(predicted, own.logs) + own.errors, gaps(mutants, own.mutants) + own.errors_of_mutants
    if unexpanded.is_needed(reduced):
        return None, None
    assert isinstance(reduced, Reduced)
    assert reduced.selection
    assert given.x0 is not None
    F, displacement = reduced.selection.network.variation(float(reduced.N)), validity.displacement(reduced) or 0.0
    of_mutants = left_out.errors_of_mutants(reduced.selection, mutants, F, displacement)
    return validity.errors(reduced, given.x0, predicted, None), of_mutants


def _doubts(measures: Measures, cause: str, theory: Theory | None) -> list[str]:
    is_lasting = second_opinion.is_lasting(theory)
    found = advice.warnings(measures, f"for the paper's method, {cause}", "" if is_lasting else advice.TRY_AUTO)
    return [*found, f"{branching.LASTING}, which --method auto gives"] if found and is_lasting else found


def mean_time(model: Description, given: InitialState) -> tuple[float, float | None]:
    """T and its estimated relative error, by the quickest route."""
    reduced = reduction(model, given) if model.types.local_names else Reduced(model, 2, derived=False)
    found = of(reduced, given, None)
    return math.exp(min(found.fixation.log_T, 600)), found.measures.T_error
