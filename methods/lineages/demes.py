"""The branching process of whole demes. Each keeps its own chain, and only its emigrants are independent.

A type is a deme of some node with n copies of the rare allele, while all other demes have none. With the moves R of
its own chain, and k_i(n) for the rate at which it sends out emigrants whose lineages survive,

    F(h) = R h + (1 - h) k,   or in generations   1 - (h + F(h)) = (1 - h - R h) exp(-k)

    k_i(n) = sent_i(n) sum over the other demes j of arrivals_ij h_j(1)

Types are numbered node by node, with the same number of levels in each.
"""

from dataclasses import replace

import numpy as np
import sympy as sp
from scipy.sparse import csr_array

from ...model import entries
from ...model.caching import cached_property
from ...model.entries import Floats, Integers
from ...model.parts.placements import Links
from ...numeric.linalg.factors import Solve, is_dense
from ...numeric.rates import offspring
from . import levels
from .carriers import Carriers, LocalEvents, away_from_home
from .individuals import BirthDeathLineages
from .linear import Band, NetworkSystems, diagonal_less, with_rows_scaled
from .process import ALMOST_ONE, CRITICAL, Lineages

_LARGEST_LOG = 600  # minus that of a probability which doubles still hold
_TO_PROPORTIONS = 30  # generations; each at least halves the gap of the genotypes from their neutral proportions


