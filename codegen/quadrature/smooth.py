"""Q and T of any smooth diffusion in doubles, at many points at once. `piece_kernels.py` has the method."""

from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...model.entries import Floats, Integers
from ..arrays import Algebra
from ..jit import blocks
from . import stable, targets
from .prelude import MOST_PIECES, NARROWEST, NODES

_USUAL_EDGES = 2  # of a diffusion that costs as much as one point
_TOGETHER = 512  # diffusions that share their pieces

# For some of the diffusions, by their numbers, and for frequencies z: Phi' and b, as arrays [diffusion, z].
Profile = Callable[[Integers, Floats], tuple[Floats, Floats]]


class Pieces(NamedTuple):
    """`slopes` and `noises` are [diffusion, node], piece after piece."""

    edges: Floats
    slopes: Floats
    noises: Floats


def pieces(profile: Profile, which: Integers) -> Pieces | None:
    """That resolve all these diffusions; None if one is not smooth, or has no positive noise."""
    code = targets.in_pieces(len(which))
    edges, slopes, noises, width = [0.0], [], [], 1.0
    while edges[-1] < 1:
        if width < NARROWEST or len(edges) > MOST_PIECES:
            return None
        with np.errstate(all="ignore"):
            found = profile(which, edges[-1] + width * NODES)
        slope, noise = (np.array(np.broadcast_to(part, (len(which), len(NODES))), float, order="C") for part in found)
        if code.are_resolved(slope, noise):
            edges.append(edges[-1] + width)
            slopes.append(slope)
            noises.append(noise)
            width = code.next_width(edges[-1], width)
        else:
            width /= 2
    return Pieces(np.array(edges), np.hstack(slopes), np.hstack(noises))


def solved(quantity: str, table: Pieces, z: Floats, rows: Integers) -> Floats:
    """A quantity of `stable` from each start z [point], for the diffusion in that row of the table."""
    outcome, found = stable.OUTCOMES[quantity.removeprefix("log_")], np.empty(len(z))
    code = targets.in_pieces(len(z) * len(table.edges) // _USUAL_EDGES)
    starts, rows = np.array(z, float), np.array(rows, np.int64)

    def fill(out: Floats, z: Floats, rows: Integers) -> None:
        code.pieces_loop(z, rows, *table, outcome, out)

    if isinstance(code, SimpleNamespace):  # the interpreter is quicker on lists
        code.pieces_loop(*(array.tolist() for array in (starts, rows, *table)), outcome, found)
    else:
        blocks.each(fill, [found, starts, rows], blocks.HEAVY)
    with np.errstate(over="ignore", under="ignore"):
        logs: Floats = -np.logaddexp(0, found) if outcome < 0 else found
        return logs if quantity.startswith("log_") else np.exp(logs)


def doubles(quantity: str, profile: Profile, z: Floats, diffusion: Integers) -> Floats:
    """From each start z [point], for the diffusion of that number. It is NaN where that is not smooth."""
    stable.require_frequencies(z)
    values = np.full(len(z), np.nan)
    count = int(diffusion.max(initial=-1)) + 1
    for first in range(0, count, _TOGETHER):
        for which, table in _resolved(profile, np.arange(first, min(first + _TOGETHER, count))):
            points = np.flatnonzero((diffusion >= which[0]) & (diffusion <= which[-1]))
            values[points] = solved(quantity, table, z[points], diffusion[points] - which[0])
    return values


def _resolved(profile: Profile, which: Integers) -> Iterator[tuple[Integers, Pieces]]:
    """Runs of these diffusions with their pieces, without those that have none."""
    table = pieces(profile, which)
    if table:
        yield which, table
    elif len(which) > 1:
        for half in np.array_split(which, 2):
            yield from _resolved(profile, half)


def slope_and_noise(z: sp.Expr, N: sp.Expr, noise: sp.Expr, drift: sp.Expr) -> list[sp.Expr]:
    """Phi' and b, where N units of time make one of the drift."""
    return [2 * N * drift / noise, noise / (2 * z * (1 - z) * N**2)]


class Formulas:
    """The diffusions of one noise and drift, for any values of the `parameters` in them."""

    def __init__(self, N: sp.Expr, noise: sp.Lambda, drift: sp.Lambda) -> None:
        self.parameters = sorted(sp.Tuple(N, noise, drift).free_symbols, key=sp.default_sort_key)
        z = sp.Dummy("z")
        self._algebra = Algebra(slope_and_noise(z, N, noise(z), drift(z)), [z, *self.parameters])
        self._size = Algebra([N], self.parameters)

    def profile(self, *values: Floats) -> Profile:
        """From an array [diffusion] for each parameter."""

        def at(which: Integers, z: Floats) -> tuple[Floats, Floats]:
            slope, noise = self._algebra([z, *(x[which, None] for x in values)], checked=False)
            return slope, noise

        return at

    def doubles(self, quantity: str, z: Floats, *values: Floats) -> Floats:
        """Broadcast over the starts and the parameters. It is NaN where a diffusion is not smooth."""
        stable.require_sizes(self._size(list(values))[0])
        shape = np.broadcast_shapes(*(x.shape for x in values))
        profile = self.profile(*(np.broadcast_to(x, shape).ravel() for x in values))
        starts, diffusion = np.broadcast_arrays(z, np.arange(np.prod(shape, dtype=int)).reshape(shape))
        return doubles(quantity, profile, starts.ravel(), diffusion.ravel()).reshape(starts.shape)
