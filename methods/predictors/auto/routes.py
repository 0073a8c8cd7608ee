"""The routes to a prediction for one model, from the cheapest to the dearest. What all initial states share is kept."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ....codegen.jit.threads import checked_threads
from ....model.caching import cached_property
from ....model.description import Description
from ....model.entries import Booleans, Floats, Integers
from ....model.errors import SkerryError
from ....model.initial_state import InitialState
from ...branching.theory import BranchingTheory
from ...diffusion.diffusions import QUANTITIES, UNKNOWN_FATE
from ...errors.measures import TOLERATED, Measures
from ...reduction.manifold import SlowManifold
from ...reduction.reduced import ReducedModel
from ..base import Predictor
from ..registry import THEORIES
from ..theories import Theories
from . import chain, individuals
from .chain import SolvedChain
from .choice import EXACT, ROUGH, SIMULATED, BestValues, Candidate
from .individuals import Mixture
from .simulation import SEED, Guide, SimulatedFate, Simulator

ENOUGH = 0.01  # a relative error below which no dearer route is tried

_MOST_SIMULATED_MUTANTS = 64  # demes or classes
_ENDLESS = 25  # where the exponent of each allele is above this, no run of a polymorphism ends

Route = Callable[[InitialState], Candidate | None]


class Routes:
    """The theories, the exact chains and the simulator of a model. The counts of `first` set any conserved totals.

    Attributes:
        refusal: Why the model has no reduction, or no branching process, if it has none.
        obstacle: Why it could not be simulated, if it was not.
        obstacle_to_mutants: Why a deme has no initial state with one mutant, if it has none.
        is_in_reach: For each number of a `BestValues`: whether a longer simulation would give it, after one was tried.
    """

    def __init__(self, model: Description, first: InitialState | None, threads: int | None = None) -> None:
        self.model, self._threads = model, checked_threads(threads)
        self.refusal: SkerryError | None = None
        self.obstacle: str | None = None
        self.obstacle_to_mutants: str | None = None
        self.is_in_reach: Booleans = np.zeros(len(QUANTITIES) + len(model.names), bool)
        self._chains: dict[int, SolvedChain | None] = {}
        self._simulator: Simulator | None = None
        self.reduced = self._reduction(first)
        self.theories = Theories(model, self.reduced)

    def _reduction(self, first: InitialState | None) -> ReducedModel | None:
        try:
            reduced = ReducedModel(self.model, first)
            _ = reduced.u, Measures.of(reduced)  # a model shows here whether it has a reduction
        except SkerryError as error:
            self.refusal = error
            return None
        return reduced

    @cached_property
    def branching(self) -> BranchingTheory | None:
        try:
            return self.theories.branching.theory if self.reduced or self.model.types.bounded else None
        except SkerryError as error:
            self.refusal = self.refusal or error
        return None

    @cached_property
    def u(self) -> Floats | None:
        """The reproductive value of each deme, if any theory has it."""
        if self.reduced:
            return np.asarray(self.reduced.u, float)
        with suppress(SkerryError):
            return self.branching.shape.u if self.branching else None
        return None

    def z0(self, initial: InitialState) -> float:
        """Return the slow coordinate of an initial state, or NaN."""
        with suppress(SkerryError):
            if self.reduced:
                return float(self.reduced.z_of(initial))
            if self.u is not None and initial.x0 is not None:
                return min(float(self.u @ initial.x0.astype(float)), 1.0)
        return math.nan

    def in_individuals(self, initial: InitialState) -> Mixture | None:
        """Return an initial state in whole individuals; or None, with the cause in `obstacle`."""
        try:
            return individuals.of(self.model, initial, self.u, self._manifold)
        except SkerryError as error:
            self.obstacle = str(error)
        return None

    def _mutant(self, deme: int) -> Integers:
        return individuals.of_a_mutant(self.model, deme, self._manifold)

    @property
    def _manifold(self) -> SlowManifold | None:
        return self.reduced.manifold if self.reduced else None

    # Theory and the chain

    def by_theory(self, initial: InitialState, wanted: Booleans) -> BestValues:
        """Try the routes that do not simulate, until the `wanted` numbers of a `BestValues` are good enough."""
        best = BestValues(len(self.model.names))
        for route in self._routes:
            best.add(route(initial))
            if best.errors[wanted].max() < ENOUGH:
                break
        best.add(best.underflow())
        if best.of_quantities[:2][wanted[:2]].max(initial=0) > TOLERATED:
            best.add(self._by_the_chain(initial, chain.narrow_states(self.model)))
        return best

    @cached_property
    def _routes(self) -> list[Route]:
        predictors = [theory(self.theories) for theory in THEORIES]
        first = [partial(self._by, each) for each in predictors if each.is_tried_first]
        later = [partial(self._by, each) for each in predictors if not each.is_tried_first]
        by_a_quick_chain = partial(self._by_the_chain, most=chain.quick_states(self.model))
        return [self._by_a_solved_chain, *first, by_a_quick_chain, *later]

    def _by(self, predictor: Predictor, initial: InitialState) -> Candidate | None:
        try:
            return Candidate.of(predictor, predictor.estimate(initial)) if predictor.is_worth_trying else None
        except SkerryError as error:
            if not predictor.is_a_refinement:  # whose refusal says nothing of the model
                self.refusal = self.refusal or error
        return None

    def _by_a_solved_chain(self, initial: InitialState) -> Candidate | None:
        """Return the values of a chain that an earlier initial state has called for, which cost nothing more."""
        sizes = [most for most, solved in self._chains.items() if solved]
        return self._by_the_chain(initial, sizes[0]) if sizes else None

    def _by_the_chain(self, initial: InitialState, most: int) -> Candidate | None:
        mixture = self.in_individuals(initial) if most else None
        if not mixture:
            return None
        is_first = most not in self._chains
        if is_first:
            self._chains[most] = chain.solved(self.model, mixture.states[-1], most)
        solved = self._chains[most]
        parts = [solved.fate(state, with_log_Q=is_first) for state in mixture.states] if solved else [None]
        if not solved or None in parts:
            return None
        fate = mixture.mixed(list(filter(None, parts)))
        Q_mutant = self._mutants_in(solved, most) if is_first else np.full(len(self.model.names), math.nan)
        errors, of_mutants = (np.where(np.isnan(values), math.inf, 0.0) for values in (fate.logs, Q_mutant))
        return Candidate(EXACT, fate, errors, Q_mutant, of_mutants, (*mixture.notes, *solved.notes))

    def _mutants_in(self, solved: SolvedChain, most: int) -> Floats:
        """Return the Q [deme] of one mutant. A chain of reactions that holds no such state gives way to another."""
        try:
            mutants = [self._mutant(deme) for deme in range(len(self.model.names))]
        except SkerryError:
            return np.full(len(self.model.names), math.nan)
        if np.isnan(solved.Q(mutants)).all():
            solved = chain.solved(self.model, mutants[0], most) or solved
        return solved.Q(mutants)

    # The simulator

    @cached_property
    def is_endless(self) -> bool:
        """Whether both alleles invade so strongly that a polymorphism outlasts any simulation."""
        with suppress(SkerryError):
            if self.branching and self.branching.population.is_lasting:
                return min(self.branching.population.allele(name).exponent for name in "AB") > _ENDLESS
        return False

    def _sampled(self, mixture: Mixture, guide: Guide, allowed: float) -> list[SimulatedFate] | None:
        """Return a simulation for each state of the mixture."""
        if self.is_endless:
            return None
        try:
            self._simulator = self._simulator or Simulator(self.model, mixture.states[0], self._threads)
            return [self._simulator.sampled(state, guide, allowed / len(mixture.states)) for state in mixture.states]
        except SkerryError as error:
            self.obstacle = str(error)
        return None

    def simulate_initial_state(
        self, best: BestValues, initial: InitialState, wanted: Booleans, allowed: float
    ) -> float:
        """Add a simulation to the choice, if a `wanted` quantity is too uncertain. Return what it cost."""
        to_beat = np.where(wanted, best.of_quantities, 0.0)
        mixture = self.in_individuals(initial) if to_beat.max() > TOLERATED else None
        guide = Guide(best.fate(ROUGH), best.highest_Q, self.z0(initial), to_beat)
        parts = mixture and self._sampled(mixture, guide, allowed)
        if not (mixture and parts):
            return 0.0
        self.is_in_reach[: len(QUANTITIES)] = np.all([part.is_in_reach for part in parts], axis=0)
        runs = sum(part.runs for part in parts)
        if runs:
            candidate = Candidate.without_values(SIMULATED, best.demes)._replace(
                fate=mixture.mixed([part.fate for part in parts]),
                errors=mixture.standard_errors([part.fate for part in parts], [part.errors for part in parts]),
                notes=(*mixture.notes, f"the simulation has {runs:,} runs, with the fixed seed {SEED}"),
            )
            deme = self._deme_of_a_mutant(mixture)
            if deme is not None:
                alike = self.model.types.of_deme == self.model.types.of_deme[deme]
                candidate.Q_mutant[alike] = candidate.fate.Q
                candidate.errors_of_mutants[alike] = candidate.errors[0]
                self.is_in_reach[len(QUANTITIES) :][alike] = self.is_in_reach[0]
            best.add(candidate)
        return sum(part.spent for part in parts)

    def _deme_of_a_mutant(self, mixture: Mixture) -> int | None:
        """Return the deme whose mutant this state is, if it is one."""
        types, state = self.model.by_deme.types, mixture.states[-1]
        deme = int(np.argmax(types.by_node(state * types.A.counted)))
        with suppress(SkerryError):
            if len(mixture.states) == 1 and (state == self._mutant(deme)).all():
                return deme
        return None

    def simulate_mutants(self, best: BestValues, allowed: float) -> None:
        """Add a simulation of each deme's mutant that is too uncertain. What is `allowed` is divided among them."""
        nodes, errors, known = self.model.types.of_deme, best.of_mutants, best.Q_mutant(ROUGH)
        _, firsts = np.unique(nodes, return_index=True)
        uncertain = firsts[errors[firsts] > TOLERATED].tolist()
        if not 0 < len(uncertain) <= _MOST_SIMULATED_MUTANTS:
            return
        candidate, T_fixation = Candidate.without_values(SIMULATED, best.demes), best.fate(ROUGH).T_fixation
        for deme in uncertain:
            # A mutant takes no less to fix than the initial state does.
            rough = UNKNOWN_FATE._replace(Q=known[deme], T=0.0, T_fixation=T_fixation)
            guide = Guide(rough, 2 * known[deme], z0=0.0, to_beat=np.array([errors[deme], 0, 0, 0]))
            try:
                mixture = Mixture([1.0], [self._mutant(deme)], ())
            except SkerryError as error:
                self.obstacle_to_mutants = str(error)
                continue
            for simulated in self._sampled(mixture, guide, allowed / len(uncertain)) or ():
                alike = nodes == nodes[deme]
                candidate.Q_mutant[alike], candidate.errors_of_mutants[alike] = simulated.fate.Q, simulated.errors[0]
                self.is_in_reach[len(QUANTITIES) :][alike] |= simulated.is_in_reach[0]
        best.add(candidate)
