"""The reduced diffusion of a model with values: derived exactly where that is quick, and by sparse solves otherwise."""

from collections import Counter

import numpy as np
import sympy as sp

from ...codegen.evaluator import to_mpmath
from ...model import entries
from ...model.builders.definition import AnyModel, description_of
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Entries, Real
from ...model.errors import NoDiffusion, quoted
from ...model.expressions import FREQUENCY
from ...symbolic.derivation import Steps
from ...symbolic.expansion import generation_time
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.reduction.slow_diffusion import COEFFICIENTS
from .. import diffusions
from ..diffusions import Diffusion, General
from . import series, sparse
from .selection import Selection
from .sparse import SparseNetwork
from .timescale import Timed

EXACT_NODES = 12

_OF_SELECTION = ("a1", "a2", "a3")


class Reduced(Timed):
    """The paper's reduction to a given order. Work under `digits` belongs inside `precision.digits`.

    `derived` chooses the route. False asks for sparse solves, and is heeded where those can do the work.
    """

    def __init__(
        self, model: AnyModel | Description, order: int, digits: int | None = None, derived: bool | None = None
    ) -> None:
        self.model, self.order, self.digits = description_of(model), order, digits
        _require_frequencies(self.model)
        if derived is None:
            derived = bool(digits) or len(self.model.types) <= EXACT_NODES
        self.steps = Steps(self.model, order) if derived or not self._sparse_suffices else None
        self.N = self.number(self.model.N)
        self.nodes = self.model.types.of_deme

    def number(self, value: sp.Expr) -> Real:
        return to_mpmath(value, self.digits + 30) if self.digits else float(value)

    @cached_property
    def network(self) -> SparseNetwork | None:
        """The neutral part by sparse solves. Even a derived reduction takes its measures of validity from it."""
        return SparseNetwork(self.model) if sparse.applies(self.model) else None

    @cached_property
    def _sparse_suffices(self) -> bool:
        types = self.model.types
        if not sparse.applies(self.model):
            return False
        if not types.frequency_dependent:
            return True
        return all(value.is_polynomial(FREQUENCY) for values in types.traits for value in set(entries.exact(values)))

    @cached_property
    def selection(self) -> Selection | None:
        """The orders in s by sparse solves, which need traits that are polynomials in the local frequency."""
        return Selection(self.network) if self.network and self._sparse_suffices else None

    @property
    def _solved(self) -> Selection:
        assert self.selection
        return self.selection

    @property
    def notes(self) -> list[str]:
        return list(self.steps.equation.notes) if self.steps else []

    # The slow coordinate

    @cached_property
    def _exact_u(self) -> Entries:
        assert self.steps
        return entries.objects(map(self.steps.slow.full, self.steps.slow.weights))

    @cached_property
    def u(self) -> Entries:
        """The weight of each deme."""
        if self.steps:
            return np.array([self.number(weight) for weight in self._exact_u])[self.nodes]
        return self._solved.network.u[self.nodes]

    def start(self, x0: Entries) -> Real:
        """u . x0."""
        if self.steps:
            alike = Counter(zip(self.nodes.tolist(), x0.tolist(), strict=True))
            return self.number(sp.Add(*(self._exact_u[node] * x * count for (node, x), count in alike.items())))
        return weighted(self.u, entries.floats(x0))

    @cached_property
    def mutant_starts(self) -> Entries:
        """z0 of one mutant in each deme."""
        sizes = entries.each(self.number, self.model.sizes).astype(self.u.dtype)
        return np.asarray(self.u * self.model.types.mutant_size / sizes)

    # The diffusion

    @cached_property
    def coefficients(self) -> dict[str, Real | None]:
        """None where they depend on z. If one of a1, a2 and a3 does, none of the three has its meaning."""
        if self.steps:
            exact = self.steps.slow.in_full
            varying = {name for name, value in exact.items() if value.has(Z)}
            if varying.intersection(_OF_SELECTION):
                varying.update(_OF_SELECTION)
            return {name: None if name in varying else self.number(value) for name, value in exact.items()}
        selection = self._solved
        of_selection = selection.coefficients() if selection.is_standard else (None, None, None)
        return dict(zip(COEFFICIENTS, (*of_selection, selection.network.b1, selection.network.r_N), strict=True))

    @cached_property
    def diffusion(self) -> Diffusion | General:
        """For a model without mutation."""
        if not self.steps:
            return solved_diffusion(self._solved, self.order)
        return diffusions.derived(self.steps.slow, self.number, self.digits)

    @cached_property
    def lambda2(self) -> float | None:
        """The largest real part of a non-zero eigenvalue of H; None for one deme."""
        if self.network:
            return self.network.lambda2
        assert self.steps
        values = np.linalg.eigvals(np.array(self.steps.modes.H.tolist(), float))
        without_zero = sorted(values, key=abs)[1:]
        return float(max(value.real for value in without_zero)) if without_zero else None

    # Time

    @cached_property
    def clock(self) -> generation_time.Generation:
        if self.steps or not self.model.clock.counts_births:
            return generation_time.generation_of(self.model)
        return generation_time.Generation(sp.Float(self._solved.network.total * self.N))  # an exact sum would take long


def weighted(u: Entries, x: Entries) -> float:
    """u . x in doubles. From the nearer end, so that it is exactly 1 where A is fixed."""
    z = u @ x
    return float(z if z < 0.5 else 1 - u @ (1 - x))


def solved_diffusion(selection: Selection, order: int) -> Diffusion:
    network = selection.network
    p = series.summed([[0.0], *selection.drift(order)], float(network.model.s))
    return Diffusion(*network.model.clock.timed(float(network.model.N), network.b1), p)


def _require_frequencies(model: Description) -> None:
    """A life cycle may allow demes of one individual, as on an evolutionary graph."""
    if not model.clock.counts_births:
        return
    sizes = entries.floats(model.types.beta) * float(model.N)
    if sizes.min() < 2 - 1e-12:
        name = quoted(model.types.names[int(np.argmin(sizes))])
        raise NoDiffusion(f"deme {name} has under 2 individuals, and no diffusion describes it; use exact or simulate")
