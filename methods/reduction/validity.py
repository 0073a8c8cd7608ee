"""When to trust a prediction: scale-free measures, and estimates of the relative errors in Q and T.

The paper's method is judged by the terms that it leaves out: the first corrections in s and in F_ST,
which take two sparse solves, and the size of the next. The refined method is judged by its last order.
Both add the part of T that is spent before a rare allele has spread, where no diffusion applies.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...app.records import Values
from ...model import entries
from ...model.entries import Entries, Floats
from .reduced import Diffusion, Reduced, in_s

TOLERATED = 0.03  # an estimated error above this brings a warning
_DOUBT = 0.2  # the share of the early correction to T that is taken as uncertain


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validity(Values):
    """A measure is None where it does not apply.

    Attributes:
        paper_rule: Whether |lambda2| exceeds both N**-0.5 and |s|. For information: it is not scale-free.
        separation: The time on which z moves over the time on which the slowest other mode decays.
        F_ST: The share of z(1 - z) that lies between demes.
        displacement: The largest |s y_i|, where the slow subspace is x = z + s z(1 - z) y.
        Q_error: An estimate of the relative error in Q.
        T_error: An estimate of the relative error in T.
    """

    paper_rule: bool
    separation: float | None
    F_ST: float | None
    displacement: float | None
    Q_error: float | None
    T_error: float | None


Logs = tuple[float, float]  # of Q and T


def logs(diffusion: Any, z0: Any) -> Logs:
    """In doubles, which is enough for an estimate of the error."""
    rough = replace(diffusion, digits=None)
    return float(rough.value("log_Q", z0)), float(rough.value("log_T", z0))


def gaps(a: Logs, b: Logs) -> Floats:
    """Differences of logarithms, which are relative errors while they are small."""
    return np.array([0.0 if x == y else abs(x - y) for x, y in zip(a, b, strict=True)])


def lambda2(reduced: Reduced) -> float | None:
    if reduced.network:
        return reduced.sparse.lambda2
    assert reduced.derivation
    values = sorted(np.linalg.eigvals(np.array(reduced.derivation.H.tolist(), float)), key=abs)[1:]
    return float(max(x.real for x in values)) if values else None


def assess(reduced: Reduced, x0: Entries, predicted: Logs, truncation: Floats | None) -> Validity:
    """`truncation` is the error from the series in s, where the caller has a better estimate of it than ours."""
    N, s, slowest = float(reduced.N), float(reduced.model.s), lambda2(reduced)
    b1, p = reduced.coefficients["b1"], getattr(reduced.diffusion, "p", None)
    separation = None
    if slowest is not None and b1 is not None and p is not None:
        speed = abs(np.polynomial.polynomial.polyval(np.linspace(0, 1, 21), np.array(p, float))).max()
        separation = -slowest / float(2 * b1 / N + speed)
    F = displacement = None
    errors = truncation
    if reduced.network:
        sparse = reduced.sparse
        F = float(sparse.weights * sparse.noise @ sparse.sojourn) / N
        if reduced.polynomial:
            y = np.polynomial.polynomial.polyval(np.linspace(0, 1, 5), sparse.displacement.T)
            displacement = round(abs(s) * float(abs(y).max()), 12)  # not the rounding error of a zero
        x = entries.floats(x0)
        early, doubt = _transient(reduced, x, predicted[1]) if 0 < x.mean() < 1 else (0.0, 0.0)
        if errors is None:
            errors = _left_out(reduced, x, (predicted[0], predicted[1] - early), F, displacement)
        else:
            errors = errors + np.array([0, abs(early)])
        if errors is not None and 0 < x.mean() < 1:
            errors = errors + np.array([0, F**2 / 2 + doubt])
    relative = [None, None] if errors is None else [math.expm1(min(error, 700)) for error in errors]
    return Validity(
        paper_rule=slowest is None or -slowest > max(N**-0.5, abs(s)),
        separation=separation,
        F_ST=None if F is None else F / (1 + F),
        displacement=displacement,
        Q_error=relative[0],
        T_error=relative[1],
    )


def _left_out(reduced: Reduced, x: Floats, predicted: Logs, F: float, displacement: float | None) -> Floats | None:
    sparse, N, s = reduced.sparse, float(reduced.N), float(reduced.model.s)
    if displacement is None:
        return None
    z = min(float(reduced.u.astype(float) @ x), 1.0)
    orders = [[0.0], *sparse.drift(4)]
    series = [logs(Diffusion(N, sparse.b1, in_s(orders[: k + 1], s)), z) for k in (2, 3, 4)]
    following = gaps(series[0], series[1]) + gaps(series[1], series[2])
    strength = abs(s) * abs(sparse.alpha).sum(axis=1).max()
    size = displacement + strength / 2  # of the first correction to the noise
    # Its second correction rescales the drift over the noise, which matters where a balance has built a deep well.
    following += gaps(
        series[0], logs(Diffusion(N, sparse.b1, [x * (1 + strength * size) for x in in_s(orders[:3], s)]), z)
    )
    if sparse.network.frequency_dependent:
        return np.asarray(gaps(predicted, series[0]) + following + [size, size + F])
    return np.asarray(gaps(predicted, logs(*corrected(reduced, x, z, F))) + following)


def corrected(reduced: Reduced, x: Floats, z: float, F: float) -> tuple[Diffusion, float]:
    """The diffusion and its start, with the first corrections in s and in F = F_ST/(1 - F_ST), for constant alpha.

    They are those of the refined method's first order, with each deme's variance from its sojourn time alone.
    """
    sparse, N, s = reduced.sparse, float(reduced.N), float(reduced.model.s)
    alpha, squares = sparse.alpha[:, 0], sparse.weights * sparse.u
    kappa = float(sparse.c @ alpha) / sparse.b1  # a1/b1

    # The slow coordinate gains s times (1 - 2z) w . (x - z) - bend . (x - z)**2. Moving the odds keeps it in (0, 1).
    forcing = sparse.c * alpha - kappa * (squares * sparse.noise + (squares / sparse.beta) @ sparse.K) / 2
    w, bend = sparse.generator.relaxed(forcing, transposed=True), forcing * sparse.sojourn / 2
    linear, quadratic = ((part / sparse.counts)[reduced.nodes] for part in (w, bend))
    shift = (1 - 2 * z) * linear @ (x - z) - quadratic @ (x - z) ** 2
    start = z
    if 0 < z < 1:
        log_odds_change = np.clip(s * shift / (z * (1 - z)), -30, 30)
        start = z / (z + (1 - z) * math.exp(-log_odds_change))

    # Selection: its term in s**2, and what the variance between the demes takes from its term in s.
    second, tilt = sparse.second_order(w, kappa)
    kappa -= 2 * float(bend @ sparse.noise) / (N * sparse.b1 * (1 + F))

    # Births at home gain noise, as an offspring never replaces its parent, and lose it to local inbreeding.
    to, _, rate, home = sparse.flows
    gain = 1 / (N * sparse.beta - 1) - sparse.noise * sparse.sojourn / (N * (1 + F))
    extra = float(np.sum((squares * gain / sparse.beta**2)[to[home]] * rate[home])) / sparse.b1
    b1 = sparse.b1 * max(1 + extra, 1 / (1 + 2 * F))
    skew = np.clip(s * tilt[0], -0.5, 0.5)  # the noise gains the factor 1 + skew (1 - 2z)

    drift = [b1 * value for value in in_s([[0.0], [kappa], second], s)]
    return Diffusion(N, b1, drift, (1 + skew, -2 * skew)), start


def _transient(reduced: Reduced, x: Floats, log_T: float) -> tuple[float, float]:
    """What the diffusion misses of log T while the rarer allele is still local; and the doubt in that.

    Until it spreads, a lineage lasts as its individuals' lifetimes allow, not as its weight u suggests. And
    in any one deme a single individual's time falls short of the diffusion's by 1 - 0.577 lifetimes.
    """
    sparse, N, nodes = reduced.sparse, float(reduced.N), reduced.nodes
    rare = x if reduced.u.astype(float) @ x <= 0.5 else 1 - x
    counts, per_T = rare * (N * sparse.beta)[nodes], math.exp(min(-log_T, 600))
    life = N / (sparse.noise * sparse.beta)[nodes]  # of an individual
    allowed = (sparse.u * N / (sparse.beta * sparse.b1))[nodes]
    own = float(counts @ life) or 1.0
    local = float(counts * (life - allowed) @ np.log1p(N * sparse.sojourn[nodes] / own)) * per_T
    single = (1 - np.euler_gamma) * own / max(counts.sum(), 1) * per_T
    early = local - single
    return math.copysign(math.log1p(abs(early)), early), _DOUBT * math.log1p(abs(local) + single)


def warnings(validity: Validity, method: str, neutral: bool) -> list[str]:
    measures: dict[str, Any] = {"F_ST": validity.F_ST, "displacement": validity.displacement}
    known = ", ".join(f"{name} = {value:.2g}" for name, value in measures.items() if value is not None)
    weak = (validity.F_ST or 0) > 0.1
    if weak or (neutral and validity.F_ST):
        cause = "migration is too weak for the reduction" + ("" if weak else ", or the allele is rare")
    else:
        cause = "selection is strong or the allele is rare"
    remedy = "--method refined, exact or simulate" if method == "paper" and not weak else "exact or simulate"
    found = []
    for name, error in (("Q", validity.Q_error), ("T", validity.T_error)):
        if error is None:
            found.append(f"{name} has no error estimate for this model; compare it with exact")
        elif error > TOLERATED:
            size = f"about {error:.0%}" if error < 1 else "a factor of two or more"
            found.append(f"{name} may be off by {size}: {cause}{f' ({known})' * bool(known)}; try {remedy}")
    return found
