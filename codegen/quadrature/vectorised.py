"""Q and the times for mild diffusions: plain quadrature, in vectors across points and without a branch.

The notation is that of `kernels.py`: psi = exp(-Phi), and L and R are its integrals to the left and to the right. A
diffusion is mild if a few equal Gauss-Legendre panels resolve psi, which then stays far inside the range of doubles.

One sweep of integrals goes up from 0, and another down from 1. Their values at the edges of the panels depend only on
the diffusion, so all its starts share them. A start then adds the part of a panel that is left on each side.

In a sweep, t is the distance from its end, M(t) is the integral of psi so far, and f = M/(psi t (1 - t)). With
S = L + R, the times in units of N**2/b1 are

    S T          = R (integral of f below z) + L (integral of f above z)
    S T_fixation = R/L (integral of f M below z) + (integral of f (S - M) above z)

and T_loss is the mirror image of the last. All terms are positive.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from ...model.entries import Floats
from ..jit.compilation import compiled, inline, stamp
from ..jit.lane_functions import exp, log, smaller
from ..jit.lanes import WIDTH, Vector, adjoining, anywhere, fma, load, store, where, zeros

ORDER = 16  # nodes in a panel
MAX_STEEPNESS = 256.0  # of a mild diffusion; psi then lies within exp(+-256)
_NEAREST = 1e-50  # that a start may be to 0, so that no product of small integrals underflows

# The steepness that one panel resolves to about 1e-14. Q needs only the rule itself, which is exact to the degree
# 2 ORDER - 1. The times need M at every node, and so the polynomial through psi, of the degree ORDER - 1.
_RESOLVED_FOR_Q, _RESOLVED_FOR_TIMES = 18.0, 4.0
_MOST_PANELS = math.ceil(MAX_STEEPNESS / _RESOLVED_FOR_TIMES)

_x, _w = legendre.leggauss(ORDER)
_NODES, _WEIGHTS = (_x + 1) / 2, _w / 2  # on [0, 1]
# [i, j]: the weight of node j in the integral from 0 to node i
_PARTIAL = np.ascontiguousarray(
    legendre.legval(_x, legendre.legint(np.linalg.inv(legendre.legvander(_x, ORDER - 1)), lbnd=-1)).T / 2
)

# What a sweep has gathered: M, and the integrals of f, of f M, and of f times the psi that has been passed since.
_M, _F, _F_TIMES_M, _F_TIMES_SINCE = range(4)
_SUMS = 4


class Room(NamedTuple):
    """One call's working space. All but the first are [row, lane]; a lane is a diffusion, or else a start."""

    diffusion: NDArray[np.uint64]  # [lane]: the lane that has the diffusion of this start
    diffusions: Floats  # row k has the coefficient of z**k in Phi; row 0 has the number of panels, or 0 if not mild
    own: Floats  # the same, of the diffusion of each start
    centred: Floats  # row k has the size of the Taylor coefficient at 1/2
    starts: Floats  # one row: the starts, and then their values
    reached: Floats  # a row for each sweep: the last edge before the start
    sums: Floats  # the sums of each sweep
    psi: Floats  # a row for each node
    edges: Floats  # `sums`, for one edge after another


def solved(z: Floats, c: Floats, outcome: int) -> Floats:
    """R/L for a negative outcome, and otherwise a time, numbered as in `kernels.log_time`; NaN where it is not mild.

    z is [diffusion, start], and c is [k - 1, diffusion] for the coefficient of z**k in Phi.
    """
    degree = len(c)
    rows = adjoining(degree + 1, degree + 1, degree + 1, 1, 2, 2 * _SUMS, ORDER, 2 * _SUMS * _MOST_PANELS)
    room = Room(np.zeros(WIDTH, np.uint64), *rows)
    nodes = 2 * ORDER if outcome < 0 else ORDER
    # The term of the degree `nodes` is as large in exp(B t**k) as in exp(worth[k] B**(1/k) t).
    worth = [1.0] + [(math.factorial(nodes) / math.gamma(nodes / k + 1)) ** (1 / nodes) for k in range(1, degree + 1)]
    out = np.empty(z.size)
    _solve(np.array(z, order="C").ravel(), np.ascontiguousarray(c), np.array(worth), outcome, room, out)
    return out.reshape(z.shape)


@inline
def _taylor_at_a_half(c: Floats, k: int) -> Vector:
    """As `kernels.taylor`."""
    n, total = len(c) - 1, zeros()
    for j in range(n - k + 1):
        total = fma(total, 0.5 * (n - j + 1) / (n - j + 1 - k), load(c, n - j))
    return total


