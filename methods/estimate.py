"""What every method of prediction is given, and what it returns."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..model.description import Description
from ..model.entries import Entries, Real
from ..model.errors import listing, quoted
from ..model.start import Start
from ..numeric.chain import faults
from ..numeric.chain.solution import UNDERFLOW
from .curve.reduced import OnCurve
from .diffusions import AnyDiffusion, Fixation
from .reduction.reduced import Reduced
from .reduction.validity import Measures

_FEW = 200  # starts


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A method's values, with their estimated errors in `measures`.

    Attributes:
        reduced: The paper's reduction, for u, its coefficients and its effective size.
        z0: The start of `diffusion`.
        Q_mutant: The chance that one mutant fixes, for each deme.
        slope: dQ/ds at s = 0, where the method has it exactly.
    """

    order: int
    reduced: Reduced | OnCurve
    diffusion: AnyDiffusion
    z0: Real
    fixation: Fixation
    Q_mutant: Entries
    slope: Real | None = None
    measures: Measures
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class Method(Protocol):
    """A module of this folder. `ORDERS` are those in s that it can be asked for."""

    ORDERS: range

    def estimate(self, model: Description, given: Start, order: int | None, digits: int | None) -> Estimate:
        """Work under `digits` belongs inside `mpmath.workdps`."""


def chances(diffusion: AnyDiffusion, starts: Entries) -> Entries:
    """Q from each start. Many demes are often alike, so equal starts are worked out once."""
    if starts.dtype == object or len(starts) <= _FEW:
        distinct, place = np.unique(starts, return_inverse=True)
        return np.asarray(diffusion.value("Q", distinct)[place])
    # After a sparse solve they are equal only to ten digits. Over so small a gap, Q is in proportion to the start.
    mantissa, exponent = np.frexp(starts)
    rounded = np.ldexp(np.round(mantissa, 12), exponent)
    distinct, place = np.unique(rounded, return_inverse=True)
    proportion = np.divide(starts, rounded, out=np.ones(len(starts)), where=rounded > 0)
    return np.asarray(np.minimum(diffusion.value("Q", distinct)[place] * proportion, 1))


def common_notes(reduced: Reduced | OnCurve, fixation: Fixation) -> list[str]:
    notes = list(reduced.clock.notes)
    sinks = [quoted(reduced.model.names[k]) for k in np.flatnonzero(reduced.u == 0)]
    if sinks:
        notes.append(
            f"u = 0 in {listing(sinks)}: their offspring never reach the source demes, so a mutant there cannot fix"
        )
    if fixation.Q == 0 and fixation.log_Q > -math.inf:
        notes.append(UNDERFLOW)
    return notes


def common_warnings(reduced: Reduced | OnCurve, fixation: Fixation) -> list[str]:
    """About rounding, and about faults in the rates, which the first orders in s and 1/N do not show."""
    warnings = []
    if math.inf in (fixation.T, fixation.T_fixation, fixation.T_loss):
        warnings.append("a time is too large for double precision; use log_T, or --digits")
    if isinstance(reduced, Reduced) and not reduced.steps and reduced.selection and reduced.selection.is_standard:
        _, a2, a3 = reduced.selection.coefficients()
        rounding = reduced.selection.rounding()
        if rounding > 1e-6 * (abs(a2) + abs(a3)):
            warnings.append(
                f"the network is ill-conditioned, as some groups of demes are barely linked: rounding may change a3 by "
                f"{rounding:.1g}; use --digits, or treat the groups apart"
            )
    fault = faults.fault(reduced.model)
    if fault:
        warnings.append(f"these rates are not those of a chain that ends in fixation or loss: {fault}")
    return warnings
