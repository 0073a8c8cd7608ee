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
from ..model.start import Start
from ..symbolic.derivation import HAPLOIDS_ONLY
from . import advice, second_opinion
from .branching import measures_of
from .curve import validity as curve_validity
from .curve.reduced import OnCurve
from .diffusions import Fixation, Logs, chances, gaps
from .estimate import Estimate, common_notes, common_warnings
from .rare.theory import Theory
from .rare.times import Missed, with_missed
from .reduction import refinements, validity
from .reduction.reduced import Reduced
from .reduction.refinements import Step

ORDERS = range(1, 9)

_NEGLIGIBLE = 1e-3  # a share of T in the first generations that is left out, as its own error might be as large


class Best(NamedTuple):
    """The order to use, the estimated error in its log Q and log T, and whether higher orders were passed over.

    `before` gives the Q of one mutant in each deme by the order before, or by the paper's method.
    """

    step: Step
    error: Floats
    before: Callable[[], Entries]
    is_cut: bool = False

    @property
    def has_converged(self) -> bool:
        """Whether two changes in a row were so small that no rougher method can tell it more."""
        return self.step.order >= 3 and bool(self.error[0] < 0.01)

    def error_of_mutants(self) -> float:
        """In log Q."""
        return mean_gap(_Q_of_mutants(self.step), self.before())


def _Q_of_mutants(step: Step) -> Entries:
    return chances(step.diffusion, step.mutants().clip(0, 1))


def mean_gap(first: Entries, second: Entries) -> float:
    """Between the Q of mutants in all demes by two methods, as a share of their size."""
    a, b = np.asarray(first, float), np.asarray(second, float)
    return float(abs(a - b).sum() / (np.minimum(a, b).sum() + 1e-300))


def estimate(model: Description, given: Start, order: int | None, digits: int | None) -> Estimate:
    if model.types.kinds and not (takes_diploids(model) and order in (None, 1) and digits is None):
        raise SkerryError(HAPLOIDS_ONLY)
    reduced = OnCurve(model, 2) if model.types.kinds else Reduced(model, 2, digits)
    return of(reduced, given, order, second_opinion.theory_beside(reduced))[0]


def takes_diploids(model: Description) -> bool:
    return model.types.bounded and refinements.are_classes(model)


def of(reduced: Reduced | OnCurve, given: Start, order: int | None, theory: Theory | None) -> tuple[Estimate, Best]:
    model, x0 = reduced.model, given.x0
    assert x0 is not None
    found = best(reduced, x0, order)
    step, notes = found.step, []
    if found.is_cut:
        notes.append(f"the series in s stops improving, so it is cut at order {step.order}")
    mutants = step.mutants()
    in_range = [0 <= z <= 1 for z in mutants]
    if not all(in_range):
        notes.append("the refined coordinate is out of range for some single mutants; their Q is from z")
        mutants = np.where(in_range, mutants, reduced.mutant_starts)
    fixation, errors = _with_the_first_generations(reduced, given, found, theory)
    if not found.has_converged:
        errors = second_opinion.raised(errors, theory, given, step.logs)
    measures = measures_of(reduced).with_errors(*errors)
    doubts = advice.warnings(model, measures, fixation, validity.cause(measures, neutral=model.s == 0), ["auto"])
    estimate = Estimate(
        model=model,
        order=step.order,
        reduced=reduced,
        diffusion=step.diffusion,
        z0=step.start,
        u=reduced.u,
        fixation=fixation,
        Q_mutant=chances(step.diffusion, mutants),
        slope=step.slope,
        measures=measures,
        notes=(*notes, *common_notes(model, reduced.u, fixation)),
        warnings=(*doubts, *validity.on_rounding(reduced), *common_warnings(model, fixation)),
    )
    return estimate, found


