"""Where dx/dt = f(x) comes to rest, for many initial states and parameter values at once.

The flow is followed by implicit Euler steps, (1/h - J) dx = f, which keep every conserved total. The step h doubles
while it changes x only moderately, so the last steps are those of Newton's method.
"""

from collections.abc import Callable

import numpy as np

from ...model.entries import Floats, Integers

_MOST_STEPS = 400
_LONGEST_STEP = 1e7  # in units of the quickest rate; under a conserved total J is singular, so h must stay finite
_AT_REST = 1e-14  # the drift term that may be left, relative to the terms that cancel in it
_ROUNDING = 1e-9  # relative to the largest count, or to the quickest rate

System = Callable[[Floats, Integers], tuple[Floats, Floats]]


def stable_equilibria(system: System, initial: Floats) -> Floats:
    """Return the stable equilibrium [case, type] to which each initial state leads, or NaN where it leads to none.

    `system` takes states and the numbers of their cases, and returns f [case, type] and J [case, type, type].
    """
    x, equilibria = initial.copy(), np.full(initial.shape, np.nan)
    cases, step = np.arange(len(x)), np.full(len(x), 0.1)
    for _ in range(_MOST_STEPS):
        drift, jacobian = system(x[cases], cases)
        size = np.maximum(x[cases], initial[cases]).max(axis=1)
        rate = np.maximum(abs(jacobian).max(axis=(1, 2)), abs(drift).max(axis=1) / size)
        is_finite = np.isfinite(rate)
        at_rest = is_finite & (abs(drift).max(axis=1) <= _AT_REST * rate * size)
        is_stable = np.linalg.eigvals(jacobian[at_rest]).real.max(axis=1) <= _ROUNDING * rate[at_rest]
        settled = cases[at_rest][is_stable]
        equilibria[settled] = x[settled]

        cases, drift, jacobian, rate = (values[is_finite & ~at_rest] for values in (cases, drift, jacobian, rate))
        if not len(cases):
            break
        implicit = (rate / step[cases])[:, None, None] * np.eye(x.shape[1]) - jacobian
        change = np.linalg.solve(implicit, drift[..., None])[..., 0]
        largest = x[cases].max(axis=1)
        is_taken = (abs(change).max(axis=1) < largest / 2) & ((x[cases] + change).min(axis=1) > -_ROUNDING * largest)
        x[cases[is_taken]] += change[is_taken]
        step[cases] = np.minimum(step[cases] * np.where(is_taken, 2, 0.25), _LONGEST_STEP)
    return equilibria
