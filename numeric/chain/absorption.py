"""The exact finite Markov chain: fixation from every state at once, and the stationary distribution.

With A as in `solver`, the chance h of an outcome solves A h = (the rates into it), and the mean time counted only
over that outcome solves A t = h. The time given the outcome is t/h.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ...model.entries import Booleans, Entries, Floats, Integers
from ...model.errors import SkerryError
from ..elimination import Elimination, Rates, levels, pattern, reaching, steps_to
from ..solver import TINY, Generator, Solver
from .arithmetic import DOUBLES, Arithmetic
from .rates import NO_FIXATION
from .states import States, TooManyStates

MAX_WIDTH = 250  # states in a cross-section, for anything but doubles
_HIGHEST_FLOOR = 1e-10  # for the chances that a solve in doubles gets right with their times
MAX_RESCALED = 10_000_000  # states solved again, in all, to reach the start's chance below the range of doubles
_MAX_RESCALED_ELSEWHERE = 200_000  # the same, once only other states' chances are left


class Overflow(SkerryError):
    """The times of a chain are too long for doubles."""


@dataclass(frozen=True)
class Outcome:
    """Fixation or loss. For each state its chance, and the mean time counted only over it, both over 2**exponent.

    The exponent is 0 unless the chance is too small for a double. Where it is `out_of_reach`, both values are right
    only beside those of likelier states, so their ratio and their logarithms mean nothing.
    """

    chance: Entries
    time: Entries
    exponent: Integers
    out_of_reach: Booleans


@dataclass(frozen=True)
class Absorption:
    """`solve` gives, from each inner state, the time integral of a function of the inner states."""

    fixation: Outcome
    loss: Outcome
    solve: Callable[[Entries], Entries]


def absorption(states: States, start: int, arithmetic: Arithmetic = DOUBLES) -> Absorption:
    """Fixation and loss from every state. `start` is the state that matters most."""
    states.require(arithmetic)
    rates, to_fixation, to_loss = _inner_chain(states, arithmetic)
    inner = states.inner
    if arithmetic is DOUBLES:
        solver = Solver(_matrix(rates, len(to_loss)), to_fixation + to_loss)
        inner_start = int(np.count_nonzero(inner[:start])) if inner[start] else None
        found = _in_doubles(solver, to_fixation, to_loss, inner_start)
    else:
        found = _by_elimination(rates, to_fixation, to_loss, arithmetic)
    zero, one = arithmetic.array(np.arange(2))

    def with_ends(outcome: Outcome, reached: Booleans) -> Outcome:
        chance = _on_all_states(outcome.chance, inner, zero)
        chance[reached] = one
        return Outcome(
            chance=chance,
            time=_on_all_states(outcome.time, inner, zero),
            exponent=_on_all_states(outcome.exponent, inner, 0),
            out_of_reach=_on_all_states(outcome.out_of_reach, inner, False),
        )

    return Absorption(with_ends(found.fixation, states.fixed), with_ends(found.loss, states.lost), found.solve)


def _inner_chain(states: States, arithmetic: Arithmetic) -> tuple[Rates, Entries, Entries]:
    """The rates among the inner states, in their own numbering, and from each to fixation and to loss."""
    rates = states.rates(arithmetic)
    _require_absorption(rates, ~states.inner)
    place = np.cumsum(states.inner, dtype=np.int32) - 1
    (zero,) = arithmetic.array(np.arange(1))

    def into(ends: Booleans) -> Entries:
        exits, ending = np.full(place[-1] + 1, zero), ends[rates.columns]
        np.add.at(exits, place[rates.rows[ending]], rates.values[ending])
        return exits

    staying = states.inner[rates.columns]
    among = Rates(place[rates.rows[staying]], place[rates.columns[staying]], rates.values[staying])
    return among, into(states.fixed), into(states.lost)


def _on_all_states(values: Entries, inner: Booleans, at_the_ends: object) -> Entries:
    result = np.full(len(inner), at_the_ends, values.dtype)
    result[inner] = values
    return result


def _by_elimination(rates: Rates, to_fixation: Entries, to_loss: Entries, arithmetic: Arithmetic) -> Absorption:
    """On the inner states, in numbers that neither underflow nor overflow."""
    size = len(to_loss)
    width = np.bincount(levels(pattern(rates, size))).max()
    if width > MAX_WIDTH:
        raise TooManyStates(
            f"the exact chain has {size + 2:,} states, {width:,} across, and the limit {arithmetic.name} is "
            f"{MAX_WIDTH} across; use double precision, or smaller demes"
        )
    solve = Elimination(rates, to_fixation + to_loss).solve
    chances = solve(to_fixation), solve(to_loss)
    exponent, out_of_reach = np.zeros(size, np.int64), np.zeros(size, bool)
    fixation, loss = (Outcome(chance, solve(chance), exponent, out_of_reach) for chance in chances)
    return Absorption(fixation, loss, solve)


def _in_doubles(solver: Solver, to_fixation: Floats, to_loss: Floats, start: int | None) -> Absorption:
    """On the inner states. `start` is None if it is not among them."""
    fixation = solver.solve(to_fixation)
    loss = solver.solve(to_loss, guess=1 - fixation)
    fixation_time, loss_time = solver.solve(fixation), solver.solve(loss)
    fastest, slowest = float(solver.out.max()), float(solver.out.min())
    jumps = float(np.max(fixation_time + loss_time)) * fastest
    # A chance is right with its time only if none of these underflows with it.
    floors = [
        1e10 * TINY,  # the chance itself
        1e10 * TINY * fastest,  # its time, which is at least chance/fastest
        1e-10 * TINY / slowest,  # its product with a rate
        1e-10 * TINY * jumps,  # chance/time, the rate at which a long-lived polymorphism ends in the outcome
    ]
    floor = float(np.max(floors))
    if not floor < _HIGHEST_FLOOR:
        raise Overflow("the time to fixation is beyond double precision; use smaller demes and digits")
    return Absorption(
        _rescaled(solver, to_fixation, fixation, fixation_time, floor, start),
        _rescaled(solver, to_loss, loss, loss_time, floor, start),
        solver.solve,
    )


def _rescaled(solver: Solver, exits: Floats, chance: Floats, time: Floats, floor: float, start: int | None) -> Outcome:
    """An outcome whose chances below `floor` are solved again, layer by layer, each in a smaller unit.

    The states below the floor are a chain of their own, which ends on entering any other state. There the chance
    and the time are known already, so they are its boundary values.
    """
    exponent = np.zeros(len(chance), np.int64)
    if chance.min() >= floor:
        return Outcome(chance, time, exponent, np.zeros(len(chance), bool))
    steps = steps_to(solver.rates, np.flatnonzero(exits))
    possible = np.isfinite(steps)
    waiting = possible & (chance < floor)
    gained = int(np.count_nonzero(possible & ~waiting))
    while gained and waiting.any() and _worth_rescaling(waiting, steps, gained, start):
        outward = solver.rates[waiting]
        border = np.zeros(len(chance), bool)
        border[outward.indices] = True
        border &= ~waiting
        into_border = outward[:, border]
        # The new unit is the largest chance that the layer can step to.
        direct = exits[waiting]
        sizes = (np.frexp(chance)[1] + exponent)[border & possible]
        unit = 0 if direct.any() else int(sizes.max())
        known_chance, known_time = (np.ldexp(x[border], exponent[border] - unit) for x in (chance, time))
        layer = Solver(outward[:, waiting], solver.exits[waiting] + into_border.sum(axis=1))
        chance[waiting] = layer.solve(direct + into_border @ known_chance)
        time[waiting] = layer.solve(chance[waiting] + into_border @ known_time)
        exponent[waiting] = unit
        gained = int(np.count_nonzero(chance[waiting] >= floor))
        waiting &= chance < floor
    chance[waiting & (chance < TINY)] = 0
    return Outcome(chance, time, exponent, waiting)


def _worth_rescaling(waiting: Booleans, steps: Floats, gained: int, start: int | None) -> bool:
    """Whether the layers still needed are affordable, if each settles `gained` states, those of fewest `steps` first.

    They are needed up to the start, or else for all states. Each solves again all the states that still wait.
    """
    count = np.count_nonzero(waiting)
    if start is not None and waiting[start]:
        needed, most = np.count_nonzero(waiting & (steps <= steps[start])), MAX_RESCALED
    else:
        needed, most = count, _MAX_RESCALED_ELSEWHERE
    layers = needed / gained
    return bool(layers * (count - needed / 2) <= most)


def stationary(states: States) -> Floats:
    """The long-run chance of each state."""
    states.require(DOUBLES)
    rates = states.rates(DOUBLES)
    matrix = _matrix(rates, states.count)
    count, label = connected_components(matrix, connection="strong")
    leaving = label[rates.rows] != label[rates.columns]
    closed = np.setdiff1d(np.arange(count), label[rates.rows][leaving])
    if len(closed) > 1:
        raise SkerryError("this process has no single stationary distribution; add mutation in both directions")
    return Generator(matrix, np.flatnonzero(label == closed[0])).stationary


def _matrix(rates: Rates, size: int) -> csr_array:
    return csr_array((rates.values, (rates.rows, rates.columns)), shape=(size, size))


def _require_absorption(rates: Rates, ends: Booleans) -> None:
    if ends[rates.rows].any():
        raise SkerryError(NO_FIXATION)
    links = _matrix(rates._replace(values=np.ones(len(rates.rows))), len(ends))
    if not reaching(links, np.flatnonzero(ends)).all():
        raise SkerryError("from some states of this process neither allele can ever fix; check its rates")
