"""Loading and saving models, and writing any file whole or not at all."""

import os
from pathlib import Path
from typing import Any

from .. import cycles, entries, output
from ..definition import AnyModel, Defined
from ..errors import SkerryError
from ..model import Model
from ..process import Process
from ..reactions import Reactions
from . import content, model_file, model_text, network_data
from .options import ALSO_PARAMETERS, Options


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
    drift: str | None = None,
    undirected: bool = False,
    columns: object = None,
    key: object = None,
    **parameters: object,
) -> Model | Process | Reactions:
    """Read a model file, a data file, or a matrix, graph, frame or Demes graph in memory.

    Args:
        source: "rows" or "columns": which axis of a matrix is the source.
        entries: "forward" (shares of the source's offspring), "backward" (shares of the destination's
            parents) or "flow" (amounts).
        remainder: Where shares do not sum to 1, the rest may "stay" at home, or they "rescale".
        largest_component: Keep only the largest strongly connected group of demes.
        layout: "matrix", "labelled", "unlabelled" or "edges", where a table could be read two ways; or
            "msprime" for backward rates, whose source is the deme that a lineage leaves as it goes back in time.
        table: A file or frame with a row for each deme and columns such as size and alpha. The name of a sheet may
            follow a colon, as in "sites.xlsx:Sizes".
        sheet: The sheet of a workbook, or the matrix or graph in a file that holds several.
        weight: The attribute or column that holds the weights. Default "weight".
        time: The time at which a Demes model is read, in its own units. Default 0, the present.
        ploidy: With `cycle="wright-fisher"`, 1 or 2; the default is 2 for a Demes model, and otherwise 1. With the
            Moran cycle, the haploids that stand for each individual of a Demes model. Default 1.
        drift: "wright-fisher" doubles the sizes of a Demes model for the Moran cycle, which drifts twice as fast.
        undirected: Each listed link runs both ways.
        columns: The source, the destination and any weight in a list of edges, by heading or by number from 1, as
            in "release,settle,p" or [2, 1, 3].
        key: The column of `table` that holds the names of the demes, by heading or by number.
        parameters: Values such as N, s, theta or cycle; and beta, sizes, birth or alpha, in the data's order.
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
        "drift": drift,
    }
    for name, value in zip(ALSO_PARAMETERS, (undirected, columns, key), strict=True):
        if _is_parameter(name, value, has_table=table is not None):
            parameters[name] = value
        else:
            options[name] = value
    if isinstance(data, str | os.PathLike) and is_model_file(data):
        return model_file.read(Path(data), options | _cycle(parameters)).subs(parameters)
    parts = {key: value for key, value in parameters.items() if _is_per_deme(key, value)}
    others = {key: value for key, value in parameters.items() if key not in parts}
    return network_data.model(data, Options(**options, **_cycle(others)), parts).subs(others)


def is_model_file(path: str | os.PathLike[str]) -> bool:
    return content.suffix(Path(path)) == ".toml"


def _is_parameter(name: str, value: object, has_table: bool) -> bool:
    """Whether a value is that of a parameter with the name of an option, such as the columns of a lattice."""
    if value is None or isinstance(value, bool):
        return False
    if name == "columns":
        return not entries.is_sequence(value) and "," not in str(value)
    return name == "undirected" or not (has_table and isinstance(value, str | int))


def _is_per_deme(key: str, value: object) -> bool:
    if key in ("beta", "sizes", "birth"):
        return True
    return key in (*network_data.PER_DEME, "names") and entries.is_sequence(value)


def _cycle(parameters: dict[str, object]) -> dict[str, Any]:
    """The data must suit their life cycle from the start. A number is the value of a parameter of that name."""
    name = parameters.get("cycle")
    return {"cycle": cycles.checked_name(name)} if cycles.is_name(name) else {}


def save(model: AnyModel, path: str | os.PathLike[str]) -> None:
    """Write any model as a model file, which `load` reads back unchanged."""
    if not isinstance(model, Defined) or Path(path).suffix.lower() != ".toml":
        raise SkerryError("save writes a model to a file whose name ends in .toml; give those")
    output.write(path, model_text.dumps(model))
