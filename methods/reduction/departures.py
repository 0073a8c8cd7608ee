"""How far genetic drift and selection carry the state from one point of a curved slow manifold.

Each measure is a mean over the demes, which are weighted by their parts in u . g' = 1.
"""

import numpy as np

from ...model.entries import Floats
from .projection import CurvedPoint


def _weights(point: CurvedPoint) -> Floats:
    weights = abs(point.flow.manifold.model.types.by_node(point.u * point.tangent))
    return np.asarray(weights / weights.sum())


def _per_carrier(point: CurvedPoint, values: Floats) -> float:
    """Return the mean of a deme's sum of values [type] over its carriers of A and B, divided by their number."""
    types = point.flow.manifold.model.types
    is_carrier = ~types.carries_nothing
    carriers = np.ones(len(types.names)) if types.bounded else types.by_node(point.x * is_carrier)
    return float(_weights(point) @ (types.by_node(values * is_carrier) / np.where(carriers > 0, carriers, np.inf)))


def variation(point: CurvedPoint) -> float:
    """Return the variance of the counts of carriers, over their squares."""
    variances = np.einsum("iaa->ia", point.fast_modes.covariance).ravel() / float(point.flow.manifold.model.N)
    return _per_carrier(point, variances / np.where(point.x > 1e-12 * point.x.max(), point.x, np.inf))


def displacement(point: CurvedPoint, y: Floats) -> float:
    """Return the relative change in those counts, if x moves by z(1 - z) y."""
    return _per_carrier(point, point.z * (1 - point.z) * abs(y))


def F_ST(point: CurvedPoint) -> float:
    """Return F/(1 + F), where F z(1 - z) is the variance of the frequency of A in a deme about its equilibrium."""
    manifold, types = point.flow.manifold, point.flow.manifold.model.types
    if len(types.names) == 1:
        return 0.0
    sizes = types.by_node(manifold.of_both * point.x) + manifold.in_the_rest
    sizes = np.where(sizes > 0, sizes, np.inf)[:, None]
    of_A, of_both = (copies.reshape(-1, types.per_node) for copies in (manifold.of_A, manifold.of_both))
    frequencies = types.by_node(manifold.of_A * point.x)[:, None] / sizes
    gradient = (of_A - frequencies * of_both) / sizes
    variance = _weights(point) @ np.einsum("ia,iab,ib->i", gradient, point.fast_modes.covariance, gradient)
    F = max(float(variance) / (float(manifold.model.N) * point.z * (1 - point.z)), 0.0)
    return F / (1 + F)
