"""networkx graphs, GraphML files and Demes models."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from .. import entries
from ..errors import SkerryError, listing, quoted, whole_number
from ..expressions import expression
from . import text
from .connections import EXACT_DEMES, Connections

MAX_DEMES_FILE = 5_000_000  # bytes
SIZES_NOTE = "each individual of the file counts as"


def graphml(path: Path, weight: str | None) -> Connections:
    import networkx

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


def graph(network: Any, weight: str | None, origin: str = "the graph") -> Connections:
    """An edge a -> b leads from the source a; an undirected one leads both ways."""
    number = {node: k for k, node in enumerate(network)}
    defaults, key = network.graph.get("edge_default", {}), weight or "weight"
    edges = [(a, b, defaults | data) for a, b, data in network.edges(data=True)]
    if not network.is_directed():
        edges += [(b, a, data) for a, b, data in edges if a != b]
    if not edges or len({(a, b) for a, b, _ in edges}) < len(edges):
        raise SkerryError(f"{origin} has no edges, or has an edge twice; give each link once")
    values = None
    others = sorted({name for _, _, data in edges for name, x in data.items() if isinstance(x, float)})
    if weight or others or any(key in data for _, _, data in edges):
        for a, b, data in edges:
            if key not in data:
                raise SkerryError(
                    f"{origin}: the edge from {quoted(a)} to {quoted(b)} has no {quoted(key)}; give every edge one, "
                    f"or name another attribute with weight (--weight){': ' + listing(others) if others else ''}"
                )
        given = [data[key] for _, _, data in edges]
        large = len(number) > EXACT_DEMES and all(isinstance(x, float | int) for x in given)
        values = entries.vector(np.array(given, float) if large else given, len(given), f"{origin}: {key}")
        if not (entries.floats(values) >= 0).all():
            raise SkerryError(f"{origin}: a weight is negative or not a number; use amounts or shares")
    rows, columns = (np.array([number[edge[side]] for edge in edges]) for side in (0, 1))
    shape = f"a graph of {len(number):,} demes with {len(edges):,} directed links"
    names = [str(node) for node in network]
    return Connections(
        origin=origin, shape=shape, names=names, rows=rows, columns=columns, values=values, implied={"source": "rows"}
    )


def demes_file(path: Path) -> Any:
    import demes

    content = text.decoded(path, MAX_DEMES_FILE)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return demes.loads(content, format="json" if path.suffix.lower() == ".json" else "yaml")
    except Exception as error:  # the YAML parser and demes raise many kinds
        cause = " ".join(f"{error} {error.__cause__ or ''}".split())[:400]
        raise SkerryError(f"{path.name} is not a valid Demes model: {cause}; correct it") from None


def demes_graph(model: Any, origin: str, time: Any, ploidy: Any, drift: str | None) -> Connections:
    """The demes alive at a time, in the model's own units. A rate is a backward share per generation."""
    when = expression(time or 0, "time")
    if not (when.is_number and when >= 0):
        raise SkerryError(f"time is {when}; it counts back from the present, so use a number from 0")
    now, copies = float(when), whole_number(1 if ploidy is None else ploidy, "ploidy", 1, 100)
    alive = [deme for deme in model.demes if deme.start_time > now >= deme.end_time]
    if not alive:
        raise SkerryError(f"{origin} has no deme alive at time {now:g}; choose another with time (--time)")
    number = {deme.name: k for k, deme in enumerate(alive)}
    links = [link for link in model.migrations if link.start_time > now >= link.end_time]
    per_copy = 2 if drift == "wright-fisher" else 1
    factor = copies * per_copy
    sizes = [round(deme.size_at(now) * factor) for deme in alive]
    epochs = {deme.name: next(e for e in deme.epochs if e.start_time > now >= e.end_time) for deme in alive}
    ignored = {
        "the growth of": [name for name, epoch in epochs.items() if epoch.start_size != epoch.end_size],
        "selfing and cloning in": [name for name, epoch in epochs.items() if epoch.selfing_rate or epoch.cloning_rate],
        "the ancestry of": [deme.name for deme in alive if deme.ancestors],
        "the pulses into": sorted({pulse.dest for pulse in model.pulses}),
        "the demes of other times,": [deme.name for deme in model.demes if deme.name not in number],
    }
    notes = [
        f"{SIZES_NOTE} {factor} haploid{'s' * (factor > 1)} in a Moran model, and sizes are "
        "rounded; ploidy = 2 counts gene copies, and drift = wright-fisher doubles sizes to match that model's drift"
    ]
    if per_copy > 1:
        notes[0] += f". One mutant gene copy is then {per_copy} haploids; n0 counts haploids"
    if any(ignored.values()):
        notes.append("ignored: " + "; ".join(f"{what} {listing(names)}" for what, names in ignored.items() if names))
    return Connections(
        origin=origin,
        shape=f"a Demes model with {len(alive)} demes alive at time {now:g} ({listing(list(number))})",
        names=list(number),
        rows=np.array([number[link.source] for link in links], np.int64),
        columns=np.array([number[link.dest] for link in links], np.int64),
        values=entries.objects(expression(link.rate, "rate") for link in links),
        implied={"source": "rows", "entries": "backward", "remainder": "stay"},
        parts={"sizes": entries.objects(map(sp.Integer, sizes))},
        notes=tuple(notes),
        mutant_size=per_copy,
    )
