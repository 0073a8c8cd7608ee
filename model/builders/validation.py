"""Validating networks and parameters. An entry that still holds a symbol is checked once it has a value."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from .. import entries
from ..entries import Booleans, Entries, Floats, Integers
from ..errors import SkerryError, quoted
from ..expressions import FREQUENCY, evaluate, shown
from ..parts import graph
from ..parts.network import MUTATION, Network
from ..parts.placements import Links

TOLERANCE = 1e-9  # on sums of fractions: room for rounding in files; the entries are used as given

_SAMPLED_LINKS_PER_DEME = 14  # at random, so that a deme has none with the probability exp(-14), or 1e-6
_GRID = 1200  # frequencies at which a game is tried
_ROUNDING_OF_FITNESS = 1e-14  # in doubles, a fitness of 0 may come out this far below
_RESERVED = {
    r"x": "the local allele frequency, on which only alpha may depend",
    r"x[1-9][0-9]*": "an allele frequency",
    r"z": "the slow coordinate",
    r"z0": "the initial value of the slow coordinate",
}


def check_symbols(symbols: Iterable[sp.Symbol]) -> None:
    """Require parameters to differ in name from each other and from the variables of the theory."""
    for name, count in Counter(symbol.name for symbol in set(symbols)).items():
        if count > 1:
            raise SkerryError(f"two different symbols are called {quoted(name)}; use the same one throughout")
        for pattern, meaning in _RESERVED.items():
            if re.fullmatch(pattern, name):
                raise SkerryError(f"Skerry uses the name {quoted(name)} for {meaning}; rename that parameter")


def check_sums(network: Network) -> None:
    """Require the fractions of each node's offspring to sum to 1, identically in any symbols."""
    source, fractions = network.source, network.fractions
    if network.within is not None:
        source = np.r_[source, np.arange(len(network))]
        fractions = np.r_[entries.exact(fractions), entries.exact(network.within)]
    sums = entries.totals(source, _doubles(fractions), len(network))
    suspect = ~(abs(sums - 1) <= TOLERANCE)
    if not suspect.any():
        return
    exact = entries.totals(source[suspect[source]], fractions[suspect[source]], len(network))
    for j in np.flatnonzero(suspect):
        total = sp.S(exact[j])
        if not sums_to_one(total):
            raise SkerryError(
                f"column {quoted(network.names[j])} of migration sums to {shown(total)}; offspring fractions must "
                "sum to 1 (migration[i][j] is the probability that an offspring born in j settles in i)"
            )


def _doubles(fractions: Entries) -> Floats:
    """Return the entries as doubles, without the copy that `entries.floats` makes, as there may be millions."""
    return entries.floats(fractions) if fractions.dtype == object else fractions


@lru_cache(1024)
def sums_to_one(total: sp.Expr) -> bool:
    """Return whether a total is 1 within the tolerance, identically in any symbols."""
    gap = total - 1 if total.is_number else sp.cancel(total - 1)
    return bool(gap.is_number and abs(gap) <= TOLERANCE)


def check_values(network: Network, N: sp.Expr, s: sp.Expr, smallest_deme: int) -> None:
    """Check the signs, the numbers of demes, the fitnesses and the connectedness, as far as the values are known."""
    if N.is_number and not 0 < N < 1e100:
        raise SkerryError(f"N is {shown(N)}; it is a number of individuals, so make it positive and below 1e100")
    _check_counts(network)
    beta, alpha = entries.floats(network.beta), entries.floats(network.alpha)
    _require(network, "beta", network.beta, (beta <= 0) | np.isinf(beta), "a relative size must be positive")
    _require(network, "alpha", network.alpha, np.isinf(alpha), "use a finite value")
    _check_fractions(network)
    if N.is_number:
        sizes = beta * float(N)
        rule = f"a deme needs at least {smallest_deme} {'individual' if smallest_deme == 1 else 'individuals'}"
        _require(network, "the size beta*N", sizes, sizes < smallest_deme - 1e-12, rule)
    for formula, factor in network.fitnesses.items():
        if s.is_number and s != 0:
            _check_fitness(network, s, factor, formula)
        if network.types.frequency_dependent:
            _check_games(network, N, s, entries.exact(factor), formula)
    if network.mutation is not None:
        for name, rates in zip(MUTATION, network.mutation, strict=True):
            _require(network, name, rates, entries.floats(rates) < 0, "a rate cannot be negative")
    _check_mixing(network)


