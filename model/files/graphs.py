"""networkx graphs, GraphML files and Demes models."""

import re
import warnings
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy as sp

from .. import cycles, entries
from ..entries import Entries
from ..errors import SkerryError, listing, quoted, whole_number
from ..expressions import expression
from ..network_definition import checked_ploidy
from . import text
from .connections import EXACT_DEMES, Connections

if TYPE_CHECKING:
    import demes
    import networkx

MAX_DEMES_FILE = 5_000_000  # bytes
SIZES_NOTE = "each individual of the file counts as"

Edge = tuple[Hashable, Hashable, dict[str, object]]  # source, destination and attributes


def graphml(path: Path, weight: str | None) -> Connections:
    import networkx

    # The text is decoded already, so the encoding that its XML declaration names no longer holds.
    content = re.sub(r"^\s*<\?xml[^>]*\?>", "", text.decoded(path)).lstrip()
    if "<!ENTITY" in content:
        raise SkerryError(f"{path.name} defines XML entities, which are not read; export it again without them")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = networkx.parse_graphml(content)
    except (networkx.NetworkXError, SyntaxError, ValueError, KeyError, TypeError) as error:
        raise SkerryError(f"{path.name} is not valid GraphML ({error}); export it again") from None
    return graph(parsed, weight, path.name)


def graph(network: "networkx.Graph", weight: str | None, origin: str = "the graph") -> Connections:
    """An edge a -> b leads from the source a; an undirected one leads both ways."""
    index = {node: k for k, node in enumerate(network)}
    edges = _directed_edges(network, origin)
    values = _weights(edges, weight, len(index), origin)
    return Connections(
        origin=origin,
        shape=f"a graph of {len(index):,} demes with {len(edges):,} directed links",
        names=[str(node) for node in network],
        rows=np.array([index[source] for source, _, _ in edges]),
        columns=np.array([index[destination] for _, destination, _ in edges]),
        values=values,
        implied={"source": "rows"},
    )


def _directed_edges(network: "networkx.Graph", origin: str) -> list[Edge]:
    defaults = network.graph.get("edge_default", {})
    edges = [(a, b, defaults | attributes) for a, b, attributes in network.edges(data=True)]
    if not network.is_directed():
        edges += [(b, a, attributes) for a, b, attributes in edges if a != b]
    pairs = {(a, b) for a, b, _ in edges}
    if not edges or len(pairs) < len(edges):
        raise SkerryError(f"{origin} has no edges, or has an edge twice; give each link once")
    return edges


def _weights(edges: list[Edge], weight: str | None, size: int, origin: str) -> Entries | None:
    """The weights, of shape (edges,); None if none is asked for and no attribute could be one."""
    key = weight or "weight"
    candidates = _float_attributes(edges)
    if not weight and not candidates and not any(key in attributes for _, _, attributes in edges):
        return None
    for a, b, attributes in edges:
        if key not in attributes:
            remedy = "give every edge one, or name another attribute with weight (--weight)"
            if candidates:
                remedy += f": {listing(candidates)}"
            raise SkerryError(f"{origin}: the edge from {quoted(a)} to {quoted(b)} has no {quoted(key)}; {remedy}")
    given = [attributes[key] for _, _, attributes in edges]
    as_doubles = size > EXACT_DEMES and all(isinstance(value, float | int) for value in given)
    values = entries.vector(np.array(given, float) if as_doubles else given, len(given), f"{origin}: {key}")
    if not (entries.floats(values) >= 0).all():
        raise SkerryError(f"{origin}: a weight is negative or not a number; use amounts or shares")
    return values


def _float_attributes(edges: list[Edge]) -> list[str]:
    """The names of the attributes that hold a float on some edge."""
    names: set[str] = set()
    for _, _, attributes in edges:
        for name, value in attributes.items():
            if isinstance(value, float):
                names.add(name)
    return sorted(names)


def demes_file(path: Path) -> "demes.Graph":
    import demes

    content = text.decoded(path, MAX_DEMES_FILE)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return demes.loads(content, format="json" if path.suffix.lower() == ".json" else "yaml")
    except Exception as error:  # the YAML parser and demes raise many kinds
        cause = " ".join(f"{error} {error.__cause__ or ''}".split())[:400]
        raise SkerryError(f"{path.name} is not a valid Demes model: {cause}; correct it") from None


class _Individuals(NamedTuple):
    """What each individual of a Demes file becomes: so many of the model's, of this ploidy."""

    number: int
    ploidy: int
    mutant_size: int
    note: str


