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
from .timescale import Timed

TOLERATED = 0.03  # an estimated error above this brings a warning
_MILD = 0.05


class Measures(NamedTuple):
    """As `Validity` in app/predict.py shows them. A measure is None where it does not apply."""

    paper_rule: bool
    separation: float | None
    F_ST: float | None
    displacement: float | None
    Q_error: float | None
    T_error: float | None

    def with_errors(self, in_log_Q: float | None, in_log_T: float | None) -> "Measures":
        Q_error, T_error = (None if error is None else relative(error) for error in (in_log_Q, in_log_T))
        return self._replace(Q_error=Q_error, T_error=T_error)


def relative(error_in_log: float) -> float:
    return math.inf if error_in_log == math.inf else math.expm1(min(error_in_log, 700))


def measures(reduced: Reduced) -> Measures:
    """Without the errors."""
    N, s, slowest = float(reduced.N), float(reduced.model.s), reduced.lambda2
    return Measures(
        paper_rule=slowest is None or -slowest > max(N**-0.5, abs(s)),
        separation=_separation(reduced),
        F_ST=F_ST(reduced),
        displacement=displacement(reduced),
        Q_error=None,
        T_error=None,
    )


def is_mild(measures: Measures) -> bool:
    """Whether all that the reduction neglects is so small that its own estimates need no second opinion."""
    neglected = (measures.F_ST, measures.displacement, 1 / measures.separation if measures.separation else 0)
    return all(share is not None and share < _MILD for share in neglected)


def F_ST(reduced: Reduced) -> float | None:
    if not reduced.network:
        return None
    F = reduced.network.variation(float(reduced.N))
    return F / (1 + F)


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


def errors(reduced: Reduced, x0: Entries, predicted: Logs, truncation: Floats | None) -> Floats | None:
    """In log Q and log T. `truncation` is their error from the series in s, where the method has an estimate of it."""
    if not reduced.network:
        return truncation
    x = entries.floats(x0)
    F, is_polymorphic = reduced.network.variation(float(reduced.N)), 0 < x.mean() < 1
    early, doubt = left_out.transient(reduced.network, x, predicted.T) if is_polymorphic else (0.0, 0.0)
    if truncation is not None:
        found = truncation + np.array([0, abs(early)])
    elif reduced.selection:
        without_early = Logs(predicted.Q, predicted.T - early)
        found = left_out.errors(reduced.selection, x, without_early, F, displacement(reduced) or 0.0)
    else:
        return None
    if is_polymorphic:
        found = found + np.array([0, F**2 / 2 + doubt])
    return np.asarray(found)


def cause(measures: Measures, neutral: bool, known: str | None = None) -> str:
    """The likely cause of a large error in a reduction. The caller may know one."""
    if (measures.F_ST or 0) > 0.1:
        found = "migration is too weak for the reduction"
    elif known:
        found = known
    elif neutral and measures.F_ST:
        found = "migration is too weak for the reduction, or the allele is rare"
    else:
        found = "selection is strong or the allele is rare"
    named = {"F_ST": measures.F_ST, "displacement": measures.displacement}
    figures = [f"{name} = {value:.2g}" for name, value in named.items() if value or (value == 0 and not known)]
    return f"{found} ({', '.join(figures)})" if figures else found


def on_rounding(reduced: Timed) -> list[str]:
    """A warning, where sparse solves may have lost a3."""
    if not isinstance(reduced, Reduced) or reduced.steps or not (reduced.selection and reduced.selection.is_standard):
        return []
    _, a2, a3 = reduced.selection.coefficients()
    rounding = reduced.selection.rounding()
    if rounding <= 1e-6 * (abs(a2) + abs(a3)):
        return []
    return [
        f"the network is ill-conditioned, as some groups of demes are barely linked: rounding may change a3 by "
        f"{rounding:.1g}; use --digits, or treat the groups apart"
    ]
