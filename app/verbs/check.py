"""Two questions, kept apart: do the implementations agree, and how good is the approximation?"""

from dataclasses import dataclass, field
from typing import TypedDict

from ...methods import agreement
from ...methods.agreement import Verdict
from ...methods.diffusion.diffusions import FormulaDiffusion
from ...methods.predictors import branching
from ...methods.reduction import initial_states
from ...model import initial_state, precision
from ...model.builders.definition import AnyModel, description_of, with_values
from ...model.entries import Integers
from ...model.errors import NoDiffusion, SkerryError
from ...numeric.markov.absorption import Overflow
from ...numeric.markov.operators import TooManyStates
from ...numeric.rates import faults
from ...numeric.simulator.estimates import RunSample
from ..cluster import ClusterFailure, Scheduler
from ..forecast import MeanTime, Pilot, in_words
from ..progress import Interrupted, working
from .check_result import Agreement, Check, Precise, with_a_diffusion
from .exact import Exact, solved
from .predict import predict
from .prediction import Prediction, diffusion_of
from .simulate import Simulation, simulated

RUNS = 2_000
MAX_STATES = 400_000
MAX_SECONDS = 600  # of a simulation whose size the user has not chosen
MAX_PILOT = 7  # seconds for which such a simulation may go on while its runs show no sign of ending
MAX_REFINED = 400  # demes, unless the refined method is asked for

_NOT_SHOWN = (branching.WITH_DRIFT, branching.UNDONE_BY_DRIFT)  # notes on establishment, which a check has no row for


class _Options(TypedDict):
    """Of the simulation."""

    runs: int | None
    seed: int | None
    threads: int | None
    max_time: float | None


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
    """Compare the evaluator with mpmath, the exact chain and a simulation, all from one start.

    The arguments are those of `predict` and `simulate`; `runs` defaults to 2,000.
    """
    description = with_values(model)
    description.require_fixation()
    counts, rounded = initial_states.counts(description, initial_state.from_arguments(description, x0, n0, mutant_in))
    findings = _Findings(model, counts, digits, list(rounded))
    findings.add_theory(method, order)
    findings.add_chain()
    try:
        simulation = findings.simulation(_Options(runs=runs, seed=seed, threads=threads, max_time=max_time), scheduler)
    except Interrupted as stop:
        findings.notes.append("interrupted")
        raise Interrupted(findings.result(stop.result)) from None
    except ClusterFailure as failure:
        failure.result = findings.result(failure.result)
        raise
    return findings.result(simulation)


