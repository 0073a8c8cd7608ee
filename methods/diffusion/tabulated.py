"""Q and the absorption times of a diffusion that is given by its values on a grid, from all frequencies at once.

The diffusion has the variance V = 2 b z(1 - z) in a unit of time, and the ratio c = 2M/V. Its scale density is
psi = exp(-Phi), where Phi' = c. With L(z) and R(z) for the integrals of psi below and above z, Q = L/(L + R), and the
mean time spent near y from z has the density (Ewens 2004, section 4.4)

    (1 - Q(z)) L(y)/(b y(1 - y) psi(y))  for y < z,          Q(z) R(y)/(b y(1 - y) psi(y))  for y > z.

The grid is even in the log odds t of z, so that it resolves the few copies next to either end. All sums are taken in
logarithms, and c is constant in each cell, so that any strength of selection is stable.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline, CubicSpline, make_interp_spline
from scipy.special import expit, exprel, logit

from ...model.caching import cached_property
from ...model.entries import Floats

_NODES = 4_001
_FINEST = 0.02  # the step beside a zero of c, in widths of its Gaussian
_OUTWARDS = np.r_[np.arange(_FINEST / 2, 40, _FINEST), np.geomspace(40, 4e5, 400)]  # beyond 40 widths, Q underflows
_AROUND_A_ZERO = np.r_[-_OUTWARDS, _OUTWARDS]
_APART = 1e-12  # in log odds, for two nodes to count as two
_BEYOND_ONE_COPY = 12  # in log odds: what lies further out has no part in the results


def grid(copies: float) -> Floats:
    """Return the log odds of the nodes, for a population of so many gene copies."""
    return np.linspace(-1, 1, _NODES) * (math.log1p(copies) + _BEYOND_ONE_COPY)


@dataclass(frozen=True)
class Tabulated:
    """A diffusion with the ratio `c` and the variance coefficient `b` at the log odds `t` of a `grid`."""

    t: Floats
    c: Floats
    b: Floats

    def logs(self, z0: Floats) -> Floats:
        """Return the logarithms [quantity, initial frequency]. A time whose outcome is impossible is -inf."""
        t0 = np.clip(logit(z0), -700, 700)
        logs = np.asarray(self._interpolated(t0)).T
        logs[0] = np.minimum(logs[0], 0.0)
        logs[:, z0 == 0] = -np.inf
        logs[:, z0 == 1] = np.c_[[0, -np.inf, -np.inf, -np.inf]]
        return logs

    def changed_by(self, error: Floats) -> list["Tabulated"]:
        """Return it with the ratio raised by this error, and lowered. Where Q is near 1, only lowering shows."""
        return [replace(self, c=self.c + sign * error) for sign in (1, -1)]

    @cached_property
    def _interpolated(self) -> BSpline:
        """The four logarithms, which are linear in t beyond the grid."""
        t, c, b = self._refined()
        Phi, log_L, log_R = _scale_function(t, c)
        log_total = np.logaddexp(log_L, log_R)
        log_Q, log_loss = log_L - log_total, log_R - log_total
        log_speed = Phi + np.log(np.gradient(t) / b)  # as dy = y(1 - y) dt

        def log_time_on_the_way(log_outcome: Floats) -> Floats:
            """Return the log of the mean time in the runs that have an outcome, times its probability."""
            up_to_here = np.logaddexp.accumulate(log_L + log_speed + log_outcome)
            from_here = np.logaddexp.accumulate((log_R + log_speed + log_outcome)[::-1])[::-1]
            return np.asarray(np.logaddexp(log_loss + up_to_here, log_Q + np.r_[from_here[1:], -np.inf]))

        fixing, losing = log_time_on_the_way(log_Q), log_time_on_the_way(log_loss)
        logs = np.column_stack([log_Q, np.logaddexp(fixing, losing), fixing - log_Q, losing - log_loss])
        inner = slice(_NODES // 10, -_NODES // 10)  # the sums lack their tails at the outermost nodes
        return make_interp_spline(t[inner], logs[inner], k=1, check_finite=False)

    def _refined(self) -> tuple[Floats, Floats, Floats]:
        """Return t, c and b with more nodes around each zero of c. There psi is a Gaussian, perhaps within one cell."""
        t, c, step = self.t, self.c, self.t[1] - self.t[0]
        before = np.flatnonzero((c[:-1] > 0) != (c[1:] > 0))
        rise = c[before + 1] - c[before]
        zeros = t[before] - step * c[before] / rise
        widths = np.sqrt(step / (abs(rise) * expit(zeros) * expit(-zeros)))
        is_narrow = widths * _FINEST < step
        if not is_narrow.any():
            return t, c, self.b
        added = (zeros[is_narrow, None] + widths[is_narrow, None] * _AROUND_A_ZERO).ravel()
        finer = np.union1d(t, added[abs(added) < t[-_NODES // 5]])
        finer = finer[np.diff(finer, prepend=-np.inf) > _APART]
        return finer, CubicSpline(t, c)(finer), np.interp(finer, t, self.b)


def _scale_function(t: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
    """Return Phi, log L and log R at the nodes. The first cell begins at z = 0, and the last ends at z = 1."""
    between = expit(t[1:]) * expit(-t[:-1]) * -np.expm1(-np.diff(t))  # differences of z, without cancellation
    widths = np.r_[expit(t[0]), between, expit(-t[-1])]
    rises = widths * np.r_[c[0], (c[:-1] + c[1:]) / 2, c[-1]]
    Phi = np.r_[0.0, np.cumsum(rises)]
    log_cells = np.log(widths * exprel(-abs(rises))) - np.minimum(Phi[:-1], Phi[1:])  # the integrals of psi
    log_L = np.logaddexp.accumulate(log_cells)[:-1]
    log_R = np.logaddexp.accumulate(log_cells[::-1])[::-1][1:]
    return Phi[1:-1], log_L, log_R
