"""Deciding which end of a link is its source and what its entry measures, and checking that against the sums.

What the user and the format leave open is taken from the sums only if all readings that fit them give one model.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from .. import entries
from ..builders import validation
from ..entries import Booleans, Floats, Integers
from ..errors import SkerryError, quoted
from ..expressions import shown
from .data import connections
from .data.connections import Ambiguity, Connections
from .options import ReadOptions

ROUNDING = 1e-6  # of a sum of fractions that were held in single precision, or written with seven digits

FRACTIONS = ("forward", "backward")
IMPLIED_REMAINDER = {"larval": "rescale", "migrants": "stay"}  # of the backward fractions that these become
_MEANINGS = {
    "forward": "fractions of the source's offspring",
    "backward": "fractions of the destination's parents",
    "larval": "probabilities that a larva settles, and the rest die",
    "migrants": "numbers of migrants per generation (Nm), and everyone else stays",
    "flow": "amounts",
}
_EXAMPLES = {
    "forward": "dispersal from mark and recapture, in which emigrants survive",
    "backward": "m in Demes, msprime, SLiM and BayesAss",
    "larval": "connectivity from particle tracking",
    "migrants": "estimates from F_ST or Migrate-n; it needs the sizes",
    "flow": "counts of recruits by parentage, with those that stay on the diagonal",
}
_REMAINDERS = {"stay": "the rest stays at home", "rescale": "fractions are rescaled to sum to 1"}


class Convention(NamedTuple):
    """One way to read the entries: which axis is the source, what they measure, and what becomes of a remainder."""

    source: str  # "rows" or "columns"
    meaning: str  # a key of _MEANINGS; the option is called entries
    remainder: str | None  # a key of _REMAINDERS; None if any fractions must sum to 1 as they are

    def oriented(self, data: Connections) -> Connections:
        """Return the links with their sources as rows."""
        return data.transposed() if self.source == "columns" else data

    def owners(self, oriented: Connections) -> Integers:
        """Return the deme that owns each fraction: the source of a forward one, the destination of a backward one."""
        return oriented.columns if self.meaning == "backward" else oriented.rows


def resolve(data: Connections, options: ReadOptions) -> tuple[Connections, Convention]:
    """Return the links with their sources as rows, and the convention by which their entries are read."""
    if not (options.entries or options.remainder or "entries" in data.implied) and _is_adjacency(data, options):
        data = replace(data, values=None, weights="")
    options = _with_implied(options, data)
    first, *others = readings = _readings(data, options)
    if any(not connections.are_same(_flows(data, first), _flows(data, other)) for other in others):
        ambiguity = _ambiguity_between(readings, data)
        if first.meaning != "forward" or not fractions_sum_to_one(first.oriented(data), first, options):
            raise SkerryError(str(ambiguity))
        data = data.with_ambiguities(ambiguity)
    elif not options.entries and data.values is not None:
        reason = "this is the paper's convention" if data.has_papers_convention else "only this model fits the sums"
        data = data.remarking(reason)

    titled = data.titled_source or data.hinted_source
    if titled not in (None, first.source) and not connections.is_symmetric(data):
        cause = f"the titles of the axes of {data.origin} make its {titled} the sources"
        data = data.with_ambiguities(Ambiguity(cause, f"give --source {titled}", "they do not mean that"))
    return first.oriented(data), first


def _with_implied(options: ReadOptions, data: Connections) -> ReadOptions:
    """Return the user's options and those that the format settles, which must agree."""
    for key, value in data.implied.items():
        if getattr(options, key) not in (None, value):
            other_way = ", and to turn its links round use --columns" if key == "source" and data.ends else ""
            raise SkerryError(
                f"{data.origin} is {data.shape}, which settles {key} = {value}; leave {key} out{other_way}"
            )
    usual = "rows" if data.is_pattern and data.values is None else None  # as in igraph and networkx
    source = options.source or ("rows" if options.undirected else data.titled_source or usual)
    return replace(options, **{"source": source, **data.implied})  # type: ignore[arg-type]


