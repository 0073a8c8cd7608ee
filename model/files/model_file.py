"""Reading the TOML model file. `model_text.py` writes it."""

import tomllib
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import cycles, entries
from ..assembly import assemble
from ..definition import definition_of
from ..entries import Entries, Integers
from ..errors import SkerryError, listing, quoted, unknown, whole_number
from ..expressions import expression
from ..families import FAMILIES
from ..model import Model, model_of
from ..network import DIPLOID
from ..network_definition import NetworkDefinition, Origin, checked_ploidy
from ..process import Process
from ..reactions import Reactions, defined
from ..validation import TOLERANCE
from . import connections, content, network_data
from . import options as reading
from .connections import EXACT_DEMES, Connections

FORMATS = (1, 2, 3, 4, 5)
_REACTION_KEYS = ("reactions", "A", "B", "manifold")
# The format that brought each key. Before format 4, `ploidy` only said how to read a Demes model.
NEW_KEYS = {"mutant_size": 2, "cycle": 3, "transitions": 3} | dict.fromkeys([*DIPLOID, *_REACTION_KEYS], 4)
NEW_KEYS |= dict.fromkeys(["undirected", "columns", "key"], 5)
PLOIDY_FORMAT = 4

_PARTS = (*network_data.PER_DEME, "names", "counts", "within")
_KINDS = {"family", "migration", "links", "transitions"}  # a file has one of these, or reactions alone
_COMMON_KEYS = ("format", "N", "s", "parameters")
_PROCESS_KEYS = (*_COMMON_KEYS, "sizes", "transitions")
_KEYS = tuple(dict.fromkeys([*_COMMON_KEYS, "family", "migration", "links", *NEW_KEYS, *_PARTS, *reading.NAMES]))

Table = Mapping[str, Any]  # as TOML gives it


class _Matrix(NamedTuple):
    size: int
    to: Integers
    source: Integers
    shares: Entries


def read(path: Path, options: Table) -> Model | Process | Reactions:
    """`options` are those of `load`, and its cycle. They take the place of the file's own."""
    text = content.decoded(path)
    try:
        table = _table(text)
        chosen = _options(table, options, path)
        if "transitions" in table:
            return _process(table, chosen)
        if table.keys() & _REACTION_KEYS:
            return _reactions(table, chosen, path)
        cycle = options.get("cycle", table.get("cycle", cycles.DEFAULT))
        if chosen.get("ploidy") == 1 and _sets_traits_of_diploids(table):
            return _model(table, chosen | {"ploidy": 2}, path).subs(ploidy=1, cycle=cycle)  # which drops those
        return _model({**table, "cycle": cycle}, chosen, path)
    except SkerryError as error:
        raise SkerryError(f"{path.name}: {error}") from None


def _table(text: str) -> Table:
    try:
        table = {key.replace("-", "_"): x for key, x in tomllib.loads(text, parse_float=Decimal).items()}
    except (ValueError, RecursionError, ArithmeticError) as error:
        raise SkerryError(f'this is not valid TOML: {str(error)[:200]}; put formulas in quotes, as in "3/4"') from None
    if isinstance(table.get("format"), str):
        raise SkerryError(f"its format is the text {quoted(table['format'])}; write a whole number, without quotes")
    if table.get("format", 1) not in FORMATS:
        raise SkerryError(
            f"its format is {quoted(table['format'])}, and this Skerry reads formats {listing(FORMATS)}; upgrade Skerry"
        )
    strangers = table.keys() - set(_KEYS)
    if strangers and table.keys() & {"transitions", "reactions"}:
        cause = unknown("key", min(strangers), _PROCESS_KEYS if "transitions" in table else _KEYS)
        raise SkerryError(f"{cause}. The value of a parameter goes under [parameters]")
    if strangers:
        raise unknown("key", min(strangers), _KEYS)
    for key, needed in NEW_KEYS.items():
        if key in table and table.get("format", needed) < needed:
            raise SkerryError(f"{key} needs format = {needed}; put that line at the top of the file")
    kinds, parameters = table.keys() & _KINDS, table.get("parameters", {})
    stands_alone = not kinds and "reactions" in table
    misplaced = parameters.keys() & {*_KINDS, "reactions"} if isinstance(parameters, dict) else set()
    if misplaced and not kinds and not stands_alone:
        raise SkerryError(
            f"{min(misplaced)} stands below [parameters], so TOML reads it as one of them; move "
            "[parameters] and its values to the end of the file"
        )
    if not (len(kinds) == 1 or stands_alone) or not isinstance(parameters, dict):
        raise SkerryError(
            "give exactly one of migration, links, family and transitions, or reactions, and put values under "
            "[parameters]"
        )
    return table


