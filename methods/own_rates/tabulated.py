"""Q and the absorption times of a diffusion that is given by its values on a grid, from all starts at once.

The diffusion has the variance V = 2 b z(1 - z) in a unit of time, and the ratio c = 2M/V. Its scale density is
psi = exp(-Phi), where Phi' = c. With L(z) and R(z) for the integrals of psi below and above z, Q = L/(L + R), and the
mean time spent near y from the start z has the density (Ewens 2004, section 4.4)

    (1 - Q(z)) L(y)/(b y(1 - y) psi(y))  for y < z,          Q(z) R(y)/(b y(1 - y) psi(y))  for y > z.

The grid is even in the log odds t of z, so that it resolves the few copies next to either end. All sums are taken in
logarithms, and c is constant in each cell, so that any strength of selection is stable.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import expit, exprel, logit

from ...model.caching import cached_property
from ...model.entries import Floats

GRID_ERROR = 1e-3  # relative, in a time: half a cell beside the start, in a strong sweep

_NODES = 4_001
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
        """Return the logarithms [(Q, T, T_fixation, T_loss), start]. A time whose outcome is impossible is -inf."""
        t0 = np.clip(logit(z0), -700, 700)
        found = np.asarray(self._interpolated(t0)).T
        found[0] = np.minimum(found[0], 0.0)
        found[:, z0 == 0] = -np.inf
        found[:, z0 == 1] = np.c_[[0, -np.inf, -np.inf, -np.inf]]
        return found

    def changed_by(self, error: Floats) -> list["Tabulated"]:
        """Return it with the ratio raised by this error, and lowered. Where Q is near 1, only lowering shows."""
        return [replace(self, c=self.c + sign * error) for sign in (1, -1)]

    @cached_property
    def _interpolated(self) -> BSpline:
        """The four logarithms, which are linear in t beyond the grid."""
        Phi, log_L, log_R = self._scale_function()
        log_whole = np.logaddexp(log_L, log_R)
        log_Q, log_loss = log_L - log_whole, log_R - log_whole
        log_speed = Phi - np.log(self.b) + math.log(self.t[1] - self.t[0])  # as dy = y(1 - y) dt

        def log_time_on_the_way(log_outcome: Floats) -> Floats:
            """Return the log of the mean time in the runs that have an outcome, times its probability."""
            up_to_here = np.logaddexp.accumulate(log_L + log_speed + log_outcome)
            from_here = np.logaddexp.accumulate((log_R + log_speed + log_outcome)[::-1])[::-1]
            return np.asarray(np.logaddexp(log_loss + up_to_here, log_Q + np.r_[from_here[1:], -np.inf]))

        fixing, losing = log_time_on_the_way(log_Q), log_time_on_the_way(log_loss)
        logs = np.column_stack([log_Q, np.logaddexp(fixing, losing), fixing - log_Q, losing - log_loss])
        inner = slice(_NODES // 10, -_NODES // 10)  # the sums lack their tails at the outermost nodes
        return make_interp_spline(self.t[inner], logs[inner], k=1, check_finite=False)

    def _scale_function(self) -> tuple[Floats, Floats, Floats]:
        """Return Phi, log L and log R at the nodes. The first cell begins at z = 0, and the last ends at z = 1."""
        lower_half = np.diff(expit(self.t[: _NODES // 2 + 1]), prepend=0.0)
        widths = np.r_[lower_half, lower_half[::-1]]
        rises = widths * np.r_[self.c[0], (self.c[:-1] + self.c[1:]) / 2, self.c[-1]]
        Phi = np.r_[0.0, np.cumsum(rises)]
        log_cells = np.log(widths * exprel(-abs(rises))) - np.minimum(Phi[:-1], Phi[1:])  # the integrals of psi
        log_L = np.logaddexp.accumulate(log_cells)[:-1]
        log_R = np.logaddexp.accumulate(log_cells[::-1])[::-1][1:]
        return Phi[1:-1], log_L, log_R
