"""The branching process of single carriers, each of which lives as if it were the only one.

Its types are the kinds of carrier in each node, numbered node by node. q is 1 - h.
"""

from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.sparse import csr_array, diags_array

from ...model import entries
from ...model.entries import Booleans, Floats, Integers
from ...model.errors import SkerryError
from ...numeric.linalg.factors import Solve, is_dense
from ...numeric.rates import offspring
from . import events
from .carriers import Carriers, State, on_arrays
from .linear import Systems, diagonal_less, with_rows_scaled
from .process import Lineages


class Happenings(NamedTuple):
    """For each thing that may happen to a carrier: its type, the rate, and the change [happening, type] in numbers."""

    parent: Integers
    rate: Floats
    change: csr_array

    def among(self, kept: Booleans) -> "Happenings":
        """As if the other types were lost at once."""
        counts = kept[self.parent]
        place = np.cumsum(kept) - 1
        return Happenings(place[self.parent[counts]], self.rate[counts], self.change[counts][:, np.flatnonzero(kept)])


class BirthsAndDeaths(Lineages):
    """A life cycle's events: F_i = (1 - h_i) sum_k b_ik h_k - d_i h_i, with the `births` b [parent, offspring]."""

    is_discrete = False

    def __init__(self, births: csr_array, deaths: Floats) -> None:
        self.births, self.deaths, self.size = births.toarray() if is_dense(births) else births, deaths, len(deaths)
        self.quickest = self.turnover = float((deaths + births.sum(axis=1)).max())
        self.systems = Systems(births)

    def change(self, h: Floats) -> Floats:
        return np.asarray((1 - h) * (self.births @ h) - self.deaths * h)

    def solver(self, h: Floats, shift: float) -> Solve:
        return self.systems.solver(diagonal_less(shift + self.deaths + self.births @ h, 1 - h, self.births))


class Jumping(Lineages):
    """Any events: F_i is the sum of rate * (1 - the product of q over the carriers that are left - h_i)."""

    is_discrete = False

    def __init__(self, happenings: Happenings) -> None:
        parent, rate, change = happenings
        _require_rates(rate)
        count, self.size = change.shape
        self.parent, rows = parent, np.arange(count)
        self.left = csr_array(change + csr_array((np.ones(count), (rows, parent)), shape=change.shape))
        self.left.eliminate_zeros()
        self.rates = csr_array((rate, (parent, rows)), shape=(self.size, count))
        self.out = self.rates @ np.ones(count)
        self.quickest = self.turnover = float(self.out.max()) or 1.0
        self.systems = Systems(self.rates @ self.left)

    def change(self, h: Floats) -> Floats:
        return np.asarray(self.rates @ (-np.expm1(self.left @ np.log1p(-h)) - h[self.parent]))

    def solver(self, h: Floats, shift: float) -> Solve:
        all_die = np.exp(self.left @ np.log1p(-h))
        gains = self.rates @ diags_array(all_die) @ self.left @ diags_array(1 / (1 - h))
        return self.systems.solver(diags_array(shift + self.out) - gains)


class Drawn(Lineages):
    """In generations, a carrier's offspring in each deme are multinomial: the next q_i is the product of (1 - t)**size.

    There is one factor for each *brood*, a carrier's offspring in one deme. Its t is the chance that one offspring of
    that deme is the carrier's and has a lineage that lives, which is `chances` [brood, type] times h. `draws`
    [type, brood] has the sizes.
    """

    is_discrete = True
    quickest = turnover = 1.0

    def __init__(self, draws: csr_array, chances: csr_array) -> None:
        self.draws, self.chances, self.size = draws, chances, draws.shape[0]
        self.systems = Systems(draws @ chances)

    def change(self, h: Floats) -> Floats:
        return np.asarray(-np.expm1(self.draws @ np.log1p(-(self.chances @ h))) - h)

    def solver(self, h: Floats, shift: float) -> Solve:
        t = self.chances @ h
        all_die = np.exp(self.draws @ np.log1p(-t))
        gains = self.draws @ with_rows_scaled(1 / (1 - t), self.chances)
        return self.systems.solver(diagonal_less(np.full(self.size, 1 + shift), all_die, gains))