class DemeLineages(Lineages):
    """The branching process whose members are demes, as in this module's heading.

    Attributes:
        levels: [node, level]: the numbers of copies. There are `length` levels in each node.
        moves: [type, type]: the rates of the own chain, or its probabilities in a generation, without the diagonal.
        lost: [type]: the same for the move to no copies. The padding is lost at once.
        sent: [type]: the emigrants, relative to those of one copy.
        arrivals: [node, node]: the emigrants of one copy, from the first node to the second.
    """

    def __init__(
        self, numbers: Floats, moves: Band, lost: Floats, emigrants: Floats, links: Links, is_discrete: bool
    ) -> None:
        """`lost` and `emigrants` are [node, level]. The weights of the `links` are the emigrants of one copy."""
        self.levels, self.moves, self.lost, self.is_discrete = numbers, moves, lost.ravel(), is_discrete
        self.size, self.length = numbers.size, numbers.shape[1]
        sends = (emigrants[:, :1] > 0) & ~levels.is_padding(numbers)
        self.sent = np.divide(emigrants, emigrants[:, :1], out=np.zeros(numbers.shape), where=sends).ravel()
        arrivals = csr_array((links.weight, (links.source, links.to)), shape=(self.nodes, self.nodes))
        self.arrivals = arrivals.toarray() if is_dense(arrivals) else arrivals
        self.systems = NetworkSystems(arrivals)
        self.out = moves.times(np.ones(self.size)) + self.lost
        self.fastest_rate, self.turnover = float(self.out.max()), float(self._of_one_copy(self.out).max())

    @property
    def nodes(self) -> int:
        return len(self.levels)

    def _of_one_copy(self, h: Floats) -> Floats:
        return h[:: self.length]

    def _for_all_levels(self, by_node: Floats) -> Floats:
        return np.repeat(by_node, self.length)

    def _founding(self, h: Floats) -> Floats:
        """Return k [type], the rate at which a deme sends out emigrants whose lineages survive."""
        return np.asarray(self.sent * self._for_all_levels(self.arrivals @ self._of_one_copy(h)))

    def _by_own_chain(self, h: Floats) -> Floats:
        """Return R h, the change in h by the deme's own chain."""
        return np.asarray(self.moves.times(h) - self.out * h)

    def change(self, h: Floats) -> Floats:
        own, k = self._by_own_chain(h), self._founding(h)
        return own - (1 - h - own) * np.expm1(-k) if self.is_discrete else own + (1 - h) * k

    def _own_solver(self, k: Floats, shift: float) -> Solve:
        """Return a function that solves with shift - J, without the part of J that leads to other demes."""
        if not self.is_discrete:
            return self.moves.factored(shift + self.out + k)
        # Each row of R has the factor exp(-k), which is divided out. Beyond k = 300 the row is the identity's anyway.
        k = np.minimum(k, 300)
        row_scale = np.exp(k)
        scaled = self.moves.factored(shift * row_scale + self.out + np.expm1(k))

        def solve(b: Floats, transposed: bool = False) -> Floats:
            return row_scale * scaled(b, transposed) if transposed else scaled(row_scale * b)

        return solve

    def solver(self, h: Floats, shift: float) -> Solve:
        """Return a solver that first eliminates each deme's chain, which leaves one unknown for each node."""
        k = self._founding(h)
        own = self._own_solver(k, shift)
        by_founding = self.sent * ((1 - h - self._by_own_chain(h)) * np.exp(-k) if self.is_discrete else 1 - h)
        response = own(by_founding)
        between = self.systems.solver(
            diagonal_less(np.ones(len(self.levels)), self._of_one_copy(response), self.arrivals)
        )

        def solve(b: Floats, transposed: bool = False) -> Floats:
            if not transposed:
                x = own(b)
                return np.asarray(x + response * self._for_all_levels(self.arrivals @ between(self._of_one_copy(x))))
            side = b.copy()
            side[:: self.length] += between((b * response).reshape(self.levels.shape).sum(axis=1) @ self.arrivals, True)
            return own(side, transposed=True)

        return solve

    @cached_property
    def grows(self) -> bool:
        """Whether the growth rate is positive, which is quicker to find than that rate.

        Unless it is, the inverse of -J has no negative entry. Iteration cannot solve with -J otherwise, so it tests
        whether each deme that gets one copy passes on more than one, by the next-generation matrix between the demes.
        """
        if self.is_critical:
            return False
        nobody, shift = np.zeros(self.size), CRITICAL * self.fastest_rate
        if not self.systems.iterates:
            return not (self.solver(nobody, shift)(np.ones(self.size)) > 0).all()
        emigrants = self._of_one_copy(self._own_solver(nobody, shift)(self.sent))
        return BirthDeathLineages(with_rows_scaled(emigrants, self.arrivals), np.ones(self.nodes)).grows

    def _above_survival(self) -> Floats:
        """Return h = 1. A full deme often survives almost surely, so the growth rate gives no better first guess."""
        return np.full(self.size, ALMOST_ONE)

    def census(self, nodes: Integers, copies: Floats) -> csr_array:
        """Return the census [deme, type] of demes of these nodes. A number between levels is divided between them."""
        copies = np.minimum(copies, self.levels[nodes, -1])
        above = np.zeros(len(nodes), np.int64)
        for column in self.levels.T:
            above += column[nodes] < copies * (1 - 1e-12)
        upper, lower = self.levels[nodes, above], np.where(above > 0, self.levels[nodes, above - 1], 0)
        fraction = np.minimum((copies - lower) / (upper - lower), 1)
        demes, types = np.arange(len(nodes)), nodes * self.length + above
        fractions = np.r_[fraction, (1 - fraction) * (above > 0)]
        return csr_array((fractions, (np.r_[demes, demes], np.r_[types, types - (above > 0)])), (len(nodes), self.size))

    @cached_property
    def fixation_alone(self) -> Floats:
        """The probability [type] that a deme's own chain fills it before it loses the allele."""
        below, above = levels.gaps(self.levels)
        when_full = ((below > 0) & (above == 0)).ravel() * 1e9 * self.fastest_rate
        return self._own_solver(when_full, 0.0)(-np.expm1(-when_full) if self.is_discrete else when_full)

    def exponents(self, h: Floats) -> Floats:
        """Return -log(1 - h). Where h is near 1, its complement is solved for anew.

        Below the range of doubles, the exponent of each copy stays as it was at the last level within it.
        """
        k = self._founding(h)
        dies_out = self._own_solver(k, 0.0)(self.lost * (np.exp(-k) if self.is_discrete else 1))
        with np.errstate(all="ignore"):
            exponents = np.where(h < 0.5, -np.log1p(-h), -np.log(dies_out)).reshape(self.levels.shape)
        exponents[:, 0] = np.fmin(exponents[:, 0], _LARGEST_LOG)
        for level in range(1, self.length):
            per_copy = exponents[:, level - 1] / self.levels[:, level - 1]
            is_known = (exponents[:, level] < _LARGEST_LOG) & (self.levels[:, level] > self.levels[:, level - 1])
            exponents[:, level] = np.where(is_known, exponents[:, level], per_copy * self.levels[:, level])
        return exponents.ravel()


