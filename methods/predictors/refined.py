"""The refined method: the normal form of the backward equation at finite N, as a series in s that is cut where best."""

import math
from contextlib import suppress
from typing import Self

import numpy as np

from ...model import entries
from ...model.description import Description
from ...model.entries import Floats
from ...model.errors import SkerryError
from ...model.initial_state import InitialState
from ...symbolic.derivation import HAPLOIDS_ONLY
from ..branching.duration import MissedTime, with_missed
from ..calibration import CONVERGED_IN_LOG_Q, NEGLIGIBLE_EARLY_TIME
from ..diffusion.diffusions import Diffusion, Fate, log_of
from ..errors import cross_checks, delays, truncation
from ..errors.branching import BranchingErrors
from ..errors.logs import in_the_times, significant_gaps
from ..errors.measures import on_rounding
from ..errors.truncation import Truncation
from ..errors.unexpanded import UnexpandedValues
from ..finite_size.orders import are_classes
from .base import Estimate, Predictor, uniform_states

_MOST_DEMES, _MOST_DIPLOID_CLASSES = 150, 3  # for which the default tries it


def _takes_diploids(model: Description) -> bool:
    return model.types.bounded and are_classes(model)


class Refined(Predictor):
    name = "refined"
    orders = range(1, 9)
    is_a_refinement = True
    _order: int | None = None  # the highest affordable, unless one is asked for

    @classmethod
    def prepared(cls, model: Description, first: InitialState | None, order: int | None, digits: int | None) -> Self:
        if model.types.local_names and not (_takes_diploids(model) and order in (None, 1) and digits is None):
            raise SkerryError(HAPLOIDS_ONLY)
        refined = super().prepared(model, first, None, digits)
        refined._order = order  # noqa: SLF001
        return refined

    @property
    def is_worth_trying(self) -> bool:
        if self.theories.reduced is None:
            return False
        if self.model.types.local_names:
            return _takes_diploids(self.model) and len(self.model.types.names) <= _MOST_DIPLOID_CLASSES
        return bool(self.model.D <= _MOST_DEMES)

    @property
    def _cross_check(self) -> BranchingErrors | None:
        with suppress(SkerryError):
            return self.theories.quick_branching if self.is_alone else self.theories.branching
        return None

    def estimate(self, initial: InitialState) -> Estimate:
        reduced = self.theories.reduction
        cut = truncation.best(reduced, initial, self._order)
        chosen, z_of_mutants = cut.chosen, cut.chosen.z_of_mutants()
        in_range = np.array([0 <= z <= 1 for z in z_of_mutants])
        Q_mutant = chosen.diffusion.Q(np.where(in_range, z_of_mutants, reduced.z_of_mutants))
        own = self.theories.by_own_rates(initial)
        fate, errors = self._with_the_first_generations(initial, cut, own)
        of_mutants = np.where(in_range, cut.errors_of_mutants(Q_mutant), math.inf)
        errors, of_mutants = self._cross_checked(initial, cut, log_of(Q_mutant), errors, of_mutants, own)
        measures, cause = self.theories.measures.with_errors(errors, of_mutants), self.theories.cause()
        notes = [f"the series in s stops improving, so it is cut at order {chosen.order}"] if cut.is_cut else []
        if not in_range.all():
            notes.append("the refined coordinate is out of range for some single mutants; their Q is from z")
        return Estimate(
            z0=chosen.z0,
            u=reduced.u,
            fate=fate,
            Q_mutant=Q_mutant,
            measures=measures,
            order=chosen.order,
            diffusion=chosen.diffusion,
            slope=chosen.slope,
            cause=cause,
            notes=tuple(notes),
            warnings=(*measures.warnings(cause), *on_rounding(reduced)),
        )

    def along(self, quantity: str, z0: Floats, diffusion: Diffusion | None) -> Floats:
        """Return Q or T for a plot. T has the first generations of a rare allele, wherever they are known."""
        values = super().along(quantity, z0, diffusion)
        with suppress(SkerryError):
            if quantity == "T" and diffusion and not diffusion.digits:
                missed = self.theories.branching.theory.missed_by(diffusion, uniform_states(self.model, z0), z0)
                corrected = values + missed.total if missed else values
                return np.where(np.isfinite(corrected) & (corrected > 0), corrected, values)
        return values

    def _cross_checked(
        self,
        initial: InitialState,
        cut: Truncation,
        mutants: Floats,
        errors: Floats,
        of_mutants: Floats,
        own: UnexpandedValues | None,
    ) -> tuple[Floats, Floats]:
        """Return the errors, and those in the log Q [deme] of the `mutants`, raised by what other theories show."""
        if not cut.has_converged:
            errors = cross_checks.raised(errors, self._cross_check, initial, cut.chosen.logs)
        if not (cut.has_converged and of_mutants.max() < CONVERGED_IN_LOG_Q):
            of_mutants = cross_checks.raised_for_mutants(of_mutants, self._cross_check, mutants)
        if own:  # the series in s may not have come to a term that matters
            errors = np.maximum(errors, significant_gaps(cut.chosen.logs, own.logs, own.errors))
            of_mutants = np.maximum(of_mutants, significant_gaps(mutants, own.mutants, own.errors_of_mutants))
        if own and self.model.types.ploidy == 2:  # its one correction may be small by accident
            errors[0] = max(errors[0], truncation.next_order(own.errors)[0])
            of_mutants = np.maximum(of_mutants, truncation.next_order(own.errors_of_mutants))
        return errors, of_mutants

    def _with_the_first_generations(
        self, initial: InitialState, cut: Truncation, own: UnexpandedValues | None
    ) -> tuple[Fate, Floats]:
        """Return the values with what the diffusion misses while an allele is rare, and their errors in logs."""
        chosen, z, check = cut.chosen, np.array([float(cut.chosen.z0)]), self._cross_check
        fate, diffusion = chosen.diffusion.fate(chosen.z0), chosen.diffusion.in_doubles
        without = self._errors_of_the_diffusion(initial, cut, own)
        with suppress(SkerryError):
            missed = check.theory.missed_by(diffusion, [initial], z) if check else None
            if missed and missed.total[0] == math.inf:  # an allele lingers downstream
                return fate, cut.errors + in_the_times(math.inf)
            if check and missed and fate.T + missed.total[0] > 0:
                at_most = abs(missed.total[0]) + missed.uncertainty[0]
                if at_most > NEGLIGIBLE_EARLY_TIME * fate.T or without[1] - cut.errors[1] > NEGLIGIBLE_EARLY_TIME:
                    in_times = check.of_the_missed_time(diffusion, z, missed)[:, 0]
                    return _corrected(fate, missed), cut.errors + np.r_[0, in_times]
        return fate, without

    def _errors_of_the_diffusion(self, initial: InitialState, cut: Truncation, own: UnexpandedValues | None) -> Floats:
        """Return the errors in the logarithms [quantity], if the first generations are left out."""
        assert initial.x0 is not None
        if self.theories.reduction.network:
            x = entries.floats(initial.x0)
            return delays.with_delays(
                self.theories.reduction, x, cut.chosen.logs, lambda early: cut.errors + abs(early)
            )
        return np.asarray(cut.errors + (in_the_times(math.inf) if own is None else np.r_[0, own.errors[1:]]))


def _corrected(fate: Fate, missed: MissedTime) -> Fate:
    """Add what was missed. A time given one outcome stays the diffusion's where it would not remain positive."""
    corrected = with_missed(fate, missed)
    failed = [name for name in ("T_fixation", "T_loss") if math.isnan(getattr(corrected, name) or 0)]
    return corrected._replace(**{name: getattr(fate, name) for name in failed})
