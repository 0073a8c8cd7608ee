"""What the branching method takes from weak selection: the shape of the slope Phi', the noise, and the neutral z."""

from contextlib import suppress

import numpy as np
from numpy.polynomial import Chebyshev

from ...model.caching import cached_property
from ...model.entries import Floats
from ...model.errors import SkerryError
from ...model.initial_state import InitialState
from ..diffusion.diffusions import Diffusion, SeriesDiffusion
from ..finite_size import coalescence
from ..reduction.reduced import ReducedModel
from . import weak
from .populations import Population

Z = Chebyshev.identity(domain=(0, 1))

_QUICKLY_PAIRED, _MOST_PAIRED = 100, 400  # demes
_STRONG = 20  # a slope


class Shape:
    """
    Attributes:
        slope: Phi', where selection does not move the allele between demes.
        ends: The parts of it at z = 0 and z = 1 that the branching processes see.
        at_first_order: The mean slope of the branching processes, at first order in s.
        noise: The variance that z gains in a unit of T, over 2 z(1 - z).
        bent: The part of the slope that is only the paper's, and so lacks the effects of small demes.
        by_the_chains: The part of it that the demes' own chains add to what single carriers give.
    """

    ratio: Chebyshev
    ends: tuple[float, float]
    at_first_order = 0.0
    b: Chebyshev
    bent = by_the_chains = 0 * Z
    most_paired = _MOST_PAIRED

    def __init__(self, population: Population, F_ST: float | None) -> None:
        """`F_ST` is the paper's, where it has one."""
        self.population, self.neutral, self._F_ST = population, population.allele("A", s=0.0), F_ST

    @cached_property
    def u(self) -> Floats:
        """[deme]: its weight in z."""
        return self.neutral.of_whole_demes(self.neutral.shares)

    @cached_property
    def mixing(self) -> float:
        return weak.mixing(self.population)

    @cached_property
    def crowding(self) -> float:
        """The chance that a carrier meets its kin: F_ST, and one over the number of individuals."""
        F = self._F_ST
        if F is None:  # as in the island model, whose F is 1/(N m)
            F = len(self.u) * self.neutral.variance / (2 * self.mixing)
        return F + 1 / float(self.neutral.fixed.sum())

    @property
    def needs_pairs(self) -> bool:
        """Whether to solve for all pairs of demes: where that is quick, or selection is weak and it is affordable."""
        is_weak = abs(sum(self.ends)) / 2 < _STRONG
        return bool(self.population.model.D <= (self.most_paired if is_weak else _QUICKLY_PAIRED))

    @property
    def unseen(self) -> Chebyshev:
        """The line through what the branching processes do not see of the slope, at its ends."""
        return (self.ratio(0) - self.ends[0]) * (1 - Z) + (self.ratio(1) - self.ends[1]) * Z

    @cached_property
    def strength(self) -> float:
        """The growth that weak selection gives at its strongest, in one lifetime."""
        process = self.population.allele("A", s=0.0, chains=False).process
        return max(map(abs, self.ends)) * self.neutral.variance / (2 * process.turnover)

    def neutral_starts(self, given: list[InitialState], census: Floats) -> Floats:
        """z, for starts with this census of A."""
        is_fixed = [each.x0 is not None and all(x == 1 for x in each.x0[self.neutral.counted]) for each in given]
        return np.where(is_fixed, 1.0, census @ self.neutral.shares)

    @property
    def neutral_mutants(self) -> Floats:
        return self.neutral.of_mutants(self.neutral.shares)

    def moved(self, name: str) -> Floats | None:
        """As in `weak.FirstOrder`, where that is known."""
        return None


class LifeCycleShape(Shape):
    """The ends are those of its branching processes. A game may bend the line between them, as it does the paper's."""

    def __init__(self, population: Population, F_ST: float | None, papers: Diffusion | None, is_quick: bool) -> None:
        super().__init__(population, F_ST)
        self.most_paired = _QUICKLY_PAIRED if is_quick else _MOST_PAIRED
        self._first = {name: weak.FirstOrder(population, name) for name in "AB"}
        self.at_first_order = (self._first["A"].exponent - self._first["B"].exponent) / 2
        A, B = (self._first[name].exponent - weak.FirstOrder(population, name, chains=False).exponent for name in "AB")
        self.by_the_chains = A * (1 - Z) - B * Z
        self.ends = at_zero, at_one = A + weak.in_place(population, "A"), -B - weak.in_place(population, "B")
        if papers:
            ratio, _ = papers.series
            self.bent = (ratio - ratio(0) * (1 - Z) - ratio(1) * Z).trim(1e-10 * float(np.abs(ratio.coef).max()))
        self.ratio = at_zero * (1 - Z) + at_one * Z + self.bent

    def moved(self, name: str) -> Floats:
        return self._first[name].moved

    @cached_property
    def b(self) -> Chebyshev:
        """From the coalescence times, where those are quick; otherwise that of a rare allele."""
        variance, model = self.neutral.variance, self.population.model
        if self.needs_pairs:
            with suppress(SkerryError):
                variance = 1 / coalescence.times(model).of_the_whole
        return 0 * Z + variance / 2


class ProcessShape(Shape):
    """The paper's, where it has one. A process's terms in 1/N are in its branching processes too."""

    def __init__(self, population: Population, papers: Diffusion | None) -> None:
        super().__init__(population, None)
        self.ratio, self.b = papers.series if papers else (0 * Z, 0 * Z + self.neutral.variance / 2)
        self.ends = float(self.ratio(0)), float(self.ratio(1))


class ReactionsShape(Shape):
    """The paper's. The branching processes are those of a large N, and so do not see the drift that noise induces."""

    def __init__(self, population: Population, reduced: ReducedModel) -> None:
        if reduced.profile is None:
            raise SkerryError("this diffusion is too steep for the branching method; use the paper's, or exact")
        profile, s = reduced.profile, float(reduced.model.s)
        super().__init__(population, profile.manifold.largest_variation)
        self.reduced, self.b, selection = reduced, profile.b / float(reduced.N), profile.selection(s, 1)
        self.ratio, _ = SeriesDiffusion(profile.drift(s, 1), self.b).series
        self.ends = float(selection(0) / self.b(0)), float(selection(1) / self.b(1))

    def neutral_starts(self, given: list[InitialState], census: Floats) -> Floats:
        return np.array([self.reduced.z_of(each) for each in given], float)

    @property
    def neutral_mutants(self) -> Floats:
        return np.asarray(self.reduced.z_of_mutants, float)
