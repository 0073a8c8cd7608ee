"""The exact answer as migration vanishes, for a few demes. Each is then all A or all B, and flips when a migrant fixes.

That chain has a state for each set of demes that are A. It holds what the branching of demes leaves out, the lineages
that return and meet, so the two differ in that limit by the whole of the branching method's error there.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import bicgstab

from ...model.description import Description
from ...model.entries import Convert, Floats
from ...model.errors import SkerryError
from ...model.initial_state import InitialState
from ...model.parts.placements import Placement
from ..lineages.demes import DemeLineages
from .allele import Allele
from .populations import Population, immigrants

MOST_DEMES = 16

_IMMIGRANTS = 3e-4  # the most that a deme gets in a generation, in the model that stands for the limit
_RESOLVED = 1e-6  # the least chance that an iterative solve gives with a few digits


def with_rare_migration(model: Description) -> Description:
    """A life cycle on single demes, whose links away from home are all slower by one factor."""
    model = model.by_deme
    slower = min(_IMMIGRANTS / immigrants(model).max(), 1)

    def place(convert: Convert) -> tuple[Placement, ...]:
        (placement,) = model.placements_in_doubles
        links = placement.links
        assert links
        weight = links.weight * np.where(links.home, 1, slower)
        if placement.sources is None:
            return (replace(placement, weight=weight),)
        shares = weight / np.bincount(links.to, weight)[links.to]
        return (replace(placement, sources=links._replace(weight=shares)),)

    return replace(model, place=place)


class LowMigrationChain:
    """Of a population with rare migration, at its own s or another. Bit k of a state says whether deme k is A."""

    def __init__(self, population: Population, s: float | None = None) -> None:
        self.population, self.A = population, population.allele("A", s=s)
        up, down = (self._rates(population.allele(name, s=s)) for name in "AB")
        D = len(up)
        states = np.arange(2**D)
        self._only = 1 << np.arange(D)  # [deme]: the state in which it alone is A
        self.is_A = (states[:, None] & self._only) != 0
        mixed = slice(1, -1)  # the states in which neither allele has fixed

        # [mixed state, deme]: a deme is flipped by the demes of the other allele.
        rates = np.where(self.is_A, ~self.is_A @ down, self.is_A @ up)[mixed]
        flipped = states[mixed, None] ^ self._only
        self._out = rates.sum(axis=1)
        chances = rates / self._out[:, None]
        origins = np.repeat(np.arange(len(rates)), D)
        jumps = csr_array((chances.ravel(), (origins, flipped.ravel())), shape=(len(rates), len(states)))

        # With P for the jumps among mixed states, (I - P) Q is the chance to fix in one jump, and (I - P) T is 1/out.
        self._matrix = csr_array(eye_array(len(rates)) - jumps[:, mixed])
        fixes_at_once = jumps[:, [len(states) - 1]].toarray().ravel()
        self._Q = np.r_[0, self._solved(fixes_at_once), 1]
        if self._Q[self._only].min() < _RESOLVED:
            raise SkerryError("the chances under rare migration are too small to resolve")

    def _rates(self, allele: Allele) -> Floats:
        """[source, destination]: at which a deme that is full of this allele flips one that has none."""
        process = allele.process
        assert isinstance(process, DemeLineages)
        fixes = process.fixation_alone[:: process.length]
        return np.asarray(allele.of_whole_demes(process.sent)[:, None] * process.arrivals * fixes)

    def _solved(self, side: Floats) -> Floats:
        solution, failed = bicgstab(
            self._matrix, side / side.max(), x0=np.full(len(side), 0.5), rtol=1e-10, maxiter=2_000
        )
        if failed:
            raise SkerryError("the chain of whole demes did not converge")
        return np.asarray(solution.clip(min=0) * side.max())

    def _weights(self, given: list[InitialState]) -> Floats:
        """[start, state]: each deme first fixes an allele on its own."""
        process = self.A.process
        assert isinstance(process, DemeLineages)
        states = self.population.carriers("A", given)
        chances = (self.A.in_each_deme(state, process.fixation_alone).clip(0, 1) for state in states)
        return np.array([np.where(self.is_A, own, 1 - own).prod(axis=1) for own in chances])

    def Q(self, given: list[InitialState]) -> Floats:
        return np.asarray(self._weights(given) @ self._Q)

    def T(self, given: list[InitialState]) -> Floats:
        return np.asarray(self._weights(given)[:, 1:-1] @ self._solved(1 / self._out))

    @property
    def Q_mutant(self) -> Floats:
        process = self.A.process
        assert isinstance(process, DemeLineages)
        return np.asarray(self.A.of_mutants(process.fixation_alone) * self._Q[self._only])
