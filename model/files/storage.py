"""Loading and saving models."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import entries, output
from ..builders.definition import AnyModel, Defined
from ..builders.model import Model
from ..builders.process import Process
from ..builders.reactions import Reactions
from ..errors import SkerryError
from . import formats, model_file, model_text, network_data
from .data import content
from .options import ReadOptions


def load(
    data: object,
    *,
    source: str | None = None,
    entries: str | None = None,
    remainder: str | None = None,
    largest_component: bool = False,
    layout: str | None = None,
    table: object = None,
    sheet: str | None = None,
    weight: str | None = None,
    time: object = None,
    ploidy: int | None = None,
    cycle: str | None = None,
    undirected: bool = False,
    columns: object = None,
    key: object = None,
    size_column: object = None,
    select: object = None,
    pool: str | None = None,
    insist: bool = False,
    parameters: Mapping[str, object] | None = None,
    **values: object,
) -> Model | Process | Reactions:
    """Read a model file, a data file, or a matrix, graph, frame or Demes graph in memory.

    Args:
        source: "rows" or "columns": which axis of a matrix is the source.
        entries: "forward" (fractions of the source's offspring), "backward" (fractions of the destination's parents),
            "larval" (probabilities of settling), "migrants" (numbers per generation) or "flow" (amounts).
        remainder: Where fractions do not sum to 1, the rest may "stay" at home, or they "rescale".
        largest_component: Keep only the largest strongly connected group of demes.
        layout: "matrix", "labelled", "unlabelled" or "edges", where a table could be read two ways; or
            "msprime" for backward rates, whose source is the deme that a lineage leaves as it goes back in time.
        table: A file or frame with a row for each deme and columns such as size and alpha. The name of a sheet may
            follow a colon, as in "sites.xlsx:Sizes".
        sheet: The sheet of a workbook, or the matrix or graph in a file that holds several.
        weight: The attribute or column that holds the weights. Default "weight".
        time: The time at which a Demes model is read, in its own units. Default 0, the present.
        ploidy: 1, or under "wright-fisher" 2. The default is 2 for a Demes model in that cycle, and otherwise 1.
        cycle: The life cycle. The default is "wright-fisher" for a Demes model, and otherwise "moran".
        undirected: Each listed link runs both ways.
        columns: The source, the destination and any weight in a list of edges, by heading or by number from 1, as
            in "release,settle,p" or [2, 1, 3].
        key: The column of `table` that holds the names of the demes, by heading or by number.
        size_column: The column of `table` that holds their sizes, by heading or by number.
        select: The rows of a list of edges, or the slices of an array, to keep: "year=2020", or a mapping. An axis
            without labels is numbered from 1, as in `select=2`.
        pool: "sum" or "mean": how to combine repeated edges, or the slices of an array.
        insist: Take the data as they stand, where a refusal offers that.
        parameters: The values of parameters that have the name of one of these options.
        values: Others, such as N, s or theta; and beta, sizes, birth or alpha, in the data's order.
    """
    options: dict[str, Any] = {
        "source": source,
        "entries": entries,
        "remainder": remainder,
        "largest_component": largest_component,
        "layout": layout,
        "table": table,
        "sheet": sheet,
        "weight": weight,
        "time": time,
        "ploidy": ploidy,
        "cycle": cycle,
        "undirected": undirected,
        "columns": columns,
        "key": key,
        "size_column": size_column,
        "select": select,
        "pool": pool,
        "insist": insist,
    }
    values["parameters"] = parameters
    try:
        if isinstance(data, str | os.PathLike) and is_model_file(data):
            return model_file.read(content.text(Path(data)), Path(data).parent, options).subs(values)
        parts = {name: value for name, value in values.items() if _is_per_deme(name, value)}
        others = {name: value for name, value in values.items() if name not in parts}
        return network_data.model(data, ReadOptions(**options), parts, others)
    except content.UnknownFormat as error:
        raise SkerryError(
            f"{error}. Skerry reads {', '.join(row.description for row in formats.FORMATS)} and model files (.toml), "
            "also gzipped; save it as one of those, with that suffix"
        ) from None


def is_model_file(path: str | os.PathLike[str]) -> bool:
    return content.suffix(Path(path)) == ".toml"


def _is_per_deme(key: str, value: object) -> bool:
    is_list = key in (*network_data.PER_DEME, "names") and entries.is_sequence(value)
    return is_list or key in ("beta", "sizes", "birth")


def save(model: AnyModel, path: str | os.PathLike[str]) -> None:
    """Write any model as a model file, which `load` reads back unchanged."""
    if not isinstance(model, Defined) or Path(path).suffix.lower() != ".toml":
        raise SkerryError("save writes a model to a file whose name ends in .toml; give those")
    text = model_text.dumps(model)
    if len(text.encode()) > content.MAX_BYTES:
        raise SkerryError(
            f"{path} would be too large to open again, at over {content.MAX_BYTES // 10**6:,} MB; keep the network "
            "in a data file, and write a model file that names it"
        )
    output.write(path, text)
