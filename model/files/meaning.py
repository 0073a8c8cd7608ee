"""From links to a model, once `convention.py` has settled what the entries measure.

In the paper's notation, f_j is the share of all births that happen in deme j, m_ij is the share of j's offspring
that settle in deme i, and G_ij = m_ij f_j. An entry for the link from j to i is one of:

    forward     m_ij
    backward    the share of i's parents that live in j; times the size of i, it is proportional to G_ij
    flow        an amount proportional to G_ij

From then on, the rows of a `Connections` are sources and its columns destinations.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from .. import cycles, entries, graph
from ..assembly import assemble
from ..entries import Entries, Floats, Integers
from ..errors import SkerryError, listing, quoted
from ..model import Model, model_of
from ..network import DIPLOID
from ..network_definition import NetworkDefinition, Origin
from . import convention as conventions
from . import direction
from .connections import Connections
from .convention import Convention
from .demes_model import SIZES_NOTE
from .options import Options

_SHARES_OF_DROPPED_DEMES = {  # by the remainder; amounts have none
    "stay": "; shares that involved them stay at home",
    "rescale": "; the other shares are rescaled without theirs",
}


class Links(NamedTuple):
    """The share m_ij of the offspring of each source j that settle in a destination i. Each has shape (links,)."""

    sources: Integers
    destinations: Integers
    shares: Entries


def model(data: Connections, options: Options, files: tuple[Path, ...]) -> Model:
    """The model that the links describe under the options, with notes on how they were read."""
    data = direction.without_zeros(data)
    if options.undirected:
        data = direction.both_ways(data)
    data, convention = conventions.settled(data, options)
    if not direction.may_list_pairs_once(data) or conventions.has_whole_shares(data, convention):
        return _model(data, convention, options, files)
    advice = direction.pairs_once_advice(data)
    try:
        return _model(data.warning(advice), convention, options, files)
    except SkerryError as error:
        raise SkerryError(f"{error}. Also, {advice}") from None


def _model(data: Connections, convention: Convention, options: Options, files: tuple[Path, ...]) -> Model:
    first_line = conventions.reading_note(data, convention, options)
    if data.ignored:
        data = data.noting(f"ignored in {data.origin}: {'; '.join(data.ignored)}")
    data = conventions.with_checked_sums(data, convention)
    remainder = convention.remainder
    if options.largest_component:
        if data.values is not None and convention.kind != "flow":
            remainder = remainder or "stay"  # dropping demes leaves shares that sum to less than 1
        data = _largest_component(data, remainder)

    notes = [first_line, *data.notes]
    parts: dict[str, Any] = dict(data.parts)
    local = {key: parts.pop(key) for key in DIPLOID if key in parts}
    if data.values is None:
        links = _unweighted(data)
    elif convention.kind == "forward":
        links = Links(*_completed(data.rows, data.columns, data.values, data.names, remainder, notes))
    else:
        links, parts["birth"] = _from_flows(data, convention.kind, remainder, notes)
    sources, destinations, shares = links
    network, values = assemble(
        len(data.names), destinations, sources, shares, names=data.names, mutant_size=data.mutant_size, **parts
    )
    is_demes_model = any(note.startswith(SIZES_NOTE) for note in notes)
    origin = Origin(
        data.origin,
        files=files,
        notes=tuple(notes),
        warnings=data.warnings,
        aliases=data.aliases,
        sized_for_generations=cycles.has_generations(options.cycle) if is_demes_model else None,
    )
    return model_of(NetworkDefinition(network, values, origin, local, options.cycle, data.ploidy))


def _largest_component(data: Connections, remainder: str | None) -> Connections:
    """The largest group of demes that can all reach each other, with a note if any deme is dropped."""
    label = graph.strong_components(len(data.names), data.columns, data.rows)
    largest, *others = graph.members(label)
    if not others:
        return data
    keep = label == label[largest[0]]
    dropped = [quoted(name) for name, kept in zip(data.names, keep, strict=True) if not kept]
    note = f"kept the largest strongly connected group, {len(largest):,} of {len(keep):,} demes"
    note += f", and dropped {listing(dropped)}"
    if len(others[0]) == len(largest):
        note += "; another group is as large"
    note += _SHARES_OF_DROPPED_DEMES.get(remainder or "", "; the links that involved them are left out")
    if len(largest) == 1:
        doubt = (
            f"no two demes of {data.origin} can reach each other, so largest-component leaves one deme and no network"
        )
        if data.values is None:
            raise SkerryError(f"{doubt}; add links, or leave it out")
        data = data.warning(f"{doubt}; check the links, or leave it out")

    data = data.only(keep).noting(note)
    if "birth" in data.parts:
        birth = data.parts["birth"]
        data = replace(data, parts={**data.parts, "birth": birth / birth.sum()})
    return data


def _completed(
    own: Integers, other: Integers, shares: Entries, names: Sequence[str], remainder: str | None, notes: list[str]
) -> tuple[Integers, Integers, Entries]:
    """`own`, `other` and `shares` again, such that each deme's shares sum to 1. Each has shape (links,).

    A share belongs to the deme at the `own` end of its link: the source of a forward share, and the destination of
    a backward one. Adds to `notes` if a deme has nothing to rescale.
    """
    if remainder is None:
        return own, other, shares
    sums = entries.totals(own, shares, len(names))
    if remainder == "rescale":
        shares = shares / sums[own]
        empty = sums == 0
        if empty.any() and len(names) > 1:
            isolated = [quoted(names[k]) for k in np.flatnonzero(empty).tolist()]
            notes.append(f"{listing(isolated)}: no entries to rescale, so all stay at home")
        if not empty.any():
            return own, other, shares
        ones = 0 * sums + 1  # exact if the sums are
        sums = np.where(empty, sums, ones)
    return _with_rest_at_home(own, other, shares, sums)


def _with_rest_at_home(
    own: Integers, other: Integers, shares: Entries, sums: Entries
) -> tuple[Integers, Integers, Entries]:
    """Add 1 - sums, of shape (demes,), to the link from each deme to itself. Those links come last."""
    falls_short = ~(entries.floats(sums) >= 1 - 1e-15)  # by more than rounding; and so may a formula
    zeros = 0 * sums  # exact if the sums are
    staying = np.where(falls_short, 1 - sums, zeros)
    home = own == other
    staying[own[home]] += shares[home]
    demes = np.flatnonzero(staying != 0)
    away = ~home
    return np.r_[own[away], demes], np.r_[other[away], demes], np.r_[shares[away], staying[demes]]


def _from_flows(data: Connections, kind: str, remainder: str | None, notes: list[str]) -> tuple[Links, Entries]:
    """The migration m and the birth shares f, of shape (demes,), from flows F proportional to G.

    From G_ij = m_ij f_j, with sum_i m_ij = 1 and sum_j f_j = 1:

        m_ij = F_ij / sum_k F_kj,    f_j = sum_k F_kj / sum_kl F_kl
    """
    assert data.values is not None
    if "birth" in data.parts:
        raise SkerryError(f"entries = {kind} sets the birth shares; leave birth out, or use entries = forward")
    if kind == "backward":
        destinations, sources, backward = _completed(data.columns, data.rows, data.values, data.names, remainder, notes)
        flows = _backward_flows(backward, destinations, _relative_sizes(data))
    else:
        sources = data.rows
        destinations = data.columns
        flows = data.values
    if len(flows) == 0:
        raise SkerryError(f"{data.origin}: all entries are zero; give some flow")
    births = entries.totals(sources, flows, len(data.names))
    # A deme without births still needs shares that sum to 1, so it gets a link to itself.
    barren = np.flatnonzero(births == 0)
    ones = births[barren] + 1  # exact if the births are
    links = Links(sources, destinations, _tidied(flows / births[sources]))
    if len(barren):
        links = Links(np.r_[sources, barren], np.r_[destinations, barren], np.r_[links.shares, ones])
    return links, _tidied(births / births.sum())


def _tidied(values: Entries) -> Entries:
    """Formulas in lowest terms."""
    return entries.each(sp.factor, values) if entries.symbols(values) else values


def _relative_sizes(data: Connections) -> Entries:
    """The demes' sizes up to a common factor, of shape (demes,)."""
    for key in ("sizes", "beta"):
        if key in data.parts:
            return data.parts[key]
    return np.ones(len(data.names))


def _backward_flows(shares: Entries, destinations: Integers, sizes: Entries) -> Entries:
    """F_ij = (the share of i's parents that live in j) * (the size of i), of shape (links,)."""
    if shares.dtype == object or entries.symbols(sizes):
        return entries.exact(shares) * entries.exact(sizes)[destinations]
    flows: Floats = shares * entries.floats(sizes)[destinations]
    return flows


def _unweighted(data: Connections) -> Links:
    """m_jj = theta, and m_ij = (1 - theta) / d_j along each of the d_j links out of j; m_jj = 1 if there are none."""
    theta = sp.Symbol("theta")
    demes = np.arange(len(data.names))
    away = data.rows != data.columns
    sources = data.rows[away]
    destinations = data.columns[away]
    degree = np.bincount(sources, minlength=len(demes))
    stay = entries.each(lambda count: theta if count else sp.S.One, degree)
    leave = entries.each(lambda count: (1 - theta) / count, degree[sources])
    return Links(np.r_[demes, sources], np.r_[demes, destinations], np.r_[stay, leave])
