"""Whether two implementations of the same thing agree."""

import math
from collections.abc import Iterator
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
from ..numeric.backward import Solution
from ..numeric.simulator.estimates import Sample
from ..symbolic.derivation import Steps
from ..symbolic.expansion.kramers_moyal import Z
from .curve.reduced import OnCurve
from .diffusions import General, gaps
from .reduction.reduced import Reduced

RELATIVE = 1e-10
WITH_THE_TRAPEZOID_RULE = 1e-7
ON_A_CURVE = 1e-8
STANDARD_ERRORS = 4

_DERIVED_TYPES = 4


class Verdict(NamedTuple):
    """`gap` is relative, or in standard errors."""

    what: str
    gap: float
    limit: float
    ok: bool


def _verdict(what: str, gap: Real, limit: float) -> Verdict:
    return Verdict(what, float(gap), limit, bool(gap <= limit))


def relative_error(value: Real | None, truth: Real | None) -> float | None:
    """None where it is not a finite number."""
    if value == truth:
        return 0.0
    if value is None or not truth or not math.isfinite(value / truth):
        return None
    return float(value / truth - 1)


def with_the_mpmath_solver(log_Q: Real, log_T: Real, witness: Solution, digits: int | None) -> list[Verdict]:
    """In logarithms, as doubles may have underflowed. Where those are large, their own rounding is allowed for."""
    verdicts = []
    with precision.digits((digits or 15) + 20):
        for name, mine, theirs in (("Q", log_Q, mpmath.log(witness.Q)), ("T", log_T, mpmath.log(witness.T))):
            gap = 0 if mine == theirs else abs(mine - theirs) / max(1, abs(theirs) / 1000)
            verdicts.append(_verdict(f"evaluator and mpmath, {name}", gap, RELATIVE))
    return verdicts


def with_the_trapezoid_rule(log_Q: Real, log_T: Real, diffusion: General, z0: Real) -> list[Verdict]:
    """For values that are themselves the mpmath solver's. None is given where the rule does not converge."""
    drift, noise = (sp.lambdify(Z, part, "numpy") for part in (diffusion.drift, diffusion.noise))
    logs = trapezoid.solve(drift, noise, float(diffusion.N), float(z0), WITH_THE_TRAPEZOID_RULE / 10)
    if logs is None:
        return []
    named_gaps = zip("QT", gaps(logs, (float(log_Q), float(log_T))), strict=True)
    return [_verdict(f"mpmath and trapezoid rule, {name}", gap, WITH_THE_TRAPEZOID_RULE) for name, gap in named_gaps]


def of_the_coefficients(model: Description) -> list[Verdict]:
    """The exact derivation against the sparse solves, where both take the model."""
    if model.types.local_names:
        return _on_a_curve(model)
    derived = Reduced(model, 2)
    if not (derived.steps and derived.selection and derived.selection.is_standard):
        return []
    exact, solved = derived.coefficients, Reduced(model, 2, derived=False).coefficients
    # a1 and a3 are sums that may cancel, so they are judged by the size of their terms, which a2 shows.
    squares = abs(exact["a2"] or 0)
    of_terms = {"a1": squares**0.5, "a3": squares + derived.selection.rounding() / RELATIVE}
    first, second = (np.array(list(values.values()), float) for values in (exact, solved))
    scales = abs(first) + [of_terms.get(name, 0) for name in exact] + 1e-300
    return [_verdict("derived and sparse coefficients", (abs(first - second) / scales).max(), RELATIVE)]


def _on_a_curve(model: Description) -> list[Verdict]:
    """The derived drift and noise against those from numbers alone, for a model that is quick to derive."""
    if len(model.types) > _DERIVED_TYPES or model.types.torus:
        return []
    try:
        numeric, slow = OnCurve(model, 1), Steps(model, 1).slow
        if numeric.profile is None:
            return []
        z = np.array([0.1, 0.35, 0.8])
        drift, noise = Algebra([slow.drift, slow.noise], [Z])([z])
    except SkerryError:
        return []
    profile, spread = numeric.profile, z * (1 - z)
    found = spread * (numeric.weak + profile.selection(float(model.s), 1))(z), 2 * spread * profile.b(z)
    relative = np.r_[(found[0] - drift) / (abs(drift).max() + noise / float(model.N)), found[1] / noise - 1]
    return [_verdict("derived and numerical drift and noise", abs(relative).max(), ON_A_CURVE + profile.unresolved)]


def with_the_simulator(Q: float, T: float, spread: float | None, sample: Sample) -> Iterator[Verdict]:
    """The exact chain's values, with the standard deviation of its time, against finished runs."""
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