@inline
def _steepness(room: Room, worth: Floats) -> Vector:
    """The slope of a straight Phi that would be as hard to integrate. It is at least the largest |Phi'|."""
    for k in range(1, len(room.centred)):
        store(room.centred, k, abs(_taylor_at_a_half(room.diffusions, k)))
    steepness = _taylor_at_a_half(room.centred, 1)
    for k in range(2, len(room.centred)):
        bound = _taylor_at_a_half(room.centred, k)  # of that Taylor coefficient, anywhere from 0 to 1
        root = math.sqrt(bound) if k == 2 else exp(log(bound + 1e-300) / k)
        steepness = fma(root, worth[k], steepness)
    return steepness


@inline
def _psi(c: Floats, y: Vector) -> Vector:
    over_y = load(c, len(c) - 1)
    for k in range(len(c) - 2, 0, -1):
        over_y = fma(over_y, y, load(c, k))
    return exp(-y * over_y)


@inline
def _add_panel(room: Room, c: Floats, sweep: int, begin: Vector, width: Vector, with_times: bool) -> Vector:
    """Carry a sweep from t = begin over one panel. Returns what the rule makes of the integral of 1/(1 - t) there."""
    first, way = _SUMS * sweep, 1.0 - 2.0 * sweep
    origin, step = fma(begin, way, sweep), width * way
    mass = of_the_pole = zeros()
    for j in range(ORDER):
        psi = _psi(c, fma(step, _NODES[j], origin))
        store(room.psi, j, psi)
        mass = fma(psi, _WEIGHTS[j], mass)
    mass, before = mass * width, load(room.sums, first + _M)
    store(room.sums, first + _M, before + mass)
    if not with_times:
        return of_the_pole

    of_f, of_f_times_M = load(room.sums, first + _F), load(room.sums, first + _F_TIMES_M)
    of_f_times_since = fma(mass, of_f, load(room.sums, first + _F_TIMES_SINCE))
    for i in range(ORDER):
        so_far = zeros()
        for j in range(ORDER):
            so_far = fma(load(room.psi, j), _PARTIAL[i, j], so_far)
        so_far = so_far * width
        psi_times_t = load(room.psi, i) * fma(width, _NODES[i], begin)
        weight = width * _WEIGHTS[i] / (psi_times_t * fma(width, -_NODES[i], 1.0 - begin))
        M = before + so_far
        f = weight * M
        of_f = of_f + f
        of_f_times_M = fma(f, M, of_f_times_M)
        of_f_times_since = fma(f, mass - so_far, of_f_times_since)
        of_the_pole = fma(weight, psi_times_t, of_the_pole)
    store(room.sums, first + _F, of_f)
    store(room.sums, first + _F_TIMES_M, of_f_times_M)
    store(room.sums, first + _F_TIMES_SINCE, of_f_times_since)
    return of_the_pole


@inline
def _sweep_diffusions(room: Room, worth: Floats, with_times: bool) -> None:
    """Choose the panels of each diffusion, and note the sums at their edges. No start lies beyond the last panel."""
    steepness = _steepness(room, worth)
    resolved = _RESOLVED_FOR_TIMES if with_times else _RESOLVED_FOR_Q
    panels = where(steepness < MAX_STEEPNESS, np.floor(steepness / resolved) + 1.0, 0.0)
    store(room.diffusions, 0, panels)
    most = 0
    for lane in range(WIDTH):
        most = max(most, int(room.diffusions[0, lane]))
    for row in range(2 * _SUMS):
        store(room.sums, row, zeros())
    for edge in range(1, most):
        width = where(edge < panels, 1.0 / panels, 0.0)
        for sweep in range(2):
            _add_panel(room, room.diffusions, sweep, width * (edge - 1), width, with_times)
        for row in range(2 * _SUMS):
            store(room.edges, 2 * _SUMS * edge + row, load(room.sums, row))


@inline
def _copy_coefficients(room: Room, is_one_each: bool) -> None:
    """Give each start those of its diffusion. Where each diffusion has one start, the two share a lane."""
    for k in range(len(room.own)):
        if is_one_each:
            store(room.own, k, load(room.diffusions, k))
        else:
            for lane in range(WIDTH):
                room.own[k, lane] = room.diffusions[k, room.diffusion[lane]]


