"""Q or T against an initial frequency that is the same in all demes, for the default method and the exact chain."""

import math
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..codegen.quadrature import targets
from ..model import initial_state
from ..model.description import Description
from ..model.entries import Floats, Integers
from ..model.errors import SkerryError
from ..model.initial_state import InitialState
from .diffusion.diffusions import QUANTITIES
from .errors.measures import TOLERATED
from .predictors.auto.auto import on_missing
from .predictors.auto.choice import EXACT, SIMULATED, USELESS
from .predictors.auto.routes import Routes
from .predictors.auto.simulation import BUDGET
from .predictors.base import uniform_states
from .reduction.curved import CurvedManifold
from .stationary import slow_coordinate

_FEWEST_STEPS = 8  # from loss to fixation, for a curve
_FURTHEST = 2  # individuals of any type, by which a state may miss the slow manifold and still stand for it


class PredictedCurve(NamedTuple):
    """The values from the frequencies z0, with their relative errors. Both are NaN where a value is not given."""

    z0: Floats
    values: Floats
    errors: Floats


@targets.many_points()
def by_the_best(
    model: Description, quantity: str, frequencies: Floats, first: InitialState | None = None
) -> PredictedCurve:
    """Return what the auto method gives from each frequency. One budget of simulation serves all that are uncertain.

    The counts of the initial state `first` set any conserved totals.
    """
    states, number = uniform_states(model, _nearly_whole(model, frequencies)), QUANTITIES.index(quantity)
    middle = len(states) // 2
    routes = Routes(model, first or states[middle])
    numbers = np.arange(len(QUANTITIES) + len(model.names))
    routes.by_theory(states[middle], numbers < 2)  # any chain that a prediction would solve there serves them all
    wanted = numbers == number
    choices = [routes.by_theory(initial, wanted) for initial in states]
    uncertain = [k for k, choice in enumerate(choices) if choice.errors[number] > TOLERATED]
    for k in uncertain:
        routes.simulate_initial_state(choices[k], states[k], wanted[: len(QUANTITIES)], BUDGET / len(uncertain))
    errors = np.array([choice.errors[number] for choice in choices])
    if (errors[1:-1] > USELESS).all() and len(states) > 2:
        raise SkerryError(on_missing(routes, choices[middle], states[middle], np.array([number])))
    z0 = [
        _frequency_of(routes, initial, choice.sources()[number])
        for initial, choice in zip(states, choices, strict=True)
    ]
    values = [getattr(choice.fate(), quantity) for choice in choices]
    return PredictedCurve(np.array(z0), np.array(values, float), np.where(errors > USELESS, np.nan, errors))


def _nearly_whole(model: Description, frequencies: Floats) -> list[sp.Rational]:
    """Move each frequency to one that is whole in all demes, if that changes the smallest by at most half a copy."""
    exact = list(map(sp.Rational, frequencies.tolist()))
    if not (model.types.bounded and all(size.is_Integer for size in set(model.sizes))):
        return exact
    copies = [int(size) * model.types.ploidy for size in set(model.sizes)]
    steps = math.gcd(*copies)
    if steps * frequencies.max() < _FEWEST_STEPS:
        return exact
    rounded = [sp.Rational(round(frequency * steps), steps) for frequency in frequencies.tolist()]
    return sorted(
        {new if 2 * abs(new - old) * min(copies) <= 1 else old for old, new in zip(exact, rounded, strict=True)}
    )


def _frequency_of(routes: Routes, initial: InitialState, source: str | None) -> float:
    """Return the z0 of an initial state. The chain and the simulator of reactions take the nearest whole counts."""
    assert initial.x0 is not None
    mixture = (
        routes.in_individuals(initial) if source in (EXACT, SIMULATED) and not routes.model.types.bounded else None
    )
    return float(initial_state.frequency_of_A(routes.model, mixture.states[0]) if mixture else initial.x0[0])


def in_a_solved_chain(
    model: Description, states: Integers, n0: Integers, frequencies: Floats, u: Floats | None
) -> tuple[Floats, Integers]:
    """Return the rising z0 of the states nearest to these frequencies, and their rows in `states` [state, type].

    The chain was solved from the counts `n0`. Without the reproductive values `u` of a prediction, z0 is the frequency
    of A among all copies.
    """
    if model.types.bounded:
        rows = _alike_in_all_demes(model, states, frequencies)
        z0 = initial_state.frequency_of_A(model, states[rows]) if u is None else slow_coordinate(model, u, states[rows])
    else:
        try:
            z0, rows = _along_the_manifold(model, states, n0, frequencies, projected=u is not None)
        except SkerryError:
            rows = _with_the_same_total(model, states, n0)
            z0 = initial_state.frequency_of_A(model, states[rows])
    rising, first = np.unique(z0, return_index=True)
    return rising, rows[first]


def _alike_in_all_demes(model: Description, states: Integers, frequencies: Floats) -> Integers:
    """Return the rows of the states that have nearly these frequencies in every deme.

    Exchangeable demes get equal counts, so each is among the states even if they are lumped. Where the sizes allow
    enough frequencies that are whole in every deme, only those are taken, as rounding some demes up and others down
    makes a plot ragged.
    """
    copies = initial_state.deme_sizes(model) * model.types.ploidy
    steps = int(np.gcd.reduce(copies))
    if steps >= _FEWEST_STEPS:
        frequencies = np.round(frequencies * steps) / steps
    counts = np.unique(np.floor(np.outer(frequencies, copies) + 0.5).astype(np.int64), axis=0)
    return np.array([_nearest(states, initial_state.type_counts(model, n0)) for n0 in counts])


def _along_the_manifold(
    model: Description, states: Integers, n0: Integers, frequencies: Floats, projected: bool
) -> tuple[Floats, Integers]:
    """Return the z0 and the rows of the states of reactions beside the slow manifold with the totals of `n0`.

    Whole counts lie a little off the manifold. If `projected`, their z0 is where the fast flow takes them, to first
    order.
    """
    N = float(model.N)
    manifold = CurvedManifold(model.by_deme, n0 / N)
    z0, rows = [], []
    for z in frequencies.tolist():
        point = manifold.at(z)
        row = _nearest(states, N * point.x)
        offset, frequency = states[row] - N * point.x, float(initial_state.frequency_of_A(model, states[row]))
        is_reached = abs(offset).max() <= _FURTHEST  # the chain holds only what n0 can reach
        if is_reached and np.isfinite(frequency) and row not in rows:
            z0.append(z + point.u @ offset / N if projected and 0 < frequency < 1 else frequency)
            rows.append(row)
    return np.array(z0), np.array(rows, np.int64)


def _with_the_same_total(model: Description, states: Integers, n0: Integers) -> Integers:
    """Return the row of the state nearest to `n0`, for each number of A among as many copies as that has.

    This serves reactions without a slow manifold.
    """
    of_A, of_B = initial_state.gene_copies(model, states)
    rows = np.flatnonzero((of_A + of_B == sum(initial_state.gene_copies(model, n0))) & (of_A + of_B > 0))
    nearest_first = rows[np.argsort(_squared_distances(states[rows], n0), kind="stable")]
    _, first = np.unique(of_A[nearest_first], return_index=True)
    return nearest_first[first]


def _nearest(states: Integers, counts: Floats | Integers) -> int:
    return int(np.argmin(_squared_distances(states, counts)))


def _squared_distances(states: Integers, counts: Floats | Integers) -> Floats:
    distances = np.zeros(len(states))
    for column, count in zip(states.T, counts.tolist(), strict=True):
        distances += (column - float(count)) ** 2
    return distances
