"""The errors that one theory shows in another, where they share no assumption.

The branching method needs no fast migration, and so checks the two methods that reduce. The model's own rates are
known at every frequency, and so check the branching method, which sees them only where an allele is rare.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...model.entries import Floats
from ...model.errors import SkerryError
from ...model.initial_state import InitialState
from ..branching.duration import lingering
from ..branching.fixation import log_Q
from ..branching.theory import BranchingTheory
from ..calibration import NEGLIGIBLE_WEAK_SELECTION
from ..diffusion.diffusions import log_of
from ..diffusion.tabulated import Tabulated
from .branching import BranchingErrors
from .logs import gaps, in_the_times, significant_gaps
from .unexpanded import FAR_FROM_THE_MANIFOLD, UnexpandedErrors


def _can_check(theory: BranchingTheory) -> bool:
    return theory.model.s != 0 and not theory.population.is_lasting


def raised(errors: Floats, check: BranchingErrors | None, initial: InitialState, predicted: Floats) -> Floats:
    """Return the errors in the logarithms [quantity], raised where the branching method shows that they are larger."""
    with suppress(SkerryError):
        if check and _can_check(check.theory):
            origins, lingers = check.theory.origins([initial]), lingering(check.theory.population) > 0
            shown = in_the_times(math.inf if lingers and -math.inf < predicted[1] else 0.0)
            other = log_Q(check.theory.selection.ratio, origins.z)
            shown[:1] = significant_gaps(predicted[:1], other, check.in_Q(origins))
            return np.maximum(errors, shown)
    return errors


def raised_for_mutants(errors: Floats, check: BranchingErrors | None, predicted: Floats) -> Floats:
    """Return the errors in log Q [deme] of one mutant, raised where the branching method shows that they are larger."""
    with suppress(SkerryError):
        if check and _can_check(check.theory):
            return np.maximum(errors, significant_gaps(predicted, log_of(check.theory.Q_mutant), check.of_mutants))
    return errors


class ShownErrors(NamedTuple):
    """Errors in the logarithms [quantity], and in each mutant's log Q [deme], with their cause."""

    errors: Floats
    of_mutants: Floats
    cause: str = "the model's own rates differ from what the rare alleles and weak selection show of them"

    @classmethod
    def unknown(cls, z: Floats) -> "ShownErrors":
        """Return infinite errors for the initial frequencies z: that of the initial state, then the mutants'."""
        infinite = np.where((z > 0) & (z < 1), math.inf, 0.0)
        return cls(np.full(4, infinite[0]), infinite[1:], "the model's own rates have no diffusion to check it with")


def by_own_rates(theory: BranchingTheory, check: UnexpandedErrors, initial: InitialState, z: Floats) -> ShownErrors:
    """Return the errors that the model's own rates show in the branching method, for z as in `ShownErrors.unknown`.

    Its diffusion is solved again with what it lacks of those rates between the two ends. Under weak selection the
    errors of a reduction count too, as the method is then the paper's.
    """
    own, values, selection = check.own, check.values(initial), theory.selection
    own_ratio = own.undisplaced.c + own.induced / own.undisplaced.b
    residual = abs(selection.residual(own.z.clip(own.sampled[0], own.sampled[-1]), own_ratio))
    ratio, b = selection.ratio(own.z), theory.shape.b(own.z)
    variants = Tabulated(own.t, ratio, b * check.change_in_the_variance).changed_by(
        residual + check.from_the_environment
    )
    predicted = Tabulated(own.t, ratio, b).logs(z)
    gap = np.max([gaps(predicted, variant.logs(z)) for variant in variants], axis=0)
    errors, of_mutants = gap[:, 0] + values.in_the_transient, gap[0, 1:]
    if not theory.model.types.bounded and selection.weight > NEGLIGIBLE_WEAK_SELECTION:
        errors = np.maximum(errors, selection.weight * values.errors)
        of_mutants = np.maximum(of_mutants, selection.weight * values.errors_of_mutants)
    shown = ShownErrors(errors, of_mutants)
    return shown._replace(cause=FAR_FROM_THE_MANIFOLD) if values.is_far_from_the_manifold else shown
