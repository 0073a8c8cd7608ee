"""The vertical scale for values of Q or T that may span hundreds of decades."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from ...model.entries import Floats

_SMALLEST, _LARGEST = 1e-200, 1e200  # the ticks of a logarithmic axis that went further would leave the doubles
_FLAT = 0.01  # of the largest value: on a linear axis, anything below this looks like zero
_WIDE = 1e3  # the ratio of the longest time to the shortest from which times get a logarithmic axis
_GAP = 6  # decades without a value, beyond which values may be outliers
_MOST_OUTLIERS = 0.25  # as a fraction of all values


class Scale(NamedTuple):
    """A vertical scale. Values below `least` or above `most` are off it."""

    is_logarithmic: bool
    least: float
    most: float

    def shown(self, values: Floats) -> Floats:
        """Return the values, with NaN for those that are off the scale."""
        return np.where((values >= self.least) & (values <= self.most), values, np.nan)


class _ProbabilityLocator(LogLocator):
    """Logarithmic ticks that stop at 1, though the margin of an axis of many decades reaches far above it."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        return [tick for tick in super().tick_values(vmin, min(vmax, 1.0)) if tick <= 1]


def make_logarithmic(ax: Axes, quantity: str) -> None:
    ax.set_yscale("log")
    if quantity == "Q":
        ax.yaxis.set_major_locator(_ProbabilityLocator())


def widest(is_logarithmic: bool) -> Scale:
    """Return the scale of all that a linear or a logarithmic axis can hold."""
    return Scale(is_logarithmic, _SMALLEST if is_logarithmic else -math.inf, _LARGEST)


def fitting(curves: Sequence[Floats], quantity: str) -> Scale:
    """Return a linear scale if that shows the values apart, or else a logarithmic one. A few outliers are left off."""
    positive = [curve[(curve >= _SMALLEST) & (curve <= _LARGEST)] for curve in curves]
    positive = [curve for curve in positive if len(curve)]
    if not positive:
        return widest(is_logarithmic=False)
    values = np.sort(np.concatenate(positive))
    most = _last_before_outliers(values, reached=max(curve.min() for curve in positive))
    values = values[values <= most]
    if not _needs_logarithm(values, quantity):
        return Scale(is_logarithmic=False, least=-math.inf, most=most)
    # The outliers at the bottom are those at the top of the reciprocals.
    reciprocals = 1 / values[::-1]
    ordinary = reciprocals <= _last_before_outliers(reciprocals, reached=1 / min(curve.max() for curve in positive))
    return Scale(is_logarithmic=True, least=values[::-1][ordinary].min(), most=most)


def _last_before_outliers(rising: Floats, reached: float) -> float:
    """Return the largest value that is no outlier. Outliers lie beyond a gap that would fill most of a log axis.

    The scale goes at least as far as `reached`, so that no curve is lost as a whole.
    """
    decades = np.log10(rising)
    gaps, spans = np.diff(decades), decades[:-1] - decades[0]
    beyond = np.arange(len(gaps), 0, -1)
    ends = (gaps > np.maximum(_GAP, 2 * spans)) & (beyond <= _MOST_OUTLIERS * len(rising)) & (rising[:-1] >= reached)
    return float(rising[np.argmax(ends)] if ends.any() else rising[-1])


def _needs_logarithm(rising: Floats, quantity: str) -> bool:
    """Return whether a linear axis would hide the values. The tail of Q may look like zero, if most of Q does not."""
    if quantity == "T" and rising[-1] > _WIDE * rising[0]:
        return True
    return bool(np.mean(rising < _FLAT * rising[-1]) > 0.5)
