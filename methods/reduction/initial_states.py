"""Initial states as the theory's x, and in whole individuals for the exact chain and the simulator."""

from collections.abc import Mapping

import numpy as np

from ...model import conservation, entries, genotypes, initial_state
from ...model.description import Description
from ...model.entries import Floats, Integers
from ...model.errors import SkerryError, listing
from ...model.initial_state import InitialState
from .curved import CurvedManifold
from .manifold import SlowManifold
from .moments import RateEquations
from .settling import stable_equilibria

_VANISHED = 1e-6  # the fraction of its neutral size at which a population has died out


def state(model: Description, x0: object) -> Floats:
    """Return the x of each type: from the frequency of A in each deme, or for reactions from each local type's x."""
    length = len(model.by_deme.types)
    is_by_type = isinstance(x0, Mapping) or np.asarray(x0, object).shape == (length,)
    if is_by_type and not model.types.bounded:
        values = initial_state.by_type(model, x0, "x0") if isinstance(x0, Mapping) else entries.vector(x0, length, "x0")
        if not (entries.floats(values) >= 0).all():
            raise SkerryError("x0 must hold numbers from 0 upwards; give each type's count over N")
        return entries.floats(values)
    frequencies = entries.floats(initial_state.frequencies(model, x0))
    if not model.types.bounded:
        return _on_the_manifold(CurvedManifold(model), frequencies)
    return frequencies if model.types.ploidy == 1 else genotypes.frequencies(model, frequencies).ravel()


def of_reactions(manifold: SlowManifold, initial: InitialState) -> Floats:
    """Return the x of each type in each deme, for any initial state of reactions. One mutant joins the residents."""
    model = manifold.model
    if initial.counts is not None:
        return initial.counts / float(model.N)
    if initial.x0 is not None:
        return _on_the_manifold(manifold, entries.floats(initial.x0))
    x = _residents_by_deme(manifold)
    x[initial.mutant_in] += initial_state.mutant_step(model) / float(model.N)
    return x.ravel().clip(min=0)


def _on_the_manifold(manifold: SlowManifold, x0: Floats) -> Floats:
    """Return the state in which each deme is as it is at the point of the manifold with its own frequency of A."""
    types, x = manifold.model.types, np.empty((len(x0), manifold.model.types.per_node))
    for z in np.unique(x0).tolist():
        x[x0 == z] = manifold.at(z).x.reshape(-1, types.per_node)[types.of_deme[x0 == z]]
    has_A, has_B = (allele.counted[: types.per_node] > 0 for allele in (types.A, types.B))
    absent = (np.c_[x0 == 0] & has_A) | (np.c_[x0 == 1] & has_B)
    return np.where(absent, 0.0, np.maximum(x, 0.0)).ravel()


def residents(manifold: SlowManifold, allele: str, s: float) -> Floats:
    """Return the stable equilibrium x [type] of a population that has only this allele, under selection of strength s.

    It is the one to which the neutral equilibrium leads.
    """
    equations, types = RateEquations(manifold.model, s), manifold.model.types
    is_absent = (types.B if allele == "A" else types.A).counted > 0
    x = np.where(is_absent, 0.0, np.maximum(manifold.at(float(allele == "A")).x, 0.0))
    present, neutral_copies = np.flatnonzero(~is_absent), manifold.copies(x)

    def among_the_present(states: Floats, _: Integers) -> tuple[Floats, Floats]:
        x[present] = states[0]
        return equations.drift(x)[None, present], equations.jacobian(x)[np.ix_(present, present)][None]

    x[present] = stable_equilibria(among_the_present, x[None, present])[0]
    if manifold.copies(x) > _VANISHED * neutral_copies:
        return np.maximum(x, 0.0)
    raise SkerryError(
        f"at this s, {allele} on its own dies out or has no stable equilibrium, so there are no residents to invade; "
        "give the initial counts as n0"
    )


def _residents_by_deme(manifold: SlowManifold) -> Floats:
    """Return the equilibrium of B at the model's own s, as [deme, local type]."""
    types = manifold.model.types
    return np.asarray(residents(manifold, "B", float(manifold.model.s)).reshape(-1, types.per_node)[types.of_deme])


def counts(
    model: Description, initial: InitialState, manifold: SlowManifold | None = None
) -> tuple[Integers, tuple[str, ...]]:
    """Return `n0`, and a note if that is not just what was given. A `manifold` may set the conserved totals."""
    if initial.counts is not None:
        return initial.counts, ()
    if model.types.bounded:
        assert initial.x0 is not None
        return initial_state.rounded_copies(model, initial.x0)
    if model.parameters:
        raise SkerryError("an initial state on the slow manifold needs a value for every parameter; give n0 instead")
    manifold, types = manifold or CurvedManifold(model), model.by_deme.types
    x = _residents_by_deme(manifold).ravel() if initial.x0 is None else of_reactions(manifold, initial)
    wanted = float(model.N) * x
    if wanted.max() >= initial_state.MAX_INDIVIDUALS:
        raise SkerryError(
            f"a count would be {wanted.max():.3g}, and the limit is {initial_state.MAX_INDIVIDUALS:,}; use predict"
        )
    n0 = _rounded(model.by_deme, wanted)
    if initial.x0 is None:
        assert initial.mutant_in is not None
        n0[types.of_node(initial.mutant_in)] += initial_state.mutant_step(model)
        if n0.min() < 0:
            raise SkerryError("that deme has no resident for the mutant to replace; give n0")
    elif abs(n0 - wanted).max() < 1e-6:
        return n0, ()
    else:
        initial_state.require_both_alleles(initial.x0, bool(n0 @ types.A.counted), bool(n0 @ types.B.counted))
    named = [f"{label}={count}" for label, count in zip(types.labels, n0.tolist(), strict=True)]
    return n0, (f"the initial state is the nearest in whole individuals, n0 = {listing(named)}",)


def with_equal_counts(model: Description) -> Integers:
    """Return counts with every type, for reactions without a slow manifold. They have the usual conserved totals."""
    types = model.by_deme.types
    x = conservation.laws(model.by_deme, entries.floats).nearest(entries.floats(types.beta) / types.per_node)
    return _rounded(model.by_deme, float(model.N) * x.clip(min=0))


def _rounded(model: Description, wanted: Floats) -> Integers:
    """Return the nearest counts; but while a conserved total is off, the count that was rounded furthest goes back."""
    n0 = np.floor(wanted + 0.5 + 1e-9).astype(np.int64)
    for row in conservation.laws(model, entries.floats, wanted).rows:
        excess = round(float(row @ n0) - round(float(row @ wanted)))
        movable = np.flatnonzero((row == 1) & (wanted > 0))
        furthest = movable[np.argsort(-np.sign(excess) * (n0 - wanted)[movable], kind="stable")]
        n0[furthest[: abs(excess)]] -= np.sign(excess)
    return n0
