"""The initial state of a population: frequencies of allele A, numbers of its copies, or counts of each type.

A user gives exactly one of the arguments `x0`, `n0` and `mutant_in`. Inside the package, `n0` is an array of integers:
the copies of A in each deme; or for reactions, and for diploids whose genotypes were given, the count of each type.
"""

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


def _require_one(x0: object, n0: object, mutant_in: object) -> None:
    if sum(argument is not None for argument in (x0, n0, mutant_in)) != 1:
        raise SkerryError(
            "give exactly one initial state: frequencies (--x0 0.1), numbers of individuals (--n0 1,0) or one mutant "
            "(--mutant-in NAME); in Python, x0=, n0= or mutant_in="
        )


class InitialState(NamedTuple):
    """An initial state as the user gave it, before any rounding.

    Attributes:
        x0: The exact frequency of A in each deme. For reactions it stands for a point of the slow manifold.
        counts: The count of each type, if given: for reactions in the place of x0, and for diploids beside it.
        mutant_in: The deme of the only A, if that is how the state was given.
    """

    x0: Entries | None = None
    counts: Integers | None = None
    mutant_in: int | None = None

    @property
    def is_uniform(self) -> bool:
        """Whether it gives one frequency of A for all demes."""
        return self.x0 is not None and len(set(self.x0)) == 1


def from_arguments(model: Description, x0: object = None, n0: object = None, mutant_in: object = None) -> InitialState:
    """Return the initial state that exactly one of a verb's arguments `x0`, `n0` and `mutant_in` gives."""
    _require_one(x0, n0, mutant_in)
    deme = None if mutant_in is None else _deme_number(model, mutant_in)
    if model.types.ploidy == 2 and _named_counts(n0) is not None:
        return from_counts(model, _genotypes_by_name(model, n0))
    if model.types.bounded or x0 is not None:
        return InitialState(frequencies(model, x0, n0, mutant_in), mutant_in=deme)
    return InitialState(mutant_in=deme) if n0 is None else InitialState(counts=_counts_by_type(model, n0))


def from_counts(model: Description, n0: Integers) -> InitialState:
    """Return the initial state that has `n0`, as the chain and the simulator take it: by deme, or else by type."""
    if not model.types.bounded:
        return InitialState(counts=n0)
    all_copies = model.sizes * model.types.ploidy
    if len(n0) == len(model.names):
        return InitialState(entries.exact(n0.astype(float)) / all_copies)
    copies = n0.reshape(-1, 2) @ [2.0, 1.0]
    return InitialState(entries.exact(copies) / all_copies, counts=n0)


def as_argument(model: Description, n0: Integers) -> Floats | dict[str, Floats]:
    """Return the argument `n0` that gives a verb these initial counts."""
    if len(n0) == len(model.names):
        return n0.astype(float)
    local_names = model.types.local_names
    return dict(zip(local_names, n0.reshape(-1, len(local_names)).T.astype(float), strict=True))


def _genotypes_by_name(model: Description, n0: object) -> Integers:
    """Return the count of each type of diploids, from an argument such as {"AA": ..., "Aa": ...}."""
    counts = _counts_by_type(model, n0)
    too_many = counts.reshape(-1, 2).sum(axis=1) > deme_sizes(model)
    if too_many.any():
        name = quoted(model.names[int(np.argmax(too_many))])
        raise SkerryError(f"n0 has more AA and Aa than deme {name} has individuals; lower them")
    return counts


def mutant_step(model: Description) -> Integers:
    """Return what one mutant adds to the count of each local type in its deme.

    The mutant is of the first type with the fewest copies of A. If a total is conserved, it replaces a resident.
    """
    types = model.types
    A, B = (allele.counted[: types.per_node] for allele in (types.A, types.B))
    one = np.eye(types.per_node, dtype=np.int64)
    step = types.mutant_size * one[np.argmin(np.where(A > 0, A, np.inf))]
    laws = np.array(conservation.conserved(model).sums, float).reshape(-1, types.per_node)
    residents = sorted(np.flatnonzero(A == 0), key=lambda k: B[k] == 0)
    for candidate in (step, *(step - one[k] for k in residents)):
        if not (laws @ candidate).any():
            return np.asarray(candidate)
    raise SkerryError("one mutant can neither join nor replace a resident and keep the conserved totals; give n0")


