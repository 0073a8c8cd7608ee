"""Two questions, kept apart: do the implementations agree, and how good is the approximation?"""

import math
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
from scipy.special import bdtr, bdtrc, ndtr

from ..model import start
from ..model.entries import Integers
from ..model.errors import SkerryError
from ..model.model import Model, describe, require_fixation, require_values
from ..model.process import Process
from ..numeric.simulator.runner import cores
from ..numeric.states import States, TooManyStates
from .exact import Exact, solved
from .predict import Prediction, predict
from .progress import Interrupted, reporter
from .records import Result, Table, Values, shown
from .reduced import Diffusion, Reduced
from .simulate import Simulation, seconds, simulated

RUNS = 2_000
MAX_STATES = 400_000
MAX_SECONDS = 600  # of a simulation whose size the user has not chosen
MAX_REFINED = 400  # demes, unless the refined method is asked for
AGREEMENT, STANDARD_ERRORS = 1e-10, 4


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
    """`ok` says that the implementations agree. `gaps` holds each method's relative error in Q and T against
    the exact chain, or else a finished simulation. `predict` is the chosen method and `alternative` the other.
    A part that does not fit is None."""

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
        rows.append(["mpmath, same diffusion", show(self.mpmath.Q), show(self.mpmath.T)])
        if other := self.alternative:
            rows.append([f"evaluator ({other.method}, order {other.order})", shown(other.Q), shown(other.T)])
        if self.exact:
            rows.append([f"exact chain ({self.exact.states:,} states)", show(self.exact.Q), show(self.exact.T)])
        if sim:
            estimates = (f"{shown(sim[key])} +- {sim[f'{key}_se'] or 0:.2g}" for key in "QT")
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
        return f" +- {sim[f'{key}_se'] / sim[key]:.1%}" if sim and not self.exact and sim[f"{key}_se"] else ""


def _percent(gap: float | None) -> str:
    return "-" if gap is None else f"{gap:+.2%}" if abs(gap) >= 1e-4 else f"{100 * gap:+.1g}%"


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
    agreement = _evaluator_agreement(model, first, witness)
    chain = _chain(model, counts, digits, notes)
    options = {"runs": runs, "seed": seed, "threads": threads, "max_time": max_time, "scheduler": scheduler}

    def result(simulation: Simulation | None) -> Check:
        verdicts = (*agreement, *_simulator_agreement(chain, simulation, notes))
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
            ok=all(verdict.ok for verdict in verdicts),
            notes=(*first.notes, *notes),
            warnings=tuple(warning for part in (first, chain, simulation) if part for warning in part.warnings),
            _digits=digits,
        )

    try:
        return result(_simulation(model, counts, options, notes))
    except Interrupted as stop:
        notes.append("interrupted")
        raise Interrupted(result(stop.result)) from None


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
    except TooManyStates as error:
        notes.append(str(error))
    return None


def _simulation(model: Model | Process, n0: Integers, options: dict[str, Any], notes: list[str]) -> Simulation | None:
    if not isinstance(model, Model):
        return None
    if options["runs"] is None:
        if options["max_time"] is None and (duration := seconds(model, n0, RUNS, cores())) > MAX_SECONDS:
            notes.append(
                f"the simulation is left out, as it would take about {duration / 3600:.2g} hours; --runs forces it"
            )
            return None
        options = options | {"runs": RUNS}
    return simulated(model, n0, (), **options)


def _gap(value: Any, truth: Any) -> float | None:
    return 0.0 if value == truth else float(value / truth - 1) if truth and math.isfinite(value / truth) else None


def _verdict(what: str, gap: float, limit: float) -> Agreement:
    return Agreement(what=what, gap=float(gap), limit=limit, ok=bool(gap <= limit))


def _evaluator_agreement(model: Model | Process, prediction: Prediction, witness: Any) -> list[Agreement]:
    found = []
    if not isinstance(prediction._diffusion, Diffusion):
        return []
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
