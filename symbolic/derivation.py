"""The method from end to end. Each step is taken when it is first asked for.

description -> rules in frequencies -> Fokker-Planck equation -> curve of equilibria -> fast modes -> slow diffusion
            -> first correction
"""

from functools import cached_property

import sympy as sp

from ..model.description import Description
from ..model.errors import SkerryError, whole_number
from . import attraction, curvature, frequencies, large_N, manifold, reduction
from .algebra.names import Names
from .algebra.workspace import Workspace
from .curve_modes import CurveModes
from .fokker_planck import FokkerPlanck
from .frequencies import System
from .manifold import Curve
from .modes import Modes
from .reduction import Reduction, too_large
from .refined import Correction
from .slow_diffusion import COEFFICIENTS, SlowDiffusion

MAX_ORDER = 6
MAX_NODES = 150
MAX_TYPES = 24  # where a deme has several
MAX_PARAMETERS = 30  # in the migration, the birth shares and the sizes

HAPLOIDS_ONLY = "the refined method is for haploids in demes of fixed size; use the paper's method, exact or simulate"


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

    @cached_property
    def _with_mutation_apart(self) -> System:
        return self.system.with_rules(large_N.with_mutation_apart)

    @cached_property
    def curve(self) -> Curve:
        return manifold.of(self.model, self._with_mutation_apart, self.names)

    @cached_property
    def work(self) -> Workspace[Reduction]:
        """The paper's coefficients are of second order, whatever the order of the drift."""
        work = reduction.workspace(self._with_mutation_apart, self.curve, max(self.order, 2), self.names)
        if not self.model.types.bounded:
            self._require_even_demes(work.direct)
        return work

    def _require_even_demes(self, of: Reduction) -> None:
        """The search for the curve has seen only the means of the classes."""
        point = list(map(self.curve.with_roots, self.curve.point))
        for _, block in curvature.classes(of, self.model.types.torus):
            jacobian = sp.Matrix([[self.curve.with_roots(entry.expression) for entry in row] for row in block.H])
            attraction.require_even_demes(self.model, point, jacobian, reduction.LIKENESS)

    @cached_property
    def modes(self) -> Modes | CurveModes:
        if self.model.types.kinds:
            return CurveModes(self.work, self.model.types.torus)
        return Modes(self.work, self.model.types.torus, self.indices)

    @cached_property
    def slow(self) -> SlowDiffusion:
        return SlowDiffusion(self.model, self.equation, self.work, self.indices)

    @cached_property
    def correction(self) -> Correction:
        self.model.require_fixation()
        if not isinstance(self.modes, Modes):
            raise SkerryError(HAPLOIDS_ONLY)
        return Correction(self.slow, self.modes)

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.model.notes, *self.equation.notes, *self.modes.notes)


def _require_within_limits(model: Description) -> None:
    if model.types.kinds and len(model.types) > MAX_TYPES:
        raise too_large(f"it has {len(model.types):,} types in all its demes or classes, and the limit is {MAX_TYPES}")
    if len(model.types) > MAX_NODES:
        raise too_large(f"it has {len(model.types):,} demes, and the limit is {MAX_NODES}")
    symbols = len(model.network.structure_symbols) if model.network else 0
    if symbols > MAX_PARAMETERS:
        raise too_large(f"its network has {symbols} symbols, and the limit is {MAX_PARAMETERS}")