def frequencies(model: Description, x0: object = None, n0: object = None, mutant_in: object = None) -> Entries:
    """Return the exact frequency of A in each deme, from exactly one of `x0`, `n0` and `mutant_in`."""
    _require_one(x0, n0, mutant_in)
    demes = len(model.names)
    if isinstance(x0, Mapping):
        raise SkerryError("x0 is the frequency of A, in all demes or in each; give counts by type as n0")
    if x0 is not None:
        return _in_range(model, entries.vector(x0, demes, "x0"), np.ones(demes), "x0")
    if mutant_in is not None:
        n0 = model.types.mutant_size * np.eye(1, demes, _deme_number(model, mutant_in))[0]
    if entries.symbols(model.sizes):
        raise SkerryError("the sizes of the demes are not numbers yet; give N and beta values")
    if isinstance(n0, Mapping):
        raise SkerryError(
            "n0 by type is for reactions and diploids; give the number of copies of A in each deme, as a list"
        )
    copies = model.sizes if model.types.ploidy == 1 else model.sizes * model.types.ploidy
    counts = _in_range(model, entries.vector(n0, demes, "n0"), entries.floats(copies), "n0")
    if not all(count.is_Integer for count in set(counts)):
        raise SkerryError("n0 counts individuals, so use whole numbers (or give frequencies as x0)")
    return counts / copies


def _deme_number(model: Description, name: object) -> int:
    """Return the index of the deme that has this name or alias."""
    for spelling in (str(name), model.aliases.get(str(name))):
        if spelling in model.names:
            return model.names.index(spelling)
    raise unknown("deme", name, model.names)


def deme_sizes(model: Description) -> Integers:
    """Return the number of individuals in each deme, or refuse sizes that are not whole numbers."""
    sizes = model.sizes
    invalid = entries.each(lambda size: not size.is_Integer or size > MAX_INDIVIDUALS, sizes).astype(bool)
    if invalid.any():
        k = int(np.argmax(invalid))
        raise SkerryError(
            f"deme {quoted(model.names[k])} holds {shown(sizes[k])} individuals; to count individuals, "
            f"choose N and the sizes so that this is a whole number (at most {MAX_INDIVIDUALS:,}), or use predict"
        )
    return entries.floats(sizes).astype(np.int64)


def rounded_copies(model: Description, x0: Entries) -> tuple[Integers, tuple[str, ...]]:
    """Return the whole numbers of copies of A [deme] that are nearest to x0, and a note if they were rounded."""
    copies = deme_sizes(model) * model.types.ploidy
    wanted = x0 * copies.astype(object)
    counts = entries.each(lambda n: int(sp.floor(n + sp.S.Half)), wanted).astype(np.int64)
    if all(n.is_Integer for n in set(wanted)):
        return counts, ()
    require_both_alleles(x0, has_A=counts.any(), has_B=(counts < copies).any())
    return counts, (f"x0 is not a whole number of individuals; it was rounded to n0 = {listing(counts.tolist())}",)


def has_whole_copies(model: Description, initial: InitialState) -> bool:
    """Return whether an initial state in demes of fixed size has a whole number of copies of A in each."""
    assert initial.x0 is not None
    return all(copies.is_Integer for copies in set(initial.x0 * model.sizes * model.types.ploidy))


def require_both_alleles(x0: Entries, has_A: bool | np.bool_, has_B: bool | np.bool_) -> None:
    """Refuse an initial state that has lost an allele by being rounded to whole individuals."""
    for allele, was_there, is_there in (("A", any(x0 != 0), has_A), ("B", any(x0 != 1), has_B)):
        if was_there and not is_there:
            raise SkerryError(
                f"x0 rounds to no copy of {allele} in whole individuals; give a frequency that is further from the "
                "end, --n0 or --mutant-in, or raise N"
            )


