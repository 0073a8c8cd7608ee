"""The default method: for each number, the best that Skerry can afford.

The routes of `routes.py` are tried from the cheapest on, until every number has an estimated error under 1%. Where
neither the exact chain nor a theory is within 3%, the individuals are simulated. A number that nothing has within 25%
is not given. The warnings say which numbers are rough or missing, why, and what would give them.
"""

import math
from typing import Self

import numpy as np

from ....model.description import Description
from ....model.entries import Integers
from ....model.errors import SkerryError, listing, quoted
from ....model.initial_state import InitialState
from ...branching.populations import LASTING_POLYMORPHISM, is_lasting
from ...diffusion.diffusions import QUANTITIES
from ...errors.measures import TOLERATED, may_be_off, on_rounding
from ..base import Estimate, Invasion, Predictor
from ..branching import invasion_of
from . import chain
from .choice import EXACT, ROUGH, SIMULATED, USELESS, BestValues
from .routes import Routes
from .simulation import BUDGET

_OF_THE_MUTANTS = 1 / 4  # of the budget: the most that is spent on the mutants of other demes than the initial state's


class Auto(Predictor):
    """The default predictor. If it `is_brief`, it warns only of Q and T, and simulates no mutants."""

    name = "auto"

    def __init__(self, routes: Routes, is_brief: bool = False) -> None:
        super().__init__(routes.theories, is_alone=True)
        self.routes, self.is_brief = routes, is_brief

    @classmethod
    def prepared(cls, model: Description, first: InitialState | None, order: int | None, digits: int | None) -> Self:
        return cls(Routes(model, first))

    def estimate(self, initial: InitialState) -> Estimate:
        routes, reduced = self.routes, self.theories.reduced
        everything = np.ones(len(QUANTITIES) + len(self.model.names), bool)
        best = routes.by_theory(initial, everything)
        spent = routes.simulate_initial_state(best, initial, everything[: len(QUANTITIES)], BUDGET)
        if not self.is_brief:
            routes.simulate_mutants(best, min(BUDGET - spent, _OF_THE_MUTANTS * BUDGET))
        if routes.refusal and not (reduced or routes.branching) and best.errors.min() > USELESS:
            raise routes.refusal
        has_mutants = self.model.types.bounded or reduced  # reactions without a slow manifold have no residents
        in_full = len(everything) if has_mutants else len(QUANTITIES)
        numbers = 2 if self.is_brief else in_full
        return self._estimate(best, initial, _on_numbers(routes, best, initial, numbers))

    def _estimate(self, best: BestValues, initial: InitialState, on_numbers: list[str]) -> Estimate:
        errors, of_mutants = np.split(
            np.log1p(np.where(best.errors <= USELESS, best.errors, math.nan)), [len(QUANTITIES)]
        )
        sources, sources_of_mutants = best.sources()[: len(QUANTITIES)], best.sources()[len(QUANTITIES) :]
        invasion, on_invasion = self._invasion()
        of_the_sources = (note for each in best.candidates if each.name in sources for note in each.notes)
        return Estimate(
            z0=self.routes.z0(initial),
            u=np.full(len(self.model.names), math.nan) if self.routes.u is None else self.routes.u,
            fate=best.fate(),
            Q_mutant=best.Q_mutant(),
            measures=self.theories.measures.with_errors(errors, of_mutants if any(sources_of_mutants) else None),
            invasion=invasion,
            sources=dict(zip(QUANTITIES, sources, strict=True)),
            sources_of_mutants=tuple(sources_of_mutants),
            notes=tuple(dict.fromkeys([*on_invasion, *of_the_sources])),
            warnings=(*on_numbers, *on_rounding(self.theories.reduced)),
        )

    def _invasion(self) -> tuple[Invasion | None, tuple[str, ...]]:
        """Return the growth rates and establishment, with their notes."""
        if not self.routes.branching:
            return None, (f"no growth rates or establishment: {self.routes.refusal}",)
        try:
            invasion = invasion_of(self.routes.branching)
        except SkerryError as error:
            return None, (f"no growth rates or establishment: {error}",)
        return invasion, invasion.notes


