"""Reading the TOML model file. `model_text.py` writes it."""

import tomllib
from dataclasses import fields, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from .. import cycles, entries
from ..builders.assembly import assemble
from ..builders.definition import definition_of
from ..builders.families import FAMILIES
from ..builders.model import Model, model_of
from ..builders.network_definition import NetworkDefinition, Origin, checked_ploidy
from ..builders.parameters import with_parameters
from ..builders.process import Process
from ..builders.reactions import Reactions, defined
from ..builders.validation import TOLERANCE
from ..description import Change
from ..entries import SquareMatrix
from ..errors import SkerryError, quoted, unknown, whole_number
from ..expressions import expression
from ..parts.network import DIPLOID
from . import network_data, old_formats
from . import options as reading
from .data import connections
from .data.connections import EXACT_DEMES, Connections
from .data.content import Text, parsing
from .old_formats import TomlTable

FORMAT = 6
LINK_KEYS = ("from", "to", "share")

_REACTION_KEYS = ("reactions", "A", "B", "manifold")
_PARTS = (*network_data.PER_DEME, "names", "counts", "within")
_STRUCTURE_KEYS = {"family", "migration", "links", "transitions"}  # a file has one of these, or reactions alone
_COMMON_KEYS = ("format", "N", "s", "parameters")
_PROCESS_KEYS = (*_COMMON_KEYS, "sizes", "transitions")
_SAVED_MODEL_KEYS = ("mutant_size", "changes")
_KEYS = (
    *_COMMON_KEYS,
    *sorted(_STRUCTURE_KEYS),
    *_REACTION_KEYS,
    *_PARTS,
    *DIPLOID,
    *reading.NAMES,
    *_SAVED_MODEL_KEYS,
)


def read(file: Text, folder: Path, options: TomlTable) -> Model | Process | Reactions:
    """Return the model in a model file.

    `options` are those of `load`, and take the place of the file's own. The file's paths are relative to `folder`.
    """
    try:
        stored = _table(file.data.decode())
        stored |= {key: folder / stored[key] for key in ("migration", "table") if isinstance(stored.get(key), str)}
        table = old_formats.current({key: x for key, x in (*stored.items(), *options.items()) if _is_set(key, x)})
        if "transitions" in table:
            return _process(table)
        if table.keys() & _REACTION_KEYS:
            return _reactions(table, file)
        if table.get("ploidy") == 1 and DIPLOID.keys() & _values(table).keys() and stored.get("ploidy") == 2:
            diploids = _model(table | {"ploidy": 2, "cycle": stored.get("cycle", "wright-fisher")}, file)
            return diploids.subs(ploidy=1, cycle=table.get("cycle", diploids.cycle))  # which drops their traits
        return _model(table, file)
    except SkerryError as error:
        raise type(error)(f"{file.name}: {error}") from None


def _is_set(key: str, value: object) -> bool:
    return key not in reading.NAMES or not (value is None or value is False)


def _table(text: str) -> TomlTable:
    """Parse the TOML of a model file, and check its format and its keys."""
    try:
        table = {key.replace("-", "_"): x for key, x in tomllib.loads(text, parse_float=Decimal).items()}
    except (ValueError, RecursionError, ArithmeticError) as error:
        raise SkerryError(
            f'this is not valid TOML: {str(error)[:200]}; put text and formulas in straight quotes, as in "3/4", and '
            "write decimals as in 0.5, paths with /, and plain spaces and minus signs"
        ) from None
    if table.get("format", 1) not in range(1, FORMAT + 1):
        raise SkerryError(
            f"its format is {quoted(table['format'])}, and this Skerry reads the numbers 1 to {FORMAT}, without "
            "quotes; for a later format, upgrade Skerry"
        )
    unknown_names = table.keys() - {*_KEYS, *old_formats.former_keys(table)}
    if unknown_names:
        cause = unknown("key", min(unknown_names), _PROCESS_KEYS if "transitions" in table else _KEYS)
        raise SkerryError(f"{cause}. The value of a parameter goes under [parameters]")
    structures, parameters = table.keys() & _STRUCTURE_KEYS, table.get("parameters", {})
    stands_alone = not structures and "reactions" in table
    misplaced = parameters.keys() & {*_STRUCTURE_KEYS, "reactions"} if isinstance(parameters, dict) else set()
    if misplaced and not structures and not stands_alone:
        raise SkerryError(
            f"{min(misplaced)} stands below [parameters], so TOML reads it as one of them; move "
            "[parameters] and its values to the end of the file"
        )
    if not (len(structures) == 1 or stands_alone) or not isinstance(parameters, dict):
        raise SkerryError(
            "give exactly one of migration, links, family and transitions, or reactions, and put values under "
            "[parameters]"
        )
    return table


