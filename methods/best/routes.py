"""The routes to a prediction for one model, from the cheapest to the dearest. What all starts share is kept."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...codegen.jit.threads import checked_threads
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Booleans, Floats, Integers
from ...model.errors import SkerryError
from ...model.initial_state import InitialState
from .. import branching, paper, refined, unexpanded
from ..curve.equilibria import Equilibria
from ..curve.reduced import OnCurve
from ..diffusions import NO_FIXATION, QUANTITIES
from ..estimate import Estimate, measures_of, reduction, start_of
from ..rare.theory import Theory
from ..reduction import validity
from ..reduction.reduced import Reduced
from ..reduction.validity import TOLERATED
from . import chain, individuals
from .chain import Solved
from .choice import EXACT, ROUGH, SIMULATED, Candidate, Choice
from .individuals import Mixture
from .simulation import SEED, Guide, Sampled, Simulator

ENOUGH = 0.01  # a relative error below which no dearer route is tried

_MOST_REFINED = 150  # demes
_MOST_DIPLOID_CLASSES = 3
_MOST_SIMULATED_MUTANTS = 64  # demes or classes
_ENDLESS = 25  # where the exponent of each allele is above this, no run of a polymorphism ends


class Routes:
    """`first` is a start, whose counts set any conserved totals.

    Attributes:
        refusal: Why the model has no reduction, or no branching process, if it has none.
        obstacle: Why it could not be simulated, if it was not.
        obstacle_to_mutants: Why a deme has no start with one mutant, if it has none.
        is_in_reach: For each number of a `Choice`: whether a longer simulation would give it, after one was tried.
    """

    def __init__(self, model: Description, first: InitialState, threads: int | None = None) -> None:
        self.model, self._first, self._threads = model, first, checked_threads(threads)
        self.refusal: SkerryError | None = None
        self.obstacle: str | None = None
        self.obstacle_to_mutants: str | None = None
        self.is_in_reach: Booleans = np.zeros(len(QUANTITIES) + len(model.names), bool)
        self._chains: dict[int, Solved | None] = {}
        self._simulator: Simulator | None = None

    # What the theories share

    @cached_property
    def reduced(self) -> Reduced | OnCurve | None:
        try:
            reduced = reduction(self.model, self._first)
            _ = reduced.u, measures_of(reduced)  # a model shows here whether it has a reduction
        except SkerryError as error:
            self.refusal = error
            return None
        return reduced

    @cached_property
    def theory(self) -> Theory | None:
        if not (self.reduced or self.model.types.bounded):
            return None
        try:
            return branching.theory_with(self.model, self.reduced)
        except SkerryError as error:
            self.refusal = self.refusal or error
        return None

    @cached_property
    def u(self) -> Floats | None:
        """[deme]: the reproductive values."""
        if self.reduced:
            return np.asarray(self.reduced.u, float)
        with suppress(SkerryError):
            return self.theory.shape.u if self.theory else None
        return None

    def z0(self, given: InitialState) -> float:
        """Return the slow coordinate of a start, or NaN."""
        with suppress(SkerryError):
            if self.reduced:
                return float(start_of(self.reduced, given))
            if self.u is not None and given.x0 is not None:
                return min(float(self.u @ given.x0.astype(float)), 1.0)
        return math.nan

    def whole(self, given: InitialState) -> Mixture | None:
        try:
            return individuals.of(self.model, given, self.u, self._curve)
        except SkerryError as error:
            self.obstacle = str(error)
        return None

    def _mutant(self, deme: int) -> Integers:
        return individuals.of_a_mutant(self.model, deme, self._curve)

    @property
    def _curve(self) -> Equilibria | None:
        """The equilibria of reactions, with the conserved totals of the first start."""
        return self.reduced.curve if isinstance(self.reduced, OnCurve) else None

    # Theory and the chain

    def by_theory(self, given: InitialState, wanted: Booleans) -> Choice:
        """Try the routes that do not simulate, until the `wanted` numbers of a `Choice` are good enough."""
        choice = Choice(len(self.model.names))
        is_mild = validity.is_mild(measures_of(self.reduced)) or self.model.D == 1
        reductions = [self._by_the_paper, self._by_own_rates]
        others = [self._by_a_quick_chain, self._by_branching]
        in_turn = reductions + others if is_mild else others + reductions
        for route in [self._by_a_solved_chain, *in_turn, self._by_refining]:
            choice.add(route(given))
            if choice.errors[wanted].max() < ENOUGH:
                break
        choice.add(choice.underflow())
        if choice.of_the_start[:2][wanted[:2]].max(initial=0) > TOLERATED:
            choice.add(self._by_the_chain(given, chain.narrow_states(self.model)))
        return choice

    def _tried(self, name: str, estimate: Callable[[], Estimate]) -> Candidate | None:
        try:
            return Candidate.of(name, estimate())
        except SkerryError as error:
            self.refusal = self.refusal or error
        return None

    def _by_the_paper(self, given: InitialState) -> Candidate | None:
        reduced = self.reduced
        return self._tried("paper", lambda: paper.of(reduced, given, theory=None)) if reduced else None

    def _by_own_rates(self, given: InitialState) -> Candidate | None:
        """Under constant selection among several demes, the other methods know more."""
        reduced = self.reduced
        if not reduced or (self.model.D > 1 and not unexpanded.is_needed(reduced)):
            return None
        return self._tried("unexpanded", lambda: unexpanded.of(reduced, given))

    def _by_branching(self, given: InitialState) -> Candidate | None:
        theory = self.theory
        return self._tried("branching", lambda: branching.without_invasion(theory, given)) if theory else None

    def _by_refining(self, given: InitialState) -> Candidate | None:
        reduced, types = self.reduced, self.model.types
        if types.local_names:
            is_quick = refined.takes_diploids(self.model) and len(types.names) <= _MOST_DIPLOID_CLASSES
        else:
            is_quick = self.model.D <= _MOST_REFINED
        with suppress(SkerryError):
            if reduced and is_quick:
                return Candidate.of("refined", refined.of(reduced, given, None, self.theory))
        return None

    def _by_a_solved_chain(self, given: InitialState) -> Candidate | None:
        """One that an earlier start has called for costs nothing more."""
        sizes = [most for most, solved in self._chains.items() if solved]
        return self._by_the_chain(given, sizes[0]) if sizes else None

    def _by_a_quick_chain(self, given: InitialState) -> Candidate | None:
        return self._by_the_chain(given, chain.quick_states(self.model))

    def _by_the_chain(self, given: InitialState, most: int) -> Candidate | None:
        mixture = self.whole(given) if most else None
        if not mixture:
            return None
        is_first = most not in self._chains
        if is_first:
            self._chains[most] = chain.solved(self.model, mixture.states[-1], most)
        solved = self._chains[most]
        parts = [solved.fixation(state, with_log_Q=is_first) for state in mixture.states] if solved else [None]
        if not solved or None in parts:
            return None
        fixation = mixture.mixed(list(filter(None, parts)))
        Q_mutant = self._mutants_in(solved, most) if is_first else np.full(len(self.model.names), math.nan)
        errors, of_mutants = (
            np.where(np.isnan(values), math.inf, 0.0) for values in (np.array(fixation.logs), Q_mutant)
        )
        return Candidate(EXACT, fixation, errors, Q_mutant, of_mutants, (*mixture.notes, *solved.notes))

    def _mutants_in(self, solved: Solved, most: int) -> Floats:
        """A start of reactions may not reach a mutant's, which then needs a chain of its own."""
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
            if self.theory and self.theory.population.is_lasting:
                return min(self.theory.population.allele(name).exponent for name in "AB") > _ENDLESS
        return False

    def _sampled(self, mixture: Mixture, guide: Guide, allowed: float) -> list[Sampled] | None:
        """Return a simulation for each start of the mixture."""
        if self.is_endless:
            return None
        try:
            self._simulator = self._simulator or Simulator(self.model, mixture.states[0], self._threads)
            return [self._simulator.sampled(state, guide, allowed / len(mixture.states)) for state in mixture.states]
        except SkerryError as error:
            self.obstacle = str(error)
        return None

    def simulate_the_start(self, choice: Choice, given: InitialState, wanted: Booleans, allowed: float) -> float:
        """Add a simulation to the choice, if a `wanted` quantity is in doubt. Return what it cost."""
        to_beat = np.where(wanted, choice.of_the_start, 0.0)
        mixture = self.whole(given) if to_beat.max() > TOLERATED else None
        guide = Guide(choice.fixation(ROUGH), choice.highest_Q, self.z0(given), to_beat)
        parts = mixture and self._sampled(mixture, guide, allowed)
        if not (mixture and parts):
            return 0.0
        self.is_in_reach[: len(QUANTITIES)] = np.all([part.is_in_reach for part in parts], axis=0)
        runs = sum(part.runs for part in parts)
        if runs:
            candidate = Candidate.without_values(SIMULATED, choice.demes)._replace(
                fixation=mixture.mixed([part.fixation for part in parts]),
                errors=mixture.standard_errors([part.fixation for part in parts], [part.errors for part in parts]),
                notes=(*mixture.notes, f"the simulation has {runs:,} runs, with the fixed seed {SEED}"),
            )
            deme = self._deme_of_a_mutant(mixture)
            if deme is not None:
                alike = self.model.types.of_deme == self.model.types.of_deme[deme]
                candidate.Q_mutant[alike] = candidate.fixation.Q
                candidate.errors_of_mutants[alike] = candidate.errors[0]
                self.is_in_reach[len(QUANTITIES) :][alike] = self.is_in_reach[0]
            choice.add(candidate)
        return sum(part.spent for part in parts)

    def _deme_of_a_mutant(self, mixture: Mixture) -> int | None:
        """Return the deme whose mutant this start is, if it is one."""
        types, state = self.model.by_deme.types, mixture.states[-1]
        deme = int(np.argmax(types.by_node(state * types.A.counted)))
        with suppress(SkerryError):
            if len(mixture.states) == 1 and (state == self._mutant(deme)).all():
                return deme
        return None

    def simulate_mutants(self, choice: Choice, allowed: float) -> None:
        """Add a simulation of each deme's mutant that is in doubt. They share what is `allowed`."""
        nodes, errors, known = self.model.types.of_deme, choice.of_mutants, choice.Q_mutant(ROUGH)
        _, firsts = np.unique(nodes, return_index=True)
        doubtful = firsts[errors[firsts] > TOLERATED].tolist()
        if not 0 < len(doubtful) <= _MOST_SIMULATED_MUTANTS:
            return
        candidate, T_fixation = Candidate.without_values(SIMULATED, choice.demes), choice.fixation(ROUGH).T_fixation
        for deme in doubtful:
            # A mutant takes no less to fix than the start does.
            rough = NO_FIXATION._replace(Q=known[deme], T=0.0, T_fixation=T_fixation)
            guide = Guide(rough, 2 * known[deme], z0=0.0, to_beat=np.array([errors[deme], 0, 0, 0]))
            try:
                mixture = Mixture([1.0], [self._mutant(deme)], ())
            except SkerryError as error:
                self.obstacle_to_mutants = str(error)
                continue
            for found in self._sampled(mixture, guide, allowed / len(doubtful)) or ():
                alike = nodes == nodes[deme]
                candidate.Q_mutant[alike], candidate.errors_of_mutants[alike] = found.fixation.Q, found.errors[0]
                self.is_in_reach[len(QUANTITIES) :][alike] |= found.is_in_reach[0]
        choice.add(candidate)
