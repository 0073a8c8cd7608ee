"""Turning links into a model, once `convention.py` has settled what their entries measure.

In the paper's notation, f_j is the fraction of all births that happen in deme j, m_ij is the fraction of j's offspring
that settle in deme i, and G_ij = m_ij f_j. An entry for the link from j to i is one of:

    forward     m_ij
    backward    the fraction of i's parents that live in j; times the size of i, it is proportional to G_ij
    larval      the probability that a larva from j settles in i; i's parents live in j in proportion to N_j times that
    migrants    the number of i's N_i individuals whose parents live in j
    flow        an amount proportional to G_ij

From then on, the rows of a `Connections` are sources and its columns destinations.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from .. import cycles, entries
from ..builders.assembly import assemble
from ..builders.model import Model, model_of
from ..builders.network_definition import NetworkDefinition, Origin
from ..builders.validation import TOLERANCE
from ..entries import Booleans, Entries, Integers
from ..errors import SkerryError, listing, quoted
from ..expressions import shown
from ..parts import graph
from ..parts.network import DIPLOID
from . import convention as conventions
from .convention import FRACTIONS, IMPLIED_REMAINDER
from .data import connections
from .data.connections import Ambiguity, Connections
from .options import ReadOptions

_LinkArrays = tuple[Integers, Integers, Entries]  # the two ends of each link, and its fraction

_NOTE_ON_DROPPED_LINKS = {  # by the remainder; other entries have none
    "stay": "; fractions that involved them stay at home",
    "rescale": "; the other fractions are rescaled without theirs",
}


def model(data: Connections, options: ReadOptions, values: Mapping[str, object]) -> Model:
    """Return the model that the links describe under the options, with these values, and notes on how it was read."""
    data = connections.without_zeros(data)
    if options.undirected:
        data = connections.both_ways(data)
    data, convention = conventions.resolve(data, options)
    meaning, remainder = convention.meaning, convention.remainder
    pairs = connections.direction_ambiguities(data)
    if pairs and not conventions.fractions_sum_to_one(data, convention, options):
        data = data.with_ambiguities(*pairs)
    if meaning == "flow":
        data = data.with_ambiguities(*_diagonal_ambiguities(data, values.get("N")))
    first_line = conventions.reading_note(data, convention, options)
    if data.ignored:
        data = data.noting(f"ignored in {data.origin}: {'; '.join(data.ignored)}")
    data = data.resolve_ambiguities(options)

    kept = _largest_component(data) if options.largest_component else np.ones(len(data.names), bool)
    data = conventions.with_checked_sums(data, convention, kept)
    if not kept.all():
        if data.values is not None and meaning in FRACTIONS:
            remainder = remainder or "stay"  # dropping demes leaves fractions that sum to less than 1
        data = _only(data, kept, remainder).resolve_ambiguities(options)
    if meaning in IMPLIED_REMAINDER:
        data = _larvae_as_parents(data) if meaning == "larval" else _migrants_as_parents(data)
        meaning, remainder = "backward", IMPLIED_REMAINDER[meaning]
    return model_of(_definition(data, meaning, remainder, [first_line, *data.notes], options).subs(values))


def _definition(
    data: Connections, meaning: str, remainder: str | None, notes: list[str], options: ReadOptions
) -> NetworkDefinition:
    """Return the definition of the network, for entries that are forward or backward fractions, or flows."""
    parts: dict[str, Any] = dict(data.parts)
    local = {key: parts.pop(key) for key in DIPLOID if key in parts}
    if data.values is None:
        links = _unweighted(data)
    elif meaning == "forward":
        links = _completed(data.rows, data.columns, data.values, data.names, remainder, notes)
    else:
        links, parts["birth"] = _from_flows(data, meaning, remainder, notes)
    sources, destinations, fractions = links
    network, values = assemble(
        len(data.names), destinations, sources, fractions, names=data.names, mutant_size=data.mutant_size, **parts
    )
    origin = Origin(
        data.origin,
        files=data.files,
        notes=tuple(notes),
        sets_cycle=options.cycle is None and data.cycle != cycles.DEFAULT,
        changes=data.changes,
        aliases=data.aliases,
    )
    return NetworkDefinition(network, values, origin, local, data.cycle, data.ploidy)


def _diagonal_ambiguities(data: Connections, N: object) -> list[Ambiguity]:
    """Return an ambiguity if the flows have no diagonal, so that every offspring emigrates.

    Only in demes of one individual is that usual.
    """
    are_single = np.all(data.sizes == 1) and ("sizes" in data.parts or str(N) == "1")
    if are_single or np.any(data.rows == data.columns):
        return []
    remedy = (
        "if the entries are numbers of migrants, give --entries migrants and the sizes; if they are rates, --entries "
        "forward or backward with --remainder stay; or add the amounts that stay"
    )
    return [Ambiguity(f"nobody stays at home in {data.origin}, as its diagonal is 0", remedy, "all offspring emigrate")]


def _largest_component(data: Connections) -> Booleans:
    """Return whether each deme is in the largest group of those that can all reach each other."""
    label = graph.strong_components(len(data.names), data.columns, data.rows)
    return np.asarray(label == label[graph.members(label)[0][0]])


def _only(data: Connections, kept: Booleans, remainder: str | None) -> Connections:
    """Return the links among the demes that are kept, with a note on the others."""
    dropped = [quoted(name) for name, keep in zip(data.names, kept, strict=True) if not keep]
    note = f"kept the largest strongly connected group, {kept.sum():,} of {len(kept):,} demes"
    note += f", and dropped {listing(dropped)}"
    if _largest_component(data.only(~kept)).sum() == kept.sum():
        note += "; another group is as large"
    note += _NOTE_ON_DROPPED_LINKS.get(remainder or "", "; the links that involved them are left out")
    if kept.sum() == 1:
        cause = f"no two demes of {data.origin} can reach each other, so largest-component leaves one deme"
        data = data.with_ambiguities(Ambiguity(cause, "check the links, or leave it out", "one deme is what you want"))

    data = data.only(kept).noting(note)
    if "birth" in data.parts:
        birth = data.parts["birth"]
        data = replace(data, parts={**data.parts, "birth": birth / birth.sum()})
    return data


def _larvae_as_parents(data: Connections) -> Connections:
    """Convert settlement probabilities to amounts proportional to the parents of each deme's recruits.

    A deme releases larvae in proportion to its size.
    """
    assert data.values is not None
    settling = np.bincount(data.columns, minlength=len(data.names))
    unreached = [quoted(data.names[k]) for k in np.flatnonzero(settling == 0).tolist()]
    if unreached:
        raise SkerryError(
            f"{data.origin}: no larvae settle in {listing(unreached)}, so no population lasts there; keep the demes "
            "that supply each other with --largest-component"
        )
    return replace(data, values=entries.product(data.values, data.sizes[data.rows]))


def _migrants_as_parents(data: Connections) -> Connections:
    """Convert numbers of migrants to backward fractions: the immigrants from a source over the destination's size."""
    if "sizes" not in data.parts:
        raise SkerryError(
            "numbers of migrants need the number of individuals in each deme; give sizes=20,30,..., or a --table"
        )
    away = data.only_links(data.rows != data.columns)
    if len(away.rows) < len(data.rows):
        away = away.noting(f"the diagonal of {data.origin} is ignored, as all who are not migrants stay")
    assert away.values is not None
    immigrants, sizes = entries.totals(away.columns, entries.floats(away.values), len(data.names)), data.sizes
    for k in np.flatnonzero(np.maximum(immigrants, 1) > entries.floats(sizes) + TOLERANCE).tolist():
        raise SkerryError(
            f"{data.origin}: {quoted(data.names[k])} has {shown(sizes[k])} individuals, which is too few for its "
            f"{immigrants[k]:.6g} immigrants; check the sizes, and which end is the source"
        )
    return replace(away, values=entries.product(away.values, (1 / sizes)[away.columns]))


