"""The reduced diffusion of the model's own rates.

The rates are taken on the displaced slow manifold, from one gene copy in a deme to all but one, and projected with
the reproductive values as in the reduction. The ratio of drift term to variance is the exponent of `Increments`, which
holds at any strength of selection. So nothing is lost that a series in s or 1/N drops: selection that acts through
the variance, a high power of s, or a rate that saturates in a count.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit, logit

from ...model.caching import cached_property
from ...model.entries import Floats
from ...model.errors import NoDiffusion
from ..diffusion import tabulated
from ..diffusion.tabulated import Tabulated
from .manifold import ManifoldInCounts
from .rates import OwnRates

_MOST_EVALUATIONS = 500_000  # of a rate, in one table
_TABLE_SIZES = (257, 129, 65, 33, 17)


class CoefficientTable(NamedTuple):
    """The model's own coefficients at the nodes of the grid. The variance is 2 b z(1 - z).

    Attributes:
        c: The ratio 2M/V, or under strong selection the exponent that stands for it.
        b: So that the drift term is c b z(1 - z).
        unresolved: The error in c from interpolating between the states at which the rates were worked out.
        gross: What c would be if selection had the same sign in all demes.
    """

    c: Floats
    b: Floats
    unresolved: Floats
    gross: Floats


class UnexpandedDiffusion:
    """The coefficients on a grid of log odds `t`, or frequencies `z`. A table that fails raises NoDiffusion."""

    def __init__(self, manifold: ManifoldInCounts) -> None:
        self.manifold, self.model = manifold, manifold.model
        self.t = tabulated.grid(manifold.copies)
        self.z = expit(self.t)

    @cached_property
    def sampled(self) -> Floats:
        """The frequencies at which the rates are worked out: evenly in log odds, from one copy in each deme."""
        cost = self.model.rate_count
        size = next((size for size in _TABLE_SIZES if size * cost <= _MOST_EVALUATIONS), _TABLE_SIZES[-1])
        return np.asarray(expit(np.linspace(1, -1, size) * logit(self.manifold.one_copy)))

    def _on_the_grid(self, values: Floats, every: int = 1) -> Floats:
        """Return values [sampled] at the nodes of the grid. They are constant beyond the first and the last."""
        t = logit(self.sampled[::every])
        return np.asarray(CubicSpline(t, values[::every])(np.clip(self.t, t[0], t[-1])))

    def _table(self, displaced: bool, s: float | None = None) -> CoefficientTable:
        z = self.sampled
        counts, values = self.manifold.at(z, displaced)
        with np.errstate(all="ignore"):
            rates = OwnRates(self.model, counts, s)
            change = rates.increments(values)
            c, ratio = change.exponent(), 2 * change.mean / change.variance
            variance = change.variance * np.where(c == ratio, 1.0, ratio / c)
            by_deme = self.model.types.by_node(values * rates.drift * self.manifold.demes)
            gross = 2 * abs(by_deme).sum(axis=1) / variance
        if not (np.isfinite(c + variance + gross).all() and (variance > 0).all()):
            raise NoDiffusion(
                "at some frequency the model's own rates are undefined, or move z one way only, so no diffusion "
                "describes them; use exact or simulate"
            )
        fine, coarse = self._on_the_grid(c), self._on_the_grid(c, every=2)
        b = np.exp(self._on_the_grid(np.log(variance / (2 * z * (1 - z)))))
        return CoefficientTable(fine, b, unresolved=abs(fine - coarse), gross=abs(self._on_the_grid(gross)))

    @cached_property
    def neutral(self) -> CoefficientTable:
        """The table without selection."""
        return self._table(displaced=False, s=0.0)

    @cached_property
    def undisplaced(self) -> CoefficientTable:
        """The table on the neutral manifold itself, where every deme has the same frequency."""
        return self._table(displaced=False)

    @cached_property
    def table(self) -> CoefficientTable:
        """The table that is used. A displacement as large as the counts is no guide; the errors are then infinite."""
        return self._table(displaced=True) if self.manifold.relative_displacement < 1 else self.undisplaced

    @cached_property
    def induced(self) -> Floats:
        """The noise-induced drift over z(1 - z)."""
        return self.manifold.induced_drift(self.z)

    @cached_property
    def diffusion(self) -> Tabulated:
        return Tabulated(self.t, self.table.c + self.induced / self.table.b, self.table.b)
