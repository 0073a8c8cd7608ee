"""What the fast fluctuations of the counts do to the model's own rates, on the slow manifold.

The reduction takes every count to be at its mean, with the reproductive values of s = 0. That fails for a type whose
count stays small, such as the state of the weather, and where selection changes those values. So each count is moved
up and down by its Poisson standard deviation, with and without selection, and the rates are worked out there.
"""

from typing import NamedTuple

import numpy as np

from ...model.entries import Floats
from ..unexpanded.manifold import ManifoldInCounts
from ..unexpanded.rates import OwnRates

_MOST_POINTS = 7


class Fluctuations(NamedTuple):
    """The effects of the fluctuations, as arrays with an entry for each frequency `z`.

    Attributes:
        in_the_ratio: The change in 2M/V when selection's part of M is averaged over the fluctuations.
        in_the_variance: The relative change in V from that average.
        revalued: The relative change in V when the reproductive values are those under selection.
        in_the_values: The relative change in those values.
        environmental: The variance, over V, that z gains from the types that carry no allele, once they have a value.
    """

    z: Floats
    in_the_ratio: Floats
    in_the_variance: Floats
    revalued: Floats
    in_the_values: Floats
    environmental: Floats


def of(manifold: ManifoldInCounts) -> Fluctuations:
    """Return the effects of the fluctuations at a few points of the manifold.

    Where a deme counts only its haploids of A, F_ST already measures their fluctuations, and the change in the
    reproductive values is taken to be as large as the displacement.
    """
    inner = np.unique(np.linspace(1, len(manifold.z) - 2, _MOST_POINTS).round().astype(int))
    if not manifold.model.types.local_names:
        none = np.zeros(len(inner))
        return Fluctuations(manifold.z[inner], none, none, none, none + manifold.relative_displacement, none)
    return Fluctuations(manifold.z[inner], *np.array([_at(manifold, k) for k in inner.tolist()]).T)


def _at(manifold: ManifoldInCounts, k: int) -> tuple[float, ...]:
    """Return the fields of `Fluctuations`, but for z, at the point k of the manifold."""
    model, counts, values, point = manifold.model, manifold.counts[k], manifold.values[k], manifold.points[k]
    types = model.types
    scale = manifold.manifold.counts_per_x
    room = np.repeat(types.of_nodes(scale) - types.by_node(counts), types.per_node) if types.bounded else np.inf
    steps = np.minimum(np.sqrt(counts), np.minimum(counts, room))
    states = counts + np.vstack([np.zeros(len(counts)), np.diag(steps), -np.diag(steps)])
    in_all_states = np.broadcast_to(values, states.shape)
    own, neutral = (OwnRates(model, states, s).increments(in_all_states) for s in (None, 0.0))
    selection, variance = own.mean - neutral.mean, own.variance

    def averaged(quantity: Floats) -> float:
        """Return the sum of the half second differences, which the average adds to the value at the mean."""
        return float((quantity[1:] - quantity[0]).sum() / 2)

    # The reproductive values gain v1, where J' v1 is minus the gradient of selection across the manifold.
    up, down = selection[1:].reshape(2, -1)
    gradient = np.divide(up - down, 2 * steps, out=np.zeros(len(steps)), where=steps > 0) * scale
    gained = point.least_values(point.relaxed(gradient, transposed=True)) / scale
    other_values = np.array([values + gained, gained * types.carries_nothing])
    revalued, environmental = OwnRates(model, np.array([counts, counts])).increments(other_values).variance
    return (
        2 * averaged(selection) / variance[0],
        averaged(variance) / variance[0],
        revalued / variance[0] - 1,
        float(abs(gained) @ counts / (abs(values) @ counts)),
        environmental / variance[0],
    )