def _completed(
    owners: Integers, other: Integers, fractions: Entries, names: Sequence[str], remainder: str | None, notes: list[str]
) -> _LinkArrays:
    """Return `owners`, `other` and `fractions`, completed so that each deme's sum is 1. Each has shape (links,).

    A forward fraction is owned by the source of its link, and a backward one by the destination. A deme that has
    nothing to rescale is named in `notes`.
    """
    if remainder is None:
        return owners, other, fractions
    sums = entries.totals(owners, fractions, len(names))
    zeros = 0 * sums  # exact if the sums are
    if remainder == "rescale":
        fractions = fractions / sums[owners]
        isolated = [quoted(names[k]) for k in np.flatnonzero(sums == 0).tolist()]
        if not isolated:
            return owners, other, fractions
        notes.append(f"{listing(isolated)}: no entries to rescale, so all stay at home")
        sums = np.where(sums == 0, zeros, zeros + 1)

    # The rest is added to the link from each deme to itself.
    falls_short = ~(entries.floats(sums) >= 1 - 1e-15)  # by more than rounding; and so may a formula
    staying = np.where(falls_short, 1 - sums, zeros)
    home = owners == other
    staying[owners[home]] += fractions[home]
    demes = np.flatnonzero(staying != 0)
    return np.r_[owners[~home], demes], np.r_[other[~home], demes], np.r_[fractions[~home], staying[demes]]


