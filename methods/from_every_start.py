"""Q or T against a start that is the same in all demes, for the methods whose values are not just a diffusion's."""

from contextlib import suppress

import numpy as np
import sympy as sp

from ..model import entries, start
from ..model.description import Description
from ..model.entries import Floats
from ..model.errors import SkerryError
from ..model.start import Start
from . import branching, quick_chain
from .diffusions import AnyDiffusion


def by_branching(model: Description, quantity: str, shares: Floats) -> Floats:
    starts = _starts(model, shares)
    theory = branching.theory_of(model, starts[len(starts) // 2])
    if theory.population.is_lasting:
        raise SkerryError(branching.LASTING)
    z = theory.chances(starts).z
    values = np.asarray(theory.diffusion.value(quantity, z))
    if quantity == "Q":
        return values
    missed, _, factor = theory.durations(starts, z)
    return values if missed is None else (values + missed.total) * factor


def refined_times(model: Description, diffusion: AnyDiffusion, shares: Floats) -> Floats:
    """The T of its diffusion, with the first generations wherever they are known."""
    starts, times = _starts(model, shares), np.asarray(diffusion.value("T", shares))
    with suppress(SkerryError):
        missed = branching.theory_of(model, starts[0]).missed_by(diffusion, starts, shares)
        if missed:
            mended = times + missed.total
            return np.where(np.isfinite(mended) & (mended > 0), mended, times)
    return times


def by_the_chain(model: Description, quantity: str, shares: Floats, u: Floats) -> tuple[Floats, Floats] | None:
    """The z0 of the nearest starts in whole individuals, and the values there. None unless the chain is quick."""
    solved = quick_chain.solved(model, start.given(model, x0=0)) if model.types.bounded else None
    if solved is None:
        return None
    counts = np.unique(
        [start.individuals(model, given.x0)[0] for given in _starts(model, shares) if given.x0 is not None], axis=0
    )
    z0 = counts / (model.types.ploidy * entries.floats(model.sizes)) @ u
    return z0, np.array([solved.at(quantity, n0) for n0 in counts])


def _starts(model: Description, shares: Floats) -> list[Start]:
    return [start.given(model, x0=sp.Rational(share)) for share in shares.tolist()]