def _options(table: Table, given: Table, path: Path) -> dict[str, Any]:
    """The options for reading data that are set, in the file or by the caller."""

    def chosen(source: Table) -> dict[str, Any]:
        return {key: x for key, x in source.items() if key in reading.NAMES and x is not None and x is not False}

    own = chosen(table)
    if isinstance(own.get("table"), str):
        own["table"] = path.parent / own["table"]
    return own | chosen(given)


def _values(table: Table) -> dict[str, Any]:
    return {key: table[key] for key in ("N", "s", *DIPLOID) if key in table} | dict(table.get("parameters", {}))


def _sets_traits_of_diploids(table: Table) -> bool:
    is_diploid = table.get("ploidy") == 2 and table.get("cycle", cycles.DEFAULT) != cycles.DEFAULT
    return is_diploid and not DIPLOID.keys().isdisjoint(_values(table))


def _process(table: Table, options: Table) -> Process:
    misplaced = (table.keys() | options.keys()) - set(_PROCESS_KEYS)
    if misplaced:
        raise SkerryError(f"{min(misplaced)} is for a network, and this file lists its own transitions; leave it out")
    listed = table["transitions"]
    if not isinstance(table.get("sizes"), dict):
        raise SkerryError('transitions need the size of each count, as in sizes = { n1 = "N", n2 = "2*N" }')
    if not isinstance(listed, list):
        listed = [listed]
    for number, item in enumerate(listed, 1):
        if not (isinstance(item, dict) and item.keys() == {"jump", "rate"} and isinstance(item["jump"], dict)):
            raise SkerryError(
                f'transition {number} must have a jump and a rate alone, as in {{ jump = {{ n1 = 1 }}, rate = "n1/N" }}'
            )
    return Process(table["sizes"], [(item["jump"], item["rate"]) for item in listed]).subs(_values(table))


def _reactions(table: Table, options: Table, path: Path) -> Reactions:
    for key in ("reactions", "A", "B"):
        if key not in table:
            raise SkerryError(
                f'{key} is missing; give reactions, and the types that carry each allele, as in A = "a" and B = "b", '
                "all above any line in square brackets"
            )
    for key in (table.keys() | options.keys()) & {"cycle", "ploidy", *DIPLOID}:
        raise SkerryError(f"reactions are their own life cycle, and take no {key}; put a parameter under [parameters]")
    on = None
    if table.keys() & _KINDS:
        on = definition_of(_network_of_reactions(table, options, path))
    else:
        for key in (table.keys() | options.keys()) - {*_COMMON_KEYS, *_REACTION_KEYS}:
            raise SkerryError(f"{key} is for a network, and this file has none; add one, or put it under [parameters]")
    definition = defined(table["reactions"], table["A"], table["B"], table.get("manifold"), on)
    return Reactions(definition.subs(_values(table)))


def _network_of_reactions(table: Table, options: Table, path: Path) -> Model:
    """The parameters are set afterwards, as some are the reactions' own. But a line of demes needs its D at once."""
    size = {key: value for key, value in _values(table).items() if key == "D" and "family" in table}
    sized = size if table.get("family") in ("line", "generic") else {}
    return _model({**table, "parameters": sized, "cycle": cycles.DEFAULT}, options, path)


def _model(table: Table, options: Table, path: Path) -> Model:
    parts = {key: table[key] for key in _PARTS if key in table}
    cycle = cycles.checked_name(table["cycle"])
    from_data = bool(options.keys() - {"ploidy"}) or isinstance(table.get("migration"), str)
    ploidy = 1
    if not from_data:
        ploidy, options = checked_ploidy(options.get("ploidy", 1)), {}
    if "mutant_size" in table and options:
        raise SkerryError(f"{min(options)} is for data, and this file holds a finished model; leave it out")
    if "mutant_size" in table and (from_data or "family" in table):
        raise SkerryError("mutant_size needs format = 2, and migration or links written out in the paper's convention")
    if "family" in table:
        return _family(table, options, {**parts, "cycle": cycle} | ({"ploidy": ploidy} if ploidy > 1 else {}))
    if from_data:
        if parts.keys() & {"counts", "within"}:
            raise SkerryError("counts and within need migration written out, in the paper's convention")
        return network_data.model(_data(table, path), reading.Options(**options, cycle=cycle), parts).subs(
            _values(table)
        )
    return _written_out(table, parts, cycle, ploidy, path)


