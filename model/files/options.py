"""The user's options for reading data. `storage.load` documents each of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import cast

from .. import entries
from ..errors import SkerryError, quoted, unknown

CHOICES = {
    "source": ("rows", "columns"),
    "entries": ("forward", "backward", "larval", "migrants", "flow"),
    "remainder": ("stay", "rescale"),
    "layout": ("matrix", "labelled", "unlabelled", "edges", "msprime"),
    "pool": ("sum", "mean"),
}
AS_A_PARAMETER = "A parameter of that name goes in parameters={...}, or under [parameters]"


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of `load`, and two more by which `old_formats.py` keeps the meaning of a stored model file.

    Attributes:
        takes_first_reading: Ambiguous data get their first reading, and are not refused.
        part_headings: If there are any, the only headings under which a table of demes is read.
    """

    source: str | None = None
    entries: str | None = None
    remainder: str | None = None
    layout: str | None = None
    largest_component: bool = False
    undirected: bool = False
    insist: bool = False
    columns: object = None
    select: object = None
    pool: str | None = None
    table: object = None
    key: object = None
    size_column: object = None
    sheet: str | None = None
    weight: str | None = None
    time: object = None
    ploidy: object = None
    cycle: str | None = None
    takes_first_reading: bool = False
    part_headings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown(f"value of {name}", getattr(self, name), choices)
        for name in ("largest_component", "undirected", "insist"):
            if getattr(self, name) not in (True, False):
                raise SkerryError(f"{name} is {quoted(getattr(self, name))}; it must be true or false, without quotes")
        for name in ("key", "size_column"):
            if getattr(self, name) is not None and self.table is None:
                raise SkerryError(f"{name} names a column of a table of demes; give one with table. {AS_A_PARAMETER}")
        if self.columns is not None and self.layout not in (None, "edges", "msprime"):
            raise SkerryError(f"columns is for a list of edges, and the layout is {self.layout}; leave one out")

    @property
    def chosen_columns(self) -> list[str]:
        """The heading or number of the source, the destination and perhaps the weight; empty if none is chosen."""
        chosen = _items(self.columns)
        if self.columns is not None and (len(chosen) not in (2, 3) or not all(chosen)):
            raise SkerryError(
                f"columns is {quoted(','.join(chosen))}; list the source, the destination and any weight, by heading "
                f"or by number, as in --columns release,settle,p. {AS_A_PARAMETER}"
            )
        return chosen

    @property
    def selection(self) -> dict[str, list[str]]:
        """The values to keep of each column or axis, from "year=2019,2020,species=cod". A bare one is under ""."""
        if isinstance(self.select, Mapping):
            return {str(name): _items(x if entries.is_sequence(x) else [x]) for name, x in self.select.items()}
        wanted: dict[str, list[str]] = {}
        name = ""
        for item in _items(",".join(_items(self.select)) or None):
            before, _, value = item.rpartition("=")
            name = before.strip() or name
            wanted.setdefault(name, []).append(value.strip())
        return wanted

    @property
    def lists_edges(self) -> bool:
        return self.layout == "edges" or self.columns is not None

    @property
    def takes_formulas(self) -> bool:
        """Whether a word in place of a number in a data file is a parameter. Otherwise it is a slip."""
        return self.entries == "backward" or self.layout == "msprime"

    @property
    def defines_diagonal(self) -> bool:
        """Whether what stays at home follows from the other entries."""
        return self.remainder == "stay" or self.entries == "migrants" or self.layout == "msprime"


def _items(value: object) -> list[str]:
    """Return the items of a list, or of a text with commas between them."""
    if value is None:
        return []
    items = cast(Iterable[object], value) if entries.is_sequence(value) else str(value).split(",")
    return [str(item).strip() for item in items]


NAMES = tuple(field.name for field in fields(ReadOptions))[:-2]