def of(carriers: Carriers) -> Lineages:
    """For a life cycle."""
    return _of_generations(carriers) if carriers.model.clock.is_discrete else _of_events(carriers)


def _of_events(carriers: Carriers) -> BirthsAndDeaths:
    local = events.LocalEvents(carriers)
    gain, loss, _, on_links = local.with_carriers(np.ones((local.nodes, 1)))
    _require_rates(np.r_[gain[:, 0], loss[:, 0], on_links])
    away = events.by_node(local.links._replace(weight=on_links), local.nodes)
    return BirthsAndDeaths(csr_array(away.T + diags_array(gain[:, 0])), loss[:, 0])


def _require_rates(rates: Floats) -> None:
    if not (np.isfinite(rates).all() and (rates >= 0).all()):
        raise SkerryError("a rate of a rare allele is negative or undefined; correct the rates, or use exact")


def of_any_rules(carriers: Carriers) -> Happenings:
    """Of haploids in single demes, as a user's process has them: every rate where one deme holds one carrier."""
    parents, rates, changes = [], [], []
    with_one, size = carriers.with_the_same(1), len(carriers.sizes)
    for placement in carriers.model.placements_in_doubles:
        for nodes, weight in zip(placement.types, placement.weight, strict=True):
            for parent in nodes:
                values = carriers.constants
                for slot, node in zip(placement.rule.slots, nodes, strict=True):
                    values |= carriers.seen(
                        [slot], [part[node] for part in (with_one if node == parent else carriers.without)]
                    )
                for transition in placement.rule.transitions:
                    parents.append(parent)
                    rates.append(weight * on_arrays(transition.rate, values).item())
                    changes.append(np.bincount(nodes, transition.jump, size) * carriers.steps[0, 0])
    happens = ~(np.abs(rates) <= 1e-14 * np.max(rates))  # the others are the rounding of a rate that vanishes
    return Happenings(np.array(parents)[happens], np.array(rates)[happens], csr_array(np.array(changes)[happens]))


def offspring_of(carriers: Carriers, state: State) -> Floats:
    """[node, level, carrier]: the chance that an offspring of parents in this state is that kind of carrier."""
    rule = offspring.of_one_deme(carriers.model)
    values = carriers.seen(rule.slots, state) | carriers.constants
    chances = []
    for step in carriers.steps:
        kind = tuple(carriers.resident + step)
        chance = sp.Add(*(transition.rate for transition in rule.transitions if transition.jump == kind))
        chances.append(on_arrays(chance, values))
    found = np.stack(chances, axis=-1)
    is_a_chance = ((found > -1e-12) & (found < 1 + 1e-12)).all(axis=(1, 2))
    if not is_a_chance.all():
        raise SkerryError(offspring.not_probabilities(carriers.types.names[int(np.argmin(is_a_chance))]))
    return found.clip(0, 1)


def _of_generations(carriers: Carriers) -> Drawn:
    links, kinds = offspring.parents(carriers.model, entries.floats), len(carriers.copies)
    sources = np.ones(len(links.to))
    sources[~links.home] = events.sources_per_link(carriers.model, events.away(links), carriers.demes)
    individuals = carriers.sizes[links.to] * sources * carriers.demes[links.to] / carriers.demes[links.source]
    # [link, kind of the parent, kind of the offspring]
    chances = offspring_of(carriers, carriers.state(np.tile(np.eye(kinds), (len(carriers.sizes), 1, 1))))
    chances = chances[links.source] * (links.weight / sources)[:, None, None]
    broods, types = len(links.to) * kinds, len(carriers.sizes) * kinds
    parent, child = (kinds * nodes[:, None] + np.arange(kinds) for nodes in (links.source, links.to))
    rows, columns = np.repeat(np.arange(broods), kinds), np.repeat(child, kinds, axis=0).ravel()
    return Drawn(
        draws=csr_array((np.repeat(individuals, kinds), (parent.ravel(), np.arange(broods))), shape=(types, broods)),
        chances=csr_array((chances.ravel(), (rows, columns)), shape=(broods, types)),
    )