def _values(table: TomlTable) -> dict[str, Any]:
    """Return the values of the parameters for `subs`. One named like an option of `subs` stays under "parameters"."""
    values = {key: table[key] for key in ("N", "s", *DIPLOID) if key in table} | table.get("parameters", {})
    apart = {key: values.pop(key) for key in ("cycle", "ploidy", "parameters") if key in values}
    return {**values, "parameters": apart}


def _process(table: TomlTable) -> Process:
    misplaced = table.keys() - set(_PROCESS_KEYS)
    if misplaced:
        raise SkerryError(f"{min(misplaced)} is for a network, and this file lists its own transitions; leave it out")
    listed = table["transitions"] if isinstance(table["transitions"], list) else [table["transitions"]]
    if not isinstance(table.get("sizes"), dict):
        raise SkerryError('transitions need the size of each count, as in sizes = { n1 = "N", n2 = "2*N" }')
    for number, item in enumerate(listed, 1):
        if not (isinstance(item, dict) and item.keys() == {"jump", "rate"} and isinstance(item["jump"], dict)):
            raise SkerryError(
                f'transition {number} must have a jump and a rate alone, as in {{ jump = {{ n1 = 1 }}, rate = "n1/N" }}'
            )
    return Process(table["sizes"], [(item["jump"], item["rate"]) for item in listed]).subs(_values(table))


def _reactions(table: TomlTable, file: Text) -> Reactions:
    for key in ("reactions", "A", "B"):
        if key not in table:
            raise SkerryError(
                f'{key} is missing; give reactions, and the types that carry each allele, as in A = "a" and B = "b", '
                "all above any line in square brackets"
            )
    for key in table.keys() & {"cycle", "ploidy", *DIPLOID}:
        raise SkerryError(f"reactions are their own life cycle, and take no {key}; put a parameter under [parameters]")
    on = None
    if table.keys() & _STRUCTURE_KEYS:
        on = definition_of(_network_of_reactions(table, file))
    else:
        for key in table.keys() - {*_COMMON_KEYS, *_REACTION_KEYS}:
            raise SkerryError(f"{key} is for a network, and this file has none; add one, or put it under [parameters]")
    definition = defined(table["reactions"], table["A"], table["B"], table.get("manifold"), on)
    return Reactions(definition.subs(_values(table)))


def _network_of_reactions(table: TomlTable, file: Text) -> Model:
    """Return the network on which reactions take place.

    The parameters are set afterwards, as some are the reactions' own. But a line of demes needs its D at once.
    """
    needs_size = table.get("family") in ("line", "generic")
    sized = {key: value for key, value in _values(table).items() if key == "D" and needs_size}
    return _model({**table, "parameters": sized, "cycle": cycles.DEFAULT}, file)


def _model(table: TomlTable, file: Text) -> Model:
    """Return the life cycle on a network that a file describes: a family, data with options, or a whole network."""
    parts = {key: table[key] for key in _PARTS if key in table}
    options = {field.name: table[field.name] for field in fields(reading.ReadOptions) if field.name in table}
    life_cycle = {key: options.pop(key) for key in ("cycle", "ploidy") if key in options}
    is_data = bool(options) or isinstance(table.get("migration"), Path)
    if is_data and ("family" in table or table.keys() & {"counts", "within", *_SAVED_MODEL_KEYS}):
        holds = "names a family" if "family" in table else "holds a finished network"
        raise SkerryError(f"{min(options, default='a path')} is for data, and this file {holds}; leave it out")
    if "family" in table:
        if not isinstance(table["family"], str) or table["family"] not in FAMILIES:
            raise unknown("family", table["family"], FAMILIES)
        return FAMILIES[table["family"]](**parts | life_cycle | _values(table))
    if is_data:
        chosen = reading.ReadOptions(**options, **life_cycle)
        return network_data.model(_data(table, file.name, chosen), chosen, parts, _values(table))
    return _explicit_network(table, parts, file, **life_cycle)


