"""The comparisons of `check`: whether two independent implementations of the same thing agree."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp
from scipy.special import bdtr, bdtrc, ndtr

from ..codegen.arrays import Algebra
from ..model import precision
from ..model.description import Description
from ..model.entries import Real
from ..model.errors import SkerryError
from ..numeric import trapezoid
from ..numeric.backward import BackwardSolution
from ..numeric.simulator.estimates import RunSample
from ..symbolic.derivation import Steps
from ..symbolic.expansion.kramers_moyal import Z
from ..symbolic.reduction.slow_diffusion import SlowDiffusion
from .diffusion.diffusions import FormulaDiffusion
from .errors.logs import gaps
from .reduction.profile import Profile
from .reduction.reduced import ReducedModel

RELATIVE = 1e-10
WITH_THE_TRAPEZOID_RULE = 1e-7
_ON_A_CURVED_MANIFOLD = 1e-8
STANDARD_ERRORS = 4

_DERIVED_NODES, _DERIVED_TYPES = 12, 4  # with one local type, and with several


class Verdict(NamedTuple):
    """The outcome of one comparison. `gap` and its `limit` are relative, or in standard errors."""

    what: str
    gap: float
    limit: float
    ok: bool


def _verdict(what: str, gap: Real, limit: float) -> Verdict:
    return Verdict(what, float(gap), limit, bool(gap <= limit))


def relative_error(value: Real | None, truth: Real | None) -> float | None:
    """Return value/truth - 1, or None where that is not a finite number."""
    if value == truth:
        return 0.0
    if value is None or not truth or not math.isfinite(value / truth):
        return None
    return float(value / truth - 1)


def with_the_mpmath_solver(log_Q: Real, log_T: Real, reference: BackwardSolution, digits: int | None) -> list[Verdict]:
    """Compare Q and T with the reference solver's, in logarithms, as doubles may have underflowed.

    Where the logarithms are large, their own rounding is allowed for.
    """
    verdicts = []
    with precision.digits((digits or 15) + 20):
        for name, mine, theirs in (("Q", log_Q, mpmath.log(reference.Q)), ("T", log_T, mpmath.log(reference.T))):
            gap = 0 if mine == theirs else abs(mine - theirs) / max(1, abs(theirs) / 1000)
            verdicts.append(_verdict(f"evaluator and mpmath, {name}", gap, RELATIVE))
    return verdicts


def with_the_trapezoid_rule(log_Q: Real, log_T: Real, diffusion: FormulaDiffusion, z0: Real) -> list[Verdict]:
    """Compare values that are themselves the mpmath solver's with the trapezoid rule, if that converges."""
    drift, variance = (sp.lambdify(Z, part, "numpy") for part in (diffusion.drift, diffusion.variance))
    logs = trapezoid.solve(drift, variance, float(diffusion.N), float(z0), WITH_THE_TRAPEZOID_RULE / 10)
    if logs is None:
        return []
    named_gaps = zip("QT", gaps(logs, (float(log_Q), float(log_T))), strict=True)
    return [_verdict(f"mpmath and trapezoid rule, {name}", gap, WITH_THE_TRAPEZOID_RULE) for name, gap in named_gaps]


def of_the_reductions(model: Description) -> list[Verdict]:
    """Compare the numerical reduction with the derived one, for a model that is quick to derive."""
    types = model.types
    if len(types) > (_DERIVED_TYPES if types.local_names else _DERIVED_NODES) or (types.local_names and types.torus):
        return []
    with suppress(SkerryError):
        reduced = ReducedModel(model)
        if reduced.profile and reduced.has_constant_selection:
            return [_of_the_coefficients(reduced.profile, Steps(model, 2).slow)]
        if reduced.profile and types.local_names:
            return [_of_the_functions(reduced.profile, Steps(model, 1).slow)]
    return []


def _of_the_coefficients(profile: Profile, slow: SlowDiffusion) -> Verdict:
    """Compare a1, a2, a3 and b1. The first and the third may cancel, so they are judged by the size of their terms."""
    derived = np.array([slow.in_full[name] for name in ("a1", "a2", "a3", "b1")], float)
    numerical = np.array([profile.of_order(1)(0), *profile.a2_and_a3, profile.b(0)])
    squares = abs(derived[1])
    scales = abs(derived) + [squares**0.5, 0, squares + profile.manifold.rounding() / RELATIVE, 0] + 1e-300
    return _verdict("derived and sparse coefficients", (abs(derived - numerical) / scales).max(), RELATIVE)


def _of_the_functions(profile: Profile, slow: SlowDiffusion) -> Verdict:
    """Compare the drift term to first order in s, and the variance, at three frequencies."""
    z, model = np.array([0.1, 0.35, 0.8]), slow.model
    drift, variance = Algebra([slow.drift, slow.diffusion], [Z])([z])
    in_the_drift = z * (1 - z) * profile.drift(float(model.s), 1)(z) - drift
    in_the_variance = 2 * z * (1 - z) * profile.b(z) / variance - 1
    relative = np.r_[in_the_drift / (abs(drift).max() + variance / float(model.N)), in_the_variance]
    return _verdict(
        "derived and numerical drift and variance", abs(relative).max(), _ON_A_CURVED_MANIFOLD + profile.unresolved
    )


def with_the_simulator(Q: float, T: float, spread: float | None, sample: RunSample) -> Iterator[Verdict]:
    """Compare the exact chain's Q and T with finished runs. `spread` is the standard deviation of its time."""
    Q, runs, fixed = min(Q, 1.0), sample.total, sample.fixed
    gap = abs(fixed / runs - Q) / (math.sqrt(Q * (1 - Q) / runs) or 1e-300)
    # Where fixation is rare, the count is not normal; the binomial tail decides.
    tail = min(bdtr(fixed, runs, Q), bdtrc(fixed - 1, runs, Q))
    ok = bool(gap <= STANDARD_ERRORS or tail > ndtr(-STANDARD_ERRORS))
    yield Verdict("simulator and exact chain, Q (standard errors)", gap, STANDARD_ERRORS, ok)

    error = max((spread or 0) / math.sqrt(runs), sample.T.error or 0)
    if error and sample.T.value is not None:
        gap = abs(sample.T.value - T) / error
        yield _verdict("simulator and exact chain, T (standard errors)", gap, STANDARD_ERRORS)