def _from_flows(
    data: Connections, meaning: str, remainder: str | None, notes: list[str]
) -> tuple[_LinkArrays, Entries]:
    """Return the migration m and the birth fractions f, of shape (demes,), from flows F proportional to G.

    From G_ij = m_ij f_j, with sum_i m_ij = 1 and sum_j f_j = 1:

        m_ij = F_ij / sum_k F_kj,    f_j = sum_k F_kj / sum_kl F_kl
    """
    assert data.values is not None
    if "birth" in data.parts:
        raise SkerryError("these entries set the birth fractions; leave birth out, or use entries = forward")
    if meaning == "backward":
        destinations, sources, backward = _completed(data.columns, data.rows, data.values, data.names, remainder, notes)
        flows = entries.product(backward, data.sizes[destinations])
    else:
        sources, destinations, flows = data.rows, data.columns, data.values
    if len(flows) == 0:
        raise SkerryError(f"{data.origin}: all entries are zero; give some flow")
    births = entries.totals(sources, flows, len(data.names))
    # A deme without births still needs fractions that sum to 1, so it gets a link to itself.
    barren = np.flatnonzero(births == 0)
    ones = births[barren] + 1  # exact if the births are
    links = np.r_[sources, barren], np.r_[destinations, barren], np.r_[_factored(flows / births[sources]), ones]
    return links, _factored(births / births.sum())


def _factored(values: Entries) -> Entries:
    """Return the entries with any formulas in lowest terms."""
    return entries.each(sp.factor, values) if entries.symbols(values) else values


def _unweighted(data: Connections) -> _LinkArrays:
    """Return the links of a graph without weights.

    m_jj = theta, and m_ij = (1 - theta) / d_j along each of the d_j links out of j; m_jj = 1 if there are none.
    """
    theta = sp.Symbol("theta")
    demes = np.arange(len(data.names))
    away = data.only_links(data.rows != data.columns)
    sources, destinations = away.rows, away.columns
    degree = np.bincount(sources, minlength=len(demes))
    stay = entries.each(lambda count: theta if count else sp.S.One, degree)
    leave = entries.each(lambda count: (1 - theta) / count, degree[sources])
    return np.r_[demes, sources], np.r_[demes, destinations], np.r_[stay, leave]
