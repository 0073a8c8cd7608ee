"""Which reader takes a file, by its suffix, or an object in memory."""

import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import SkerryError, quoted
from . import (
    arrays,
    connections,
    content,
    demes_model,
    frames,
    graph_files,
    graphml,
    graphs,
    matrix_market,
    r_data,
    tables,
    text,
    workbooks,
)
from .choice import Choice
from .connections import Connections
from .options import Options
from .sheet import Sheet

_VARIABLES: dict[str, Callable[[Path], arrays.Variables]] = {
    ".npy": arrays.npy,
    ".npz": arrays.npz,
    ".mat": arrays.mat,
    **dict.fromkeys((".nc", ".nc4", ".cdf", ".netcdf"), arrays.netcdf),
    **dict.fromkeys(r_data.SUFFIXES, r_data.variables),
}
_GRAPHS = {".gml": graph_files.gml, ".gexf": graph_files.gexf, ".net": graph_files.pajek, ".pajek": graph_files.pajek}
_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".edgelist", ".edges", ".ncol", "")
_LOOK_LIKE_TABLES = (".adjlist", ".lgl", ".dot", ".gv")  # and would be misread as those


class Read(NamedTuple):
    """The links, and the name of the sheet, variable or graph that they are from if the file has such parts."""

    links: Connections
    part: str | None = None


def read(data: Any, options: Options) -> Read:
    """Objects are told apart by their attributes, so that demes, networkx and pandas need not be imported."""
    if isinstance(data, str | os.PathLike):
        return _from_file(Path(data), options)
    if isinstance(data, Connections):
        return Read(data)
    if hasattr(type(data), "data_vars"):
        name, links = arrays.chosen("the dataset", arrays.of_dataset(data), options)
        return Read(links, name)
    if hasattr(type(data), "dims"):
        return Read(arrays.network(arrays.of_data_array(data), "the array", options))
    if hasattr(data, "columns"):
        return Read(arrays.network(data, "the frame", options))
    if hasattr(data, "migrations"):
        return Read(demes_model.connections(data, "the Demes graph", options))
    if hasattr(data, "is_directed"):
        return Read(graphs.links(graphs.of_networkx(data), "the graph", options))
    if options.lists_edges:
        return Read(arrays.edges(data, "the list", options))
    return Read(connections.of_matrix(data, "the matrix"))


def _from_file(path: Path, options: Options) -> Read:
    suffix = content.suffix(path)
    if suffix in _LOOK_LIKE_TABLES:
        raise content.other_format(path)
    if suffix in workbooks.SUFFIXES:
        title, sheet = workbooks.read_sheet(path, Choice(options.sheet))
        return Read(tables.connections(sheet, options), title)
    if suffix in (".graphml", ".xml"):
        return Read(graphs.links(graphml.read(path, Choice(options.sheet)), path.name, options), options.sheet)
    if suffix in (".yaml", ".yml", ".json"):
        return Read(demes_model.connections(demes_model.read(path), path.name, options))
    if suffix in (".mtx", ".mm"):
        return Read(matrix_market.connections(path))
    if suffix in _VARIABLES and not _is_text_table(path):
        name, links = arrays.chosen(path.name, _VARIABLES[suffix](path), options)
        return Read(links, name or None)
    if suffix in _GRAPHS and not _is_text_table(path):
        return Read(graphs.links(_GRAPHS[suffix](path), path.name, options))
    return Read(_from_text(path, options))


def _is_text_table(path: Path) -> bool:
    """People also call a plain matrix x.mat, and a plain list of edges x.net."""
    if content.suffix(path) not in (".mat", ".net"):
        return False
    start = content.unpacked(path)[:10_000].lower()
    return not start.startswith(b"matlab") and b"\0\0" not in start and b"*vertices" not in start


def _from_text(path: Path, options: Options) -> Connections:
    data = content.in_utf8(path)
    if graph_files.has_edges_with_attributes(data):
        return graphs.links(graph_files.edges_with_attributes(path.name, data), path.name, options)
    try:
        return tables.connections(text.read_sheet(path.name, data), options)
    except SkerryError as error:
        if content.suffix(path) in _TABLE_SUFFIXES:
            raise
        raise SkerryError(
            f"{path.name} is in a format that Skerry does not read, or is a faulty table ({error}). "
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
    return text.read_file(table, demes), False
