"""Two questions, kept apart: do the implementations agree, and how good is the approximation?"""

import math
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from scipy.special import bdtr, bdtrc, ndtr

from ..methods.reduction.reduced import General, Reduced
from ..methods.reduction.validity import gaps
from ..model import start
from ..model.entries import Integers
from ..model.errors import SkerryError
from ..model.model import Model, describe, require_fixation, require_values
from ..model.process import Process
from ..numeric import trapezoid
from ..numeric.chain.absorption import Overflow
from ..numeric.chain.states import States, TooManyStates
from ..symbolic.expansion import Z
from .cluster import ClusterFailure
from .exact import Exact, solved
from .forecast import MeanTime, Pilot, in_words
from .predict import Prediction, predict
from .progress import Interrupted, reporter
from .records import Result, Table, Values, shown
from .simulate import Simulation, simulated

RUNS = 2_000
MAX_STATES = 400_000
MAX_SECONDS = 600  # of a simulation whose size the user has not chosen
MAX_PILOT = 7  # seconds for which such a simulation may go on while its runs show no sign of ending
MAX_REFINED = 400  # demes, unless the refined method is asked for
AGREEMENT, STANDARD_ERRORS = 1e-10, 4
TRAPEZOID_AGREEMENT = 1e-7


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Precise(Values):
    """The reduced diffusion, solved independently in mpmath."""

    Q: Any
    T: Any


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Agreement(Values):
    """One comparison of two implementations: `gap` is relative, or in standard errors."""

    what: str
    gap: float
    limit: float
    ok: bool


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Check(Result):
    """`ok` says that implementations were compared, and agree. `gaps` holds each method's relative error in Q and T
    against the exact chain, or else a finished simulation. `predict` is the chosen method and `alternative` the
    other. A part that does not fit is None."""

    predict: Prediction
    alternative: Prediction | None
    mpmath: Precise
    exact: Exact | None
    simulate: Simulation | None
    agreement: tuple[Agreement, ...]
    gaps: dict[str, dict[str, float | None]]
    ok: bool

    def _tables(self) -> list[Table]:
        show, p, sim = self._show, self.predict, self.simulate
        rows = [[f"evaluator ({p.method}, order {p.order})", show(p.Q), show(p.T)]]
        if isinstance(p._diffusion, General):
            rows[0][0] = f"mpmath ({p.method}, order {p.order})"
        else:
            rows.append(["mpmath, same diffusion", show(self.mpmath.Q), show(self.mpmath.T)])
        if other := self.alternative:
            rows.append([f"evaluator ({other.method}, order {other.order})", shown(other.Q), shown(other.T)])
        if self.exact:
            rows.append([f"exact chain ({self.exact.states:,} states)", show(self.exact.Q), show(self.exact.T)])
        if sim:
            estimates = [f"{shown(sim[key])} +- {sim[f'{key}_se'] or 0:.2g}" for key in "QT"]
            if sim.unfinished:
                estimates = [" to ".join(map(shown, sim.Q_interval or (0, 1))), f"above {sim.times.mean():.6g}"]
            rows.append([f"simulation ({sim.runs:,} runs, seed {sim.seed})", *estimates])
        verdicts = [[a.what, f"{a.gap:.2g}", f"{a.limit:g}", "agree" if a.ok else "DISAGREE"] for a in self.agreement]
        against = "exact chain" if self.exact else "simulation"
        quality = [
            [f"{method} against the {against}", *(_percent(gap[key]) + self._noise(key) for key in "QT")]
            for method, gap in self.gaps.items()
        ]
        quality += [
            [name, shown(p.validity[key]), ""]
            for name, key in (("timescale separation", "separation"), ("F_ST", "F_ST"))
        ]
        return [
            [["", "Q", "T"], *rows],
            [["Do the implementations agree?", "gap", "limit", ""], *verdicts],
            [["How good is the approximation?", "Q", "T"], *quality],
        ]

    def _noise(self, key: str) -> str:
        sim = self.simulate
        if self.exact or not (sim and sim[key] and sim[f"{key}_se"]):
            return ""
        return f" +- {sim[f'{key}_se'] / sim[key]:.1%}"


def _percent(gap: float | None) -> str:
    if gap is None:
        return "-"
    if abs(gap) >= 1e4:
        return f"{100 * gap:+.2g}%"
    return f"{gap:+.2%}" if abs(gap) >= 1e-4 else f"{100 * gap:+.1g}%"


