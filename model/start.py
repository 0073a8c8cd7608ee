"""Where the population starts: frequencies of allele A, or whole numbers of individuals."""

import numpy as np
import sympy as sp

from . import entries
from .description import Description
from .entries import Entries, Floats, Integers
from .errors import SkerryError, listing, quoted, unknown
from .validation import shown

MAX_INDIVIDUALS = 2**31 - 1


def frequencies(model: Description, x0: object = None, n0: object = None, mutant_in: object = None) -> Entries:
    """The exact frequency of A in each deme, from exactly one of the three ways to give a start."""
    if sum(start is not None for start in (x0, n0, mutant_in)) != 1:
        raise SkerryError(
            "give exactly one start: frequencies (--x0 0.1), numbers of individuals (--n0 1,0) or one mutant "
            "(--mutant-in NAME); in Python, x0=, n0= or mutant_in="
        )
    demes = len(model.names)
    if x0 is not None:
        return _bounded(model, entries.vector(x0, demes, "x0"), np.ones(demes), "x0")
    if mutant_in is not None:
        n0 = _one_mutant(model, mutant_in)
    if entries.symbols(model.sizes):
        raise SkerryError("the sizes of the demes are not numbers yet; give N and beta values")
    counts = _bounded(model, entries.vector(n0, demes, "n0"), entries.floats(model.sizes), "n0")
    if not all(count.is_Integer for count in set(counts)):
        raise SkerryError("n0 counts individuals, so use whole numbers (or give frequencies as x0)")
    return counts / model.sizes


def _one_mutant(model: Description, deme: object) -> Floats:
    if str(deme) not in model.names:
        raise unknown("deme", deme, model.names)
    counts = np.zeros(len(model.names))
    counts[model.names.index(str(deme))] = model.types.mutant_size
    return counts


def deme_sizes(model: Description) -> Integers:
    """The number of individuals in each deme, which must be whole."""
    sizes = model.sizes
    bad = entries.each(lambda size: not size.is_Integer or size > MAX_INDIVIDUALS, sizes).astype(bool)
    if bad.any():
        k = int(np.argmax(bad))
        raise SkerryError(
            f"deme {quoted(model.names[k])} holds {shown(sizes[k])} individuals; to count individuals, "
            f"choose N and the sizes so that this is a whole number (at most {MAX_INDIVIDUALS:,}), or use predict"
        )
    return entries.floats(sizes).astype(np.int64)


def individuals(model: Description, x0: Entries) -> tuple[Integers, tuple[str, ...]]:
    """The nearest whole numbers of A individuals, and a note if that moved the start."""
    wanted = x0 * deme_sizes(model).astype(object)
    counts = entries.each(lambda n: int(sp.floor(n + sp.S.Half)), wanted).astype(np.int64)
    if all(n.is_Integer for n in set(wanted)):
        return counts, ()
    note = f"x0 is not a whole number of individuals; it was rounded to n0 = {listing(counts.tolist())}"
    if not counts.any() or (counts == deme_sizes(model)).all():
        note += ", where one allele is already fixed; for another start give --n0 or --mutant-in"
    return counts, (note,)


def _bounded(model: Description, values: Entries, most: Floats, what: str) -> Entries:
    values = entries.exact(values)
    numbers = entries.floats(values)
    bad = ~((numbers >= 0) & (numbers <= most))
    if bad.any():
        k = int(np.argmax(bad))
        raise SkerryError(
            f"{what} for deme {quoted(model.names[k])} is {shown(values[k])}; give a number from 0 to {shown(most[k])}"
        )
    return values
