"""Warnings about estimated errors, with a remedy that works for the model at hand."""

import math
from collections.abc import Sequence

from scipy.special import betaln

from ..model import entries
from ..model.description import Description
from .diffusions import Fixation
from .reduction.validity import TOLERATED, Measures

_MOST_STATES = 3_000_000
_MOST_STATES_OF_GENERATIONS = 6_000
_MOST_EVENTS = 1e11  # in a simulation: a few hours on one core
_FIXING_RUNS = 100  # that a simulation needs to be of any use


def warnings(
    model: Description, measures: Measures, fixation: Fixation, cause: str, others: Sequence[str]
) -> list[str]:
    """For each estimated error that is too large. `others` are the methods to name before any other verb."""
    found = []
    for name, error in (("Q", measures.Q_error), ("T", measures.T_error)):
        if error is None:
            found.append(f"{name} has no error estimate for this model{remedy(model, fixation, others)}")
        elif error > TOLERATED:
            size = f"about {error:.0%}" if error < 1 else "a factor of two or more"
            found.append(f"{name} may be off by {size}: {cause}{remedy(model, fixation, others)}")
    return found


def remedy(model: Description, fixation: Fixation, others: Sequence[str]) -> str:
    routes = [f"--method {name}" for name in others] + verbs_in_reach(model, fixation)
    if not routes:
        return "; the chain and a simulation are out of reach here"
    return "; try " + " or ".join(filter(None, [", ".join(routes[:-1]), routes[-1]]))


def verbs_in_reach(model: Description, fixation: Fixation) -> list[str]:
    """Those of `exact` and `simulate` that would finish. Both need whole numbers of individuals."""
    sizes = entries.floats(model.types.of_nodes(model.types.beta)) * float(model.N)
    if model.types.bounded and abs(sizes - sizes.round()).max() > 1e-9:
        return []
    most = _MOST_STATES_OF_GENERATIONS if model.counts_generations else _MOST_STATES
    verbs = ["exact"] if log_of_states(model) <= math.log(most) else []
    if _events(model, fixation) <= _MOST_EVENTS:
        verbs.append("simulate")
    return verbs


def log_of_states(model: Description) -> float:
    """Of the exact chain, roughly: with the demes of a class as one, and reactions up to twice their meant size."""
    types = model.types
    kinds, total = types.per_node, 0.0
    sizes = entries.floats(types.of_nodes(types.beta)) * float(model.N) * (1 if types.bounded else 2)
    is_lumped = types.bounded and not (model.counts_generations or types.torus)
    for size, demes in zip(sizes[:200].tolist(), types.of_nodes(types.demes(entries.floats)).tolist(), strict=False):
        own = _log_of_choices(size, kinds)
        total += _log_of_choices(math.exp(own) - 1, demes) if is_lumped else demes * own
    return total if model.D <= 200 else math.inf


def _log_of_choices(n: float, k: float) -> float:
    """Of the binomial coefficient of n + k and k."""
    return -math.log(n + k + 1) - float(betaln(n + 1, k + 1))


def _events(model: Description, fixation: Fixation) -> float:
    """Births, or draws of a deme. The rates of reactions are taken to be of order 1 for each individual."""
    runs = _FIXING_RUNS * math.exp(min(-float(fixation.log_Q), 600))
    per_time = 1.0
    if model.per_head:
        per_time = float(model.D) * (1 if model.counts_generations else float(model.N))
    events = runs * per_time * math.exp(min(float(fixation.log_T), 600))
    return math.inf if math.isnan(events) else events
