"""A deme's own chain, on a few dozen of its numbers of copies however large it is.

A small deme keeps every number, and its chain is exact. In a larger one the levels thin out towards the middle, and the
moves between them keep the mean change exactly. Arrays are [node, level], padded by repeating a deme's last level.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, exprel, gammaln

from ...model.entries import Booleans, Floats

_FEW_NODES = 100
_MOST_SUMMED = 400  # trials of a binomial distribution
_FAR_TAIL = 45  # minus the logarithm of a probability that is lost in rounding
_LEAST = 1e-100  # a probability
_ENTRIES_AT_ONCE = 100_000  # of the moves, so that the work on them stays in the processor's cache


class _Grid(NamedTuple):
    """The spacing of the levels. A deme of up to `exact` copies has them all.

    In a larger one, `thinning` is the distance to the nearer end over that to the next level.
    """

    exact: int
    thinning: int


def _grid(copies: Floats) -> _Grid:
    return _Grid(64, 6) if len(copies) <= _FEW_NODES else _Grid(20, 3)


def coarseness(copies: Floats) -> float:
    """Return the square of half the relative gap between levels, the order of the error in the chains' effects."""
    exact, thinning = _grid(copies)
    return 0.0 if copies.max() <= exact else (2 * thinning) ** -2


@cache
def _of_one_deme(copies: int, grid: _Grid) -> tuple[int, ...]:
    exact, thinning = grid
    if copies <= exact:
        return tuple(range(1, copies + 1))
    lower = [0]
    while (following := lower[-1] + max(lower[-1] // thinning, 1)) < copies / 2 - following / (3 * thinning):
        lower.append(following)
    return (*lower[1:], copies // 2, *(copies - level for level in reversed(lower)))


def most(copies: Floats) -> int:
    """Return the largest number of levels in any of these demes."""
    return max(len(_of_one_deme(int(size), _grid(copies))) for size in np.unique(np.rint(copies)))


def of(copies: Floats) -> Floats:
    """Return the levels [node, level], from 1 up. The upper half is counted from the size, which need not be whole."""
    sizes, place = np.unique(np.rint(copies), return_inverse=True)
    by_size = np.empty((len(sizes), most(copies)))
    for row, size in zip(by_size, sizes, strict=True):
        own = _of_one_deme(int(size), _grid(copies))
        row[: len(own)] = own
        row[len(own) :] = own[-1]  # the padding
    integers = by_size[place]
    is_upper = integers > copies[:, None] / 2
    fraction = copies - sizes[place]
    return np.where(is_upper, integers + fraction[:, None], integers)


def gaps(levels: Floats) -> tuple[Floats, Floats]:
    """Return the gaps to the level below and to that above. The second is 0 from a deme's last level on."""
    return np.diff(levels, prepend=0), np.diff(levels, append=levels[:, -1:])


def is_padding(levels: Floats) -> Booleans:
    return np.asarray(np.diff(levels, prepend=0) == 0)


def fitted_rates(levels: Floats, gain: Floats, loss: Floats) -> tuple[Floats, Floats]:
    """Return the rates to the next levels up and down, for a chain that gains and loses one copy at these rates.

    They keep the mean change, and the martingale (loss/gain)**n, as Il'in's (1969) exponential fitting does.
    """
    below, above = gaps(levels)
    up, down = gain * (above > 0), loss * (below > 0)
    wide = (below > 0) & (above > 0) & ((below != 1) | (above != 1))
    up[wide], down[wide] = _fitted(below[wide], above[wide], gain[wide], loss[wide])
    return up, down


def _fitted(below: Floats, above: Floats, gain: Floats, loss: Floats) -> tuple[Floats, Floats]:
    """Return the rates up and down across wide gaps. With tilt = log(gain/loss), they solve

        up (1 - exp(-tilt above)) = down (exp(tilt below) - 1)    for the martingale,
        up above - down below = gain - loss                       for the mean change.

    The first gives `upward` and `downward`, the two terms of the second, up to a `common` factor.
    """
    widest = np.maximum(below, above)
    with np.errstate(all="ignore"):
        tilt = np.clip(np.nan_to_num(np.log(gain / loss)), -300 / widest, 300 / widest)
        upward, downward = 1 / exprel(-tilt * above), 1 / exprel(tilt * below)
        is_flat = abs(tilt) * widest < 1e-5
        common = np.where(is_flat, (gain + loss) / (below + above), (gain - loss) / (upward - downward))
    # The mean change is then set exactly, as the growth rate is a small difference between such changes.
    lacking = gain - loss - common * (upward - downward)
    return (common * upward + lacking.clip(min=0)) / above, (common * downward - lacking.clip(max=0)) / below


def drawn_moves(levels: Floats, sizes: Floats, mean: Floats, variance: Floats, ploidy: int) -> Floats:
    """Return the probabilities [node, level, next level] of a generation with this mean and variance.

    The next levels begin with 0. Copies are drawn singly, or as whole homozygotes to the extent that the variance
    needs. A number between two levels is divided between them. That adds variance, which is taken back by a fraction of
    draws that give just the mean.
    """
    moves = np.empty((*levels.shape, levels.shape[1] + 1))
    by_size = np.argsort(sizes, kind="stable")
    for nodes in np.array_split(by_size, 1 + moves.size // _ENTRIES_AT_ONCE):
        moves[nodes] = _drawn_moves(levels[nodes], sizes[nodes], mean[nodes], variance[nodes], ploidy)
    return moves


def _drawn_moves(levels: Floats, sizes: Floats, mean: Floats, variance: Floats, ploidy: int) -> Floats:
    points = np.pad(levels, ((0, 0), (1, 0)))[:, None, :]
    trials, mean = sizes[:, None, None], mean[:, :, None]
    success = (mean / (ploidy * trials)).clip(0, 1)
    moves = _binomial(points, ploidy * trials, success)
    if ploidy > 1:
        single = mean * (1 - success)
        in_pairs = np.clip(np.divide(variance[:, :, None], single, out=np.ones(mean.shape), where=single > 0) - 1, 0, 1)
        moves += in_pairs * (_binomial(points / ploidy, trials, success) - moves)
    narrowest = _between_levels(points, (mean - points).clip(min=0))
    least, drawn = ((each * (points - mean) ** 2).sum(axis=2) for each in (narrowest, moves))
    kept = np.divide(variance - least, drawn - least, out=np.ones(drawn.shape), where=drawn - least > 1e-9)
    return np.asarray(narrowest + kept.clip(0, 1)[:, :, None] * (moves - narrowest))


def _binomial(points: Floats, trials: Floats, success: Floats) -> Floats:
    """Return the probability of each point, where a binomial number is divided between the two points beside it.

    With few trials it is far quicker to sum over all outcomes than to evaluate the incomplete beta function.
    """
    sizes, moves = trials.ravel(), np.empty((*success.shape[:2], points.shape[2]))
    is_summed = (sizes <= _MOST_SUMMED) & (abs(sizes - np.rint(sizes)) < 1e-12)
    others = ~is_summed
    moves[others] = _between_levels(points[others], _excess(points[others], trials[others], success[others]))
    for size in np.unique(np.rint(sizes[is_summed])):
        alike = np.flatnonzero(is_summed & (np.rint(sizes) == size))
        own_points, outcomes = points[alike[0]], np.arange(size + 1)
        divided = _between_levels(own_points, (outcomes[:, None] - own_points).clip(min=0))  # [outcome, point]
        moves[alike] = _binomial_probabilities(outcomes, success[alike]) @ divided
    return moves


def _binomial_probabilities(outcomes: Floats, success: Floats) -> Floats:
    """Return [..., outcome] for all the outcomes 0 to n, and the probabilities of success [..., 1]."""
    failures = outcomes[::-1]
    log_ways = gammaln(outcomes[-1] + 1) - gammaln(outcomes + 1) - gammaln(failures + 1)
    log_success, log_failure = (np.log(each.clip(min=_LEAST)) for each in (success, 1 - success))
    logs = np.concatenate([log_success, log_failure], axis=-1) @ np.stack([outcomes, failures]) + log_ways
    probabilities = np.exp(logs.clip(min=np.log(_LEAST)))  # arithmetic that underflows is slow
    return np.asarray(probabilities / probabilities.sum(axis=-1, keepdims=True))


def _excess(points: Floats, trials: Floats, success: Floats) -> Floats:
    """Return the mean of max(X - point, 0) for a binomial X.

    With k = floor(point), it is n p P(X' >= k) - point P(X > k), where X' has one trial fewer. That is needed only near
    the mean: by Bernstein's inequality, X strays by t with a probability below exp(-t**2/(2 variance + 2 t/3)).
    """
    mean = trials * success
    distance, excess = abs(mean - points), (mean - points).clip(min=0)
    is_near = (distance**2 < 2 * _FAR_TAIL * (mean * (1 - success) + distance / 3)) & (points > 0) & (points < trials)
    point, n, p = (np.broadcast_to(each, excess.shape)[is_near] for each in (points, trials, success))
    k = np.floor(point)
    others_reach = np.where(k > 0, betainc(np.maximum(k, 1), n - k, p), 1.0)
    excess[is_near] = n * p * others_reach - point * betainc(k + 1, n - k, p)
    return np.asarray(excess)


def _between_levels(points: Floats, excess: Floats) -> Floats:
    """Return the probability of each point from the mean excess over it, whose slope is minus that of lying above."""
    widths = np.diff(points)
    above = np.divide(-np.diff(excess), widths, out=np.zeros(excess[..., 1:].shape), where=widths > 0)
    return np.asarray((-np.diff(above, prepend=1, append=0)).clip(min=0))
