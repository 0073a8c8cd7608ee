"""Where to cut the refined method's series in s, and the errors of cutting it there."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...model.entries import Entries, Floats
from ...model.errors import SkerryError
from ...model.initial_state import InitialState
from .. import calibration
from ..diffusion.diffusions import log_of
from ..finite_size import orders
from ..finite_size.orders import RefinedOrder
from ..reduction.reduced import ReducedModel
from .logs import gaps


class Truncation(NamedTuple):
    """The order to use, the estimated errors in its logarithms [quantity], and whether higher orders were passed over.

    `before` gives the Q of one mutant in each deme by the order before, or by the paper's method.
    """

    chosen: RefinedOrder
    errors: Floats
    before: Callable[[], Entries]
    is_cut: bool = False

    @property
    def has_converged(self) -> bool:
        """Whether two changes in a row were so small that no rougher theory can tell it more.

        Q alone does not show that, as it stays at 1 while a series diverges.
        """
        are_small = self.errors[:2] < (calibration.CONVERGED_IN_LOG_Q, calibration.CONVERGED_IN_LOG_T)
        return self.chosen.order >= calibration.CONVERGED_ORDER and bool(are_small.all())

    def errors_of_mutants(self, Q_mutant: Entries) -> Floats:
        """Return the errors in log Q [deme]: the last order's change there, or its mean over the demes if more."""
        before = self.before()
        in_the_mean = (np.asarray(Q_mutant, float) > 0) * _mean_gap(Q_mutant, before)
        return np.asarray(np.maximum(gaps(log_of(Q_mutant), log_of(before)), in_the_mean))


def best(reduced: ReducedModel, initial: InitialState, order: int | None) -> Truncation:
    """Return the order that is asked for, or else the best. Each is judged by the last two changes that it made."""
    series = orders.up_to(reduced, initial, order)
    usable = [each for each in series if each.is_usable]
    if not usable or (order and not series[-1].is_usable):
        against = " against migration" if reduced.model.D > 1 else ""
        raise SkerryError(f"selection is too strong{against} for the refined method at this order; use the auto method")
    if len(usable) == 1:
        return _of_one_order(reduced, initial, usable[0])
    changes = [gaps(a.logs, b.logs) for a, b in pairwise(usable)]
    last = len(changes) - 1 if order else _smallest_term([change[:2].sum() for change in changes])
    chosen, errors = usable[last + 1], changes[last].copy()
    if last:
        errors += calibration.EARLIER_CHANGE_WEIGHT * changes[last - 1]
    else:
        errors[0] = max(errors[0], _by_other_mutants(usable[0], chosen, initial))
    return Truncation(chosen, errors, usable[last].Q_of_mutants, is_cut=chosen is not series[-1])


def next_order(change: Floats) -> Floats:
    """Return the size of the next order, which is to a correction as the correction is to the paper's result."""
    return np.asarray(change * np.clip(calibration.NEXT_ORDER_RATIO * change, calibration.NEXT_ORDER_FLOOR, 1))


def _of_one_order(reduced: ReducedModel, initial: InitialState, only: RefinedOrder) -> Truncation:
    """Judge a lone order. Its terms in s**2 are missing, or are their limits for large N, off by about F_ST."""
    z0 = reduced.z_of(initial)
    paper = reduced.diffusion.logs(z0)
    errors = next_order(gaps(paper, only.logs))
    uncertain = 1.0 if only.lacks_second_order else reduced.F_ST
    if uncertain:
        errors = errors + uncertain * gaps(paper, reduced.diffusion_in_doubles(1).logs(z0))
    return Truncation(only, errors, partial(reduced.diffusion.Q, reduced.z_of_mutants))


def _by_other_mutants(before: RefinedOrder, chosen: RefinedOrder, initial: InitialState) -> float:
    """Return the least error in the log Q of a rare allele, which counts less as A comes to fill a deme.

    A lone change may be small by accident, but hardly for the mutants of all demes. So it is their mean change.
    """
    assert initial.x0 is not None
    rarity = 1 - float(np.sum(initial.x0))
    return rarity * _mean_gap(chosen.Q_of_mutants(), before.Q_of_mutants()) if 0 < rarity < 1 else 0.0


def _mean_gap(first: Entries, second: Entries) -> float:
    """Return the gap in log Q between two theories, as a mean over the mutants of all demes, weighted by their Q."""
    a, b = np.asarray(first, float), np.asarray(second, float)
    return math.log1p(abs(a - b).sum() / (np.minimum(a, b).sum() + 1e-300))


def _smallest_term(changes: list[float]) -> int:
    """Return the last change to keep. The series in s need not converge, and is then cut where its terms are smallest.

    One change may be small by accident, so they are judged two at a time.
    """
    sizes = [max(change, 1e-9) for change in changes]
    two_at_a_time = [max(pair) for pair in pairwise(sizes)]
    if len(sizes) <= 2 or sizes[-1] <= calibration.DIVERGENCE_FACTOR * min(two_at_a_time):
        return len(sizes) - 1
    return 1 + int(np.argmin(two_at_a_time))
