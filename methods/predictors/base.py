"""What a predictor is, and what it returns.

A new predictor is a subclass of `Predictor` in a file of its own, and a line in `registry.py`. It needs only a `name`
and `estimate`. It is then a `method` of `predict`, `check`, `sweep` and the plots, and the default tries it too.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
import sympy as sp

from ...model import initial_state
from ...model.description import Description
from ...model.entries import Entries, Floats, Real
from ...model.errors import listing, quoted
from ...model.initial_state import InitialState
from ...numeric.chain.solution import UNDERFLOW
from ...numeric.rates import faults
from ..diffusion.diffusions import Diffusion, Fate
from ..errors.measures import Measures
from ..reduction.reduced import ReducedModel
from .theories import Theories


class Invasion(NamedTuple):
    """Each allele's rate of increase when rare, and for each deme the probability that one A escapes early loss."""

    growth_A: float
    growth_B: float
    establishment: Floats
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A predictor's values, with their estimated errors in `measures`. A value that it cannot give is NaN.

    Attributes:
        z0: The slow coordinate of the initial state.
        u: The reproductive value of each deme.
        Q_mutant: The probability that one mutant fixes, for each deme.
        order: In s, if the method has one.
        diffusion: That Q is from, if any.
        slope: dQ/ds at s = 0, where the method has it exactly.
        sources: Where several methods gave the values: which gave each, or None if none could.
        sources_of_mutants: Which gave the Q of each deme's mutant, in that case.
        cause: The likely cause of a large error.
        warnings: By default, one for each of Q and T whose estimated error is large or unknown.
    """

    z0: Real
    u: Entries
    fate: Fate
    Q_mutant: Entries
    measures: Measures
    order: int | None = None
    diffusion: Diffusion | None = None
    slope: Real | None = None
    invasion: Invasion | None = None
    sources: Mapping[str, str | None] | None = None
    sources_of_mutants: tuple[str | None, ...] | None = None
    cause: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] | None = None


class Predictor(ABC):
    """A method of prediction for one model. It is prepared once, and then estimates from any initial state.

    Attributes:
        name: As users ask for it.
        orders: Those in s that it can be asked for. With none, it takes no digits either.
        is_a_refinement: It builds on the other theories, and has already checked its Q against them.
        is_alone: It was asked for by name, and is not one of several that the default compares.
    """

    name: ClassVar[str]
    orders: ClassVar[range] = range(0)
    is_a_refinement: ClassVar[bool] = False

    def __init__(self, theories: Theories, is_alone: bool = False) -> None:
        self.theories, self.model, self.is_alone = theories, theories.model, is_alone

    @classmethod
    def prepared(cls, model: Description, first: InitialState | None, order: int | None, digits: int | None) -> Self:
        """Return it as it is asked for by name. The counts of `first`, if it has any, set the conserved totals."""
        return cls(Theories(model, ReducedModel(model, first, order, digits)), is_alone=True)

    @abstractmethod
    def estimate(self, initial: InitialState) -> Estimate:
        """Return the values from an initial state, or raise SkerryError if the method does not apply."""

    def along(self, quantity: str, z0: Floats, diffusion: Diffusion | None) -> Floats:
        """Return Q or T for a plot, where all demes start at each frequency. `diffusion` is that of an estimate."""
        if diffusion:
            return np.asarray(diffusion.value(quantity, z0.astype(object) if diffusion.digits else z0), float)
        return np.array([getattr(self.estimate(each).fate, quantity) for each in uniform_states(self.model, z0)], float)

    @property
    def is_worth_trying(self) -> bool:
        """Whether the default should try it on this model."""
        return self.theories.reduced is not None

    @property
    def is_tried_first(self) -> bool:
        """Whether the default should try it even before a quick exact chain."""
        return False


def uniform_states(model: Description, frequencies: Iterable[float | sp.Rational]) -> list[InitialState]:
    return [initial_state.from_arguments(model, x0=sp.Rational(z)) for z in frequencies]


def common_notes(model: Description, estimate: Estimate) -> list[str]:
    """Return the notes that hold whatever the method: on demes without reproductive value, and on underflow."""
    notes = []
    sinks = [quoted(model.names[k]) for k in np.flatnonzero(estimate.u == 0)]
    if sinks:
        notes.append(
            f"u = 0 in {listing(sinks)}: their offspring never reach the source demes, so a mutant there cannot fix"
        )
    if estimate.fate.Q == 0 and estimate.fate.log_Q > -math.inf:
        notes.append(UNDERFLOW)
    return notes


def all_warnings(model: Description, estimate: Estimate) -> list[str]:
    """Return the warnings on its errors, on overflow, and on faults in the rates, which an expansion does not show."""
    fate, measures = estimate.fate, estimate.measures
    if estimate.warnings is None:
        warnings = measures.warnings(estimate.cause or measures.cause(model.s == 0))
    else:
        warnings = list(estimate.warnings)
    if math.inf in (fate.T, fate.T_fixation, fate.T_loss):
        warnings.append("a time is too large for double precision; use log_T, or --digits")
    fault = faults.reason_for_no_fixation(model)
    if fault:
        warnings.append(f"these rates are not those of a chain that ends in fixation or loss: {fault}")
    return warnings
