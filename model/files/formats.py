"""One door for every format."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from .. import entries
from ..entries import Entries
from ..errors import SkerryError, unknown
from ..model import Model
from ..network_definition import checked_ploidy
from . import arrays, connections, deme_table, graphs, meaning, tables, text
from .connections import Connections
from .text import Sheet

if TYPE_CHECKING:
    import demes

CHOICES = {
    "source": ("rows", "columns"),
    "entries": ("forward", "backward", "flow"),
    "remainder": ("stay", "rescale"),
    "layout": ("matrix", "labelled", "unlabelled", "edges", "msprime"),
    "drift": ("moran", "wright-fisher"),
}
OPTIONS = (*CHOICES, "largest_component", "table", "sheet", "weight", "time", "ploidy")
PER_DEME = ("beta", "sizes", "alpha", "birth", "mutation_to_A", "mutation_to_B")

_DEMES_OPTIONS = ("time", "drift")


def network(data: object, options: Mapping[str, Any], parts: Mapping[str, object]) -> Model:
    """A model from a data file or an object in memory. `parts` are per-deme values, in the data's order."""
    _require_valid_choices(options)
    found = _connections(data, options)
    if "sizes" not in found.parts:
        found = _with_ploidy(found, options)
    if options.get("layout") == "msprime" and not found.implied:
        found = _as_msprime_rates(found)

    given = {key: entries.vector(value, len(found.names), key) for key, value in parts.items() if key != "names"}
    table = options.get("table")
    if table is not None:
        from_table, note = deme_table.parts(_sheet(table, None), found.names)
        twice = from_table.keys() & given.keys()
        if twice:
            raise SkerryError(f"{min(twice)} is given twice, in the table and by itself; keep one")
        given |= from_table
        found = replace(found, notes=(*found.notes, note))
    if "names" in parts:
        found = _renamed(found, parts["names"])
    found = _with_parts(found, given)

    files = tuple(Path(item).absolute() for item in (data, table) if isinstance(item, str | os.PathLike))
    return meaning.model(found, options, files)


def _require_valid_choices(options: Mapping[str, object]) -> None:
    for key, choices in CHOICES.items():
        value = options.get(key)
        if value is not None and value not in choices:
            raise unknown(f"value of {key}", value, choices)


def _with_ploidy(found: Connections, options: Mapping[str, Any]) -> Connections:
    """For data other than a Demes model, whose ploidy is that of the life cycle."""
    for key in _DEMES_OPTIONS:
        if options.get(key) is not None:
            raise SkerryError(f"{key} is for Demes models, and {found.origin} is not one; leave it out")
    return found if options.get("ploidy") is None else replace(found, ploidy=checked_ploidy(options["ploidy"]))


def _as_msprime_rates(found: Connections) -> Connections:
    """In msprime, entry (j, k) is the share of the parents of deme j that come from deme k."""
    implied = {"source": "columns", "entries": "backward", "remainder": "stay"}
    return replace(found, implied=implied, shape=f"an msprime rate matrix ({found.shape})")


def _renamed(found: Connections, given: object) -> Connections:
    """New names for the demes. The data's own names in another order are refused, since no link would move."""
    names = []
    if entries.is_sequence(given):
        names = [str(name) for name in cast(Iterable[object], given)]
    reuses_names = not set(names).isdisjoint(found.names)
    if len(names) != len(found.names) or (reuses_names and names != list(found.names)):
        raise SkerryError(
            f"names must list the {len(found.names)} demes of {found.origin} in its order; "
            "or use a table, which is joined by name"
        )
    return replace(found, names=names)


def _with_parts(found: Connections, given: Mapping[str, Entries]) -> Connections:
    """Add the user's per-deme values. Their sizes, or their beta, replace the sizes of a Demes model."""
    if found.parts and ("beta" in given or "sizes" in given):
        note = "the sizes that were given replace the file's as they are: ploidy and drift do not multiply them"
        others = [other for other in found.notes if not other.startswith(graphs.SIZES_NOTE)]
        kept = {key: values for key, values in found.parts.items() if key != "sizes"}
        return replace(found, parts={**kept, **given}, mutant_size=1, notes=(note, *others))
    return replace(found, parts={**found.parts, **given})


def _connections(data: object, options: Mapping[str, Any]) -> Connections:
    """Objects are told apart by their attributes, so that demes, networkx and pandas need not be imported."""
    if isinstance(data, str | os.PathLike):
        return _from_file(Path(data), options)
    if isinstance(data, Connections):
        return data
    if hasattr(data, "migrations"):
        return graphs.demes_graph(cast("demes.Graph", data), "the Demes graph", options)
    if hasattr(data, "is_directed"):
        return graphs.graph(data, options.get("weight"))
    if hasattr(data, "columns"):
        return _from_table(data, options)
    return connections.of_matrix(data, "the matrix", "a matrix")


def _from_file(path: Path, options: Mapping[str, Any]) -> Connections:
    match path.suffix.lower():
        case ".npy":
            return arrays.npy(path)
        case ".mtx" | ".mm":
            return arrays.matrix_market(path)
        case ".graphml" | ".xml":
            return graphs.graphml(path, options.get("weight"))
        case ".yaml" | ".yml" | ".json":
            return graphs.demes_graph(graphs.demes_file(path), path.name, options)
        case _:
            return _from_table(path, options)


def _from_table(data: object, options: Mapping[str, Any]) -> Connections:
    layout = options.get("layout")
    if layout == "msprime":  # which says what the entries mean, and not how they are laid out
        layout = None
    return tables.connections(_sheet(data, options.get("sheet")), layout)


def _sheet(data: object, name: str | None) -> Sheet:
    if hasattr(data, "columns"):
        return arrays.frame(data)
    if not isinstance(data, str | os.PathLike):
        raise SkerryError("a table is a file or a pandas frame; give one of those")
    path = Path(data)
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return arrays.workbook(path, name)
    return text.read_sheet(path)