@inline
def _look_up(room: Room, with_times: bool) -> None:
    """Give each start the sums at the last edge on either side of it."""
    panels, z = load(room.own, 0), load(room.starts, 0)
    for sweep in range(2):
        t = 1.0 - z if sweep else z
        reached = where(0.0 < panels, smaller(np.floor(t * panels), panels - 1.0), 0.0)
        store(room.reached, sweep, reached)
        for row in range(_SUMS * sweep, _SUMS * sweep + (_SUMS if with_times else 1)):
            if not anywhere(0.0 < reached):
                store(room.sums, row, zeros())
                continue
            for lane in range(WIDTH):
                at_the_edge = np.uint64(2 * _SUMS * np.int32(room.reached[sweep, lane]) + row)
                room.sums[row, lane] = room.edges[at_the_edge, room.diffusion[lane]]


@inline
def _reach_the_start(room: Room, sweep: int, t: Vector, rest: Vector, with_times: bool) -> Vector:
    """The last panel of a sweep, which ends at t = 1 - rest.

    f has a pole at t = 1, which the rule does not resolve from less than a panel away. So this returns what the rule
    misses of the integral of 1/(1 - t), over psi at the pole. That, times the rest of the residue, mends the sum.
    """
    begin = load(room.reached, sweep) / load(room.own, 0)
    width = t - begin
    by_the_rule = _add_panel(room, room.own, sweep, begin, width, with_times)
    if not with_times:
        return by_the_rule
    missed = log((1.0 - begin) / rest) - by_the_rule
    return where(rest < width, missed / _psi(room.own, zeros() + (1 - sweep)), 0.0)


@inline
def _at_the_starts(room: Room, outcome: int) -> Vector:
    z = load(room.starts, 0)
    missed_below = _reach_the_start(room, 0, z, 1.0 - z, outcome >= 0)
    missed_above = _reach_the_start(room, 1, 1.0 - z, z, outcome >= 0)
    L, R = load(room.sums, _M), load(room.sums, _SUMS + _M)
    S = L + R
    if outcome < 0:
        value = R / L
    elif outcome == 0:
        below = fma(missed_below, S, load(room.sums, _F))
        above = fma(missed_above, S, load(room.sums, _SUMS + _F))
        value = (R * below + L * above) / S
    elif outcome == 1:
        value = _given_an_outcome(room, 0, _SUMS, missed_below)
    else:
        value = _given_an_outcome(room, _SUMS, 0, missed_above)
    is_inside = 0.0 < smaller(z - _NEAREST, 1.0 - z)
    return where(is_inside & (0.0 < load(room.own, 0)), value, math.nan)


@inline
def _given_an_outcome(room: Room, behind: int, ahead: int, missed_behind: Vector) -> Vector:
    """The sums of the side away from the outcome start at the row `behind`, and the others at `ahead`."""
    M_behind, M_ahead = load(room.sums, behind + _M), load(room.sums, ahead + _M)
    S = M_behind + M_ahead
    on_the_way_back = M_ahead / M_behind * fma(missed_behind * S, S, load(room.sums, behind + _F_TIMES_M))
    # S - M is all that lies behind, and what was passed since. It vanishes at the pole, so there is nothing to mend.
    on_the_way = fma(M_behind, load(room.sums, ahead + _F), load(room.sums, ahead + _F_TIMES_SINCE))
    return (on_the_way_back + on_the_way) / S


def _build(source: str) -> Callable[..., str]:
    def solve(z: Floats, c: Floats, worth: Floats, outcome: int, room: Room, out: Floats) -> str:
        degree, diffusions = c.shape
        starts = len(z) // diffusions
        for first in range(0, diffusions, WIDTH):
            count = min(WIDTH, diffusions - first)
            for k in range(degree):
                for lane in range(count):
                    room.diffusions[k + 1, lane] = c[k, np.uint64(first + lane)]
            _sweep_diffusions(room, worth, outcome >= 0)
            diffusion = start = 0
            end = (first + count) * starts
            for point in range(first * starts, end, WIDTH):
                lanes = min(WIDTH, end - point)
                for lane in range(lanes):
                    room.diffusion[lane] = diffusion
                    start += 1
                    if start == starts:
                        diffusion, start = diffusion + 1, 0
                for lane in range(WIDTH):
                    room.starts[0, lane] = z[np.uint64(point + lane)] if lane < lanes else 0.5
                _copy_coefficients(room, starts == 1)
                _look_up(room, outcome >= 0)
                store(room.starts, 0, _at_the_starts(room, outcome))
                for lane in range(lanes):
                    out[np.uint64(point + lane)] = room.starts[0, lane]
        return source

    kernel: Callable[..., str] = compiled(solve)
    return kernel


_solve = _build(stamp())
