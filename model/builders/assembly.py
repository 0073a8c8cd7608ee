"""Assembling a network from the entries that a user gives."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from .. import entries
from ..entries import Entries, Integers
from ..errors import SkerryError, quoted
from ..expressions import names_in, shown
from ..parts.network import Network
from ..parts.types import MAX_DEMES
from . import validation


def assemble(
    size: int,
    to: Integers,
    source: Integers,
    fractions: Entries,
    beta: object = None,
    alpha: object = 1,
    *,
    sizes: object = None,
    names: Sequence[object] | None = None,
    mutant_size: int = 1,
    **optional: object,
) -> tuple[Network, dict[str, sp.Expr]]:
    """Return the network of `size` nodes with these links, and the values that its entries imply for parameters."""
    if size > MAX_DEMES:
        raise SkerryError(f"the network has {size:,} demes; the limit is {MAX_DEMES:,}")
    labels = _labels(names, size)
    vectors = {key: entries.vector(value, size, key) for key, value in optional.items() if value is not None}
    _check_optional(vectors)
    relative_sizes, values = _relative_sizes(beta, sizes, size)
    network = Network(
        names=labels,
        to=to,
        source=source,
        fractions=fractions,
        beta=relative_sizes,
        alpha=entries.vector(alpha, size, "alpha"),
        mutant_size=mutant_size,
        **vectors,  # type: ignore[arg-type]
    )
    validation.check_sums(network)
    if not entries.is_sequence(alpha) and "alpha" not in names_in(network.symbols):
        # One value for all demes becomes a parameter, so that it stays open to subs(alpha=...).
        values["alpha"] = network.alpha[0]
        network = replace(network, alpha=entries.vector("alpha", size, "alpha"))
    return network, values


def _labels(names: Sequence[object] | None, size: int) -> tuple[str, ...]:
    if names is None:
        names = range(1, size + 1)
    if not entries.is_sequence(names):
        raise SkerryError("names must be a list; give one name per deme")
    labels = tuple(map(str, names))
    if len(labels) != size:
        raise SkerryError(f"names has {len(labels)} entries but the network has {size} demes; give one per deme")
    for name, count in Counter(labels).items():
        if count > 1 or not name:
            raise SkerryError(f"the name {quoted(name)} is empty or repeated; give each deme a name of its own")
    return labels


def _check_optional(vectors: dict[str, Entries]) -> None:
    if "within" in vectors and "counts" not in vectors:
        raise SkerryError("within is for classes of demes; give counts as well")
    if "birth" in vectors and entries.symbols(vectors["birth"]):
        total = sp.Add(*vectors["birth"])
        if not validation.sums_to_one(total):
            raise SkerryError(f"the birth fractions sum to {total}; they must sum to 1")


def _relative_sizes(beta: object, sizes: object, length: int) -> tuple[Entries, dict[str, sp.Expr]]:
    """Return beta, from itself or from numbers of individuals, and with those a default N: the smallest size."""
    if sizes is None:
        return entries.vector(1 if beta is None else beta, length, "beta"), {}
    if beta is not None:
        raise SkerryError("both beta and sizes are given; keep one, since sizes = beta * N")
    individuals = entries.exact(entries.vector(sizes, length, "sizes"))
    relative = entries.each(lambda size: size / sp.Symbol("N"), individuals)
    if entries.symbols(individuals):
        return relative, {}
    smallest = individuals[np.argmin(entries.floats(individuals))]
    if smallest < 1:
        raise SkerryError(f"sizes holds {shown(smallest)}; give the number of individuals in each deme")
    return relative, {"N": smallest}
