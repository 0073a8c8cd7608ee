"""When to trust a prediction: scale-free measures, and estimates of the relative errors in Q and the times.

A method brings the error from cutting its series in s, or else leaves it to `left_out.py`. To that is added the time
that a rare allele takes to spread, in which no diffusion applies.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from ...model import entries
from ...model.entries import Entries, Floats
from ..diffusions import QUANTITIES, Diffusion, Logs, in_the_times, of_a_delay
from . import left_out
from .reduced import Reduced, weighted
from .sparse import SparseNetwork
from .timescale import Timed

TOLERATED = 0.03  # an estimated error above this brings a warning
_MILD = 0.05
_LITTLE_VALUE = 0.1  # of an individual, over the mean
_OF_A_CROSSING = 0.5  # the fraction of its time that a diffusion is taken to miss


class Measures(NamedTuple):
    """As `Validity` in app/verbs/prediction.py shows them. A measure is None where it does not apply."""

    paper_rule: bool = False
    separation: float | None = None
    F_ST: float | None = None
    displacement: float | None = None
    Q_error: float | None = None
    T_error: float | None = None
    T_fixation_error: float | None = None
    T_loss_error: float | None = None
    Q_mutant_error: Floats | None = None

    def with_errors(self, in_logs: Floats | None, of_mutants: Floats | None) -> "Measures":
        """Return these with the errors in the logarithms [quantity], and in log Q [deme]. NaN is no estimate."""
        errors = np.full(len(QUANTITIES), math.nan) if in_logs is None else relative(in_logs)
        Q, T, T_fixation, T_loss = (None if math.isnan(error) else error for error in errors.tolist())
        Q_mutant = None if of_mutants is None else relative(of_mutants)
        return self._replace(
            Q_error=Q, T_error=T, T_fixation_error=T_fixation, T_loss_error=T_loss, Q_mutant_error=Q_mutant
        )

    @property
    def errors(self) -> Floats:
        """The relative errors [quantity]; NaN where there is no estimate."""
        return np.array([self.Q_error, self.T_error, self.T_fixation_error, self.T_loss_error], float)


def relative(errors_in_logs: Floats) -> Floats:
    return np.where(errors_in_logs == math.inf, math.inf, np.expm1(np.minimum(errors_in_logs, 700)))


def measures(reduced: Reduced) -> Measures:
    """Without the errors."""
    N, s, slowest = float(reduced.N), float(reduced.model.s), reduced.lambda2
    return Measures(
        paper_rule=slowest is None or -slowest > max(N**-0.5, abs(s)),
        separation=_separation(reduced),
        F_ST=F_ST(reduced),
        displacement=displacement(reduced),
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
    """Return the errors in the logarithms [quantity]. `truncation` has those from the series in s, if they are known.

    Otherwise they are from `left_out.py`, which needs constant selection.
    """
    network = reduced.network
    if not network:
        return truncation
    x, logs = entries.floats(x0), np.array(predicted)
    F, is_polymorphic = network.variation(float(reduced.N)), 0 < x.mean() < 1
    early, doubt = left_out.transient(network, x, predicted.T) if is_polymorphic else (0.0, 0.0)
    if truncation is not None:
        found = truncation + np.array([0, abs(early), 0, 0])
    elif reduced.selection and reduced.selection.is_standard:
        without_early = logs - np.array([0, early, 0, 0])
        found = left_out.errors(reduced.selection, x, without_early, F, displacement(reduced) or 0.0)
    else:
        return None
    if not is_polymorphic:
        return np.asarray(found)
    early_time = math.expm1(min(abs(early) + doubt, 100)) * math.exp(min(predicted.T, 600))
    in_conditional_times = of_a_delay(early_time, logs)[2:]
    found = found + in_the_times(F**2 / 2) + np.r_[0, doubt, in_conditional_times]
    return np.asarray(np.maximum(found, of_a_delay(_time_to_cross(reduced, network, x, predicted), logs)))


def _time_to_cross(reduced: Reduced, network: SparseNetwork, x: Floats, predicted: Logs) -> Floats:
    """Return `crossing` for a start. A sweep need not cross the network if it takes hold in every deme at once."""
    diffusion, u = reduced.diffusion, np.asarray(reduced.u, float)
    if reduced.lambda2 is None or not isinstance(diffusion, Diffusion):
        return np.zeros(3)
    z, unit = weighted(u, x), float(reduced.model.clock.drift_time)
    selection = float(polyval(z, np.array(diffusion.p, float)))
    favoured = x if selection > 0 else 1 - x
    established = float(diffusion.N / diffusion.b1) * abs(selection) * float((u * favoured).min())
    times = crossing(-reduced.lambda2 / unit, abs(selection) / unit, math.exp(predicted.Q), z)
    times[[0, 1 if selection > 0 else 2]] *= math.exp(-established)
    return times + unit * _time_downstream(network) * _in_the_runs(math.exp(predicted.Q), z)


def _time_downstream(network: SparseNetwork) -> float:
    """Return the longest mean time that a line of descent spends in demes of little reproductive value.

    Those follow the others with that delay, which no eigenvalue shows where they lie in a row, as down a river.
    """
    is_downstream = network.u / network.beta * (network.counts @ network.beta) < _LITTLE_VALUE
    return float(network.generator.relaxed(is_downstream.astype(float)).max()) if is_downstream.any() else 0.0


def _in_the_runs(Q: Floats | float, z: Floats | float) -> Floats:
    """Return the parts of a crossing that count in T, T_fixation and T_loss. The rarer the winner starts, the more."""
    return np.array([np.minimum(Q + (1 - Q) * z, 1 - Q + Q * (1 - z)), 1 - z, z])


def crossing(mixing: float, rate: float, Q: Floats | float, z: Floats | float) -> Floats:
    """Return what a diffusion may miss of T, T_fixation and T_loss while the winning allele crosses the network.

    A sweep at the `rate` r crosses as Fisher's wave in about 1/sqrt(r m), where m is the slowest rate of `mixing`.
    """
    time = _OF_A_CROSSING / (mixing + math.sqrt(mixing * rate)) if math.isfinite(mixing) else 0.0
    return time * _in_the_runs(Q, z)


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
