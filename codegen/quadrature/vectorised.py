"""Q and the times under weak selection: plain quadrature, in vectors across points and without a branch.

The notation is that of `kernels.py`: psi = exp(-Phi) is the scale density, and L and R are its integrals to the left
and to the right. The weak-selection range is where the steepness of Phi is below MAX_STEEPNESS. A few equal
Gauss-Legendre panels then resolve psi, which stays far inside the range of doubles.

One sweep of integrals goes up from 0, and another down from 1. Their values at the edges of the panels depend only on
the diffusion, so they serve all its initial frequencies z. Each z then adds the part of a panel that is left on each
side.

In a sweep, t is the distance from its end, M(t) is the integral of psi so far, and f = M/(psi t (1 - t)). With
S = L + R, the times in units of N**2/b1 are

    S T          = R (integral of f below z) + L (integral of f above z)
    S T_fixation = R/L (integral of f M below z) + (integral of f (S - M) above z)

and T_loss is the mirror image of the last. All terms are positive.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from ...model.entries import Floats
from ..jit.compilation import compiled, inline, source_hash
from ..jit.lane_functions import exp, log, smaller
from ..jit.lanes import WIDTH, Vector, adjoining, anywhere, fma, load, store, where, zeros

ORDER = 16  # nodes in a panel
MAX_STEEPNESS = 256.0  # the bound of the weak-selection range; psi then lies within exp(+-256)
_NEAREST = 1e-50  # that z may be to 0, so that no product of small integrals underflows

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


class QuadratureRows(NamedTuple):
    """The working space of one call. All but the first are [row, lane]; a lane is a diffusion or a point."""

    diffusion: NDArray[np.uint64]  # [lane]: the lane that has the diffusion of this point
    diffusions: Floats  # row k has the coefficient of z**k in Phi; row 0 has the number of panels, or 0 if too steep
    own: Floats  # `diffusions`, for the diffusion of each point
    centred: Floats  # row k has the size of the Taylor coefficient at 1/2
    z: Floats  # one row: the initial frequencies, and then the results
    reached: Floats  # a row for each sweep: the last edge before z
    sums: Floats  # the sums of each sweep
    psi: Floats  # a row for each node
    edges: Floats  # `sums`, for one edge after another


def solved(z: Floats, c: Floats, outcome: int) -> Floats:
    """Return R/L for a negative outcome, and otherwise a time, numbered as in `kernels.log_time_in_pieces`.

    z is [diffusion, initial frequency], and c is [k - 1, diffusion] for the coefficient of z**k in Phi. The result has
    the shape of z, and is NaN outside the weak-selection range and at the ends.
    """
    degree = len(c)
    arrays = adjoining(degree + 1, degree + 1, degree + 1, 1, 2, 2 * _SUMS, ORDER, 2 * _SUMS * _MOST_PANELS)
    rows = QuadratureRows(np.zeros(WIDTH, np.uint64), *arrays)
    nodes = 2 * ORDER if outcome < 0 else ORDER
    # The term of the degree `nodes` is as large in exp(B t**k) as in exp(degree_weights[k] B**(1/k) t).
    degree_weights = [1.0] + [
        (math.factorial(nodes) / math.gamma(nodes / k + 1)) ** (1 / nodes) for k in range(1, degree + 1)
    ]
    out = np.empty(z.size)
    _solve(np.array(z, order="C").ravel(), np.ascontiguousarray(c), np.array(degree_weights), outcome, rows, out)
    return out.reshape(z.shape)


@inline
def _taylor_at_a_half(c: Floats, k: int) -> Vector:
    """Return the k-th derivative of the polynomials c at 1/2, over k!, by Horner's rule."""
    n, total = len(c) - 1, zeros()
    for j in range(n - k + 1):
        total = fma(total, 0.5 * (n - j + 1) / (n - j + 1 - k), load(c, n - j))
    return total


@inline
def _steepness(rows: QuadratureRows, degree_weights: Floats) -> Vector:
    """Return the slope of a straight Phi that would be as hard to integrate. It is at least the largest |Phi'|."""
    for k in range(1, len(rows.centred)):
        store(rows.centred, k, abs(_taylor_at_a_half(rows.diffusions, k)))
    steepness = _taylor_at_a_half(rows.centred, 1)
    for k in range(2, len(rows.centred)):
        bound = _taylor_at_a_half(rows.centred, k)  # of that Taylor coefficient, anywhere from 0 to 1
        root = math.sqrt(bound) if k == 2 else exp(log(bound + 1e-300) / k)
        steepness = fma(root, degree_weights[k], steepness)
    return steepness


