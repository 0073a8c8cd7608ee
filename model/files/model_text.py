"""Writing any model as the text of a model file, which reads back unchanged."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
import tomli_w
from sympy.printing.str import StrPrinter

from .. import cycles, entries
from ..builders.definition import AnyModel, definition_of
from ..builders.network_definition import NetworkDefinition
from ..builders.process import ProcessDefinition
from ..builders.reactions import ReactionsDefinition
from ..errors import SkerryError, quoted
from ..expressions import expression, substitute
from ..parts.network import MUTATION, Network
from .model_file import FORMAT, LINK_KEYS


def dumps(model: AnyModel) -> str:
    """Return the text of a model's file."""
    return tomli_w.dumps(table_of(model))


def table_of(model: AnyModel) -> dict[str, Any]:
    """Return the TOML table of a model as it was given, with its parameters apart so that they can still be changed."""
    definition = definition_of(model)
    values = dict(definition.values)
    body: dict[str, Any]
    if isinstance(definition, ProcessDefinition):
        transitions = [{"jump": dict(jump.steps), "rate": _toml_value(jump.rate)} for jump in definition.transitions]
        body = {"sizes": _toml_value(definition.sizes), "transitions": transitions}
    elif isinstance(definition, ReactionsDefinition):
        body = {"reactions": [reaction.line for reaction in definition.reactions], "A": definition.A, "B": definition.B}
        if definition.manifold:
            body["manifold"] = _toml_value(definition.manifold)
        if definition.on:
            body |= _network(definition.on)
            values = {**definition.on.values, **definition.on.local, **values}
    else:
        settings = {
            "cycle": definition.cycle,
            "ploidy": definition.ploidy,
            "mutant_size": definition.network.mutant_size,
        }
        body = {key: x for key, x in settings.items() if x not in (cycles.DEFAULT, 1)} | _network(definition)
        values |= definition.local
    N_and_s = {key: values.pop(key) for key in ("N", "s") if key in values}
    return {"format": FORMAT, **_toml_value(N_and_s), **body, **({"parameters": _toml_value(values)} if values else {})}


def _network(model: NetworkDefinition) -> dict[str, object]:
    network = model.template
    if model.origin.family or not isinstance(network, Network):
        return {"family": model.origin.title}
    parts = {key: getattr(network, key) for key in ("beta", "alpha", "birth", "counts", "within", *MUTATION)}
    order = np.lexsort((network.to, network.source))
    names = entries.objects(network.names)
    links = zip(
        names[network.source[order]], names[network.to[order]], _toml_value(network.fractions[order]), strict=True
    )
    return {
        "names": network.names,
        **{key: _toml_value(values) for key, values in parts.items() if values is not None},
        "links": [dict(zip(LINK_KEYS, link, strict=True)) for link in links],
        **({"changes": [change._asdict() for change in model.origin.changes]} if model.origin.changes else {}),
    }


class _TextPrinter(StrPrinter):  # type: ignore[misc]
    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"


def _toml_value(value: Any) -> Any:
    """Return a value as a number where TOML has it exactly, and else as a formula.

    Arrays and mappings go item by item.
    """
    if isinstance(value, Mapping):
        return {key: _toml_value(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return entries.each(_toml_value, value).tolist() if value.ndim else _toml_value(value.item())
    if isinstance(value, float):
        return value
    if value.is_Integer and abs(value) < 2**63:
        return int(value)
    if value.is_Rational and abs(value) < 1e15 and sp.Rational(repr(float(value))) == value:
        return float(value)
    return _formula(value)


def _formula(value: sp.Expr) -> str:
    """Return an expression as text, after parsing that back to be sure that the file will hold the same."""
    written = str(_TextPrinter().doprint(value))
    plain = substitute(value, {symbol.name: sp.Symbol(symbol.name) for symbol in value.free_symbols})
    if sp.expand(expression(written, "the model cannot be saved") - plain) != 0:
        raise SkerryError(f"{quoted(written)} cannot be saved as a formula; use plain names, and numbers for constants")
    return written
