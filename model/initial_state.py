"""Where the population starts: frequencies of allele A, or whole numbers of its copies; for reactions, of each type."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, cast

import numpy as np
import sympy as sp

from . import conservation, entries, genotypes
from .description import Description
from .entries import Entries, Floats, Integers
from .errors import SkerryError, listing, quoted, unknown
from .expressions import shown

MAX_INDIVIDUALS = 2**31 - 1

_ROUNDING = 1e-9  # of one copy


def require_one(x0: object, n0: object, mutant_in: object) -> None:
    if sum(start is not None for start in (x0, n0, mutant_in)) != 1:
        raise SkerryError(
            "give exactly one start: frequencies (--x0 0.1), numbers of individuals (--n0 1,0) or one mutant "
            "(--mutant-in NAME); in Python, x0=, n0= or mutant_in="
        )


class InitialState(NamedTuple):
    """As the user gave it.

    Attributes:
        x0: The exact share of A in each deme. For reactions it stands for a point of the curve of equilibria.
        counts: Of each type, if they were given: for reactions in the place of x0, and for diploids beside it.
        mutant_in: The deme of the only A, if that is how the start was given.
    """

    x0: Entries | None = None
    counts: Integers | None = None
    mutant_in: int | None = None

    @property
    def is_uniform(self) -> bool:
        """Whether it gives one frequency of A for all demes."""
        return self.x0 is not None and len(set(self.x0)) == 1


def from_arguments(model: Description, x0: object = None, n0: object = None, mutant_in: object = None) -> InitialState:
    require_one(x0, n0, mutant_in)
    deme = None if mutant_in is None else deme_number(model, mutant_in)
    if model.types.ploidy == 2 and _by_kind(n0) is not None:
        return of_counts(model, _of_genotypes(model, n0))
    if model.types.bounded or x0 is not None:
        return InitialState(frequencies(model, x0, n0, mutant_in), mutant_in=deme)
    return InitialState(mutant_in=deme) if n0 is None else InitialState(counts=of_types(model, n0))


def of_counts(model: Description, n0: Integers) -> InitialState:
    """Return the start that has `n0`, as the chain and the simulator take it: by deme, or else by type."""
    if not model.types.bounded:
        return InitialState(counts=n0)
    all_copies = model.sizes * model.types.ploidy
    if len(n0) == len(model.names):
        return InitialState(entries.exact(n0.astype(float)) / all_copies)
    copies = n0.reshape(-1, 2) @ [2.0, 1.0]
    return InitialState(entries.exact(copies) / all_copies, counts=n0)


def as_argument(model: Description, n0: Integers) -> Floats | dict[str, Floats]:
    """Return the argument `n0` with which a verb has the start of these counts."""
    if len(n0) == len(model.names):
        return n0.astype(float)
    kinds = model.types.local_names
    return dict(zip(kinds, n0.reshape(-1, len(kinds)).T.astype(float), strict=True))


def _of_genotypes(model: Description, n0: object) -> Integers:
    counts = of_types(model, n0)
    too_many = counts.reshape(-1, 2).sum(axis=1) > deme_sizes(model)
    if too_many.any():
        name = quoted(model.names[int(np.argmax(too_many))])
        raise SkerryError(f"n0 has more AA and Aa than deme {name} has individuals; lower them")
    return counts


def of_a_mutant(model: Description) -> Integers:
    """What one mutant adds to the count of each kind in its deme.

    It is of the first kind with the fewest copies of A. If a total is conserved, it takes the place of a resident.
    """
    types = model.types
    A, B = (allele.counted[: types.per_node] for allele in (types.A, types.B))
    one = np.eye(types.per_node, dtype=np.int64)
    step = types.mutant_size * one[np.argmin(np.where(A > 0, A, np.inf))]
    found = conservation.conserved(model)
    laws = np.array([*found.in_each_deme, *found.over_all], float).reshape(-1, types.per_node)
    residents = sorted(np.flatnonzero(A == 0), key=lambda kind: B[kind] == 0)
    for candidate in (step, *(step - one[kind] for kind in residents)):
        if not (laws @ candidate).any():
            return np.asarray(candidate)
    raise SkerryError("one mutant can neither join nor replace a resident and keep the conserved totals; give n0")


def frequencies(model: Description, x0: object = None, n0: object = None, mutant_in: object = None) -> Entries:
    """The exact frequency of A in each deme, from exactly one of the three ways to give a start."""
    require_one(x0, n0, mutant_in)
    demes = len(model.names)
    if isinstance(x0, Mapping):
        raise SkerryError("x0 is the share of A, in all demes or in each; give counts by type as n0")
    if x0 is not None:
        return _bounded(model, entries.vector(x0, demes, "x0"), np.ones(demes), "x0")
    if mutant_in is not None:
        n0 = _one_mutant(model, mutant_in)
    if entries.symbols(model.sizes):
        raise SkerryError("the sizes of the demes are not numbers yet; give N and beta values")
    if isinstance(n0, Mapping):
        raise SkerryError(
            "n0 by type is for reactions and diploids; give the number of copies of A in each deme, as a list"
        )
    copies = model.sizes if model.types.ploidy == 1 else model.sizes * model.types.ploidy
    counts = _bounded(model, entries.vector(n0, demes, "n0"), entries.floats(copies), "n0")
    if not all(count.is_Integer for count in set(counts)):
        raise SkerryError("n0 counts individuals, so use whole numbers (or give frequencies as x0)")
    return counts / copies


def deme_number(model: Description, name: object) -> int:
    for spelling in (str(name), model.aliases.get(str(name))):
        if spelling in model.names:
            return model.names.index(spelling)
    raise unknown("deme", name, model.names)


def _one_mutant(model: Description, deme: object) -> Floats:
    counts = np.zeros(len(model.names))
    counts[deme_number(model, deme)] = model.types.mutant_size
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
    """The nearest whole numbers of copies of A, and a note if that moved the start."""
    copies = deme_sizes(model) * model.types.ploidy
    wanted = x0 * copies.astype(object)
    counts = entries.each(lambda n: int(sp.floor(n + sp.S.Half)), wanted).astype(np.int64)
    if all(n.is_Integer for n in set(wanted)):
        return counts, ()
    require_both_alleles(x0, has_A=counts.any(), has_B=(counts < copies).any())
    return counts, (f"x0 is not a whole number of individuals; it was rounded to n0 = {listing(counts.tolist())}",)


def is_whole(model: Description, given: InitialState) -> bool:
    """Return whether a start in demes of fixed size has a whole number of copies of A in each."""
    assert given.x0 is not None
    return all(copies.is_Integer for copies in set(given.x0 * model.sizes * model.types.ploidy))


def require_both_alleles(x0: Entries, has_A: bool | np.bool_, has_B: bool | np.bool_) -> None:
    """Refuse a start that has lost an allele by being rounded to whole individuals."""
    for allele, was_there, is_there in (("A", any(x0 != 0), has_A), ("B", any(x0 != 1), has_B)):
        if was_there and not is_there:
            raise SkerryError(
                f"x0 rounds to no copy of {allele} in whole individuals; give a frequency that is further from the "
                "end, --n0 or --mutant-in, or raise N"
            )


def either_side(model: Description, x0: Entries, u: Floats) -> list[tuple[float, Integers]]:
    """Return the start in whole individuals; or else two that differ by one copy, and whose mean u . x is that of x0.

    Each comes with its weight in that mean. Demes are rounded up in the order of their remainders.
    """
    copies = deme_sizes(model) * model.types.ploidy
    wanted = x0 * copies.astype(object)
    n0 = entries.each(lambda n: int(sp.floor(n)), wanted).astype(np.int64)
    remainders = entries.floats(wanted - n0.astype(object))
    per_copy = u / copies
    lacking = float(remainders @ per_copy)
    for deme in np.argsort(-remainders, kind="stable")[: np.count_nonzero(remainders)].tolist():
        if per_copy[deme] == 0:  # it has no say in which allele fixes
            n0[deme] += remainders[deme] >= 0.5
        elif lacking > (1 - _ROUNDING) * per_copy[deme]:
            n0[deme] += 1
            lacking -= per_copy[deme]
        elif lacking > _ROUNDING * per_copy[deme]:
            weight, above = lacking / per_copy[deme], n0.copy()
            above[deme] += 1
            return [(1 - weight, n0), (weight, above)]
    return [(1.0, n0)]


def genotype_counts(model: Description, given: InitialState) -> Floats:
    """Return the numbers [deme, (AA, Aa)] of a start of diploids. They are whole if its copies of A are."""
    if given.counts is not None:
        return given.counts.reshape(-1, 2).astype(float)
    assert given.x0 is not None
    return genotypes.counts(model, entries.floats(2 * given.x0 * model.sizes))


def state(model: Description, n0: Integers) -> Integers:
    """Return the count of each type. For diploids, `n0` may have those already, or the copies of A in each deme."""
    if model.types.ploidy == 2 and len(n0) == len(model.names):
        return genotypes.counts(model, n0.astype(float)).astype(np.int64).ravel()
    return n0


def of_types(model: Description, n0: object) -> Integers:
    """The count of each type, deme by deme: from a count, or a list of them, for each kind; or from one whole list."""
    kinds, demes = model.types.local_names, len(model.names)
    by_kind = _by_kind(n0)
    items, written = list(cast(Iterable[object], n0)) if entries.is_sequence(n0) else [], model.written_types
    if by_kind is None and written != kinds and len(items) == len(written) * demes:  # with the types not counted
        by_kind = {kind: items[k :: len(written)] for k, kind in enumerate(written)}
    if by_kind is None:
        if len(items) != len(kinds) * demes:
            example = ",".join(f"{kind}=..." for kind in kinds)
            raise SkerryError(
                f'n0 needs a count for each type; write --n0 {example}, or in Python n0={{"{kinds[0]}": ..., ...}}'
            )
        counts = entries.exact(entries.vector(n0, len(kinds) * demes, "n0"))
    else:
        counts = by_type(model, by_kind, "n0")
    for count in set(counts):
        if not (count.is_Integer and 0 <= count < MAX_INDIVIDUALS):
            raise SkerryError(f"n0 holds {shown(count)}; give whole numbers from 0, and below {MAX_INDIVIDUALS:,}")
    return entries.floats(counts).astype(np.int64)


def by_type(model: Description, by_kind: Mapping[str, object], what: str) -> Entries:
    """Deme by deme, from a value or a list for each kind. A kind that is left out has none."""
    kinds, demes = model.types.local_names, len(model.names)
    for name in by_kind.keys() - set(model.written_types):
        raise unknown(f"type in {what}", name, model.written_types)
    found = conservation.conserved(model)
    for weights in (*found.in_each_deme, *found.over_all):
        for kind in (kind for kind, weight in zip(kinds, weights, strict=True) if weight and kind not in by_kind):
            total = conservation.in_words(weights, kinds)
            raise SkerryError(
                f"{what} leaves out {kind}, and so sets the conserved total {total}; give {kind} too, even if 0"
            )
    columns = [entries.vector(by_kind.get(kind, 0), demes, f"{what} of {kind}") for kind in kinds]
    return np.column_stack([entries.exact(column) for column in columns]).ravel()


def _by_kind(n0: object) -> dict[str, object] | None:
    """From a mapping, or from the items of a=1,0,b=9,10, in which each name starts its list. None for other lists."""
    if isinstance(n0, Mapping):
        return {str(name): value for name, value in n0.items()}
    if isinstance(n0, str):
        n0 = n0.split(",")
    items = list(cast(Iterable[object], n0)) if entries.is_sequence(n0) else [n0]
    if not (items and isinstance(items[0], str) and "=" in items[0]):
        return None
    lists: dict[str, list[str]] = {}
    name = ""
    for item in map(str, items):
        if "=" in item:
            name, _, item = (part.strip() for part in item.partition("="))
            if name in lists:
                raise SkerryError(f"n0 gives {quoted(name)} twice; keep one")
        lists.setdefault(name, []).append(item)
    return {name: values[0] if len(values) == 1 else values for name, values in lists.items()}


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


def frequency_of_A(model: Description, counts: Integers) -> Floats:
    """Return that among all copies, for counts [..., type]. It is NaN where there are none."""
    of_A, of_B = gene_copies(model, counts)
    with np.errstate(invalid="ignore"):
        return np.asarray(of_A / (of_A + of_B))


def gene_copies(model: Description, counts: Integers) -> tuple[Integers, Integers]:
    """Return the gene copies of A and of B."""
    types = model.by_deme.types
    sizes = np.repeat(deme_sizes(model), types.per_node) if types.bounded else np.zeros(len(types), np.int64)
    return types.A.held(counts, sizes), types.B.held(counts, sizes)
