"""Loading and saving models, and writing any file whole or not at all."""

import os
from pathlib import Path
from typing import Any

from .. import entries
from ..errors import SkerryError
from ..model import Model
from . import formats, model_file


def load(
    data: Any,
    *,
    source: str | None = None,
    entries: str | None = None,
    remainder: str | None = None,
    largest_component: bool = False,
    layout: str | None = None,
    table: Any = None,
    sheet: str | None = None,
    weight: str | None = None,
    time: Any = None,
    ploidy: int | None = None,
    drift: str | None = None,
    **parameters: Any,
) -> Model:
    """Read a model file, a data file, or a matrix, graph, frame or Demes graph in memory.

    Args:
        source: "rows" or "columns": which axis of a matrix is the source.
        entries: "forward" (shares of the source's offspring), "backward" (shares of the destination's
            parents) or "flow" (amounts).
        remainder: Where shares do not sum to 1, the rest may "stay" at home, or they "rescale".
        largest_component: Keep only the largest strongly connected group of demes.
        layout: "matrix", "labelled", "unlabelled" or "edges", where a table could be read two ways; or
            "msprime" for a matrix of backward rates.
        table: A file or frame with a row for each deme and columns such as size and alpha.
        sheet: The sheet of a workbook.
        weight: The attribute that holds a graph's weights. Default "weight".
        time: The time at which a Demes model is read, in its own units. Default 0, the present.
        ploidy: Haploids per individual of a Demes model. Default 1.
        drift: "wright-fisher" doubles the sizes of a Demes model, as a Moran model drifts twice as fast.
        parameters: Values such as N, s or theta; and beta, sizes, birth or alpha, in the data's order.
    """
    chosen = (source, entries, remainder, layout, drift, largest_component, table, sheet, weight, time, ploidy)
    options = dict(zip(formats.OPTIONS, chosen, strict=True))
    if isinstance(data, str | os.PathLike) and Path(data).suffix.lower() == ".toml":
        return model_file.read(Path(data), options).subs(parameters)
    parts = {key: parameters.pop(key) for key in (*formats.PER_DEME, "names") if _per_deme(key, parameters)}
    return formats.network(data, options, parts).subs(parameters)


def _per_deme(key: str, parameters: dict[str, Any]) -> bool:
    return key in parameters and (key in ("beta", "sizes", "birth") or entries.is_sequence(parameters[key]))


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model as a model file, which `load` reads back unchanged."""
    if not isinstance(model, Model) or Path(path).suffix.lower() != ".toml":
        raise SkerryError("save writes a Model to a file whose name ends in .toml; give those")
    write(path, model_file.dumps(model))


def require_writable(path: str | os.PathLike[str]) -> Path:
    """Find out before long work, not after it."""
    path = Path(path)
    if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise SkerryError(f"cannot write {path}; name a file in a folder that exists and is writable")
    return path


def write(path: str | os.PathLike[str], content: str) -> None:
    path = require_writable(path)
    if path.exists() and not path.is_file():  # a pipe or a device
        path.write_text(content, encoding="utf-8")
        return
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_text(content, encoding="utf-8", newline="")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
