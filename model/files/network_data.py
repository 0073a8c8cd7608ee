"""From data to a model: read the links, and add what the user gives for each deme.

One rule holds for every reader. Each row, column, attribute and variable of the data is used, or named in a note as
ignored, or is the reason for a refusal. So is a second reading that is plausible and would change the answer.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import cycles, entries
from ..builders.model import Model
from ..builders.network_definition import checked_ploidy
from ..entries import Entries
from ..errors import SkerryError, counted, listing, quoted
from ..expressions import shown
from ..parts.network import DIPLOID
from . import deme_table, formats, meaning
from .data.choice import Choice
from .data.connections import Connections, Doubt
from .options import Options

PER_DEME = ("beta", "sizes", "alpha", "birth", "mutation_to_A", "mutation_to_B")


def model(data: object, options: Options, parts: Mapping[str, object], values: Mapping[str, object]) -> Model:
    """A model from a data file or an object in memory. `parts` are per-deme values, in the data's order."""
    found = _with_options(formats.read(data, options), options)
    given = {key: entries.vector(value, len(found.names), key) for key, value in parts.items() if key != "names"}
    has_parts = False
    if options.table is not None:
        table, choice = _chosen_table(options, found)
        sheet, has_parts = formats.table_of_demes(table, choice, found.names)
        found, from_table = deme_table.joined(found, sheet, options, has_sizes=bool({"sizes", "beta"} & given.keys()))
        for key in from_table.keys() & given.keys():
            raise SkerryError(f"{key} is given twice, in the table and by itself; keep one")
        given |= from_table
        if isinstance(table, Path):
            found = replace(found, files=(*found.files, table.absolute()))
    if options.sheet is not None and found.part is None and not has_parts:
        found = found.noting(f"sheet has no effect, as {found.origin} has no parts to choose from")
    if "names" in parts:
        found = _renamed(found, parts["names"])
    return meaning.model(_with_parts(found, given, options), options, values)


def _chosen_table(options: Options, network: Connections) -> tuple[object, Choice]:
    """The table of demes, and which part of its file to take. `sheet` serves it if the network has no use for that."""
    table, name = formats.table_file(options.table) or (options.table, None)
    if name is None and network.part is None:
        name = options.sheet
    is_same_file = isinstance(table, Path) and table.exists() and any(map(table.samefile, network.files))
    return table, Choice(name, "its name after a colon (--table FILE:NAME)", network.part if is_same_file else None)


def _with_options(found: Connections, options: Options) -> Connections:
    """Apply the options that are for some data only, and refuse those that are not for these."""
    is_demes_model = "sizes" in found.parts
    misplaced = {
        "columns is for a list of edges in a table": options.columns is not None and found.ends is None,
        "select is for a list of edges, or an array of matrices": options.selection and not found.is_selected,
        "undirected is for links that do not say which way they run": options.undirected and is_demes_model,
        "time is for Demes models": options.time is not None and not is_demes_model,
    }
    for use in filter(misplaced.get, misplaced):
        raise SkerryError(f"{use}, and {found.origin} is {found.shape}; leave it out")
    if options.weight and quoted(options.weight).casefold() != found.weights.casefold():
        cause = f"{found.origin} has no weights under {quoted(options.weight)}"
        found = found.doubting(Doubt(cause, "check the spelling of --weight, or leave it out"))
    if is_demes_model:
        return found
    ploidy = checked_ploidy(1 if options.ploidy is None else options.ploidy)
    found = replace(found, cycle=cycles.checked_name(options.cycle or found.cycle), ploidy=ploidy)
    return _as_msprime_rates(found) if options.layout == "msprime" else found


def _as_msprime_rates(found: Connections) -> Connections:
    """In msprime, entry (j, k) is the share of the parents of deme j that come from deme k.

    It calls j the source, since a lineage moves from j to k as it goes back in time.
    """
    implied = {"entries": "backward", "remainder": "stay"}
    if found.is_matrix:
        shape = f"an msprime rate matrix ({found.shape})"
        return replace(found, implied={"source": "columns", **implied}, shape=shape, titled_source=None)
    shape = f"msprime's rates, whose links point back in time and are turned round: {found.shape}"
    return replace(found.transposed(), implied={"source": "rows", **implied}, shape=shape)


def _renamed(found: Connections, given: Any) -> Connections:
    """New names for the demes. The data's own names in another order are refused, since no link would move."""
    names = list(map(str, given)) if entries.is_sequence(given) else []
    reuses_names = not set(names).isdisjoint(found.aliases or found.names)
    if len(names) != len(found.names) or (reuses_names and names not in (list(found.names), list(found.aliases))):
        raise SkerryError(
            f"names must list the {len(found.names)} demes of {found.origin} in its order; "
            "or use a table, which is joined by name"
        )
    return replace(found, names=names, aliases={})


def _with_parts(found: Connections, given: Mapping[str, Entries], options: Options) -> Connections:
    """Add the user's per-deme values. Their sizes, or their beta, replace the sizes of a Demes model."""
    parts = {**found.parts, **given}
    if found.parts and ("beta" in given or "sizes" in given):
        parts = {key: values for key, values in parts.items() if key != "sizes" or key in given}
        found = replace(found, mutant_size=1).noting("the sizes that were given replace the file's")
    of_diploids = [key for key in parts if key in DIPLOID and found.ploidy == 1]
    if of_diploids and options.ploidy is None:
        remedy = "give --cycle wright-fisher --ploidy 2 for diploids, or --ploidy 1 to leave that out"
        found = found.doubting(
            Doubt(f"the table of demes has {listing(of_diploids)}, but the model is haploid", remedy)
        )
    elif of_diploids:
        found = found.noting(f"haploids have no {listing(of_diploids)}, so that of the table is ignored")
    found = replace(found, parts={key: values for key, values in parts.items() if key not in of_diploids})
    if np.all(entries.floats(found.sizes) <= 0):  # the shares of the births would be 0/0
        size = f"the size of {quoted(found.names[0])} comes to {shown(found.sizes[0])}"
        least = counted(cycles.named(found.cycle).smallest_deme, "individual")
        raise SkerryError(f"{found.origin}: {size}; a deme needs at least {least}, and beta must be positive")
    return found
