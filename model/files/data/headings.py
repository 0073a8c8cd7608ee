"""Interpreting the headings of columns: which hold the source, the destination and the weight of an edge."""

import re
from collections.abc import Sequence

from ...errors import unknown
from .cells import label

ROLES = ("source", "destination", "weight")

_MAX_COLUMNS = 100  # a wider table is a matrix, whose headings are demes
_WORDS = {
    "source": {"source", "from", "src", "origin", "start", "donor", "id1", "node1"},
    "destination": {"destination", "to", "dest", "dst", "target", "sink", "end", "recipient", "id2", "node2"},
    "weight": {"weight", "rate", "m", "value", "flow", "share", "prob", "probability", "migration", "count", "w"},
}
# These name an end only if nothing else does, as "settlement" may also be the heading of the weights.
_WEAKER_WORDS = {
    "source": re.compile(r"releas.*|spawn.*|natal|birth|born|parents?|depart.*|send.*|sources|origins|orig"),
    "destination": re.compile(r"settl.*|recruit.*|offspring|arriv.*|receiv.*|destinations|targets|sinks"),
}
_TIMES = {"year", "yr", "season", "month", "week", "day", "date", "time", "generation"}
_NOT_MOVEMENT = {
    "distance",
    "dist",
    "km",
    "length",
    "cost",
    "resistance",
    "fst",
    "duration",
    "age",
    "pld",
    "days",
    "depth",
    *_TIMES,
}
_STATISTICS = {"se", "sd", "std", "var", "variance", "error", "ci", "lower", "upper", "log"}
_BOOKKEEPING = {"id", "key", "label", "name", "type", "kind", "timeset", "index", "networkx_key", "mixed"}
_PLACEHOLDER = re.compile(r"(?:v|x|col|column|field)?[ ._]?[0-9]+", re.IGNORECASE)
_CAMEL_CASE_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z])")


def _words(heading: str) -> list[str]:
    """Return the words of a heading such as "from", "source_id" or "targetSite"."""
    return re.findall(r"[a-z]+[12]?", _CAMEL_CASE_JOINT.sub(" ", heading).lower())


def role(heading: str) -> str | None:
    """Return the first role that a word of the heading names."""
    words = _words(heading)
    if len(words) > 1 and words[-1] in ("m", "w"):  # a unit, as in depth_m
        words.pop()
    heading_role = next((name for name in ROLES if _WORDS[name].intersection(words)), None)
    return None if heading_role == "weight" and _is_statistic(words) else heading_role


def _is_statistic(words: list[str]) -> bool:
    """Return whether the words are those of a statistic, such as "rate_se" or "p_value"."""
    return words == ["p", "value"] or (len(words) > 1 and not _STATISTICS.isdisjoint(words))


def named_columns(header: Sequence[str]) -> dict[str, int]:
    """Return the column of each role that the headings name unambiguously."""
    if len(header) > _MAX_COLUMNS:
        return {}
    roles = [role(heading) for heading in header]
    named = {}
    for name in ROLES:
        columns = [k for k, heading_role in enumerate(roles) if heading_role == name]
        if len(columns) > 1:  # "source" comes before "source_lat"
            columns = [k for k in columns if len(_words(header[k])) == 1]
        if len(columns) == 1:
            named[name] = columns[0]
    if "source" in named and "destination" in named:
        return named
    return _with_weaker_words(header, roles, named)


def _with_weaker_words(header: Sequence[str], roles: list[str | None], named: dict[str, int]) -> dict[str, int]:
    """Add the ends that weaker words name, if both ends are then named.

    The column where unnamed weights would stand is never taken.
    """
    last = len(header) - 1
    weights = last if "weight" not in named and last > 1 else None
    free = [k for k, heading_role in enumerate(roles) if heading_role is None and k != weights]
    more = dict(named)
    for name, pattern in _WEAKER_WORDS.items():
        columns = [k for k in free if any(map(pattern.fullmatch, _words(header[k])))]
        if name not in named and len(columns) == 1:
            more[name] = columns[0]
            free.remove(columns[0])
    return more if "source" in more and "destination" in more else named


def names_every_role(header: Sequence[str]) -> bool:
    return len(named_columns(header)) == len(ROLES)


def names_both_ends(header: Sequence[str]) -> bool:
    named = named_columns(header)
    return "source" in named and "destination" in named


def source_axis(titles: Sequence[str]) -> str | None:
    """Return which axis of a matrix is the source, if the titles of its rows and of its columns say so."""
    if len(titles) != 2 or not names_both_ends(titles):
        return None
    source = named_columns(titles)["source"]
    # The first title is that of the rows, unless they say otherwise, as in "from (columns) / to (rows)".
    is_turned = re.search(r"\bcol|\u2192", titles[0].lower()) or re.search(r"\brow|\u2193", titles[1].lower())
    return ("columns", "rows")[source] if is_turned else ("rows", "columns")[source]


def source_axis_beside(corner: str) -> str | None:
    """Return the axis of the sources from the title of the rows alone, which pandas' pivot writes in the corner."""
    return source_axis([corner, "to"]) or source_axis([corner, "from"])


def is_placeholder(heading: str) -> bool:
    """Return whether a program made the heading up, as R does V1 and pandas 0."""
    return bool(_PLACEHOLDER.fullmatch(heading))


def is_bookkeeping(heading: str) -> bool:
    """Return whether a column or an attribute identifies an edge, and measures nothing."""
    return heading.lower() in _BOOKKEEPING or _words(heading)[-1:] in (["id"], ["tag"], ["sample"])


def is_slice_heading(heading: str) -> bool:
    """Return whether a column says which of several networks a row is of."""
    return heading.lower() in {*_TIMES, "species", "taxon", "scenario", "run"}


def is_not_movement(heading: str) -> bool:
    """Return whether the heading is of something that does not grow with migration, such as a distance."""
    words = _words(heading)
    return not _NOT_MOVEMENT.isdisjoint(words) or _is_statistic(words)


def find(header: Sequence[str], name: str) -> int | None:
    """Return the column with this heading; failing that, with it in another case."""
    for spelling in (label, lambda text: label(text).casefold()):
        columns = [k for k, heading in enumerate(header) if spelling(heading) == spelling(name)]
        if len(columns) == 1:
            return columns[0]
    return None


def is_column_number(name: str) -> bool:
    return bool(re.fullmatch(r"[1-9][0-9]{0,5}", name))


def chosen(header: Sequence[str], names: Sequence[str], where: str, noun: str = "column") -> list[int]:
    """Return the columns that the user names.

    Numbers count from 1, unless a 0 among them shows that they are headings.
    """
    by_heading = "0" in names
    columns = []
    for name in names:
        column = find(header, name)
        if is_column_number(name) and not by_heading and int(name) <= len(header):
            column = int(name) - 1
        if column is None:
            raise unknown(f"{noun} of {where}", name, [*filter(None, header), f"the numbers 1 to {len(header)}"])
        columns.append(column)
    return columns
