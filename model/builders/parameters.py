"""The handling of parameters that the three builders have in common.

A model keeps the values of its parameters as they were given. A value may be a formula in other parameters, as in
r = 1 + s, so it is worked out only when the model is validated or described.
"""

from collections.abc import Iterable, Mapping, Set

import sympy as sp

from ..errors import SkerryError, unknown
from ..expressions import expression, names_in, resolved, substitute


def with_parameters(values: Mapping[str, object]) -> dict[str, object]:
    """Return the values with those under the key "parameters" merged in."""
    others = dict(values)
    inner = others.pop("parameters", None) or {}
    if not isinstance(inner, Mapping):
        raise SkerryError('parameters must map names to values, as in parameters={"time": 2}')
    return others | {str(name): value for name, value in inner.items()}


def parse_values(supplied: Mapping[str, object], parameters: Iterable[str]) -> dict[str, sp.Expr]:
    """Parse the supplied values of these parameters, and of any others that those values mention.

    The remaining values are not read. So a word for an option that does not exist is never taken for a formula.
    """
    wanted, parsed = set(parameters), {}
    while waiting := [name for name in supplied if name in wanted and name not in parsed]:
        for name in waiting:
            parsed[name] = expression(supplied[name], name)
            wanted |= names_in([parsed[name]])
    return {name: parsed[name] for name in supplied if name in parsed}


def accept_values(
    supplied: Mapping[str, object],
    parameters: Set[str],
    *,
    variables: Set[str] = frozenset(),
    refusals: Mapping[str, str] = {},
    also_valid: Iterable[str] = (),
) -> dict[str, sp.Expr]:
    """Parse all supplied values, each of which must be for a parameter or for a name that another value mentions.

    Args:
        parameters: The names in the model's formulas. N and s are parameters of any model.
        variables: Names in those formulas that can take no value, such as the counts.
        refusals: For some names that are no parameters, a message that says why.
        also_valid: Names that the caller deals with itself, for the list in an error.
    """
    valid = {*parameters, "N", "s"} - variables
    values = parse_values(supplied, valid)
    valid |= names_in(values.values()) - variables
    invalid = supplied.keys() - valid
    for name in filter(invalid.__contains__, refusals):
        raise SkerryError(refusals[name])
    if invalid:
        raise unknown("parameter", min(invalid), sorted(valid.union(also_valid)))
    return values


def value_or_symbol(name: str, known: Mapping[str, sp.Expr], symbols: Iterable[sp.Symbol] = ()) -> sp.Expr:
    """Return the value of a parameter, or else its symbol. One among `symbols` keeps the user's assumptions."""
    if name in known:
        return known[name]
    return next((symbol for symbol in symbols if symbol.name == name), sp.Symbol(name))


def resolved_with_symbols(values: Mapping[str, sp.Expr], symbols: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
    """Return the other values worked out, with these symbols for some parameters whether or not those have values.

    So N and s keep their roles in the expansion where they enter through a value such as K = 2*N or r = 1 + s.
    """
    others = resolved({name: value for name, value in values.items() if name not in symbols})
    return {name: substitute(value, symbols) for name, value in others.items()}
