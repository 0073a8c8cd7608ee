"""When to trust a prediction: scale-free measures, and estimates of the relative errors in Q and T.

A method brings the error from cutting its series in s, or else leaves it to `left_out.py`. To that is added the part
of T that is spent before a rare allele has spread, where no diffusion applies.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from ...model import entries
from ...model.entries import Entries, Floats
from ..diffusions import Diffusion, Logs
from . import left_out
from .reduced import Reduced

TOLERATED = 0.03  # an estimated error above this brings a warning


class Measures(NamedTuple):
    """As `Validity` in app/predict.py shows them. A measure is None where it does not apply."""

    paper_rule: bool
    separation: float | None
    F_ST: float | None
    displacement: float | None
    Q_error: float | None
    T_error: float | None


def assess(reduced: Reduced, x0: Entries, predicted: Logs, truncation: Floats | None) -> Measures:
    """`truncation` is the error in log Q and log T from the series in s, where the method has an estimate of it."""
    N, s, slowest = float(reduced.N), float(reduced.model.s), reduced.lambda2
    F = reduced.network.variation(N) if reduced.network else None
    errors = _errors(reduced, entries.floats(x0), predicted, truncation) if reduced.network else truncation
    Q_error, T_error = (None, None) if errors is None else (math.expm1(min(error, 700)) for error in errors)
    return Measures(
        paper_rule=slowest is None or -slowest > max(N**-0.5, abs(s)),
        separation=_separation(reduced),
        F_ST=None if F is None else F / (1 + F),
        displacement=displacement(reduced),
        Q_error=Q_error,
        T_error=T_error,
    )


def _separation(reduced: Reduced) -> float | None:
    """|lambda2| over the rate at which z moves, by drift and by selection."""
    diffusion = reduced.diffusion
    if reduced.lambda2 is None or not isinstance(diffusion, Diffusion):
        return None
    selection = abs(polyval(np.linspace(0, 1, 21), np.array(diffusion.p, float))).max()
    return -reduced.lambda2 / float(2 * diffusion.b1 / diffusion.N + selection)


def displacement(reduced: Reduced) -> float | None:
    """The largest |s y_i|."""
    if not reduced.selection:
        return None
    y = polyval(np.linspace(0, 1, 5), reduced.selection.displacement)
    return round(abs(float(reduced.model.s)) * float(abs(y).max()), 12)  # not the rounding error of a zero


def _errors(reduced: Reduced, x: Floats, predicted: Logs, truncation: Floats | None) -> Floats | None:
    """In log Q and log T, on a network."""
    assert reduced.network
    F, is_polymorphic = reduced.network.variation(float(reduced.N)), 0 < x.mean() < 1
    early, doubt = left_out.transient(reduced.network, x, predicted.T) if is_polymorphic else (0.0, 0.0)
    if truncation is not None:
        errors = truncation + np.array([0, abs(early)])
    elif reduced.selection:
        without_early = Logs(predicted.Q, predicted.T - early)
        errors = left_out.errors(reduced.selection, x, without_early, F, displacement(reduced) or 0.0)
    else:
        return None
    if is_polymorphic:
        errors = errors + np.array([0, F**2 / 2 + doubt])
    return np.asarray(errors)


def warnings(measures: Measures, has_better_method: bool, neutral: bool, cause: str | None = None) -> list[str]:
    """For each estimated error that is too large, its likely cause and a remedy. The caller may know a `cause`."""
    is_given, weak_migration = cause is not None, (measures.F_ST or 0) > 0.1
    if weak_migration:
        cause = "migration is too weak for the reduction"
    elif cause is None and neutral and measures.F_ST:
        cause = "migration is too weak for the reduction, or the allele is rare"
    elif cause is None:
        cause = "selection is strong or the allele is rare"
    known = {"F_ST": measures.F_ST, "displacement": measures.displacement}
    figures = [f"{name} = {value:.2g}" for name, value in known.items() if value or (value == 0 and not is_given)]
    if figures:
        cause += f" ({', '.join(figures)})"
    remedy = "exact or simulate"
    if has_better_method and not weak_migration:
        remedy = f"--method refined, {remedy}"

    found = []
    for name, error in (("Q", measures.Q_error), ("T", measures.T_error)):
        if error is None:
            found.append(f"{name} has no error estimate for this model; compare it with exact")
        elif error > TOLERATED:
            size = f"about {error:.0%}" if error < 1 else "a factor of two or more"
            found.append(f"{name} may be off by {size}: {cause}; try {remedy}")
    return found
