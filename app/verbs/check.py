"""The verb `check`, which keeps two questions apart: do the implementations agree, and how good is the theory?"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from ...methods import agreement
from ...methods.agreement import Verdict
from ...methods.diffusion.diffusions import FormulaDiffusion
from ...methods.predictors import branching
from ...model import initial_state, precision
from ...model.builders.definition import AnyModel, description_of
from ...model.entries import Integers, Real
from ...model.errors import NoDiffusion, SkerryError
from ...numeric.markov.absorption import Overflow
from ...numeric.markov.operators import TooManyStates
from ...numeric.rates import faults
from ...numeric.simulator.estimates import RunSample
from ..cluster import ClusterFailure, Scheduler
from ..forecast import MeanTime, Pilot, in_words
from ..progress import Interrupted, working
from ..records import Result, Values, shown
from ..tables import Table
from .common import for_fixation, initial_counts
from .exact import Exact, solved
from .predict import Prediction, diffusion_of, predict
from .simulate import Simulation, simulated


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MpmathSolution(Values):
    """The reduced diffusion, solved independently in mpmath."""

    Q: Real
    T: Real


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Agreement(Values):
    """One comparison of two implementations: `gap` is relative, or in standard errors."""

    what: str
    gap: float
    limit: float
    ok: bool


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Check(Result):
    """The results of all the solvers from one initial state. A part that does not fit or apply is None.

    `ok` says that implementations were compared, and agree. `predict` is by the chosen method, and `alternative` by the
    paper's, or by the refined one if the paper's was chosen. `gaps` holds each method's relative error in Q and T
    against the exact chain, or else against a finished simulation.
    """

    predict: Prediction | None
    alternative: Prediction | None
    mpmath: MpmathSolution | None
    exact: Exact | None
    simulate: Simulation | None
    agreement: tuple[Agreement, ...]
    gaps: dict[str, dict[str, float | None]]
    ok: bool

    def _tables(self) -> list[Table]:
        tables = [[["", "Q", "T"], *self._theory_rows(), *self._reference_rows()]]
        if self.agreement:
            tables.append(self._verdicts())
        if self.predict:
            tables.append(self._quality(self.predict))
        return tables

    def _theory_rows(self) -> Table:
        rows, verified = [], _with_a_diffusion(self.predict, self.alternative)
        for prediction in filter(None, (self.predict, self.alternative)):
            show, diffusion = self._show if prediction is self.predict else shown, diffusion_of(prediction)
            method = prediction.method + ("" if prediction.order is None else f", order {prediction.order}")
            is_by_mpmath = prediction is verified and diffusion and diffusion.is_solved_by_mpmath
            solver = "evaluator" if diffusion else "prediction"
            if is_by_mpmath:
                solver = "mpmath"
            rows.append([f"{solver} ({method})", show(prediction.Q), show(prediction.T)])
            if prediction is verified and self.mpmath and not is_by_mpmath:
                rows.append(["mpmath, same diffusion", show(self.mpmath.Q), show(self.mpmath.T)])
        return rows

    def _reference_rows(self) -> Table:
        chain, simulation, rows = self.exact, self.simulate, []
        if chain:
            rows.append([f"exact chain ({chain.states:,} states)", self._show(chain.Q), self._show(chain.T)])
        if simulation:
            rows.append([f"simulation ({simulation.runs:,} runs, seed {simulation.seed})", *_estimates(simulation)])
        return rows

    def _verdicts(self) -> Table:
        rows = [["Do the implementations agree?", "gap", "limit", ""]]
        for verdict in self.agreement:
            rows.append(
                [verdict.what, f"{verdict.gap:.2g}", f"{verdict.limit:g}", "agree" if verdict.ok else "DISAGREE"]
            )
        return rows

    def _quality(self, prediction: Prediction) -> Table:
        against = "exact chain" if self.exact else "simulation"
        rows = [["How good is the approximation?", "Q", "T"]]
        for method, gap in self.gaps.items():
            rows.append(
                [f"{method} against the {against}", *(_percent(gap[key]) + self._sampling_error(key) for key in "QT")]
            )
        rows.append(["timescale separation", shown(prediction.validity.separation), ""])
        rows.append(["F_ST", shown(prediction.validity.F_ST), ""])
        return rows

    def _sampling_error(self, key: str) -> str:
        """Return the relative standard error of a gap from the simulation, as text."""
        if self.exact or not self.simulate:
            return ""
        value, error = self.simulate[key], self.simulate[f"{key}_se"]
        return f" +- {error / value:.1%}" if value and error else ""


def _with_a_diffusion(*predictions: Prediction | None) -> Prediction | None:
    """Return the first prediction that has a diffusion for the mpmath solver to test."""
    return next((each for each in predictions if each and diffusion_of(each)), None)


def _estimates(simulation: Simulation) -> list[str]:
    """Return the simulated Q and T as text: with standard errors, or as bounds if runs are unfinished."""
    if simulation.unfinished:
        low, high = simulation.Q_interval or (0, 1)
        return [f"{shown(low)} to {shown(high)}", f"above {simulation.times.mean():.6g}"]
    return [f"{shown(simulation[key])} +- {simulation[f'{key}_se'] or 0:.2g}" for key in "QT"]


def _percent(gap: float | None) -> str:
    if gap is None:
        return "-"
    if abs(gap) >= 1e4:
        return f"{100 * gap:+.2g}%"
    return f"{gap:+.2%}" if abs(gap) >= 1e-4 else f"{100 * gap:+.1g}%"


RUNS = 2_000
MAX_STATES = 400_000
MAX_SECONDS = 600  # of a simulation whose size the user has not chosen
MAX_PILOT = 7  # seconds for which such a simulation may go on while its runs show no sign of ending
MAX_REFINED = 400  # demes, unless the refined method is asked for

_NOT_SHOWN = (branching.WITH_DRIFT, branching.UNDONE_BY_DRIFT)  # notes on establishment, which a check has no row for


def check(
    model: AnyModel,
    x0: object = None,
    *,
    n0: object = None,
    mutant_in: object = None,
    order: int | None = None,
    method: str = "paper",
    digits: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_time: float | None = None,
    scheduler: Scheduler | None = None,
) -> Check:
    """Compare the evaluator with mpmath, the exact chain and a simulation, all from one initial state.

    The arguments are those of `predict` and `simulate`; `runs` defaults to 2,000.
    """
    description = for_fixation(model)
    counts, notes = initial_counts(description, x0, n0, mutant_in)
    findings = _Findings(model, counts, digits, list(notes))
    findings.add_theory(method, order)
    findings.add_chain()
    count = RUNS if runs is None else runs
    simulate = partial(simulated, model, counts, runs=count, seed=seed, threads=threads, max_time=max_time)
    try:
        if runs is None and max_time is None:
            return findings.result(findings.simulation_if_affordable(simulate, scheduler))
        return findings.result(simulate(scheduler=scheduler))
    except (Interrupted, ClusterFailure) as stop:
        if isinstance(stop, Interrupted):
            findings.notes.append("interrupted")
        stop.result = findings.result(stop.result)
        raise
    except SkerryError as error:  # the chain can take a user's rates where doubles fail, so the check goes on
        if faults.is_built_in(description):
            raise
        findings.warnings.append(f"no simulation: {error}")
        return findings.result(None)


@dataclass
class _Findings:
    """The parts of a check, as they come in. `spread` is the standard deviation of the absorption time."""

    model: AnyModel
    n0: Integers
    digits: int | None
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)
    chosen: Prediction | None = None
    alternative: Prediction | None = None
    mpmath: MpmathSolution | None = None
    chain: Exact | None = None
    spread: float | None = None

    def add_theory(self, method: str, order: int | None) -> None:
        """Predict by the chosen method and by the alternative, and test the diffusion of one of them."""
        description = description_of(self.model)
        n0 = initial_state.as_argument(description, self.n0)
        try:
            self.chosen = predict(self.model, n0=n0, order=order, method=method, digits=self.digits)
        except NoDiffusion as error:
            self.notes.append(f"no prediction: {error}")
            return
        if not description.types.local_names or method != "paper":
            self._add_alternative("refined" if method == "paper" else "paper", n0)
        verified = _with_a_diffusion(self.chosen, self.alternative)
        if verified:
            self._add_mpmath(verified)

    def _add_alternative(self, method: str, n0: object) -> None:
        if method == "refined" and self.model.D > MAX_REFINED:
            self.notes.append(
                f"the refined method is left out above {MAX_REFINED} demes; ask for it with --method refined"
            )
            return
        try:
            self.alternative = predict(self.model, n0=n0, method=method)
        except SkerryError as error:
            self.notes.append(f"no {method} prediction: {error}")

    def _add_mpmath(self, prediction: Prediction) -> None:
        """Solve a prediction's diffusion again in mpmath, and compare.

        A method may add a rare allele's first generations to T. Those are no part of the diffusion, and are carried
        over.
        """
        diffusion = diffusion_of(prediction)
        assert diffusion
        with working("mpmath"), precision.digits((self.digits or 15) + 30):
            reference = diffusion.reference_solution(prediction.z0, (self.digits or 13) + 1)
            own = prediction if prediction.method == "paper" else diffusion.fate(prediction.z0)
            T = reference.T if prediction.T in (own.T, None) else reference.T + (prediction.T - own.T)
        self.mpmath = (
            MpmathSolution(Q=reference.Q, T=T) if self.digits else MpmathSolution(Q=float(reference.Q), T=float(T))
        )
        if isinstance(diffusion, FormulaDiffusion) and diffusion.is_solved_by_mpmath:
            self.verdicts += agreement.with_the_trapezoid_rule(own.log_Q, own.log_T, diffusion, prediction.z0)
            if not self.verdicts:
                self.notes.append(
                    "the mpmath solver is not tested, as this diffusion is too steep for the trapezoid rule"
                )
        else:
            self.verdicts += agreement.with_the_mpmath_solver(own.log_Q, own.log_T, reference, self.digits)
            self.verdicts += agreement.of_the_reductions(description_of(self.model))

    def add_chain(self) -> None:
        description = description_of(self.model)
        try:
            self.chain, self.spread = solved(
                description, self.n0, digits=self.digits, with_spread=True, most=MAX_STATES
            )
        except (TooManyStates, Overflow) as error:
            self.notes.append(str(error))

    def simulation_if_affordable(
        self, simulate: Callable[..., Simulation], scheduler: Scheduler | None
    ) -> Simulation | None:
        """Return the simulation, or None with a note if a pilot on this machine shows that it would take too long."""
        known = MeanTime(float(self.chain.T), trusted=True) if self.chain else None

        def watch(pilot: Pilot) -> None:
            forecast = pilot.forecast(known)
            if forecast.likely > MAX_SECONDS or (forecast.at_worst > MAX_SECONDS and pilot.elapsed > MAX_PILOT):
                raise _TooLong(in_words(forecast))
            if scheduler is not None and forecast.at_worst <= MAX_SECONDS:
                raise _Affordable

        try:  # on this machine the pilot simply goes on
            local = simulate(watch=watch)
            if scheduler is None:
                return local
        except _TooLong as forecast:
            self.notes.append(f"the simulation is left out, as it would take {forecast}; --runs forces it")
            return None
        except _Affordable:
            pass
        return simulate(scheduler=scheduler)

    def _add_simulator_verdicts(self, chain: Exact, simulation: Simulation) -> None:
        if simulation.unfinished:
            self.notes.append("the simulation is not tested against the exact chain, as some runs are unfinished")
        else:
            sample = RunSample(simulation.outcomes, simulation.times)
            self.verdicts += agreement.with_the_simulator(float(chain.Q), float(chain.T), self.spread, sample)

    def _gaps(self, simulation: Simulation | None) -> dict[str, dict[str, float | None]]:
        truth = self.chain or (simulation if simulation and not simulation.unfinished else None)
        return {
            prediction.method: {key: agreement.relative_error(prediction[key], truth[key]) for key in "QT"}
            for prediction in (self.chosen, self.alternative)
            if prediction and truth
        }

    def result(self, simulation: Simulation | None) -> Check:
        """Return the check of all that has come in, with a simulation that need not be finished."""
        if self.chain and simulation and simulation.Q is not None:
            self._add_simulator_verdicts(self.chain, simulation)
        parts = [part for part in (self.chosen, self.chain, simulation) if part]
        inherited = parts[0].notes if parts else ()
        of_parts = (warning for part in parts for warning in part.warnings)
        warnings = list(dict.fromkeys([*of_parts, *self.warnings]))
        if not self.verdicts:
            only_runs_are_lacking = self.chain and simulation and simulation.unfinished
            remedy = "raise max_time" if only_runs_are_lacking else "use fewer or smaller demes"
            warnings.append(f"no two implementations could be compared, so nothing is checked; {remedy}")
        return Check(
            model=description_of(self.model).title,
            predict=self.chosen,
            alternative=self.alternative,
            mpmath=self.mpmath,
            exact=self.chain,
            simulate=simulation,
            agreement=tuple(Agreement(**verdict._asdict()) for verdict in self.verdicts),
            gaps=self._gaps(simulation),
            ok=bool(self.verdicts) and all(verdict.ok for verdict in self.verdicts),
            notes=(*(note for note in inherited if note not in _NOT_SHOWN), *self.notes),
            warnings=tuple(warnings),
            _digits=self.digits,
        )


class _TooLong(Exception):
    """The pilot has shown that the simulation is not affordable. The message is its forecast."""


class _Affordable(Exception):
    """The pilot has shown that the simulation may go to the cluster."""