def of(carriers: Carriers) -> DemeLineages:
    """Return the branching process of whole demes under a life cycle."""
    numbers = levels.of(carriers.sizes * carriers.types.ploidy)
    return _of_generations(carriers, numbers) if carriers.model.clock.is_discrete else _of_events(carriers, numbers)


def _of_events(carriers: Carriers, numbers: Floats) -> DemeLineages:
    """Return the process in continuous time.

    Under some cycles the emigrants' destinations change with n, at order s. Those of n = 1 then stand.
    """
    local = LocalEvents(carriers)
    gain, loss, emigrants, on_links = local.with_carriers(numbers)
    up, down = levels.fitted_rates(numbers, gain.clip(min=0), loss.clip(min=0))
    lost = levels.is_padding(numbers) * down.max()
    lost[:, 0], down[:, 0] = down[:, 0], 0
    moves = Band.of_steps(down.ravel(), up.ravel())
    return DemeLineages(numbers, moves, lost, emigrants, local.links._replace(weight=on_links), is_discrete=False)


def _of_generations(carriers: Carriers, numbers: Floats) -> DemeLineages:
    links, nodes, ploidy = offspring.parents(carriers.model, entries.floats), len(numbers), carriers.types.ploidy
    at_home = np.bincount(links.to[links.home], links.weight[links.home], nodes)[:, None]
    probabilities = carriers.offspring(_genotypes(carriers, numbers))
    copies, sizes = probabilities @ carriers.copies, carriers.sizes[:, None]
    variance = sizes * (at_home * (probabilities @ carriers.copies**2) - (at_home * copies) ** 2)
    chain = levels.drawn_moves(numbers, carriers.sizes, sizes * at_home * copies, variance, ploidy)

    is_padding = levels.is_padding(numbers)
    lost = np.where(is_padding, 1.0, chain[:, :, 0])
    moves = Band.of_blocks(chain[:, :, 1:] * ~is_padding[:, :, None])

    to, source, weight, _ = away = away_from_home(links)
    on_links = weight * (carriers.sizes * carriers.demes)[to] / carriers.demes[source] * copies[source, 0]
    return DemeLineages(numbers, moves, lost, copies, away._replace(weight=on_links), is_discrete=True)


def _genotypes(carriers: Carriers, copies: Floats) -> Floats:
    """Return the heterozygotes and homozygotes [node, level, genotype] that hold these copies without selection."""
    if carriers.types.ploidy == 1:
        return copies[..., None]
    heterozygotes = copies * (1 - copies / (2 * carriers.sizes[:, None])) * (1 - _inbreeding(carriers))
    return np.stack([heterozygotes, (copies - heterozygotes) / 2], axis=-1)


def _inbreeding(carriers: Carriers) -> Floats:
    """Return Wright's F [node, 1]: the fraction of its heterozygotes that a neutral deme comes to lack on its own."""
    neutral = Carriers(replace(carriers.model, s=sp.S.Zero), carriers.allele)
    frequencies = np.tile([0.5, 0.25], (len(carriers.sizes), 1, 1))
    for _ in range(_TO_PROPORTIONS):
        frequencies = neutral.offspring(frequencies * carriers.sizes[:, None, None])
    return np.asarray(1 - 2 * frequencies[:, :, 0])
