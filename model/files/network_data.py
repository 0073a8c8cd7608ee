"""Making a model from data: reading the links, and adding what the user gives for each deme.

One rule holds for every reader. Each row, column, attribute and variable of the data is used, or named in a note as
ignored, or is the reason for a refusal. So is a second reading that is plausible and would change the answer.
"""

from collections.abc import Mapping
from dataclasses import replace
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
from .data.connections import Ambiguity, Connections
from .options import ReadOptions

PER_DEME = ("beta", "sizes", "alpha", "birth", "mutation_to_A", "mutation_to_B")


def model(data: object, options: ReadOptions, parts: Mapping[str, object], values: Mapping[str, object]) -> Model:
    """Return the model in a data file or an object in memory. `parts` are per-deme values, in the data's order."""
    links = _with_options(formats.read(data, options), options)
    per_deme = {key: entries.vector(value, len(links.names), key) for key, value in parts.items() if key != "names"}
    has_parts = False
    if options.table is not None:
        links, sheet, has_parts = deme_table.read(links, options)
        links, from_table = deme_table.join(links, sheet, options, has_sizes=bool({"sizes", "beta"} & per_deme.keys()))
        for key in from_table.keys() & per_deme.keys():
            raise SkerryError(f"{key} is given twice, in the table and by itself; keep one")
        per_deme |= from_table
    if options.sheet is not None and links.part is None and not has_parts:
        links = links.noting(f"sheet has no effect, as {links.origin} has no parts to choose from")
    if "names" in parts:
        links = _renamed(links, parts["names"])
    return meaning.model(_with_parts(links, per_deme, options), options, values)


def _with_options(links: Connections, options: ReadOptions) -> Connections:
    """Apply the options that are for some data only, and refuse those that are not for these."""
    is_demes_model = "sizes" in links.parts
    misplaced = {
        "columns is for a list of edges in a table": options.columns is not None and links.ends is None,
        "select is for a list of edges, or an array of matrices": options.selection and not links.is_selected,
        "undirected is for links that do not say which way they run": options.undirected and is_demes_model,
        "time is for Demes models": options.time is not None and not is_demes_model,
    }
    for use in filter(misplaced.get, misplaced):
        raise SkerryError(f"{use}, and {links.origin} is {links.shape}; leave it out")
    if options.weight and quoted(options.weight).casefold() != links.weights.casefold():
        cause = f"{links.origin} has no weights under {quoted(options.weight)}"
        links = links.with_ambiguities(Ambiguity(cause, "check the spelling of --weight, or leave it out"))
    if is_demes_model:
        return links
    ploidy = checked_ploidy(1 if options.ploidy is None else options.ploidy)
    links = replace(links, cycle=cycles.checked_name(options.cycle or links.cycle), ploidy=ploidy)
    return _as_msprime_rates(links) if options.layout == "msprime" else links


def _as_msprime_rates(links: Connections) -> Connections:
    """Interpret the entries as msprime's rates, whose links point back in time.

    Its entry (j, k) is the fraction of the parents of deme j that come from deme k. It calls j the source, since a
    lineage moves from j to k as it goes back in time.
    """
    implied = {"entries": "backward", "remainder": "stay"}
    if links.is_matrix:
        shape = f"an msprime rate matrix ({links.shape})"
        return replace(links, implied={"source": "columns", **implied}, shape=shape, titled_source=None)
    shape = f"msprime's rates, whose links point back in time and are turned round: {links.shape}"
    return replace(links.transposed(), implied={"source": "rows", **implied}, shape=shape)


def _renamed(links: Connections, new_names: Any) -> Connections:
    """Give the demes new names. The data's own names in another order are refused, since no link would move."""
    names = list(map(str, new_names)) if entries.is_sequence(new_names) else []
    reuses_names = not set(names).isdisjoint(links.aliases or links.names)
    if len(names) != len(links.names) or (reuses_names and names not in (list(links.names), list(links.aliases))):
        raise SkerryError(
            f"names must list the {len(links.names)} demes of {links.origin} in its order; "
            "or use a table, which is joined by name"
        )
    return replace(links, names=names, aliases={})


def _with_parts(links: Connections, per_deme: Mapping[str, Entries], options: ReadOptions) -> Connections:
    """Add the user's per-deme values. Their sizes, or their beta, replace the sizes of a Demes model."""
    parts = {**links.parts, **per_deme}
    if links.parts and ("beta" in per_deme or "sizes" in per_deme):
        parts = {key: values for key, values in parts.items() if key != "sizes" or key in per_deme}
        links = replace(links, mutant_size=1).noting("the sizes that were given replace the file's")
    diploid_traits = [key for key in parts if key in DIPLOID and links.ploidy == 1]
    if diploid_traits and options.ploidy is None:
        remedy = "give --cycle wright-fisher --ploidy 2 for diploids, or --ploidy 1 to leave that out"
        links = links.with_ambiguities(
            Ambiguity(f"the table of demes has {listing(diploid_traits)}, but the model is haploid", remedy)
        )
    elif diploid_traits:
        links = links.noting(f"haploids have no {listing(diploid_traits)}, so that of the table is ignored")
    links = replace(links, parts={key: values for key, values in parts.items() if key not in diploid_traits})
    if np.all(entries.floats(links.sizes) <= 0):  # the fractions of the births would be 0/0
        size = f"the size of {quoted(links.names[0])} comes to {shown(links.sizes[0])}"
        least = counted(cycles.named(links.cycle).smallest_deme, "individual")
        raise SkerryError(f"{links.origin}: {size}; a deme needs at least {least}, and beta must be positive")
    return links