def _is_adjacency(data: Connections, options: ReadOptions) -> bool:
    """Return whether the entries only mark links: all are 1, and they are a pattern or too many to sum to 1."""
    is_pattern = data.is_pattern and not (data.is_matrix and options.takes_first_reading)
    return (is_pattern or len(data.rows) > len(data.names)) and bool(np.all(data.values == 1))


def _readings(data: Connections, options: ReadOptions) -> list[Convention]:
    """Return the conventions that the options allow and the sums bear out. The paper's convention comes first."""
    sources = [options.source] if options.source else ["columns", "rows"]
    if data.values is None:
        if options.entries or options.remainder:
            data.resolve_ambiguities(replace(options, insist=False))  # one of which may be where the weights are
            raise SkerryError(
                f"{data.origin} has no weights, so entries and remainder do not apply; give theta, the probability "
                "of staying"
            )
        return [Convention(source, "forward", None) for source in sources]
    if options.entries not in (None, *FRACTIONS) and options.remainder not in (
        None,
        IMPLIED_REMAINDER.get(options.entries),
    ):
        raise SkerryError(
            f"remainder is for fractions, and does not apply to entries = {options.entries}; leave it out"
        )
    meanings = [options.entries] if options.entries else FRACTIONS
    possible = [Convention(source, meaning, options.remainder) for source, meaning in product(sources, meanings)]
    if len(possible) == 1:
        return possible
    fitting = [reading for reading in possible if fractions_sum_to_one(reading.oriented(data), reading, options)]
    if not fitting and not options.entries:
        raise _unclear_meaning(data, options)
    if fitting and fitting[0].meaning == "forward" and data.has_papers_convention:
        return [reading for reading in fitting if reading.meaning == "forward"]
    return fitting or possible


def _flows(data: Connections, reading: Convention) -> Connections:
    """Return the flows under a convention; two conventions give one model if these agree.

    A fraction stands for a flow in proportion to its owner's size.
    """
    links = reading.oriented(data)
    if links.values is None or reading.meaning not in FRACTIONS:
        return links
    return replace(links, values=entries.product(links.values, data.sizes[reading.owners(links)]))


def _ambiguity_between(readings: list[Convention], data: Connections) -> Ambiguity:
    def choice(reading: Convention) -> str:
        flags = {f"--source {reading.source}": data.is_matrix, f"--entries {reading.meaning}": data.values is not None}
        return f"\n  {' '.join(filter(flags.get, flags)):38} if {' and '.join(_clauses(data, reading))}"

    cause = f"{data.origin} has {len(readings)} readings, which give different models"
    return Ambiguity(cause, "choose" + "".join(map(choice, readings)))


def _clauses(data: Connections, convention: Convention) -> list[str]:
    """Describe a convention in words."""
    axis = [f"{convention.source} are sources"] if data.is_matrix else []
    if data.values is None:
        return [*axis, "an offspring stays with probability theta, or else follows any link evenly"]
    rest = [_REMAINDERS[convention.remainder]] if convention.remainder else []
    return [*axis, f"entries are {_MEANINGS[convention.meaning]}", *rest]


def _sums(data: Connections, ends: Integers) -> Floats:
    """Return the sum of the entries at each deme, of shape (demes,); `ends` is the data's rows or its columns.

    NaN marks a sum that depends on a parameter.
    """
    assert data.values is not None
    if not entries.symbols(data.values):
        return entries.totals(ends, entries.floats(data.values), len(data.names))
    totals = entries.totals(ends, data.values, len(data.names))
    return np.where([validation.sums_to_one(total) for total in totals], 1, entries.floats(totals))


