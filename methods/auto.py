"""The default method: for each number, the best that Skerry can afford.

The routes of `best/routes.py` are tried from the cheapest on, until every number has an estimated error under 1%.
Where neither the exact chain nor a theory is within 3%, the individuals are simulated. A number that nothing has within
25% is not given.
"""

import math

import numpy as np

from ..model.description import Description
from ..model.errors import SkerryError
from ..model.initial_state import InitialState
from . import branching
from .best import doubts
from .best.choice import USELESS, Choice
from .best.routes import Routes
from .best.simulation import BUDGET
from .diffusions import QUANTITIES
from .estimate import Estimate, Invasion, common_notes, common_warnings, measures_of
from .reduction import validity

ORDERS = range(0)

_OF_THE_MUTANTS = 1 / 4  # of the budget: the most that is spent on the mutants of other demes than the start's


def estimate(
    model: Description,
    given: InitialState,
    order: int | None = None,
    digits: int | None = None,
    *,
    is_brief: bool = False,
    threads: int | None = None,
) -> Estimate:
    """Return the best values. A brief estimate has the same Q and T, warns only of those, and simulates no mutants."""
    routes, everything = Routes(model, given, threads), np.ones(len(QUANTITIES) + len(model.names), bool)
    choice = routes.by_theory(given, everything)
    spent = routes.simulate_the_start(choice, given, everything[: len(QUANTITIES)], BUDGET)
    if not is_brief:
        routes.simulate_mutants(choice, min(BUDGET - spent, _OF_THE_MUTANTS * BUDGET))
    if routes.refusal and not (routes.reduced or routes.theory) and choice.errors.min() > USELESS:
        raise routes.refusal
    has_mutants = model.types.bounded or routes.reduced  # reactions without a slow manifold have no residents
    numbers = len(everything) if has_mutants else len(QUANTITIES)
    warnings = doubts.warnings(routes, choice, given, 2 if is_brief else numbers)
    return _estimate(routes, choice, given, warnings)


def _estimate(routes: Routes, choice: Choice, given: InitialState, warnings: list[str]) -> Estimate:
    model, reduced, fixation = routes.model, routes.reduced, choice.fixation()
    u = np.full(len(model.names), math.nan) if routes.u is None else routes.u
    errors = np.log1p(np.where(choice.errors <= USELESS, choice.errors, math.nan))
    sources, (invasion, on_invasion) = choice.sources(), _invasion(routes)
    of_mutants = sources[len(QUANTITIES) :]
    used = (each for each in choice.candidates if each.name in sources[: len(QUANTITIES)])
    notes = [*on_invasion, *(note for each in used for note in each.notes), *common_notes(model, u, fixation)]
    return Estimate(
        model=model,
        order=None,
        reduced=reduced,
        diffusion=None,
        z0=routes.z0(given),
        u=u,
        fixation=fixation,
        Q_mutant=choice.Q_mutant(),
        invasion=invasion,
        sources=dict(zip(QUANTITIES, sources, strict=False)),
        sources_of_mutants=tuple(of_mutants),
        measures=measures_of(reduced).with_errors(
            errors[: len(QUANTITIES)], errors[len(QUANTITIES) :] if any(of_mutants) else None
        ),
        notes=tuple(dict.fromkeys(notes)),
        warnings=(*warnings, *(validity.on_rounding(reduced) if reduced else ()), *common_warnings(model, fixation)),
    )


def _invasion(routes: Routes) -> tuple[Invasion | None, list[str]]:
    """Return the growth rates and establishment, with their notes."""
    if not routes.theory:
        return None, [f"no growth rates or establishment: {routes.refusal}"]
    try:
        invasion = branching.invasion_of(routes.theory)
        return invasion, branching.notes_on(routes.theory, invasion)
    except SkerryError as error:
        return None, [f"no growth rates or establishment: {error}"]
