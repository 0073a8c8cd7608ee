"""Which end of a link is its source, what its entry measures, and whether the sums bear that out.

Nothing is guessed except the paper's own convention, where the shares of each source sum to 1.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import entries, graph, validation
from ..entries import Floats, Integers
from ..errors import SkerryError, quoted
from . import direction
from .connections import Connections
from .options import Options

ROUNDING = 1e-6  # of a sum of shares that were held in single precision, or written with seven digits

_MEANINGS = {
    "forward": "shares of the source's offspring",
    "backward": "shares of the destination's parents",
    "flow": "amounts",
}


class Convention(NamedTuple):
    """How to read the entries."""

    source: str  # "rows" or "columns"
    kind: str  # a key of _MEANINGS; the option is called entries
    remainder: str | None  # "stay" or "rescale"; None if the shares must sum to 1 as they are
    assumed: bool = False  # whether the source or the kind was inferred from the sums


def settled(data: Connections, options: Options) -> tuple[Connections, Convention]:
    """The links with their sources as rows, and what their entries mean."""
    options = _with_implied(options, data)
    convention = _convention(data, options)
    data = data.warning(*_doubts(data, options, convention))
    return data.transposed() if convention.source == "columns" else data, convention


def _with_implied(options: Options, data: Connections) -> Options:
    """The user's options and those that the format settles, which must agree."""
    for key, value in data.implied.items():
        if getattr(options, key) not in (None, value):
            other_way = ", and to turn its links round use --columns" if key == "source" and data.ends else ""
            raise SkerryError(
                f"{data.origin} is {data.shape}, which settles {key} = {value}; leave {key} out{other_way}"
            )
    if options.source is None and data.is_matrix:
        options = replace(options, source="rows" if options.undirected else data.titled_source)
    return replace(options, **data.implied)  # type: ignore[arg-type]


def _sums(data: Connections, ends: Integers) -> Floats:
    """The sum of the entries at each deme, of shape (demes,); `ends` is the data's rows or its columns.

    NaN marks a sum that depends on a parameter.
    """
    assert data.values is not None
    if not entries.symbols(data.values):
        return entries.totals(ends, entries.floats(data.values), len(data.names))
    totals = entries.totals(ends, data.values, len(data.names))
    return np.where([validation.sums_to_one(total) for total in totals], 1, entries.floats(totals))


def _are_ones(sums: Floats) -> bool:
    return bool((abs(sums - 1) <= ROUNDING).all())


def _convention(data: Connections, options: Options) -> Convention:
    """What the options say, or else the paper's convention if the sums bear it out."""
    source, kind, remainder = options.source, options.entries, options.remainder
    if data.values is None:
        if kind or remainder:
            raise SkerryError(
                f"{data.origin} has no weights, so entries and remainder do not apply; give theta, the chance to stay"
            )
        return Convention("rows", "forward", None)
    if kind == "flow" and remainder:
        raise SkerryError("amounts need not sum to 1, so remainder does not apply to entries = flow; leave it out")
    if source and kind:
        return Convention(source, kind, remainder)
    source = source or "columns"
    sources = data.rows if source == "rows" else data.columns
    if kind in (None, "forward") and _are_ones(_sums(data, sources)):
        return Convention(source, "forward", remainder, assumed=True)
    raise _unclear_meaning(data, options)


def _doubts(data: Connections, options: Options, convention: Convention) -> list[str]:
    """Reasons to think that the links run the other way. They do not matter in a symmetric network."""
    doubts = [data.direction_doubt] if data.direction_doubt else []
    if data.titled_source not in (None, convention.source):
        doubts.append(
            f"the titles of the axes of {data.origin} make its {data.titled_source} the sources, but it is read with "
            f"its {convention.source} as those; check --source"
        )
    if convention.assumed and not options.source and _are_ones(_sums(data, data.rows)):
        doubts.append(
            f"the rows of {data.origin} sum to 1 as its columns do, so either could be the sources; say which with "
            "--source"
        )
    return [] if not doubts or direction.is_symmetric(data) else doubts