def check(
    model: Model | Process,
    x0: Any = None,
    *,
    n0: Any = None,
    mutant_in: object = None,
    order: int | None = None,
    method: str = "paper",
    digits: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_time: float | None = None,
    scheduler: Any = None,
) -> Check:
    """Compare the evaluator with mpmath, the exact chain and a simulation, all from one start.

    The arguments are those of `predict` and `simulate`; `runs` defaults to 2,000.
    """
    require_values(model)
    require_fixation(model)
    counts, rounded = start.individuals(model, start.frequencies(model, x0, n0, mutant_in))
    notes, begin = list(rounded), counts.astype(float)
    first = predict(model, n0=begin, order=order, method=method, digits=digits)
    other = _alternative(model, begin, method, notes)
    with reporter.get().task("mpmath"):
        witness = first._diffusion.witness(first.z0, (digits or 13) + 1)
    agreement = _evaluator_agreement(model, first, witness, notes)
    chain = _chain(model, counts, digits, notes)
    options = {"runs": runs, "seed": seed, "threads": threads, "max_time": max_time, "scheduler": scheduler}

    def result(simulation: Simulation | None) -> Check:
        verdicts = (*agreement, *_simulator_agreement(chain, simulation, notes))
        warnings = [warning for part in (first, chain, simulation) if part for warning in part.warnings]
        if not verdicts:
            warnings.append("no two implementations could be compared, so nothing is checked; use smaller demes")
        truth = chain or (None if simulation and simulation.unfinished else simulation)
        return Check(
            model=describe(model),
            predict=first,
            alternative=other,
            mpmath=Precise(**{key: (lambda x: x if digits else float(x))(getattr(witness, key)) for key in "QT"}),
            exact=chain,
            simulate=simulation,
            agreement=verdicts,
            gaps={p.method: {key: _gap(p[key], truth[key]) for key in "QT"} for p in (first, other) if p and truth},
            ok=bool(verdicts) and all(verdict.ok for verdict in verdicts),
            notes=(*first.notes, *notes),
            warnings=tuple(warnings),
            _digits=digits,
        )

    try:
        return result(_simulation(model, counts, chain, options, notes))
    except Interrupted as stop:
        notes.append("interrupted")
        raise Interrupted(result(stop.result)) from None
    except ClusterFailure as failure:
        failure.result = result(failure.result)
        raise


def _alternative(model: Model | Process, n0: Any, method: str, notes: list[str]) -> Prediction | None:
    if method == "paper" and model.D > MAX_REFINED:
        notes.append(f"the refined method is left out above {MAX_REFINED} demes; ask for it with --method refined")
        return None
    try:
        return predict(model, n0=n0, method="refined" if method == "paper" else "paper")
    except SkerryError as error:
        notes.append(f"no refined prediction: {error}")
        return None


def _chain(model: Model | Process, n0: Integers, digits: int | None, notes: list[str]) -> Exact | None:
    try:
        if (count := States(model).count) <= MAX_STATES:
            return solved(model, n0, (), digits, spread=True)
        size = f"{count:,}" if count < 1e15 else "over 1e15"
        notes.append(f"the exact chain has {size} states, and check solves up to {MAX_STATES:,}")
    except (TooManyStates, Overflow) as error:
        notes.append(str(error))
    return None


class _Decided(Exception):
    """The pilot has shown whether the simulation is affordable."""

    def __init__(self, too_long: str | None) -> None:
        self.too_long = too_long  # its forecast, in words


def _simulation(
    model: Model | Process, n0: Integers, chain: Exact | None, options: dict[str, Any], notes: list[str]
) -> Simulation | None:
    if not isinstance(model, Model):
        notes.append("a process is not simulated, so nothing tests its exact chain")
        return None
    bounded = options["runs"] is not None or options["max_time"] is not None  # by the user
    if options["runs"] is None:
        options = options | {"runs": RUNS}
    if bounded:
        return simulated(model, n0, (), **options)
    on_cluster = options["scheduler"] is not None

    def watch(pilot: Pilot) -> None:
        forecast = pilot.forecast(MeanTime(float(chain.T), trusted=True) if chain else None)
        if forecast.likely > MAX_SECONDS or (forecast.at_worst > MAX_SECONDS and pilot.elapsed > MAX_PILOT):
            raise _Decided(in_words(forecast))
        if on_cluster and forecast.at_worst <= MAX_SECONDS:
            raise _Decided(None)

    try:  # on this machine the pilot simply goes on
        local = simulated(model, n0, (), **options | {"scheduler": None}, watch=watch)
        if not on_cluster:
            return local
    except _Decided as decision:
        if decision.too_long:
            notes.append(f"the simulation is left out, as it would take {decision.too_long}; --runs forces it")
            return None
    return simulated(model, n0, (), **options)


