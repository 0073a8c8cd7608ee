"""A deme's own chain, on a few dozen of its numbers of copies however large it is.

A small deme keeps every number, and its chain is exact. In a larger one the levels thin out towards the middle, and the
moves between them keep the mean change exactly. Arrays are [node, level], padded by repeating a deme's last level.
"""

from functools import cache

import numpy as np
from scipy.special import betainc, exprel

from ...model.entries import Floats

EXACT = 64  # copies, up to which every number is a level
_THINNING = 6  # a level's distance from the nearer end, over that from the next level


@cache
def _of_one_deme(copies: int) -> tuple[int, ...]:
    if copies <= EXACT:
        return tuple(range(1, copies + 1))
    lower = [0]
    while (following := lower[-1] + max(lower[-1] // _THINNING, 1)) < copies / 2 - following / (3 * _THINNING):
        lower.append(following)
    return (*lower[1:], copies // 2, *(copies - level for level in reversed(lower)))


def most(copies: Floats) -> int:
    """The number of levels that any of these demes has."""
    return max(len(_of_one_deme(int(size))) for size in np.unique(np.rint(copies)))


def of(copies: Floats) -> Floats:
    """From 1 up. Where a deme's size is not whole, its upper half is counted from that size."""
    sizes, place = np.unique(np.rint(copies), return_inverse=True)
    rows, length = [_of_one_deme(int(size)) for size in sizes], most(copies)
    whole = np.array([row + row[-1:] * (length - len(row)) for row in rows], float)[place]
    return np.asarray(whole + (whole > copies[:, None] / 2) * (copies - sizes[place])[:, None])


def gaps(levels: Floats) -> tuple[Floats, Floats]:
    """To the level below and to that above. The first is 0 in the padding, and the second from the last level on."""
    return np.diff(levels, prepend=0), np.diff(levels, append=levels[:, -1:])


def fitted_rates(levels: Floats, gain: Floats, loss: Floats) -> tuple[Floats, Floats]:
    """The rates to the next levels up and down, for a chain that gains and loses one copy at these rates.

    They keep the mean change, and the martingale (loss/gain)**n, as Il'in's (1969) exponential fitting does.
    """
    below, above = gaps(levels)
    is_inner = (below > 0) & (above > 0)
    wide_below, wide_above = np.where(is_inner, below, 1), np.where(is_inner, above, 1)
    with np.errstate(all="ignore"):
        steepest = 300 / np.maximum(wide_below, wide_above)
        tilt = np.clip(np.nan_to_num(np.log(gain / loss)), -steepest, steepest)
        upward, downward = 1 / exprel(-tilt * wide_above), 1 / exprel(tilt * wide_below)
        flat = (gain + loss) / (wide_below + wide_above)
        common = np.where(abs(tilt) < 1e-7 * steepest / 300, flat, (gain - loss) / (upward - downward))
    is_fitted = is_inner & ((below != 1) | (above != 1))
    up = np.where(is_fitted, common * upward / wide_above, gain * (above > 0))
    down = np.where(is_fitted, common * downward / wide_below, loss * (below > 0))
    # The mean change is then set exactly, as the growth rate is a small difference between such changes.
    excess = (gain - loss - (up * above - down * below)) * is_fitted
    return up + excess.clip(min=0) / wide_above, down - excess.clip(max=0) / wide_below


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
