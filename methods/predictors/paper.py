"""The method of Constable and McKane (2014): the diffusion of z on the slow manifold, as a series in s."""

from ...model import entries
from ...model.entries import Floats
from ...model.initial_state import InitialState
from ...symbolic.derivation import MAX_ORDER
from ..branching.populations import LASTING_POLYMORPHISM, is_lasting
from ..diffusion.diffusions import log_of
from ..errors import cross_checks, delays
from ..errors.branching import BranchingErrors
from ..errors.logs import gaps
from ..errors.measures import Measures, on_rounding
from ..errors.unexpanded import UnexpandedValues
from .base import Estimate, Predictor


class Paper(Predictor):
    name = "paper"
    orders = range(MAX_ORDER + 1)

    @property
    def is_tried_first(self) -> bool:
        return self.theories.measures.is_well_separated or self.model.D == 1

    def estimate(self, initial: InitialState) -> Estimate:
        reduced = self.theories.reduction
        diffusion, z0 = reduced.diffusion, reduced.z_of(initial)
        fate, Q_mutant = diffusion.fate(z0), diffusion.Q(reduced.z_of_mutants)
        own = self.theories.by_own_rates(initial)
        measures = self.theories.measures.with_errors(*self._errors(initial, fate.logs, log_of(Q_mutant), own))
        cause = self.theories.cause(own)
        return Estimate(
            z0=z0,
            u=reduced.u,
            fate=fate,
            Q_mutant=Q_mutant,
            measures=measures,
            order=reduced.order,
            diffusion=diffusion,
            cause=cause,
            notes=tuple(reduced.notes),
            warnings=(*self._warnings(measures, f"for the paper's method, {cause}"), *on_rounding(reduced)),
        )

    @property
    def _cross_check(self) -> BranchingErrors | None:
        """The branching method, for haploids whose reduction is in question. The default makes its own comparisons."""
        is_needed = self.is_alone and not self.model.types.local_names and not self.theories.measures.is_well_separated
        return self.theories.quick_branching if is_needed else None

    def _errors(
        self, initial: InitialState, predicted: Floats, mutants: Floats, own: UnexpandedValues | None
    ) -> tuple[Floats | None, Floats | None]:
        """Return the errors in the logarithms [quantity], and in log Q [deme] of one mutant.

        Under constant selection they are the next terms of the expansion. Otherwise they are the gaps from the
        diffusion of the model's own rates, plus the errors of that.
        """
        if own:
            errors, of_mutants = (
                gaps(predicted, own.logs) + own.errors,
                gaps(mutants, own.mutants) + own.errors_of_mutants,
            )
        elif self.theories.reduction.has_constant_selection:
            assert initial.x0 is not None
            x, next_order = entries.floats(initial.x0), self.theories.next_order
            errors = delays.with_delays(
                self.theories.reduction, x, predicted, lambda early: next_order.errors(x, predicted - early)
            )
            of_mutants = next_order.errors_of_mutants(mutants)
        else:
            return None, None
        check = self._cross_check
        return cross_checks.raised(errors, check, initial, predicted), cross_checks.raised_for_mutants(
            of_mutants, check, mutants
        )

    def _warnings(self, measures: Measures, cause: str) -> list[str]:
        check = self._cross_check
        if not (check and is_lasting(check.theory.population)):
            return measures.warnings(cause)
        warnings = measures.warnings(cause, remedy="")
        return [*warnings, f"{LASTING_POLYMORPHISM}, which --method auto gives"] if warnings else []
