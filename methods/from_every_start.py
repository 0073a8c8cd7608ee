"""Q or T against a start that is the same in all demes, for the methods whose values are not just a diffusion's."""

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
from .predictors.auto import warnings
from .predictors.auto.choice import EXACT, SIMULATED, USELESS
from .predictors.auto.routes import Routes
from .predictors.auto.simulation import BUDGET
from .predictors.base import uniform_states
from .reduction.curved import CurvedManifold
from .stationary import slow_coordinate

_FEWEST_STEPS = 8  # from loss to fixation, for a curve
_FURTHEST = 2  # individuals of any type, by which a state may miss the curve of equilibria and still stand for it


class PredictedCurve(NamedTuple):
    """The values from the starts z0, with their relative errors. Both are NaN where a value is not given."""

    z0: Floats
    values: Floats
    errors: Floats


@targets.many_points()
def by_the_best(model: Description, quantity: str, shares: Floats, first: InitialState | None = None) -> PredictedCurve:
    """Return what the auto method gives for each start. Those that are in doubt share one budget of simulation.

    Here and below, the counts of a start `first` set any conserved totals.
    """
    starts, number = uniform_states(model, _nearly_whole(model, shares)), QUANTITIES.index(quantity)
    middle = len(starts) // 2
    routes = Routes(model, first or starts[middle])
    numbers = np.arange(len(QUANTITIES) + len(model.names))
    routes.by_theory(starts[middle], numbers < 2)  # any chain that a prediction would solve there serves all starts
    wanted = numbers == number
    choices = [routes.by_theory(given, wanted) for given in starts]
    doubtful = [k for k, choice in enumerate(choices) if choice.errors[number] > TOLERATED]
    for k in doubtful:
        routes.simulate_initial_state(choices[k], starts[k], wanted[: len(QUANTITIES)], BUDGET / len(doubtful))
    errors = np.array([choice.errors[number] for choice in choices])
    if (errors[1:-1] > USELESS).all() and len(starts) > 2:
        raise SkerryError(warnings.on_missing(routes, choices[middle], starts[middle], np.array([number])))
    z0 = [_place(routes, given, choice.sources()[number]) for given, choice in zip(starts, choices, strict=True)]
    values = [getattr(choice.fate(), quantity) for choice in choices]
    return PredictedCurve(np.array(z0), np.array(values, float), np.where(errors > USELESS, np.nan, errors))


def _nearly_whole(model: Description, shares: Floats) -> list[sp.Rational]:
    """Move each share to one that is whole in all demes, if that changes the smallest by at most half a copy."""
    exact = list(map(sp.Rational, shares.tolist()))
    if not (model.types.bounded and all(size.is_Integer for size in set(model.sizes))):
        return exact
    copies = [int(size) * model.types.ploidy for size in set(model.sizes)]
    steps = math.gcd(*copies)
    if steps * shares.max() < _FEWEST_STEPS:
        return exact
    whole = [sp.Rational(round(share * steps), steps) for share in shares.tolist()]
    return sorted(
        {new if 2 * abs(new - old) * min(copies) <= 1 else old for old, new in zip(exact, whole, strict=True)}
    )


def _place(routes: Routes, given: InitialState, source: str | None) -> float:
    """Return the z0 of a start. The chain and the simulator of reactions start from the nearest whole counts."""
    assert given.x0 is not None
    mixture = routes.whole(given) if source in (EXACT, SIMULATED) and not routes.model.types.bounded else None
    return float(initial_state.frequency_of_A(routes.model, mixture.states[0]) if mixture else given.x0[0])


def in_a_solved_chain(
    model: Description, states: Integers, n0: Integers, shares: Floats, u: Floats | None
) -> tuple[Floats, Integers]:
    """The rising z0 of the starts nearest to these shares, and their rows in `states`, the counts [state, type].

    The chain was solved for the start `n0`. Without the weights `u` of a prediction, z0 is the share of A among all
    copies.
    """
    if model.types.bounded:
        rows = _alike_in_all_demes(model, states, shares)
        z0 = initial_state.frequency_of_A(model, states[rows]) if u is None else slow_coordinate(model, u, states[rows])
    else:
        try:
            z0, rows = _along_the_curve(model, states, n0, shares, projected=u is not None)
        except SkerryError:
            rows = _with_the_same_total(model, states, n0)
            z0 = initial_state.frequency_of_A(model, states[rows])
    rising, first = np.unique(z0, return_index=True)
    return rising, rows[first]


def _alike_in_all_demes(model: Description, states: Integers, shares: Floats) -> Integers:
    """Exchangeable demes get equal counts, so each of these starts is among the states even if they are lumped.

    Where the sizes allow enough shares that are whole in every deme, only those are taken, as rounding some demes up
    and others down makes a curve ragged.
    """
    copies = initial_state.deme_sizes(model) * model.types.ploidy
    steps = int(np.gcd.reduce(copies))
    if steps >= _FEWEST_STEPS:
        shares = np.round(shares * steps) / steps
    starts = np.unique(np.floor(np.outer(shares, copies) + 0.5).astype(np.int64), axis=0)
    return np.array([_nearest(states, initial_state.state(model, n0)) for n0 in starts])


def _along_the_curve(
    model: Description, states: Integers, n0: Integers, shares: Floats, projected: bool
) -> tuple[Floats, Integers]:
    """For reactions: the states beside the curve of equilibria that has the conserved totals of `n0`.

    Whole counts lie a little off the curve. If `projected`, their z0 is where the fast flow takes them, to first order.
    """
    N = float(model.N)
    curve = CurvedManifold(model.by_deme, n0 / N)
    z0, rows = [], []
    for z in shares.tolist():
        point = curve.at(z)
        row = _nearest(states, N * point.x)
        offset, share = states[row] - N * point.x, float(initial_state.frequency_of_A(model, states[row]))
        is_reached = abs(offset).max() <= _FURTHEST  # the chain holds only what its start can reach
        if is_reached and np.isfinite(share) and row not in rows:
            z0.append(z + point.u @ offset / N if projected and 0 < share < 1 else share)
            rows.append(row)
    return np.array(z0), np.array(rows, np.int64)


def _with_the_same_total(model: Description, states: Integers, n0: Integers) -> Integers:
    """For reactions without a curve: for each number of A among as many copies as `n0` has, the state nearest to it."""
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