def _on_numbers(routes: Routes, best: BestValues, initial: InitialState, numbers: int) -> list[str]:
    """Return the warnings about the first so many numbers of the choice."""
    errors = best.errors[:numbers]
    rough, missing = np.flatnonzero((errors > TOLERATED) & (errors <= USELESS)), np.flatnonzero(errors > USELESS)
    of_mutants = missing >= len(QUANTITIES)
    groups = [missing[~of_mutants], missing[of_mutants]] if routes.obstacle_to_mutants else [missing]
    warnings = [on_missing(routes, best, initial, group) for group in filter(len, groups)]
    # Q and T have a warning each, and the other numbers one together.
    for group in filter(len, (rough[rough == 0], rough[rough == 1], rough[rough > 1])):
        worst = int(group[np.argmax(errors[group])])
        size = may_be_off(_named(routes, group), float(errors[worst]))
        warnings.append(f"{size}: no method that is affordable here is closer{_remedy(routes, best, initial, worst)}")
    return warnings


def on_missing(routes: Routes, best: BestValues, initial: InitialState, numbers: Integers) -> str:
    """Return why these numbers are not given, and what would give them."""
    first = int(numbers[0])
    reason, remedy = _reason(routes, best, first), _remedy(routes, best, initial, first)
    return f"no value for {_named(routes, numbers)}: {reason}{remedy}"


def _named(routes: Routes, numbers: Integers) -> str:
    names = [QUANTITIES[k] for k in numbers if k < len(QUANTITIES)]
    demes = [quoted(routes.model.names[k - len(QUANTITIES)]) for k in numbers if k >= len(QUANTITIES)]
    if len(demes) == len(routes.model.names):
        names.append("Q_mutant")
    elif demes:
        names.append(f"Q_mutant in {listing(demes)}")
    return ", ".join(names)


def _reason(routes: Routes, best: BestValues, number: int) -> str:
    if routes.branching and is_lasting(routes.branching.population):
        return LASTING_POLYMORPHISM
    theories = [each for each in best.candidates if each.name not in (EXACT, SIMULATED)]
    closest = min(theories, key=lambda each: float(each.all_errors[number]), default=None)
    if closest is None:
        of_theory = f"no theory applies ({routes.refusal})"
    elif routes.refusal and closest.all_errors[number] == math.inf:
        of_theory = f"no theory has an estimate of its error ({routes.refusal})"
    else:
        of_theory = f"no theory is within {USELESS:.0%} by its own estimate, as {closest.cause}"
    obstacle = routes.obstacle if number < len(QUANTITIES) else routes.obstacle_to_mutants or routes.obstacle
    if obstacle:
        return f"{of_theory}; and there is no chain or simulation, as {obstacle}"
    return f"{of_theory}; and the exact chain and a simulation are beyond the default's budget of a few seconds"


def _remedy(routes: Routes, best: BestValues, initial: InitialState, number: int) -> str:
    """Return the routes that would give this number, if any."""
    if number >= len(QUANTITIES) and routes.obstacle_to_mutants:
        return ""
    mixture, ways = routes.in_individuals(initial), []
    is_too_wide = routes.is_endless and routes.model.D > 2  # its elimination would not fit
    if mixture and chain.is_in_reach(routes.model, mixture.states[0]) and not is_too_wide:
        ways.append("exact")
    if routes.is_in_reach[number]:
        ways.append("simulate with more runs")
    if best.errors[number] > USELESS and best.candidates:
        rough = min(best.candidates, key=lambda each: float(each.all_errors[number]))
        if rough.name != SIMULATED and rough.all_errors[number] < ROUGH:
            ways.append(f"the {rough.name} method for a rough value")
        elif routes.refusal and routes.reduced and rough.all_errors[number] == math.inf:
            ways.append("the paper method for a value with no estimate")
    return "; try " + ", or ".join(ways) if ways else ""
