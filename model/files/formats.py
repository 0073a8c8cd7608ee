"""The table of data formats, which chooses the reader of a file by its suffix.

A reader is a function in `readers/` with this signature:

    def read(path: Path, options: ReadOptions) -> Connections

To add a format, write its reader in a new file there, and give it a row in `FORMATS`, with suffixes that no other
row has. The reader takes three steps:

1. It gets the file from `content.text` or `content.unpacked`, which decompress it and enforce the limit on size.
2. It parses that inside `content.parsing`, which turns a library's errors into a `SkerryError`. It imports a heavy
   library inside the function, and an optional one through `content.library`.
3. It passes the result to the function for its shape, which applies the options and checks the entries:

       an array, a sparse matrix or a frame    arrays.from_array
       several of those, by name               arrays.from_variables
       nodes and edges with attributes         graphs.from_file
       rows of cells                           tables.connections

A reader does not decide what the entries mean. It names whatever it leaves out, with `Connections.ignoring`, and
records any plausible second reading with `Connections.with_ambiguities`. `array_files.read_npy` is a short example.
"""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from .data import connections, content
from .data.connections import Connections
from .options import ReadOptions
from .readers import array_files, arrays, demes_model, graph_files, graphs, plain_text, r_data, workbooks


class DataFormat(NamedTuple):
    """A file format, with its suffixes in lower case, its reader, and its description for messages."""

    suffixes: tuple[str, ...]
    read: Callable[[Path, ReadOptions], Connections]
    description: str


FORMATS = (
    DataFormat(plain_text.SUFFIXES, plain_text.read, "matrices and edge lists in text"),  # and any unlisted suffix
    DataFormat(workbooks.SUFFIXES, workbooks.read, "workbooks (.xlsx)"),
    DataFormat((".npy",), array_files.read_npy, ".npy"),
    DataFormat((".npz",), array_files.read_npz, ".npz"),
    DataFormat((".mat",), array_files.read_mat, ".mat"),
    DataFormat((".mtx", ".mm"), array_files.read_matrix_market, "Matrix Market (.mtx)"),
    DataFormat(r_data.SUFFIXES, r_data.read, "R's .rds and .RData"),
    DataFormat((".nc", ".nc4", ".cdf", ".netcdf"), array_files.read_netcdf, "NetCDF (.nc)"),
    DataFormat((".graphml", ".xml"), graph_files.read_graphml, ".graphml"),
    DataFormat((".gml",), graph_files.read_gml, ".gml"),
    DataFormat((".gexf",), graph_files.read_gexf, ".gexf"),
    DataFormat((".net", ".pajek"), graph_files.read_pajek, "Pajek (.net)"),
    DataFormat(demes_model.SUFFIXES, demes_model.read, "Demes models (.yaml, .json)"),
)


def read(data: Any, options: ReadOptions) -> Connections:
    """Return the links in a data file, or in an object in memory."""
    if isinstance(data, Connections):
        return data
    if not isinstance(data, str | os.PathLike):
        return replace(_from_memory(data, options), has_papers_convention=True)
    path = Path(data)
    reader = next((row.read for row in FORMATS if content.suffix(path) in row.suffixes), plain_text.read)
    return replace(reader(path, options), files=(path.absolute(),))


def _from_memory(data: Any, options: ReadOptions) -> Connections:
    """Return the links in an object. Its attributes identify it, so demes, networkx and pandas need no import."""
    if hasattr(type(data), "data_vars"):
        variables = {str(name): arrays.from_data_array(array) for name, array in data.data_vars.items()}
        return arrays.from_variables(variables, "the dataset", options)
    if hasattr(type(data), "dims"):
        return arrays.from_array(arrays.from_data_array(data), "the array", options)
    if hasattr(data, "columns") or connections.is_real_array(data):
        return arrays.from_array(data, "the frame" if hasattr(data, "columns") else "the matrix", options)
    if hasattr(data, "migrations"):
        return demes_model.connections(data, "the Demes graph", options)
    if hasattr(data, "is_directed"):
        return graphs.connections(graphs.from_networkx(data), "the graph", options)
    if options.lists_edges:
        return arrays.from_edges(data, "the list", options)
    return connections.from_matrix(data, "the matrix", options)
