"""One door for every format."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import entries
from ..errors import SkerryError, unknown
from ..model import Model
from . import arrays, connections, deme_table, graphs, meaning, tables, text
from .connections import Connections
from .text import Sheet

CHOICES = {
    "source": ("rows", "columns"),
    "entries": ("forward", "backward", "flow"),
    "remainder": ("stay", "rescale"),
    "layout": ("matrix", "labelled", "unlabelled", "edges", "msprime"),
    "drift": ("moran", "wright-fisher"),
}
OPTIONS = (*CHOICES, "largest_component", "table", "sheet", "weight", "time", "ploidy")
PER_DEME = ("beta", "sizes", "alpha", "birth", "mutation_to_A", "mutation_to_B")


def network(data: Any, options: Mapping[str, Any], parts: Mapping[str, Any]) -> Model:
    """A model from a data file or an object in memory. `parts` are per-deme values, in the data's order."""
    for key, choices in CHOICES.items():
        if options.get(key) is not None and options[key] not in choices:
            raise unknown(f"value of {key}", options[key], choices)
    found = _connections(data, options)
    if "sizes" not in found.parts and (
        unused := [k for k in ("time", "ploidy", "drift") if options.get(k) is not None]
    ):
        raise SkerryError(f"{unused[0]} is for Demes models, and {found.origin} is not one; leave it out")
    if options.get("layout") == "msprime" and not found.implied:
        implied = {"source": "columns", "entries": "backward", "remainder": "stay"}
        found = replace(found, implied=implied, shape=f"an msprime rate matrix ({found.shape})")
    given = {key: entries.vector(x, len(found.names), key) for key, x in parts.items() if key != "names"}
    if options.get("table") is not None:
        joined, note = deme_table.parts(_sheet(options["table"], None), found.names)
        for key in joined.keys() & given.keys():
            raise SkerryError(f"{key} is given twice, in the table and by itself; keep one")
        given, found = given | joined, replace(found, notes=(*found.notes, note))
    if "names" in parts:
        found = _renamed(found, parts["names"])
    if found.parts and given.keys() & {"beta", "sizes"}:
        note = "the sizes that were given replace the file's as they are: ploidy and drift do not multiply them"
        others = [other for other in found.notes if not other.startswith(graphs.SIZES_NOTE)]
        found = replace(found, parts={}, mutant_size=1, notes=(note, *others))
    files = tuple(Path(x).absolute() for x in (data, options.get("table")) if isinstance(x, str | os.PathLike))
    return meaning.model(replace(found, parts={**found.parts, **given}), options, files)


def _renamed(found: Connections, names: Any) -> Connections:
    names = list(map(str, names)) if entries.is_sequence(names) else []
    if len(names) != len(found.names) or (set(names) & set(found.names) and names != list(found.names)):
        raise SkerryError(
            f"names must list the {len(found.names)} demes of {found.origin} in its order; "
            "or use a table, which is joined by name"
        )
    return replace(found, names=names)


def _connections(data: Any, options: Mapping[str, Any]) -> Connections:
    layout = None if options.get("layout") == "msprime" else options.get("layout")
    moment = [options.get(key) for key in ("time", "ploidy", "drift")]
    if isinstance(data, str | os.PathLike):
        path = Path(data)
        match path.suffix.lower():
            case ".npy":
                return arrays.npy(path)
            case ".mtx" | ".mm":
                return arrays.matrix_market(path)
            case ".graphml" | ".xml":
                return graphs.graphml(path, options.get("weight"))
            case ".yaml" | ".yml" | ".json":
                return graphs.demes_graph(graphs.demes_file(path), path.name, *moment)
    elif isinstance(data, Connections):
        return data
    elif hasattr(data, "migrations"):
        return graphs.demes_graph(data, "the Demes graph", *moment)
    elif hasattr(data, "is_directed"):
        return graphs.graph(data, options.get("weight"))
    elif not hasattr(data, "columns"):
        return connections.of_matrix(data, "the matrix", "a matrix")
    return tables.connections(_sheet(data, options.get("sheet")), layout)


def _sheet(data: Any, name: str | None) -> Sheet:
    if hasattr(data, "columns"):
        return arrays.frame(data)
    if not isinstance(data, str | os.PathLike):
        raise SkerryError("a table is a file or a pandas frame; give one of those")
    path = Path(data)
    return arrays.workbook(path, name) if path.suffix.lower() in (".xlsx", ".xlsm") else text.read_sheet(path)
