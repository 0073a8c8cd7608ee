"""The totals that no reaction changes, such as the number of hosts in a model of disease.

The rates do not say what such a total is. It is taken to be N, or beta N in each deme, unless the user's manifold or an
initial state in whole numbers sets it.
"""

from typing import NamedTuple

import numpy as np
import sympy as sp

from . import entries
from .description import Description
from .entries import Convert, Entries, Floats
from .errors import NoDiffusion

Weights = tuple[sp.Expr, ...]  # of each local type, in a sum of counts


class Conserved(NamedTuple):
    """The sums of counts that stay the same in each deme, and those that do so only over all demes."""

    in_each_deme: list[Weights]
    over_all: list[Weights]

    @property
    def sums(self) -> list[Weights]:
        """All the conserved sums."""
        return self.in_each_deme + self.over_all


class Laws(NamedTuple):
    """Conservation laws: `rows` [law, type] times x is `totals` [law]. On classes, x is that of one deme of each."""

    rows: Entries
    totals: Entries

    def nearest(self, x: Floats) -> Floats:
        """Return the state that has these totals and is nearest to x, in doubles."""
        if not len(self.rows):
            return x
        return np.asarray(x + np.linalg.lstsq(self.rows, self.totals - self.rows @ x, rcond=None)[0])


def conserved(model: Description) -> Conserved:
    """Return a basis of the sums of counts that no jump changes.

    Demes of fixed size have none, since the uncounted rest of each deme takes up any change.
    """
    if model.types.bounded:
        return Conserved([], [])
    per_node = model.types.per_node
    placements = model.placements_in_doubles
    jumps = [np.reshape(step.jump, (-1, per_node)) for placement in placements for step in placement.rule.transitions]
    in_each_deme = _unchanged_by(np.vstack(jumps))
    everywhere = _unchanged_by(np.array([jump.sum(axis=0) for jump in jumps]))
    over_all: list[Weights] = []
    for weights in everywhere:
        if sp.Matrix([*in_each_deme, *over_all, weights]).rank() > len(in_each_deme) + len(over_all):
            over_all.append(weights)
    return Conserved(in_each_deme, over_all)


def _unchanged_by(jumps: Entries) -> list[Weights]:
    """Return a basis of the weights that are orthogonal to all jumps [jump, local type].

    It is in echelon form, which separates totals that have no type in common. The least weight of each is 1.
    """
    basis = sp.Matrix(jumps.tolist()).nullspace()
    rows = sp.Matrix.hstack(*basis).T.rref()[0].tolist() if basis else []
    return [tuple(weight / min(abs(other) for other in row if other) for weight in row) for row in rows]


def in_words(weights: Weights, names: tuple[str, ...]) -> str:
    """Return a weighted sum of the named counts as text, such as "a + 2*b"."""
    terms = [name if weight == 1 else f"{weight}*{name}" for weight, name in zip(weights, names, strict=True) if weight]
    return " + ".join(terms).replace("+ -1*", "- ").replace("+ -", "- ")


def laws(model: Description, convert: Convert, state: Entries | None = None) -> Laws:
    """Return the conservation laws of a model, with the totals of a state x [type], or else with the default totals."""
    types, invariants = model.types, conserved(model)
    beta, demes = types.of_nodes(convert(types.beta)), types.of_nodes(types.demes(convert))
    factors = []  # each law as weights of the nodes, and of the local types
    for node in range(len(beta) if invariants.in_each_deme else 0):
        alone = convert(np.eye(1, len(beta), node)[0])
        factors += [(alone, weights) for weights in invariants.in_each_deme]
    factors += [(demes, weights) for weights in invariants.over_all]
    rows = [np.outer(nodes, convert(entries.objects(weights))).ravel() for nodes, weights in factors]
    matrix = np.array(rows, beta.dtype).reshape(len(rows), len(types))
    if state is not None:
        return Laws(matrix, matrix @ state)
    for weights in invariants.sums:
        if min(weights) < 0:
            raise NoDiffusion(
                f"no reaction changes {in_words(weights, types.local_names)}, and the rates do not say what it is; "
                "give the manifold, or an initial state in whole numbers (n0)"
            )
    return Laws(matrix, np.array([nodes @ beta for nodes, _ in factors], beta.dtype))


def notes(model: Description) -> list[str]:
    """Return a note for each conserved total that gets its default value, as no manifold gives it."""
    if model.manifold is not None:
        return []
    in_each_deme, over_all = conserved(model)
    names = model.types.local_names
    sizes = {"N" if model.D == 1 else "beta*N in each deme": in_each_deme, "the sum of beta*N": over_all}
    return [
        f"no reaction changes {in_words(weights, names)}, which is taken to be {size}; a manifold can set another total"
        for size, sums in sizes.items()
        for weights in sums
    ]
