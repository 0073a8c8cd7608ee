"""What happens to the carriers of a rare allele under reactions, as N grows.

The residents are at their equilibrium under the model's own s. A carrier's rates are the slopes in its count.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array

from ...model.entries import Booleans, Floats, Integers
from ...model.errors import SkerryError
from ..curve.equilibria import Equilibria
from ..curve.moments import Flow
from .individuals import Happenings

_DOUBLINGS = 60


def carrying(curve: Equilibria, allele: str) -> Booleans:
    """[type]."""
    return np.asarray(getattr(curve.model.types, allele).counted > 0)


def happenings(curve: Equilibria, allele: str, s: float) -> Happenings:
    """Their types are those that are `carrying` it."""
    flow, is_carrier = Flow(curve.model, s), carrying(curve, allele)
    x = _residents(curve, flow, is_carrier, np.where(is_carrier, 0.0, curve.at(float(allele == "B")).x))
    place = np.cumsum(is_carrier) - 1
    parents, rates, changes = [], [], []
    for parent, rate, types, jump in flow.slopes(x):
        counts = is_carrier[parent] & (rate != 0)
        parents.append(place[parent[counts]])
        rates.append(rate[counts])
        changes.append(_changes(types[counts], jump, len(x))[:, np.flatnonzero(is_carrier)].tocoo())
    offsets = np.cumsum([0, *map(len, rates)])
    rows = np.concatenate([part.row + offset for part, offset in zip(changes, offsets, strict=False)])
    steps, columns = (np.concatenate([getattr(part, name) for part in changes]) for name in ("data", "col"))
    change = csr_array((steps, (rows, columns)), shape=(offsets[-1], int(is_carrier.sum())))
    return Happenings(np.concatenate(parents), np.concatenate(rates), change)


def _changes(types: Integers, jump: tuple[int, ...], size: int) -> csr_array:
    """[copy, type], from the types [copy, slot]."""
    rows = np.repeat(np.arange(len(types)), len(jump))
    return csr_array(coo_array((np.tile(np.array(jump, float), len(types)), (rows, types.ravel())), (len(types), size)))


def _residents(curve: Equilibria, flow: Flow, is_carrier: Booleans, x: Floats) -> Floats:
    """From their neutral equilibrium by implicit steps, which keep any conserved total and end as Newton's method."""
    others, before = np.flatnonzero(~is_carrier), x.copy()
    step = 0.1 / (abs(flow.jacobian(x)).max() or 1.0)
    for doubling in range(_DOUBLINGS):
        jacobian = flow.jacobian(x)[np.ix_(others, others)]
        drift = flow.drift(x)[others]
        if abs(drift).max() <= 1e-13 * abs(jacobian).max() * x.max():
            is_stable = np.linalg.eigvals(jacobian).real.max() <= 1e-9 * abs(jacobian).max()
            if is_stable and curve.copies(x) > 1e-6 * curve.copies(before):
                return x
            break
        inverse_step = 1 / (step * 2 ** min(doubling, 30))
        x[others] = np.maximum(x[others] + np.linalg.solve(inverse_step * np.eye(len(others)) - jacobian, drift), 0)
    raise SkerryError(
        "at this s, one allele on its own dies out or has no stable equilibrium, so the other has no residents to "
        "invade; use exact or simulate"
    )
