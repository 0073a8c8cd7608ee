"""The exact chain as a method of prediction, where it takes about a second."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..model import start
from ..model.description import Description
from ..model.entries import Floats, Integers
from ..model.errors import SkerryError
from ..model.start import Start
from ..numeric.chain import choice, solution
from ..numeric.chain.chain import Chain
from ..numeric.chain.choice import Demand
from ..numeric.chain.solution import Solution
from . import advice
from .curve import starts
from .diffusions import Fixation
from .estimate import Estimate
from .reduction.validity import Measures

_MOST_STATES = 60_000
_MOST_STATES_OF_GENERATIONS = 2_500
_MOST_COUNTS = 400_000  # states times types
_LEEWAY = math.log(200)  # by which the rough count of states may be too large, as where totals are conserved


class Solved(NamedTuple):
    """The chain of reactions holds only the states that its start can reach, and so need not have every mutant."""

    estimate: Estimate
    chain: Chain
    found: Solution
    has_mutants: bool

    def at(self, quantity: str, n0: Integers) -> float:
        """From another start of bounded demes."""
        state = start.state(self.estimate.model, n0)
        return float(getattr(self.found.every, quantity)[self.chain.index(state)])


def solved(model: Description, given: Start) -> Solved | None:
    """None if the chain is too large, or if the start is not one of whole individuals."""
    most = _MOST_STATES_OF_GENERATIONS if model.counts_generations else _MOST_STATES
    most = min(most, _MOST_COUNTS // (int(model.D) * model.types.per_node))
    if not most or advice.log_of_states(model) > math.log(most) + _LEEWAY:
        return None
    with suppress(SkerryError):
        n0, was_rounded = starts.counts(model, given)
        if not was_rounded or (given.mutant_in is not None):
            return _solved(model, start.state(model, n0), most)
    return None


def _solved(model: Description, state: Integers, most: int) -> Solved | None:
    def solve(chain: Chain) -> Solution:
        return solution.in_doubles(chain, chain.index(state), False)

    def values(chain: Chain, found: Solution) -> list[float | None]:
        chosen = (getattr(found.every, key)[chain.index(state)] for key in ("Q", "T", "T_fixation", "T_loss"))
        return [None if value is np.ma.masked else float(value) for value in chosen]

    if model.types.bounded and choice.bounded(model).count > most:
        return None
    chain, found, notes = choice.solved(model, state, Demand(most=most), solve, values)
    Q, T, T_fixation, T_loss = values(chain, found)
    assert Q is not None
    assert T is not None
    log_Q = math.nan if found.log_Q is None else float(found.log_Q)
    unknown = np.full(len(model.names), math.nan)
    estimate = Estimate(
        model=model,
        order=None,
        reduced=None,
        diffusion=None,
        z0=math.nan,
        u=unknown,
        fixation=Fixation(Q, log_Q, T, math.log(T) if T else -math.inf, T_fixation, T_loss),
        Q_mutant=_of_mutants(model, chain, found) if model.types.bounded else unknown,
        measures=Measures(False, None, None, None, 0.0, 0.0),
        notes=notes,
        warnings=found.warnings,
    )
    return Solved(estimate, chain, found, model.types.bounded)


def _of_mutants(model: Description, chain: Chain, found: Solution) -> Floats:
    mutants = model.types.mutant_size * np.eye(len(model.names), dtype=np.int64)
    return np.array([found.every.Q[chain.index(start.state(model, n0))] for n0 in mutants])