def _family(table: Table, options: Table, parts: dict[str, Any]) -> Model:
    if not isinstance(table["family"], str) or table["family"] not in FAMILIES:
        raise unknown("family", table["family"], FAMILIES)
    if options:
        raise SkerryError(f"{min(options)} is for data, and this file names a family; leave it out")
    return FAMILIES[table["family"]](**parts | _values(table))


def _written_out(table: Table, parts: Table, cycle: str, ploidy: int, path: Path) -> Model:
    """A network in the paper's convention."""
    matrix = _complete_links(table) if "links" in table else entries.square_matrix(table["migration"], "migration")
    mutant_size = whole_number(table.get("mutant_size", 1), "mutant_size", 1, 2)
    network, implied = assemble(*matrix, mutant_size=mutant_size, **{key: _compact(x) for key, x in parts.items()})

    # The file's values go in from the start, since the implied ones alone may not make a valid model.
    values = _values(table)
    known = {symbol.name for symbol in network.symbols} | {"N", "s"}
    first = {key: expression(x, key) for key, x in values.items() if key in known and not entries.is_sequence(x)}
    note = f"{path.name} read as a model file, in which columns are sources and entries are shares of their offspring"
    origin = Origin(path.name, notes=(note,))
    definition = NetworkDefinition(network, implied | first, origin, cycle=cycle, ploidy=ploidy)
    return model_of(definition.subs(values))


def _data(table: Table, path: Path) -> Path | Connections:
    """The network of a file that says what its entries mean."""
    if "links" in table:
        links = _links(table)
        names = list(map(str, table["names"]))
        found = Connections(
            origin=path.name,
            shape="a list of links",
            names=names,
            rows=links.source,
            columns=links.to,
            values=links.shares,
            implied={"source": "rows"},
        )
        return connections.checked(found)
    data = table["migration"]
    return path.parent / data if isinstance(data, str) else connections.of_matrix(data, path.name)


def _complete_links(table: Table) -> _Matrix:
    links = _links(table)
    sums = entries.totals(links.source, entries.floats(links.shares), links.size)
    wrong = abs(sums - 1) > TOLERANCE
    if wrong.any() and "within" not in table:
        k = int(np.argmax(wrong))
        raise SkerryError(
            f"the links from {quoted(table['names'][k])} sum to {sums[k]:.10g}, not 1; list the share that stays as "
            'a link from that deme to itself, or add entries = "forward" and remainder = "stay"'
        )
    return links


def _compact(value: object) -> Any:
    """A long list of decimals as doubles, if that loses nothing."""
    if isinstance(value, list) and len(value) > EXACT_DEMES and all(isinstance(x, Decimal) for x in value):
        doubles = [float(x) for x in value]
        if all(Decimal(repr(x)) == y for x, y in zip(doubles, value, strict=True)):
            return np.array(doubles)
    return value


def _links(table: Table) -> _Matrix:
    links, names = table["links"], table.get("names")
    in_threes = isinstance(links, list) and all(isinstance(link, list) and len(link) == 3 for link in links)
    if not (isinstance(names, list) and in_threes):
        raise SkerryError('links needs names, and rows of source, destination and share, such as ["a", "b", 0.1]')
    number = {str(name): k for k, name in enumerate(names)}
    strangers = {str(end) for link in links for end in link[:2]} - number.keys()
    if strangers:
        raise unknown("deme in links", min(strangers), number)
    source = np.array([number[str(link[0])] for link in links], np.int64)
    to = np.array([number[str(link[1])] for link in links], np.int64)
    if len(np.unique(source * len(names) + to)) < len(links):
        raise SkerryError("a link is listed twice; keep one")
    shares = entries.vector(_compact([link[2] for link in links]), len(links), "links")
    return _Matrix(len(names), to, source, shares)