@dataclass
class _Findings:
    """The parts of a check, as they come in. `spread` is the standard deviation of the chain's time."""

    model: AnyModel
    n0: Integers
    digits: int | None
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)
    first: Prediction | None = None
    other: Prediction | None = None
    precise: Precise | None = None
    chain: Exact | None = None
    spread: float | None = None

    @property
    def _start(self) -> object:
        return initial_state.as_argument(description_of(self.model), self.n0)

    def add_theory(self, method: str, order: int | None) -> None:
        try:
            self.first = predict(self.model, n0=self._start, order=order, method=method, digits=self.digits)
        except NoDiffusion as error:
            self.notes.append(f"no prediction: {error}")
            return
        if not description_of(self.model).types.local_names or method != "paper":
            self._add_alternative("refined" if method == "paper" else "paper")
        witnessed = with_a_diffusion(self.first, self.other)
        if witnessed:
            self._add_witnesses(witnessed)

    def _add_alternative(self, method: str) -> None:
        if method == "refined" and self.model.D > MAX_REFINED:
            self.notes.append(
                f"the refined method is left out above {MAX_REFINED} demes; ask for it with --method refined"
            )
            return
        try:
            self.other = predict(self.model, n0=self._start, method=method)
        except SkerryError as error:
            self.notes.append(f"no {method} prediction: {error}")

    def _add_witnesses(self, first: Prediction) -> None:
        """A method may add a rare allele's first generations to T. Those are no part of the diffusion."""
        diffusion = diffusion_of(first)
        assert diffusion
        with working("mpmath"), precision.digits((self.digits or 15) + 30):
            witness = diffusion.reference_solution(first.z0, (self.digits or 13) + 1)
            own = first if first.method == "paper" else diffusion.fate(first.z0)
            T = witness.T if first.T in (own.T, None) else witness.T + (first.T - own.T)
        self.precise = Precise(Q=witness.Q, T=T) if self.digits else Precise(Q=float(witness.Q), T=float(T))
        if isinstance(diffusion, FormulaDiffusion) and diffusion.is_solved_by_mpmath:
            self.verdicts += agreement.with_the_trapezoid_rule(own.log_Q, own.log_T, diffusion, first.z0)
            if not self.verdicts:
                self.notes.append(
                    "the mpmath solver is not tested, as this diffusion is too steep for the trapezoid rule"
                )
        else:
            self.verdicts += agreement.with_the_mpmath_solver(own.log_Q, own.log_T, witness, self.digits)
            self.verdicts += agreement.of_the_reductions(description_of(self.model))

    def add_chain(self) -> None:
        description = description_of(self.model)
        try:
            self.chain, self.spread = solved(
                description, self.n0, digits=self.digits, with_spread=True, most=MAX_STATES
            )
        except (TooManyStates, Overflow) as error:
            self.notes.append(str(error))

    def simulation(self, options: _Options, scheduler: Scheduler | None) -> Simulation | None:
        """The chain takes a user's rates where doubles fail, so the check goes on if the simulator refuses those."""
        try:
            return self._affordable_simulation(options, scheduler)
        except SkerryError as error:
            if isinstance(error, ClusterFailure) or faults.is_built_in(description_of(self.model)):
                raise
            self.warnings.append(f"no simulation: {error}")
            return None

    def _affordable_simulation(self, options: _Options, scheduler: Scheduler | None) -> Simulation | None:
        bounded_by_the_user = options["runs"] is not None or options["max_time"] is not None
        if options["runs"] is None:
            options["runs"] = RUNS
        if bounded_by_the_user:
            return simulated(self.model, self.n0, **options, scheduler=scheduler)
        known = MeanTime(float(self.chain.T), trusted=True) if self.chain else None

        def watch(pilot: Pilot) -> None:
            forecast = pilot.forecast(known)
            if forecast.likely > MAX_SECONDS or (forecast.at_worst > MAX_SECONDS and pilot.elapsed > MAX_PILOT):
                raise _TooLong(in_words(forecast))
            if scheduler is not None and forecast.at_worst <= MAX_SECONDS:
                raise _Affordable

        try:  # on this machine the pilot simply goes on
            local = simulated(self.model, self.n0, **options, watch=watch)
            if scheduler is None:
                return local
        except _TooLong as forecast:
            self.notes.append(f"the simulation is left out, as it would take {forecast}; --runs forces it")
            return None
        except _Affordable:
            pass
        return simulated(self.model, self.n0, **options, scheduler=scheduler)

    def _add_simulator_verdicts(self, simulation: Simulation) -> None:
        if not self.chain or simulation.Q is None:
            return
        if simulation.unfinished:
            self.notes.append("the simulation is not tested against the exact chain, as some runs are unfinished")
            return
        sample = RunSample(simulation.outcomes, simulation.times)
        self.verdicts += agreement.with_the_simulator(float(self.chain.Q), float(self.chain.T), self.spread, sample)

    def _gaps(self, simulation: Simulation | None) -> dict[str, dict[str, float | None]]:
        truth = self.chain or (simulation if simulation and not simulation.unfinished else None)
        if not truth:
            return {}
        return {
            prediction.method: {key: agreement.relative_error(prediction[key], truth[key]) for key in "QT"}
            for prediction in (self.first, self.other)
            if prediction
        }

    def result(self, partial: object) -> Check:
        """With a simulation, finished or not, if `partial` is one."""
        simulation = partial if isinstance(partial, Simulation) else None
        if simulation:
            self._add_simulator_verdicts(simulation)
        parts = [part for part in (self.first, self.chain, simulation) if part]
        inherited = parts[0].notes if parts else ()
        of_parts = (warning for part in parts for warning in part.warnings)
        warnings = list(dict.fromkeys([*of_parts, *self.warnings]))
        if not self.verdicts:
            only_runs_are_lacking = self.chain and simulation and simulation.unfinished
            remedy = "raise max_time" if only_runs_are_lacking else "use fewer or smaller demes"
            warnings.append(f"no two implementations could be compared, so nothing is checked; {remedy}")
        return Check(
            model=description_of(self.model).title,
            predict=self.first,
            alternative=self.other,
            mpmath=self.precise,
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
