"""The diffusion of the model's own rates. Like the paper's method it needs quick mixing, but no weak selection."""

import numpy as np

from ...model.entries import Floats
from ...model.initial_state import InitialState
from ..diffusion.diffusions import QUANTITIES, Diffusion, Fate
from .base import Estimate, Predictor


class Unexpanded(Predictor):
    name = "unexpanded"

    @property
    def is_worth_trying(self) -> bool:
        """Under constant selection among several demes, the other methods know more."""
        reduced = self.theories.reduced
        return reduced is not None and (self.model.D == 1 or not reduced.has_constant_selection)

    @property
    def is_tried_first(self) -> bool:
        return self.theories.measures.is_well_separated or self.model.D == 1

    def estimate(self, initial: InitialState) -> Estimate:
        reduced, values = self.theories.reduction, self.theories.unexpanded.values(initial)
        z0, cause = float(reduced.z_of(initial)), self.theories.cause(values)
        measures = self.theories.measures.with_errors(values.errors, values.errors_of_mutants)
        return Estimate(
            z0=z0,
            u=reduced.u,
            fate=Fate.of_logs(values.logs, z0),
            Q_mutant=np.exp(values.mutants),
            measures=measures,
            cause=cause,
            notes=tuple(reduced.notes),
        )

    def along(self, quantity: str, z0: Floats, diffusion: Diffusion | None) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(self.theories.unexpanded.own.diffusion.logs(z0)[QUANTITIES.index(quantity)]))
