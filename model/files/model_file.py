"""The TOML model file: reading it, and writing any model so that it reads back unchanged."""

import json
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.str import StrPrinter

from .. import entries
from ..entries import Entries
from ..errors import SkerryError, listing, quoted, unknown, whole_number
from ..expressions import expression, substitute
from ..families import FAMILIES
from ..model import Model, Origin, assemble
from ..network import MUTATION, Network
from ..validation import TOLERANCE
from . import formats, text
from .connections import EXACT_DEMES, Connections, of_entries, of_matrix

FORMATS = (1, 2)  # 2 adds mutant_size; a model that does without it is written in 1

_PARTS = (*formats.PER_DEME, "names", "counts", "within")
_KEYS = ("format", "family", "migration", "links", "N", "s", "parameters", "mutant_size", *_PARTS, *formats.OPTIONS)


def read(path: Path, options: Mapping[str, Any]) -> Model:
    content = text.decoded(path)
    try:
        return parse(content, path, options)
    except SkerryError as error:
        raise SkerryError(f"{path.name}: {error}") from None


def parse(content: str, path: Path, options: Mapping[str, Any]) -> Model:
    try:
        table = {key.replace("-", "_"): x for key, x in tomllib.loads(content, parse_float=Decimal).items()}
    except (ValueError, RecursionError, ArithmeticError) as error:
        raise SkerryError(f'this is not valid TOML: {str(error)[:200]}; put formulas in quotes, as in "3/4"') from None
    if table.get("format", 1) not in FORMATS:
        raise SkerryError(
            f"its format is {quoted(table['format'])}, and this Skerry reads formats {listing(FORMATS)}; upgrade Skerry"
        )
    for key in table.keys() - set(_KEYS):
        raise unknown("key", key, _KEYS)
    networks = table.keys() & {"family", "migration", "links"}
    if len(networks) != 1 or not isinstance(table.get("parameters", {}), dict):
        raise SkerryError("give exactly one of migration, links and family, and put values under [parameters]")
    values = {key: table[key] for key in ("N", "s") if key in table} | table.get("parameters", {})
    parts = {key: table[key] for key in _PARTS if key in table}
    given = ((key, x) for source in (table, options) for key, x in source.items() if key in formats.OPTIONS)
    options = {key: x for key, x in given if x is not None and x is not False}
    if isinstance(table.get("table"), str) and options["table"] is table["table"]:
        options["table"] = path.parent / table["table"]
    written_out = not (options or "family" in table or isinstance(table.get("migration"), str))
    if "mutant_size" in table and options:
        raise SkerryError(f"{min(options)} is for data, and this file holds a finished model; leave it out")
    if "mutant_size" in table and not (written_out and table.get("format") == 2):
        raise SkerryError("mutant_size needs format = 2, and migration or links written out in the paper's convention")
    if "family" in table:
        if not isinstance(table["family"], str) or table["family"] not in FAMILIES:
            raise unknown("family", table["family"], FAMILIES)
        if options:
            raise SkerryError(f"{min(options)} is for data, and this file names a family; leave it out")
        return FAMILIES[table["family"]](**parts | values)
    if isinstance(table.get("migration"), str) or options:
        if parts.keys() & {"counts", "within"}:
            raise SkerryError("counts and within need migration written out, in the paper's convention")
        return formats.network(_data(table, path), options, parts).subs(values)
    matrix = _complete_links(table) if "links" in table else entries.square_matrix(table["migration"], "migration")
    mutant_size = whole_number(table.get("mutant_size", 1), "mutant_size", 1, 2)
    network, implied = assemble(*matrix, mutant_size=mutant_size, **{key: _compact(x) for key, x in parts.items()})
    known = {symbol.name for symbol in network.symbols}
    first = implied | {
        key: expression(x, key) for key, x in values.items() if key in known | {"N", "s"} and not entries.is_sequence(x)
    }
    note = f"{path.name} read as a model file, in which columns are sources and entries are shares of their offspring"
    return Model._of(network, first, Origin(path.name), [note]).subs(values)


def _data(table: Mapping[str, Any], path: Path) -> Path | Connections:
    """The network of a file that says what its entries mean."""
    if "links" in table:
        _, to, source, values = _links(table)
        found = of_entries(list(map(str, table["names"])), source, to, values, path.name, "a list of links")
        return replace(found, implied={"source": "rows"})
    data = table["migration"]
    return path.parent / data if isinstance(data, str) else of_matrix(data, path.name, "a matrix")


