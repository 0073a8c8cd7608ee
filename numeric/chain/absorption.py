"""The exact finite Markov chain: fixation from every state at once, and the stationary distribution.

With A as in `solver`, the chance h of an outcome solves A h = (the rates into it), and the mean time counted only
over that outcome solves A t = h. The time given the outcome is t/h.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ...model.entries import Booleans, Entries, Floats, Integers
from ...model.errors import SkerryError
from ..linalg.elimination import Elimination, SparseEntries, inverse, levels, pattern, reaching, steps_to
from ..linalg.solver import TINY, ErgodicGenerator, Solver
from ..rates.arithmetic import DOUBLES, Arithmetic
from ..rates.rates import NO_FIXATION
from .chain import Chain, JumpChain, TooManyStates
from .drawn import DrawnStates

MAX_WIDTH = 250  # states in a cross-section, for anything but doubles
_HIGHEST_FLOOR = 1e-10  # for the chances that a solve in doubles gets right with their times
MAX_RESCALED = 10_000_000  # states solved again, in all, to reach the start's chance below the range of doubles
_MAX_RESCALED_ELSEWHERE = 200_000  # the same, once only other states' chances are left
_TOO_LONG = "the time to fixation is beyond double precision; use smaller demes and digits"


class Overflow(SkerryError):
    """The times of a chain are too long for doubles."""


@dataclass(frozen=True)
class Outcome:
    """For each state, the chance of one outcome and the mean time counted only over it, both over 2**exponent.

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
    extinction: Outcome
    solve: Callable[[Entries], Entries]


class Exits(NamedTuple):
    """The rates from each inner state into each outcome."""

    fixation: Entries
    loss: Entries
    extinction: Entries

    @property
    def total(self) -> Entries:
        return np.asarray(self.fixation + self.loss + self.extinction)


def absorption(states: Chain, start: int, arithmetic: Arithmetic = DOUBLES) -> Absorption:
    """The outcomes from every state. `start` is the state that matters most."""
    states.require(arithmetic)
    inner = states.inner
    if not inner.any():
        nothing = np.zeros(0, float if arithmetic is DOUBLES else object)
        found = _plainly(lambda b: b, Exits(nothing, nothing, nothing))
    elif isinstance(states, DrawnStates):
        found = _densely(states, arithmetic)
    elif arithmetic is DOUBLES:
        rates, exits = _inner_chain(states, arithmetic)
        solver = Solver(_matrix(rates, len(exits.loss)), exits.total)
        inner_start = int(np.count_nonzero(inner[:start])) if inner[start] else None
        found = _in_doubles(solver, exits, inner_start)
    else:
        found = _by_elimination(*_inner_chain(states, arithmetic), arithmetic)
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

    return Absorption(
        fixation=with_ends(found.fixation, states.fixed),
        loss=with_ends(found.loss, states.lost),
        extinction=with_ends(found.extinction, states.extinct),
        solve=found.solve,
    )


def _inner_chain(states: Chain, arithmetic: Arithmetic) -> tuple[SparseEntries, Exits]:
    """The rates among the inner states, in their own numbering, and out of them."""
    assert isinstance(states, JumpChain)
    rates = states.rates(arithmetic)
    _require_absorption(rates, ~states.inner)
    place = np.cumsum(states.inner, dtype=np.int32) - 1
    (zero,) = arithmetic.array(np.arange(1))

    def into(ends: Booleans) -> Entries:
        exits, ending = np.full(place[-1] + 1, zero), ends[rates.columns]
        np.add.at(exits, place[rates.rows[ending]], rates.values[ending])
        return exits

    staying = states.inner[rates.columns]
    among = SparseEntries(place[rates.rows[staying]], place[rates.columns[staying]], rates.values[staying])
    return among, Exits(into(states.fixed), into(states.lost), into(states.extinct))


def _on_all_states(values: Entries, inner: Booleans, at_the_ends: object) -> Entries:
    result = np.full(len(inner), at_the_ends, values.dtype)
    result[inner] = values
    return result


def _by_elimination(rates: SparseEntries, exits: Exits, arithmetic: Arithmetic) -> Absorption:
    """On the inner states, in numbers that neither underflow nor overflow."""
    size = len(exits.loss)
    width = np.bincount(levels(pattern(rates, size))).max()
    if width > MAX_WIDTH:
        raise TooManyStates(
            f"the exact chain has {size + 2:,} states, {width:,} across, and the limit {arithmetic.name} is "
            f"{MAX_WIDTH} across; use double precision, or smaller demes"
        )
    return _plainly(Elimination(rates, exits.total).solve, exits)


def _plainly(solve: Callable[[Entries], Entries], exits: Exits) -> Absorption:
    """Without any care for chances below the range of the numbers."""

    def outcome(into: Entries) -> Outcome:
        chance = time = into
        if any(rate and rate != 0 for rate in into):
            chance = solve(into)
            time = solve(chance)
        return Outcome(chance, time, np.zeros(len(into), np.int64), np.zeros(len(into), bool))

    return Absorption(outcome(exits.fixation), outcome(exits.loss), outcome(exits.extinction), solve)


