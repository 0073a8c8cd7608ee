"""Which end of a link is its source, what its entry measures, and whether the sums bear that out.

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
from .data import direction
from .data.connections import Connections, Doubt
from .options import Options

ROUNDING = 1e-6  # of a sum of shares that were held in single precision, or written with seven digits

SHARES = ("forward", "backward")
OWN_REMAINDER = {"larval": "rescale", "migrants": "stay"}  # of the backward shares that these become
_MEANINGS = {
    "forward": "shares of the source's offspring",
    "backward": "shares of the destination's parents",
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
_REMAINDERS = {"stay": "the rest stays at home", "rescale": "shares are rescaled to sum to 1"}


class Convention(NamedTuple):
    """How to read the entries."""

    source: str  # "rows" or "columns"
    kind: str  # a key of _MEANINGS; the option is called entries
    remainder: str | None  # a key of _REMAINDERS; None if any shares must sum to 1 as they are

    def oriented(self, data: Connections) -> Connections:
        """The links with their sources as rows."""
        return data.transposed() if self.source == "columns" else data

    def owners(self, oriented: Connections) -> Integers:
        """The deme that each share belongs to."""
        return oriented.columns if self.kind == "backward" else oriented.rows


def settled(data: Connections, options: Options) -> tuple[Connections, Convention]:
    """The links with their sources as rows, and what their entries mean."""
    if not (options.entries or options.remainder or "entries" in data.implied) and _is_adjacency(data, options):
        data = replace(data, values=None, weights="")
    options = _with_implied(options, data)
    first, *others = readings = _readings(data, options)
    if any(not direction.are_same(_flows(data, first), _flows(data, other)) for other in others):
        doubt = _doubt_between(readings, data)
        if first.kind != "forward" or not has_whole_shares(first.oriented(data), first, options):
            raise SkerryError(str(doubt))
        data = data.doubting(doubt)
    elif not options.entries and data.values is not None:
        reason = "this is the paper's convention" if data.has_papers_convention else "only this model fits the sums"
        data = data.remarking(reason)

    titled = data.titled_source or data.hinted_source
    if titled not in (None, first.source) and not direction.is_symmetric(data):
        cause = f"the titles of the axes of {data.origin} make its {titled} the sources"
        data = data.doubting(Doubt(cause, f"give --source {titled}", "they do not mean that"))
    return first.oriented(data), first


def _with_implied(options: Options, data: Connections) -> Options:
    """The user's options and those that the format settles, which must agree."""
    for key, value in data.implied.items():
        if getattr(options, key) not in (None, value):
            other_way = ", and to turn its links round use --columns" if key == "source" and data.ends else ""
            raise SkerryError(
                f"{data.origin} is {data.shape}, which settles {key} = {value}; leave {key} out{other_way}"
            )
    usual = "rows" if data.is_pattern and data.values is None else None  # as in igraph and networkx
    source = options.source or ("rows" if options.undirected else data.titled_source or usual)
    return replace(options, **{"source": source, **data.implied})  # type: ignore[arg-type]


def _is_adjacency(data: Connections, options: Options) -> bool:
    """Whether the entries only mark links: all are 1, and they are a pattern, or too many to be whole shares."""
    is_pattern = data.is_pattern and not (data.is_matrix and options.takes_first_reading)
    return (is_pattern or len(data.rows) > len(data.names)) and bool(np.all(data.values == 1))


def _readings(data: Connections, options: Options) -> list[Convention]:
    """Those that the options leave open and the sums bear out. The paper's convention comes first."""
    sources = [options.source] if options.source else ["columns", "rows"]
    if data.values is None:
        if options.entries or options.remainder:
            data.without_doubts(replace(options, insist=False))  # one of which may be where the weights are
            raise SkerryError(
                f"{data.origin} has no weights, so entries and remainder do not apply; give theta, the chance to stay"
            )
        return [Convention(source, "forward", None) for source in sources]
    if options.entries not in (None, *SHARES) and options.remainder not in (None, OWN_REMAINDER.get(options.entries)):
        raise SkerryError(f"remainder is for shares, and does not apply to entries = {options.entries}; leave it out")
    kinds = [options.entries] if options.entries else SHARES
    possible = [Convention(source, kind, options.remainder) for source, kind in product(sources, kinds)]
    if len(possible) == 1:
        return possible
    fitting = [reading for reading in possible if has_whole_shares(reading.oriented(data), reading, options)]
    if not fitting and not options.entries:
        raise _unclear_meaning(data, options)
    if fitting and fitting[0].kind == "forward" and data.has_papers_convention:
        return [reading for reading in fitting if reading.kind == "forward"]
    return fitting or possible


def _flows(data: Connections, reading: Convention) -> Connections:
    """Two readings give one model if these agree. A share stands for a flow in proportion to its owner's size."""
    links = reading.oriented(data)
    if links.values is None or reading.kind not in SHARES:
        return links
    return replace(links, values=entries.product(links.values, data.sizes[reading.owners(links)]))


