"""When to trust a prediction on a curve: the size of what the reduction leaves out.

The next order in 1/N is not derived, so its size is estimated. It changes the noise and each part of the drift by a
share that is of the order of three small numbers:

    variation    how far chance carries the counts from the curve, as a relative variance
    lag          how far z moves while the slowest fast mode decays
    strength     selection in one lifetime, and the displacement that it causes

Q and T are worked out again with each part of the drift changed by that share. The error is then known to a factor of
a few, and not its sign. The weights of the terms were set on the models of the gallery.
"""

import math

import numpy as np

from ...model.entries import Floats, Real
from ...model.errors import NoDiffusion
from ...model.start import Start
from ...model.types import Types
from ..diffusions import Logs, gaps
from ..reduction.validity import TOLERATED, Measures
from .profile import Profile
from .reduced import OnCurve

_SHARES = np.linspace(0, 1, 21)
_FAR = 2  # a start that lacks one part in this many of the counts is wholly off the curve
_NEAR = 0.2  # of that; a nearer start is within what chance does all the time


def measures(reduced: OnCurve) -> Measures:
    """Without the errors."""
    profile, slowest = reduced.profile, reduced.lambda2
    if profile is None:
        return Measures(False, None, None, None, None, None)
    N, s = float(reduced.N), float(reduced.model.s)
    return Measures(
        paper_rule=slowest is None or -slowest > max(N**-0.5, abs(s)),
        separation=None if slowest is None else -slowest / float(_pace(reduced, profile).max()),
        F_ST=max(each.F_ST for each in profile.straying),
        displacement=round(max(each.displacement for each in profile.straying), 12),
        Q_error=None,
        T_error=None,
    )


def _pace(reduced: OnCurve, profile: Profile) -> Floats:
    """The rate at which z moves, by drift and by selection, along the curve."""
    drift = reduced.weak + profile.selection(float(reduced.model.s), 1)
    return np.asarray(2 * profile.b(_SHARES) / float(reduced.N) + abs(drift(_SHARES)))


def assess(reduced: OnCurve, given: Start, z0: Real) -> Measures:
    profile, slowest = reduced.profile, reduced.lambda2
    if profile is None:
        return measures(reduced)
    lag = 0.0 if slowest is None else float(np.mean(_SHARES * (1 - _SHARES) * _pace(reduced, profile))) / -slowest
    errors = _errors(reduced, profile, given, float(z0), lag)
    if given.counts is not None and 0 < z0 < 1:
        errors += _on_the_way(reduced, reduced.state_of(given), float(z0))
    return measures(reduced).with_errors(*errors)


def _errors(reduced: OnCurve, profile: Profile, given: Start, z0: float, lag: float) -> Floats:
    """In log Q and log T."""
    if z0 in (0, 1):
        return np.zeros(2)
    N, s = float(reduced.N), float(reduced.model.s)
    variation, _, displacement, _, copies = (np.mean(values) for values in zip(*_numbers(profile), strict=True))
    lifetime = N / (float(np.mean(profile.b(_SHARES))) * copies)
    selection = profile.selection(s, min(reduced.order, 2))
    strength = displacement + float(abs(profile.selection(s, 1)(_SHARES)).max()) * lifetime / 2
    share = min(variation + lag + 1 / copies + strength + profile.unresolved, 1.0)

    def logs(of_selection: float, of_the_weak: float) -> Logs:
        return Logs.of(reduced.in_series(of_selection * selection + of_the_weak * reduced.weak), z0)

    predicted, errors = logs(1, 1), np.array([0.0, share])
    if selection.coef.any():
        errors += gaps(predicted, logs(1 + share, 1))
    if reduced.weak.coef.any():
        errors += gaps(predicted, logs(1, 1 + 2 * share))
    if reduced.order < 2 and s:
        errors += gaps(predicted, Logs.of(reduced.in_series(profile.selection(s, 2) + reduced.weak), z0))

    # The first lifetimes of a rare allele, and the time that a start takes to come to the curve.
    early = (1 - np.euler_gamma) * lifetime
    if given.x0 is None or len(set(given.x0)) > 1:
        errors[0] += 0.0 if reduced.model.types.bounded else variation
        early += -1 / reduced.lambda2 * min(1.0, z0 * copies / 4) if reduced.lambda2 else 0.0
    if _has_stages(reduced.model.types):  # the last copies linger in the slowest, for a time that grows as log N
        early += variation * copies * lifetime * math.log1p(copies) / 3
    errors[1] += math.log1p(early * math.exp(min(-predicted.T, 600)))
    return errors


def _distance(reduced: OnCurve, x: Floats, z0: float) -> float:
    """Of a state from its point of the curve, from 0 to 1."""
    assert reduced.curve
    end = reduced.curve.at(z0).x
    return min(_FAR * float(abs(x - end).sum() / end.sum()), 1.0)


def _on_the_way(reduced: OnCurve, x: Floats, z0: float) -> Floats:
    """The error in log Q and log T from chance before the state has come to the curve, which the flow ignores.

    The carriers of each allele are changed up and down by their standard deviation over the time that the flow takes.
    The mean of the two results differs from the prediction as the mean over the noise does, to second order.
    """
    curve = reduced.curve
    assert curve
    distance = _distance(reduced, x, z0)
    if distance < _NEAR:
        return np.zeros(2)
    predicted = np.array(Logs.of(reduced.diffusion, z0))
    noise = curve.moments.noise(x) / (float(reduced.N) * (abs(curve.moments.jacobian(x)).max() or 1.0))
    errors = np.zeros(2)
    for copies in (curve.of_A, curve.of_both - curve.of_A):
        spread = math.sqrt(copies @ noise @ copies) / float(copies @ x)
        step = curve.raised(curve.lowered(min(spread, 1.0) * x * (copies > 0)))
        ratios = [_over_the_predicted(reduced, np.maximum(x + sign * step, 0), predicted) for sign in (1, -1)]
        errors += np.log1p(abs(np.mean(ratios, axis=0) - 1) * max(spread, 1.0) ** 2)
    return distance * errors


def _over_the_predicted(reduced: OnCurve, x: Floats, predicted: Floats) -> Floats:
    """Q and T from another state. Both count as zero if the population dies out from there."""
    assert reduced.curve
    try:
        logs = np.array(Logs.of(reduced.diffusion, reduced.curve.start_of(x)))
    except NoDiffusion:
        return np.zeros(2)
    return np.asarray(np.exp(np.minimum(logs - predicted, 50)))


def _has_stages(types: Types) -> bool:
    """Whether several kinds carry A alone, as plants and their seeds do."""
    A, B = (allele.counted[: types.per_node] for allele in (types.A, types.B))
    return not types.bounded and int(np.count_nonzero((A > 0) & (B == 0))) > 1


def _numbers(profile: Profile) -> list[tuple[float, ...]]:
    return [tuple(value or 0.0 for value in each) for each in profile.straying]


def cause(reduced: OnCurve, given: Start, z0: Real) -> str | None:
    """Of an error, where it is the start or the size of the population."""
    if reduced.profile is None or reduced.model.types.bounded:
        return None
    if given.counts is not None and _distance(reduced, reduced.state_of(given), float(z0)) >= _NEAR:
        return "the start is far from the curve of equilibria, and chance acts on the way there"
    variation = max(each.variation - each.F_ST for each in reduced.profile.straying)
    if variation < TOLERATED / 10:
        return None
    return f"the counts vary by {math.sqrt(variation):.0%} at this N, or selection is strong, or the allele is rare"