def check_generations(network: Network) -> None:
    """Check what a life cycle of non-overlapping generations needs beyond `check_values`."""
    probabilities = dict(zip(MUTATION, network.mutation or (), strict=False))
    if network.selfing is not None and network.cloning is not None:
        probabilities |= {"selfing": network.selfing, "cloning": network.cloning}
    for name, values in probabilities.items():
        numbers = entries.floats(values)
        _require(network, name, values, (numbers < 0) | (numbers > 1), "it is a probability, so give one from 0 to 1")
    links, ancestral = _links_and_ancestral_demes(network)
    _check_period(network, links, ancestral)
    # Only sex separates the two alleles of a heterozygote, and it must occur in the demes that all others descend from.
    if network.cloning is not None and np.all(entries.floats(network.cloning)[ancestral] == 1):
        raise SkerryError(
            "all offspring are clones, so heterozygotes can last for ever and fixation is not certain; give cloning a "
            "value below 1, or model the clones as haploids with ploidy = 1"
        )


def _links_and_ancestral_demes(network: Network) -> tuple[Links, Integers]:
    """Return the links that carry offspring, and the one group of nodes from which all others descend."""
    links = _used_links(network)
    (group,) = graph.source_groups(len(network), links.to, links.source)
    return links, group


def _check_period(network: Network, links: Links, ancestral: Integers) -> None:
    """Refuse a periodic network.

    If every lineage returns to its deme only after a multiple of k generations, k separate populations take turns.
    """
    if np.isin(links.to[links.home], ancestral).any():
        return
    if network.within is not None and network.types.D.is_Integer:
        _check_period(network.expanded, *_links_and_ancestral_demes(network.expanded))
    elif graph.period(len(network), links.to, links.source, ancestral) > 1:
        raise SkerryError(
            "no offspring stay at home, and the demes pass whole generations round in a cycle, so their lineages never "
            "mix and fixation is not certain; let some offspring stay"
        )


def _require(network: Network, what: str, values: Entries, bad: Booleans, rule: str) -> None:
    if bad.any():
        k = int(np.argmax(bad))
        raise SkerryError(f"{what} of {quoted(network.names[k])} is {shown(values[k])}; {rule}")


def _check_fitness(network: Network, s: sp.Expr, factor: Entries, formula: str) -> None:
    """Refuse a negative fitness 1 + factor*s*alpha. Doubles pick suspects, and exact arithmetic judges a hundred."""
    if abs(s) > 1e100:
        raise SkerryError(f"s is {shown(s)}; the method is for weak selection, so use a small value")
    in_doubles = 1 + float(s) * entries.floats(factor) * entries.floats(network.alpha)
    suspects = np.argsort(in_doubles, kind="stable")[: min(np.count_nonzero(in_doubles < 1e-9), 100)]
    fitness = np.ones(len(network), object)
    fitness[suspects] = entries.exact(factor[suspects]) * entries.exact(network.alpha[suspects]) * s + 1
    bad = np.zeros(len(network), bool)
    bad[suspects] = [bool(value < 0) for value in fitness[suspects]]
    _require(network, f"the fitness {formula}", fitness, bad, "it cannot be negative, so lower |s| or |alpha|")


def _check_games(network: Network, N: sp.Expr, s: sp.Expr, factor: Entries, formula: str) -> None:
    """Refuse a frequency-dependent fitness 1 + factor*s*alpha that is negative or undefined where both alleles occur.

    It is tried on a grid, in one deme for each formula. The exact chain and the simulator check every state.
    """
    strength = float(s) if s.is_number else 0.0
    ploidy = 1 if network.dominance is None else 2
    for (dominance, alpha), beta in dict(
        zip(zip(factor, network.alpha, strict=True), network.beta, strict=True)
    ).items():
        term = dominance * alpha
        if term.free_symbols != {FREQUENCY}:
            continue
        x = _inner_frequencies(ploidy * beta * N)
        with np.errstate(all="ignore"):
            fitness = 1 + strength * evaluate(term, {FREQUENCY: x}, float)
        bad = ~(np.isfinite(fitness) & (fitness > -_ROUNDING_OF_FITNESS))
        if bad.any():
            raise SkerryError(
                f"the fitness {formula} = {1 + s * term} is {fitness[bad][0]:.6g} at x = {x[bad][0]:.6g}; it must be "
                "finite and not negative where both alleles are present, so change alpha or lower |s|"
            )


