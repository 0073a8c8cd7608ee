"""The branching process of single carriers, each of which lives as if it were the only one.

Its types are the genotypes of carrier in each node, numbered node by node. q is 1 - h.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...model import entries
from ...model.entries import Booleans, Floats, Integers
from ...model.errors import SkerryError
from ...numeric.linalg.factors import Solve, is_dense
from ...numeric.rates import offspring
from .carriers import Carriers, LocalEvents, away_from_home, link_matrix, on_arrays, sources_per_link
from .linear import NetworkSystems, diagonal_less, with_rows_scaled
from .process import Lineages


class CarrierEvents(NamedTuple):
    """What may happen to a carrier: for each event its type, the rate, and the change [event, type] in numbers."""

    parent: Integers
    rate: Floats
    change: csr_array

    def among(self, kept: Booleans) -> "CarrierEvents":
        """Return the events of the `kept` types, as if the others were lost at once."""
        is_kept = kept[self.parent]
        place = np.cumsum(kept) - 1
        return CarrierEvents(
            place[self.parent[is_kept]], self.rate[is_kept], self.change[is_kept][:, np.flatnonzero(kept)]
        )


class BirthDeathLineages(Lineages):
    """Lineages with F_i = (1 - h_i) sum_k b_ik h_k - d_i h_i, for the `births` b [parent, offspring] and `deaths` d."""

    is_discrete = False

    def __init__(self, births: csr_array, deaths: Floats) -> None:
        self.births, self.deaths, self.size = births.toarray() if is_dense(births) else births, deaths, len(deaths)
        self.fastest_rate = self.turnover = float((deaths + births.sum(axis=1)).max())
        self.systems = NetworkSystems(births)

    def change(self, h: Floats) -> Floats:
        return np.asarray((1 - h) * (self.births @ h) - self.deaths * h)

    def solver(self, h: Floats, shift: float) -> Solve:
        return self.systems.solver(diagonal_less(shift + self.deaths + self.births @ h, 1 - h, self.births))


class GeneralLineages(Lineages):
    """Lineages with any events: F_i sums rate * (1 - the product of q over the carriers that are left - h_i)."""

    is_discrete = False

    def __init__(self, events: CarrierEvents) -> None:
        parent, rate, change = events
        _require_rates(rate)
        count, self.size = change.shape
        self.parent, rows = parent, np.arange(count)
        self.left = csr_array(change + csr_array((np.ones(count), (rows, parent)), shape=change.shape))
        self.left.eliminate_zeros()
        self.rates = csr_array((rate, (parent, rows)), shape=(self.size, count))
        self.out = self.rates @ np.ones(count)
        self.fastest_rate = self.turnover = float(self.out.max()) or 1.0
        self.systems = NetworkSystems(self.rates @ self.left)

    def change(self, h: Floats) -> Floats:
        return np.asarray(self.rates @ (-np.expm1(self.left @ np.log1p(-h)) - h[self.parent]))

    def solver(self, h: Floats, shift: float) -> Solve:
        all_die = np.exp(self.left @ np.log1p(-h))
        gains = self.rates @ diags_array(all_die) @ self.left @ diags_array(1 / (1 - h))
        return self.systems.solver(diags_array(shift + self.out) - gains)


class MultinomialLineages(Lineages):
    """Lineages in generations, with multinomial offspring in each deme: the next q_i is the product of (1 - t)**size.

    There is one factor for each *brood*, a carrier's offspring in one deme. Its t is the probability that one offspring
    of that deme is the carrier's and has a lineage that survives, which is `probabilities` [brood, type] times h.
    `draws` [type, brood] has the sizes.
    """

    is_discrete = True
    fastest_rate = turnover = 1.0

    def __init__(self, draws: csr_array, probabilities: csr_array) -> None:
        self.draws, self.probabilities, self.size = draws, probabilities, draws.shape[0]
        self.systems = NetworkSystems(draws @ probabilities)

    def change(self, h: Floats) -> Floats:
        return np.asarray(-np.expm1(self.draws @ np.log1p(-(self.probabilities @ h))) - h)

    def solver(self, h: Floats, shift: float) -> Solve:
        t = self.probabilities @ h
        all_die = np.exp(self.draws @ np.log1p(-t))
        gains = self.draws @ with_rows_scaled(1 / (1 - t), self.probabilities)
        return self.systems.solver(diagonal_less(np.full(self.size, 1 + shift), all_die, gains))


def of(carriers: Carriers) -> Lineages:
    """Return the branching process of single carriers under a life cycle."""
    return _of_generations(carriers) if carriers.model.clock.is_discrete else _of_events(carriers)


def _of_events(carriers: Carriers) -> BirthDeathLineages:
    local = LocalEvents(carriers)
    gain, loss, _, on_links = local.with_carriers(np.ones((local.nodes, 1)))
    _require_rates(np.r_[gain[:, 0], loss[:, 0], on_links])
    away = link_matrix(local.links, on_links, local.nodes)
    return BirthDeathLineages(csr_array(away.T + diags_array(gain[:, 0])), loss[:, 0])


def _require_rates(rates: Floats) -> None:
    if not (np.isfinite(rates).all() and (rates >= 0).all()):
        raise SkerryError("a rate of a rare allele is negative or undefined; correct the rates, or use exact")


def of_any_rules(carriers: Carriers) -> CarrierEvents:
    """Return the events of haploids in single demes, as in a user's process: every rate where there is one carrier."""
    parents, rates, changes = [], [], []
    with_one, size = carriers.uniform_state(1), len(carriers.sizes)
    for placement in carriers.model.placements_in_doubles:
        for nodes, weight in zip(placement.types, placement.weight, strict=True):
            for parent in nodes:
                values = carriers.constants
                for slot, node in zip(placement.rule.slots, nodes, strict=True):
                    values |= carriers.symbol_values(
                        [slot], [part[node] for part in (with_one if node == parent else carriers.without)]
                    )
                for transition in placement.rule.transitions:
                    parents.append(parent)
                    rates.append(weight * on_arrays(transition.rate, values).item())
                    changes.append(np.bincount(nodes, transition.jump, size) * carriers.steps[0, 0])
    happens = ~(np.abs(rates) <= 1e-14 * np.max(rates))  # the others are the rounding of a rate that vanishes
    return CarrierEvents(np.array(parents)[happens], np.array(rates)[happens], csr_array(np.array(changes)[happens]))


def _of_generations(carriers: Carriers) -> MultinomialLineages:
    links, genotypes = offspring.parents(carriers.model, entries.floats), len(carriers.copies)
    sources = np.ones(len(links.to))
    sources[~links.home] = sources_per_link(carriers.model, away_from_home(links), carriers.demes)
    individuals = carriers.sizes[links.to] * sources * carriers.demes[links.to] / carriers.demes[links.source]
    # [link, genotype of the parent, genotype of the offspring]
    probabilities = carriers.offspring(np.tile(np.eye(genotypes), (len(carriers.sizes), 1, 1)))
    probabilities = probabilities[links.source] * (links.weight / sources)[:, None, None]
    broods, types = len(links.to) * genotypes, len(carriers.sizes) * genotypes
    parent, child = (genotypes * nodes[:, None] + np.arange(genotypes) for nodes in (links.source, links.to))
    rows, columns = np.repeat(np.arange(broods), genotypes), np.repeat(child, genotypes, axis=0).ravel()
    return MultinomialLineages(
        draws=csr_array(
            (np.repeat(individuals, genotypes), (parent.ravel(), np.arange(broods))), shape=(types, broods)
        ),
        probabilities=csr_array((probabilities.ravel(), (rows, columns)), shape=(broods, types)),
    )
