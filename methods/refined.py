"""The refined method: the normal form at finite N, with its series in s cut where it is best."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..model.description import Description
from ..model.entries import Entries, Floats
from ..model.errors import SkerryError
from ..model.start import Start
from ..symbolic.derivation import HAPLOIDS_ONLY
from .diffusions import Logs, gaps
from .estimate import Estimate, chances, common_notes, common_warnings
from .reduction import refinements, validity
from .reduction.reduced import Reduced
from .reduction.refinements import Step

ORDERS = range(1, 9)


class Best(NamedTuple):
    """The order to use, the estimated error in its log Q and log T, and whether higher orders were passed over."""

    step: Step
    error: Floats
    is_cut: bool = False


def estimate(model: Description, given: Start, order: int | None, digits: int | None) -> Estimate:
    if model.types.kinds:
        raise SkerryError(HAPLOIDS_ONLY)
    x0 = given.x0
    assert x0 is not None
    reduced = Reduced(model, 2, digits)
    step, error, is_cut = best(reduced, x0, order)
    notes = []
    if is_cut:
        notes.append(f"the series in s stops improving, so it is cut at order {step.order}")
    mutants = step.mutants()
    in_range = [0 <= z <= 1 for z in mutants]
    if not all(in_range):
        notes.append("the refined coordinate is out of range for some single mutants; their Q is from z")
        mutants = np.where(in_range, mutants, reduced.mutant_starts)
    fixation = step.diffusion.fixation(step.start)
    measures = validity.assess(reduced, x0, Logs(float(fixation.log_Q), float(fixation.log_T)), error)
    doubts = validity.warnings(measures, has_better_method=False, neutral=model.s == 0)
    return Estimate(
        order=step.order,
        reduced=reduced,
        diffusion=step.diffusion,
        z0=step.start,
        fixation=fixation,
        Q_mutant=chances(step.diffusion, mutants),
        slope=step.slope,
        measures=measures,
        notes=(*notes, *common_notes(reduced, fixation)),
        warnings=(*doubts, *common_warnings(reduced, fixation)),
    )


def best(reduced: Reduced, x0: Entries, order: int | None) -> Best:
    """An order is judged by how much it changed log Q and log T, plus a quarter of the change before."""
    paper = Logs.of(reduced.diffusion, reduced.start(x0))
    found = refinements.steps(reduced, x0, order)
    usable = [step for step in found if step.is_usable]
    if not usable or (order and not found[-1].is_usable):
        against = " against migration" if reduced.model.D > 1 else ""
        raise SkerryError(
            f"selection is too strong{against} for the refined method at this order; use exact or simulate"
        )
    if len(usable) == 1:  # the next order is to the correction as the correction is to the paper's result
        change = gaps(paper, usable[0].logs)
        return Best(usable[0], change * np.clip(3 * change, 0.3, 1))
    changes = [gaps(a.logs, b.logs) for a, b in pairwise(usable)]
    last = len(changes) - 1 if order else _smallest_term([change.sum() for change in changes])
    error = changes[last] + changes[last - 1] / 4 if last else changes[last]
    step = usable[last + 1]
    return Best(step, error, is_cut=step is not found[-1])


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
