"""What every method of prediction is given, and what it returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..model.description import Description
from ..model.entries import Entries, Floats, Real
from ..model.errors import listing, quoted
from ..model.initial_state import InitialState
from ..numeric.chain.solution import UNDERFLOW
from ..numeric.rates import faults
from .curve.reduced import OnCurve
from .diffusions import AnyDiffusion, Fixation
from .reduction import validity
from .reduction.reduced import Reduced
from .reduction.validity import Measures


class Invasion(NamedTuple):
    """Each allele's rate of increase when rare, and for each deme the chance that one A escapes early loss."""

    growth_A: float
    growth_B: float
    establishment: Floats
    notes: tuple[str, ...] = ()

    @property
    def is_protected(self) -> bool:
        return self.growth_A > 0 and self.growth_B > 0


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A method's values, with their estimated errors in `measures`. A value that it cannot give is NaN.

    Attributes:
        reduced: The paper's reduction, for its coefficients and its effective size, where the model has one.
        diffusion: That Q is from, if any.
        z0: The start of `diffusion`.
        Q_mutant: The chance that one mutant fixes, for each deme.
        slope: dQ/ds at s = 0, where the method has it exactly.
        sources: Where several methods gave the values: which gave each, or None if none could.
        sources_of_mutants: The same for each deme's mutant.
        cause: The likely cause of a large error.
    """

    model: Description
    order: int | None
    reduced: Reduced | OnCurve | None
    diffusion: AnyDiffusion | None
    z0: Real
    u: Entries
    fixation: Fixation
    Q_mutant: Entries
    slope: Real | None = None
    invasion: Invasion | None = None
    sources: Mapping[str, str | None] | None = None
    sources_of_mutants: tuple[str | None, ...] | None = None
    measures: Measures
    cause: str = ""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class Method(Protocol):
    """A module of this folder. `ORDERS` are those in s that it can be asked for; with none, it takes no digits."""

    ORDERS: range

    def estimate(self, model: Description, given: InitialState, order: int | None, digits: int | None) -> Estimate:
        """Work under `digits` belongs inside `precision.digits`."""


def reduction(
    model: Description, given: InitialState, order: int | None = None, digits: int | None = None
) -> Reduced | OnCurve:
    """Return the paper's reduction, on a line or on a curve."""
    order = model.default_order if order is None else order
    return (
        OnCurve(model, order, digits, None if model.types.bounded else given)
        if model.types.local_names
        else Reduced(model, order, digits)
    )


def start_of(reduced: Reduced | OnCurve, given: InitialState) -> Real:
    """Return the slow coordinate z0 of a start."""
    if isinstance(reduced, OnCurve):
        return reduced.start(given)
    assert given.x0 is not None
    return reduced.start(given.x0)


def measures_of(reduced: Reduced | OnCurve | None) -> Measures:
    """Return the measures of the paper's reduction, without any errors."""
    if reduced is None:
        return Measures()
    return reduced.measures if isinstance(reduced, OnCurve) else validity.measures(reduced)


def common_notes(model: Description, u: Entries, fixation: Fixation) -> list[str]:
    notes = []
    sinks = [quoted(model.names[k]) for k in np.flatnonzero(u == 0)]
    if sinks:
        notes.append(
            f"u = 0 in {listing(sinks)}: their offspring never reach the source demes, so a mutant there cannot fix"
        )
    if fixation.Q == 0 and fixation.log_Q > -math.inf:
        notes.append(UNDERFLOW)
    return notes


def common_warnings(model: Description, fixation: Fixation) -> list[str]:
    """About the range of doubles, and about faults in the rates, which the first orders in s and 1/N do not show."""
    warnings = []
    if math.inf in (fixation.T, fixation.T_fixation, fixation.T_loss):
        warnings.append("a time is too large for double precision; use log_T, or --digits")
    fault = faults.fault(model)
    if fault:
        warnings.append(f"these rates are not those of a chain that ends in fixation or loss: {fault}")
    return warnings