def _densely(states: DrawnStates, arithmetic: Arithmetic) -> Absorption:
    """For a chain of generations. With the chances of a step as its rates, A is the identity less that step."""
    step = states.step(arithmetic, np.flatnonzero(states.inner))
    to_fixation, to_loss = (step[:, ends].sum(axis=1) for ends in (states.fixed, states.lost))
    exits = Exits(to_fixation, to_loss, 0 * to_loss)
    step = step[:, states.inner]
    with np.errstate(all="ignore"):
        visits = inverse(step, exits.total)
        found = _plainly(lambda b: visits @ b, exits)
    if arithmetic is not DOUBLES:
        return found
    longest = float(np.max(found.fixation.time + found.loss.time))
    floor = 1e10 * TINY * max(longest, 1)
    if not floor < _HIGHEST_FLOOR:
        raise Overflow(_TOO_LONG)

    def with_its_doubts(outcome: Outcome, into: Floats) -> Outcome:
        if outcome.chance.min() >= floor:
            return outcome
        possible = _reaching_densely(step > 0, into > 0)
        return replace(outcome, out_of_reach=possible & (outcome.chance < floor))

    return replace(
        found, fixation=with_its_doubts(found.fixation, to_fixation), loss=with_its_doubts(found.loss, to_loss)
    )


def _reaching_densely(links: Booleans, targets: Booleans) -> Booleans:
    """Whether each state has a path to one of the targets."""
    reached, newest = targets.copy(), targets
    while newest.any():
        newest = links[:, newest].any(axis=1) & ~reached
        reached |= newest
    return reached


def _in_doubles(solver: Solver, exits: Exits, start: int | None) -> Absorption:
    """On the inner states. `start` is None if it is not among them."""
    extinction = extinction_time = exits.extinction
    if exits.extinction.any():
        extinction = solver.solve(exits.extinction)
        extinction_time = solver.solve(extinction)
    fixation = solver.solve(exits.fixation)
    loss = solver.solve(exits.loss, guess=1 - fixation - extinction)
    fixation_time, loss_time = solver.solve(fixation), solver.solve(loss)
    fastest, slowest = float(solver.out.max()), float(solver.out.min())
    jumps = float(np.max(fixation_time + loss_time + extinction_time)) * fastest
    # A chance is right with its time only if none of these underflows with it.
    floors = [
        1e10 * TINY,  # the chance itself
        1e10 * TINY * fastest,  # its time, which is at least chance/fastest
        1e-10 * TINY / slowest,  # its product with a rate
        1e-10 * TINY * jumps,  # chance/time, the rate at which a long-lived polymorphism ends in the outcome
    ]
    floor = float(np.max(floors))
    if not floor < _HIGHEST_FLOOR:
        raise Overflow(_TOO_LONG)
    return Absorption(
        _rescaled(solver, exits.fixation, fixation, fixation_time, floor, start),
        _rescaled(solver, exits.loss, loss, loss_time, floor, start),
        Outcome(extinction, extinction_time, np.zeros(len(loss), np.int64), np.zeros(len(loss), bool)),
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
    if not exits.any():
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


def stationary(states: Chain) -> Floats:
    """The long-run chance of each state."""
    states.require(DOUBLES)
    if isinstance(states, DrawnStates):
        return _stationary_densely(states.step(DOUBLES, np.arange(states.count)))
    assert isinstance(states, JumpChain)
    rates = states.rates(DOUBLES)
    matrix = _matrix(rates, states.count)
    count, label = connected_components(matrix, connection="strong")
    leaving = label[rates.rows] != label[rates.columns]
    closed = np.setdiff1d(np.arange(count), label[rates.rows][leaving])
    if len(closed) > 1:  # a state that no other leads to, such as one without any A, has no part in the long run
        sizes = np.bincount(label)
        closed = closed[np.isin(closed, label[rates.columns][leaving]) | (sizes[closed] > 1)]
    if len(closed) != 1:
        raise SkerryError("this process has no single stationary distribution; add mutation in both directions")
    return ErgodicGenerator(matrix, np.flatnonzero(label == closed[0])).stationary


def _stationary_densely(step: Floats) -> Floats:
    """From the visits to each state between two visits to a likely one."""
    weights = np.ones(len(step))
    for _ in range(50):
        weights = weights @ step
    ground = int(np.argmax(weights))
    rest = np.arange(len(step)) != ground
    with np.errstate(all="ignore"):
        weights[rest] = step[ground, rest] @ inverse(step[np.ix_(rest, rest)], step[rest, ground])
        weights[ground] = 1
        weights /= weights.sum()
    if not np.isfinite(weights).all():
        raise SkerryError("the stationary distribution of this chain is beyond double precision; use smaller demes")
    return weights


def _matrix(rates: SparseEntries, size: int) -> csr_array:
    return csr_array((rates.values, (rates.rows, rates.columns)), shape=(size, size))


def _require_absorption(rates: SparseEntries, ends: Booleans) -> None:
    if ends[rates.rows].any():
        raise SkerryError(NO_FIXATION)
    links = _matrix(rates._replace(values=np.ones(len(rates.rows))), len(ends))
    if not reaching(links, np.flatnonzero(ends)).all():
        raise SkerryError("from some states of this process neither allele can ever fix; check its rates")
