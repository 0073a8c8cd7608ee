"""The branching method as a witness for the errors of the two that reduce. It shares none of their assumptions."""

import math
from contextlib import suppress

import numpy as np

from ..model.entries import Floats
from ..model.errors import SkerryError
from ..model.initial_state import InitialState
from .curve.reduced import OnCurve
from .diffusions import Logs, gaps, in_the_times, log_of
from .estimate import measures_of
from .rare import times
from .rare.theory import Theory
from .reduction.reduced import Reduced

_MOST_NODES = 1_000


def theory_beside(reduced: Reduced | OnCurve) -> Theory | None:
    """For few enough demes or classes that it takes about as long as the reduction."""
    if len(reduced.model.types) <= _MOST_NODES:
        with suppress(SkerryError):
            return Theory(reduced.model, reduced, measures_of(reduced).F_ST, is_a_witness=True)
    return None


def beyond_doubt(found: Floats, other: Floats, errors_of_the_other: Floats) -> Floats:
    """Return the gaps between two methods' logarithms, or 0 where they are within twice the other's errors."""
    gap = gaps(found, other)
    return np.where(gap > 2 * errors_of_the_other, gap, 0.0)


def raised(errors: Floats, theory: Theory | None, given: InitialState, predicted: Logs) -> Floats:
    """Return the errors in the logarithms [quantity], raised where the branching method shows that they are larger."""
    if theory is None or theory.model.s == 0:
        return errors
    try:
        if theory.population.is_lasting:
            return errors
        _, log_Q, error = theory.chances([given])
        lingers = times.lingering(theory.population) > 0
    except SkerryError:
        return errors
    shown = in_the_times(math.inf if lingers and -math.inf < predicted.T else 0.0)
    shown[0] = beyond_doubt(np.array([predicted.Q]), log_Q, error)[0]
    return np.maximum(errors, shown)


def raised_for_mutants(errors: Floats, theory: Theory | None, log_Q: Floats) -> Floats:
    """Return the same for the errors in log Q [deme] of one mutant."""
    with suppress(SkerryError):
        if theory and theory.model.s != 0 and not theory.population.is_lasting:
            return np.maximum(errors, beyond_doubt(log_Q, log_of(theory.Q_mutant), theory.errors_of_mutants))
    return errors


def is_lasting(theory: Theory | None) -> bool:
    with suppress(SkerryError):
        return bool(theory and theory.population.is_lasting)
    return False
