"""The refined method: the normal form at finite N, with its series in s cut where it is best."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..model.description import Description
from ..model.entries import Entries, Floats
from ..model.errors import SkerryError
from ..model.initial_state import InitialState
from ..symbolic.derivation import HAPLOIDS_ONLY
from . import advice, second_opinion, unexpanded
from .curve.reduced import OnCurve
from .diffusions import Fixation, Logs, chances, gaps, in_the_times, log_of
from .estimate import Estimate, common_notes, common_warnings, measures_of, start_of
from .rare.theory import Theory
from .rare.times import Missed, with_missed
from .reduction import refinements, validity
from .reduction.reduced import Reduced
from .reduction.refinements import Step

ORDERS = range(1, 9)

_CONVERGED, _CONVERGED_IN_T = 0.01, 0.1  # errors in log Q and in log T
_NEGLIGIBLE = 1e-3  # a share of T in the first generations that is left out, as its own error might be as large


class Best(NamedTuple):
    """The order to use, the estimated errors in its logarithms [quantity], and whether higher orders were passed over.

    `before` gives the Q of one mutant in each deme by the order before, or by the paper's method.
    """

    step: Step
    error: Floats
    before: Callable[[], Entries]
    is_cut: bool = False

    @property
    def has_converged(self) -> bool:
        """Whether two changes in a row were so small that no rougher method can tell it more.

        Q alone does not show that, as it stays at 1 while a series diverges.
        """
        return self.step.order >= 3 and bool(self.error[0] < _CONVERGED and self.error[1] < _CONVERGED_IN_T)


def _Q_of_mutants(step: Step) -> Entries:
    return chances(step.diffusion, step.mutants().clip(0, 1))


def _mean_gap(first: Entries, second: Entries) -> float:
    """Between the Q of mutants in all demes by two methods, as a share of their size."""
    a, b = np.asarray(first, float), np.asarray(second, float)
    return float(abs(a - b).sum() / (np.minimum(a, b).sum() + 1e-300))


def estimate(model: Description, given: InitialState, order: int | None, digits: int | None) -> Estimate:
    if model.types.local_names and not (takes_diploids(model) and order in (None, 1) and digits is None):
        raise SkerryError(HAPLOIDS_ONLY)
    reduced = OnCurve(model, 2) if model.types.local_names else Reduced(model, 2, digits)
    return of(reduced, given, order, second_opinion.theory_beside(reduced))


def takes_diploids(model: Description) -> bool:
    return model.types.bounded and refinements.are_classes(model)


def of(reduced: Reduced | OnCurve, given: InitialState, order: int | None, theory: Theory | None) -> Estimate:
    model, found = reduced.model, best(reduced, given, order)
    step, notes = found.step, []
    if found.is_cut:
        notes.append(f"the series in s stops improving, so it is cut at order {step.order}")
    mutants = step.mutants()
    in_range = [0 <= z <= 1 for z in mutants]
    if not all(in_range):
        notes.append("the refined coordinate is out of range for some single mutants; their Q is from z")
        mutants = np.where(in_range, mutants, reduced.mutant_starts)
    Q_mutant = chances(step.diffusion, mutants)
    own = unexpanded.as_a_check(reduced, given) if unexpanded.is_needed(reduced) else None
    fixation, errors = _with_the_first_generations(reduced, given, found, theory, own)
    of_mutants = np.where(in_range, _errors_of_mutants(found, Q_mutant), math.inf)
    if not found.has_converged:
        errors = second_opinion.raised(errors, theory, given, step.logs)
    if not (found.has_converged and of_mutants.max() < _CONVERGED):
        of_mutants = second_opinion.raised_for_mutants(of_mutants, theory, log_of(Q_mutant))
    if own:  # the series in s may not have come to a term that matters
        errors = np.maximum(errors, second_opinion.beyond_doubt(np.array(step.logs), own.logs, own.errors))
        of_mutants = np.maximum(
            of_mutants, second_opinion.beyond_doubt(log_of(Q_mutant), own.mutants, own.errors_of_mutants)
        )
    if own and isinstance(reduced, OnCurve):  # its one correction may be small by chance
        errors[0] = max(errors[0], _next_order(own.errors)[0])
        of_mutants = np.maximum(of_mutants, _next_order(own.errors_of_mutants))
    measures = measures_of(reduced).with_errors(errors, of_mutants)
    cause = validity.cause(measures, neutral=model.s == 0)
    doubts = advice.warnings(measures, cause)
    return Estimate(
        model=model,
        order=step.order,
        reduced=reduced,
        diffusion=step.diffusion,
        z0=step.start,
        u=reduced.u,
        fixation=fixation,
        Q_mutant=Q_mutant,
        slope=step.slope,
        measures=measures,
        cause=cause,
        notes=(*notes, *common_notes(model, reduced.u, fixation)),
        warnings=(*doubts, *validity.on_rounding(reduced), *common_warnings(model, fixation)),
    )


def _errors_of_mutants(found: Best, Q_mutant: Entries) -> Floats:
    """Return the errors in log Q [deme]: the last order's change there, or its mean over the demes if that is more."""
    before = found.before()
    is_possible = np.asarray(Q_mutant, float) > 0
    in_the_mean = is_possible * math.log1p(_mean_gap(Q_mutant, before))
    return np.asarray(np.maximum(gaps(log_of(Q_mutant), log_of(before)), in_the_mean))


