"""Q and T of any smooth diffusion in doubles, at many points at once. `piece_kernels.py` has the method."""

import math
from collections.abc import Callable, Iterator, Sequence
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
Profile = Callable[[Integers, Floats], Sequence[Floats]]


class Pieces(NamedTuple):
    """The edges of the pieces, and Phi' and b as arrays [diffusion, node], piece after piece."""

    edges: Floats
    ratios: Floats
    b_values: Floats


def pieces(profile: Profile, which: Integers) -> Pieces | None:
    """Return pieces that resolve all these diffusions, or None if one is not smooth or its b is not positive."""
    code = targets.in_pieces(len(which))
    edges, ratios, b_values, width = [0.0], [], [], 1.0
    while edges[-1] < 1:
        if width < NARROWEST or len(edges) > MOST_PIECES:
            return None
        with np.errstate(all="ignore"):
            values = profile(which, edges[-1] + width * NODES)
        ratio, b = (np.array(np.broadcast_to(part, (len(which), len(NODES))), float, order="C") for part in values)
        if code.are_resolved(ratio, b):
            edges.append(edges[-1] + width)
            ratios.append(ratio)
            b_values.append(b)
            width = code.next_width(edges[-1], width)
        else:
            width /= 2
    return Pieces(np.array(edges), np.hstack(ratios), np.hstack(b_values))


def solved(quantity: str, table: Pieces, z: Floats, rows: Integers) -> Floats:
    """Return a quantity of `stable` from each initial frequency z [point], for the diffusion in that row."""
    outcome, logs = stable.outcome_of(quantity), np.empty(len(z))
    code = targets.in_pieces(len(z) * len(table.edges) // _USUAL_EDGES)
    z, rows = np.array(z, float), np.array(rows, np.int64)

    def fill(out: Floats, z: Floats, rows: Integers) -> None:
        code.pieces_loop(z, rows, *table, outcome, out)

    if isinstance(code, SimpleNamespace):  # the interpreter is quicker on lists
        code.pieces_loop(*(array.tolist() for array in (z, rows, *table)), outcome, logs)
    else:
        blocks.each(fill, [logs, z, rows], blocks.HEAVY)
    return stable.from_logarithms(quantity, logs)


def _resolved(profile: Profile, which: Integers) -> Iterator[tuple[Integers, Pieces]]:
    """Yield consecutive groups of these diffusions with their pieces, leaving out those that have none."""
    table = pieces(profile, which)
    if table:
        yield which, table
    elif len(which) > 1:
        for half in np.array_split(which, 2):
            yield from _resolved(profile, half)


def ratio_and_b(z: sp.Expr, N: sp.Expr, diffusion: sp.Expr, drift: sp.Expr) -> list[sp.Expr]:
    """Return the ratio Phi' = 2 N drift/diffusion, and b = diffusion/(2 z(1 - z) N**2).

    N units of time make one of the drift term.
    """
    return [2 * N * drift / diffusion, diffusion / (2 * z * (1 - z) * N**2)]


class DiffusionFamily:
    """A family of diffusions: a diffusion coefficient and a drift term, for any values of their `parameters`."""

    def __init__(self, N: sp.Expr, diffusion: sp.Lambda, drift: sp.Lambda) -> None:
        self.parameters = sorted(sp.Tuple(N, diffusion, drift).free_symbols, key=sp.default_sort_key)
        z = sp.Dummy("z")
        self._algebra = Algebra(ratio_and_b(z, N, diffusion(z), drift(z)), [z, *self.parameters])
        self._size = Algebra([N], self.parameters)

    def profile(self, *values: Floats) -> Profile:
        """Return Phi' and b as a function of z, given an array [diffusion] for each parameter."""
        return lambda which, z: self._algebra([z, *(x[which, None] for x in values)], checked=False)

    def doubles(self, quantity: str, z: Floats, *values: Floats) -> Floats:
        """Return a quantity, broadcast over z and the parameters. It is NaN where a diffusion is not smooth."""
        stable.require_sizes(self._size(list(values))[0])
        shape = blocks.common_shape(values)
        profile = self.profile(*(np.broadcast_to(x, shape).ravel() for x in values))
        z, numbers = np.broadcast_arrays(z, np.arange(math.prod(shape)).reshape(shape))
        stable.require_frequencies(z)
        results = np.full(z.shape, np.nan)
        count = int(numbers.max(initial=-1)) + 1
        for first in range(0, count, _TOGETHER):
            for which, table in _resolved(profile, np.arange(first, min(first + _TOGETHER, count))):
                points = (numbers >= which[0]) & (numbers <= which[-1])
                results[points] = solved(quantity, table, z[points], numbers[points] - which[0])
        return results
