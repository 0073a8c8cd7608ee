"""Checking that a model depends on a parameter. Any model takes a value of N and of s, even where it does not."""

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from .. import entries
from ..description import Description
from ..errors import SkerryError
from ..expressions import names_in
from ..parts.scheme import PRIME
from .definition import AnyModel, description_of

_N = sp.Symbol("N")


def require_effect(model: AnyModel, names: Collection[str]) -> None:
    """Refuse to vary a parameter whose value changes neither the rates nor the sizes of the demes."""
    try:
        with_symbols = description_of(model.subs({name: sp.Symbol(name) for name in names}))
    except SkerryError:  # one cannot be a symbol, like the D of a line; any fault will show when they get values
        return
    for name in names:
        if name not in with_symbols.parameters:
            raise SkerryError(f"{name} changes nothing, as no rate of this model depends on it; vary another parameter")
    if "N" in names and _has_sizes_without_N(with_symbols):
        raise SkerryError(
            "N changes nothing, as the sizes of the demes are given as numbers of individuals; to vary them, give "
            "beta in place of sizes, so that a deme holds beta*N"
        )


def _has_sizes_without_N(model: Description) -> bool:
    """Return whether N occurs only in relative sizes beta = size/N, and so cancels wherever the model has beta*N."""
    network = model.network
    if network is None or "N" not in names_in(entries.symbols(network.beta)):
        return False
    sizes = entries.each(lambda beta: beta * _N, network.beta)
    formulas = [*replace(network, beta=sizes).symbols, model.s]
    if model.scheme:
        in_sizes = {beta: beta / _N for beta in map(sp.Symbol, ("beta", "beta" + PRIME))}
        formulas += [sp.cancel(reaction.rate.xreplace(in_sizes)) for reaction in model.scheme.reactions]
    return "N" not in names_in(formulas)