def _with_the_first_generations(
    reduced: Reduced | OnCurve, given: InitialState, found: Best, theory: Theory | None, own: unexpanded.Values | None
) -> tuple[Fixation, Floats]:
    """The values, with what the diffusion misses while an allele is rare; and the errors in their logarithms."""
    step, z = found.step, np.array([float(found.step.start)])
    fixation, in_doubles = step.diffusion.fixation(step.start), replace(step.diffusion, digits=None)
    without = _errors_of_the_diffusion(reduced, given, found, own)
    with suppress(SkerryError):
        missed = theory.missed_by(in_doubles, [given], z) if theory else None
        if missed and missed.total[0] == math.inf:  # an allele lingers downstream
            return fixation, found.error + in_the_times(math.inf)
        if theory and missed and fixation.T + missed.total[0] > 0:
            at_most = abs(missed.total[0]) + missed.doubt[0]
            if at_most > _NEGLIGIBLE * fixation.T or without[1] - found.error[1] > _NEGLIGIBLE:
                return _mended(fixation, missed), found.error + theory.errors_in_the_times(in_doubles, z, missed)[:, 0]
    return fixation, without


def _mended(fixation: Fixation, missed: Missed) -> Fixation:
    """A time given one outcome stays the diffusion's where the change would not leave it positive."""
    mended = with_missed(fixation, missed)
    failed = [name for name in ("T_fixation", "T_loss") if math.isnan(getattr(mended, name) or 0)]
    return mended._replace(**{name: getattr(fixation, name) for name in failed})


def _errors_of_the_diffusion(
    reduced: Reduced | OnCurve, given: InitialState, found: Best, own: unexpanded.Values | None
) -> Floats:
    """Return the errors in the logarithms [quantity], if the first generations are left out."""
    assert given.x0 is not None
    if isinstance(reduced, Reduced) and reduced.network:
        errors = validity.errors(reduced, given.x0, found.step.logs, found.error)
        assert errors is not None
        return errors
    if own is None:
        return found.error + in_the_times(math.inf)
    return np.asarray(found.error + np.append(0, own.errors[1:]))


def best(reduced: Reduced | OnCurve, given: InitialState, order: int | None) -> Best:
    """An order is judged by how much it changed the logarithms, plus a quarter of the change before."""
    x0, z0 = given.x0, start_of(reduced, given)
    assert x0 is not None
    if isinstance(reduced, OnCurve):
        found = [refinements.on_classes(reduced.model, given)]
    else:
        found = refinements.steps(reduced, x0, order)
    paper = Logs.of(reduced.diffusion, z0)
    usable = [step for step in found if step.is_usable]
    if not usable or (order and not found[-1].is_usable):
        against = " against migration" if reduced.model.D > 1 else ""
        raise SkerryError(f"selection is too strong{against} for the refined method at this order; use the auto method")
    if len(usable) == 1:
        # Its terms in s**2 are missing, or are their limits for large N, which are off by about F_ST.
        of_second_order = gaps(paper, Logs.of(type(reduced)(reduced.model, 1).diffusion, z0))
        in_doubt = 1.0 if usable[0].lacks_second_order else measures_of(reduced).F_ST or 0.0
        error = _next_order(gaps(paper, usable[0].logs)) + (in_doubt * of_second_order if in_doubt else 0.0)
        return Best(usable[0], error, partial(chances, reduced.diffusion, reduced.mutant_starts))
    changes = [gaps(a.logs, b.logs) for a, b in pairwise(usable)]
    last = len(changes) - 1 if order else _smallest_term([change[:2].sum() for change in changes])
    error = changes[last] + changes[last - 1] / 4 if last else changes[last]
    step = usable[last + 1]
    chosen = Best(step, error, partial(_Q_of_mutants, usable[last]), is_cut=step is not found[-1])
    return chosen if last else _with_other_mutants(chosen, x0)


def _next_order(change: Floats) -> Floats:
    """The next order is to the correction as the correction is to the paper's result."""
    return np.asarray(change * np.clip(3 * change, 0.3, 1))


def _with_other_mutants(chosen: Best, x0: Entries) -> Best:
    """A lone change may be small by chance, but hardly for the mutants of all demes.

    So their mean change is the least error in the Q of a rare allele. It counts less as A comes to fill a deme.
    """
    rarity = 1 - float(np.sum(x0))
    if not 0 < rarity < 1:
        return chosen
    least = rarity * math.log1p(_mean_gap(_Q_of_mutants(chosen.step), chosen.before()))
    return chosen._replace(error=np.maximum(chosen.error, [least, 0, 0, 0]))


def _smallest_term(changes: list[float]) -> int:
    """The last change to keep. The series in s need not converge, and is then cut where its terms are smallest.

    One change may be small by chance, so they are judged two at a time.
    """
    sizes = [max(change, 1e-9) for change in changes]
    if len(sizes) <= 2:
        return len(sizes) - 1
    two_at_a_time = [max(pair) for pair in pairwise(sizes)]
    if sizes[-1] <= 2 * min(two_at_a_time):
        return len(sizes) - 1
    return 1 + int(np.argmin(two_at_a_time))
