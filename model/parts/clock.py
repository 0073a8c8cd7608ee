"""The unit of time of a model.

| model                                  | T counts                  | dx/dtau is of order 1 for |
| a life cycle of single births          | births, each with a death | tau = t/N                 |
| a life cycle of whole generations      | generations               | tau = t                   |
| a process                              | the unit of its rates     | tau = t/N                 |
| reactions                              | the unit of their rates   | tau = t                   |

How long a generation lasts can depend on the rates, so that is derived in `symbolic/expansion/generation_time.py`.
"""

from dataclasses import dataclass
from typing import Literal, TypeVar

import sympy as sp

Number = TypeVar("Number", float, sp.Expr)


@dataclass(frozen=True)
class Clock:
    """The unit in which a model's times are given, and its relation to the time tau of the drift term.

    Attributes:
        unit: Its name, as it stands in a label.
        N: The model's unit of deme size.
        is_per_capita: Every individual takes part in events at a rate of order 1, so tau is t. Otherwise the whole
            population has events at a rate of order 1, and tau is t/N (Constable and McKane 2014).
    """

    unit: Literal["births", "generations", "the unit of the rates"]
    N: sp.Expr
    is_per_capita: bool

    @property
    def is_discrete(self) -> bool:
        """Whether time moves in whole generations, so that the model has a step matrix and not a rate matrix."""
        return self.unit == "generations"

    @property
    def counts_births(self) -> bool:
        """Whether a unit of time is one birth with one death, so that a generation is one for each individual."""
        return self.unit == "births"

    @property
    def noun(self) -> str:
        """What T measures, as in "mean births until either allele fixes"."""
        return "time" if self.unit == "the unit of the rates" else self.unit

    @property
    def drift_time(self) -> sp.Expr:
        """The unit of tau, in the unit of T."""
        return sp.S.One if self.is_per_capita else self.N

    def for_time_formulas(self, N: Number, variance: Number) -> tuple[Number | int, Number]:
        """Return N and the diffusion coefficient, or b1, as the formulas for T take them.

        Those formulas assume tau = t/N. Where tau = t, they get N = 1 and the coefficient over N.
        """
        return (1, variance / N) if self.is_per_capita else (N, variance)