def _individuals(cycle: str, ploidy: object, drift: str | None) -> _Individuals:
    if cycles.has_generations(cycle):
        if drift is not None:
            raise SkerryError(f"drift adjusts the sizes for a Moran model, and the cycle is {cycle}; leave drift out")
        copies = 2 if ploidy is None else checked_ploidy(ploidy)
        noun = "diploid, as in SLiM and fwdpy11" if copies == 2 else "haploid"
        return _Individuals(1, copies, 1, f"{SIZES_NOTE} one {noun}, and sizes are rounded")
    copies = 1 if ploidy is None else whole_number(ploidy, "ploidy", 1, 100)
    # A Moran population drifts twice as fast per generation as a Wright-Fisher one of the same size.
    per_copy = 2 if drift == "wright-fisher" else 1
    return _Individuals(copies * per_copy, 1, per_copy, _sizes_note(copies * per_copy, per_copy))


def demes_graph(model: "demes.Graph", origin: str, options: Mapping[str, Any]) -> Connections:
    """The demes alive at a time, in the model's own units. A rate is a backward share per generation."""
    now = _time_ago(options.get("time"))
    individuals = _individuals(options.get("cycle", cycles.DEFAULT), options.get("ploidy"), options.get("drift"))

    alive = [deme for deme in model.demes if _spans(deme, now)]
    if not alive:
        raise SkerryError(f"{origin} has no deme alive at time {now:g}; choose another with time (--time)")
    names = [deme.name for deme in alive]
    index = {name: k for k, name in enumerate(names)}
    links = [link for link in model.migrations if _spans(link, now)]
    epochs = {deme.name: next(epoch for epoch in deme.epochs if _spans(epoch, now)) for deme in alive}
    parts = {"sizes": entries.objects(sp.Integer(round(deme.size_at(now) * individuals.number)) for deme in alive)}
    if individuals.ploidy == 2 and any(epoch.selfing_rate for epoch in epochs.values()):
        parts["selfing"] = entries.objects(expression(epoch.selfing_rate, "selfing_rate") for epoch in epochs.values())

    notes = [individuals.note]
    ignored = _ignored_features(model, epochs, has_selfing=individuals.ploidy == 2)
    if ignored:
        notes.append("ignored: " + "; ".join(ignored))
    return Connections(
        origin=origin,
        shape=f"a Demes model with {len(alive)} demes alive at time {now:g} ({listing(names)})",
        names=names,
        rows=np.array([index[link.source] for link in links], np.int64),
        columns=np.array([index[link.dest] for link in links], np.int64),
        values=entries.objects(expression(link.rate, "rate") for link in links),
        implied={"source": "rows", "entries": "backward", "remainder": "stay"},
        parts=parts,
        notes=tuple(notes),
        mutant_size=individuals.mutant_size,
        ploidy=individuals.ploidy,
    )


def _time_ago(time: object) -> float:
    when = expression(time or 0, "time")
    if not (when.is_number and when >= 0):
        raise SkerryError(f"time is {when}; it counts back from the present, so use a number from 0")
    return float(when)


def _spans(period: "demes.Deme | demes.Epoch | demes.AsymmetricMigration", time: float) -> bool:
    """Time counts back from the present, and a period includes its end but not its start."""
    return period.start_time > time >= period.end_time


def _sizes_note(haploids_per_individual: int, haploids_per_copy: int) -> str:
    noun = "haploid" if haploids_per_individual == 1 else "haploids"
    note = (
        f"{SIZES_NOTE} {haploids_per_individual} {noun} in a Moran model, and sizes are rounded; "
        "cycle = wright-fisher reads the file as SLiM and fwdpy11 do"
    )
    if haploids_per_copy > 1:
        note += f". One mutant gene copy is then {haploids_per_copy} haploids; n0 counts haploids"
    return note


def _ignored_features(model: "demes.Graph", epochs: "Mapping[str, demes.Epoch]", has_selfing: bool) -> list[str]:
    """A phrase for each feature that the network cannot hold, with the demes that have it. `epochs` are the living."""
    features = {
        "the growth of": [name for name, epoch in epochs.items() if epoch.start_size != epoch.end_size],
        "selfing in": [name for name, epoch in epochs.items() if epoch.selfing_rate and not has_selfing],
        "cloning in": [name for name, epoch in epochs.items() if epoch.cloning_rate],
        "the ancestry of": [name for name in epochs if model[name].ancestors],
        "the pulses into": sorted({pulse.dest for pulse in model.pulses}),
        "the demes of other times,": [deme.name for deme in model.demes if deme.name not in epochs],
    }
    return [f"{feature} {listing(names)}" for feature, names in features.items() if names]
