"""The branching method as a witness for the errors of the two that reduce. It shares none of their assumptions."""

import math
from contextlib import suppress

import numpy as np

from ..model.entries import Floats
from ..model.errors import SkerryError
from ..model.start import Start
from .branching import measures_of
from .curve.reduced import OnCurve
from .diffusions import Logs, gaps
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


def beyond_doubt(gap: float, error_of_the_other: float) -> float:
    """The part of a gap that the other method's error cannot explain. An error may be twice its estimate."""
    return gap - 2 * error_of_the_other if gap > 2 * error_of_the_other else 0.0


def raised(errors: Floats, theory: Theory | None, given: Start, predicted: Logs) -> Floats:
    """The errors in log Q and log T, where the branching method shows that they are larger."""
    if theory is None or theory.model.s == 0:
        return errors
    try:
        if theory.population.is_lasting:
            return errors
        _, log_Q, error = theory.chances([given])
        lingers = times.lingering(theory.population) > 0
    except SkerryError:
        return errors
    gap = float(gaps([predicted.Q], [log_Q[0]])[0])
    in_Q = gap if beyond_doubt(gap, error[0]) else 0.0
    return np.maximum(errors, [in_Q, math.inf if lingers and -math.inf < predicted.T else 0.0])


def is_lasting(theory: Theory | None) -> bool:
    with suppress(SkerryError):
        return bool(theory and theory.population.is_lasting)
    return False
