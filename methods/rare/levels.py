"""A deme's own chain, on a few dozen of its numbers of copies however large it is.

A small deme keeps every number, and its chain is exact. In a larger one the levels thin out towards the middle, and the
moves between them keep the mean change exactly. Arrays are [node, level], padded by repeating a deme's last level.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, exprel

from ...model.entries import Floats

_FEW_NODES = 100


class _Grid(NamedTuple):
    """Up to `exact` copies are all levels. `thinning` is the distance to the nearer end over that to the next level."""

    exact: int
    thinning: int


def _grid(copies: Floats) -> _Grid:
    return _Grid(64, 6) if len(copies) <= _FEW_NODES else _Grid(20, 3)


def coarseness(copies: Floats) -> float:
    """The square of half the relative gap between levels. The chains' effects have a relative error of that order."""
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
    """The number of levels that any of these demes has."""
    return max(len(_of_one_deme(int(size), _grid(copies))) for size in np.unique(np.rint(copies)))


def of(copies: Floats) -> Floats:
    """From 1 up. Where a deme's size is not whole, its upper half is counted from that size."""
    sizes, place = np.unique(np.rint(copies), return_inverse=True)
    by_size = np.empty((len(sizes), most(copies)))
    for row, size in zip(by_size, sizes, strict=True):
        own = _of_one_deme(int(size), _grid(copies))
        row[: len(own)] = own
        row[len(own) :] = own[-1]  # the padding
    whole = by_size[place]
    is_upper = whole > copies[:, None] / 2
    fraction = copies - sizes[place]
    return np.where(is_upper, whole + fraction[:, None], whole)


def gaps(levels: Floats) -> tuple[Floats, Floats]:
    """To the level below and to that above. The first is 0 in the padding, and the second from the last level on."""
    return np.diff(levels, prepend=0), np.diff(levels, append=levels[:, -1:])


def fitted_rates(levels: Floats, gain: Floats, loss: Floats) -> tuple[Floats, Floats]:
    """The rates to the next levels up and down, for a chain that gains and loses one copy at these rates.

    They keep the mean change, and the martingale (loss/gain)**n, as Il'in's (1969) exponential fitting does.
    """
    below, above = gaps(levels)
    up, down = gain * (above > 0), loss * (below > 0)
    wide = (below > 0) & (above > 0) & ((below != 1) | (above != 1))
    up[wide], down[wide] = _fitted(below[wide], above[wide], gain[wide], loss[wide])
    return up, down


def _fitted(below: Floats, above: Floats, gain: Floats, loss: Floats) -> tuple[Floats, Floats]:
    """With tilt = log(gain/loss), the rates up and down solve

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
    """[node, level, next level]: the chances of a generation, with this mean and variance. Here the next start from 0.

    Copies are drawn singly, or as whole homozygotes to the extent that the variance needs. A number between two levels
    is shared between them. That adds variance, which is taken back by a share of draws that give just the mean.
    """
    points = np.pad(levels, ((0, 0), (1, 0)))[:, None, :]
    trials, mean = sizes[:, None, None], mean[:, :, None]
    share = (mean / (ploidy * trials)).clip(0, 1)
    moves = _between_levels(points, _excess(points, ploidy * trials, share))
    if ploidy > 1:
        single = mean * (1 - share)
        in_pairs = np.clip(np.divide(variance[:, :, None], single, out=np.ones(mean.shape), where=single > 0) - 1, 0, 1)
        moves += in_pairs * (_between_levels(points, ploidy * _excess(points / ploidy, trials, share)) - moves)
    narrowest = _between_levels(points, (mean - points).clip(min=0))
    least, found = ((chances * (points - mean) ** 2).sum(axis=2) for chances in (narrowest, moves))
    kept = np.divide(variance - least, found - least, out=np.ones(found.shape), where=found - least > 1e-9)
    return np.asarray(narrowest + kept.clip(0, 1)[:, :, None] * (moves - narrowest))


def _excess(points: Floats, trials: Floats, share: Floats) -> Floats:
    """The mean of max(X - point, 0) for a binomial X. With k = floor(point), it is n p P(X' >= k) - point P(X > k)."""
    k = np.floor(points)
    is_below, rest = points < trials, np.maximum(trials - k, 1e-9)
    others_reach = np.where(k > 0, betainc(np.maximum(k, 1), rest, share), 1.0)  # X' has one trial fewer
    return np.asarray(is_below * (trials * share * others_reach - points * betainc(k + 1, rest, share)))


def _between_levels(points: Floats, excess: Floats) -> Floats:
    """The chance of each point, from the mean excess over each. Its slope is minus the chance to lie above."""
    widths = np.diff(points)
    above = np.divide(-np.diff(excess), widths, out=np.zeros(excess[..., 1:].shape), where=widths > 0)
    return np.asarray((-np.diff(above, prepend=1, append=0)).clip(min=0))
