"""The low-migration limit of a few demes, in which each is all A or all B, and changes when a migrant fixes.

That chain has a state for each set of demes that are A, and is solved exactly. It holds what the branching of demes
leaves out, the lineages that return and meet, so the two differ in that limit by the whole of the branching method's
error there.

It is solved by plain BiCGSTAB, and not by `numeric/markov`. That would bound the relative error of every entry, which a
correction does not need, and on the 65,536 states of 16 demes it takes about 25 times as long.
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
_RESOLVED = 1e-6  # the least probability that an iterative solve gives with a few digits


def with_rare_migration(model: Description) -> Description:
    """Return a life cycle on single demes, with all its links away from home slower by one factor."""
    model = model.by_deme
    slower = min(_IMMIGRANTS / immigrants(model).max(), 1)

    def place(convert: Convert) -> tuple[Placement, ...]:
        (placement,) = model.placements_in_doubles
        links = placement.links
        assert links
        weight = links.weight * np.where(links.home, 1, slower)
        if placement.sources is None:
            return (replace(placement, weight=weight),)
        fractions = weight / np.bincount(links.to, weight)[links.to]
        return (replace(placement, sources=links._replace(weight=fractions)),)

    return replace(model, place=place)


def _deme_process(allele: Allele) -> DemeLineages:
    assert isinstance(allele.process, DemeLineages)
    return allele.process


def _takeover_rates(allele: Allele) -> Floats:
    """Return the rates [source, destination] at which a deme that is full of this allele fills one that has none."""
    process = _deme_process(allele)
    fixes = process.fixation_alone[:: process.length]
    return np.asarray(allele.of_whole_demes(process.sent)[:, None] * process.arrivals * fixes)


class LowMigrationChain:
    """The chain of a population with rare migration, at its own s or another. Bit k of a state says if deme k is A."""

    def __init__(self, population: Population, s: float | None = None) -> None:
        self.population, self.A = population, population.allele("A", s=s)
        self._fixation_alone = _deme_process(self.A).fixation_alone
        up, down = (_takeover_rates(population.allele(name, s=s)) for name in "AB")
        D = len(up)
        states = np.arange(2**D)
        self._only = 1 << np.arange(D)  # [deme]: the state in which it alone is A
        self.is_A = (states[:, None] & self._only) != 0
        mixed = slice(1, -1)  # the states in which neither allele has fixed

        # [mixed state, deme]: a deme is taken over by the demes of the other allele.
        rates = np.where(self.is_A, ~self.is_A @ down, self.is_A @ up)[mixed]
        targets = states[mixed, None] ^ self._only
        self._out = rates.sum(axis=1)
        probabilities = rates / self._out[:, None]
        origins = np.repeat(np.arange(len(rates)), D)
        jumps = csr_array((probabilities.ravel(), (origins, targets.ravel())), shape=(len(rates), len(states)))

        # With P for the jumps among mixed states, (I - P) Q is that of fixing at once, and (I - P) T is 1/out.
        self._matrix = csr_array(eye_array(len(rates)) - jumps[:, mixed])
        fixes_at_once = jumps[:, [len(states) - 1]].toarray().ravel()
        self._Q = np.r_[0, self._solved(fixes_at_once), 1]
        if self._Q[self._only].min() < _RESOLVED:
            raise SkerryError("the fixation probabilities under rare migration are too small to resolve")

    def _solved(self, side: Floats) -> Floats:
        solution, failed = bicgstab(
            self._matrix, side / side.max(), x0=np.full(len(side), 0.5), rtol=1e-10, maxiter=2_000
        )
        if failed:
            raise SkerryError("the chain of whole demes did not converge")
        return np.asarray(solution.clip(min=0) * side.max())

    def _weights(self, states: list[InitialState]) -> Floats:
        """Return the probabilities [initial state, chain's state], once each deme has fixed an allele on its own."""
        carriers = self.population.carriers("A", states)
        probabilities = (self.A.in_each_deme(state, self._fixation_alone).clip(0, 1) for state in carriers)
        return np.array([np.where(self.is_A, own, 1 - own).prod(axis=1) for own in probabilities])

    def Q(self, states: list[InitialState]) -> Floats:
        return np.asarray(self._weights(states) @ self._Q)

    def T(self, states: list[InitialState]) -> Floats:
        return np.asarray(self._weights(states)[:, 1:-1] @ self._solved(1 / self._out))

    @property
    def Q_mutant(self) -> Floats:
        return np.asarray(self.A.of_mutants(self._fixation_alone) * self._Q[self._only])