def bracketing_states(model: Description, x0: Entries, u: Floats) -> list[tuple[float, Integers]]:
    """Return x0 as a mixture of one or two states in whole copies [deme], each with its weight.

    If there are two, they differ by one copy. The mean of u . x over the mixture is that of x0, for the reproductive
    values u. Demes are rounded up in the order of their remainders.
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


def genotype_counts(model: Description, initial: InitialState) -> Floats:
    """Return the numbers [deme, (AA, Aa)] of an initial state of diploids. They are whole if its copies of A are."""
    if initial.counts is not None:
        return initial.counts.reshape(-1, 2).astype(float)
    assert initial.x0 is not None
    return genotypes.counts(model, entries.floats(2 * initial.x0 * model.sizes))


def type_counts(model: Description, n0: Integers) -> Integers:
    """Return the count of each type. For diploids, `n0` may have those already, or the copies of A in each deme."""
    if model.types.ploidy == 2 and len(n0) == len(model.names):
        return genotypes.counts(model, n0.astype(float)).astype(np.int64).ravel()
    return n0


def _counts_by_type(model: Description, n0: object) -> Integers:
    """Return the count of each type: from a count or a list for each local type, or from one list for all types."""
    local_names, demes = model.types.local_names, len(model.names)
    by_name = _named_counts(n0)
    items, written = list(cast(Iterable[object], n0)) if entries.is_sequence(n0) else [], model.written_types
    if by_name is None and written != local_names and len(items) == len(written) * demes:  # with the types not counted
        by_name = {name: items[k :: len(written)] for k, name in enumerate(written)}
    if by_name is None:
        if len(items) != len(local_names) * demes:
            example = ",".join(f"{name}=..." for name in local_names)
            raise SkerryError(
                f"n0 needs a count for each type; write --n0 {example}, "
                f'or in Python n0={{"{local_names[0]}": ..., ...}}'
            )
        counts = entries.exact(entries.vector(n0, len(local_names) * demes, "n0"))
    else:
        counts = by_type(model, by_name, "n0")
    for count in set(counts):
        if not (count.is_Integer and 0 <= count < MAX_INDIVIDUALS):
            raise SkerryError(f"n0 holds {shown(count)}; give whole numbers from 0, and below {MAX_INDIVIDUALS:,}")
    return entries.floats(counts).astype(np.int64)


def by_type(model: Description, by_name: Mapping[str, object], what: str) -> Entries:
    """Return the exact value of each type, from a value or a list by deme for each local type.

    A local type that is left out gets 0. `what` names the argument in messages.
    """
    local_names, demes = model.types.local_names, len(model.names)
    for name in by_name.keys() - set(model.written_types):
        raise unknown(f"type in {what}", name, model.written_types)
    for weights in conservation.conserved(model).sums:
        for name in (name for name, weight in zip(local_names, weights, strict=True) if weight and name not in by_name):
            total = conservation.in_words(weights, local_names)
            raise SkerryError(
                f"{what} leaves out {name}, and so sets the conserved total {total}; give {name} too, even if 0"
            )
    columns = [entries.vector(by_name.get(name, 0), demes, f"{what} of {name}") for name in local_names]
    return np.column_stack([entries.exact(column) for column in columns]).ravel()


def _named_counts(n0: object) -> dict[str, object] | None:
    """Return the counts that `n0` has for each name; None if it names no type.

    `n0` is a mapping, or the items of a text such as a=1,0,b=9,10, in which each name opens its list.
    """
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


def _in_range(model: Description, values: Entries, most: Floats, what: str) -> Entries:
    """Return the values [deme] exactly, or refuse one that is not between 0 and `most` [deme]."""
    values = entries.exact(values)
    numbers = entries.floats(values)
    invalid = ~((numbers >= 0) & (numbers <= most))
    if invalid.any():
        k = int(np.argmax(invalid))
        raise SkerryError(
            f"{what} for deme {quoted(model.names[k])} is {shown(values[k])}; give a number from 0 to {shown(most[k])}"
        )
    return values


def frequency_of_A(model: Description, counts: Integers) -> Floats:
    """Return the frequency of A among all gene copies, for counts [..., type]. It is NaN where there are none."""
    of_A, of_B = gene_copies(model, counts)
    with np.errstate(invalid="ignore"):
        return np.asarray(of_A / (of_A + of_B))


def gene_copies(model: Description, counts: Integers) -> tuple[Integers, Integers]:
    """Return the numbers of gene copies of A and of B in the whole population, for counts [..., type]."""
    types = model.by_deme.types
    sizes = np.repeat(deme_sizes(model), types.per_node) if types.bounded else np.zeros(len(types), np.int64)
    return types.A.held(counts, sizes), types.B.held(counts, sizes)
