"""The generation and the effective size, in the numbers of a reduction with values, on a line or on a curve."""

from abc import ABC, abstractmethod

import sympy as sp

from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Real
from ...symbolic.expansion import generation_time


class Timed(ABC):
    model: Description
    N: Real

    @abstractmethod
    def number(self, value: sp.Expr) -> Real: ...

    @cached_property
    @abstractmethod
    def coefficients(self) -> dict[str, Real | None]: ...

    @cached_property
    def clock(self) -> generation_time.Generation:
        return generation_time.generation_of(self.model)

    @property
    def generation(self) -> Real | None:
        """Its length in the unit of T."""
        return None if self.clock.length is None else self.number(self.clock.length)

    @property
    def Ne(self) -> Real | None:
        """As in `SlowDiffusion.effective_size`; None where the noise has another form, or there are no generations."""
        b1, generation = self.coefficients["b1"], self.generation
        if b1 is None or generation is None:
            return None
        return generation_time.effective_size(self.model, self.N, b1, generation)
