"""Q and T of any one-dimensional diffusion by the trapezoid rule, in doubles: a plain witness for the mpmath solver.

With Phi' = 2N drift/noise, and L and R the integrals of exp(-Phi) to the left and to the right of a point,

    Q = L/(L + R) at z0        T = 2 N**2 * integral of L(min(y, z0)) R(max(y, z0)) exp(Phi(y)) / ((L + R) noise(y)) dy

The variable of integration is t = log(z/(1 - z)), in which both ends are smooth, and all sums are in logarithms.
The rule's error is a series in the square of its step, so halving the step again and again extrapolates (Romberg).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit, log_expit

from ..model.entries import Floats

Function = Callable[[Floats], Floats]

_REACH = 35.0  # in t, beyond both the start and the middle
_EDGE = 1e-9  # nearer to an end, drift and noise over z(1 - z) are held constant, as doubles would lose them
_STEPS = [2**k for k in range(10, 21)]  # on each side of the start


def solve(drift: Function, noise: Function, N: float, z0: float, tolerance: float) -> tuple[float, float] | None:
    """log Q and log T, or None if they do not settle to within the tolerance."""
    if z0 in (0, 1):
        return 0.0 if z0 else -math.inf, -math.inf
    before: list[Floats] = []
    for steps in _STEPS:
        with np.errstate(all="ignore"):
            row = [_on_a_grid(drift, noise, N, z0, steps)]
            for order, coarser in enumerate(before[:3], 1):
                row.append(row[-1] + (row[-1] - coarser) / (4**order - 1))
            if len(before) > 2 and abs(row[-1] - before[-1]).max() < tolerance:
                return float(row[-1][0]), float(row[-1][1])
        before = row
    return None


def _on_a_grid(drift: Function, noise: Function, N: float, z0: float, steps: int) -> Floats:
    """log Q and log T. The start is the middle point."""
    t0 = math.log(z0) - math.log1p(-z0)
    step = (_REACH + abs(t0)) / steps
    t = t0 + step * np.arange(-steps, steps + 1)
    log_dz = log_expit(t) + log_expit(-t)  # dz/dt is z(1 - z)
    z = np.clip(expit(t), _EDGE, 1 - _EDGE)
    slope = 2 * N * drift(z) / noise(z) * np.exp(log_dz)
    Phi = np.r_[0, np.cumsum(slope[1:] + slope[:-1]) * step / 2]
    scale_density = log_dz - Phi
    pieces = np.logaddexp(scale_density[1:], scale_density[:-1]) + math.log(step / 2)
    left = np.r_[-np.inf, np.logaddexp.accumulate(pieces)]
    right = np.r_[np.logaddexp.accumulate(pieces[::-1])[::-1], -np.inf]
    total = left[-1]
    green = np.minimum(left, left[steps]) + np.minimum(right, right[steps]) + Phi - total
    time = np.logaddexp.reduce(green - np.log(noise(z) / (z * (1 - z)))) + math.log(2 * N**2 * step)
    return np.array([left[steps] - total, time])
