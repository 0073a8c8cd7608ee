"""Any model as the text of a model file, which reads back unchanged. It takes the oldest format that holds it."""

import json
import re
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import sympy as sp
from sympy.printing.str import StrPrinter

from .. import cycles, entries
from ..definition import AnyModel, definition_of
from ..entries import Entries
from ..errors import SkerryError, quoted
from ..expressions import expression, substitute
from ..network import MUTATION, Network
from ..network_definition import NetworkDefinition
from ..process import ProcessDefinition
from ..reactions import ReactionsDefinition
from .model_file import NEW_KEYS, PLOIDY_FORMAT

_AS_MATRIX = 12  # demes; more are written as links

Value: TypeAlias = sp.Expr | float | Entries


def dumps(model: AnyModel, with_mutant_size: bool = True) -> str:
    """The model as it was given, with its parameters apart, so that they can still be changed."""
    definition = definition_of(model)
    values: dict[str, Value] = dict(definition.values)
    settings: dict[str, str] = {}
    if isinstance(definition, ProcessDefinition):
        body = _process(definition)
    elif isinstance(definition, ReactionsDefinition):
        body = _reactions(definition)
        if definition.on:
            body |= _network(definition.on)
            values = {**definition.on.values, **definition.on.local, **values}
    else:
        settings, body = _settings(definition, with_mutant_size), _network(definition)
        values |= definition.local
    formats = NEW_KEYS | {"ploidy": PLOIDY_FORMAT}
    version = max((formats.get(key, 1) for key in (*settings, *body)), default=1)
    N_and_s: dict[str, str] = {key: _written(values.pop(key)) for key in ("N", "s") if key in values}
    lines = _assignments({"format": str(version), **settings, **N_and_s, **body})
    if values:
        lines += ["", "[parameters]", *_assignments({key: _written(value) for key, value in values.items()})]
    return "\n".join(lines) + "\n"


def _assignments(table: Mapping[str, str]) -> list[str]:
    return [f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _string(key)} = {text}" for key, text in table.items()]


def _inline(table: Mapping[str, str]) -> str:
    return "{ " + ", ".join(_assignments(table)) + " }"


def _rows(rows: list[str]) -> str:
    return "\n".join(["[", *(f"    {row}," for row in rows), "]"])


def _process(process: ProcessDefinition) -> dict[str, str]:
    transitions = []
    for jump in process.transitions:
        steps = _inline({name: str(step) for name, step in jump.steps.items()})
        transitions.append(_inline({"jump": steps, "rate": _written(jump.rate)}))
    sizes = {name: _written(size) for name, size in process.sizes.items()}
    return {"sizes": _inline(sizes), "transitions": _rows(transitions)}


def _reactions(model: ReactionsDefinition) -> dict[str, str]:
    table = {"reactions": _rows([_string(reaction.line) for reaction in model.reactions])}
    for allele, copies in (("A", model.A), ("B", model.B)):
        table[allele] = _inline({kind: str(number) for kind, number in copies.items()})
    if model.manifold:
        table["manifold"] = _inline({kind: _written(value) for kind, value in model.manifold.items()})
    return table


def _settings(model: NetworkDefinition, with_mutant_size: bool) -> dict[str, str]:
    """Those that differ from their defaults."""
    settings = {}
    if with_mutant_size and model.network.mutant_size != 1:
        settings["mutant_size"] = str(model.network.mutant_size)
    if model.cycle != cycles.DEFAULT:
        settings["cycle"] = _string(model.cycle)
    if model.ploidy != 1:
        settings["ploidy"] = str(model.ploidy)
    return settings


def _network(model: NetworkDefinition) -> dict[str, str]:
    network = model.template
    if model.origin.family or not isinstance(network, Network):
        return {"family": _string(model.origin.title)}
    table = {"names": f"[{', '.join(map(_string, network.names))}]"}
    for key in ("beta", "alpha", "birth", "counts", "within", *MUTATION):
        if getattr(network, key) is not None:
            table[key] = _written(getattr(network, key))
    return table | _migration(network)


def _migration(network: Network) -> dict[str, str]:
    if len(network) <= _AS_MATRIX:
        matrix = np.full((len(network), len(network)), sp.S.Zero, object)
        matrix[network.to, network.source] = entries.exact(network.shares)
        return {"migration": _rows([_written(row) for row in matrix])}
    names = list(map(_string, network.names))
    links = zip(network.source, network.to, entries.each(_written, network.shares), strict=True)
    return {"links": _rows([f"[{names[source]}, {names[to]}, {share}]" for source, to, share in links])}


def _string(value: str) -> str:
    """JSON's strings are TOML's, but for the character DEL."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"


def _written(value: Value) -> str:
    """As a number where TOML has one that is exactly the value, and otherwise as a formula."""
    if isinstance(value, np.ndarray):
        return f"[{', '.join(entries.each(_written, value))}]" if value.ndim else _written(value.item())
    if isinstance(value, float):
        return repr(value)
    if value.is_Integer and abs(value) < 2**63:
        return str(value)
    if value.is_Rational and abs(value) < 1e15 and sp.Rational(repr(float(value))) == value:
        return repr(float(value))
    return _string(_formula(value))


def _formula(value: sp.Expr) -> str:
    """It is read back, to be sure that the file will hold the same."""
    written = str(_Printer().doprint(value))
    plain = substitute(value, {symbol.name: sp.Symbol(symbol.name) for symbol in value.free_symbols})
    if sp.expand(expression(written, "the model cannot be saved") - plain) != 0:
        raise SkerryError(f"{quoted(written)} cannot be saved as a formula; use plain names, and numbers for constants")
    return written