@inline
def _psi(c: Floats, y: Vector) -> Vector:
    over_y = load(c, len(c) - 1)
    for k in range(len(c) - 2, 0, -1):
        over_y = fma(over_y, y, load(c, k))
    return exp(-y * over_y)


@inline
def _add_panel(rows: QuadratureRows, c: Floats, sweep: int, begin: Vector, width: Vector, with_times: bool) -> Vector:
    """Carry a sweep from t = begin over one panel. Returns what the rule makes of the integral of 1/(1 - t) there."""
    first, direction = _SUMS * sweep, 1.0 - 2.0 * sweep
    origin, step = fma(begin, direction, sweep), width * direction
    mass = pole_integral = zeros()
    for j in range(ORDER):
        psi = _psi(c, fma(step, _NODES[j], origin))
        store(rows.psi, j, psi)
        mass = fma(psi, _WEIGHTS[j], mass)
    mass, before = mass * width, load(rows.sums, first + _M)
    store(rows.sums, first + _M, before + mass)
    if not with_times:
        return pole_integral

    of_f, of_f_times_M = load(rows.sums, first + _F), load(rows.sums, first + _F_TIMES_M)
    of_f_times_since = fma(mass, of_f, load(rows.sums, first + _F_TIMES_SINCE))
    for i in range(ORDER):
        so_far = zeros()
        for j in range(ORDER):
            so_far = fma(load(rows.psi, j), _PARTIAL[i, j], so_far)
        so_far = so_far * width
        psi_times_t = load(rows.psi, i) * fma(width, _NODES[i], begin)
        weight = width * _WEIGHTS[i] / (psi_times_t * fma(width, -_NODES[i], 1.0 - begin))
        M = before + so_far
        f = weight * M
        of_f = of_f + f
        of_f_times_M = fma(f, M, of_f_times_M)
        of_f_times_since = fma(f, mass - so_far, of_f_times_since)
        pole_integral = fma(weight, psi_times_t, pole_integral)
    store(rows.sums, first + _F, of_f)
    store(rows.sums, first + _F_TIMES_M, of_f_times_M)
    store(rows.sums, first + _F_TIMES_SINCE, of_f_times_since)
    return pole_integral


@inline
def _sweep_diffusions(rows: QuadratureRows, degree_weights: Floats, with_times: bool) -> None:
    """Choose the panels of each diffusion, and note the sums at their edges. No z lies beyond the last panel."""
    steepness = _steepness(rows, degree_weights)
    resolved = _RESOLVED_FOR_TIMES if with_times else _RESOLVED_FOR_Q
    panels = where(steepness < MAX_STEEPNESS, np.floor(steepness / resolved) + 1.0, 0.0)
    store(rows.diffusions, 0, panels)
    most = 0
    for lane in range(WIDTH):
        most = max(most, int(rows.diffusions[0, lane]))
    for row in range(2 * _SUMS):
        store(rows.sums, row, zeros())
    for edge in range(1, most):
        width = where(edge < panels, 1.0 / panels, 0.0)
        for sweep in range(2):
            _add_panel(rows, rows.diffusions, sweep, width * (edge - 1), width, with_times)
        for row in range(2 * _SUMS):
            store(rows.edges, 2 * _SUMS * edge + row, load(rows.sums, row))


@inline
def _copy_coefficients(rows: QuadratureRows, is_one_each: bool) -> None:
    """Give each point the coefficients of its diffusion. Where each has one point, the two share a lane."""
    for k in range(len(rows.own)):
        if is_one_each:
            store(rows.own, k, load(rows.diffusions, k))
        else:
            for lane in range(WIDTH):
                rows.own[k, lane] = rows.diffusions[k, rows.diffusion[lane]]


@inline
def _look_up(rows: QuadratureRows, with_times: bool) -> None:
    """Give each point the sums at the last edge on either side of its z."""
    panels, z = load(rows.own, 0), load(rows.z, 0)
    for sweep in range(2):
        t = 1.0 - z if sweep else z
        reached = where(0.0 < panels, smaller(np.floor(t * panels), panels - 1.0), 0.0)
        store(rows.reached, sweep, reached)
        for row in range(_SUMS * sweep, _SUMS * sweep + (_SUMS if with_times else 1)):
            if not anywhere(0.0 < reached):
                store(rows.sums, row, zeros())
                continue
            for lane in range(WIDTH):
                at_the_edge = np.uint64(2 * _SUMS * np.int32(rows.reached[sweep, lane]) + row)
                rows.sums[row, lane] = rows.edges[at_the_edge, rows.diffusion[lane]]