def _gap(value: Any, truth: Any) -> float | None:
    return 0.0 if value == truth else float(value / truth - 1) if truth and math.isfinite(value / truth) else None


def _verdict(what: str, gap: float, limit: float) -> Agreement:
    return Agreement(what=what, gap=float(gap), limit=limit, ok=bool(gap <= limit))


def _trapezoid_agreement(diffusion: General, prediction: Prediction, notes: list[str]) -> list[Agreement]:
    """Where the drift is no polynomial, the prediction is itself the mpmath solver's, and needs another witness."""
    drift, noise = (sp.lambdify(Z, part, "numpy") for part in (diffusion.drift, diffusion.noise))
    logs = trapezoid.solve(drift, noise, float(diffusion.N), float(prediction.z0), TRAPEZOID_AGREEMENT / 10)
    if logs is None:
        notes.append("the mpmath solver is not tested, as this diffusion is too steep for the trapezoid rule")
        return []
    differences = gaps(logs, (float(prediction.log_Q), float(prediction.log_T)))
    return [
        _verdict(f"mpmath and trapezoid rule, {key}", gap, TRAPEZOID_AGREEMENT)
        for key, gap in zip("QT", differences, strict=True)
    ]


def _evaluator_agreement(
    model: Model | Process, prediction: Prediction, witness: Any, notes: list[str]
) -> list[Agreement]:
    if isinstance(prediction._diffusion, General):
        return _trapezoid_agreement(prediction._diffusion, prediction, notes)
    found = []
    with mpmath.workdps((prediction._digits or 15) + 20):
        for key in "QT":
            # Logarithms, as doubles may have underflowed; where they are large, their own rounding is allowed for.
            mine, theirs = prediction[f"log_{key}"], mpmath.log(getattr(witness, key))
            gap = 0 if mine == theirs else abs(mine - theirs) / max(1, abs(theirs) / 1000)
            found.append(_verdict(f"evaluator and mpmath, {key}", gap, AGREEMENT))
    derived = Reduced(model, 2)
    if derived.derivation and derived.network and not derived.network.frequency_dependent:
        a, b = (np.array(list(r.coefficients.values())) for r in (derived, Reduced(model, 2, derived=False)))
        scale = abs(a) + np.array([abs(a[1]) ** 0.5, 0, abs(a[1]) + 1e10 * derived.sparse.rounding(), 0, 0]) + 1e-300
        found.append(_verdict("derived and sparse coefficients", (abs(a - b) / scale).max(), AGREEMENT))
    return found


def _simulator_agreement(chain: Exact | None, simulation: Simulation | None, notes: list[str]) -> list[Agreement]:
    if not chain or not simulation or simulation.Q is None or simulation.T is None:
        return []
    if simulation.unfinished:
        notes.append("the simulation is not tested against the exact chain, as some runs are unfinished")
        return []
    Q, runs = min(float(chain.Q), 1.0), simulation.runs
    fixed, limit = round(simulation.Q * runs), STANDARD_ERRORS
    gap = abs(simulation.Q - Q) / (math.sqrt(Q * (1 - Q) / runs) or 1e-300)
    # Where fixation is rare, the count is not normal; the binomial tail decides.
    plausible = min(bdtr(fixed, runs, Q), bdtrc(fixed - 1, runs, Q)) > ndtr(-limit)
    found = [
        Agreement(
            what="simulator and exact chain, Q (standard errors)",
            gap=gap,
            limit=limit,
            ok=bool(gap <= limit or plausible),
        )
    ]
    if error := max((chain._spread or 0) / math.sqrt(runs), simulation.T_se or 0):
        found.append(
            _verdict(
                "simulator and exact chain, T (standard errors)", abs(simulation.T - float(chain.T)) / error, limit
            )
        )
    return found
