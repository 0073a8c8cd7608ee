"""The births of a replacement, one by one, at a cost that does not grow with the network.

A birth takes two words of random bits. One picks its link from Walker's (1977) alias table, and the other its victim
and its parent. For a word w, the product w n has a whole part, which picks one of n things, and a fraction, which is
uniform again. So all is done in whole numbers, and without a branch. The words are made in vectors, from streams
that belong to the one run. Narrow vectors take those in groups, so the words are the same on any processor.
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
from ..streams import Generator, word
from .replacement import Links

Words = NDArray[np.uint64]

_STREAMS = 32  # a multiple of every WIDTH; it decides which runs a seed gives
_GROUPS = _STREAMS // WIDTH
_AT_ONCE = 8 * _STREAMS  # births whose words are made together
_LINK = np.dtype(
    [("to", np.uint32), ("source", np.uint32), ("row", np.uint32), ("others", np.uint32), ("at_home", np.bool_)],
    align=True,
)


class Births(NamedTuple):
    """Chances are whole numbers, in units of 2**-63.

    Slot k of the alias table gives `link[2k + 1]` with the chance `cut[k]`, and otherwise `link[2k]`. A link has its
    two ends, its source's row of `parent_is_A` for a count of 0, the number of individuals that may be replaced, and
    whether its ends are one deme.
    """

    cut: Words
    link: NDArray[Any]
    parent_is_A: Words


class Stock(NamedTuple):
    """`random` is [group, word, lane], for the streams' generators. `words` is `in_rows`, as one list."""

    random: Words
    in_rows: Words
    words: Words

    @classmethod
    def empty(cls) -> "Stock":
        in_rows = rows(2 * _AT_ONCE // WIDTH).view(np.uint64)
        random = rows(4 * _GROUPS).view(np.uint64).reshape(_GROUPS, 4, WIDTH)
        return cls(random, in_rows, in_rows.reshape(-1))


def births(links: Links, others: Integers, chance: Floats, row: Integers) -> Births:
    """`chance` and `row` are those of `replacement.chances`."""
    weight = links.weight * others
    cut, alias = _alias(weight * (len(weight) / weight.sum()))
    chosen = np.column_stack([alias, np.arange(len(alias))]).ravel()
    link = np.empty(len(chosen), _LINK)
    link["to"], link["source"], link["others"] = links.to[chosen], links.source[chosen], others[chosen]
    link["row"] = row[link["source"]]
    link["at_home"] = link["to"] == link["source"]
    return Births(_in_units(np.minimum(cut, 1)), link, _in_units(chance[:, 0] / chance.sum(axis=1)))


def _in_units(chances: Floats) -> Words:
    return (chances * 2.0**63).astype(np.uint64)


@compiled
def _alias(cut: Floats) -> tuple[Floats, Integers]:
    """For weights with mean 1."""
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
    """The whole part of count * bits/2**64, and its fraction in units of 2**-63."""

    def code(context: Any, builder: ir.IRBuilder, signature: Any, args: Sequence[ir.Value]) -> ir.Value:
        narrow, wide = ir.IntType(64), ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in args))
        whole = builder.trunc(builder.lshr(product, wide(64)), narrow)
        fraction = builder.lshr(builder.trunc(product, narrow), narrow(1))
        return context.make_tuple(builder, signature.return_type, (whole, fraction))

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), code


@inline
def seed(stock: Stock, random: Generator) -> Generator:
    """Start the streams from the run's own generator, whose next state is returned."""
    key, random = streams.advance(random)
    for group in range(_GROUPS):
        for lane in range(WIDTH):
            streams.seed_lane(stock.random[group], lane, key, group * WIDTH + lane)
    return random


@inline
def _restock(stock: Stock) -> None:
    for group in range(_GROUPS):
        generator = streams.loaded(stock.random[group])
        for row in range(group, len(stock.in_rows), _GROUPS):
            bits, generator = streams.advance(generator)
            store(stock.in_rows, row, bits)
        streams.keep(stock.random[group], generator)


@inline
def _choose_links(births: Births, words: Words) -> None:
    """Turns each birth's first word into its entry of `link`. This needs no counts, so the processor runs ahead."""
    for birth in range(_AT_ONCE):
        slot, fraction = _one_of(words[word(birth)], word(len(births.cut)))
        # An index, not a choice: the compiler would turn a choice into a branch that no processor can predict.
        words[word(birth)] = slot + slot + word(fraction < births.cut[slot])


@inline
def _birth(births: Births, counts: Integers, entry: np.uint64, bits: np.uint64) -> int:
    """Returns the change in the number of A. Unsigned indices spare numba its test for negative ones."""
    link = births.link[entry]
    victim, fraction = _one_of(bits, word(link.others))
    parent_is_A = fraction < births.parent_is_A[word(link.row + counts[link.source])]
    # The A stand first among the possible victims, and a parent is none of those.
    count = counts[link.to]
    victim_is_A = victim + word(parent_is_A & link.at_home) < word(count)
    change = np.int64(parent_is_A) - np.int64(victim_is_A)
    counts[link.to] = count + change
    return change  # type: ignore[return-value]


@inline
def block(
    births: Births, stock: Stock, counts: Integers, total: int, everyone: int, least: int
) -> tuple[int, int, int]:
    """At least so many births, unless an allele is lost first. `total` counts A in all demes.

    Returns the number of births, that of those that changed something, and the new total.
    """
    born = events = 0
    while born < least:
        _restock(stock)
        _choose_links(births, stock.words)
        for k in range(_AT_ONCE):
            change = _birth(births, counts, stock.words[word(k)], stock.words[word(_AT_ONCE + k)])
            total += change
            events += change & 1
            if word(total - 1) >= word(everyone - 1):  # none or everyone, in one comparison
                return born + k + 1, events, total
        born += _AT_ONCE
    return born, events, total
