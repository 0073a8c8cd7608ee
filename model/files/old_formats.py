"""Translating a model file of format 5 or less into the terms of the current format.

Most changes concern a file that names a data file. In those formats:

- ambiguous data got their first reading, and so did fractions whose columns sum to 1;
- a table of demes was read under fewer headings;
- a Demes model had no cloning, and was of haploids in the Moran cycle unless it named another. There `ploidy`
  multiplied its sizes, and `drift = "wright-fisher"` doubled them and the mutant, as a Moran deme drifts twice as fast.

Also, `cloning` could be the name of a parameter, and the life cycle could stand among the parameters.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import cycles, entries
from ..errors import SkerryError, unknown, whole_number
from .data import content
from .data.connections import Connections
from .options import NAMES, ReadOptions
from .readers import demes_model

TomlTable = dict[str, Any]  # as TOML gives it

_PART_HEADINGS = ("size", "sizes", "n", "beta", "alpha", "birth", "mutation_to_a", "mutation_to_b")
_DOUBLING = {"moran": 1, "wright-fisher": 2}  # by the value of `drift`


def former_keys(table: TomlTable) -> list[str]:
    """Return the obsolete keys that a file may have. One that states no format is current, unless it has such a key."""
    return ["drift"] if table.get("format", 5) <= 5 else []


def current(table: TomlTable) -> TomlTable:
    """Return the table of a model file, whose paths are `Path`s, as it would be written today."""
    if table.get("format", 6) > 5 and "drift" not in table:
        return table
    table = _with_plain_parameters(table)
    data = table.get("migration")
    is_demes_model = isinstance(data, Path) and content.suffix(data) in demes_model.SUFFIXES
    if "drift" in table and (not is_demes_model or cycles.has_generations(table.get("cycle", cycles.DEFAULT))):
        raise SkerryError("drift is for a Demes model in the Moran cycle; leave it out")
    if isinstance(data, Path) or (table.keys() & NAMES) - {"cycle", "ploidy"}:
        table = table | {"takes_first_reading": True, "part_headings": _PART_HEADINGS}
    return table | {"migration": _demes_model(table["migration"], table)} if is_demes_model else table


def _with_plain_parameters(table: TomlTable) -> TomlTable:
    """Make options of a cycle or a ploidy that no formula holds, and keep a `cloning` that one holds as a parameter."""
    values = table.get("parameters", {})
    formulas = [x for key, x in table.items() if key not in ("names", "parameters") and not isinstance(x, Path)]
    words = set(re.findall(r"\w+", repr([*formulas, *values.values()])))
    options = {key: x for key, x in values.items() if key in {"cycle", "ploidy"} - words}
    table = options | table | {"parameters": {key: x for key, x in values.items() if key not in options}}
    return _renamed(table) if "cloning" in words and table.get("ploidy") == 2 else table


def _renamed(value: Any) -> Any:
    """Rename a parameter called cloning to cloning_, as it would otherwise be taken for the cloning rate."""
    if isinstance(value, dict):
        return {
            _renamed(key): item if key in ("names", "from", "to") else _renamed(item) for key, item in value.items()
        }
    if isinstance(value, list):
        return list(map(_renamed, value))
    return re.sub(r"\bcloning\b", "cloning_", value) if isinstance(value, str) else value


def _demes_model(path: Path, table: TomlTable) -> Connections:
    """Read a Demes model as the old formats did: without cloning, and with its sizes multiplied in the Moran cycle."""
    model = demes_model.parse(content.text(path, demes_model.MAX_BYTES))
    time, cycle = table.get("time"), table.get("cycle", cycles.DEFAULT)
    is_moran = not cycles.has_generations(cycle)
    options = ReadOptions(time=time, cycle=cycle, ploidy=None if is_moran else table.get("ploidy"))
    links = replace(demes_model.connections(model, path.name, options), files=(path.absolute(),))
    parts = {key: values for key, values in links.parts.items() if key != "cloning"}
    if not is_moran:
        return replace(links, parts=parts).ignoring(*(["cloning"] if "cloning" in links.parts else []))
    if table.get("drift", "moran") not in tuple(_DOUBLING):
        raise unknown("value of drift", table["drift"], _DOUBLING)
    doubling = _DOUBLING[table.get("drift", "moran")]
    haploids = doubling * whole_number(table.get("ploidy", 1), "ploidy", 1, 100)
    sizes = [round(haploids * model[name].size_at(demes_model.time_ago(time))) for name in links.names]
    links = replace(links, parts={"sizes": entries.vector(sizes, len(sizes), "sizes")}, mutant_size=doubling)
    return links.noting(f"each individual of the file counts as {haploids}, and one mutant as {doubling}")
