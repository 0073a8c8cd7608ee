"""From links to a model: which end is the source, what the entries measure, and what becomes of the rest.

Nothing is guessed except the paper's own convention, where the shares of each source sum to 1.

In the paper's notation, f_j is the share of all births that happen in deme j, m_ij is the share of j's offspring
that settle in deme i, and G_ij = m_ij f_j. An entry for the link from j to i is one of:

    forward     m_ij
    backward    the share of i's parents that live in j; times the size of i, it is proportional to G_ij
    flow        an amount proportional to G_ij

Once `model` has settled which end is which, the rows of a `Connections` are sources and its columns destinations.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from .. import cycles, entries, graph, validation
from ..assembly import assemble
from ..entries import Entries, Floats, Integers
from ..errors import SkerryError, listing, quoted
from ..model import Model, model_of
from ..network import DIPLOID
from ..network_definition import NetworkDefinition, Origin
from .connections import Connections
from .graphs import SIZES_NOTE

_MEANINGS = {
    "forward": "shares of the source's offspring",
    "backward": "shares of the destination's parents",
    "flow": "amounts",
}


class Convention(NamedTuple):
    """How to read the entries."""

    source: str  # "rows" or "columns"
    kind: str  # a key of _MEANINGS; the option is called entries
    remainder: str | None  # "stay" or "rescale"; None if the shares must sum to 1 as they are
    assumed: bool = False  # whether the source or the kind was inferred from the sums


class Links(NamedTuple):
    """The share m_ij of the offspring of each source j that settle in a destination i. Each has shape (links,)."""

    sources: Integers
    destinations: Integers
    shares: Entries


def model(data: Connections, options: Mapping[str, Any], files: tuple[Path, ...]) -> Model:
    """The model that the links describe under the options, with notes on how they were read."""
    options = _with_implied(options, data)
    data = _without_zeros(data)
    convention = _convention(data, options)
    if convention.source == "columns":
        data = replace(data, rows=data.columns, columns=data.rows)
    notes = [_reading_note(data, convention), *data.notes]
    if data.values is not None and convention.kind != "flow":
        _require_sums(data, convention)

    remainder = convention.remainder
    if options.get("largest_component"):
        data = _largest_component(data, remainder, notes)
        remainder = remainder or "stay"  # dropping demes leaves shares that sum to less than 1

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
    cycle = options.get("cycle", cycles.DEFAULT)
    is_demes_model = any(note.startswith(SIZES_NOTE) for note in notes)
    sized_for_generations = cycles.has_generations(cycle) if is_demes_model else None
    origin = Origin(data.origin, files=files, notes=tuple(notes), sized_for_generations=sized_for_generations)
    return model_of(NetworkDefinition(network, values, origin, local, cycle, data.ploidy))


def _with_implied(options: Mapping[str, Any], data: Connections) -> dict[str, Any]:
    """The user's options and those that the format settles, which must agree."""
    for key, value in data.implied.items():
        if options.get(key) not in (None, value):
            raise SkerryError(f"{data.origin} is {data.shape}, which settles {key} = {value}; leave {key} out")
    return {**options, **data.implied}


def _without_zeros(data: Connections) -> Connections:
    if data.values is None:
        return data
    filled = data.values != 0
    return replace(data, rows=data.rows[filled], columns=data.columns[filled], values=data.values[filled])


def _sums(data: Connections, ends: Integers) -> Floats:
    """The sum of the entries at each deme, of shape (demes,); `ends` is the data's rows or its columns."""
    assert data.values is not None
    return entries.totals(ends, entries.floats(data.values), len(data.names))


def _are_ones(sums: Floats) -> bool:
    return bool((abs(sums - 1) <= validation.TOLERANCE).all())


def _convention(data: Connections, options: Mapping[str, Any]) -> Convention:
    """What the options say, or else the paper's convention if the sums bear it out."""
    source = options.get("source")
    kind = options.get("entries")
    remainder = options.get("remainder")
    if data.values is None:
        if kind or remainder:
            raise SkerryError(
                f"{data.origin} has no weights, so entries and remainder do not apply; give theta, the chance to stay"
            )
        return Convention("rows", "forward", None)
    if kind == "flow" and remainder:
        raise SkerryError("amounts need not sum to 1, so remainder does not apply to entries = flow; leave it out")
    if source and kind:
        return Convention(source, kind, remainder)
    source = source or "columns"
    sources = data.rows if source == "rows" else data.columns
    if kind in (None, "forward") and _are_ones(_sums(data, sources)):
        return Convention(source, "forward", remainder, assumed=True)
    raise _unclear_meaning(data, options)