def _with_the_first_generations(
    reduced: Reduced | OnCurve, given: Start, found: Best, theory: Theory | None
) -> tuple[Fixation, Floats]:
    """The values, with what the diffusion misses while an allele is rare; and the errors in log Q and log T."""
    step, z = found.step, np.array([float(found.step.start)])
    fixation, in_doubles = step.diffusion.fixation(step.start), replace(step.diffusion, digits=None)
    without = _errors_of_the_diffusion(reduced, given, found)
    with suppress(SkerryError):
        missed = theory.missed_by(in_doubles, [given], z) if theory else None
        if missed and missed.total[0] == math.inf:  # an allele lingers downstream
            return fixation, found.error + np.r_[0, math.inf]
        if theory and missed and fixation.T + missed.total[0] > 0:
            at_most = abs(missed.total[0]) + missed.doubt[0]
            if at_most > _NEGLIGIBLE * fixation.T or without[1] - found.error[1] > _NEGLIGIBLE:
                return _mended(fixation, missed), found.error + np.r_[0, theory.doubt_in_T(in_doubles, z, missed)]
    return fixation, without


def _mended(fixation: Fixation, missed: Missed) -> Fixation:
    """A time given one outcome stays the diffusion's where the change would not leave it positive."""
    mended = with_missed(fixation, missed)
    failed = [name for name in ("T_fixation", "T_loss") if math.isnan(getattr(mended, name) or 0)]
    return mended._replace(**{name: getattr(fixation, name) for name in failed})


def _errors_of_the_diffusion(reduced: Reduced | OnCurve, given: Start, found: Best) -> Floats:
    """In log Q and log T, if the first generations are left out."""
    if isinstance(reduced, OnCurve):
        in_T = math.log1p(curve_validity.assess(reduced, given, found.step.start).T_error or 0)
        return np.asarray(found.error + np.r_[0, in_T])
    assert given.x0 is not None
    errors = validity.errors(reduced, given.x0, found.step.logs, found.error)
    return found.error if errors is None else errors


def best(reduced: Reduced | OnCurve, x0: Entries, order: int | None) -> Best:
    """An order is judged by how much it changed log Q and log T, plus a quarter of the change before."""
    if isinstance(reduced, OnCurve):
        z0, found = reduced.start(Start(x0)), [refinements.on_classes(reduced.model, x0)]
    else:
        z0, found = reduced.start(x0), refinements.steps(reduced, x0, order)
    paper = Logs.of(reduced.diffusion, z0)
    usable = [step for step in found if step.is_usable]
    if not usable or (order and not found[-1].is_usable):
        against = " against migration" if reduced.model.D > 1 else ""
        raise SkerryError(f"selection is too strong{against} for the refined method at this order; use the auto method")
    if len(usable) == 1:  # the next order is to the correction as the correction is to the paper's result
        change = gaps(paper, usable[0].logs)
        error = change * np.clip(3 * change, 0.3, 1)
        if usable[0].lacks_second_order:
            error += gaps(paper, Logs.of(type(reduced)(reduced.model, 1).diffusion, z0))
        return Best(usable[0], error, partial(chances, reduced.diffusion, reduced.mutant_starts))
    changes = [gaps(a.logs, b.logs) for a, b in pairwise(usable)]
    last = len(changes) - 1 if order else _smallest_term([change.sum() for change in changes])
    error = changes[last] + changes[last - 1] / 4 if last else changes[last]
    step = usable[last + 1]
    chosen = Best(step, error, partial(_Q_of_mutants, usable[last]), is_cut=step is not found[-1])
    return chosen if last else _with_other_mutants(chosen, x0)


def _with_other_mutants(chosen: Best, x0: Entries) -> Best:
    """A lone change may be small by chance, but hardly for the mutants of all demes.

    So their mean change is the least error in the Q of a rare allele. It counts less as A comes to fill a deme.
    """
    rarity = 1 - float(np.sum(x0))
    if not 0 < rarity < 1:
        return chosen
    least = rarity * math.log1p(chosen.error_of_mutants())
    return chosen._replace(error=np.maximum(chosen.error, [least, 0.0]))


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
