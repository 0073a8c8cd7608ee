"""Starts as states: in the theory's x, and in whole individuals for the chain and the simulator."""

from collections.abc import Mapping

import numpy as np

from ...model import conservation, entries, genotypes, initial_state
from ...model.description import Description
from ...model.entries import Floats, Integers
from ...model.errors import SkerryError, listing
from ...model.initial_state import InitialState
from ..settling import stable_equilibria
from .equilibria import Equilibria
from .moments import Flow

_VANISHED = 1e-6  # the fraction of its neutral size at which a population has died out


def state(model: Description, x0: object) -> Floats:
    """The x of each type: from the share of A in each deme, or for reactions from the x of each kind."""
    length = len(model.by_deme.types)
    is_by_type = isinstance(x0, Mapping) or np.asarray(x0, object).shape == (length,)
    if is_by_type and not model.types.bounded:
        x = entries.floats(
            initial_state.by_type(model, x0, "x0") if isinstance(x0, Mapping) else entries.vector(x0, length, "x0")
        )
        if not (x >= 0).all():
            raise SkerryError("x0 must hold numbers from 0 upwards; give each type's count over N")
        return x
    shares = entries.floats(initial_state.frequencies(model, x0))
    if not model.types.bounded:
        return on_the_curve(Equilibria(model), shares)
    return shares if model.types.ploidy == 1 else genotypes.frequencies(model, shares).ravel()


def on_the_curve(curve: Equilibria, x0: Floats) -> Floats:
    """[type, deme by deme]: each deme is as it is at the point of the curve that has its own share of A."""
    types, x = curve.model.types, np.empty((len(x0), curve.model.types.per_node))
    for z in np.unique(x0).tolist():
        x[x0 == z] = curve.at(z).x.reshape(-1, types.per_node)[types.of_deme[x0 == z]]
    by_deme = curve.model.by_deme.types
    absent = np.c_[x0 == 0] & (by_deme.A.counted.reshape(x.shape) > 0)
    absent |= np.c_[x0 == 1] & (by_deme.B.counted.reshape(x.shape) > 0)
    return np.where(absent, 0.0, np.maximum(x, 0.0)).ravel()


def residents(curve: Equilibria, allele: str, s: float) -> Floats:
    """Return the stable equilibrium x [type] of a population that has only this allele, under selection of strength s.

    It is the one to which the neutral equilibrium leads.
    """
    flow, types = Flow(curve.model, s), curve.model.types
    is_absent = (types.B if allele == "A" else types.A).counted > 0
    x = np.where(is_absent, 0.0, np.maximum(curve.at(float(allele == "A")).x, 0.0))
    present, neutral_copies = np.flatnonzero(~is_absent), curve.copies(x)

    def among_the_present(states: Floats, _: Integers) -> tuple[Floats, Floats]:
        x[present] = states[0]
        return flow.drift(x)[None, present], flow.jacobian(x)[np.ix_(present, present)][None]

    x[present] = stable_equilibria(among_the_present, x[None, present])[0]
    if curve.copies(x) > _VANISHED * neutral_copies:
        return np.maximum(x, 0.0)
    raise SkerryError(
        f"at this s, {allele} on its own dies out or has no stable equilibrium, so there are no residents to invade; "
        "give the counts of the start as n0"
    )


def counts(
    model: Description, given: InitialState, curve: Equilibria | None = None
) -> tuple[Integers, tuple[str, ...]]:
    """Return `n0`, and a note if that is not just what was given. A `curve` may set the conserved totals."""
    if given.counts is not None:
        return given.counts, ()
    if model.types.bounded:
        assert given.x0 is not None
        return initial_state.individuals(model, given.x0)
    if model.parameters:
        raise SkerryError("a start on the curve of equilibria needs a value for every parameter; give n0 instead")
    curve = curve or Equilibria(model)
    if given.x0 is None:
        by_node = residents(curve, "B", float(model.s)).reshape(-1, model.types.per_node)
        wanted = float(model.N) * by_node[curve.model.types.of_deme].ravel()
    else:
        wanted = float(model.N) * on_the_curve(curve, entries.floats(given.x0))
    if wanted.max() >= initial_state.MAX_INDIVIDUALS:
        raise SkerryError(
            f"a count would be {wanted.max():.3g}, and the limit is {initial_state.MAX_INDIVIDUALS:,}; use predict"
        )
    n0 = _rounded(model.by_deme, wanted)
    if given.x0 is None:
        assert given.mutant_in is not None
        n0[model.by_deme.types.of_node(given.mutant_in)] += initial_state.of_a_mutant(model)
        if n0.min() < 0:
            raise SkerryError("that deme has no resident for the mutant to replace; give n0")
    elif abs(n0 - wanted).max() < 1e-6:
        return n0, ()
    else:
        types = model.by_deme.types
        initial_state.require_both_alleles(given.x0, has_A=bool(n0 @ types.A.counted), has_B=bool(n0 @ types.B.counted))
    named = [f"{label}={count}" for label, count in zip(model.by_deme.types.labels, n0.tolist(), strict=True)]
    return n0, (f"the start is the nearest in whole individuals, n0 = {listing(named)}",)


def in_equal_shares(model: Description) -> Integers:
    """Return counts with every type, for reactions without a curve. They have the usual conserved totals."""
    types = model.by_deme.types
    x = entries.floats(types.beta) / types.per_node
    rows, totals = conservation.laws(model.by_deme, entries.floats)
    if len(rows):
        x += np.linalg.lstsq(rows, totals - rows @ x, rcond=None)[0]
    return _rounded(model.by_deme, float(model.N) * x.clip(min=0))


def _rounded(model: Description, wanted: Floats) -> Integers:
    """To the nearest; and then, while a conserved total is off, the count that was rounded furthest goes back."""
    n0 = np.floor(wanted + 0.5 + 1e-9).astype(np.int64)
    rows = conservation.laws(model, entries.floats, wanted).rows
    for row in rows:
        excess = round(float(row @ n0) - round(float(row @ wanted)))
        movable = np.flatnonzero((row == 1) & (wanted > 0))
        furthest = movable[np.argsort(-np.sign(excess) * (n0 - wanted)[movable], kind="stable")]
        n0[furthest[: abs(excess)]] -= np.sign(excess)
    return n0
