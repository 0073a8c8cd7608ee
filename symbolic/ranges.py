"""What a model knows of its parameters: sizes and rates are positive, and shares lie between 0 and 1."""

from collections.abc import Iterator

import sympy as sp

from ..model import entries
from ..model.description import Description
from ..model.network import Network
from ..model.scheme import Scheme
from .algebra.signs import Ranges, ranges_where_not_negative
from .expansion import Z


def of(model: Description) -> Ranges:
    """Also that of z."""
    never_negative = [Z, 1 - Z, model.N, *entries.exact(model.types.beta)]
    if model.network:
        never_negative += _of_network(model.network)
    if model.scheme:
        never_negative += _of_rates(model, model.scheme)
    return ranges_where_not_negative(map(sp.S, never_negative))


def _of_network(network: Network) -> Iterator[sp.Expr]:
    for values in (network.shares, network.within, network.birth, network.selfing):
        for share in () if values is None else set(entries.exact(values)):
            yield from (share, 1 - share)
    if network.birth is not None:
        yield from entries.exact(network.shares) * entries.exact(network.birth)[network.source]  # G
    for rates in network.mutation or ():
        yield from entries.exact(rates)
    yield from (side - 2 for side in network.torus)
    counts = network.types.demes(entries.exact)
    yield from (count - 1 for count in counts)
    if network.within is not None:
        moves_within = entries.exact(network.within) != 0
        yield from (count - 2 for count in counts[moves_within])


def _of_rates(model: Description, scheme: Scheme) -> Iterator[sp.Expr]:
    """The rate constants: the part of a neutral rate that holds parameters alone, where the rest is positive."""
    parameters = [symbol for symbol in map(sp.Symbol, model.parameters) if symbol not in (model.N, model.s)]
    for reaction in scheme.reactions:
        neutral = reaction.rate.xreplace({model.s: sp.S.Zero}) if model.s.is_Symbol else reaction.rate
        rest, constant = neutral.as_independent(*parameters, as_Add=False)
        with_positive_counts = rest.xreplace({symbol: sp.Dummy(positive=True) for symbol in rest.free_symbols})
        if with_positive_counts.is_positive and constant.free_symbols <= set(parameters):
            yield constant
