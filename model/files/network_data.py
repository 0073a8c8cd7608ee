"""From data to a model: read the links, and add what the user gives for each deme.

One rule holds for every reader. Each row, column, attribute and variable of the data is used, or named in a note as
ignored, or is the reason for a refusal. A doubt that would change the answer is a warning or a refusal, which names
the option that settles it.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from .. import cycles, entries
from ..entries import Entries
from ..errors import SkerryError, counted, quoted
from ..model import Model
from ..network_definition import checked_ploidy
from ..validation import shown
from . import deme_table, formats, meaning
from .choice import Choice
from .connections import Connections
from .demes_model import SIZES_NOTE
from .options import Options

PER_DEME = ("beta", "sizes", "alpha", "birth", "mutation_to_A", "mutation_to_B")


def model(data: object, options: Options, parts: Mapping[str, object]) -> Model:
    """A model from a data file or an object in memory. `parts` are per-deme values, in the data's order."""
    found, part = formats.read(data, options)
    found = _with_options(found, options)
    files = [Path(data)] if isinstance(data, str | os.PathLike) else []
    given = {key: entries.vector(value, len(found.names), key) for key, value in parts.items() if key != "names"}
    is_sheet_used = part is not None
    if options.table is not None:
        table, choice = _chosen_table(options, files, part)
        sheet, has_parts = formats.table_of_demes(table, choice, found.names)
        found, from_table = deme_table.joined(found, sheet, options.key)
        twice = from_table.keys() & given.keys()
        if twice:
            raise SkerryError(f"{min(twice)} is given twice, in the table and by itself; keep one")
        given |= from_table
        is_sheet_used |= has_parts
        if isinstance(table, Path):
            files.append(table)
    if options.sheet is not None and not is_sheet_used:
        found = found.noting(f"sheet has no effect, as {found.origin} has no parts to choose from")
    if "names" in parts:
        found = _renamed(found, parts["names"])
    found = _with_parts(found, given)
    _require_individuals(found, options.cycle)
    return meaning.model(found, options, tuple(file.absolute() for file in files))


def _chosen_table(options: Options, network_files: list[Path], network_part: str | None) -> tuple[object, Choice]:
    """The table of demes, and which part of its file to take. `sheet` serves it if the network has no use for that."""
    table, name = formats.table_file(options.table) or (options.table, None)
    if name is None and network_part is None:
        name = options.sheet
    is_same_file = isinstance(table, Path) and table.exists() and any(map(table.samefile, network_files))
    return table, Choice(name, "its name after a colon (--table FILE:NAME)", network_part if is_same_file else None)


def _with_options(found: Connections, options: Options) -> Connections:
    """Apply the options that are for some data only, and refuse or name those that are not for these."""
    is_demes_model = "sizes" in found.parts
    if options.columns is not None and found.ends is None:
        raise SkerryError(
            f"columns is for a list of edges in a table, and {found.origin} is {found.shape}; leave it out"
        )
    if options.weight and quoted(options.weight).casefold() != found.weights.casefold():
        found = found.warning(
            f"weight has no effect, as {found.origin} has none under {quoted(options.weight)}; check its spelling"
        )
    if is_demes_model:
        if options.undirected:
            raise SkerryError("undirected is not for Demes models, which say which way migrants move; leave it out")
        return found
    for key in ("time", "drift"):
        if getattr(options, key) is not None:
            raise SkerryError(f"{key} is for Demes models, and {found.origin} is not one; leave it out")
    if options.ploidy is not None:  # here it is that of the life cycle
        found = replace(found, ploidy=checked_ploidy(options.ploidy))
    return _as_msprime_rates(found) if options.layout == "msprime" else found


def _as_msprime_rates(found: Connections) -> Connections:
    """In msprime, entry (j, k) is the share of the parents of deme j that come from deme k.

    It calls j the source, since a lineage moves from j to k as it goes back in time.
    """
    implied = {"entries": "backward", "remainder": "stay"}
    if found.is_matrix:
        shape = f"an msprime rate matrix ({found.shape})"
        return replace(found, implied={"source": "columns", **implied}, shape=shape, titled_source=None)
    if found.values is None:
        raise SkerryError(
            f"layout = msprime is for rates, and {found.origin} has no weights; add them, or leave it out"
        )
    shape = f"msprime's rates, whose links point back in time and are turned round: {found.shape}"
    return replace(found.transposed(), implied={"source": "rows", **implied}, shape=shape)


def _renamed(found: Connections, given: object) -> Connections:
    """New names for the demes. The data's own names in another order are refused, since no link would move."""
    names = []
    if entries.is_sequence(given):
        names = [str(name) for name in cast(Iterable[object], given)]
    reuses_names = not set(names).isdisjoint(found.aliases or found.names)
    if len(names) != len(found.names) or (reuses_names and names not in (list(found.names), list(found.aliases))):
        raise SkerryError(
            f"names must list the {len(found.names)} demes of {found.origin} in its order; "
            "or use a table, which is joined by name"
        )
    return replace(found, names=names, aliases={})


def _with_parts(found: Connections, given: Mapping[str, Entries]) -> Connections:
    """Add the user's per-deme values. Their sizes, or their beta, replace the sizes of a Demes model."""
    if found.parts and ("beta" in given or "sizes" in given):
        note = "the sizes that were given replace the file's as they are: ploidy and drift do not multiply them"
        others = [other for other in found.notes if not other.startswith(SIZES_NOTE)]
        kept = {key: values for key, values in found.parts.items() if key != "sizes"}
        return replace(found, parts={**kept, **given}, mutant_size=1, notes=(note, *others))
    return replace(found, parts={**found.parts, **given})


def _require_individuals(found: Connections, cycle: str) -> None:
    """Where no deme has any, the shares of the births would be 0/0."""
    rules = {
        "sizes": f"a deme needs at least {counted(cycles.named(cycle).smallest_deme, 'individual')}",
        "beta": "it must be positive",
    }
    for key, rule in rules.items():
        if key in found.parts and np.all(entries.floats(found.parts[key]) <= 0):
            size = f"the size of {quoted(found.names[0])} comes to {shown(found.parts[key][0])}"
            raise SkerryError(f"{found.origin}: {size}; {rule}, so raise the sizes")
