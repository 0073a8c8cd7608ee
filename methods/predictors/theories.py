"""The theories of one model. Each is prepared when first asked for, and then serves all predictors and all states."""

from contextlib import suppress
from dataclasses import dataclass

from ...model.caching import cached_property
from ...model.description import Description
from ...model.errors import NoDiffusion, SkerryError
from ...model.initial_state import InitialState
from ..branching.theory import BranchingTheory
from ..errors.branching import BranchingErrors
from ..errors.measures import Measures
from ..errors.next_order import NextOrder
from ..errors.unexpanded import UnexpandedErrors, UnexpandedValues
from ..reduction.reduced import ReducedModel
from ..unexpanded.coefficients import UnexpandedDiffusion
from ..unexpanded.manifold import ManifoldInCounts

_MOST_CROSS_CHECKED = 1_000  # types, up to which the branching method takes about as long as the reduction


@dataclass(eq=False)
class Theories:
    """A model with its reduction, if it has one. Each other theory comes inside the object that knows its errors."""

    model: Description
    reduced: ReducedModel | None

    @property
    def reduction(self) -> ReducedModel:
        """The reduction, for a predictor that is never tried without one."""
        assert self.reduced
        return self.reduced

    @cached_property
    def measures(self) -> Measures:
        return Measures.of(self.reduced)

    @cached_property
    def next_order(self) -> NextOrder:
        """What the reduction leaves out, if it `has_constant_selection`."""
        return NextOrder(self.reduction)

    @cached_property
    def branching(self) -> BranchingErrors:
        return BranchingErrors(BranchingTheory(self.model, self.reduced))

    @cached_property
    def quick_branching(self) -> BranchingErrors | None:
        """The branching method as a cross-check, where it applies and is quick."""
        with suppress(SkerryError):
            if len(self.model.types) <= _MOST_CROSS_CHECKED:
                return BranchingErrors(BranchingTheory(self.model, self.reduced, is_a_cross_check=True))
        return None

    @cached_property
    def unexpanded(self) -> UnexpandedErrors:
        return UnexpandedErrors(UnexpandedDiffusion(ManifoldInCounts(self.reduction)))

    def by_own_rates(self, initial: InitialState) -> UnexpandedValues | None:
        """Return the values of the model's own rates as a cross-check, if they have a diffusion.

        Under constant selection in a life cycle they hold nothing that `next_order` lacks, and are not worked out.
        """
        with suppress(NoDiffusion):
            if not self.reduction.has_constant_selection:
                return self.unexpanded.values(initial)
        return None

    def cause(self, own: UnexpandedValues | None = None) -> str:
        """Return the likely cause of a large error in a reduction. The model's own rates may show one."""
        return self.measures.cause(self.model.s == 0, own and self.unexpanded.cause(own))
