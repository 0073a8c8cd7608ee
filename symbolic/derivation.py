"""The method from end to end. Each step is taken when it is first asked for.

    description -> rules in frequencies -> Fokker-Planck equation -> slow manifold -> fast modes -> reduced diffusion
                -> first correction

Three limits need no fast migration: a rare allele, the low-migration limit, and the first order in s among small demes.
"""

from functools import cache

import sympy as sp

from ..model.caching import cached_property
from ..model.description import Description
from ..model.errors import SkerryError, whole_number
from .algebra.naming import Names
from .algebra.workspace import Workspace
from .expansion import frequencies, large_N
from .expansion.fokker_planck import FokkerPlanck
from .expansion.frequencies import System
from .finite_size import small_demes
from .finite_size.refined import Correction
from .finite_size.small_demes import SmallDemes
from .rare import establishment, low_migration
from .rare.invasion import RareAlleleProcess
from .rare.low_migration import LowMigrationFormula
from .reduction import attraction, curvature, dropped_selection, projection
from .reduction.manifold import ExactManifold, find_manifold
from .reduction.modes import ManifoldModes, Modes
from .reduction.projection import Reduction, too_large
from .reduction.slow_diffusion import COEFFICIENTS, SlowDiffusion

MAX_ORDER = 6
MAX_NODES = 150
MAX_TYPES = 24  # where a deme has several
MAX_PARAMETERS = 30  # in the migration, the birth fractions and the sizes
_FEW_PARAMETERS = 2

HAPLOIDS_ONLY = (
    "the refined method is for haploids in demes of fixed size, and at first order in doubles for a few classes of "
    "diploid demes; use another method, exact or simulate"
)


class Steps:
    """The steps of one derivation, up to s**order. `indices` are the symbols i and j of index forms."""

    def __init__(self, model: Description, order: int | None = None) -> None:
        self.model = model
        self.order = model.default_order if order is None else whole_number(order, "order", 0, MAX_ORDER)
        _require_within_limits(model)
        self.names = Names([*model.parameters, *COEFFICIENTS, "z", "z0"])
        self.indices = (self.names.fresh("i"), self.names.fresh("j"))
        self.system = frequencies.system(model)
        self.equation = FokkerPlanck(model, self.system, self.order, self.indices)
        self.lineages = cache(self._lineages)

    @cached_property
    def _with_mutation_apart(self) -> System:
        return self.system.with_rules(large_N.with_mutation_apart)

    @cached_property
    def manifold(self) -> ExactManifold:
        """The slow manifold at s = 0."""
        return find_manifold(self.model, self._with_mutation_apart, self.names)

    @cached_property
    def work(self) -> Workspace[Reduction]:
        """The workspace of the reduction. It reaches s**2 at least, since a2 and a3 are of that order."""
        work = projection.workspace(self._with_mutation_apart, self.manifold, max(self.order, 2), self.names)
        if not self.model.types.bounded:
            self._require_no_pattern(work.direct)
        return work

    def _require_no_pattern(self, reduction: Reduction) -> None:
        """Raise if the demes of a class draw apart. The search for the slow manifold saw only the class means."""
        point = list(map(self.manifold.with_roots, self.manifold.point))
        for _, block in curvature.classes(reduction, self.model.types.torus):
            jacobian = sp.Matrix([[self.manifold.with_roots(entry.expression) for entry in row] for row in block.H])
            attraction.require_no_pattern(self.model, point, jacobian, projection.NEIGHBOUR_EIGENVALUE)

    @cached_property
    def modes(self) -> Modes | ManifoldModes:
        if self.model.types.local_names:
            return ManifoldModes(self.work, self.model.types.torus)
        return Modes(self.work, self.model.types.torus, self.indices)

    @cached_property
    def slow(self) -> SlowDiffusion:
        return SlowDiffusion(self.model, self.equation, self.work)

    @cached_property
    def correction(self) -> Correction:
        self.model.require_fixation()
        if not isinstance(self.modes, Modes):
            raise SkerryError(HAPLOIDS_ONLY)
        return Correction(self.slow, self.modes)

    # The limits in which the reduction fails

    def _lineages(self, allele: str) -> RareAlleleProcess:
        """Return the branching process of the allele "A" or "B" while it is rare."""
        self.model.require_fixation()
        return RareAlleleProcess(self.model, self.system, self.manifold, allele)

    @cached_property
    def named(self) -> tuple[System, dict[sp.Symbol, sp.Expr]]:
        """The system for long results, and what its names stand for. A network with many symbols names its links."""
        has_many = self.model.setting and len(self.model.setting.network.structure_symbols) > _FEW_PARAMETERS
        return self.system.with_named_weights(self.names) if has_many else (self.system, {})

    @cached_property
    def establishment(self) -> list[list[sp.Expr]]:
        """The coefficients of the establishment probability, indexed [power of s from 1][class].

        From the second power on they are in the names of `named`.
        """
        system, definitions = self.named
        order = max(self.order, 1)
        if not definitions or order == 1:
            return establishment.orders(self.lineages("A"), order)
        higher = establishment.orders(RareAlleleProcess(self.model, system, self.manifold, "A"), order)[1:]
        return [*establishment.orders(self.lineages("A"), 1), *higher]

    @cached_property
    def low_migration_limit(self) -> LowMigrationFormula:
        """The fixation probabilities in the low-migration limit."""
        return low_migration.fixation_probabilities(self.model, Names(self.names.taken))

    @cached_property
    def small_demes(self) -> SmallDemes:
        """The first order in s at finite N, whose results are in the names of `named`."""
        self.model.require_fixation()
        return SmallDemes(self.model, self.named[0])

    @property
    def has_only_small_demes(self) -> bool:
        """Whether `small_demes` is the only part of the refined method with closed forms, as for diploids and games."""
        return small_demes.obstacle(self.model) is None and (
            bool(self.model.types.local_names) or not self.slow.is_standard
        )

    def in_full(self, result: sp.Expr) -> sp.Expr:
        """Return a result with the names of `named` written out."""
        return result.xreplace(self.named[1])

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.model.notes, *self.equation.notes, *dropped_selection.notes(self.slow), *self.modes.notes)


def _require_within_limits(model: Description) -> None:
    if model.types.local_names and len(model.types) > MAX_TYPES:
        raise too_large(f"it has {len(model.types):,} types in all its demes or classes, and the limit is {MAX_TYPES}")
    if len(model.types) > MAX_NODES:
        raise too_large(f"it has {len(model.types):,} demes, and the limit is {MAX_NODES}")
    symbols = len(model.network.structure_symbols) if model.network else 0
    if symbols > MAX_PARAMETERS:
        raise too_large(f"its network has {symbols} symbols, and the limit is {MAX_PARAMETERS}")