def _explicit_network(
    table: TomlTable, parts: TomlTable, file: Text, cycle: str = cycles.DEFAULT, ploidy: object = 1
) -> Model:
    """Return the model of a file that writes out its whole network, in the paper's convention."""
    matrix = _complete_links(table) if "links" in table else entries.square_matrix(table["migration"], "migration")
    mutant_size = whole_number(table.get("mutant_size", 1), "mutant_size", 1, 2)
    network, implied = assemble(
        *matrix, mutant_size=mutant_size, **{key: _as_doubles_if_exact(x) for key, x in parts.items()}
    )

    # The file's values go in from the start, since the implied ones alone may not make a valid model.
    values = with_parameters(_values(table))
    known = {symbol.name for symbol in network.symbols} | {"N", "s"}
    first = {key: expression(x, key) for key, x in values.items() if key in known and not entries.is_sequence(x)}
    note = (
        f"{file.name} read as a model file, in which columns are sources and entries are fractions of their offspring"
    )
    with parsing("changes", "a list of generations and what happens then", "leave it out"):
        changes = tuple(
            Change(float(change["generations"]), str(change["what"])) for change in table.get("changes", ())
        )
    origin = Origin(file.name, notes=("; ".join([note, *file.remarks]),), changes=changes)
    definition = NetworkDefinition(
        network, implied | first, origin, cycle=cycles.checked_name(cycle), ploidy=checked_ploidy(ploidy)
    )
    return model_of(definition.subs(_values(table)))


def _data(table: TomlTable, origin: str, options: reading.ReadOptions) -> Path | Connections:
    """Return the network of a file that says what its entries mean."""
    if isinstance(table.get("migration"), Path | Connections):
        return table["migration"]  # type: ignore[no-any-return]
    if "migration" in table:
        return replace(connections.from_matrix(table["migration"], origin, options), has_papers_convention=True)
    links = _links(table)
    data = Connections(
        origin=origin,
        shape="a list of links",
        names=list(map(str, table["names"])),
        rows=links.columns,  # in the paper's convention, columns are sources
        columns=links.rows,
        values=links.values,
        implied={"source": "rows"},
        has_papers_convention=True,
    )
    return connections.checked(data, options, data.edge)


def _complete_links(table: TomlTable) -> SquareMatrix:
    links = _links(table)
    sums = entries.totals(links.columns, entries.floats(links.values), links.size)
    wrong = abs(sums - 1) > TOLERANCE
    if wrong.any() and "within" not in table:
        k = int(np.argmax(wrong))
        raise SkerryError(
            f"the links from {quoted(table['names'][k])} sum to {sums[k]:.10g}, not 1; list the fraction that stays as "
            'a link from that deme to itself, or add entries = "forward" and remainder = "stay"'
        )
    return links


def _as_doubles_if_exact(value: object) -> Any:
    """Convert a long list of decimals to doubles, if that loses nothing."""
    if isinstance(value, list) and len(value) > EXACT_DEMES and all(isinstance(x, Decimal) for x in value):
        doubles = [float(x) for x in value]
        if all(Decimal(repr(x)) == y for x, y in zip(doubles, value, strict=True)):
            return np.array(doubles)
    return value


def _links(table: TomlTable) -> SquareMatrix:
    """Return the key `links` as a matrix whose columns are the sources."""
    links, names = table["links"], table.get("names")
    if isinstance(links, list):
        links = [
            [x[key] for key in LINK_KEYS] if isinstance(x, dict) and x.keys() == set(LINK_KEYS) else x for x in links
        ]
    in_threes = isinstance(links, list) and all(isinstance(link, list) and len(link) == 3 for link in links)
    if not (isinstance(names, list) and in_threes):
        raise SkerryError('links needs names, and rows of source, destination and share, such as ["a", "b", 0.1]')
    number = {str(name): k for k, name in enumerate(names)}
    unknown_names = {str(end) for link in links for end in link[:2]} - number.keys()
    if unknown_names:
        raise unknown("deme in links", min(unknown_names), number)
    source = np.array([number[str(link[0])] for link in links], np.int64)
    to = np.array([number[str(link[1])] for link in links], np.int64)
    if len(np.unique(source * len(names) + to)) < len(links):
        raise SkerryError("a link is listed twice; keep one")
    fractions = entries.vector(_as_doubles_if_exact([link[2] for link in links]), len(links), "links")
    return SquareMatrix(len(names), to, source, fractions)
