"""Q and T of any one-dimensional diffusion by the trapezoid rule, in doubles: a plain check on the mpmath solver.

Let A be the drift term and B the diffusion coefficient. With Phi' = 2N A/B, and L and R the integrals of the scale
density exp(-Phi) to the left and to the right of a point,

    Q = L/(L + R) at z0        T = 2 N**2 * integral of L(min(y, z0)) R(max(y, z0)) exp(Phi(y)) / ((L + R) B(y)) dy

The variable of integration is t = log(z/(1 - z)), in which both ends are smooth, and all sums are in logarithms. The
rule's error is a series in the square of its step, so halving the step again and again extrapolates (Romberg).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit, log_expit

from ..model.entries import Floats

Function = Callable[[Floats], Floats]

_REACH = 35.0  # in t, beyond both z0 and the middle
_EDGE = 1e-9  # nearer to an end, A and B over z(1 - z) are held constant, as doubles would lose them
_STEPS = [2**k for k in range(10, 21)]  # on each side of z0
_EXTRAPOLATIONS = 3


def solve(drift: Function, diffusion: Function, N: float, z0: float, tolerance: float) -> tuple[float, float] | None:
    """Return log Q and log T, or None if they do not settle to within the tolerance."""
    if z0 in (0, 1):
        log_Q = 0.0 if z0 == 1 else -math.inf
        return log_Q, -math.inf
    before: list[Floats] = []
    for steps in _STEPS:
        with np.errstate(all="ignore"):
            row = _romberg_row(_on_a_grid(drift, diffusion, N, z0, steps), before)
            if len(before) >= _EXTRAPOLATIONS and abs(row[-1] - before[-1]).max() < tolerance:
                log_Q, log_T = row[-1]
                return float(log_Q), float(log_T)
        before = row
    return None


def _romberg_row(estimate: Floats, before: list[Floats]) -> list[Floats]:
    """Return an estimate and its extrapolations, given the row for twice the step.

    Entry k lacks the error in step**(2k).
    """
    row = [estimate]
    for k, coarser in enumerate(before[:_EXTRAPOLATIONS], 1):
        row.append(row[-1] + (row[-1] - coarser) / (4**k - 1))
    return row


def _on_a_grid(drift: Function, diffusion: Function, N: float, z0: float, steps: int) -> Floats:
    """Return [log Q, log T] from 2 steps + 1 points. z0 is the middle one, whose index is `steps`."""
    t0 = math.log(z0) - math.log1p(-z0)
    step = (_REACH + abs(t0)) / steps
    t = t0 + step * np.arange(-steps, steps + 1)
    log_dz = log_expit(t) + log_expit(-t)  # dz/dt is z(1 - z)
    z = np.clip(expit(t), _EDGE, 1 - _EDGE)
    ratio = 2 * N * drift(z) / diffusion(z) * np.exp(log_dz)  # the derivative of Phi in t
    Phi = np.r_[0, np.cumsum(ratio[1:] + ratio[:-1]) * step / 2]

    log_L, log_R = _log_integrals(log_dz - Phi, step)
    log_total = log_L[-1]
    log_Q = log_L[steps] - log_total

    # L rises and R falls, so L(min(y, z0)) and R(max(y, z0)) are each the smaller of two values.
    log_green = np.minimum(log_L, log_L[steps]) + np.minimum(log_R, log_R[steps]) + Phi - log_total
    log_integrand = log_green - np.log(diffusion(z) / (z * (1 - z)))
    log_T = np.logaddexp.reduce(log_integrand) + math.log(2 * N**2 * step)
    return np.array([log_Q, log_T])


def _log_integrals(log_integrand: Floats, step: float) -> tuple[Floats, Floats]:
    """Return the logarithms of the integrals to the left and to the right of each point of the grid."""
    trapezoids = np.logaddexp(log_integrand[1:], log_integrand[:-1]) + math.log(step / 2)
    left = np.r_[-np.inf, np.logaddexp.accumulate(trapezoids)]
    right = np.r_[np.logaddexp.accumulate(trapezoids[::-1])[::-1], -np.inf]
    return left, right
