"""The warnings of the auto method: which numbers are rough or missing, why, and what would give them."""

import math

import numpy as np

from ....model.entries import Integers
from ....model.errors import listing, quoted
from ....model.initial_state import InitialState
from ...branching.populations import LASTING_POLYMORPHISM, is_lasting
from ...diffusion.diffusions import QUANTITIES
from ...errors.measures import TOLERATED, may_be_off
from . import chain
from .choice import EXACT, ROUGH, SIMULATED, USELESS, BestValues
from .routes import Routes


def on_numbers(routes: Routes, best: BestValues, initial: InitialState, numbers: int) -> list[str]:
    """Return the warnings about the first so many numbers of the choice."""
    errors = best.errors[:numbers]
    rough, missing = np.flatnonzero((errors > TOLERATED) & (errors <= USELESS)), np.flatnonzero(errors > USELESS)
    of_mutants = missing >= len(QUANTITIES)
    groups = [missing[~of_mutants], missing[of_mutants]] if routes.obstacle_to_mutants else [missing]
    found = [on_missing(routes, best, initial, group) for group in filter(len, groups)]
    # Q and T have a warning each, and the other numbers one together.
    for group in filter(len, (rough[rough == 0], rough[rough == 1], rough[rough > 1])):
        worst = int(group[np.argmax(errors[group])])
        doubt = may_be_off(_named(routes, group), float(errors[worst]))
        found.append(f"{doubt}: no method that is affordable here is closer{_remedy(routes, best, initial, worst)}")
    return found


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
    mixture, ways = routes.whole(initial), []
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