def _doubt_between(readings: list[Convention], data: Connections) -> Doubt:
    def choice(reading: Convention) -> str:
        flags = {f"--source {reading.source}": data.is_matrix, f"--entries {reading.kind}": data.values is not None}
        return f"\n  {' '.join(filter(flags.get, flags)):38} if {' and '.join(_clauses(data, reading))}"

    cause = f"{data.origin} has {len(readings)} readings, which give different models"
    return Doubt(cause, "choose" + "".join(map(choice, readings)))


def _clauses(data: Connections, convention: Convention) -> list[str]:
    """A convention in words."""
    axis = [f"{convention.source} are sources"] if data.is_matrix else []
    if data.values is None:
        return [*axis, "an offspring stays with chance theta, or else follows any link evenly"]
    rest = [_REMAINDERS[convention.remainder]] if convention.remainder else []
    return [*axis, f"entries are {_MEANINGS[convention.kind]}", *rest]


def _sums(data: Connections, ends: Integers) -> Floats:
    """The sum of the entries at each deme, of shape (demes,); `ends` is the data's rows or its columns.

    NaN marks a sum that depends on a parameter.
    """
    assert data.values is not None
    if not entries.symbols(data.values):
        return entries.totals(ends, entries.floats(data.values), len(data.names))
    totals = entries.totals(ends, data.values, len(data.names))
    return np.where([validation.sums_to_one(total) for total in totals], 1, entries.floats(totals))


def has_whole_shares(oriented: Connections, convention: Convention, options: Options) -> bool:
    """Whether the shares sum to 1 as they stand, but for those of empty demes that are to be dropped."""
    if oriented.values is None or convention.kind not in SHARES:
        return False
    sums = _sums(oriented, convention.owners(oriented))
    return bool(np.all((abs(sums - 1) <= ROUNDING) | ((sums == 0) & options.largest_component)))


def _unclear_meaning(data: Connections, options: Options) -> SkerryError:
    """The error that shows the sums along both axes, and what each choice is for."""
    rows, columns = ("rows", "columns") if data.is_matrix else ("sources", "destinations")
    row_sums, column_sums = (_range_in_words(_sums(data, ends)) for ends in (data.rows, data.columns))
    axis = "" if options.source else "--source rows or --source columns, for the axis of the sources, and "
    kinds = "".join(f"\n  --entries {kind:9} {_MEANINGS[kind]}: {_EXAMPLES[kind]}" for kind in _MEANINGS)
    return SkerryError(
        f"{data.origin} does not say what its entries mean: its {rows} sum to {row_sums} and its {columns} sum to "
        f"{column_sums}. Give {axis}one of{kinds}\nShares that do not sum to 1 need --remainder stay (the rest stays "
        "at home) or --remainder rescale. In Python and in a model file the keys have the same names"
        f"{direction.separate_groups_hint(data)}"
    )


def _range_in_words(sums: Floats) -> str:
    if np.isnan(sums).any():
        return "formulas"
    digits = 8 if ROUNDING < abs(sums - 1).max() < 1e-3 else 6  # enough to tell them from 1
    least, most = (f"{value:.{digits}g}" for value in (sums.min(), sums.max()))
    return least if least == most else f"between {least} and {most}"


def reading_note(data: Connections, convention: Convention, options: Options) -> str:
    """The first line of every report. The rows of `data` are its sources."""
    what = f"{data.origin} read as {data.shape}"
    if data.ends:
        what += f", from {data.ends[0]} to {data.ends[1]}"
    if data.weights:
        what += f", with the weights in {data.weights}"
    both_ways = ["each link runs both ways"] if options.undirected else []
    return "; ".join([what, *both_ways, *_clauses(data, convention), *data.remarks])


def with_checked_sums(data: Connections, convention: Convention, kept: Booleans) -> Connections:
    """The shares of each kept deme must sum to 1, or to at most 1 if the rest stays. Rounding is scaled away."""
    if data.values is None or convention.kind not in SHARES or convention.remainder == "rescale":
        return data
    own = convention.owners(data)
    sums = np.where(kept, _sums(data, own), 1)
    if convention.remainder == "stay":
        excess = np.nan_to_num(sums - 1)  # a formula is checked once its parameters have values
        remedy = "nothing is left to stay, so use --remainder rescale, or other --entries"
    else:
        excess = np.nan_to_num(abs(sums - 1), nan=np.inf)
        remedy = "choose --remainder stay or --remainder rescale"
    worst = int(np.argmax(excess))
    if excess[worst] <= validation.TOLERANCE:
        return data
    totals = entries.totals(own, data.values, len(data.names))
    if excess[worst] > ROUNDING:
        preposition = "from" if convention.kind == "forward" else "into"
        hint = direction.separate_groups_hint(data) if kept.all() else ""
        raise SkerryError(
            f"{data.origin}: the shares {preposition} {quoted(data.names[worst])} sum to "
            f"{shown(totals[worst])}, not 1 (all sums: {_range_in_words(sums)}); "
            f"check source and entries, and {remedy}{hint}"
        )
    is_rounded = (excess > validation.TOLERANCE)[own]
    values = data.values.copy()
    values[is_rounded] /= totals[own[is_rounded]]
    note = f"the shares miss a sum of 1 by up to {excess[worst]:.1g}, as rounded numbers do, and are scaled to it"
    return replace(data, values=values).noting(note)
