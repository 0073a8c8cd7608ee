"""The branching process of whole demes. Each keeps its own chain, and only its emigrants are independent.

A type is a deme of some node with n copies of the rare allele, while all other demes have none. With the moves R of
its own chain, and k_i(n) for the rate at which it sends out emigrants whose lineages live,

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
from ...numeric.linalg.factors import Solve, is_dense
from ...numeric.rates import offspring
from . import events, levels
from .carriers import Carriers
from .individuals import BirthsAndDeaths, offspring_of
from .linear import Band, Systems, diagonal_less, with_rows_scaled
from .process import ALMOST_ONE, CRITICAL, Lineages

_LARGEST_LOG = 600  # minus that of a probability which doubles still hold
_TO_PROPORTIONS = 30  # generations, each of which at least halves what genotypes lack of their neutral proportions


class DemeLineages(Lineages):
    """
    Attributes:
        levels: [node, level]: the numbers of copies.
        moves: [type, type]: the rates of the own chain, or its chances in a generation, without the diagonal.
        lost: [type]: the same for the move to no copies. The padding is lost at once.
        sent: [type]: the emigrants, beside those of one copy.
        arrivals: [node, node]: those of one copy, from the first node to the second.
    """

    def __init__(
        self, levels: Floats, moves: Band, lost: Floats, sent: Floats, arrivals: csr_array, is_discrete: bool
    ) -> None:
        self.levels, self.moves, self.sent, self.is_discrete = levels, moves, sent, is_discrete
        self.arrivals = arrivals.toarray() if is_dense(arrivals) else arrivals
        self.systems = Systems(arrivals)
        self.size, self.length = levels.size, levels.shape[1]
        self.lost, self.out = lost, moves.times(np.ones(self.size)) + lost
        self.quickest, self.turnover = float(self.out.max()), float(self._of_one_copy(self.out).max())

    @property
    def nodes(self) -> int:
        return len(self.levels)

    def _of_one_copy(self, h: Floats) -> Floats:
        return h[:: self.length]

    def _for_all_levels(self, by_node: Floats) -> Floats:
        return np.repeat(by_node, self.length)

    def _founding(self, h: Floats) -> Floats:
        """k."""
        return np.asarray(self.sent * self._for_all_levels(self.arrivals @ self._of_one_copy(h)))

    def _own(self, h: Floats) -> Floats:
        """R h."""
        return np.asarray(self.moves.times(h) - self.out * h)

    def change(self, h: Floats) -> Floats:
        own, k = self._own(h), self._founding(h)
        return own - (1 - h - own) * np.expm1(-k) if self.is_discrete else own + (1 - h) * k

    def _own_solver(self, k: Floats, shift: float) -> Solve:
        """For shift - J, without the part of J that leads to other demes."""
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
        """Each deme's chain is eliminated first, which leaves one unknown for each node."""
        k = self._founding(h)
        own = self._own_solver(k, shift)
        by_founding = self.sent * ((1 - h - self._own(h)) * np.exp(-k) if self.is_discrete else 1 - h)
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
        nobody, shift = np.zeros(self.size), CRITICAL * self.quickest
        if not self.systems.iterates:
            return not (self.solver(nobody, shift)(np.ones(self.size)) > 0).all()
        emigrants = self._of_one_copy(self._own_solver(nobody, shift)(self.sent))
        return BirthsAndDeaths(with_rows_scaled(emigrants, self.arrivals), np.ones(self.nodes)).grows

    def _above_survival(self) -> Floats:
        """A full deme often survives almost surely, so the growth rate gives no better start than this."""
        return np.full(self.size, ALMOST_ONE)

    def census(self, nodes: Integers, copies: Floats) -> csr_array:
        """[deme, type], for demes of these nodes. A number between two levels is shared between them."""
        copies = np.minimum(copies, self.levels[nodes, -1])
        above = np.zeros(len(nodes), np.int64)
        for column in self.levels.T:
            above += column[nodes] < copies * (1 - 1e-12)
        upper, lower = self.levels[nodes, above], np.where(above > 0, self.levels[nodes, above - 1], 0)
        share = np.minimum((copies - lower) / (upper - lower), 1)
        demes, types = np.arange(len(nodes)), nodes * self.length + above
        shares = np.r_[share, (1 - share) * (above > 0)]
        return csr_array((shares, (np.r_[demes, demes], np.r_[types, types - (above > 0)])), (len(nodes), self.size))

    @cached_property
    def fixation_alone(self) -> Floats:
        """[type]: the chance that its own chain fills the deme before it loses the allele."""
        below, above = levels.gaps(self.levels)
        when_full = ((below > 0) & (above == 0)).ravel() * 1e9 * self.quickest
        return self._own_solver(when_full, 0.0)(-np.expm1(-when_full) if self.is_discrete else when_full)

    def logs(self, h: Floats) -> Floats:
        """Where h is near 1, its complement is solved for anew. Below the range of doubles, the last slope goes on."""
        k = self._founding(h)
        dies_out = self._own_solver(k, 0.0)(self.lost * (np.exp(-k) if self.is_discrete else 1))
        with np.errstate(all="ignore"):
            found = np.where(h < 0.5, -np.log1p(-h), -np.log(dies_out)).reshape(self.levels.shape)
        found[:, 0] = np.fmin(found[:, 0], _LARGEST_LOG)
        for level in range(1, self.length):
            slope = found[:, level - 1] / self.levels[:, level - 1]
            is_known = (found[:, level] < _LARGEST_LOG) & (self.levels[:, level] > self.levels[:, level - 1])
            found[:, level] = np.where(is_known, found[:, level], slope * self.levels[:, level])
        return found.ravel()


