"""From links to a model: which end is the source, what the entries measure, and what becomes of the rest.

Nothing is guessed except the paper's own convention, where the shares of each source sum to 1.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from .. import entries, validation
from ..entries import Entries, Integers
from ..errors import SkerryError, listing, quoted
from ..model import Model, Origin, assemble
from .connections import Connections

_MEANINGS = {
    "forward": "shares of the source's offspring",
    "backward": "shares of the destination's parents",
    "flow": "amounts",
}

Links = tuple[Integers, Integers, Entries]


def model(data: Connections, options: Mapping[str, Any], files: tuple[Path, ...]) -> Model:
    for key, value in data.implied.items():
        if options.get(key) not in (None, value):
            raise SkerryError(f"{data.origin} is {data.shape}, which settles {key} = {value}; leave {key} out")
    options = {**dict.fromkeys(("source", "entries", "remainder", "largest_component")), **options, **data.implied}
    if data.values is not None:
        filled = data.values != 0
        data = replace(data, rows=data.rows[filled], columns=data.columns[filled], values=data.values[filled])
    source, kind, remainder = _settled(data, options)
    if source == "columns":
        data = replace(data, rows=data.columns, columns=data.rows)
    notes = [_reading(data, source, kind, remainder, options), *data.notes]
    if data.values is not None and kind != "flow":
        _require_sums(data, data.rows if kind == "forward" else data.columns, kind, remainder)
    if options["largest_component"]:
        data, dropped = _largest(data, remainder)
        notes, remainder = notes + dropped, remainder or "stay"
    parts = dict(data.parts)
    if data.values is None:
        links = _unweighted(data)
    elif kind == "forward":
        links = _completed(data.rows, data.columns, data.values, data, remainder, notes)
    else:
        links, parts["birth"] = _from_flows(data, kind, remainder, notes)
    sources, destinations, shares = links
    network, values = assemble(
        len(data.names), destinations, sources, shares, names=data.names, mutant_size=data.mutant_size, **parts
    )
    return Model._of(network, values, Origin(data.origin, files=files), notes)


def _sums(data: Connections, ends: Integers) -> Entries:
    assert data.values is not None
    return entries.totals(ends, entries.floats(data.values), len(data.names))


def _are_ones(sums: Entries) -> bool:
    return bool((abs(sums - 1) <= validation.TOLERANCE).all())


def _settled(data: Connections, options: Mapping[str, Any]) -> tuple[str, str, str | None]:
    source, kind, remainder = options["source"], options["entries"], options["remainder"]
    if data.values is None:
        if kind or remainder:
            raise SkerryError(
                f"{data.origin} has no weights, so entries and remainder do not apply; give theta, the chance to stay"
            )
        return "rows", "forward", None
    if kind == "flow" and remainder:
        raise SkerryError("amounts need not sum to 1, so remainder does not apply to entries = flow; leave it out")
    if source and kind:
        return source, kind, remainder
    sums = {"rows": _sums(data, data.rows), "columns": _sums(data, data.columns)}
    if kind in (None, "forward") and _are_ones(sums[source or "columns"]):
        return source or "columns", "forward", remainder
    axes = ("sources", "destinations") if "source" in data.implied else ("rows", "columns")
    spans = [
        f"{axis} sum to {'1' if _are_ones(x) else f'between {x.min():.6g} and {x.max():.6g}'}"
        for axis, x in zip(axes, sums.values(), strict=True)
    ]
    wanted = ["--source rows or columns (which axis is the source)"] * (not source)
    wanted += ["--entries " + " or ".join(f"{key} ({text})" for key, text in _MEANINGS.items())] * (not kind)
    wanted += ["where shares do not sum to 1, --remainder stay (the rest stays at home) or rescale"] * (not remainder)
    raise SkerryError(
        f"{data.origin} does not say what its entries mean: its {' and its '.join(spans)}. Choose {'; '.join(wanted)}. "
        f"In Python and in a model file the keys have the same names{_apart(data)}"
    )


def _apart(data: Connections) -> str:
    label = validation.strong_components(
        len(data.names), np.r_[data.rows, data.columns], np.r_[data.columns, data.rows]
    )
    if not label.max():
        return ""
    groups = validation.named_groups(data.names, validation.members(label))
    return f". The demes also fall into {label.max() + 1:,} separate groups, {groups}; --largest-component keeps one"


def _reading(data: Connections, source: str, kind: str, remainder: str | None, options: Mapping[str, Any]) -> str:
    if data.values is None:
        return (
            f"{data.origin} read as {data.shape}; an offspring stays with chance theta, or else follows any link evenly"
        )
    words = [f"{data.origin} read as {data.shape}", f"entries are {_MEANINGS[kind]}"]
    if "source" not in data.implied or data.shape.startswith("an msprime"):
        words.insert(1, f"{source} are sources")
    if remainder:
        words.append("the rest stays at home" if remainder == "stay" else "shares are rescaled to sum to 1")
    if not (options["source"] and options["entries"]):
        words.append("this is the paper's convention, assumed because each source's entries sum to 1")
    return "; ".join(words)


def _require_sums(data: Connections, ends: Integers, kind: str, remainder: str | None) -> None:
    sums = _sums(data, ends)
    excess = {None: abs(sums - 1), "stay": sums - 1, "rescale": 0 * sums}[remainder]
    if excess.max() > validation.TOLERANCE:
        k = int(np.argmax(excess))
        remedy = (
            "choose remainder = stay or rescale (--remainder)"
            if not remainder
            else "nothing is left to stay, so use remainder = rescale or entries = flow"
        )
        raise SkerryError(
            f"{data.origin}: the shares {'from' if kind == 'forward' else 'into'} {quoted(data.names[k])} sum to "
            f"{sums[k]:.10g}, not 1 (all sums: {sums.min():.6g} to {sums.max():.6g}); "
            f"check source and entries, and {remedy}{_apart(data)}"
        )


def _largest(data: Connections, remainder: str | None) -> tuple[Connections, list[str]]:
    label = validation.strong_components(len(data.names), data.columns, data.rows)
    groups = validation.members(label)
    keep = label == label[groups[0][0]]
    if keep.all():
        return data, []
    dropped = [quoted(name) for name, kept in zip(data.names, keep, strict=True) if not kept]
    note = f"kept the largest strongly connected group, {keep.sum():,} of {len(keep):,} demes"
    note += f", and dropped {listing(dropped)}"
    note += "; another group is as large" * (len(groups[1]) == len(groups[0]))
    note += "; shares that involved them stay at home" * (remainder == "stay")
    data = data.only(keep)
    if "birth" in data.parts:
        data = replace(data, parts={**data.parts, "birth": data.parts["birth"] / data.parts["birth"].sum()})
    return data, [note]


def _completed(
    own: Integers, other: Integers, values: Entries, data: Connections, remainder: str | None, notes: list[str]
) -> Links:
    """Shares that sum to 1 over the links of each deme in `own`."""
    size = len(data.names)
    sums = entries.totals(own, values, size)
    if remainder is None:
        return own, other, values
    if remainder == "rescale":
        values, empty = values / sums[own], sums == 0
        if empty.any() and size > 1:
            names = [quoted(data.names[k]) for k in np.flatnonzero(empty).tolist()]
            notes.append(f"{listing(names)}: no entries to rescale, so all stay at home")
        sums = np.where(empty, sums, sums * 0 + 1)
    rest, home = np.where(entries.floats(sums) < 1 - 1e-15, 1 - sums, 0 * sums), own == other
    rest[own[home]] += values[home]
    demes = np.flatnonzero(rest != 0)
    return np.r_[own[~home], demes], np.r_[other[~home], demes], np.r_[values[~home], rest[demes]]


def _from_flows(data: Connections, kind: str, remainder: str | None, notes: list[str]) -> tuple[Links, Entries]:
    """G fixes the birth shares as well as the migration."""
    assert data.values is not None
    if "birth" in data.parts:
        raise SkerryError(f"entries = {kind} sets the birth shares; leave birth out, or use entries = forward")
    source, to, G, size = data.rows, data.columns, data.values, len(data.names)
    if kind == "backward":
        to, source, shares = _completed(to, source, G, data, remainder, notes)
        sizes = data.parts.get("sizes", data.parts.get("beta", np.ones(size)))
        exactly = shares.dtype == object or entries.symbols(sizes)
        G = entries.exact(shares) * entries.exact(sizes)[to] if exactly else shares * entries.floats(sizes)[to]
    if not len(G):
        raise SkerryError(f"{data.origin}: all entries are zero; give some flow")
    births = entries.totals(source, G, size)
    barren = np.flatnonzero(births == 0)
    links = np.r_[source, barren], np.r_[to, barren], np.r_[G / births[source], births[barren] + 1]
    return links, births / births.sum()


def _unweighted(data: Connections) -> Links:
    theta, size, apart = sp.Symbol("theta"), len(data.names), data.rows != data.columns
    source, demes = data.rows[apart], np.arange(size)
    degree = np.bincount(source, minlength=size)
    stay = entries.each(lambda count: theta if count else sp.S.One, degree)
    leave = entries.each(lambda count: (1 - theta) / count, degree[source])
    return np.r_[demes, source], np.r_[demes, data.columns[apart]], np.r_[stay, leave]
