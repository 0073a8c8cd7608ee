"""The births of a replacement, one by one, at a cost that does not grow with the network.

A birth takes two words of random bits. One picks its link from Walker's (1977) alias table, and the other the
individual that is replaced and the parent. For a word w, the product w n has an integer part, which picks one of n
things, and a fraction, which is uniform again. So all is done in integers, and without a branch. The words are made in
vectors, from streams that belong to the one run. Narrow vectors take those in groups, so the words are the same on any
processor.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from ....codegen.jit.compilation import compiled, inline
from ....codegen.jit.lanes import WIDTH, intrinsic, rows, store
from ....model.entries import Floats, Integers
from .. import streams
from ..streams import RandomState, word
from .replacement import SortedLinks

Words = NDArray[np.uint64]

_STREAMS = 32  # a multiple of every WIDTH; it decides which runs a seed gives
_GROUPS = _STREAMS // WIDTH
_AT_ONCE = 8 * _STREAMS  # births whose words are made together
_LINK = np.dtype(
    [("to", np.uint32), ("source", np.uint32), ("row", np.uint32), ("replaceable", np.uint32), ("at_home", np.bool_)],
    align=True,
)


class BirthTables(NamedTuple):
    """The tables that a birth is drawn from. Probabilities are integers, in units of 2**-63.

    Slot k of the alias table gives `link[2k + 1]` with the probability `cut[k]`, and otherwise `link[2k]`. A link has
    its two ends, its source's row of `parent_is_A` for a count of 0, the number of individuals that may be replaced,
    and whether its ends are one deme.
    """

    cut: Words
    link: NDArray[Any]
    parent_is_A: Words


class RandomWords(NamedTuple):
    """A buffer of random words, with the state [group, word, lane] of the streams that fill it.

    `words` is a flat view of `in_rows`.
    """

    random: Words
    in_rows: Words
    words: Words

    @classmethod
    def empty(cls) -> "RandomWords":
        in_rows = rows(2 * _AT_ONCE // WIDTH).view(np.uint64)
        random = rows(4 * _GROUPS).view(np.uint64).reshape(_GROUPS, 4, WIDTH)
        return cls(random, in_rows, in_rows.reshape(-1))


def birth_tables(links: SortedLinks, replaceable: Integers, parent: Floats, row: Integers) -> BirthTables:
    """Return the tables for these links. `parent` and `row` come from `replacement.parent_probabilities`."""
    weight = links.weight * replaceable
    cut, alias = _alias(weight * (len(weight) / weight.sum()))
    chosen = np.column_stack([alias, np.arange(len(alias))]).ravel()
    link = np.empty(len(chosen), _LINK)
    link["to"], link["source"], link["replaceable"] = links.to[chosen], links.source[chosen], replaceable[chosen]
    link["row"] = row[link["source"]]
    link["at_home"] = link["to"] == link["source"]
    return BirthTables(_fixed_point(np.minimum(cut, 1)), link, _fixed_point(parent[:, 0] / parent.sum(axis=1)))


def _fixed_point(probabilities: Floats) -> Words:
    return (probabilities * 2.0**63).astype(np.uint64)


@compiled
def _alias(cut: Floats) -> tuple[Floats, Integers]:
    """Return the cuts and the aliases of Walker's table, for weights with mean 1, which it overwrites."""
    alias = np.arange(len(cut))
    small, large = list(np.flatnonzero(cut < 1)), list(np.flatnonzero(cut >= 1))
    while small and large:
        k = small.pop()
        alias[k] = large[-1]
        cut[alias[k]] -= 1 - cut[k]
        if cut[alias[k]] < 1:
            small.append(large.pop())
    return cut, alias


@intrinsic
def _one_of(typing: Any, bits: types.Type, count: types.Type) -> Any:
    """Return the integer part of count * bits/2**64, and its fraction in units of 2**-63."""

    def code(context: Any, builder: ir.IRBuilder, signature: Any, args: Sequence[ir.Value]) -> ir.Value:
        narrow, wide = ir.IntType(64), ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in args))
        integer = builder.trunc(builder.lshr(product, wide(64)), narrow)
        fraction = builder.lshr(builder.trunc(product, narrow), narrow(1))
        return context.make_tuple(builder, signature.return_type, (integer, fraction))

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), code


@inline
def seed(buffer: RandomWords, random: RandomState) -> RandomState:
    """Start the streams from the run's own generator, whose next state is returned."""
    key, random = streams.advance(random)
    for group in range(_GROUPS):
        for lane in range(WIDTH):
            streams.seed_lane(buffer.random[group], lane, key, group * WIDTH + lane)
    return random


@inline
def _refill(buffer: RandomWords) -> None:
    for group in range(_GROUPS):
        generator = streams.load_state(buffer.random[group])
        for row in range(group, len(buffer.in_rows), _GROUPS):
            bits, generator = streams.advance(generator)
            store(buffer.in_rows, row, bits)
        streams.store_state(buffer.random[group], generator)


@inline
def _choose_links(tables: BirthTables, words: Words) -> None:
    """Turn each birth's first word into its entry of `link`. It needs no counts, so the processor runs ahead."""
    for birth in range(_AT_ONCE):
        slot, fraction = _one_of(words[word(birth)], word(len(tables.cut)))
        # An index, not a choice: the compiler would turn a choice into a branch that no processor can predict.
        words[word(birth)] = slot + slot + word(fraction < tables.cut[slot])


@inline
def _birth(tables: BirthTables, counts: Integers, entry: np.uint64, bits: np.uint64) -> int:
    """Carry out one birth, and return the change in the number of A.

    Unsigned indices spare numba its test for negative ones.
    """
    link = tables.link[entry]
    replaced, fraction = _one_of(bits, word(link.replaceable))
    parent_is_A = fraction < tables.parent_is_A[word(link.row + counts[link.source])]
    # The A stand first among those who may be replaced, and a parent is none of those.
    count = counts[link.to]
    replaced_is_A = replaced + word(parent_is_A & link.at_home) < word(count)
    change = np.int64(parent_is_A) - np.int64(replaced_is_A)
    counts[link.to] = count + change
    return change  # type: ignore[return-value]


@inline
def block(
    tables: BirthTables, buffer: RandomWords, counts: Integers, total: int, population: int, least: int
) -> tuple[int, int, int]:
    """Carry out at least `least` births, unless an allele is lost first. `total` counts A in all demes.

    Returns the number of births, that of those that changed something, and the new total.
    """
    births = events = 0
    while births < least:
        _refill(buffer)
        _choose_links(tables, buffer.words)
        for k in range(_AT_ONCE):
            change = _birth(tables, counts, buffer.words[word(k)], buffer.words[word(_AT_ONCE + k)])
            total += change
            events += change & 1
            if word(total - 1) >= word(population - 1):  # none or everyone, in one comparison
                return births + k + 1, events, total
        births += _AT_ONCE
    return births, events, total