@inline
def _last_panel(rows: QuadratureRows, sweep: int, t: Vector, rest: Vector, with_times: bool) -> Vector:
    """Add the last panel of a sweep, which ends at t = 1 - rest, and return the correction for the pole.

    f has a pole at t = 1, which the rule does not resolve from less than a panel away. So this returns what the rule
    misses of the integral of 1/(1 - t), over psi at the pole. That, times the rest of the residue, corrects the sum.
    """
    begin = load(rows.reached, sweep) / load(rows.own, 0)
    width = t - begin
    by_the_rule = _add_panel(rows, rows.own, sweep, begin, width, with_times)
    if not with_times:
        return by_the_rule
    missed = log((1.0 - begin) / rest) - by_the_rule
    return where(rest < width, missed / _psi(rows.own, zeros() + (1 - sweep)), 0.0)


@inline
def _values(rows: QuadratureRows, outcome: int) -> Vector:
    z = load(rows.z, 0)
    missed_below = _last_panel(rows, 0, z, 1.0 - z, outcome >= 0)
    missed_above = _last_panel(rows, 1, 1.0 - z, z, outcome >= 0)
    L, R = load(rows.sums, _M), load(rows.sums, _SUMS + _M)
    S = L + R
    if outcome < 0:
        value = R / L
    elif outcome == 0:
        below = fma(missed_below, S, load(rows.sums, _F))
        above = fma(missed_above, S, load(rows.sums, _SUMS + _F))
        value = (R * below + L * above) / S
    elif outcome == 1:
        value = _conditional_time(rows, 0, _SUMS, missed_below)
    else:
        value = _conditional_time(rows, _SUMS, 0, missed_above)
    is_inside = 0.0 < smaller(z - _NEAREST, 1.0 - z)
    return where(is_inside & (0.0 < load(rows.own, 0)), value, math.nan)


@inline
def _conditional_time(rows: QuadratureRows, behind: int, ahead: int, missed_behind: Vector) -> Vector:
    """Return the mean time given an outcome.

    The sums of the side away from the outcome begin at the row `behind`, and the others at `ahead`.
    """
    M_behind, M_ahead = load(rows.sums, behind + _M), load(rows.sums, ahead + _M)
    S = M_behind + M_ahead
    on_the_way_back = M_ahead / M_behind * fma(missed_behind * S, S, load(rows.sums, behind + _F_TIMES_M))
    # S - M is all that lies behind, and what was passed since. It vanishes at the pole, so it needs no correction.
    on_the_way = fma(M_behind, load(rows.sums, ahead + _F), load(rows.sums, ahead + _F_TIMES_SINCE))
    return (on_the_way_back + on_the_way) / S


@partial(compiled, version=source_hash())
def _solve(z: Floats, c: Floats, degree_weights: Floats, outcome: int, rows: QuadratureRows, out: Floats) -> None:
    degree, diffusions = c.shape
    points_each = len(z) // diffusions
    for first in range(0, diffusions, WIDTH):
        count = min(WIDTH, diffusions - first)
        for k in range(degree):
            for lane in range(count):
                rows.diffusions[k + 1, lane] = c[k, np.uint64(first + lane)]
        _sweep_diffusions(rows, degree_weights, outcome >= 0)
        diffusion = done = 0
        end = (first + count) * points_each
        for point in range(first * points_each, end, WIDTH):
            lanes = min(WIDTH, end - point)
            for lane in range(lanes):
                rows.diffusion[lane] = diffusion
                done += 1
                if done == points_each:
                    diffusion, done = diffusion + 1, 0
            for lane in range(WIDTH):
                rows.z[0, lane] = z[np.uint64(point + lane)] if lane < lanes else 0.5
            _copy_coefficients(rows, points_each == 1)
            _look_up(rows, outcome >= 0)
            store(rows.z, 0, _values(rows, outcome))
            for lane in range(lanes):
                out[np.uint64(point + lane)] = rows.z[0, lane]
