"""Whether a point of a curve of equilibria attracts, from the eigenvalues of the Jacobian there."""

import numpy as np

from . import no_curve
from .entries import Entries, Floats

_ZERO = 1e-11  # of the largest entry


def slowest_decay(jacobian: Floats, z: float, in_steps: bool) -> float | None:
    """The largest real part of an eigenvalue, but for the one zero; None if there is no other.

    It raises unless all those modes decay. `in_steps` says that the Jacobian is that of the change in a generation.
    """
    if not np.isfinite(jacobian).all():
        raise no_curve.ends(z)
    return slowest_of(np.linalg.eigvals(jacobian), float(abs(jacobian).max()), z, in_steps)


def slowest_of(eigenvalues: Entries, scale: float, z: float, in_steps: bool, zeros: int = 1) -> float | None:
    """The same from the eigenvalues of a matrix whose largest entry is `scale`. So many of them should be zero."""
    by_size = eigenvalues[np.argsort(abs(eigenvalues))]
    fast = by_size[zeros:]
    free = int(np.count_nonzero(abs(fast) <= _ZERO * scale))
    if free:
        raise no_curve.surface(1 + free)
    growth = abs(1 + fast) - 1 if in_steps else fast.real
    if (growth > -_ZERO * scale).any():
        raise no_curve.repels(z)
    return float(fast.real.max()) if len(fast) else None
