"""The reduced diffusion of the model's own rates, as a method and as a check on those that expand the rates.

`own_rates/` has the mathematics. Like the paper's method it needs demes that mix quickly, but no weak selection.
"""

import math
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..model.description import Description
from ..model.entries import Floats
from ..model.errors import NoDiffusion
from ..model.initial_state import InitialState
from . import advice
from .curve.reduced import OnCurve
from .diffusions import Fixation, in_the_times
from .estimate import Estimate, common_notes, common_warnings, measures_of, reduction, start_of
from .own_rates import transient
from .own_rates.reduced import OwnRates, is_on_the_manifold
from .reduction import validity
from .reduction.reduced import Reduced

ORDERS = range(0)

ON_THE_WAY = "the start is far from the slow manifold, and selection and genetic drift act on the way there"


class Values(NamedTuple):
    """The logarithms (Q, T, T_fixation, T_loss) from one start, and log Q [deme] of one mutant; each with its errors.

    `on_the_way` is the part of `errors` that arises before the start has reached the slow manifold.
    """

    logs: Floats
    errors: Floats
    on_the_way: Floats
    mutants: Floats
    errors_of_mutants: Floats

    @property
    def is_far_from_the_manifold(self) -> bool:
        return bool(self.on_the_way[:2].max() > validity.TOLERATED)


@lru_cache(1)
def own_rates(reduced: Reduced | OnCurve) -> OwnRates:
    """Return the diffusion of a reduction's own rates. It is kept, as several methods consult it in turn."""
    return OwnRates(reduced)


def values(reduced: Reduced | OnCurve, given: InitialState) -> Values:
    """Return the values of that diffusion, or raise NoDiffusion if it has none."""
    own, z0 = own_rates(reduced), np.array([float(start_of(reduced, given))])
    errors = own.errors(z0, is_on_the_manifold(given))[:, 0]
    if z0[0] in (0, 1) and _has_both_alleles(reduced.model, given):  # one is only in demes where it cannot fix
        errors += in_the_times(math.inf)
    on_the_way = np.zeros(4)
    if given.counts is not None and not reduced.model.types.bounded:
        on_the_way = transient.errors(own, tuple(given.counts.tolist()), float(z0[0]))
    mutants = np.asarray(reduced.mutant_starts, float)
    is_one_deme = reduced.model.D == 1 and reduced.model.types.bounded
    return Values(
        logs=own.diffusion.logs(z0)[:, 0],
        errors=errors + on_the_way,
        on_the_way=on_the_way,
        mutants=own.diffusion.logs(mutants)[0],
        errors_of_mutants=own.errors(mutants, is_on_the_manifold=is_one_deme)[0],
    )


def _has_both_alleles(model: Description, given: InitialState) -> bool:
    if given.x0 is not None:
        return set(given.x0.tolist()) not in ({0}, {1})
    types = model.by_deme.types
    return given.counts is None or bool(given.counts @ types.A.counted > 0 and given.counts @ types.B.counted > 0)


def is_needed(reduced: Reduced | OnCurve) -> bool:
    """Return whether the rates can hold something that an expansion hides.

    Under constant selection in a life cycle they cannot: `reduction/left_out.py` has the next orders there.
    """
    return not (isinstance(reduced, Reduced) and reduced.selection and reduced.selection.is_standard)


def as_a_check(reduced: Reduced | OnCurve, given: InitialState) -> Values | None:
    """Return `values`, or None if the model's own rates have no diffusion."""
    with suppress(NoDiffusion):
        return values(reduced, given)
    return None


def estimate(model: Description, given: InitialState, order: int | None, digits: int | None) -> Estimate:
    return of(reduction(model, given), given)


def of(reduced: Reduced | OnCurve, given: InitialState) -> Estimate:
    model, found = reduced.model, values(reduced, given)
    z0 = float(start_of(reduced, given))
    fixation = Fixation.of_logs(found.logs, z0)
    measures = measures_of(reduced).with_errors(found.errors, found.errors_of_mutants)
    why = cause(reduced, measures, found)
    return Estimate(
        model=model,
        order=None,
        reduced=reduced,
        diffusion=None,
        z0=z0,
        u=reduced.u,
        fixation=fixation,
        Q_mutant=np.exp(found.mutants),
        measures=measures,
        cause=why,
        notes=(*reduced.notes, *common_notes(model, reduced.u, fixation)),
        warnings=(*advice.warnings(measures, why), *common_warnings(model, fixation)),
    )


def cause(reduced: Reduced | OnCurve, measures: validity.Measures, found: Values | None) -> str:
    """Return the likely cause of a large error in a reduction."""
    known = None
    if found and found.is_far_from_the_manifold:
        known = ON_THE_WAY
    elif found and not reduced.model.types.bounded:
        variation = own_rates(reduced).manifold.variation - (measures.F_ST or 0)
        if variation > validity.TOLERATED / 10:
            spread = f"the counts vary by {math.sqrt(variation):.0%} at this N"
            known = f"{spread}, or selection is strong, or the allele is rare"
    return validity.cause(measures, neutral=reduced.model.s == 0, known=known)