def _unclear_meaning(data: Connections, options: Options) -> SkerryError:
    """The error that shows the sums along both axes, and asks for the options that are missing."""
    rows, columns = ("rows", "columns") if data.is_matrix else ("sources", "destinations")
    row_sums = _range_in_words(_sums(data, data.rows))
    column_sums = _range_in_words(_sums(data, data.columns))
    wanted = []
    if not options.source:
        wanted.append("--source rows or columns (which axis is the source)")
    if not options.entries:
        wanted.append("--entries " + " or ".join(f"{kind} ({meaning})" for kind, meaning in _MEANINGS.items()))
    if not options.remainder:
        wanted.append("where shares do not sum to 1, --remainder stay (the rest stays at home) or rescale")
    return SkerryError(
        f"{data.origin} does not say what its entries mean: "
        f"its {rows} sum to {row_sums} and its {columns} sum to {column_sums}. Choose {'; '.join(wanted)}. "
        f"In Python and in a model file the keys have the same names{_separate_groups_hint(data)}"
    )


def _range_in_words(sums: Floats) -> str:
    if np.isnan(sums).any():
        return "formulas"
    if _are_ones(sums):
        return "1"
    digits = 8 if abs(sums - 1).max() < 1e-3 else 6  # enough to tell them from 1
    least, most = (f"{value:.{digits}g}" for value in (sums.min(), sums.max()))
    return least if least == most else f"between {least} and {most}"


def _separate_groups_hint(data: Connections) -> str:
    """A sentence to end an error with, if some demes are not linked to the others in either direction."""
    ends = np.r_[data.rows, data.columns]
    other_ends = np.r_[data.columns, data.rows]
    label = graph.strong_components(len(data.names), ends, other_ends)
    count = label.max() + 1
    if count == 1:
        return ""
    groups = graph.named_groups(data.names, graph.members(label))
    return f". The demes also fall into {count:,} separate groups, {groups}; --largest-component keeps one"


def reading_note(data: Connections, convention: Convention, options: Options) -> str:
    """The first line of every report. The rows of `data` are its sources."""
    what = f"{data.origin} read as {data.shape}"
    if data.ends:
        what += f", from {data.ends[0]} to {data.ends[1]}"
    if data.weights:
        what += f", with the weights in {data.weights}"
    clauses = [what]
    if options.undirected:
        clauses.append("each link runs both ways")
    elif data.is_matrix:
        clauses.append(f"{convention.source} are sources")
    if data.values is None:
        clauses.append("an offspring stays with chance theta, or else follows any link evenly")
        return "; ".join(clauses)
    clauses.append(f"entries are {_MEANINGS[convention.kind]}")
    if convention.remainder == "stay":
        clauses.append("the rest stays at home")
    elif convention.remainder == "rescale":
        clauses.append("shares are rescaled to sum to 1")
    if convention.assumed:
        clauses.append("this is the paper's convention, assumed because each source's entries sum to 1")
    return "; ".join(clauses)


def _owners(data: Connections, convention: Convention) -> Integers:
    """The deme that each share belongs to."""
    return data.columns if convention.kind == "backward" else data.rows


def has_whole_shares(data: Connections, convention: Convention) -> bool:
    """Whether the shares sum to 1 as they stand, which shows that no link has been left out."""
    return data.values is not None and _are_ones(_sums(data, _owners(data, convention)))


def with_checked_sums(data: Connections, convention: Convention) -> Connections:
    """Each deme's shares must sum to 1, or to at most 1 if the rest stays at home. Rounding is scaled away."""
    if data.values is None or convention.kind == "flow" or convention.remainder == "rescale":
        return data
    own = _owners(data, convention)
    sums = _sums(data, own)
    if convention.remainder == "stay":
        excess = np.nan_to_num(sums - 1)  # a formula is checked once its parameters have values
        remedy = "nothing is left to stay, so use remainder = rescale or entries = flow"
    else:
        excess = np.nan_to_num(abs(sums - 1), nan=np.inf)
        remedy = "choose remainder = stay or rescale (--remainder)"
    worst = int(np.argmax(excess))
    if excess[worst] <= validation.TOLERANCE:
        return data
    totals = entries.totals(own, data.values, len(data.names))
    if excess[worst] > ROUNDING:
        preposition = "from" if convention.kind == "forward" else "into"
        raise SkerryError(
            f"{data.origin}: the shares {preposition} {quoted(data.names[worst])} sum to "
            f"{validation.shown(totals[worst])}, not 1 (all sums: {_range_in_words(sums)}); "
            f"check source and entries, and {remedy}{_separate_groups_hint(data)}"
        )
    is_rounded = (excess > validation.TOLERANCE)[own]
    values = data.values.copy()
    values[is_rounded] /= totals[own[is_rounded]]
    note = f"the shares miss a sum of 1 by up to {excess[worst]:.1g}, as rounded numbers do, and are scaled to it"
    return replace(data, values=values).noting(note)