def _inner_frequencies(copies: sp.Expr) -> Floats:
    """Return frequencies between 0 and 1. If the gene copies in the deme are known, they are ones that it can have."""
    total = max(round(float(copies)), 1) if copies.is_number else _GRID
    return np.asarray(np.linspace(1, total - 1.0, min(total - 1, _GRID)).round() / total)


def _check_counts(network: Network) -> None:
    for side in network.torus:
        if side.is_number and not (side.is_Integer and side >= 2):
            raise SkerryError(f"a ring or a lattice has a side of {shown(side)} demes; use a whole number from 2")
    if network.counts is None:
        return
    counts = entries.exact(network.counts)
    whole = np.array([n.is_Integer and bool(1 <= n < 1e100) for n in counts])
    bad = np.array([n.is_number for n in counts]) & ~whole
    _require(network, "the number of demes", counts, bad, "it must be a whole number, at least 1")
    if network.within is not None:
        alone = (counts == 1) & (entries.exact(network.within) != 0)
        rule = "with one deme in the class there is nowhere to go, so make it 0 or add demes"
        _require(network, "the fraction that moves within the class", network.within, alone, rule)


def _check_fractions(network: Network) -> None:
    negative = _doubles(network.fractions) < 0
    if negative.any():
        k = int(np.argmax(negative))
        source, to = quoted(network.names[network.source[k]]), quoted(network.names[network.to[k]])
        raise SkerryError(
            f"migration from {source} to {to} is {shown(network.fractions[k])}; fractions cannot be negative, "
            "so keep each probability between 0 and 1"
        )
    for what, values in (("the fraction that moves within the class", network.within), ("birth", network.birth)):
        if values is not None:
            _require(network, what, values, entries.floats(values) < 0, "a fraction cannot be negative")
    if network.birth is not None:
        total = entries.floats(network.birth).sum()
        if abs(total - 1) > TOLERANCE:
            raise SkerryError(
                f"the birth fractions sum to {shown(total)}; they (and so the entries of G) must sum to 1"
            )


def _used_links(network: Network) -> Links:
    """Return the links that carry offspring, counting every symbolic fraction as positive."""

    def used(values: Entries) -> Floats:
        nonzero = entries.each(lambda value: value != 0, values) if values.dtype == object else values != 0
        return np.asarray(nonzero, float)

    pattern = replace(
        network,
        fractions=used(network.fractions),
        beta=np.ones(len(network)),
        birth=None if network.birth is None else used(network.birth),
        within=None if network.within is None else used(network.within),
        counts=None,
    )
    return pattern.flows(entries.floats)


def _is_connected_by_a_sample(network: Network) -> bool:
    """Return whether a sample of the links shows that all demes reach each other.

    Where each deme has many links, a few of them usually do.
    """
    count = _SAMPLED_LINKS_PER_DEME * len(network)
    if network.fractions.dtype == object or network.counts is not None or len(network.fractions) < 4 * count:
        return False
    sample = np.random.default_rng(0).integers(len(network.fractions), size=count)
    sample = sample[network.fractions[sample] != 0]
    if network.birth is not None and not np.all(network.birth != 0):
        return False
    return not graph.strong_components(len(network), network.to[sample], network.source[sample]).any()


def _check_mixing(network: Network) -> None:
    """Require exactly one group of demes from which all others descend, without which fixation is not certain."""
    if _is_connected_by_a_sample(network):
        return
    links = _used_links(network)
    groups = graph.source_groups(len(network), links.to, links.source)
    if len(groups) > 1:
        raise SkerryError(
            f"the demes fall into {len(groups):,} separate groups that receive no migrants from outside: "
            f"{graph.named_groups(network.names, groups)}; they never mix, so fixation is not certain. "
            "Connect them, or keep the largest group (--largest-component, or largest_component=True in load)"
        )
    if len(groups[0]) > 1:
        return
    (node,) = groups[0]
    name = quoted(network.names[node])
    arriving = links.to == node
    is_a_class = network.counts is not None and network.counts[node] != 1
    if is_a_class and not np.any(arriving & ~links.home):
        raise SkerryError(f"the demes of {name} are separate groups that never mix; let migrants reach them")
    if not arriving.any():
        raise SkerryError(
            f"no offspring ever settle in {name}, so it never changes; let some stay or arrive, or "
            "leave it out (--largest-component, or largest_component=True in load)"
        )
