"""The default method: for each number, the best that Skerry can afford.

The routes of `routes.py` are tried from the cheapest on, until every number has an estimated error under 1%. Where
neither the exact chain nor a theory is within 3%, the individuals are simulated. A number that nothing has within 25%
is not given.
"""

import math
from typing import Self

import numpy as np

from ....model.description import Description
from ....model.errors import SkerryError
from ....model.initial_state import InitialState
from ...diffusion.diffusions import QUANTITIES
from ...errors.measures import on_rounding
from ..base import Estimate, Invasion, Predictor
from ..branching import invasion_of
from . import warnings
from .choice import USELESS, BestValues
from .routes import Routes
from .simulation import BUDGET

_OF_THE_MUTANTS = 1 / 4  # of the budget: the most that is spent on the mutants of other demes than the initial state's


class Auto(Predictor):
    """One that `is_brief` has the same Q and T, warns only of those, and simulates no mutants."""

    name = "auto"

    def __init__(self, routes: Routes, is_brief: bool = False) -> None:
        super().__init__(routes.theories, is_alone=True)
        self.routes, self.is_brief = routes, is_brief

    @classmethod
    def prepared(cls, model: Description, first: InitialState | None, order: int | None, digits: int | None) -> Self:
        return cls(Routes(model, first))

    def estimate(self, initial: InitialState) -> Estimate:
        routes, reduced = self.routes, self.theories.reduced
        everything = np.ones(len(QUANTITIES) + len(self.model.names), bool)
        best = routes.by_theory(initial, everything)
        spent = routes.simulate_initial_state(best, initial, everything[: len(QUANTITIES)], BUDGET)
        if not self.is_brief:
            routes.simulate_mutants(best, min(BUDGET - spent, _OF_THE_MUTANTS * BUDGET))
        if routes.refusal and not (reduced or routes.branching) and best.errors.min() > USELESS:
            raise routes.refusal
        has_mutants = self.model.types.bounded or reduced  # reactions without a slow manifold have no residents
        numbers = 2 if self.is_brief else len(everything) if has_mutants else len(QUANTITIES)
        return self._estimate(best, initial, warnings.on_numbers(routes, best, initial, numbers))

    def _estimate(self, best: BestValues, initial: InitialState, on_numbers: list[str]) -> Estimate:
        errors, of_mutants = np.split(
            np.log1p(np.where(best.errors <= USELESS, best.errors, math.nan)), [len(QUANTITIES)]
        )
        sources, sources_of_mutants = best.sources()[: len(QUANTITIES)], best.sources()[len(QUANTITIES) :]
        invasion, on_invasion = self._invasion()
        of_the_sources = (note for each in best.candidates if each.name in sources for note in each.notes)
        return Estimate(
            z0=self.routes.z0(initial),
            u=np.full(len(self.model.names), math.nan) if self.routes.u is None else self.routes.u,
            fate=best.fate(),
            Q_mutant=best.Q_mutant(),
            measures=self.theories.measures.with_errors(errors, of_mutants if any(sources_of_mutants) else None),
            invasion=invasion,
            sources=dict(zip(QUANTITIES, sources, strict=True)),
            sources_of_mutants=tuple(sources_of_mutants),
            notes=tuple(dict.fromkeys([*on_invasion, *of_the_sources])),
            warnings=(*on_numbers, *on_rounding(self.theories.reduced)),
        )

    def _invasion(self) -> tuple[Invasion | None, tuple[str, ...]]:
        """Return the growth rates and establishment, with their notes."""
        if not self.routes.branching:
            return None, (f"no growth rates or establishment: {self.routes.refusal}",)
        try:
            invasion = invasion_of(self.routes.branching)
        except SkerryError as error:
            return None, (f"no growth rates or establishment: {error}",)
        return invasion, invasion.notes
