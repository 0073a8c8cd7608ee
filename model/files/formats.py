"""Which reader takes a file, by its suffix, or an object in memory."""

import os
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import SkerryError, quoted
from .data import connections, content
from .data.choice import Choice
from .data.connections import Connections
from .data.content import Text
from .data.sheet import Sheet
from .options import Options
from .readers import (
    arrays,
    demes_model,
    frames,
    graph_files,
    graphs,
    labelled,
    matrix_market,
    netcdf,
    r_data,
    workbooks,
    xml_graphs,
)
from .tables import tables
from .text import text

_VARIABLES: dict[str, Callable[[Path], arrays.Variables]] = {
    ".npy": arrays.npy,
    ".npz": arrays.npz,
    ".mat": arrays.mat,
    **dict.fromkeys(netcdf.SUFFIXES, netcdf.variables),
    **dict.fromkeys(r_data.SUFFIXES, r_data.variables),
}
_GRAPHS = {".gml": graph_files.gml, ".gexf": xml_graphs.gexf, ".net": graph_files.pajek, ".pajek": graph_files.pajek}
_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".edgelist", ".edges", ".ncol", "")
_LOOK_LIKE_TABLES = (".adjlist", ".lgl", ".dot", ".gv")  # and would be misread as those


def read(data: Any, options: Options) -> Connections:
    if isinstance(data, Connections):
        return data
    if isinstance(data, str | os.PathLike):
        return replace(_from_file(Path(data), options), files=(Path(data).absolute(),))
    return replace(_from_memory(data, options), has_papers_convention=True)


def _from_memory(data: Any, options: Options) -> Connections:
    """Objects are told apart by their attributes, so that demes, networkx and pandas need not be imported."""
    if hasattr(type(data), "data_vars"):
        variables = {str(name): labelled.of_data_array(array) for name, array in data.data_vars.items()}
        return arrays.chosen("the dataset", variables, options)
    if hasattr(type(data), "dims"):
        return arrays.network(labelled.of_data_array(data), "the array", options)
    if hasattr(data, "columns") or connections.is_real_array(data):
        return arrays.network(data, "the frame" if hasattr(data, "columns") else "the matrix", options)
    if hasattr(data, "migrations"):
        return demes_model.connections(data, "the Demes graph", options)
    if hasattr(data, "is_directed"):
        return graphs.links(graphs.of_networkx(data), "the graph", options)
    if options.lists_edges:
        return arrays.edges(data, "the list", options)
    return connections.of_matrix(data, "the matrix", options)


def _from_file(path: Path, options: Options) -> Connections:
    suffix = content.suffix(path)
    if suffix in _LOOK_LIKE_TABLES:
        raise content.other_format(path.name)
    if suffix in workbooks.SUFFIXES:
        title, sheet = workbooks.read_sheet(path, Choice(options.sheet))
        return replace(tables.connections(sheet, options), part=title)
    # People also call a plain matrix x.mat.
    if suffix in _VARIABLES and (suffix != ".mat" or b"\0\0" in content.unpacked(path)[:10_000]):
        return arrays.chosen(path.name, _VARIABLES[suffix](path), options)
    file = content.text(path, demes_model.MAX_BYTES if suffix in demes_model.SUFFIXES else content.MAX_BYTES)
    return _from_text(file, suffix, options).remarking(*file.remarks)


def _from_text(file: Text, suffix: str, options: Options) -> Connections:
    if suffix in demes_model.SUFFIXES:
        return demes_model.connections(demes_model.parsed(file), file.name, options)
    if suffix in (".graphml", ".xml"):
        links = graphs.links(xml_graphs.graphml(file, Choice(options.sheet)), file.name, options)
        return replace(links, part=options.sheet)
    if suffix in (".mtx", ".mm"):
        return matrix_market.connections(file, options)
    if suffix in _GRAPHS and (suffix != ".net" or b"*vertices" in file.data[:10_000].lower()):  # or it is a plain list
        return graphs.links(_GRAPHS[suffix](file), file.name, options)
    if graph_files.has_edges_with_attributes(file.data):
        return graphs.links(graph_files.edges_with_attributes(file), file.name, options)
    try:
        return tables.connections(text.read_sheet(file), options)
    except SkerryError as error:
        if suffix in _TABLE_SUFFIXES:
            raise
        raise SkerryError(
            f"{file.name} is in a format that Skerry does not read, or is a faulty table ({error}). "
            f"{content.FORMATS_READ}"
        ) from None


def table_file(table: object) -> tuple[Path, str | None] | None:
    """The file of a table of demes, and the sheet or variable after any colon, as in sites.xlsx:Sizes."""
    if not isinstance(table, str | os.PathLike):
        return None
    file, _, part = os.fspath(table).rpartition(":")
    if not Path(table).exists() and content.suffix(Path(file)) in (*workbooks.SUFFIXES, *r_data.SUFFIXES):
        return Path(file), part
    return Path(table), None


def table_of_demes(table: Any, choice: Choice, demes: Collection[str]) -> tuple[Sheet, bool]:
    """The table's cells, and whether its file has parts to choose from."""
    if hasattr(table, "columns"):
        return frames.sheet(table), False
    if not isinstance(table, Path):
        raise SkerryError("a table is a file or a pandas frame; give one of those")
    suffix = content.suffix(table)
    if suffix in workbooks.SUFFIXES:
        return workbooks.read_sheet(table, choice)[1], True
    if suffix in r_data.SUFFIXES:
        found = {name: value for name, value in r_data.variables(table).items() if hasattr(value, "columns")}
        name, ignored = choice.among(table.name, "data frames", list(found))
        origin = f"{table.name} ({quoted(name)})" if name else table.name
        return frames.sheet(found[name], origin).ignoring(*ignored), True
    return text.read_sheet(content.text(table), demes), False