def of(carriers: Carriers) -> DemeLineages:
    """For a life cycle."""
    numbers = levels.of(carriers.sizes * carriers.types.ploidy)
    return _of_generations(carriers, numbers) if carriers.model.clock.is_discrete else _of_events(carriers, numbers)


def _beside_the_first(emigrants: Floats) -> Floats:
    first = emigrants[:, :1]
    return np.divide(emigrants, first, out=np.zeros(emigrants.shape), where=first > 0)


def _of_events(carriers: Carriers, numbers: Floats) -> DemeLineages:
    """Under some cycles the emigrants' destinations change with n, at order s. Those of n = 1 then stand."""
    local = events.LocalEvents(carriers)
    links, nodes = local.links, len(numbers)
    gain, loss, emigrants, on_links = local.with_carriers(numbers)
    arrivals = csr_array((on_links, (links.source, links.to)), shape=(nodes, nodes))
    up, down = levels.fitted_rates(numbers, gain.clip(min=0), loss.clip(min=0))
    is_padding = levels.gaps(numbers)[0] == 0
    lost = is_padding * down.max()
    lost[:, 0], down[:, 0] = down[:, 0], 0
    moves = Band.of_steps(down.ravel(), up.ravel())
    sent = _beside_the_first(emigrants) * ~is_padding
    return DemeLineages(numbers, moves, lost.ravel(), sent.ravel(), arrivals, is_discrete=False)


def _of_generations(carriers: Carriers, numbers: Floats) -> DemeLineages:
    links, nodes, ploidy = offspring.parents(carriers.model, entries.floats), len(numbers), carriers.types.ploidy
    at_home = np.bincount(links.to[links.home], links.weight[links.home], nodes)[:, None]
    chances = offspring_of(carriers, carriers.state(_in_proportion(carriers, numbers)))
    copies, sizes = chances @ carriers.copies, carriers.sizes[:, None]
    variance = sizes * (at_home * (chances @ carriers.copies**2) - (at_home * copies) ** 2)
    chain = levels.drawn_moves(numbers, carriers.sizes, sizes * at_home * copies, variance, ploidy)

    is_padding = levels.gaps(numbers)[0] == 0
    lost = np.where(is_padding, 1.0, chain[:, :, 0])
    moves = Band.of_blocks(chain[:, :, 1:] * ~is_padding[:, :, None])

    to, source, weight, _ = events.away(links)
    on_links = weight * (carriers.sizes * carriers.demes)[to] / carriers.demes[source] * copies[source, 0]
    arrivals = csr_array((on_links, (source, to)), shape=(nodes, nodes))
    sent = _beside_the_first(copies) * ~is_padding
    return DemeLineages(numbers, moves, lost.ravel(), sent.ravel(), arrivals, is_discrete=True)


def _in_proportion(carriers: Carriers, copies: Floats) -> Floats:
    """[node, level, carrier]: how so many copies are shared between heterozygotes and homozygotes."""
    if carriers.types.ploidy == 1:
        return copies[..., None]
    heterozygotes = copies * (1 - copies / (2 * carriers.sizes[:, None])) * (1 - _inbreeding(carriers))
    return np.stack([heterozygotes, (copies - heterozygotes) / 2], axis=-1)


def _inbreeding(carriers: Carriers) -> Floats:
    """[node, 1]: Wright's F, the share of its heterozygotes that a deme comes to lack on its own, without selection."""
    neutral = Carriers(replace(carriers.model, s=sp.S.Zero), carriers.allele)
    shares = np.tile([0.5, 0.25], (len(carriers.sizes), 1, 1))
    for _ in range(_TO_PROPORTIONS):
        shares = offspring_of(neutral, neutral.state(shares * carriers.sizes[:, None, None]))
    return np.asarray(1 - 2 * shares[:, :, 0])
