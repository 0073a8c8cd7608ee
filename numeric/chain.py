"""The exact finite Markov chain: fixation from every state at once, and the stationary distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from ..model.entries import Entries, Floats
from ..model.errors import SkerryError
from .arithmetic import DOUBLES, Arithmetic
from .elimination import Elimination, Rates, levels, pattern
from .solver import Generator, Solver
from .states import States, TooManyStates

MAX_WIDTH = 250  # states in a cross-section, for anything but doubles


@dataclass(frozen=True)
class Absorption:
    """For each state: the chances that A fixes and is lost, and the mean time counted only over each outcome."""

    fixation: Entries
    loss: Entries
    fixation_time: Entries
    loss_time: Entries
    solve: Callable[[Entries], Entries]  # the time integral of a function of the inner states


def absorption(states: States, arithmetic: Arithmetic = DOUBLES) -> Absorption:
    states.require(arithmetic)
    rows, columns, values = states.rates(arithmetic)
    last = states.count - 1
    _require_absorption(rows, columns, states.count)
    zero, one = arithmetic.array(np.arange(2))
    exits = []
    for end in (last, 0):
        exits.append(np.full(last - 1, zero))
        np.add.at(exits[-1], rows[columns == end] - 1, values[columns == end])
    inner = (columns != 0) & (columns != last)
    rates = Rates(rows[inner] - 1, columns[inner] - 1, values[inner])
    del rows, columns, values
    solver: Any
    if arithmetic is DOUBLES:
        solver = Solver(_matrix(rates, last - 1), exits[0] + exits[1])
    else:
        if (width := np.bincount(levels(pattern(rates, last - 1))).max()) > MAX_WIDTH:
            raise TooManyStates(
                f"the exact chain has {states.count:,} states, {width:,} across, and the limit {arithmetic.name} is "
                f"{MAX_WIDTH} across; use double precision, or smaller demes"
            )
        solver = Elimination(rates, exits[0] + exits[1])
    fixation = solver.solve(exits[0])
    loss = solver.solve(exits[1], guess=1 - fixation) if arithmetic is DOUBLES else solver.solve(exits[1])
    parts = (
        (zero, fixation, one),
        (one, loss, zero),
        (zero, solver.solve(fixation), zero),
        (zero, solver.solve(loss), zero),
    )
    Q, lost, fixation_time, loss_time = (np.concatenate([[first], middle, [end]]) for first, middle, end in parts)
    return Absorption(Q, lost, fixation_time, loss_time, solver.solve)


def stationary(states: States) -> Floats:
    """The long-run chance of each state."""
    states.require(DOUBLES)
    rates = states.rates(DOUBLES)
    matrix = _matrix(rates, states.count)
    count, label = connected_components(matrix, connection="strong")
    closed = np.setdiff1d(np.arange(count), label[rates.rows][label[rates.rows] != label[rates.columns]])
    if len(closed) > 1:
        raise SkerryError("this process has no single stationary distribution; add mutation in both directions")
    return Generator(matrix, np.flatnonzero(label == closed[0])).stationary


def _matrix(rates: Rates, size: int) -> Any:
    return csr_array((rates.values, (rates.rows, rates.columns)), shape=(size, size))


def _require_absorption(rows: Any, columns: Any, size: int) -> None:
    if np.isin(rows, (0, size - 1)).any():
        raise SkerryError(
            "this process leaves the states where one allele is fixed, so there is no fixation; check its rates"
        )
    backward = _matrix(Rates(columns, rows, np.ones(len(rows))), size)
    if not np.isfinite(dijkstra(backward, indices=[0, size - 1], unweighted=True, min_only=True)).all():
        raise SkerryError("from some states of this process neither allele can ever fix; check its rates")