def _unclear_meaning(data: Connections, options: Mapping[str, Any]) -> SkerryError:
    """The error that shows the sums along both axes, and asks for the options that are missing."""
    rows, columns = ("sources", "destinations") if "source" in data.implied else ("rows", "columns")
    row_sums = _range_in_words(_sums(data, data.rows))
    column_sums = _range_in_words(_sums(data, data.columns))
    wanted = []
    if not options.get("source"):
        wanted.append("--source rows or columns (which axis is the source)")
    if not options.get("entries"):
        wanted.append("--entries " + " or ".join(f"{kind} ({meaning})" for kind, meaning in _MEANINGS.items()))
    if not options.get("remainder"):
        wanted.append("where shares do not sum to 1, --remainder stay (the rest stays at home) or rescale")
    return SkerryError(
        f"{data.origin} does not say what its entries mean: "
        f"its {rows} sum to {row_sums} and its {columns} sum to {column_sums}. Choose {'; '.join(wanted)}. "
        f"In Python and in a model file the keys have the same names{_separate_groups_hint(data)}"
    )


def _range_in_words(sums: Floats) -> str:
    if _are_ones(sums):
        return "1"
    return f"between {sums.min():.6g} and {sums.max():.6g}"


def _separate_groups_hint(data: Connections) -> str:
    """A sentence to end an error with, if some demes are not linked to the others in either direction."""
    ends = np.r_[data.rows, data.columns]
    other_ends = np.r_[data.columns, data.rows]
    label = graph.strong_components(len(data.names), ends, other_ends)
    count = label.max() + 1
    if count == 1:
        return ""
    groups = graph.named_groups(data.names, graph.members(label))
    return f". The demes also fall into {count:,} separate groups, {groups}; --largest-component keeps one"


def _reading_note(data: Connections, convention: Convention) -> str:
    clauses = [f"{data.origin} read as {data.shape}"]
    if data.values is None:
        clauses.append("an offspring stays with chance theta, or else follows any link evenly")
        return "; ".join(clauses)
    is_matrix = "source" not in data.implied or data.shape.startswith("an msprime")
    if is_matrix:
        clauses.append(f"{convention.source} are sources")
    clauses.append(f"entries are {_MEANINGS[convention.kind]}")
    if convention.remainder == "stay":
        clauses.append("the rest stays at home")
    elif convention.remainder == "rescale":
        clauses.append("shares are rescaled to sum to 1")
    if convention.assumed:
        clauses.append("this is the paper's convention, assumed because each source's entries sum to 1")
    return "; ".join(clauses)


def _require_sums(data: Connections, convention: Convention) -> None:
    """Each deme's shares must sum to 1, or to at most 1 if the rest stays at home."""
    if convention.remainder == "rescale":
        return
    if convention.kind == "forward":
        sums = _sums(data, data.rows)
        direction = "from"
    else:
        sums = _sums(data, data.columns)
        direction = "into"
    if convention.remainder == "stay":
        excess = sums - 1
        remedy = "nothing is left to stay, so use remainder = rescale or entries = flow"
    else:
        excess = abs(sums - 1)
        remedy = "choose remainder = stay or rescale (--remainder)"
    if excess.max() > validation.TOLERANCE:
        worst = int(np.argmax(excess))
        raise SkerryError(
            f"{data.origin}: the shares {direction} {quoted(data.names[worst])} sum to "
            f"{sums[worst]:.10g}, not 1 (all sums: {sums.min():.6g} to {sums.max():.6g}); "
            f"check source and entries, and {remedy}{_separate_groups_hint(data)}"
        )


def _largest_component(data: Connections, remainder: str | None, notes: list[str]) -> Connections:
    """The largest group of demes that can all reach each other. Adds to `notes` if any deme is dropped."""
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
    if remainder == "stay":
        note += "; shares that involved them stay at home"
    notes.append(note)

    data = data.only(keep)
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
        ones = 0 * sums + 1  # exact if the sums are
        sums = np.where(empty, sums, ones)
    return _with_rest_at_home(own, other, shares, sums)


def _with_rest_at_home(
    own: Integers, other: Integers, shares: Entries, sums: Entries
) -> tuple[Integers, Integers, Entries]:
    """Add 1 - sums, of shape (demes,), to the link from each deme to itself. Those links come last."""
    falls_short = entries.floats(sums) < 1 - 1e-15  # by more than rounding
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
    links = Links(
        sources=np.r_[sources, barren],
        destinations=np.r_[destinations, barren],
        shares=np.r_[flows / births[sources], ones],
    )
    return links, births / births.sum()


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
