"""The totals that no reaction changes, such as the number of hosts in a model of disease.

The rates do not say what such a total is. It is taken to be N, or beta N in each deme, unless the user's manifold or a
start in whole numbers sets it.
"""

from typing import NamedTuple

import numpy as np
import sympy as sp

from . import entries
from .description import Description
from .entries import Convert, Entries, Floats
from .errors import NoDiffusion

Weights = tuple[sp.Expr, ...]  # of each kind


class Conserved(NamedTuple):
    """The sums of counts that stay the same in each deme, and those that do so only over all demes."""

    in_each_deme: list[Weights]
    over_all: list[Weights]

    def __bool__(self) -> bool:
        return bool(self.in_each_deme or self.over_all)


class Laws(NamedTuple):
    """`rows` [law, type] times x is `totals` [law]. On classes, x is that of one deme of each."""

    rows: Entries
    totals: Entries

    def nearest(self, x: Floats) -> Floats:
        """Return the state that has these totals and is nearest to x, in doubles."""
        if not len(self.rows):
            return x
        return np.asarray(x + np.linalg.lstsq(self.rows, self.totals - self.rows @ x, rcond=None)[0])


def conserved(model: Description) -> Conserved:
    """Where demes have a bound, the rest of each takes up any change, so no sum of counts is conserved."""
    if model.types.bounded:
        return Conserved([], [])
    kinds = model.types.per_node
    placements = model.placements_in_doubles
    jumps = [np.reshape(step.jump, (-1, kinds)) for placement in placements for step in placement.rule.transitions]
    in_each_deme = _unchanged_by(np.vstack(jumps))
    everywhere = _unchanged_by(np.array([jump.sum(axis=0) for jump in jumps]))
    over_all: list[Weights] = []
    for weights in everywhere:
        if sp.Matrix([*in_each_deme, *over_all, weights]).rank() > len(in_each_deme) + len(over_all):
            over_all.append(weights)
    return Conserved(in_each_deme, over_all)


def _unchanged_by(jumps: Entries) -> list[Weights]:
    """A basis in echelon form, which separates totals that have no kind in common. The least weight of each is 1."""
    basis = sp.Matrix(jumps.tolist()).nullspace()
    rows = sp.Matrix.hstack(*basis).T.rref()[0].tolist() if basis else []
    return [tuple(weight / min(abs(other) for other in row if other) for weight in row) for row in rows]


def in_words(weights: Weights, kinds: tuple[str, ...]) -> str:
    terms = [kind if weight == 1 else f"{weight}*{kind}" for weight, kind in zip(weights, kinds, strict=True) if weight]
    return " + ".join(terms).replace("+ -1*", "- ").replace("+ -", "- ")


def laws(model: Description, convert: Convert, state: Entries | None = None) -> Laws:
    """With the totals of a state x [type], if one is given."""
    types, found = model.types, conserved(model)
    beta, demes = types.of_nodes(convert(types.beta)), types.of_nodes(types.demes(convert))
    spreads = []  # each law as weights of the nodes, and of the kinds
    for node in range(len(beta) if found.in_each_deme else 0):
        alone = convert(np.eye(1, len(beta), node)[0])
        spreads += [(alone, weights) for weights in found.in_each_deme]
    spreads += [(demes, weights) for weights in found.over_all]
    rows = [np.outer(nodes, convert(entries.objects(weights))).ravel() for nodes, weights in spreads]
    matrix = np.array(rows, beta.dtype).reshape(len(rows), len(types))
    if state is not None:
        return Laws(matrix, matrix @ state)
    _require_sums(found, types.local_names)
    return Laws(matrix, np.array([nodes @ beta for nodes, _ in spreads], beta.dtype))


def _require_sums(found: Conserved, kinds: tuple[str, ...]) -> None:
    for weights in (*found.in_each_deme, *found.over_all):
        if min(weights) < 0:
            raise NoDiffusion(
                f"no reaction changes {in_words(weights, kinds)}, and the rates do not say what it is; give the "
                "manifold, or a start in whole numbers (n0)"
            )


def notes(model: Description) -> list[str]:
    """What is taken for granted about the totals, where no manifold gives them."""
    if model.manifold is not None:
        return []
    found, kinds = conserved(model), model.types.local_names
    is_alone = model.D == 1
    sizes = {"N" if is_alone else "beta*N in each deme": found.in_each_deme, "the sum of beta*N": found.over_all}
    return [
        f"no reaction changes {in_words(weights, kinds)}, which is taken to be {size}; a manifold can set another total"
        for size, sums in sizes.items()
        for weights in sums
    ]