def fractions_sum_to_one(oriented: Connections, convention: Convention, options: ReadOptions) -> bool:
    """Return whether the fractions sum to 1 as they stand, but for those of empty demes that are to be dropped."""
    if oriented.values is None or convention.meaning not in FRACTIONS:
        return False
    sums = _sums(oriented, convention.owners(oriented))
    return bool(np.all((abs(sums - 1) <= ROUNDING) | ((sums == 0) & options.largest_component)))


def _unclear_meaning(data: Connections, options: ReadOptions) -> SkerryError:
    """Return the error that shows the sums along both axes, and what each choice is for."""
    rows, columns = ("rows", "columns") if data.is_matrix else ("sources", "destinations")
    row_sums, column_sums = (_range_in_words(_sums(data, ends)) for ends in (data.rows, data.columns))
    axis = "" if options.source else "--source rows or --source columns, for the axis of the sources, and "
    meanings = "".join(f"\n  --entries {meaning:9} {_MEANINGS[meaning]}: {_EXAMPLES[meaning]}" for meaning in _MEANINGS)
    return SkerryError(
        f"{data.origin} does not say what its entries mean: its {rows} sum to {row_sums} and its {columns} sum to "
        f"{column_sums}. Give {axis}one of{meanings}\nFractions that do not sum to 1 need --remainder stay (the "
        "rest stays at home) or --remainder rescale. In Python and in a model file the keys have the same names"
        f"{connections.separate_groups_hint(data)}"
    )


def _range_in_words(sums: Floats) -> str:
    if np.isnan(sums).any():
        return "formulas"
    digits = 8 if ROUNDING < abs(sums - 1).max() < 1e-3 else 6  # enough to tell them from 1
    least, most = (f"{value:.{digits}g}" for value in (sums.min(), sums.max()))
    return least if least == most else f"between {least} and {most}"


def reading_note(data: Connections, convention: Convention, options: ReadOptions) -> str:
    """Return the first line of every report. The rows of `data` are its sources."""
    what = f"{data.origin} read as {data.shape}"
    if data.ends:
        what += f", from {data.ends[0]} to {data.ends[1]}"
    if data.weights:
        what += f", with the weights in {data.weights}"
    both_ways = ["each link runs both ways"] if options.undirected else []
    return "; ".join([what, *both_ways, *_clauses(data, convention), *data.remarks])


def with_checked_sums(data: Connections, convention: Convention, kept: Booleans) -> Connections:
    """Require the fractions of each kept deme to sum to 1, or to at most 1 if the rest stays.

    Rounding errors are scaled away.
    """
    if data.values is None or convention.meaning not in FRACTIONS or convention.remainder == "rescale":
        return data
    owners = convention.owners(data)
    sums = np.where(kept, _sums(data, owners), 1)
    if convention.remainder == "stay":
        excess = np.nan_to_num(sums - 1)  # a formula is checked once its parameters have values
        remedy = "nothing is left to stay, so use --remainder rescale, or other --entries"
    else:
        excess = np.nan_to_num(abs(sums - 1), nan=np.inf)
        remedy = "choose --remainder stay or --remainder rescale"
    worst = int(np.argmax(excess))
    if excess[worst] <= validation.TOLERANCE:
        return data
    totals = entries.totals(owners, data.values, len(data.names))
    if excess[worst] > ROUNDING:
        preposition = "from" if convention.meaning == "forward" else "into"
        hint = connections.separate_groups_hint(data) if kept.all() else ""
        raise SkerryError(
            f"{data.origin}: the fractions {preposition} {quoted(data.names[worst])} sum to "
            f"{shown(totals[worst])}, not 1 (all sums: {_range_in_words(sums)}); "
            f"check source and entries, and {remedy}{hint}"
        )
    is_rounded = (excess > validation.TOLERANCE)[owners]
    values = data.values.copy()
    values[is_rounded] /= totals[owners[is_rounded]]
    note = f"the fractions miss a sum of 1 by up to {excess[worst]:.1g}, as rounded numbers do, and are scaled to it"
    return replace(data, values=values).noting(note)