def _complete_links(table: Mapping[str, Any]) -> tuple[int, Any, Any, Entries]:
    size, _, source, shares = links = _links(table)
    sums = entries.totals(source, entries.floats(shares), size)
    for k in np.flatnonzero(abs(sums - 1) > TOLERANCE) if "within" not in table else ():
        raise SkerryError(
            f"the links from {quoted(table['names'][k])} sum to {sums[k]:.10g}, not 1; list the share that stays as "
            'a link from that deme to itself, or add entries = "forward" and remainder = "stay"'
        )
    return links


def _compact(value: Any) -> Any:
    """A long list of decimals as doubles, if that loses nothing."""
    if isinstance(value, list) and len(value) > EXACT_DEMES and all(isinstance(x, Decimal) for x in value):
        doubles = [float(x) for x in value]
        if all(Decimal(repr(x)) == y for x, y in zip(doubles, value, strict=True)):
            return np.array(doubles)
    return value


def _links(table: Mapping[str, Any]) -> tuple[int, Any, Any, Entries]:
    links, names = table["links"], table.get("names")
    if (
        not isinstance(names, list)
        or not isinstance(links, list)
        or not all(isinstance(x, list) and len(x) == 3 for x in links)
    ):
        raise SkerryError('links needs names, and rows of source, destination and share, such as ["a", "b", 0.1]')
    number = {str(name): k for k, name in enumerate(names)}
    for name in {str(end) for link in links for end in link[:2]} - number.keys():
        raise unknown("deme in links", name, number)
    source, to = (np.array([number[str(link[side])] for link in links], np.int64) for side in (0, 1))
    if len(np.unique(source * len(names) + to)) < len(links):
        raise SkerryError("a link is listed twice; keep one")
    return len(names), to, source, entries.vector(_compact([link[2] for link in links]), len(links), "links")


def dumps(model: Model, with_mutant_size: bool = True) -> str:
    """The model as it was given, with its parameters apart, so that they can still be changed."""
    values: dict[str, Any] = dict(model._values) | model._local
    template = model._template
    if with_mutant_size and model._mutant_size != 1:
        lines = ["format = 2", f"mutant_size = {model._mutant_size}"]
    else:
        lines = ["format = 1"]
    lines += [f"{key} = {_written(values.pop(key))}" for key in ("N", "s") if key in values]
    if model._origin.family or not isinstance(template, Network):
        lines.append(f"family = {_string(model._title)}")
    else:
        lines.append(f"names = [{', '.join(map(_string, template.names))}]")
        parts = {key: getattr(template, key) for key in ("beta", "alpha", "birth", "counts", "within", *MUTATION)}
        lines += [f"{key} = {_written(x)}" for key, x in parts.items() if x is not None]
        lines += _migration(template)
    lines += ["", "[parameters]"] * bool(values)
    lines += [f"{key if key.isascii() else _string(key)} = {_written(x)}" for key, x in values.items()]
    return "\n".join(lines) + "\n"


def _migration(network: Network) -> list[str]:
    if len(network) <= 12:
        matrix = np.full((len(network), len(network)), sp.S.Zero, object)
        matrix[network.to, network.source] = entries.exact(network.shares)
        return ["migration = [", *(f"    {_written(row)}," for row in matrix), "]"]
    names, shares = list(map(_string, network.names)), entries.each(_written, network.shares)
    rows = zip(network.source, network.to, shares, strict=True)
    return ["links = [", *(f"    [{names[a]}, {names[b]}, {share}]," for a, b, share in rows), "]"]


def _string(value: str) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"


def _written(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"[{', '.join(entries.each(_written, value))}]" if value.ndim else _written(value.item())
    if isinstance(value, float):
        return repr(value)
    if value.is_Integer and abs(value) < 2**63:
        return str(value)
    if value.is_Rational and abs(value) < 1e15 and sp.Rational(repr(float(value))) == value:
        return repr(float(value))
    written = _Printer().doprint(value)
    plain = substitute(value, {x.name: sp.Symbol(x.name) for x in value.free_symbols})
    if sp.expand(expression(written, "the model cannot be saved") - plain) != 0:
        raise SkerryError(f"{quoted(written)} cannot be saved as a formula; use plain names, and numbers for constants")
    return _string(written)
